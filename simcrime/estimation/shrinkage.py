"""A regression that allows for clusters, and shrinks each group of coefficients as far as the survey warrants."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from simcrime.common.arrays import summing_matrix
from simcrime.estimation import intervals
from simcrime.estimation.risk import Fit, effect_size, family_of, off_the_limits
from simcrime.study.measurement import Measurement

_MOST_STEPS, _TOLERANCE, _LONGEST_STEP = 60, 1e-3, 2.0  # of Newton's method, on the link scale
_TUNING_ROUNDS = 4  # of the groups' spreads, within a step
_FIRST_SPREAD, _FLAT = 0.5, 30.0  # SDs of coefficients: where tuning starts, and the constant's
_LEAST_DISPERSION = 0.05  # of what it would be with no area effects


@dataclass(frozen=True)
class Design:
    """A regression's predictors. The first column is the constant.

    Attributes:
        columns: (respondents, coefficients).
        block: (coefficients,): the group that each is shrunk with. The constant's is 0.
        least_spread: (coefficients,): how small the SD of its group may become, so that none is ever called certain.
        area, home: (respondents,): numbers that neighbours, and those of one household, share.
    """

    columns: np.ndarray
    block: np.ndarray
    least_spread: np.ndarray
    area: np.ndarray
    home: np.ndarray


class ShrunkModel(Fit):
    """A generalised linear model, fitted by estimating equations in which neighbours share an area effect.

    Each group of coefficients has a normal prior, whose spread is tuned by MacKay's rule. A subgroup's coefficients
    are shrunk towards `everyone`'s, and not towards 0. statsmodels has no model with weights, clusters and a penalty.

    Attributes:
        area_variance: Of the area effects, on the link scale.
        dispersion: An answer's variance, as a multiple of the family's own.
    """

    unit: float
    area_variance: float
    dispersion: float

    def __init__(
        self, design: Design, measurement: Measurement, weight: np.ndarray, everyone: ShrunkModel | None = None
    ) -> None:
        self.design, self.everyone = design, everyone
        self.measure, self.family = measurement.measure, family_of(measurement)
        weight = weight * measurement.base * measurement.known
        self.weight = weight * weight.sum() / (weight**2).sum()  # so that they add up to the effective sample
        self.in_area = summing_matrix(design.area)
        overall = np.average(measurement.values, weights=self.weight)
        self.values = off_the_limits(measurement.values, overall, measurement)
        self.unit = everyone.unit if everyone else effect_size(measurement, self.weight)

        self.centre = everyone.coefficients if everyone else np.zeros(len(design.block))
        if not everyone:
            self.centre[0] = self.family.link(np.average(self.values, weights=self.weight))
        self.coefficients = self.centre.copy()
        self.spread = self.unit * np.where(design.block == 0, _FLAT, _FIRST_SPREAD)
        for _ in range(_MOST_STEPS):
            if self._step() < _TOLERANCE * self.unit:
                break
        self._linearise()
        self.residual = measurement.values - self.expected

    def _step(self) -> float:
        """Take one step, and return the most that it moved anyone's score."""
        information, score = self._linearise()
        pull = score + information @ (self.coefficients - self.centre)
        for _ in range(_TUNING_ROUNDS):
            self.covariance = np.linalg.inv(information + np.diag(self.spread**-2))
            departure = self.covariance @ pull
            used_spread = self.spread
            self.spread = self._tuned(departure)
        self.precision = used_spread**-2
        step = self.centre + departure - self.coefficients
        longest = abs(self.design.columns @ step)[self.weight > 0].max()
        self.coefficients = self.coefficients + step * min(1, _LONGEST_STEP * self.unit / max(longest, 1e-300))
        return longest

    def _tuned(self, departure: np.ndarray) -> np.ndarray:
        """A group's variance is its squared coefficients, over the number of them that the survey determines."""
        block = self.design.block
        determined = 1 - np.diag(self.covariance) / self.spread**2
        variance = np.bincount(block, departure**2) / np.maximum(np.bincount(block, determined), 1e-9)
        spread = np.clip(np.sqrt(variance)[block], self.unit * self.design.least_spread, self.unit * _FLAT)
        return np.where(block == 0, self.spread, spread)

    def _linearise(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the information and score at today's coefficients, with what each area's people share taken out."""
        columns, area = self.design.columns, self.design.area
        self.expected, self.slope = self.predict(columns @ self.coefficients)
        self.residual = self.values - self.expected
        self._measure_variances()
        precision = self.weight * self.slope / self.dispersion
        pulls = self.weight * self.residual / self.dispersion
        shared = self.area_variance / (1 + self.area_variance * (self.in_area @ precision))
        self.own_pull = pulls - precision * (shared * (self.in_area @ pulls))[area]
        weighted = columns * np.sqrt(precision)[:, None]  # a matrix times itself takes half the work
        by_area = summing_matrix(area, precision) @ columns
        information = weighted.T @ weighted - (by_area.T * shared) @ by_area
        return information, columns.T @ self.own_pull

    def _measure_variances(self) -> None:
        design = self.design
        if self.everyone:  # a subgroup has too few pairs of neighbours to show how areas differ
            self.area_variance = self.everyone.area_variance
        else:
            measured = intervals.area_variance(self, design.area, design.home)
            self.area_variance = max(measured.value, 0) if measured else 0
        sensitivity = self.weight * self.slope
        in_all = (np.bincount(design.home, self.weight * self.residual) ** 2).sum()
        of_areas = self.area_variance * (np.bincount(design.home, sensitivity) ** 2).sum()
        within = max(in_all - of_areas, _LEAST_DISPERSION * in_all) / (self.weight * sensitivity).sum()
        # A model that fits closely does not make a yes-or-no answer, or a count, any less a matter of chance.
        self.dispersion = max(within, 1e-12 * self.unit**2 if self.measure == "mean" else 1)

    def doubts(self) -> np.ndarray:
        """Return (coefficients, respondents): independent errors in the scores, each of one SD."""
        variances, directions = np.linalg.eigh(self.covariance)
        return (directions * np.sqrt(variances.clip(0))).T @ self.design.columns.T

    def shifts(self, cluster: np.ndarray, redraws: np.ndarray, generator: Generator) -> np.ndarray:
        """Return (coefficients, replicates) errors, from (clusters, replicates) redraws and from shrinking."""
        inherited = self.everyone.shifts(cluster, redraws, generator) if self.everyone else 0
        by_cluster = summing_matrix(cluster, self.own_pull) @ self.design.columns
        noise = generator.standard_normal((len(self.precision), redraws.shape[1]))
        prior = self.precision[:, None] * inherited + np.sqrt(self.precision)[:, None] * noise
        return self.covariance @ (by_cluster.T @ redraws + prior)
