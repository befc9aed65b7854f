"""A map in plain SVG, which redraws at once and needs no script to show a zone's figures under the pointer."""

import textwrap
from html import escape

import numpy as np
import pandas as pd
import shapely

import simcrime
from simcrime.io.geography import shapes_of
from simcrime.plots.classes import MISSING_COLOUR, Classes

_WIDTH, _HEIGHT, _TOP = 560, 440, 56
_STYLE = (
    ".simcrime-map text{font:13px sans-serif;fill:#222}.simcrime-map .area text{display:none}"
    ".simcrime-map .area:hover text{display:block}.simcrime-map .area:hover path{stroke:#000;stroke-width:2}"
)


class HoverMap:
    """Holds the outlines for one geography."""

    def __init__(self, study: simcrime.Study, by: str) -> None:
        self.study, groups = study, study.groups(by)
        shapes = shapes_of(study, pd.Index(groups.unique(), name=groups.name)).dropna()
        self.west, south, east, self.north = shapes.total_bounds
        self.scale = min(_WIDTH / (east - self.west), _HEIGHT / (self.north - south))
        self.paths = pd.Series([self._path(shape) for shape in shapes.simplify(0.3 / self.scale)], shapes.index)
        wards = shapes_of(study, pd.Index(study.areas["ward"].unique(), name="ward")) if "ward" in study.areas else []
        self.borders = "".join(self._path(shape) for shape in wards)

    def _path(self, shape: shapely.Geometry) -> str:
        rings = (shapely.get_coordinates(ring) for ring in shapely.get_rings(shapely.get_parts(shape)))
        on_page = ((ring - (self.west, self.north)) * (self.scale, -self.scale) + (8, _TOP) for ring in rings)
        return "".join("M" + " ".join(f"{x:.1f},{y:.1f}" for x, y in ring) + "Z" for ring in on_page)

    def draw(self, values: pd.Series, notes: pd.Series, classes: Classes, title: str, unit: str) -> str:
        """`values` set the colours, and `notes` are shown on pointing."""
        rates, parts = values[self.paths.index].to_numpy(), []
        for (name, words), path, colour in zip(
            notes[self.paths.index].items(), self.paths, classes.paint(rates), strict=True
        ):
            label = f'<text x="8" y="42">{escape(f"{name}: {words}")}</text>'
            parts.append(f'<g class="area"><path d="{path}" fill="{colour}" fill-rule="evenodd"/>{label}</g>')
        parts.append(f'<path d="{self.borders}" fill="none" stroke="#333" stroke-width="0.6" pointer-events="none"/>')
        counts = np.bincount(classes.of(rates), minlength=len(classes.labels) + 1)
        keys = list(zip([*classes.colours, MISSING_COLOUR], [*classes.labels, "no value"], counts, strict=True))
        for row, (colour, label, count) in enumerate(keys[-2::-1] + keys[-1:] * bool(counts[-1])):
            parts.append(f'<rect x="585" y="{200 + 22 * row}" width="22" height="14" fill="{colour}" stroke="#777"/>')
            parts.append(f'<text x="613" y="{212 + 22 * row}">{label} ({count:,})</text>')
        kilometres, foot = float(f"{0.1 / self.scale:.1g}"), _TOP + _HEIGHT + 16
        parts.append(f'<rect x="8" y="{foot - 6}" width="{1000 * kilometres * self.scale:.0f}" height="3"/>')
        parts.append(f'<text x="{14 + 1000 * kilometres * self.scale:.0f}" y="{foot}">{kilometres:g} km</text>')
        for row, line in enumerate(textwrap.wrap(self.study.credit, 150)):
            parts.append(f'<text x="8" y="{foot + 18 + 13 * row}" style="font-size:10px">{escape(line)}</text>')
        heading = escape(f"{self.study.title}: {title}" if self.study.title else title)
        return (
            f'<svg class="simcrime-map" viewBox="0 0 810 {foot + 40}" role="img" aria-label="Map. {heading}" '
            f'style="width:100%;max-width:810px;background:#fff"><style>{_STYLE}</style>'
            f'<text x="8" y="20" style="font-weight:bold">{heading}</text><text x="585" y="170">{escape(unit)}</text>'
            f'<text x="585" y="188">(areas in brackets)</text>{"".join(parts)}</svg>'
        )
