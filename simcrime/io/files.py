"""What every reader needs from a file on the disk: that it is there, what kind it is, and its text.

`require_file` refuses a file that is missing or too large. `kind_of` tells its kind from its first bytes, whatever it
is called. `read_text` decodes it, and `reading` turns a library's error into a message. `write_csv` goes the other
way, and marks any label that a spreadsheet would run as a formula.
"""

import codecs
import hashlib
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain
from math import isnan
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from simcrime import limits
from simcrime.common import labels
from simcrime.errors import InputError, refusal
from simcrime.io.drafts import whole

KEEP_LESS = "Keep only the rows and columns that the study needs."

# The kinds of file. Those of statistics programs are named as pyreadstat names its readers.
TEXT, XLSX, XLS, PARQUET, RDS, RDA = "text", "xlsx", "xls", "parquet", "rds", "rda"
ZIP, GZIP, BZIP2, XZ = "zip", "gzip", "bzip2", "xz"
SHAPEFILE, SQLITE, FLATGEOBUF = "shapefile", "sqlite", "flatgeobuf"
_EMPTY_ZIP = "empty zip"
_HEAD_BYTES = 1024
# How each kind starts (its signature, or magic number), as a regular expression.
_DATA_SIGNATURES = {
    ZIP: rb"PK\x03\x04",  # or a workbook, which is a zip too
    _EMPTY_ZIP: rb"PK\x05\x06",
    GZIP: rb"\x1f\x8b",
    BZIP2: rb"BZh\d1AY",
    XZ: rb"\xfd7zXZ",
    XLS: rb"\xd0\xcf\x11\xe0",
    PARQUET: rb"PAR1[\x00-\x1f]",
    RDA: rb"RD[ABX][23]\r?\n",
    RDS: rb"[BX]\n[\x00\x02\x03]\x00|A\r?\n[23]\r?\n\d{6}",
    "sav": rb"\$FL[23]",
    "por": rb".{0,600}SPSS(PORT| PORT FILE)",
    "dta": rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01",
    "sas7bdat": rb"\x00{12}\xc2\xea\x81\x60",
    "xport": rb"HEADER RECORD\*{7}LIB",
}
_SIGNATURES = _DATA_SIGNATURES | {SHAPEFILE: rb"\x00\x00\x27\x0a", SQLITE: rb"SQLite format 3", FLATGEOBUF: rb"fgb"}

_ZIPPED_DOCUMENTS = {  # by a file inside each
    "xl/workbook.bin": "a binary workbook (.xlsb)",
    "content.xml": "an OpenDocument file (.ods)",
    "word/document.xml": "a Word document",
}
_AS_CSV = "Export the data from it as CSV."
_AS_BOUNDARIES = "Name it as `boundaries`, and give counts and answers in files of their own."
_START = rb"(\xef\xbb\xbf)?\s*"
_NOT_READ = {  # each signature, with what it shows and the remedy
    rb"%PDF": ("a PDF", "Download the data as CSV or as a workbook."),
    rb"7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd|.{257}ustar[\x00 ]": ("a 7-Zip, RAR, zstd or tar archive", "Unpack it."),
    _SIGNATURES[SQLITE]: ("an SQLite database or a GeoPackage", _AS_CSV),
    _SIGNATURES[SHAPEFILE]: ("a shapefile", _AS_BOUNDARIES),
    rb"[\x03\x30\x83\x8b].[\x01-\x0c][\x01-\x1f]...\x00": ("a dBase table", _AS_CSV),
    rb"\x00\x01\x00\x00Standard (Jet|ACE)": ("an Access database", _AS_CSV),
    rb"ARROW1": ("an Arrow or Feather file", "Save it as Parquet or CSV."),
    rb"\*\*COMPRESSED\*\*": ("a SAS CPORT file", "Save it from SAS as .sas7bdat or CSV."),
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|II\*\x00|MM\x00\*": ("a picture", "Download the data as CSV or as a workbook."),
    rb"\{\\rtf": ("a word processor's document", _AS_CSV),
    rb"version https://git-lfs": ("a Git LFS pointer, not the file itself", "Download the file that it points to."),
    _START + rb"(?i:<!doctype html|<html|<table|<meta)": (
        "a web page",
        "If it shows the table, open it in a spreadsheet and save it as CSV. If not, the download failed.",
    ),
    _START + rb"<\?xml": ("XML", "Download the data as CSV, or open it in a spreadsheet and save it as CSV."),
    _START + rb'(\[\s*[\[{]|\{\s*")': ("JSON", "Download the data as CSV."),
    _START + rb'CHARSET="|AXIS-VERSION="': ("a PC-Axis file", "Download the data as CSV."),
}


