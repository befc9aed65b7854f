"""Minimum cross-entropy weights by Newton's method, for households and for tables whose columns overlap.

The weights that meet the tables, and depart least from the survey's by relative entropy, have the form

    weight = survey weight * exp(the sum of the prices of the cells that a kind fills)

where the prices are Lagrange multipliers. Survey statisticians call this calibration. IPF finds the prices when every
kind fills one cell of each table, and then nothing here is used. A household fills a cell once for each member, and
there IPF stalls, or settles on other weights. So Newton's method solves for all the prices at once.
"""

import numpy as np
from numba import njit

from simcrime.common.arrays import starts
from simcrime.methods.kernels import kernel
from simcrime.study.kinds import Kinds

CONFLICT_GAP = 0.6  # people; at the usual tolerance, a cell is left this far out only if the tables conflict
_TOLERANCE = 0.5  # people, in the worst cell; the annealer could not use closer weights
_MOST_STEPS, _MOST_HALVINGS = 40, 12
_LONGEST_STEP = 4.0  # the most that one step may change a price, because Newton's method can overshoot from afar
_RIDGE = 0.01  # units that a cell may miss by, for each unit of its price, so that prices stay finite in a conflict
_EMPTY_PRICE = -6.0  # to start with, for a cell that should hold nobody; Newton's steps would creep there
# To save time, the Hessian skips a kind whose weight is under this, and adds that weight to the next kind's. A rough
# Hessian only slows Newton's method a little, and does not move the solution.
_LUMP = 0.05
_LEAST_WEIGHT = 1e-12  # every kind stays possible
_MOST_CELLS = 500  # a step's cost grows as their cube; past this, IPF's rougher start is the better bargain


class NewtonFitter:
    """Fits weights to all the tables at once.

    Args:
        incidence: (kinds, cells): how many of each cell a kind fills.
        tolerance: Stop when every cell is within this many people, or households, of its target.
    """

    def __init__(self, incidence: np.ndarray, tolerance: float = _TOLERANCE) -> None:
        self.tolerance = tolerance
        kind, cell = np.nonzero(incidence)
        first = starts(np.count_nonzero(incidence, axis=1))
        self.entries = first.astype(np.uint64), cell.astype(np.uint16), incidence[kind, cell].astype(float)

    def fit(self, weights: np.ndarray, targets: np.ndarray, sizes: np.ndarray, stop: np.ndarray) -> np.ndarray:
        """Fit (kinds, zones) weights, in place, to (zones, cells) targets. Return (zones,): the worst cell's gap."""
        gaps = np.zeros(len(sizes))
        _newton(
            weights,
            np.ascontiguousarray(targets, float),
            sizes.astype(float),
            *self.entries,
            self.tolerance,
            stop,
            gaps,
        )
        return gaps


def needs_newton(kinds: Kinds) -> bool:
    """Say whether some kind fills several cells of a table, or none, and there are few enough cells to solve for."""
    return not kinds.regular.all() and len(kinds.table_of) <= _MOST_CELLS


