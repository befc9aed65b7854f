"""A study's police counts, which are shown beside its estimates and never go into them.

`lined_up` gives the counts a row for each of the study's zones. The difficulty is that police files list crimes, so a
zone with no crime looks just like a zone that the files do not cover. `Coverage` tells the two apart, so that the
first gets 0 and the second no count. It goes by the districts that each force polices (`own_districts`), by what an
LSOA's code shows of its age and district (`first_census`), and by the months that each force has. The last part of the
file reads and writes those months. `io/police.py` reads the files themselves.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import date, timedelta
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from simcrime.common import labels
from simcrime.common.arguments import as_list
from simcrime.errors import Findings, counted, listed, refusal
from simcrime.study.total_rows import TOTAL, is_total
from simcrime.study.words import joined
from simcrime.study.zones import indexed_by_zone, numbers_the_rows

_ABOUT = ("months", "forces", "cautions")  # lists of text, in the table's attrs
NATIONAL_FORCE = "British Transport Police"  # it has records everywhere, and no area of its own
_NOT_A_CRIME = ("antisocialbehaviour", "asb")  # as `labels.plain` writes them
_ALL_TYPES = r"(grand)?total|(all|total)?(recorded)?(crimes?|offences)(count|types|total)?|all(types)?|overall"
_NOT_A_TYPE = ("year", "month", "date", "id", "population")
# Key words of the types of data.police.uk, old and new, and of the Home Office's and the Metropolitan Police's groups.
_TYPE_OF_CRIME = (
    r"theft|burglar|robber|shoplift|damage|arson|drug|weapon|firearm|knife|violen|assault|homicide|murder|injury|sexual"
    r"|^rape|harass|stalking|abuse|fraud|forgery|publicorder|disorder|antisocial|^asb|offences|notifiable|miscellaneous"
    r"|(other|accepted|vehicle|hate|cyber)crime|vehicle(interference|taking)|^(other|vehicle)$"
)
_NOT_A_COUNT = r"(?i)%|(?<![a-z])(rates?|per|percent(age)?|rank|score|decile|quintile|index|change)(?![a-z])"
_CONVINCING = 6  # different values, in a column that adds up the rest, at which that is not chance
_A_TABLE = "It needs one row for each zone, with its code first, and then just one column for each type of crime."
_SILENT_FORCE, _SILENT_SINCE = "Greater Manchester Police", "2019-07"
_STRAY_ZONES = 2  # records in so few of a district's zones say nothing of the rest, however many there are
_FRACTION_OF_BUSIEST = 0.15  # in real files strays stay under 0.05 of a force's highest rate, in any one type too
_NEARLY_EMPTY = 0.1  # of the rows in a full month; the seasons move no type of crime by so much
_FEWEST_IN_FULL = 20  # rows in that month, below which another may have a tenth as many by chance
_ZONES_AN_MSOA = 5
_SMALLEST_DISTRICT = 20  # zones; only the City of London and the Isles of Scilly have fewer
# Gaps between two codes' numbers: one in which no district can lie unseen, and the longest within a district's run.
_NEAR, _FAR = 5, 100
_MANY_SKIPPED = 0.25  # of the steps from one code to the next; files of all types skip a code at under a tenth


def lined_up(counts: pd.DataFrame, zones: pd.Index, where: str, notes: Findings) -> pd.DataFrame:
    """Return police counts with a row for each zone. A row is NaN unless the zone's count is known to be complete.

    Counts straight from the police files carry their `Coverage`, which decides that. In any other table, a zone's count
    is known if it is listed.
    """
    months, forces, cautions = (counts.attrs.get(name, []) for name in _ABOUT)
    coverage = counts.attrs.get("coverage")
    found = Findings()  # its warnings are repeated wherever the counts are shown
    table = _types_alone(_as_counts(_by_zone(counts, where), where), where, found)
    rows = labels.positions(zones, table.index.tolist())
    ordered = table.reset_index(drop=True).reindex(rows).set_axis(zones)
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
    if len(partly := zones[ordered.isna().any(axis=1) & ordered.notna().any(axis=1)]):
        problem = "A blank among a zone's counts is taken as unknown, not as 0, so any total that needs it is missing."
        remedy = "If a blank means no crimes, as in a pivot table, fill the blanks with 0."
        found.warn(where, problem, f"That is {counted(len(partly), 'zone')}: {listed(partly, 3)}. {remedy}")
    if (rows < 0).all():
        problem = f"None of its zones, such as {listed(table.index, 1)}, is among the study's, such as '{zones[0]}'."
        remedy = "The study's zones must be LSOAs, and there must be files of their own force for the chosen `months`."
        raise refusal(where, problem, remedy)
    if is_unknown.all():
        reasons = " ".join(finding.problem for finding in found.warnings)
        raise refusal(where, f"No zone can be given a count. {reasons}", "Give the zones' own force, and `months`.")
    notes.extend(found)
    cautions = [*cautions, *(finding.problem for finding in found.warnings)]
    ordered = ordered.astype(float)
    ordered.loc[is_unknown] = np.nan
    if not ordered.isna().any(axis=None):
        ordered = ordered.astype(np.int64)
    return described(ordered, months, forces, dict.fromkeys(cautions))


def _by_zone(table: pd.DataFrame, where: str) -> pd.DataFrame:
    """Index a table by its zones. A row of totals is none of the study's, so goes unused, and may come many times."""
    column = labels.lookup("zone", table.columns)
    if column is None and isinstance(table.index, pd.RangeIndex) and table.size:
        column = table.columns[0] if np.isnan(labels.as_numbers(table.iloc[:, 0])).all() else None
    table = table if column is None else table.set_index(column)
    first_row = labels.as_text(pd.Series(table.head(1).to_numpy(object).ravel())).dropna()
    codes = labels.texts(table.index)
    if repeats := labels.repeats(codes[~codes.str.contains(TOTAL) & (codes != "")]):
        raise refusal(where, f"Zones are listed twice: {listed(repeats)}.", _A_TABLE)
    are_words = len(first_row) > 1 and first_row.str.contains("[A-Za-z]{2}").all()
    if are_words or ("" in codes[:1] and np.isnan(labels.as_numbers(first_row)).any()):
        problem = f"It seems to have two rows of headings, as its first row has no counts: {listed(first_row, 3)}."
        raise refusal(where, problem, "Keep one row of headings, with a name for each type of crime.")
    return indexed_by_zone(table[~codes.str.lower().duplicated() | (codes == "")], where)


