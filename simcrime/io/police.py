"""Reading police records from data.police.uk, as counts by zone and type of crime."""

import re
from collections.abc import Collection, Iterable
from pathlib import Path
from typing import Any

import pandas as pd

from simcrime.common import labels
from simcrime.common.arguments import as_list, as_path
from simcrime.common.months import between, chosen_months, in_words
from simcrime.errors import Findings, counted, listed, refusal, warn
from simcrime.io.members import members
from simcrime.io.street_files import ForceMonth, count_rows
from simcrime.study import Study
from simcrime.study.coverage import NATIONAL_FORCE, Coverage, own_districts
from simcrime.study.lsoas import first_census
from simcrime.study.police import described, lined_up
from simcrime.study.wording import joined

_AS_DOWNLOADED = re.compile(r"(\d{4}-\d\d)-[a-z-]+-(street|outcomes|stop-and-search)\.csv")
_MANY_UNPLACED = 0.1  # of a force's rows; 1% to 3% is usual
_SURELY_SEEN = 12  # rows expected in a month, at which finding none is not chance
_FIRST_FILES = 2011  # the census whose zones the oldest files use
_DOWNLOAD = "Download crime data from data.police.uk. Its files have names such as 2022-01-surrey-street.csv."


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
        months: "2022-01", "2022-01 .. 2022-06", a year, or a list of those. By default, all that the files have.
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
    parts = _read(paths, months, where, notes)
    forces = sorted({part.force for part in parts})
    if zones is not None and (own := _coverage(parts).forces_of(zones)):
        own_months = {part.month for part in parts if part.force in own}
        parts = [part for part in parts if part.month in own_months]
        forces = sorted({part.force for part in parts} & {*own, NATIONAL_FORCE})
    coverage = _coverage(parts)
    theirs = [part for part in parts if part.force in forces]
    found = Findings()  # these are repeated wherever the counts are shown
    _report_months(theirs, months, where, found)
    _report_unplaced(theirs, where, found)
    _report_types(theirs, where, found)
    notes.extend(found)
    counts = described(_added(parts), coverage.months, forces, [finding.problem for finding in found])
    counts.attrs["coverage"] = coverage
    if zones is not None:
        return lined_up(counts, zones, where, notes)
    coverage.report(counts, where, notes)
    return counts


def _read(paths: list[Path], months: list[str], where: str, notes: Findings) -> list[ForceMonth]:
    """Return each force's month once."""
    parts: dict[tuple[str, str], ForceMonth] = {}
    spellings: dict[str, str] = {}
    other_files, other_months = [], set()

    def is_wanted(name: str) -> bool:
        """Other months need not even be unpacked."""
        named = _AS_DOWNLOADED.fullmatch(name)
        if named and months and named[1] not in months:
            other_months.add(named[1])
            return False
        return True

    for name, content in (member for path in paths for member in members(path, is_wanted)):
        found = count_rows(name, content, spellings)
        if found is None and "street" in Path(name).name.lower():
            problem = "It has no columns 'Month', 'LSOA code' and 'Crime type', so it is not counted."
            notes.warn(name, problem, "Download it again, or save it as CSV.")
        if found is None:
            other_files.append(Path(name).name)
        elif not found:
            notes.warn(name, "It has no rows under its headings.", "The force may have sent nothing that month.")
        for part in found or []:
            if months and part.month not in months:
                other_months.add(part.month)
            else:
                key = (part.force, part.month)
                parts[key] = _one_of(parts[key], part, notes) if key in parts else part
    if not parts and other_months:
        problem = f"There are no records for {in_words(months)}, but only for {in_words(other_months)}."
        raise refusal(where, problem, "Change `months`, or download those months.")
    if not parts:
        others = f" The columns 'Month', 'LSOA code' and 'Crime type' are not all in {listed(other_files, 3)}."
        raise refusal(where, f"There are no street-level police records here.{others * bool(other_files)}", _DOWNLOAD)
    if other_files:
        notes.note(where, f"Left out {counted(len(other_files), 'file')} of other kinds: {listed(other_files, 3)}.")
    if all(part.counts.empty for part in parts.values()):
        remedy = "Only records for England and Wales have them. Northern Ireland's and Scotland's do not."
        raise refusal(where, "No row has an LSOA code.", remedy)
    return list(parts.values())


def _one_of(first: ForceMonth, second: ForceMonth, notes: Findings) -> ForceMonth:
    """Forces revise their months, so two downloads may differ."""
    kept, spare = (second, first) if second.rows > first.rows else (first, second)
    twice = f"The records of {kept.force} for {in_words([kept.month])} are in {kept.where} too"
    if kept.rows == spare.rows and kept.counts.equals(spare.counts):
        notes.note(spare.where, f"{twice}. They are counted once.")
    else:
        problem = f"{twice}, and the two differ. Its {kept.rows:,} rows are counted, and not the {spare.rows:,} here."
        notes.warn(spare.where, problem, "Keep only the later download. If they are parts of one month, join them.")
    return kept


