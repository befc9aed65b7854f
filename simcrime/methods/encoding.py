"""Kinds and tables' importance, as the arrays that the annealers' kernels read."""

from typing import NamedTuple

import numpy as np

from simcrime.common.arrays import starts
from simcrime.errors import refusal
from simcrime.methods.search import BARRED, BLOCK
from simcrime.study import Study
from simcrime.study.kinds import Kinds

_FINEST_COST = 60  # the most that the least important table costs; it has many divisors, so most ratios are exact


def table_costs(study: Study, kinds: Kinds) -> np.ndarray:
    """Return the tables' importance as the smallest whole numbers that the search's 16-bit gains can hold."""
    importance = np.array([study.importance[name] for name in kinds.names])
    largest_factor = _largest_factor(importance, kinds)
    costs = _exact_costs(importance, largest_factor)
    if costs is None:
        factor = min(largest_factor, _FINEST_COST / importance.min())
        costs = np.maximum(np.floor(importance * factor + 1e-9), 1).astype(np.int64)
    return costs // np.gcd.reduce(costs)


def _largest_factor(importance: np.ndarray, kinds: Kinds) -> float:
    """Return the most that importance can be multiplied by, before one unit's gain could reach a barred kind's."""
    most_cells = np.array([fills.sum(axis=1).max() for fills in kinds.fills])
    room = BARRED // 2 - 1 - most_cells.sum()  # rounding a cost up to 1 can add one for each cell
    if room <= 0:
        raise refusal("the survey", "A household has thousands of members.", "Check the `household` column.")
    largest_gain = max(importance @ most_cells, importance.min())
    return room / largest_gain


def _exact_costs(importance: np.ndarray, largest_factor: float) -> np.ndarray | None:
    """Return whole numbers in exactly the ratio of the importances, if there are small ones."""
    for lowest_cost in range(1, _FINEST_COST + 1):
        factor = lowest_cost / importance.min()
        costs = np.rint(importance * factor)
        if factor <= largest_factor and np.allclose(importance * factor, costs):
            return costs.astype(np.int64)
    return None


def cell_costs(kinds: Kinds, costs: np.ndarray) -> np.ndarray:
    """Return (cells + 1,): the cost of one person's error in each cell, and 0 for the spare cell."""
    return np.append(costs[kinds.table_of], 0)


def slot_table(kinds: Kinds) -> np.ndarray:
    """Return (kinds, most cells): the cells that each kind fills, with repeats, padded with a spare cell."""
    spare_cell = len(kinds.table_of)
    blocks = []
    first_cell = 0
    for table, fills in enumerate(kinds.fills):
        reached = np.cumsum(fills, axis=1)
        slots = np.arange(max(reached.max(), 1))
        cell = (reached[:, None, :] <= slots[:, None]).sum(axis=2)  # (patterns, slots): the cells that end before it
        of_pattern = np.where(cell < fills.shape[1], first_cell + cell, spare_cell)
        blocks.append(of_pattern[kinds.pattern[:, table]])
        first_cell += fills.shape[1]
    return np.ascontiguousarray(np.hstack(blocks), dtype=np.uint16)


class SearchLayout(NamedTuple):
    """The arguments of `search.anneal` that are the same for every zone. It describes them."""

    slots: np.ndarray
    columns: np.ndarray
    deepest: np.ndarray
    spans: np.ndarray
    first_span: np.ndarray
    cost: np.ndarray
    base_gain: np.ndarray
    capacity: np.ndarray


def search_layout(kinds: Kinds, costs: np.ndarray, capacity: np.ndarray) -> SearchLayout:
    padding = -len(kinds) % BLOCK
    slots = slot_table(kinds)
    cost = cell_costs(kinds, costs)
    filled = kinds.sparse_incidence.tocoo()
    columns = np.zeros((len(kinds.table_of), len(kinds) + padding), np.int16)
    columns[filled.col, filled.row] = filled.data
    base_gain = np.pad(-cost[slots].sum(axis=1), (0, padding), constant_values=-BARRED)
    spans, first_span = _spans(columns)
    return SearchLayout(
        slots=slots,
        columns=columns,
        deepest=columns.max(axis=1).astype(np.int64),
        spans=spans,
        first_span=first_span,
        cost=cost,
        base_gain=base_gain.astype(np.int16),
        capacity=capacity,
    )


def _spans(columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Find the runs of blocks in which some kind fills each cell. Kinds are sorted, so most blocks can be skipped."""
    is_filled = columns.reshape(len(columns), -1, BLOCK).any(axis=2)
    cell, edge = np.nonzero(np.diff(is_filled, prepend=False, append=False, axis=1))
    spans = (BLOCK * edge).reshape(-1, 2).astype(np.uint32)
    return spans, starts(np.bincount(cell[::2], minlength=len(columns)))
