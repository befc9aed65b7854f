"""The tuned annealer: start from the least-distorting weights, mend the fit, prove it, mix, and draw respondents."""

from typing import NamedTuple

import numpy as np

from simcrime.common.arguments import checked_flag, checked_number
from simcrime.common.arrays import starts
from simcrime.errors import refusal
from simcrime.methods import search
from simcrime.methods.balancing import balancer_for
from simcrime.methods.base import Method, Placed, Zones
from simcrime.methods.bounds import Prover
from simcrime.methods.drawing import Drawer
from simcrime.methods.encoding import search_layout, table_costs
from simcrime.methods.mixing import Mixer
from simcrime.methods.raking import Raker
from simcrime.methods.streams import substreams
from simcrime.study import Study
from simcrime.study.kinds import Kinds, person_kinds

_STAGES = 5
_START, _QUICK, _THOROUGH, _MIX, _DRAW = range(1, _STAGES + 1)  # each has its own random stream
_IPF_PASSES = 10  # the start need only be near; the search does the rest
_MIXING_MOVES = 10  # a person
_COOLING_MOVES = 1000  # from the first temperature to the last, at an effort of 1
_TELLING_GAP = 0.6  # units that the least-distorting weights leave a cell short by only if tables conflict
_UNLIMITED = 2**31 - 1
# Nothing may reach zero in the start: where tables conflict, the search needs every kind to be possible.
_LEAST_TARGET, _LEAST_WEIGHT = 1e-3, 1e-12


class Schedule(NamedTuple):
    """Temperatures are in people."""

    first_temperature: float
    last_temperature: float
    patience: int  # moves without a new best


class Found(NamedTuple):
    people: np.ndarray  # (people,): their kinds, zone after zone
    errors: np.ndarray  # (zones,): weighted by the tables' costs
    floors: np.ndarray  # (zones,): errors that cannot be beaten


