"""Why an area's estimate is above or below the study's average."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from simcrime.common.arrays import summing_matrix
from simcrime.common.conditions import Where
from simcrime.errors import warn
from simcrime.estimation.options import Options, takes_options
from simcrime.fitting.population import Population, require_population
from simcrime.study.kinds import Kinds

if TYPE_CHECKING:
    from simcrime.estimation.averaging import Estimator
    from simcrime.estimation.sums import Sums

COMBINATIONS = "combinations"
_LAST_IN_LINE = 1e-3  # a table of larger areas gets credit only for what the zones' own tables cannot explain


@takes_options()
def drivers(population: Population, outcome: str | Where, by: Any = None, **options: Any) -> pd.DataFrame:
    """Split each zone's or area's gap from the study's average among its reasons. Arguments are as for `estimate`.

    These are the model's reasons, and not causes. They have no intervals.

    Returns:
        A column for each table, for the area's mix of its categories; `combinations`, for how they go together; and
        one for each context variable, the `neighbourhood`, `local answers` and the `benchmark`, where those are used.
        A row adds up to the area's rate less the study's, which is `average` in `attrs`.
    """
    from simcrime.estimation.assembly import assemble

    study = require_population(population).study
    groups = study.groups(by)
    chosen = replace(Options(**options), interval=None)
    estimator = assemble(study, population.kinds, outcome, chosen, population)
    warn(estimator.caveats)
    zones = estimator.sums(population.by_kind, study.zones)
    return Explanation(estimator, population.kinds, zones).drivers(groups)


class Explanation:
    """The model's reasons, worked out once for the zones, and then added up over any areas.

    A table's part is the area's excess share of each category, times that category's effect in a linear regression,
    if everyone lived in an average place (Oaxaca and Blinder).

    Attributes:
        rates: (zones,): in that average place.
        shares: (zones, cells): of those whom the rate is about.
        effects: (cells,).
    """

    def __init__(self, estimator: Estimator, kinds: Kinds, zones: Sums) -> None:
        from scipy import sparse

        from simcrime.estimation.regression import linear_effects

        self.estimator, self.kinds, self.zones = estimator, kinds, zones
        of_study = _Means(zones, estimator.zones.to_series()).of_study
        terms = estimator.terms
        typical = replace(terms[np.zeros(1, int)], columns=of_study(terms.columns)[None])
        typical = replace(typical, offset=np.full(1, of_study(terms.offset)))
        of_kinds = estimator.before_benchmark(
            sparse.eye_array(len(kinds), format="csr"), typical[np.zeros(len(kinds), int)]
        )
        self.rates = zones.per_answer(zones.by_kind @ of_kinds.outcome)
        self.shares = zones.per_answer(kinds.tally(zones.by_kind @ sparse.diags_array(estimator.answered)))

        weight = zones.by_kind.sum(axis=0) * estimator.answered
        risks = np.nan_to_num(of_kinds.per_answer(of_kinds.outcome))
        credit = np.where(kinds.cells_of(estimator.zone_tables), 1, _LAST_IN_LINE)
        self.effects = linear_effects(kinds.sparse_incidence, risks, weight, credit)

    def drivers(self, groups: pd.Series) -> pd.DataFrame:
        estimator = self.estimator
        areas, index = self.zones.over(groups)
        rate, average = estimator.rate(areas), estimator.rate(self.zones.total()).item()
        means = _Means(self.zones, groups)
        residents_gap, of_tables = self._by_residents(means)
        of_places = _by_place(estimator, rate, average, rate - average - residents_gap, means)
        left_over = rate - average - sum(of_tables.values()) - sum(of_places.values())
        parts = [*of_tables.items(), (COMBINATIONS, left_over), *of_places.items()]
        per = estimator.measurement.scale.per
        table = per * pd.concat([pd.Series(part, index, name=reason) for reason, part in parts], axis=1)
        table.attrs = estimator.description | {"average": per * average}
        return table

    def _by_residents(self, means: _Means) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """Return the gaps if everyone lived in an average place, and each table's part of them."""
        kinds, rates = self.kinds, self.rates
        of_cells = means.gaps(self.shares) * self.effects
        if benchmark := self.estimator.benchmark:
            shift = means.of_study(benchmark.of_zones)
            halfway = means.of_study(rates) + means.gaps(rates) / 2
            of_cells *= benchmark.shifted(halfway, shift)[1][:, None]
            rates = benchmark.shifted(rates, shift)[0]
        of_tables = {name: of_cells[:, kinds.table_of == at].sum(axis=1) for at, name in enumerate(kinds.names)}
        return means.gaps(rates), of_tables


class _Means:
    """Averages zones' values over the people whom the rate is about."""

    def __init__(self, zones: Sums, groups: pd.Series) -> None:
        self.weight = zones.answered / zones.answered.sum()
        self.adder = summing_matrix(pd.factorize(groups)[0], self.weight)
        self.area_weight = self.adder.sum(axis=1)

    def of_study(self, values: np.ndarray) -> Any:
        return self.weight @ np.nan_to_num(values)

    def gaps(self, values: np.ndarray) -> np.ndarray:
        """Return each area's mean less the study's, for (zones,) or (zones, columns) values."""
        totals = self.adder @ np.nan_to_num(values)
        return (totals.T / np.where(self.area_weight > 0, self.area_weight, np.nan)).T - self.of_study(values)


def _by_place(
    estimator: Estimator, rate: np.ndarray, average: float, gap: np.ndarray, means: _Means
) -> dict[str, np.ndarray]:
    """Split the rest of the gap by what each reason adds to the score.

    Rates bend with the score, so a little is left. It is shared by how much each reason varies between zones.
    """
    from simcrime.estimation.risk import family_of

    scores = estimator.place_scores()
    if not scores:
        return {}
    halfway = estimator.measurement.scale.inside((rate + average) / 2)
    of_zones = np.column_stack(list(scores.values()))
    parts = means.gaps(of_zones) / family_of(estimator.measurement).link.deriv(halfway)[:, None]
    variances = means.of_study((of_zones - means.of_study(of_zones)) ** 2)
    if variances.sum() > 1e-20:
        parts += np.outer(gap - parts.sum(axis=1), variances / variances.sum())
    return dict(zip(scores, parts.T, strict=True))
