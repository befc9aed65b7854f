"""Reading the files that are not text: workbooks, and those of SPSS, Stata, SAS, R and Parquet.

A worksheet may have titles and footers, so `read_worksheet` returns a grid of text, as for CSV. The other kinds have
typed columns, so `read_frame` returns a data frame, and `with_labels` puts its labels in place of its codes. `codebook`
lists those codes and labels. Each format's library is imported only when a file needs it.
"""

import io
import re
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from itertools import islice
from pathlib import Path
from typing import Any

import pandas as pd

from simcrime.common import labels
from simcrime.errors import Findings, listed, refusal
from simcrime.io import files
from simcrime.io.archives import Source
from simcrime.io.files import kind_of, known_encoding, reading
from simcrime.io.grids import Batch, Grid, batch_of, grid_of

_LABELLED = {  # by the names of pyreadstat's readers
    "sav": "an SPSS file",
    "por": "an SPSS file",
    "dta": "a Stata file",
    "sas7bdat": "a SAS file",
    "xport": "a SAS file",
}
KINDS = (*_LABELLED, files.PARQUET, files.RDS, files.RDA)  # those that `read_frame` reads
CodeLabels = dict[str, dict[Any, str]]  # for each column
SizeCheck = Callable[[int, int, str], None]  # of rows and columns, and where they are
Rows = Iterable[Sequence[Any]]
Workbook = tuple[list[str], Callable[[str], Rows]]  # the sheets' names, and a way to get each one's rows

_ROWS_AT_ONCE = 2_000
_FIRST_ROWS = 100  # in which a sheet shows whether it holds a table
_ABOUT_THE_DATA = re.compile(r"(?i)\b(meta ?data|notes?|contents|cover|read ?me|index|terms|related|information)\b")
_NUMBERS = ("integer", "integer-na", "mixed-integer-float", "floating")
_IF_ENCODING = 'If its text is the trouble, set `encoding`, as in "cp1252". Otherwise save or download it again.'
_MOST_CODES = 20  # a column with more values is a number, such as age, and its range is given


def read_worksheet(source: Source, notes: Findings) -> Grid:
    """Read the named sheet, or the only one that holds a table, or the one called 'data'."""
    remedy = "If it has a password, save it without. Otherwise save or download it again."
    workbook = _xlsx if source.kind == files.XLSX else _xls
    with reading(source.where, "a workbook", remedy), workbook(source.path) as (names, rows_of):
        if source.sheet:
            name = labels.find(source.sheet, names, "sheet", source.where)
        else:
            name = _likeliest_sheet(names, rows_of, source.where)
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


def _likeliest_sheet(names: list[str], rows_of: Callable[[str], Rows], where: str) -> str:
    if len(names) == 1:
        return names[0]
    # A table starts with at least two rows of at least two cells.
    widths = {name: [sum(map(bool, _as_text(row))) for row in islice(rows_of(name), _FIRST_ROWS)] for name in names}
    tables = [name for name in names if sum(width > 1 for width in widths[name]) > 1]
    tables = [name for name in tables if not _ABOUT_THE_DATA.search(name.replace("_", " "))] or tables
    chosen = tables[0] if len(tables) == 1 else labels.lookup("data", names) or labels.lookup("dataset", names)
    if chosen is None:
        problem = f"It has several sheets: {listed(tables or names, 12)}."
        raise refusal(where, problem, 'Choose one with `sheet = "NAME"`.')
    return chosen


def _batches(rows: Rows) -> Iterator[Batch]:
    numbered = enumerate(rows, start=1)
    while some := list(islice(numbered, _ROWS_AT_ONCE)):
        yield batch_of([line for line, _ in some], [_as_text(row) for _, row in some])


def _as_text(row: Sequence[Any]) -> list[str]:
    """Return a row as text, without the blanks at its end: cells with only a format can run on for thousands."""
    cells = [str(cell) if type(cell) is int else labels.text(cell) for cell in row]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def read_frame(source: Source, encoding: str | None, require_size: SizeCheck) -> tuple[pd.DataFrame, CodeLabels]:
    """Return a file's values, and the labels that it has for codes. Its size is checked first, if it states one."""
    if source.kind in _LABELLED:
        return _read_labelled(source, encoding, require_size)
    if source.kind == files.PARQUET:
        return _read_parquet(source, require_size), {}
    return _read_r(source, encoding), {}


def _read_labelled(source: Source, encoding: str | None, require_size: SizeCheck) -> tuple[pd.DataFrame, CodeLabels]:
    """Read an SPSS, Stata or SAS file."""
    import pyreadstat

    reader = getattr(pyreadstat, f"read_{source.kind}")
    options = {"encoding": _iconv_name(encoding)} if encoding else {}
    if encoding and source.kind == "por":
        remedy = "Remove it, or save the file as .sav."
        raise refusal(source.where, "A portable SPSS file cannot be given an encoding.", remedy)
    with reading(source.where, _LABELLED[source.kind], _IF_ENCODING):
        about = reader(str(source.path), metadataonly=True, **options)[1]
        require_size(about.number_rows or 0, about.number_columns, source.where)
        frame, about = reader(str(source.path), **options)
    for name in frame.columns[frame.dtypes == "object"]:  # whole numbers with gaps come as objects
        if pd.api.types.infer_dtype(frame[name]) in _NUMBERS:
            frame[name] = frame[name].astype(float)
    return frame, about.variable_value_labels


