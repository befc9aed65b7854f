"""Finding the columns that are sums of others: by their names, and by whether the counts bear that out."""

import re
from collections.abc import Collection

import numpy as np
import pandas as pd

from simcrime.common import labels
from simcrime.io.tables import agreement
from simcrime.io.tables.bands import find_bands
from simcrime.io.tables.runs import find_runs, runs_that_fit
from simcrime.io.tables.sum_trees import Columns, Sums, below, finest
from simcrime.io.tables.total_names import (
    is_grand_total,
    is_named_a_total,
    is_of_a_branch,
    is_total_word,
    may_be_a_total,
    names_everyone,
    path_of,
    without_topic,
)


def find_sums(table: pd.DataFrame, answers: Collection[str] = ()) -> Sums:
    """Return every sum. One that is named as a total is taken for one even if its parts do not add up to it."""
    names = list(table.columns)
    plain = without_topic(names)
    answers = {labels.key(new) for old, new in zip(names, plain, strict=True) if labels.key(old) in answers}
    return _find(Columns(plain, table.to_numpy(float), answers), None)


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
        runs = find_runs(Columns(without_topic(list(table.columns)), counts, ()), lenient=False)
        proven = {column: below(column, runs) for column in runs} | proven
    return proven


def _find(columns: Columns, stated: np.ndarray | None) -> Sums:
    """`stated` is the grand total, if there is one, which settles what the names and counts leave in doubt."""
    if stated is not None and agreement.agree_exactly(stated, columns.counts):
        return {}
    if variables := _crossed(columns.names):
        return _in_each_variable(columns, *variables)
    sums, grand = _by_name(columns)
    sums = sums or _by_ending(columns) or find_bands(columns)
    if not sums:
        return runs_that_fit(columns, stated)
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


def _in_each_variable(columns: Columns, firsts: list[str], seconds: list[str]) -> Sums:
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
        found = _find(Columns(plain, columns.counts[:, place].reshape(-1, len(names)), answers), None)
        for numbers in place.tolist():
            for column, parts in _renumbered(found, numbers).items():
                sums.setdefault(column, []).extend(parts)
    return sums


def _by_name(columns: Columns) -> tuple[Sums, int | None]:
    """Return the grand total, if there is one; or else totals with kin, as 'Owned: Total' has 'Owned: Flat'."""
    names = columns.names
    free = [column for column, name in enumerate(names) if labels.key(name) not in columns.answers]
    named = [column for column in free if is_named_a_total(names[column])]
    if len(names) > 1 and (grand := _grand_total(columns, free, named)) is not None:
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


def _by_ending(columns: Columns) -> Sums:
    """Find each column that others split up by putting a word before its name, as 'Males: Retired' does 'Retired'."""
    splitting: dict[tuple[str, ...], list[int]] = {}
    for column, name in enumerate(columns.names):
        splitting.setdefault(path_of(name)[1:], []).append(column)
    found = {column: splitting.get(path_of(name), []) for column, name in enumerate(columns.names)}
    counts = columns.counts
    return {
        column: parts
        for column, parts in found.items()
        if len(parts) > 1 and agreement.agree(counts[:, column], counts[:, parts])
    }


def _grand_total(columns: Columns, free: list[int], named: list[int]) -> int | None:
    names, counts = columns.names, columns.counts
    people = counts.sum(axis=0)
    largest = int(people.argmax())
    if largest in free and largest not in named and may_be_a_total(names[largest]):
        others = np.delete(counts, largest, axis=1)
        holds_all = (others.sum(axis=1) <= counts[:, largest]).all() and not is_of_a_branch(names[largest])
        if others.shape[1] > 1 and agreement.agree(counts[:, largest], others):
            return largest
        if holds_all and names_everyone(names[largest]):
            return largest
    whole = [column for column in named if not is_of_a_branch(names[column])]
    grand = max(whole, key=lambda column: people[column], default=None)
    is_one_of_several = len(whole) > 1 and grand is not None and not is_grand_total(names[grand])
    return None if is_one_of_several else grand
