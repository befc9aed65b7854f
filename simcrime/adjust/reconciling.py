"""Making tables agree on the margins that they share."""

from math import comb

import numpy as np

from simcrime.adjust.margins import Margin
from simcrime.common.arrays import sparse_product
from simcrime.common.rounding import apportion, scale
from simcrime.study.kinds import Kinds


def reconcile(counts: np.ndarray, published: np.ndarray, margins: list[Margin], kinds: Kinds) -> np.ndarray:
    """Make (zones, cells) counts, whose totals agree, agree on every shared margin too."""
    counts = counts.copy()
    for family in _families(margins):
        disagree = sum(margin.gaps(counts) for margin in family) > 0
        unknown = counts[:, _unfilled(family)].any(axis=1)
        zones = disagree & ~unknown
        sides = dict(_sides(family))
        if _is_one_variable(family, sides):
            counts[zones] = _share_one_variable(counts[zones], published[zones], _lined_up(sides, kinds), kinds)
        else:
            for zone in np.flatnonzero(zones):
                counts[zone] = _nearest_consistent(counts[zone], family, kinds)
    return counts


def _families(margins: list[Margin]) -> list[list[Margin]]:
    """Gather margins that have a table in common, because they must be settled together."""
    families: list[list[Margin]] = []
    for margin in margins:
        linked: list[Margin] = []
        apart = []
        for family in families:
            if any(table in margin.tables for table, _ in _sides(family)):
                linked += family
            else:
                apart.append(family)
        families = [*apart, [*linked, margin]]
    return families


def _sides(family: list[Margin]) -> list[tuple[str, np.ndarray]]:
    """Return both tables of each margin, with their (all cells, groups) members."""
    return [side for margin in family for side in zip(margin.tables, margin.members, strict=True)]


def _unfilled(family: list[Margin]) -> np.ndarray:
    return np.any([margin.unfilled for margin in family], axis=0)


def _is_one_variable(family: list[Margin], sides: dict[str, np.ndarray]) -> bool:
    """It is if every pair of the tables shares a margin, and each table is always cut into the same groups."""

    def groups(members: np.ndarray) -> set[bytes]:
        return {group.tobytes() for group in members.T}

    every_pair_shares = len(family) == comb(len(sides), 2)
    return every_pair_shares and all(groups(members) == groups(sides[table]) for table, members in _sides(family))


def _lined_up(sides: dict[str, np.ndarray], kinds: Kinds) -> list[np.ndarray]:
    """Put each table's groups in the order of the first table's."""
    first = next(iter(sides.values()))
    with_first = sparse_product(kinds.together, first).T  # (its groups, all cells): the respondents in both
    return [members[:, sparse_product(with_first, members).argmax(axis=1)] for members in sides.values()]


def shape_or(counts: np.ndarray, fallback: np.ndarray) -> np.ndarray:
    """Return each zone's counts, or the fallback where it has none to show how people divide."""
    return np.where(counts.any(axis=1, keepdims=True), counts, fallback)


def _share_one_variable(counts: np.ndarray, published: np.ndarray, sides: list[np.ndarray], kinds: Kinds) -> np.ndarray:
    """Give each group the mean of the tables' figures for it, then fit each table's cells to that."""
    sizes = sparse_product(counts, sides[0]).sum(axis=1)
    shapes = [shape_or(sparse_product(published, members), sparse_product(counts, members)) for members in sides]
    figures = [scale(shape, sizes) for shape in shapes]
    agreed = apportion(np.sum(figures, axis=0), sizes)
    for members in sides:
        for group, cells in enumerate(members.T > 0):
            shape = shape_or(published[:, cells], kinds.in_survey[cells])
            counts[:, cells] = apportion(shape, agreed[:, group])
    return counts


def _nearest_consistent(counts: np.ndarray, family: list[Margin], kinds: Kinds) -> np.ndarray:
    """Move as few of one zone's people as possible, when tables share several variables at once.

    The unknowns are the people added to each cell, then those removed from each.
    """
    from scipy.optimize import Bounds, LinearConstraint, milp

    gaps = np.vstack([(margin.members[0] - margin.members[1]).T for margin in family])
    totals = np.eye(len(kinds.names), dtype=int)[kinds.table_of].T
    effect = np.vstack([gaps, totals])
    due = np.concatenate([-gaps @ counts, np.zeros(len(totals))])  # close every gap, and change no total
    cost = 1 + 1 / (counts + 1)  # large cells give way first
    most_added = np.where(_unfilled(family), 0, np.inf)
    result = milp(
        np.concatenate([cost, cost]),
        constraints=LinearConstraint(np.hstack([effect, -effect]), due, due),
        integrality=np.ones(2 * len(counts)),
        bounds=Bounds(0, np.concatenate([most_added, counts])),
    )
    added, removed = np.rint(result.x).astype(np.int64).reshape(2, -1)
    return counts + added - removed