def _as_counts(table: pd.DataFrame, where: str) -> pd.DataFrame:
    """Return a column of numbers for each heading, or refuse what is neither blank nor a whole number."""
    types = labels.flat(table.columns)
    if not types or labels.repeats(types):
        problem = f"It has two columns for {listed(labels.repeats(types))}." if types else "It has no counts."
        raise refusal(where, problem, _A_TABLE)
    numbers = {}
    for name, (_, column) in zip(types, table.items(), strict=True):
        numbers[name] = labels.as_numbers(column)
        is_count = np.isfinite(numbers[name]) & (numbers[name] >= 0) & (numbers[name] == np.floor(numbers[name]))
        if len(bad := column[~is_count & column.notna()]):
            place = f"{where}, zone '{bad.index[0]}', column '{name}'"
            remedy = "Put a whole number there, or leave it blank. If the column is no type of crime, remove it."
            raise refusal(place, f"'{bad.iloc[0]}' is not a count.", remedy)
    return pd.DataFrame(numbers, table.index)


def _types_alone(table: pd.DataFrame, where: str, notes: Findings) -> pd.DataFrame:
    """Leave out totals, and columns such as a year. That is done in silence only where the numbers prove a total.

    Every other column is counted, so warn of any whose heading is not known as a type of crime.
    """
    spare = [name for name in table if labels.plain(name) in _NOT_A_TYPE or numbers_the_rows(name)]
    if 0 < len(spare) < len(table.columns):
        notes.warn(where, f"The counts leave out {listed(spare)}.", "If that is a type of crime, rename it.")
        table = table.drop(columns=spare)
    for name in sorted(table, key=lambda name: table[name].sum()):  # subtotals go before the total that holds them
        column, others = table[name].fillna(0), table.drop(columns=name)
        crimes = others[list(filter(is_crime, others))]
        is_of_all = re.fullmatch(_ALL_TYPES, labels.plain(name))
        is_named = is_of_all or is_total(name.replace("_", " "))
        is_sum = not crimes.empty and any(column.equals(parts.sum(axis=1)) for parts in (others, crimes))
        is_convincing = len(crimes.columns) > 1 and column.nunique() >= _CONVINCING
        is_sum = is_sum or (is_convincing and _adds_up_some(others.fillna(0).to_numpy(), column.to_numpy()))
        if is_named and (is_sum or _adds_up_neighbours(table, name)):
            notes.note(where, f"Left out '{name}', which is a total of other columns.")
            table = others
        elif is_of_all and not crimes.empty and not (table[name] < crimes.max(axis=1)).any():
            problem = f"The counts leave out '{name}', which is not the sum of the types, so some may be missing."
            notes.warn(where, problem, "Add a column for the other crimes, or keep only the total.")
            table = others
        elif (is_named and not all(map(is_total, crimes))) or (is_sum and is_convincing):
            problem = f"'{name}' may be a total of other columns, so crimes may count twice."
            notes.warn(where, problem, "Remove it. Or, if it is a type of its own, rename it.")
    if len(table.columns) > 1 and (strange := [name for name in table if not _is_known_type(name)]):
        problem = f"Columns that may not be types of crime are counted as crimes: {listed(strange, len(strange))}."
        notes.warn(where, problem, "Remove any that is not a type, or is a subtotal. End the others in 'offences'.")
    return table


