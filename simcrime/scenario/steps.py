"""Making a scenario's changes. They are made to people, and not to tables, so every table stays consistent.

A `Projection` takes each zone's expected people, as (kinds, zones) weights, through a `Step` for each change: `Grow`,
`Scale`, `Add`, `Move` or `FitToTables`. Each step is checked once, and can then be made in any batch of zones.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from simcrime import limits
from simcrime.common import conditions, labels
from simcrime.common.arguments import checked_number
from simcrime.common.arrays import batches_of_rows, dense, first_of_each, summing_matrix
from simcrime.errors import Findings, listed, refusal
from simcrime.estimation.frames import over_zones_of
from simcrime.estimation.options import REPLICATES
from simcrime.methods.expected_people import TINY, People
from simcrime.methods.ipf import ProportionalFitter
from simcrime.scenario.projected import cells_of_respondents, in_study_groups, lined_up, variables_of, with_areas
from simcrime.study.contents import Study
from simcrime.study.kinds import Kinds
from simcrime.study.measurement import subgroup
from simcrime.study.respondents import RESERVED

_MOST_MOVERS = 0.5  # a table in which more than this share of movers change cell is one that the move is about
_MOST_KEPT = 10_000_000  # weights; with more, a change that needs totals has the zones fitted twice
_CHANGE_PASSES = 100  # of IPF: many, because what a change leaves unfitted would be taken for its effect
_ROUNDING = 1e-6  # of a person
_LEAST_GROWTH, _MOST_GROWTH = 0.25, 4  # beyond these, a factor is more likely a percentage
_SAME_TOTAL = 0.01  # by which two projected tables may differ, as they are published in round numbers
_LIKELY_GROWTH = 1.2  # in a projection; counting children among the adults adds about as much
Change = Mapping[str, Any]
Part = tuple[np.ndarray, np.ndarray]  # some zones' weights, and their rows in the study


@dataclass
class Batch:
    """Some zones' rows in the study, and their (kinds, zones) weights."""

    rows: np.ndarray
    before: np.ndarray
    after: np.ndarray
    steps_made: int = 0


class Projection:
    """Goes through the zones a batch at a time. Kinds are split by every subgroup and table that a change names."""

    def __init__(self, people: People, changes: Sequence[tuple[str, Change]]) -> None:
        self.people, study = people, people.study
        self.doubts = Findings()
        subgroups = {
            (where, role): subgroup(study, change[role], f"{where}, {role}", self.doubts)
            for where, change in changes
            for role in ("who", "to")
            if role in change
        }
        facts = {f"\0{at}": pd.Categorical(each, [False, True]) for at, each in enumerate(subgroups.values())}
        for where, change in changes:
            for given in change.get("tables", {}):
                variables = variables_of(study, given, where)
                if (name := _table_name(study, variables)) not in study.tables:
                    facts[name] = cells_of_respondents(study, variables, f"{where}, table '{given}'")
        self.kinds = people.kinds.split(facts)
        setting = Setting(study, self.kinds, subgroups, self.doubts)
        self.steps = [_step_for(change, where, setting) for where, change in changes]
        self._kept: list[Batch] = []
        if any(step.needs_totals for step in self.steps) and len(self.kinds) * len(study.zones) <= _MOST_KEPT:
            self._kept = list(self._fitted())
        for number, step in enumerate(self.steps):
            if step.needs_totals:
                step.add_up(step.own_part(batch.after, batch.rows) for batch in self._through(number))

    @property
    def before(self) -> People:
        """The people before any change, by the split kinds."""

        def batches() -> Iterator[tuple[np.ndarray, np.ndarray]]:
            return ((batch.rows, batch.before.T) for batch in self._kept or self._fitted())

        return replace(self.people, kinds=self.kinds, batches=batches)

    def batches(self) -> Iterator[Batch]:
        """Yield every zone, with every change made. A change that proves impossible is refused on the way."""
        return self._through(len(self.steps))

    @property
    def reach(self) -> list[tuple[float, int]]:
        """For each change, how many people it added, removed or moved, and in how many zones. It follows `batches`."""
        return [(float(abs(step.gains.sum())), int(step.is_chosen.sum())) for step in self.steps]

    def _fitted(self) -> Iterator[Batch]:
        parent = self.people.kinds.kind_of[first_of_each(self.kinds.kind_of)]
        share_of_parent = self.kinds.prior / self.people.kinds.prior[parent]
        for rows, by_kind in self.people.batches():
            for some in batches_of_rows(len(rows), max(len(self.kinds), REPLICATES)):
                before = dense(by_kind[some]).T[parent] * share_of_parent[:, None]
                yield Batch(rows[some], before, before.copy())

    def _through(self, steps: int) -> Iterator[Batch]:
        """Yield the zones as they are after so many steps."""
        for batch in self._kept or self._fitted():
            for step in self.steps[batch.steps_made : steps]:
                step.make(batch.after, batch.rows)
                largest = batch.after.sum(axis=0).max()
                limits.require_within(
                    largest, limits.PEOPLE_IN_A_ZONE, "people in a zone", step.where, "Ask for fewer."
                )
            batch.steps_made = steps
            yield batch
        for step in self.steps[:steps]:
            step.finish()


