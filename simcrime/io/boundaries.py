"""Reading the boundaries of zones, whatever their file is called or packed in.

`_layers_at` unpacks a path, and lists its layers. `read_shapes` reads one of them. A study's `BoundaryFile` reads them
only when a map is first drawn, and chooses those that have the study's zones. `areas_for` makes areas of any `by`,
which may be a file too, and `shapes_of` gives the polygons for the rows of a table. The libraries for maps are slow to
import, so each is imported where it is used.
"""

from __future__ import annotations

import os
import re
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import combinations
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from simcrime.common import labels
from simcrime.common.arguments import as_path
from simcrime.errors import Finding, InputError, counted, listed, refusal, warn
from simcrime.io import files as formats
from simcrime.io.archives import members, require_small
from simcrime.io.files import foreign_kind, read_text, reading, require_file, starts_as
from simcrime.study.areas import Areas
from simcrime.study.contents import Study
from simcrime.study.names import column_of_names, noun
from simcrime.study.zones import by_zone, projected, tidied

if TYPE_CHECKING:
    import geopandas as gpd

_SHAPEFILE, _PARQUET, _JSON, _OTHER = "a shapefile", "GeoParquet", "GeoJSON", "boundaries"
_BINARY_KINDS = {
    formats.SHAPEFILE: _SHAPEFILE,
    formats.SQLITE: "a GeoPackage",
    formats.PARQUET: _PARQUET,
    formats.FLATGEOBUF: "FlatGeobuf",
}
_OTHER_TEXT = re.compile(r"(?i)<(\w+:)?(kml|FeatureCollection)\b|^!table|^version \d+\s")  # KML, GML and MapInfo
_NOT_BOUNDARIES = {  # besides the kinds that `foreign_kind` knows
    "PK": "a workbook or document",
    "7z|Rar!|BZh|.7zXZ": "an archive of a kind that must be unpacked first",
    r"[^\n<%]*[,;\t][^\n]*\n": "a table of text",
    r"\s*$": "empty",
}
_START_BYTES = 4_000
# GDAL would ask the portal for the rest of a file that has the first, and fetch a projection that is the second.
_SAYS_CUT_SHORT = re.compile(r'(?i)"exceededTransferLimit"\s*:\s*true')
_LINK = re.compile(r'(?i)"type"\s*:\s*"(link|url)"')
_OFFLINE = {"GML_DOWNLOAD_SCHEMA": False, "GML_DOWNLOAD_WFS_SCHEMA": False}
_USE = "Use a GeoPackage, shapefile, GeoJSON, TopoJSON or GeoParquet file, or a zip or folder that holds one."
_SAY_WHICH = "Give the lookup or the polygons that it was made with, as `by`."
_CUT_SHORT = "The portal cut this download short"
_DOWNLOAD_ALL = "Use the portal's Download button, or ask it for a smaller area."


def read_shapes(path: Path) -> gpd.GeoDataFrame:
    """Read a file's only layer, as valid polygons, projected to metres."""
    return tidied(_one_layer(path, None), path)


@dataclass(frozen=True)
class BoundaryFile:
    """Boundaries that are read when first needed, because fitting never needs them."""

    path: Path
    zones: pd.Index
    code: str | None = None
    layer: str | None = None
    crs: str | None = None

    def __call__(self) -> gpd.GeoSeries:
        with _layers_at(self.path) as layers:
            found = self._with_zones(_layers_named(layers, self.layer, self.path))
        chosen = self._best(found)
        crs = found[chosen[0]].crs
        shapes = pd.concat([found[layer].to_crs(crs) for layer in chosen])
        shapes = shapes[~shapes.index.duplicated()]
        lacking = len(self.zones) - len(self._zones_in(shapes))
        if lacking and any(layer.is_cut_short for layer in chosen):
            problem = f"{_CUT_SHORT}, so there is no polygon for {counted(lacking, 'zone')}."
            warn([Finding("warning", str(self.path), problem, _DOWNLOAD_ALL)])
        return shapes

    def _with_zones(self, layers: list[_Layer]) -> dict[_Layer, gpd.GeoSeries]:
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

    def _best(self, found: dict[_Layer, gpd.GeoSeries]) -> list[_Layer]:
        """Return the layer with most of the zones; or all, if each has different ones, as with a file a district."""
        held = {layer: self._zones_in(shapes) for layer, shapes in found.items()}
        if all(first.isdisjoint(second) for first, second in combinations(held.values(), 2)):
            return list(found)
        most = max(map(len, held.values()))
        best = [layer for layer in found if len(held[layer]) == most]
        best = [layer for layer in best if not found[layer].attrs["is_of_parts"]] or best
        if len(best) > 1:
            problem = f"Several layers have the study's zones: {listed([layer.name for layer in best], 20)}."
            remedy = f'Choose one under [geography] in study.toml, as in `layer = "{best[0].name}"`.'
            raise refusal(self.path, problem, remedy)
        return best


