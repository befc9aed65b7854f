"""The annealer's three random draws.

- `systematic_sample` turns fractional weights into whole people (step 2 in anneal.py).
- `Mixer` shuffles attributes among a zone's people, without changing any count (step 5).
- `Respondents` gives each person a real respondent of their kind (step 6).

In each, `people` holds every person's kind, zone after zone, and `first_person` says where each zone begins. A *unit*
is a respondent. The words about kinds, such as `prior` and `pattern`, are explained at the top of study/kinds.py.
"""

from __future__ import annotations

import numpy as np

from simcrime.common.arrays import distinct_rows, starts
from simcrime.errors import refusal
from simcrime.methods.kernels import below, bits, kernel, uniform
from simcrime.study.contents import Study
from simcrime.study.kinds import Kinds

# Who was drawn: how many different respondents each zone has, who they are, and how many copies there are of each.
Drawn = tuple[np.ndarray, np.ndarray, np.ndarray]
_LARGEST_WHOLE_WEIGHT = 2.0**23  # so that the annealer can add up 128 of them within 32 bits
_TILE = 16  # kinds that are transposed together, so that they stay in the processor's cache
_EXCHANGES = 10  # offered to each person in mixing
_LARGEST_LOOKUP = 20_000_000  # entries; a table that needs more has too few possible exchanges to be worth the memory
_UNLIMITED = 2**31 - 1
_CERTAIN = 2**31  # a chance of 1, in the 31 random bits that are compared with it


def systematic_sample(
    weights: np.ndarray,  # (kinds, zones)
    first_person: np.ndarray,  # (zones + 1,)
    capacity: np.ndarray,  # (kinds,): the most people of each kind that a zone may hold
    streams: np.ndarray,  # (zones,)
    whole_weights: np.ndarray,  # (zones, kinds or more), written: the weights as whole numbers, of at least 1
) -> np.ndarray:
    """Return (people,) kinds. Lay a zone's weights end to end, and from a random start take a person at every step.

    This is systematic sampling. A kind with a weight of 2.3 gets 2 people, or three times in ten gets 3, so the
    counts stay far nearer to the tables than independent draws would leave them.
    """
    people = np.empty(first_person[-1] + 1, np.uint32)  # the loop writes one place past the end
    placed = np.empty(len(streams), np.int64)
    factor = (_LARGEST_WHOLE_WEIGHT / weights.max(axis=0, initial=1e-30).astype(float)).astype(np.float32)
    _sample_zones(weights, factor, first_person, capacity, streams, whole_weights, people, placed)
    for zone in np.flatnonzero(placed < np.diff(first_person)):
        # Some kinds were used up, so the likeliest of the rest fill the zone.
        drawn, rest = np.split(people[first_person[zone] : first_person[zone + 1]], [placed[zone]])
        likeliest = np.argsort(-whole_weights[zone, : len(weights)], kind="stable")
        spare = (capacity - np.bincount(drawn, minlength=len(weights)))[likeliest]
        rest[:] = likeliest[np.searchsorted(spare.cumsum(), np.arange(len(rest)), "right")]
    return people[:-1]


@kernel(error_model="numpy", _nrt=False)
def _sample_zones(
    weights: np.ndarray,
    factor: np.ndarray,  # (zones,): that makes the largest of each one's weights a large whole number
    first_person: np.ndarray,
    capacity: np.ndarray,
    streams: np.ndarray,
    whole_weights: np.ndarray,
    people: np.ndarray,  # (people + 1,), written
    placed_in: np.ndarray,  # (zones,), written: how many people each was given
) -> None:
    kinds, zones = weights.shape
    # First scale each zone's weights to whole numbers, and turn the array round to a row a zone.
    for corner in range(0, kinds, _TILE):
        for zone in range(zones):
            for kind in range(np.uint64(corner), np.uint64(min(corner + _TILE, kinds))):
                whole_weights[zone, kind] = np.int32(weights[kind, zone] * factor[zone]) + 1
    # Then walk along each zone's kinds. The running total of their weights says how many people are due so far.
    for zone in range(zones):
        size = first_person[zone + 1] - first_person[zone]
        total = 0
        for kind in range(kinds):
            total += whole_weights[zone, kind]
        offset = uniform(streams[zone])[1]
        rate = size / total
        reached, placed = 0, np.int64(0)
        here = people[first_person[zone] :]
        for kind in range(kinds):
            reached += whole_weights[zone, kind]
            due = min(np.int64(reached * rate + offset), size, placed + capacity[kind])
            here[np.uint64(placed)] = kind  # usually 0 or 1 are due, and this saves a mispredicted branch
            for place in range(placed + 1, due):
                here[place] = kind
            placed = due
        placed_in[zone] = placed


