"""Leaving out totals and subtotals, so that nobody is counted twice."""

from collections.abc import Collection
from itertools import chain

import numpy as np
import pandas as pd

from simcrime.common import labels
from simcrime.errors import Findings, listed, refusal
from simcrime.io.tables import agreement
from simcrime.io.tables.bands import overlapping_bands
from simcrime.io.tables.sum_trees import Sums, below, finest
from simcrime.io.tables.sums import find_sums
from simcrime.io.tables.total_names import is_named_a_total, is_of_a_branch, without_topic
from simcrime.study.overlaps import blur

_CHOOSE = "Choose the columns to use with `columns`."


def drop_subtotals(table: pd.DataFrame, wanted: Collection[str], where: str, notes: Findings) -> pd.DataFrame:
    """Keep the finest columns, or a subtotal in place of its parts where the survey has it (`wanted`, as keys)."""
    names = list(table.columns)
    is_wanted = np.array([labels.key(name) in wanted for name in names])
    sums = find_sums(table, wanted)
    spare = _spare_totals(table, sums, is_wanted)
    dropped = {*spare, *_counted_twice(sums, is_wanted)}
    below_another = set(chain(*sums.values()))
    tops = [column for column in sums if column not in below_another]
    shortfalls = Findings()
    for total in tops:
        parts = [part for part in finest(total, sums) if part not in spare]
        if overlapping := _overlapping(table, total, parts, is_wanted):
            notes.note(where, f"Left out {listed(table.columns[overlapping])}: the rest add up to '{names[total]}'.")
            dropped.update(overlapping)
        else:
            _compare_with_total(table.iloc[:, parts], table.iloc[:, total], where, shortfalls)
    notes.extend(shortfalls[:1])
    if left_out := [names[column] for column in sorted(dropped)]:
        notes.note(where, f"Left out totals and subtotals, or their parts: {listed(left_out)}.")
    kept = table.drop(columns=left_out) if left_out else table
    has_a_total = any(len(below(total, sums)) == len(names) - 1 for total in tops)
    if not has_a_total and not all(labels.key(name) in wanted for name in kept):
        _require_no_unnamed_total(kept, where)
        if overlap := overlapping_bands(list(kept.columns)):
            notes.warn(where, f"{listed(overlap)} overlap, so some people may count twice.", _CHOOSE)
    return kept


def _spare_totals(table: pd.DataFrame, sums: Sums, is_wanted: np.ndarray) -> list[int]:
    """A total whose parts are not there stands for them, if it is of one group and the grand total has room for it."""
    names, people = without_topic(list(table.columns)), table.sum().to_numpy()
    rest = [column for column in range(len(names)) if column not in sums]
    alone = [column for column in rest if is_named_a_total(names[column]) and not is_wanted[column]]
    grand = max(sums, key=lambda column: people[column], default=None)
    if len(alone) == len(rest) and grand is None:
        return []
    if grand is None or len(finest(grand, sums)) < len(rest):
        return [column for column in alone if not is_of_a_branch(names[column])]
    room = people[grand] + blur(people[grand]) - people[rest].sum() + people[alone].sum()
    spare = []
    for column in alone:
        if people[column] <= room:
            room -= people[column]
        else:
            spare.append(column)
    return spare if len(spare) < len(rest) else []


def _counted_twice(sums: Sums, is_wanted: np.ndarray) -> set[int]:
    """Return each sum; or its parts instead, if the survey has the sum and none of them."""
    dropped = set()
    for column in sums:
        if not is_wanted[column]:
            dropped.add(column)
        elif not is_wanted[parts := below(column, sums)].any():
            dropped.update(parts)
    return dropped


def _overlapping(table: pd.DataFrame, total: int, parts: list[int], is_wanted: np.ndarray) -> list[int]:
    """Return the parts without which the others add up exactly: those that the survey lacks, or else just one."""
    counts = table.to_numpy()
    excess = counts[:, parts].sum(axis=1) - counts[:, total]
    if np.allclose(excess, 0):
        return []
    unwanted = [part for part in parts if not is_wanted[part]]
    if 0 < len(unwanted) < len(parts) - 1 and np.allclose(counts[:, unwanted].sum(axis=1), excess):
        return unwanted
    alone = [part for part in unwanted if np.allclose(counts[:, part], excess)]
    is_convincing = len(parts) > 2 and len(np.unique(excess)) >= agreement.CONVINCING
    return alone if len(alone) == 1 and is_convincing else []


def _compare_with_total(parts: pd.DataFrame, total: pd.Series, where: str, notes: Findings) -> None:
    counted, stated = parts.to_numpy().sum(), total.sum()
    gaps = parts.sum(axis=1) - total
    is_by_chance = abs(gaps.sum()) <= 3 * np.sqrt((gaps**2).sum()) and agreement.agree(
        total.to_numpy(), parts.to_numpy()
    )
    if abs(counted - stated) <= blur(stated) or (is_by_chance and gaps.min() < 0 < gaps.max()):
        return
    problem = f"The columns add up to {counted:,.0f}, but '{total.name}' to {stated:,.0f}"
    if counted > stated:
        remedy = f"Choose the ones to use with `columns`, from {listed(parts.columns, most=20)}."
        raise refusal(where, f"{problem}: the categories overlap.", remedy)
    notes.warn(where, f"{problem}: some people are in no column.", "Check that no category is missing.")


def _require_no_unnamed_total(table: pd.DataFrame, where: str) -> None:
    """Refuse if the first columns match the rest, as a total does, or another table of the same people."""
    counts = table.to_numpy(float)
    running = counts.sum(axis=0).cumsum()
    if table.shape[1] < 3 or not running[-1]:
        return
    sizes = counts.sum(axis=1)
    hundreds = round(sizes[0] / 100)
    if hundreds > 1 and counts.max() <= 100 and (counts % 1).any() and (abs(sizes - 100 * hundreds) <= 1).all():
        raise refusal(where, f"It holds percentages that add up to {100 * hundreds}: the categories overlap.", _CHOOSE)
    middle = int(abs(running[:-1] - running[-1] / 2).argmin()) + 1
    fewer, more = sorted([table.iloc[:, :middle], table.iloc[:, middle:]], key=lambda side: side.shape[1])
    if agreement.is_suspicious(fewer.to_numpy(float).sum(axis=1), more.to_numpy(float)):
        problem = f"There are as many people in {listed(fewer.columns)} as in the rest, so they may count twice."
        raise refusal(where, problem, _CHOOSE)
