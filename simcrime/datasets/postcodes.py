"""A real place's postcodes, from the National Statistics Postcode Lookup of August 2024.

The source has a file for each postcode *area*, such as LS. postcode_areas.csv says which local authorities of either
census each area reaches, so that a place downloads only its own. tests/datasets/test_real_postcodes.py works that
index out from the source.
"""

import json
from pathlib import Path

import pandas as pd

from simcrime.datasets.downloads import fetch, impatient, r_table
from simcrime.errors import Findings, InputError, warn
from simcrime.io.files import write_csv
from simcrime.limits import MOST_PLACES
from simcrime.study.postcodes import postcodes_by_zone, with_outside_named

_CREDIT = "Postcodes: ONS, OS and Royal Mail, August 2024 (Open Government Licence)."


def write_postcodes(rows: pd.DataFrame, year: int, areas: pd.DataFrame, folder: Path) -> None:
    """Add postcodes.csv to a study's folder, and name it in study.toml; or else warn, as a study can do without it.

    Args:
        rows: The place's rows of the year's lookup, which are LSOAs.
        areas: The study's zones and areas.
    """
    if len(rows) > MOST_PLACES:  # an atlas would not show the zones, so could not show a postcode's
        return
    index = pd.read_csv(Path(__file__).with_name("postcode_areas.csv"), index_col="area", dtype="str")
    is_needed = index["authorities"].str.contains("|".join(rows["district_code"].unique()), na=False)
    try:
        with impatient():
            lookup = pd.concat(map(of_area, index.index[is_needed]))
            if year == 2011:
                lookup = _in_lsoas_of_2011(lookup, rows.index)
    except InputError as error:
        remedy = "To have them, build it again with a connection, or with an archive that has postcodes."
        cause = error.findings[0]
        warn([f"{cause.where}: {cause.problem} So the study has no postcodes for its atlas to find. {remedy}"])
        return
    postcodes = postcodes_by_zone(lookup, areas.filter(["lsoa", "ward_code"]), "", Findings())
    if postcodes is not None:
        write_csv(with_outside_named(postcodes, areas), folder / "postcodes.csv")
        _add_settings(folder / "study.toml")


def of_area(area: str) -> pd.DataFrame:
    """Return the `ward` of 2024 and the `lsoa` of 2021 of each postcode in an area."""
    districts = json.loads(fetch(f"lookup/{area}.json").read_bytes())
    codes = {f"{district} {rest}": each for district, own in districts.items() for rest, each in own.items()}
    return pd.DataFrame(list(codes.values()), list(codes), ["authority", "ward", "lsoa"]).drop(columns="authority")


def _in_lsoas_of_2011(lookup: pd.DataFrame, zones: pd.Index) -> pd.DataFrame:
    """Give each postcode its LSOA of 2011. One whose LSOA of 2021 was made from several cannot be placed."""
    links = r_table("lookup_lsoa11_lsoa21_ltla22.rda").drop_duplicates(["lsoa11_code", "lsoa21_code"])
    earlier = links.set_index("lsoa21_code")["lsoa11_code"]
    lsoa = lookup["lsoa"].map(earlier[~earlier.index.duplicated(keep=False)])
    # A district that touches the study only through such postcodes is left out, or it would seem to be outside.
    districts = lookup.index.str[:-4]
    touching = districts[lookup["lsoa"].isin(earlier.index[earlier.isin(zones)])]
    unplaced = touching.difference(districts[lsoa.isin(zones)])
    return lsoa.to_frame()[~districts.isin(unplaced)]


def _add_settings(recipe: Path) -> None:
    """Edit the study.toml as text, which keeps its comments. It opens with its format, title and credit."""
    _, title, credit, rest = recipe.read_text(encoding="utf-8").split("\n", 3)
    credit = credit.removesuffix('"') + f' {_CREDIT}"'
    rest = rest.replace("\n[geography]\n", '\n[geography]\npostcodes = "postcodes.csv"\n')
    recipe.write_text("\n".join(["format = 3", title, credit, rest]), encoding="utf-8")
