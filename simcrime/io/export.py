"""Writing results as CSV, Excel, Parquet or GeoPackage."""

from __future__ import annotations

import io
import re
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from simcrime.common import labels
from simcrime.common.arguments import as_path, require_type
from simcrime.errors import InputError, listed, refusal
from simcrime.io.boundaries import layer_names, shapes_in_order, shapes_of
from simcrime.io.drafts import whole
from simcrime.io.files import write_csv
from simcrime.study.areas import polygons_in
from simcrime.study.contents import Study, require_study
from simcrime.study.names import with_names

if TYPE_CHECKING:
    import geopandas as gpd

_WORKSHEET_ROWS = 2**20
_IDENTIFIERS = {"zone", "person", "respondent", "id"}
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")


def export(table: pd.DataFrame, path: str | Path, study: Study | None = None, *, by: Any = None) -> None:
    """Write estimates, people or any table, whole or not at all, as .csv, .xlsx, .parquet or .gpkg.

    Row labels are written too, unless they are only row numbers. So is an estimate's own `source`, if it has one.

    Args:
        study: The study that the rows are from. Its `names` and `marks` go beside the codes of zones or areas, and a
            GeoPackage takes its boundaries.
        by: For a GeoPackage, the lookup that the table was made with. A result remembers its own polygons.
    """
    remedy = "Give a table, such as what `estimate` or `population.people()` returns."
    require_type(table, pd.DataFrame | pd.Series, "table", remedy)
    path = as_path(path)
    suffix = labels.find(path.suffix, [".csv", ".xlsx", ".parquet", ".gpkg"], "export format", path)
    table = table.to_frame() if isinstance(table, pd.Series) else table.copy(deep=False)
    if isinstance(source := table.attrs.get("source"), str) and source and "source" not in table:
        table["source"] = source
    polygons, table.attrs = polygons_in(table.attrs), {}
    study = getattr(study, "study", study)  # a population will do
    if isinstance(study, Study) and polygons is None and not hasattr(by, "crs"):
        table = with_names(table, study)
    if suffix == ".csv":
        write_csv(table, path, index=_has_row_labels(table))
        return
    _require_no_other_tables(path, suffix)
    with whole(path) as draft:
        try:
            if suffix == ".parquet":
                _for_parquet(table).to_parquet(draft)
            elif suffix == ".xlsx":
                _write_workbook(table, draft)
            else:
                write_geopackage(_with_geometry(table, study, path, by, polygons), draft, layer=path.stem)
        except (InputError, OSError):
            raise
        except Exception as error:  # each library has its own errors for what a format cannot hold
            raise refusal(path, f"The table cannot be written as {suffix} ({error}).", "Write it as .csv.") from error


def _has_row_labels(table: pd.DataFrame) -> bool:
    """Say whether a table's index means something, and is not only row numbers."""
    index = table.index
    if any(name is not None for name in index.names) or not pd.api.types.is_integer_dtype(index):
        return True
    rows_are_identified = not _IDENTIFIERS.isdisjoint(table.columns)  # so the numbers are left over from a filter
    return not (rows_are_identified or index.equals(pd.RangeIndex(len(index))))


def _require_no_other_tables(path: Path, suffix: str) -> None:
    """Refuse to replace a file of several tables, which holds someone's other work. An export has just one."""
    if suffix not in (".xlsx", ".gpkg") or not path.is_file():
        return
    names: list[str] = []
    with suppress(Exception):  # a file that cannot be read holds nothing to keep
        names = layer_names(path) if suffix == ".gpkg" else list(pd.read_excel(path, sheet_name=None, nrows=0))
    if len(names) > 1:
        raise refusal(path, f"It holds {listed(names)}, which would be lost.", "Export to a new file.")


def _for_parquet(table: pd.DataFrame) -> pd.DataFrame:
    """Make mixed columns text, as a Parquet column has one type, and make headings that pandas can read back."""
    table = table.set_axis(pd.Index(table.columns.tolist()).set_names(table.columns.names), axis=1)
    for place, (_, column) in enumerate(table.items()):
        if pd.api.types.infer_dtype(column) in ("mixed", "mixed-integer") and column.map(pd.api.types.is_scalar).all():
            table.isetitem(place, labels.as_text(column))
    return table


