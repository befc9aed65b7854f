"""The end of the annealer's third step: an exact fit for a zone that has too many tables for single swaps to mend.

With two dozen tables, any two respondents differ in about ten of them. A swap that mends one count then upsets many
others, and an exact fit lies dozens of swaps away. So all those changes are found at once. Give some of the zone's
kinds a few more copies, and others a few fewer:

    the sum over kinds of (change in copies * the cells that the kind fills) = what each cell is short of

Those are linear equations in whole numbers. They have many solutions, and we want a small one, as no kind can lose more
copies than it has. That is the *closest vector problem*. Each kind is a vector that holds a 1 for its own change, and
then its cells, heavily weighted. The whole-number sums of those vectors make a *lattice*, and the point of it that is
nearest to (no change, the shortfalls) is the answer.

1. `_balanced` draws the people afresh. The changes will add noise to the associations between the tables, and with so
   many tables mixing cannot take that away. So this draw starts with less noise than a random one has.
2. `_reduce` finds other vectors that make the same lattice, but are short and nearly at right angles.
3. `_nearest_points` rounds the target along each of those in turn, and keeps the best few thousand ways of doing so.
4. If every way would take someone who is not there, the least bad is cut back, and steps 2 to 4 start again from it.
   More of its kinds have two copies, so they have more room.

The price is that a zone has fewer distinct respondents, with more copies of some. All the arithmetic that is not exact
is in plain loops, and none in a library, so that every machine places the same people.
"""

from math import prod

import numpy as np

from simcrime.methods.kernels import kernel
from simcrime.study.kinds import Kinds

_MOST_FREE_CELLS = 84  # cells less tables, as in 28 tables of 4; with more, the changes would be far too large
_SPARSE = 100  # combinations of cells for each that the survey has; with fewer, swaps can find what is to be found
_MOST_OFFERS, _OFFERS_IN_ALL = 512, 200_000  # kinds that are tried for one place, and for all of a zone's
_MOST_KINDS = 200  # that may change; reducing more takes longer, and finds little that is shorter
_WEIGHT = 32  # of a cell's error against a change of one copy: so large that the nearest points have no error
_ANY_ERROR = _WEIGHT**2 / 2  # a squared distance that only an error in some cell could make
_BEAM, _WIDEST_BEAM = 12_000, 240_000  # the ways of rounding that are kept when `effort` is 1, and at most
_LOOKED_AT = 10  # one in so many of them, the nearest, is worked out in full
_ROUNDS = 8
_MOST_MISSING = 8  # people whom a round may take and who are not there; more are never made good
_MOST_CHANGE = 1.25  # the sum of the squared changes, for each person. At 1 they double the luck of the draw
_GAIN = 0.99  # a vector is moved only if that brings the basis's potential below this share (Lovász's delta)
_HALVINGS = 15  # of the range in which the beam's largest distance is sought


