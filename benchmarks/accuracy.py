"""Scores the estimates on England and Wales in 2021, and rewrites those tables in the manual."""

import tempfile

import numpy as np
import pandas as pd

import simcrime
from compendium.publish import fill
from simcrime.datasets.published_rates import EARLIER, LATEST, force_rates
from simcrime.datasets.real_places import YEARS
from simcrime.study.outcomes import JOINED

WHITE = {"ethnic": "white"}
FORCES, CLUSTERS, INTERVIEWS = ["West Yorkshire Police", "Kent Police", "North Wales Police"], 1000, 30
AS_OUTCOMES = {"quals": "degree", "tenure": "rented", "work": "working", "married": "married", "ethnic": "asian"}
DISTRICTS = ["Leeds", "Sheffield", "Birmingham", "Cardiff", "Wiltshire"]
QUIETLY = {"progress": False}


def points(errors):
    return 100 * np.sqrt((errors**2).mean())


def against_forces(population):
    study, lookup = population.study, YEARS[2021].lookup()
    earlier, later = (force_rates(lookup, period) / 100 for period in (EARLIER, LATEST))
    area = study.areas["force"].map({force: area for area in later.index for force in area.split(JOINED)})
    benchmark = simcrime.Benchmark(earlier.assign(se=1.2 * earlier["se"]), by="force", where=WHITE)
    models = {
        "residents only": {},
        "with context": {"context": True},
        "benchmarked to 2014-17": {"benchmark": benchmark},
        "with context, benchmarked to 2014-17": {"context": True, "benchmark": benchmark},
    }
    tables = {name: simcrime.estimate(population, "victim", area, None, where=WHITE, **m) for name, m in models.items()}
    rates = pd.DataFrame({name: table["rate"] for name, table in tables.items()})
    rates["the rates of 2014-17, as published"] = earlier["rate"]
    adults, truth = tables["residents only"]["base"], later["rate"][rates.index]
    scaled = rates * np.average(truth, weights=adults) / np.average(rates, axis=0, weights=adults)
    rates["one rate for all"] = scaled["one rate for all"] = truth.mean()
    errors = {"RMSE": rates.sub(truth, axis=0), "RMSE, scaled": scaled.sub(truth, axis=0)}
    table = pd.DataFrame({"SD": 100 * rates.std()} | {name: points(each) for name, each in errors.items()})
    return table.map("{:.2f}".format).rename_axis("predictor").reset_index()


def interviews(study, generator):
    """Sample zones by size, and then synthetic residents of each."""
    chosen = generator.choice(study.zones, CLUSTERS, replace=False, p=(study.sizes / study.sizes.sum()).to_numpy())
    weights = simcrime.synthesise(study.select(zones=chosen), **QUIETLY).weights
    residents = weights.loc[weights.index.repeat(weights["weight"])]
    asked = residents.groupby("zone").sample(INTERVIEWS, random_state=generator)
    return study.survey.loc[asked["respondent"], list(study.tables)].assign(home=asked["zone"].to_numpy())


def against_the_census(nation):
    """Treat a census category as the outcome, so that each zone's true rate is known."""
    generator = np.random.default_rng(0)
    nation = nation.select(tables=nation.zone_tables)
    local = nation.select(zones=nation.zones[nation.areas["force"].isin(FORCES)])
    designs = {
        "clusters": (interviews(nation, generator).rename(columns={"home": "cluster"}), None),
        "zones": (interviews(local, generator), "home"),
    }
    rows = {}
    for design, (survey, survey_zone) in designs.items():
        for table, category in AS_OUTCOMES.items():
            rest = {name: counts for name, counts in local.tables.items() if name != table}
            answers = survey.reset_index(drop=True)
            answers["case"] = answers.pop(table) == category
            study = simcrime.Study(answers, rest, areas=local.areas, survey_zone=survey_zone)
            rows[design, f"{table}: {category}"] = scores(study, local.tables[table][category] / local.sizes)
    return pd.DataFrame(rows).T.rename_axis(["survey gives", "outcome"]).reset_index()


def scores(study, truth):
    population, size, ward = simcrime.synthesise(study, **QUIETLY), study.sizes, study.areas["ward"]
    options = {"neighbourhood": True, "chance": True, **QUIETLY}
    plain = simcrime.estimate(population, "case", interval=None)["rate"]
    zones, wards = (simcrime.estimate(population, "case", by, **options) for by in (None, "ward"))
    verdict = simcrime.compare(population, "case", **options)["verdict"]
    of_wards = ((truth * size).groupby(ward).sum() / size.groupby(ward).sum())[wards.index]
    average = np.average(truth, weights=size)
    is_right = (verdict == np.where(truth > average, "higher", "lower"))[verdict != "unclear"]
    return {
        "flat mean": points(average - truth),
        "residents only": points(plain - truth),
        "neighbourhood": points(zones["rate"] - truth),
        "spread kept %": 100 * zones["rate"].std() / truth.std(),
        "zones covered %": 100 * truth.between(zones["lower"], zones["upper"]).mean(),
        "wards covered %": 100 * of_wards.between(wards["lower"], wards["upper"]).mean(),
        "called %": 100 * len(is_right) / len(verdict),
        "rightly %": 100 * is_right.mean(),
    }