def require_file(path: Path) -> None:
    """Refuse a file that is missing, or too large as it is or once unpacked."""
    require_small_file(path)
    require_small_archive(path, path)


def require_small_file(path: Path) -> None:
    """Refuse a file that is missing, or too large as it stands on the disk."""
    if path.is_dir():
        raise refusal(path, "This is a folder.", "Name a file in it.")
    if not path.is_file():
        nearby = [other.name for other in visible(path.parent)]
        raise refusal(path, "There is no such file.", f"Check the path. {labels.suggestion(path.name, nearby)}")
    limits.require_within(path.stat().st_size, limits.FILE_BYTES, "bytes", path, KEEP_LESS)


def visible(folder: Path) -> list[Path]:
    """Return what a folder holds, without hidden files and the lock files that Office leaves."""
    return [path for path in sorted(folder.glob("*")) if not path.name.startswith((".", "~$"))]


def require_small_archive(path: Path, where: object) -> None:
    """Refuse a zip or workbook whose files, by its own account, are too large once unpacked."""
    if zipfile.is_zipfile(path):
        with reading(where, "an archive"), zipfile.ZipFile(path) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
        limits.require_within(unpacked, limits.FILE_BYTES, "bytes, once unpacked,", where, KEEP_LESS)


def require_not_a_file(folder: Path) -> None:
    """Refuse a path that is meant for a folder, if a file is there."""
    if folder.exists() and not folder.is_dir():
        raise refusal(folder, "This is a file, not a folder.", "Choose a new folder.")


def kind_of(path: Path, where: str) -> str:
    """Return the kind of a table's or survey's file. One that has no known signature is taken for text."""
    with reading(where, "a file", "Close any program that has it open."), path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    if starts_as(head, ZIP, _EMPTY_ZIP):
        return _kind_of_zip(path, where)
    for kind in _DATA_SIGNATURES:
        if starts_as(head, kind):
            return kind
    what, remedy = foreign_kind(head)
    if what:
        raise refusal(where, f"It is {what}, which is not read here.", remedy)
    return TEXT


def foreign_kind(head: bytes) -> tuple[str, str]:
    """Return what a file is, and the remedy, if it starts as a kind that holds no table; or else two blanks."""
    return next((about for signature, about in _NOT_READ.items() if re.match(signature, head, re.DOTALL)), ("", ""))


def starts_as(content: bytes, *kinds: str) -> bool:
    """Say whether a file's bytes start with the signature of any of some kinds."""
    return any(re.match(_SIGNATURES[kind], content, re.DOTALL) for kind in kinds)


def _kind_of_zip(path: Path, where: str) -> str:
    """Tell an archive from a workbook or other document, by the files inside."""
    with reading(where, "a zip archive or a workbook"), zipfile.ZipFile(path) as archive:
        names = set(archive.namelist())
    for name, what in _ZIPPED_DOCUMENTS.items():
        if name in names:
            raise refusal(where, f"It is {what}, which is not read here.", "Save the table as .xlsx or CSV.")
    return XLSX if "xl/workbook.xml" in names else ZIP


@contextmanager
def reading(where: object, what: str, remedy: str = "Save or download it again.") -> Iterator[None]:
    """Turn whatever a library raises on a damaged file into a message."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        raise refusal(where, f"It cannot be read as {what} ({error}).", remedy) from error


def sha256(path: Path) -> str:
    """Return a file's checksum, by which a later change to the file can be noticed."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


