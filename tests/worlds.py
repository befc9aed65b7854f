"""Small studies for tests, and slow but plain ways to work out what SimCrime works out quickly."""

import warnings
from contextlib import contextmanager
from itertools import combinations_with_replacement

import numpy as np
import pandas as pd

import simcrime

# Two zones and four respondents, as a user's files. The `study_folder` fixture writes them, with any changes.
SURVEY = "id,sex,age,weight,victim\n1,Male,young,1,1\n2,Male,old,1,0\n3,Female,young,2,0\n4,Female,old,1,1\n"
FILES = {"survey": SURVEY, "sex": "zone,Male,Female\na,40,60\nb,30,20\n", "age": "zone,young,old\na,55,45\nb,10,40\n"}


def table(columns, *rows, zones=None):
    return pd.DataFrame(list(rows), zones or [f"z{number}" for number in range(len(rows))], columns)


def random_world(seed, *, shape=(2, 3, 4), respondents=300, zones=6, size=60, blur=0):
    """Return a survey and tables. Without `blur` the tables count real respondents, so an exact fit exists."""
    generator = np.random.default_rng(seed)
    survey = pd.DataFrame(
        {f"t{t}": generator.choice([f"c{c}" for c in range(n)], respondents) for t, n in enumerate(shape)}
    )
    names = list(survey)
    survey = survey.assign(id=np.arange(respondents) + 1, weight=generator.uniform(0.5, 3, respondents))
    survey["victim"] = (generator.random(respondents) < 0.15 + 0.3 * (survey["t0"] == "c0")).astype(int)
    people = survey.iloc[generator.integers(respondents, size=zones * size)].reset_index(drop=True)
    zone = pd.Series(np.repeat([f"z{number}" for number in range(zones)], size), name="zone")
    tables = {
        name: pd.crosstab(zone, people[name]).reindex(columns=sorted(set(survey[name])), fill_value=0) for name in names
    }
    return survey, {
        name: (t + generator.integers(-blur, blur + 1, t.shape)).clip(lower=0) for name, t in tables.items()
    }


def random_study(seed, **options):
    return simcrime.Study(*random_world(seed, **options))


def recount(population, name):
    """Count a table from the list of weights, by label."""
    weights = population.weights
    category = population.study.survey[name].astype(str).loc[weights["respondent"]].to_numpy()
    counts = weights.groupby(["zone", category])["weight"].sum().unstack(fill_value=0)
    return counts.reindex(index=population.study.zones, columns=population.study.tables[name].columns, fill_value=0)


def recomputed_tae(population):
    return sum(abs(recount(population, name) - t).sum(axis=1) for name, t in population.study.tables.items())


def best_possible(study, zone):
    """Try every population of a zone."""
    fills = np.unique(study.filter_matrix().to_numpy(), axis=0)
    target = np.concatenate([t.loc[zone] for t in study.tables.values()])
    choices = combinations_with_replacement(range(len(fills)), study.sizes[zone])
    return min(abs(fills[list(choice)].sum(axis=0) - target).sum() for choice in choices)


def write_folder(folder, **files):
    folder.mkdir(exist_ok=True)
    for name, text in files.items():
        (folder / ("study.toml" if name == "toml" else f"{name}.csv")).write_text(text, encoding="utf-8")
    return folder


def plain_folder(folder, survey, tables):
    return write_folder(folder, survey=survey.to_csv(index=False), **{name: t.to_csv() for name, t in tables.items()})


def fit_folder(folder):
    return simcrime.synthesise(simcrime.load_study(folder))


def said(folder, level):
    """Return all that `check` says at one level."""
    return " ".join(str(finding) for finding in simcrime.check(folder) if finding.level == level)


def files(folder):
    """Return the bytes of every file, by its place in the folder."""
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@contextmanager
def heard():
    """Yield a list that gets the text of each of SimCrime's warnings."""
    messages = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        warnings.simplefilter("always", simcrime.SimCrimeWarning)
        warnings.showwarning = lambda message, *_, **__: messages.append(str(message))
        yield messages


def overall(population, outcome="victim", **options):
    return simcrime.estimate(population, outcome, by="all", interval=None, **options)["rate"].item()


def one_zone(**columns):
    """Return a population in which each respondent stands for ten people, so that a rate is the survey's mean."""
    outcomes = columns.pop("outcomes", None)
    survey = pd.DataFrame(columns).assign(everyone="all")
    study = simcrime.Study(survey, {"everyone": table(["all"], [10 * len(survey)])}, outcomes=outcomes)
    return simcrime.synthesise(study, "ipf")


def levelled_world(seed, levels=None, **options):
    """Return `Study`'s arguments, and the true zone tables. Wards of four zones cut across districts of three."""
    levels = levels or {"t1": "ward", "t2": "district"}
    survey, truth = random_world(seed, **{"zones": 24} | options)
    zones = next(iter(truth.values())).index
    place = np.arange(len(zones))
    areas = pd.DataFrame({"ward": [f"w{n}" for n in place // 4], "district": [f"d{n}" for n in place // 3]}, zones)
    tables = {name: t.groupby(areas[levels[name]]).sum() if name in levels else t for name, t in truth.items()}
    return {"survey": survey, "tables": tables, "areas": areas, "levels": levels}, truth


def levelled_study(seed, levels=None, **options):
    return simcrime.Study(**levelled_world(seed, levels, **options)[0])


def error_at_every_level(population):
    """Count people from the list of weights, add them up by area, and compare them with the tables."""
    study, weights, error = population.study, population.weights, 0
    for name, counts in study.tables.items():
        place = weights["zone"].map(study.areas[study.levels[name]]) if name in study.levels else weights["zone"]
        category = study.survey[name].astype(str).loc[weights["respondent"]].to_numpy()
        made = weights.groupby([place.astype(str), category])["weight"].sum().unstack(fill_value=0)
        error += abs(made.reindex(index=counts.index, columns=counts.columns, fill_value=0) - counts).to_numpy().sum()
    return error
