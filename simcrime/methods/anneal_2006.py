"""The annealer of Kongmuang, Clarke, Evans and Jin (2006), and hill climbing.

This is textbook simulated annealing. Start from respondents drawn at random. Swap a random person for a random
respondent, and keep the swap if the error falls; if it rises by d, keep it with probability exp(-d / temperature).
Lower the temperature and repeat. Hill climbing is the same at a temperature of 0. Both ignore design weights.

Nearly all such blind swaps are wasted, which is why anneal.py chooses its own. These are kept for comparison.
"""

import numpy as np
import pandas as pd
from numba import njit

from simcrime import limits
from simcrime.common.arguments import checked_flag, checked_number
from simcrime.common.arrays import starts
from simcrime.methods.base import Method, Placed, Zones
from simcrime.methods.kernels import below, bits, cell_costs, kernel, slot_table, table_costs, uniform
from simcrime.study.contents import Study
from simcrime.study.kinds import person_kinds

_RECORDED_STEPS = 200  # the most points in the history of a hill climb


class _Swapping(Method):
    """Tries `iterations` swaps at each of a list of temperatures."""

    batch_zones = 4

    def __init__(self, study: Study, temperatures: np.ndarray, iterations: int, restarts: int, record: bool) -> None:
        self.study = study.replace(weighted=False)
        self.kinds = person_kinds(self.study)
        costs = table_costs(study, self.kinds)
        self.unit_cost = costs.min()
        self.layout = self.kinds.kind_of.astype(np.uint32), slot_table(self.kinds), cell_costs(self.kinds, costs)
        self.temperatures = temperatures
        self.iterations = iterations
        self.restarts = checked_number(restarts, "restarts", 1, 1000, whole=True)
        self.record = checked_flag(record, "record")
        if self.record:
            rows = len(study.zones) * self.restarts * len(temperatures)
            limits.require_within(rows, limits.ROWS_IN_MEMORY, "recorded steps", "record", "Select a few zones.")

    def fit(self, zones: Zones) -> Placed:
        first_person = starts(zones.sizes)
        people = np.zeros(first_person[-1], np.int32)
        trace = np.full((len(zones), self.restarts, len(self.temperatures), 2), -1, np.int64)
        schedule = self.temperatures * self.unit_cost, self.iterations
        _search(people, first_person, zones.targets, zones.streams, *self.layout, *schedule, zones.stop, trace)
        history = self._history(zones, trace) if self.record else None
        return Placed.from_people(people, zones.sizes, history=history)

    def _history(self, zones: Zones, trace: np.ndarray) -> pd.DataFrame:
        """Return a row for each temperature that a search reached. The trace is -1 where it had already stopped."""
        zone, restart, step = np.nonzero(trace[..., 0] >= 0)
        error, best = trace[zone, restart, step].T / self.unit_cost
        return pd.DataFrame(
            {
                "zone": np.array(zones.codes)[zone],
                "restart": restart + 1,
                "swaps": (step + 1) * self.iterations,
                "temperature": self.temperatures[step],
                "error": error,
                "best": best,
            }
        )


class Anneal2006(_Swapping):
    """The 2006 paper's annealer. Options, with the paper's values as defaults:

    temperature: At the start.
    iterations: Swaps tried at each temperature.
    drop: The share by which the temperature falls at each step.
    restarts: Searches from a new random population; the best result is kept.
    final_temperature: Where to stop. The paper does not say; by this default no worse swap is accepted any more.
    record: Whether to keep the error at each temperature, as the population's `history`.
    """

    def __init__(
        self,
        study: Study,
        *,
        temperature: float = 10_000,
        iterations: int = 10_000,
        drop: float = 0.05,
        restarts: int = 3,
        final_temperature: float = 0.05,
        record: bool = False,
    ) -> None:
        first = checked_number(temperature, "temperature", 1e-9, 1e12)
        last = checked_number(final_temperature, "final_temperature", 1e-9, 1e12)
        kept = 1 - checked_number(drop, "drop", 1e-4, 0.9999)
        steps = max(int(np.log(last / first) / np.log(kept)), 0) + 1
        iterations = checked_number(iterations, "iterations", 1, 1e12, whole=True)
        super().__init__(study, first * kept ** np.arange(steps), iterations, restarts, record)


