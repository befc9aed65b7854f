"""From cells that are arranged by zone to a table in which everyone is counted once."""

from collections.abc import Collection
from dataclasses import dataclass
from itertools import compress

import numpy as np
import pandas as pd

from simcrime.common import labels
from simcrime.errors import Findings, counted, listed, refusal
from simcrime.io.grids import BLANK, Grid
from simcrime.io.tables import cells, headings, larger_areas, layouts, measures, vocabulary
from simcrime.io.tables.bodies import Variable
from simcrime.io.tables.recipes import Columns, Recipe
from simcrime.io.tables.subtotals import drop_subtotals
from simcrime.io.tables.table_sizes import require_few_cells
from simcrime.study.counts import require_few_zones


@dataclass(frozen=True)
class Request:
    columns: Columns | None
    zones: list[str] | None
    answers: frozenset[str]  # keys of the survey's labels
    named: frozenset[str]  # keys of the labels in `columns`
    decimal: str | None
    zero: list[str]


def bare_codes(zones: pd.Index) -> pd.Index:
    return zones.str.replace(f"^{vocabulary.ONS_CODE}$", r"\1", regex=True) if zones.str.contains(":").any() else zones


def _columns_of_counts(
    grid: Grid, arranged: layouts.Cells, request: Request, where: str, notes: Findings
) -> tuple[list[str], np.ndarray]:
    """Return each column's name, and whether it holds counts. Percentages do, if `columns` asks for one."""
    descriptions = headings.joined(headings.parts_of(arranged.columns))
    is_answer = [labels.key(each) in request.answers for each in descriptions]
    is_count = measures.find_counts(descriptions, grid, arranged.codes, is_answer)
    names = headings.name_columns(arranged.columns, is_count, request.named or request.answers)
    if any(labels.key(name) in request.named for name in compress(names, ~is_count)):
        return names, np.ones_like(is_count)
    if request.columns is None:
        require_few_cells(is_count.sum(), where)
        levels = [each.take(np.flatnonzero(is_count)) for each in arranged.columns]
        headings.require_one_date(levels, request.answers, where, notes)
    if not is_count.all():
        left_out = listed(dict.fromkeys(compress(names, ~is_count)))
        notes.note(where, f"Left out percentages and other figures that are not counts: {left_out}.")
    return names, is_count


def counts_of(grid: Grid, arranged: layouts.Cells, request: Request, where: str, notes: Findings) -> pd.DataFrame:
    (zone,) = arranged.rows
    require_few_zones(len(zone.values), where)
    names, is_count = _columns_of_counts(grid, arranged, request, where, notes)
    names = list(compress(names, is_count))
    recipe = None if request.columns is None else Recipe(request.columns, names, where)
    is_needed = np.array([recipe is None or name in recipe.needed for name in names])
    _require_distinct(list(compress(names, is_needed)), arranged.columns, where)
    codes, lines = (each if is_count.all() else each[:, is_count] for each in (arranged.codes, arranged.lines))
    counts = cells.parsed(grid, codes, is_needed, request.decimal, where, notes)
    table = pd.DataFrame(counts, index=bare_codes(zone.values)[zone.ids], columns=names, copy=False)
    read = cells.Readings.of(table, grid, codes, lines, request.zero)

    is_zone = _rows_of_zones(read.table, read.is_bad, is_needed, request.zones, where, notes)
    is_chosen = is_zone if request.zones is None else _chosen_rows(table.index, request.zones, where, notes)
    # Zones and columns that are not wanted still show which columns are sums.
    if recipe:
        is_sound = (is_zone | is_chosen) & ~read.is_bad[:, is_needed].any(axis=1)
        is_unique = ~table.columns.map(labels.key).duplicated(keep=False)
        is_usable = is_needed | (is_unique & ~read.is_bad[is_sound].any(axis=0))
    else:
        is_usable = is_needed = _not_blank(read, is_chosen, request.answers, where, notes)
        is_sound = (is_zone | is_chosen) & ~read.is_bad[:, is_needed].any(axis=1)
    read.require_counts(np.outer(is_chosen, is_needed), is_sound, is_usable, where, notes)
    sound = read.table.loc[is_sound, is_usable]

    sound = recipe.apply(sound, notes) if recipe else _finest_columns(sound, request.answers, where, notes)
    is_as_saved = zone.name == "zone" and recipe is not None and is_needed.all()  # so its rows were a study's zones
    if request.zones is None and not is_as_saved:
        larger_areas.require_one_level(sound, where)
    return sound[is_chosen[is_sound]]


def _finest_columns(table: pd.DataFrame, answers: Collection[str], where: str, notes: Findings) -> pd.DataFrame:
    if not all(labels.key(name) in answers for name in table):
        table = measures.without_unnamed_shares(table, where, notes)
    is_answer = np.array([labels.key(name) in answers for name in table])
    return drop_subtotals(measures.without_stray_fractions(table, is_answer, where, notes), answers, where, notes)


def _require_distinct(names: list[str], levels: list[Variable], where: str) -> None:
    if not (repeats := labels.repeats(names)):
        return
    for level in levels:
        if level.name and len(levels) > 1 and len(level.values) > 1 and repeats[0] not in level.values:
            problem = f"{listed(repeats, 3)} are given for each '{level.name}': {listed(level.values)}."
            raise refusal(where, problem, f'Choose one, as in `keep = {{ "{level.name}" = "{level.values[0]}" }}`.')
    raise refusal(where, f"Columns are listed twice: {listed(repeats)}.", "Add them together, or rename one.")


def _rows_of_zones(
    table: pd.DataFrame, is_bad: np.ndarray, is_needed: np.ndarray, zones: list[str] | None, where: str, notes: Findings
) -> np.ndarray:
    """Judge by the columns that every row has."""
    is_whole = is_needed & ~is_bad.any(axis=0)
    evidence = table if is_whole.all() else table.loc[:, is_whole if is_whole.any() else is_needed]
    return ~larger_areas.find(evidence, where, notes if zones is None else Findings())


def _chosen_rows(codes: pd.Index, zones: list[str], where: str, notes: Findings) -> np.ndarray:
    if absent := list(compress(zones, labels.positions(zones, codes.tolist()) < 0)):
        remedy = f"Give their codes as the table has them, such as '{codes[0]}'."
        raise refusal(where, f"Chosen zones are missing: {listed(absent)}.", remedy)
    is_chosen = labels.positions(codes, zones) >= 0
    notes.note(where, f"Kept {counted(is_chosen.sum(), 'zone')} of {len(codes):,}.")
    return is_chosen


def _not_blank(
    read: cells.Readings, is_chosen: np.ndarray, answers: Collection[str], where: str, notes: Findings
) -> np.ndarray:
    """A column that is blank for every zone is not published for areas so small. The survey may still ask for it."""
    names = read.table.columns
    is_answer = np.array([labels.key(name) in answers for name in names])
    is_blank = ((read.codes == BLANK) & (read.is_bad | read.is_doubtful))[is_chosen].all(axis=0) & ~is_answer
    if is_blank.all():
        return is_blank
    if left_out := list(filter(None, names[is_blank])):
        problem = f"Left out {listed(left_out)}, which no zone has a count for."
        notes.warn(where, problem, "If that is as it should be, name the others in `columns`.")
    return ~is_blank
