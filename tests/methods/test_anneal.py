"""The annealer fits the tables, and does not distort the survey."""

import re
import runpy
import sys

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from worlds import random_study, recomputed_tae, table

import simcrime
from simcrime.methods import anneal

pytestmark = pytest.mark.filterwarnings("ignore::simcrime.SimCrimeWarning")
seeds = st.integers(0, 10_000)


@given(seeds, st.integers(0, 3), st.sampled_from([8, 40, 300]))
def test_the_reported_error_is_the_recomputed_one(seed, blur, respondents):
    population = simcrime.synthesise(random_study(seed, blur=blur, respondents=respondents), adjust="none", seed=seed)
    zones = simcrime.evaluate(population).zones
    assert list(recomputed_tae(population)) == list(zones["tae"]) == list(population.diagnostics["error"])
    assert (zones["lower_bound"] <= zones["tae"]).all()
    assert list(zones["people"]) == list(population.study.sizes)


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


def test_without_replacement_nobody_is_used_twice_in_a_zone():
    population = simcrime.synthesise(random_study(3, size=100), replace=False)
    assert population.weights["weight"].max() == 1
    assert recomputed_tae(population).sum() == 0


def test_without_replacement_a_small_survey_is_refused():
    with pytest.raises(simcrime.InputError, match="needs 60 different respondents, but the survey has 50"):
        simcrime.synthesise(random_study(3, respondents=50), replace=False)


@pytest.mark.parametrize("importance, errors", [(2.5, [0, 6, 6]), (2, [6, 0, 0])])
def test_one_table_beats_two_only_if_it_matters_more_than_both_together(importance, errors):
    survey = pd.DataFrame({name: ["x", "y"] for name in "abc"})
    tables = {"a": table(["x", "y"], [8, 2]), "b": table(["x", "y"], [5, 5]), "c": table(["x", "y"], [5, 5])}
    study = simcrime.Study(survey, tables, importance={"a": importance, "b": 1.1, "c": 1.1})
    assert simcrime.evaluate(simcrime.synthesise(study, adjust="none")).tae.loc["z0"].tolist() == errors


def test_the_steps_that_the_file_opens_with_are_those_of_a_fit(monkeypatch):
    described, taken = re.findall(r"(?m)^\d\. `(\w+)`", anneal.__doc__), []
    for name in described:
        step = getattr(anneal.Anneal, name)
        monkeypatch.setattr(anneal.Anneal, name, lambda *given, step=step: taken.append(step.__name__) or step(*given))
    simcrime.synthesise(random_study(0))
    assert len(taken) == 6
    assert taken == described


def test_one_level_of_tables_needs_no_code_for_larger_areas_or_households(monkeypatch):
    for name in ("larger_areas", "larger_areas_rounding", "households"):
        monkeypatch.setitem(sys.modules, f"simcrime.methods.{name}", None)  # which makes importing it an error
    runpy.run_path(anneal.__file__)
    assert recomputed_tae(simcrime.synthesise(random_study(0))).sum() == 0
