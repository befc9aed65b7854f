"""The places that an atlas shows, and their map.

`Geography` chooses the layers: the zones, and each way of adding them up that fits on a page. It gives the page
their outlines and postcodes in few bytes. `empty_map` gives it a Bokeh plot, which map.js fills. Bokeh is slow to
import, so it is imported only when a map is made.
"""

from dataclasses import dataclass
from functools import cache, cached_property
from importlib import import_module
from typing import Any

import numpy as np
import pandas as pd
import shapely

from simcrime.common import labels
from simcrime.errors import refusal
from simcrime.io.boundaries import lack_of_boundaries
from simcrime.limits import MOST_PLACES
from simcrime.plots.maps import frame_of, label_points
from simcrime.study.contents import Study
from simcrime.study.names import (
    area_name,
    geographies,
    has_names,
    main_geography,
    marked,
    noun,
    plural,
    twins,
    zone_names,
)
from simcrime.study.words import capitalised, joined
from simcrime.study.zones import has_polygon, projected

MOST_POSTCODES = 500_000  # enough for London; each takes three bytes
_ZONE = "zone"
_WARD_NOT_SHOWN = -2


@dataclass(frozen=True, eq=False)
class Layer:
    """The zones, or one way of adding them up.

    Attributes:
        groups: Each zone's place, as `Study.groups` gives it.
        names, codes: Indexed by place, in the order in which estimates come.
    """

    noun: str
    groups: pd.Series
    names: pd.Series
    codes: pd.Series | None = None

    @property
    def plural(self) -> str:
        return plural(self.noun)

    @property
    def counted(self) -> str:
        return f"{len(self.names):,} {self.noun if len(self.names) == 1 else self.plural}"

    @property
    def is_of_zones(self) -> bool:
        return self.groups.name == _ZONE

    def rows_holding(self, areas: pd.Series) -> np.ndarray:
        """Given each zone's area, return the row of the place that holds the whole of each area; or else -1."""
        rows = pd.Series(self.names.index.get_indexer(self.groups)).groupby(areas.to_numpy(), sort=False)
        return rows.first().where(rows.nunique() == 1, -1).to_numpy()


