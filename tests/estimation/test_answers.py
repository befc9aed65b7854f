"""Synthetic people whose answers add up to the estimates."""

import numpy as np
import pandas as pd
import pytest
from mixed_worlds import FEATURES, mixed_world

import simcrime
from simcrime.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::simcrime.SimCrimeWarning")


@pytest.mark.parametrize("features", [(), ("levels", "context", "benchmarks"), FEATURES[:-1]])
def test_each_zones_count_is_right_to_one_person(features):
    world = mixed_world(2, features, zones=60, clusters=150)
    population = world.population()
    people = population.people(outcomes=["victim", "reported"], **world.options)
    for outcome in "victim", "reported":
        options = world.options | {"benchmark": world.options["benchmark"] and outcome == "victim"}
        expected = simcrime.estimate(population, outcome, **options)["count"]
        assert abs(people.groupby("zone")[outcome].sum() - expected).max() <= 0.5
        assert set(people[outcome]) == {0, 1}
    assert people.drop(columns=["victim", "reported"]).equals(population.people().drop(columns=["victim", "reported"]))


def test_halving_the_rate_only_thins_the_victims():
    """So those who are ill, which no table counts, keep their higher risk."""
    population = mixed_world(0, (), zones=60).population()
    before = population.people()
    half = simcrime.Benchmark(pd.DataFrame({"rate": [before["victim"].mean() / 2], "se": 0}, ["all"]), by="all")
    after = population.people(outcomes="victim", benchmark=half)
    assert (after["victim"] <= before["victim"]).all()
    kept = after.groupby("health")["victim"].mean() / before.groupby("health")["victim"].mean()
    assert kept.tolist() == pytest.approx([0.5, 0.5], abs=0.04)


def test_incidents_means_blanks_and_households(town_population):
    study = town_population.study
    people = town_population.people(outcomes=[*study.outcomes, "numcars", {"walkdark": [4]}], context=True)
    for name in [*study.outcomes, "numcars"]:
        expected = simcrime.estimate(town_population, name, context=True, interval=None)
        part = 1 / people["nadults"] if expected.attrs["base"] == "households" else 1
        assert abs((part * people[name]).groupby(people["zone"]).sum() - expected["count"]).max() <= 0.5, name
        assert people[name].dtype == np.int64 and people[name].min() >= study.survey[name].min()
    assert people["burglary"].max() > 1 and set(people["walkdark = [4]"]) == {0, 1}


def test_those_who_share_a_home_share_its_outcome():
    world = mixed_world(0, ("households",), zones=20)
    survey = world.arguments["survey"]
    survey["burgled"] = survey.groupby("household")["victim"].transform("first")
    population = world.population(outcomes={"burgled": simcrime.Outcome(base="households")})
    homes = population.people(outcomes="burgled", context=True).groupby(["zone", "home"])["burgled"]
    expected = simcrime.estimate(population, "burgled", context=True)["count"]
    assert homes.nunique().max() == 1 and abs(homes.first().groupby("zone").sum() - expected).max() <= 0.5


def test_context_is_the_zones_and_the_respondents_is_set_apart(town_population):
    study, people = town_population.study, town_population.people()
    for name in study.context:
        assert people[name].tolist() == study.areas.loc[people["zone"], name].tolist()
        assert people[f"survey_{name}"].equals(study.survey.loc[people["respondent"], name].reset_index(drop=True))
    with pytest.warns(simcrime.SimCrimeWarning, match="where each respondent was interviewed"):
        town_population.tabulate("deprivation")
    with pytest.raises(simcrime.InputError, match="nothing to draw"):
        town_population.people(context=True)


def test_the_command_draws_the_same_people_in_any_batches(town_folder, tmp_path, monkeypatch):
    monkeypatch.setattr("simcrime.runs.resumable.ROWS_AT_ONCE", 3000)
    monkeypatch.setattr("simcrime.runs.resumable._PEOPLE_AT_ONCE", 1000)
    assert main(["run", str(town_folder), "--out", str(tmp_path), "--outcome", "victim", "--best", "--expand"]) == 0
    population, written = simcrime.load_run(tmp_path), pd.read_csv(tmp_path / "people.csv")
    people = population.people(outcomes="victim", **simcrime.best_options(population, "victim"))
    assert written["victim"].tolist() == people["victim"].tolist() != population.people()["victim"].tolist()
    counts = pd.read_csv(tmp_path / "estimates.csv", index_col="zone")["count"]
    assert abs(written.groupby("zone")["victim"].sum() - counts).max() <= 0.5
