"""Simulated annealing: filling each zone with survey respondents, and swapping them until they add up to its tables.

`Anneal.fit` takes every zone through six steps:

1. `weight_survey`: scale the survey's weights until they add up to the zone's tables, by iterative proportional
   fitting (IPF). The weights fit, but are fractions of people.
2. `draw_first_population`: turn the weights into whole people, by systematic sampling. Their counts are a little out.
3. `anneal`: swap one person at a time, to mend those counts. The loop is `anneal_zone`. Whoever comes in is usually
   among those who mend most, but the higher the *temperature*, the worse they may be, so the search can leave a dead
   end. Most zones need only a quick search at one low temperature. The rest are heated and cooled, again and again.
   With two dozen tables even that stops short, so a last step, in lattice.py, makes many swaps at once.
4. `prove_fit`: find a *lower bound*, an error that no population could beat, by linear programming. A zone whose
   error equals its bound is optimal, and any error that is left is the fault of the tables or the survey.
5. `mix`: let pairs of people exchange one attribute, which leaves every count as it is. Step 3 favours whoever mends
   the fit, and this draws the associations between the tables back towards the survey's own.
6. `draw_respondents`: give each person a real respondent, by *design weight*, which is the survey's own weight.

A *cell* is one column of one table, such as "aged 16 to 24". Respondents who fill the same cells are of one *kind*.
No table can tell them apart, so until step 6 a person is only a kind. A zone's *error* is its total absolute error
(TAE): how far each cell's count is from the table's, added up. If the study gives some tables more `importance`, each
person's error in those has a higher *cost*.

The loop of step 3 is in this file. The arithmetic of step 1 is in ipf.py, that of steps 2, 5 and 6 in draw.py, and
that of step 4 in bounds.py. The tables have already been made to agree, by adjust/adjustment.py.
"""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np
from numba import njit

from simcrime.common.arguments import checked_flag, checked_number
from simcrime.common.arrays import starts
from simcrime.methods import draw
from simcrime.methods.base import Method, Placed, Zones
from simcrime.methods.bounds import ProofOfFit, Prover
from simcrime.methods.entropy_weights import CONFLICT_GAP, NewtonFitter, needs_newton
from simcrime.methods.ipf import ProportionalFitter
from simcrime.methods.kernels import (
    BARRED,
    below,
    bits,
    cell_costs,
    kernel,
    slot_table,
    substreams,
    table_costs,
    uniform,
)
from simcrime.methods.lattice import Lattice
from simcrime.study.contents import Study
from simcrime.study.kinds import Kinds, person_kinds

# Step 1 needs only rough weights, because the search does the rest.
_IPF_PASSES = 10  # through all the tables
_LEAST_TARGET, _LEAST_WEIGHT = 1e-3, 1e-12  # never 0: where tables conflict, the search needs every kind to be possible
# Step 3.
_COOLING_SWAPS = 1000  # from the first temperature down to the last, when the option `effort` is 1
# Each random stage has its own stream of random numbers, so that a longer search does not change a later stage's luck.
_STREAMS = 5
_FIRST_DRAW, _QUICK, _THOROUGH, _MIX, _LAST_DRAW = range(1, _STREAMS + 1)
_LATTICE = 0  # the one number that is free, as those above `_STREAMS` are for restarts
_MANY_TABLES, _FEW_ZONES = 12, 2  # with more tables, a zone takes so long that threads need batches as small as this


class Schedule(NamedTuple):
    """How a search cools. At a temperature of 1, a kind that is one worse than the best may come in 37% of the time."""

    first_temperature: float
    last_temperature: float
    patience: int  # the search gives up after this many swaps without a new best


class Draft(NamedTuple):
    """The populations of a batch of zones, while they are being worked on. The arrays are changed in place."""

    people: np.ndarray  # (people,): each one's kind, zone after zone
    first_person: np.ndarray  # (zones + 1,): where each zone begins in `people`
    weights: np.ndarray  # (zones, kinds and some padding): step 1's, scaled to whole numbers, which add up exactly
    errors: np.ndarray  # (zones,)
    bounds: np.ndarray  # (zones,): the highest lower bound that is known so far


