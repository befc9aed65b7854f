"""Reading a lookup of postcodes, which may be as large as the ONS Postcode Directory: 2.7 million rows of 50 columns.

A small file is read as any other lookup is. A large CSV file, which may be in a zip, is read a block at a time, and
twice: first to see which columns hold any of the study's codes, and then to take only those.
"""

import zipfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv as arrow

from simcrime.common import labels
from simcrime.errors import Findings
from simcrime.io.files import reading
from simcrime.io.surveys import load_survey
from simcrime.study.postcodes import SAMPLE, postcode_column
from simcrime.study.zones import holds_names

_LARGE = 20_000_000  # bytes
_EVERY_COLUMN = list(range(200))
Opener = Callable[[], Any]  # which opens a file, to be read as bytes


def load_postcodes(path: Path, areas: pd.DataFrame, notes: Findings) -> pd.DataFrame:
    """Return a lookup's rows as text. Of a large one, only the columns that may be of use for these zones and areas."""
    with reading(path, "a lookup of postcodes"):
        if (opener := _large_csv(path)) and (lookup := _useful_columns(opener, areas)) is not None:
            return lookup
    lookup = load_survey(path, notes, as_text=_EVERY_COLUMN)
    headings = pd.DataFrame([lookup.columns], columns=lookup.columns)
    has_no_headings = postcode_column(headings) is not None  # so its first row was taken for them
    return pd.concat([headings, lookup], ignore_index=True) if has_no_headings else lookup


def _large_csv(path: Path) -> Opener | None:
    """Return a function that opens a large CSV file. Of a zip's it takes the largest, which in the ONS's is whole."""
    if not path.is_file():
        return None
    file: Path | zipfile.Path = path
    size = path.stat().st_size
    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            sizes = {each.filename: each.file_size for each in archive.infolist()}
        name = max(sizes, key=lambda name: sizes[name] * name.lower().endswith(".csv"), default="")
        file, size = zipfile.Path(path, name), sizes.get(name, 0)
    return partial(file.open, "rb") if file.suffix.lower() == ".csv" and size > _LARGE else None


def _useful_columns(opener: Opener, areas: pd.DataFrame) -> pd.DataFrame | None:
    """Return the postcodes, and each column that has any of the study's codes; or None if this is not plain CSV."""
    with opener() as file:
        sample = pd.read_csv(file, nrows=SAMPLE, dtype="str", encoding_errors="replace", on_bad_lines="skip")
    headings, postcodes = list(sample), postcode_column(sample)
    if postcodes is None or postcode_column(pd.DataFrame([headings])) is not None:
        return None

    def blocks(types: dict[str, pa.DataType]) -> Iterator[pa.RecordBatch]:
        reads = arrow.ReadOptions(column_names=headings, skip_rows=1)
        # The ONS's Welsh names are not in UTF-8, but they are never kept.
        converts = arrow.ConvertOptions(column_types=types, include_columns=list(types), check_utf8=False)
        with opener() as file:
            yield from arrow.open_csv(file, reads, convert_options=converts)

    of_codes = [areas.index.to_series(), *(own for _, own in areas.items() if not holds_names(own))]
    codes = pa.array(labels.as_text(pd.concat(of_codes)).dropna().unique().tolist(), pa.string())
    useful: set[str] = set()
    for block in blocks(dict.fromkeys(headings, pa.string())):
        useful |= {name for name in set(headings) - useful if pc.any(pc.is_in(block[name], codes)).as_py()}
    each_code_once = pa.dictionary(pa.int32(), pa.string())
    types = {postcodes: pa.string()} | {name: each_code_once for name in headings if name in useful - {postcodes}}
    return pa.Table.from_batches(blocks(types)).to_pandas()
