"""A study's police counts, which are shown beside its estimates and never go into them.

`lined_up` gives the counts a row for each of the study's zones. The difficulty is that police files list crimes, so a
zone with no crime looks just like a zone that the files do not cover. `Coverage` tells the two apart, so that the
first gets 0 and the second no count. It goes by the districts that each force polices (`own_districts`), by what an
LSOA's code shows of its age and district (`first_census`), and by the months that each force has. The last part of the
file reads and writes those months. `io/police.py` reads the files themselves.
"""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date, timedelta
from typing import Any

import numpy as np
import pandas as pd

from simcrime.common import labels
from simcrime.common.arguments import as_list
from simcrime.errors import Findings, counted, listed, refusal
from simcrime.study.words import joined
from simcrime.study.zones import indexed_by_zone

_ABOUT = ("months", "forces", "cautions")  # lists of text, in the table's attrs
NATIONAL_FORCE = "British Transport Police"  # it has records everywhere, and no area of its own
# In a month, a force has 6 to 14 records in nearly every zone of its own districts, and 1 or 2 in a few elsewhere.
_FEWEST_ZONES, _FEWEST_ROWS_A_ZONE = 10, 3
_FRACTION_OF_BUSIEST = 0.2  # a district with this fraction of the busiest one's records is the force's in any case
_NEAR = 5  # the gap between two codes' numbers; a district has over 20 LSOAs, so cannot lie unseen in such a gap


def lined_up(counts: pd.DataFrame, zones: pd.Index, where: str, notes: Findings) -> pd.DataFrame:
    """Return police counts with a row for each zone. A row is NaN unless the zone's count is known to be complete.

    Counts straight from the police files carry their `Coverage`, which decides that. In any other table, a zone's count
    is known if it is listed.
    """
    months, forces, cautions = (counts.attrs.get(name, []) for name in _ABOUT)
    coverage = counts.attrs.get("coverage")
    table = _as_counts(indexed_by_zone(counts, where), where)
    rows = labels.positions(zones, table.index.tolist())
    ordered = table.reset_index(drop=True).reindex(rows).set_axis(zones)
    found = Findings()
    is_unknown = rows < 0
    if coverage is not None:
        in_files = labels.positions(zones, coverage.districts.index.tolist())
        as_spelt = pd.Index(np.where(in_files < 0, zones.str.upper(), coverage.districts.index[in_files]), dtype="str")
        ordered.loc[in_files < 0] = 0
        was_removed = (rows < 0) & (in_files >= 0)  # the files had the zone, but its row has since been dropped
        is_unknown = coverage.unknown(as_spelt, where, found) | was_removed
    elif is_unknown.any():
        remedy = f"That is {counted(is_unknown.sum(), 'zone')}: {listed(zones[is_unknown], 3)}. Add rows, if only of 0."
        found.warn(where, "A zone that the police counts do not list has no count.", remedy)
    if (rows < 0).all():
        problem = f"None of its zones, such as {listed(table.index, 1)}, is among the study's, such as '{zones[0]}'."
        remedy = "The study's zones must be LSOAs, and there must be files of their own force for the chosen `months`."
        raise refusal(where, problem, remedy)
    if is_unknown.all():
        reasons = " ".join(finding.problem for finding in found)
        raise refusal(where, f"No zone can be given a count. {reasons}", "Give the zones' own force, and `months`.")
    notes.extend(found)
    ordered = ordered.astype(float)
    ordered.loc[is_unknown] = np.nan
    if not ordered.isna().any(axis=None):
        ordered = ordered.astype(np.int64)
    return described(ordered, months, forces, [*cautions, *(finding.problem for finding in found)])


def _as_counts(table: pd.DataFrame, where: str) -> pd.DataFrame:
    """Return a column of numbers for each type of crime, or refuse what is neither blank nor a whole number."""
    types = labels.flat(table.columns)
    if not types or labels.repeats(types):
        raise refusal(where, "It needs one column for each type of crime.", "Give what `read_police` returns.")
    numbers = {}
    for name, (_, column) in zip(types, table.items(), strict=True):
        numbers[name] = labels.as_numbers(column)
        is_count = np.isfinite(numbers[name]) & (numbers[name] >= 0) & (numbers[name] == np.floor(numbers[name]))
        if len(bad := column[~is_count & column.notna()]):
            place = f"{where}, zone '{bad.index[0]}', column '{name}'"
            raise refusal(place, f"'{bad.iloc[0]}' is not a count.", "Put a whole number there, or leave it blank.")
    return pd.DataFrame(numbers, table.index)


