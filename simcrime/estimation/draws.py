"""Joint draws of areas' rates, from which every interval is read.

A rate is one total over another. `Totals` holds both for each zone, with their errors, in forms that add up into
areas. `Draws` adds the areas' own effects, and gives the errors of all the rates together. A ratio, a change or any
other function of the rates gets its error by being worked out draw by draw.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, fields
from statistics import NormalDist

import numpy as np
from scipy import sparse

from simcrime.common import arrays
from simcrime.estimation.design import Replicates
from simcrime.estimation.regression import LINKS
from simcrime.methods.expected_people import Batch

_MOST_ORTHOGONAL = 200  # patterns of draws that are made exactly unrelated to each other
_ZONE_LOAD = 500  # the values that a zone needs besides its people, such as its replicates
_WIDEST_ERROR = 3  # on the link scale; an interval this wide already says nothing


@dataclass(frozen=True)
class Totals:
    """Each has a row a zone, or an area. The rate is `cases` over `answered`.

    Attributes:
        base: The people, or households, whether or not they answered.
        case_errors, answered_errors: (zones, replicates), or a single column of 0 for a total that is certain.
        exposure: The cases that an area effect of 1 would add.
        luck: The variance of the cases from one year to the next, where `chance` asks for that.
    """

    cases: np.ndarray
    answered: np.ndarray
    base: np.ndarray
    case_errors: np.ndarray
    answered_errors: np.ndarray
    exposure: np.ndarray
    luck: np.ndarray

    @property
    def rate(self) -> np.ndarray:
        return self.cases / or_nan(self.answered)

    def _each(self, change: Callable[[np.ndarray], np.ndarray]) -> Totals:
        return Totals(*(change(getattr(self, part.name)) for part in fields(self)))

    def over(self, shares: sparse.csr_array) -> Totals:
        """Add up (areas, zones) shares. Replicates are added one by one, so errors that zones share do not cancel."""
        zones = len(self.cases)
        if shares.shape[0] == zones and not (shares - sparse.eye_array(zones)).count_nonzero():
            return self  # each zone is an area, and the errors can be too large to copy
        return self._each(lambda part: shares @ part)

    @staticmethod
    def gathered(batches: Iterable[Batch], zones: int, totals_of: Callable[..., Totals]) -> Totals:
        """Work out all the zones' totals, a few at a time."""
        totals = None
        for rows, by_kind in batches:
            for some in arrays.batches(np.diff(by_kind.indptr) + _ZONE_LOAD, arrays.VALUES_AT_ONCE):
                part = totals_of(rows[some], by_kind[some])
                totals = totals or part.blank(zones)
                totals.put(rows[some], part)
        assert totals is not None
        return totals

    def take(self, rows: slice) -> Totals:
        return self._each(lambda part: part[rows])

    def blank(self, zones: int) -> Totals:
        """Return totals of the same form for more zones, to be filled in by `put`."""
        return self._each(lambda part: np.zeros((zones, *part.shape[1:])))

    def put(self, rows: slice | np.ndarray, batch: Totals) -> None:
        for part in fields(self):
            getattr(self, part.name)[rows] = getattr(batch, part.name)


