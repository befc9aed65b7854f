"""The 2011 Census for a real district: its zones, which are LSOAs, in the wards of 2013, and its tables.

`lookup` lists every LSOA with its district. For one district's zones, `geography` gives the areas and polygons,
`rurality` says which are rural, and `census_tables` gives the counts that a population is fitted to.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from simcrime.common.labels import told_apart
from simcrime.common.workers import progress_bar
from simcrime.datasets.downloads import fetch, r_table
from simcrime.io.boundaries import read_shapes

if TYPE_CHECKING:
    import geopandas as gpd

_LOOKUP_COLUMNS = {"LSOA": "zone", "MSOA": "msoa", "LAD": "district_code", "LAD_NAME": "district"}
# Six districts were given new codes in 2013, after their LSOA boundaries were published.
_CODE_IN_2011 = {
    "E06000057": "E06000048",
    "E07000240": "E07000100",
    "E07000241": "E07000104",
    "E07000242": "E07000097",
    "E07000243": "E07000101",
    "E08000037": "E08000020",
}
# Each table's columns, by their cell numbers in the census. A pair is the first cell less the second.
_CELLS: dict[str, dict[str, str | tuple[str, str]]] = {
    "QS110": {"16-24": "001", "25-34": "004", "35-54": "010", "55-64": "016", "65-74": "020", "75+": "024"},
    "QS104": {"Males": "001", "Females": "002"},
    "QS108": {
        "Married": "002",
        "Cohabiting": "003",
        "Same-sex couple": "004",
        "Single": "006",
        "Married, living apart": "007",
        "Separated": "008",
        "Divorced": "009",
        "Widowed": "010",
    },
    "QS403": {
        "Owned outright": "002",
        "Mortgage": "003",
        "Shared ownership": "004",
        "Social rented": "005",
        "Private rented": "008",
        "Rent free": "013",
    },
    "QS601": {"Active, less unemployed": ("001", "008")},
    "QS501": {
        "No qualifications": "001",
        "Level 1": "002",
        "Level 2": "003",
        "Apprenticeship": "004",
        "Level 3": "005",
        "Level 4 and above": "006",
        "Other qualifications": "007",
    },
    "QS201": {
        "White": "100",
        "Mixed": "200",
        "Asian, less Chinese": ("300", "012"),
        "Chinese": "012",
        "Black": "400",
        "Other": "500",
    },
}


def lookup() -> pd.DataFrame:
    """Return each LSOA's MSOA and district."""
    rows = pd.read_csv(fetch("gb_geog_lookup.csv.gz"), usecols=list(_LOOKUP_COLUMNS)).rename(columns=_LOOKUP_COLUMNS)
    in_england_or_wales = rows["district_code"].str[0].isin(["E", "W"])
    return rows[in_england_or_wales].drop_duplicates("zone").set_index("zone")


def geography(rows: pd.DataFrame) -> tuple[pd.DataFrame, gpd.GeoSeries]:
    """Return the areas and polygons of one or more districts."""
    districts = rows.groupby("district_code", sort=False)
    parts = {each["district"].iloc[0]: _of_district(code, each) for code, each in districts}
    if len(parts) == 1:
        return next(iter(parts.values()))
    areas = pd.concat([areas.assign(district=name) for name, (areas, _) in parts.items()])
    areas["ward"] = told_apart(areas["ward"], areas["district"] + areas["ward"], areas["district"])
    return areas, pd.concat([shapes for _, shapes in parts.values()])


def _of_district(code: str, rows: pd.DataFrame) -> tuple[pd.DataFrame, gpd.GeoSeries]:
    """Return one district's areas and polygons. A supplied file of boundaries may have other districts' too."""
    shapes = read_shapes(fetch(f"lsoa_by_lad/topo_{_CODE_IN_2011.get(code, code)}.json"))
    shapes = shapes.dissolve("LSOA11CD").geometry.loc[rows.index].sort_index().rename_axis("zone")
    wards = read_shapes(fetch(f"wards_by_lad/topo_{code}.json")).set_index("WD13NM").geometry
    areas = pd.DataFrame({"ward": _wards_by_overlap(shapes, wards), "msoa": rows["msoa"].reindex(shapes.index)})
    return areas, shapes


def _wards_by_overlap(zones: gpd.GeoSeries, wards: gpd.GeoSeries) -> pd.Series:
    """Give each zone to the ward that holds most of its area."""
    import shapely

    shared = shapely.area(shapely.intersection(zones.to_numpy()[:, None], wards.to_numpy()))
    return pd.Series(wards.index[shared.argmax(axis=1)], zones.index)


def rurality(zones: pd.Index) -> pd.Series:
    """Return "rural" or "urban" for each zone, from the Rural Urban Classification of 2011."""
    classes = r_table("ruc11_lsoa11.rda").set_index("lsoa11_code")["ruc11_code"].loc[zones]
    return pd.Series(np.where(classes.str[0].isin(["D", "E"]), "rural", "urban"), zones)


def census_tables(zones: pd.Index) -> dict[str, pd.DataFrame]:
    """Return each table's counts for some LSOAs."""
    tables = {}
    with progress_bar(len(_CELLS), "census tables", True) as bar:
        for table, cells in _CELLS.items():
            tables[table] = pd.DataFrame({name: _count(table, cell, zones) for name, cell in cells.items()}, zones)
            bar.update()
    # QS601 stops at 74, so those not in work are taken from QS501, which counts everyone over 16.
    tables["QS601"]["Everyone else over 16"] = tables["QS501"].sum(axis=1) - tables["QS601"].iloc[:, 0]
    return tables


def _count(table: str, cell: str | tuple[str, str], zones: pd.Index) -> pd.Series:
    """Return one column of a table. The source has a file for each cell."""
    if isinstance(cell, tuple):
        whole, part = cell
        return _count(table, whole, zones) - _count(table, part, zones)
    by_zone = pd.read_csv(fetch(f"{table}EW{cell}.csv"), index_col="GEOGRAPHY_CODE")
    return by_zone[str(int(cell))].loc[zones]