@kernel(error_model="numpy")
def _newton(
    weights: np.ndarray,  # (kinds, zones), changed in place
    targets: np.ndarray,  # (zones, cells)
    sizes: np.ndarray,  # (zones,): what each zone's weights must add up to
    first: np.ndarray,  # (kinds + 1,): where each kind's entries begin
    cell: np.ndarray,  # (entries,): rising within a kind
    count: np.ndarray,  # (entries,)
    tolerance: float,
    stop: np.ndarray,  # (1,): set on Ctrl-C
    gaps: np.ndarray,  # (zones,), written
) -> None:
    """Find each zone's prices by Newton's method, halving any step that does not lower the loss (a line search).

    The loss is size * log(sum of weights) - targets . prices + _RIDGE * prices . prices / 2. Its slope is each cell's
    fitted count less its target, apart from the ridge, so it is least where the tables are met.
    """
    kinds, cells = len(weights), targets.shape[1]
    current, tried = np.empty(kinds), np.empty(kinds)
    for zone in range(len(sizes)):
        size, target = sizes[zone], targets[zone]
        if size == 0:
            weights[:, zone] = _LEAST_WEIGHT
            continue
        for kind in range(kinds):
            tried[kind] = max(weights[kind, zone], _LEAST_WEIGHT)
        tried *= size / tried.sum()
        prices = np.where(target == 0, _EMPTY_PRICE, 0.0)
        _tilt(tried, prices, first, cell, count, current)
        for _ in range(_MOST_STEPS):
            fitted = _fitted(current, first, cell, count, cells)
            gaps[zone] = np.abs(fitted - target).max()
            slope = fitted - target + _RIDGE * prices
            if np.abs(slope).max() <= tolerance or stop[0]:
                break
            step = _solve(_curvature(current, first, cell, count, cells), -slope)
            step *= min(1, _LONGEST_STEP / np.abs(step).max())
            for _ in range(_MOST_HALVINGS):
                log_growth = _tilt(current, step, first, cell, count, tried)
                if size * log_growth + (step * (_RIDGE * (prices + step / 2) - target)).sum() < 0:
                    break
                step /= 2
            else:
                break
            prices += step
            current, tried = tried, current
        for kind in range(kinds):
            weights[kind, zone] = max(current[kind], _LEAST_WEIGHT)


@njit(inline="always")
def _fitted(weights: np.ndarray, first: np.ndarray, cell: np.ndarray, count: np.ndarray, cells: int) -> np.ndarray:
    """Return (cells,): the counts that one zone's weights give."""
    fitted = np.zeros(cells)
    for kind, weight in enumerate(weights):
        for entry in range(first[kind], first[kind + 1]):
            fitted[cell[entry]] += weight * count[entry]
    return fitted


@njit(inline="always")
def _tilt(
    weights: np.ndarray, step: np.ndarray, first: np.ndarray, cell: np.ndarray, count: np.ndarray, tilted: np.ndarray
) -> float:
    """Multiply each weight by exp(the step in its cells' prices), which is exponential tilting, into `tilted`.

    The new weights are scaled back to the old sum. Return the log of the factor by which that sum had grown.
    """
    for kind in range(len(weights)):
        price = 0.0
        for entry in range(first[kind], first[kind + 1]):
            price += step[cell[entry]] * count[entry]
        tilted[kind] = weights[kind] * np.exp(price)
    growth = tilted.sum() / weights.sum()
    tilted *= 1 / growth
    return np.log(growth) if growth > 0 else np.inf


@njit(inline="always")
def _curvature(weights: np.ndarray, first: np.ndarray, cell: np.ndarray, count: np.ndarray, cells: int) -> np.ndarray:
    """Return the lower triangle of the loss's Hessian: the cells' weighted covariance, plus the ridge."""
    together, fitted, size = np.zeros((cells, cells)), np.zeros(cells), 0.0
    lump = 0.0
    for kind, weight in enumerate(weights):
        lump += weight
        if lump >= _LUMP:
            for entry in range(first[kind], first[kind + 1]):
                filled = lump * count[entry]
                fitted[cell[entry]] += filled
                for other in range(first[kind], entry + np.uint64(1)):
                    together[cell[entry], cell[other]] += filled * count[other]
            size += lump
            lump = 0.0
    for row in range(cells):
        for column in range(row + 1):
            together[row, column] -= fitted[row] * fitted[column] / size
        together[row, row] += _RIDGE
    return together


@njit(inline="always")
def _solve(matrix: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Solve by Cholesky's method, in place. LAPACK's last digits, and so the people, would vary with its threads."""
    size = len(wanted)
    for row in range(size):
        for column in range(row + 1):
            rest = matrix[row, column]
            for earlier in range(column):
                rest -= matrix[row, earlier] * matrix[column, earlier]
            matrix[row, column] = np.sqrt(max(rest, _RIDGE)) if row == column else rest / matrix[column, column]
        for earlier in range(row):
            wanted[row] -= matrix[row, earlier] * wanted[earlier]
        wanted[row] /= matrix[row, row]
    for row in range(size - 1, -1, -1):
        wanted[row] /= matrix[row, row]
        for earlier in range(row):
            wanted[earlier] -= matrix[row, earlier] * wanted[row]
    return wanted
