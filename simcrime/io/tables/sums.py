"""Finding the columns that are sums of others: by their names, and by whether the counts bear that out.

`find_sums` returns the tree of sums. `_find` tries each kind of evidence in turn:

1. `_crossed`: the names pair two variables, which are then searched one at a time.
2. `_by_name` and `_by_ending`: a column is called a total, or others add a word to its name.
3. `_by_bands`: a band spans others, as 'Age 18 to 19' does 'Age 18' and 'Age 19'.
4. `_runs_that_fit`: a column adds up a run of its neighbours, whatever it is called.

Publishers blur each count a little to protect privacy, so sums are seldom exact. `agree` says whether one is near
enough, and `_chance` whether unrelated counts could come as near. Both are at the end of the file.
"""

import re
from bisect import bisect_left, bisect_right
from collections.abc import Collection
from dataclasses import dataclass
from functools import cache
from itertools import pairwise

import numpy as np
import pandas as pd

from simcrime.common import labels
from simcrime.io.tables.vocabulary import (
    EVERYONE,
    is_grand_total,
    is_named_a_total,
    is_of_a_branch,
    is_total_word,
    may_be_a_total,
    path_of,
    without_topic,
)
from simcrime.study.total_rows import blur

Sums = dict[int, list[int]]  # each column that is a sum, and those just below it

CONVINCING = 8  # different values at which an exact sum is no chance
_LARGEST_SHARE = 0.15  # of a total, by which small counts may miss it; twice that, if a grand total needs it
_LARGEST_SHARE_OF_AN_AREA = 0.05
_USUAL_BLUR, _LARGEST_BLUR = 3, 12  # people, in one count. Censuses perturb by about 2, or round to 3 or 5
_BLUR_OF_SUMS = 0.002  # the share by which a large area's count may be out, if it adds up blurred ones
_CHANCE, _SUSPICIOUS = 1e-6, 1e-2  # below the first a sum is taken for one; below the second, the user is warned
_LEEWAY = 4  # because a few zones may all be unlucky
_FIRST_ZONES = 16
_MOST_RUNS_TRIED = 5
_BAND = re.compile(r"(\D*?)(\d+)(?: *(?:-|\u2013|to) *(\d+))?(\D*?)(\+|(?:and|or) (?:over|more))?")
_WORDS_OF_A_BAND = {"to", "and", "or", "over", "under", "more", "plus"}


def find_sums(table: pd.DataFrame, answers: Collection[str] = ()) -> Sums:
    """Return every sum. One that is named as a total is taken for one even if its parts do not add up to it."""
    names = list(table.columns)
    plain = without_topic(names)
    answers = {labels.key(new) for old, new in zip(names, plain, strict=True) if labels.key(old) in answers}
    return _find(_Columns(plain, table.to_numpy(float), answers), None)


def proven_sums(table: pd.DataFrame) -> Sums:
    """Return the sums whose parts add up to them, each with all the columns below it."""
    counts = table.to_numpy(float)
    sums = find_sums(table)
    agreeing = [column for column in sums if agree(counts[:, column], counts[:, finest(column, sums)])]
    proven = {column: below(column, sums) for column in agreeing}
    if len(proven) < len(sums):  # a total of overlapping columns may still be the sum of some of them
        runs = _find_runs(_Columns(without_topic(list(table.columns)), counts, ()), lenient=False)
        proven = {column: below(column, runs) for column in runs} | proven
    return proven


def below(column: int, sums: Sums) -> list[int]:
    """Return every column that is part of a sum, at any depth."""
    found, waiting = {column: None}, [column]
    while waiting:
        new = [part for part in sums.get(waiting.pop(), []) if part not in found]
        found |= dict.fromkeys(new)
        waiting += new
    return list(found)[1:]


def finest(column: int, sums: Sums) -> list[int]:
    """Return the parts of a sum that are not sums themselves."""
    return [part for part in below(column, sums) if part not in sums]


