"""Reading boundaries."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import combinations
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from simcrime.common import labels
from simcrime.errors import Finding, InputError, counted, listed, refusal, warn
from simcrime.io.shape_files import Layer, opened
from simcrime.study import Study
from simcrime.study.boundaries import by_zone, projected, tidied

if TYPE_CHECKING:
    import geopandas as gpd

_CUT_SHORT = "The portal cut this download short"
_DOWNLOAD_ALL = "Use the portal's Download button, or ask it for a smaller area."


def read_shapes(path: Path, *, layer: str | None = None, crs: str | None = None) -> gpd.GeoDataFrame:
    """Read a file's only layer, or the named one, as valid polygons, projected to metres."""
    with opened(path) as layers:
        chosen, *others = _named(layers, layer, path)
        if others:
            raise _undecided(path, "It has several layers", [chosen, *others])
        return tidied(chosen.read(), chosen.where, crs)


def _named(layers: list[Layer], name: str | None, path: Path) -> list[Layer]:
    """Return the layers that a name stands for, in full or in short. With none, return them all."""
    if not layers:
        raise refusal(path, "It has no layers.", "Save or download it again.")
    if not name:
        return layers
    in_short = [each for each in layers if labels.lookup(name, [each.own_name, Path(each.where).name])]
    in_full = [each for each in layers if labels.lookup(name, [each.name])]
    if not (in_full or in_short):
        raise refusal(path, f"There is no layer '{name}'.", labels.suggestion(name, [each.name for each in layers]))
    return in_full or in_short


def _undecided(path: Path, problem: str, layers: list[Layer]) -> InputError:
    remedy = f'Choose one under [geography] in study.toml, as in `layer = "{layers[0].name}"`.'
    return refusal(path, f"{problem}: {listed([layer.name for layer in layers], 20)}.", remedy)


@dataclass(frozen=True)
class BoundaryFile:
    """Boundaries that are read when first needed, because fitting never needs them."""

    path: Path
    zones: pd.Index
    code: str | None = None
    layer: str | None = None
    crs: str | None = None

    def __call__(self) -> gpd.GeoSeries:
        with opened(self.path) as layers:
            found = self._with_zones(_named(layers, self.layer, self.path))
        chosen = self._best(found)
        crs = found[chosen[0]].crs
        shapes = pd.concat([found[layer].to_crs(crs) for layer in chosen])
        shapes = shapes[~shapes.index.duplicated()]
        lacking = len(self.zones) - len(self._zones_in(shapes))
        if lacking and any(layer.is_cut_short for layer in chosen):
            problem = f"{_CUT_SHORT}, so there is no polygon for {counted(lacking, 'zone')}."
            warn([Finding("warning", str(self.path), problem, _DOWNLOAD_ALL)])
        return shapes

    def _with_zones(self, layers: list[Layer]) -> dict[Layer, gpd.GeoSeries]:
        """Return the polygons of each layer that has some of the zones."""
        found, reasons = {}, {}
        for layer in layers:
            try:
                shapes = tidied(layer.read(), layer.where, self.crs)
                found[layer] = by_zone(shapes, self.zones, layer.where, self.code)
            except InputError as error:
                reasons[layer] = error.findings[0]
        if found:
            return found
        if any(layer.is_cut_short for layer in layers):
            raise refusal(self.path, f"{_CUT_SHORT}, before any of the study's zones.", _DOWNLOAD_ALL)
        if len(layers) == 1:
            raise InputError(*reasons.values())
        places = {layer: f"{self.path}, layer '{layer.name}'" for layer in layers}
        raise InputError(*(replace(reason, where=places[layer]) for layer, reason in reasons.items()))

    def _zones_in(self, shapes: gpd.GeoSeries) -> set[int]:
        return set(labels.positions(shapes.index, self.zones.tolist()).tolist()) - {-1}

    def _best(self, found: dict[Layer, gpd.GeoSeries]) -> list[Layer]:
        """Return the layer with most of the zones; or all, if each has different ones, as with a file a district."""
        held = {layer: self._zones_in(shapes) for layer, shapes in found.items()}
        if all(first.isdisjoint(second) for first, second in combinations(held.values(), 2)):
            return list(found)
        most = max(map(len, held.values()))
        best = [layer for layer in found if len(held[layer]) == most]
        best = [layer for layer in best if not found[layer].attrs["is_of_parts"]] or best
        if len(best) > 1:
            raise _undecided(self.path, "Several layers have the study's zones", best)
        return best


def shapes_of(study: Study, index: pd.Index, by: Any = None) -> gpd.GeoSeries:
    """Return the polygon of each zone or area in an index. Without `by`, the index's name says what they are."""
    if (shapes := study.boundaries) is None:
        raise refusal("the study", "It has no boundaries.", "Add them under [geography] in study.toml.")
    if by is None and index.name not in (None, "zone"):
        by = "all" if list(index) == ["all"] else index.name
    if by is not None:
        shapes = shapes.to_frame("geometry").assign(area=study.groups(by)).dissolve("area").geometry
    if not index.isin(shapes.index).any():
        problem = f"Its rows ({listed(index, 1) or 'none'}) are not the study's zones."
        raise refusal("the table", problem, "Say what they are with `by`.")
    return projected(shapes.reindex(index))
