"""Which zones some police files can speak for. They list crimes, so a zone with none looks like one not covered."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from simcrime.common.months import in_words
from simcrime.errors import Findings, counted, listed
from simcrime.study.lsoas import first_census, is_lsoa, serial_numbers
from simcrime.study.wording import joined

NATIONAL_FORCE = "British Transport Police"  # it has records everywhere, and no area of its own
# In a month, a force has 6 to 14 records in nearly every zone of its own districts, and 1 or 2 in a few elsewhere.
_FEWEST_ZONES, _FEWEST_ROWS_A_ZONE = 10, 3
_SHARE_OF_BUSIEST = 0.2  # a district with this many of the busiest one's records is the force's, however few they are
_NEAR = 5  # between two codes; a district has over 20, so none can lie unseen between codes so near


def own_districts(force: str, months: list[pd.Series], districts: pd.Series) -> set[str]:
    """Return the districts that a force polices, given its records in each zone for each month."""
    if force == NATIONAL_FORCE:
        return set()
    rows = pd.concat(months)
    found = rows.groupby(districts[rows.index].to_numpy()).agg(["sum", "size"])
    is_dense = (found["size"] >= _FEWEST_ZONES * len(months)) & (found["sum"] >= _FEWEST_ROWS_A_ZONE * found["size"])
    is_busy = found["sum"] >= _SHARE_OF_BUSIEST * found["sum"].max()
    return set(found.index[is_dense | is_busy])


@dataclass(frozen=True, eq=False, repr=False)
class Coverage:
    """Attributes:

    months: All that were counted.
    districts: For each code in the files, in order.
    homes, months_of: Each force's own districts, and the months that it has.
    codes: Those in the files, by the census whose zones the files use.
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
        return set().union(*self.homes.values())

    def forces_of(self, zones: pd.Index) -> list[str]:
        districts = set(self.districts.reindex(zones).dropna())
        return [force for force, own in self.homes.items() if own & districts]

    def report(self, counts: pd.DataFrame, where: str, notes: Findings) -> None:
        """Say which rows of a table with every code in the files are not whole counts."""
        strays = counts[~self.districts[counts.index].isin(self.policed)]
        if len(strays):
            problem = f"{counted(len(strays), 'zone')} outside the forces' own districts"
            problem = f"{counted(strays.to_numpy().sum(), 'record')} fell in {problem}: {listed(strays.index, 3)}."
            notes.note(where, problem, "Those are not the zones' whole counts. Give `zones` to have them left out.")
        if len(self.codes) > 1:
            problem = f"{self._census_of_files}, so a zone that was redrawn is counted for only some of the months."
            notes.warn(where, problem, "Give `zones`, or choose `months` on one side of the change.")

    def unknown(self, zones: pd.Index, where: str, notes: Findings) -> np.ndarray:
        """Say which zones cannot be given a count, and add the reasons to the notes."""
        newest = int(first_census(zones).max())
        is_too_new = first_census(zones) > min(self.codes)
        districts = self._districts_of(zones, is_too_new)
        is_policed = districts.isin(self.policed).to_numpy()
        is_redrawn = is_too_new | self._may_be_withdrawn(zones, districts, newest)

        def report(is_blank: np.ndarray, problem: str, remedy: str) -> None:
            if is_blank.any():
                notes.warn(
                    where, problem, f"That is {counted(is_blank.sum(), 'zone')}: {listed(zones[is_blank], 3)}. {remedy}"
                )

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
        """A zone that is not in the files takes its district from the codes on each side of its own."""
        districts = self.districts.reindex(zones)
        is_absent = districts.isna().to_numpy()
        known = self.districts[is_lsoa(self.districts.index)]
        if known.empty:  # zones of the user's own, whose codes say nothing
            is_mostly_seen = is_absent.mean() <= 0.5
            return districts.fillna(min(self.policed)) if is_mostly_seen and self.policed else districts
        sought = zones[is_absent & is_lsoa(zones) & ~is_too_new]
        by_number = known.set_axis(serial_numbers(known.index))
        before, after = (
            by_number.reindex(serial_numbers(sought), method=side, tolerance=_NEAR).set_axis(sought)
            for side in ("ffill", "bfill")
        )
        either = before.where(before.isin(self.policed), after)
        hopeful = districts.fillna(either)
        if hopeful[~is_too_new].isin(self.policed).all():
            return hopeful
        return districts.fillna(before.where(before == after))  # the study crosses the forces' edge, so be strict

    def _may_be_withdrawn(self, zones: pd.Index, districts: pd.Series, newest: int) -> np.ndarray:
        """Where the files have newer codes than any of the study's, a zone that they lack may have been replaced."""
        is_doubtful = np.zeros(len(zones), bool)
        for census, codes in self.codes.items():
            if census > newest:
                of_census = pd.Index(list(codes), dtype="str")
                changed = set(self.districts[of_census[first_census(of_census) > newest]])
                if districts.isin(changed).any():
                    is_doubtful |= ~zones.isin(of_census) & (districts.isin(changed) | districts.isna()).to_numpy()
        return is_doubtful
