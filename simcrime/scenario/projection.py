"""Carrying out a scenario's changes. They are made to people, not tables, so every table stays consistent."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from simcrime import limits
from simcrime.common.arrays import first_of_each
from simcrime.errors import Findings
from simcrime.methods.expectation import expected_weights
from simcrime.methods.sharing import with_shares
from simcrime.scenario.steps import Change, Setting, step_for
from simcrime.study import Study
from simcrime.study.kinds import person_kinds
from simcrime.study.measurement import subgroup

_MOST_KEPT = 10_000_000  # weights; with more, a change that needs totals has the zones fitted twice


@dataclass
class Batch:
    """Some zones' rows in the study, and their (kinds, zones) weights."""

    rows: np.ndarray
    before: np.ndarray
    after: np.ndarray
    steps_made: int = 0


class Projection:
    """Goes through the zones a batch at a time. Kinds are split by every subgroup that a change names."""

    def __init__(self, study: Study, changes: Sequence[tuple[str, Change]]) -> None:
        self.study = with_shares(study)
        self.unsplit = person_kinds(study)
        self.doubts = Findings()
        subgroups = {
            (where, role): subgroup(study, change[role], f"{where}, {role}", self.doubts)
            for where, change in changes
            for role in ("who", "to")
            if role in change
        }
        self.kinds = self.unsplit.split(list(subgroups.values()))
        setting = Setting(study, self.kinds, subgroups, self.doubts)
        self.steps = [step_for(change, where, setting) for where, change in changes]
        self._kept: list[Batch] = []
        if any(step.needs_totals for step in self.steps) and len(self.kinds) * len(study.zones) <= _MOST_KEPT:
            self._kept = list(self._fitted())
        for number, step in enumerate(self.steps):
            if step.needs_totals:
                step.add_up(step.own_part(batch.after, batch.rows) for batch in self._through(number))

    def batches(self) -> Iterator[Batch]:
        """Yield every zone, with every change made. A change that proves impossible is refused on the way."""
        return self._through(len(self.steps))

    @property
    def reach(self) -> list[tuple[float, int]]:
        """For each change, how many people it added, removed or moved, and in how many zones. It follows `batches`."""
        return [(float(abs(step.gains.sum())), int(step.is_chosen.sum())) for step in self.steps]

    def _fitted(self) -> Iterator[Batch]:
        parent = self.unsplit.kind_of[first_of_each(self.kinds.kind_of)]
        share_of_parent = self.kinds.prior / self.unsplit.prior[parent]
        for rows, weights in expected_weights(self.study, self.unsplit):
            before = weights[parent] * share_of_parent[:, None]
            yield Batch(rows, before, before.copy())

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
