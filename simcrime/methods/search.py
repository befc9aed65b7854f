"""The compiled search: a first population drawn from weights, then annealed with informed moves."""

import numpy as np
from numba import njit

from simcrime.methods.kernels import BARRED, BLOCK, below, bits, kernel, uniform

_APPEAL_SCALE = 2.0**23  # a block's appeals must add up within 32 bits
_TILE = 16  # kinds that are transposed together, so that they stay in the cache
_ANYONE_BITS = 4  # one move in 2**4 takes anyone out, or some improvements could never be reached
_ENOUGH_LOOKS, _MOST_LOOKS = 12, 2000  # for a leaver: once someone will do, and while nobody will


@kernel(error_model="numpy")
def first_draw(
    expected: np.ndarray,  # (kinds, zones): weights
    first_person: np.ndarray,  # (zones + 1,)
    capacity: np.ndarray,  # (kinds,): the most times that a kind may be used in a zone
    streams: np.ndarray,  # (zones,)
    appeal: np.ndarray,  # (zones, padded kinds), written: the weights as whole numbers, which add up exactly
    people: np.ndarray,  # (people + 1,), written: each person's kind
) -> None:
    """Draw each zone's people by systematic sampling, which gives each kind its weight to within one person."""
    kinds, zones = expected.shape
    largest = np.full(zones, 1e-30, np.float32)
    for kind in range(kinds):
        for zone in range(zones):
            largest[zone] = max(largest[zone], expected[kind, zone])
    factor = (_APPEAL_SCALE / largest).astype(np.float32)
    for corner in range(0, kinds, _TILE):
        for zone in range(zones):
            for kind in range(np.uint64(corner), np.uint64(min(corner + _TILE, kinds))):
                appeal[zone, kind] = np.int32(expected[kind, zone] * factor[zone]) + 1
    for zone in range(zones):
        size = first_person[zone + 1] - first_person[zone]
        total = 0
        for kind in range(kinds):
            total += appeal[zone, kind]
        offset = uniform(streams[zone])[1]
        rate = size / total
        reached, placed = 0, np.int64(0)
        here = people[first_person[zone] :]
        for kind in range(kinds):
            reached += appeal[zone, kind]
            due = min(np.int64(reached * rate + offset), size, placed + capacity[kind])
            here[np.uint64(placed)] = kind  # usually 0 or 1 are due, and this saves a mispredicted branch
            if due > placed + 1:
                here[placed:due] = kind
            placed = due
        if placed < size:  # some kinds were used up, so the likeliest of the rest fill the zone
            spare = capacity - np.bincount(here[:placed], minlength=kinds)
            for kind in np.argsort(-appeal[zone, :kinds], kind="mergesort"):
                more = min(spare[kind], size - placed)
                here[placed : placed + more] = kind
                placed += more


@kernel()
def tally(people: np.ndarray, first_person: np.ndarray, slots: np.ndarray, cells: int) -> np.ndarray:
    """Return (zones, cells): what each zone's people fill. The arrays are as for `anneal`."""
    counts = np.zeros((len(first_person) - 1, cells + 1), np.int64)
    for zone in range(len(counts)):
        for kind in people[first_person[zone] : first_person[zone + 1]]:
            for slot in range(slots.shape[1]):
                counts[zone, slots[kind, slot]] += 1
    return counts[:, :cells]


@njit(inline="always")
def _draw_kind(
    gain: np.ndarray, appeal: np.ndarray, tops: np.ndarray, least: np.int16, sums: np.ndarray, chance: float
) -> int:
    """Draw by appeal among the kinds whose gain is at least `least`: first a block, then a kind within it.

    `gain` and `appeal` are (blocks, BLOCK). `tops` is each block's best gain, and `sums` is (blocks,) of working space.
    Masking with `& -flag` keeps an appeal or makes it 0 without a branch, so the loops become vector instructions.
    """
    total = np.int64(0)
    for block in range(len(sums)):
        if tops[block] >= least:
            subtotal = np.int32(0)
            for place in range(BLOCK):
                subtotal = np.int32(subtotal + (appeal[block, place] & -np.int32(gain[block, place] >= least)))
            total += subtotal
        sums[block] = total
    wanted, block = np.int64(chance * total), 0
    for earlier in range(len(sums) - 1):
        block += sums[earlier] <= wanted
    wanted -= sums[block - 1] if block else 0
    for place in range(BLOCK):
        wanted -= appeal[block, place] & -np.int32(gain[block, place] >= least)
        if wanted < 0:
            break
    return block * BLOCK + place


