"""Rounding the zones' shares of larger areas' tables to whole people, whom each zone can really hold.

The shares from larger_areas.py are fractions. Simply rounding them may ask a zone for someone whom its own tables rule
out, such as a student where nobody is young. So `WholeShares` works in four stages:

1. Round the shares, keeping each zone's size and each area's counts (controlled rounding).
2. Fill each zone once with the annealer, as a trial, and take the counts that it reaches as its shares.
3. Offer what an area then lacks to its zones, until one of them can make the exchange. Where two levels share a
   variable, `_Planner` first works out which exchanges are needed.
4. Solve any small group of zones that is still out by an integer programme, and spread what is left over the zones.

The trials have their own fixed random streams, so every seed fits the same shares.
"""

import copy
from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
from scipy import sparse

from simcrime.adjust import adjust_tables
from simcrime.adjust.margins import fewest_moves
from simcrime.adjust.nesting import nested_categories
from simcrime.common.arrays import batches, first_of_each, summing_matrix
from simcrime.common.rounding import apportion, round_half_up
from simcrime.methods.anneal import Anneal
from simcrime.methods.base import Method, Zones
from simcrime.methods.households import Households
from simcrime.methods.kernels import table_costs, zone_streams
from simcrime.methods.larger_areas import FractionalShares, Level, Region, share_out, with_shares
from simcrime.study.census import linked
from simcrime.study.contents import Study
from simcrime.study.counts import Tables
from simcrime.study.kinds import Kinds

_PASSES, _TOLERANCE = 30, 0.25  # of IPF, and in people: rough fractions will do, as they are about to be rounded
_ATTEMPTS_WITH_SHARES = 30  # quick searches of a zone: its shares are known to be possible, so it pays to try again
_MOST_TURNS = 300  # in each turn, every area that lacks anyone makes one offer
_PATIENCE = 60  # an area stops making offers after this many turns in which it got no nearer
_PLANS = 8  # exchanges are planned this many times over, because some zones prove unable to make theirs
_PATIENCE_WITH_A_PLAN = 20
_ATTEMPTS_AT_AN_OFFER = 8  # at most, because many offers cannot be met
_PART = 4  # the most people that one zone is offered in any cell, unless the area has too few zones
_LARGE_OFFER = 15  # counts as this many turns in vain: if no zone can mend any of it, the tables conflict
_NODES = 200  # limits an integer programme's search; a limit in seconds would make the result depend on the machine
_MOST_CELLS_TO_PLAN = 500  # with more, the search for fixed sums is too slow, and is skipped
_MOST_TO_PLAN = 50_000  # counts that one plan may change; a district has far fewer
_ROUNDING = 1e-6
_MOST_TO_SOLVE = 2000  # zones times kinds, for stage 4; with more, the offers of stage 3 are seldom stuck
_MOST_ERROR_TO_SOLVE = 12  # more than this is a conflict in the tables, and no slip of the search
_COST_OF_A_CHANGE = 1e-3  # of one person in a share, against at least 1 for an error


def prepare_for_levels(method: Method, threads: int, progress: bool = False) -> Study:
    """Return a method's study, with the shares that it needs: whole people for an annealer, and fractions for IPF.

    An annealer is also given more attempts at each zone. Whole shares that came with the study, as those of selected
    zones do, are kept if they still add up.
    """
    study = method.study
    if not method.takes_levels:
        return study
    sizes = method.sizes(study)  # refuses a study that lacks them
    if not isinstance(method, Anneal):
        return with_shares(study.replace(shares={}), threads, progress)
    method.attempts = max(method.attempts, _ATTEMPTS_WITH_SHARES)
    names = [name for name in method.kinds.names if name in study.levels]
    if all(study.has_shares(name) and study.shares[name].to_numpy().dtype == np.int64 for name in names):
        return study
    return share_out(study, method.kinds, sizes, WholeShares(method), threads, progress)