class Lattice:
    """Args:
        slots, capacity: As in the annealer's `Layout`.
        effort: Widens the beam.

    Attributes:
        is_worth_trying: Whether the tables are too many for single swaps, yet few enough for there to be any hope.
    """

    def __init__(self, kinds: Kinds, slots: np.ndarray, capacity: np.ndarray, effort: float) -> None:
        self.kinds, self.slots, self.capacity = kinds, slots, capacity
        self.beam = int(np.clip(_BEAM * effort, 1, _WIDEST_BEAM))
        are_sparse = prod(len(patterns) for patterns in kinds.fills) > _SPARSE * len(kinds)
        self.is_worth_trying = are_sparse and len(kinds.table_of) - len(kinds.names) <= _MOST_FREE_CELLS

    def exact_people(self, target: np.ndarray, size: int, weights: np.ndarray, stream: int) -> np.ndarray | None:
        """Return (people,) kinds that meet a (cells,) target, given (kinds,) whole-number weights; or else None."""
        incidence, generator = self.kinds.incidence, np.random.default_rng(stream)
        first = self._balanced(size, weights.astype(np.int64), generator)
        copies = np.minimum(first, self.capacity)
        for _ in range(_ROUNDS):
            present = generator.permutation(np.flatnonzero(copies))
            free = present[np.argsort(-copies[present], kind="stable")][:_MOST_KINDS]
            # The zone's size is one more cell, which every kind fills.
            fills = np.column_stack([incidence[free], np.ones(len(free))])
            shortfall = np.append(target - copies[present] @ incidence[present], size - copies.sum())
            wanted = copies[free] + _solutions(fills, shortfall, (first - copies)[free], self.beam)
            if not len(wanted):
                break
            possible = wanted.clip(0, self.capacity[free])
            missing = abs(wanted - possible).sum(axis=1)
            copies[free] = possible[missing.argmin()]
            if missing.min() > _MOST_MISSING or ((copies - first) ** 2).sum() > _MOST_CHANGE * size:
                break
            if missing.min() == 0:
                return np.repeat(np.arange(len(copies)), copies)
        return None

    def _balanced(self, size: int, weights: np.ndarray, generator: np.random.Generator) -> np.ndarray:
        """Return (kinds,) copies, drawn by weight, whose cross-tabulations are closer than luck would leave them."""
        cells = self.kinds.sparse_incidence
        due = ((cells.T * weights) @ cells).toarray() / weights.sum()
        chances = generator.integers(weights.sum(), size=(size, min(_OFFERS_IN_ALL // size + 1, _MOST_OFFERS)))
        people = _best_offers(np.searchsorted(weights.cumsum(), chances, "right"), due, self.slots)
        return np.bincount(people, minlength=len(weights))


@kernel()
def _best_offers(offered: np.ndarray, due: np.ndarray, slots: np.ndarray) -> np.ndarray:
    """Fill each place with whichever of its (people, offers) kinds leaves the least squared error so far (herding).

    `due` is (cells, cells): the share of people who should fill both. `slots` is as in the annealer's `Layout`.
    """
    people, excess = offered[:, 0].copy(), np.zeros(due.shape)
    for place in range(len(people)):
        for one in range(len(due)):
            _subtract(excess[one], 1.0, due[one])
        least = np.inf
        for kind in offered[place]:
            rise = 0.0
            for one in slots[kind]:
                for other in slots[kind]:
                    rise += 2 * excess[one, other] + 1 if max(one, other) < len(due) else 0
            if rise < least:
                people[place], least = kind, rise
        for one in slots[people[place]]:
            for other in slots[people[place]]:
                if max(one, other) < len(due):
                    excess[one, other] += 1
    return people


def _solutions(fills: np.ndarray, shortfall: np.ndarray, ideal: np.ndarray, beam: int) -> np.ndarray:
    """Return (solutions, kinds) changes that make up the (cells,) shortfall, with the nearest to the ideal first."""
    from scipy import sparse

    kinds = len(fills)
    vectors = np.block([[np.eye(kinds), _WEIGHT * fills], [ideal, _WEIGHT * shortfall]]).astype(np.int64)
    triangle = _as_triangle(np.einsum("ik,jk", vectors, vectors))
    basis, target = vectors[:-1], vectors[-1]
    if target @ target - (triangle[-1] ** 2).sum() > _ANY_ERROR:  # not even fractions of these kinds would do
        return np.empty((0, kinds), np.int64)
    _reduce(triangle, basis)
    multiples, distances = _nearest_points(triangle.astype(np.float32), beam)
    nearest = np.argsort(distances, kind="stable")[: beam // _LOOKED_AT + 1]
    points = sparse.csr_array(multiples[nearest].astype(np.int64)) @ basis
    return points[(points == target)[:, kinds:].all(axis=1), :kinds]


@kernel(error_model="numpy")
def _as_triangle(products: np.ndarray) -> np.ndarray:
    """Return (vectors, vectors - 1), given each two vectors' dot product. This is Cholesky's factor.

    The vectors keep their lengths and angles, but are turned so that each needs one more axis than the one before. The
    last is the target. Any part of it that the others cannot reach is left out.
    """
    triangle = np.zeros((len(products), len(products) - 1))
    for row in range(len(products)):
        for axis in range(min(row + 1, len(products) - 1)):
            rest = products[row, axis]
            for earlier in range(axis):
                rest -= triangle[row, earlier] * triangle[axis, earlier]
            triangle[row, axis] = np.sqrt(rest) if axis == row else rest / triangle[axis, axis]
    return triangle


@kernel(error_model="numpy", _nrt=False)
def _reduce(triangle: np.ndarray, basis: np.ndarray) -> None:
    """Reduce the (vectors, kinds + cells) basis in place, and keep its triangle in step.

    This is Lenstra, Lenstra and Lovász's algorithm (LLL), with deep insertions that are chosen by the potential.
    """
    row = 1
    while row < len(basis):
        # Shorten the vector by taking whole multiples of earlier ones from it.
        for earlier in range(row - 1, -1, -1):
            ratio = triangle[row, earlier] / triangle[earlier, earlier]
            if abs(ratio) > 0.51:
                _subtract(triangle[row, : earlier + 1], np.rint(ratio), triangle[earlier])
                _subtract(basis[row], np.int64(np.rint(ratio)), basis[earlier])
        # Move it forward, to where it does most to shorten the early axes.
        best, lowest = row, _GAIN
        square, potential = triangle[row, row] ** 2, 1.0
        for earlier in range(row - 1, -1, -1):
            square += triangle[row, earlier] ** 2
            potential *= square / triangle[earlier, earlier] ** 2
            if potential < lowest:
                best, lowest = earlier, potential
        for later in range(row, best, -1):
            _exchange(triangle, basis, later)
        row = row + 1 if best == row else max(best, 1)


@kernel(_nrt=False)
def _subtract(values: np.ndarray, multiple: float, others: np.ndarray) -> None:
    for place in range(len(values)):
        values[place] -= multiple * others[place]


@kernel(error_model="numpy", _nrt=False)
def _exchange(triangle: np.ndarray, basis: np.ndarray, later: int) -> None:
    """Exchange a vector with the one before, and turn their two axes to make a triangle again (a Givens rotation)."""
    row = later - 1
    for axis in range(later + 1):
        triangle[row, axis], triangle[later, axis] = triangle[later, axis], triangle[row, axis]
    for place in range(basis.shape[1]):
        basis[row, place], basis[later, place] = basis[later, place], basis[row, place]
    length = np.sqrt(triangle[row, row] ** 2 + triangle[row, later] ** 2)
    cosine, sine = triangle[row, row] / length, triangle[row, later] / length
    for each in range(row, len(triangle)):
        along, across = triangle[each, row], triangle[each, later]
        triangle[each, row], triangle[each, later] = cosine * along + sine * across, cosine * across - sine * along
    triangle[row, later] = 0


@kernel(error_model="numpy")
def _nearest_points(triangle: np.ndarray, beam: int) -> tuple[np.ndarray, np.ndarray]:
    """Return (points, vectors) multiples of the basis that are near the target, and their squared distances from it.

    Only the last vector moves along the last axis, so that axis settles its multiple, but for rounding up or down. And
    so on, back to the first (Babai's nearest planes). Both roundings are tried, and the nearest are kept (beam search).
    A row of `points` has the multiples of the vectors that are settled, after what is left of the target on other axes.
    """
    vectors, count = triangle.shape[1], 1
    points, next_points = np.zeros((beam, vectors), np.float32), np.zeros((beam, vectors), np.float32)
    distances, multiples, tried = np.zeros(beam), np.zeros(2 * beam), np.zeros(2 * beam)
    for axis in range(vectors):
        points[0, axis] = triangle[vectors, axis]
    for axis in range(vectors - 1, -1, -1):
        for choice in range(2 * count):
            point, rounds_up = choice // 2, choice % 2
            multiples[choice] = np.floor(points[point, axis] / triangle[axis, axis]) + rounds_up
            tried[choice] = distances[point] + (points[point, axis] - multiples[choice] * triangle[axis, axis]) ** 2
        choices, count, furthest = 2 * count, 0, _furthest_kept(tried[: 2 * count], beam)
        for choice in range(choices):
            if tried[choice] <= furthest and count < beam:
                point, next_point = points[choice // 2], next_points[count]
                for each in range(vectors):
                    next_point[each] = point[each] - np.float32(multiples[choice]) * triangle[axis, each]
                next_point[axis], distances[count] = multiples[choice], tried[choice]
                count += 1
        points, next_points = next_points, points
    return points[:count], distances[:count]


@kernel()
def _furthest_kept(distances: np.ndarray, beam: int) -> float:
    """Return, by bisection, about the furthest that a point may be if no more than a beam are to be kept."""
    low = np.inf
    for distance in distances:
        low = min(low, distance)
    high = low + _ANY_ERROR
    for _ in range(_HALVINGS):
        middle, within = (low + high) / 2, 0
        for place in range(len(distances)):
            within += distances[place] <= middle
        low, high = (low, middle) if within > beam else (middle, high)
    return low
