"""The tables of the 2021 Census that a real place is fitted to."""

from pathlib import Path

import numpy as np
import pandas as pd

from simcrime.datasets.conversions import converted, r_table
from simcrime.datasets.downloads import fetch

# Tables for output areas: each column, by its code in the source. Subtotals are not taken beside their parts.
BY_OUTPUT_AREA = {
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
# Tables for LSOAs, with a row a cell: the file, and its columns of categories and of counts.
BY_LSOA = {
    "age": ("census21_pop.rda", "age_group", "usual_residents"),
    "TS021": ("ethnicity21_lsoa21.rda", "ethnic_group", "n"),
}


def census_tables(zones: pd.Index) -> dict[str, pd.DataFrame]:
    """Return each table's counts for some LSOAs."""
    tables = {name: _added_up(cells) for name, cells in BY_OUTPUT_AREA.items()}
    tables |= {name: _spread_out(*source) for name, source in BY_LSOA.items()}
    return {name: table.loc[zones].astype(int).rename_axis("zone") for name, table in tables.items()}


def msoa_tables(msoa: pd.Series) -> dict[str, pd.DataFrame]:
    """Return the tables that are published only for MSOAs, given each LSOA's."""
    years = pd.read_csv(fetch("msoa_age_by_single_year_2021_data.csv"), index_col="msoa21cd").filter(like="Aged")
    return {"TS007": years.loc[msoa.unique()].rename_axis("msoa").copy()}  # in one block, or pandas warns on saving


def msoa_tables_by_lsoa(msoa: pd.Series) -> dict[str, pd.DataFrame]:
    """Share those out roughly: within each of its own bands of age, an LSOA takes the mix of its MSOA."""
    years = msoa_tables(msoa)["TS007"].loc[msoa].set_axis(msoa.index)
    bands = _spread_out(*BY_LSOA["age"]).loc[msoa.index]
    youngest = [0 if "under" in band else int(band.split()[1]) for band in bands]
    band_of_year = bands.columns[np.argsort(youngest)][np.digitize(range(years.shape[1]), sorted(youngest)) - 1]
    in_band = years.T.groupby(band_of_year).transform("sum").T
    shared = years.to_numpy() / in_band.clip(lower=1).to_numpy() * bands[band_of_year].to_numpy()
    return {"TS007": pd.DataFrame(shared, years.index, years.columns)}


def communal_share(zones: pd.Index) -> pd.Series:
    """Return the share of each LSOA's residents, of all ages, who live in halls, prisons, care homes and the like."""
    residents = _added_up(BY_OUTPUT_AREA["TS001"]).loc[zones]
    return residents["In a communal establishment"] / residents.sum(axis=1)


def _added_up(cells: dict[str, str]) -> pd.DataFrame:
    files = dict.fromkeys(f"{code[:5]}.parquet" for code in cells.values())
    parts = [converted(_by_lsoa, file, "LSOA_DZ_SDZ/EW.csv") for file in files]
    return pd.concat(parts, axis=1)[list(cells.values())].set_axis(list(cells), axis=1)


def _by_lsoa(table: Path, lookup: Path) -> pd.DataFrame:
    lsoa_of = pd.read_csv(lookup, index_col="OA")["geography_code"]
    return pd.read_parquet(table).set_index("OA").groupby(lsoa_of).sum()


def _spread_out(file: str, category: str, count: str) -> pd.DataFrame:
    cells = r_table(file)
    table = cells.set_index(["lsoa21_code", category])[count].unstack()
    return table[cells[category].unique()].rename_axis(columns=None)