def shares_of_zones(study: Study, rows: np.ndarray) -> Tables:
    """Return some zones' shares of every table of larger areas, as a fit of the whole study would have them."""
    group = linked(*map(study.area_rows, study.levels))
    around = adjust_tables(study.take(np.flatnonzero(np.isin(group, group[rows])))).study
    if around.survey.empty:
        shares = {name: around.pro_rata(name, around.sizes) for name in around.levels}
    else:
        method = Households(around) if around.household_tables else Anneal(around)
        shares = prepare_for_levels(method, threads=1).shares
    return {name: share.loc[study.zones[rows]] for name, share in shares.items()}


class WholeShares:
    """Works out a region's shares in whole people. Throughout, `counts` is (zones, cells): what the zones hold."""

    def __init__(self, method: Anneal) -> None:
        self.kinds = method.kinds
        self.fractions = FractionalShares(method.kinds, _PASSES, _TOLERANCE)
        self.glance = _trial_annealer(method, 1)
        self.trial = _trial_annealer(method, _ATTEMPTS_AT_AN_OFFER)
        self.full_trial = _trial_annealer(method, method.attempts)
        self.planner = _Planner(method.kinds)
        self.trial_cost, self.true_cost = self.trial.layout.cost[:-1], method.layout.cost[:-1]

    def __call__(self, region: Region) -> np.ndarray:
        """Return (zones, cells) whole counts that add up to the areas' tables."""
        counts = self._first_fill(region, self._rounded_shares(region))
        if len(region.levels) > 1 and self.planner.is_needed(region.levels):
            plan = None
            for stage in range(1, _PLANS + 1):
                plan = self.planner.plan(region, counts, plan)
                self._exchange(region, [plan], counts, stage, _PATIENCE_WITH_A_PLAN)
        self._exchange(region, region.levels, counts, 0, _PATIENCE)
        for group in _unmet_groups(region, counts):
            rows = np.flatnonzero(region.group == group)
            counts[rows] = _solved_at_once(self.kinds, region[rows], counts[rows], self.true_cost)
        for level in region.levels:
            self._spread_the_rest(counts, level, region.zones.sizes)
        return counts

    def _rounded_shares(self, region: Region) -> np.ndarray:
        """Return (zones, cells): the zones' own tables, beside their rounded shares of the others."""
        fractions = self.fractions(region)
        wanted = region.zones.targets.copy()
        for level in region.levels:
            for table in level.tables:
                cells = self.kinds.table_of == table
                wanted[:, cells] = _rounded(fractions[:, cells], level.area, region.zones.sizes)
        return wanted

    def _first_fill(self, region: Region, wanted: np.ndarray) -> np.ndarray:
        """Fill every zone once. Rounded shares are often impossible, so only a zone's own tables earn a long search."""
        counts = self._fill(region, wanted, 0, self.glance)
        own = region.own_cells
        if len(rows := np.flatnonzero((counts != wanted)[:, own].any(axis=1))):
            counts[rows] = self._fill(region[rows], np.where(own, wanted[rows], counts[rows]), 0, self.full_trial)
        return counts

    def _fill(self, region: Region, targets: np.ndarray, turn: int, trial: Anneal) -> np.ndarray:
        """Return the (zones, cells) counts that the annealer's first three steps reach, aiming at the targets."""
        zones = replace(region.zones, targets=targets, streams=zone_streams(region.zones.codes, -1 - turn))
        counts = []
        for some in batches(np.ones(len(zones)), trial.batch_zones):
            batch = zones[some]
            weights, may_conflict = trial.weight_survey(batch)
            draft = trial.draw_first_population(batch, weights)
            trial.anneal(batch, draft, weights, may_conflict)
            counts.append(trial.counts(draft))
            region.tick()
        return np.vstack(counts)

    def _exchange(self, region: Region, levels: list[Level], counts: np.ndarray, stage: int, patience: int) -> None:
        """Make offers until the levels' areas are met, or give up. Each stage has its own random streams."""
        in_vain = [np.zeros(len(level.targets), int) for level in levels]
        for turn in range(stage * _MOST_TURNS + 1, (stage + 1) * _MOST_TURNS + 1):
            offered = [self._offer(region, *each, counts, turn, patience) for each in zip(levels, in_vain, strict=True)]
            if not any(offered) or region.zones.stop[0]:
                break

    def _offer(
        self, region: Region, level: Level, in_vain: np.ndarray, counts: np.ndarray, turn: int, patience: int
    ) -> bool:
        """Offer what the level's areas lack to some of their zones, and say whether any offer was made.

        A zone takes an offer if its trial gets nearer to it. That changes `counts`, and (areas,) `in_vain` keeps the
        number of turns since each area last got nearer.
        """
        lacking = level.lacking(counts)
        is_open = lacking.any(axis=1) & (in_vain < patience)
        rows = np.flatnonzero(is_open[level.area] & (region.zones.sizes > 0))
        if not len(rows):
            return False
        rows, offers, is_whole = _offers(rows, level.area, lacking, counts, region.zones, turn)
        zones, area = region.zones[rows], level.area[rows]
        targets = np.where(region.own_cells, zones.targets, np.maximum(counts[rows] + offers, 0))
        reached = self._fill(region[rows], targets, turn, self.trial)
        gain = (abs(targets - counts[rows]) - abs(targets - reached)) @ self.trial_cost
        # An exchange that gets no nearer is still made if it is small: it changes what the area lacks, and another
        # zone may be able to supply that instead.
        is_taken = (gain > 0) | ((gain == 0) & is_whole)
        counts[rows[is_taken]] = reached[is_taken]
        in_vain[area] += np.where(is_whole, 1, _LARGE_OFFER)
        in_vain[area[gain > 0]] = 0
        return True

    def _spread_the_rest(self, counts: np.ndarray, level: Level, sizes: np.ndarray) -> None:
        """Make the shares add up to the level's tables, even where no zone could take what was lacking."""
        lacking = level.lacking(counts)
        for area, table in product(np.flatnonzero(lacking.any(axis=1)), level.tables):
            rows, cells = level.area == area, self.kinds.table_of == table
            block = np.ix_(rows, cells)
            counts[block] = _with_the_rest(counts[block], lacking[area, cells], sizes[rows])


