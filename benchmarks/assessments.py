"""How far ranks, ratios, profiles and polygons can be trusted, for the manual.

It fails if an interval covers under 92% in simulated worlds. Where the survey has clusters, it also fails if a chance
is out by over 5 points, or if the headline model's intervals cover over 98%. The profile by health is let off that, as
health does not differ between the worlds' places, and no interval can know it.
"""

import sys
import tempfile
import warnings
from concurrent.futures import ProcessPoolExecutor
from itertools import pairwise, product
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
from mixed_worlds import FEATURES, assessed

import simcrime
from compendium.publish import fill
from simcrime.study.areas import Areas

WORLDS, WORLDS_OF_CHANCES = 60, 200  # few wards are given a high chance, so those need more
LOWEST, HIGHEST, MOST_OUT = 92, 98, 5
HEADLINE = ("context", "neighbourhoods")
MIXES = {
    "headline": HEADLINE,
    "with benchmarks, levels": (*HEADLINE, "benchmarks", "levels"),
    "with households, overlapping": (*HEADLINE, "households", "overlapping"),
    "all seven": FEATURES,
    "residents only": (),
}
CHANCES = [0, 10, 30, 50, 70, 100]
FEWEST_WARDS = 100  # in a band of chances, for it to be shown
RADII, CIRCLES = (500, 1000, 2000), 300


def in_worlds():
    """Return the intervals' coverage for each mix; and for the headline's models, how often each chance comes true."""
    designs = pd.DataFrame(product(["clusters", "no clusters"], MIXES, range(WORLDS_OF_CHANCES)))
    designs = designs.sort_values(2, key=lambda world: world >= WORLDS, kind="stable", ignore_index=True)
    ranks_only = designs.pop(2) >= WORLDS
    designs.columns = ["survey", "model"]
    jobs = designs.index, designs["model"].map(MIXES), designs["survey"] == "clusters", ranks_only
    with ProcessPoolExecutor() as pool:
        covered, chances = zip(*pool.map(assessed, *jobs, chunksize=5), strict=True)
    covered = designs.join(pd.DataFrame(covered)).groupby(list(designs), sort=False).mean()
    model = designs["survey"].where(designs["model"] != "residents only", "residents only")
    chances = 100 * pd.concat(chances, keys=model, names=["model"]).astype(float)
    bands = [f"{low} to {high}" for low, high in pairwise(CHANCES)]
    chances["chance %"] = pd.cut(chances["given"], CHANCES, labels=bands, include_lowest=True)
    table = chances.groupby(["model", "chance %"], observed=True).agg(
        **{"wards": ("given", "size"), "mean chance %": ("given", "mean"), "in the top five %": ("true", "mean")}
    )
    return covered, table[table["wards"] >= FEWEST_WARDS]


def cut_zones(study):
    """Take MSOAs for the zones, and lay circles on them. The LSOAs show what the cuts really do to each table."""
    shapes, msoa = study.boundaries, study.areas["msoa"]
    tables = {name: table.groupby(msoa).sum() for name, table in study.zone_tables.items()}
    outlines = shapes.to_frame("geometry").dissolve(msoa).geometry
    coarse = simcrime.Study(None, tables, totals=study.sizes.groupby(msoa).sum(), boundaries=outlines)
    centres = shapes.sample(CIRCLES, replace=True, random_state=0).representative_point()
    rows = {}
    for radius in RADII:
        circles = gpd.GeoSeries(centres.buffer(radius).to_numpy(), [f"c{each}" for each in range(CIRCLES)], shapes.crs)
        fine, cut = Areas.drawn(study, circles), Areas.drawn(coarse, circles)
        held = []
        for name, table in tables.items():
            category = abs(table.sum() / table.sum(axis=None) - 0.5).idxmin()
            truth = fine.add(study.tables[name][category]) / fine.add(study.tables[name].sum(axis=1))
            base, people = table.sum(axis=1), cut.add(table.sum(axis=1))
            error = np.sqrt(cut.variance_of_cuts((table[category] / base).to_numpy(), base.to_numpy())) / people
            held.append((abs(cut.add(table[category]) / people - truth) <= 1.96 * error + 1e-9).mean())
        out = abs(cut.add(coarse.sizes) / fine.add(study.sizes) - 1)
        rows[f"{radius:,} m"] = {
            "rates covered %": 100 * np.mean(held),
            "residents out by, median %": 100 * out.median(),
        }
    return pd.DataFrame(rows).T.rename_axis("radius")


def real_profiles(folder):
    """Hide qualifications from Leeds in 2011. The census shows who holds each, by sex and by age, in every MSOA."""
    study, real = simcrime.datasets.unseen_table(simcrime.load_study(folder), folder)
    population = simcrime.synthesise(study.select(tables=study.tables.keys() - {"quals"}), progress=False)
    rows = []
    for level, column in product(real.columns.unique("quals"), ["sex", "broad_age"]):
        cases = real[level].T.groupby(column).sum().T
        truth, asked = cases.div(cases.sum(axis=1), axis=0).stack(), (population, {"quals": level}, column, "msoa")
        table = simcrime.profile(*asked, context=True, held_out=True)
        alike = simcrime.profile(*asked, context=True, held_out=True, area_sd=table.attrs["area_sd"])
        tables = {"covered %": table, "if place acted alike %": alike}
        held = {
            name: 100 * truth[each.index].between(each["lower"], each["upper"]).mean() for name, each in tables.items()
        }
        rows.append({"by": column.removeprefix("broad_"), **held})
    return pd.DataFrame(rows).groupby("by").mean()


def main():
    warnings.simplefilter("ignore", simcrime.SimCrimeWarning)
    covered, chances = in_worlds()
    with tempfile.TemporaryDirectory() as scratch:
        cuts = cut_zones(simcrime.load_study(simcrime.datasets.write_example("Leeds-2021", Path(scratch) / "leeds")))
        profiles = real_profiles(simcrime.datasets.write_example("Leeds-2011", Path(scratch) / "earlier"))
    tables = {"assessments": covered, "chances": chances, "cuts": cuts, "profiles": profiles}
    print(*(table.round(1).to_string() for table in tables.values()), sep="\n\n")
    fill("results.md", {name: table.reset_index() for name, table in tables.items()})
    is_calibrated = (abs(chances.loc["clusters"].diff(axis=1).iloc[:, -1]) <= MOST_OUT).all()
    is_tight = (covered.loc["clusters", "headline"].drop("profile by health") <= HIGHEST).all()
    return is_calibrated and is_tight and (covered >= LOWEST).all(axis=None)


if __name__ == "__main__":
    sys.exit(not main())
