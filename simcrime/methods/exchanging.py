"""Shares in whole people, which each zone can really fill.

Rounded shares may ask a zone for someone whom its own tables rule out. So each zone is filled once as a trial, and
keeps the counts that it reached. What an area then lacks is offered to its zones, until one can make the exchange.
"""

from __future__ import annotations

from dataclasses import replace
from itertools import product
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from simcrime.common.arrays import batches
from simcrime.common.rounding import apportion, round_half_up
from simcrime.methods.base import Zones
from simcrime.methods.kernels import zone_streams
from simcrime.methods.larger_areas import Level, Region, Sharer
from simcrime.methods.rerouting import Planner
from simcrime.methods.settling import settled

if TYPE_CHECKING:
    from simcrime.methods.anneal import Anneal

_ROUNDS, _TOLERANCE = 30, 0.25  # for the fractions, which are about to be rounded
_MOST_OFFERS, _PATIENCE = 300, 60  # rounds of offers: in all, and in vain for one area
_PLANS, _PATIENCE_WITH_A_PLAN = 8, 20  # an overlap may be unable to play its part, and then the rest is planned again
_ATTEMPTS_AT_AN_OFFER = 8  # at most, because many offers cannot be met
_PART = 4  # the most that one zone is offered of any cell, unless the area has too few zones
_LARGE_OFFER = 15  # counts as this many in vain: if no zone can mend any of it, the tables conflict


class Exchanger:
    """The trials have their own fixed random streams, so every seed fits the same shares."""

    def __init__(self, method: Anneal) -> None:
        self.kinds = method.kinds
        self.sharer = Sharer(method.kinds, _ROUNDS, _TOLERANCE)
        self.glance, self.trial, self.full_trial = map(method.for_trials, [1, _ATTEMPTS_AT_AN_OFFER, method.attempts])
        self.planner = Planner(method.kinds)
        self.cost, self.true_cost = self.trial.layout.cost[:-1], method.layout.cost[:-1]

    def __call__(self, region: Region) -> np.ndarray:
        """Return (zones, cells) whole counts that add up to the areas' tables."""
        fractions = self.sharer(region)
        wanted = region.zones.targets.copy()
        for level in region.levels:
            for table in level.tables:
                cells = self.kinds.table_of == table
                wanted[:, cells] = _rounded(fractions[:, cells], level.area, region.zones.sizes)
        counts = self._first_fill(region, wanted)

        if len(region.levels) > 1 and self.planner.is_needed(region.levels):
            plan = None
            for stage in range(1, _PLANS + 1):
                plan = self.planner.plan(region, counts, plan)
                self._exchange(region, [plan], counts, stage, _PATIENCE_WITH_A_PLAN)
        self._exchange(region, region.levels, counts, 0, _PATIENCE)
        for group in _unmet_groups(region, counts):
            rows = np.flatnonzero(region.group == group)
            counts[rows] = settled(self.kinds, region[rows], counts[rows], self.true_cost)
        for level in region.levels:
            self._make_up(counts, level, region.zones.sizes)
        return counts

    def _exchange(self, region: Region, levels: list[Level], counts: np.ndarray, stage: int, patience: int) -> None:
        """Make offers until the levels' areas are met, or give up. Each stage has its own random streams."""
        in_vain = [np.zeros(len(level.targets), int) for level in levels]
        for turn in range(stage * _MOST_OFFERS + 1, (stage + 1) * _MOST_OFFERS + 1):
            offered = [self._offer(region, *each, counts, turn, patience) for each in zip(levels, in_vain, strict=True)]
            if not any(offered) or region.zones.stop[0]:
                break

    def _make_up(self, counts: np.ndarray, level: Level, sizes: np.ndarray) -> None:
        lacking = level.lacking(counts)
        for area, table in product(np.flatnonzero(lacking.any(axis=1)), level.tables):
            rows, cells = level.area == area, self.kinds.table_of == table
            block = np.ix_(rows, cells)
            counts[block] = _with_the_rest(counts[block], lacking[area, cells], sizes[rows])

    def _first_fill(self, region: Region, wanted: np.ndarray) -> np.ndarray:
        """Rounded shares are often impossible, so only a zone that misses its own tables gets the full search."""
        counts = self._fill(region, wanted, 0, self.glance)
        own = region.own_cells
        if len(rows := np.flatnonzero((counts != wanted)[:, own].any(axis=1))):
            counts[rows] = self._fill(region[rows], np.where(own, wanted[rows], counts[rows]), 0, self.full_trial)
        return counts

    def _fill(self, region: Region, targets: np.ndarray, turn: int, trial: Anneal) -> np.ndarray:
        """Return the (zones, cells) counts that a search for the targets reaches."""
        zones = replace(region.zones, targets=targets, streams=zone_streams(region.zones.codes, -1 - turn))
        counts = []
        for some in batches(np.ones(len(zones)), trial.batch_zones):
            counts.append(trial.counts(zones[some], trial.search(zones[some])))
            region.tick()
        return np.vstack(counts)

    def _offer(
        self, region: Region, level: Level, in_vain: np.ndarray, counts: np.ndarray, turn: int, patience: int
    ) -> bool:
        """Offer what the level's areas lack to some of their zones, and update `counts` and (areas,) `in_vain`."""
        lacking = level.lacking(counts)
        is_open = lacking.any(axis=1) & (in_vain < patience)
        rows = np.flatnonzero(is_open[level.area] & (region.zones.sizes > 0))
        if not len(rows):
            return False
        rows, offers, is_whole = _offers(rows, level.area, lacking, counts, region.zones, turn)
        zones, area = region.zones[rows], level.area[rows]
        targets = np.where(region.own_cells, zones.targets, np.maximum(counts[rows] + offers, 0))
        reached = self._fill(region[rows], targets, turn, self.trial)
        gain = (abs(targets - counts[rows]) - abs(targets - reached)) @ self.cost
        # An exchange that gains nothing is still made if it is small, because it may leave one that another zone can.
        is_taken = (gain > 0) | ((gain == 0) & is_whole)
        counts[rows[is_taken]] = reached[is_taken]
        in_vain[area] += np.where(is_whole, 1, _LARGE_OFFER)
        in_vain[area[gain > 0]] = 0
        return True


