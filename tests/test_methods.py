import numpy as np
import pandas as pd
import pytest
from worlds import random_study, recomputed_tae, table

import simcrime
from compendium.by_hand import five_people
from simcrime.methods.integerise import RULES

pytestmark = pytest.mark.filterwarnings("ignore::simcrime.SimCrimeWarning")


@pytest.mark.parametrize(
    "steps, weights, tae, correlation",
    [
        (0, [1, 1, 1, 1, 1], 14, -0.157),
        (1, [4 / 3, 4 / 3, 4, 4 / 3, 4], 4 / 3, 0.697),
        (2, [1.2, 1.2, 3.6, 1.5, 4.5], 0.2, 0.994),
    ],
)
def test_lovelaces_five_people_step_by_step(steps, weights, tae, correlation):
    population = simcrime.synthesise(simcrime.Study(*five_people()), "ipf", steps=steps)
    fit = simcrime.evaluate(population)
    assert population.weights.query("zone == '1'")["weight"].tolist() == pytest.approx(weights, abs=1e-12)
    assert fit.zones.loc["1", "tae"] == pytest.approx(tae)
    census, simulated = (np.hstack(list(side.values())).ravel() for side in (fit.observed, fit.simulated))
    assert np.corrcoef(census, simulated)[0, 1] == pytest.approx(correlation, abs=5e-4)


def test_ipf_does_not_claim_to_converge_on_tables_that_conflict():
    survey = pd.DataFrame({"a": ["x", "y"], "b": ["p", "q"]})
    study = simcrime.Study(
        survey, {"a": table(["x", "y"], [8, 2], [4, 6], [9, 0]), "b": table(["p", "q"], [5, 5], [4, 6], [0, 9])}
    )
    with pytest.warns(simcrime.SimCrimeWarning, match="did not converge in 2 zones"):
        population = simcrime.synthesise(study, "ipf", adjust="none")
    assert population.diagnostics["converged"].tolist() == [False, True, False]
    assert np.isfinite(population.weights["weight"]).all()


@pytest.mark.parametrize(
    "rule, people",
    [("rounding", [0, 0, 1, 1, 2, 0]), ("threshold", [0, 1, 1, 1, 2, 0]), ("counter-weight", [1, 0, 1, 1, 2, 0])],
)
def test_integerisers_by_hand(rule, people):
    assert RULES[rule](np.array([0.3, 0.45, 0.6, 1.35, 2.2, 0.1]), 5, None).tolist() == people


def test_the_two_lotteries_keep_the_size_and_follow_the_weights():
    weights, generator = np.array([0.25, 1.75, 3, 0]), np.random.default_rng(0)
    draws = {rule: np.array([RULES[rule](weights, 5, generator) for _ in range(3000)]) for rule in ("pp", "trs")}
    for people in draws.values():
        assert (people.sum(axis=1) == 5).all()
        assert people.mean(axis=0) == pytest.approx(weights, abs=0.06)
    assert (abs(draws["trs"] - weights) < 1).all()


def test_deterministic_reweighting_is_ipf_from_weights_of_one():
    study = random_study(0)
    unweighted = simcrime.Study(study.survey.drop(columns="weight"), study.tables)
    ours, ipf = simcrime.synthesise(study, "deterministic"), simcrime.synthesise(unweighted, "ipf")
    assert ours.weights["weight"].tolist() == pytest.approx(ipf.weights["weight"].tolist(), abs=1e-3)


def test_each_cluster_has_its_own_order():
    clusters = {f"z{number}": "ab"[number % 2] for number in range(6)}
    order = {"a": ["t0", "t1", "t2"], "b": ["t2", "t1", "t0"]}
    tae = simcrime.evaluate(
        simcrime.synthesise(random_study(0), "deterministic", clusters=clusters, order=order, iterations=1)
    ).tae
    assert tae.idxmin(axis=1).tolist() == ["t2", "t0"] * 3


def linked_world():
    """In the survey a and b nearly always go together. The zone is short of 'p', which the survey cannot know."""
    survey = pd.DataFrame({"a": list("xxyy"), "b": list("pqpq"), "weight": [9, 1, 1, 9]})
    return simcrime.Study(survey, {"a": table(["x", "y"], [20_000, 20_000]), "b": table(["p", "q"], [10_000, 30_000])})


