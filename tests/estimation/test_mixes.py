"""Features are mixed at random, and what must hold in any mix is checked. benchmarks/mixes.py measures coverage."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from mixed_worlds import FEATURES, mixed_world

import simcrime
from simcrime.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::simcrime.SimCrimeWarning")
INTERVAL = ["rate", "lower", "upper"]
SEEDS = [*range(4), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(4, 16))]


@pytest.fixture(scope="module", params=SEEDS)
def world(request):
    """The first has every feature, and the second has every feature but clusters."""
    seed = request.param
    generator = np.random.default_rng(seed)
    features = [each for each in FEATURES if seed < 2 or generator.random() < 0.5]
    return mixed_world(seed, features, clustered=seed % 3 != 1, zones=60, homes=60, clusters=120)


@pytest.fixture(scope="module")
def population(world):
    return world.population()


@pytest.fixture(scope="module")
def wards(world, population):
    return simcrime.estimate(population, "victim", "ward", **world.options)


@pytest.mark.parametrize("column", ["tenure", "health", "adults"])
def test_subgroups_add_up(world, population, wards, column):
    parts = []
    for value in population.study.survey[column].unique():
        where = world.options.get("where", {}) | {column: value}
        if world.options.get("where", {}).get(column, value) == value:
            parts.append(simcrime.estimate(population, "victim", "ward", None, **world.options | {"where": where}))
    assert np.allclose(sum(parts)[["count", "base"]], wards[["count", "base"]], rtol=1e-9)


def test_areas_add_up(world, population, wards):
    zones, whole = (simcrime.estimate(population, "victim", by, None, **world.options) for by in (None, "all"))
    assert np.allclose(zones["count"].groupby(population.study.areas["ward"]).sum(), wards["count"], rtol=1e-9)
    assert whole["count"].item() == pytest.approx(wards["count"].sum())


def test_other_outcomes_change_nothing(world, wards):
    population = world.population(outcomes=["reported", "victim"])
    pd.testing.assert_frame_equal(simcrime.estimate(population, "victim", "ward", **world.options), wards)


def test_redundant_tables_change_next_to_nothing(world):
    """With more tables the annealer finds other people, who differ by luck. So IPF is used, where it can be."""
    world = replace(world, method=world.method.replace("anneal", "ipf"))
    wards = simcrime.estimate(world.population(), "victim", "ward", **world.options)
    survey, tables, census = world.arguments["survey"], world.arguments["tables"], world.census
    first = next(iter(tables))
    more = {"age": pd.crosstab(census["zone"], census["age"]), "again": tables[first], "by_force": tables[first]}
    more["by_force"] = more["by_force"].groupby(world.arguments["areas"]["force"]).sum()
    levels = world.arguments.get("levels", {}) | {"by_force": "force"}
    survey = survey.assign(again=survey[first], by_force=survey[first])
    population = world.population(survey=survey, tables=tables | more, levels=levels)
    found = simcrime.estimate(population, "victim", "ward", **world.options)
    assert found.attrs["area_sd"] == pytest.approx(wards.attrs["area_sd"], rel=1e-3)
    assert np.allclose(found[INTERVAL], wards[INTERVAL], atol=0.008 if world.method == "households" else 0.001)
    assert (found["upper"] - found["lower"]).mean() == pytest.approx((wards["upper"] - wards["lower"]).mean(), rel=0.02)


def test_a_what_if_starts_from_the_estimate(world, population, wards):
    changes = simcrime.what_if(
        population,
        [{"scale": 1.5, "who": {"victim": 0}}, {"scale": 1.5, "who": {"victim": 1}}],
        "victim",
        "ward",
        **world.options,
    )
    assert np.allclose(changes["baseline"], wards["rate"], rtol=1e-9)
    assert np.allclose(changes["count_change"], wards["count"] / 2, rtol=0.02)


def test_the_atlas_has_the_estimates_and_their_verdicts(world, population, wards):
    shown = simcrime.plots.atlas(population, "victim", "ward", **world.options).table()
    assert np.allclose(shown.loc[wards.index, INTERVAL], wards[INTERVAL])
    verdicts = simcrime.compare(population, "victim", "ward", **world.options)["verdict"]
    assert shown.loc[wards.index, "verdict"].tolist() == verdicts.tolist()


def test_the_command_agrees_with_python_after_saving(world, population, tmp_path):
    simcrime.save_study(population.adjustment.published, tmp_path / "study")
    model = {name: world.options[name] for name in ("context", "neighbourhood", "benchmark")}
    flags = [f"--{name}" for name, is_on in model.items() if is_on]
    run = ["run", str(tmp_path / "study"), "--out", str(tmp_path / "run"), "--method", world.method, "--atlas"]
    assert main([*run, *flags]) == 0
    written = pd.read_csv(tmp_path / "run/estimates.csv")[INTERVAL]
    for each in (population, simcrime.load_run(tmp_path / "run")):
        assert np.allclose(written, simcrime.estimate(each, "victim", held_out=True, **model)[INTERVAL])
