"""Reading the street-level records of data.police.uk, as counts by zone and type of crime.

`read_police` is for users, and `load_police` for a study. `_read_files` goes through a download, and `_count_rows`
turns each file into a `_ForceMonth` for each force and month. `_nearly_empty` finds those to leave out, `_coverage`
works out what the rest speak for, the `_report` functions say what is missing, and `_added` adds up the counts.
"""

import io
import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from simcrime.common import labels
from simcrime.common.arguments import as_list, as_path
from simcrime.errors import Findings, counted, listed, refusal, warn
from simcrime.io.archives import members
from simcrime.io.delimited import read_grid
from simcrime.io.files import ZIP, marked_encoding, starts_as
from simcrime.study.contents import Study
from simcrime.study.police import (
    NATIONAL_FORCE,
    Coverage,
    as_month,
    between,
    chosen_months,
    described,
    in_words,
    is_nearly_empty,
    lined_up,
    surely_absent,
)
from simcrime.study.words import joined

_UNNAMED_FORCE = "the police"
_COLUMNS = {  # the headings that each may have, in letters alone
    "month": ("month",),
    "zone": ("lsoacode",),
    "type": ("crimetype",),
    "force": ("reportedby", "fallswithin"),
    "name": ("lsoaname",),
    "id": ("crimeid",),
    "count": ("count", "crimecount", "crimes", "numberofcrimes", "value", "total", "n"),
}
_NEEDED = ("month", "zone", "type")
_START_BYTES = 20_000  # within which the headings come
_HEADINGS = re.compile(r"(?im)^(?=.*month)(?=.*lsoa[^a-z\n]*code)(?=.*crime[^a-z\n]*type).*")
_MOST_TITLES = 500
# Forces do repeat a few crimes' ids, but never most of them.
_FEWEST_IDS, _ROWS_AN_ID = 20, 1.8
_AS_DOWNLOADED = re.compile(r"(\d{4}-\d\d)-[a-z-]+-(street|outcomes|stop-and-search)\.csv")
_MANY_UNPLACED = 0.1  # of a force's rows; 1% to 3% is usual
_OF_CRIMES = re.compile(r"(?is)(?!.*(outcome.?type|object.?of.?search)).*(crime|offence|burglary|major.?(categ|text))")
_HEADING_BYTES = 500
_PROSE = (".txt", ".md", ".pdf", ".htm", ".html")
_WHAT_IS_NEEDED = (
    "What is needed is a row for each crime, with the columns 'Month', 'LSOA code' and 'Crime type', and not totals, "
    "such as a column a month. Download that from data.police.uk, in files such as 2025-01-surrey-street.csv. Or add "
    "yours up to a row a zone and a column a type, and name it as `counts` under [police] in study.toml."
)


def read_police(
    path: str | Path | Iterable[str | Path],
    *,
    months: str | int | Iterable[str] | None = None,
    zones: Study | Collection[str] | None = None,
) -> pd.DataFrame:
    """Count the street-level records of data.police.uk: a row a zone (LSOA), a column a type of crime.

    These are offences where they happened, so they measure something else than `estimate` does.
    `attrs["notes"]` says what was left out or is missing, and `attrs["months"]` and `attrs["forces"]` what was counted.

    Args:
        path: A file, a folder or a zip, or a list of them. Files of outcomes and of stops and searches are skipped.
        months: "2025-01", "2025-01 .. 2025-06", a year, or a list of those. By default, all that the files have.
        zones: A study, or zones' codes. The result then has just those rows, with 0 for a zone where nothing was
            recorded, and NaN for one that the files cannot speak for. Otherwise it has each zone that the files name.
    """
    notes = Findings()
    paths = [as_path(each) for each in as_list(path)]
    codes = zones.zones if isinstance(zones, Study) else zones
    counts = load_police(paths, notes, chosen_months(months), None if codes is None else _as_zones(codes))
    warn(notes.warnings)
    counts.attrs["notes"] = notes
    return counts


def _as_zones(codes: Any) -> pd.Index:
    codes = codes.index if isinstance(codes, pd.DataFrame) else codes
    zones = pd.Index([labels.text(code) for code in as_list(codes)], dtype="str", name="zone").unique()
    if zones.empty:
        raise refusal("zones", "There are none.", "Give a study, or the zones' codes.")
    return zones