class Geography:
    """The layers of an atlas, and what is said of each place besides its estimates.

    Attributes:
        layers: Finest first.
        main: The one that the summary is about, and that the map outlines.
        area_name: The name of the whole area; blank if it has none.
        notice: What had to be left out, if anything.
    """

    def __init__(self, study: Study, by: Any = None) -> None:
        self.study, self.area_name = study, area_name(study)
        columns = geographies(study)
        finest = study.boundary_level or _ZONE  # that has boundaries
        fitting = [name for name in columns if study.areas[name].nunique() <= MOST_PLACES]
        if by is None:
            by = main_geography(study, fitting) or (finest if len(study.polygon_codes) <= MOST_PLACES else "all")
        elif isinstance(by, str):
            by = labels.find(by, [_ZONE, *study.areas.columns, "all"], "geography", "by")
        self.main = _layer(study, by)
        if len(self.main.names) > MOST_PLACES:
            problem = f"It cannot show {self.main.counted}: the most is {MOST_PLACES:,}."
            raise refusal("the atlas", problem, "Choose larger areas with `by`, or leave it out.")
        if study.boundary_level and self.main.groups.groupby(study.polygon_rows).nunique().max() > 1:
            raise refusal("the atlas", *lack_of_boundaries(study))
        most = len(study.polygon_codes) if study.boundary_level else np.inf
        named = [name for name in columns if has_names(study, name) and study.areas[name].nunique() < most]
        others = [_layer(study, name) for name in [finest, *named] if name != self.main.groups.name]
        everything = sorted([*others, self.main], key=lambda layer: -len(layer.names))
        self.layers = [layer for layer in everything if len(layer.names) <= MOST_PLACES]
        self.notice = self._left_out([layer for layer in everything if layer not in self.layers])
        if study.postcodes is not None and len(study.postcodes) > MOST_POSTCODES:
            too_many = f"Its {len(study.postcodes):,} postcodes are too many for one page, so cannot be searched."
            self.notice = f"{self.notice} {too_many}".strip()

    def _left_out(self, layers: list[Layer]) -> str:
        if not layers:
            return ""
        too_many = joined(layer.counted for layer in layers)
        if [len(layer.names) for layer in self.layers] == [1]:
            remedy = "For a map of larger areas, name them in a column of the study's `areas`."
            return f"This study's {too_many} are too many for one page, so it shows only the whole. {remedy}"
        shown = joined(layer.plural for layer in self.layers)
        return (
            f"This study's {too_many} are too many for one page, so it falls back to larger areas: {shown}. "
            "For the smaller ones, make an atlas of one district."
        )

    def holders(self, layer: Layer) -> dict[int, list[int]]:
        """Return, by the number of each larger layer, the row that holds the whole of each place; or else -1."""
        larger = range(self.layers.index(layer) + 1, len(self.layers))
        return {at: self.layers[at].rows_holding(layer.groups).tolist() for at in larger}

    @cached_property
    def postcodes(self) -> dict[str, Any] | None:
        """The study's postcodes, by the rows of the finest `layer` that can place them.

        Each of the `districts`, such as LS6, is a list of groups. A group is a row of that layer, a row of the main
        layer for the postcodes' own ward, and their second halves end to end. A row is -1 where there is none,
        and -2 for a ward that the atlas lacks. A district that is wholly outside the study has no groups.
        """
        lookup = self.study.postcodes
        if lookup is None or len(lookup) > MOST_POSTCODES:
            return None
        name = lookup.columns[0]
        areas = self.study.groups(None) if name == _ZONE else labels.as_text(self.study.areas[name]).fillna("(none)")
        placings = [layer.rows_holding(areas) for layer in self.layers]
        finest = int(np.argmin([(rows < 0).sum() for rows in placings]))
        area = labels.positions(lookup[name], areas.unique())
        rows = np.append(placings[finest], -1)[area]
        # A postcode whose area lies in several places is left out, as is its district if that would seem outside.
        district, is_unplaced = lookup.index.str[:-4], (area >= 0) & (rows < 0)
        touching = set(district[rows >= 0])
        is_kept = ~is_unplaced & ~district.isin(set(district[is_unplaced]) - touching)
        wards = self.main.names.index if self.main.codes is None else self.main.codes
        own_wards = labels.positions(lookup["ward"], wards) if "ward" in lookup else np.full(len(lookup), -1)
        if (own_wards >= 0).any():
            own_wards = np.where((own_wards < 0) & lookup["ward"].notna(), _WARD_NOT_SHOWN, own_wards)
        places = pd.DataFrame({"district": district, "row": rows, "ward": own_wards})
        endings = places.assign(ending=lookup.index.str[-3:])[is_kept].groupby(list(places))["ending"].agg("".join)
        districts: dict[str, list[Any]] = {each: [] for each in district[is_kept].unique()}
        for (each, row, ward), of_group in endings.items():
            if each in touching:
                districts[each].append([int(row), int(ward), of_group])
        return {"layer": finest, "districts": districts, "hasOutside": bool((area < 0).any())}

    @cached_property
    def outlines(self) -> dict[str, Any] | None:
        """What the map is drawn from; None for a study that has no polygons."""
        boundaries = self.study.polygons
        return None if boundaries is None or not has_polygon(boundaries).any() else _Outlines(self).content

    def cautions(self, layer: Layer) -> list[str]:
        """Say, for each place, which of the study's marks are on it, and whether the study has only part of it."""
        by_place = marked(self.study).groupby(layer.groups.to_numpy(), sort=False)
        counts, sizes = by_place.sum(), by_place.size()

        def caution(mark: str, place: str) -> str:
            how_much = "" if layer.is_of_zones else f", in {counts.loc[place, mark]:,} of its {sizes[place]:,} zones"
            return f"{self.study.marks[mark]}{how_much}, so treat the estimate with care."

        whole, column = self.study.whole, layer.groups.name
        in_full = labels.as_text(whole.areas[column]).value_counts() if whole and column in whole.areas else sizes

        def of_place(place: str) -> str:
            said = [caution(mark, place) for mark in counts if counts.loc[place, mark]]
            if sizes[place] < in_full.get(place, 0):
                said.append(f"The figures are for only {sizes[place]:,} of its {in_full[place]:,} zones.")
            return " ".join(said)

        return [of_place(place) for place in layer.names.index]


