"""Telling what a file is from its first bytes, whatever it is called."""

import re
import zipfile
from pathlib import Path

from simcrime.errors import refusal
from simcrime.io.files import reading

TEXT, XLSX, XLS, PARQUET, RDS, RDA = "text", "xlsx", "xls", "parquet", "rds", "rda"
ZIP, GZIP, BZIP2, XZ = "zip", "gzip", "bzip2", "xz"
_HEAD_BYTES = 1024
_SIGNATURES = {
    ZIP: rb"PK(\x03\x04|\x05\x06)",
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
    rb"7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd|.{257}ustar[\x00 ]": (
        "a 7-Zip, RAR, Zstandard or tar archive",
        "Unpack it.",
    ),
    rb"SQLite format 3": ("an SQLite database or a GeoPackage", _AS_CSV),
    rb"\x00\x00\x27\x0a": ("a shapefile", _AS_BOUNDARIES),
    rb"[\x03\x30\x83\x8b].[\x01-\x0c][\x01-\x1f]...\x00": ("a dBase table", _AS_CSV),
    rb"\x00\x01\x00\x00Standard (Jet|ACE)": ("an Access database", _AS_CSV),
    rb"ARROW1": ("an Arrow or Feather file", "Save it as Parquet or CSV."),
    rb"\*\*COMPRESSED\*\*": ("a SAS CPORT file", "Save it from SAS as .sas7bdat or CSV."),
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a": ("a picture", "Download the data as CSV or as a workbook."),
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


def kind_of(path: Path, where: str) -> str:
    """Return the kind of a file. One that has no known signature is taken for text."""
    with reading(where, "a file", "Close any program that has it open."), path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    kind = next((kind for kind, signature in _SIGNATURES.items() if re.match(signature, head, re.DOTALL)), TEXT)
    if kind == ZIP:
        with reading(where, "a zip archive or a workbook"), zipfile.ZipFile(path) as archive:
            names = set(archive.namelist())
        for name, what in _ZIPPED_DOCUMENTS.items():
            if name in names:
                raise refusal(where, f"It is {what}, which is not read here.", "Save the table as .xlsx or CSV.")
        return XLSX if "xl/workbook.xml" in names else ZIP
    for signature, (what, remedy) in _NOT_READ.items():
        if kind == TEXT and re.match(signature, head, re.DOTALL):
            raise refusal(where, f"It is {what}, which is not read here.", remedy)
    return kind