def described(counts: pd.DataFrame, months: Iterable[str], forces: Iterable[str], cautions: Iterable[str]) -> Any:
    """Return the counts, with their months, their forces and any cautions for readers in the table's `attrs`."""
    counts = counts.copy(deep=False)
    counts.attrs = {name: list(map(str, each)) for name, each in zip(_ABOUT, (months, forces, cautions), strict=True)}
    return counts


@dataclass(frozen=True, eq=False, repr=False)
class Coverage:
    """Which zones and months some police files cover.

    Attributes:
        months: All the months that were counted.
        districts: The district of each zone in the files, in the order of the zones' codes.
        homes: The districts that each force polices.
        months_of: The months that each force has files for.
        codes: The zones' codes in the files, by the year of the census whose zones each file uses.
    """

    months: list[str]
    districts: pd.Series
    homes: dict[str, set[str]]
    months_of: dict[str, set[str]]
    codes: dict[int, set[str]]

    def __deepcopy__(self, memo: object) -> Coverage:
        return self  # pandas copies a table's attrs at every step

    def __repr__(self) -> str:
        return f"Coverage: {counted(len(self.policed), 'district')}"

    @property
    def policed(self) -> set[str]:
        """The districts that any of the forces polices."""
        return set().union(*self.homes.values())

    def forces_of(self, zones: pd.Index) -> list[str]:
        """Return the forces that police any of the zones."""
        districts = set(self.districts.reindex(zones).dropna())
        return [force for force, own in self.homes.items() if own & districts]

    def report(self, counts: pd.DataFrame, where: str, notes: Findings) -> None:
        """Add to the notes which zones' counts are incomplete, in a table with a row for every zone in the files."""
        strays = counts[~self.districts[counts.index].isin(self.policed)]
        if len(strays):
            problem = f"{counted(len(strays), 'zone')} outside the forces' own districts"
            problem = f"{counted(strays.to_numpy().sum(), 'record')} fell in {problem}: {listed(strays.index, 3)}."
            notes.note(where, problem, "Those are not the zones' whole counts. Give `zones` to have them left out.")
        if len(self.codes) > 1:
            problem = f"{self._census_of_files}, so a zone that was redrawn is counted for only some of the months."
            notes.warn(where, problem, "Give `zones`, or choose `months` on one side of the change.")

    def unknown(self, zones: pd.Index, where: str, notes: Findings) -> np.ndarray:
        """Return (zones,): whether the files cannot give each zone a count. The reasons go into the notes.

        There are three: the zone was redrawn between the files' census and the study's; it is outside the forces'
        districts; or its force lacks some of the months.
        """
        newest = int(first_census(zones).max())
        is_too_new = first_census(zones) > min(self.codes)
        districts = self._districts_of(zones, is_too_new)
        is_policed = districts.isin(self.policed).to_numpy()
        is_redrawn = is_too_new | self._may_be_withdrawn(zones, districts, newest)

        def report(is_blank: np.ndarray, problem: str, remedy: str) -> None:
            if is_blank.any():
                which = f"That is {counted(is_blank.sum(), 'zone')}: {listed(zones[is_blank], 3)}."
                notes.warn(where, problem, f"{which} {remedy}")

        own = f"are of {newest}" if is_too_new.any() else "seem to be older"
        problem = f"{self._census_of_files}, and the study's {own}, so a zone that was redrawn has no count."
        report(is_redrawn, problem, "Choose other months, or a study of the other census.")

        is_outside = ~is_policed & ~is_redrawn
        local = [force for force, own in self.homes.items() if own]
        area = f"the area of {joined(local)}" if 0 < len(local) <= 3 else "the areas of the files' local forces"
        report(is_outside, f"A zone that seems to be outside {area} has no count.", "Add the files of its own force.")

        is_short = np.zeros(len(zones), bool)
        for force, held in self.months_of.items():
            if missing := set(self.months) - held:
                is_its = districts.isin(self.homes[force]).to_numpy() & ~is_redrawn
                problem = f"The zones of {force} have no count, as it would leave out {in_words(missing)}."
                report(is_its, problem, "Choose `months` that every force has.")
                is_short |= is_its
        return is_redrawn | is_outside | is_short

    @property
    def _census_of_files(self) -> str:
        years = sorted(self.codes)
        if len(years) == 1:
            return f"The police files use the zones of the {years[0]} Census"
        return f"The police files use the zones of the {years[0]} Census in some months and of {years[-1]} in others"

    def _districts_of(self, zones: pd.Index, is_too_new: np.ndarray) -> pd.Series:
        """Return each zone's district, or a missing value.

        A district's LSOAs were numbered in one run. So a zone that is not in the files takes the district of the
        nearest codes that are, on each side of its own.
        """
        districts = self.districts.reindex(zones)
        is_absent = districts.isna().to_numpy()
        known = self.districts[is_lsoa(self.districts.index)]
        if known.empty:  # zones of the user's own, whose codes say nothing
            is_mostly_seen = is_absent.mean() <= 0.5
            return districts.fillna(min(self.policed)) if is_mostly_seen and self.policed else districts
        sought = zones[is_absent & is_lsoa(zones) & ~is_too_new]
        by_number = known.set_axis(_serial_numbers(known.index))
        before, after = (
            by_number.reindex(_serial_numbers(sought), method=side, tolerance=_NEAR).set_axis(sought)
            for side in ("ffill", "bfill")
        )
        # If a policed district on either side would cover the whole study, one side is enough.
        either = before.where(before.isin(self.policed), after)
        generous = districts.fillna(either)
        if generous[~is_too_new].isin(self.policed).all():
            return generous
        # The study crosses the edge of the forces' area, so both sides must agree.
        return districts.fillna(before.where(before == after))

    def _may_be_withdrawn(self, zones: pd.Index, districts: pd.Series, newest: int) -> np.ndarray:
        """Return (zones,): whether each zone may be absent from the files only because a later census replaced it.

        That is so in a district where the files have newer codes than `newest`, the census of the study's newest code.
        """
        may_be_withdrawn = np.zeros(len(zones), bool)
        for census, codes in self.codes.items():
            if census > newest:
                of_census = pd.Index(list(codes), dtype="str")
                changed = set(self.districts[of_census[first_census(of_census) > newest]])
                if districts.isin(changed).any():
                    may_be_withdrawn |= ~zones.isin(of_census) & (districts.isin(changed) | districts.isna()).to_numpy()
        return may_be_withdrawn


