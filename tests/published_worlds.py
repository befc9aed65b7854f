"""Rates whose truth is known: a survey's own, published by category; and a residents' survey of a simulated world."""

from dataclasses import replace

import numpy as np
import pandas as pd
from mixed_worlds import mixed_world
from scipy.special import expit, logit

import simcrime

TOWN_VARIABLES = ["sex", "age_band", "living", "nssec", "tenure", "cars", "activity", "deprivation", "rurality"]


def published_rates(survey, outcome, variables, weight=None, per=1):
    """Return each category's weighted mean, with the textbook standard error for a sample of clusters."""
    weight = (survey["weight"] if weight is None else weight).where(survey[outcome].notna(), 0)
    answers, clusters = survey[outcome].fillna(0), survey.get("cluster", survey.index)
    rows = []
    for group in [{}, *({name: value} for name in variables for value in sorted(survey[name].dropna().unique()))]:
        inside = weight * np.all([survey[name] == value for name, value in group.items()], axis=0)
        rate = np.average(answers, weights=inside)
        by_cluster = (inside * (answers - rate)).groupby(clusters).sum()
        rows.append(group | {"rate": per * rate, "se": per * np.sqrt((by_cluster**2).sum()) / inside.sum()})
    return pd.DataFrame(rows)


def without_answers(study, outcome, variables=TOWN_VARIABLES):
    """Return the study with an outcome's column gone, and its published rates in its place."""
    about, survey = study.outcomes[outcome], study.survey
    weight = survey["weight"] / (survey[study.household_size] if about.base == "households" else 1)
    rates = published_rates(survey, outcome, variables, weight, 1000 if about.measure == "incidence" else 1)
    return study.replace(survey=survey.drop(columns=outcome), outcomes={outcome: replace(about, rates=rates)})


def scores(population, outcome, truth, **options):
    """Return the zones' RMSE, and the per cent whose intervals hold the truth."""
    zones = simcrime.estimate(population, outcome, progress=False, **options)
    return {
        "rmse": ((zones["rate"] - truth) ** 2).mean() ** 0.5,
        "covered": 100 * truth.between(zones["lower"], zones["upper"]).mean(),
        "area_sd": zones.attrs["area_sd"],
    }


def surveyed_wards(seed, answers=100):
    """Score a survey of 33 wards, or of half, where the model's spread is right and where it is half the truth's."""
    world, generator = (
        mixed_world(seed, ["context"], clustered=False, zones=165, homes=100),
        np.random.default_rng(seed),
    )
    population = world.population()
    model, ward = simcrime.estimate(population, "victim", context=True, interval=None), population.study.areas["ward"]
    score, rows = logit(model["rate"]), []
    for true_stretch in (1, 2):
        cases = model["base"] * expit(logit(world.truth(None)) + (true_stretch - 1) * (score - score.mean()))
        truth = cases.groupby(ward).sum() / model["base"].groupby(ward).sum()
        survey = pd.DataFrame({"rate": generator.binomial(answers, truth) / answers, "n": answers}, truth.index)
        for wards, given, scored in [("surveyed", survey, truth), ("not surveyed", survey[::2], truth[1::2])]:
            for stretch in (False, True):
                options = world.options | {"benchmark": simcrime.Benchmark(given, "ward", stretch=stretch)}
                made = simcrime.estimate(population, "victim", "ward", **options).loc[scored.index]
                covered = scored.between(made["lower"], made["upper"]).mean()
                rows.append([true_stretch, wards, stretch, ((made["rate"] - scored) ** 2).mean(), covered])
    return pd.DataFrame(rows, columns=["true stretch", "wards", "stretch", "squared error", "covered"])