class Setting:
    """What the changes of one scenario share. `subgroups` are (respondents,), by a change's name and role."""

    def __init__(
        self, study: Study, kinds: Kinds, subgroups: Mapping[tuple[str, str], np.ndarray], doubts: Findings
    ) -> None:
        self.study, self.kinds, self.subgroups, self.doubts = study, kinds, subgroups, doubts
        self.fitter = ProportionalFitter(kinds)

    def group(self, role: str, where: str) -> np.ndarray:
        """Return (kinds,): whether each is in a change's `who` or `to`. With none, everyone is."""
        everyone = np.ones(len(self.study.survey), bool)
        group = self.subgroups.get((where, role), everyone)[first_of_each(self.kinds.kind_of)]
        if not group.any():
            raise refusal(f"{where}, {role}", "No respondent is in this group, so nothing is known of it.", "Widen it.")
        return group


class Step:
    """One change.

    Attributes:
        is_chosen: (zones,): whether each is in its areas.
        gains: (zones,): the people that its `group` of kinds has gained.
        needs_totals: Whether it must `add_up` all of its zones before it can be made in any.
    """

    group: np.ndarray
    needs_totals = False

    def __init__(self, change: Change, where: str, setting: Setting) -> None:
        self.where, self.setting = where, setting
        areas = setting.study.areas.reset_index()
        self.is_chosen = np.asarray(conditions.select(areas, change.get("areas"), f"{where}, areas", setting.doubts))
        if not self.is_chosen.any():
            raise refusal(where, "No zone is in these areas.", "Check their names and ranges.")
        self.gains = np.zeros(len(areas))
        self._read(change)

    def own_part(self, weights: np.ndarray, rows: np.ndarray) -> Part:
        """Return a copy of the weights of those zones that are in its areas."""
        return weights.compress(self.is_chosen[rows], axis=1), rows[self.is_chosen[rows]]

    def make(self, weights: np.ndarray, rows: np.ndarray) -> None:
        """Change some zones' weights, in place."""
        old, own_rows = self.own_part(weights, rows)
        if len(own_rows):
            new = old.copy()
            self._alter(new, own_rows)
            self.gains[own_rows] = self._gained(new - old)
            weights[:, self.is_chosen[rows]] = new

    def add_up(self, parts: Iterable[Part]) -> None:
        raise NotImplementedError

    def finish(self) -> None:
        """Object to anything that is best told once every zone has been seen."""

    def _read(self, change: Change) -> None:
        raise NotImplementedError

    def _alter(self, weights: np.ndarray, rows: np.ndarray) -> None:
        raise NotImplementedError

    def _gained(self, gains: np.ndarray) -> np.ndarray:
        return gains[self.group].sum(axis=0)


class Grow(Step):
    def _read(self, change: Change) -> None:
        self.group = self.setting.group("who", self.where)
        self.factor = checked_number(change["grow"], f"{self.where}, grow", 0, 1e6)
        if self.factor and not _LEAST_GROWTH <= self.factor <= _MOST_GROWTH:
            problem = f"It multiplies everyone by {self.factor:g}."
            self.setting.doubts.warn(self.where, problem, "For a rise of 5%, give 1.05.")

    def _alter(self, weights: np.ndarray, rows: np.ndarray) -> None:
        weights *= self.factor


class Scale(Step):
    def _read(self, change: Change) -> None:
        self.group = self.setting.group("who", self.where)
        self.factor = checked_number(change["scale"], f"{self.where}, scale", 0, 1e6)
        self.keeps_total = change.get("keep_total")
        self.is_impossible = np.zeros(len(self.is_chosen), bool)

    def _alter(self, weights: np.ndarray, rows: np.ndarray) -> None:
        gained = weights[self.group].sum(axis=0) * (self.factor - 1)
        weights[self.group] *= self.factor
        if not self.keeps_total:
            return
        others = weights[~self.group].sum(axis=0)
        cannot_shrink = gained > others + _ROUNDING
        cannot_grow = (gained < -_ROUNDING) & (others < _ROUNDING)
        self.is_impossible[rows] = cannot_shrink | cannot_grow
        gained[self.is_impossible[rows]] = 0
        weights[~self.group] *= np.maximum(1 - gained / np.maximum(others, 1e-300), 0)

    def finish(self) -> None:
        if self.is_impossible.any():
            problem = (
                f"Too few others live in {listed(self.setting.study.zones[self.is_impossible])} to keep the total."
            )
            raise refusal(self.where, problem, "Scale by less, or let the total change.")


