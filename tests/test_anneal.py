import _thread
import threading

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from worlds import best_possible, random_study, random_world, recomputed_tae, table

import simcrime
from simcrime.methods.streams import zone_streams

pytestmark = pytest.mark.filterwarnings("ignore::simcrime.SimCrimeWarning")
seeds = st.integers(0, 10_000)


@given(seeds, st.integers(0, 3), st.sampled_from([8, 40, 300]))
def test_the_reported_error_is_the_recomputed_one(seed, blur, respondents):
    population = simcrime.synthesise(random_study(seed, blur=blur, respondents=respondents), adjust="none", seed=seed)
    zones = simcrime.evaluate(population).zones
    assert list(recomputed_tae(population)) == list(zones["tae"]) == list(population.diagnostics["error"])
    assert (zones["lower_bound"] <= zones["tae"]).all()
    assert list(zones["people"]) == list(population.study.sizes)


@given(seeds)
def test_the_bound_and_the_search_agree_with_brute_force(seed):
    survey, tables = random_world(seed, shape=(2, 2, 3), respondents=6, zones=2, size=4, blur=1)
    study = simcrime.Study(survey, tables, totals=pd.Series({"z0": 4, "z1": 5}))
    zones = simcrime.evaluate(simcrime.synthesise(study, adjust="none")).zones
    for zone in study.zones:
        assert zones.loc[zone, "lower_bound"] <= best_possible(study, zone) == zones.loc[zone, "tae"]


def test_a_gap_that_fractions_could_close_is_not_called_optimal():
    survey = pd.DataFrame([list("000"), list("011"), list("101"), list("110")], columns=list("abc"))
    study = simcrime.Study(survey, {name: table(["0", "1"], [1, 1]) for name in "abc"})
    fit = simcrime.evaluate(simcrime.synthesise(study))
    assert fit.zones.loc["z0", ["tae", "lower_bound", "optimal"]].tolist() == [best_possible(study, "z0"), 0, False]
    assert fit.explain()["cause"].tolist() == ["not proved"]


@pytest.mark.parametrize(
    "shape",
    [
        {"shape": (3,) * 10, "respondents": 500, "zones": 4, "size": 200},
        {"shape": (100, 100, 100), "respondents": 5000, "zones": 2, "size": 300},
        {"zones": 40, "size": 5},
        {"zones": 1, "size": 50_000},
    ],
    ids=["ten tables", "300 cells", "zones of 5", "a zone of 50,000"],
)
def test_other_shapes_fit_exactly(shape):
    assert recomputed_tae(simcrime.synthesise(random_study(1, **shape))).sum() == 0


def test_people_depend_on_the_seed_and_not_on_threads_or_other_zones():
    study = random_study(0, zones=150, blur=2)
    weights = simcrime.synthesise(study, seed=7, threads=1).weights
    assert weights.equals(simcrime.synthesise(study, seed=7, threads=2).weights)
    assert not weights.equals(simcrime.synthesise(study, seed=8).weights)
    alone = simcrime.synthesise(study.select(zones=["z77"]), seed=7).weights
    assert alone.equals(weights[weights["zone"] == "z77"].reset_index(drop=True))


def test_a_zones_stream_is_pinned():
    assert zone_streams(["E01011264"], 0).tolist() == [13338392180058081054]


def test_identical_zones_get_different_people():
    survey, tables = random_world(0, zones=1)
    study = simcrime.Study(survey, {name: t.loc[["z0", "z0"]].set_axis(["a", "b"]) for name, t in tables.items()})
    people = simcrime.synthesise(study).weights.groupby("zone")["respondent"].agg(set)
    assert people["a"] != people["b"]


def test_what_the_tables_leave_open_follows_the_weighted_survey():
    """The survey's odds ratio is 9, so with even margins 3/8 of people are in each cell of the diagonal."""
    survey = pd.DataFrame({"a": list("xxyyx"), "b": list("pqpqp"), "weight": [1, 1, 1, 3, 2]})
    even = np.full((200, 2), 100)
    study = simcrime.Study(survey, {"a": table(["x", "y"], *even), "b": table(["p", "q"], *even)})
    copies = simcrime.synthesise(study).weights.groupby("respondent")["weight"].sum() / 40_000
    assert copies.tolist() == pytest.approx([1 / 8, 1 / 8, 1 / 8, 3 / 8, 2 / 8], abs=0.006)


@pytest.mark.parametrize("favoured, other", [("a", "b"), ("b", "a")])
def test_the_more_important_table_wins_a_conflict(favoured, other):
    survey = pd.DataFrame({"a": ["x", "y"], "b": ["p", "q"]})
    tables = {"a": table(["x", "y"], [8, 2]), "b": table(["p", "q"], [5, 5])}
    fit = simcrime.evaluate(
        simcrime.synthesise(simcrime.Study(survey, tables, importance={favoured: 2.5}), adjust="none")
    )
    assert (fit.tae.loc["z0", favoured], fit.tae.loc["z0", other], fit.zones.loc["z0", "lower_bound"]) == (0, 6, 6)


@pytest.mark.parametrize(
    "people, counts, cause, words",
    [
        (["xp", "xq", "yp", "yq"], [7, 4], "totals disagree", "'b' counts 11"),
        (["xp", "yp"], [6, 4], "no such respondent", "No respondent is 'q'"),
        (["xp", "yq"], [7, 3], "tables conflict", "'a' counts 5 in 'x', but 'b' counts 7 in 'p'"),
        (["xp", "xq", "yp"], [2, 8], "no such respondent", "in 'y', and also in 'q'"),
    ],
)
def test_a_bound_is_explained(people, counts, cause, words):
    survey = pd.DataFrame(map(list, people), columns=["a", "b"])
    study = simcrime.Study(survey, {"a": table(["x", "y"], [5, 5]), "b": table(["p", "q"], counts)})
    found = simcrime.evaluate(simcrime.synthesise(study, adjust="none")).explain().iloc[0]
    assert found["cause"] == cause
    assert words in found["explanation"]


def test_without_replacement_nobody_is_used_twice_in_a_zone():
    population = simcrime.synthesise(random_study(3, size=100), replace=False)
    assert population.weights["weight"].max() == 1
    assert recomputed_tae(population).sum() == 0


def test_without_replacement_a_small_survey_is_refused():
    with pytest.raises(simcrime.InputError, match="needs 60 different respondents, but the survey has 50"):
        simcrime.synthesise(random_study(3, respondents=50), replace=False)


def test_ctrl_c_stops_a_search_that_would_never_end():
    study = random_study(0, blur=3)
    simcrime.synthesise(study, "hill-climb", iterations=1)
    threading.Timer(0.5, _thread.interrupt_main).start()
    with pytest.raises(KeyboardInterrupt):
        simcrime.synthesise(study, "hill-climb", adjust="none", iterations=10**12)


def test_a_misspelt_option_is_refused():
    with pytest.raises(simcrime.InputError, match="Did you mean 'effort'"):
        simcrime.synthesise(random_study(0), efort=2)
