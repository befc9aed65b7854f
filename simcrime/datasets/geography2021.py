"""The LSOAs of 2021, in the wards, districts and police forces of 2024."""

from __future__ import annotations

from typing import TYPE_CHECKING

import pandas as pd

from simcrime.common.progress import progress_bar
from simcrime.datasets.census2021 import communal_share
from simcrime.datasets.conversions import r_table
from simcrime.datasets.downloads import fetch
from simcrime.datasets.spelling import told_apart
from simcrime.io.geography import read_shapes

if TYPE_CHECKING:
    import geopandas as gpd

MANY_COMMUNAL = 0.1  # of a zone's residents. The recipe's label for the mark says the same
_COLUMNS = {
    "lsoa21_code": "zone",
    "lsoa21_name": "zone_name",
    "ward24_name": "ward",
    "ward24_code": "ward_code",
    "ltla24_name": "district",
    "ltla24_code": "district_code",
}
# The lookup puts this zone over the border, in Cherwell. Its name, its boundary file and the published populations
# all have it in West Northamptonshire, so it takes the ward that most of its MSOA is in, as the second zone is.
_MISPLACED, _ITS_NEIGHBOUR = "E01027305", "E01027293"


def lookup() -> pd.DataFrame:
    """Return each LSOA's name, and its ward, district, force and country with their codes."""
    rows = r_table("lookup_lsoa21_ward24_ltla24.rda")[list(_COLUMNS)].rename(columns=_COLUMNS)
    rows = rows.astype("str").set_index("zone").sort_index()
    larger_areas = rows.columns.drop("zone_name")
    rows.loc[_MISPLACED, larger_areas] = rows.loc[_ITS_NEIGHBOUR, larger_areas]

    # A district has a row for each of its community safety partnerships.
    forces = r_table("lookup_ltla24_csp24_pfa24.rda").drop_duplicates("ltla24_code").set_index("ltla24_code")
    rows["force"] = rows["district_code"].map(forces["pfa24_name"].map(_as_a_force))
    rows["force_code"] = rows["district_code"].map(forces["pfa24_code"])
    return rows.assign(country="England and Wales", country_code="K04000001")


def _as_a_force(area: str) -> str:
    """Name every force alike, so that Dorset's cannot be taken for the district."""
    area = area.replace("London, City of", "City of London").replace("&", "and")
    return f"{area.removesuffix(' Police')} Police"


def msoas_of(rows: pd.DataFrame) -> pd.DataFrame:
    """Return the code and the everyday name of the MSOA of some of the lookup's zones."""
    msoas = pd.read_csv(fetch("msoa_la.csv"), usecols=["MSOANM", "MSOA21CD", "MSOAHCLNM"])
    msoas = msoas.dropna(subset="MSOA21CD").set_index("MSOANM")
    return msoas.reindex(rows["zone_name"].str[:-1]).set_axis(rows.index)  # Leeds 011A is in Leeds 011


def geography(rows: pd.DataFrame) -> tuple[pd.DataFrame, gpd.GeoSeries]:
    """Return the areas and polygons of some of the lookup's zones."""
    msoas = msoas_of(rows)
    areas = rows.drop(columns=["country", "country_code"])
    areas.insert(1, "msoa", msoas["MSOA21CD"])
    areas.insert(1, "neighbourhood", told_apart(msoas["MSOAHCLNM"], areas["msoa"], rows["district"]))
    areas["ward"] = told_apart(rows["ward"], rows["ward_code"], rows["district"])
    share = communal_share(rows.index)
    areas["communal_share"] = share.round(3)
    areas["communal"] = (share >= MANY_COMMUNAL).astype(int)
    return areas, _polygons(rows)


def rurality(zones: pd.Index) -> pd.Series:
    return r_table("ruc21_lsoa21.rda").set_index("lsoa21_code")["ruc"].str.lower().reindex(zones)


def _polygons(rows: pd.DataFrame) -> gpd.GeoSeries:
    districts = rows["district_code"].unique()
    parts = []
    with progress_bar(len(districts), "districts' boundaries", True) as bar:
        for code in districts:
            parts.append(read_shapes(fetch(f"boundaries/lsoa/{code}.geojson")).set_index("LSOA21CD").geometry)
            bar.update()
    return pd.concat(parts).loc[rows.index].rename_axis("zone")
