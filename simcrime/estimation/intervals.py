"""How far an estimate may be out: the survey's sampling error, and how areas differ beyond the model."""

from collections.abc import Iterable, Iterator
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri, softmax

from simcrime.common import labels
from simcrime.common.arguments import checked_number, checked_seed
from simcrime.common.arrays import first_of_each, summing_matrix
from simcrime.common.workers import progress_bar
from simcrime.errors import refusal
from simcrime.estimation.options import Options
from simcrime.estimation.risk import Fit, RiskModel
from simcrime.study.contents import Study

_AT_ONCE = 20  # bootstrap replicates
_FEWEST_CLUSTERS = 5  # with pairs of neighbours, to say how areas differ
_VARIANCES_TRIED, _ERRORS_COVERED = 400, 5  # the grid over which the variance between areas is averaged
_OUTCOMES_DIFFER, _TAILS = 0.5, 4  # the scale, in logs, of one outcome's variance against others'; degrees of freedom
_WIDEST_SPREAD = 3  # on the link scale; an interval this wide already says nothing


class Variance(NamedTuple):
    """A variance between areas, as measured. Its error rises by `growth` for each unit that it truly is larger."""

    value: float
    error: float
    growth: float


def homes(study: Study) -> np.ndarray:
    """Return (respondents,): a number that those of one household share, as do those with one donor's answers."""
    return _numbered(study, "household", "donor")


def clusters(study: Study) -> np.ndarray:
    """Return (respondents,): a number that those who were sampled together share."""
    return _numbered(study, "cluster", study.survey_zone, "household", "donor")


def neighbours(study: Study) -> np.ndarray:
    """Return (respondents,): a number that those who live in one small area share."""
    return _numbered(study, study.survey_zone, "cluster", "household", "donor")


def shows_areas(study: Study) -> bool:
    """Say whether enough of the survey's areas have several homes, for it to show how areas differ."""
    area_of_home = neighbours(study)[first_of_each(homes(study))]
    return bool((np.bincount(area_of_home) > 1).sum() >= _FEWEST_CLUSTERS)


def _numbered(study: Study, *columns: str | None) -> np.ndarray:
    """Number respondents by the first of the columns that the survey has. Anyone with no value stands alone."""
    present = [name for name in columns if name in study.survey]
    if not present:
        return np.arange(len(study.survey))
    codes = pd.factorize(labels.as_text(study.survey[present[0]]))[0]
    alone = codes < 0
    return np.where(alone, codes.max() + np.cumsum(alone), codes)


def redraws(cluster: np.ndarray, options: Options) -> Iterator[np.ndarray]:
    """Yield (clusters, some replicates): the change in each cluster's weight, by Rao and Wu's bootstrap."""
    replicates = checked_number(options.replicates, "replicates", 20, 100_000, whole=True)
    generator = np.random.default_rng(checked_seed(options.seed))
    count = cluster.max() + 1
    if count < 2:
        raise refusal("interval", "The survey has a single cluster or respondent.", "Use `interval=None`.")
    with progress_bar(replicates, "replicates", options.progress) as bar:
        for done in range(0, replicates, _AT_ONCE):
            size = min(_AT_ONCE, replicates - done)
            times_drawn = generator.multinomial(count - 1, np.full(count, 1 / count), size)
            yield times_drawn.T * count / (count - 1) - 1
            bar.update(size)


def bootstrap(
    residual: np.ndarray, model: RiskModel, average: sparse.csr_array, cluster: np.ndarray, options: Options
) -> tuple[np.ndarray, np.ndarray]:
    """Redraw the survey's clusters, and follow each redraw through to first order.

    Fitting to the tables undoes any change in the constraints' totals, so only residuals move an estimate.

    Returns:
        (kinds, replicates): the change in each kind's average. (coefficients, replicates): the change in the
        model's estimating equations.
    """
    by_kind = average @ summing_matrix(cluster, residual).T
    by_group = summing_matrix(model.group, model.weight) @ summing_matrix(cluster, model.residual).T
    errors, pulls = [], []
    for change_in_weight in redraws(cluster, options):
        errors.append(by_kind @ change_in_weight)
        pulls.append(model.design.T @ (by_group @ change_in_weight))
    return np.hstack(errors), np.hstack(pulls)