@dataclass(frozen=True)
class _Columns:
    names: list[str]
    counts: np.ndarray  # (zones, columns)
    answers: Collection[str]  # keys of labels that are categories, whatever they are called

    def only(self, columns: list[int]) -> "_Columns":
        return _Columns([self.names[column] for column in columns], self.counts[:, columns], self.answers)


def _find(columns: _Columns, stated: np.ndarray | None) -> Sums:
    """Return the sums that the first kind of evidence shows, then search the other columns again.

    `stated` is the grand total, if there is one, which settles what the names and counts leave in doubt.
    """
    if stated is not None and _agree_exactly(stated, columns.counts):
        return {}
    if variables := _crossed(columns.names):
        return _in_each_variable(columns, *variables)
    sums, grand = _by_name(columns, stated)
    sums = sums or _by_ending(columns) or _by_bands(columns)
    if not sums:
        return _runs_that_fit(columns, stated)
    rest = [column for column in range(len(columns.names)) if column not in sums]
    return sums | _renumbered(_find(columns.only(rest), stated if grand is None else columns.counts[:, grand]), rest)


def _renumbered(sums: Sums, numbers: list[int]) -> Sums:
    """Turn sums among some of the columns into sums among all, given those columns' `numbers`."""
    return {numbers[column]: [numbers[part] for part in parts] for column, parts in sums.items()}


def _crossed(names: list[str]) -> tuple[list[str], list[str]] | None:
    """Split each name in two, if that gives every pairing of two variables' labels, as 'M_young' to 'F_old' do."""
    for mark in ("; ", ": ", "_", " "):
        for split in (str.partition, str.rpartition):
            firsts, marks, seconds = map(list, zip(*(split(name, mark) for name in names), strict=True))
            sizes = len(set(firsts)), len(set(seconds))
            if all(marks) and min(sizes) > 1 and sizes[0] * sizes[1] == len(set(names)) == len(names):
                return firsts, seconds
    return None


def _in_each_variable(columns: _Columns, firsts: list[str], seconds: list[str]) -> Sums:
    """Look at one variable at a time, with the other's categories as so many more zones."""
    sums: Sums = {}
    for own, other in [(firsts, seconds), (seconds, firsts)]:
        own_ids, names = pd.factorize(np.array(own, object))
        other_ids, other_names = pd.factorize(np.array(other, object))
        place = np.empty((len(other_names), len(names)), np.int64)
        place[other_ids, own_ids] = np.arange(len(own))
        is_answer = [labels.key(name) in columns.answers for name in columns.names]
        plain = without_topic(list(names))
        answers = {labels.key(plain[each]) for each in own_ids[is_answer]}
        found = _find(_Columns(plain, columns.counts[:, place].reshape(-1, len(names)), answers), None)
        for numbers in place.tolist():
            for column, parts in _renumbered(found, numbers).items():
                sums.setdefault(column, []).extend(parts)
    return sums


def _by_name(columns: _Columns, stated: np.ndarray | None) -> tuple[Sums, int | None]:
    """Return the grand total, if there is one; or else totals with kin, as 'Owned: Total' has 'Owned: Flat'."""
    names = columns.names
    free = [column for column, name in enumerate(names) if labels.key(name) not in columns.answers]
    named = [column for column in free if is_named_a_total(names[column])]
    grand = _grand_total(columns, free, named) if len(names) > 1 else None
    if grand is not None and (stated is None or agree(stated, columns.counts[:, [grand]])):
        return {grand: [column for column in range(len(names)) if column != grand]}, grand
    texts = ["\n".join(path_of(name)) for name in names] if named else []
    sums: Sums = {}
    for column in named:
        path = path_of(names[column])
        pattern = re.compile("\n".join(".+" if is_total_word(part) else re.escape(part) for part in path), re.DOTALL)
        kin = [other for other, text in enumerate(texts) if other != column and pattern.fullmatch(text)]
        kin = [other for other in kin if column not in sums.get(other, [])]
        if kin and not all(map(is_total_word, path)):
            sums[column] = kin
    return sums, None