def _layer(study: Study, by: Any) -> Layer:
    """Return the layer for one `by`, with names for its places that a reader can tell apart."""
    if isinstance(by, str) and by == _ZONE:
        codes, names = study.groups(None), zone_names(study)
        return Layer(noun(study, _ZONE), codes, names, None if (names == codes).all() else codes)
    is_column = isinstance(by, str) and by in study.areas
    groups = study.areas[by] if is_column else study.groups(by)
    if isinstance(by, str) and not is_column:
        groups = groups.replace("all", capitalised(area_name(study)) or "The whole area")
    called = noun(study, groups.name)
    groups = labels.as_text(groups).fillna(f"(no {called})")
    names = pd.Series(groups.unique(), groups.unique())
    if is_column and (pair := twins(study, by)):
        codes, own = (labels.as_text(study.areas[name]).groupby(groups, sort=False).first() for name in pair)
        own = own.mask(own.duplicated(keep=False), own + " (" + codes + ")")
        return Layer(called, groups, own.fillna(names), codes.fillna(""))
    return Layer(called, groups, names.mask(names.str.isdigit(), f"{called.capitalize()} " + names))


_STEPS = 30_000  # of the grid that points are put on, across the map
_FONT = "Arial, sans-serif"
_FINEST = 3  # steps: detail below this is never kept
_MOST_POINTS = 100_000  # in a layer, to keep panning smooth


class _Outlines:
    """The layers' polygons, simplified and put on a grid of whole numbers so that the page stays small.

    Attributes:
        layers: For each, every place's `polygons`, and the `points` for their labels. A ring is a flat list of x and y:
            first a point of the grid, and then the steps to each next one.
    """

    def __init__(self, geography: Geography) -> None:
        study = geography.study
        zones = projected(study.required_polygons()).iloc[study.polygon_rows].set_axis(study.zones)
        west, south, east, north = frame_of(zones[has_polygon(zones)])
        self.origin = np.array([west, south])
        self.step = max(east - west, north - south) / _STEPS
        self.size = [(east - west) / self.step, (north - south) / self.step]
        self.metres = self.step * zones.crs.axis_info[0].unit_conversion_factor if zones.crs else None
        self.layers = [self._of(layer, zones) for layer in geography.layers]
        self.marks = {
            study.marks[name]: self._on_grid(zones[has_mark & has_polygon(zones)].representative_point()).tolist()
            for name, has_mark in marked(study).items()
            if has_mark.any()
        }

    @property
    def content(self) -> dict[str, Any]:
        return {"size": self.size, "metres": self.metres, "layers": self.layers, "marks": self.marks}

    def _on_grid(self, shapes: Any) -> np.ndarray:
        return self._snapped(shapely.get_coordinates(shapes))

    def _snapped(self, points: np.ndarray) -> np.ndarray:
        return np.round((points - self.origin) / self.step).astype(int)

    def _of(self, layer: Layer, zones: Any) -> dict[str, Any]:
        if not layer.is_of_zones:
            zones = zones.to_frame("geometry").dissolve(layer.groups.to_numpy()).geometry
        shapes = zones.reindex(layer.names.index)
        drawn = has_polygon(shapes)
        tolerance = _FINEST * self.step
        shapes = shapes.simplify(tolerance)
        while shapes.count_coordinates().sum() > _MOST_POINTS and tolerance < _STEPS * self.step / 200:
            tolerance *= 1.5
            shapes = shapes.simplify(tolerance)
        points = np.zeros((len(shapes), 2), int)
        points[drawn] = self._snapped(label_points(shapes[drawn]))
        polygons = [
            self._polygons(each, tolerance) if is_drawn else [] for each, is_drawn in zip(shapes, drawn, strict=True)
        ]
        return {"polygons": polygons, "points": points.tolist()}

    def _polygons(self, shape: Any, tolerance: float) -> list[list[list[int]]]:
        """Slivers are dropped: zones that do not quite meet leave many inside an area."""
        parts = [part for part in shapely.get_parts(shapely.get_parts(shape)) if part.area > 0]
        least = min(tolerance**2, max(part.area for part in parts))
        polygons = []
        for part in (part for part in parts if part.area >= least):
            holes = [ring for ring in part.interiors if shapely.Polygon(ring).area > tolerance * ring.length]
            rings = [self._on_grid(ring)[:-1] for ring in (part.exterior, *holes)]
            polygons.append([np.diff(ring, axis=0, prepend=0).ravel().tolist() for ring in rings])
        return polygons


