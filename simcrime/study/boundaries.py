"""Turning a file's polygons into one valid, projected shape for each zone."""

from __future__ import annotations

from contextlib import suppress
from typing import TYPE_CHECKING, Any

import pandas as pd

from simcrime.common import labels
from simcrime.common.arguments import require_type
from simcrime.errors import InputError, listed, refusal
from simcrime.study.code_columns import code_columns
from simcrime.study.zones import indexed_by_zone

if TYPE_CHECKING:
    import geopandas as gpd

BRITISH_NATIONAL_GRID = "EPSG:27700"


def tidied(shapes: pd.DataFrame, where: object, crs: str | None = None) -> gpd.GeoDataFrame:
    """Return valid polygons, projected to metres. `crs` overrules what they say of themselves."""
    import geopandas as gpd

    if not isinstance(shapes, gpd.GeoDataFrame) or not shapes.geom_type.str.contains("Polygon").any():
        raise refusal(where, "It holds no polygons.", "Use the zones' boundaries, not their centre points.")
    shapes = shapes.set_crs(crs, allow_override=True) if crs else shapes
    is_in_degrees = shapes.crs is None or shapes.crs.is_geographic  # GeoJSON that says nothing is taken to be
    if is_in_degrees and abs(shapes.total_bounds).max() > (180 if shapes.crs is None else 360):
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
    """Index polygons by the named column, or else by the one that holds most of the zones' codes."""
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
    """Return polygons that were given in Python, with their codes as the index or in a `zone` column."""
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
    frame = given if given.ndim == 2 else given.to_frame("geometry")
    shapes = indexed_by_zone(frame, "boundaries").geometry
    rows = labels.positions(zones, shapes.index.tolist())
    return shapes.reset_index(drop=True).reindex(rows).set_axis(zones)
