"""Leaving out the rows and columns of a table that add up others, so that nobody is counted twice.

Rows: `find_total_rows` marks totals and larger areas, by their names, their codes and their counts.
It leaves out only what is sure. study/total_rows.py warns of any that may be left.

Columns: `drop_total_columns` chooses between each sum that sums.py finds and its parts, and checks that the columns
which are left add up to the stated total.
"""

from collections.abc import Collection
from itertools import chain

import numpy as np
import pandas as pd

from simcrime.common import labels
from simcrime.errors import Findings, listed, refusal
from simcrime.io.tables import sums
from simcrime.io.tables.figures import CHOOSE
from simcrime.io.tables.sums import Sums, below, find_sums, finest, overlapping_bands
from simcrime.io.tables.vocabulary import is_named_a_total, is_of_a_branch, is_total_word, matching, without_topic
from simcrime.study import total_rows
from simcrime.study.total_rows import CODE, blur

_NATION = r"(northern )?ireland|england( (and|&) wales)?|wales|scotland|great britain|united (kingdom|states)|uk"
_WHOLE = rf"(?i)(country:)?((all|whole) .*|everywhere|overall|national|state|australia|canada|new zealand|{_NATION})|"
_MOST_LEVELS = 5
_FEW_ZONES = 0.1  # the share in which blur may leave a total smaller than one of its parts


def find_total_rows(table: pd.DataFrame, where: str, notes: Findings) -> np.ndarray:
    """Mark the rows to leave out. Each one found may show up another, so the rules go round until none finds any."""
    is_larger = _called_totals(table, where, notes)
    rules = [_by_ons_codes, _by_nested_codes, _by_lack_of_a_code, _of_everyone, _of_neighbours]
    by_name = is_larger.copy()
    for _ in range(_MOST_LEVELS):
        rest = table[~is_larger] if is_larger.any() else table
        found = next((marks for rule in rules if (marks := rule(rest)).any() and not marks.all()), None)
        if found is None:
            break
        is_larger[~is_larger] = found
    if len(areas := table.index[is_larger & ~by_name]):
        notes.note(where, f"Left out larger areas that hold the other rows: {listed(areas)}.")
    return is_larger


def _called_totals(table: pd.DataFrame, where: str, notes: Findings) -> np.ndarray:
    """Mark the rows that are called totals, with a warning if one is small enough to be a zone."""
    is_total = np.array(table.index.str.contains(total_rows.TOTAL))
    if not is_total.any() or is_total.all():
        return np.zeros(len(table), bool)
    people = table.to_numpy().sum(axis=1)
    could_be_zones = people[is_total].min() < np.median(people[~is_total])
    report = notes.warn if could_be_zones else notes.note
    remedy = "If one is a zone, rename it." if could_be_zones else ""
    report(where, f"Left out rows of totals: {listed(table.index[is_total])}.", remedy)
    return is_total


def _by_ons_codes(table: pd.DataFrame) -> np.ndarray:
    """Mark the larger areas by the kinds of area that ONS codes state.

    A nation always holds its areas. Other kinds may stand beside smaller ones, so the counts must show it.
    """
    kinds, pairs = total_rows.nested_kinds(table.index)
    counts = table.to_numpy()
    if not pairs:
        return np.zeros(len(table), bool)
    holds_others, is_held = (kinds.isin(side) for side in zip(*pairs, strict=True))
    in_smallest = counts[~holds_others].sum(axis=0)
    for kind in [None, *dict.fromkeys(larger for larger, _ in pairs)]:
        largest = holds_others & ~is_held if kind is None else kinds == kind
        alongside = counts[~holds_others & ~is_held].sum(axis=0) if kind is None else 0
        in_largest = counts[largest].sum(axis=0)
        if (abs(in_largest + alongside - in_smallest) <= blur(in_largest)).all():
            return holds_others
    return holds_others & kinds.isin(total_rows.NATIONS)