def _grand_total(columns: _Columns, free: list[int], named: list[int]) -> int | None:
    """Return the column that holds everyone, if any.

    `free` are the columns that the survey has no label for, and `named` are those of them that are called totals.
    """
    names, counts = columns.names, columns.counts
    people = counts.sum(axis=0)
    largest = int(people.argmax())
    if largest in free and largest not in named and may_be_a_total(names[largest]):
        others = np.delete(counts, largest, axis=1)
        holds_all = (others.sum(axis=1) <= counts[:, largest]).all() and not is_of_a_branch(names[largest])
        has_subtotals = bool(named) and (others.max(axis=1) <= counts[:, largest]).all()
        is_everyone = (holds_all or has_subtotals) and EVERYONE.fullmatch(": ".join(path_of(names[largest])))
        if others.shape[1] > 1 and (is_everyone or agree(counts[:, largest], others)):
            return largest
    whole = [column for column in named if not is_of_a_branch(names[column])]
    grand = max(whole, key=lambda column: people[column], default=None)
    is_one_of_several = len(whole) > 1 and grand is not None and not is_grand_total(names[grand])
    return None if is_one_of_several else grand


def _by_ending(columns: _Columns) -> Sums:
    """Find each column that others split up by putting a word before its name, as 'Males: Retired' does 'Retired'."""
    splitting: dict[tuple[str, ...], list[int]] = {}
    for column, name in enumerate(columns.names):
        splitting.setdefault(path_of(name)[1:], []).append(column)
    found = {column: splitting.get(path_of(name), []) for column, name in enumerate(columns.names)}
    several = {column: parts for column, parts in found.items() if len(parts) > 1}
    counts = columns.counts
    return {column: parts for column, parts in several.items() if agree(counts[:, column], counts[:, parts])}


def _by_bands(columns: _Columns) -> Sums:
    """Find bands whose labels span others', wherever they stand, and whose counts are those others' but for blur."""
    names, people = columns.names, columns.counts.sum(axis=0)
    alike: dict[frozenset[str], list[tuple[int, int, int]]] = {}  # each column's lowest and highest number, and place
    for column, name in enumerate(names):
        if _numbers(name):
            alike.setdefault(_words(name), []).append((min(_numbers(name)), max(_numbers(name)), column))
    bands: Sums = {}
    for group in map(sorted, alike.values()):
        for low, high, band in sorted(group, key=lambda each: each[1] - each[0]):
            nearby = group[bisect_left(group, (low,)) : bisect_left(group, (high + 1,))] if low < high else []
            parts = [column for _, top, column in nearby if top <= high and column != band]
            smallest = [part for part in parts if part not in bands]
            adds_up = len(smallest) > 1 and abs(people[smallest].sum() - people[band]) <= blur(people[band])
            if adds_up and len(_numbers(names[band])) == 2 and _spans(names[band], [names[part] for part in parts]):
                bands[band] = parts
    return bands


def _spans(band: str, parts: list[str]) -> bool:
    """Say whether a label is a band, such as 'Age 18 to 19', that is made of the others."""
    ends = _numbers(band)
    inside = frozenset().union(*map(_numbers, parts))
    is_alike = all(_words(part) == _words(band) and _numbers(part) != ends for part in parts)
    return is_alike and bool(ends) and ends <= inside and min(ends) == min(inside)


def overlapping_bands(names: list[str]) -> list[str]:
    """Return two labels that take in the same values, as '90 and over' and '100 and over' do; or none."""
    bands = []
    for name in names:
        if found := _BAND.fullmatch(name):
            before, low, high, after, is_open = found.groups()
            bands.append((labels.key(before + after), int(low), np.inf if is_open else int(high or low), name))
    for (kind, _, high, name), (next_kind, next_low, _, next_name) in pairwise(sorted(bands)):
        if kind == next_kind and next_low < high:  # '0 to 5' and '5 to 10' only meet
            return [name, next_name]
    return []


