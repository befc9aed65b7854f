"""Finding the columns that are sums of others: by their names, and by whether the counts bear that out."""

import re
from bisect import bisect_left, bisect_right
from collections.abc import Collection
from dataclasses import dataclass
from functools import cache
from itertools import takewhile

import numpy as np
import pandas as pd

from simcrime.common import labels
from simcrime.io import agreement
from simcrime.study.overlaps import blur, is_total

Sums = dict[int, list[int]]  # each column that is a sum, and those just below it
_BETWEEN_PARTS = re.compile(r"\s*(?:[;:|_]|!!| - )[\s-]*")
_TOTAL_WITH_ITS_TOPIC = re.compile(r"(?i)all categories\b[^;]*|total: all [^;]*")
_OTHER_TOTALS = re.compile(r"(?i)tot(als?|aal|ale)?|both sexes|insgesamt|gesamt|cyfanswm|ensemble")
_EVERYONE = re.compile(r"(?i)all (?!other).*|(usual(ly)? )?(persons?|people|population|residents?( population)?)")
_PERHAPS_TOTAL = re.compile(
    r"(?i)(all|any|both|every|number of|no\.? of)(?! other)\b.*|everyone|overall|base|universe|[ptn]|pop\w*|persons?|people"
    r"|(usual )?residents|households|dwellings|adults|count|number"
)
_ONE_SEX = re.compile(r"(?i)\b((fe)?males?|(wo)?men|[mf])\b")
_WORDS_OF_A_BAND = {"to", "and", "or", "over", "under", "more", "plus"}
_MOST_RUNS_TRIED = 5


def is_named_a_total(label: str) -> bool:
    return any(map(_is_total_word, _path(label)))


def may_be_a_total(label: str) -> bool:
    return is_named_a_total(label) or any(map(_PERHAPS_TOTAL.fullmatch, _path(label)[-1:]))


def is_grand_total(label: str) -> bool:
    """'Males; Total' and 'Inactive: Total' are totals of only some people."""
    path = _path(label)
    return all(map(_is_total_word, path)) and not any(
        re.fullmatch(r"(?i)(?!grand ).+ total|sub.*", each) for each in path
    )


def is_of_a_branch(label: str) -> bool:
    """Say whether a total's name shows that it is of one group, so that it may stand for that group."""
    path = _path(label)
    is_pinned = len(path) > 1 and not _is_total_word(path[0])
    return is_pinned or bool(_ONE_SEX.search(" ".join(path)))


def _is_total_word(part: str) -> bool:
    return is_total(part) or bool(_OTHER_TOTALS.fullmatch(part))


def _path(label: str) -> tuple[str, ...]:
    plain = _TOTAL_WITH_ITS_TOPIC.sub("total", re.sub(r"(?i) *\[note \w+\]", "", label))
    return tuple(filter(None, _BETWEEN_PARTS.split(plain.lower()))) or ("",)


def without_topic(names: list[str]) -> list[str]:
    """Take off the parts with which every name starts, as in 'Tenure: Owned'. If nothing else is left, it is a sum."""
    paths = list(map(_path, names))
    common = len(list(takewhile(lambda parts: len(set(parts)) == 1, zip(*paths, strict=False))))
    if not common or len(set(paths)) < 2:
        return names
    return [": ".join(path[common:]) or "all" for path in paths]


@dataclass(frozen=True)
class _Columns:
    names: list[str]
    counts: np.ndarray  # (zones, columns)
    answers: Collection[str]  # keys of labels that are categories, whatever they are called

    def only(self, columns: list[int]) -> "_Columns":
        return _Columns([self.names[column] for column in columns], self.counts[:, columns], self.answers)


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
    proven = {
        column: below(column, sums)
        for column in sums
        if agreement.agree(counts[:, column], counts[:, finest(column, sums)])
    }
    if len(proven) < len(sums):  # a total of overlapping columns may still be the sum of some of them
        runs = _runs(_Columns(without_topic(list(table.columns)), counts, ()), lenient=False)
        proven = {column: below(column, runs) for column in runs} | proven
    return proven


def below(column: int, sums: Sums) -> list[int]:
    found, waiting = {column: None}, [column]
    while waiting:
        new = [part for part in sums.get(waiting.pop(), []) if part not in found]
        found |= dict.fromkeys(new)
        waiting += new
    return list(found)[1:]


def finest(column: int, sums: Sums) -> list[int]:
    return [part for part in below(column, sums) if part not in sums]


def _find(columns: _Columns, stated: np.ndarray | None) -> Sums:
    """`stated` is the grand total, if there is one, which settles what the names and counts leave in doubt."""
    if stated is not None and np.allclose(columns.counts.sum(axis=1), stated, rtol=1e-9):
        return {}
    if variables := _crossed(columns.names):
        return _in_each_variable(columns, *variables)
    sums, grand = _by_name(columns)
    sums = sums or _bands(columns)
    if not sums:
        return _runs_that_fit(columns, stated)
    rest = [column for column in range(len(columns.names)) if column not in sums]
    return sums | _renumbered(_find(columns.only(rest), stated if grand is None else columns.counts[:, grand]), rest)


def _renumbered(sums: Sums, numbers: list[int]) -> Sums:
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


