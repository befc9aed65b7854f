"""Scores estimates from published rates and from residents' surveys, and rewrites those tables in the manual."""

import tempfile
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
from published_worlds import scores, surveyed_wards, without_answers

import simcrime
from compendium.publish import fill

NATIONAL = {"victim": 9.7, "violence": 1.3, "unsafe": 20.9, "antisocial": 8.24, "drugs": 22.8}  # the ONS's, per cent
TOWNS, WORLDS, ANSWERS = 3, 40, 100


def points(errors):
    return 100 * np.sqrt((errors**2).mean())


def with_rates(population, outcome, rates):
    outcomes = population.study.outcomes | {outcome: replace(population.study.outcomes[outcome], rates=rates)}
    return replace(population, study=population.study.replace(outcomes=outcomes))


def headline(population, outcome, by, **options):
    options = simcrime.best_options(population, outcome) | options
    return simcrime.estimate(population, outcome, by, progress=False, **options)


def national(nation):
    rows = {name: 100 * headline(nation, name, "all").iloc[0][["rate", "lower", "upper"]] for name in NATIONAL}
    table = pd.DataFrame(rows).T.astype(float).rename(columns={"rate": "estimate"})
    table.insert(0, "published", pd.Series(NATIONAL))
    return table.map("{:.2f}".format).rename_axis("outcome").reset_index()


def regions_held_out(nation):
    rows = {}
    for name, outcome in nation.study.outcomes.items():
        if outcome.rates is not None:
            fit = simcrime.published_fit(nation.study.select(zones=nation.study.zones[:50]), name)
            regions = fit.filter(like="region: ", axis=0).rename(lambda group: group.removeprefix("region: "))
            without = with_rates(nation, name, outcome.rates[outcome.rates["region"] == ""])
            made = headline(without, name, "region", benchmark=False).loc[regions.index]
            miss, truth = made["rate"] - regions["published"], regions["published"]
            error = np.hypot((made["upper"] - made["lower"]) / 3.92, regions["se"])
            rows[name] = {
                "correlation": made["rate"].corr(truth),
                "RMSE": points(miss),
                "one rate for all": points(truth - np.average(truth, weights=made["base"])),
                "published error": points(regions["se"]),
                "regions covered": (abs(miss) < 1.96 * error).sum(),
            }
    return pd.DataFrame(rows).T.rename_axis("outcome").reset_index()


def answers_dropped():
    rows = {}
    for seed in range(TOWNS):
        town = simcrime.datasets.make_town(seed)
        population = simcrime.synthesise(town.study(), progress=False)
        for name in population.study.outcomes:
            published = replace(population, study=without_answers(population.study, name))
            ours, answers = (scores(each, name, town.truth[name], context=True) for each in (published, population))
            best = scores(population, name, town.truth[name], **simcrime.best_options(population, name))
            rows[name, seed] = {
                "RMSE over the answers'": ours["rmse"] / answers["rmse"],
                "over the headline's": ours["rmse"] / best["rmse"],
                "zones covered %": ours["covered"],
            }
    by_outcome = pd.DataFrame(rows).T.groupby(level=0, sort=False)
    covered = by_outcome["zones covered %"]
    table = by_outcome.mean().assign(**{"lowest town": covered.min(), "highest town": covered.max()})
    return table.map(lambda value: f"{value:.2f}" if value < 2 else f"{value:.1f}").rename_axis("outcome").reset_index()


def simulated_surveys():
    table = pd.concat([surveyed_wards(seed, ANSWERS) for seed in range(WORLDS)])
    table = table.groupby(["true stretch", "wards", "stretch"], sort=False).mean()
    table = pd.DataFrame(
        {"RMSE": (100 * table["squared error"] ** 0.5).map("{:.2f}".format), "covered %": 100 * table["covered"]}
    )
    return table.reset_index().astype({"stretch": str})


