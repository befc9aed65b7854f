"""Adjusting the tables of larger areas, such as wards, so that they agree with finer tables.

If the zones' table of tenure by age has 600 owners in a ward, the ward's table of tenure by cars must have 600 too.
The finer table always stands, because it says more, and only the coarser one changes. `agree_with_finer` takes the
tables from the finest to the coarsest, and mends each one's shared margins and then its nested categories.

Two levels may cut across each other, as wards and police beats do. They can then be compared only over *places*: the
smallest pieces of the map that are made of whole areas of both.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd

from simcrime.adjust.margins import Margin, fewest_moves, mix_or, shared_margins
from simcrime.adjust.nesting import Nest, crowded, make_room, nested_categories
from simcrime.common.arrays import first_of_each, summing_matrix
from simcrime.common.rounding import apportion
from simcrime.errors import Findings
from simcrime.study.census import linked
from simcrime.study.contents import Study
from simcrime.study.counts import Tables
from simcrime.study.kinds import Kinds, person_kinds

_TRACE = 1e-6  # of a person, so that an empty group can grow


def agree_with_finer(study: Study, tables: Tables, notes: Findings) -> Tables:
    """Take tables whose totals agree, and change each one of larger areas to agree with all that are finer."""
    tables = dict(tables)
    if coarse_tables := _finest_first(study, tables):
        margins, nests = shared_margins(coarse_tables[0].kinds), nested_categories(coarse_tables[0].kinds)
        for coarse in coarse_tables:
            tables[coarse.name] = coarse.adjusted(margins, nests, notes)
    return tables


def report_margins(study: Study, findings: Findings) -> None:
    """Note the margins that tables of larger areas share with finer ones, without changing any table."""
    if coarse_tables := _finest_first(study, study.tables):
        for coarse, margin in product(coarse_tables, shared_margins(coarse_tables[0].kinds)):
            if coarse.concerns(margin.tables, coarse.finer):
                coarse.demand(margin, findings)


def _finest_first(study: Study, tables: Tables) -> list[_CoarseTable]:
    """Return the tables of larger areas, those with most areas first. One whose columns overlap is left out."""
    if not study.levels.keys() & tables.keys():
        return []
    kinds = person_kinds(study, tables)
    regular = [name for name, is_regular in zip(kinds.names, kinds.regular, strict=True) if is_regular]
    order = sorted(regular, key=lambda name: (name in study.levels, -len(tables[name])))
    return [
        _CoarseTable(study, tables, name, kinds, order[:turn])
        for turn, name in enumerate(order)
        if name in study.levels
    ]


@dataclass(frozen=True)
class Demand:
    """What a finer table demands of a coarser one that shares a margin: so many of each group in each place."""

    place: np.ndarray  # (the coarser table's rows,): the place that each is in
    members: np.ndarray  # (its cells, groups): 1 where a cell is in a group
    people: np.ndarray  # (places, groups): as the finer table counts them
    is_known: np.ndarray  # (places,): false where some people are in a cell that no respondent fills

    def lacking(self, counts: np.ndarray) -> np.ndarray:
        """Return (places, groups): how many the coarser table's (rows, cells) counts are short of the demand."""
        return (self.people - summing_matrix(self.place) @ counts @ self.members) * self.is_known[:, None]

    def due(self, counts: np.ndarray) -> np.ndarray:
        """Return (the coarser table's rows, groups): how many of each group each row should have.

        If a place needs a tenth more owners than the table has there, each of its rows gets a tenth more.
        """
        present = counts @ self.members + _TRACE
        return present * (self.people / (summing_matrix(self.place) @ present))[self.place]

    def is_unmet(self, counts: np.ndarray) -> np.ndarray:
        """Return (the coarser table's rows,): whether each one's place differs from the demand."""
        return abs(self.lacking(counts)).sum(axis=1)[self.place] > 0