def _by_name(columns: _Columns) -> tuple[Sums, int | None]:
    """Return the grand total, if there is one; or else the totals that have kin, as 'Owned: Total' has 'Owned: Flat'."""
    names = columns.names
    free = [column for column, name in enumerate(names) if labels.key(name) not in columns.answers]
    named = [column for column in free if is_named_a_total(names[column])]
    if len(names) > 1 and (grand := _grand_total(columns, free, named)) is not None:
        return {grand: [column for column in range(len(names)) if column != grand]}, grand
    texts = ["\n".join(_path(name)) for name in names] if named else []
    sums = {}
    for column in named:
        path = _path(names[column])
        pattern = re.compile("\n".join(".+" if _is_total_word(part) else re.escape(part) for part in path), re.DOTALL)
        kin = [other for other, text in enumerate(texts) if other != column and pattern.fullmatch(text)]
        kin = [other for other in kin if column not in sums.get(other, [])]
        if kin and not all(map(_is_total_word, path)):
            sums[column] = kin
    return sums, None


def _grand_total(columns: _Columns, free: list[int], named: list[int]) -> int | None:
    names, counts = columns.names, columns.counts
    people = counts.sum(axis=0)
    largest = int(people.argmax())
    if largest in free and largest not in named and may_be_a_total(names[largest]):
        others = np.delete(counts, largest, axis=1)
        holds_each = (others <= counts[:, [largest]]).all() and not is_of_a_branch(names[largest])
        if others.shape[1] > 1 and agreement.agree(counts[:, largest], others):
            return largest
        if holds_each and _EVERYONE.fullmatch(": ".join(_path(names[largest]))):
            return largest
    whole = [column for column in named if not is_of_a_branch(names[column])]
    grand = max(whole, key=lambda column: people[column], default=None)
    is_one_of_several = len(whole) > 1 and grand is not None and not is_grand_total(names[grand])
    return None if is_one_of_several else grand


@cache
def _numbers(label: str) -> frozenset[int]:
    return frozenset(map(int, re.findall(r"\d+", labels.key(label))))


@cache
def _words(label: str) -> frozenset[str]:
    words = re.findall(r"[^\W\d_]+", label.lower())
    return frozenset({"aged": "age", "years": "year"}.get(word, word) for word in words) - _WORDS_OF_A_BAND


def _spans(band: str, parts: list[str]) -> bool:
    """Say whether a label is a band, such as 'Age 18 to 19', that is made of the others."""
    ends = _numbers(band)
    inside = frozenset().union(*map(_numbers, parts))
    is_alike = all(_words(part) == _words(band) and _numbers(part) != ends for part in parts)
    return is_alike and bool(ends) and ends <= inside and min(ends) == min(inside)


def _bands(columns: _Columns) -> Sums:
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


def _runs_that_fit(columns: _Columns, stated: np.ndarray | None) -> Sums:
    """Accept slighter evidence for a sum if only then do the columns add up to their total."""
    strict, lenient = _runs(columns, lenient=False), _runs(columns, lenient=True)
    if stated is None:
        return lenient if strict != lenient and _has_a_sure_total(columns, lenient) else strict
    for sums in (strict, lenient):
        if np.allclose(np.delete(columns.counts, list(sums), axis=1).sum(axis=1), stated, rtol=1e-9):
            return sums
    fits = [agreement.agree(stated, np.delete(columns.counts, list(sums), axis=1)) for sums in (strict, lenient)]
    return lenient if fits == [False, True] else strict


def _has_a_sure_total(columns: _Columns, sums: Sums) -> bool:
    largest = max(sums, key=lambda column: len(below(column, sums)), default=None)
    if largest is None or len(below(largest, sums)) < len(columns.names) - 1 or len(sums[largest]) < 2:
        return False
    return agreement.is_beyond_chance(columns.counts[:, largest], columns.counts[:, finest(largest, sums)])


def _runs(columns: _Columns, *, lenient: bool) -> Sums:
    """Find sums that stand just before their parts, then sums that stand just after them."""
    everything = list(range(len(columns.names)))
    sums = _runs_in_order(columns, everything[::-1], lenient)
    return sums | _runs_in_order(columns, [column for column in everything if column not in sums], lenient)


def _runs_in_order(columns: _Columns, order: list[int], lenient: bool) -> Sums:
    """Find each column that is the sum of a run of those visited just before it."""
    people = columns.counts.sum(axis=0)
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
            is_near = abs(before[start] - target) <= agreement.LARGEST_SHARE * people[column]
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
    if not agreement.may_agree(total, columns.counts, run):
        return False
    parts = columns.counts[:, run]
    if not agreement.agree(total, parts):
        return False
    is_exact = np.allclose(parts.sum(axis=1), total, rtol=1e-9)
    names = [columns.names[part] for part in run]
    own = _path(name)
    is_head = all(_path(part)[: len(own)] == own for part in names)
    if len(run) == 1:
        return is_exact and (lenient or is_head or is_named_a_total(name))
    if is_head or (may_be_a_total(name) and (is_exact or labels.key(name) not in columns.answers)):
        return True
    return (is_exact and (lenient or _spans(name, names))) or agreement.is_beyond_chance(total, parts)
