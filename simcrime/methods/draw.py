"""Shuffling a fitted population without changing its fit, so that what the tables leave open follows the survey.

Giving each synthetic person a respondent of their kind, by design weight.
"""

import numpy as np

from simcrime.common.arrays import distinct_rows, starts
from simcrime.methods.kernels import below, bits, kernel, uniform
from simcrime.study.kinds import Kinds

_LARGEST_LOOKUP = 20_000_000  # entries; a sparser table has too few exchanges to be worth the memory


class Mixer:
    """Lets two people exchange their cells in one table, accepted by the Metropolis ratio of their survey weights.

    The search favours whoever mends the fit, which distorts cross-tabulations. These moves draw the population back
    towards a weighted random sample of the survey, given the tables.
    """

    def __init__(self, kinds: Kinds, capacity: np.ndarray, limited: bool) -> None:
        nobody = len(kinds)  # stands for a combination of cells that no respondent has
        self.prior = np.append(kinds.prior / kinds.prior.mean(), 0).astype(np.float32)
        self.capacity = np.append(capacity, 0)
        self.limited = limited
        places, lookups = [], []
        offset = 0
        for table, fills in enumerate(kinds.fills):
            examples, row = distinct_rows(np.delete(kinds.pattern, table, axis=1))  # kinds alike in every other table
            size = len(examples) * len(fills)
            can_exchange = len(examples) < len(kinds) and len(kinds.fills) > 1
            if not can_exchange or size > _LARGEST_LOOKUP:
                continue
            row_start, place_in_row = row * len(fills), kinds.pattern[:, table]
            lookup = np.full(size, nobody, np.uint32)
            lookup[row_start + place_in_row] = np.arange(len(kinds))
            places.append(np.column_stack([offset + row_start, place_in_row]))
            lookups.append(lookup)
            offset += size
        self.places = np.array(places, np.uint32).reshape(len(places), len(kinds), 2)
        self.lookup = np.concatenate([np.empty(0, np.uint32), *lookups])

    def mix(self, people: np.ndarray, first_person: np.ndarray, streams: np.ndarray, moves: int) -> None:
        """Make `moves` attempts a person, in place."""
        if len(self.places):
            layout = self.places, self.lookup, self.prior, self.capacity, self.limited
            _mix(people, first_person, streams, moves, *layout)


@kernel(error_model="numpy")
def _mix(
    people: np.ndarray,  # (people,): kinds
    first_person: np.ndarray,  # (zones + 1,)
    streams: np.ndarray,  # (zones,)
    moves: int,
    places: np.ndarray,  # (tables, kinds, 2): a kind's row in the lookup, and its own place in that row
    lookup: np.ndarray,  # rows of kinds that differ in one table only
    prior: np.ndarray,  # (kinds + 1,)
    capacity: np.ndarray,  # (kinds + 1,)
    limited: bool,  # whether capacity matters
) -> None:
    """In each move, take one table, and offer every person an exchange with someone drawn at random."""
    for zone in range(len(streams)):
        here = people[first_person[zone] : first_person[zone + 1]]
        size, state = np.uint64(len(here)), streams[zone]
        if size < 2:
            continue
        spare = capacity - np.bincount(here, minlength=len(capacity)) if limited else capacity
        first_table = below(state, len(places))
        for move in range(moves):
            place = places[(move + first_table) % len(places)]
            for one in range(size):
                state, random = bits(state)
                other = below(random, size)
                first, second = here[one], here[other]
                new_first = lookup[place[first, 0] + place[second, 1]]
                new_second = lookup[place[second, 0] + place[first, 1]]
                chance = np.float32(np.int32(random >> np.uint64(40))) * np.float32(2.0**-24)  # the top 24 bits
                accept = chance * prior[first] * prior[second] < prior[new_first] * prior[new_second]
                if limited:
                    accept &= spare[new_first] > 0 and spare[new_second] > 0
                    spare[first] += accept
                    spare[second] += accept
                    spare[new_first] -= accept
                    spare[new_second] -= accept
                # A mask, because the processor cannot predict a branch here.
                mask = np.uint32(-np.int32(accept))
                here[one] = first ^ ((first ^ new_first) & mask)
                here[other] = second ^ ((second ^ new_second) & mask)


Drawn = tuple[np.ndarray, np.ndarray, np.ndarray]  # entries in each zone; their units; how many copies of each
_CERTAIN = 2**31  # a chance of 1, in the 31 random bits that are compared with it


