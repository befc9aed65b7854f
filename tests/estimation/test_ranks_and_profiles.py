"""Ranks, ratios to one area, and profiles: by hand, and against worlds whose truth is known."""

from statistics import NormalDist

import numpy as np
import pandas as pd
import pytest
from mixed_worlds import FEATURES, assessed, mixed_world
from worlds import heard

import simcrime

pytestmark = pytest.mark.filterwarnings("ignore::simcrime.SimCrimeWarning")


def place(young=(80, 20), respondents=100, **columns):
    """Three in ten of the young are victims, and one in ten of the old."""
    victim = np.repeat([1, 0, 1, 0], np.array([3, 7, 1, 9]) * respondents // 10)
    survey = pd.DataFrame({"age": np.repeat(["young", "old"], respondents), "victim": victim, **columns})
    age = pd.DataFrame({"young": young, "old": 100 - np.array(young)}, list("abcdef")[: len(young)])
    return simcrime.synthesise(simcrime.Study(survey, {"age": age}))


def test_a_chance_is_the_normal_curves():
    """With a huge survey only the area effects are in doubt. Two zones 0.12 apart each have an SD of 0.1."""
    found = simcrime.compare(place(respondents=50_000), "victim", top=1, measure="mean", area_sd=0.1)
    chance = NormalDist().cdf(0.12 / (0.1 * 2**0.5))
    assert found["chance_top"].tolist() == pytest.approx([chance, 1 - chance], abs=0.02)
    assert found[["rank", "rank_lower", "rank_upper"]].to_numpy().tolist() == [[1, 1, 2], [2, 1, 2]]


def test_areas_that_tie_share_their_chances_and_an_empty_one_has_no_rank():
    found = simcrime.compare(place((90, 90, 10, 10), 5000), "victim", top=1, area_sd=0)
    assert found["rank"].tolist() == [1, 1, 3, 3] and found["rank_upper"].tolist() == [2, 2, 4, 4]
    assert found["chance_top"].tolist() == pytest.approx([0.5, 0.5, 0, 0], abs=0.03)
    found = simcrime.compare(place((90, 0, 10)), "victim", top=1, area_sd=0.2, where={"age": "young"})
    assert found.loc["b", "rank":].isna().all() and found["chance_top"].sum() == pytest.approx(1)


def test_one_area_against_another_is_the_reciprocal():
    population = place((80, 20, 50))
    first, second = (simcrime.compare(population, "victim", against=name, area_sd=0.1) for name in "Ba")
    assert first["ratio"].tolist() == pytest.approx([26 / 14, 1, 20 / 14])
    assert first.loc["b"].tolist() == [1, pytest.approx(1), pytest.approx(1), "unclear"]
    assert [first.at["a", "lower"], first.at["a", "upper"]] == pytest.approx(1 / second.loc["b", ["upper", "lower"]])
    assert (first.at["a", "verdict"], second.at["b", "verdict"]) == ("higher", "lower")
    assert (first.attrs["against"], first.attrs["average"]) == ("b", pytest.approx(0.14))


def test_wards_can_be_set_against_a_larger_area():
    population = mixed_world(0, (), zones=60, clusters=100).population()
    wards, forces = (simcrime.estimate(population, "victim", by)["rate"] for by in ("ward", "force"))
    found = simcrime.compare(population, "victim", "ward", against="f001", top=3)
    assert found["ratio"].to_dict() == pytest.approx((wards / forces["f001"]).to_dict())
    assert found["chance_top"].sum() == pytest.approx(3)
    titled = mixed_world(0, (), zones=30, clusters=100).population(title="Port")
    plain = simcrime.compare(titled, "victim", "ward")
    assert all(simcrime.compare(titled, "victim", "ward", against=name).equals(plain) for name in ("port", "f000"))
    with pytest.raises(simcrime.InputError, match=r"no area 'w0001x'\. Did you mean 'w001'"):
        simcrime.compare(population, "victim", "ward", against="w0001x")
    for top in 0, 2.5, True, "five":
        with pytest.raises(simcrime.InputError, match="top"):
            simcrime.compare(population, "victim", top=top)


def test_a_profile_is_the_sum_by_hand():
    found = simcrime.profile(place(), "victim", "age", area_sd=0).loc["a"]
    assert found.loc["young", ["count", "share", "residents"]].tolist() == pytest.approx([24, 24 / 26, 0.8])
    assert found.loc["young", ["residents_lower", "residents_upper"]].tolist() == pytest.approx([0.8, 0.8])
    # The share's log odds are a constant plus the log of 0.3 / 0.1, whose variance is 0.7 / 30 + 0.9 / 10.
    ends = found.loc["young", ["lower", "upper"]].to_numpy(float)
    assert np.ptp(np.log(ends / (1 - ends))) / 3.92 == pytest.approx((0.7 / 30 + 0.9 / 10) ** 0.5, rel=0.12)
    assert found.loc["old", "upper"] == pytest.approx(1 - ends[0], abs=0.005)


def test_a_category_with_no_cases_or_no_answers_is_not_certain():
    pet = np.where(np.arange(200) % 100 >= 95, "newt", np.where(np.arange(200) % 2, "cat", None))
    found = simcrime.profile(place(pet=pet), "victim", "pet", "all", area_sd=0).loc["all"]
    assert list(found.index) == ["cat", "newt", "(no answer)"] and found["count"].sum() == pytest.approx(40)
    assert found.at["newt", "share"] == 0 and found.at["newt", "upper"] > 0.05
    population = place(fear=np.where(np.arange(200) < 100, np.arange(200) % 2, np.nan))
    with pytest.warns(simcrime.SimCrimeWarning, match="Nobody in 'old' has an answer"):
        found = simcrime.profile(population, "fear", "age", area_sd=0)
    assert found.loc["a", "count"].to_dict() == pytest.approx({"young": 40, "old": 10})


@pytest.mark.parametrize("features", [(), ("levels", "context", "benchmarks"), FEATURES])
def test_the_parts_add_up_and_are_the_subgroups(features):
    world = mixed_world(1, features, zones=60, clusters=150)
    population, options = world.population(), world.options
    whole = simcrime.estimate(population, "victim", "ward", **options)["count"]
    for column in "tenure", "health", ["work", "health"]:
        found = simcrime.profile(population, "victim", column, "ward", **options)
        assert found["count"].groupby("ward").sum().to_dict() == pytest.approx(whole.to_dict())
        assert found[["share", "residents"]].groupby("ward").sum().to_numpy() == pytest.approx(1)
        assert ((found["lower"] < found["share"]) & (found["share"] < found["upper"])).all()
    where = options.get("where", {}) | {"work": "idle", "health": "ill"}
    part = simcrime.estimate(population, "victim", "ward", **options | {"where": where})["count"]
    assert found["count"].loc[:, "idle", "ill"].to_dict() == pytest.approx(part.to_dict())


@pytest.mark.parametrize(
    ("outcome", "column", "message"),
    [
        ("victim", "deprivation", 'describes places.*by="deprivation"'),
        ("victim", "ward", "describes places"),
        ("victim", "tenur", "Did you mean 'tenure'"),
        ("victim", "household", "the most is 60"),
        ("victim", [], "No column"),
        ("deprivation", "age", "below 0"),
    ],
)
def test_a_profile_that_would_mislead_is_refused(outcome, column, message):
    with pytest.raises(simcrime.InputError, match=message):
        simcrime.profile(mixed_world(0, (), zones=10, clusters=50).population(), outcome, column)


def test_a_profile_warns_of_small_groups_outcomes_and_the_respondents_places(town_population):
    with heard() as said:
        found = simcrime.profile(town_population, "unsafe", "burglary", "all")
    assert "Under 30 respondents" in str(said) and "sized from the survey's own answers" in str(said)
    assert (found["residents_upper"] > found["residents"]).all()
    study = town_population.study
    coded = simcrime.synthesise(
        study.replace(survey=study.survey.assign(rural2=study.survey["rurality"].factorize()[0]))
    )
    with pytest.raises(simcrime.InputError, match="follows from 'rurality'"):
        simcrime.profile(coded, "victim", "rural2")


def test_a_map_of_chances_says_what_they_are(town_population):
    chances = simcrime.compare(town_population, "victim", "ward", top=1)["chance_top"]
    assert "Per cent chance of being in the top 1" in simcrime.plots.choropleth(chances, town_population).alt


def test_two_areas_that_are_alike_in_the_census_may_still_differ():
    """Alternate zones make two halves with the same misses. They are given what districts have."""
    population = mixed_world(0, (), zones=60, clusters=100).population()
    halves = pd.Series(np.arange(60) % 2, population.study.zones)
    correlations = [
        simcrime.estimate(population, "victim", by, held_out=True).attrs["area_correlation"] for by in ("all", halves)
    ]
    assert correlations[1] == pytest.approx(correlations[0] + 0.15 * (1 - correlations[0]))


@pytest.mark.slow
def test_chances_and_intervals_hold_in_simulated_worlds():
    """`make assessments` does this with more worlds, and so with tighter bounds."""
    covered, chances = zip(*(assessed(seed, ("context", "neighbourhoods")) for seed in range(25)), strict=True)
    assert pd.DataFrame(covered).mean().drop("profile by health").between(89, 99).all()
    likely = pd.concat(chances).query("0.4 < given < 0.8").mean()
    assert likely["true"] == pytest.approx(likely["given"], abs=0.12)
