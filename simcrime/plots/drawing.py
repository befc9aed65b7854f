"""Drawing classed values as a map, with its outlines, legend and scale bar."""

import math
from dataclasses import dataclass
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.patches import Patch
from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar

from simcrime.common import labels
from simcrime.io.geography import shapes_of
from simcrime.plots.canvas import Picture, add_key, new_figure, plain
from simcrime.plots.classes import MISSING_COLOUR, Classes
from simcrime.plots.lettering import write_names
from simcrime.study import Study
from simcrime.study.naming import marked
from simcrime.study.zones import has_polygon

_MARKERS = "o^sD"
_MANY_MARKS = 100  # on one map, past which smaller dots are drawn
_NARROW = 7  # inches, below which a legend goes under its map
_ISLET = 0.005  # of the whole area
WIDTH = 8.6


@dataclass(frozen=True)
class Layout:
    """These are `choropleth`'s options of the same names."""

    by: Any = None
    outlines: str | None = "ward"
    names: bool = False
    width: float = WIDTH


def is_by_area(values: pd.Series | pd.DataFrame) -> bool:
    return values.index.name not in (None, "zone")


def frame_of(shapes: Any) -> np.ndarray:
    """Return the west, south, east and north of a map. An islet far out at sea would shrink everything else."""
    parts = shapes.reset_index(drop=True).explode()
    is_main_part = parts.area == parts.area.groupby(level=0).transform("max")
    return parts[is_main_part | (parts.area > _ISLET * parts.area.sum())].total_bounds


def draw(series: dict[str, pd.Series], study: Study, title: str, unit: str, shades: Classes, layout: Layout) -> Picture:
    shapes = {name: shapes_of(study, values.index, layout.by) for name, values in series.items()}
    drawn = {name: has_polygon(each) for name, each in shapes.items()}
    west, south, east, north = frame_of(pd.concat([each[drawn[name]] for name, each in shapes.items()]))
    margin = 0.02 * max(east - west, north - south)
    is_alone = len(series) == 1
    is_stacked = is_alone and (layout.names or layout.width < _NARROW)
    columns = 2 if len(series) == 4 else min(len(series), 3)
    if is_stacked:
        size = (layout.width, layout.width * min((north - south) / (east - west), 1.1) + 1.1 + 4.5 / layout.width)
    else:
        size = (
            (layout.width, 0.7 * layout.width)
            if is_alone
            else (5.6 * columns, 0.9 + 4 * math.ceil(len(series) / columns))
        )
    figure, panels = new_figure(title, study, size, len(series), columns)
    outlines = labels.lookup(layout.outlines, study.areas.columns)
    areas = _outlined(study, outlines) if outlines else None
    for axes, (name, values) in zip(panels, series.items(), strict=True):
        polygons, shown = shapes[name][drawn[name]], values.to_numpy(float)[drawn[name]]
        colours = shades.paint(shown)
        polygons.plot(ax=axes, color=colours, edgecolor=colours, linewidth=0.3)
        if areas is not None:
            areas.boundary.plot(ax=axes, color="#333333", linewidth=0.45)
        entries = _legend_entries(shades, shown, undrawn=len(values) - len(shown))
        keys = [*_patches(entries), *_draw_marks(axes, study, polygons)]
        axes.set(xlim=(west - margin, east + margin), ylim=(south - margin, north + margin))
        axes.set_axis_off()
        axes.set_title(plain(name, 45), fontsize=10, loc="left")
        counted = f"({'areas' if is_by_area(values) else 'zones'} in brackets)"
        if is_stacked:
            _legend_beneath(axes, keys, f"{unit} {counted}", layout.width)
        else:
            _legend_beside(axes, keys, f"{unit}\n{counted}", size=9 if is_alone else 8)
        if polygons.crs is not None:
            _scale_bar(axes, polygons.crs.axis_info[0].unit_conversion_factor)
    figure.alt = f"Map. {figure.alt}. {unit}, in these classes: {'; '.join(shades.labels)}."
    if layout.names and areas is not None:
        figure.draw_without_rendering()
        key, *_ = [write_names(axes, areas) for axes in panels]  # every panel has the same
        if key:
            add_key(figure, key, study)
    return figure