class Anneal(Method):
    """Simulated annealing, from IPF weights, with a proof of each zone's fit. Options:

    effort: How long to search a zone whose error is above its lower bound; 0 for only the quick search.
    prove: Whether to find lower bounds. Without them, every zone with an error gets the long search.
    replace: Whether a respondent may appear more than once in a zone.
    """

    quick = Schedule(0.3, 0.3, patience=150)  # which does not cool
    thorough = Schedule(0.7, 0.15, patience=5000)
    attempts = 1  # the most quick searches of a zone, each from a fresh draw (random restarts)
    takes_levels = True  # the code for larger areas hands it more tables for each zone, like any others

    def __init__(self, study: Study, *, effort: float = 1.0, prove: bool = True, replace: bool = True) -> None:
        self.study = study
        self.kinds = kinds = self.find_kinds(study)
        self.effort = checked_number(effort, "effort", 0, 10_000)
        self.prove = checked_flag(prove, "prove")
        self.respondents = draw.Respondents(kinds, checked_flag(replace, "replace"))
        if not self.respondents.replace:
            self.respondents.require_enough(study, self.sizes(study))
        if len(kinds.names) > _MANY_TABLES:
            self.batch_zones = _FEW_ZONES
        self.ipf = ProportionalFitter(kinds)
        self.newton = NewtonFitter(kinds.incidence) if needs_newton(kinds) else None
        self.mixer = draw.Mixer(self.respondents)
        self.set_costs(table_costs(study, kinds))
        self.proof = ProofOfFit(self.prover, study)

    def find_kinds(self, study: Study) -> Kinds:
        return person_kinds(study)

    def set_costs(self, costs: np.ndarray) -> None:
        """Set the cost of one person's error in each table."""
        self.unit_cost = float(costs.min())
        self.prover = Prover(self.kinds, costs)
        self.layout = _lay_out(self.kinds, costs, self.respondents.capacity)

    def fit(self, zones: Zones) -> Placed:
        weights, may_conflict = self.weight_survey(zones)
        draft = self.draw_first_population(zones, weights)
        self.anneal(zones, draft, weights, may_conflict)
        proof = self.prove_fit(zones, draft)
        self.mix(zones, draft)
        return Placed(*self.draw_respondents(zones, draft), proof)

    def weight_survey(self, zones: Zones) -> tuple[np.ndarray, np.ndarray]:
        """Step 1. Return (kinds, zones) weights, and (zones,): whether each zone's tables may be in conflict."""
        weights = self.ipf.survey_weights(zones.sizes, np.float32)
        if self.newton:  # only if a table's columns overlap, so that one kind can fill several of them
            gaps = self.newton.fit(weights, zones.targets, zones.sizes, zones.stop)
            return weights, gaps > CONFLICT_GAP
        tables_in_turn = np.tile(np.arange(len(self.kinds.names)), _IPF_PASSES)
        self.ipf.fit(weights, np.maximum(zones.targets, _LEAST_TARGET), tables_in_turn, _LEAST_WEIGHT)
        return weights, np.ones(len(zones), bool)  # so few passes rule out no conflict

    def draw_first_population(self, zones: Zones, weights: np.ndarray, attempt: int = 0) -> Draft:
        """Step 2. Each zone gets exactly its size, and each kind its weight to within one, unless it is used up."""
        first_person = starts(zones.sizes)
        whole_weights = np.zeros((len(zones), len(self.layout.base_gain)), np.int32)
        streams = substreams(zones.streams, _FIRST_DRAW + _STREAMS * attempt)
        people = draw.systematic_sample(weights, first_person, self.layout.capacity, streams, whole_weights)
        errors, bounds = np.zeros((2, len(zones)), np.int64)
        return Draft(people, first_person, whole_weights, errors, bounds)

    def anneal(self, zones: Zones, draft: Draft, weights: np.ndarray, may_conflict: np.ndarray) -> None:
        """Step 3. A quick search settles nearly every zone. Only one that is left above its bound gets more.

        Some of step 4's bounds are found here, so that no time goes on searching for a fit that cannot exist.
        """
        if self.prove:
            draft.bounds[:] = self.prover.known_bounds(zones.targets, zones.sizes)
        self._search(zones, draft, np.arange(len(zones)), self.quick, _QUICK)
        if self.prove:
            # An error that is left may be a conflict among the tables. Look for its bound, while that is paying off.
            errors_to_prove = np.where(may_conflict, draft.errors, 0)
            self.prover.raise_bounds(zones, errors_to_prove, draft.bounds, most_wasted=1)
        for attempt in range(1, self.attempts):
            if zones.stop[0] or (draft.errors <= draft.bounds).all():
                break
            self._restart(zones, draft, weights, attempt)
        unproved = np.flatnonzero(draft.errors > draft.bounds)
        if self.effort and len(unproved):
            self._search(zones, draft, unproved, self.thorough, _THOROUGH, self.effort)
            self._finish(zones, draft)

    def prove_fit(self, zones: Zones, draft: Draft) -> dict[str, np.ndarray]:
        """Step 4. Return each zone's `error`, its `lower_bound`, and whether it is `optimal`."""
        if not self.prove:
            return {}
        return self.proof.diagnostics(zones, draft.errors, draft.bounds, partial(self.counts, draft))

    def mix(self, zones: Zones, draft: Draft) -> None:
        """Step 5. An exchange is accepted by the survey weights of the two kinds that it makes (Metropolis's rule)."""
        self.mixer.mix(draft.people, draft.first_person, substreams(zones.streams, _MIX))

    def draw_respondents(self, zones: Zones, draft: Draft) -> draw.Drawn:
        """Step 6. Within a kind, a respondent with three times the design weight is drawn three times as often."""
        return self.respondents.draw(draft.people, draft.first_person, substreams(zones.streams, _LAST_DRAW))

    def counts(self, draft: Draft) -> np.ndarray:
        """Return (zones, cells): the tables that the people add up to."""
        return _count_cells(draft.people, draft.first_person, self.layout.slots, len(self.kinds.table_of))

    def _search(
        self, zones: Zones, draft: Draft, rows: np.ndarray, schedule: Schedule, stream: int, effort: float = 1
    ) -> None:
        """Anneal some of the zones. The temperature falls by the same factor at each swap (geometric cooling)."""
        first, last, patience = schedule
        swaps = 1 if first == last else int(_COOLING_SWAPS * np.sqrt(effort)) + 1
        temperatures = self.unit_cost * first * (last / first) ** np.linspace(0, 1, swaps)
        patience = int(np.ceil(patience * effort))
        streams = substreams(zones.streams, stream)
        _anneal_zones(draft, rows, zones.targets, self.layout, temperatures, patience, streams, zones.stop)

    def _finish(self, zones: Zones, draft: Draft) -> None:
        """Take the lattice step in each zone that still has an error, unless its tables are known to conflict."""
        lattice = Lattice(self.kinds, self.layout.slots, self.layout.capacity, self.effort)
        if not lattice.is_worth_trying:
            return
        if self.prove:  # a bound is found far sooner than the lattice step would fail
            self.prover.raise_bounds(zones, draft.errors, draft.bounds)
        streams = substreams(zones.streams, _LATTICE)
        for zone in np.flatnonzero((draft.errors > 0) & (draft.bounds == 0) & (zones.sizes > 0)):
            if not zones.stop[0]:
                weights = draft.weights[zone, : len(self.kinds)]
                people = lattice.exact_people(zones.targets[zone], zones.sizes[zone], weights, streams[zone])
                if people is not None:
                    draft.people[draft.first_person[zone] : draft.first_person[zone + 1]] = people
                    draft.errors[zone] = 0

    def _restart(self, zones: Zones, draft: Draft, weights: np.ndarray, attempt: int) -> None:
        """Repeat step 2 and the quick search for zones above their bounds, and keep whichever result is better."""
        rows = np.flatnonzero(draft.errors > draft.bounds)
        unproved = zones[rows]
        again = self.draw_first_population(unproved, weights.take(rows, axis=1), attempt)
        again.bounds[:] = draft.bounds[rows]
        self._search(unproved, again, np.arange(len(rows)), self.quick, _QUICK + _STREAMS * attempt)
        is_better = again.errors < draft.errors[rows]
        is_replaced = np.isin(np.arange(len(zones)), rows[is_better])
        draft.people[is_replaced.repeat(zones.sizes)] = again.people[is_better.repeat(unproved.sizes)]
        draft.errors[is_replaced] = again.errors[is_better]