_BYTE_ORDER_MARKS = {  # UTF-32's come first, because one of them starts as UTF-16's does
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def read_text(path: Path, encoding: str | None = None) -> str:
    """Return a file's text, with its line ends made alike."""
    require_file(path)
    return decoded(path.read_bytes(), path, encoding)


def decoded(data: bytes, where: object, encoding: str | None) -> str:
    """Decode by the given encoding or the byte-order mark, else as UTF-8, else as Windows-1252.

    Libraries that detect an encoding are not used, because they guess badly on short files.
    """
    known = known_encoding(encoding) if encoding else _evident_encoding(data)
    for candidate in [known] if known else ["utf-8", "cp1252"]:
        try:
            content = data.decode(candidate)
        except (UnicodeError, LookupError):
            continue
        if candidate == "cp1252" and not known and (line := _stray_byte(data)):
            raise refusal(f"{where}, line {line}", "The file is UTF-8, but a character here is not.", "Retype it.")
        if "\0" not in content:
            content = content.lstrip("\ufeff").rstrip("\x1a")  # DOS ends a file with Ctrl-Z
            return re.sub(r"\r+\n|\r", "\n", content) if "\r" in content else content
    expected = encoding or "UTF-8, UTF-16 or Windows-1252"
    problem = f"It is not text in {expected}, nor any other kind of file that is read."
    raise refusal(where, problem, 'Save it as "CSV UTF-8", or as .xlsx.')


def known_encoding(name: str) -> str:
    """Return Python's own name for an encoding."""
    try:
        return codecs.lookup(name).name
    except (LookupError, TypeError, ValueError) as error:
        raise refusal("encoding", f"There is no encoding '{name}'.", 'Try "utf-8", "cp1252" or "cp1250".') from error


def marked_encoding(data: bytes) -> str | None:
    """Return the encoding that a byte-order mark states, if the bytes start with one."""
    return next((encoding for mark, encoding in _BYTE_ORDER_MARKS.items() if data.startswith(mark)), None)


def _evident_encoding(data: bytes) -> str | None:
    """Go by the byte-order mark, or by the zero that UTF-16 puts beside each plain letter."""
    if marked := marked_encoding(data):
        return marked
    head = data[:400]
    if head.count(0) <= len(head) / 4:
        return None
    return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"


def _stray_byte(data: bytes) -> int:
    """Return the line of the first bad byte in text that is mostly good UTF-8; 0 for any other text."""
    accented = b" ".join(re.findall(rb"[\x80-\xff]+", data)).decode("utf-8", "replace").replace(" ", "")
    if not 0 < accented.count("\ufffd") < len(accented) / 2:
        return 0
    content = data.decode("utf-8", "replace")
    return content[: content.index("\ufffd")].count("\n") + 1


FORMULA = re.compile(r"[=@\t\r]|[+-](?![\d.]+$)")  # the start of a label that a spreadsheet would run
_NEEDS_QUOTES = re.compile('[",\r\n]')
_ONE_BLANK = '""'  # a row of a single blank cell, which as an empty line would be skipped


def write_csv(frame: pd.DataFrame, path: Path, **options: Any) -> None:
    """Write a frame as UTF-8 CSV, whole or not at all. `options` are those of `to_csv`."""
    with whole(path) as draft:
        draft.write_text(to_csv(frame, **options), encoding="utf-8", newline="")


def to_csv(frame: pd.DataFrame, *, index: bool = True, header: bool = True, float_format: str | None = None) -> str:
    """Return a frame as CSV text in which every label stays text.

    This is what pandas would write, in a third of the time, because each distinct label is looked at only once.
    """
    frame = frame.reset_index(allow_duplicates=True) if index else frame
    headings = [_cells(frame.columns.get_level_values(level).to_series()) for level in range(frame.columns.nlevels)]
    rows = zip(*(_cells(column, float_format) for _, column in frame.items()), strict=True)
    lines = map(",".join, chain(headings if header else [], rows))
    return "".join(f"{line or _ONE_BLANK}\n" for line in lines)


def _cells(column: pd.Series, float_format: str | None = None) -> list[str]:
    """Return a column's values as they are written in a CSV file."""
    if float_format and column.dtype.kind == "f":
        numbers = column.to_numpy(float, na_value=np.nan).tolist()
        return ["" if isnan(number) else float_format % number for number in numbers]
    if column.dtype == object:  # it may hold lists, or both 1 and True, which cannot be told apart as labels
        return [_quoted(str(_as_plain_text(value))) for value in column.where(column.notna(), "")]
    codes, distinct = pd.factorize(column)
    words = (distinct.to_numpy() if distinct.dtype == "float32" else distinct).astype(str).tolist()  # 0.1 stays 0.1
    if distinct.dtype.kind not in "iufb":
        words = [_quoted(_as_plain_text(word)) for word in words]
    return np.array([*words, ""], object)[codes].tolist()  # a missing value has the code -1


def _quoted(text: str) -> str:
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text


def _as_plain_text(value: Any) -> Any:
    """Mark a label that a spreadsheet would run as a formula. The readers take the mark off again."""
    return f"'{value}" if isinstance(value, str) and FORMULA.match(value) else value