def areas_for(study: Study, by: Any) -> Areas:
    """Return the areas that any `by` stands for: what `Study.groups` takes, or polygons, or a file of polygons."""
    if not are_polygons(by, study):
        return Areas.of(study, study.groups(by))
    return Areas.drawn(study, by) if hasattr(by, "crs") else Areas.drawn(study, read_areas(as_path(by)), by)


def are_polygons(by: Any, study: Study) -> bool:
    """Say whether `by` is polygons, or the path of a file. A column of the study comes first."""
    if not isinstance(by, str):
        return hasattr(by, "crs") or isinstance(by, os.PathLike)
    is_column = labels.lookup(by, [*study.areas, *study.survey, "all", "zone"]) is not None
    return not is_column and bool(Path(by).suffix or os.path.isdir(by))  # noqa: PTH112 - Path's fails on long text


def read_areas(path: Path, names: str | None = None, layer: str | None = None) -> gpd.GeoSeries:
    """Read a user's own polygons, indexed by the column `names`, or else by the one that looks most like names."""
    shapes = _one_layer(path, layer)
    if shapes.crs is None:
        remedy = "Save it again with one. A shapefile keeps it in a .prj file, which must be beside it."
        raise refusal(path, "The polygons do not say their projection.", remedy)
    columns = shapes.drop(columns=shapes.geometry.name)
    if (column := labels.find(names, columns, "column", path) if names else column_of_names(columns)) is None:
        raise refusal(path, "The polygons have no names.", "Add a column of them, or choose one with --by-name.")
    is_generic = labels.key(column) in ("name", "label", "id")  # so the file's name says more of what they are
    return shapes.set_index(column).geometry.rename_axis(path.stem.removesuffix("s") if is_generic else column)


def _one_layer(path: Path, layer: str | None) -> gpd.GeoDataFrame:
    """Read a file's only layer, or the named one."""
    with _layers_at(path) as layers:
        chosen, *others = _layers_named(layers, layer, path)
        if others:
            problem = f"It has several layers: {listed([each.name for each in [chosen, *others]], 20)}."
            raise refusal(path, problem, "Choose one with --by-layer, or in Python with `geopandas.read_file`.")
        shapes = chosen.read()
    if not hasattr(shapes, "crs"):
        raise refusal(path, "It holds a table, but no polygons.", _USE)
    if shapes.crs is None and chosen.kind == _JSON:
        return shapes.set_crs("EPSG:4326")  # TopoJSON never says, and is in degrees by convention
    return shapes


def shapes_of(study: Study, index: pd.Index, by: Any = None) -> gpd.GeoSeries:
    """Return the polygon of each zone or area in an index. Without `by`, the index's name says what they are."""
    if by is None and index.name not in (None, "zone"):
        by = "all" if list(index) == ["all"] else labels.lookup(index.name, study.areas)
        if by is None:
            problem = f"Its rows are each a '{index.name}', which is not one of the study's geographies."
            raise refusal("the table", problem, _SAY_WHICH)
    if are_polygons(by, study):
        shapes = areas_for(study, by).polygons
    elif by is None and not study.boundary_level:
        shapes = study.required_polygons()
    else:
        groups = study.groups(by).groupby(study.polygon_rows)
        if (groups.nunique() > 1).any():
            raise refusal("the study", *lack_of_boundaries(study))
        shapes = study.required_polygons().to_frame("geometry").dissolve(groups.first().to_numpy()).geometry
    return shapes_in_order(shapes, index)


