"""The study of a real place in England and Wales.

`find_place` finds a district, a police force or the whole country by its name or code, and `advice` says what to try
if there is none. `write_place` then writes the place's rows of each source, and the study.toml that cleans them.
`YEARS`, at the end, says which sources those are for each census.
"""

from __future__ import annotations

import re
import shutil
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache
from itertools import product
from pathlib import Path
from string import Template
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from simcrime.common import labels
from simcrime.common.labels import plain, short, spellings, words
from simcrime.datasets import census2011, census2021
from simcrime.datasets.downloads import fetch, r_table
from simcrime.datasets.example_files import write_scenarios
from simcrime.datasets.postcodes import write_postcodes
from simcrime.datasets.published_rates import write_rates
from simcrime.errors import InputError, listed, refusal, warn
from simcrime.io.binary import codebook
from simcrime.io.export import write_geopackage
from simcrime.io.files import write_csv
from simcrime.io.tables import read_table
from simcrime.study.words import joined

if TYPE_CHECKING:
    import geopandas as gpd

_DEFAULT_YEAR, _YEAR_OF_OUTPUT_AREAS = 2011, 2021
# What changes in study2021.toml, for output areas.
_OUTPUT_AREAS = {
    'The table of age gives the adults in each zone. The rest are scaled to them.\ntotals = "age"': (
        "Each LSOA's adults, from its table of age, are shared among its output areas. The rest are scaled to them.\n"
        'totals = "census/adults.csv"'
    ),
    'file = "census/age.csv"': 'file = "census/age.csv"\nlevel = "lsoa"',
    'file = "census/TS021.csv"': 'file = "census/TS021.csv"\nlevel = "lsoa"',
    'boundaries = "boundaries.gpkg"': (
        "# These are the boundaries of LSOAs. To map output areas, download the ONS's 'Output Areas (December 2021)\n"
        "# Boundaries EW BGC' from geoportal.statistics.gov.uk, name that file here, and remove the line of `level`.\n"
        'boundaries = "boundaries.gpkg"\nlevel = "lsoa"'
    ),
    '"zone_name", ': '"lsoa", "lsoa_name", ',
    'msoa = "MSOA"': 'msoa = "MSOA", lsoa = "LSOA", lsoa_name = "LSOA name"',
    "The seven bands of age are known only for MSOAs, of about five zones each.": (
        "The zones are output areas. Age, ethnic group, deprivation and setting are known only for LSOAs, of about "
        "five zones each, and the seven bands of age only for MSOAs, of about five LSOAs each."
    ),
    "Each zone is given whole to the ward": "Each LSOA is given whole to the ward",
    "a small ward may be a single zone": "a small ward may be a single LSOA",
}
_KINDS_OF_PLACE = ("district", "force", "country")
_YEAR_IN_A_NAME = re.compile(r"[\W_]*(?<!\d)(20\d\d)(?!\d)[\W_]*")


@dataclass(frozen=True)
class Place:
    name: str
    year: int
    rows: pd.DataFrame  # of the year's lookup


def find_place(name: str, year: int | None = None) -> Place:
    """Return a place, whatever its case and punctuation. A refusal says which year has it, or what is spelt like it.

    Several, as in "Leeds and Sheffield" or "Leeds + Sheffield", are taken together.
    """
    name, year = with_year(name, year)
    lookup = YEARS[year].lookup()
    places = _places(lookup)
    found = _all_called(words(re.sub(r"[+;,]", " ", name)), places)
    if not found:
        parts = [part.strip() for part in re.split(r"[+;]", name)]
        name = next((part for part in parts if part and not _all_called(words(part), places)), name)
        raise refusal(name, f"No place of {year} has this name.", advice(name, year))
    for asked, place in found.items():
        if plain(asked) not in _known_as(place["name"], place["code"]):
            said = name if len(found) == 1 else asked
            warn([f"{said}: No district has this name, so it is taken for {place['name']}."])
    zones = pd.concat([_rows(place, lookup) for place in found.values()])
    return Place(
        joined(dict.fromkeys(place["name"] for place in found.values())), year, zones[~zones.index.duplicated()]
    )


def _all_called(parts: list[str], places: pd.DataFrame) -> dict[str, pd.Series]:
    """Read some words as the names of one or more places, trying the longest name first; or else return none."""
    for end in range(len(parts), 0, -1):
        name, rest = " ".join(parts[:end]), parts[end:]
        if (place := _called(name, places)) is not None:
            others = _all_called(rest[1:] if rest[:1] in (["and"], ["with"]) else rest, places)
            if others or not rest:
                return {name: place} | others
    return {}


def list_places(word: str = "", *, year: int | None = None) -> pd.DataFrame:
    """Return the `name`, `kind` and `code` of the places that `write_example` accepts, or of those with a word."""
    word, year = with_year(word, year)
    return _holding(word, _places(YEARS[year].lookup()))