class Drawer:
    """Holds an alias table for each kind, so that a draw takes the same short time however large the kind is."""

    def __init__(self, kinds: Kinds) -> None:
        self.first = starts(np.bincount(kinds.kind_of, minlength=len(kinds))).astype(np.uint32)
        self.weight = kinds.weight
        self.table = _alias_table(kinds.kind_of, self.first, kinds.share)

    def draw(self, people: np.ndarray, first_person: np.ndarray, streams: np.ndarray, replace: bool = True) -> Drawn:
        if replace:
            return _draw(people, first_person, streams, self.first, self.table)
        units = _draw_once_each(people, first_person, streams, self.first, self.table, self.weight)
        return np.diff(first_person), units, np.ones(len(units), np.int32)


@kernel()
def _alias_table(
    kind_of: np.ndarray,  # (units,)
    first: np.ndarray,  # (kinds + 1,): where each kind's rows begin
    share: np.ndarray,  # (units,): of its kind's weight
) -> np.ndarray:
    """Return (units, 3), grouped by kind: a unit, its alias, and the chance of keeping the unit, out of `_CERTAIN`.

    This is Walker's method: a row whose unit has less than an even share is topped up from one that has more.
    """
    table = np.empty((len(share), 3), np.uint32)
    level = np.empty(len(share))  # a row's weight, where 1 is an even share
    stack = np.empty(len(share), np.int64)
    free = first[:-1].astype(np.int64)  # each kind's next row
    for unit, kind in enumerate(kind_of):
        row = free[kind]
        table[row, 0] = table[row, 1] = unit
        table[row, 2] = _CERTAIN
        level[row] = share[unit] * (first[kind + 1] - first[kind])
        free[kind] += 1
    for kind in range(len(first) - 1):
        start, end = np.int64(first[kind]), np.int64(first[kind + 1])
        low, high = start, end  # rows under their share stack up from the start, and the rest down from the end
        for row in range(start, end):
            if level[row] < 1:
                stack[low] = row
                low += 1
            else:
                high -= 1
                stack[high] = row
        while low > start and high < end:
            low -= 1
            small, large = stack[low], stack[high]
            table[small, 1] = table[large, 0]
            table[small, 2] = level[small] * _CERTAIN
            level[large] -= 1 - level[small]
            if level[large] < 1:
                stack[low] = large
                low += 1
                high += 1
    return table


@kernel()
def _draw(
    people: np.ndarray,  # (people,): kinds
    first_person: np.ndarray,  # (zones + 1,)
    streams: np.ndarray,  # (zones,)
    first: np.ndarray,  # (kinds + 1,): where each kind's rows begin
    table: np.ndarray,  # (units, 3): the alias table
) -> Drawn:
    """Draw with replacement, and count each unit's copies in each zone."""
    lengths = np.empty(len(streams), np.int64)
    units = np.empty(first_person[-1] + 1, np.int32)
    copies = np.empty(first_person[-1], np.int32)
    tally = np.zeros(len(table), np.int32)
    end = 0
    for zone in range(len(streams)):
        state, start = streams[zone], end
        for kind in people[first_person[zone] : first_person[zone + 1]]:
            state, random = bits(state)
            row = first[kind] + below(random, first[kind + 1] - first[kind])
            takes_alias = (random >> np.uint64(33)) >= table[row, 2]
            unit = table[row, np.uint64(takes_alias)]
            units[np.uint64(end)] = unit
            end += tally[unit] == 0  # a repeat is written over, which saves a mispredicted branch
            tally[unit] += 1
        for entry in range(start, end):
            copies[entry] = tally[units[entry]]
            tally[units[entry]] = 0
        lengths[zone] = end - start
    return lengths, units[:end], copies[:end]


@kernel()
def _draw_once_each(
    people: np.ndarray,
    first_person: np.ndarray,
    streams: np.ndarray,
    first: np.ndarray,
    table: np.ndarray,
    weight: np.ndarray,  # (units,): design weights
) -> np.ndarray:
    """Return (people,): a different unit for everyone in a zone. The other arguments are as for `_draw`."""
    units = np.empty(first_person[-1], np.int32)
    end = 0
    for zone in range(len(streams)):
        state = streams[zone]
        here = people[first_person[zone] : first_person[zone + 1]]
        for kind, wanted in enumerate(np.bincount(here)):
            if wanted:
                members = table[first[kind] : first[kind + 1], 0]
                arrival = np.empty(len(members))  # the first to arrive in a race are a weighted sample
                for place, unit in enumerate(members):
                    state, chance = uniform(state)
                    arrival[place] = -np.log(1 - chance) / weight[unit]
                for place in np.argsort(arrival)[:wanted]:
                    units[end] = members[place]
                    end += 1
    return units
