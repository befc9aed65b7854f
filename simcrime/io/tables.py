"""Reading a census table."""

from collections.abc import Collection, Mapping
from itertools import chain, compress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from simcrime.common import labels
from simcrime.common.arguments import as_list, as_path, require_single
from simcrime.errors import Findings, counted, listed, refusal, warn
from simcrime.io import layouts, numbers, subtotals
from simcrime.io.grids import read_grid
from simcrime.io.recipes import Columns, Recipe
from simcrime.io.sheets import Sheet, find_body
from simcrime.study import overlaps
from simcrime.study.counts import MOST_REPORTED, clean_table, numeric_table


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
) -> pd.DataFrame:
    """Read a plain, Nomis or InFuse table, from text or a workbook: a row a zone, a column a category.

    Titles, footers, names, dates, totals and subtotals are left out, and `table.attrs["notes"]` says what was.

    Args:
        columns: The columns to keep; or new names, each with the column or columns that add up to it.
            "Age 16 .. Age 24" stands for those two and all between.
        zones: The zones to keep.
        zone, sheet, decimal, encoding: The column of codes, the worksheet, the decimal mark and the text encoding,
            for a file that leaves them in doubt.
        categories: Labels that the survey has. A subtotal among them is kept in place of its parts.
    """
    notes = Findings()
    options: dict[str, Any] = {"zone": zone, "sheet": sheet, "decimal": decimal, "encoding": encoding}
    require_single(**options)
    table = load_table(as_path(path), notes, columns=columns, zones=zones, categories=categories, **options)
    overlaps.report_larger_areas(table, str(path), notes)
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
    **of_file: Any,
) -> pd.DataFrame:
    """Do as `read_table` does, but add what it finds to a study's notes.

    A table for a `level` takes its codes from a column of that name, if it has one. The file's own
    headings are added to `headings`.
    """
    where = str(path)
    zones = None if zones is None else [labels.text(code) for code in as_list(zones)]
    wanted = {labels.key(label) for label in as_list(categories)}
    grid = read_grid(path, **of_file)
    sheet = find_body(grid, where, notes)
    if headings is not None:
        headings.extend(sheet.headings)
    if level and not zone:
        zone = labels.lookup(level, sheet.headings)
    codes, body = layouts.split_zones(sheet, zone, wanted | _named(columns), where, notes)
    recipe = None if columns is None else Recipe(columns, body.headings, where)
    is_needed = np.array([recipe is None or name in recipe.needed for name in body.headings])
    counts = _parsed(body.cells, is_needed, decimal, grid.delimiter, where, notes)
    is_count = counts >= 0
    is_chosen = np.ones(len(codes), bool) if zones is None else labels.positions(codes, zones) >= 0
    _require_counts(body, ~is_count & is_chosen[:, None] & is_needed, codes, where)

    table = pd.DataFrame(counts, index=pd.Index(codes, dtype="str"), columns=body.headings)
    table = table[is_count[:, is_needed].all(axis=1)]
    table = table[~subtotals.total_rows(table.loc[:, is_needed], where, notes)]
    table = numeric_table(_with_other_counts(table, is_needed), where)
    table = recipe.apply(table, notes) if recipe else subtotals.drop_subtotals(table, wanted, where, notes)
    if zones is None:
        table = overlaps.drop_larger_areas(table, where, notes)
    else:
        _require_zones(zones, codes, where)
        notes.note(where, f"Kept {counted(is_chosen.sum(), 'zone')} of {len(codes):,}.")
        table = table[labels.positions(table.index, zones) >= 0]
    table = clean_table(table, where, of_zones=level is None)
    return table.astype(np.int64) if (table.to_numpy() % 1 == 0).all() else table


def _named(columns: Columns | None) -> set[str]:
    entries = chain(*map(as_list, columns.values())) if isinstance(columns, Mapping) else as_list(columns)
    return {labels.key(entry) for entry in entries}


def _with_other_counts(table: pd.DataFrame, is_needed: np.ndarray) -> pd.DataFrame:
    is_usable = (table.to_numpy() >= 0).all(axis=0) & ~table.columns.map(labels.key).duplicated(keep=False)
    return table.loc[:, is_needed | is_usable]


def _parsed(
    cells: np.ndarray, is_needed: np.ndarray, decimal: str | None, delimiter: str, where: str, notes: Findings
) -> np.ndarray:
    """Only the needed columns say how numbers are written."""
    distinct = pd.unique(cells[:, is_needed].ravel())
    mark = decimal or numbers.decimal_mark(distinct, delimiter, where, notes, counts=True)
    if all(cell.endswith("%") for cell in distinct):  # as shares, which cannot be mistaken for counts
        without_sign = np.vectorize(lambda cell: cell.rstrip("% "), otypes=[object])
        return numbers.parse(without_sign(cells), mark) / 100
    counts = numbers.parse(cells, mark)
    are_percentages = (abs(counts[:, is_needed].sum(axis=1) - 100) <= 2).all()
    if not (decimal or are_percentages):
        numbers.doubt_fractions(distinct, mark, where, notes)
    return counts


def _require_counts(body: Sheet, is_bad: np.ndarray, codes: list[str], where: str) -> None:
    findings = Findings()
    for row, column in np.argwhere(is_bad)[:MOST_REPORTED]:
        cell = body.cells[row, column]
        findings.error(
            f"{where}, row {body.line(row, column)} (zone '{codes[row]}'), column '{body.headings[column]}'",
            f"'{cell}' is not a count." if cell else "The count is blank.",
            "Put a number of 0 or more there, or leave the zone out.",
        )
    findings.raise_errors()


def _require_zones(zones: list[str], codes: list[str], where: str) -> None:
    if absent := list(compress(zones, labels.positions(zones, codes) < 0)):
        raise refusal(where, f"Chosen zones are missing: {listed(absent)}.", "Check their codes.")
