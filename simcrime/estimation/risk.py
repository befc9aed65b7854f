"""A regression of an outcome on the constraints and on area context. It supplies residuals, and context's effect."""

from __future__ import annotations

import copy

import numpy as np
import pandas as pd
from scipy import sparse
from statsmodels.genmod import families

from simcrime.common.arrays import distinct_rows
from simcrime.estimation.regression import Regression, with_constant
from simcrime.study.kinds import Kinds
from simcrime.study.measurement import Measurement

_SHRINK = 1e-3  # towards the mean, so that a category with no victims keeps a finite coefficient
_CASES_FOR_A_COEFFICIENT = 5  # with fewer, a regression follows noise (Vittinghoff and McCulloch)
_VALUES_OF_A_CATEGORY = 3  # in it, out of it, and missing


def family_of(measurement: Measurement) -> families.Family:
    return getattr(families, measurement.scale.family)()


def effect_size(measurement: Measurement, weight: np.ndarray) -> float:
    """Return a natural size for effects: 1 on a log scale, and for a mean the outcome's own SD."""
    if measurement.measure != "mean":
        return 1
    return float(np.sqrt(np.cov(measurement.values, aweights=weight * measurement.known, ddof=0))) or 1


def off_the_limits(values: np.ndarray, overall: float, measurement: Measurement) -> np.ndarray:
    """Move values a hair towards the mean, which is itself kept inside the measure's range."""
    return values + _SHRINK * (measurement.scale.inside(overall, _SHRINK) - values)


class Fit:
    """What every model offers. `weight`, `expected`, `slope` and `residual` are each (respondents,)."""

    measure: str
    family: families.Family
    coefficients: np.ndarray
    weight: np.ndarray
    expected: np.ndarray
    slope: np.ndarray
    residual: np.ndarray

    def predict(self, score: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the expected outcome for scores on the link scale, and how fast it rises with the score."""
        return self.family.link.inverse(score), self.family.link.inverse_deriv(score)


class RiskModel(Fit):
    """A weighted generalised linear model: logistic for a share, Poisson for incidents, and linear for a mean.

    Respondents with the same predictors are pooled into groups, which gives the same coefficients far sooner.

    Attributes:
        design: (groups, coefficients): a constant, the cells that each group fills, and then the context.
        group: (respondents,).
        is_thin: Whether it has too few cases for its coefficients, in all or in some category of the context.
    """

    def __init__(self, kinds: Kinds, measurement: Measurement, context: np.ndarray) -> None:
        self.measure = measurement.measure
        self.family = family_of(measurement)
        self.weight = kinds.weight * measurement.base * measurement.known
        context_codes = [pd.factorize(column)[0] for column in context.T]
        example, self.group = distinct_rows(np.column_stack([kinds.kind_of, *context_codes]))
        cells = kinds.sparse_incidence[kinds.kind_of[example]]
        self.design = with_constant(sparse.hstack([cells, sparse.csr_array(context[example])], format="csr"))

        weight = np.bincount(self.group, self.weight)
        used = weight > 0
        means = np.bincount(self.group, self.weight * measurement.values)[used] / weight[used]
        means = off_the_limits(means, np.average(measurement.values, weights=self.weight), measurement)

        self._regression = Regression(self.design[used])
        self.coefficients = self._regression.fit(means, weight[used], self.family)
        expected, slope = self.predict(self.design @ self.coefficients)
        self.expected = expected[self.group]
        self.slope = slope[self.group]
        self.residual = measurement.values - self.expected
        self._precision = (weight * slope)[used]
        self.is_thin = self._is_thin(measurement.values, context, self._regression.rank)

    def shifts(self, pulls: np.ndarray) -> np.ndarray:
        """Return how the coefficients move, given (coefficients, replicates) changes in their estimating equations."""
        return self._regression.moved_by(pulls, self._precision)

    def _is_thin(self, values: np.ndarray, context: np.ndarray, coefficients: int) -> bool:
        def cases(among: np.ndarray) -> int:
            answers = values[among & (self.weight > 0)]
            if self.measure == "mean":
                return len(answers)
            some = int(np.count_nonzero(answers))
            return min(some, len(answers) - some) if self.measure == "prevalence" else some

        categories = [column == column.max() for column in context.T if len(np.unique(column)) <= _VALUES_OF_A_CATEGORY]
        in_all = cases(np.ones(len(values), bool)) / coefficients
        return min([in_all, *map(cases, categories)]) < _CASES_FOR_A_COEFFICIENT

    def at_level_of(self, subgroup: Measurement, weight: np.ndarray) -> RiskModel:
        """Return a copy with the same effects, but the constant and the residuals of a subgroup."""
        weight = weight * subgroup.base * subgroup.known
        seen, expected = (np.average(each, weights=weight) for each in (subgroup.values, self.expected))
        seen = off_the_limits(seen, expected, subgroup)
        model = copy.copy(self)
        model.coefficients = self.coefficients.copy()
        model.coefficients[0] += self.family.link(seen) - self.family.link(expected)
        model.expected, model.slope = self.predict((self.design @ model.coefficients)[self.group])
        model.residual = subgroup.values - model.expected
        model.weight = weight
        return model