def _trial_annealer(method: Anneal, most_attempts: int) -> Anneal:
    """Return a quick annealer in which one error in a zone's own tables costs more than one in each of its shares."""
    study, names = method.study, method.kinds.names
    own = {name: study.importance[name] for name in names if name not in study.levels}
    factor = (len(names) - len(own) + 1) / min(own.values(), default=1)
    importance = dict.fromkeys(names, 1.0) | {name: factor * each for name, each in own.items()}
    costs = table_costs(study.replace(importance=importance), method.kinds)
    trial = copy.copy(method)
    trial.set_costs(costs)
    trial.unit_cost = float(costs.mean())
    trial.prove, trial.effort = False, 0
    trial.attempts = min(type(method).attempts, most_attempts)
    return trial


def _unmet_groups(region: Region, counts: np.ndarray) -> np.ndarray:
    """Return the groups in which any zone or area still misses a table."""
    error = abs(counts - region.zones.targets) @ region.own_cells
    error += sum(abs(level.lacking(counts)).sum(axis=1)[level.area] for level in region.levels)
    return np.unique(region.group[error > 0])


def _rounded(fractions: np.ndarray, area: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Round one table's (zones, cells) shares, taking each area's zones from the smallest to the largest.

    What one zone's rounding leaves over is carried to the next, so that the area's counts are kept.
    """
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
    # Ranking by exponential luck over a weight draws zones without replacement, in proportion to that weight.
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


class _Planner:
    """Plans exchanges along a chain of areas, where the tables of two levels share a variable.

    A ward that lacks a renter cannot just gain one, because a beat would then have one too many. The mend may run
    through many areas, so it is planned for all their *overlaps* at once: the sets of zones that are in the same area
    at every level.

    Attributes:
        fixed: (cells, rules): sums of cells that no exchange can alter, such as one table's renters less another's.
        excess: (cells, rules): sums that can never be positive, such as students less the young.
    """

    def __init__(self, kinds: Kinds) -> None:
        self.fixed = _fixed_sums(kinds.incidence)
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
            targets[some] += self._changes(region[rows], counts[rows], first, targets[some], failed[some])
        tables, cells = [table for level in region.levels for table in level.tables], ~region.own_cells
        return Level(tables, cells, overlap, targets * cells)

    def _changes(
        self, region: Region, counts: np.ndarray, first: np.ndarray, now: np.ndarray, failed: np.ndarray
    ) -> np.ndarray:
        """Return the least changes to one group's (overlaps, cells) counts, `now`. `first` has a zone of each."""
        lacking = np.concatenate([level.lacking(counts)[:, level.cells].ravel() for level in region.levels])
        if not lacking.any() or now.size > _MOST_TO_PLAN:
            return np.zeros_like(now)
        cells, each_overlap = sparse.eye_array(now.shape[1], format="csr"), sparse.eye_array(len(now))
        on_areas = [sparse.kron(summing_matrix(level.area[first]), cells[level.cells]) for level in region.levels]
        effect = sparse.vstack(on_areas + [sparse.kron(each_overlap, rules.T) for rules in (self.fixed, self.excess)])
        # There are three sets of rules. Each area gains what it lacks. In each overlap, two tables that share a
        # variable change alike (`fixed`). And no overlap gets more of an inner category than its outer one (`excess`).
        due = np.concatenate([lacking, np.zeros(len(now) * self.fixed.shape[1])])
        room = -(now @ self.excess).ravel()
        lowest, highest = np.concatenate([due, np.full(len(room), -np.inf)]), np.concatenate([due, room])
        cannot_add, cannot_remove = region.own_cells | (failed > 0), region.own_cells | (failed < 0)
        return fewest_moves(
            now, effect, lowest, highest, cannot_add, cannot_remove, may_miss=len(lacking), nodes=_NODES
        )


def _fixed_sums(incidence: np.ndarray) -> np.ndarray:
    """Return (cells, sums): the sums of cells that are the same for every kind (the null space of their differences).

    >>> _fixed_sums(np.array([[1, 0, 1], [0, 1, 0]])).T.tolist()
    [[1.0, 1.0, 0.0], [-1.0, 0.0, 1.0]]
    """
    cells = incidence.shape[1]
    if cells > _MOST_CELLS_TO_PLAN:
        return np.zeros((cells, 0))
    differences = incidence.astype(float) - incidence[0]
    reduced = differences.T @ differences
    is_dependent = np.ones(cells, bool)
    for cell in range(cells):  # Gauss-Jordan elimination, which gives sparser sums than a decomposition would
        if reduced[cell, cell] > _ROUNDING:
            row = reduced[cell] / reduced[cell, cell]
            reduced -= np.outer(reduced[:, cell], row)
            reduced[cell], is_dependent[cell] = row, False
    return (np.eye(cells) - reduced)[:, is_dependent].round(7)


def _solved_at_once(kinds: Kinds, region: Region, counts: np.ndarray, cost: np.ndarray) -> np.ndarray:
    """Choose the people of a small group of zones all together, by an integer programme.

    With tiny zones or few kinds of respondent, the last error may need several zones to change at once. Return the new
    (zones, cells) counts if they have less error than those given, and otherwise those.
    """
    zones, own = len(counts), region.own_cells
    if zones * len(kinds) > _MOST_TO_SOLVE:
        return counts
    gaps = _gaps(region, counts)
    if not 0 < gaps.sum() <= _MOST_ERROR_TO_SOLVE:
        return counts
    from scipy.optimize import Bounds, LinearConstraint, milp

    each_zone = sparse.eye_array(zones)
    # For each set of counts to be met: how zones add up to its rows, its cells, its targets, and their costs.
    aims = [
        (each_zone, own, region.zones.targets, cost),
        (each_zone, ~own, counts, np.full(len(cost), _COST_OF_A_CHANGE)),
    ]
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
