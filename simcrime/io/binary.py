"""Reading the files that statistics programs save: SPSS, Stata, SAS, R and Parquet."""

import warnings
from collections.abc import Callable
from typing import Any

import pandas as pd

from simcrime.common import labels
from simcrime.errors import listed, refusal
from simcrime.io import signatures
from simcrime.io.containers import Source
from simcrime.io.files import known_encoding, reading

LABELLED = {  # by the names of pyreadstat's readers
    "sav": "an SPSS file",
    "por": "an SPSS file",
    "dta": "a Stata file",
    "sas7bdat": "a SAS file",
    "xport": "a SAS file",
}
KINDS = (*LABELLED, signatures.PARQUET, signatures.RDS, signatures.RDA)
CodeLabels = dict[str, dict[Any, str]]  # for each column
SizeCheck = Callable[[int, int, str], None]  # of rows and columns, and where they are
_NUMBERS = ("integer", "integer-na", "mixed-integer-float", "floating")
_IF_ENCODING = 'If its text is the trouble, set `encoding`, as in "cp1252". Otherwise save or download it again.'


def read_frame(source: Source, encoding: str | None, require_size: SizeCheck) -> tuple[pd.DataFrame, CodeLabels]:
    """Return a file's values, and the labels that it has for codes. Its size is checked first, if it states one."""
    if source.kind in LABELLED:
        return _read_labelled(source, encoding, require_size)
    if source.kind == signatures.PARQUET:
        return _read_parquet(source, require_size), {}
    return _read_r(source, encoding), {}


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


def _read_labelled(source: Source, encoding: str | None, require_size: SizeCheck) -> tuple[pd.DataFrame, CodeLabels]:
    import pyreadstat

    reader = getattr(pyreadstat, f"read_{source.kind}")
    options = {"encoding": _iconv_name(encoding)} if encoding else {}
    if encoding and source.kind == "por":
        remedy = "Remove it, or save the file as .sav."
        raise refusal(source.where, "A portable SPSS file cannot be given an encoding.", remedy)
    with reading(source.where, LABELLED[source.kind], _IF_ENCODING):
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
    import rdata

    path, name, where = source.path, source.sheet, source.where
    options: dict[str, Any] = {}
    if encoding:
        options = {"default_encoding": known_encoding(encoding), "force_default_encoding": True}
    with reading(where, "R data", _IF_ENCODING), warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="rdata")  # about R classes, such as tibble, that add nothing here
        is_one_object = source.kind == signatures.RDS
        objects = {"data": rdata.read_rds(path, **options)} if is_one_object else rdata.read_rda(path, **options)
    frames = {key: value for key, value in objects.items() if isinstance(value, pd.DataFrame)}
    if name is None and len(frames) != 1:
        problem = f"It holds {len(frames)} data frames ({listed(frames)})."
        raise refusal(where, problem, 'Save just one, or choose it with `sheet = "NAME"`.')
    frame = frames[labels.find(name, frames, "data frame", where)] if name else next(iter(frames.values()))
    return frame.rename(columns=str).reset_index(drop=True)