def load_police(paths: list[Path], notes: Findings, months: list[str], zones: pd.Index | None) -> pd.DataFrame:
    """Do as `read_police` does, but add what it finds to a study's notes."""
    where = ", ".join(map(str, paths)) or "path"
    parts, unwanted = _read_files(paths, months, where, notes)
    stubs = [part for part in _nearly_empty(parts + unwanted) if part in parts]
    with_full_month = {part.force for part in parts if part not in stubs}
    parts = [part for part in parts if part not in stubs or part.force not in with_full_month]
    forces = sorted({part.force for part in parts})
    if zones is not None and (own := _coverage(parts).forces_of(zones)):
        own_months = {part.month for part in parts if part.force in own}
        parts = [part for part in parts if part.month in own_months]
        forces = sorted({part.force for part in parts} & {*own, NATIONAL_FORCE})
    coverage = _coverage(parts)
    theirs = [part for part in parts if part.force in forces]
    found = Findings()  # these are repeated wherever the counts are shown
    _report_months(theirs, [part for part in stubs if part.force in forces], months, where, found)
    _report_unplaced(theirs, where, found)
    _report_types(theirs, where, found)
    notes.extend(found)
    counts = described(_added(parts), coverage.months, forces, [finding.problem for finding in found])
    counts.attrs["coverage"] = coverage
    if zones is not None:
        return lined_up(counts, zones, where, notes)
    coverage.report(counts, where, notes)
    return counts


@dataclass(frozen=True, eq=False)
class _ForceMonth:
    """What one file says of one force in one month.

    Attributes:
        counts: A row a zone, and a column a type of crime.
        names: Each zone's, which gives its district.
        unplaced: The rows that have no zone.
    """

    where: str
    force: str
    month: str
    counts: pd.DataFrame
    names: pd.Series
    unplaced: int

    @property
    def rows(self) -> int:
        return int(self.counts.to_numpy().sum()) + self.unplaced


def _read_files(paths: list[Path], months: list[str], where: str, notes: Findings) -> tuple[list[_ForceMonth], ...]:
    """Return each force's month once; then the months that were read but not asked for."""
    parts: dict[tuple[str, str], _ForceMonth] = {}
    spellings: dict[str, str] = {}
    unwanted, other_files, other_months, other_layouts = [], [], set(), Findings()

    def is_wanted(name: str) -> bool:
        """Other months need not even be unpacked."""
        named = _AS_DOWNLOADED.fullmatch(name)
        if named and months and named[1] not in months:
            other_months.add(named[1])
            return False
        return True

    for name, content in (member for path in paths for member in members(path, is_wanted)):
        sheets = _as_sheets(content)
        found = _count_rows(name, sheets, spellings)
        if found is None and _is_of_crimes(name, b"".join(sheets)):
            other_layouts.warn(name, "It is not in data.police.uk's layout, so it is not counted.", _WHAT_IS_NEEDED)
        elif found is None:
            other_files.append(Path(name).name)
        elif not found:
            notes.warn(name, "It has no rows under its headings.", "The force may have sent nothing that month.")
        for part in found or []:
            if months and part.month not in months:
                other_months.add(part.month)
                unwanted.append(part)
            else:
                key = (part.force, part.month)
                parts[key] = _one_of(parts[key], part, notes) if key in parts else part
    if not parts and other_months:
        problem = f"There are no records for {in_words(months)}, but only for {in_words(other_months)}."
        raise refusal(where, problem, "Change `months`, or download those months.")
    if not parts:
        unread = [Path(finding.where).name for finding in other_layouts] + other_files
        others = f" The columns 'Month', 'LSOA code' and 'Crime type' are not all in {listed(unread, 3)}."
        raise refusal(where, f"There are no street-level police records here.{others * bool(unread)}", _WHAT_IS_NEEDED)
    notes.extend(other_layouts)
    if other_files:
        notes.note(where, f"Left out {counted(len(other_files), 'file')} of other kinds: {listed(other_files, 3)}.")
    if all(part.counts.empty for part in parts.values()):
        remedy = "Only records for England and Wales have them. Northern Ireland's and Scotland's do not."
        raise refusal(where, "No row has an LSOA code.", remedy)
    return list(parts.values()), unwanted


def _is_of_crimes(name: str, content: bytes) -> bool:
    """Say whether a file that was not counted seems to list crimes, unlike a lookup or a file of outcomes."""
    start = content[:_HEADING_BYTES].decode(errors="replace")
    file = Path(name.lower())
    return "street" in file.name or (file.suffix not in _PROSE and bool(_OF_CRIMES.match(start)))


def _one_of(first: _ForceMonth, second: _ForceMonth, notes: Findings) -> _ForceMonth:
    """Keep the fuller of two copies of a force's month. Forces revise their months, so two downloads may differ."""
    kept, spare = (second, first) if second.rows > first.rows else (first, second)
    twice = f"The records of {kept.force} for {in_words([kept.month])} are in {kept.where} too"
    if kept.rows == spare.rows and kept.counts.equals(spare.counts):
        notes.note(spare.where, f"{twice}. They are counted once.")
    else:
        problem = f"{twice}, and the two differ. Its {kept.rows:,} rows are counted, and not the {spare.rows:,} here."
        notes.warn(spare.where, problem, "Keep only the later download. If they are parts of one month, join them.")
    return kept


