"""The compiled loop of iterative proportional fitting, over many zones side by side."""

import numpy as np

from simcrime.common.arrays import starts
from simcrime.common.compiling import kernel
from simcrime.study.kinds import Kinds

_EMPTY = 1e-280  # a cell with less than this is left alone, because its ratio would overflow
_PASSES_BETWEEN_CHECKS = 5
_SETTLED = 1e-13  # of a zone's people: a gap that is only rounding


class Raker:
    """Scales kinds' weights to tables, one table after another.

    A kind that fills several cells of a table, as a household does, is scaled by the mean of those cells' ratios.
    """

    def __init__(self, kinds: Kinds) -> None:
        self.prior = kinds.prior / kinds.prior.sum()
        self.first_pattern = starts(np.array([len(fills) for fills in kinds.fills]))
        self.pattern = np.ascontiguousarray((kinds.pattern + self.first_pattern[:-1]).T, dtype=np.uint32)
        first_cell = starts(np.array([fills.shape[1] for fills in kinds.fills]))
        self.cells, self.table_of = first_cell[-1], kinds.table_of
        entries = []
        for table, fills in enumerate(kinds.fills):
            patterns, cells = np.nonzero(fills)
            counts = fills[patterns, cells]
            entries.append(np.column_stack([self.first_pattern[table] + patterns, first_cell[table] + cells, counts]))
        self.entries = np.vstack(entries)
        self.first_entry = starts(np.array([len(of_table) for of_table in entries]))

    def start(self, sizes: np.ndarray, dtype: type) -> np.ndarray:
        """Return (kinds, zones): the survey, scaled to each zone's size."""
        return np.outer(self.prior.astype(dtype), sizes.astype(dtype))

    def fitted(self, weights: np.ndarray) -> np.ndarray:
        """Return the (zones, cells) counts that (kinds, zones) weights give."""
        return _add_up(weights, self.pattern, self.entries, self.first_pattern[-1], self.cells).T

    def rake(self, weights: np.ndarray, targets: np.ndarray, steps: np.ndarray, floor: float = 0.0) -> None:
        """Fit (kinds, zones) weights, in place, to (zones, cells) targets, taking the tables in `steps` in turn."""
        by_cell = np.ascontiguousarray(targets.T, dtype=weights.dtype)
        layout = self.pattern, self.first_pattern, self.entries, self.first_entry
        _rake(weights, by_cell, np.asarray(steps, np.int64), *layout, weights.dtype.type(floor))

    def settle(self, weights: np.ndarray, targets: np.ndarray, tables: np.ndarray, passes: int) -> None:
        """Do as `rake` does for some passes through the tables, but stop once more would change nothing."""
        cells = np.isin(self.table_of, tables)
        tolerance = _SETTLED * targets[:, cells].sum(axis=1, keepdims=True)
        for done in range(0, passes, _PASSES_BETWEEN_CHECKS):
            self.rake(weights, targets, np.tile(tables, min(_PASSES_BETWEEN_CHECKS, passes - done)))
            if (abs(self.fitted(weights) - targets)[:, cells] <= tolerance).all():
                return


@kernel(error_model="numpy")
def _rake(
    weights: np.ndarray,  # (kinds, zones): zones are innermost, so that each line below is a vector instruction
    targets: np.ndarray,  # (cells, zones)
    steps: np.ndarray,  # (steps,): tables
    pattern: np.ndarray,  # (tables, kinds)
    first_pattern: np.ndarray,  # (tables + 1,)
    entries: np.ndarray,  # (entries, 3): pattern, cell, count
    first_entry: np.ndarray,  # (tables + 1,)
    floor: float,  # the least that a weight may be
) -> None:
    """Scale the weights, in place, to each step's table. Kinds with one pattern in it share one factor."""
    kinds, zones = weights.shape
    sums = np.zeros((first_pattern[-1], zones), weights.dtype)  # each pattern's weight
    factors = np.ones_like(sums)
    fitted = np.zeros_like(targets)
    filled = np.zeros(first_pattern[-1], np.int64)  # the cells that each pattern fills
    for entry in range(len(entries)):
        filled[entries[entry, 0]] += entries[entry, 2]
    previous = steps[0]
    for step in range(len(steps) + 1):
        table = steps[min(step, len(steps) - 1)]
        sums[first_pattern[table] : first_pattern[table + 1]] = 0
        # One sweep applies the last table's factors and adds up the next table.
        for kind in range(kinds):
            scaled_by, added_to = pattern[previous, kind], pattern[table, kind]
            for zone in range(zones):
                weight = weights[kind, zone] * factors[scaled_by, zone]
                weight = weight if weight > floor else floor
                weights[kind, zone] = weight
                sums[added_to, zone] += weight
        fitted[:] = 0
        for entry in range(first_entry[table], first_entry[table + 1]):
            row, cell, count = entries[entry, 0], entries[entry, 1], np.float32(entries[entry, 2])
            for zone in range(zones):
                fitted[cell, zone] += count * sums[row, zone]
                factors[row, zone] = 0
        for entry in range(first_entry[table], first_entry[table + 1]):
            row, cell = entries[entry, 0], entries[entry, 1]
            share = entries[entry, 2] / filled[row]
            for zone in range(zones):
                if fitted[cell, zone] > _EMPTY:
                    factors[row, zone] += share * targets[cell, zone] / fitted[cell, zone]
        previous = table


@kernel()
def _add_up(weights: np.ndarray, pattern: np.ndarray, entries: np.ndarray, patterns: int, cells: int) -> np.ndarray:
    """Return (cells, zones) counts. Arrays are as for `_rake`.

    Unlike a matrix product, this adds in the same order whichever other zones are in the batch.
    """
    kinds, zones = weights.shape
    sums, fitted = np.zeros((patterns, zones)), np.zeros((cells, zones))
    for kind in range(kinds):
        for row in pattern[:, kind]:
            for zone in range(zones):
                sums[row, zone] += weights[kind, zone]
    for row, cell, count in entries:
        for zone in range(zones):
            fitted[cell, zone] += count * sums[row, zone]
    return fitted
