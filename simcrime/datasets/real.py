"""Writing the study of a real place: its rows of each source, and the study.toml that cleans them."""

import shutil
from pathlib import Path
from string import Template

import pandas as pd

from simcrime.datasets.downloads import fetch
from simcrime.datasets.finding import Place
from simcrime.datasets.scenarios import write_scenarios
from simcrime.datasets.years import YEARS, Year
from simcrime.io.codebooks import codebook
from simcrime.io.export import write_geopackage
from simcrime.io.files import write_csv
from simcrime.io.tables import read_table


def write_place(place: Place, folder: Path) -> None:
    year = YEARS[place.year]
    areas, shapes = year.geography(place.rows)
    areas = areas.join(_context(year, areas.index))
    write_csv(areas, folder / "areas.csv")
    write_geopackage(shapes.to_frame("geometry"), folder / "boundaries.gpkg")
    for table, counts in (year.census(areas.index) | year.coarse_census(areas["msoa"])).items():
        write_csv(counts, folder / "census" / f"{table}.csv")

    survey = fetch(year.survey)
    shutil.copyfile(survey, folder / f"survey{survey.suffix}")
    write_csv(codebook(survey), folder / "codebook.csv", index=False)
    recipe = Template(Path(__file__).with_name(year.recipe).read_text(encoding="utf-8"))
    (folder / "study.toml").write_text(recipe.substitute(place=place.name), encoding="utf-8")

    if year.force_rates:
        lookup = year.lookup()
        write_csv(year.force_rates(lookup), folder / "benchmark.csv")
        _write_nation(year, lookup, folder / "nation")
    _write_validation(year, areas, folder / "validation")
    write_scenarios(
        folder,
        older={"age": year.older},
        working={"work": "working"},
        jobless={"work": "not working"},
        renters={"tenure": "rented"},
    )


def _write_nation(year: Year, lookup: pd.DataFrame, folder: Path) -> None:
    """Add the whole census up by force and context, which is all that the model's rate for a force needs."""
    areas = lookup[["force", "force_code"]].join(_context(year, lookup.index))
    large_zone = (areas["force"] + ", " + areas["rurality"] + " " + areas["deprivation"].astype("str")).rename("zone")
    write_csv(areas.groupby(large_zone).first(), folder / "areas.csv")
    for table, counts in (year.census(lookup.index) | year.shared_census(lookup)).items():
        write_csv(counts.groupby(large_zone).sum().round().astype(int), folder / "census" / f"{table}.csv")


def _context(year: Year, zones: pd.Index) -> pd.DataFrame:
    return pd.DataFrame({"deprivation": _deprivation(year, zones), "rurality": year.rurality(zones)}, zones)


def _deprivation(year: Year, zones: pd.Index) -> pd.Series:
    """Return each zone's quintile within its own nation, as the survey has it; blank if that has no indices."""
    quintiles = pd.Series(index=zones, dtype=float)
    for indices in year.indices:
        if len(covered := indices.covered(zones)):
            quintiles[covered] = indices.quintiles(covered)
    return quintiles.astype("Int64")


def _write_validation(year: Year, areas: pd.DataFrame, folder: Path) -> None:
    """Write what estimates are checked against: scores from police records, and any finer tables."""
    indices = next((each for each in year.indices if len(each.covered(areas.index))), None)
    if indices and len(scores := indices.scores(indices.covered(areas.index))):
        write_csv(scores, folder / "scores.csv")
        (folder / "scores.txt").write_text(f"{indices.title}\n", encoding="utf-8")
    for name in year.cross_tabulations:
        write_csv(read_table(fetch(name), zones=list(areas["msoa"].unique())), folder / name)