def with_year(name: Any, year: Any) -> tuple[str, int]:
    """Split a name such as "leeds-2021". The year is the one in the name, or the one given, or else the default."""
    name = labels.text(name)
    years = stated_years(name, year)
    if len(years) > 1:
        raise refusal(name, f"Two years are given: {' and '.join(sorted(years))}.", "Give the year once.")
    chosen = labels.lookup(years.pop() if years else _DEFAULT_YEAR, YEARS)
    if chosen is None:
        raise refusal(year or name, "There is no census of that year.", f"Choose {' or '.join(map(str, YEARS))}.")
    return _YEAR_IN_A_NAME.sub(" ", name).strip(), chosen


def stated_years(name: str, year: Any) -> set[str]:
    """Return the years that were asked for, in the name or beside it."""
    return set(_YEAR_IN_A_NAME.findall(name)) | (set() if year is None else {labels.text(year)})


def _places(lookup: pd.DataFrame) -> pd.DataFrame:
    """Return the `name`, `kind` and `code` of every place in a year's lookup."""
    parts = []
    for kind in (kind for kind in _KINDS_OF_PLACE if kind in lookup):
        names = lookup.groupby(f"{kind}_code")[kind].first().sort_values()
        parts.append(pd.DataFrame({"name": names.array, "kind": kind, "code": names.index}))
    return pd.concat(parts, ignore_index=True)


def _rows(place: pd.Series, lookup: pd.DataFrame) -> pd.DataFrame:
    return lookup[lookup[f"{place['kind']}_code"] == place["code"]]


def _called(name: str, places: pd.DataFrame) -> pd.Series | None:
    """Return the place with this name or code. A force may go without its 'Police', unless a district has that name."""
    for wanted in (plain(name), plain(f"{name} Police")):
        for row, (full_name, _, code) in enumerate(places.itertuples(index=False)):
            if wanted in _known_as(full_name, code):
                return places.iloc[row]
    return None


@cache
def _known_as(name: str, code: str) -> set[str]:
    return spellings(name) | {plain(code)}


def _holding(word: str, places: pd.DataFrame) -> pd.DataFrame:
    """Return the places that have a word in their name, or at the start of their code."""

    def has_word(name: str, code: str) -> bool:
        return plain(word) in plain(name) or plain(word) in spellings(name) or plain(code).startswith(plain(word))

    return places[list(map(has_word, places["name"], places["code"]))].reset_index(drop=True)


def advice(name: str, year: int) -> str:
    """Say what to try instead of a name that a year lacks."""
    lookups = {}
    for each in YEARS:
        with suppress(InputError):  # the other year's lookup may be out of reach, which is not the trouble here
            lookups[each] = YEARS[each].lookup()
    places = {each: _places(lookup) for each, lookup in lookups.items()}
    others = [each for each in places if each != year]

    for other in others:
        if (found := _called(name, places[other])) is not None:
            zones = _rows(found, lookups[other]).index
            successors = lookups[year]["district"].reindex(zones).value_counts().index
            is_in = f" In {year} its zones are in {listed(successors, 4)}." if found["kind"] == "district" else ""
            return f"'{found['name']}' is a {found['kind']} of {other}: {_how_to_ask(found['name'], other)}.{is_in}"
    search = f"`simcrime places WORD --year {max(YEARS)}` searches today's names."
    for likeness, each in product((_sharing_words, _spelt_like), sorted(places, key=lambda each: each != year)):
        if similar := likeness(name, list(places[each]["name"].map(short))):
            in_other_year = "" if each == year else f" That is in {each}: {_how_to_ask(similar[0], each)}."
            return f"Did you mean {listed(similar, 4)}?{in_other_year} {search}"
    return f'Give "town", a district or, for 2021, a police force or "England and Wales". {search}'


def _sharing_words(name: str, names: list[str]) -> list[str]:
    """Return the names that this one abbreviates, as 'Met Police' does, or adds to, as 'Leeds City Council' does."""

    def is_abbreviated(other: str) -> bool:
        return all(any(whole.startswith(start) for whole in words(other)) for start in words(name))

    return [
        other for other in names if words(name) and (is_abbreviated(other) or set(words(other)) <= set(words(name)))
    ]


def _spelt_like(name: str, names: list[str]) -> list[str]:
    nearest = labels.nearest(name, names)
    return [nearest] if nearest else []


def _how_to_ask(name: str, year: int) -> str:
    return f"use --year {year}, or the name {'-'.join(words(short(name)))}-{year}"


