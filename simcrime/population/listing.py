"""Listing a population person by person, as agent-based models want it."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from simcrime.common.arrays import batches_of_rows, distinct_rows, first_of_each, places_in_runs, starts
from simcrime.errors import listed, refusal
from simcrime.study import Study
from simcrime.study.kinds import household_numbers
from simcrime.study.zones import has_polygon

if TYPE_CHECKING:
    import shapely
    from scipy import sparse

_BYTES_OF_A_NUMBER = 4  # what a person's id adds to their zone's code
_BYTES_TO_WORK_IN = 32  # a person's weight, and their numbers in the study and in the list
_BYTES_OF_A_POINT = 250  # in Python and in GEOS
_VALUES_IN_AN_ID = 8  # its text and the numbers behind it, for the size of a batch


def bytes_of_a_person(study: Study, *, in_households: bool, points: bool) -> float:
    """Return about how much memory it takes to make a row of the list."""
    survey = study.survey
    of_categories = survey.iloc[:0].memory_usage(index=False).sum()
    of_answers = (survey.index.nbytes + survey.memory_usage(index=False).sum() - of_categories) / len(survey)
    of_code = study.zones.nbytes / len(study.zones)
    of_ids = (1 + in_households) * (of_code + _BYTES_OF_A_NUMBER)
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
    survey = study.survey.rename(columns={taken: f"survey_{taken}" for taken in [*columns, "geometry"]})
    answers = [_taken(column, respondent).rename(name) for name, column in survey.items()]
    people = pd.concat([pd.DataFrame(columns, copy=False), *answers], axis=1)
    return _with_points(people, study, zone, home, seed) if points else people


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

    from simcrime.methods.streams import zone_streams

    shapes = study.boundaries
    if shapes is None:
        raise refusal("points", "The study has no boundaries.", "Add them under [geography] in study.toml.")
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
