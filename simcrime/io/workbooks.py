"""Reading one worksheet of a workbook: .xlsx, or the older .xls."""

import io
import re
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from itertools import islice
from pathlib import Path
from typing import Any

from simcrime.common import labels
from simcrime.errors import Findings, listed, refusal
from simcrime.io import signatures
from simcrime.io.containers import Source
from simcrime.io.files import reading
from simcrime.io.grids import Batch, Grid, batch_of, grid_of

Rows = Iterable[Sequence[Any]]
Workbook = tuple[list[str], Callable[[str], Rows]]  # the sheets' names, and a way to get each one's rows
_ROWS_AT_ONCE = 2_000
_FIRST_ROWS = 100  # in which a sheet shows whether it holds a table
_ABOUT_THE_DATA = re.compile(r"(?i)\b(meta ?data|notes?|contents|cover|read ?me|index|terms|related|information)\b")


def read_worksheet(source: Source, notes: Findings) -> Grid:
    """Read the named sheet, or the only one that holds a table, or the one called 'data'."""
    remedy = "If it has a password, save it without. Otherwise save or download it again."
    workbook = _xlsx if source.kind == signatures.XLSX else _xls
    with reading(source.where, "a workbook", remedy), workbook(source.path) as (names, rows_of):
        if source.sheet:
            name = labels.find(source.sheet, names, "sheet", source.where)
        else:
            name = _likeliest(names, rows_of, source.where)
            if len(names) > 1:
                notes.note(source.where, f"Of its {len(names)} sheets, '{name}' was read.")
        return grid_of(_batches(rows_of(name)), source.where)


@contextmanager
def _xlsx(path: Path) -> Iterator[Workbook]:
    import openpyxl

    with path.open("rb") as file, warnings.catch_warnings():  # given a path, openpyxl would go by its ending
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles, which are not read
        with closing(openpyxl.load_workbook(file, read_only=True, data_only=True)) as book:
            for sheet in book.worksheets:
                sheet.reset_dimensions()  # some programs record them wrongly
            yield [sheet.title for sheet in book.worksheets], lambda name: book[name].iter_rows(values_only=True)


@contextmanager
def _xls(path: Path) -> Iterator[Workbook]:
    import xlrd

    def value(cell: Any) -> Any:
        """Errors, dates and truth values are all stored as numbers."""
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value

    with xlrd.open_workbook(path, logfile=io.StringIO(), on_demand=True, ragged_rows=True) as book:
        yield book.sheet_names(), lambda name: (list(map(value, row)) for row in book.sheet_by_name(name))


def _likeliest(names: list[str], rows_of: Callable[[str], Rows], where: str) -> str:
    if len(names) == 1:
        return names[0]
    tables = [name for name in names if _holds_a_table(rows_of(name))]
    tables = [name for name in tables if not _ABOUT_THE_DATA.search(name.replace("_", " "))] or tables
    chosen = tables[0] if len(tables) == 1 else labels.lookup("data", names) or labels.lookup("dataset", names)
    if chosen is None:
        raise refusal(
            where, f"It has several sheets: {listed(tables or names, 12)}.", 'Choose one with `sheet = "NAME"`.'
        )
    return chosen


def _holds_a_table(rows: Rows) -> bool:
    wide_rows = [row for row in islice(rows, _FIRST_ROWS) if sum(cell not in (None, "") for cell in row) > 1]
    return len(wide_rows) > 1


def _batches(rows: Rows) -> Iterator[Batch]:
    numbered = enumerate(rows, start=1)
    while some := list(islice(numbered, _ROWS_AT_ONCE)):
        yield batch_of([line for line, _ in some], [_as_text(row) for _, row in some])


def _as_text(row: Sequence[Any]) -> list[str]:
    """Cells that have only a format can run on for thousands of columns."""
    cells = [str(cell) if type(cell) is int else labels.text(cell) for cell in row]
    while cells and not cells[-1]:
        cells.pop()
    return cells
