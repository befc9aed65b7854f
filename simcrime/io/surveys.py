"""Reading a survey, or any other file with a row a record."""

from collections.abc import Collection, Mapping
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from simcrime import limits
from simcrime.common import labels
from simcrime.common.arguments import as_list, as_path, checked_flag, require_single
from simcrime.errors import Findings, warn
from simcrime.io import binary, numbers, signatures
from simcrime.io.containers import Source, opened
from simcrime.io.delimited import DelimitedFile
from simcrime.io.grids import BLANK, Grid, require_size
from simcrime.io.missing import Missing, blank, missing_words
from simcrime.io.sheets import find_body, no_heading
from simcrime.io.workbooks import read_worksheet
from simcrime.study.respondents import RESERVED

FIRST_COLUMN = 0  # for `as_text`
_CODE = r"0\d.*|\d{16}.*|.*%.*"  # such as 007, and numbers too long to survive as floats


def read_survey(
    path: str | Path,
    *,
    value_labels: bool = True,
    missing: Missing = (),
    as_text: Collection[str | int] = ("id",),
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """Read a survey from text, a workbook, Parquet, SPSS, Stata, SAS or R data, which may be zipped or gzipped.

    The file's own missing codes become missing.

    Args:
        value_labels: Whether SPSS and Stata codes are replaced by their labels. A column in which most values have no
            label, such as age, stays numeric.
        missing: More codes that mean missing: a list for each named column, or one list for all the answers. That one
            spares ids, and numbers of 0 or more in `weight`, `cluster` and `household`.
        as_text: Columns of a text file that are codes, never numbers: by name, or by position from 0.
        sheet: The worksheet, the R object or the file in a zip, if there are several.
        decimal, encoding: For a file that leaves them in doubt, or states the wrong encoding.
    """
    notes = Findings()
    options: dict[str, Any] = {"sheet": sheet, "decimal": decimal, "encoding": encoding}
    require_single(**options)
    survey = load_survey(as_path(path), notes, value_labels=value_labels, missing=missing, as_text=as_text, **options)
    warn(notes.warnings)
    survey.attrs = {"notes": notes}
    return survey


def load_survey(
    path: Path,
    notes: Findings,
    *,
    roles: Mapping[str, str] | None = None,
    value_labels: bool = True,
    missing: Missing = (),
    as_text: Collection[str | int] = ("id",),
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """Do as `read_survey` does, but add what it finds to a study's notes. `roles` names the id, weight and so on."""
    where = str(path)
    roles = {role: role for role in RESERVED} | dict(roles or {})
    with opened(path, sheet, notes) as source:
        if source.kind in binary.KINDS:
            survey, labels_of_codes = binary.read_frame(source, encoding, _require_size)
        else:
            grid = _grid(source, encoding, notes)
            survey, labels_of_codes = _typed(grid, as_list(as_text), missing, decimal, source.where, notes), {}
    if labels_of_codes and checked_flag(value_labels, "value_labels"):
        blank(survey, missing, roles, where, notes)  # a code may be given as its number, as well as by its label
        survey = binary.with_labels(survey, labels_of_codes)
    if isinstance(missing, Mapping):
        for name in missing:
            labels.find(name, survey.columns, "column", f"{path}, missing")
    blank(survey, missing, roles, where, notes)
    notes[:] = notes.distinct()
    survey.attrs = {}
    return survey


def _require_size(rows: int, columns: int, where: str) -> None:
    limits.require_within(rows, limits.RESPONDENTS, "respondents", where, "Use a sample of them.")
    require_size(rows, columns, where)


def _grid(source: Source, encoding: str | None, notes: Findings) -> Grid:
    if source.kind != signatures.TEXT:
        return read_worksheet(source, notes)
    file = DelimitedFile(source.path, source.where, encoding)
    _require_size(file.lines - 1, 1, source.where)
    return file.grid()


def _typed(
    grid: Grid, as_text: Collection[str | int], missing: Missing, decimal: str | None, where: str, notes: Findings
) -> pd.DataFrame:
    """Make each column numeric if all its answers are numbers."""
    headings, columns = _columns(grid, where, notes)
    by_position = dict(enumerate(headings))
    text_columns = {labels.key(by_position.get(name, name) if isinstance(name, int) else name) for name in as_text}
    blanks = labels.MISSING | missing_words(missing)
    is_amount = grid.is_number & ~numbers.match(grid.words, _CODE)
    is_amount[BLANK] = True

    def holds_numbers(cells: np.ndarray) -> bool:
        others = pd.unique(cells[~is_amount.take(cells)])
        return all(labels.key(grid.words[code].as_py()) in blanks for code in others)

    numeric = [
        labels.key(name) not in text_columns and holds_numbers(cells)
        for name, cells in zip(headings, columns, strict=True)
    ]
    if not decimal:
        answers = grid.words_in(compress(columns, numeric))
        decimal = numbers.decimal_mark(answers, grid.delimiter, where, notes, counts=False)
    values = numbers.parse(grid.words, decimal)
    typed = [
        _as_numbers(grid, cells, values) if is_numeric else _as_text(grid, cells)
        for cells, is_numeric in zip(columns, numeric, strict=True)
    ]
    return pd.concat(typed, axis=1).set_axis([name or "row" for name in headings], axis=1)


def _columns(grid: Grid, where: str, notes: Findings) -> tuple[list[str], list[np.ndarray]]:
    """Return the headings, and the codes of the cells under each."""
    top, bottom = find_body(grid, where, notes)
    used = np.flatnonzero(grid.codes[top:bottom].any(axis=0))
    headings = grid.text(grid.codes[top, used]).tolist()
    columns = [grid.codes[top + 1 : bottom, column] for column in used]
    if "" in headings[1:]:  # R and pandas write row names, in the first column, under no heading
        first_value = np.argmax(columns[headings.index("", 1)] != BLANK)
        raise no_heading("values", where, grid.lines[top + 1 + first_value])
    return headings, columns


def _as_numbers(grid: Grid, cells: np.ndarray, values: np.ndarray) -> pd.Series:
    """Whole if they can be; and text after all, if none is a number."""
    answers = values.take(cells)
    if np.isnan(answers).all():
        return _as_text(grid, cells)
    are_whole = abs(answers).max() < 2**53 and (answers == np.rint(answers)).all()
    return pd.Series(answers.astype(np.int64) if are_whole else answers, copy=False)


def _as_text(grid: Grid, cells: np.ndarray) -> pd.Series:
    return pd.Series(pd.array(grid.words.take(pa.array(cells, mask=cells == BLANK)), dtype="str"), copy=False)
