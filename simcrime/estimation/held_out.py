"""How far a model misses census tables that it was not given. That is the evidence on how places differ beyond it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import logit

from simcrime.common.arrays import summing_matrix
from simcrime.estimation.benchmark_areas import Frame
from simcrime.estimation.memory import remembered
from simcrime.estimation.neighbourhoods import unaligned
from simcrime.estimation.options import Options
from simcrime.methods.expected_people import expected_in_batches
from simcrime.study.contents import Study
from simcrime.study.kinds import person_kinds
from simcrime.study.measurement import Measurement
from simcrime.study.outcomes import Benchmark

# Each table misses the whole study once. A handful of squared normal draws has a median near this, and a mean of 1.
_MEDIAN_OF_SQUARES = 0.55


@dataclass(frozen=True)
class Misses:
    """Each frame has a row an inhabited zone, and a column a table, for that table's most even category.

    Attributes:
        seen, predicted: The category's shares.
        miss: Their difference in log odds, less any part that a benchmark would take away.
        variance: (tables,): the mean squared miss, beyond chance.
    """

    categories: dict[str, str]
    seen: pd.DataFrame
    predicted: pd.DataFrame
    miss: pd.DataFrame
    variance: pd.Series

    @cached_property
    def _parts(self) -> tuple[float, float]:
        """Return the typical variance that all the study's zones have in common, and that between them.

        Medians are not swayed by a table that the survey asks differently.
        """
        common = self._mean_products(pd.Series(0, self.miss.index))[0].fillna(self.variance).clip(0, self.variance)
        return float(common.median()) / _MEDIAN_OF_SQUARES, float((self.variance - common).median())

    @property
    def area_sd(self) -> float:
        return sum(self._parts) ** 0.5

    @property
    def common(self) -> float:
        """The share of the variance that no adding up can cancel."""
        return self._parts[0] / sum(self._parts) if sum(self._parts) else 0

    def shared(self, groups: pd.Series) -> float:
        """Return how alike two zones of one area are: by what all have in common, and by a typical table's areas."""
        together, apart = self._mean_products(groups)
        if together.isna().all():
            return 1
        of_areas = ((together - apart) / (self.variance - apart).where(self.variance > apart)).clip(0, 1).dropna()
        return self.common + (1 - self.common) * (float(of_areas.median()) if len(of_areas) else 0)

    def shared_by_table(self, groups: pd.Series) -> pd.Series:
        """Return the correlation between the misses of two zones of one area."""
        return (self._mean_products(groups)[0] / self.variance.where(self.variance > 0)).clip(0, 1)

    def _mean_products(self, groups: pd.Series) -> tuple[pd.Series, pd.Series]:
        """Return each table's mean product of two zones' misses: in one area, and in two. NaN with no such pairs."""
        by_area = self.miss.groupby(groups)
        zones, pairs_inside = len(self.miss), (by_area.size() ** 2).sum()
        inside = (by_area.sum() ** 2).sum()
        together = (inside - (self.miss**2).sum()) / (pairs_inside - zones or np.nan)
        return together, (self.miss.sum() ** 2 - inside) / (zones**2 - pairs_inside or np.nan)


def testable_tables(study: Study) -> list[str]:
    """A table can be held out if there is another, and if it divides people among categories that do not overlap."""
    tables = study.zone_tables
    divides = [name for name, table in tables.items() if (table.sum() > 0).sum() > 1 and name not in study.fills]
    return divides if len(tables) > 1 else []


def without(study: Study, table: str) -> Study:
    """Tables of larger areas go too: one may hold the same variable, and so give the answer away."""
    return study.select(tables=[other for other in study.zone_tables if other != table])


def held_out_misses(study: Study, options: Options) -> Misses | None:
    """Predict each table from the rest, with the `context`, `neighbourhood` and `benchmark` of the options."""
    model = Options(context=options.context, neighbourhood=options.neighbourhood, interval=None, chance=True)
    benchmark = options.benchmark if isinstance(options.benchmark, Benchmark) else None
    return remembered(study, (repr(model), benchmark), lambda: _misses(study, model, benchmark))


def _misses(study: Study, model: Options, benchmark: Benchmark | None) -> Misses | None:
    if not testable_tables(study):
        return None
    study = study.select(tables=study.zone_tables)
    frame = Frame(study, benchmark) if benchmark else None
    size = study.sizes
    categories, seen, predicted, miss, luck = {}, {}, {}, {}, {}
    for name in testable_tables(study):
        categories[name] = category = _most_even(study, name)
        cases = _predictor(study, name, category, model)
        made, luck[name] = cases(study)
        seen[name], predicted[name] = _share(study.tables[name][category], size), _share(made, size)
        miss[name] = logit(seen[name]) - logit(predicted[name])
        if frame and not frame.lacked_tables:
            made = cases(frame.study)[0] if frame.is_wider else made
            miss[name] = miss[name] - _misses_of_areas(frame, frame.study.tables[name][category], made)
    real_shares, made_shares, misses, lucks = (pd.DataFrame(each)[size > 0] for each in (seen, predicted, miss, luck))
    chance = lucks / (made_shares * (1 - made_shares)).mul(size[size > 0] + 1, axis=0) ** 2
    variance = ((misses**2).mean() - chance.mean()).clip(lower=0)
    return Misses(categories, real_shares, made_shares, misses, variance)


def _most_even(study: Study, table: str) -> str:
    people = study.tables[table].sum()
    return abs(people / people.sum() - 0.5).idxmin()


def _predictor(
    study: Study, table: str, category: str, model: Options
) -> Callable[[Study], tuple[pd.Series, pd.Series]]:
    """Return a function that gives, for any zones, the people predicted in a category and their variance by chance."""
    rest = without(study, table)
    kinds = person_kinds(rest)
    rest = rest.replace(survey=rest.survey.assign(**{table: rest.survey[table] == category}), outcomes={})
    estimator = unaligned(rest, kinds, Measurement(rest, table), model)

    def cases(zones: Study) -> tuple[pd.Series, pd.Series]:
        terms = estimator.terms_of(zones)
        people, luck = pd.Series(0.0, zones.zones), pd.Series(0.0, zones.zones)
        for rows, by_kind in expected_in_batches(zones, kinds):
            sums = estimator.before_benchmark(by_kind, terms[rows])
            people.iloc[rows], luck.iloc[rows] = sums.outcome, sums.luck
        return people.clip(0, zones.sizes), luck

    return cases


def _share(cases: pd.Series | np.ndarray, size: pd.Series | np.ndarray) -> pd.Series:
    """Half a person on each side keeps the log odds finite."""
    return (cases + 0.5) / (size + 1)


def _misses_of_areas(frame: Frame, real: pd.Series, made: pd.Series) -> np.ndarray:
    """Return, for each of the study's zones, the miss over the whole of its area, if that has a published rate."""
    adder = summing_matrix(frame.area)
    size = adder @ frame.study.sizes.to_numpy()
    misses = logit(_share(adder @ real.to_numpy(), size)) - logit(_share(adder @ made.to_numpy(), size))
    return np.where(frame.rates["rate"].notna(), misses, 0)[frame.area_in_study]
