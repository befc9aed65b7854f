"""The tuned annealer: start from the least-distorting weights, mend the fit, prove it, mix, and draw respondents."""

from __future__ import annotations

import copy
from functools import partial
from typing import NamedTuple

import numpy as np

from simcrime.common.arguments import checked_flag, checked_number
from simcrime.common.arrays import starts
from simcrime.errors import refusal
from simcrime.methods import search
from simcrime.methods.base import Method, Placed, Zones
from simcrime.methods.bounds import Prover, Witness
from simcrime.methods.draw import Drawer, Mixer
from simcrime.methods.entropy_weights import Balancer, needs_balancing
from simcrime.methods.exchanging import Exchanger
from simcrime.methods.ipf import Raker
from simcrime.methods.kernels import search_layout, substreams, table_costs
from simcrime.methods.larger_areas import share_out
from simcrime.study.contents import Study
from simcrime.study.kinds import Kinds, person_kinds

_STAGES = 5
_START, _QUICK, _THOROUGH, _MIX, _DRAW = range(1, _STAGES + 1)  # each has its own random stream
_IPF_PASSES = 10  # the start need only be near; the search does the rest
_MIXING_MOVES = 10  # a person
_COOLING_MOVES = 1000  # from the first temperature to the last, at an effort of 1
_NEAR = 0.5  # units, in the worst cell of Newton's start: the search could not use a closer one
_TELLING_GAP = 0.6  # units that the least-distorting weights leave a cell short by only if tables conflict
_ATTEMPTS_WITH_LEVELS = 30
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
    takes_levels = True
    attempts = 1  # quick searches, each from a fresh draw

    def __init__(self, study: Study, *, effort: float = 1.0, prove: bool = True, replace: bool = True) -> None:
        self.study = study
        self.kinds = kinds = self.units(study)
        self.effort = checked_number(effort, "effort", 0, 10_000)
        self.prove = checked_flag(prove, "prove")
        self.replace = checked_flag(replace, "replace")
        self.capacity = np.full(len(kinds), _UNLIMITED) if self.replace else np.bincount(kinds.kind_of)
        if not self.replace:
            self._require_enough_respondents(study)
        self.raker = Raker(kinds)
        self.balancer = Balancer(kinds.incidence, _NEAR) if needs_balancing(kinds) else None
        self.drawer = Drawer(kinds)
        self.mixer = Mixer(kinds, self.capacity, limited=not self.replace)
        self._weigh_tables(study)
        if study.levels:  # shares are known to be possible, so it pays to try again for them
            self.attempts = max(self.attempts, _ATTEMPTS_WITH_LEVELS)
        self.witness = Witness(self.prover, kinds.tables_at(study, None))

    def _weigh_tables(self, study: Study) -> None:
        costs = table_costs(study, self.kinds)
        self.unit_cost = float(costs.min())
        self.prover = Prover(self.kinds, costs)
        self.layout = search_layout(self.kinds, costs, self.capacity)

    def with_shares(self, threads: int, progress: bool = False) -> Study:
        """Shares that came with the study, as a selection's do, are kept if they still add up."""
        study = self.study
        if all(_has_whole_shares(study, name) for name in self.kinds.names if name in study.levels):
            return study
        return share_out(study, self.kinds, self.sizes(study), Exchanger(self), threads, progress)

    def for_trials(self, most_attempts: int) -> Anneal:
        """Return a quick annealer in which a zone's own tables count for more than all its shares together."""
        own = {name: self.study.importance[name] for name in self.kinds.names if name not in self.study.levels}
        factor = (len(self.kinds.names) - len(own) + 1) / min(own.values(), default=1)
        importance = dict.fromkeys(self.kinds.names, 1.0) | {name: factor * each for name, each in own.items()}
        trial = copy.copy(self)
        trial._weigh_tables(self.study.replace(importance=importance))
        trial.prove, trial.effort, trial.attempts = False, 0, min(type(self).attempts, most_attempts)
        trial.unit_cost = float(np.mean(trial.prover.table_cost))
        return trial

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
        targets = kinds.side_by_side(study, kinds.tables_at(study, None), len(sizes))
        supply = self.capacity @ kinds.sparse_incidence
        short = np.argwhere((targets > supply) & (supply > 0))
        if len(short):
            zone, cell = short[0]
            table = study.sources[kinds.names[kinds.table_of[cell]]]
            where = f"{table}, zone '{study.zones[zone]}', column '{kinds.category[cell]}'"
            refuse(where, targets[zone, cell], supply[cell])

    def fit(self, zones: Zones) -> Placed:
        found = self.search(zones)
        diagnostics = {}
        if self.prove:
            diagnostics = self.witness.proof(zones, found.errors, found.floors, partial(self.counts, zones, found))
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
            self.prover.raise_floors(zones, np.where(may_conflict, errors, 0), floors, misses=1)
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


def _has_whole_shares(study: Study, name: str) -> bool:
    return study.has_shares(name) and study.shares[name].to_numpy().dtype == np.int64