# The annealing loop and its moves. numba compiles them, so they work on arrays alone.
#
# A kind's *gain* is how far the error would fall if one person of that kind came in. It is negative if they would
# mostly go into cells that are full. A kind that is used up has `BARRED` taken off its gain, so it is never chosen.
# `bits`, `uniform` and `below` make random numbers. The first two also return the stream's next `state`.

_BLOCK = 128  # kinds are scanned in blocks of this many, which the processor does in a few instructions
_ANYONE_BITS = 4  # one swap in 2**4 takes out anyone at all, or some improvements could never be reached
_ENOUGH_LOOKS = 12  # people who are looked at in choosing a leaver, if one of them is in an over-full cell
_MOST_LOOKS = 2000  # people who are looked at if none is


class Layout(NamedTuple):
    """What the loop knows of the survey, which is the same for every zone. Kinds are padded to whole blocks."""

    slots: np.ndarray  # (kinds, slots): the number of each cell that a kind fills, usually one for each table
    cost: np.ndarray  # (cells + 1,): of one person's error in each cell
    capacity: np.ndarray  # (kinds,): the most people of each kind that a zone may hold
    base_gain: np.ndarray  # (padded kinds,): each kind's gain when every cell is full
    fills: np.ndarray  # (cells, padded kinds): how many of each cell a kind fills
    most_filled: np.ndarray  # (cells,): the largest entry in each row of `fills`
    spans: np.ndarray  # (spans, 2): where each stretch of a row of `fills` that is not all 0 starts and ends
    first_span: np.ndarray  # (cells + 1,): where each cell's spans begin


