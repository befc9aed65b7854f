"""Respondents who fill the same cells are interchangeable to every method, so methods work on their kinds."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from simcrime import limits
from simcrime.common import labels
from simcrime.common.arrays import cross_products, distinct_rows, first_of_each
from simcrime.errors import refusal
from simcrime.study.contents import Study

if TYPE_CHECKING:
    from scipy import sparse

_FEW_CELLS = 100  # with no more, dense arithmetic is the quicker


@dataclass(frozen=True)
class Kinds:
    """The survey as the solvers see it. A unit is a respondent, or a whole household.

    Tables and cells are in label order, so that no result depends on how the files were arranged.
    """

    cells: dict[str, pd.Index]  # each table's categories
    fills: list[np.ndarray]  # for each table, (patterns, cells): how many of each cell a pattern fills
    pattern: np.ndarray  # (kinds, tables): the pattern that a kind has in each table
    kind_of: np.ndarray  # (units,)
    weight: np.ndarray  # (units,): design weights

    def __len__(self) -> int:
        return len(self.pattern)

    @cached_property
    def prior(self) -> np.ndarray:
        """(kinds,): the summed design weight."""
        return np.bincount(self.kind_of, self.weight, len(self))

    @cached_property
    def share(self) -> np.ndarray:
        """(units,): each one's share of its kind's design weight."""
        return self.weight / self.prior[self.kind_of]

    @cached_property
    def category(self) -> np.ndarray:
        """(cells,): each cell's label."""
        return np.concatenate([cells.to_numpy() for cells in self.cells.values()])

    @cached_property
    def incidence(self) -> np.ndarray:
        """(kinds, cells): how many of each cell one unit fills."""
        return np.hstack([fills[self.pattern[:, table]] for table, fills in enumerate(self.fills)])

    @cached_property
    def sparse_incidence(self) -> sparse.csr_array:
        """The same, in memory that does not grow with the cells."""
        from scipy import sparse

        blocks = [sparse.csr_array(fills)[self.pattern[:, table]] for table, fills in enumerate(self.fills)]
        return sparse.hstack(blocks, format="csr", dtype=np.int64)

    def tally(self, by_kind: sparse.csr_array) -> np.ndarray:
        """Return the (zones, cells) counts that (zones, kinds) people give."""
        if len(self.table_of) <= _FEW_CELLS:
            return by_kind @ self.incidence.astype(np.int64)
        return (by_kind @ self.sparse_incidence).toarray()

    @cached_property
    def together(self) -> np.ndarray:
        """(cells, cells): the units that fill both."""
        units = np.bincount(self.kind_of).astype(np.float32)  # exact, for any survey within the limit
        if len(self.table_of) > _FEW_CELLS:
            return cross_products(self.sparse_incidence > 0, units)
        fills = (self.incidence > 0).astype(np.float32)
        return (fills.T * units) @ fills

    @cached_property
    def in_survey(self) -> np.ndarray:
        """(cells,): the survey's own weighted count."""
        return self.prior @ self.sparse_incidence

    @cached_property
    def names(self) -> list[str]:
        """(tables,): each table's name."""
        return list(self.cells)

    @cached_property
    def table_of(self) -> np.ndarray:
        """(cells,): each cell's table."""
        return np.repeat(np.arange(len(self.cells)), [len(cells) for cells in self.cells.values()])

    @cached_property
    def regular(self) -> np.ndarray:
        """(tables,): whether every unit fills exactly one cell."""
        cells_filled = [fills.sum(axis=1)[self.pattern[:, table]] for table, fills in enumerate(self.fills)]
        return np.array([(filled == 1).all() for filled in cells_filled])

    def cells_of(self, tables: Sequence[int] | np.ndarray) -> np.ndarray:
        """Return (cells,): whether each is in one of the tables."""
        return np.isin(self.table_of, tables)

    def of_tables(self, tables: Iterable[int]) -> Kinds:
        """Return the coarser kinds that some of the tables give."""
        tables = sorted(tables)
        cells = {self.names[table]: self.cells[self.names[table]] for table in tables}
        fills = [self.fills[table] for table in tables]
        return _assemble(cells, fills, self.pattern[self.kind_of][:, tables], self.weight)

    def split(self, flags: Sequence[np.ndarray]) -> Kinds:
        """Return finer kinds, with each yes-or-no fact about the units as one more table after the rest."""
        names = [f"\0{flag}" for flag in range(len(flags))]  # which no real table can have
        cells = self.cells | dict.fromkeys(names, pd.Index(["no", "yes"]))
        fills = self.fills + [np.eye(2, dtype=np.int16)] * len(flags)
        codes = np.column_stack([self.pattern[self.kind_of], *flags])
        return _assemble(cells, fills, codes, self.weight)

    def frames(self, counts: np.ndarray, study: Study) -> dict[str, pd.DataFrame]:
        """Cut (zones, cells) counts into tables laid out as the study's are."""
        frames = {}
        for name, table in study.all_tables.items():
            if name in self.cells:
                first = np.searchsorted(self.table_of, self.names.index(name))
                block = counts[:, first + self.cells[name].get_indexer(table.columns)]
                frames[name] = pd.DataFrame(block, study.zones, table.columns, copy=False)
        return frames

    def targets(self, study: Study) -> np.ndarray:
        """Return (zones, cells): the study's tables side by side, with the zones' shares of those for larger areas."""
        blocks = []
        for name, cells in self.cells.items():
            table = study.by_zone(name)
            blocks.append(table.to_numpy()[:, table.columns.get_indexer(cells)])
        return np.ascontiguousarray(np.hstack(blocks))

    def side_by_side(self, study: Study, tables: Iterable[int], rows: int) -> np.ndarray:
        """Return (rows, cells): some tables that have the same rows, with 0 in the cells of the rest."""
        counts = np.zeros((rows, len(self.table_of)), np.int64)
        for table in tables:
            name = self.names[table]
            counts[:, self.table_of == table] = study.all_tables[name][self.cells[name]]
        return counts

    def tables_at(self, study: Study, level: str | None) -> list[int]:
        """Return the numbers of the tables for a level, or with None, for the zones."""
        return [table for table, name in enumerate(self.names) if study.levels.get(name) == level]


