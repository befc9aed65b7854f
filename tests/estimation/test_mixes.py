"""Features are mixed at random, and what must hold in any mix is checked. benchmarks/mixes.py measures coverage."""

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


def test_redundant_tables_change_next_to_nothing(world, wards):
    """With more tables a search finds other people, who differ by luck. So the rates are those of expected people."""
    survey, tables, census = world.arguments["survey"], world.arguments["tables"], world.census
    first = next(iter(tables))
    more = {"age": pd.crosstab(census["zone"], census["age"]), "again": tables[first], "by_force": tables[first]}
    more["by_force"] = more["by_force"].groupby(world.arguments["areas"]["force"]).sum()
    changes = {
        "survey": survey.assign(again=survey[first], by_force=survey[first]),
        "tables": tables | more,
        "levels": world.arguments.get("levels", {}) | {"by_force": "force"},
    }
    found = simcrime.estimate(world.population(**changes), "victim", "ward", **world.options)
    assert found.attrs["area_sd"] == pytest.approx(wards.attrs["area_sd"], rel=1e-3)
    assert (found["upper"] - found["lower"]).mean() == pytest.approx((wards["upper"] - wards["lower"]).mean(), rel=0.02)
    before, after = (
        simcrime.what_if(simcrime.Study(**arguments), [], "victim", "ward", None, **world.options)["baseline"]
        for arguments in (world.arguments, world.arguments | changes)
    )
    assert np.allclose(before, after, atol=0.001)


def test_a_what_if_starts_from_the_estimate(world, population, wards):
    growth = [{"scale": 1.5, "who": {"adults": {"max": 1}}}, {"scale": 1.5, "who": {"adults": {"min": 2}}}]
    changes = simcrime.what_if(population, growth, "victim", "ward", **world.options)
    assert np.allclose(changes[["baseline", "scenario"]], wards[["rate"]], rtol=1e-9)
    assert changes["count_change"].sum() == pytest.approx(wards["count"].sum() / 2, rel=0.02)
    of_study = [
        simcrime.what_if(population.study, each, "victim", "ward", None, **world.options) for each in (growth, [])
    ]
    assert np.allclose(of_study[0]["baseline"], of_study[1]["baseline"], atol=1e-4)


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