class Add(Step):
    """Newcomers are shared among the zones by size, and are like the group's members in all of those zones."""

    needs_totals = True

    def _read(self, change: Change) -> None:
        self.group = self.setting.group("who", self.where)
        self.people = checked_number(change["add"], f"{self.where}, add", -limits.PEOPLE, limits.PEOPLE)

    def add_up(self, parts: Iterable[Part]) -> None:
        everyone = np.zeros(len(self.group))
        for weights, _ in parts:
            everyone += weights.sum(axis=1)
        self.members, self.total = everyone * self.group, everyone.sum()
        if -self.people > self.members.sum() + _ROUNDING:
            problem = f"It takes {-self.people:,.0f} people from a group of {self.members.sum():,.0f}."
            raise refusal(self.where, problem, "Take fewer, or widen the group or the areas.")

    def _alter(self, weights: np.ndarray, rows: np.ndarray) -> None:
        if self.people < 0:
            weights[self.group] *= max(1 + self.people / self.members.sum(), 0)
            return
        mix = self.members if self.members.sum() >= 1 else self.setting.kinds.prior * self.group
        shares = weights.sum(axis=0) / self.total if self.total else np.ones(len(rows)) / self.is_chosen.sum()
        weights += self.people * np.outer(mix / mix.sum(), shares)


class Move(Step):
    def _read(self, change: Change) -> None:
        setting = self.setting
        self.share = checked_number(change["move"], f"{self.where}, move", 0, 1)
        self.group = setting.group("to", self.where)
        is_source = setting.group("who", self.where) & ~self.group
        if not is_source.any():
            raise refusal(self.where, "Everyone in `who` is already in `to`.", "Name two different groups.")
        sources, destinations = np.flatnonzero(is_source), np.flatnonzero(self.group)
        self.mover = Mover(setting.study, setting.kinds, setting.fitter, _CHANGE_PASSES, sources, destinations)

    def _alter(self, weights: np.ndarray, rows: np.ndarray) -> None:
        self.mover.move(weights, self.share)


class Mover:
    """Movers become the respondents in the new group who are most like them in every other way.

    The kinds have the study's tables first, and then a flag for each subgroup that the scenario names.
    """

    def __init__(
        self,
        study: Study,
        kinds: Kinds,
        fitter: ProportionalFitter,
        passes: int,
        sources: np.ndarray,
        destinations: np.ndarray,
    ) -> None:
        self.kinds = kinds
        self.fitter = fitter
        self.passes = passes
        self.tables = np.flatnonzero([name in study.all_tables for name in kinds.names])
        self.sources, self.destinations = sources, destinations
        traits = _traits(study, kinds)
        flows = [self._flow(sources[some], traits) for some in batches_of_rows(len(sources), len(destinations))]
        self.flow = sparse.vstack(flows, format="csr")
        self.share_altered = self._altered() / kinds.prior[sources].sum()

    def move(self, weights: np.ndarray, share: float) -> None:
        """Move a share of the sources into the destinations, in (kinds, zones) weights, in place."""
        before = self.fitter.fitted(weights)
        moving = weights[self.sources] * share
        weights[self.sources] -= moving
        weights[self.destinations] += self.flow.T @ moving
        if share:
            self._undo_drift(weights, before)

    def _flow(self, movers: np.ndarray, traits: list[np.ndarray]) -> sparse.csr_array:
        """Return (movers, destinations): each kind's shares among those most like it, by design weight."""
        likeness = np.zeros((len(movers), len(self.destinations)), np.int16)
        for trait in traits:
            likeness += trait[movers, None] == trait[self.destinations]
        mover, destination = np.nonzero(likeness == likeness.max(axis=1, keepdims=True))
        weight = self.kinds.prior[self.destinations[destination]]
        return sparse.csr_array((weight / np.bincount(mover, weight)[mover], (mover, destination)), likeness.shape)

    def _altered(self) -> np.ndarray:
        """Return (tables,): the survey weight of the movers whose cell changes."""
        flow, pattern = self.flow.tocoo(), self.kinds.pattern
        source, destination = self.sources[flow.row], self.destinations[flow.col]
        weight = self.kinds.prior[source] * flow.data
        return np.array([weight @ (pattern[source, table] != pattern[destination, table]) for table in self.tables])

    def _undo_drift(self, weights: np.ndarray, before: np.ndarray) -> None:
        """Where the survey has no exact counterpart, a mover drifts in some other table. Put such tables back."""
        is_meant = self.share_altered > _MOST_MOVERS
        if not self.share_altered[~is_meant].any():
            return
        held = self.kinds.cells_of(self.tables[~is_meant])
        targets = np.where(held, before, self.fitter.fitted(weights))
        # A subgroup that cuts across the tables has no table of its own, so the flags hold the move in place.
        tables = self.tables if is_meant.any() else np.arange(len(self.kinds.names))
        self.fitter.converge(weights, targets, tables, self.passes)