class HillClimb(_Swapping):
    """Random swaps, never accepting a worse one. `iterations` is the number tried in all."""

    def __init__(self, study: Study, *, iterations: int = 200_000, restarts: int = 1, record: bool = False) -> None:
        iterations = checked_number(iterations, "iterations", 1, 1e12, whole=True)
        steps = int(np.gcd(iterations, _RECORDED_STEPS))
        super().__init__(study, np.zeros(steps), iterations // steps, restarts, record)


@njit(inline="always")
def _count(kind: int, sign: int, slots: np.ndarray, cost: np.ndarray, need: np.ndarray) -> int:
    """Add (1) or take out (-1) one person, and return the change in error."""
    change = 0
    for slot in range(slots.shape[1]):
        cell = slots[kind, slot]
        change += cost[cell] * (abs(need[cell] - sign) - abs(need[cell]))
        need[cell] -= sign
    return change


@kernel(error_model="numpy")
def _search(
    people: np.ndarray,  # (people,), written: the respondents of the best population seen
    first_person: np.ndarray,  # (zones + 1,)
    targets: np.ndarray,  # (zones, cells)
    streams: np.ndarray,  # (zones,)
    kind_of: np.ndarray,  # (respondents,)
    slots: np.ndarray,  # (kinds, most cells)
    cost: np.ndarray,  # (cells + 1,)
    temperatures: np.ndarray,  # (steps,)
    iterations: int,  # swaps tried at each temperature
    stop: np.ndarray,  # (1,): set on Ctrl-C
    trace: np.ndarray,  # (zones, restarts, steps, 2), written: the error after each step, and the best so far
) -> None:
    """Swap a random person for a random respondent, and keep the swap by Metropolis's rule."""
    need = np.zeros(len(cost), np.int64)  # people short of each cell's target
    acceptance = np.ones(2 * slots.shape[1] * cost.max() + 1)  # the chance of keeping a swap, for each rise in error
    for zone in range(len(streams)):
        best = people[first_person[zone] : first_person[zone + 1]]
        size = len(best)
        if size == 0:
            continue
        state = streams[zone]
        lowest = 2**62
        current = best.copy()
        changed = np.arange(size)  # the first `changes` of these are the places that may differ from `best`
        is_changed = np.ones(size, np.bool_)
        for restart in range(trace.shape[1]):
            need[:-1] = targets[zone]
            error = (need * cost)[:-1].sum()
            for place in range(size):
                state, random = bits(state)
                current[place] = below(random, len(kind_of))
                error += _count(kind_of[current[place]], 1, slots, cost, need)
                changed[place], is_changed[place] = place, True
            changes = size
            for step, temperature in enumerate(temperatures):
                for rise in range(1, len(acceptance)):
                    acceptance[rise] = np.exp(-rise / temperature)
                for _ in range(iterations):
                    if error < lowest:
                        _keep(best, current, changed[:changes], is_changed)
                        lowest, changes = error, 0
                    if lowest == 0 or stop[0]:
                        break
                    state, random = bits(state)
                    place = int(below(random, size))
                    entrant = below(random >> np.uint64(32), len(kind_of))
                    old, new = kind_of[current[place]], kind_of[entrant]
                    rise = _count(old, -1, slots, cost, need) + _count(new, 1, slots, cost, need)
                    state, chance = uniform(state)
                    if chance < acceptance[max(rise, 0)]:
                        current[place] = entrant
                        error += rise
                        if not is_changed[place]:
                            changed[changes], is_changed[place] = place, True
                            changes += 1
                    else:
                        _count(new, -1, slots, cost, need)
                        _count(old, 1, slots, cost, need)
                if error < lowest:
                    _keep(best, current, changed[:changes], is_changed)
                    lowest, changes = error, 0
                trace[zone, restart, step, 0] = error
                trace[zone, restart, step, 1] = lowest
                if lowest == 0 or stop[0]:
                    break
            if lowest == 0 or stop[0]:
                break


@njit(inline="always")
def _keep(best: np.ndarray, current: np.ndarray, changed: np.ndarray, is_changed: np.ndarray) -> None:
    """Make the current population the best, copying only the places that have changed."""
    for place in changed:
        best[place] = current[place]
        is_changed[place] = False
