"""Why an area's estimate is above or below the study's average."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from simcrime.common.conditions import Where
from simcrime.errors import warn
from simcrime.estimation.options import By, as_options, takes_options
from simcrime.estimation.rates import estimator_for
from simcrime.fitting.population import Population, require_population
from simcrime.io.boundaries import areas_for
from simcrime.study.areas import Areas

if TYPE_CHECKING:
    from scipy import sparse

    from simcrime.estimation.estimator import Estimator
    from simcrime.estimation.model import Places

COMBINATIONS = "combinations"
_LAST_IN_LINE = 1e-2  # a table of larger areas gets credit only for what the zones' own tables cannot explain


@takes_options()
def drivers(population: Population, outcome: str | Where, by: By = None, **options: object) -> pd.DataFrame:
    """Split each zone's or area's gap from the study's average among its reasons. Arguments are as for `estimate`.

    These are the model's reasons, and not causes. They have no intervals.

    Returns:
        A column for each table, for the area's mix of its categories; `combinations`, for how they go together; and
        one for each context variable, the `neighbourhood`, `local answers` and the `benchmark`, where those are used.
        A row adds up to the area's rate less the study's, which is `average` in `attrs`.
    """
    areas = areas_for(require_population(population).study, by)
    estimator = estimator_for(population, outcome, replace(as_options(**options), interval=None))
    warn([*estimator.caveats, *areas.doubts])
    return Explanation(estimator, population.by_kind).drivers(areas)


class Explanation:
    """The model's reasons, worked out once for the zones, and then added up over any areas.

    A table's part is the area's excess share of each category, times that category's effect in a linear regression,
    if everyone lived in an average place (Oaxaca and Blinder). A place effect's part is what it adds to the rate there.

    Attributes:
        by_kind: (zones, kinds): the people.
        rates: (zones,): in that average place.
        shares: (zones, cells): of those whom the rate is about.
        effects: (cells,).
        of_places: What each place effect adds to the (zones,) rates.
    """

    def __init__(self, estimator: Estimator, by_kind: sparse.csr_array) -> None:
        from scipy import sparse

        from simcrime.estimation.regression import linear_effects

        self.estimator, self.by_kind = estimator, by_kind
        kinds = estimator.kinds
        self.weight = estimator.zones.answered / estimator.zones.answered.sum()
        average_place = self._averaged(but=None)
        self.rates = estimator.totals_in(average_place).rate
        self.of_places = {
            name: np.nan_to_num(estimator.totals_in(self._averaged(but=name)).rate - self.rates)
            for name in estimator.places[0].effects
        }
        counted = by_kind @ sparse.diags_array(estimator.answered)
        self.shares = kinds.tally(counted) / np.maximum(counted.sum(axis=1), 1e-300)[:, None]
        one_of_each = sparse.eye_array(len(kinds), format="csr")
        risks = np.nan_to_num(estimator.totals_of(np.zeros(len(kinds), int), one_of_each, average_place).rate)
        credit = np.where(kinds.cells_of(kinds.tables_at(estimator.study, None)), 1, _LAST_IN_LINE)
        self.effects = linear_effects(kinds.sparse_incidence, risks, counted.sum(axis=0), credit)

    def _averaged(self, but: str | None) -> list[Places]:
        return [places.averaged(self.weight, but) for places in self.estimator.places]

    def drivers(self, areas: Areas) -> pd.DataFrame:
        estimator, kinds = self.estimator, self.estimator.kinds
        adder = (areas.shares * self.weight).tocsr()

        def gaps(values: np.ndarray) -> np.ndarray:
            """Return each area's mean less the study's, for (zones,) or (zones, columns) values."""
            values, weight = np.nan_to_num(values), adder.sum(axis=1)
            return ((adder @ values).T / np.where(weight > 0, weight, np.nan)).T - self.weight @ values

        average = estimator.average(estimator.zones)
        gap = estimator.rate(estimator.zones.over(areas.shares)) - average
        of_cells = gaps(self.shares) * self.effects
        of_tables = {name: of_cells[:, kinds.table_of == at].sum(axis=1) for at, name in enumerate(kinds.names)}
        # Rates bend with the score, so the place effects leave a little. It is shared by how much each of them varies.
        of_places = {name: gaps(part) for name, part in self.of_places.items()}
        variances = {name: np.cov(part, aweights=self.weight, ddof=0) for name, part in self.of_places.items()}
        if (total := sum(variances.values())) > 1e-20:
            bend = gap - gaps(self.rates) - sum(of_places.values())
            of_places = {name: part + bend * variances[name] / total for name, part in of_places.items()}
        left_over = gap - sum(of_tables.values()) - sum(of_places.values())
        parts = [*of_tables.items(), (COMBINATIONS, left_over), *of_places.items()]
        per, index = estimator.measurement.scale.per, areas.names
        table = per * pd.concat([pd.Series(part, index, name=reason) for reason, part in parts], axis=1)
        table.attrs = estimator.description | areas.attrs | {"average": per * average}
        return table
