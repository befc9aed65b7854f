"""The 2021 Census for a real place: its zones, which are LSOAs, in the wards, districts and police forces of 2024.

`lookup` lists every LSOA with its larger areas. For one place's zones, `geography` gives the areas and polygons,
`rurality` says which are rural, and `census_tables` and `msoa_tables` give the counts that a population is fitted to.
`in_output_areas` then divides the LSOAs, if smaller zones are wanted.
"""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from simcrime.common.labels import told_apart
from simcrime.common.rounding import apportion
from simcrime.common.workers import progress_bar
from simcrime.datasets.downloads import converted, fetch, r_table
from simcrime.io.boundaries import read_shapes
from simcrime.study.counts import Tables

if TYPE_CHECKING:
    import geopandas as gpd

_LOOKUP_COLUMNS = {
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
_MANY_COMMUNAL = 0.1  # of a zone's residents. The label of the mark in study2021.toml says the same

# Tables for output areas: each column, by its code in the source. Subtotals are not taken beside their parts.
_BY_OUTPUT_AREA = {
    "TS001": {"In a household": "ts0010002", "In a communal establishment": "ts0010003"},
    "TS008": {"Female": "ts0080002", "Male": "ts0080003"},
    "TS002": {
        "Never married": "ts0020002",
        "Married or in a civil partnership": "ts0020003",
        "Separated": "ts0020010",
        "Divorced": "ts0020013",
        "Widowed": "ts0020016",
    },
    "TS054": {
        "Owns outright": "ts0540003",
        "Owns with a mortgage or loan": "ts0540004",
        "Shared ownership": "ts0540005",
        "Social rented": "ts0540007",
        "Private rented": "ts0540010",
        "Lives rent free": "ts0540013",
    },
    "TS059-TS065": {"In employment": "ts0590001", "Not in employment": "ts0650001"},  # the two tables' totals
    "TS067": {
        "No qualifications": "ts0670002",
        "Level 1 and entry level": "ts0670003",
        "Level 2": "ts0670004",
        "Apprenticeship": "ts0670005",
        "Level 3": "ts0670006",
        "Level 4 and above": "ts0670007",
        "Other qualifications": "ts0670008",
    },
}
_OF_ADULTS = ("TS002", "TS059-TS065", "TS067")  # those that count everyone aged 16 and over
_OUTPUT_AREAS = "LSOA_DZ_SDZ/EW.csv"  # each one's LSOA
# Tables for LSOAs, with a row a cell: the file, and its columns of categories and of counts.
_BY_LSOA = {
    "age": ("census21_pop.rda", "age_group", "usual_residents"),
    "TS021": ("ethnicity21_lsoa21.rda", "ethnic_group", "n"),
}


def lookup() -> pd.DataFrame:
    """Return each LSOA's name, and its ward, district, force, region and country."""
    rows = r_table("lookup_lsoa21_ward24_ltla24.rda")[list(_LOOKUP_COLUMNS)].rename(columns=_LOOKUP_COLUMNS)
    rows = rows.astype("str").set_index("zone").sort_index()
    larger_areas = rows.columns.drop("zone_name")
    rows.loc[_MISPLACED, larger_areas] = rows.loc[_ITS_NEIGHBOUR, larger_areas]

    # A district has a row for each of its community safety partnerships.
    forces = r_table("lookup_ltla24_csp24_pfa24.rda").drop_duplicates("ltla24_code").set_index("ltla24_code")
    rows["force"] = rows["district_code"].map(forces["pfa24_name"].map(_as_a_force))
    rows["force_code"] = rows["district_code"].map(forces["pfa24_code"])
    regions = r_table("lookup_ltla24_region24.rda").set_index("ltla24_code")["region24_name"]
    rows["region"] = rows["district_code"].map(regions).fillna("Wales")
    return rows.assign(country="England and Wales", country_code="K04000001")


def _as_a_force(area: str) -> str:
    """Name every force alike, so that Dorset's cannot be taken for the district."""
    area = area.replace("London, City of", "City of London").replace("&", "and")
    return f"{area.removesuffix(' Police')} Police"


def geography(rows: pd.DataFrame) -> tuple[pd.DataFrame, gpd.GeoSeries]:
    """Return the areas and polygons of some of the lookup's zones."""
    msoas = msoas_of(rows)
    areas = rows.drop(columns="country_code")
    areas.insert(1, "msoa", msoas["MSOA21CD"])
    areas.insert(1, "neighbourhood", told_apart(msoas["MSOAHCLNM"], areas["msoa"], rows["district"]))
    areas["ward"] = told_apart(rows["ward"], rows["ward_code"], rows["district"])
    return _with_homes(areas, {name: _added_up(_BY_OUTPUT_AREA[name]) for name in ("TS001", "TS054")}), _polygons(rows)


def in_output_areas(areas: pd.DataFrame, tables: Tables) -> tuple[pd.DataFrame, Tables]:
    """Take some LSOAs' areas and tables, and return their output areas'. A table that those lack is left as it is.

    The table `adults` shares each LSOA's adults by its output areas' own counts, which have been perturbed apart.
    """
    lsoa = pd.read_csv(fetch(_OUTPUT_AREAS), index_col="OA")["geography_code"].rename("lsoa").rename_axis("zone")
    lsoa = lsoa[lsoa.isin(areas.index)].sort_index().sort_values(kind="stable")
    own = {
        name: _columns(cells, lambda file: pd.read_parquet(fetch(file)).set_index("OA").loc[lsoa.index]).astype(int)
        for name, cells in _BY_OUTPUT_AREA.items()
    }
    counted, totals = pd.concat([own[name] for name in _OF_ADULTS], axis=1).sum(axis=1), adults(tables["age"])
    shares = counted.groupby(lsoa).transform(
        lambda each: apportion(each.to_numpy()[None], totals[[each.name]].values)[0]
    )
    of_zones = lsoa.to_frame().join(areas.rename(columns={"zone_name": "lsoa_name"}), on="lsoa")
    of_lsoas = {name: tables[name].rename_axis("lsoa") for name in _BY_LSOA}
    return _with_homes(of_zones, own), tables | of_lsoas | own | {"adults": shares.to_frame("adults")}


def adults(ages: pd.DataFrame) -> pd.Series:
    return ages.drop(columns=[band for band in ages if "under" in band]).sum(axis=1).rename("adults")


def msoas_of(rows: pd.DataFrame) -> pd.DataFrame:
    """Return the code and the everyday name of the MSOA of some of the lookup's zones."""
    msoas = pd.read_csv(fetch("msoa_la.csv"), usecols=["MSOANM", "MSOA21CD", "MSOAHCLNM"])
    msoas = msoas.dropna(subset="MSOA21CD").set_index("MSOANM")
    return msoas.reindex(rows["zone_name"].str[:-1]).set_axis(rows.index)  # Leeds 011A is in Leeds 011


def _with_homes(areas: pd.DataFrame, tables: Tables) -> pd.DataFrame:
    """Add each zone's households, and the share of its residents, of all ages, who live in halls and the like."""
    residents = tables["TS001"].loc[areas.index]
    share = residents["In a communal establishment"] / residents.sum(axis=1)
    households = tables["TS054"].sum(axis=1).astype(int)
    return areas.assign(
        communal_share=share.round(3), communal=(share >= _MANY_COMMUNAL).astype(int), households=households
    )


def _polygons(rows: pd.DataFrame) -> gpd.GeoSeries:
    districts = rows.groupby("district_code", sort=False)
    parts = []
    with progress_bar(len(districts), "districts' boundaries", True) as bar:
        for code, zones in districts:
            shapes = read_shapes(fetch(f"boundaries/lsoa/{code}.geojson")).set_index("LSOA21CD").geometry
            parts.append(shapes.loc[zones.index])  # a supplied file may have the whole country's
            bar.update()
    return pd.concat(parts).loc[rows.index].rename_axis("zone")


def rurality(zones: pd.Index) -> pd.Series:
    """Return "rural" or "urban" for each zone, from the Rural Urban Classification of 2021."""
    return r_table("ruc21_lsoa21.rda").set_index("lsoa21_code")["ruc"].str.lower().loc[zones]


def census_tables(zones: pd.Index) -> dict[str, pd.DataFrame]:
    """Return each table's counts for some LSOAs."""
    tables = {name: _added_up(cells) for name, cells in _BY_OUTPUT_AREA.items()}
    tables |= {name: _spread_out(*source) for name, source in _BY_LSOA.items()}
    return {name: table.loc[zones].astype(int).rename_axis("zone") for name, table in tables.items()}


def _added_up(cells: dict[str, str]) -> pd.DataFrame:
    """Return a table that is published for output areas, added up to LSOAs."""
    return _columns(cells, lambda file: converted(_by_lsoa, file, _OUTPUT_AREAS))


def _columns(cells: dict[str, str], read: Callable[[str], pd.DataFrame]) -> pd.DataFrame:
    parts = map(read, dict.fromkeys(f"{code[:5]}.parquet" for code in cells.values()))
    return pd.concat(parts, axis=1)[list(cells.values())].set_axis(list(cells), axis=1)


def _by_lsoa(table: Path, lookup: Path) -> pd.DataFrame:
    lsoa_of = pd.read_csv(lookup, index_col="OA", engine="pyarrow")["geography_code"]
    return pd.read_parquet(table).set_index("OA").groupby(lsoa_of).sum()


def _spread_out(file: str, category: str, count: str) -> pd.DataFrame:
    """Turn a source with a row for each cell into a table with a column for each category."""
    cells = r_table(file)
    table = cells.set_index(["lsoa21_code", category])[count].unstack()
    return table[cells[category].unique()].rename_axis(columns=None)


def msoa_tables(msoa: pd.Series) -> dict[str, pd.DataFrame]:
    """Return the tables that are published only for MSOAs, given each LSOA's."""
    years = pd.read_csv(fetch("msoa_age_by_single_year_2021_data.csv"), index_col="msoa21cd").filter(like="Aged")
    return {"TS007": years.loc[msoa.unique()].rename_axis("msoa").copy()}  # in one block, or pandas warns on saving


def msoa_tables_by_lsoa(msoa: pd.Series) -> dict[str, pd.DataFrame]:
    """Share the MSOAs' tables out roughly: within each of its own bands of age, an LSOA takes the mix of its MSOA."""
    years = msoa_tables(msoa)["TS007"].loc[msoa].set_axis(msoa.index)
    bands = _spread_out(*_BY_LSOA["age"]).loc[msoa.index]
    youngest = [0 if "under" in band else int(band.split()[1]) for band in bands]
    band_of_year = bands.columns[np.argsort(youngest)][np.digitize(range(years.shape[1]), sorted(youngest)) - 1]
    in_band = years.T.groupby(band_of_year).transform("sum").T
    shared = years.to_numpy() / in_band.clip(lower=1).to_numpy() * bands[band_of_year].to_numpy()
    return {"TS007": pd.DataFrame(shared, years.index, years.columns)}