def _is_known_type(name: str) -> bool:
    """Say whether a heading names a type of crime, or all of them, and not a rate or a rank of it."""
    is_named = re.search(f"{_TYPE_OF_CRIME}|^({_ALL_TYPES})$", labels.plain(name))
    return bool(is_named) and not re.search(_NOT_A_COUNT, name)


def _adds_up_some(others: np.ndarray, column: np.ndarray) -> bool:
    """Say whether a column (zones,) is the sum of some of the others (zones, columns), wherever they stand.

    Least squares gives each of its parts a coefficient of 1, and the rest 0, so no combinations need be tried.
    """
    smaller = others[:, (others <= column[:, None]).all(axis=0)]
    is_part = np.linalg.lstsq(smaller, column, rcond=None)[0].round() == 1
    return bool((smaller[:, is_part].sum(axis=1) == column).all())


def _adds_up_neighbours(table: pd.DataFrame, name: str) -> bool:
    """Say whether a column is, in every zone, the sum of two or more columns just before it or just after it."""
    counts, place = table.fillna(0).to_numpy(), list(table).index(name)
    runs = np.hstack([side.cumsum(axis=1)[:, 1:] for side in (counts[:, :place][:, ::-1], counts[:, place + 1 :])])
    return bool((runs == counts[:, [place]]).all(axis=0).any())