def _assemble(
    cells: dict[str, pd.Index],
    fills: list[np.ndarray],
    codes: np.ndarray,
    weight: np.ndarray,
    sort_by: np.ndarray | slice = slice(None),  # the tables, in the order that sorts the kinds
) -> Kinds:
    example, kind_of = distinct_rows(codes[:, sort_by])
    grid = len(example) * sum(map(len, cells.values()))
    limits.require_within(grid, limits.GRID, "kinds of respondent times cells", "the study", "Use fewer cells.")
    return Kinds(cells, fills, codes[example].astype(np.int32), kind_of, weight)


def person_kinds(study: Study, tables: Iterable[str] | None = None) -> Kinds:
    """Group respondents by their cells in the tables of people, or in the given tables."""
    if study.survey.empty:
        raise refusal("the study", "There is no survey.", 'Add one, or use method "simleeds1" or "simleeds3".')
    cells, fills, codes = {}, [], []
    for name in sorted(study.tables if tables is None else tables, key=labels.key):
        columns = study.all_tables[name].columns
        values = study.survey[name].array
        column_order = labels.in_label_order(columns)
        value_order = labels.in_label_order(values.categories)
        cells[name] = columns[column_order]
        fills.append(study.patterns(name)[value_order].take(column_order, axis=1))
        codes.append(np.argsort(value_order)[values.codes])
    return _assemble(cells, fills, np.array(codes).T, study.design_weights)


def household_numbers(study: Study) -> np.ndarray:
    """Return (respondents,): the number of each one's household."""
    return pd.factorize(study.survey["household"])[0]


def household_kinds(study: Study) -> Kinds:
    """Group whole households by the cells that they, and all their members, fill."""
    people = person_kinds(study, study.all_tables)
    household = household_numbers(study)
    head = first_of_each(household)
    fills, codes = [], []
    for table, name in enumerate(people.cells):
        pattern = people.pattern[people.kind_of, table]
        if name in study.household_tables:
            if (differs := pattern != pattern[head][household]).any():
                where = f"{study.sources['survey']}, household '{study.survey['household'].iloc[differs.argmax()]}'"
                raise refusal(where, f"Its members differ in '{name}'.", "Give them all the household's value.")
            counts = people.fills[table][pattern[head]]
        else:
            counts = np.zeros((len(head), len(people.cells[name])), np.int16)
            np.add.at(counts, household, people.fills[table][pattern])
        example, pattern_of_household = distinct_rows(counts)
        fills.append(counts[example])
        codes.append(pattern_of_household)
    mean_weight = np.bincount(household, people.weight) / np.bincount(household)
    simplest_first = np.argsort(list(map(len, fills)), kind="stable")  # like kinds together make the search quick
    return _assemble(people.cells, fills, np.array(codes).T, mean_weight, simplest_first)