def _by_nested_codes(table: pd.DataFrame) -> np.ndarray:
    """Mark the rows whose codes start those of their parts, as a US county's starts its tracts'."""
    codes = table.index.str.replace(r"^\d{3}\w{4}US", "US", regex=True)
    is_larger = np.zeros(len(table), bool)
    lengths = np.asarray(codes.str.len())
    is_geoid = np.asarray(codes != table.index)
    candidates = matching(codes, r"[A-Z]*\d*[A-Z]?\d*") & (lengths > 0)
    if lengths.min() == lengths.max() or table.shape[1] + is_geoid.any() < 2:
        return is_larger
    smallest = lengths == lengths.max()
    for length in np.unique(lengths[candidates & ~smallest]):
        rows = np.flatnonzero(candidates & (lengths == length))
        inside = table[smallest].groupby(codes[smallest].str[:length]).sum().reindex(codes[rows]).to_numpy()
        counts = table.to_numpy()[rows]
        has_parts = ~np.isnan(inside[:, 0])
        adds_up = sums.are_near(counts, inside)
        covers_all = abs(counts[has_parts].sum() - table.to_numpy()[smallest].sum()) <= blur(counts[has_parts].sum())
        if is_geoid.all() or (has_parts.sum() > 1 and adds_up and covers_all and smallest.sum() > len(rows)):
            is_larger[rows[has_parts]] = True
    return is_larger


def _by_lack_of_a_code(table: pd.DataFrame) -> np.ndarray:
    """Among coded zones, rows with only a name go if they hold everyone, once for each level.

    Among named zones, a nation goes if it holds more than they do, as Wales does beside some councils in StatsWales.
    """
    is_named = ~matching(table.index, CODE)
    counts = table.to_numpy()
    in_named, in_coded = counts[is_named].sum(axis=0), counts[~is_named].sum(axis=0)
    if not in_coded.any() or (~is_named).sum() < max(is_named.sum() / 2, 2):
        is_nation = matching(table.index, f"(?i){_NATION}")
        return is_nation & (counts > counts[~is_nation].sum(axis=0)).all(axis=1) & ((~is_nation).sum() > 1)
    levels = max(round(in_named.sum() / in_coded.sum()), 1)
    is_whole = matching(table.index, _WHOLE)
    is_telling = table.shape[1] > 1 or is_whole[is_named].all()
    if is_telling and levels <= is_named.sum() and sums.are_near(in_named, levels * in_coded):
        return is_named
    return is_named & is_whole & (counts + blur(counts) >= in_coded).all(axis=1) & (table.index != "")


def _of_everyone(table: pd.DataFrame) -> np.ndarray:
    """Mark the row that adds up all the others. To rule out chance, it needs a telling name or many counts."""
    counts = table.to_numpy()
    people = counts.sum(axis=1)
    row = int(people.argmax())
    others = counts.sum(axis=0) - counts[row]
    is_sum = np.zeros(len(table), bool)
    if not sums.are_near(counts[row], others) or (people == people[row]).sum() > 1:
        return is_sum
    zones, columns = np.count_nonzero(people), np.count_nonzero(counts[row])
    is_exact = np.allclose(counts[row], others, rtol=1e-9)
    is_whole = matching(table.index[[row]], _WHOLE)[0] and (zones > 2 or not table.index[row])
    stands_out = _stand_out(table, np.arange(len(table)) == row) and zones > 3 and columns > 1
    is_convincing = is_exact and zones * columns >= 2 * sums.CONVINCING
    is_sum[row] = is_whole or is_convincing or (stands_out and people[row] >= total_rows.MANY_PEOPLE / 2)
    return is_sum


def _of_neighbours(table: pd.DataFrame) -> np.ndarray:
    """Mark subtotals that stand just before or just after their parts, unless their codes are like the zones'."""
    for is_sum in total_rows.subtotal_rows(table.to_numpy(), _MOST_LEVELS):
        if _stand_out(table, is_sum):
            return is_sum
    return np.zeros(len(table), bool)