def _iconv_name(encoding: str) -> str:
    """pyreadstat leaves decoding to iconv, which knows fewer spellings than Python."""
    name = known_encoding(encoding).replace("iso8859", "iso-8859")
    return {"utf-8-sig": "utf-8", "mac-roman": "macintosh"}.get(name, name).upper()


def _read_parquet(source: Source, require_size: SizeCheck) -> pd.DataFrame:
    import pyarrow.parquet as pq

    with reading(source.where, "a Parquet file"):
        about = pq.read_metadata(source.path)
        require_size(about.num_rows, about.num_columns, source.where)
        frame = pd.read_parquet(source.path)
    return frame.reset_index(drop=not any(frame.index.names))


def _read_r(source: Source, encoding: str | None) -> pd.DataFrame:
    """Return the named data frame, or the only one."""
    from simcrime.io.r_data import read_objects

    path, name, where = source.path, source.sheet, source.where
    options: dict[str, Any] = {}
    if encoding:
        options = {"default_encoding": known_encoding(encoding), "force_default_encoding": True}
    with reading(where, "R data", _IF_ENCODING), warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="rdata")  # about R classes, such as tibble, that add nothing here
        is_one_object = source.kind == files.RDS
        objects = read_objects(path, is_one_object, **options)
    objects = {"data": objects} if is_one_object else objects
    frames = {key: value for key, value in objects.items() if isinstance(value, pd.DataFrame)}
    if name is None and len(frames) != 1:
        problem = f"It holds {len(frames)} data frames ({listed(frames)})."
        raise refusal(where, problem, 'Save just one, or choose it with `sheet = "NAME"`.')
    frame = frames[labels.find(name, frames, "data frame", where)] if name else next(iter(frames.values()))
    return frame.rename(columns=str).reset_index(drop=True)


def with_labels(frame: pd.DataFrame, labels_of_codes: CodeLabels) -> pd.DataFrame:
    """Put labels in place of codes, in each column where most codes have one."""
    for name, label_of in labels_of_codes.items():
        codes = frame[name].dropna().unique()
        with_a_label = sum(code in label_of for code in codes)
        if with_a_label > len(codes) / 2:
            places, distinct = pd.factorize(frame[name])
            words = pd.array([label_of.get(code, labels.text(code)) for code in distinct], dtype="str")
            frame[name] = words.take(places, allow_fill=True)
    return frame


def variable_labels(path: Path) -> dict[str, str]:
    """Return each variable's label, if the file is from SPSS, Stata or SAS."""
    kind = kind_of(path, str(path))
    if kind not in _LABELLED:
        return {}
    import pyreadstat

    with reading(path, _LABELLED[kind]):
        about = getattr(pyreadstat, f"read_{kind}")(str(path), metadataonly=True)[1]
    return {name: label for name, label in about.column_names_to_labels.items() if label}


def codebook(path: Path) -> pd.DataFrame:
    """Return a row for each code of each variable: the `question`, the code's `meaning`, and its `respondents`."""
    import pyreadstat

    with reading(path, "an SPSS or Stata file"):
        reader = getattr(pyreadstat, f"read_{kind_of(path, str(path))}")
        survey, about = reader(str(path), user_missing=True)  # so that refusals keep their codes
    return codes_of(survey, about.column_names_to_labels, about.variable_value_labels)


def codes_of(survey: pd.DataFrame, questions: dict[str, str], meanings: dict[str, dict[Any, str]]) -> pd.DataFrame:
    """Do as `codebook` does, for a survey in memory, given each variable's question and its codes' meanings."""
    rows = []
    for name, answers in survey.items():
        rows += [(name, questions.get(name, ""), *code) for code in _codes(answers, meanings.get(name, {}))]
    return pd.DataFrame(rows, columns=["variable", "question", "code", "meaning", "respondents"])


def _codes(answers: pd.Series, meanings: dict[Any, str]) -> list[tuple[str, str, int]]:
    """Return each code of a variable, with its meaning and its number of respondents."""
    counts = answers.value_counts().sort_index()
    if len(counts) > _MOST_CODES and not pd.api.types.is_numeric_dtype(answers):
        codes = [(f"{len(counts):,} different values", "Text", counts.sum())]
    elif len(counts) > _MOST_CODES:
        lowest, highest = (labels.text(round(end, 2)) for end in counts.index[[0, -1]])
        codes = [(f"{lowest} to {highest}", "A number", counts.sum())]
    else:
        codes = [(labels.text(code), meanings.get(code, ""), count) for code, count in counts.items()]
    blanks = answers.isna().sum()
    return [*codes, ("blank", "Not asked, or no answer", blanks)] if blanks else codes