def _added(parts: list[ForceMonth]) -> pd.DataFrame:
    total = pd.DataFrame()
    for month in {part.month for part in parts}:  # a month at a time, to save memory
        tables = [part.counts for part in parts if part.month == month and len(part.counts)]
        total = pd.concat([total, *tables]).groupby(level=0).sum()
    total = total.sort_index(axis=1).astype("int64")
    return total.set_axis(total.index.astype("str")).rename_axis(index="zone", columns=None)


def _coverage(parts: list[ForceMonth]) -> Coverage:
    placed = sorted((part for part in parts if len(part.counts)), key=lambda part: part.month)
    districts: dict[str, str] = {}
    by_force: dict[str, list[pd.Series]] = {}
    by_month: dict[str, list[pd.Series]] = {}
    for part in placed:
        districts |= zip(part.districts.index.tolist(), part.districts.tolist(), strict=True)
        rows = part.counts.sum(axis=1)
        by_force.setdefault(part.force, []).append(rows)
        by_month.setdefault(part.month, []).append(rows)
    district_of = pd.Series(districts, dtype="str").sort_index()
    homes = {force: own_districts(force, months, district_of) for force, months in by_force.items()}
    months_of = {force: {part.month for part in placed if part.force == force} for force in by_force}
    return Coverage(sorted({part.month for part in parts}), district_of, homes, months_of, _codes_by_census(by_month))


def _codes_by_census(by_month: dict[str, list[pd.Series]]) -> dict[int, set[str]]:
    """The site moved from one census's zones to the next's, so a long period may have both."""
    rows = {}
    for month, of_forces in by_month.items():
        of_zones = pd.concat(of_forces)
        rows[month] = of_zones.groupby(first_census(of_zones.index)).sum()
    by_census = pd.DataFrame(rows).T.fillna(0)
    may_have = ~_surely_absent(by_census)
    codes: dict[int, set[str]] = {}
    for month, of_forces in by_month.items():
        census = max([_FIRST_FILES, *by_census.columns[may_have.loc[month]]])
        codes.setdefault(int(census), set()).update(*(each.index.tolist() for each in of_forces))
    return codes


def _surely_absent(rows: pd.DataFrame) -> pd.DataFrame:
    """Given rows by month and kind, say where a kind is missing from a month in which it could not be by chance."""
    in_month = rows.sum(axis=1)
    usual_share = rows.sum() / (rows > 0).mul(in_month, axis=0).sum()
    expected = in_month.to_numpy()[:, None] * usual_share.to_numpy()
    return (rows == 0) & (expected >= _SURELY_SEEN)


def _report_months(parts: list[ForceMonth], asked: list[str], where: str, notes: Findings) -> None:
    held = {part.month for part in parts}
    if missing := set(asked or between(min(held), max(held))) - held:
        notes.warn(where, f"There are no records for {in_words(missing)}.", "Download them, or choose `months`.")
    for force in sorted({part.force for part in parts}):
        if missing := held - {part.month for part in parts if part.force == force}:
            problem = f"There are no records from {force} for {in_words(missing)}."
            notes.warn(where, problem, "Download them, or choose `months` that every force has.")


def _report_unplaced(parts: list[ForceMonth], where: str, notes: Findings) -> None:
    of_parts = pd.DataFrame([{"unplaced": part.unplaced, "rows": part.rows} for part in parts])
    by_force = of_parts.groupby([part.force for part in parts]).sum()
    is_high = by_force["unplaced"] > _MANY_UNPLACED * by_force["rows"]
    for forces, say in ((by_force[~is_high], notes.note), (by_force[is_high], notes.warn)):
        unplaced, rows = forces.sum()
        if unplaced:
            source = joined(forces.index) if len(forces) <= 3 else f"{len(forces)} forces"
            verb = "has no zone, and is" if unplaced == 1 else "have no zone, and are"
            say(where, f"Of the {counted(rows, 'record')} from {source}, {unplaced:,} {verb} left out.")


def _report_types(parts: list[ForceMonth], where: str, notes: Findings) -> None:
    """The types were changed in the site's early years."""
    of_parts = pd.DataFrame([part.counts.sum() for part in parts], [part.month for part in parts])
    is_absent = _surely_absent(of_parts.groupby(level=0).sum())
    if is_absent.any(axis=None):
        types = listed(sorted(is_absent.columns[is_absent.any()]))
        problem = f"The types of crime are not the same in every month: some have no {types}."
        notes.warn(where, problem, "Add the types up, or choose `months` that have the same ones.")