def shapes_in_order(shapes: gpd.GeoSeries, index: pd.Index) -> gpd.GeoSeries:
    """Return the shape of each place in an index, or None for one that has none."""
    rows = labels.positions(index, shapes.index.tolist())
    if (rows < 0).all():
        problem = f"Its rows ({listed(index, 1) or 'none'}) are not the study's zones."
        raise refusal("the table", problem, _SAY_WHICH)
    return projected(shapes.reset_index(drop=True).reindex(rows).set_axis(index))


def lack_of_boundaries(study: Study) -> tuple[str, str]:
    """Return the problem and the remedy, for a study whose boundaries are of larger areas than its zones."""
    level = study.boundary_level
    remedy = (
        f'Use `by="{level}"`. Or in study.toml, under [geography], name a file of the zones\' own `boundaries` and '
        "remove `level`. For output areas, that is the ONS's 'Output Areas (December 2021) Boundaries EW BGC', from "
        "geoportal.statistics.gov.uk."
    )
    return f"It has boundaries only for each {noun(study, level)}, and none for smaller areas.", remedy


def _layers_named(layers: list[_Layer], name: str | None, path: Path) -> list[_Layer]:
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


@dataclass(frozen=True)
class _Layer:
    """One set of shapes in a file.

    Attributes:
        name: Enough to tell it from the others at its path.
        own_name: Within its file.
        is_cut_short: Whether a portal says that it sent only some of the rows.
    """

    name: str
    own_name: str
    where: str
    file: Path
    kind: str
    is_cut_short: bool = False

    def read(self) -> Any:
        import geopandas as gpd

        if self.kind == _SHAPEFILE:
            _require_parts(self.file, self.where)
        with reading(self.where, self.kind):
            if self.kind == _PARQUET:
                return gpd.read_parquet(self.file)
            return gpd.read_file(self.file, layer=self.own_name)


@contextmanager
def _layers_at(path: Path) -> Iterator[list[_Layer]]:
    """Yield the layers at a path. They can be read until the block ends."""
    if not path.is_dir():
        require_file(path)
    with tempfile.TemporaryDirectory() as scratch, _offline():
        if path.suffix.lower() in (".dbf", ".shx", ".prj") and path.with_suffix(".shp").exists():
            path = path.with_suffix(".shp")
        is_container = path.is_dir() or starts_as(_start(path), formats.ZIP, formats.GZIP)
        files = _unpacked(path, Path(scratch)) if is_container else {path.name: path}
        kinds = {name: kind for name, file in files.items() if (kind := _kind(file))}
        if not kinds:
            raise refusal(path, _what_it_is(files), _USE)
        layers = []
        for number, (name, kind) in enumerate(kinds.items()):
            where = str(path) if name == path.name else f"{path}/{name}"
            file, is_cut_short = files[name], False
            if kind == _JSON:
                file = Path(scratch) / f"json-{number}" / f"{Path(name).stem}.json"
                is_cut_short = _copy_json(files[name], file)
            with reading(where, kind):
                own_names = [file.stem] if kind in (_SHAPEFILE, _PARQUET) else layer_names(file)
            for own_name in own_names:
                in_file = f"{name}/{own_name}" if len(own_names) > 1 else name
                layers.append(
                    _Layer(in_file if len(kinds) > 1 else own_name, own_name, where, file, kind, is_cut_short)
                )
        yield layers


@contextmanager
def _offline() -> Iterator[None]:
    """Stop GDAL, the library that reads the shapes, from fetching schemas from the network."""
    import pyogrio

    before = {name: pyogrio.get_gdal_config_option(name) for name in _OFFLINE}
    pyogrio.set_gdal_config_options(_OFFLINE)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*non conformant file extension")
            yield
    finally:
        pyogrio.set_gdal_config_options(before)


