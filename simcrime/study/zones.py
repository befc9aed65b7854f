"""Matching rows to a study's zones by their codes, whether the rows hold counts, a lookup or polygons.

`indexed_by_zone` makes the codes a frame's index, and `align` puts its rows in the study's order. Where a file does not
say which column has the codes, `code_columns` finds it. Boundaries take three steps: `tidied` mends and projects the
polygons, `by_zone` gives each zone one shape, and `in_zone_order` lines the shapes up.
"""

from __future__ import annotations

import re
from collections.abc import Iterable
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from simcrime.common import labels
from simcrime.common.arguments import as_list, require_type
from simcrime.errors import Findings, InputError, listed, refusal

if TYPE_CHECKING:
    import geopandas as gpd

BRITISH_NATIONAL_GRID = "EPSG:27700"
_ROW_NUMBER = re.compile(r"(ogc_?)?fid|object_?id(_?\d+)?|oid_?|row")


def indexed_by_zone(frame: pd.DataFrame, where: str) -> pd.DataFrame:
    """Index a frame by zone code, as text, taking the codes from a `zone` column if it has one."""
    if (column := labels.lookup("zone", frame.columns)) is not None:
        frame = frame.set_index(column)
    zones = labels.texts(frame.index).rename("zone")
    if repeats := labels.repeats(zones):
        raise refusal(where, f"Zones are listed twice: {listed(repeats)}.", "Keep one row for each zone.")
    if (zones == "").any():
        raise refusal(where, f"Row {np.argmax(zones == '') + 1} has no zone code.", "Give it one, or remove it.")
    return frame.set_axis(zones)


def align(frame: pd.DataFrame, zones: pd.Index, where: str, reference: str, *, spare: bool = False) -> pd.DataFrame:
    """Put a frame's rows in the order of the zones, or refuse it if it lacks any.

    Args:
        where, reference: What messages call the frame, and the source of the zones.
        spare: Whether the frame may hold other zones too, which are dropped.
    """
    if frame.index.equals(zones):
        return frame
    rows = labels.positions(zones, frame.index)
    absent = zones[rows < 0]
    extra = frame.index.delete(rows[rows >= 0].tolist())
    findings = Findings()
    remedy = (
        "Check that both are of the same census. Add the rows, or choose the zones to keep with `zones` in study.toml."
    )
    if len(absent):
        findings.error(where, f"Zones of {reference} are missing: {listed(absent)}.", remedy)
    if len(extra) and not spare:
        findings.error(where, f"Zones are here but missing from {reference}: {listed(extra)}.", remedy)
    findings.raise_errors()
    return frame.iloc[rows].set_axis(zones)


def rows_of(chosen: str | Iterable[str], zones: pd.Index) -> np.ndarray:
    """Return the rows of the chosen zones, each once."""
    codes = list(dict.fromkeys(map(labels.text, as_list(chosen))))
    rows = labels.positions(codes, zones)
    if codes and (rows >= 0).all():
        return rows
    unknown = codes[np.argmax(rows < 0)] if codes else ""
    raise refusal("zones", f"There is no zone '{unknown}'.", labels.suggestion(unknown, zones))


def code_columns(frame: pd.DataFrame, zones: pd.Index) -> list[str]:
    """Return the column that holds the largest number of the zones' codes, or several if they tie.

    Row numbers lose a tie. Of columns that give every row the same zone, only the first is returned.
    """
    codes = zones.tolist()
    zone_of_row = {name: labels.positions(column, codes) for name, column in frame.items()}
    zones_held = {name: len(np.unique(zone[zone >= 0])) for name, zone in zone_of_row.items()}
    most = max(zones_held.values(), default=0)
    best = [name for name in zones_held if 0 < zones_held[name] == most]
    best = [name for name in best if not numbers_the_rows(name)] or best
    distinct: dict[bytes, str] = {}
    for name in best:
        distinct.setdefault(zone_of_row[name].tobytes(), name)
    return list(distinct.values())


def numbers_the_rows(heading: object) -> bool:
    """Say whether a column is a row number that a GIS or a portal added, such as FID. These can look like codes."""
    return bool(_ROW_NUMBER.fullmatch(labels.key(heading)))


