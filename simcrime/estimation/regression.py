"""The model's one regression: a weighted generalised linear model, with a normal prior on each term's coefficients.

The link is the logit for a share, the log for incidents, and none for a mean. With flat priors this is the usual
survey-weighted regression. With `Design.area`, neighbours share an effect (estimating equations with an exchangeable
working correlation), and each prior's SD is tuned to the survey (MacKay's rule, an empirical Bayes method).
statsmodels has no model with weights, clusters and a penalty.
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse
from scipy.special import logit

from simcrime.common.arrays import cross_products, summing_matrix
from simcrime.estimation.design import FEWEST_CLUSTERS, Design, Replicates
from simcrime.study.measurement import Measurement

Curve = Callable[[np.ndarray], np.ndarray]
FLAT = 30.0  # the SD of a prior that says nothing, but keeps coefficients finite where columns repeat each other
_FIRST_SD, _TUNING_ROUNDS = 0.5, 4  # where tuning starts, and its rounds within a step
_MOST_STEPS, _TOLERANCE, _LONGEST_STEP = 60, 1e-3, 2.0  # of Newton's method, on the link scale
_LEAST_DISPERSION = 0.05  # of what it would be with no area effects
_RIDGE, _REFINEMENTS = 1e-10, 3  # for `linear_effects`


class Link(NamedTuple):
    """Turns a rate into a score, and back. `slope` is how fast a rate rises with its score, given the rate."""

    score: Curve
    rate: Curve
    slope: Curve


def _inverse_logit(score: np.ndarray) -> np.ndarray:
    """This is scipy's `expit`. numpy's exponential works on many values at once, so is several times quicker."""
    with np.errstate(over="ignore"):
        return 1 / (1 + np.exp(-score))


LINKS = {
    "prevalence": Link(logit, _inverse_logit, lambda rate: rate * (1 - rate)),
    "incidence": Link(np.log, np.exp, np.abs),
    "mean": Link(np.positive, np.positive, np.ones_like),
}


class Term(NamedTuple):
    """Something that moves risk, such as a table or a context variable.

    Attributes:
        columns: (rows, coefficients).
        least_sd: How small its prior's SD may be tuned, so that no term is ever called certain. FLAT is not tuned.
    """

    columns: np.ndarray | sparse.csr_array
    least_sd: float


class Errors(NamedTuple):
    """(respondents, replicates) errors, kept small as (respondents, columns) times (columns, replicates)."""

    columns: sparse.csr_array
    draws: np.ndarray

    def added(self, weights: sparse.csr_array) -> np.ndarray:
        """Return (totals, replicates), given each respondent's (totals, respondents) weights."""
        return (weights @ self.columns) @ self.draws


class Variance(NamedTuple):
    """A variance between areas, as measured. Its error rises by `growth` for each unit that it truly is larger."""

    value: float
    error: float
    growth: float