def _stand_out(table: pd.DataFrame, rows: np.ndarray) -> bool:
    """Say whether some rows that add up others can be taken for totals.

    Rows with codes like the others' are zones. And where all have the same make-up (a matrix of rank 1), sums say
    little.
    """
    is_coded = matching(table.index, CODE)
    lengths = np.asarray(table.index.str.len())
    are_like_the_rest = is_coded.all() and np.isin(lengths[rows], lengths[~rows]).all()
    return not are_like_the_rest and np.linalg.matrix_rank(table.to_numpy()[:1_000]) > 1


def drop_total_columns(table: pd.DataFrame, wanted: Collection[str], where: str, notes: Findings) -> pd.DataFrame:
    """Keep the finest columns, or a subtotal in place of its parts where the survey has it (`wanted`, as keys)."""
    names = list(table.columns)
    wanted = {*wanted, *map(labels.key, _only_called_totals(table))}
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
        _report_unnamed_total(kept, where, notes)
        if overlap := overlapping_bands(list(kept.columns)):
            notes.warn(where, f"{listed(overlap)} overlap, so some people may count twice.", CHOOSE)
    return kept


def _only_called_totals(table: pd.DataFrame) -> list[str]:
    """Return columns such as 'Ensemble' and 'Both sexes', if they are too small to hold the others."""
    found = []
    for name in (name for name in table if is_total_word(name) and not total_rows.is_total(name)):
        own, others = table[name].to_numpy(), table.drop(columns=name).to_numpy()
        least = others.max(axis=1) if others.shape[1] > 2 else others.sum(axis=1)  # two columns hold no subtotal
        if (own + blur(own) < least).mean() > _FEW_ZONES and not sums.agree(own, others):
            found.append(name)
    return found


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
    is_convincing = len(parts) > 2 and len(np.unique(excess)) >= sums.CONVINCING
    return alone if len(alone) == 1 and is_convincing else []


def _compare_with_total(parts: pd.DataFrame, total: pd.Series, where: str, notes: Findings) -> None:
    """Refuse parts that exceed their total by more than blur explains, and warn of parts that fall short."""
    counted, stated = parts.to_numpy().sum(), total.sum()
    gaps = parts.sum(axis=1) - total
    is_by_chance = abs(gaps.sum()) <= 3 * np.sqrt((gaps**2).sum()) and sums.agree(total.to_numpy(), parts.to_numpy())
    if abs(counted - stated) <= blur(stated) or (is_by_chance and gaps.min() < 0 < gaps.max()):
        return
    problem = f"The columns add up to {counted:,.0f}, but '{total.name}' to {stated:,.0f}"
    if counted > stated:
        remedy = f"Choose the ones to use with `columns`, from {listed(parts.columns, most=20)}."
        raise refusal(where, f"{problem}: the categories overlap.", remedy)
    notes.warn(where, f"{problem}: some people are in no column.", f"Check that no category is missing. {CHOOSE}")


def _report_unnamed_total(table: pd.DataFrame, where: str, notes: Findings) -> None:
    """Warn if the first columns match the rest, as a total does, or another table of the same people."""
    counts = table.to_numpy(float)
    running = counts.sum(axis=0).cumsum()
    if table.shape[1] < 3 or not running[-1]:
        return
    sizes = counts.sum(axis=1)
    hundreds = round(sizes[0] / 100)
    if hundreds > 1 and counts.max() <= 100 and (counts % 1).any() and (abs(sizes - 100 * hundreds) <= 1).all():
        raise refusal(where, f"It holds percentages that add up to {100 * hundreds}: the categories overlap.", CHOOSE)
    middle = int(abs(running[:-1] - running[-1] / 2).argmin()) + 1
    fewer, more = sorted([table.iloc[:, :middle], table.iloc[:, middle:]], key=lambda side: side.shape[1])
    if sums.is_suspicious(fewer.to_numpy(float).sum(axis=1), more.to_numpy(float)):
        problem = f"There are as many people in {listed(fewer.columns)} as in the rest, so they may count twice."
        notes.warn(where, problem, CHOOSE)