def _unpacked(path: Path, scratch: Path) -> dict[str, Path]:
    """Copy out each file, beside those that it came with. Return them by their names within the path."""
    files: dict[str, Path] = {}
    folders: dict[Path, Path] = {}
    size = 0
    for name, content in members(path):
        size += len(content)
        require_small(size, str(path))
        is_within = Path(name).is_relative_to(path) and Path(name) != path
        inner = Path(name).relative_to(path) if is_within else Path(Path(name).name)
        folder = folders.setdefault(inner.parent, scratch / str(len(folders)))
        folder.mkdir(exist_ok=True)
        (folder / inner.name).write_bytes(content)
        files[inner.as_posix()] = folder / inner.name
    geodatabases = {name.as_posix(): folder for name, folder in folders.items() if (folder / "gdb").exists()}
    return files | {name: folder.rename(folder.with_suffix(".gdb")) for name, folder in geodatabases.items()}


def _kind(file: Path) -> str | None:
    """Return a file's kind in words, or None if it holds no shapes.

    Only kinds that hold their own shapes go to GDAL, which would follow some others to the network.
    """
    if file.is_dir():
        return "a geodatabase"
    if not file.is_file() or file.suffix.lower() == ".shx":  # a shapefile's index starts as it does
        return None
    start = _start(file)
    for kind, in_words in _BINARY_KINDS.items():
        if starts_as(start, kind):
            return in_words
    text = _as_text(start)
    if text.lstrip().startswith("{"):
        return _JSON if re.search(r'"(features|geometry|arcs)"\s*:', read_text(file)) else None
    return _OTHER if _OTHER_TEXT.search(text) else None


def _what_it_is(files: dict[str, Path]) -> str:
    """Say what some files are, for a user who took them for boundaries."""
    if len(files) != 1:
        lack = " A shapefile needs its .shp." * any(name.lower().endswith(".dbf") for name in files)
        return f"It holds no boundaries, but only {listed(files)}.{lack}" if files else "It is empty."
    text = _as_text(head := _start(*files.values()))
    if text.lstrip().startswith("{"):
        start = " ".join(text.split())[:100]
        return f"It is JSON with no shapes, such as a portal sends when a download fails: {start}"
    kind = next((kind for start, kind in _NOT_BOUNDARIES.items() if re.match(start, text)), foreign_kind(head)[0])
    return f"It cannot be read as boundaries: it is {kind or 'of an unknown kind'}."


def _start(file: Path) -> bytes:
    with reading(file, "a file", "Check that you may open it."), file.open("rb") as stream:
        return stream.read(_START_BYTES)


def _as_text(start: bytes) -> str:
    """Return a file's first bytes as text that is good enough to recognise, in any usual encoding."""
    return start.replace(b"\0", b"").decode("latin-1").lstrip("\xef\xbb\xbf\xff\xfe")


def _copy_json(file: Path, copy: Path) -> bool:
    """Copy a JSON file as UTF-8, which is all that GDAL reads, and say whether a portal cut it short."""
    text, marks = _SAYS_CUT_SHORT.subn('"cutShort": true', read_text(file))
    copy.parent.mkdir()
    copy.write_text(_LINK.sub('"type": ""', text), encoding="utf-8")
    return bool(marks)


def _require_parts(file: Path, where: str) -> None:
    """Refuse a shapefile that lacks any of the files that it is made of."""
    endings = {other.suffix.lower() for other in file.parent.iterdir() if other.stem == file.stem}
    if missing := [ending for ending in (".shp", ".shx", ".dbf") if ending not in endings]:
        remedy = "Keep its .shp, .shx, .dbf and .prj files together, under one name."
        raise refusal(where, f"It is part of a shapefile, which lacks {listed(missing)}.", remedy)


def layer_names(file: Path) -> list[str]:
    import geopandas as gpd

    return [name for name in gpd.list_layers(file)["name"] if name != "layer_styles"]  # QGIS adds that by itself
