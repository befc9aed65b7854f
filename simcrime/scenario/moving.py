"""Moving people from one group to another, and changing nothing else about them."""

import numpy as np
import pandas as pd
from scipy import sparse

from simcrime.common.arrays import batches_of_rows, first_of_each
from simcrime.methods.raking import Raker
from simcrime.study import Study
from simcrime.study.kinds import Kinds
from simcrime.study.respondents import RESERVED

_MOST_MOVERS = 0.5  # a table in which more than this share of movers change cell is one that the move is about


class Mover:
    """Movers become the respondents in the new group who are most like them in every other way.

    The kinds have the study's tables first, and then a flag for each subgroup that the scenario names.
    """

    def __init__(
        self, study: Study, kinds: Kinds, raker: Raker, passes: int, sources: np.ndarray, destinations: np.ndarray
    ) -> None:
        self.kinds = kinds
        self.raker = raker
        self.passes = passes
        self.tables = np.arange(len(study.tables))
        self.sources, self.destinations = sources, destinations
        traits = _traits(study, kinds)
        flows = [self._flow(sources[some], traits) for some in batches_of_rows(len(sources), len(destinations))]
        self.flow = sparse.vstack(flows, format="csr")
        self.share_altered = self._altered() / kinds.prior[sources].sum()

    def move(self, weights: np.ndarray, share: float) -> None:
        """Move a share of the sources into the destinations, in (kinds, zones) weights, in place."""
        before = self.raker.fitted(weights)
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
        targets = np.where(held, before, self.raker.fitted(weights))
        # A subgroup that cuts across the tables has no table of its own, so the flags hold the move in place.
        tables = self.tables if is_meant.any() else np.arange(len(self.kinds.names))
        self.raker.settle(weights, targets, tables, self.passes)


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