@pytest.mark.parametrize(
    "method, both, p",
    [
        ("simleeds1", 0.125, 0.25),
        ("simleeds2", 0.45, 0.5),
        ("simleeds3", 0.125, 0.25),
        ("simleeds4", 0.2441, 0.25),
        ("conditional", 0.2441, 0.25),
    ],
)
def test_each_chain_draws_on_its_own_sources(method, both, p):
    """0.2441 solves n (0.25 + n) = 81 (0.5 - n) (0.25 - n): the survey's odds ratio, with the zone's margins."""
    shares = simcrime.synthesise(linked_world(), method).tabulate("a", "b").loc["z0"] / 40_000
    assert (shares["x", "p"], shares[:, "p"].sum()) == pytest.approx((both, p), abs=0.012)


@pytest.mark.parametrize("method", ["simleeds1", "simleeds3"])
def test_tables_alone_make_people_who_do_not_contradict_themselves(method):
    tables = {
        "one": table(["own_car", "own_bus", "rent_car", "rent_bus"], [300, 100, 50, 150]),
        "two": table(["old_own", "old_rent", "young_own", "young_rent"], [350, 20, 50, 180]),
    }
    people = simcrime.synthesise(simcrime.Study(None, tables), method).people()
    assert (people["one"].str.split("_").str[0] == people["two"].str.split("_").str[1]).all()
    assert (people["two"] == "old_own").sum() == pytest.approx(350, abs=25)


def test_other_methods_say_that_they_need_a_survey():
    with pytest.raises(simcrime.InputError, match="no survey"):
        simcrime.synthesise(simcrime.Study(None, {"a": table(["x"], [3])}))


def test_an_invented_person_borrows_from_the_most_similar_respondents():
    survey = pd.DataFrame({"a": list("xy"), "b": list("pq"), "c": list("mn"), "victim": [1, 0], "tall": [True, False]})
    tables = {"a": table(["x", "y"], [9, 0]), "b": table(["p", "q"], [9, 0]), "c": table(["m", "n"], [0, 9])}
    study = simcrime.Study(survey, tables, outcomes={"victim": simcrime.Outcome()})
    population = simcrime.synthesise(study, "simleeds1", adjust="none")
    assert set(population.people()["donor"]) == {"1"}
    assert simcrime.estimate(population, "victim", interval=None)["rate"].tolist() == [1]


def test_households_fit_and_are_never_split(town_folder):
    study = simcrime.load_study(town_folder / "households")
    population = simcrime.synthesise(study.select(zones=study.zones[:12]), "households")
    people = population.people()
    homes = people.groupby("home")
    assert (homes.size() == homes["nadults"].first()).all()
    assert (homes["household"].nunique() == 1).all()
    fit = simcrime.evaluate(population)
    heads = people.drop_duplicates("home")
    assert (pd.crosstab(heads["zone"], heads["HH_cars"]) == fit.simulated["HH_cars"]).all(axis=None)
    assert list(fit.tae[list(study.tables)].sum(axis=1)) == list(recomputed_tae(population))
    assert fit.tables["sae"].max() < 0.01


def test_fit_statistics_by_hand():
    found = simcrime.fit_statistics(
        table(list("abc"), [50, 50, 0], [0, 0, 0]), table(list("cba"), [2, 60, 38], [0, 0, 0])
    )
    entropy = -(0.38 * np.log(0.38) + 0.6 * np.log(0.6) + 0.02 * np.log(0.02)) - np.log(2)
    expected = {"tae": 24, "sae": 0.24, "ce": 12, "srmse": np.sqrt(248 / 6) / (100 / 6), "chi_square": 244 / 50 + 4}
    expected |= {"z2": 2.4**2 + 2**2 + 0.02**2 / (0.01 * 0.99 / 100), "non_fitting_cells": 3, "non_fitting_zones": 1}
    expected |= {
        "entropy_difference": entropy,
        "r2": np.corrcoef([50, 50, 0, 0, 0, 0], [38, 60, 2, 0, 0, 0])[0, 1] ** 2,
    }
    assert found[list(expected)].to_dict() == pytest.approx(expected)


def test_an_error_in_an_empty_zone_is_not_a_perfect_fit():
    assert simcrime.fit_statistics(table(["a"], [0]), table(["a"], [3]))["sae"] == np.inf
