"""Reading a census table: which rows are zones, which columns are counts, and which counts are sums of others."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from itertools import chain, compress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from simcrime import limits
from simcrime.common import labels
from simcrime.common.arguments import as_list, as_path, checked_flag, require_single, require_type
from simcrime.errors import Findings, counted, listed, refusal, warn
from simcrime.io import binary, cells, headings, larger_areas, layouts, measures, signatures, vocabulary
from simcrime.io.bodies import read_body
from simcrime.io.containers import Source, opened
from simcrime.io.delimited import DelimitedFile
from simcrime.io.grids import BLANK, Grid, grid_of_frame, require_size
from simcrime.io.recipes import Columns, Recipe
from simcrime.io.subtotals import drop_subtotals
from simcrime.io.table_sizes import require_few_cells, require_small_table
from simcrime.io.workbooks import read_worksheet
from simcrime.io.zone_columns import SPLIT_THE_STUDY, Clues
from simcrime.study import overlaps
from simcrime.study.counts import clean_table


def read_table(
    path: str | Path,
    *,
    columns: Columns | None = None,
    zones: Collection[str] | None = None,
    zone: str | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    categories: Collection[str] = (),
    keep: Mapping[str, Any] | None = None,
    across: bool | None = None,
    zero: str | Collection[str] = (),
) -> pd.DataFrame:
    """Read a census table as it was downloaded, and return a row a zone, a column a category.

    Titles, footers, names, percentages, totals and larger areas are left out, and `table.attrs["notes"]` says what was.

    Args:
        columns: The columns to keep; or new names, each with the column or columns that add up to it.
            "Age 16 .. Age 24" stands for those two and all between.
        zones: The zones to keep.
        zone, sheet, decimal, encoding: The column of codes, the worksheet or file in a zip, the decimal mark and the
            text encoding, for a file that leaves them in doubt.
        categories: Labels that the survey has. A subtotal among them is kept in place of its parts.
        keep: The rows to keep, by their labels in other columns or their block's titles, as in {"Year": 2021}.
        across: Whether the zones run across the top, for a file that leaves it in doubt.
        zero: Marks that stand for a count of 0, such as "-"; or "" for blanks and rows that are left out.
    """
    notes = Findings()
    options: dict[str, Any] = {"zone": zone, "sheet": sheet, "decimal": decimal, "encoding": encoding}
    require_single(**options)
    options |= {"keep": keep, "across": across, "zero": zero}
    table = load_table(as_path(path), notes, columns=columns, zones=zones, categories=categories, **options)
    if zones is None:
        overlaps.report_larger_areas(table, str(path), notes)
    warn(notes.warnings)
    table.attrs["notes"] = notes
    return table


@dataclass(frozen=True)
class _Request:
    columns: Columns | None
    zones: list[str] | None
    answers: frozenset[str]  # keys of the survey's labels
    named: frozenset[str]  # keys of the labels in `columns`
    decimal: str | None
    zero: list[str]


def load_table(
    path: Path,
    notes: Findings,
    *,
    columns: Columns | None = None,
    zones: Collection[str] | None = None,
    categories: Collection[str] = (),
    zone: str | None = None,
    decimal: str | None = None,
    level: str | None = None,
    headings: list[str] | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    keep: Mapping[str, Any] | None = None,
    across: bool | None = None,
    zero: str | Collection[str] = (),
) -> pd.DataFrame:
    """Do as `read_table` does, but add what it finds to a study's notes.

    A table for a `level` takes its codes from a column of that name, if it has one. The file's own
    headings are added to `headings`.
    """
    keep = require_type({} if keep is None else keep, Mapping, "keep", 'Give columns and labels, as in {"Year": 2021}.')
    chosen = None if zones is None else _bare_codes(pd.Index(map(labels.text, as_list(zones)), dtype="str")).tolist()
    answers, named = _keys(as_list(categories)), _keys(_entries(columns))
    request = _Request(columns, chosen, answers, named, decimal, list(map(labels.text, as_list(zero))))
    clues = Clues(
        zone, None if across is None else checked_flag(across, "across"), _keys(chosen or ()), answers | named
    )
    with opened(path, sheet, notes) as source:
        where = source.where
        grid = _read_grid(source, encoding, clues, columns is None and not keep, notes)
    if source.kind in binary.KINDS:
        request = replace(request, decimal=decimal or ".")
    body = read_body(grid, keep, where, notes)
    if headings is not None:
        headings.extend(body.headings.ravel())
    if level and not zone and body.column_called(level) is not None:
        clues = replace(clues, zone=level)
    table = _counts(grid, layouts.arrange(body, clues, where, notes), request, where, notes)
    table = clean_table(table, where, of_zones=level is None)
    return table.astype(np.int64) if (table.to_numpy() == np.rint(table.to_numpy())).all() else table


def _keys(names: Collection[Any]) -> frozenset[str]:
    return frozenset(map(labels.key, names))


def _entries(columns: Columns | None) -> list[str]:
    """Return the labels in `columns`, with both ends of each range."""
    entries = list(chain(*map(as_list, columns.values())) if isinstance(columns, Mapping) else as_list(columns))
    return [*entries, *chain(*(str(entry).split(" .. ", 1) for entry in entries))]


def _bare_codes(zones: pd.Index) -> pd.Index:
    return zones.str.replace(f"^{vocabulary.ONS_CODE}$", r"\1", regex=True) if zones.str.contains(":").any() else zones


def _read_grid(source: Source, encoding: str | None, clues: Clues, is_whole: bool, notes: Findings) -> Grid:
    if source.kind in binary.KINDS:
        return grid_of_frame(binary.with_labels(*binary.read_frame(source, encoding, require_size)), source.where)
    if source.kind != signatures.TEXT:
        return read_worksheet(source, notes)
    file = DelimitedFile(source.path, source.where, encoding)
    require_small_table(file, clues, is_whole)
    return file.grid()


def _columns_of_counts(
    grid: Grid, arranged: layouts.Cells, request: _Request, where: str, notes: Findings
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
        headings.require_one_date([each.take(np.flatnonzero(is_count)) for each in arranged.columns], where)
    if not is_count.all():
        notes.note(
            where, f"Left out percentages and other figures that are not counts: {listed(compress(names, ~is_count))}."
        )
    return names, is_count


def _counts(grid: Grid, arranged: layouts.Cells, request: _Request, where: str, notes: Findings) -> pd.DataFrame:
    (zone,) = arranged.rows
    limits.require_within(len(zone.values), limits.ZONES, "zones", where, SPLIT_THE_STUDY)
    zones = _bare_codes(zone.values)[zone.ids]
    names, is_count = _columns_of_counts(grid, arranged, request, where, notes)
    names = list(compress(names, is_count))
    codes, lines = (each if is_count.all() else each[:, is_count] for each in (arranged.codes, arranged.lines))
    recipe = None if request.columns is None else Recipe(request.columns, names, where)
    is_needed = np.array([recipe is None or name in recipe.needed for name in names])
    _require_distinct(list(compress(names, is_needed)), where)

    counts = cells.parsed(grid, codes, is_needed, request.decimal, where, notes)
    is_stated_zero = cells.marked(grid, codes, request.zero)
    is_doubtful = cells.perhaps_zero(grid, codes, lines) & ~is_stated_zero
    counts[is_stated_zero | is_doubtful] = 0
    is_bad = ~(counts >= 0)
    counts[is_bad] = 0
    table = pd.DataFrame(counts, index=zones, columns=names, copy=False)

    is_zone = _rows_of_zones(table, is_bad, is_needed, request.zones, where, notes)
    is_chosen = is_zone if request.zones is None else _chosen_rows(zones, request.zones, where, notes)
    if recipe is None:
        is_needed = _not_blank(table, codes[is_chosen], is_stated_zero, request.answers, where, notes)
    is_sound = (is_zone | is_chosen) & ~(is_bad & is_needed).any(axis=1)
    is_unique = ~table.columns.map(labels.key).duplicated(keep=False)
    is_usable = is_needed | (is_unique & ~is_bad[is_sound].any(axis=0))
    sound = table.loc[is_sound, is_usable]  # zones and columns that are not wanted still show which columns are sums
    if is_doubtful[np.ix_(is_chosen, is_needed)].any():
        if len(sound) and cells.totals_show_zeros(sound, is_doubtful[np.ix_(is_sound, is_usable)]):
            notes.note(where, "Dashes, and counts with no row, were read as 0, as the totals show them to be.")
        else:
            is_bad |= is_doubtful
    cells.require_counts(grid, codes, lines, is_bad & is_chosen[:, None] & is_needed, table, where)

    if recipe:
        return recipe.apply(sound, notes)[is_chosen[is_sound]]
    is_answer = np.array([labels.key(name) in request.answers for name in sound])
    sound = cells.without_stray_fractions(sound, is_answer, where, notes)
    return drop_subtotals(sound, request.answers, where, notes)[is_chosen[is_sound]]


def _require_distinct(names: list[str], where: str) -> None:
    if repeats := labels.repeats(names):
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
        raise refusal(where, f"Chosen zones are missing: {listed(absent)}.", "Check their codes.")
    is_chosen = labels.positions(codes, zones) >= 0
    notes.note(where, f"Kept {counted(is_chosen.sum(), 'zone')} of {len(codes):,}.")
    return is_chosen


def _not_blank(
    table: pd.DataFrame, codes: np.ndarray, is_zero: np.ndarray, answers: Collection[str], where: str, notes: Findings
) -> np.ndarray:
    """A column that is blank for every zone is not published for areas so small. The survey may still ask for it."""
    is_answer = np.array([labels.key(name) in answers for name in table])
    is_blank = (codes == BLANK).all(axis=0) & ~is_zero.any(axis=0) & ~is_answer
    if not is_blank.any() or is_blank.all():
        return np.ones_like(is_blank)
    problem = f"Left out {listed(table.columns[is_blank])}, which no zone has a count for."
    notes.warn(where, problem, "Choose the columns with `columns`, if the rest take in everyone.")
    return ~is_blank
