"""Regression on a sparse design whose columns are not independent, as each table's cells add up to one."""

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import LinearOperator, cg
from statsmodels.genmod.families import Family, Gaussian

from simcrime.common.arrays import cross_products

_DEPENDENT = 1e-10  # of the largest sum of squares: a column that adds less is made of the others
_NEGLIGIBLE = 1e-12  # of the largest weight
_RIDGE = 1e-13  # of the diagonal, so that rounding cannot make it singular
_WIDE = 500  # columns, past which conjugate gradients are quicker than factorising, whose cost is their cube
_MOST_GRADIENTS, _SOLVED = 1000, 1e-12
_MOST_STEPS, _MOST_HALVINGS = 100, 30
_SETTLED = 1e-8  # the change in the deviance, as in statsmodels
_ROUNDING = 1e-13  # of the deviance, which a large survey's sum cannot get within `_SETTLED`


def with_constant(columns: sparse.csr_array) -> sparse.csr_array:
    return sparse.hstack([sparse.csr_array(np.ones((columns.shape[0], 1))), columns], format="csr")


def linear_effects(
    columns: sparse.csr_array, values: np.ndarray, weight: np.ndarray, credit: np.ndarray | float = 1
) -> np.ndarray:
    """Return (columns,) effects by weighted least squares, beside a constant.

    Where columns say the same, the effects are the shortest once each is divided by its `credit`.
    """
    used = weight > _NEGLIGIBLE * weight.max()
    if not used.any():
        return np.zeros(columns.shape[1])
    regression = Regression(with_constant(columns[used]))
    effects, idle = regression.fit(values[used], weight[used], Gaussian())[1:], regression.idle[1:]
    return effects - idle @ np.linalg.lstsq((idle.T / credit).T, effects / credit)[0]


class Regression:
    """Of all the coefficients that fit equally well, it gives the shortest.

    statsmodels' GLM gives the same, but takes a dense design apart at every step, which is far slower.

    Attributes:
        kept: (rank,): columns that are independent, and that make up the rest.
        idle: (coefficients, coefficients - rank): orthonormal changes in the coefficients that change no score.
    """

    def __init__(self, design: sparse.csr_array) -> None:
        products = cross_products(design, np.ones(design.shape[0]))
        tolerance = _DEPENDENT * products.diagonal().max()
        factor, order, self.rank, _ = linalg.lapack.dpstrf(products, tolerance, overwrite_a=True)  # Cholesky's, pivoted
        self.kept, dropped = np.split(order - 1, [self.rank])
        idle = np.zeros((len(order), len(dropped)))
        idle[self.kept] = linalg.solve_triangular(*np.hsplit(factor[: self.rank], [self.rank]))
        idle[dropped] = -np.eye(len(dropped))
        self.idle = np.linalg.qr(idle)[0]
        self.design = design[:, self.kept].astype(float)

    def fit(self, values: np.ndarray, weight: np.ndarray, family: Family) -> np.ndarray:
        """Return the (coefficients,) of a generalised linear model, by iteratively reweighted least squares."""
        link, weight = family.link, weight / weight.mean()
        if len(values) == self.rank or np.ptp(values) < 1e-12:  # it fits exactly
            return self._in_full(self._solved(np.ones(len(values)), self.design.T @ link(values)))

        def deviance_at(coefficients: np.ndarray) -> float:
            return family.deviance(values, link.inverse(self.design @ coefficients), weight)

        coefficients, deviance = np.zeros(self.rank), np.inf
        score = link(family.starting_mu(values))
        for _ in range(_MOST_STEPS):
            expected = link.inverse(score)
            precision = weight * family.weights(expected)
            wanted = score + link.deriv(expected) * (values - expected)
            step = self._solved(precision, self.design.T @ (precision * (wanted - self.design @ coefficients)))
            settled = _SETTLED + _ROUNDING * deviance if np.isfinite(deviance) else 0
            for _ in range(_MOST_HALVINGS):  # where categories have few answers, a whole step can overshoot
                if (reached := deviance_at(coefficients + step)) <= deviance + settled:
                    break
                step /= 2
            coefficients += step
            if deviance - reached <= settled:
                break
            score, deviance = self.design @ coefficients, reached
        return self._in_full(coefficients)

    def moved_by(self, pulls: np.ndarray, precision: np.ndarray) -> np.ndarray:
        """Return the pseudo-inverse of the information, for rows of some precision, times (coefficients, any) pulls."""
        return self._in_full(self._solved(precision, self._shortest(pulls)[self.kept]))

    def _solved(self, precision: np.ndarray, pulls: np.ndarray) -> np.ndarray:
        if self.rank > _WIDE and pulls.ndim == 1 and (solution := self._by_gradients(precision, pulls)) is not None:
            return solution
        information = cross_products(self.design, precision)
        np.fill_diagonal(information, information.diagonal() * (1 + _RIDGE))
        factor = linalg.cho_factor(np.asfortranarray(information), overwrite_a=True, check_finite=False)
        return linalg.cho_solve(factor, pulls, check_finite=False)

    def _by_gradients(self, precision: np.ndarray, pulls: np.ndarray) -> np.ndarray | None:
        """Return None if they do not converge."""
        design, transposed = self.design, self.design.T
        information = LinearOperator((self.rank, self.rank), lambda step: transposed @ (precision * (design @ step)))
        scaling = sparse.diags_array(1 / (transposed.power(2) @ precision))
        solution, has_failed = cg(information, pulls, rtol=_SOLVED, maxiter=_MOST_GRADIENTS, M=scaling)
        return None if has_failed else solution

    def _in_full(self, of_kept: np.ndarray) -> np.ndarray:
        coefficients = np.zeros((len(self.idle), *of_kept.shape[1:]))
        coefficients[self.kept] = of_kept
        return self._shortest(coefficients)

    def _shortest(self, coefficients: np.ndarray) -> np.ndarray:
        return coefficients - self.idle @ (self.idle.T @ coefficients)