def is_crime(name: str) -> bool:
    """Say whether a type is a crime, as all are but anti-social behaviour."""
    return labels.plain(name) not in _NOT_A_CRIME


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
        gaps: The months in which a district has next to no records, though its force has.
    """

    months: list[str]
    districts: pd.Series
    homes: dict[str, set[str]]
    months_of: dict[str, set[str]]
    codes: dict[int, set[str]]
    gaps: dict[str, list[str]]

    @classmethod
    def of(cls, months: list[str], records: pd.Series, names: pd.Series) -> Coverage:
        """Work it out from the number of records by `month`, `force` and `zone`, and from each zone's name."""
        districts = names.str.replace(_IN_DISTRICT, "", regex=True)  # Leeds 011A is in Leeds
        districts = districts.mask(districts == "", names.index.str[:-2])  # a district's codes are close together
        months_of = {force: set(its.index.unique("month")) for force, its in records.groupby("force")}
        homes = own_districts(records, names, districts)
        return cls(months, districts, homes, months_of, _codes_by_census(records), _gaps(records, districts, homes))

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
        self._report_gaps(self.districts, where, notes)

    def _report_gaps(self, districts: pd.Series, where: str, notes: Findings) -> None:
        """Warn of the months that any of these districts lacks."""
        for district in sorted(self.gaps.keys() & set(districts)):
            problem = (
                f"{district} has few or no records for {in_words(self.gaps[district])}, so its counts are too low."
            )
            notes.warn(where, problem, "Download them again, in case the force has sent the rest, or choose `months`.")

    def unknown(self, zones: pd.Index, where: str, notes: Findings) -> np.ndarray:
        """Return (zones,): whether the files cannot give each zone a count. The reasons go into the notes.

        There are three: the zone was redrawn between the files' census and the study's; it is outside the forces'
        districts; or its force lacks some of the months.
        """
        newest = int(first_census(zones).max())
        is_too_new = first_census(zones) > min(self.codes)
        districts = self._districts_of(zones, is_too_new)
        is_policed = districts.isin(self.policed).to_numpy()
        # A redrawn zone's code is far from its district's run, so in sparse files it goes with the study's other zones.
        is_original = first_census(zones) == _FIRST_CENSUS
        if self._is_sparse and is_original.any() and is_policed[is_original].all():
            is_policed = is_policed | districts.isna().to_numpy()
        is_redrawn = is_too_new | self._may_be_withdrawn(zones, districts, newest)

        def report(is_blank: np.ndarray, problem: str, remedy: str) -> None:
            if is_blank.any():
                which = f"That is {counted(is_blank.sum(), 'zone')}: {listed(zones[is_blank], 3)}."
                notes.warn(where, problem, f"{which} {remedy}")

        own = f"are of {newest}" if is_too_new.any() else "seem to be older"
        problem = f"{self._census_of_files}, and the study's {own}, so a zone that was redrawn has no count."
        remedy = "Choose other months, or a study of the other census."
        if max(self.codes) < newest and (self._is_sparse or len(self.districts) < _SMALLEST_DISTRICT):
            problem = (
                f"The police files have no code that is new in {newest}, so a zone that was redrawn has no count. "
                f"They may use the zones of the {max(self.codes)} Census, or just have few records."
            )
            remedy = f"Give files with more months or types of crime. Failing that, {remedy.lower()}"
        report(is_redrawn, problem, remedy)
        self._report_gaps(districts[~is_redrawn], where, notes)

        is_outside = ~is_policed & ~is_redrawn
        local = [force for force, own in self.homes.items() if own]
        area = f"the area of {joined(local)}" if 0 < len(local) <= 3 else "the areas of the files' local forces"
        doubt = ", or to have too few records near it to tell," if self._is_sparse else ""
        remedy = "Add the files of its own force" + (", with more months or types of crime." if doubt else ".")
        report(is_outside, f"A zone that seems to be outside {area}{doubt} has no count.", remedy)

        if self._is_sparse and max(self.months_of.get(_SILENT_FORCE, [""])) >= _SILENT_SINCE:
            problem = f"{_SILENT_FORCE} has published almost nothing since mid-2019, so its counts may be far too low."
            report(districts.isin(self.homes[_SILENT_FORCE]).to_numpy(), problem, "Ask the force for its records.")

        is_short = np.zeros(len(zones), bool)
        for force, held in self.months_of.items():
            if missing := set(self.months) - held:
                is_its = districts.isin(self.homes[force]).to_numpy()
                is_its = (is_its | (is_its.any() & is_policed & districts.isna().to_numpy())) & ~is_redrawn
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

    @cached_property
    def _is_sparse(self) -> bool:
        """Whether many of the forces' own zones have no record, as in files of one type of crime."""
        own = self.districts.index[self.districts.isin(self.policed) & is_lsoa(self.districts.index)]
        steps = np.diff(_serial_numbers(own[first_census(own) == _FIRST_CENSUS]))
        steps = steps[steps <= _FAR]
        return bool((steps > 1).sum() > _MANY_SKIPPED * len(steps))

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

        def nearest(reach: int) -> Iterator[pd.Series]:
            for side in ("ffill", "bfill"):
                yield by_number.reindex(_serial_numbers(sought), method=side, tolerance=reach).set_axis(sought)

        before, after = nearest(_FAR if self._is_sparse else _NEAR)
        districts = districts.fillna(before.where(before == after))
        # At the end of a run, one side is enough, but only if policed districts would then cover the whole study.
        before, after = nearest(_SMALLEST_DISTRICT if self._is_sparse else _NEAR)
        generous = districts.fillna(before.where(before.isin(self.policed), after))
        must_be_covered = first_census(zones) == _FIRST_CENSUS if self._is_sparse else ~is_too_new
        return generous if generous[must_be_covered].isin(self.policed).all() else districts

    def _may_be_withdrawn(self, zones: pd.Index, districts: pd.Series, newest: int) -> np.ndarray:
        """Return (zones,): whether each zone may be absent from the files only because a later census replaced it.

        That is so in a district where the files have newer codes than `newest`, the census of the study's newest code.
        Sparse files may miss the codes that the latest census gave a district, so then it is so in all of them.
        """
        may_be_withdrawn = np.zeros(len(zones), bool)
        for census, codes in self.codes.items():
            if census > newest:
                of_census = pd.Index(list(codes), dtype="str")
                changed = set(self.districts[of_census[first_census(of_census) > newest]])
                if self._is_sparse and census == max(_LAST_CODES):
                    changed |= self.policed
                if districts.isin(changed).any():
                    may_be_withdrawn |= ~zones.isin(of_census) & (districts.isin(changed) | districts.isna()).to_numpy()
        return may_be_withdrawn


