"""Tables for larger areas, such as wards: sharing their counts among the zones, by who lives in each.

A ward's table says how many people rent, but not in which of its zones. If the young are likelier to rent in the
survey, a young zone should get more of them. So the survey is weighted in all the zones at once, to each table at its
own *level*, by iterative proportional fitting. A zone's *share* of a table is what its weighted respondents add up to.
The levels need not nest: police beats may cut across wards.

`with_shares` gives the shares in fractions of people. larger_areas_rounding.py makes them whole, for the annealer.
Once a zone has its shares, a method fits them like any other table.
"""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from simcrime import limits
from simcrime.common import labels
from simcrime.common.arrays import batches, starts, summing_matrix
from simcrime.common.workers import progress_bar
from simcrime.methods.base import Zones
from simcrime.methods.entropy_weights import NewtonFitter, needs_newton
from simcrime.methods.ipf import ProportionalFitter
from simcrime.study.census import linked
from simcrime.study.contents import Study
from simcrime.study.kinds import Kinds, person_kinds

_PASSES, _TOLERANCE = 200, 1e-4  # the most passes through all the levels; people in any cell
_PASSES_BETWEEN_CHECKS = 5
# Where two levels share a variable, a correction creeps from one area to the next. After some plain passes, small
# corrections are therefore nearly doubled (over-relaxation).
_PLAIN_PASSES, _OVERSHOOT, _SMALL_SCALE = 30, 0.9, 1.05
_ZONES_AT_ONCE = 128  # unless more are linked by their areas
_TINY, _LEAST_WEIGHT = 1e-9, 1e-100  # nothing reaches zero, so that one level cannot rule out what another needs
_NEWTON_TOLERANCE = 0.05  # households, in any cell


@dataclass(frozen=True)
class Level:
    """The tables that are for one kind of area, such as the wards'."""

    tables: list[int]
    cells: np.ndarray  # (cells,): true for theirs
    area: np.ndarray  # (zones,): each one's row of `targets`
    targets: np.ndarray  # (areas, cells), with 0 for other tables

    def __getitem__(self, zones: np.ndarray) -> Level:
        rows, area = np.unique(self.area[zones], return_inverse=True)
        return Level(self.tables, self.cells, area, self.targets[rows])

    def total(self, of_zones: np.ndarray) -> np.ndarray:
        """Add (zones, ...) values into areas."""
        return (self._adder @ of_zones).astype(of_zones.dtype, copy=False)

    @cached_property
    def _adder(self) -> sparse.csr_array:
        return summing_matrix(self.area)

    def lacking(self, counts: np.ndarray) -> np.ndarray:
        """Return (areas, cells): how many each area is short of its tables, given its zones' (zones, cells) counts."""
        return (self.targets - self.total(counts)) * self.cells


@dataclass(frozen=True)
class Region:
    """Some zones that make up whole areas at every level, and so can be shared out apart from the rest.

    The zones' targets are their own tables, with 0 in the cells of the levels' tables.
    """

    zones: Zones
    levels: list[Level]
    group: np.ndarray  # (zones,): the same for zones that a chain of areas links; no result depends on any others
    tick: Callable[[], object]  # moves the progress bar

    def __getitem__(self, rows: np.ndarray) -> Region:
        return Region(self.zones[rows], [level[rows] for level in self.levels], self.group[rows], self.tick)

    @property
    def own_cells(self) -> np.ndarray:
        """(cells,): true for the tables that are for zones."""
        return ~np.any([level.cells for level in self.levels], axis=0)


def with_shares(study: Study, threads: int = 1, progress: bool = False) -> Study:
    """Return the study with the zones' shares of its tables of people: those that it has, or else in fractions."""
    if all(study.has_shares(name) for name in study.levels if name in study.tables):
        return study
    kinds = person_kinds(study)
    return share_out(study, kinds, study.sizes.to_numpy(), FractionalShares(kinds), threads, progress)


def share_out(
    study: Study, kinds: Kinds, sizes: np.ndarray, share: Callable[[Region], np.ndarray], threads: int, progress: bool
) -> Study:
    """Cut the study into regions, get each one's (zones, cells) counts from `share`, and return it with its shares."""
    bar = progress_bar(None, "sharing steps", progress)
    whole = _whole_region(study, kinds, sizes, bar.update)
    by_code = np.array(labels.in_label_order(whole.zones.codes))
    order = by_code[np.argsort(whole.group[by_code], kind="stable")]
    members = np.bincount(whole.group)
    remedy = "Split the study, or use fewer levels that cut across each other."
    limits.require_within(members.max() * len(kinds), limits.ROWS_IN_MEMORY, "weights", "the linked areas", remedy)
    first = starts(members)
    parts = [order[first[some.start] : first[some.stop]] for some in batches(members, _ZONES_AT_ONCE)]
    with bar, ThreadPoolExecutor(threads) as pool:
        try:
            counts = np.vstack(list(pool.map(lambda rows: share(whole[rows]), parts)))
        except BaseException:
            whole.zones.stop[0] = True
            raise
    frames = kinds.frames(counts[order.argsort()], study)
    return study.replace(shares={name: frames[name] for name in study.levels if name in frames})


