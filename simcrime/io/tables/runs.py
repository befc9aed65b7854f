"""Finding columns that are the sum of a run of their neighbours."""

from bisect import bisect_left, bisect_right

import numpy as np

from simcrime.common import labels
from simcrime.io.tables import agreement
from simcrime.io.tables.bands import spans
from simcrime.io.tables.sum_trees import Columns, Sums, below, finest
from simcrime.io.tables.total_names import is_named_a_total, may_be_a_total, path_of

_MOST_RUNS_TRIED = 5


def runs_that_fit(columns: Columns, stated: np.ndarray | None) -> Sums:
    """Accept slighter evidence for a sum if only then do the columns add up to their total."""
    lenient = find_runs(columns, lenient=True)
    strict = lenient and find_runs(columns, lenient=False)
    if stated is None:
        return lenient if strict != lenient and _has_a_sure_total(columns, lenient) else strict
    for sums in (strict, lenient):
        if agreement.agree_exactly(stated, np.delete(columns.counts, list(sums), axis=1)):
            return sums
    fits = [agreement.agree(stated, np.delete(columns.counts, list(sums), axis=1)) for sums in (strict, lenient)]
    return lenient if fits == [False, True] else strict


def _has_a_sure_total(columns: Columns, sums: Sums) -> bool:
    largest = max(sums, key=lambda column: len(below(column, sums)), default=None)
    if largest is None or len(below(largest, sums)) < len(columns.names) - 1 or len(sums[largest]) < 2:
        return False
    return agreement.is_beyond_chance(columns.counts[:, largest], columns.counts[:, finest(largest, sums)])


def find_runs(columns: Columns, *, lenient: bool) -> Sums:
    """Find sums that stand just before their parts, then sums that stand just after them."""
    everything = list(range(len(columns.names)))
    sums = _runs_in_order(columns, everything[::-1], lenient)
    return sums | _runs_in_order(columns, [column for column in everything if column not in sums], lenient)


def _runs_in_order(columns: Columns, order: list[int], lenient: bool) -> Sums:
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
            is_near = abs(before[start] - target) <= agreement.LARGEST_SHARE * people[column]
            if is_near and _is_sum(columns, column, unclaimed[start:], lenient):
                sums[column] = unclaimed[start:]
                del unclaimed[start:], before[start + 1 :]
                break
        unclaimed.append(column)
        before.append(before[-1] + people[column])
    return sums


def _is_sum(columns: Columns, column: int, run: list[int], lenient: bool) -> bool:
    """It must add up in every zone, and either be named as a sum or do so too well for that to be chance."""
    name, total = columns.names[column], columns.counts[:, column]
    if not agreement.may_agree(total, columns.counts, run):
        return False
    parts = columns.counts[:, run]
    if not agreement.agree(total, parts):
        return False
    is_exact = agreement.agree_exactly(total, parts)
    names = [columns.names[part] for part in run]
    own = path_of(name)
    is_head = all(path_of(part)[: len(own)] == own for part in names)
    if len(run) == 1:
        return is_exact and (lenient or is_head or is_named_a_total(name))
    is_of_their_kind = all(path_of(part)[: len(own) - 1] == own[:-1] for part in names)
    is_named = is_named_a_total(name) or (may_be_a_total(name) and is_of_their_kind)
    if is_head or (is_named and (is_exact or labels.key(name) not in columns.answers)):
        return True
    return (is_exact and (lenient or spans(name, names))) or agreement.is_beyond_chance(total, parts)