def _traits(study: Study, kinds: Kinds) -> list[np.ndarray]:
    """Return, for each kind, every variable that its cells decide, such as the parts of a cross-tabulation."""
    example = first_of_each(kinds.kind_of)
    traits = []
    for name in study.survey.columns.difference(RESERVED):
        codes = pd.factorize(study.survey[name])[0]
        of_kind = codes[example]
        if (codes == of_kind[kinds.kind_of]).all():
            traits.append(of_kind.astype(np.int32))
    return traits


class FitToTables(Step):
    """Fit to new tables. The others follow, because the same people fill them.

    A table of larger areas is fitted to each area's people as a whole. Every kind then grows by the same factor in all
    the zones of the area.

    Attributes:
        counts: By a table's number, its new counts for each of the study's zones, or for each of its areas.
        groups: For the tables of areas, each zone's area.
        growth: For those tables, the (kinds, areas) factors.
    """

    def _read(self, change: Change) -> None:
        study, kinds = self.setting.study, self.setting.kinds
        self.counts: dict[int, np.ndarray] = {}
        self.groups: dict[int, pd.Series] = {}
        self.growth: dict[int, np.ndarray] = {}
        for given, new in change["tables"].items():
            variables = variables_of(study, given, self.where)
            name = _table_name(study, variables)
            table, place = kinds.names.index(name), f"{self.where}, table '{given}'"
            new = in_study_groups(new, study, variables, place)
            new, groups = with_areas(new, study, self.is_chosen, study.levels.get(name), place)
            codes, is_changed = study.zones, self.is_chosen
            self.groups.pop(table, None)  # of two spellings of a name, the last stands
            if groups is not None:
                self.groups[table] = groups
                area, codes = pd.factorize(groups)
                is_changed = self._whole_areas(codes, area, place)
            self.counts[table] = np.zeros((len(codes), len(kinds.cells[name])))
            self.counts[table][is_changed] = lined_up(new, codes[is_changed], kinds.cells[name], place)
        self.needs_totals = bool(self.groups)

    def _whole_areas(self, areas: pd.Index, area: np.ndarray, where: str) -> np.ndarray:
        """Return (areas,): whether each is changed."""
        if len(cut := areas[np.intersect1d(area[self.is_chosen], area[~self.is_chosen])]):
            raise refusal(where, f"The change is for only part of {listed(cut)}.", "Choose whole areas.")
        return np.isin(np.arange(len(areas)), area[self.is_chosen])

    def add_up(self, parts: Iterable[Part]) -> None:
        self.area = {table: pd.factorize(groups)[0] for table, groups in self.groups.items()}
        alike: dict[bytes, list[int]] = {}  # the tables that are for the same areas
        for table, area in self.area.items():
            alike.setdefault(area.tobytes(), []).append(table)
        adders = {first: summing_matrix(self.area[first]).tocsc() for first, *_ in alike.values()}
        present = {first: np.zeros((len(self.setting.kinds), adder.shape[0])) for first, adder in adders.items()}
        for weights, rows in parts:
            for first, adder in adders.items():
                present[first] += (adder[:, rows] @ self._possible(weights).T).T
        for tables in alike.values():
            self.growth |= dict.fromkeys(tables, self._growth(tables, present[tables[0]]))

    def _growth(self, tables: list[int], present: np.ndarray) -> np.ndarray:
        """Return the (kinds, areas) factors that take some areas' present people to their new tables."""
        groups = self.groups[tables[0]]
        names, is_changed = pd.Index(groups.unique()), present.any(axis=0)
        present = np.ascontiguousarray(self._in_whole_areas(tables[0], present)[:, is_changed])
        counts = {table: self.counts[table][is_changed] for table in tables}
        totals = counts[tables[0]].sum(axis=1, keepdims=True)
        for table in tables[1:]:
            ratio = totals / counts[table].sum(axis=1, keepdims=True).clip(TINY)
            counts[table] = counts[table] * np.where(abs(ratio - 1) < _SAME_TOTAL, ratio, 1)
        projected = present.copy()
        self._fit(projected, counts, names[is_changed], "")
        times = projected.sum(axis=0) / present.sum(axis=0)
        if len(far := np.flatnonzero((times > _LIKELY_GROWTH) | (times < 1 / _LIKELY_GROWTH))):
            people, today = projected[:, far[0]].sum(), present[:, far[0]].sum()
            problem = f"It has {people:,.0f} for '{names[is_changed][far[0]]}', against {today:,.0f} today."
            remedy = f"Check that it counts only {self.setting.study.words.people} in that area, and not in thousands."
            self.setting.doubts.warn(self.where, problem, remedy)
        growth = np.ones((len(present), len(names)))
        growth[:, is_changed] = projected / present
        return growth

    def _in_whole_areas(self, table: int, present: np.ndarray) -> np.ndarray:
        """For an area that the study has only part of, such as its region, put the people of the whole of it."""
        study, kinds, groups = self.setting.study, self.setting.kinds, self.groups[table]
        level, names = groups.name, groups.unique()
        if level == study.levels.get(kinds.names[table]):  # the study's own rows are for just its part
            return present
        people = study.sizes.groupby(groups, sort=False).sum().to_numpy()
        for larger in study.larger.values():
            if level not in larger.areas or larger.zones.isin(study.zones).all():
                continue
            members = sparse.csr_array(labels.positions(larger.areas[level], names)[:, None] == np.arange(len(names)))
            if (is_part := larger.sizes.to_numpy() @ members > (1 + _SAME_TOTAL) * people).any():
                batches = People.expected(over_zones_of(larger, study), kinds).batches()
                in_whole = np.sum([by_kind.T @ members[rows] for rows, by_kind in batches], axis=0)
                present = np.where(is_part, self._possible(in_whole), present)
                people = np.maximum(people, in_whole.sum(axis=0))
        return present

    def _possible(self, weights: np.ndarray) -> np.ndarray:
        """Add a trace of every kind, so that a new table can bring it in."""
        return weights + TINY * self.setting.fitter.prior[:, None]

    def _target(self, weights: np.ndarray, rows: np.ndarray, table: int) -> np.ndarray:
        if table not in self.groups:
            return self.counts[table][rows]
        grown = np.ascontiguousarray(weights * self.growth[table][:, self.area[table][rows]])
        return self.setting.fitter.fitted(grown)[:, self.setting.kinds.table_of == table]

    def _alter(self, weights: np.ndarray, rows: np.ndarray) -> None:
        if self.counts:
            weights[:] = self._possible(weights)
            counts = {table: self._target(weights, rows, table) for table in self.counts}
            self._fit(weights, counts, self.setting.study.zones[rows], "zone ")

    def _fit(self, weights: np.ndarray, counts: dict[int, np.ndarray], places: pd.Index, noun: str) -> None:
        """Fit (kinds, places) weights, in place, to some tables' (places, cells) counts."""
        kinds, fitter, tables = self.setting.kinds, self.setting.fitter, list(counts)
        targets = np.zeros((len(places), len(kinds.table_of)))
        for table in tables:
            targets[:, kinds.table_of == table] = counts[table]
        fitter.converge(weights, targets, np.array(tables), _CHANGE_PASSES)
        gap = abs(fitter.fitted(weights) - targets) * kinds.cells_of(tables)
        if gap.max() > 0.5:
            row, cell = np.unravel_index(gap.argmax(), gap.shape)
            missed = f"no mix of respondents comes within {gap.max():,.0f} of '{kinds.category[cell]}'"
            remedy = "Make the new tables agree with each other, and merge any category that nobody fills."
            raise refusal(self.where, f"In {noun}'{places[row]}', {missed}.", remedy)

    def _gained(self, gains: np.ndarray) -> np.ndarray:
        """One kind's gain does not cancel another's loss."""
        return np.maximum(gains.clip(min=0).sum(axis=0), -gains.clip(max=0).sum(axis=0))


_STEPS = {"grow": Grow, "scale": Scale, "add": Add, "move": Move, "tables": FitToTables}


def _step_for(change: Change, where: str, setting: Setting) -> Step:
    verb = next(verb for verb in _STEPS if verb in change)
    return _STEPS[verb](change, where, setting)


def _table_name(study: Study, variables: list[str]) -> str:
    """Return the name that a new table has among the kinds' tables."""
    is_its_own = len(variables) == 1 and variables[0] in study.tables
    return variables[0] if is_its_own else "\0 " + " by ".join(variables)
