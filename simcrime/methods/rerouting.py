"""Passing people along a chain of areas, where the tables of two levels share a variable.

A ward that lacks a renter cannot just gain one, because that MSOA would then have one too many. The mend may run
through many areas, so it is planned for all their overlaps at once, by an integer programme.
"""

import numpy as np
from scipy import sparse

from simcrime.adjust.nesting import nested_categories
from simcrime.common.arrays import first_of_each, summing_matrix
from simcrime.methods.larger_areas import Level, Region
from simcrime.study.kinds import Kinds

_MOST_CELLS, _MOST_UNKNOWNS = 500, 50_000  # the second is overlaps times cells; a district has far fewer
_NODES = 200  # a limit in seconds would make the result depend on the machine
_COST_OF_AN_ERROR = 1000  # against about 1 for moving a person, so that even a long chain is worth it
_ROUNDING = 1e-6


def relations(incidence: np.ndarray) -> np.ndarray:
    """Return (cells, relations): the sums of cells that are the same for every kind, so no exchange alters them.

    >>> relations(np.array([[1, 0, 1], [0, 1, 0]])).T.tolist()
    [[1.0, 1.0, 0.0], [-1.0, 0.0, 1.0]]
    """
    cells = incidence.shape[1]
    if cells > _MOST_CELLS:
        return np.zeros((cells, 0))
    differences = incidence.astype(float) - incidence[0]
    reduced = differences.T @ differences
    is_dependent = np.ones(cells, bool)
    for cell in range(cells):  # Gauss-Jordan elimination, which gives sparser relations than a decomposition would
        if reduced[cell, cell] > _ROUNDING:
            row = reduced[cell] / reduced[cell, cell]
            reduced -= np.outer(reduced[:, cell], row)
            reduced[cell], is_dependent[cell] = row, False
    return (np.eye(cells) - reduced)[:, is_dependent].round(7)


class Planner:
    """Knows the (cells, rules) sums that no exchange alters, and those that can never be positive."""

    def __init__(self, kinds: Kinds) -> None:
        self.fixed = relations(kinds.incidence)
        excesses = [1.0 * nest.inner - nest.outer for nest in nested_categories(kinds)]
        self.excess = np.reshape(excesses, (-1, len(self.fixed))).T

    def is_needed(self, levels: list[Level]) -> bool:
        """Say whether any rule is about two levels."""
        rules = np.hstack([self.fixed, self.excess])
        return bool(np.any(sum(rules[level.cells].any(axis=0) for level in levels) > 1))

    def plan(self, region: Region, counts: np.ndarray, last: Level | None) -> Level:
        """Return the areas' overlaps as a level, whose targets meet all areas and are near the (zones, cells) counts.

        What an overlap could not do in the `last` plan is not asked of it again.
        """
        overlap = np.unique([level.area for level in region.levels], axis=1, return_inverse=True)[1].ravel()
        targets = (summing_matrix(overlap) @ counts).astype(np.int64)
        failed = last.lacking(counts) if last else np.zeros_like(targets)
        for group in np.unique(region.group):
            rows = np.flatnonzero(region.group == group)
            some, first = np.unique(overlap[rows]), first_of_each(overlap[rows])
            targets[some] += self._fewest_moves(region[rows], counts[rows], first, targets[some], failed[some])
        tables, cells = [table for level in region.levels for table in level.tables], ~region.own_cells
        return Level(tables, cells, overlap, targets * cells)

    def _fewest_moves(
        self, region: Region, counts: np.ndarray, first: np.ndarray, now: np.ndarray, failed: np.ndarray
    ) -> np.ndarray:
        """Return changes to one group's (overlaps, cells) counts. `first` has a zone of each overlap."""
        from scipy.optimize import Bounds, LinearConstraint, milp

        lacking = np.concatenate([level.lacking(counts)[:, level.cells].ravel() for level in region.levels])
        if not lacking.any() or now.size > _MOST_UNKNOWNS:
            return np.zeros_like(now)
        cells, each_overlap = sparse.eye_array(now.shape[1], format="csr"), sparse.eye_array(len(now))
        on_areas = [sparse.kron(summing_matrix(level.area[first]), cells[level.cells]) for level in region.levels]
        effect = sparse.vstack(on_areas + [sparse.kron(each_overlap, rules.T) for rules in (self.fixed, self.excess)])
        due = np.concatenate([lacking, np.zeros(len(now) * self.fixed.shape[1])])
        room = -(now @ self.excess).ravel()
        lowest, highest = np.concatenate([due, np.full(len(room), -np.inf)]), np.concatenate([due, room])

        # The unknowns are the people added to each cell, those removed, then each area's shortfall and its excess.
        slack, errors = sparse.eye_array(len(lowest), len(lacking)), np.ones(2 * len(lacking))
        most_added = np.where(region.own_cells | (failed > 0), 0, np.inf)
        most_removed = np.where(region.own_cells | (failed < 0), 0, now)
        cost = 1 + 1 / (now.ravel() + 1)  # large cells give way first
        result = milp(
            np.concatenate([cost, cost, _COST_OF_AN_ERROR * errors]),
            constraints=LinearConstraint(sparse.hstack([effect, -effect, slack, -slack]), lowest, highest),
            integrality=np.concatenate([np.ones(2 * now.size), 0 * errors]),
            bounds=Bounds(0, np.concatenate([most_added.ravel(), most_removed.ravel(), np.inf * errors])),
            options={"node_limit": _NODES},
        )
        if result.x is None:
            return np.zeros_like(now)
        added, removed = np.rint(result.x[: 2 * now.size]).astype(np.int64).reshape(2, *now.shape)
        return added - removed
