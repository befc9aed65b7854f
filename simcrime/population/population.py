"""The result of every method."""

from __future__ import annotations

import html
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from simcrime import limits
from simcrime.adjust import Adjustment
from simcrime.common import labels
from simcrime.common.arguments import as_list, as_path, checked_flag, require_type
from simcrime.common.arrays import first_of_each, starts, summing_matrix
from simcrime.errors import counted, refusal
from simcrime.methods.base import Placed, successes
from simcrime.study import Study
from simcrime.study.kinds import Kinds, household_numbers, person_kinds

if TYPE_CHECKING:
    from scipy import sparse

_TOO_MANY = "Select fewer zones, or use `simcrime run`, which writes as it goes."


@dataclass(frozen=True, repr=False, eq=False)
class Population:
    """Survey respondents, placed in zones.

    Attributes:
        study: The study as it was fitted, with its adjusted tables.
        adjustment: The tables as published, and what adjusting changed.
        whole_people: False where weights are fractions of people, as IPF's are.
        options: The method's own options, as given.
        warnings: What the run warned of.
    """

    study: Study
    adjustment: Adjustment
    placed: Placed
    whole_people: bool
    method: str
    seed: int
    options: dict[str, Any] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """The tables that were fitted."""
        return self.study.all_tables if self.method == "households" else self.study.tables

    @property
    def diagnostics(self) -> pd.DataFrame:
        """What the method can say of each zone, such as `lower_bound` and `optimal`, or `converged`."""
        return pd.DataFrame(self.placed.diagnostics, index=self.study.zones)

    @property
    def history(self) -> pd.DataFrame | None:
        """The course of the fit, if the method was run with `record=True`."""
        return self.placed.history

    @cached_property
    def kinds(self) -> Kinds:
        return person_kinds(self.study, self.tables)

    @cached_property
    def _matrix(self) -> sparse.csr_array:
        from scipy import sparse

        placed = self.placed
        units = len(self.study.survey) if self.whole_people else len(self.kinds)
        first = starts(placed.lengths).astype(np.int32)  # with wider ones, scipy would copy the units to match
        return sparse.csr_array((placed.weights, placed.units, first), (len(placed.lengths), units))

    @cached_property
    def kind_shares(self) -> sparse.csr_array:
        """(kinds, respondents): each respondent's share of their kind's design weight."""
        return summing_matrix(self.kinds.kind_of, self.kinds.share)

    @cached_property
    def by_kind(self) -> sparse.csr_array:
        """(zones, kinds): the people of each kind in each zone."""
        if not self.whole_people:
            return self._matrix
        is_of_kind = (self.kind_shares > 0).T.astype(np.int32).tocsr()
        return self._matrix @ is_of_kind

    def total(self, values: Any) -> np.ndarray:
        """Add up (respondents,) or (respondents, columns) values over the people of each zone."""
        totals = self._matrix @ (values if self.whole_people else self.kind_shares @ values)
        return totals if isinstance(totals, np.ndarray) else totals.toarray()

    @cached_property
    def sizes(self) -> pd.Series:
        """The people in each zone."""
        return pd.Series(self._matrix.sum(axis=1), index=self.study.zones, name="people")

    def fitted_tables(self) -> dict[str, pd.DataFrame]:
        """Count the people, or households, in each cell of each table, with a row for each of its zones or areas."""
        study = self.study
        fitted = self.kinds.frames(self.kinds.tally(self.by_kind), study)
        fitted |= {name: self.tabulate(name) for name in fitted if name in study.household_tables}
        return {name: study.at_level(name, table) for name, table in fitted.items()}

    def tabulate(self, *columns: str, by: Any = None) -> pd.DataFrame:
        """Count people by one or more survey columns, in each zone or area. For a constraint, give its table."""
        study = self.study
        names = list(dict.fromkeys(study.column(name) for given in columns for name in as_list(given)))
        if not names:
            raise refusal("tabulate", "No column is named.", labels.suggestion("", study.survey.columns))
        if len(names) == 1 and names[0] in study.all_tables:
            table = self._fitted_table(names[0])
        else:
            grouped = study.survey.groupby(names, observed=True)
            categories = grouped.size().index
            codes = grouped.ngroup().fillna(-1).to_numpy(int)
            table = pd.DataFrame(self._count(codes, len(categories)), study.zones, categories)
        return table if by is None else table.groupby(study.groups(by), sort=False).sum()

    def _fitted_table(self, name: str) -> pd.DataFrame:
        study = self.study
        codes = study.survey[name].cat.codes.to_numpy()
        if name in study.household_tables:  # each household counts once
            is_head = np.isin(np.arange(len(codes)), first_of_each(household_numbers(study)))
            codes = np.where(is_head, codes, -1)
        patterns = study.patterns(name)
        counts = self._count(codes, len(patterns))
        if name in study.fills:
            counts = counts @ patterns
        return pd.DataFrame(counts, study.zones, study.all_tables[name].columns)

    def _count(self, codes: np.ndarray, categories: int) -> np.ndarray:
        """Return (zones, categories): the people with each of the (respondents,) codes. -1 is in no category."""
        from scipy import sparse

        coded = np.flatnonzero(codes >= 0)
        ones = np.ones(len(coded), np.int64)
        return self.total(sparse.csr_array((ones, (coded, codes[coded])), (len(codes), categories)))

    def by_respondent(self, zones: slice = slice(None)) -> sparse.csr_array:
        """Return (zones, respondents) weights for a run of zones."""
        matrix = self._matrix[zones]
        if not self.whole_people:
            rows = np.bincount(self.kinds.kind_of)[matrix.indices].sum()
            limits.require_within(rows, limits.ROWS_IN_MEMORY, "weights", "the population", _TOO_MANY)
            matrix = matrix @ self.kind_shares
        return matrix.sorted_indices()

    @cached_property
    def weights(self) -> pd.DataFrame:
        """A row for each respondent in each zone: `zone`, `respondent` and `weight`, the number of copies."""
        matrix = self.by_respondent()
        zones = self.study.zones.repeat(np.diff(matrix.indptr))
        weights = matrix.data.astype(np.int64 if self.whole_people else float)
        return pd.DataFrame({"zone": zones, "respondent": self.study.survey.index[matrix.indices], "weight": weights})

    def people(self, *, points: bool = False) -> pd.DataFrame:
        """Return a row a person: their id, zone and respondent, and every survey column.

        Args:
            points: Whether to return a GeoDataFrame, with a random point inside each person's zone.
        """
        from simcrime.population.listing import bytes_of_a_person, list_people

        if not self.whole_people:
            raise refusal("people", "These weights are fractions of people.", 'Run again with `integerise="trs"`.')
        points = checked_flag(points, "points")
        in_households = self.method == "households"
        people, remedy = (
            self.sizes.sum(),
            "Select fewer zones, or use `simcrime run --expand`, which writes as it goes.",
        )
        limits.require_within(people, limits.ROWS_IN_MEMORY, "people", "the population", remedy)
        memory = people * bytes_of_a_person(self.study, in_households=in_households, points=points)
        limits.require_within(
            memory, limits.LIST_BYTES, "bytes", "the list of people", f"{remedy} Or keep fewer columns."
        )
        return list_people(self.study, self.by_respondent(), self.seed, in_households=in_households, points=points)

    def save(self, folder: str | Path) -> None:
        """Write the files that `simcrime run` writes. `simcrime.load_run` reads them back."""
        from simcrime.runs.writing import save_run

        save_run(self, as_path(folder, "folder"))

    def __repr__(self) -> str:
        people = f"{self.sizes.sum():,.0f} people in {counted(len(self.sizes), 'zone')}"
        return f"Population: {people}, by {self.method}, seed {self.seed}{successes(self.placed.diagnostics)}"

    def _repr_html_(self) -> str:
        return f"<p>{html.escape(repr(self))}</p>"


def require_population(value: Any) -> Population:
    return require_type(value, Population, "population", "Give a Population. simcrime.synthesise makes one.")