class Draws:
    """Joint draws of the errors in some areas' rates: two for each replicate of the survey.

    The two have opposite area effects (antithetic draws), and the areas' effects follow orthogonal patterns. So an
    area's effect has exactly the variance that it should, however few the draws.

    Args:
        loadings: (areas, sources), in cases: the SD of what each of some independent sources adds to each area. Areas
            that do not overlap have a source each.
        turns: (sources,): the order in which they take the patterns.
        common_sd: (areas,), in cases: of what all the areas share.
    """

    def __init__(
        self,
        areas: Totals,
        loadings: sparse.csr_array,
        turns: np.ndarray,
        common_sd: np.ndarray,
        replicates: Replicates,
    ) -> None:
        self.areas, self.loadings, self.common_sd = areas, loadings, common_sd
        self.own_sd = np.sqrt(loadings.power(2).sum(axis=1))
        count, generator = replicates.count, replicates.generator(1)
        noise = generator.standard_normal((count, min(count, _MOST_ORTHOGONAL)))
        if replicates.patterns is None:  # the noise is the same for any areas, and making it orthogonal is slow
            replicates.patterns = np.sqrt(count) * np.linalg.qr(noise)[0].T
        self.patterns = replicates.patterns  # the first is for what all areas share
        # Once all the patterns are taken, they are used again with random signs.
        self.round, self.place = np.divmod(turns, len(self.patterns) - 1)
        self.signs = generator.choice([-1, 1], (self.round.max() + 1, count))
        self.signs[0] = 1

    def _in_cases(self, rows: slice, rate: np.ndarray | float) -> np.ndarray:
        """Return (some areas, draws): the error in their cases, less `rate` times the error in their base."""
        loadings = self.loadings[rows]
        sources = np.unique(loadings.indices)
        patterns = self.patterns[1 + self.place[sources]] * self.signs[self.round[sources]]
        common, own = self.patterns[0], loadings[:, sources] @ patterns
        own -= np.outer(own @ common / len(common), common)
        own /= np.sqrt(np.mean(own**2, axis=1, keepdims=True)).clip(1e-300)
        of_places = self.own_sd[rows, None] * own + self.common_sd[rows, None] * common
        of_survey = self.areas.case_errors[rows] - np.reshape(rate, (-1, 1)) * self.areas.answered_errors[rows]
        return np.hstack([of_survey + of_places, of_survey - of_places])

    def of(self, rows: slice) -> np.ndarray:
        """Return (some areas, draws): the errors in their rates."""
        answered = or_nan(self.areas.answered[rows])
        return self._in_cases(rows, self.areas.cases[rows] / answered) / answered[:, None]

    def of_whole(self) -> np.ndarray:
        """Return (draws,): the error in the rate of all the areas together. They must not overlap."""
        answered = self.areas.answered.sum()
        rate = self.areas.cases.sum() / answered
        return np.sum([self._in_cases(rows, rate).sum(axis=0) for rows in self._batches()], axis=0) / answered

    def standard_error(self, errors_of: Callable[[slice], np.ndarray]) -> np.ndarray:
        """Return the (areas,) root mean square of some errors, which are drawn for a run of areas at a time."""
        return np.concatenate([np.sqrt(np.mean(errors_of(rows) ** 2, axis=1)) for rows in self._batches()])

    def _batches(self) -> list[slice]:
        return arrays.batches_of_rows(len(self.own_sd), 2 * self.patterns.shape[1])


def in_areas(area: np.ndarray, areas: int) -> sparse.csr_array:
    """Return (zones, areas): 1 where a zone is in an area."""
    return sparse.eye_array(areas, format="csr")[area]


def or_nan(divisor: np.ndarray) -> np.ndarray:
    return np.where(divisor > 0, divisor, np.nan)


def margin(error: np.ndarray, level: float) -> np.ndarray:
    """Return half the width of a normal interval, given a standard error."""
    return NormalDist().inv_cdf(0.5 + level / 2) * error


def on_link_scale(
    measure: str, rate: np.ndarray, error: np.ndarray, effective: np.ndarray, skew: np.ndarray | float = 1
) -> tuple[np.ndarray, np.ndarray]:
    """Return the median score that gives each rate as its mean, and its standard error. See `limits`."""
    if measure == "mean":
        return rate, error
    link, inside = LINKS[measure], _inside(measure, rate, effective)
    error = np.minimum(error / link.slope(inside), _WIDEST_ERROR)
    skew = skew * (1 - 2 * inside if measure == "prevalence" else 1)
    return link.score(inside) - np.log1p(error**2) / 2 * skew, error


def _inside(measure: str, rate: np.ndarray, effective: np.ndarray) -> np.ndarray:
    """Keep rates half a case from the ends of their scale."""
    half_a_case = np.clip(0.5 / effective, 1e-12, 0.25)
    return np.clip(rate, half_a_case, 1 - half_a_case if measure == "prevalence" else np.inf)


def limits(
    measure: str, rate: np.ndarray, error: np.ndarray, effective: np.ndarray, level: float, skew: np.ndarray | float = 1
) -> tuple[np.ndarray, np.ndarray]:
    """Return the ends of the intervals of rates, given their standard errors and effective samples.

    Args:
        skew: The share of the usual skew that the errors have.
    """
    # Rates are skewed, so the interval is made on the link scale.
    link, (median, error) = LINKS[measure], on_link_scale(measure, rate, error, effective, skew)
    lower, upper = link.rate(median - margin(error, level)), link.rate(median + margin(error, level))
    if measure == "mean":
        return lower, upper
    # With no cases among the respondents the replicates see no error, but the rate may still be above 0. The exact
    # binomial limit (Clopper and Pearson's) is then used, and likewise if all are cases.
    inside, unseen = _inside(measure, rate, effective), -np.expm1(np.log((1 - level) / 2) / effective)
    upper = np.where(rate < inside, np.maximum(upper, unseen), upper)
    lower = np.where(rate > inside, np.minimum(lower, 1 - unseen), lower)
    return np.minimum(lower, rate), np.maximum(upper, rate)