def write_place(place: Place, folder: Path, zones: str | None = None) -> None:
    """Write a place's study: its areas, census, survey and study.toml, then its postcodes, rates and scenarios."""
    year = YEARS[place.year]
    is_of_output_areas = labels.find(zones or "lsoa", ["lsoa", "oa"], "kind of zone", "zones") == "oa"
    if is_of_output_areas and place.year != _YEAR_OF_OUTPUT_AREAS:
        problem = f"There are no tables for the output areas of {place.year}."
        raise refusal("zones", problem, f"Add --year {_YEAR_OF_OUTPUT_AREAS}.")
    areas, shapes = year.geography(place.rows)
    areas = areas.join(_context(year, areas.index))
    tables = year.census(areas.index) | year.coarse_census(areas["msoa"])
    recipe = Template(Path(__file__).with_name(year.recipe).read_text(encoding="utf-8")).substitute(place=place.name)
    if is_of_output_areas:
        areas, tables = census2021.in_output_areas(areas, tables)
        shapes, recipe = shapes.rename_axis("lsoa"), _for_output_areas(recipe)
    else:
        _write_validation(year, areas, folder / "validation")
    write_csv(areas, folder / "areas.csv")
    write_geopackage(shapes.to_frame("geometry"), folder / "boundaries.gpkg")
    for table, counts in tables.items():
        write_csv(counts, folder / "census" / f"{table}.csv")

    survey = fetch(year.survey)
    shutil.copyfile(survey, folder / f"survey{survey.suffix}")
    write_csv(codebook(survey), folder / "codebook.csv", index=False)
    (folder / "study.toml").write_text(recipe, encoding="utf-8")
    write_postcodes(place.rows, place.year, areas, folder)

    if year.write_rates:
        lookup = year.lookup()
        year.write_rates(lookup, place.rows, folder)
        _write_nation(year, lookup, folder / "nation", is_of_output_areas)
    write_scenarios(
        folder,
        older={"age": year.older},
        working={"work": "working"},
        jobless={"work": "not working"},
        renters={"tenure": "rented"},
    )


def _for_output_areas(recipe: str) -> str:
    """Return the study.toml of 2021, with the few changes that output areas need."""
    for old, new in _OUTPUT_AREAS.items():
        assert recipe.count(old) == 1, old
        recipe = recipe.replace(old, new)
    return recipe


def _write_nation(year: _Sources, lookup: pd.DataFrame, folder: Path, has_adults: bool) -> None:
    """Add the whole census up by force and context, which is all that the model's rate for a force needs."""
    areas = lookup[["force", "force_code", "region", "country"]].join(_context(year, lookup.index))
    large_zone = (areas["force"] + ", " + areas["rurality"] + " " + areas["deprivation"].astype("str")).rename("zone")
    write_csv(areas.groupby(large_zone).first(), folder / "areas.csv")
    tables = year.census(lookup.index) | year.shared_census(lookup)
    if has_adults:
        tables["adults"] = census2021.adults(tables["age"]).to_frame()
    for table, counts in tables.items():
        write_csv(counts.groupby(large_zone).sum().round().astype(int), folder / "census" / f"{table}.csv")


def _context(year: _Sources, zones: pd.Index) -> pd.DataFrame:
    return pd.DataFrame({"deprivation": _deprivation(year, zones), "rurality": year.rurality(zones)}, zones)


def _deprivation(year: _Sources, zones: pd.Index) -> pd.Series:
    """Return each zone's quintile within its own nation, as the survey has it; blank if that has no indices."""
    quintiles = pd.Series(index=zones, dtype=float)
    for indices in year.indices:
        if len(covered := indices.covered(zones)):
            quintiles[covered] = indices.quintiles(covered)
    return quintiles.astype("Int64")


def _write_validation(year: _Sources, areas: pd.DataFrame, folder: Path) -> None:
    """Write what estimates are checked against: scores from police records, and any finer tables."""
    indices = next((each for each in year.indices if len(each.covered(areas.index))), None)
    if indices and len(scores := indices.scores(indices.covered(areas.index))):
        write_csv(scores, folder / "scores.csv")
        (folder / "scores.txt").write_text(f"{indices.title}\n", encoding="utf-8")
    for name in year.cross_tabulations:
        write_csv(read_table(fetch(name), zones=list(areas["msoa"].unique())), folder / name)


_SCORES = {"Income_score": "income_score", "Crime_score": "crime_score"}


