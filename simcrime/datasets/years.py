"""The censuses that a real study can be made from. Each is a description of its sources."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd

from simcrime.datasets import census2011, census2021, geography2011, geography2021
from simcrime.datasets.deprivation import Indices
from simcrime.datasets.force_rates import force_rates

if TYPE_CHECKING:
    import geopandas as gpd


@dataclass(frozen=True)
class Year:
    """`lookup` has a row for each LSOA, with `district` and `district_code`, and the same for any larger places."""

    recipe: str  # the study.toml, beside this file
    survey: str
    older: list[str]  # the recipe's bands of age from 65
    lookup: Callable[[], pd.DataFrame]
    geography: Callable[[pd.DataFrame], tuple[pd.DataFrame, gpd.GeoSeries]]  # areas and polygons, for a place's rows
    rurality: Callable[[pd.Index], pd.Series]
    census: Callable[[pd.Index], dict[str, pd.DataFrame]]
    indices: tuple[Indices, ...]  # a place in two nations is checked against the first, as their scores differ in scale
    cross_tabulations: tuple[str, ...] = ()  # for MSOAs, which are no constraints
    force_rates: Callable[[pd.DataFrame], pd.DataFrame] | None = None  # the benchmark, given the lookup
    coarse_census: Callable[[pd.Series], dict[str, pd.DataFrame]] = lambda msoa: {}  # for MSOAs, given each zone's
    shared_census: Callable[[pd.DataFrame], dict[str, pd.DataFrame]] = lambda lookup: {}  # the same, roughly, by zone


_POLICE_RATES_2025 = {
    "violence_with_injury": "violence_with_injury_rate_per_1_000_at_risk_population",
    "violence_without_injury": "violence_without_injury_rate_per_1_000_at_risk_population",
    "stalking_and_harassment": "stalking_and_harassment_rate_per_1_000_at_risk_population",
    "burglary": "burglary_rate_per_1_000_at_risk_properties",
    "theft": "theft_rate_per_1_000_at_risk_population",
    "criminal_damage": "criminal_damage_rate_per_1_000_at_risk_population",
    "public_order_and_weapons": "public_order_and_possession_of_weapons_rate_per_1_000_at_risk_population",
    "anti-social_behaviour": "anti_social_behaviour_rate_per_1_000_at_risk_population",
}
_ENGLAND_2010 = Indices(
    title="Crime score, Indices of Deprivation 2010, DCLG",
    nation="E",
    file="imd2010_england_lsoa01.rda",
    code="lsoa01_code",
    links=("lookup_lsoa01_lsoa11.rda", "lsoa11_code"),
)
_ENGLAND_2025 = Indices(
    title="Crime score, Indices of Deprivation 2025, MHCLG",
    nation="E",
    file="imd2025_england_lsoa21.rda",
    code="lsoa21_code",
    indicators="imd2025_england_lsoa21_indicators.rda",
    crimes=_POLICE_RATES_2025,
)
_WALES_2019 = Indices(
    title="Community safety score, Welsh Index of Multiple Deprivation 2019",
    nation="W",
    file="imd2019_wales_lsoa11.rda",
    code="lsoa11_code",
    links=("lookup_lsoa11_lsoa21_ltla22.rda", "lsoa21_code"),
)

DEFAULT_YEAR = 2011
YEARS = {
    2011: Year(
        recipe="study2011.toml",
        survey="bcs_0708.dta",
        older=["65-74", "75+"],
        lookup=geography2011.lookup,
        geography=geography2011.geography,
        rurality=geography2011.rurality,
        census=census2011.census_tables,
        indices=(_ENGLAND_2010,),
        cross_tabulations=("qualification_by_sex_by_age.csv",),
    ),
    2021: Year(
        recipe="study2021.toml",
        survey="Crime.sav",
        older=["65+"],
        lookup=geography2021.lookup,
        geography=geography2021.geography,
        rurality=geography2021.rurality,
        census=census2021.census_tables,
        indices=(_ENGLAND_2025, _WALES_2019),
        force_rates=force_rates,
        coarse_census=census2021.msoa_tables,
        shared_census=lambda lookup: census2021.msoa_tables_by_lsoa(geography2021.msoas_of(lookup)["MSOA21CD"]),
    ),
}
