"""The people of each kind in each zone, a batch of zones at a time: those of a fit, or those that the tables imply.

The *expected* people are IPF's weights, with no search and no luck. What-ifs, benchmarks and the tests of estimates
compare two fits. They use these, so that no random draw adds to the difference.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Any, TypeVar

import numpy as np
from scipy import sparse

from simcrime.common.arrays import VALUES_IN_CACHE, Matrix, batches_of_rows, summing_matrix
from simcrime.common.workers import each_of
from simcrime.methods.entropy_weights import NewtonFitter, needs_newton
from simcrime.methods.ipf import ProportionalFitter
from simcrime.methods.larger_areas import FractionalShares, share_out, with_shares
from simcrime.study.contents import Study
from simcrime.study.kinds import Kinds, household_kinds, household_numbers

_PASSES = 20  # of IPF
_TOLERANCE = 1e-3  # households, in any cell
TINY = 1e-9  # keeps every kind possible, so that a scenario can bring one into a zone
LIKE_IPF = ("anneal", "ipf")  # the methods whose people differ from the expected ones only by luck
Kept = TypeVar("Kept")
Batch = tuple[np.ndarray, Matrix]  # some zones' rows in the study, and their (zones, kinds) people


@dataclass(frozen=True)
class People:
    """Who lives in a study's zones. `batches` goes through them afresh each time, so they need not fit in memory."""

    study: Study
    kinds: Kinds
    batches: Callable[[], Iterable[Batch]]
    method: str = "ipf"
    _kept: dict[Hashable, Any] = field(default_factory=dict)

    def once(self, key: Hashable, work: Callable[[], Kept]) -> Kept:
        """Do some work that is the same for every outcome of these people, or return it if it has been done."""
        if key not in self._kept:
            self._kept[key] = work()
        return self._kept[key]

    @classmethod
    def placed(cls, study: Study, kinds: Kinds, by_kind: sparse.csr_array, method: str) -> People:
        """Take the (zones, kinds) people of a fit."""
        return cls(study, kinds, lambda: [(np.arange(len(study.zones)), by_kind)], method)

    @classmethod
    def expected(cls, study: Study, kinds: Kinds) -> People:
        """Fit whichever of the kinds' tables the study has. Within those, the kinds keep the survey's own mix."""
        return cls(study, kinds, partial(_expected, study, kinds))


def _expected(study: Study, kinds: Kinds) -> Iterator[Batch]:
    # The units that are fitted are kinds of household if there are tables of households, and otherwise of person.
    in_households = not study.household_tables.keys().isdisjoint(kinds.names)
    if in_households:
        units, sizes = household_kinds(study), study.households.to_numpy()
        unit_of = household_numbers(study)
        if not all(map(study.has_shares, study.levels)):
            study = share_out(study, units, sizes, FractionalShares(units), threads=1, progress=False)
    else:
        study = with_shares(study)
        units = kinds.of_tables(table for table, name in enumerate(kinds.names) if name in study.tables)
        sizes, unit_of = study.sizes.to_numpy(), np.arange(len(study.survey))
    # (kinds, kinds of unit): the people of each kind that one unit brings.
    members = summing_matrix(kinds.kind_of, units.share[unit_of]) @ summing_matrix(units.kind_of[unit_of]).T

    targets, fitter = units.targets(study), ProportionalFitter(units)
    newton = NewtonFitter(units.incidence, _TOLERANCE) if in_households and needs_newton(units) else None
    steps = np.tile(np.arange(len(units.names)), _PASSES)

    def fit(some: slice) -> Batch:
        weights = fitter.survey_weights(sizes[some], float)
        if newton:
            newton.fit(weights, targets[some], sizes[some], stop=np.zeros(1, np.bool_))
        else:
            fitter.fit(weights, targets[some] + TINY, steps, least_weight=1e-200)
        weights *= sizes[some] / weights.sum(axis=0)
        return np.arange(some.start, some.stop), (members @ weights).T

    return each_of(fit, batches_of_rows(len(sizes), max(len(kinds), len(units), len(units.table_of)), VALUES_IN_CACHE))