@cache  # the explorer redraws often
def empty_map(is_in_metres: bool) -> dict[str, Any]:
    """Return Bokeh's `script`, and a `plot` for it to embed. The page fills its sources, which it finds by name."""
    from bokeh.embed import json_item
    from bokeh.resources import Resources

    models: Any = import_module("bokeh.models")  # its stubs lack some of these classes
    ranges = {"x_range": models.Range1d(0, 1), "y_range": models.Range1d(0, 1)}
    bare = {"toolbar_location": None, "outline_line_color": None, "min_border": 0, "lod_threshold": None}
    plot = models.Plot(name="plot", sizing_mode="stretch_both", **ranges, **bare)

    def add(name: str, columns: list[str], *glyphs: Any) -> Any:
        source = models.ColumnDataSource({column: [] for column in columns}, name=name)
        drawn = [plot.add_glyph(source, glyph, selection_glyph=None, nonselection_glyph=None) for glyph in glyphs]
        return drawn[0]

    def polygons(**look: Any) -> Any:
        return models.MultiPolygons(xs="xs", ys="ys", line_join="round", **{"fill_color": None} | look)

    places = add("places", ["xs", "ys", "colour", "tip"], polygons(fill_color="colour", line_color=None))
    add("zones", ["xs", "ys"], polygons(name="thin", line_color="#333333"))
    add("borders", ["xs", "ys"], polygons(name="thick", line_color="#222222"))
    add("marks", ["x", "y"], models.Scatter(x="x", y="y", size=5, fill_color="white", line_color="black"))
    halo, line = polygons(line_color="white", line_width=7), polygons(line_color="#1414c8", line_width=3.5)
    add("chosen", ["xs", "ys"], halo, line)
    letters = {"text_align": "center", "text_baseline": "middle", "text_line_height": 1, "text_font_size": "12px"}
    letters |= {"text_font": {"value": _FONT}, "text_font_style": "style", "text_color": "black"}
    backing = {"background_fill_color": "white", "background_fill_alpha": 0.75, "padding": 1, "border_radius": 3}
    add("labels", ["x", "y", "text", "style"], models.Text(x="x", y="y", text="text", **letters, **backing))

    wheel = models.WheelZoomTool(zoom_on_axis=False)
    hover = models.HoverTool(name="hover", renderers=[places], tooltips="<div>@tip</div>", point_policy="follow_mouse")
    plot.add_tools(models.PanTool(), wheel, models.TapTool(renderers=[places], mode="replace"), hover)
    plot.toolbar.active_scroll = wheel
    if is_in_metres:
        look = {"border_line_color": None, "background_fill_alpha": 0.8, "bar_length": 0.15}
        bar = models.ScaleBar(range=plot.x_range, unit="m", location="bottom_left", label_text_font=_FONT, **look)
        plot.add_layout(bar)
    script = "\n".join(Resources(mode="inline", components=["bokeh"], log_level="warn").js_raw)
    return {"plot": dict(json_item(plot)), "script": script}