def _count_rows(where: str, sheets: list[bytes], spellings: dict[str, str]) -> list[_ForceMonth] | None:
    """Return each force's months; or None for a file of another kind, such as outcomes or stops and searches.

    Args:
        spellings: How each force and type was first spelt, which keeps them alike from file to file. It is added to.
    """
    tables = [table for sheet in sheets if (table := _records(where, sheet)) is not None]
    if not tables:
        return None
    if not len(rows := pd.concat(tables)):
        return []
    rows = _cleaned(where, rows)
    _require_once(where, rows[rows["id"] != ""])
    tally = rows.groupby(["force", "month", "zone", "name", "type"]).size().rename("rows").reset_index()
    for column in ("force", "type"):
        commonest_first = tally.groupby(column)["rows"].sum().sort_values(ascending=False).index
        usual = {name: spellings.setdefault(labels.key(name).rstrip("."), name) for name in commonest_first}
        tally[column] = tally[column].map(usual)
    return [_force_month(where, force, month, rows) for (force, month), rows in tally.groupby(["force", "month"])]


def _as_sheets(content: bytes) -> list[bytes]:
    """Return a file as UTF-8 text; or each sheet of a workbook, as if it had been saved as CSV."""
    if not starts_as(content, ZIP):  # every cell that is counted is plain ASCII, so UTF-8 serves for Windows-1252 too
        return [content.decode(marked_encoding(content) or "utf-8", "replace").encode()]
    try:  # archives are already unpacked
        sheets = pd.read_excel(io.BytesIO(content), sheet_name=None, header=None, dtype=str, engine="openpyxl")
    except (KeyError, OSError, ValueError):  # a document of some other kind
        return []
    return [sheet.to_csv(header=False, index=False).encode() for sheet in sheets.values()]


def _records(where: str, text: bytes) -> pd.DataFrame | None:
    """Return the columns that are read, indexed by their rows in the file; or None if it lacks any that is needed."""
    if not (line := _HEADINGS.search(text[:_START_BYTES].decode(errors="replace").replace("\r", "\n"))):
        return None
    grid = read_grid(text, where, delimiter="," if "," in line[0] else "")  # a tab after a comma is only padding
    for top in range(min(len(grid.codes), _MOST_TITLES)):
        headings = [re.sub("[^a-z]", "", cell.lower()) for cell in grid.row(top)]
        places = {role: headings.index(name) for role in _COLUMNS for name in _COLUMNS[role][::-1] if name in headings}
        if places.keys() >= set(_NEEDED):
            break
    else:
        return None
    cells = {role: pd.array(grid.words.take(grid.codes[top + 1 :, at]), dtype="str") for role, at in places.items()}
    rows = pd.DataFrame(cells, grid.lines[top + 1 :]).reindex(columns=list(_COLUMNS), fill_value="")
    is_remark = (rows[list(_NEEDED)] != "").sum(axis=1) <= any(places[role] == 0 for role in _NEEDED)
    is_heading = rows["month"].str.lower() == "month"  # where files were joined end to end
    return rows[~is_remark & ~is_heading]


def _cleaned(where: str, rows: pd.DataFrame) -> pd.DataFrame:
    """Write months and zones' codes in one way, and refuse a row with no month or type, or of several crimes."""
    months = rows["month"].map({written: as_month(written) for written in rows["month"].unique()})
    if months.isna().any():
        row, written = next(rows["month"][months.isna()].items())
        remedy = "Use the file as it was downloaded, or write the month as 2025-01."
        raise refusal(f"{where}, row {row}", f"'{written}' is not a month.", remedy)
    if (has_no_type := rows["type"] == "").any():
        remedy = "The file may have been cut short. Download it again."
        raise refusal(f"{where}, row {has_no_type.idxmax()}", "The type of crime is blank.", remedy)
    if (rows["id"] == "").all() and (is_total := pd.to_numeric(rows["count"], errors="coerce") > 1).any():
        raise refusal(f"{where}, row {is_total.idxmax()}", "This row stands for several crimes.", _WHAT_IS_NEEDED)
    zones = rows["zone"].mask(rows["zone"].str.lower().isin(labels.MISSING), "")
    is_official = zones.str.fullmatch(r"[ew]\d{8}")
    zones = zones.mask(is_official, zones.str.upper())
    return rows.assign(month=months, zone=zones, force=rows["force"].replace("", _UNNAMED_FORCE))


def _require_once(where: str, ids: pd.DataFrame) -> None:
    """Refuse a file in which most of a month's crimes are repeated, as their ids show."""
    found = ids.groupby(["force", "month"])["id"].agg(["size", "nunique"])
    repeated = found[(found["nunique"] >= _FEWEST_IDS) & (found["size"] >= _ROWS_AN_ID * found["nunique"])]
    for force, month in repeated.index:
        problem = f"The crimes of {force} for {in_words([month])} are in it more than once."
        raise refusal(where, problem, "Give the files as they were downloaded, without joining them.")


