"""The 2006 paper's annealer, and hill climbing."""

import numpy as np
import pandas as pd
import pytest
from worlds import random_study, recomputed_tae, table

import simcrime

pytestmark = pytest.mark.filterwarnings("ignore::simcrime.SimCrimeWarning")


def test_the_papers_schedule_cools_by_5_per_cent_and_keeps_the_best():
    population = simcrime.synthesise(
        random_study(0, zones=1, blur=3), "anneal-2006", adjust="none", iterations=50, record=True
    )
    history = population.history
    assert history["temperature"][:3].tolist() == pytest.approx([10_000, 9500, 9025])
    assert set(history["restart"]) == {1, 2, 3}
    assert (history["error"].diff() > 0).any()
    assert recomputed_tae(population).item() == history["best"].iloc[-1] <= history["error"].min()


def test_hill_climbing_never_goes_uphill():
    history = simcrime.synthesise(random_study(0, zones=1), "hill-climb", iterations=2000, record=True).history
    assert history["error"].is_monotonic_decreasing
    assert history["error"].iloc[-1] < history["error"].iloc[0]


@pytest.mark.parametrize("temperature", [1, 2])
def test_at_a_steady_temperature_errors_follow_boltzmanns_law(temperature):
    """Each zone holds one person. Its error is 2 with the first respondent, and 4 with the second."""
    survey = pd.DataFrame({name: ["x", "y"] for name in "abc"})
    wants_x, wants_y = table(["x", "y"], *[[1, 0]] * 4), table(["x", "y"], *[[0, 1]] * 4)
    study = simcrime.Study(survey, {"a": wants_x, "b": wants_x, "c": wants_y})
    schedule = {"temperature": temperature, "final_temperature": temperature, "iterations": 50, "restarts": 1000}
    history = simcrime.synthesise(study, "anneal-2006", adjust="none", record=True, **schedule).history
    odds = np.exp(-(4 - 2) / temperature)
    assert (history["error"] == 4).mean() == pytest.approx(odds / (1 + odds), abs=0.025)