def _write_workbook(table: pd.DataFrame, path: Path) -> None:
    if len(table) >= _WORKSHEET_ROWS:
        raise refusal("export", f"A worksheet cannot hold {len(table):,} rows.", "Write .csv or .parquet.")
    indexed = _has_row_labels(table)
    if not indexed and table.columns.nlevels > 1:  # pandas writes crossed headings only beside row labels
        table = table.set_axis(labels.flat(table.columns), axis=1)
    content = io.BytesIO()
    writer = pd.ExcelWriter(content, engine="openpyxl")
    _escaped(table).to_excel(writer, index=indexed)
    for row in writer.book.active.iter_rows():
        for cell in row:
            if cell.data_type in "fe":  # a label that starts with '=' or '#'
                cell.data_type = "s"
    writer.close()
    path.write_bytes(content.getvalue())


def as_cell(value: Any) -> Any:
    """Write control characters as Excel itself does, such as _x0001_."""
    return _NOT_IN_XML.sub(lambda found: f"_x{ord(found[0]):04X}_", value) if isinstance(value, str) else value


def _escaped(table: pd.DataFrame) -> pd.DataFrame:
    table = pd.DataFrame(table).rename(index=as_cell, columns=as_cell).rename_axis(index=as_cell, columns=as_cell)
    for place, (_, column) in enumerate(table.items()):
        if not pd.api.types.is_numeric_dtype(column):
            table.isetitem(place, column.astype(object).map(as_cell))
    return table


def _with_geometry(table: pd.DataFrame, study: Any, path: Path, by: Any, polygons: Any) -> gpd.GeoDataFrame:
    """Give each row the polygon of its zone or area, unless the table has shapes already."""
    import geopandas as gpd

    if isinstance(table, gpd.GeoDataFrame):
        return table
    if study is None and polygons is None:
        raise refusal(path, "A GeoPackage needs boundaries.", "Pass the study, or use `people(points=True)`.")
    has_zone_column = "zone" in table and not _has_row_labels(table)
    places = pd.Index(table["zone"]) if has_zone_column else table.index.get_level_values(0)
    shapes = shapes_of(require_study(study), places, by) if polygons is None else shapes_in_order(polygons, places)
    table = table.set_axis(labels.flat(table.columns), axis=1)
    name = _unused("geometry", table.columns)
    return gpd.GeoDataFrame(table.assign(**{name: shapes.array}), geometry=name)


def _unused(name: str, taken: Iterable[str]) -> str:
    """Add underscores to a name until no other has it. A GeoPackage does not tell names apart by their case."""
    keys = {other.casefold() for other in taken}
    while name.casefold() in keys:
        name += "_"
    return name


def write_geopackage(shapes: gpd.GeoDataFrame, path: Path, layer: str | None = None) -> None:
    """Write shapes as a GeoPackage. It is made in memory first, because GDAL hides why a write to disk failed."""
    import geopandas as gpd

    table = pd.DataFrame(shapes.drop(columns=shapes.geometry.name))
    table = table.set_axis(labels.flat(table.columns), axis=1)
    table = table.reset_index(drop=not _has_row_labels(table), allow_duplicates=True)
    names = ["geometry"]  # geopandas gives that name to the shapes when it reads them
    for name in labels.flat(table.columns):
        names.append(_unused(name, names))
    table = table.set_axis(names[1:], axis=1).assign(geometry=shapes.geometry.array)
    own_columns = {"FID": _unused("fid", names), "GEOMETRY_NAME": _unused("geom", names)}
    content = io.BytesIO()
    frame = gpd.GeoDataFrame(table, geometry="geometry")
    frame.to_file(content, driver="GPKG", layer=layer or path.stem, index=False, layer_options=own_columns)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content.getvalue())