def _unmet_groups(region: Region, counts: np.ndarray) -> np.ndarray:
    error = abs(counts - region.zones.targets) @ region.own_cells
    error += sum(abs(level.lacking(counts)).sum(axis=1)[level.area] for level in region.levels)
    return np.unique(region.group[error > 0])


def _rounded(fractions: np.ndarray, area: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Round one table's (zones, cells) shares. What each zone's rounding leaves goes on to a larger one in its area."""
    turn = pd.Series(sizes).groupby(area).rank(method="first").to_numpy()
    left_over = np.zeros((area.max() + 1, fractions.shape[1]))
    whole = np.zeros(fractions.shape, np.int64)
    for rows in pd.RangeIndex(len(area)).groupby(turn).values():
        due = fractions[rows] + left_over[area[rows]]
        whole[rows] = apportion(np.maximum(due, 0), np.maximum(round_half_up(due.sum(axis=1)), 0))
        left_over[area[rows]] = due - whole[rows]
    return whole


def _offers(
    rows: np.ndarray, area: np.ndarray, lacking: np.ndarray, counts: np.ndarray, zones: Zones, turn: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Cut what each area lacks into parts, and draw a zone for each by the people that it has in over-full cells.

    Returns:
        The rows drawn, their (rows, cells) parts, and (rows,): whether a part is all that the area lacks.
    """
    area, lacking = area[rows], lacking[area[rows]]
    in_surplus = (counts[rows] * (lacking < 0)).sum(axis=1)
    luck = (zone_streams(zones[rows].codes, turn) % 2**32 + 0.5) / 2**32
    rank = pd.Series(-np.log(luck) / np.sqrt(in_surplus + 0.01)).groupby(area).rank(method="first").to_numpy()
    parts_needed = np.ceil(abs(lacking).max(axis=1) / _PART)
    parts = np.minimum(parts_needed, np.bincount(area)[area])
    before, after = (np.rint(lacking * (each / parts)[:, None]).astype(np.int64) for each in (rank - 1, rank))
    is_drawn = rank <= parts
    return rows[is_drawn], (after - before)[is_drawn], (parts_needed == 1)[is_drawn]


def _with_the_rest(counts: np.ndarray, lacking: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Add to one area's (zones, cells) counts of a table what no zone could take, keeping their totals if possible.

    The fit itself then weighs the conflict by the tables' importance.
    """
    removed = apportion(counts.T, np.maximum(-lacking, 0)).T
    wanted = np.maximum(lacking, 0)
    room = apportion((removed.sum(axis=1) if removed.any() else sizes)[None], wanted.sum(keepdims=True))[0]
    counts = counts - removed
    np.add.at(counts, (np.arange(len(counts)).repeat(room), np.arange(len(wanted)).repeat(wanted)), 1)
    return counts