def _whole_region(study: Study, kinds: Kinds, sizes: np.ndarray, tick: Callable[[], object]) -> Region:
    """Return all the study's zones as one region."""
    own = kinds.side_by_side(study, kinds.tables_at(study, None), len(study.zones))
    levels = []
    for level in dict.fromkeys(study.levels[name] for name in kinds.names if name in study.levels):
        tables = kinds.tables_at(study, level)
        area = study.area_rows(kinds.names[tables[0]])
        levels.append(Level(tables, kinds.cells_of(tables), area, kinds.side_by_side(study, tables, area.max() + 1)))
    zones = Zones(study.zones.tolist(), own, sizes, np.zeros(len(sizes), np.uint64))
    return Region(zones, levels, linked(*(level.area for level in levels)), tick)


class FractionalShares:
    """Works out a region's shares in fractions of people, by IPF over all its levels."""

    def __init__(self, kinds: Kinds, passes: int = _PASSES, tolerance: float = _TOLERANCE) -> None:
        self.kinds, self.passes, self.tolerance = kinds, passes, tolerance
        self.ipf = ProportionalFitter(kinds)
        self.newton: dict[bytes, NewtonFitter] = {}

    def __call__(self, region: Region) -> np.ndarray:
        """Return (zones, cells) counts that add up to the areas' tables."""
        counts = np.zeros(region.zones.targets.shape)
        rows, part = np.arange(len(counts)), region
        weights = np.maximum(self.ipf.survey_weights(region.zones.sizes, float), _LEAST_WEIGHT)
        self._fit(weights, part.own_cells, part.zones.targets, part.zones.sizes, part.zones.stop)
        for done in range(0, self.passes, _PASSES_BETWEEN_CHECKS):
            for _ in range(_PASSES_BETWEEN_CHECKS):
                self._pass(weights, part, overshoot=done >= _PLAIN_PASSES and len(part.levels) > 1)
            counts[rows] = self.ipf.fitted(weights)
            unconverged = np.flatnonzero(self._is_unconverged(counts[rows], part))
            if not len(unconverged) or region.zones.stop[0]:
                break
            rows, part, weights = rows[unconverged], part[unconverged], weights.take(unconverged, axis=1)
        # Scale away what error is left, so that the shares add up exactly. An empty zone gets next to nothing.
        counts = counts * (region.zones.sizes > 0)[:, None] + _TINY * (region.zones.sizes + _TINY)[:, None]
        for level in region.levels:
            counts[:, level.cells] *= (level.targets[:, level.cells] / level.total(counts[:, level.cells]))[level.area]
        return counts

    def _pass(self, weights: np.ndarray, region: Region, overshoot: bool) -> None:
        """Make one pass through the levels, and then fit the zones' own tables again.

        Each area is fitted as if it were one zone. If that raises a kind's weight by a tenth, the kind's weight is
        raised by a tenth in each of the area's zones.
        """
        zones = region.zones
        region.tick()
        for level in region.levels:
            before = np.ascontiguousarray(level.total(weights.T).T)
            after = before.copy()
            self._fit(after, level.cells, level.targets, level.total(zones.sizes), zones.stop)
            scale = after / before
            if overshoot:
                scale *= scale.clip(1 / _SMALL_SCALE, _SMALL_SCALE) ** _OVERSHOOT
            weights *= scale.take(level.area, axis=1)
        self._fit(weights, region.own_cells, zones.targets, zones.sizes, zones.stop)

    def _fit(
        self, weights: np.ndarray, cells: np.ndarray, targets: np.ndarray, sizes: np.ndarray, stop: np.ndarray
    ) -> None:
        """Fit (kinds, places) weights, in place, to the tables that have these cells; with none, to the sizes."""
        if not cells.any():
            # `cumsum` always adds in one order. `sum` does not, so its last digits would depend on the batch of zones.
            weights *= (sizes + _TINY) / weights.cumsum(axis=0)[-1]
        elif needs_newton(self.kinds):
            if cells.tobytes() not in self.newton:
                self.newton[cells.tobytes()] = NewtonFitter(self.kinds.incidence[:, cells], _NEWTON_TOLERANCE)
            self.newton[cells.tobytes()].fit(weights, targets[:, cells], sizes, stop)
        else:
            self.ipf.fit(weights, targets + _TINY, np.unique(self.kinds.table_of[cells]), least_weight=_LEAST_WEIGHT)

    def _is_unconverged(self, counts: np.ndarray, region: Region) -> np.ndarray:
        """Return (zones,): whether any count in a zone's group is still further out than the tolerance."""
        gap = (abs(counts - region.zones.targets) * region.own_cells).max(axis=1)
        for level in region.levels:
            gap = np.maximum(gap, abs(level.lacking(counts)).max(axis=1)[level.area])
        return pd.Series(gap).groupby(region.group).transform("max").to_numpy() > self.tolerance
