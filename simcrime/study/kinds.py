"""Grouping the survey into kinds of respondent, which is what the annealer and the other methods work on.

The census tables cannot tell apart two respondents who fall in the same categories. So a method chooses how many
people of each kind a zone has, and only then which respondents they are. Many respondents make far fewer kinds.

Take a table of age (old, young), a table of sex (female, male), and four respondents:

>>> survey = pd.DataFrame({"age": ["old", "young", "young", "old"], "sex": ["male", "female", "female", "female"]})
>>> age, sex = pd.DataFrame({"old": [6], "young": [4]}), pd.DataFrame({"female": [7], "male": [3]})
>>> kinds = person_kinds(Study(survey, {"age": age, "sex": sex}))

A *cell* is one column of one table. The cells of all the tables are numbered in one run:

>>> kinds.category.tolist(), kinds.table_of.tolist()
(['old', 'young', 'female', 'male'], [0, 0, 1, 1])

A *unit* is what a method places in a zone: here, one respondent. A unit *fills* the cells that count it. A *kind* is
all the units that fill the same cells. The two young women are of one kind, so the four units make three kinds:

>>> kinds.kind_of.tolist()
[1, 2, 2, 0]
>>> kinds.incidence.tolist()  # a row a kind (old woman, old man, young woman), and a column a cell
[[1, 0, 1, 0], [1, 0, 0, 1], [0, 1, 1, 0]]

A *pattern* is one way to fill the cells of a single table. Age has two: [1, 0] for the old, and [0, 1] for the young.
A kind is stored as the number of its pattern in each table:

>>> kinds.fills[0].tolist()  # the patterns of age
[[1, 0], [0, 1]]
>>> kinds.pattern.tolist()  # a row a kind, and a column a table
[[0, 0], [0, 1], [1, 0]]

A table is *regular* if every unit fills exactly one of its cells, so that the table adds up to the number of units.
Most are. A table of cars with the columns "one or more" and "two or more" is not: its patterns are [0, 0], [1, 0] and
[1, 1].

>>> kinds.regular.tolist()
[True, True]

`person_kinds` makes the `Kinds` of a study. The last part of the file is only for placing whole households.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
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

_FEW_CELLS = 100  # up to this many, ordinary matrices multiply more quickly than sparse ones
_ONE_HOUSEHOLD = (
    "Household numbers may be repeated. If they start again in each cluster or stratum, name those columns as "
    "`cluster` and `strata` under [survey] in study.toml, or give each household a number of its own. "
    "Only if these people do live together, give them all the household's value."
)


@dataclass(frozen=True)
class Kinds:
    """The survey as the methods see it. The top of this file explains unit, kind, cell and pattern.

    Tables and cells are in the order of their labels, so that no result depends on how the files were arranged. Each
    docstring opens with the shape of its array: (kinds, cells) has a row for each kind and a column for each cell.

    Attributes:
        cells: The labels of each table's cells, by the table's name.
        fills: For each table, (patterns, the table's cells): how many a pattern adds to each cell.
        pattern: (kinds, tables): the row of `fills` that a kind has in each table.
        kind_of: (units,): the number of each unit's kind.
        weight: (units,): each unit's design weight, which is the survey's own weight.
    """

    cells: dict[str, pd.Index]
    fills: list[np.ndarray]
    pattern: np.ndarray
    kind_of: np.ndarray
    weight: np.ndarray

    def __len__(self) -> int:
        return len(self.pattern)

    @cached_property
    def names(self) -> list[str]:
        """(tables,): each table's name."""
        return list(self.cells)

    @cached_property
    def category(self) -> np.ndarray:
        """(cells,): each cell's label."""
        return np.concatenate([cells.to_numpy() for cells in self.cells.values()])

    @cached_property
    def table_of(self) -> np.ndarray:
        """(cells,): the number of each cell's table."""
        return np.repeat(np.arange(len(self.cells)), [len(cells) for cells in self.cells.values()])

    @cached_property
    def regular(self) -> np.ndarray:
        """(tables,): whether every unit fills exactly one cell of the table."""
        cells_filled = [fills.sum(axis=1)[self.pattern[:, table]] for table, fills in enumerate(self.fills)]
        return np.array([(filled == 1).all() for filled in cells_filled])

    @cached_property
    def incidence(self) -> np.ndarray:
        """(kinds, cells): how many one unit of each kind adds to each cell. This is the incidence matrix."""
        return np.hstack([fills[self.pattern[:, table]] for table, fills in enumerate(self.fills)])

    @cached_property
    def sparse_incidence(self) -> sparse.csr_array:
        """(kinds, cells): `incidence` without its zeros, which takes far less memory when there are many cells."""
        from scipy import sparse

        blocks = [sparse.csr_array(fills)[self.pattern[:, table]] for table, fills in enumerate(self.fills)]
        return sparse.hstack(blocks, format="csr", dtype=np.int64)

    @cached_property
    def prior(self) -> np.ndarray:
        """(kinds,): the total design weight of each kind, which says how common the kind is before any fitting."""
        return np.bincount(self.kind_of, self.weight, len(self))

    @cached_property
    def share(self) -> np.ndarray:
        """(units,): the fraction of its kind's design weight that each unit has. They add up to 1 in each kind."""
        return self.weight / self.prior[self.kind_of]

    @cached_property
    def in_survey(self) -> np.ndarray:
        """(cells,): the survey's own count in each cell, with its design weights."""
        return self.prior @ self.sparse_incidence

    @cached_property
    def together(self) -> np.ndarray:
        """(cells, cells): the number of units that fill both cells. The diagonal has the units that fill each cell.

        This is the survey's unweighted cross-tabulation of every table with every other (a Burt table). A zero shows
        that no respondent is in both cells, as with "aged 16 to 24" and "retired".
        """
        units = np.bincount(self.kind_of).astype(np.float32)  # float32 counts exactly, up to the largest survey
        if len(self.table_of) > _FEW_CELLS:
            return cross_products(self.sparse_incidence > 0, units)
        is_filled = (self.incidence > 0).astype(np.float32)
        return (is_filled.T * units) @ is_filled

    def targets(self, study: Study) -> np.ndarray:
        """Return (zones, cells): the counts that a method aims for, which are the study's tables side by side.

        For a table of larger areas, these are the zones' shares of it.
        """
        blocks = []
        for name, cells in self.cells.items():
            table = study.by_zone(name)
            blocks.append(table.to_numpy()[:, table.columns.get_indexer(cells)])
        return np.ascontiguousarray(np.hstack(blocks))

    def tally(self, by_kind: sparse.csr_array) -> np.ndarray:
        """Return (zones, cells): the simulated tables, given (zones, kinds) the units of each kind in each zone."""
        if len(self.table_of) <= _FEW_CELLS:
            return by_kind @ self.incidence.astype(np.int64)
        return (by_kind @ self.sparse_incidence).toarray()

    def frames(self, counts: np.ndarray, study: Study) -> dict[str, pd.DataFrame]:
        """Cut (zones, cells) counts into a DataFrame for each table, with its columns in the study's own order."""
        frames = {}
        for name, table in study.all_tables.items():
            if name in self.cells:
                first_cell = np.searchsorted(self.table_of, self.names.index(name))
                cells = first_cell + self.cells[name].get_indexer(table.columns)
                frames[name] = pd.DataFrame(counts[:, cells], study.zones, table.columns, copy=False)
        return frames

    def cells_of(self, tables: Sequence[int] | np.ndarray) -> np.ndarray:
        """Return (cells,): whether each cell is in one of the tables, which are given by number."""
        return np.isin(self.table_of, tables)

    def of_tables(self, tables: Iterable[int]) -> Kinds:
        """Return the fewer, broader kinds that the same units make if only some of the tables are looked at."""
        tables = sorted(tables)
        cells = {self.names[table]: self.cells[self.names[table]] for table in tables}
        fills = [self.fills[table] for table in tables]
        return _grouped(cells, fills, self.pattern[self.kind_of][:, tables], self.weight)

    def split(self, facts: Mapping[str, pd.Categorical]) -> Kinds:
        """Return narrower kinds, which also tell units apart by some facts, such as being in a subgroup.

        Each fact is (units,). It becomes one more table, after the real ones, under a name that no real one may have.
        """
        cells = self.cells | {name: fact.categories for name, fact in facts.items()}
        fills = self.fills + [np.eye(len(fact.categories), dtype=np.int16) for fact in facts.values()]
        unit_patterns = np.column_stack([self.pattern[self.kind_of], *(fact.codes for fact in facts.values())])
        return _grouped(cells, fills, unit_patterns, self.weight)

    def tables_at(self, study: Study, level: str | None) -> list[int]:
        """Return the numbers of the tables whose rows are areas of a level, such as "ward". None means the zones."""
        return [table for table, name in enumerate(self.names) if study.levels.get(name) == level]

    def side_by_side(self, study: Study, tables: Iterable[int], rows: int) -> np.ndarray:
        """Return (rows, cells): the counts of some tables that have the same rows, and 0 in every other cell."""
        counts = np.zeros((rows, len(self.table_of)), np.int64)
        for table in tables:
            name = self.names[table]
            counts[:, self.table_of == table] = study.all_tables[name][self.cells[name]]
        return counts


def person_kinds(study: Study, tables: Iterable[str] | None = None) -> Kinds:
    """Group respondents into kinds, by the cells that they fill in the tables of people, or in the given tables."""
    if study.survey.empty:
        raise refusal("the study", "There is no survey.", 'Add one, or use method "simleeds1" or "simleeds3".')
    cells, fills, unit_patterns = {}, [], []
    for name in sorted(study.tables if tables is None else tables, key=labels.key):
        columns = study.all_tables[name].columns
        column_order = labels.in_label_order(columns)
        cells[name] = columns[column_order]

        # Each possible answer in the table's survey column is one pattern. The patterns go in label order too.
        answers = study.survey[name].array
        answer_order = labels.in_label_order(answers.categories)
        fills.append(study.patterns(name)[answer_order].take(column_order, axis=1))
        pattern_of_answer = np.argsort(answer_order)
        unit_patterns.append(pattern_of_answer[answers.codes])
    return _grouped(cells, fills, np.array(unit_patterns).T, study.design_weights)


def _grouped(
    cells: dict[str, pd.Index],
    fills: list[np.ndarray],
    unit_patterns: np.ndarray,
    weight: np.ndarray,
    sort_by: np.ndarray | slice = slice(None),
) -> Kinds:
    """Make one kind of all the units that have the same pattern in every table.

    Args:
        cells, fills, weight: As in `Kinds`.
        unit_patterns: (units, tables): the number of each unit's pattern in each table.
        sort_by: The tables, in the order that sorts the kinds.
    """
    example_unit, kind_of = distinct_rows(unit_patterns[:, sort_by])
    size = len(example_unit) * sum(map(len, cells.values()))
    limits.require_within(size, limits.GRID, "kinds of respondent times cells", "the study", "Use fewer cells.")
    return Kinds(cells, fills, unit_patterns[example_unit].astype(np.int32), kind_of, weight)


# Households only. A study that places individuals uses nothing below.


def household_numbers(study: Study) -> np.ndarray:
    """Return (respondents,): the number of each one's household."""
    return pd.factorize(study.survey["household"])[0]


def household_kinds(study: Study) -> Kinds:
    """Group whole households into kinds. Here a unit is a household, whose weight is the mean of its members'.

    In a table of households, such as tenure, a household counts once. In a table of people it counts once for each
    member, so two women and a man have the pattern [2, 1] in the table of sex, which is then not regular.
    """
    people = person_kinds(study, study.all_tables)
    household = household_numbers(study)
    first_member = first_of_each(household)
    fills, unit_patterns = [], []
    for table, name in enumerate(people.cells):
        person_pattern = people.pattern[people.kind_of, table]
        if name in study.household_tables:
            household_pattern = person_pattern[first_member]
            differs = person_pattern != household_pattern[household]
            if differs.any():
                where = f"{study.sources['survey']}, household '{study.survey['household'].iloc[differs.argmax()]}'"
                problem = f"Its members differ in '{name}', so the method \"households\" cannot run."
                raise refusal(where, problem, _ONE_HOUSEHOLD)
            counts = people.fills[table][household_pattern]
        else:
            counts = np.zeros((len(first_member), len(people.cells[name])), np.int16)
            np.add.at(counts, household, people.fills[table][person_pattern])
        # `counts` is (households, the table's cells), and each distinct row of it is a pattern.
        example_household, household_pattern = distinct_rows(counts)
        fills.append(counts[example_household])
        unit_patterns.append(household_pattern)
    mean_weight = np.bincount(household, people.weight) / np.bincount(household)
    # Sorting by the tables with fewest patterns puts similar kinds side by side, which makes the search quicker.
    simplest_first = np.argsort(list(map(len, fills)), kind="stable")
    return _grouped(people.cells, fills, np.array(unit_patterns).T, mean_weight, simplest_first)
