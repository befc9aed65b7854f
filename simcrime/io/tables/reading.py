"""The steps from a file to a table of counts in which everyone is counted once.

`read_table` is for users, and `load_table` for a study. The steps are:

1. `_grid_of` reads the file's cells as text.
2. `blocks.read_body` finds the headings, and the rows under them.
3. `layouts.arrange` finds the zones, and gives each one row.
4. `_counts_of` finds the columns of counts (figures.py), names them and reads their numbers (columns.py), then leaves
   out the rows and columns that add up others (totals.py, with sums.py).

Each step takes its clues about headings from vocabulary.py. One rule holds throughout: act in silence only where the
numbers prove it, or the layout is a known publisher's. Otherwise warn, or refuse, and name the setting that decides.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from itertools import chain, compress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from simcrime.common import labels
from simcrime.common.arguments import as_list, as_path, checked_flag, require_single, require_type
from simcrime.errors import Findings, counted, listed, refusal, warn
from simcrime.io import binary, files, grids
from simcrime.io.archives import Source, opened
from simcrime.io.binary import read_worksheet
from simcrime.io.delimited import read_grid
from simcrime.io.grids import BLANK, Grid, grid_of_frame, require_size
from simcrime.io.tables import columns, figures, layouts, totals, vocabulary
from simcrime.io.tables.blocks import Variable, read_body
from simcrime.io.tables.columns import Columns, Recipe
from simcrime.io.tables.layouts import Clues
from simcrime.study import total_rows
from simcrime.study.counts import clean_table, require_few_zones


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
    try:
        table = load_table(as_path(path), notes, columns=columns, zones=zones, categories=categories, **options)
        if zones is None:
            total_rows.report_larger_areas(table, str(path), notes)
        if (counts := table.to_numpy()).dtype == float and counts.max() <= 100:  # a study says this for itself
            notes.warn(path, "It seems to hold percentages or shares, not counts.", "A study will need `totals` too.")
    finally:  # a warning may give the cause of a refusal, such as a download that was cut short
        warn(notes.warnings)
    table.attrs["notes"] = notes
    return table


def load_table(
    path: Path, notes: Findings, *, level: str | None = None, headings: list[str] | None = None, **options: Any
) -> pd.DataFrame:
    """Do as `read_table` does, with the same `options`, but add what it finds to a study's notes.

    A table for a `level` takes its codes from a column of that name, if it has one. The file's own
    headings are added to `headings`.
    """
    request = _Request(**options)
    keep = {} if request.keep is None else request.keep
    require_type(keep, Mapping, "keep", 'Give columns and labels, as in {"Year": 2021}.')
    across = None if request.across is None else checked_flag(request.across, "across")
    with opened(path, request.sheet, notes) as source:
        where, grid = source.where, _grid_of(source, request.encoding, notes)
    if source.kind in binary.KINDS:
        request.decimal = request.decimal or "."
    if grids.match(grid.of(grid.codes[: figures.FIRST_ZONES]).words, vocabulary.SCOTLANDS_CENSUS).any():
        request.zero.append("-")
    body = read_body(grid, keep, where, notes)
    if headings is not None:
        headings.extend(body.headings.ravel())
    zone = level if level and not request.zone and body.column_called(level) is not None else request.zone
    clues = Clues(zone, across, _keys(request.zones or ()), request.answers | request.named)
    table = _counts_of(grid, layouts.arrange(body, clues, where, notes), request, where, notes)
    table = clean_table(table, where, of_zones=level is None)
    return table.astype(np.int64) if (table.to_numpy() == np.rint(table.to_numpy())).all() else table


@dataclass
class _Request:
    """`read_table`'s options, tidied. `answers` are the keys of the survey's labels, and `named` those in `columns`."""

    columns: Columns | None = None
    zones: list[str] | None = None
    categories: Collection[str] = ()
    zone: str | None = None
    sheet: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    keep: Mapping[str, Any] | None = None
    across: bool | None = None
    zero: Any = ()

    def __post_init__(self) -> None:
        self.answers, self.named = _keys(as_list(self.categories)), _keys(_entries(self.columns))
        self.zero = list(map(labels.text, as_list(self.zero)))
        if self.zones is not None:
            self.zones = _bare_codes(pd.Index(map(labels.text, as_list(self.zones)), dtype="str")).tolist()


def _keys(names: Collection[Any]) -> frozenset[str]:
    return frozenset(map(labels.key, names))


def _entries(columns: Columns | None) -> list[str]:
    """Return the labels in `columns`, with both ends of each range."""
    entries = list(chain(*map(as_list, columns.values())) if isinstance(columns, Mapping) else as_list(columns))
    return [*entries, *chain(*(str(entry).split(" .. ", 1) for entry in entries))]


def _bare_codes(zones: pd.Index) -> pd.Index:
    """Turn Nomis's 'lsoa2021:E01011264 : Leeds 011A' into 'E01011264'."""
    return zones.str.replace(f"^{vocabulary.ONS_CODE}$", r"\1", regex=True) if zones.str.contains(":").any() else zones


