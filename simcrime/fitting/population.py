"""The synthetic population that every method returns: its weights, its tabulations, and its list of people.

A `Population` holds a weight for each respondent in each zone. `list_people` expands that into a row a person, as
agent-based models want it.
"""

from __future__ import annotations

import html
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from simcrime import limits
from simcrime.adjust import Adjustment
from simcrime.common import labels
from simcrime.common.arguments import as_list, checked_flag, require_type
from simcrime.common.arrays import (
    batches_of_rows,
    dense,
    dense_if_full,
    distinct_rows,
    first_of_each,
    places_in_runs,
    starts,
    summing_matrix,
)
from simcrime.errors import counted, listed, refusal, warn
from simcrime.io.boundaries import areas_for
from simcrime.methods.base import Placed, successes
from simcrime.study.contents import Study
from simcrime.study.kinds import Kinds, household_numbers, person_kinds
from simcrime.study.measurement import about_respondents_places
from simcrime.study.names import geographies, noun
from simcrime.study.respondents import RESERVED
from simcrime.study.zones import has_polygon

if TYPE_CHECKING:
    import shapely
    from scipy import sparse


_TOO_MANY = "Select fewer zones, or use `simcrime run`, which writes as it goes."
_BYTES_OF_A_NUMBER = 4  # what a person's id adds to their zone's code
_BYTES_TO_WORK_IN = 32  # a person's weight, and their numbers in the study and in the list
_BYTES_OF_A_POINT = 250  # in Python and in GEOS
_VALUES_IN_AN_ID = 8  # its text and the numbers behind it, for the size of a batch


@dataclass(frozen=True, repr=False, eq=False)
class Population:
    """Who is in each zone. Users get the subclass `simcrime.Population`, which describes the attributes."""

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
        return dense(self._matrix @ (values if self.whole_people else dense_if_full(self.kind_shares @ values)))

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
        areas = areas_for(study, by)
        warn([*areas.doubts, *about_respondents_places(study, names, "tabulate")])
        return table if by is None else areas.add(table)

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
        return matrix.tocsc().tocsr()  # a counting sort of each zone's respondents, far quicker than `sort_indices`

    @cached_property
    def weights(self) -> pd.DataFrame:
        """A row for each respondent in each zone: `zone`, `respondent` and `weight`, the number of copies."""
        matrix = self.by_respondent()
        zones = self.study.zones.repeat(np.diff(matrix.indptr))
        weights = matrix.data.astype(np.int64 if self.whole_people else float)
        return pd.DataFrame({"zone": zones, "respondent": self.study.survey.index[matrix.indices], "weight": weights})

    def people(self, *, points: bool = False) -> pd.DataFrame:
        """Return a row a person, with their respondent's answers. The subclass can also draw those from a model."""
        if not self.whole_people:
            raise refusal("people", "These weights are fractions of people.", 'Run again with `integerise="trs"`.')
        points = checked_flag(points, "points")
        in_households = self.method == "households"
        people = self.sizes.sum()
        remedy = "Select fewer zones, or use `simcrime run --expand`, which writes as it goes."
        limits.require_within(people, limits.ROWS_IN_MEMORY, "people", "the population", remedy)
        memory = people * bytes_of_a_person(self.study, in_households=in_households, points=points)
        limits.warn_past(memory, limits.LIST_BYTES, "bytes", "the list of people", f"{remedy} Or keep fewer columns.")
        return list_people(self.study, self.by_respondent(), self.seed, in_households=in_households, points=points)

    def __repr__(self) -> str:
        people = f"{self.sizes.sum():,.0f} people in {counted(len(self.sizes), 'zone')}"
        return f"Population: {people}, by {self.method}, seed {self.seed}{successes(self.placed.diagnostics)}"

    def _repr_html_(self) -> str:
        return f"<p>{html.escape(repr(self))}</p>"


def require_population(value: Any) -> Population:
    return require_type(value, Population, "population", "Give a Population. simcrime.synthesise makes one.")


def bytes_of_a_person(study: Study, *, in_households: bool, points: bool) -> float:
    """Return about how much memory it takes to make a row of the list."""
    survey = study.survey
    of_categories = survey.iloc[:0].memory_usage(index=False).sum()
    of_answers = (survey.index.nbytes + survey.memory_usage(index=False).sum() - of_categories) / len(survey)
    of_code = study.zones.nbytes / len(study.zones)
    of_ids = (1 + in_households) * (of_code + _BYTES_OF_A_NUMBER)
    places = study.areas[list(_columns_of_places(study).values())]
    of_answers += places.memory_usage(index=False).sum() / len(study.zones)
    return of_answers + of_code + of_ids + points * _BYTES_OF_A_POINT + _BYTES_TO_WORK_IN