class Mixer:
    """Lets two people exchange their cells in one table: a young owner and an old renter may swap tenures.

    Every count stays as it was. The exchange is accepted by Metropolis's rule: always if the two new kinds have a
    larger product of survey weights than the two old ones, and otherwise with a chance of the ratio. The search
    favours whoever mends the fit, which distorts cross-tabulations. These exchanges draw the population back towards
    a weighted random sample of the survey, given the tables.
    """

    def __init__(self, respondents: Respondents) -> None:
        kinds = respondents.kinds
        nobody = len(kinds)  # stands for a combination of cells that no respondent has
        self.prior = np.append(kinds.prior / kinds.prior.mean(), 0).astype(np.float32)
        self.capacity = np.append(respondents.capacity, 0)
        self.limited = not respondents.replace
        # To exchange tenures, we must find "the kind that is like this one, but rents". So each table has a lookup,
        # with a row for each combination of the other tables' cells, and a column for each of this table's cells.
        # `places` has each kind's own row and column. A table in which no two kinds share a row allows no exchange.
        places, lookups = [], []
        offset = 0
        for table, fills in enumerate(kinds.fills):
            examples, row = distinct_rows(np.delete(kinds.pattern, table, axis=1))
            size = len(examples) * len(fills)
            can_exchange = len(examples) < len(kinds) and len(kinds.fills) > 1
            if not can_exchange or size > _LARGEST_LOOKUP:
                continue
            row_start, place_in_row = row * len(fills), kinds.pattern[:, table]
            lookup = np.full(size, nobody, np.uint32)
            lookup[row_start + place_in_row] = np.arange(len(kinds))
            places.append([offset + row_start, place_in_row])
            lookups.append(lookup)
            offset += size
        self.places = np.array(places, np.uint32).reshape(len(places), 2, len(kinds))
        self.lookup = np.concatenate([np.empty(0, np.uint32), *lookups])

    def mix(self, people: np.ndarray, first_person: np.ndarray, streams: np.ndarray) -> None:
        """Mix each zone's people, in place."""
        if len(self.places):
            spare = self.capacity.copy() if self.limited else None
            _mix(people, first_person, streams, self.places, self.lookup, self.prior, spare)


@kernel(error_model="numpy", _nrt=False)
def _mix(
    people: np.ndarray,  # (people,): kinds
    first_person: np.ndarray,  # (zones + 1,)
    streams: np.ndarray,  # (zones,)
    places: np.ndarray,  # (tables, 2, kinds): a kind's row in the lookup, and its own place in that row
    lookup: np.ndarray,  # rows of kinds that differ in one table only
    prior: np.ndarray,  # (kinds + 1,)
    spare: np.ndarray | None,  # (kinds + 1,): each one's capacity, if that matters. With None, those lines are left out
) -> None:
    """Take each table in turn, and offer every person an exchange with someone drawn at random."""
    for zone in range(len(streams)):
        here = people[first_person[zone] : first_person[zone + 1]]
        size, state = np.uint64(len(here)), streams[zone]
        if size < 2:
            continue
        if spare is not None:
            for kind in here:
                spare[kind] -= 1
        first_table = below(state, len(places))
        for turn in range(_EXCHANGES):
            table = (turn + first_table) % len(places)
            row, column = places[table, 0], places[table, 1]
            for one in range(size):
                state, random = bits(state)
                other = below(random, size)
                first, second = here[one], here[other]
                new_first = lookup[row[first] + column[second]]
                new_second = lookup[row[second] + column[first]]
                chance = np.float32(np.int32(random >> np.uint64(40))) * np.float32(2.0**-24)  # the top 24 bits
                accept = chance * prior[first] * prior[second] < prior[new_first] * prior[new_second]
                if spare is not None:
                    accept &= spare[new_first] > 0 and spare[new_second] > 0
                    spare[first] += accept
                    spare[second] += accept
                    spare[new_first] -= accept
                    spare[new_second] -= accept
                # This is "if accept, take the new kinds". A mask is quicker, as the outcome cannot be predicted.
                mask = np.uint32(-np.int32(accept))
                here[one] = first ^ ((first ^ new_first) & mask)
                here[other] = second ^ ((second ^ new_second) & mask)
        if spare is not None:
            for kind in here:
                spare[kind] += 1