def _grid_of(source: Source, encoding: str | None, notes: Findings) -> Grid:
    """Read any kind of file as a grid of text."""
    if source.kind in binary.KINDS:
        return grid_of_frame(binary.with_labels(*binary.read_frame(source, encoding, require_size)), source.where)
    if source.kind != files.TEXT:
        return read_worksheet(source, notes)
    return read_grid(source.path.read_bytes(), source.where, encoding)


def _counts_of(grid: Grid, arranged: layouts.Cells, request: _Request, where: str, notes: Findings) -> pd.DataFrame:
    """Turn cells that have a row a zone into counts, with only the wanted zones and categories."""
    (zone,) = arranged.rows
    require_few_zones(len(zone.values), where)
    names, is_count = _columns_of_counts(grid, arranged, request, where, notes)
    names = list(compress(names, is_count))
    recipe = None if request.columns is None else Recipe(request.columns, names, where)
    is_needed = np.array([recipe is None or name in recipe.needed for name in names])
    _require_distinct(list(compress(names, is_needed)), arranged.columns, where)
    codes, lines = (each if is_count.all() else each[:, is_count] for each in (arranged.codes, arranged.lines))
    counts = columns.parse_counts(grid, codes, is_needed, request.decimal, where, notes)
    table = pd.DataFrame(counts, index=_bare_codes(zone.values)[zone.ids], columns=names, copy=False)
    read = columns.Readings.of(table, grid, codes, lines, request.zero)

    # Rows of totals are judged by the columns that every row has.
    is_whole = is_needed & ~read.is_bad.any(axis=0)
    evidence = read.table if is_whole.all() else read.table.loc[:, is_whole if is_whole.any() else is_needed]
    is_zone = ~totals.find_total_rows(evidence, where, notes if request.zones is None else Findings())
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
    if len(repeats := sound.index[sound.index.duplicated() & is_chosen[is_sound]].unique()):
        remedy = 'Keep one row for each zone. If the zones are in another column, name it with `zone = "NAME"`.'
        problem = "Several rows name no zone." if "" in repeats else f"Zones are listed twice: {listed(repeats)}."
        raise refusal(where, problem, remedy)

    sound = recipe.apply(sound, notes) if recipe else _finest_columns(sound, request.answers, where, notes)
    return sound[is_chosen[is_sound]]