class Regression:
    """Args:
        terms: The first is the constant. Their columns have a row for each group of respondents who are alike in all.
        row: (respondents,): each one's row.
        design: Given if neighbours share an effect.

    Attributes:
        term_of, coefficients: (coefficients,).
        weight, expected, slope, residual: (respondents,). The weights add up to the effective sample.
        unit: A natural size for effects: 1 on a log scale, and for a mean the outcome's own SD.
        area_variance: Of the effects that neighbours share, on the link scale.
        dispersion: An answer's variance, as a multiple of what the link implies.
    """

    def __init__(
        self, terms: list[Term], row: np.ndarray, measurement: Measurement, weight: np.ndarray, design: Design | None
    ) -> None:
        self.row, self.design, self.values = row, design, measurement.values
        self.is_mean, self.link = measurement.measure == "mean", LINKS[measurement.measure]
        self.columns = sparse.hstack([sparse.csr_array(term.columns) for term in terms], format="csr", dtype=float)
        if design:  # every row has a share of every cell, so there are few zeros
            self.columns = self.columns.toarray()
        self.term_of = np.repeat(np.arange(len(terms)), [term.columns.shape[1] for term in terms])
        weight = weight * measurement.answered
        self.weight = weight * weight.sum() / (weight**2).sum()
        self.unit = (float(np.sqrt(np.cov(self.values, aweights=weight, ddof=0))) or 1) if self.is_mean else 1

        self.centre = np.zeros(len(self.term_of))  # of the priors
        self.centre[0] = self.link.score(measurement.scale.inside(np.average(self.values, weights=weight), 1e-6))
        self.coefficients = self.centre.copy()
        self.least_sd = self.unit * np.array([term.least_sd for term in terms])[self.term_of]
        self.prior_sd = np.maximum(self.least_sd, self.unit * _FIRST_SD)
        for _ in range(_MOST_STEPS):
            if self._step() < _TOLERANCE * self.unit:
                break
        self._linearise()

    def _step(self) -> float:
        """Take one step of Newton's method, and return the most that it moved anyone's score."""
        information = self._information(self._linearise())
        pull = self.columns.T @ np.bincount(self.row, self.influence) + information @ (self.coefficients - self.centre)
        for _ in range(_TUNING_ROUNDS if self.design else 0):
            self.covariance = np.linalg.inv(information + np.diag(self.prior_sd**-2))
            self._tune(self.covariance @ pull)
        information[np.diag_indices_from(information)] += self.prior_sd**-2
        self.factor = linalg.cho_factor(information.T, overwrite_a=True, check_finite=False)
        step = self.centre + linalg.cho_solve(self.factor, pull) - self.coefficients
        longest = abs(self.columns @ step)[self.row[self.weight > 0]].max()
        is_too_long = longest > _LONGEST_STEP and not self.is_mean  # from afar, a step along a curve overshoots
        self.coefficients += step * _LONGEST_STEP / longest if is_too_long else step
        return longest

    def _tune(self, departure: np.ndarray) -> None:
        """A term's variance is its squared coefficients, over the number of them that the survey determines."""
        determined = np.bincount(self.term_of, 1 - np.diag(self.covariance) / self.prior_sd**2)
        variance = np.bincount(self.term_of, departure**2) / np.maximum(determined, 1e-9)
        self.prior_sd = np.clip(np.sqrt(variance)[self.term_of], self.least_sd, self.unit * FLAT)

    def _linearise(self) -> np.ndarray:
        """Work out each respondent's residual and influence at today's coefficients, and return their precision."""
        self.expected = self.link.rate(self.columns @ self.coefficients)[self.row]
        self.slope, self.residual = self.link.slope(self.expected), self.values - self.expected
        self.area_variance, self.dispersion = 0.0, self.unit**2
        if self.design:
            self._measure_variances(self.design)
        precision = self.weight * self.slope / self.dispersion
        self.influence = self.weight * self.residual / self.dispersion
        if self.design:  # take out what each area's people share
            area = self.design.area
            self.shared = self.area_variance / (1 + self.area_variance * np.bincount(area, precision))
            self.influence -= precision * (self.shared * np.bincount(area, self.influence))[area]
        return precision

    def _information(self, precision: np.ndarray) -> np.ndarray:
        """Return (coefficients, coefficients): how much the survey says of them."""
        information = cross_products(self.columns, np.bincount(self.row, precision))
        if self.design:
            by_area = sparse.csr_array((precision, (self.design.area, self.row))) @ self.columns
            information -= cross_products(by_area, self.shared)
        return information

    def _measure_variances(self, design: Design) -> None:
        residual, sensitivity = self.weight * self.residual, self.weight * self.slope
        measured = area_variance(design, residual, sensitivity)
        self.area_variance = max(measured.value, 0) if measured else 0
        in_all = (np.bincount(design.home, residual) ** 2).sum()
        of_areas = self.area_variance * (np.bincount(design.home, sensitivity) ** 2).sum()
        within = max(in_all - of_areas, _LEAST_DISPERSION * in_all) / (self.weight * sensitivity).sum()
        # A model that fits closely does not make a yes-or-no answer, or a count, any less a matter of chance.
        self.dispersion = max(within, 1e-9 * self.unit**2 if self.is_mean else 1)

    def errors(
        self, replicates: Replicates, generator: np.random.Generator, of_values: Errors | None = None
    ) -> np.ndarray:
        """Return (coefficients, replicates): from the sample (the sandwich formula), and from any shrinking.

        Args:
            of_values: Any errors that the values themselves have, as they do if published rates made them.
        """
        pulls = replicates.errors(self.columns.T @ summing_matrix(self.row, self.influence))
        if of_values:
            weight = self.weight / self.dispersion
            pulls += self.columns.T @ of_values.added(summing_matrix(self.row, weight))
            if self.design:  # take out what each area's people share, as `_linearise` does
                by_area = sparse.csr_array((weight * self.slope, (self.design.area, self.row))) @ self.columns
                pulls -= (by_area.T * self.shared) @ of_values.added(summing_matrix(self.design.area, weight))
        is_shrunk = self.least_sd < self.unit * FLAT
        pulls += (is_shrunk / self.prior_sd)[:, None] * generator.standard_normal(pulls.shape)
        return linalg.cho_solve(self.factor, pulls)

    def score_errors(self) -> np.ndarray:
        """Return (coefficients, respondents): independent errors in the scores of a tuned model, each of one SD."""
        variances, directions = np.linalg.eigh(self.covariance)
        return (directions * np.sqrt(variances.clip(0))).T @ self.columns[self.row].T