def own_districts(records: pd.Series, names: pd.Series, districts: pd.Series) -> dict[str, set[str]]:
    """Return the districts that each force polices, and not those in which it has only stray records.

    A force's rate in a district is its records a zone a month. The district is its own if no other force has a higher
    rate there, and the rate is not far below that of the force's busiest district. Rates are only compared with each
    other, so the rule holds for one type of crime as for all. Records must also be spread over the district: a zone's
    n in a month count as 1 + log(n), and two zones' worth are set aside, so no heap of strays can be enough.

    Args:
        records: Their number, by `month`, `force` and `zone`.
        names, districts: Each zone's.
    """
    # The files do not list a district's zones, but their names number its MSOAs from 1.
    msoas = names.str.extract(_IN_DISTRICT, expand=False).astype(float).fillna(0).groupby(districts)
    sizes = np.maximum(_ZONES_AN_MSOA * msoas.max(), msoas.size()).clip(lower=_SMALLEST_DISTRICT)
    months = records.index.to_frame(index=False).groupby("force")["month"].nunique()
    of_zones = (1 + np.log(records)).groupby(["zone", "force"]).sum().unstack() / months
    of_zones[NATIONAL_FORCE] = np.nan
    rates = of_zones.groupby(districts).sum(min_count=1).div(sizes, axis=0)  # (districts, forces)
    reached = of_zones.groupby(districts).count()
    spread = 1 - min(_STRAY_ZONES, reached.max(axis=None) - 1) / reached  # a tiny file may reach no more anywhere
    sure = (rates * spread).where(spread > 0)
    # A force that has sent next to nothing has no busy district of its own, so it is judged by the other forces.
    busiest = rates.max().clip(lower=_FRACTION_OF_BUSIEST * rates.max().median())
    is_own = sure.eq(sure.max(axis=1), axis=0) & (sure >= _FRACTION_OF_BUSIEST * busiest)
    return {force: set(is_own.index[is_own[force]]) for force in months.index}