def own_districts(force: str, months: list[pd.Series], districts: pd.Series) -> set[str]:
    """Return the districts that a force polices, and not those in which it has only a few stray records.

    Args:
        months: For each month, the force's number of records in each zone.
        districts: Each zone's district.
    """
    if force == NATIONAL_FORCE:
        return set()
    rows = pd.concat(months)
    found = rows.groupby(districts[rows.index].to_numpy()).agg(["sum", "size"])
    is_dense = (found["size"] >= _FEWEST_ZONES * len(months)) & (found["sum"] >= _FEWEST_ROWS_A_ZONE * found["size"])
    is_busy = found["sum"] >= _FRACTION_OF_BUSIEST * found["sum"].max()
    return set(found.index[is_dense | is_busy])


_FIRST_CENSUS = 2001
_LAST_CODES = {2011: ("E01032482", "W01001896"), 2021: ("E01033768", "W01001958")}  # the last issued before each
_LSOA_CODE = r"[EW]01\d{6}"
_WELSH = 10**7  # added to a Welsh code's number, to keep it apart from the English ones


def is_lsoa(codes: pd.Index) -> np.ndarray:
    """Say which codes are those of LSOAs in England or Wales."""
    return np.asarray(codes.str.fullmatch(_LSOA_CODE), bool)


def first_census(codes: pd.Index) -> np.ndarray:
    """Return the census that brought each LSOA's code in. A set of zones that has it is of that census, or later.

    A zone keeps its code until it is redrawn, and new codes are issued in order, so a code's number shows its age.

    >>> first_census(pd.Index(["E01011264", "E01033768", "E01033769", "W01001959"])).tolist()
    [2001, 2011, 2021, 2021]
    """
    census = np.full(len(codes), _FIRST_CENSUS)
    is_official, is_welsh = is_lsoa(codes), codes.str.startswith("W")
    for year, (english, welsh) in _LAST_CODES.items():
        census[is_official & np.where(is_welsh, codes > welsh, codes > english)] = year
    return census


def _serial_numbers(codes: pd.Index) -> np.ndarray:
    """Return each LSOA's place in the order of issue, in which a district's zones come together."""
    return codes.str[3:].astype(int).to_numpy() + _WELSH * codes.str.startswith("W")


