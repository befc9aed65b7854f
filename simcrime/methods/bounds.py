"""A lower bound on each zone's error, which tells the data's fault from the search's.

Put a price on each cell, no larger in size than the cost of an error there. No population of N units can then have
less error than the price of the tables less N times the price of the dearest kind. Any prices give a true bound; the
dual of the linear relaxation gives the best. Prices that prove one zone's fit usually prove many, so they are kept.
"""

import threading
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from simcrime.methods.base import Zones
from simcrime.study.kinds import Kinds

_KEPT = 200  # proofs; every zone is tried against each
_SOLVER_ERROR = 1e-6  # in a bound, which must not be rounded up past the truth
_ERROR_PER_COUNT = 1e-12  # what adding up large counts adds to that


class Prover:
    """Bounds the error, weighted by each table's whole-number cost."""

    def __init__(self, kinds: Kinds, table_cost: np.ndarray) -> None:
        self.kinds = kinds
        self.table_cost = table_cost
        self.cost = table_cost[kinds.table_of].astype(float)
        self.proofs = np.zeros((1, len(self.cost) + 1))  # a row of prices, then the dearest kind's
        self._solvers = threading.local()

    def __reduce__(self) -> tuple[type, tuple]:
        return Prover, (self.kinds, self.table_cost)  # a solver cannot be sent to another machine

    def known(self, targets: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        """Return (zones,): the best bound from prices that were found earlier."""
        demands = np.column_stack([targets, -sizes]).astype(float)
        bounds = np.einsum("zc,pc->zp", demands, self.proofs)
        return self._round_up(bounds.max(axis=1), targets, sizes)

    def best(self, target: np.ndarray, size: int) -> int:
        """Return one zone's bound from the linear relaxation."""
        prices = self.prices(target, size)
        dearest = (self.kinds.sparse_incidence @ prices).max()
        proof = np.append(prices, dearest)
        bound = proof @ np.append(target, -size)
        if bound > _SOLVER_ERROR:
            of_nothing, latest = self.proofs[:1], self.proofs[1:][-_KEPT:]
            self.proofs = np.vstack([of_nothing, latest, proof])
        rounded = self._round_up(np.array([max(bound, 0)]), target[None], np.array([size]))
        return int(rounded[0])

    def raise_floors(self, zones: Zones, errors: np.ndarray, floors: np.ndarray, misses: float = np.inf) -> None:
        """Solve the relaxation only for zones that no earlier proof settles. Either way the bound is the same.

        Stop once `misses` more bounds have been no help than have helped: searching first is then quicker. The order
        cannot change anyone, because a search keeps the first of its best populations.
        """
        for zone in np.flatnonzero(errors > floors):
            if errors[zone] > floors[zone] and misses > 0 and not zones.stop[0]:
                bound = self.best(zones.targets[zone], zones.sizes[zone])
                misses += 1 if bound > floors[zone] else -1
                floors[zone] = max(floors[zone], bound)
                np.maximum(floors, self.known(zones.targets, zones.sizes), out=floors)

    def bounds(self, zones: Zones, errors: np.ndarray) -> np.ndarray:
        """Return (zones,): the best bounds, given errors that have been reached."""
        floors = self.known(zones.targets, zones.sizes)
        self.raise_floors(zones, errors, floors)
        return floors

    def _round_up(self, bounds: np.ndarray, targets: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        """Raise (zones,) bounds to the next error that whole people can have: `offset`, plus a multiple of `step`.

        Where everyone fills one cell of a table, moving a person changes its error by 0 or 2. Its error is then odd
        only if its total and the zone's size differ by an odd number.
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
        """Solve the relaxation, starting from this thread's last solution, and return its dual."""
        if not hasattr(self._solvers, "highs"):
            self._solvers.highs = self._relaxation()
        highs = self._solvers.highs
        due = np.append(target, size).astype(float)
        highs.changeRowsBounds(len(due), np.arange(len(due), dtype=np.int32), due, due)
        highs.run()
        of_cells = np.array(highs.getSolution().row_dual)[:-1]
        return np.clip(of_cells, -self.cost, self.cost)

    def _relaxation(self) -> Any:
        """Columns are the kinds, then each cell's shortfall and excess. Rows are the cells, then the zone's size."""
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


class Witness:
    """Says what is proved of a fit. That is about a zone's own tables: its shares of others were only a choice."""

    def __init__(self, prover: Prover, own_tables: list[int]) -> None:
        self.cells = prover.kinds.cells_of(own_tables)
        costs = prover.table_cost[own_tables]
        if own_tables and not self.cells.all():
            prover = Prover(prover.kinds.of_tables(own_tables), costs)
        self.prover = prover
        self.plain_prover = None if (costs == 1).all() else Prover(prover.kinds, np.ones_like(costs))

    def proof(
        self, zones: Zones, errors: np.ndarray, floors: np.ndarray, counts: Callable[[], np.ndarray]
    ) -> dict[str, np.ndarray]:
        """Where tables differ in importance, `optimal` is about the weighted error, and `lower_bound` about TAE.

        `errors` and `floors` are the search's, and `counts` gives the (zones, cells) that it reached.
        """
        if not self.cells.any():
            return {"error": 0 * errors, "lower_bound": 0 * errors, "optimal": np.ones(len(zones), bool)}
        if self.cells.all() and not self.plain_prover:
            self.prover.raise_floors(zones, errors, floors)
            return {"error": errors, "lower_bound": floors, "optimal": errors == floors}
        gaps = abs(zones.targets - counts())[:, self.cells]
        zones = replace(zones, targets=zones.targets[:, self.cells])
        errors = gaps @ self.prover.cost.astype(np.int64)
        floors = self.prover.bounds(zones, errors)
        bounds = self.plain_prover.bounds(zones, gaps.sum(axis=1)) if self.plain_prover else floors
        return {"error": errors, "lower_bound": bounds, "optimal": errors == floors}
