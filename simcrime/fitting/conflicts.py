"""Saying, in a user's terms, why a zone's tables cannot all be met."""

from functools import cache

import numpy as np
import pandas as pd

from simcrime.adjust.margins import Margin, shared_margins
from simcrime.errors import listed
from simcrime.fitting.evaluate import as_zones
from simcrime.fitting.population import Population
from simcrime.methods.bounds import Prover
from simcrime.study.kinds import Kinds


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
        """The dearest cells of the tables that conflict describe who is missing."""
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
            return self.prover(tables).best(target[self.kinds.cells_of(tables)], size) > 0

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


def explain(population: Population, places: pd.Index, level: str | None = None) -> pd.DataFrame:
    """Return the `cause` and `explanation` of the error of some zones, or of some areas of a level."""
    reasons = []
    if len(places):
        kinds, zones = as_zones(population.study, population.method, level)
        explainer = _Explainer(kinds, population.method == "households", is_area=level is not None)
        reasons = [explainer(zones.targets[row], zones.sizes[row]) for row in pd.Index(zones.codes).get_indexer(places)]
    return pd.DataFrame(reasons, places, ["cause", "explanation"])