_MONTH_NAMES = (
    *("January", "February", "March", "April", "May", "June"),
    *("July", "August", "September", "October", "November", "December"),
)
_EXCEL_DAY_ZERO = date(1899, 12, 30)
_YEARS = range(1990, 2100)
_MONTH_FORMS = (  # a spreadsheet turns a month into its first day, so in a full date the 1 is the day
    r"(?P<year>\d{4})[-/.](?P<month>\d\d?)([-/.]0?1)?",
    r"(0?1[-/. ])?(?P<month>\d\d?)[-/.](?P<year>\d{4})",
    r"0?1[-/.](?P<month>\d\d?)[-/.](?P<year>\d\d)",
    r"(?P<month>\d\d?)/0?1/(?P<year>\d{4}|\d\d)",
    r"(0?1(st)?[- ])?(?P<month>[a-z]{3,9})[- ](0?1, )?(?P<year>\d{4}|\d\d)",
    r"(?P<year>\d{4}|\d\d)[- ](?P<month>[a-z]{3,9})",
)


def as_month(value: Any) -> str | None:
    """Return the month that a value stands for, in the form "2022-01", or None.

    It may be written in any way that people and spreadsheets use, including Excel's number for a day.

    >>> {as_month(each) for each in ("2022-02", "Feb-22", "01/02/2022", "2/1/2022", "February 2022", 44593)}
    {'2022-02'}
    """
    written = re.sub(r"[ t]0?0:00(:00)?$", "", labels.text(value).lower())
    if re.fullmatch(r"\d{5}", written):
        written = str(_EXCEL_DAY_ZERO + timedelta(int(written)))
    for found in filter(None, (re.fullmatch(form, written) for form in _MONTH_FORMS)):
        named = [number for number, name in enumerate(_MONTH_NAMES, 1) if name.lower().startswith(found["month"])]
        month = int(found["month"]) if found["month"].isdigit() else sum(named)
        year = int(found["year"]) + (2000 if len(found["year"]) == 2 else 0)
        if 1 <= month <= len(_MONTH_NAMES) and year in _YEARS:
            return f"{year}-{month:02}"
    return None


def chosen_months(given: Any, where: str = "months") -> list[str]:
    """Return in order the months of a setting: a month, a year, a range, or a list of those.

    >>> chosen_months(["2022-12 .. 2023-01", "Mar 2021"]), len(chosen_months(2022))
    (['2021-03', '2022-12', '2023-01'], 12)
    """
    months: set[str] = set()
    for entry in as_list(given):
        spans = [_first_and_last(end.strip(), where) for end in labels.text(entry).split("..", 1)]
        first, last = spans[0][0], spans[-1][-1]
        if first > last:
            raise refusal(where, f"'{entry}' ends before it starts.", "Put the earlier month first.")
        months.update(between(first, last))
    return sorted(months)


def _first_and_last(written: str, where: str) -> tuple[str, str]:
    """Return the first and last month of a year, or a single month twice."""
    if written.isdecimal() and int(written) in _YEARS:
        return f"{written}-01", f"{written}-12"
    if (month := as_month(written)) is None:
        raise refusal(where, f"'{written}' is not a month.", 'Write "2022-01", or a range, as in "2022-01 .. 2022-06".')
    return month, month


def between(first: str, last: str) -> list[str]:
    """Return every month from the first to the last, with both."""
    return [str(month) for month in pd.period_range(first, last, freq="M")]


def in_words(months: Iterable[str]) -> str:
    """Name some months, with each unbroken run as a range.

    >>> in_words(["2021-11", "2022-01", "2022-02", "2022-03"])
    'November 2021 and January to March 2022'
    """
    numbers = np.unique([int(month[:4]) * 12 + int(month[5:]) - 1 for month in months])
    runs = np.split(numbers, np.flatnonzero(np.diff(numbers) > 1) + 1)
    *earlier, last = [_run_in_words(run[0], run[-1]) for run in runs]
    return f"{', '.join(earlier)} and {last}" if earlier else last


def _run_in_words(first: int, last: int) -> str:
    """Name an unbroken run of months, whose ends are counted in months from January of the year 0."""
    end = f"{_MONTH_NAMES[last % 12]} {last // 12}"
    if first == last:
        return end
    year = "" if first // 12 == last // 12 else f" {first // 12}"
    return f"{_MONTH_NAMES[first % 12]}{year} to {end}"