def list_people(
    study: Study, weights: sparse.csr_array, seed: int, *, in_households: bool, points: bool = False
) -> pd.DataFrame:
    """Expand (zones, respondents) weights. Ids are numbered within each zone, so do not depend on other zones."""
    sizes = weights.sum(axis=1)
    zone = np.repeat(np.arange(len(sizes), dtype=np.int32), sizes)
    respondent = np.repeat(weights.indices, weights.data)
    home = person = np.arange(len(zone), dtype=np.int32)
    if in_households:
        respondent, home = _gathered_into_homes(study, zone, respondent, copy=places_in_runs(weights.data))
    codes, first_person = pa.array(study.zones.tolist(), pa.large_string()), starts(sizes)

    def ids(numbers: np.ndarray, mark: str) -> pd.Series:
        parts = []
        for some in batches_of_rows(len(zone), _VALUES_IN_AN_ID):
            in_zone = pa.array(numbers[some] - numbers[first_person[zone[some]]] + 1).cast(codes.type)
            parts.append(pc.binary_join_element_wise(codes.take(zone[some]), in_zone, pa.scalar(mark, codes.type)))
        return pd.Series(pd.array(pa.chunked_array(parts, codes.type), dtype="str"), copy=False)

    columns = {"person": ids(person, "-"), "zone": _taken(study.zones, zone)}
    if in_households:
        columns["home"] = ids(home, "-H")
    columns["respondent"] = _taken(study.survey.index, respondent)
    places = _columns_of_places(study)
    survey = study.survey.rename(columns={taken: f"survey_{taken}" for taken in [*columns, *places, "geometry"]})
    answers = [_taken(column, respondent).rename(name) for name, column in survey.items()]
    for name, column in places.items():  # the zone's value takes the place of the respondent's, which goes to the end
        at = study.survey.columns.get_loc(name)
        answers.append(answers[at])
        answers[at] = _taken(study.areas[column], zone).rename(name)
    people = pd.concat([pd.DataFrame(columns, copy=False), *answers], axis=1)
    return _with_points(people, study, zone, home, seed) if points else people


def _columns_of_places(study: Study) -> dict[str, str]:
    """Return the survey's columns that say where a respondent lived, each with the same column of `areas`."""
    shared = {name: column for column in study.areas if (name := labels.lookup(column, study.survey.columns))}
    places = [*study.context, *study.names, *geographies(study)] if shared else []
    own = [*study.all_tables, *study.outcomes, *RESERVED]
    return {name: column for name, column in shared.items() if column in places and name not in own}


def _taken(values: pd.Index | pd.Series, rows: np.ndarray) -> pd.Series:
    """Unlike `iloc`, this makes no index as long as the list."""
    return pd.Series(values.array.take(rows), dtype=values.dtype, copy=False)


def _gathered_into_homes(
    study: Study, zone: np.ndarray, respondent: np.ndarray, copy: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return each person's respondent and home, in order of home. Each array is (people,).

    In a zone, the first copies of a household's members share one home, their second copies another, and so on.
    """
    household = household_numbers(study)[respondent]
    home = distinct_rows(np.column_stack([zone, household, copy]))[1]
    order = np.argsort(home, kind="stable")
    return respondent[order], home[order]


def _with_points(people: pd.DataFrame, study: Study, zone: np.ndarray, home: np.ndarray, seed: int) -> pd.DataFrame:
    """Give each home a point in its zone."""
    import geopandas as gpd

    from simcrime.methods.kernels import zone_streams

    shapes = study.required_polygons().iloc[study.polygon_rows]
    if study.boundary_level:
        level = noun(study, study.boundary_level)
        warn([f"points: The zones have no boundaries of their own, so each point is anywhere in its {level}."])
    homes = np.bincount(zone[first_of_each(home)], minlength=len(study.zones))
    absent = study.zones[~has_polygon(shapes) & (homes > 0)]
    if len(absent):
        raise refusal("points", f"Zones have no polygon: {listed(absent)}.", "Add them, or leave the zones out.")
    of_homes = np.vstack(list(map(_random_points, shapes, homes, zone_streams(study.zones, seed))))
    x, y = of_homes[home].T
    return gpd.GeoDataFrame(people, geometry=gpd.points_from_xy(x, y), crs=shapes.crs)


def _random_points(shape: shapely.Geometry, wanted: int, stream: int) -> np.ndarray:
    """Return (wanted, 2) points, uniformly at random: throw them at the bounding box, and keep those that hit."""
    import shapely

    generator = np.random.default_rng(stream)
    points = np.empty((0, 2))
    while len(points) < wanted:
        throws = 3 * (wanted - len(points)) + 20  # most zones fill over a third of their box
        thrown = generator.uniform(shape.bounds[:2], shape.bounds[2:], (throws, 2))
        points = np.vstack([points, thrown[shapely.contains_xy(shape, *thrown.T)]])
    return points[:wanted]
