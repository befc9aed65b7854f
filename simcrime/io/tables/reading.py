"""The steps from a file to a table of counts, and the settings that guide them."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from simcrime.common import labels
from simcrime.common.arguments import as_list, as_path, checked_flag, require_single, require_type
from simcrime.errors import Findings, warn
from simcrime.io import binary, signatures
from simcrime.io.containers import Source, opened
from simcrime.io.delimited import DelimitedFile
from simcrime.io.grids import Grid, grid_of_frame, require_size
from simcrime.io.tables import layouts
from simcrime.io.tables.bodies import read_body
from simcrime.io.tables.counting import Request, bare_codes, counts_of
from simcrime.io.tables.recipes import Columns
from simcrime.io.tables.table_sizes import require_small_table
from simcrime.io.tables.zone_columns import Clues
from simcrime.io.workbooks import read_worksheet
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
    if (counts := table.to_numpy()).dtype == float and counts.max() <= 100:  # a study says this for itself
        notes.warn(path, "It seems to hold percentages or shares, not counts.", "A study will need `totals` too.")
    warn(notes.warnings)
    table.attrs["notes"] = notes
    return table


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
    chosen = None if zones is None else bare_codes(pd.Index(map(labels.text, as_list(zones)), dtype="str")).tolist()
    answers, named = _keys(as_list(categories)), _keys(_entries(columns))
    request = Request(columns, chosen, answers, named, decimal, list(map(labels.text, as_list(zero))))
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
    table = counts_of(grid, layouts.arrange(body, clues, where, notes), request, where, notes)
    table = clean_table(table, where, of_zones=level is None)
    return table.astype(np.int64) if (table.to_numpy() == np.rint(table.to_numpy())).all() else table


def _keys(names: Collection[Any]) -> frozenset[str]:
    return frozenset(map(labels.key, names))


def _entries(columns: Columns | None) -> list[str]:
    """Return the labels in `columns`, with both ends of each range."""
    entries = list(chain(*map(as_list, columns.values())) if isinstance(columns, Mapping) else as_list(columns))
    return [*entries, *chain(*(str(entry).split(" .. ", 1) for entry in entries))]


def _read_grid(source: Source, encoding: str | None, clues: Clues, is_whole: bool, notes: Findings) -> Grid:
    if source.kind in binary.KINDS:
        return grid_of_frame(binary.with_labels(*binary.read_frame(source, encoding, require_size)), source.where)
    if source.kind != signatures.TEXT:
        return read_worksheet(source, notes)
    file = DelimitedFile(source.path, source.where, encoding)
    require_small_table(file, clues, is_whole)
    return file.grid()