def is_nearly_empty(rows: pd.Series) -> pd.Series:
    """Given each month's rows, indexed by their force or district, say which months have only a stub of its records.

    A full month is the mean, weighted by rows, so stubs do not lower it.
    """
    full = rows.groupby(level=0).transform(lambda its: (its**2).sum() / max(its.sum(), 1))
    return (rows < _NEARLY_EMPTY * full) & (full >= _FEWEST_IN_FULL)


def _gaps(records: pd.Series, districts: pd.Series, homes: dict[str, set[str]]) -> dict[str, list[str]]:
    """Return the months, of those that its force has, in which each district is nearly empty.

    A zone's n records count as 1 + log(n), so that a festival does not make the other months look empty. New codes
    are left out, as they are rightly absent from older months.
    """
    gaps: dict[str, list[str]] = {}
    for force, its in (1 + np.log(records)).groupby("force"):
        months, zones = (its.index.get_level_values(level) for level in ("month", "zone"))
        rows = (its * (first_census(zones) == _FIRST_CENSUS)).groupby([zones.map(districts), months]).sum()
        rows = rows.unstack(fill_value=0).stack()
        for district, month in rows.index[is_nearly_empty(rows)]:
            if district in homes[force]:
                gaps.setdefault(district, []).append(month)
    return gaps


_FIRST_CENSUS = 2001
_SURELY_SEEN = 12  # rows expected in a month, at which finding none is not chance
_FIRST_FILES = 2011  # the census whose zones the oldest files use
_LAST_CODES = {2011: ("E01032482", "W01001896"), 2021: ("E01033768", "W01001958")}  # the last issued before each
_LSOA_CODE = r"[EW]01\d{6}"
_IN_DISTRICT = r"\s*(\d{3})[A-Za-z]$"  # the end of an LSOA's name: its MSOA's number in the district, and a letter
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


def _codes_by_census(records: pd.Series) -> dict[int, set[str]]:
    """Return the zones' codes under each census whose zones the files use.

    The site moved from one census's zones to the next's, so a long period may have both.
    """
    months, zones = (records.index.get_level_values(level) for level in ("month", "zone"))
    by_census = records.groupby([months, first_census(zones)]).sum().unstack(fill_value=0)
    codes: dict[int, set[str]] = {}
    for month, may_have in (~surely_absent(by_census)).iterrows():
        census = max([_FIRST_FILES, *by_census.columns[may_have]])
        codes.setdefault(int(census), set()).update(zones[months == month].tolist())
    return codes


def surely_absent(rows: pd.DataFrame) -> pd.DataFrame:
    """Given rows by month and kind, say where a kind is missing from a month in which it could not be by chance."""
    in_month = rows.sum(axis=1)
    usual_share = rows.sum() / (rows > 0).mul(in_month, axis=0).sum()
    expected = in_month.to_numpy()[:, None] * usual_share.to_numpy()
    return (rows == 0) & (expected >= _SURELY_SEEN)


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
    """Return the month that a value stands for, in the form "2025-01", or None.

    It may be written in any way that people and spreadsheets use, including Excel's number for a day.

    >>> {as_month(each) for each in ("2025-02", "Feb-25", "01/02/2025", "2/1/2025", "February 2025", 45689)}
    {'2025-02'}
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

    >>> chosen_months(["2025-12 .. 2026-01", "Mar 2024"]), len(chosen_months(2025))
    (['2024-03', '2025-12', '2026-01'], 12)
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
        raise refusal(where, f"'{written}' is not a month.", 'Write "2025-01", or a range, as in "2025-01 .. 2025-06".')
    return month, month


def between(first: str, last: str) -> list[str]:
    """Return every month from the first to the last, with both."""
    return [str(month) for month in pd.period_range(first, last, freq="M")]


def in_words(months: Iterable[str]) -> str:
    """Name some months, with each unbroken run as a range.

    >>> in_words(["2024-11", "2025-01", "2025-02", "2025-03"])
    'November 2024 and January to March 2025'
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
