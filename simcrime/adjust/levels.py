"""Making tables of larger areas agree with finer ones. The finer table always stands, because it says more."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from simcrime.adjust.margins import Margin, shared_margins
from simcrime.adjust.reconciling import shape_or
from simcrime.common.arrays import first_of_each, summing_matrix
from simcrime.common.rounding import apportion
from simcrime.errors import Findings
from simcrime.study import Study
from simcrime.study.counts import Tables
from simcrime.study.kinds import Kinds, person_kinds
from simcrime.study.levels import linked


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

    def is_unmet(self, counts: np.ndarray) -> np.ndarray:
        """Return (the coarser table's rows,)."""
        return abs(self.lacking(counts)).sum(axis=1)[self.place] > 0


def agree_with_finer(study: Study, tables: Tables, notes: Findings) -> Tables:
    """Take tables whose totals agree. Each one of larger areas gives way on the margins that it shares."""
    tables = dict(tables)
    for name, kinds, margins in _in_turn(study, tables):
        cells = kinds.cells[name]
        demands = [_demand(study, tables, name, kinds, margin, notes) for margin in margins]
        in_survey = kinds.in_survey[kinds.table_of == kinds.names.index(name)]
        counts = _meeting(tables[name][cells].to_numpy(), demands, in_survey)
        tables[name] = pd.DataFrame(counts, tables[name].index, cells)[tables[name].columns]
    return tables


def report_margins(study: Study, findings: Findings) -> None:
    for name, kinds, margins in _in_turn(study, study.tables):
        for margin in margins:
            _demand(study, study.tables, name, kinds, margin, findings)


def _in_turn(study: Study, tables: Tables) -> Iterator[tuple[str, Kinds, list[Margin]]]:
    """Yield each table of larger areas, finest first, with the margins that it shares with those before it."""
    if len(tables) < 2 or not study.levels.keys() & tables.keys():
        return
    kinds = person_kinds(study, tables)
    regular = [name for name, is_regular in zip(kinds.names, kinds.regular, strict=True) if is_regular]
    order = sorted(regular, key=lambda name: (name in study.levels, -len(tables[name])))
    margins = shared_margins(kinds)
    for turn, name in enumerate(order):
        shared = [
            margin for margin in margins if name in margin.tables and set(margin.tables) <= set(order[: turn + 1])
        ]
        if name in study.levels and shared:
            yield name, kinds, shared


def _demand(study: Study, tables: Tables, name: str, kinds: Kinds, margin: Margin, notes: Findings) -> Demand:
    rows = {each: study.area_rows(each) for each in margin.tables}
    place_of_zone = linked(*rows.values())
    place = {each: place_of_zone[first_of_each(area)] for each, area in rows.items()}
    counts = np.zeros((place_of_zone.max() + 1, len(kinds.table_of)), np.int64)
    for each in margin.tables:
        cells = kinds.table_of == kinds.names.index(each)
        counts[:, cells] = summing_matrix(place[each]) @ tables[each][kinds.cells[each]].to_numpy()
    margin.report(counts, notes, "area")
    side = margin.tables.index(name)
    members = margin.members[side][kinds.table_of == kinds.names.index(name)]
    is_known = counts[:, margin.unfilled].sum(axis=1) == 0
    return Demand(place[name], members, counts @ margin.members[1 - side], is_known)


def _meeting(published: np.ndarray, demands: list[Demand], in_survey: np.ndarray) -> np.ndarray:
    """Return (areas, cells) counts. Scaling each group settles the usual case; an integer program, the rest."""
    counts = published.copy()
    for demand in demands:
        if demand.place.max() + 1 == len(counts):
            rows = np.flatnonzero(demand.is_unmet(counts))
            for group, cells in enumerate(demand.members.T > 0):
                shape = shape_or(published[np.ix_(rows, cells)], in_survey[cells])
                counts[np.ix_(rows, cells)] = apportion(shape, demand.people[demand.place[rows], group])
    is_unmet = np.any([demand.is_unmet(counts) for demand in demands], axis=0)
    block = linked(*(demand.place for demand in demands))
    for each in np.unique(block[is_unmet]):
        counts[block == each] = _nearest(published, np.flatnonzero(block == each), demands, in_survey > 0)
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
