"""Making tables of larger areas agree with finer ones. The finer table always stands, because it says more."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd

from simcrime.adjust.margins import Margin, shape_or, shared_margins
from simcrime.adjust.nesting import Nest, make_room, nested_categories
from simcrime.common.arrays import first_of_each, summing_matrix
from simcrime.common.rounding import apportion
from simcrime.errors import Findings
from simcrime.study.census import linked
from simcrime.study.contents import Study
from simcrime.study.counts import Tables
from simcrime.study.kinds import Kinds, person_kinds

_TRACE = 1e-6  # of a person, so that an empty group can grow


@dataclass(frozen=True)
class Demand:
    """What a finer table says of a coarser one's people, in the smallest places that are made of the areas of both."""

    place: np.ndarray  # (the coarser table's rows,)
    members: np.ndarray  # (its cells, groups)
    people: np.ndarray  # (places, groups)
    is_known: np.ndarray  # (places,): false where some people are in a cell that no respondent fills

    def lacking(self, counts: np.ndarray) -> np.ndarray:
        """Return (places, groups)."""
        return (self.people - summing_matrix(self.place) @ counts @ self.members) * self.is_known[:, None]

    def due(self, counts: np.ndarray) -> np.ndarray:
        """Return (the coarser table's rows, groups): each row's fair part of its place's people."""
        present = counts @ self.members + _TRACE
        return present * (self.people / (summing_matrix(self.place) @ present))[self.place]

    def is_unmet(self, counts: np.ndarray) -> np.ndarray:
        """Return (the coarser table's rows,)."""
        return abs(self.lacking(counts)).sum(axis=1)[self.place] > 0


class _Giver:
    """A table of larger areas, among the finer tables that it gives way to."""

    def __init__(self, study: Study, tables: Tables, name: str, kinds: Kinds, finer: list[str]) -> None:
        self.tables, self.name, self.kinds, self.finer = tables, name, kinds, finer
        self.survey = study.survey
        self.area = {each: study.area_rows(each) for each in [name, *finer]}
        self.cells = kinds.table_of == kinds.names.index(name)

    def concerns(self, pair: tuple[str, str], others: list[str]) -> bool:
        return self.name in pair and any(each in others for each in pair)

    def _added_up(self, names: Iterable[str], place_of_zone: np.ndarray) -> np.ndarray:
        """Return (places, all cells) counts of some tables, each of whose rows lies within one place."""
        kinds = self.kinds
        counts = np.zeros((place_of_zone.max() + 1, len(kinds.table_of)), np.int64)
        for name in names:
            adder = summing_matrix(place_of_zone[first_of_each(self.area[name])])
            counts[:, kinds.table_of == kinds.names.index(name)] = (
                adder @ self.tables[name][kinds.cells[name]].to_numpy()
            )
        return counts

    def demand(self, margin: Margin, notes: Findings) -> Demand:
        place_of_zone = linked(*(self.area[name] for name in margin.tables))
        counts = self._added_up(margin.tables, place_of_zone)
        margin.report(counts, self.survey, notes, "area")
        side = margin.tables.index(self.name)
        place = place_of_zone[first_of_each(self.area[self.name])]
        is_known = counts[:, margin.unfilled].sum(axis=1) == 0
        return Demand(place, margin.members[side][self.cells], counts @ margin.members[1 - side], is_known)

    def given_way(self, margins: list[Margin], nests: list[Nest], notes: Findings) -> pd.DataFrame:
        """Meet the margins, and then make room for categories that are nested in tables of smaller areas."""
        kinds, area, table = self.kinds, self.area[self.name], self.tables[self.name]
        inside = [name for name in self.finer if linked(area, self.area[name]).max() == area.max()]
        counts = self._added_up([self.name, *inside], area)
        if demands := [self.demand(margin, notes) for margin in margins if self.concerns(margin.tables, self.finer)]:
            counts[:, self.cells] = _meeting(counts[:, self.cells], demands, kinds.in_survey[self.cells])
        nests = [nest for nest in nests if self.concerns(nest.tables, inside)]
        for nest in nests:
            nest.report(counts, kinds.category, notes, "area")
        counts = make_room(counts, nests, margins, kinds, fixed=~self.cells)
        return pd.DataFrame(counts[:, self.cells], table.index, kinds.cells[self.name])[table.columns]


