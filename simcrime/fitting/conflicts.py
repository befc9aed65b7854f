"""Why a zone or area cannot be fitted exactly: the conflict among its tables, in a user's terms.

`explain` names the tables that conflict, or the kind of person that the survey lacks. Like `bounds_of_areas`, it rests
on the lower bounds of methods/bounds.py.
"""

from functools import cache

import numpy as np
import pandas as pd

from simcrime.adjust.margins import Margin, shared_margins
from simcrime.errors import listed
from simcrime.fitting.population import Population
from simcrime.methods.base import Zones
from simcrime.methods.bounds import Prover
from simcrime.study.contents import Study
from simcrime.study.kinds import Kinds, household_kinds, person_kinds


def explain(population: Population, places: pd.Index, level: str | None = None) -> pd.DataFrame:
    """Return the `cause` and `explanation` of the error of some zones, or of some areas of a level."""
    reasons = []
    if len(places):
        kinds, zones = _as_zones(population.study, population.method, level)
        explainer = _Explainer(kinds, population.method == "households", is_area=level is not None)
        reasons = [explainer(zones.targets[row], zones.sizes[row]) for row in pd.Index(zones.codes).get_indexer(places)]
    return pd.DataFrame(reasons, places, ["cause", "explanation"])


def bounds_of_areas(study: Study, method: str, level: str, errors: np.ndarray, of_zones: np.ndarray) -> np.ndarray:
    """Return (areas,) lower bounds, given the errors that were reached and the sums of the zones' own bounds.

    Adding zones together can only cancel errors, so an area taken as one zone has a bound that holds for them too.
    """
    kinds, areas = _as_zones(study, method, level)
    bounds = of_zones.copy()
    Prover(kinds, np.ones(len(kinds.names), np.int64)).raise_bounds(areas, errors, bounds)
    return bounds


def _as_zones(study: Study, method: str, level: str | None) -> tuple[Kinds, Zones]:
    """Take each area of a level as one zone, with the level's tables and the sums of its zones' own."""
    kinds = household_kinds(study) if method == "households" else person_kinds(study)
    sizes = study.households if method == "households" else study.sizes
    kinds = kinds.of_tables({*kinds.tables_at(study, None), *kinds.tables_at(study, level)})
    targets = kinds.side_by_side(study, kinds.tables_at(study, None), len(sizes))
    if level is not None:
        tables = kinds.tables_at(study, level)
        name = kinds.names[tables[0]]
        sizes = study.at_level(name, sizes)
        targets = study.at_level(name, pd.DataFrame(targets)).to_numpy() + kinds.side_by_side(study, tables, len(sizes))
    return kinds, Zones(sizes.index.tolist(), targets, sizes.to_numpy(), np.zeros(len(sizes), np.uint64))


class _Explainer:
    """Tries the plainest causes first. A zone is given as its (cells,) target and its size."""

    def __init__(self, kinds: Kinds, in_households: bool, is_area: bool) -> None:
        self.is_area = is_area
        self.kinds = kinds
        self.unit = "household" if in_households else "respondent"
        self.unfilled = kinds.together.diagonal() == 0
        regular = {name for name, is_regular in zip(kinds.names, kinds.regular, strict=True) if is_regular}
        self.margins = [margin for margin in shared_margins(kinds) if regular.issuperset(margin.tables)]
        self.prover = cache(lambda tables: Prover(kinds.of_tables(tables), np.ones(len(tables), np.int64)))

    def __call__(self, target: np.ndarray, size: int) -> tuple[str, str]:
        kinds = self.kinds
        totals = np.bincount(kinds.table_of, target).astype(int)
        misses_total = (totals != size) & kinds.regular
        if misses_total.any():
            table = misses_total.argmax()
            holds = f"{'its zones hold' if self.is_area else 'the zone holds'} {size:,}"
            return "totals disagree", f"'{kinds.names[table]}' counts {totals[table]:,}, but {holds}."
        lacking = self.unfilled & (target > 0)
        if lacking.any():
            return "no such respondent", f"No {self.unit} is {listed(kinds.category[lacking])}."
        for margin in self.margins:
            if margin.gaps(target[None])[0]:
                return "tables conflict", self._disagreement(margin, target)
        return self._from_prices(target, size)

    def _disagreement(self, margin: Margin, target: np.ndarray) -> str:
        first, second = (target @ members for members in margin.members)
        group = abs(first - second).argmax()
        one, other = (listed(self.kinds.category[members[:, group] > 0], 2) for members in margin.members)
        return (
            f"'{margin.tables[0]}' counts {first[group]:,} in {one}, but '{margin.tables[1]}' counts "
            f"{second[group]:,} in {other}, and in the survey these are the same people."
        )

    def _from_prices(self, target: np.ndarray, size: int) -> tuple[str, str]:
        """Describe who is missing, by the cells that have the highest prices in the proof that the tables conflict."""
        kinds = self.kinds
        tables = self._fewest_in_conflict(target, size)
        if not tables and self.is_area:
            return (
                "not proved",
                "The area's tables could be met as a whole. Its zones, or another level, may prevent it. "
                "Look for a variable that two tables share, and merge its rare categories or drop one table.",
            )
        if not tables:
            return "not proved", "Fractions of people could fit these tables, so a better population may exist."
        conflict = listed(kinds.names[table] for table in tables)
        if not kinds.regular[list(tables)].all():
            return "tables conflict", f"No {size:,} of the survey's {self.unit}s add up to the counts of {conflict}."
        cells = kinds.cells_of(tables)
        prices = np.full(len(target), -np.inf)
        prices[cells] = self.prover(tables).prices(target[cells], size)
        prices[target == 0] = -np.inf
        traits = []
        for table in tables:
            in_table = kinds.table_of == table
            is_dearest = prices > prices[in_table].max() - 1e-6
            traits.append(self._words(in_table & is_dearest))
        who = ", and also ".join(traits)
        return "no such respondent", f"The counts of {conflict} call for someone who is {who}. No respondent is."

    def _fewest_in_conflict(self, target: np.ndarray, size: int) -> tuple[int, ...]:
        """Drop tables while a conflict remains among the rest. Return none if there is no conflict."""

        def in_conflict(tables: tuple[int, ...]) -> bool:
            return self.prover(tables).solve(target[self.kinds.cells_of(tables)], size) > 0

        tables = tuple(range(len(self.kinds.names)))
        if not in_conflict(tables):
            return ()
        for table in tables:
            rest = tuple(other for other in tables if other != table)
            if rest and in_conflict(rest):
                tables = rest
        return tables

    def _words(self, cells: np.ndarray) -> str:
        """Describe some of a table's cells, by the others if they are fewer."""
        kinds = self.kinds
        table = kinds.table_of[cells.argmax()]
        others = (kinds.table_of == table) & ~cells
        if 0 < others.sum() < cells.sum():
            return f"not in {listed(kinds.category[others], 4)}"
        return f"in {'one of ' if cells.sum() > 1 else ''}{listed(kinds.category[cells], 4)}"