class Tally(NamedTuple):
    """One zone's running counts. A swap changes only a few of them, so nothing is ever counted afresh."""

    people: np.ndarray  # (people,): each one's kind
    changed: np.ndarray  # (patience,): the places in `people` that have changed since the best population so far
    need: np.ndarray  # (cells + 1,): how many people each cell is short of its table; negative if it is over-full
    gain: np.ndarray  # (padded kinds,)
    need_in_gain: np.ndarray  # (cells,): the need that `gain` last took account of
    used: np.ndarray  # (kinds,): the people of each kind in the zone
    block_gain: np.ndarray  # (blocks,): working space, for the best gain in each block
    block_weight: np.ndarray  # (blocks,): working space, for the running total of weights


# numba is told to count no references to arrays, which would take most of the time, and that only kernels call this.
@kernel(error_model="numpy", _nrt=False, no_cpython_wrapper=True)
def anneal_zone(
    best: np.ndarray,  # (people,): each one's kind; changed to the best population that is found
    tally: Tally,  # the same people, and their counts
    error: int,
    bound: int,  # an error that cannot be beaten
    weights: np.ndarray,  # (padded kinds,)
    layout: Layout,
    temperatures: np.ndarray,  # one for each swap; when they run out, the cooling starts again
    patience: int,
    state: np.uint64,  # of the zone's random stream
    stop: np.ndarray,  # (1,): set on Ctrl-C
) -> int:
    """Swap people until the error reaches its bound, or has stopped falling. Return the lowest error."""
    people, changed = tally.people, tally.changed
    lowest = error
    swaps = since_best = 0
    while lowest > bound and since_best < patience and len(people) and not stop[0]:
        # Take out someone who sits in over-full cells.
        state, place = choose_leaver(tally, layout, state)
        error += take_out(people[place], tally, layout)
        # Put in someone who fills cells that are short. The hotter it is, the further from the best they may be.
        update_gains(tally, layout)
        state, entrant = choose_entrant(tally, weights, temperatures[swaps % len(temperatures)], state)
        error -= put_in(entrant, tally, layout)
        people[place] = entrant
        # The error may have risen, so remember the best population so far.
        changed[since_best] = place
        swaps += 1
        since_best += 1
        if error < lowest:
            for each in range(since_best):
                best[changed[each]] = people[changed[each]]
            lowest, since_best = error, 0
    return lowest


@njit(inline="always")
def choose_leaver(tally: Tally, layout: Layout, state: np.uint64) -> tuple[np.uint64, np.int64]:
    """Look at a few people at random, and choose the one with the largest share of their cells over-full."""
    people = tally.people
    state, random = bits(state)
    chosen, worst = np.int64(below(random, len(people))), 0.0
    if random >> np.uint64(64 - _ANYONE_BITS) == 0:  # now and then, take the first person, whoever they are
        return state, chosen
    for looked in range(min(2 * len(people), _MOST_LOOKS)):
        state, random = bits(state)
        place = below(random, len(people))
        over_full, filled = 0, 0
        for slot in range(layout.slots.shape[1]):
            cell = layout.slots[people[place], slot]
            over_full += layout.cost[cell] * (tally.need[cell] < 0)
            filled += layout.cost[cell]
        # The small addition makes the share 1 for someone who fills no cell at all.
        share = (over_full + 0.001) / (filled + 0.001) if over_full or not filled else 0.0
        if share > worst:
            chosen, worst = np.int64(place), share
        if worst == 1 or (worst > 0 and looked >= _ENOUGH_LOOKS):
            break
    return state, chosen