def _columns_of_counts(
    grid: Grid, arranged: layouts.Cells, request: _Request, where: str, notes: Findings
) -> tuple[list[str], np.ndarray]:
    """Return each column's name, and whether it holds counts. Percentages do, if `columns` asks for one."""
    descriptions = columns.full_headings(arranged.columns)
    is_answer = np.array([labels.key(each) in request.answers for each in descriptions])
    first = grid.of(arranged.codes[: figures.FIRST_ZONES])
    decimal = request.decimal or ("," if grid.delimiter == ";" else ".")  # near enough to judge a column by
    numbers = grids.parse_numbers(first.words, decimal)[first.codes]
    is_count, is_doubtful = figures.find_counts(descriptions, first, numbers, is_answer)
    names = columns.name_columns(arranged.columns, is_count, request.named or request.answers)
    is_named = np.array([labels.key(name) in request.named for name in names])
    if (is_named & ~is_count).any():
        return names, np.ones_like(is_count)
    if request.columns is None:
        levels = [each.take(np.flatnonzero(is_count)) for each in arranged.columns]
        figures.require_one_date(levels, np.nansum(numbers[:, is_count], axis=0), request.answers, where, notes)
    else:  # only a range can have lost a column
        is_inside = is_named.cumsum().astype(bool) & is_named[::-1].cumsum()[::-1].astype(bool)
        is_doubtful &= is_inside & ~is_count & any(" .. " in str(entry) for entry in _entries(request.columns))
    if kept := listed(compress(names, is_doubtful & is_count)):
        notes.warn(where, f"Read {kept} as counts, though the heading may mean another kind of figure.", figures.CHOOSE)
    if left_out := listed(compress(names, is_doubtful & ~is_count)):
        notes.warn(where, f"Left out {left_out} as another kind of figure, though it could be counts.", figures.CHOOSE)
    if left_out := listed(dict.fromkeys(compress(names, ~is_doubtful & ~is_count))):
        notes.note(where, f"Left out percentages and other figures that are not counts: {left_out}.")
    return names, is_count


def _require_distinct(names: list[str], levels: list[Variable], where: str) -> None:
    """Refuse columns with the same name, and say which variable tells them apart, if one does."""
    if not (repeats := labels.repeats(names)):
        return
    for level in levels:
        if level.name and len(levels) > 1 and len(level.values) > 1 and repeats[0] not in level.values:
            problem = f"{listed(repeats, 3)} are given for each '{level.name}': {listed(level.values)}."
            raise refusal(where, problem, f'Choose one, as in `keep = {{ "{level.name}" = "{level.values[0]}" }}`.')
    raise refusal(where, f"Columns are listed twice: {listed(repeats)}.", "Add them together, or rename one.")


def _chosen_rows(codes: pd.Index, zones: list[str], where: str, notes: Findings) -> np.ndarray:
    """Mark the rows that `zones` asks for, and refuse if any is missing."""
    if absent := list(compress(zones, labels.positions(zones, codes.tolist()) < 0)):
        remedy = f"Give their codes as the table has them, such as '{codes[0]}'."
        raise refusal(where, f"Chosen zones are missing: {listed(absent)}.", remedy)
    is_chosen = labels.positions(codes, zones) >= 0
    notes.note(where, f"Kept {counted(is_chosen.sum(), 'zone')} of {len(codes):,}.")
    return is_chosen


def _not_blank(
    read: columns.Readings, is_chosen: np.ndarray, answers: Collection[str], where: str, notes: Findings
) -> np.ndarray:
    """Mark the columns to keep: those with a count for some zone, and those that the survey has.

    A column that is blank for every zone is usually not published for areas so small.
    """
    names = read.table.columns
    is_answer = np.array([labels.key(name) in answers for name in names])
    is_blank = ((read.codes == BLANK) & (read.is_bad | read.is_doubtful))[is_chosen].all(axis=0) & ~is_answer
    if is_blank.all():
        return is_blank
    if left_out := list(filter(None, names[is_blank])):
        problem = f"Left out {listed(left_out)}, which no zone has a count for."
        notes.warn(where, problem, "If that is as it should be, name the others in `columns`.")
    return ~is_blank


def _finest_columns(table: pd.DataFrame, answers: Collection[str], where: str, notes: Findings) -> pd.DataFrame:
    """Leave out the columns that are percentages, other measures or sums of the rest."""
    if not all(labels.key(name) in answers for name in table):
        table = figures.without_unnamed_shares(table, where, notes)
    is_answer = np.array([labels.key(name) in answers for name in table])
    table = figures.without_stray_fractions(table, is_answer, where, notes)
    return totals.drop_total_columns(table, answers, where, notes)