def on_noise(study, draws=10):
    """Give every respondent a one-in-five chance, whoever and wherever they are."""
    generator = np.random.default_rng(0)
    noise = {f"noise {draw}": generator.random(len(study.survey)) < 0.2 for draw in range(draws)}
    population = simcrime.synthesise(study.replace(survey=study.survey.assign(**noise)), **QUIETLY)
    rows = {}
    headline = simcrime.best_options(population, "noise 0")
    for name, options in {"residents only": {}, "headline": headline}.items():
        errors = pd.concat([simcrime.estimate(population, each, interval=None, **options)["rate"] for each in noise])
        rows[name] = {"RMSE": points(errors - 0.2)}
        for by in ("zone", "ward"):
            verdicts = pd.concat([simcrime.compare(population, each, by, **options, **QUIETLY) for each in noise])
            rows[name][f"{by}s called %"] = 100 * (verdicts["verdict"] != "unclear").mean()
    return pd.DataFrame(rows).T


def coarsened(real, levels):
    by_area = {name: real.tables[name].groupby(real.areas[level]).sum() for name, level in levels.items()}
    return simcrime.Study(real.survey, real.tables | by_area, areas=real.areas, levels=levels)


def against_pro_rata(real):
    study = coarsened(real, {"tenure": "msoa", "quals": "ward"})
    population = simcrime.synthesise(study, **QUIETLY)
    row = {"TAE": simcrime.evaluate(population).summary["tae"]}
    for name in study.levels:
        for words, made in {
            name: population.tabulate(name),
            f"{name}, by size": study.pro_rata(name, real.sizes),
        }.items():
            row[words] = simcrime.fit_statistics(real.tables[name], made)["percent_ce"]
    return row


def segregation(real, name, level):
    study = coarsened(real, {name: level})
    shares = simcrime.synthesise(study, "ipf", **QUIETLY).tabulate(name)
    misses = ((shares - real.tables[name]).div(real.sizes, axis=0) ** 2).sum(axis=1).mean()
    root_weight = np.sqrt(study.design_weights / study.design_weights.sum())[:, None]
    known, cells = (root_weight * study.filter_matrix(each).to_numpy() for each in (list(study.zone_tables), name))
    between_people = ((cells - known @ np.linalg.lstsq(known, cells, rcond=1e-9)[0]) ** 2).sum()
    free_zones = 1 - len(study.tables[name]) / len(study.zones)  # an area's total fixes one of its zones
    return 100 * misses / between_people / free_zones


def of_levels(nation):
    nation = nation.select(tables=nation.zone_tables)
    districts = {name: nation.select(zones=nation.zones[nation.areas["district"] == name]) for name in DISTRICTS}
    fits = pd.DataFrame({name: against_pro_rata(real) for name, real in districts.items()}).T
    spread = {
        level: {name: np.mean([segregation(real, name, level) for real in districts.values()]) for name in AS_OUTCOMES}
        for level in ("msoa", "ward")
    }
    return {
        "levels": fits.rename_axis("district").reset_index(),
        "segregation": pd.DataFrame(spread).rename_axis("table").reset_index(),
    }


def of_age_bands(study):
    four, seven = (
        simcrime.synthesise(each, "ipf", **QUIETLY) for each in (study.select(tables=study.zone_tables), study)
    )
    rows = {}
    for model, options in {"residents only": {}, "headline": simcrime.best_options(study, "victim")}.items():
        old, new = (100 * simcrime.estimate(each, "victim", None, None, **options)["rate"] for each in (four, seven))
        city = [f"{np.average(rates, weights=study.sizes):.2f}" for rates in (old, new)]
        rows[model] = {
            "city, four bands": city[0],
            "city, seven bands": city[1],
            "zones' mean change": abs(new - old).mean(),
        }
        rows[model] |= {"largest change": abs(new - old).max(), "rank correlation": new.corr(old, "spearman")}
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("estimate").reset_index()


def main():
    with tempfile.TemporaryDirectory() as folder:
        study = simcrime.load_study(simcrime.datasets.write_example("England and Wales 2021", folder))
        nation = simcrime.synthesise(study)
        leeds = nation.study.select(zones=nation.study.zones[nation.study.areas["district"] == "Leeds"])
        noise = {"town": on_noise(simcrime.datasets.make_town().study()), "Leeds": on_noise(leeds)}
        blocks = {
            "forces": against_forces(nation),
            "census": against_the_census(nation.study),
            **of_levels(nation.study),
            "age-bands": of_age_bands(leeds),
            "noise": pd.concat(noise, names=["study", "estimate"]).reset_index(),
        }
    print(*(table.round(2).to_string(index=False) for table in blocks.values()), sep="\n\n")
    fill("results.md", blocks)


if __name__ == "__main__":
    main()
