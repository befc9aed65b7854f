"""Counting the rows of one street-level file from data.police.uk."""

import codecs
import csv
import io
import re
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from simcrime.common import labels
from simcrime.common.months import as_month, in_words
from simcrime.errors import refusal
from simcrime.io.files import reading
from simcrime.io.members import ZIP

UNNAMED_FORCE = "the police"
_COLUMNS = {  # the headings that each may have, in letters alone
    "month": ("month",),
    "zone": ("lsoacode",),
    "type": ("crimetype",),
    "force": ("reportedby", "fallswithin"),
    "name": ("lsoaname",),
    "id": ("crimeid",),
}
_NEEDED = ("month", "zone", "type")
_START_BYTES = 20_000  # within which the headings come
_ROWS_AT_ONCE = 200_000
# Forces do repeat a few crimes' ids, but never most of them.
_FEWEST_IDS, _ROWS_AN_ID = 20, 1.8


@dataclass(frozen=True, eq=False)
class ForceMonth:
    """What one file says of one force in one month.

    Attributes:
        counts: A row a zone, and a column a type of crime.
        districts: Each zone's, from its name.
        unplaced: The rows that have no zone.
    """

    where: str
    force: str
    month: str
    counts: pd.DataFrame
    districts: pd.Series
    unplaced: int

    @property
    def rows(self) -> int:
        return int(self.counts.to_numpy().sum()) + self.unplaced


@dataclass(frozen=True)
class _Layout:
    encoding: str
    delimiter: str
    lines_above: int  # the rows, counting the headings
    width: int
    columns: dict[int, str] = field(hash=False)


def count_rows(where: str, content: bytes, spellings: dict[str, str]) -> list[ForceMonth] | None:
    """Return each force's months; or None for a file of another kind, such as outcomes or stops and searches.

    Args:
        spellings: How each force and type was first spelt, which keeps them alike from file to file. It is added to.
    """
    if content.startswith(ZIP):
        content = _sheet_as_text(where, content)
    if (layout := _layout(content[:_START_BYTES])) is None:
        return None
    tallies, ids = [], []
    with reading(where, "police records"):
        for rows in _rows(where, content, layout):
            tallies.append(rows.groupby(["force", "month", "zone", "name", "type"]).size())
            with_id = rows[rows["id"] != ""]
            hashes = pd.util.hash_array(with_id["id"].to_numpy(object), categorize=False)
            ids.append(with_id[["force", "month"]].assign(id=hashes))
    if not tallies:
        return []
    _require_once(where, pd.concat(ids))
    tally = pd.concat(tallies).rename("rows").reset_index()
    for column in ("force", "type"):
        commonest_first = tally.groupby(column)["rows"].sum().sort_values(ascending=False).index
        usual = {name: spellings.setdefault(labels.key(name).rstrip("."), name) for name in commonest_first}
        tally[column] = tally[column].map(usual)
    return [_force_month(where, force, month, rows) for (force, month), rows in tally.groupby(["force", "month"])]


def _sheet_as_text(where: str, content: bytes) -> bytes:
    """Return a workbook's sheets of police records, as if they had been saved as CSV."""
    try:
        sheets = pd.read_excel(io.BytesIO(content), sheet_name=None, header=None, dtype=str, engine="openpyxl")
    except (KeyError, OSError, ValueError):  # a document of some other kind
        return b""
    texts = [sheet.to_csv(header=False, index=False).encode() for sheet in sheets.values()]
    records = [text for text in texts if _layout(text[:_START_BYTES])]
    if len({_layout(text[:_START_BYTES]) for text in records}) > 1:
        raise refusal(where, "Its sheets of police records are laid out differently.", "Save each as a CSV file.")
    return b"".join(records)