def area_variance(
    model: Fit, cluster: np.ndarray, home: np.ndarray, doubts: Iterable[np.ndarray] = ()
) -> Variance | None:
    """Estimate, on the link scale, how far areas differ beyond what the model explains.

    Two neighbours' residuals have only their area's effect in common, so their mean product measures its variance.
    Pairs from one household are left out, because they share more than an area.

    Args:
        doubts: Independent (respondents,) errors in the scores, each of one SD. A fit absorbs that much of the areas'
            effects, so it is added back.
    """

    def over_neighbours(values: np.ndarray) -> np.ndarray:
        """Return (clusters,): the sum of the products of every pair of values from different homes."""
        all_pairs = np.bincount(cluster, values) ** 2
        pairs_at_home = np.bincount(cluster, values * np.bincount(home, values)[home])
        return all_pairs - pairs_at_home

    sensitivity = model.weight * model.slope
    products = over_neighbours(model.weight * model.residual)
    products += sum(over_neighbours(sensitivity * doubt) for doubt in doubts)
    scales = over_neighbours(sensitivity)  # what the products would be if the variance were 1
    has_pairs = scales > 1e-9 * sensitivity.max() ** 2
    if has_pairs.sum() < _FEWEST_CLUSTERS:
        return None
    variance = products.sum() / scales.sum()
    misfits = products - variance * scales
    error = np.sqrt((misfits**2).sum()) / scales.sum()
    skewness = ((misfits / scales.sum() / error) ** 3).sum() if error > 0 else 0
    return Variance(variance, error, max(skewness, 0) / 3)  # as for a gamma variable


def area_sd(measured: Variance | None, measure: str, level: float, usual: float = 0) -> float | None:
    """For a rare crime the variance is itself in doubt, so find the SD whose interval holds over its likely values.

    Args:
        usual: The variance of the survey's other outcomes, if that is known, near which this one is likelier to be.
    """
    if measured is None:
        return None
    variance, error, growth = measured
    if not error > 0:
        return float(np.sqrt(max(variance, 0)))
    reach = _ERRORS_COVERED * error * (1 + _ERRORS_COVERED * growth)
    variances = np.linspace(0, max(variance, 0) + reach, _VARIANCES_TRIED + 1)[1:]
    excess = variances - variance
    evidence = -0.5 * (excess / np.maximum(error + growth * excess, error / 2)) ** 2
    if usual > 0:  # Student's t in logs, whose long tails let a precise measurement overrule it
        distance = np.log(variances / usual) / _OUTCOMES_DIFFER
        evidence -= (_TAILS + 1) / 2 * np.log1p(distance**2 / _TAILS) + np.log(variances)
    likelihood = softmax(evidence)
    sds = np.sqrt(np.log1p(variances) if measure == "incidence" else variances)
    z = ndtri(0.5 + level / 2)

    def excess_coverage(sd: float) -> float:
        return likelihood @ ndtr(z * sd / sds) - ndtr(z)

    return float(brentq(excess_coverage, 0, sds[-1]))


def margin(spread: np.ndarray, level: float) -> np.ndarray:
    """Return half the width of a normal interval."""
    return NormalDist().inv_cdf(0.5 + level / 2) * spread


def limits(
    model: Fit, rate: np.ndarray, spread: np.ndarray, effective: np.ndarray, level: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return the ends of the intervals of rates, given their standard errors and effective samples."""
    if model.measure == "mean":
        return rate - margin(spread, level), rate + margin(spread, level)
    # Rates are skewed, so the interval is made on the link scale, about the median that gives this mean.
    is_share = model.measure == "prevalence"
    link = model.family.link
    half_a_case = np.minimum(0.5 / effective, 0.25)
    inside = np.clip(rate, half_a_case, 1 - half_a_case if is_share else np.inf)
    spread = np.minimum(spread * link.deriv(inside), _WIDEST_SPREAD)
    skew = 1 - 2 * inside if is_share else 1
    median = link(inside) - np.log1p(spread**2) / 2 * skew
    lower = link.inverse(median - margin(spread, level))
    upper = link.inverse(median + margin(spread, level))
    # With no cases among the respondents the bootstrap sees no error at all, but the rate may still be above 0.
    unseen = -np.expm1(np.log((1 - level) / 2) / effective)
    upper = np.where(rate == 0, unseen, upper)
    lower = np.where(is_share & (rate == 1), 1 - unseen, lower)
    return np.minimum(lower, rate), np.maximum(upper, rate)