def _force_month(where: str, force: str, month: str, tally: pd.DataFrame) -> _ForceMonth:
    """Turn one force's tally for one month into a table of zones by types."""
    placed = tally[tally["zone"] != ""]
    counts = placed.groupby(["zone", "type"])["rows"].sum().unstack(fill_value=0).astype(np.int32)
    names = placed.groupby("zone")["name"].max()
    unplaced = int(tally["rows"].sum() - placed["rows"].sum())
    return _ForceMonth(where, force, month, counts, names, unplaced)


def _coverage(parts: list[_ForceMonth]) -> Coverage:
    """Return the months, districts and zones that each force's files speak for."""
    placed = sorted((part for part in parts if len(part.counts)), key=lambda part: part.month)
    rows = {(part.month, part.force): part.counts.sum(axis=1) for part in placed}
    names = pd.concat(part.names for part in placed).groupby(level=0).last()
    return Coverage.of(sorted({part.month for part in parts}), pd.concat(rows, names=["month", "force", "zone"]), names)


def _nearly_empty(parts: list[_ForceMonth]) -> list[_ForceMonth]:
    """Return the months in which a force sent only a stub of its records.

    Each month's busiest zone is left out, so that neither a festival nor a heap of rows in one place decides it.
    """
    of_zones = [part.counts.to_numpy().sum(axis=1) for part in parts]
    rows = pd.Series([each.sum() - each.max(initial=0) for each in of_zones], [part.force for part in parts])
    return [part for part, is_stub in zip(parts, is_nearly_empty(rows), strict=True) if is_stub]


def _report_months(
    parts: list[_ForceMonth], stubs: list[_ForceMonth], asked: list[str], where: str, notes: Findings
) -> None:
    """Warn of months that have no records, from any force or from one, and of those that are nearly empty."""
    held, sent = {part.month for part in parts}, {part.month for part in parts + stubs}
    if missing := set(asked or between(min(sent), max(sent))) - sent:
        notes.warn(where, f"There are no records for {in_words(missing)}.", "Download them, or choose `months`.")
    for force in sorted({part.force for part in parts}):
        if missing := held - {part.month for part in parts + stubs if part.force == force}:
            problem = f"There are no records from {force} for {in_words(missing)}."
            notes.warn(where, problem, "Download them, or choose `months` that every force has.")
        if empty := [part for part in stubs if part.force == force]:
            result = "so the counts are far too low" if empty[0] in parts else "and are left out"
            problem = f"The records from {force} for {in_words(p.month for p in empty)} are nearly empty, {result}."
            notes.warn(where, problem, "Download them again, in case the force has sent the rest, or choose `months`.")


def _report_unplaced(parts: list[_ForceMonth], where: str, notes: Findings) -> None:
    """Say how many records have no zone, as a warning for forces that have many."""
    of_parts = pd.DataFrame([{"unplaced": part.unplaced, "rows": part.rows} for part in parts])
    by_force = of_parts.groupby([part.force for part in parts]).sum()
    is_high = by_force["unplaced"] > _MANY_UNPLACED * by_force["rows"]
    for forces, say in ((by_force[~is_high], notes.note), (by_force[is_high], notes.warn)):
        unplaced, rows = forces.sum()
        if unplaced:
            source = joined(forces.index) if len(forces) <= 3 else f"{len(forces)} forces"
            verb = "has no zone, and is" if unplaced == 1 else "have no zone, and are"
            say(where, f"Of the {counted(rows, 'record')} from {source}, {unplaced:,} {verb} left out.")


def _report_types(parts: list[_ForceMonth], where: str, notes: Findings) -> None:
    """Warn if some months lack a type of crime. The types were changed in the site's early years."""
    of_parts = pd.DataFrame([part.counts.sum() for part in parts], [part.month for part in parts])
    is_absent = surely_absent(of_parts.groupby(level=0).sum())
    if is_absent.any(axis=None):
        types = listed(sorted(is_absent.columns[is_absent.any()]))
        problem = f"The types of crime are not the same in every month: some have no {types}."
        notes.warn(where, problem, "Add the types up, or choose `months` that have the same ones.")


def _added(parts: list[_ForceMonth]) -> pd.DataFrame:
    """Add up every force's months, as a row a zone and a column a type."""
    total = pd.DataFrame()
    for month in {part.month for part in parts}:  # a month at a time, to save memory
        tables = [part.counts for part in parts if part.month == month and len(part.counts)]
        total = pd.concat([total, *tables]).groupby(level=0).sum()
    total = total.sort_index(axis=1).astype("int64")
    return total.set_axis(total.index.astype("str")).rename_axis(index="zone", columns=None)