def tidied(shapes: pd.DataFrame, where: object, crs: str | None = None) -> gpd.GeoDataFrame:
    """Return valid polygons, in a projection. `crs` overrules the coordinate system that they state."""
    import geopandas as gpd

    if not isinstance(shapes, gpd.GeoDataFrame) or not shapes.geom_type.str.contains("Polygon").any():
        raise refusal(where, "It holds no polygons.", "Use the zones' boundaries, not their centre points.")
    shapes = shapes.set_crs(crs, allow_override=True) if crs else shapes
    is_in_degrees = shapes.crs is None or shapes.crs.is_geographic  # GeoJSON that states no system is read as degrees
    most_degrees = 180 if shapes.crs is None else 360
    if is_in_degrees and abs(shapes.total_bounds).max() > most_degrees:
        raise refusal(where, "It does not say its projection.", 'Give it, as in `crs = "EPSG:27700"`.')
    if shapes.crs is None:
        shapes = shapes.set_crs("EPSG:4326")  # TopoJSON never says, and is in degrees by convention
    shapes = projected(shapes)
    broken = shapes.geometry.notna() & ~shapes.is_valid
    shapes.loc[broken, shapes.geometry.name] = shapes.geometry[broken].make_valid(method="structure")
    return shapes


def projected(shapes: gpd.GeoDataFrame | gpd.GeoSeries) -> gpd.GeoDataFrame | gpd.GeoSeries:
    """Project degrees to the British National Grid, or outside Britain to the local UTM zone."""
    if shapes.crs is None or shapes.crs.is_projected:
        return shapes
    west, south, east, north = shapes.total_bounds
    in_britain = west > -9 and east < 2.1 and south > 49.7 and north < 61
    return shapes.to_crs(BRITISH_NATIONAL_GRID if in_britain else shapes.estimate_utm_crs())


def by_zone(shapes: gpd.GeoDataFrame, zones: pd.Index, where: object, code: str | None = None) -> gpd.GeoSeries:
    """Return one shape for each code in the column `code`, or else in the column that has most of the zones' codes.

    Rows with the same code are dissolved into one shape. `attrs["is_of_parts"]` says whether most rows were such parts.
    """
    names = [name for name in shapes.columns if name != shapes.geometry.name]
    if code:
        names = [labels.find(code, names, "column", where)]
    best = code_columns(shapes[names], zones)
    if not best:
        problem = f"No column holds the zones' codes, such as '{zones[0]}'."
        raise refusal(where, problem, "Use boundaries of the same zones and census year as the tables.")
    best = [name for name in best if shapes[name].is_unique] or best
    if len(best) > 1 and labels.lookup("zone", best) is None:
        remedy = f'Say which under [geography] in study.toml, as in `code = "{best[0]}"`.'
        raise refusal(where, f"The zones' codes could be those in any of {listed(best)}.", remedy)
    codes = shapes[labels.lookup("zone", best) or best[0]].map(labels.text)
    shapes = shapes[[shapes.geometry.name]].assign(zone=codes)[codes != ""]
    # Islands often come as rows of their own, and a layer may be of smaller areas than the zones.
    has_parts = shapes["zone"].duplicated(keep=False)
    polygons = (shapes.dissolve("zone") if has_parts.any() else shapes.set_index("zone")).geometry
    polygons.attrs = {"is_of_parts": bool(has_parts.mean() > 0.5)}
    return polygons


def checked_polygons(given: Any, zones: pd.Index) -> Any:
    """Check polygons that were given in Python, and find their codes if those are not the index or `zone`."""
    import geopandas as gpd

    require_type(given, gpd.GeoDataFrame | gpd.GeoSeries, "boundaries", "Give a GeoDataFrame, or a file's path.")
    if given.ndim == 1 or labels.lookup("zone", given.columns) is not None:
        return given
    if (labels.positions(zones, given.index.tolist()) >= 0).all():
        return given
    with suppress(InputError):  # a fit needs no polygons, and `check` reports those that are missing
        return by_zone(given.assign(**{"the index": given.index.tolist()}), zones, "boundaries")
    return given


def in_zone_order(given: gpd.GeoDataFrame | gpd.GeoSeries, zones: pd.Index) -> gpd.GeoSeries:
    """Return each zone's polygon, in the order of the zones, and None for a zone that has none."""
    frame = given if given.ndim == 2 else given.to_frame("geometry")
    shapes = indexed_by_zone(frame, "boundaries").geometry
    rows = labels.positions(zones, shapes.index.tolist())
    return shapes.reset_index(drop=True).reindex(rows).set_axis(zones)


def has_polygon(shapes: pd.Series) -> np.ndarray:
    """Say which of a GeoSeries' zones can be drawn."""
    return (shapes.area > 0).to_numpy()