@cache
def _numbers(label: str) -> frozenset[int]:
    return frozenset(map(int, re.findall(r"\d+", labels.key(label))))


@cache
def _words(label: str) -> frozenset[str]:
    words = re.findall(r"[^\W\d_]+", label.lower())
    return frozenset({"aged": "age", "years": "year"}.get(word, word) for word in words) - _WORDS_OF_A_BAND


def _runs_that_fit(columns: _Columns, stated: np.ndarray | None) -> Sums:
    """Accept slighter evidence for a sum if only then do the columns add up to their total."""
    lenient = _find_runs(columns, lenient=True)
    strict = lenient and _find_runs(columns, lenient=False)
    if stated is None:
        return lenient if strict != lenient and _has_a_sure_total(columns, lenient) else strict
    for sums in (strict, lenient):
        if _agree_exactly(stated, np.delete(columns.counts, list(sums), axis=1)):
            return sums
    fits = [agree(stated, np.delete(columns.counts, list(sums), axis=1)) for sums in (strict, lenient)]
    return lenient if fits == [False, True] else strict


def _has_a_sure_total(columns: _Columns, sums: Sums) -> bool:
    """Say whether one sum takes in every other column, too closely for chance."""
    largest = max(sums, key=lambda column: len(below(column, sums)), default=None)
    if largest is None or len(below(largest, sums)) < len(columns.names) - 1 or len(sums[largest]) < 2:
        return False
    return _is_beyond_chance(columns.counts[:, largest], columns.counts[:, finest(largest, sums)])


def _find_runs(columns: _Columns, *, lenient: bool) -> Sums:
    """Find sums that stand just before their parts, then sums that stand just after them."""
    everything = list(range(len(columns.names)))
    sums = _runs_in_order(columns, everything[::-1], lenient)
    return sums | _runs_in_order(columns, [column for column in everything if column not in sums], lenient)


