"""A lower bound on each zone's error, which tells a fault of the data from a failure of the search.

Suppose that a zone's tables count 10 students, but only 6 young people, and that every student in the survey is
young. Give a price of +1 to "student" and -1 to "young". The tables are then worth 10 - 6 = 4, while no respondent is
worth more than 0. So every population is out by at least 4.

In general, put a price on each cell, no larger in size than the cost of an error there. Then

    error >= the price of the tables - the zone's size * the price of the dearest kind

Any prices give a true bound. To find the best, allow fractions of people. Fitting the zone is then a linear programme,
called its *relaxation*, and solving that also gives the best prices (the dual solution). Prices that prove one zone's
fit usually prove many, so they are kept.
"""

import threading
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from simcrime.methods.base import Zones
from simcrime.study.contents import Study
from simcrime.study.kinds import Kinds

_KEPT = 200  # proofs; every zone is tried against each
_SOLVER_ERROR = 1e-6  # in a bound, which must not be rounded up past the truth
_ERROR_PER_COUNT = 1e-12  # what adding up large counts adds to that


class Prover:
    """Finds lower bounds on the error, in which a person who is out in a table counts for that table's cost."""

    def __init__(self, kinds: Kinds, table_cost: np.ndarray) -> None:
        self.kinds = kinds
        self.table_cost = table_cost
        self.cost = table_cost[kinds.table_of].astype(float)
        self.proofs = np.zeros((1, len(self.cost) + 1))  # a row of prices, then the dearest kind's
        self._solvers = threading.local()

    def __reduce__(self) -> tuple[type, tuple]:
        return Prover, (self.kinds, self.table_cost)  # a solver cannot be sent to another machine

    def known_bounds(self, targets: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        """Return (zones,): the best bound from prices that were found earlier."""
        demands = np.column_stack([targets, -sizes]).astype(float)
        bounds = np.einsum("zc,pc->zp", demands, self.proofs)
        return self._round_up(bounds.max(axis=1), targets, sizes)

    def solve(self, target: np.ndarray, size: int) -> int:
        """Return one zone's best bound, from its linear relaxation, and keep the prices that prove it."""
        prices = self.prices(target, size)
        dearest = (self.kinds.sparse_incidence @ prices).max()
        proof = np.append(prices, dearest)
        bound = proof @ np.append(target, -size)
        if bound > _SOLVER_ERROR:
            all_zero, latest = self.proofs[:1], self.proofs[1:][-_KEPT:]  # prices of 0 prove that no error is negative
            self.proofs = np.vstack([all_zero, latest, proof])
        rounded = self._round_up(np.array([max(bound, 0)]), target[None], np.array([size]))
        return int(rounded[0])

    def raise_bounds(self, zones: Zones, errors: np.ndarray, bounds: np.ndarray, most_wasted: float = np.inf) -> None:
        """Raise (zones,) bounds, in place, towards the errors that a search has reached.

        The relaxation is solved only for a zone that no earlier prices settle; either way its bound is the same. Give
        up when `most_wasted` more solutions have failed to raise a bound than have raised one: the errors are then
        likely to be the search's, and more searching is quicker. Giving up cannot change who is placed, because a
        search keeps the first of its best populations.
        """
        for zone in np.flatnonzero(errors > bounds):
            if errors[zone] > bounds[zone] and most_wasted > 0 and not zones.stop[0]:
                bound = self.solve(zones.targets[zone], zones.sizes[zone])
                most_wasted += 1 if bound > bounds[zone] else -1
                bounds[zone] = max(bounds[zone], bound)
                np.maximum(bounds, self.known_bounds(zones.targets, zones.sizes), out=bounds)

    def best_bounds(self, zones: Zones, errors: np.ndarray) -> np.ndarray:
        """Return (zones,): the best bounds, given errors that have been reached."""
        bounds = self.known_bounds(zones.targets, zones.sizes)
        self.raise_bounds(zones, errors, bounds)
        return bounds

    def _round_up(self, bounds: np.ndarray, targets: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        """Raise (zones,) bounds to the next error that whole people can have, so that 2.5 may become 4.

        Where everyone fills one cell of a table, a person too many in one cell is a person too few in another. So the
        table's error is even, unless its total and the zone's size differ by an odd number. Over all the tables, the
        errors that are possible are therefore an `offset` plus a multiple of a `step`: usually 0 or 1, and 2.
        """
        regular = self.kinds.regular
        step = np.gcd.reduce(self.table_cost * np.where(regular, 2, 1))
        first_cell = np.searchsorted(self.kinds.table_of, range(len(regular)))
        totals = np.add.reduceat(targets, first_cell, axis=1)
        is_odd = (totals - sizes[:, None]) % 2 * regular
        offset = (is_odd @ self.table_cost) % step
        slack = _SOLVER_ERROR + _ERROR_PER_COUNT * self.cost.max() * targets.sum(axis=1)
        steps = np.ceil((bounds - slack - offset) / step).astype(np.int64)
        return offset + step * steps

    def prices(self, target: np.ndarray, size: int) -> np.ndarray:
        """Return (cells,): the relaxation's dual solution. Starting from this thread's last one saves most steps."""
        if not hasattr(self._solvers, "highs"):
            self._solvers.highs = self._relaxation()
        highs = self._solvers.highs
        due = np.append(target, size).astype(float)
        highs.changeRowsBounds(len(due), np.arange(len(due), dtype=np.int32), due, due)
        highs.run()
        of_cells = np.array(highs.getSolution().row_dual)[:-1]
        return np.clip(of_cells, -self.cost, self.cost)

    def _relaxation(self) -> Any:
        """Set up the linear programme, for the HiGHS solver: choose fractions of people so as to minimise the error.

        The unknowns are the people of each kind, then each cell's shortfall, then its excess. There is an equation
        for each cell, and one for the zone's size. `prices` fills in their right-hand sides.
        """
        import highspy
        from scipy import sparse

        kinds, cells = self.kinds.sparse_incidence.shape
        units = sparse.hstack([self.kinds.sparse_incidence, np.ones((kinds, 1))])
        errors = sparse.eye_array(cells, cells + 1)
        matrix = sparse.vstack([units, errors, -errors], format="csr").sorted_indices()  # (columns, rows)
        costs = np.concatenate([np.zeros(kinds), self.cost, self.cost])
        lowest, highest = np.zeros(len(costs)), np.full(len(costs), np.inf)

        highs = highspy.Highs()
        highs.silent()
        highs.setOptionValue("presolve", "off")  # it would discard the last solution
        highs.setOptionValue("solver", "simplex")
        due, nothing = np.zeros(cells + 1), np.empty(0, np.int32)
        highs.addRows(cells + 1, due, due, 0, nothing, nothing, np.empty(0))
        entries = matrix.indptr[:-1].astype(np.int32), matrix.indices.astype(np.int32), matrix.data
        highs.addCols(len(costs), costs, lowest, highest, matrix.nnz, *entries)
        return highs


class ProofOfFit:
    """Reports what is proved of each zone's fit, for the population's `diagnostics`.

    Usually that is just the search's error and its bound, and there is no need to read on. There are two exceptions.
    Where tables differ in importance, `optimal` is about the weighted error that the search lowered, while
    `lower_bound` is about plain TAE. And tables of larger areas are left out of the error and its bound, as they are
    measured for those areas; but a zone is not `optimal` if it might have come nearer to its shares of them.
    """

    def __init__(self, prover: Prover, study: Study) -> None:
        self.of_search = prover
        own_tables = prover.kinds.tables_at(study, None)
        self.cells = prover.kinds.cells_of(own_tables)
        costs = prover.table_cost[own_tables]
        if own_tables and not self.cells.all():
            prover = Prover(prover.kinds.of_tables(own_tables), costs)
        self.prover = prover
        self.plain_prover = None if (costs == 1).all() else Prover(prover.kinds, np.ones_like(costs))

    def diagnostics(
        self, zones: Zones, errors: np.ndarray, bounds: np.ndarray, counts: Callable[[], np.ndarray]
    ) -> dict[str, np.ndarray]:
        """`errors` and `bounds` are the search's, and `counts` returns the (zones, cells) counts that it reached."""
        self.of_search.raise_bounds(zones, errors, bounds)
        is_done = errors == bounds
        if not self.cells.any():
            return {"error": 0 * errors, "lower_bound": 0 * errors, "optimal": is_done}
        if self.cells.all() and not self.plain_prover:
            return {"error": errors, "lower_bound": bounds, "optimal": is_done}
        gaps = abs(zones.targets - counts())[:, self.cells]
        zones = replace(zones, targets=zones.targets[:, self.cells])
        errors = gaps @ self.prover.cost.astype(np.int64)
        bounds = self.prover.best_bounds(zones, errors)
        on_tae = self.plain_prover.best_bounds(zones, gaps.sum(axis=1)) if self.plain_prover else bounds
        return {"error": errors, "lower_bound": on_tae, "optimal": is_done & (errors == bounds)}
