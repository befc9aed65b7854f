"""A fictional city of the size of the 2006 paper's Leeds, with a census, a national survey and a known truth.

`make_town` fills a map with residents, counts them in a census, and surveys a nation of people like them. `Town.write`
saves all that as a study. `write_practice_files` saves a small town in the formats that people really get, for the
lesson on bringing your own data.
"""

from __future__ import annotations

import math
import tempfile
import tomllib
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.random import Generator

from simcrime.api import load_study
from simcrime.common.arguments import as_path, checked_number, checked_seed
from simcrime.common.recodes import recode
from simcrime.common.rounding import apportion
from simcrime.datasets.example_files import town_codebook, write_2006, write_scenarios
from simcrime.datasets.town_residents import CRIMES, HOUSEHOLD_CRIMES, character, draw_map, make_residents, scatter
from simcrime.io.drafts import whole
from simcrime.io.export import write_geopackage
from simcrime.io.files import write_csv
from simcrime.io.saving import require_empty, write_settings
from simcrime.study.contents import Study

if TYPE_CHECKING:
    import geopandas as gpd

_AREAS, _PEOPLE, _RESPONDENTS = (33, 108, 476, 2439), 514_523, 32_824
_FEWEST_AREAS = (6, 8, 12, 24)  # like _AREAS: wards, MSOAs, LSOAs and zones
_IN_A_CLUSTER = 32
_UNANSWERED = {"marst": 0.002, "infstudy": 0.001, "remploy": 0.002, "tenharm": 0.004, "walkdark": 0.01}
_RECIPE = Path(__file__).with_name("town.toml")
_HOUSEHOLD_TABLES = {"HH_size": ["adults", "tenure"], "HH_cars": ["cars"]}
_ADULTS = {"from": "nadults", "values": {"1 adult": 1, "2 adults": 2, "3 or more adults": {"min": 3}}}


