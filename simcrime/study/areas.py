"""The areas that results are added up into: those of a lookup, or a user's own polygons.

Either way an area is a share of each zone. A lookup gives each zone whole to one area. Polygons may overlap, cut zones
and leave some out. A zone that is cut is shared by its area on the ground (areal weighting).
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from simcrime.common import labels
from simcrime.common.arrays import summing_matrix
from simcrime.errors import Findings, counted, listed, refusal
from simcrime.study.contents import Study
from simcrime.study.names import noun, place_columns
from simcrime.study.zones import has_polygon, projected, unbroken

if TYPE_CHECKING:
    import geopandas as gpd
    from scipy import sparse

_SLIVER = 1e-3  # of a zone's area: so little is only two drawings of the same border
_MOSTLY_INSIDE = 0.9  # of a polygon's area; a coast that is drawn roughly leaves a little outside
_STEPS = 500  # across the polygons, into which their edges are cut so that they bend with a change of projection


@dataclass(frozen=True)
class Areas:
    """Some areas, each made of a study's zones or of parts of them.

    Attributes:
        shares: (areas, zones): how much of each zone is in each area.
        groups: Each zone's area, if a lookup gave them.
        polygons: The areas' own shapes, in the zones' projection, if they were given.
        doubts: What users are warned of.
    """

    study: Study
    names: pd.Index
    shares: sparse.csr_array
    groups: pd.Series | None = None
    polygons: gpd.GeoSeries | None = None
    doubts: Findings = field(default_factory=Findings)

    @classmethod
    def of(cls, study: Study, groups: pd.Series) -> Areas:
        """Take each zone's area, as `Study.groups` gives it."""
        area, names = pd.factorize(groups)
        return cls(study, names.rename(groups.name), summing_matrix(area), groups)

    @classmethod
    def drawn(cls, study: Study, given: gpd.GeoSeries | gpd.GeoDataFrame, where: object = "by") -> Areas:
        """Lay polygons, which are indexed by their names, over the zones."""
        shapes, doubts = projected(study.required_polygons()), Findings()
        polygons = _in_projection_of(_named_polygons(given, where), shapes, where)
        shares, inside = _overlaps(polygons, shapes.make_valid(method="structure"))
        if not shares.nnz:
            remedy = f"Check that they are for this place, and that their projection really is {given.crs}."
            raise refusal(where, "None of the polygons overlaps the study's zones.", remedy)
        if len(outside := polygons.index[inside == 0]):
            doubts.warn(where, f"There is no overlap with the study, and so no estimate, for {listed(outside)}.")
        if len(partly := polygons.index[(inside > 0) & (inside < _MOSTLY_INSIDE)]):
            doubts.warn(where, f"The study covers only part of {listed(partly)}.", "The figures are for that part.")
        if len(undrawn := shapes.index[~has_polygon(shapes)]):
            doubts.warn(where, f"The study has no polygon for {listed(undrawn)}.", "Those residents are in no area.")
        if cut := len(np.unique(shares.indices[shares.data < 1])):
            zones = counted(cut, noun(study, shapes.index.name))
            problem = f"The polygons cut {zones}, each of which is shared by area"
            remedy = "Intervals of rates allow for that. Counts are rough for polygons that are small."
            doubts.warn(where, f"{problem}, as if its residents were spread evenly.", remedy)
        return cls(study, polygons.index, shares[:, study.polygon_rows], None, polygons, doubts)

    def beside(self, name: str) -> Areas:
        """Return the areas with one more at the end, from any of the study's geographies; or else refuse its name."""
        from scipy import sparse

        study = self.study
        columns = [study.areas[each] for each in place_columns(study)]
        columns += [study.groups(None), pd.Series(study.title, study.zones)]
        found = [is_inside for each in columns if (is_inside := labels.positions(each, [name]) == 0).any()]
        if len({each.tobytes() for each in found}) > 1:
            raise refusal("against", f"Areas of several kinds are called '{name}'.", "Give the code of the one meant.")
        if not found:
            known = [*self.names, *pd.concat(columns).dropna().unique()]
            raise refusal("against", f"There is no area '{name}'.", labels.suggestion(name, known))
        shares = sparse.vstack([self.shares, sparse.csr_array(found[0][None])], format="csr")
        return replace(self, names=self.names.insert(len(self.names), name), shares=shares, groups=None)

    @property
    def are_zones(self) -> bool:
        """Whether each zone is an area, in the same order."""
        return self.groups is not None and len(self.names) == len(self.groups)

    @cached_property
    def pieces(self) -> Areas:
        """The study, divided into the fewest pieces whose zones are alike in their share of every area."""
        fingerprint = np.random.default_rng(0).random(len(self.names)) @ self.shares  # equal only for equal shares
        piece, found = pd.factorize(fingerprint)
        return Areas(self.study, pd.RangeIndex(len(found)), summing_matrix(piece))

    def variance_of_cuts(self, rate: np.ndarray, base: np.ndarray, unexplained: np.ndarray | float = 0) -> np.ndarray:
        """Return the (areas,) variance of their cases, from not knowing how the two parts of each cut zone differ.

        If a share w of a zone is inside, and its two parts' rates differ by d, that part's cases are out by w (1 - w) d
        times the zone's base. The parts are taken to differ as much as two of the study's zones do.

        Args:
            rate, base: (zones,).
            unexplained: (zones,): the SD of each one's cases, beyond what its rate shows.
        """
        if self.polygons is None or not base.any():
            return np.zeros(len(self.names))
        of_gap = 2 * (base**2 * np.cov(rate, aweights=base, ddof=0) + unexplained**2)
        rows = self.study.polygon_rows  # zones that have one polygon are cut together, so their errors do not cancel
        return (self.shares - self.shares.power(2)).power(2) @ (of_gap * np.bincount(rows)[rows])

    def add(self, of_zones: Any) -> Any:
        """Add up a Series or a DataFrame that has a row a zone."""
        if self.groups is not None:
            return of_zones.groupby(self.groups, sort=False).sum()
        sums = self.shares @ of_zones.to_numpy(float)
        added = pd.DataFrame(sums, self.names, of_zones.columns if of_zones.ndim == 2 else [of_zones.name])
        added.attrs = self.attrs
        return added if of_zones.ndim == 2 else added.iloc[:, 0]

    @property
    def attrs(self) -> dict[str, Any]:
        """What a result keeps of any polygons, so that it can be mapped. They are text, as pandas saves `attrs`."""
        if self.polygons is None:
            return {}
        shapes = dict(zip(labels.texts(self.polygons.index), self.polygons.to_wkb(hex=True), strict=True))
        return {"polygons": shapes, "crs": self.polygons.crs and self.polygons.crs.to_wkt()}