class Respondents:
    """Draws respondents of given kinds, each with a chance in proportion to their design weight.

    Attributes:
        replace: Whether a respondent may be drawn more than once for a zone (sampling with replacement).
        capacity: (kinds,): the most people of each kind that a zone can therefore hold.
    """

    def __init__(self, kinds: Kinds, replace: bool = True) -> None:
        self.kinds, self.replace = kinds, replace
        members = np.bincount(kinds.kind_of, minlength=len(kinds))
        self.capacity = np.full(len(kinds), _UNLIMITED) if replace else members
        self.first = starts(members).astype(np.uint32)
        self.table = _alias_table(kinds.kind_of, self.first, kinds.share)

    def draw(self, people: np.ndarray, first_person: np.ndarray, streams: np.ndarray) -> Drawn:
        if self.replace:
            return _draw_with_replacement(people, first_person, streams, self.first, self.table)
        units = _draw_without_replacement(people, first_person, streams, self.first, self.table, self.kinds.weight)
        return np.diff(first_person), units, np.ones(len(units), np.int32)

    def require_enough(self, study: Study, sizes: np.ndarray) -> None:
        """Without replacement, refuse a zone or a cell that needs more respondents than the survey has."""

        def refuse(where: str, needed: int, available: int) -> None:
            problem = f"It needs {needed:,} different respondents, but the survey has {available:,}."
            raise refusal(where, problem, "Use smaller zones or a larger survey, or allow replacement.")

        kinds = self.kinds
        if sizes.max() > len(kinds.kind_of):
            refuse(f"zone '{study.zones[sizes.argmax()]}'", sizes.max(), len(kinds.kind_of))
        targets = kinds.side_by_side(study, kinds.tables_at(study, None), len(sizes))
        supply = self.capacity @ kinds.sparse_incidence
        short = np.argwhere((targets > supply) & (supply > 0))
        if len(short):
            zone, cell = short[0]
            table = study.sources[kinds.names[kinds.table_of[cell]]]
            where = f"{table}, zone '{study.zones[zone]}', column '{kinds.category[cell]}'"
            refuse(where, targets[zone, cell], supply[cell])


@kernel()
def _alias_table(
    kind_of: np.ndarray,  # (units,)
    first: np.ndarray,  # (kinds + 1,): where each kind's rows begin
    share: np.ndarray,  # (units,): of its kind's weight
) -> np.ndarray:
    """Return (units, 3), grouped by kind: a unit, its alias, and the chance of keeping the unit, out of `_CERTAIN`.

    This is Walker's alias method. A row whose unit has less than an even share of the weight is topped up from a unit
    that has more, its alias. A draw is then one row and one coin toss, however large the kind is.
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
def _draw_with_replacement(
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
def _draw_without_replacement(
    people: np.ndarray,
    first_person: np.ndarray,
    streams: np.ndarray,
    first: np.ndarray,
    table: np.ndarray,
    weight: np.ndarray,  # (units,): design weights
) -> np.ndarray:
    """Return (people,): a different unit for everyone in a zone.

    Each unit runs a race, with an exponential time and its weight as its speed. The first to arrive are a weighted
    sample without replacement. The other arguments are as for `_draw_with_replacement`.
    """
    units = np.empty(first_person[-1], np.int32)
    end = 0
    for zone in range(len(streams)):
        state = streams[zone]
        here = people[first_person[zone] : first_person[zone + 1]]
        for kind, wanted in enumerate(np.bincount(here)):
            if wanted:
                members = table[first[kind] : first[kind + 1], 0]
                arrival = np.empty(len(members))
                for place, unit in enumerate(members):
                    state, chance = uniform(state)
                    arrival[place] = -np.log(1 - chance) / weight[unit]
                for place in np.argsort(arrival)[:wanted]:
                    units[end] = members[place]
                    end += 1
    return units