def area_variance(
    design: Design, residual: np.ndarray, sensitivity: np.ndarray, score_errors: Iterable[np.ndarray] = ()
) -> Variance | None:
    """Estimate, on the link scale, how far areas differ beyond the model, by the method of moments.

    Two neighbours' residuals have only their area's effect in common, so their mean product measures its variance.
    Pairs from one household are left out, because they share more than an area.

    Args:
        residual, sensitivity: (respondents,), both weighted. The second is what an effect of 1 adds to the first.
        score_errors: As a `Regression` gives them. A fit absorbs that much of the areas' effects, so it is added back.
    """

    def over_neighbours(values: np.ndarray) -> np.ndarray:
        """Return (areas,): the sum of the products of every pair of values from different homes."""
        pairs_at_home = np.bincount(design.area, values * np.bincount(design.home, values)[design.home])
        return np.bincount(design.area, values) ** 2 - pairs_at_home

    scales = over_neighbours(sensitivity)  # what the products would be if the variance were 1
    if (scales > 1e-9 * sensitivity.max() ** 2).sum() < FEWEST_CLUSTERS:
        return None
    products = over_neighbours(residual) + sum(over_neighbours(sensitivity * error) for error in score_errors)
    variance = products.sum() / scales.sum()
    misfits = (products - variance * scales) / scales.sum()
    error = np.sqrt((misfits**2).sum())
    skewness = ((misfits / error) ** 3).sum() if error > 0 else 0
    return Variance(variance, error, max(skewness, 0) / 3)  # as for a gamma variable


def half_cauchy(sds: np.ndarray) -> np.ndarray:
    """Return the log of a half-Cauchy prior's weights, for SDs that are multiples of its scale, on a grid of logs."""
    return np.log(sds / (1 + sds**2))


def linear_effects(
    columns: sparse.csr_array, values: np.ndarray, weight: np.ndarray, credit: np.ndarray | float = 1
) -> np.ndarray:
    """Return (columns,) effects by weighted least squares, beside a constant.

    Where columns say the same, the effects are the shortest once each is divided by its `credit`. A tiny ridge
    chooses those, and fitting what is left a few times more takes away its bias (iterated Tikhonov regularisation).
    """
    weight = weight / (weight.sum() or 1)
    means = weight @ columns
    products = cross_products(columns, weight) - np.outer(means, means)
    pull = columns.T @ (weight * (values - weight @ values))
    factor = linalg.cho_factor(products + np.diag(np.ones(len(means)) * _RIDGE / credit**2))
    effects = np.zeros(len(means))
    for _ in range(_REFINEMENTS):
        effects += linalg.cho_solve(factor, pull - products @ effects)
    return effects