def polygons_in(attrs: dict[Any, Any]) -> gpd.GeoSeries | None:
    """Return the polygons that a result was made for, if it has any."""
    if "polygons" not in attrs:
        return None
    import geopandas as gpd

    return gpd.GeoSeries.from_wkb(list(attrs["polygons"].values()), list(attrs["polygons"]), attrs["crs"])


def _named_polygons(given: gpd.GeoSeries | gpd.GeoDataFrame, where: object) -> gpd.GeoSeries:
    """Refuse anything but polygons, each with a name of its own."""
    import shapely

    index, columns = given.index, [name for name in getattr(given, "columns", []) if name != given.geometry.name]
    if index.empty:
        raise refusal(where, "There are no polygons.", "Give one or more.")
    if index.nlevels > 1:
        index = pd.Index(labels.flat(index))
    if index.name is None and pd.api.types.is_integer_dtype(index):
        remedy = 'Index them by their names, as in `set_index("name")` or `set_axis(["North", "South"])`.'
        remedy += f" Their columns are {listed(columns)}." * bool(columns)
        raise refusal(where, "The polygons have no names, but only row numbers.", remedy)
    names = labels.texts(index)
    if (names == "").any():
        raise refusal(where, f"Polygon {np.argmax(names == '') + 1} has no name.", "Give it one, or remove it.")
    if repeats := labels.repeats(names):
        remedy = "Give each a name of its own. If they are parts of one area, join them with `dissolve`."
        raise refusal(where, f"Names of polygons are repeated: {listed(dict.fromkeys(repeats))}.", remedy)
    polygons = given.geometry.set_axis(index.rename("area" if index.name in (None, "zone") else index.name))
    if len(others := polygons.index[~(shapely.area(shapely.make_valid(polygons.to_numpy())) > 0)]):
        remedy = "For 500 m round a point or a line, use `to_crs(27700).buffer(500)`."
        raise refusal(where, f"There is no polygon, but a point, a line or nothing, for {listed(others)}.", remedy)
    return polygons


def _in_projection_of(polygons: gpd.GeoSeries, shapes: gpd.GeoSeries, where: object) -> gpd.GeoSeries:
    """Return valid polygons in the zones' projection. One that lies beyond its reach becomes None."""
    if polygons.crs is None and shapes.crs is not None:
        remedy = 'Give it, as in `set_crs("EPSG:27700")` for the National Grid, or "EPSG:4326" for degrees.'
        raise refusal(where, "The polygons do not say their projection.", remedy)
    if polygons.crs is not None and shapes.crs is None:
        raise refusal("boundaries", "They do not say their projection.", "Give it, as the polygons have one.")
    if polygons.crs != shapes.crs:
        polygons = unbroken(polygons)
        west, south, east, north = polygons.total_bounds
        polygons = polygons.segmentize(max(east - west, north - south) / _STEPS).to_crs(shapes.crs)
    return polygons.where(np.isfinite(polygons.bounds).all(axis=1)).make_valid(method="structure")


def _overlaps(polygons: gpd.GeoSeries, shapes: gpd.GeoSeries) -> tuple[sparse.csr_array, np.ndarray]:
    """Return the (polygons, shapes) share of each shape in each polygon, and each polygon's share that is in any."""
    import shapely
    from scipy import sparse

    polygon, shape = shapes.sindex.query(polygons, predicate="intersects")
    sizes, own_sizes = shapes.area.to_numpy()[shape], polygons.area.to_numpy()[polygon]
    outer, inner = polygons.to_numpy()[polygon], shapes.to_numpy()[shape]
    shapely.prepare(outer)
    common, is_cut = sizes.copy(), ~shapely.covers(outer, inner)  # far quicker to test than to intersect
    common[is_cut] = shapely.area(shapely.intersection(outer[is_cut], inner[is_cut]))

    # A sliver goes to the polygons that have the rest of its shape, so that polygons which tile a study add up to it.
    kept = common * (common > _SLIVER * np.minimum(sizes, own_sizes))
    is_tiled = np.bincount(shape, common)[shape] > (1 - _SLIVER) * sizes
    restored = np.bincount(shape, common)[shape] / np.maximum(np.bincount(shape, kept)[shape], 1e-300)
    share = kept * np.where(is_tiled, restored, 1) / np.maximum(sizes, 1e-300)
    share[(share > 1 - _SLIVER) & (np.bincount(shape, (share > 0) & (share < _SLIVER))[shape] == 0)] = 1
    shares = sparse.csr_array((share.clip(max=1), (polygon, shape)), (len(polygons), len(shapes)))
    shares.eliminate_zeros()
    return shares, np.bincount(polygon, kept / own_sizes, len(polygons))