@kernel(error_model="numpy")
def anneal(
    people: np.ndarray,  # (people,), changed in place to the first of the best populations found
    first_person: np.ndarray,  # (zones + 1,)
    targets: np.ndarray,  # (zones, cells)
    appeal: np.ndarray,  # (zones, padded kinds)
    floors: np.ndarray,  # (zones,): stop on reaching this error
    streams: np.ndarray,  # (zones,)
    chosen: np.ndarray,  # the zones to search
    slots: np.ndarray,  # (kinds, most cells): the cells that a kind fills, with repeats; padded with a spare cell
    columns: np.ndarray,  # (cells, padded kinds): how many of a cell each kind fills
    deepest: np.ndarray,  # (cells,): the largest entry in each of those rows
    spans: np.ndarray,  # (spans, 2): the stretches of each row, from one block to another, that are not all 0
    first_span: np.ndarray,  # (cells + 1,)
    cost: np.ndarray,  # (cells + 1,): of one person's error; 0 for the spare cell
    base_gain: np.ndarray,  # (padded kinds,): the fall in error from adding a unit when no cell needs anyone
    capacity: np.ndarray,  # (kinds,)
    temperatures: np.ndarray,  # a schedule, which repeats until the search gives up
    patience: int,  # moves without a new best before it does
    stop: np.ndarray,  # (1,): set on Ctrl-C
    errors: np.ndarray,  # (zones,), written
) -> None:
    """Take out someone who sits in over-full cells, and put in a kind that fills under-full ones.

    `gain` holds, for every kind, how far adding one would lower the error. The replacement is drawn among the kinds
    within a random margin of the best gain. That margin is exponential with the temperature as its mean, so a move
    that is worse by d is allowed with probability exp(-d / temperature), as in Metropolis's rule.
    """
    cells, padded = columns.shape
    width = slots.shape[1]
    gain = np.empty(padded, np.int16)
    gain_blocks = gain.reshape(-1, BLOCK)
    sums = np.empty(padded // BLOCK, np.int64)
    tops = np.empty(padded // BLOCK, np.int16)
    need = np.empty(cells + 1, np.int64)  # people short of each cell's target; negative if it is over-full
    priced = np.empty(cells, np.int64)  # the need that `gain` last took account of
    used = np.empty(len(capacity), np.int32)  # people of each kind
    for zone in chosen:
        best = people[first_person[zone] : first_person[zone + 1]]
        current = best.copy()
        state = streams[zone]
        appeal_blocks = appeal[zone].reshape(-1, BLOCK)
        need[:cells] = targets[zone]
        need[cells] = 0
        priced[:] = 0
        used[:] = 0
        for kind in range(padded):
            gain[kind] = base_gain[kind]
        for kind in current:
            used[kind] += 1
            if used[kind] == capacity[kind]:
                gain[kind] -= BARRED
            for slot in range(width):
                need[slots[kind, slot]] -= 1
        error = (np.abs(need) * cost).sum()
        lowest = error
        move = idle = 0
        changed = np.empty(patience, np.int64)  # the places that differ from `best`
        while lowest > floors[zone] and idle < patience and len(best) and not stop[0]:
            # Take someone out.
            place, state = _choose_leaver(current, slots, need, cost, state)
            leaver = current[place]
            for slot in range(width):
                cell = slots[leaver, slot]
                error += cost[cell] if need[cell] >= 0 else -cost[cell]
                need[cell] += 1
            if used[leaver] == capacity[leaver]:
                gain[leaver] += BARRED
            used[leaver] -= 1

            # Bring the gains up to date for each cell whose need has changed.
            for cell in range(cells):
                now = min(max(need[cell], 0), deepest[cell])
                if now != priced[cell]:
                    new, old = np.int16(now), np.int16(priced[cell])
                    price = np.int16(2 * cost[cell])  # filling a needed place mends an error instead of making one
                    for span in range(first_span[cell], first_span[cell + 1]):
                        for kind in range(spans[span, 0], spans[span, 1]):
                            fills = columns[cell, kind]
                            gain[kind] += np.int16(price * np.int16(min(fills, new) - min(fills, old)))
                    priced[cell] = now

            # Put in a kind whose gain is near the best.
            top = np.int16(-BARRED)
            for block in range(len(tops)):
                in_block = np.int16(-BARRED)
                for each in range(BLOCK):
                    in_block = max(in_block, gain_blocks[block, each])
                tops[block] = in_block
                top = max(top, in_block)
            state, chance = uniform(state)
            margin = -temperatures[move % len(temperatures)] * np.log(1 - chance)
            least = np.int16(np.maximum(top - np.int64(margin), -BARRED // 2))
            state, chance = uniform(state)
            entrant = _draw_kind(gain_blocks, appeal_blocks, tops, least, sums, chance)
            error -= gain[entrant]
            for slot in range(width):
                need[slots[entrant, slot]] -= 1
            used[entrant] += 1
            if used[entrant] == capacity[entrant]:
                gain[entrant] -= BARRED
            current[place] = entrant

            changed[idle] = place
            idle += 1
            move += 1
            if error < lowest:
                for each in range(idle):
                    best[changed[each]] = current[changed[each]]
                lowest = error
                idle = 0
        errors[zone] = lowest


@njit(inline="always")
def _choose_leaver(
    current: np.ndarray, slots: np.ndarray, need: np.ndarray, cost: np.ndarray, state: np.uint64
) -> tuple[np.int64, np.uint64]:
    """Look at a few people, and take the one most in over-full cells; look on while none is in any."""
    state, random = bits(state)
    chosen, worst = np.int64(below(random, len(current))), 0.0
    if random >> np.uint64(64 - _ANYONE_BITS) == 0:
        return chosen, state
    for looked in range(min(2 * len(current), _MOST_LOOKS)):
        state, random = bits(state)
        place = below(random, len(current))
        over, filled = 0, 0
        for slot in range(slots.shape[1]):
            cell = slots[current[place], slot]
            over += cost[cell] * (need[cell] < 0)
            filled += cost[cell]
        # The share of their cells that are over-full; the small addition makes it 1 for someone who fills none.
        score = (over + 0.001) / (filled + 0.001) if over or not filled else 0.0
        if score > worst:
            chosen, worst = np.int64(place), score
        if worst == 1 or (worst > 0 and looked >= _ENOUGH_LOOKS):
            break
    return chosen, state