def agree_with_finer(study: Study, tables: Tables, notes: Findings) -> Tables:
    """Take tables whose totals agree. Each one of larger areas gives way on the variables that it shares."""
    tables = dict(tables)
    if givers := _finest_first(study, tables):
        margins, nests = shared_margins(givers[0].kinds), nested_categories(givers[0].kinds)
        for giver in givers:
            tables[giver.name] = giver.given_way(margins, nests, notes)
    return tables


def report_margins(study: Study, findings: Findings) -> None:
    if givers := _finest_first(study, study.tables):
        for giver, margin in product(givers, shared_margins(givers[0].kinds)):
            if giver.concerns(margin.tables, giver.finer):
                giver.demand(margin, findings)


def _finest_first(study: Study, tables: Tables) -> list[_Giver]:
    if not study.levels.keys() & tables.keys():
        return []
    kinds = person_kinds(study, tables)
    regular = [name for name, is_regular in zip(kinds.names, kinds.regular, strict=True) if is_regular]
    order = sorted(regular, key=lambda name: (name in study.levels, -len(tables[name])))
    return [_Giver(study, tables, name, kinds, order[:turn]) for turn, name in enumerate(order) if name in study.levels]


def _meeting(published: np.ndarray, demands: list[Demand], in_survey: np.ndarray) -> np.ndarray:
    """Return (areas, cells) counts. Scaling settles the usual case, and an integer programme mends what is left."""
    counts = published.copy()
    for demand in demands:
        rows = np.flatnonzero(demand.is_unmet(counts))
        people = apportion(demand.due(counts)[rows], counts[rows].sum(axis=1))
        for group, cells in enumerate(demand.members.T > 0):
            block = np.ix_(rows, cells)
            counts[block] = apportion(shape_or(counts[block], in_survey[cells]), people[:, group])
    is_unmet = np.any([demand.is_unmet(counts) for demand in demands], axis=0)
    family = linked(*(demand.place for demand in demands))
    for each in np.unique(family[is_unmet]):
        counts[family == each] = _nearest(counts, np.flatnonzero(family == each), demands, in_survey > 0)
    return counts


def _nearest(counts: np.ndarray, rows: np.ndarray, demands: list[Demand], is_filled: np.ndarray) -> np.ndarray:
    """Move as few of some areas' people as possible. The unknowns are those added to each cell, then those removed."""
    from scipy import sparse
    from scipy.optimize import Bounds, LinearConstraint, milp

    here = counts[rows]
    effects = [sparse.kron(sparse.eye_array(len(rows)), np.ones((1, here.shape[1])))]  # on each area's total
    due = [np.zeros(len(rows))]
    for demand in demands:
        places, place = np.unique(demand.place[rows], return_inverse=True)
        known = np.flatnonzero(demand.is_known[places])
        effects.append(sparse.kron(summing_matrix(place)[known], demand.members.T))
        due.append(demand.lacking(counts)[places[known]].ravel())
    effect, wanted = sparse.vstack(effects), np.concatenate(due)
    cost = 1 + 1 / (here.ravel() + 1)  # large cells give way first
    most_added = np.tile(np.where(is_filled, np.inf, 0), len(rows))
    result = milp(
        np.concatenate([cost, cost]),
        constraints=LinearConstraint(sparse.hstack([effect, -effect]), wanted, wanted),
        integrality=np.ones(2 * here.size),
        bounds=Bounds(0, np.concatenate([most_added, here.ravel()])),
    )
    if result.x is None:  # the finer tables conflict among themselves, which the fit will report
        return here
    added, removed = np.rint(result.x).astype(np.int64).reshape(2, *here.shape)
    return here + added - removed