def make_town(seed: int = 0, *, scale: float = 1.0) -> Town:
    """Generate the town. A `scale` under 1 gives fewer zones and respondents, for trying things quickly."""
    scale = checked_number(scale, "scale", 0.01, 1)
    generator = np.random.default_rng(checked_seed(seed))
    counts = [max(round(full * scale), fewest) for full, fewest in zip(_AREAS, _FEWEST_AREAS, strict=True)]
    places, boundaries = draw_map(counts, generator)
    population = round(_PEOPLE * len(places) / _AREAS[-1])
    sizes = apportion(generator.lognormal(0, 0.18, (1, len(places))), np.array([population]))[0]

    settings = _settings()
    people = make_residents(places, sizes, generator)
    people = recode(people, settings["recode"])
    people.insert(0, "zone", pd.Categorical.from_codes(people.pop("place"), places.index))
    for name, rule in settings["recode"].items():
        if name != "unsafe":
            people[name] = pd.Categorical(people[name], list(rule["values"]))
    census = {
        name: blur(_tabulate(people, table["variables"]), generator) for name, table in settings["tables"].items()
    }

    respondents = round(_RESPONDENTS * max(scale, 0.15))
    households = _nation(respondents // _IN_A_CLUSTER, 2 * _IN_A_CLUSTER, False, generator)
    areas = places[["lsoa", "msoa", "ward", "deprivation", "rurality"]]
    return Town(people, _survey(respondents, generator), households, census, areas, boundaries)


@dataclass(frozen=True, repr=False)
class Town:
    """Attributes:

    people: Everyone in the town, recoded, with their true risks. Nothing that estimates may read it.
    survey: A national sample, one adult a household, as untidy as it came.
    households: A national sample of whole households.
    census: The three tables as published, with small counts blurred.
    """

    people: pd.DataFrame
    survey: pd.DataFrame
    households: pd.DataFrame
    census: dict[str, pd.DataFrame]
    areas: pd.DataFrame
    boundaries: gpd.GeoSeries

    @cached_property
    def truth(self) -> pd.DataFrame:
        """Each zone's true rates (shares, or incidents per 1,000), and the people and households that they are of."""
        zones = self.people.groupby("zone", observed=True)
        homes = self.people.drop_duplicates("household").groupby("zone", observed=True)
        truth = pd.DataFrame({"people": zones.size(), "households": homes.size()})
        for name in ("victim", "unsafe"):
            truth[name] = zones[f"risk_{name}"].mean()
        for name in CRIMES:
            base = homes if name in HOUSEHOLD_CRIMES else zones
            truth[name] = 1000 * base[f"risk_{name}"].mean()
        return truth.set_axis(self.areas.index)

    def study(self) -> Study:
        """Return the town as `load_study` reads it from its files."""
        with tempfile.TemporaryDirectory() as folder:
            self._write_study(Path(folder))
            return load_study(folder).replace(_boundaries=self.boundaries)

    def _write_study(self, folder: Path) -> None:
        write_csv(self.survey, folder / "survey.csv", index=False)
        write_csv(self.areas, folder / "areas.csv")
        for name, table in self.census.items():
            write_csv(table, folder / "census" / f"{name}.csv")
        write_geopackage(self.boundaries.to_frame("geometry"), folder / "boundaries.gpkg")
        (folder / "study.toml").write_bytes(_RECIPE.read_bytes())

    def write(self, folder: str | Path) -> None:
        """Write the study, its scenarios and its truth; the same in the 2006 layout; and a study of households."""
        folder = as_path(folder, "folder")
        self._write_study(folder)
        write_csv(town_codebook(self.survey), folder / "codebook.csv", index=False)
        write_scenarios(
            folder,
            older={"age": {"min": 60}},
            working={"activity": "Employed"},
            jobless={"activity": "Unemployed"},
            renters={"tenure": "Rented"},
        )
        write_csv(self.truth, folder / "truth" / "rates.csv", float_format="%.6g")
        _without_risks(self.people).to_parquet(folder / "truth" / "people.parquet")
        write_2006(self.survey, self.census, _settings(), folder / "2006")
        self._write_households(folder / "households")

    def _write_households(self, folder: Path) -> None:
        """Its tables are not blurred, so that an exact fit exists."""
        settings = _settings()
        heads = self.people.drop_duplicates("household")
        for name, variables in _HOUSEHOLD_TABLES.items():
            settings["tables"][name] = {"file": f"census/{name}.csv", "variables": variables, "base": "households"}
        for name, about in settings["tables"].items():
            table = _tabulate(heads if name in _HOUSEHOLD_TABLES else self.people, about["variables"])
            write_csv(table, folder / about["file"])
        write_csv(self.households, folder / "survey.csv", index=False)
        settings["geography"] |= {"boundaries": "../boundaries.gpkg", "areas": "../areas.csv"}
        write_settings(settings, folder / "study.toml")


def _settings() -> dict[str, Any]:
    """Return the town's study.toml, with one more recode that its tables of households need."""
    settings = tomllib.loads(_RECIPE.read_text(encoding="utf-8"))
    return settings | {"recode": settings["recode"] | {"adults": _ADULTS}}


def _without_risks(people: pd.DataFrame) -> pd.DataFrame:
    return people.drop(columns=people.filter(like="risk_").columns)


def _tabulate(people: pd.DataFrame, variables: list[str]) -> pd.DataFrame:
    """Count people into a census table: a row for each zone, and a column for each combination of categories."""
    counts = people.groupby(["zone", *variables], observed=False).size().to_numpy()
    cells = ["_".join(cell) for cell in product(*(people[name].cat.categories for name in variables))]
    return pd.DataFrame(counts.reshape(-1, len(cells)), pd.Index(people["zone"].cat.categories, name="zone"), cells)


def blur(table: pd.DataFrame, generator: Generator) -> pd.DataFrame:
    """Turn each 1 and 2 into 0 or 3, without bias, as the 2001 Census did."""
    goes_up = 3 * generator.random(table.shape) < table
    return table.where(table > 2, 3 * goes_up)


def _nation(clusters: int, adults: int, elderly: bool, generator: Generator) -> pd.DataFrame:
    """Return the residents of places from all over a country of many towns, and more countryside."""
    towns = np.array_split(np.arange(clusters), 40)
    places = pd.concat([character(1.1 * scatter(len(town), generator), generator) for town in towns if len(town)])
    people = make_residents(places, np.full(clusters, adults), generator, elderly=elderly)
    context = {name: places[name].to_numpy()[people["place"]] for name in ("deprivation", "rurality")}
    people = _without_risks(people).rename(columns={"place": "cluster"})
    return people.assign(cluster=people["cluster"] + 1, **context)


def _survey(respondents: int, generator: Generator) -> pd.DataFrame:
    """Interview one adult at each address. The young, renters and men are harder to find, and are weighted up."""
    people = _nation(math.ceil(respondents / _IN_A_CLUSTER), 12 * _IN_A_CLUSTER, True, generator)
    people = people.sample(frac=1, random_state=generator).drop_duplicates("household")
    willing = 0.95 - 0.2 * (people["age"] < 30) - 0.1 * (people["tenharm"] > 1) - 0.08 * (people["sex"] == 1)
    people["weight"] = people["nadults"] / willing
    people = people[generator.random(len(people)) < willing]
    # Every cluster gives as many interviews, so one with more households stands for more of them.
    people["weight"] *= people.groupby("cluster")["cluster"].transform("size")
    survey = people.groupby("cluster").head(_IN_A_CLUSTER).head(respondents).sort_values("household")
    survey["weight"] = (survey["weight"] / survey["weight"].mean()).round(4)
    survey = _with_gaps(survey, generator)
    survey.insert(0, "id", 11_000_000 + 10 * survey.pop("household"))
    return survey.reset_index(drop=True)


def _with_gaps(survey: pd.DataFrame, generator: Generator) -> pd.DataFrame:
    """Add the real survey's untidiness: 8 and 9 for no answer, and -9 for a question that was not asked."""

    def some(share: float) -> np.ndarray:
        return generator.random(len(survey)) < share

    asked_about_cars = (survey["numcars"] > 0) | some(0.05)
    survey["numcars"] = survey["numcars"].where(asked_about_cars, -9)
    for name, share in _UNANSWERED.items():
        survey[name] = survey[name].mask(some(share), generator.choice([8, 9], len(survey)))
    survey["respsec2"] = survey["respsec2"].mask(some(0.005), -9)
    return survey


def write_practice_files(folder: str | Path) -> list[str]:
    """Write two census downloads, an SPSS survey and boundaries to a new folder, and return their names."""
    folder = as_path(folder, "folder")
    require_empty(folder)
    import pyreadstat

    town = make_town(scale=0.06)
    people, survey = town.people.assign(zone=town.people["zone"].astype(str)), town.survey
    ages = pd.crosstab(people["zone"], people["age"]).add_prefix("Age ")
    homes = pd.crosstab(people["zone"], people["tenharm"]).set_axis(
        ["Owned", "Rented: Social", "Rented: Private"], axis=1
    )
    homes.insert(1, "Rented", homes.iloc[:, 1:].sum(axis=1))
    names = {"id": "serial", "weight": "indwt", "cluster": "psu", "age": "age", "tenharm": "home", "victim": "anycrime"}
    answers: dict[str, dict[float, str]] = {
        "home": {1: "Owner", 2: "Social renter", 3: "Private renter", 8: "Refused", 9: "Don't know"},
        "anycrime": {0: "No", 1: "Yes"},
    }
    with whole(folder) as draft:
        draft.mkdir()
        _write_as_nomis(ages, ages.sum(axis=1), "Age by single year", draft / "nomis-age.csv")
        _write_as_nomis(homes, ages.sum(axis=1), "Tenure, people", draft / "nomis-tenure.csv")
        pyreadstat.write_sav(
            survey[list(names)].rename(columns=names),
            str(draft / "survey.sav"),
            variable_value_labels=answers,
            missing_ranges={"home": [8, 9]},
        )
        town.boundaries.rename_axis("AREACD").to_frame("geometry").to_crs(4326).to_file(draft / "areas.geojson")
    return sorted(path.name for path in folder.iterdir())


def _write_as_nomis(table: pd.DataFrame, total: pd.Series, title: str, path: Path) -> None:
    """Write a table as Nomis does, with a title above it, a column of totals, and a note below."""
    table = pd.concat([total.rename("All usual residents"), table], axis=1)
    table.insert(0, "mnemonic", table.index)
    head, *rows = table.set_axis("Fictional " + table.index).to_csv(index_label="area", lineterminator="\n").split("\n")
    lines = [
        "",
        f'"{title}"',
        '"Fictional data in the layout of a Nomis query"',
        '"Units     :","Persons"',
        "",
        head,
        "",
    ]
    path.write_text("\n".join([*lines, *rows, '"Counts in this file were made up, and describe no real place."', ""]))