class Anneal(Method):
    """Options:

    effort: How long to search a zone whose error is above its lower bound; 0 for only the quick search.
    prove: Whether to find lower bounds. Without them, every zone with an error gets the long search.
    replace: Whether a respondent may appear more than once in a zone.
    """

    quick = Schedule(0.3, 0.3, patience=150)
    thorough = Schedule(0.7, 0.15, patience=5000)
    attempts = 1  # quick searches, each from a fresh draw

    def __init__(self, study: Study, *, effort: float = 1.0, prove: bool = True, replace: bool = True) -> None:
        self.study = study
        self.kinds = kinds = self.units(study)
        self.effort = checked_number(effort, "effort", 0, 10_000)
        self.prove = checked_flag(prove, "prove")
        self.replace = checked_flag(replace, "replace")
        costs = table_costs(study, kinds)
        self.unit_cost = float(costs.min())
        self.prover = Prover(kinds, costs)
        self.plain_prover = None if (costs == 1).all() else Prover(kinds, np.ones_like(costs))
        self.capacity = np.full(len(kinds), _UNLIMITED) if self.replace else np.bincount(kinds.kind_of)
        if not self.replace:
            self._require_enough_respondents(study)
        self.raker = Raker(kinds)
        self.balancer = balancer_for(kinds)
        self.drawer = Drawer(kinds)
        self.mixer = Mixer(kinds, self.capacity, limited=not self.replace)
        self.layout = search_layout(kinds, costs, self.capacity)

    def units(self, study: Study) -> Kinds:
        return person_kinds(study)

    def _require_enough_respondents(self, study: Study) -> None:
        def refuse(where: str, needed: int, available: int) -> None:
            problem = f"It needs {needed:,} different respondents, but the survey has {available:,}."
            raise refusal(where, problem, "Use smaller zones or a larger survey, or allow replacement.")

        kinds = self.kinds
        sizes = self.sizes(study)
        if sizes.max() > len(kinds.kind_of):
            refuse(f"zone '{study.zones[sizes.argmax()]}'", sizes.max(), len(kinds.kind_of))
        targets = kinds.targets(study)
        supply = self.capacity @ kinds.incidence
        short = np.argwhere((targets > supply) & (supply > 0))
        if len(short):
            zone, cell = short[0]
            table = study.sources[kinds.names[kinds.table_of[cell]]]
            where = f"{table}, zone '{study.zones[zone]}', column '{kinds.category[cell]}'"
            refuse(where, targets[zone, cell], supply[cell])

    def fit(self, zones: Zones) -> Placed:
        found = self.search(zones)
        diagnostics = self._proof(zones, found) if self.prove else {}
        people, first_person = found.people, starts(zones.sizes)
        self.mixer.mix(people, first_person, substreams(zones.streams, _MIX), _MIXING_MOVES)
        drawn = self.drawer.draw(people, first_person, substreams(zones.streams, _DRAW), self.replace)
        return Placed(*drawn, diagnostics)

    def search(self, zones: Zones) -> Found:
        """Find the kinds of each zone's people."""
        weights, may_conflict = self._start(zones)
        floors = self.prover.known(zones.targets, zones.sizes) if self.prove else np.zeros(len(zones), np.int64)
        found, appeal = self._attempt(zones, weights, floors, 0)
        people, errors, _ = found
        if self.prove:
            _raise_floors(self.prover, zones, np.where(may_conflict, errors, 0), floors, misses=1)
        for attempt in range(1, self.attempts):
            if not len(unproved := np.flatnonzero(errors > floors)) or zones.stop[0]:
                break
            again, _ = self._attempt(zones[unproved], weights.take(unproved, axis=1), floors[unproved], attempt)
            is_better = again.errors < errors[unproved]
            replaced = np.isin(np.arange(len(zones)), unproved[is_better])
            people[replaced.repeat(zones.sizes)] = again.people[is_better.repeat(zones.sizes[unproved])]
            errors[replaced] = again.errors[is_better]
        if self.effort and len(unproved := np.flatnonzero(errors > floors)):
            self._anneal(zones, found, appeal, unproved, _THOROUGH, self._cooling(self.thorough, self.effort))
        return found

    def _attempt(self, zones: Zones, weights: np.ndarray, floors: np.ndarray, attempt: int) -> tuple[Found, np.ndarray]:
        """Draw people from the weights, and search quickly. Also return the kinds' appeal, for more searching."""
        first_person = starts(zones.sizes)
        appeal = np.zeros((len(zones), len(self.layout.base_gain)), np.int32)
        people = np.empty(first_person[-1] + 1, np.uint32)  # the kernel writes one past the end
        streams = substreams(zones.streams, _START + _STAGES * attempt)
        search.first_draw(weights, first_person, self.capacity, streams, appeal, people)
        found = Found(people[:-1], np.zeros(len(zones), np.int64), floors)
        self._anneal(zones, found, appeal, np.arange(len(zones)), _QUICK + _STAGES * attempt, self._cooling(self.quick))
        return found, appeal

    def _anneal(
        self, zones: Zones, found: Found, appeal: np.ndarray, chosen: np.ndarray, stage: int, cooling: tuple
    ) -> None:
        state = found.people, starts(zones.sizes), zones.targets, appeal, found.floors
        streams = substreams(zones.streams, stage)
        search.anneal(*state, streams, chosen, *self.layout, *cooling, zones.stop, found.errors)

    def _cooling(self, schedule: Schedule, effort: float = 1) -> tuple[np.ndarray, int]:
        """Return the temperature at each move, falling geometrically, and the search's patience."""
        first, last, patience = schedule
        moves = 1 if first == last else int(_COOLING_MOVES * np.sqrt(effort)) + 1
        temperatures = self.unit_cost * first * (last / first) ** np.linspace(0, 1, moves)
        return temperatures, int(np.ceil(patience * effort))

    def _start(self, zones: Zones) -> tuple[np.ndarray, np.ndarray]:
        """Return the least-distorting (kinds, zones) weights, and (zones,): whether the tables may be in conflict."""
        weights = self.raker.start(zones.sizes, np.float32)
        if self.balancer:
            return weights, self.balancer.balance(weights, zones.targets, zones.sizes, zones.stop) > _TELLING_GAP
        steps = np.tile(np.arange(len(self.kinds.names)), _IPF_PASSES)
        self.raker.rake(weights, np.maximum(zones.targets, _LEAST_TARGET), steps, floor=_LEAST_WEIGHT)
        return weights, np.ones(len(zones), bool)

    def counts(self, zones: Zones, found: Found) -> np.ndarray:
        """Return (zones, cells): the tables that the people add up to."""
        return search.tally(found.people, starts(zones.sizes), self.layout.slots, len(self.kinds.table_of))

    def _proof(self, zones: Zones, found: Found) -> dict[str, np.ndarray]:
        """Where tables differ in importance, `optimal` is about the weighted error, and `lower_bound` about TAE."""
        _, errors, floors = found
        _raise_floors(self.prover, zones, errors, floors)
        bounds = floors
        if self.plain_prover:
            tae = abs(zones.targets - self.counts(zones, found)).sum(axis=1)
            bounds = self.plain_prover.known(zones.targets, zones.sizes)
            _raise_floors(self.plain_prover, zones, tae, bounds)
        return {"error": errors, "lower_bound": bounds, "optimal": errors == floors}


def _raise_floors(prover: Prover, zones: Zones, errors: np.ndarray, floors: np.ndarray, misses: float = np.inf) -> None:
    """Solve the relaxation only for zones that no earlier proof settles. Either way the bound is the same.

    Stop once `misses` more bounds have been no help than have helped: searching first is then quicker. The order cannot
    change anyone, because a search keeps the first of its best populations.
    """
    for zone in np.flatnonzero(errors > floors):
        if errors[zone] > floors[zone] and misses > 0 and not zones.stop[0]:
            bound = prover.best(zones.targets[zone], zones.sizes[zone])
            misses += 1 if bound > floors[zone] else -1
            floors[zone] = bound
            np.maximum(floors, prover.known(zones.targets, zones.sizes), out=floors)