@njit(inline="always")
def choose_entrant(tally: Tally, weights: np.ndarray, temperature: float, state: np.uint64) -> tuple[np.uint64, int]:
    """Draw a kind, by its weight, among those whose gain is within a random allowance of the best.

    The allowance is exponential, with the temperature as its mean. So a kind that is worse than the best by d is
    allowed with probability exp(-d / temperature). That is the formula of Metropolis's rule, but used differently: the
    textbook proposes a swap blindly and may reject it, while this limits who can be drawn, and rejects nothing.
    """
    best_gain = np.int16(-BARRED)
    for block in range(len(tally.block_gain)):
        in_block = np.int16(-BARRED)
        for kind in _kinds_in(block):
            in_block = max(in_block, tally.gain[kind])
        tally.block_gain[block] = in_block
        best_gain = max(best_gain, in_block)
    state, chance = uniform(state)
    allowance = -temperature * np.log(1 - chance)
    least_gain = np.int16(np.maximum(best_gain - np.int64(allowance), -BARRED // 2))  # never a barred kind
    state, chance = uniform(state)
    return state, _draw_kind(tally, weights, least_gain, chance)


@njit(inline="always")
def take_out(kind: int, tally: Tally, layout: Layout) -> int:
    """Remove one person from the counts. Return the rise in error, which is negative if their cells were over-full."""
    rise = 0
    for slot in range(layout.slots.shape[1]):
        cell = layout.slots[kind, slot]
        rise += layout.cost[cell] if tally.need[cell] >= 0 else -layout.cost[cell]
        tally.need[cell] += 1
    if tally.used[kind] == layout.capacity[kind]:
        tally.gain[kind] += BARRED
    tally.used[kind] -= 1
    return rise


@njit(inline="always")
def put_in(kind: int, tally: Tally, layout: Layout) -> int:
    """Add one person to the counts, and bar their kind if it is used up. Return the fall in error."""
    fall = tally.gain[kind]
    for slot in range(layout.slots.shape[1]):
        tally.need[layout.slots[kind, slot]] -= 1
    tally.used[kind] += 1
    if tally.used[kind] == layout.capacity[kind]:
        tally.gain[kind] -= BARRED
    return fall


@njit(inline="always")
def update_gains(tally: Tally, layout: Layout) -> None:
    """For each cell whose need has changed, correct the gain of every kind that fills the cell.

    Putting someone into a full cell adds its cost to the error, and putting them into one that is short takes that
    cost off. So when a cell starts to need people, the gain of each kind that fills it rises by twice the cost.
    """
    for cell in range(len(tally.need_in_gain)):
        need = min(max(tally.need[cell], 0), layout.most_filled[cell])
        if need == tally.need_in_gain[cell]:
            continue
        new, old = np.int16(need), np.int16(tally.need_in_gain[cell])
        worth = np.int16(2 * layout.cost[cell])
        for span in range(layout.first_span[cell], layout.first_span[cell + 1]):
            for kind in range(layout.spans[span, 0], layout.spans[span, 1]):
                fills = layout.fills[cell, kind]
                tally.gain[kind] += np.int16(worth * np.int16(min(fills, new) - min(fills, old)))
        tally.need_in_gain[cell] = need


@njit(inline="always")
def _draw_kind(tally: Tally, weights: np.ndarray, least_gain: np.int16, chance: float) -> int:
    """Draw by weight among the kinds whose gain is at least `least_gain`: first a block, then a kind within it.

    `weight & -flag` is the weight if the flag is 1, and 0 if not. Unlike an `if`, it runs on many kinds at once.
    """
    total = np.int64(0)
    for block in range(len(tally.block_gain)):
        if tally.block_gain[block] >= least_gain:
            subtotal = np.int32(0)
            for kind in _kinds_in(block):
                subtotal = np.int32(subtotal + (weights[kind] & -np.int32(tally.gain[kind] >= least_gain)))
            total += subtotal
        tally.block_weight[block] = total
    wanted, block = np.int64(chance * total), 0
    for earlier in range(len(tally.block_weight) - 1):
        block += tally.block_weight[earlier] <= wanted
    wanted -= tally.block_weight[block - 1] if block else 0
    for kind in _kinds_in(block):
        wanted -= weights[kind] & -np.int32(tally.gain[kind] >= least_gain)
        if wanted < 0:
            break
    return int(np.int64(kind))


@njit(inline="always")
def _kinds_in(block: int) -> range:
    """The numbers are unsigned, which spares numba a test for negative indices at every kind."""
    return range(np.uint64(block * _BLOCK), np.uint64(block * _BLOCK + _BLOCK))


@kernel(error_model="numpy")
def _anneal_zones(
    draft: Draft,
    rows: np.ndarray,
    targets: np.ndarray,
    layout: Layout,
    temperatures: np.ndarray,
    patience: int,
    streams: np.ndarray,
    stop: np.ndarray,
) -> None:
    """Run `anneal_zone` on some rows of a draft, without coming back to Python between them."""
    for zone in rows:
        best = draft.people[draft.first_person[zone] : draft.first_person[zone + 1]]
        tally = _first_tally(best, targets[zone], layout, patience)
        error = (np.abs(tally.need) * layout.cost).sum()
        bound, weights, state = draft.bounds[zone], draft.weights[zone], streams[zone]
        draft.errors[zone] = anneal_zone(
            best, tally, error, bound, weights, layout, temperatures, patience, state, stop
        )


@njit(inline="always")
def _first_tally(people: np.ndarray, target: np.ndarray, layout: Layout, patience: int) -> Tally:
    """Count a zone's first population against its (cells,) target."""
    slots, capacity, gain = layout.slots, layout.capacity, layout.base_gain.copy()
    need, used = np.zeros(len(target) + 1, np.int64), np.zeros(len(capacity), np.int32)
    for cell in range(len(target)):
        need[cell] = target[cell]
    for kind in people:
        used[kind] += 1
        if used[kind] == capacity[kind]:
            gain[kind] -= BARRED
        for slot in range(slots.shape[1]):
            need[slots[kind, slot]] -= 1
    changed, need_in_gain = np.empty(patience, np.int64), np.zeros(len(target), np.int64)
    block_gain, block_weight = np.empty(len(gain) // _BLOCK, np.int16), np.empty(len(gain) // _BLOCK, np.int64)
    return Tally(people.copy(), changed, need, gain, need_in_gain, used, block_gain, block_weight)


@kernel()
def _count_cells(people: np.ndarray, first_person: np.ndarray, slots: np.ndarray, cells: int) -> np.ndarray:
    counts = np.zeros((len(first_person) - 1, cells + 1), np.int64)
    for zone in range(len(counts)):
        for kind in people[first_person[zone] : first_person[zone + 1]]:
            for slot in range(slots.shape[1]):
                counts[zone, slots[kind, slot]] += 1
    return counts[:, :cells]


def _lay_out(kinds: Kinds, costs: np.ndarray, capacity: np.ndarray) -> Layout:
    """Put the kinds into the loop's arrays.

    Kinds are sorted, so those that fill one cell lie together in a few runs of blocks. Those runs are the cell's
    *spans*, and `update_gains` looks at no other kinds.
    """
    padding = -len(kinds) % _BLOCK
    slots, cost = slot_table(kinds), cell_costs(kinds, costs)
    base_gain = np.pad(-cost[slots].sum(axis=1), (0, padding), constant_values=-BARRED).astype(np.int16)
    fills = np.zeros((len(kinds.table_of), len(kinds) + padding), np.int16)
    for table, of_patterns in enumerate(kinds.fills):
        fills[kinds.table_of == table, : len(kinds)] = of_patterns.T.take(kinds.pattern[:, table], axis=1)
    block_is_filled = fills.reshape(len(fills), -1, _BLOCK).any(axis=2)
    # Each change between an unfilled block and a filled one is an edge. A span runs from one edge to the next.
    cell, edge = np.nonzero(np.diff(block_is_filled, prepend=False, append=False, axis=1))
    spans = (_BLOCK * edge).reshape(-1, 2).astype(np.uint32)
    first_span = starts(np.bincount(cell[::2], minlength=len(fills)))
    return Layout(slots, cost, capacity, base_gain, fills, fills.max(axis=1).astype(np.int64), spans, first_span)