def bristol(folder):
    """Return how estimates that never saw the survey agree with it, and what giving them one year of it gains."""
    study = simcrime.load_study(folder)
    checks = pd.read_csv(folder / "validation" / "scores.csv", index_col=0)
    city = simcrime.synthesise(study.replace(areas=study.areas.join(checks)), progress=False)
    results = pd.read_csv(folder / "quality-of-life.csv").dropna(subset="GeoCode")
    years = 1 - results.pivot(index="GeoCode", columns="Year", values="Value") / 100
    asked = years.mean(axis=1)

    estimates = {
        "residents only": simcrime.estimate(city, "unsafe", "ward_code", held_out=True, progress=False),
        "headline": headline(city, "unsafe", "ward_code"),
        "headline, as in 2013-14": headline(with_rates(city, "unsafe", None), "unsafe", "ward_code"),
    }
    unseen = {
        name: {
            "correlation": table["rate"].corr(asked),
            "mean %": 100 * table["rate"].mean(),
            "spread kept %": 100 * table["rate"].std() / asked.std(),
            "wards covered %": 100 * asked[table.index].between(table["lower"], table["upper"]).mean(),
        }
        for name, table in estimates.items()
    }
    unseen["headline for antisocial"] = {"correlation": headline(city, "antisocial", "ward_code")["rate"].corr(asked)}
    for name in ("income_score", "crime_score"):
        by_ward = checks[name].groupby(study.areas["ward_code"]).mean()
        unseen[f"{name.replace('_', ' ')} alone"] = {"correlation": by_ward.corr(asked)}
    unseen["the survey itself"] = {"mean %": 100 * asked.mean()}

    uses = {
        "the model alone": None,
        "as a benchmark": {},
        "with `stretch`": {"stretch": True},
        "with `stretch`, and the crime score as a predictor": {"stretch": True, "predictors": ["crime_score"]},
    }
    given = {}
    for year in years:
        truth = years.drop(columns=year).mean(axis=1)
        given["the survey alone", year] = {"wards surveyed": 100 * (years[year] - truth).std(ddof=0)}
        for use, settings in uses.items():
            given[use, year] = one_year(city, years[year], truth, settings)
    given = pd.DataFrame(given).T.groupby(level=0, sort=False).mean()
    return {
        "bristol": pd.DataFrame(unseen).T.rename_axis("predictor").reset_index(),
        "bristol-given": given.rename_axis("estimate").reset_index(),
    }


def one_year(city, rates, truth, settings):
    def options(some):
        survey = pd.DataFrame({"rate": some, "n": ANSWERS})
        return {"benchmark": settings is not None and simcrime.Benchmark(survey, "ward_code", **settings)}

    def error(some, left_out=()):
        made = headline(city, "unsafe", "ward_code", interval=None, **options(some))["rate"]
        return 100 * (made - truth).drop(list(left_out)).std(ddof=0)

    halves = [rates.sample(frac=0.5, random_state=seed) for seed in range(10)]
    verdict = simcrime.compare(city, "unsafe", "ward_code", context=True, progress=False, **options(rates))["verdict"]
    called = verdict[verdict != "unclear"]
    return {
        "wards surveyed": error(rates),
        "wards not surveyed": np.mean([error(half, half.index) for half in halves]),
        "called, of 34": len(called),
        "rightly %": 100 * ((called == "higher") == (truth > truth.mean())[called.index]).mean(),
    }


def main():
    warnings.filterwarnings("ignore", ".*It has no rate for")  # half the wards are left out on purpose
    warnings.filterwarnings("ignore", ".*far from the others")  # as some of the simulated wards truly are
    with tempfile.TemporaryDirectory() as first, tempfile.TemporaryDirectory() as second:
        blocks = bristol(simcrime.datasets.write_example("Bristol 2021", first))
        nation = simcrime.synthesise(
            simcrime.load_study(simcrime.datasets.write_example("England and Wales 2021", second))
        )
        blocks |= {"national": national(nation), "regions": regions_held_out(nation)}
    blocks |= {"answers-dropped": answers_dropped(), "stretch": simulated_surveys()}
    print(*(table.round(2).to_string(index=False) for table in blocks.values()), sep="\n\n")
    fill("results.md", blocks)


if __name__ == "__main__":
    main()