def _outlined(study: Study, column: str) -> Any:
    in_an_area = study.take(np.flatnonzero(study.areas[column].notna()))
    shapes = shapes_of(in_an_area, pd.Index(in_an_area.areas[column].unique(), name=column))
    return shapes[has_polygon(shapes)]


def _legend_entries(shades: Classes, shown: np.ndarray, undrawn: int) -> list[tuple[str, str, int]]:
    """Return each class's colour, label and count, highest first; then those of what is missing."""
    *in_classes, without_value = np.bincount(shades.of(shown), minlength=len(shades.labels) + 1)
    entries = list(zip(shades.colours, shades.labels, in_classes, strict=True))
    entries.reverse()
    if without_value:
        entries.append((MISSING_COLOUR, "no value", without_value))
    if undrawn:
        entries.append(("none", "no polygon", undrawn))
    return entries


def _draw_marks(axes: Any, study: Study, shapes: Any) -> list[Any]:
    """Put a dot on each marked zone, and return the legend's keys. Hatching would hide a small zone's colour."""
    keys = []
    for (name, has_mark), marker in zip(marked(study).items(), cycle(_MARKERS)):
        points = shapes[shapes.index.isin(study.zones[has_mark])].representative_point()
        if len(points):
            label = plain(f"{study.marks[name]} ({len(points):,})", 20)
            size = 3 if len(points) <= _MANY_MARKS else 1.8
            look = {"markersize": size, "color": "white", "markeredgecolor": "black", "markeredgewidth": size / 6}
            keys += axes.plot(points.x, points.y, marker, label=label, **look)
    return keys


def _patches(entries: list[tuple[str, str, int]]) -> list[Patch]:
    return [
        Patch(facecolor=colour, edgecolor="#777777", label=f"{label} ({count:,})") for colour, label, count in entries
    ]


def _legend_beside(axes: Any, keys: list[Any], title: str, size: float) -> None:
    place = {"loc": "center left", "bbox_to_anchor": (0.98, 0.5), "alignment": "left"}
    axes.legend(handles=keys, title=plain(title, 22), frameon=False, fontsize=size, title_fontsize=size, **place)


def _legend_beneath(axes: Any, keys: list[Any], title: str, width: float) -> None:
    axes.set_anchor("S")  # or a map that does not fill its space would carry the legend off with it
    place = {"loc": "upper left", "bbox_to_anchor": (0, 0), "alignment": "left", "ncols": max(int(width / 1.9), 1)}
    spacing = {"borderpad": 0, "columnspacing": 0.8, "handlelength": 1.2, "handletextpad": 0.5}
    size = 9 if width >= _NARROW else 8
    heading = plain(title, int(14 * width))
    axes.legend(handles=keys, title=heading, frameon=False, fontsize=size, title_fontsize=size, **place, **spacing)


def _scale_bar(axes: Any, metres_in_a_unit: float) -> None:
    """Draw a bar of a round length, at most a fifth of the map's width."""
    rough = np.ptp(axes.get_xlim()) * metres_in_a_unit / 5
    power = 10 ** np.floor(np.log10(rough))
    metres = power * max(step for step in (1, 2, 5) if step * power <= rough)
    words = f"{metres / 1000:g} km" if metres >= 1000 else f"{metres:g} m"
    low, high = axes.get_ylim()
    axes.set_ylim(low - 0.05 * (high - low), high)
    look = {"frameon": False, "size_vertical": (high - low) / 250, "fontproperties": {"size": 8}, "borderpad": 0}
    axes.add_artist(AnchoredSizeBar(axes.transData, metres / metres_in_a_unit, words, "lower left", **look))
