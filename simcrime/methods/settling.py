"""Settling a small group of linked zones at once, by an integer programme.

With tiny zones or few kinds of respondent, the last error may need several zones to change together.
"""

import numpy as np
from scipy import sparse

from simcrime.common.arrays import summing_matrix
from simcrime.methods.larger_areas import Region
from simcrime.study.kinds import Kinds

_MOST_UNKNOWNS = 2000  # zones times kinds; a survey with more leaves room for exchanges between two zones
_MOST_ERROR = 12  # more than this is a conflict in the tables, and no slip of the search
_NODES = 200  # a limit in seconds would make the result depend on the machine
_KEEPING = 1e-3  # the cost of changing a share by one, against at least 1 for an error


def settled(kinds: Kinds, region: Region, counts: np.ndarray, cost: np.ndarray) -> np.ndarray:
    """Return (zones, cells) counts with less error than those given, if that is quick to find; or else those."""
    zones, own = len(counts), region.own_cells
    if zones * len(kinds) > _MOST_UNKNOWNS:
        return counts
    gaps = _gaps(region, counts)
    if not 0 < gaps.sum() <= _MOST_ERROR:
        return counts
    from scipy.optimize import Bounds, LinearConstraint, milp

    each_zone = sparse.eye_array(zones)
    # For each set of counts to be met: how zones add up to its rows, its cells, its targets, and their costs.
    aims = [(each_zone, own, region.zones.targets, cost), (each_zone, ~own, counts, np.full(len(cost), _KEEPING))]
    aims += [(summing_matrix(level.area), level.cells, level.targets, cost) for level in region.levels]
    filled = sparse.vstack([sparse.kron(adder, kinds.incidence[:, cells].T) for adder, cells, _, _ in aims])
    due = np.concatenate([targets[:, cells].ravel() for _, cells, targets, _ in aims] + [region.zones.sizes])
    prices = np.concatenate([np.tile(costs[cells], len(targets)) for _, cells, targets, costs in aims])

    # The unknowns are each zone's units of each kind, then each count's shortfall, then its excess.
    slack, placed = sparse.eye_array(len(prices)), sparse.kron(each_zone, np.ones((1, len(kinds))))
    units = zones * len(kinds)
    result = milp(
        np.concatenate([np.zeros(units), prices, prices]),
        constraints=LinearConstraint(sparse.bmat([[filled, slack, -slack], [placed, None, None]]), due, due),
        integrality=np.arange(units + 2 * len(prices)) < units,
        bounds=Bounds(0, np.inf),
        options={"node_limit": _NODES},
    )
    if result.x is None:
        return counts
    found = np.rint(result.x[:units]).astype(np.int64).reshape(zones, -1) @ kinds.incidence
    return found if _gaps(region, found) @ cost < gaps @ cost else counts


def _gaps(region: Region, counts: np.ndarray) -> np.ndarray:
    """Return (cells,): the absolute error, each at its own level."""
    of_zones = abs(counts - region.zones.targets).sum(axis=0) * region.own_cells
    return of_zones + sum(abs(level.lacking(counts)).sum(axis=0) for level in region.levels)