def _runs_in_order(columns: _Columns, order: list[int], lenient: bool) -> Sums:
    """Find each column that is the sum of a run of those visited just before it."""
    people = columns.counts.sum(axis=0).tolist()
    sums: Sums = {}
    unclaimed: list[int] = []  # columns that are no part of a sum yet
    before = [0.0]  # the people in the unclaimed columns before each, and in all
    for column in order:
        target = before[-1] - people[column]
        nearest = bisect_right(before, target + 1e-6)
        exact = bisect_left(before, target - 1e-6)  # the longest run, if empty columns leave a choice
        nearby = {exact, *range(nearest - _MOST_RUNS_TRIED // 2, nearest + _MOST_RUNS_TRIED // 2)}
        starts = [start for start in nearby if 0 <= start < len(unclaimed) and people[column]]
        for start in sorted(starts, key=lambda each: (round(abs(before[each] - target), 6), each)):
            is_near = abs(before[start] - target) <= _LARGEST_SHARE * people[column]
            if is_near and _is_sum(columns, column, unclaimed[start:], lenient):
                sums[column] = unclaimed[start:]
                del unclaimed[start:], before[start + 1 :]
                break
        unclaimed.append(column)
        before.append(before[-1] + people[column])
    return sums


def _is_sum(columns: _Columns, column: int, run: list[int], lenient: bool) -> bool:
    """It must add up in every zone, and either be named as a sum or do so too well for that to be chance."""
    name, total = columns.names[column], columns.counts[:, column]
    if not _may_agree(total, columns.counts, run):
        return False
    parts = columns.counts[:, run]
    if not agree(total, parts, _LARGEST_SHARE * (1 + lenient)):
        return False
    is_exact = _agree_exactly(total, parts)
    names = [columns.names[part] for part in run]
    own = path_of(name)
    is_head = all(path_of(part)[: len(own)] == own for part in names)
    if len(run) == 1:
        return is_exact and (lenient or is_head or is_named_a_total(name))
    is_of_their_kind = all(path_of(part)[: len(own) - 1] == own[:-1] for part in names)
    is_named = is_named_a_total(name) or (may_be_a_total(name) and is_of_their_kind)
    if is_head or (is_named and (is_exact or labels.key(name) not in columns.answers)):
        return True
    return (is_exact and (lenient or _spans(name, names))) or _is_beyond_chance(total, parts)


def agree(total: np.ndarray, parts: np.ndarray, share: float = _LARGEST_SHARE) -> bool:
    """Say whether parts add up to a total in every zone, but for blur. The shapes are (zones,) and (zones, parts)."""
    gaps = abs(total - parts.sum(axis=1))
    is_usually_near = np.mean((gaps / _allowance(total, parts.shape[1], _USUAL_BLUR)) ** 2) <= 1 + _LEEWAY / len(total)
    is_never_far = (gaps <= _allowance(total, parts.shape[1], _LARGEST_BLUR)).all()
    return bool(is_usually_near and is_never_far and gaps.sum() <= share * total.sum())


def _may_agree(total: np.ndarray, counts: np.ndarray, columns: list[int]) -> bool:
    """Rule out most sums quickly, from a few zones."""
    few = total[:_FIRST_ZONES]
    gaps = abs(few - counts[:_FIRST_ZONES, columns].sum(axis=1))
    return bool((gaps <= _allowance(few, len(columns), _LARGEST_BLUR)).all())


def _agree_exactly(total: np.ndarray, parts: np.ndarray) -> bool:
    return np.allclose(parts.sum(axis=1), total, rtol=1e-9)


def _allowance(total: np.ndarray, parts: int, people: int) -> np.ndarray:
    """Return how far a sum may be out. Each count's blur of so many `people` is independent, so variances add."""
    return people * np.sqrt(parts + 1) + _BLUR_OF_SUMS * total


def are_near(stated: np.ndarray, added: np.ndarray) -> bool:
    """Compare a larger area's counts with those of its zones, added up."""
    gaps = abs(stated - added)
    return bool((gaps <= blur(stated)).all() and gaps.sum() <= _LARGEST_SHARE_OF_AN_AREA * stated.sum())


def _is_beyond_chance(total: np.ndarray, parts: np.ndarray) -> bool:
    """Say whether a sum is so close that its column can be taken for a total, whatever it is called."""
    if _agree_exactly(total, parts) and len(np.unique(total)) >= CONVINCING:
        return True
    return _parts_vary(total, parts) and _chance(total, parts) < _CHANCE


def is_suspicious(total: np.ndarray, parts: np.ndarray) -> bool:
    """Say whether a sum is close enough that the user should be warned of it."""
    return agree(total, parts) and _parts_vary(total, parts) and _chance(total, parts) < _SUSPICIOUS


def _chance(total: np.ndarray, parts: np.ndarray) -> float:
    """Return how likely counts of different people are to come this close, by a chi-squared test's lower tail.

    The difference of two Poisson counts has their sum as its variance.
    """
    from scipy.special import chdtr

    added = parts.sum(axis=1)
    pairs = np.unique(np.column_stack([total, added])[total + added > 0], axis=0)  # a zone's copies add nothing
    gaps = abs(pairs[:, 0] - pairs[:, 1]) + 0.5  # whole numbers meet more often than fractions do
    return float(chdtr(len(pairs), (gaps**2 / pairs.sum(axis=1)).sum())) if len(pairs) else 1.0


def _parts_vary(total: np.ndarray, parts: np.ndarray) -> bool:
    """Say whether the zones differ in make-up. Fixed shares of each zone add up to anything of the right size."""
    shares = parts.sum(axis=0) / max(parts.sum(), 1)
    own_variation = abs(parts - np.outer(parts.sum(axis=1), shares)).sum()
    return own_variation > 4 * abs(total - parts.sum(axis=1)).sum() + parts.size / 2