def _layout(start: bytes) -> _Layout | None:
    """Find the row of headings, however a spreadsheet has saved it."""
    # Every cell that is counted is plain ASCII, so UTF-8 serves for Windows-1252 too.
    encoding = "utf-16" if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else "utf-8-sig"
    lines = re.split(r"\r\n|\r|\n", start.decode(encoding, "replace"))
    for number, line in enumerate(lines, 1):
        for delimiter in ",;\t|" if "lsoa" in line.lower() else "":
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
            headings = [re.sub("[^a-z]", "", cell.lower()) for cell in cells]
            found = {role: [name for name in names if name in headings] for role, names in _COLUMNS.items()}
            if all(found[role] for role in _NEEDED):
                columns = {headings.index(names[0]): role for role, names in found.items() if names}
                return _Layout(encoding, delimiter, number, len(headings), columns)
    return None


def _rows(where: str, content: bytes, layout: _Layout) -> Iterator[pd.DataFrame]:
    """Yield the crimes, some at a time, indexed by their rows in the file."""
    text = io.TextIOWrapper(io.BytesIO(content), layout.encoding, errors="replace")
    for _ in range(layout.lines_above - 1):
        text.readline()
    chunks = pd.read_csv(
        text,
        sep=layout.delimiter,
        header=0,
        names=range(layout.width),
        usecols=list(layout.columns),
        index_col=False,
        dtype="str",
        na_filter=False,
        skipinitialspace=True,
        skip_blank_lines=False,
        chunksize=_ROWS_AT_ONCE,
    )
    for chunk in chunks:
        rows = chunk.rename(columns=layout.columns).reindex(columns=list(_COLUMNS), fill_value="")
        rows = rows.apply(lambda column: column.str.strip()).set_axis(rows.index + layout.lines_above + 1)
        is_remark = (rows[list(_NEEDED)] != "").sum(axis=1) <= (layout.columns.get(0) in _NEEDED)
        is_heading = rows["month"].str.lower() == "month"  # where files were joined end to end
        if len(rows := rows[~is_remark & ~is_heading]):
            yield _cleaned(where, rows)


def _cleaned(where: str, rows: pd.DataFrame) -> pd.DataFrame:
    months = rows["month"].map({written: as_month(written) for written in rows["month"].unique()})
    if months.isna().any():
        row = months.isna().idxmax()
        remedy = "Use the file as it was downloaded, or write the month as 2022-01."
        raise refusal(f"{where}, row {row}", f"'{rows['month'][row]}' is not a month.", remedy)
    if (has_no_type := rows["type"] == "").any():
        remedy = "The file may have been cut short. Download it again."
        raise refusal(f"{where}, row {has_no_type.idxmax()}", "The type of crime is blank.", remedy)
    zones = rows["zone"].mask(rows["zone"].str.lower().isin(labels.MISSING), "")
    is_official = zones.str.fullmatch(r"[ew]\d{8}")
    zones = zones.mask(is_official, zones.str.upper())
    return rows.assign(month=months, zone=zones, force=rows["force"].replace("", UNNAMED_FORCE))


def _require_once(where: str, ids: pd.DataFrame) -> None:
    found = ids.groupby(["force", "month"])["id"].agg(["size", "nunique"])
    repeated = found[(found["nunique"] >= _FEWEST_IDS) & (found["size"] >= _ROWS_AN_ID * found["nunique"])]
    for force, month in repeated.index:
        problem = f"The crimes of {force} for {in_words([month])} are in it more than once."
        raise refusal(where, problem, "Give the files as they were downloaded, without joining them.")


def _force_month(where: str, force: str, month: str, tally: pd.DataFrame) -> ForceMonth:
    placed = tally[tally["zone"] != ""]
    counts = placed.groupby(["zone", "type"])["rows"].sum().unstack(fill_value=0).astype(np.int32)
    names = placed.groupby("zone")["name"].max()
    districts = names.str.replace(r"\s*\d{3}[A-Za-z]$", "", regex=True)  # Leeds 011A is in Leeds
    districts = districts.mask(districts == "", names.index.str[:-2])  # a district's codes are close together
    unplaced = int(tally["rows"].sum() - placed["rows"].sum())
    return ForceMonth(where, force, month, counts, districts.astype("category"), unplaced)