@dataclass(frozen=True)
class _DeprivationIndices:
    """One nation's indices of deprivation, whose files are R data.

    The income score gives each zone's context. The crime score is what estimates are checked against.
    """

    title: str  # of its crime score, for a figure's axis
    nation: str  # the letter that its zones' codes start with
    file: str
    code: str  # the column of zones
    links: tuple[str, str] | None = None  # if those are an earlier census's zones: a lookup, and its column of ours
    indicators: str = ""  # a file with the rates behind the crime score
    crimes: dict[str, str] = field(default_factory=dict)  # its column for each type of crime

    def covered(self, zones: pd.Index) -> pd.Index:
        return zones[zones.str.startswith(self.nation)]

    def quintiles(self, zones: pd.Index) -> pd.Series:
        """Rank on income, 1 being the poorest fifth. The overall index holds the crime score, so cannot be used."""
        return np.ceil(5 * self._for_zones(zones)["share"].astype(float))

    def scores(self, zones: pd.Index) -> pd.DataFrame:
        """Return income, crime and each type of crime, for the zones that the indices have with the same borders."""
        indices = self._for_zones(zones)
        is_unchanged = indices["unchanged"].astype(float) == 1
        scores = indices.loc[is_unchanged, list(_SCORES)].rename(columns=_SCORES)
        if not self.indicators:
            return scores
        rates = r_table(self.indicators).set_index(self.code)
        return scores.assign(**{crime: rates[column] for crime, column in self.crimes.items()})

    def _for_zones(self, zones: pd.Index) -> pd.DataFrame:
        """A zone that was made from several earlier ones has their mean."""
        indices = r_table(self.file)
        indices["share"] = indices["Income_rank"] / len(indices)
        our_code = self.code
        if self.links:
            lookup, our_code = self.links
            indices = r_table(lookup).merge(indices, on=self.code)
        indices["unchanged"] = indices[self.code] == indices[our_code]
        return indices.groupby(our_code)[["share", *_SCORES, "unchanged"]].mean().reindex(zones)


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
_ENGLAND_2010 = _DeprivationIndices(
    title="Crime score, Indices of Deprivation 2010, DCLG",
    nation="E",
    file="imd2010_england_lsoa01.rda",
    code="lsoa01_code",
    links=("lookup_lsoa01_lsoa11.rda", "lsoa11_code"),
)
_ENGLAND_2025 = _DeprivationIndices(
    title="Crime score, Indices of Deprivation 2025, MHCLG",
    nation="E",
    file="imd2025_england_lsoa21.rda",
    code="lsoa21_code",
    indicators="imd2025_england_lsoa21_indicators.rda",
    crimes=_POLICE_RATES_2025,
)
_WALES_2019 = _DeprivationIndices(
    title="Community safety score, Welsh Index of Multiple Deprivation 2019",
    nation="W",
    file="imd2019_wales_lsoa11.rda",
    code="lsoa11_code",
    links=("lookup_lsoa11_lsoa21_ltla22.rda", "lsoa21_code"),
)


@dataclass(frozen=True)
class _Sources:
    """The sources for one census year.

    `lookup` has a row for each LSOA, with `district` and `district_code`, and the same for any larger places.
    """

    recipe: str  # the study.toml, beside this file
    survey: str
    older: list[str]  # the recipe's bands of age from 65
    lookup: Callable[[], pd.DataFrame]
    geography: Callable[[pd.DataFrame], tuple[pd.DataFrame, gpd.GeoSeries]]  # areas and polygons, for a place's rows
    rurality: Callable[[pd.Index], pd.Series]
    census: Callable[[pd.Index], dict[str, pd.DataFrame]]
    # A place in two nations is checked against the first of these, as their scores differ in scale.
    indices: tuple[_DeprivationIndices, ...]
    cross_tabulations: tuple[str, ...] = ()  # for MSOAs, which are no constraints
    write_rates: Callable[[pd.DataFrame, pd.DataFrame, Path], None] | None = None  # given the lookup, and its rows
    coarse_census: Callable[[pd.Series], dict[str, pd.DataFrame]] = lambda msoa: {}  # for MSOAs, given each zone's
    shared_census: Callable[[pd.DataFrame], dict[str, pd.DataFrame]] = lambda lookup: {}  # the same, roughly, by zone


YEARS = {
    2011: _Sources(
        recipe="study2011.toml",
        survey="bcs_0708.dta",
        older=["65-74", "75+"],
        lookup=census2011.lookup,
        geography=census2011.geography,
        rurality=census2011.rurality,
        census=census2011.census_tables,
        indices=(_ENGLAND_2010,),
        cross_tabulations=("qualification_by_sex_by_age.csv",),
    ),
    2021: _Sources(
        recipe="study2021.toml",
        survey="Crime.sav",
        older=["65+"],
        lookup=census2021.lookup,
        geography=census2021.geography,
        rurality=census2021.rurality,
        census=census2021.census_tables,
        indices=(_ENGLAND_2025, _WALES_2019),
        write_rates=write_rates,
        coarse_census=census2021.msoa_tables,
        shared_census=lambda lookup: census2021.msoa_tables_by_lsoa(census2021.msoas_of(lookup)["MSOA21CD"]),
    ),
}