class _CoarseTable:
    """One table of larger areas, with the names of the `finer` tables that it must agree with."""

    def __init__(self, study: Study, tables: Tables, name: str, kinds: Kinds, finer: list[str]) -> None:
        self.tables, self.name, self.kinds, self.finer = tables, name, kinds, finer
        self.survey, self.published = study.survey, study.all_tables[name][kinds.cells[name]].to_numpy()
        self.area = {each: study.area_rows(each) for each in [name, *finer]}
        self.cells = kinds.table_of == kinds.names.index(name)

    def concerns(self, pair: tuple[str, str], others: list[str]) -> bool:
        """Say whether a pair of tables is this one, and one of some others."""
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
        """Return what the other table of a margin demands of this one, and note the margin."""
        place_of_zone = linked(*(self.area[name] for name in margin.tables))
        counts = self._added_up(margin.tables, place_of_zone)
        margin.report(counts, self.survey, notes, "area")
        side = margin.tables.index(self.name)
        place = place_of_zone[first_of_each(self.area[self.name])]
        is_known = counts[:, margin.unfilled].sum(axis=1) == 0
        return Demand(place, margin.members[side][self.cells], counts @ margin.members[1 - side], is_known)

    def adjusted(self, margins: list[Margin], nests: list[Nest], notes: Findings) -> pd.DataFrame:
        """Return the table with its margins mended, and room made for the nests of tables within its own areas."""
        kinds, area, table = self.kinds, self.area[self.name], self.tables[self.name]
        inside = [name for name in self.finer if linked(area, self.area[name]).max() == area.max()]
        counts = self._added_up([self.name, *inside], area)
        if demands := [self.demand(margin, notes) for margin in margins if self.concerns(margin.tables, self.finer)]:
            counts[:, self.cells] = _meet_demands(counts[:, self.cells], demands, kinds.in_survey[self.cells])
        nests = [nest for nest in nests if self.concerns(nest.tables, inside)]
        is_blurred = (counts[:, self.cells] != self.published).any(axis=1)
        for nest in crowded(nests, counts):
            nest.report(counts, is_blurred, kinds.category, notes, "area")
        counts = make_room(counts, is_blurred, nests, margins, kinds, fixed=~self.cells)
        return pd.DataFrame(counts[:, self.cells], table.index, kinds.cells[self.name])[table.columns]


def _meet_demands(published: np.ndarray, demands: list[Demand], in_survey: np.ndarray) -> np.ndarray:
    """Return (areas, cells) counts that meet the demands.

    Scaling each group to its demand is usually enough. Where one demand upsets another, an integer programme follows.
    """
    counts = published.copy()
    for demand in demands:
        rows = np.flatnonzero(demand.is_unmet(counts))
        people = apportion(demand.due(counts)[rows], counts[rows].sum(axis=1))
        for group, cells in enumerate(demand.members.T > 0):
            block = np.ix_(rows, cells)
            counts[block] = apportion(mix_or(counts[block], in_survey[cells]), people[:, group])
    is_unmet = np.any([demand.is_unmet(counts) for demand in demands], axis=0)
    chain = linked(*(demand.place for demand in demands))  # the same for areas whose places overlap
    for each in np.unique(chain[is_unmet]):
        rows = np.flatnonzero(chain == each)
        counts[rows] = _mend_together(counts, rows, demands, in_survey > 0)
    return counts


def _mend_together(counts: np.ndarray, rows: np.ndarray, demands: list[Demand], is_filled: np.ndarray) -> np.ndarray:
    """Return some areas' counts after the fewest moves that meet every demand, and change no area's total.

    If the finer tables conflict among themselves, nothing changes, and the fit reports the conflict.
    """
    from scipy import sparse

    here = counts[rows]
    effects = [sparse.kron(sparse.eye_array(len(rows)), np.ones((1, here.shape[1])))]  # on each area's total
    due = [np.zeros(len(rows))]
    for demand in demands:
        places, place = np.unique(demand.place[rows], return_inverse=True)
        known = np.flatnonzero(demand.is_known[places])
        effects.append(sparse.kron(summing_matrix(place)[known], demand.members.T))
        due.append(demand.lacking(counts)[places[known]].ravel())
    wanted = np.concatenate(due)
    return here + fewest_moves(here, sparse.vstack(effects), wanted, wanted, cannot_add=~is_filled)
