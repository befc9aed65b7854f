"""Outcomes share their work, and threads share the rest. Neither changes a result."""

import threading

import numpy as np
import pandas as pd
import pytest
from worlds import plain_folder, random_study, random_world

import simcrime
from simcrime.cli import main
from simcrime.common import arrays
from simcrime.common.workers import arithmetic_on, each_of
from simcrime.estimation import model
from simcrime.estimation.options import Options
from simcrime.estimation.rates import estimator_for
from simcrime.estimation.regression import LINKS, Regression
from simcrime.study.areas import Areas


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Run the command on a study of two outcomes, in many small batches, and return the text of its estimates."""
    monkeypatch.setattr(arrays, "VALUES_IN_CACHE", 500)
    survey, tables = random_world(0, zones=40, respondents=2000)
    survey["afraid"] = (np.random.default_rng(0).random(len(survey)) < 0.3).astype(int)
    folder = plain_folder(tmp_path / "study", survey, tables)

    def estimates(*outcomes, threads=1):
        asked = [f"--outcome={outcome}" for outcome in outcomes]
        assert main(["run", str(folder), f"--out={tmp_path / 'out'}", "--best", f"--threads={threads}", *asked]) == 0
        return (tmp_path / "out" / "estimates.csv").read_text()

    return estimates


def test_estimates_do_not_depend_on_threads(run):
    assert run("victim", "afraid", threads=1) == run("victim", "afraid", threads=3)


def test_an_outcomes_estimates_do_not_depend_on_the_others(run):
    alone, second = (
        [line for line in run(*outcomes).splitlines() if ",afraid," in line]
        for outcomes in (["afraid"], ["victim", "afraid"])
    )
    assert len(alone) == 40 and alone == second


def test_each_further_outcome_costs_one_regression(run, monkeypatch):
    fitted = []
    monkeypatch.setattr(model, "Regression", lambda *given: fitted.append(given[2].name) or Regression(*given))
    run("victim", "afraid")
    assert sorted(fitted) == ["afraid", "t0", "t1", "t2", "victim"]  # each table is held out once, for both


def test_batches_come_back_in_order_and_threads_start_no_more():
    def work(number):
        return number, {threading.get_ident(), *each_of(lambda _: threading.get_ident(), range(3))}

    with arithmetic_on(3):
        numbers, threads = zip(*each_of(work, range(50)), strict=True)
    assert list(numbers) == list(range(50))
    assert all(len(each) == 1 and threading.get_ident() not in each for each in threads)


def test_the_standard_error_is_the_spread_of_the_draws():
    population = simcrime.synthesise(random_study(0, respondents=2000))
    estimator, study = estimator_for(population, "victim", Options(area_sd=0.3)), population.study
    _, draws = estimator.draws(estimator.zones, Areas.of(study, pd.Series(list("aabbbc"), study.zones, name="ward")))
    np.testing.assert_allclose(draws.error, np.sqrt(np.mean(draws.of(slice(3)) ** 2, axis=1)), rtol=1e-9)


def test_multiplying_odds_gives_the_risks_that_adding_scores_does():
    of_zones, of_kinds = np.array([-2.0, 0, 900]), np.array([0, np.log(3)])
    risks = model._risks(LINKS["prevalence"], np.ones((3, 2)), of_zones, of_kinds)
    np.testing.assert_allclose(risks, [[0.119203, 0.288765], [0.5, 0.75], [1, 1]], rtol=1e-5)
