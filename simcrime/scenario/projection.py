"""Carrying out a scenario's changes. They are made to people, not tables, so every table stays consistent."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from simcrime import limits
from simcrime.common import conditions, labels
from simcrime.common.arguments import checked_number
from simcrime.common.arrays import first_of_each, summing_matrix
from simcrime.errors import Findings, listed, refusal
from simcrime.methods.expectation import TINY, expected_people
from simcrime.methods.raking import Raker
from simcrime.scenario.moving import Mover
from simcrime.study import Study
from simcrime.study.counts import clean_table
from simcrime.study.kinds import person_kinds
from simcrime.study.measurement import subgroup
from simcrime.study.zones import align

_CHANGE_PASSES = 100  # of IPF: many, because what a change leaves unfitted would be taken for its effect
_ROUNDING = 1e-6  # of a person
_LEAST_GROWTH, _MOST_GROWTH = 0.25, 4  # beyond these, a factor is more likely a percentage
Change = Mapping[str, Any]


class Projection:
    """Holds (kinds, zones) weights `before` and `after`. Kinds are split by every subgroup that a change names.

    `reach` has, for each change, how many people it adds, removes or moves, and in how many zones.
    """

    def __init__(self, study: Study, changes: Sequence[tuple[str, Change]]) -> None:
        self.study = study
        unsplit = person_kinds(study)
        self.doubts = Findings()
        self.subgroups = {
            (where, role): subgroup(study, change[role], f"{where}, {role}", self.doubts)
            for where, change in changes
            for role in ("who", "to")
            if role in change
        }
        self.kinds = unsplit.split(list(self.subgroups.values()))
        weights = len(self.kinds) * len(study.zones)
        limits.require_within(weights, limits.ROWS_IN_MEMORY, "weights", "what-if", "Select fewer zones.")
        self.raker = Raker(self.kinds)
        self.example = first_of_each(self.kinds.kind_of)  # a respondent of each kind

        parent = unsplit.kind_of[self.example]
        share_of_parent = self.kinds.prior / unsplit.prior[parent]
        self.before = expected_people(study, unsplit)[parent] * share_of_parent[:, None]
        self.after = self.before.copy()
        self.reach: list[tuple[float, int]] = []
        for where, change in changes:
            self._make(change, where)

    def _make(self, change: Change, where: str) -> None:
        areas = self.study.areas.reset_index()
        chosen = conditions.select(areas, change.get("areas"), f"{where}, areas", self.doubts)
        zones = np.flatnonzero(chosen)
        if not len(zones):
            raise refusal(where, "No zone is in these areas.", "Check their names and ranges.")
        weights = self.after.take(zones, axis=1)
        if "grow" in change:
            weights *= self._growth(change, where)
        elif "scale" in change:
            self._scale(weights, change, self.study.zones[zones], where)
        elif "add" in change:
            self._add(weights, change, where)
        elif "move" in change:
            self._move(weights, change, where)
        elif change["tables"]:
            self._fit_to(weights, change["tables"], self.study.zones[zones], where)
        self.reach.append((self._people_changed(weights - self.after[:, zones], change, where), len(zones)))
        self.after[:, zones] = weights
        largest = self.after.sum(axis=0).max()
        limits.require_within(largest, limits.PEOPLE_IN_A_ZONE, "people in a zone", where, "Ask for fewer.")

    def _people_changed(self, gains: np.ndarray, change: Change, where: str) -> float:
        """`gains` is (kinds, zones). With new tables, one zone's gain does not cancel another's loss."""
        if "tables" in change:
            return float(np.maximum(gains.clip(min=0).sum(axis=0), -gains.clip(max=0).sum(axis=0)).sum())
        return float(abs(gains[self._group("to" if "move" in change else "who", where)].sum()))

    def _growth(self, change: Change, where: str) -> float:
        factor = checked_number(change["grow"], f"{where}, grow", 0, 1e6)
        if factor and not _LEAST_GROWTH <= factor <= _MOST_GROWTH:
            self.doubts.warn(where, f"It multiplies everyone by {factor:g}.", "For a rise of 5%, give 1.05.")
        return factor

    def _group(self, role: str, where: str) -> np.ndarray:
        """Return (kinds,): whether each is in a change's `who` or `to`. With none, everyone is."""
        group = self.subgroups.get((where, role), np.ones(len(self.study.survey), bool))[self.example]
        if not group.any():
            raise refusal(f"{where}, {role}", "No respondent is in this group, so nothing is known of it.", "Widen it.")
        return group

    def _scale(self, weights: np.ndarray, change: Change, zones: pd.Index, where: str) -> None:
        group = self._group("who", where)
        factor = checked_number(change["scale"], f"{where}, scale", 0, 1e6)
        gained = weights[group].sum(axis=0) * (factor - 1)
        weights[group] *= factor
        if not change.get("keep_total"):
            return
        others = weights[~group].sum(axis=0)
        cannot_shrink = gained > others + _ROUNDING
        cannot_grow = (gained < -_ROUNDING) & (others < _ROUNDING)
        impossible = zones[cannot_shrink | cannot_grow]
        if len(impossible):
            problem = f"Too few others live in {listed(impossible)} to keep the total."
            raise refusal(where, problem, "Scale by less, or let the total change.")
        weights[~group] *= np.maximum(1 - gained / np.maximum(others, 1e-300), 0)

    def _add(self, weights: np.ndarray, change: Change, where: str) -> None:
        """Newcomers are shared among the zones by size, and are like the group's members in all of those zones."""
        group = self._group("who", where)
        people = checked_number(change["add"], f"{where}, add", -limits.PEOPLE, limits.PEOPLE)
        members = weights.sum(axis=1) * group
        if -people > members.sum() + _ROUNDING:
            problem = f"It takes {-people:,.0f} people from a group of {members.sum():,.0f}."
            raise refusal(where, problem, "Take fewer, or widen the group or the areas.")
        if people < 0:
            weights[group] *= max(1 + people / members.sum(), 0)
            return
        mix = members if members.sum() >= 1 else self.kinds.prior * group
        sizes = weights.sum(axis=0) if weights.any() else np.ones(weights.shape[1])
        weights += people * np.outer(mix / mix.sum(), sizes / sizes.sum())

    def _move(self, weights: np.ndarray, change: Change, where: str) -> None:
        share = checked_number(change["move"], f"{where}, move", 0, 1)
        is_destination = self._group("to", where)
        is_source = self._group("who", where) & ~is_destination
        if not is_source.any():
            raise refusal(where, "Everyone in `who` is already in `to`.", "Name two different groups.")
        mover = Mover(self.study, self.kinds, self.raker, _CHANGE_PASSES)
        mover.move(weights, share, np.flatnonzero(is_source), np.flatnonzero(is_destination))

    def _fit_to(self, weights: np.ndarray, new: Mapping[str, pd.DataFrame], zones: pd.Index, where: str) -> None:
        """Fit to the new tables. The others follow, because the same people fill them."""
        kinds = self.kinds
        targets = np.zeros((len(zones), len(kinds.table_of)))
        tables = []
        for given, counts in new.items():
            name = labels.find(given, self.study.tables, "table", where)
            table = kinds.names.index(name)
            place = f"{where}, table '{name}'"
            cells = kinds.table_of == table
            if name in self.study.levels and not _is_for_zones(counts, zones, self.study.tables[name].index):
                now = self.raker.fitted(weights)[:, cells]
                targets[:, cells] = self._shared(name, counts, now, zones, place)
            else:
                targets[:, cells] = _lined_up(counts, zones, kinds.cells[name], place)
            tables.append(table)
        weights += TINY * self.raker.prior[:, None]
        self.raker.rake(weights, targets, np.tile(tables, _CHANGE_PASSES))
        gap = abs(self.raker.fitted(weights) - targets) * kinds.cells_of(tables)
        if gap.max() > 0.5:
            zone, cell = np.unravel_index(gap.argmax(), gap.shape)
            category = kinds.category[cell]
            problem = f"In zone '{zones[zone]}', no mix of respondents comes within {gap.max():,.0f} of '{category}'."
            remedy = "Make the new tables agree with each other, and merge any category that nobody fills."
            raise refusal(where, problem, remedy)

    def _shared(self, name: str, counts: pd.DataFrame, now: np.ndarray, zones: pd.Index, where: str) -> np.ndarray:
        """Give each zone the part of its area's new counts that it has of the (zones, cells) present ones."""
        area = self.study.area_rows(name)
        chosen = area[self.study.zones.get_indexer(zones)]
        areas = self.study.tables[name].index
        if len(cut := areas[np.intersect1d(chosen, area[~self.study.zones.isin(zones)])]):
            raise refusal(where, f"The change is for only part of {listed(cut)}.", "Choose whole areas.")
        rows, chosen = np.unique(chosen, return_inverse=True)
        new = _lined_up(counts, areas[rows], self.kinds.cells[name], where).to_numpy()
        now = now + TINY
        return now * (new / (summing_matrix(chosen) @ now))[chosen]


def _is_for_zones(table: pd.DataFrame, zones: pd.Index, areas: pd.Index) -> bool:
    """A new table of larger areas may be given for the zones instead. Codes that could be either are the areas'."""
    codes = clean_table(table, "the new table", of_zones=False).index
    has_every_zone = (labels.positions(zones, codes.tolist()) >= 0).all()
    return bool(has_every_zone and (labels.positions(codes, areas.tolist()) < 0).any())


def _lined_up(table: pd.DataFrame, zones: pd.Index, cells: pd.Index, where: str) -> pd.DataFrame:
    table = align(clean_table(table, where), zones, where, "the study", spare=True)
    table = table.rename(columns=lambda column: labels.find(column, cells, "category", where))
    absent = cells.difference(table.columns)
    if len(absent):
        raise refusal(where, f"It lacks the columns {listed(absent)}.", "Add them.")
    return table[cells]
