"""Joint draws of areas' rates, from which every interval is read.

A rate is one total over another. `Totals` holds both for each zone, with their errors, in forms that add up into
areas. `Draws` adds the areas' own effects, and gives the errors of all the rates together. A ratio, a change or any
other function of the rates gets its error by being worked out draw by draw.
"""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, fields
from functools import cached_property, lru_cache
from statistics import NormalDist

import numpy as np
from scipy import sparse

from simcrime.common import arrays
from simcrime.common.workers import each_of
from simcrime.estimation.design import Replicates, random_stream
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
        return Totals.several(batches, zones, lambda *batch: [totals_of(*batch)])[0]

    @staticmethod
    def several(batches: Iterable[Batch], zones: int, totals_of: Callable[..., list[Totals]]) -> list[Totals]:
        """Do the same for several totals at once, which can then share their work on each batch."""
        wholes: list[Totals] = []
        for rows, parts in each_of(lambda batch: (batch[0], totals_of(*batch)), _smaller(batches)):
            wholes = wholes or [part.blank(zones) for part in parts]
            for whole, part in zip(wholes, parts, strict=True):
                whole.put(rows, part)
        return wholes

    def take(self, rows: slice) -> Totals:
        return self._each(lambda part: part[rows])

    def blank(self, zones: int) -> Totals:
        """Return totals of the same form for more zones, to be filled in by `put`."""
        return self._each(lambda part: np.zeros((zones, *part.shape[1:])))

    def put(self, rows: slice | np.ndarray, batch: Totals) -> None:
        for part in fields(self):
            getattr(self, part.name)[rows] = getattr(batch, part.name)


def _smaller(batches: Iterable[Batch]) -> Iterator[Batch]:
    """Cut batches of zones down, so that their arithmetic stays in the processor's cache."""
    for rows, by_kind in batches:
        if isinstance(by_kind, np.ndarray) or arrays.is_full(by_kind):
            values = np.full(len(rows), by_kind.shape[1])
        else:
            values = np.diff(by_kind.indptr)
        for some in arrays.batches(values + _ZONE_LOAD, 2 * arrays.VALUES_IN_CACHE):
            yield rows[some], by_kind[some]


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
        self.areas, self.loadings, self.turns, self.common_sd = areas, loadings, turns, common_sd
        self.own_sd, self.replicates = np.sqrt(loadings.power(2).sum(axis=1)), replicates

    @property
    def error(self) -> np.ndarray:
        """(areas,): the rates' standard errors. The three parts are exactly unrelated, so this needs no draws."""
        of_survey = [np.mean(self._of_survey(rows, self.areas.rate[rows]) ** 2, axis=1) for rows in self._batches()]
        return np.sqrt(np.concatenate(of_survey) + self.own_sd**2 + self.common_sd**2) / or_nan(self.areas.answered)

    @cached_property
    def _patterns(self) -> tuple[np.ndarray, np.ndarray]:
        """Return (patterns, replicates), and (rounds, replicates) random signs.

        The first pattern is for what all areas share. Once all the others are taken, they are used again in further
        rounds, each with its own signs.
        """
        patterns, generator = _orthogonal_patterns(self.replicates.seed, self.replicates.count)
        rounds = self.turns.max() // (len(patterns) - 1) + 1
        signs = copy.deepcopy(generator).choice([-1, 1], (rounds, self.replicates.count))
        signs[0] = 1
        return patterns, signs

    def _of_survey(self, rows: slice, rate: np.ndarray | float) -> np.ndarray:
        """Return (some areas, replicates): the sampling error in their cases, less `rate` times that in their base."""
        return self.areas.case_errors[rows] - np.reshape(rate, (-1, 1)) * self.areas.answered_errors[rows]

    def _in_cases(self, rows: slice, rate: np.ndarray | float) -> np.ndarray:
        """Return (some areas, draws): the same, with the areas' own effects."""
        loadings, (patterns, signs) = self.loadings[rows], self._patterns
        sources = np.unique(loadings.indices)
        rounds, places = np.divmod(self.turns[sources], len(patterns) - 1)
        common, own = patterns[0], loadings[:, sources] @ (patterns[1 + places] * signs[rounds])
        own -= np.outer(own @ common / len(common), common)
        own /= np.sqrt(np.mean(own**2, axis=1, keepdims=True)).clip(1e-300)
        of_places = self.own_sd[rows, None] * own + self.common_sd[rows, None] * common
        of_survey = self._of_survey(rows, rate)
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
        return arrays.batches_of_rows(len(self.own_sd), 2 * self.replicates.count)


@lru_cache(maxsize=1)
def _orthogonal_patterns(seed: int, replicates: int) -> tuple[np.ndarray, np.random.Generator]:
    """Return the patterns, which are slow to make and the same for any areas, and their stream as they leave it."""
    generator = random_stream(seed, 1)
    noise = generator.standard_normal((replicates, min(replicates, _MOST_ORTHOGONAL)))
    return np.sqrt(replicates) * np.linalg.qr(noise)[0].T, generator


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
