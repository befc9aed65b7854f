"""Benchmarks that stretch the map, use predictors, or follow each other."""

import numpy as np
import pandas as pd
import pytest
from neighbourhoods import neighbourhood_world
from published_worlds import surveyed_wards
from worlds import heard

import simcrime

pytestmark = pytest.mark.filterwarnings("ignore::simcrime.SimCrimeWarning")


@pytest.fixture(scope="module")
def population():
    """A hundred zones in twenty wards, with a column that the model knows nothing of."""
    study = neighbourhood_world(0, zones=100, clusters=200)[0]
    ward = np.arange(100) // 5
    pubs = np.random.default_rng(0).normal(size=20)[ward].round(2)
    areas = pd.DataFrame(
        {"ward": [f"w{each}" for each in ward], "pubs": pubs, "side": np.where(ward < 10, "E", "W")}, study.zones
    )
    return simcrime.synthesise(simcrime.Study(study.survey, study.tables, areas=areas, outcomes=["victim"]))


def rates(population, outcome, by=None, benchmark=False):
    return simcrime.estimate(population, outcome, by, interval=None, benchmark=benchmark)["rate"]


def survey(of_wards, se=1e-4, **settings):
    return simcrime.Benchmark(pd.DataFrame({"rate": of_wards, "se": se}), "ward", **settings)


def test_a_stretch_reaches_the_zones_and_the_wards_that_were_missed(population):
    """For a mean, a stretch of 2.5 is just a line with that slope."""
    zones, wards = rates(population, "score"), rates(population, "score", "ward")
    benchmark = survey((2.5 * wards - 0.3)[::2], stretch=True)
    found = simcrime.estimate(population, "score", benchmark=benchmark)
    assert found.attrs["stretch"] == pytest.approx(2.5, abs=0.02)
    assert np.allclose(found["rate"], 2.5 * zones - 0.3, atol=0.01)
    assert "places differ 2.5 times as much" in found.attrs["caveat"]


def test_a_stretch_is_the_textbook_regression_shrunk_towards_one(population):
    """With rates that are all noise, the slope is sum(x y) / (sum(x x) + se² / 0.7²), whatever the areas' own SD."""
    wards = rates(population, "score", "ward")
    x, se = wards - wards.mean(), 20
    found = simcrime.estimate(population, "score", benchmark=survey(wards + 3 * x, se, stretch=True))
    assert found.attrs["stretch"] - 1 == pytest.approx(3 * x @ x / (x @ x + se**2 / 0.49), rel=0.02)


def test_exact_rates_are_still_met_with_a_stretch_and_a_predictor(population):
    wanted = pd.Series(np.random.default_rng(1).uniform(0.1, 0.4, 20), rates(population, "victim", "ward").index)
    benchmark = survey(wanted, 0, stretch=True, predictors=["pubs", "side"])
    assert rates(population, "victim", "ward", benchmark).tolist() == pytest.approx(wanted.tolist(), abs=1e-7)


def test_a_predictor_is_learnt_from_some_wards_and_is_owned_up_to(population):
    areas = population.study.areas
    wards, pubs = rates(population, "score", "ward"), areas.groupby("ward", sort=False)["pubs"].mean()
    benchmark = survey((wards + 0.3 * pubs)[::2], predictors="pubs")
    found = simcrime.estimate(population, "score", "ward", benchmark=benchmark)
    assert np.allclose(found["rate"], wards + 0.3 * pubs, atol=0.01)
    assert "each zone's pubs" in found.attrs["model"] and "agreement with that is no test" in found.attrs["caveat"]
    with pytest.raises(simcrime.InputError, match="Did you mean 'pubs'"):
        rates(population, "score", benchmark=survey(wards, predictors=["pub"]))


def test_an_atlas_does_not_deny_using_police_records_if_it_may(population):
    police = pd.DataFrame({"Burglary": np.arange(100)}, population.study.zones)
    study = population.study
    with_police = simcrime.synthesise(simcrime.Study(study.survey, study.tables, areas=study.areas, police=police))
    wards = rates(population, "victim", "ward")
    plain, using = (
        simcrime.plots.atlas(with_police, "victim", benchmark=survey(wards, 0.02, predictors=names)).html()
        for names in ([], ["pubs"])
    )
    assert "play no part" in plain and "play no part" not in using and "agreement with them is no test" in using


@pytest.mark.parametrize("error", [{"n": 100}, {"lower": 0.2 - 0.0784, "upper": 0.2 + 0.0784}, {"margin": 0.0784}])
def test_a_sample_size_or_an_interval_stands_for_a_standard_error(population, error):
    def estimates(**error):
        benchmark = simcrime.Benchmark(pd.DataFrame({"rate": 0.2, **error}, [f"w{each}" for each in range(20)]), "ward")
        return simcrime.estimate(population, "victim", "ward", benchmark=benchmark)

    pd.testing.assert_frame_equal(estimates(**error), estimates(se=0.04))


def test_a_ward_where_nobody_said_yes_is_used(population):
    given = pd.DataFrame({"rate": [0, 0.2, 0.25], "n": 60}, ["w0", "w1", "w2"])
    found = rates(population, "victim", "ward", simcrime.Benchmark(given, "ward"))
    assert 0 < found["w0"] < found["w1"] / 2


def test_wards_with_no_case_count_as_none_and_not_as_half_a_case(population):
    """The same 10 cases in 1,000 answers should give much the same level, however they fall among the wards."""

    def level(of_wards):
        given = pd.DataFrame({"rate": of_wards, "n": 50}, [f"w{each}" for each in range(20)])
        return rates(population, "victim", "all", simcrime.Benchmark(given, "ward")).item()

    assert level([0, 0.02] * 10) == pytest.approx(level([0.01] * 20), rel=0.05)


def test_a_later_benchmark_sets_the_level_and_keeps_the_earlier_ones_differences(population):
    sides = simcrime.Benchmark(pd.DataFrame({"rate": [3.0, 1.0], "se": 0}, ["E", "W"]), "side")
    whole = simcrime.Benchmark(pd.DataFrame({"rate": [1.5], "se": 0}), "all")
    assert rates(population, "score", "side", [sides, whole]).tolist() == pytest.approx([2.5, 0.5])
    assert rates(population, "score", "side", [whole, sides]).tolist() == pytest.approx([3, 1])
    row = simcrime.estimate(
        population, "score", "all", benchmark=[survey(rates(population, "score", "ward"), 1), whole]
    )
    assert (row["upper"] - row["lower"]).item() == pytest.approx(0, abs=1e-3)


@pytest.fixture(scope="module")
def declared(population):
    """A national rate, which is set against a `wider` area that has no wards; and then a survey of the wards."""
    study, wards = population.study, rates(population, "victim", "ward")
    tables = {name: table.add_prefix("large ", axis=0) for name, table in study.tables.items()}
    wider = simcrime.Study(None, tables, areas=tables["sex"][[]].assign(country="here"))
    national = simcrime.Benchmark(pd.DataFrame({"rate": [0.1], "n": 5000}, ["here"]), "country", label="the nation's")
    local = pd.DataFrame({"rate": (2 * wards - wards.mean()).clip(0.02), "n": 200})
    steps = [national, simcrime.Benchmark(local, "ward", label="the council's", stretch=True, predictors=["pubs"])]
    areas = study.areas.assign(country="here")
    return simcrime.Study(study.survey, study.tables, areas=areas, benchmarks={"victim": steps}, wider=wider)


def test_several_benchmarks_survive_saving_and_selecting(declared, tmp_path):
    population = simcrime.synthesise(declared)
    expected = simcrime.estimate(population, "victim", benchmark=True)
    assert expected.attrs["source"].endswith("the nation's, and then the council's.")
    simcrime.save_study(declared, tmp_path / "study")
    population.save(tmp_path / "run")
    for again in simcrime.synthesise(simcrime.load_study(tmp_path / "study")), simcrime.load_run(tmp_path / "run"):
        pd.testing.assert_frame_equal(simcrime.estimate(again, "victim", benchmark=True), expected)
    part = simcrime.synthesise(declared.select(zones=slice(7)))
    assert rates(part, "victim", None, True).tolist() == pytest.approx(expected["rate"][:7].tolist())


def test_a_scenario_is_not_undone_by_a_survey_of_today(declared):
    scenario = [{"move": 0.5, "who": {"tenure": "own"}, "to": {"tenure": "rent"}}]
    changes = simcrime.what_if(declared, scenario, "victim", benchmark=True)
    applied = simcrime.synthesise(simcrime.Scenario(scenario).apply(declared))
    assert changes["change"].mean() > 0.01
    assert np.allclose(rates(applied, "victim", None, True), changes["scenario"], atol=0.003)


def test_slips_in_using_a_survey_are_warned_of(declared):
    population, (national, local) = simcrime.synthesise(declared), declared.benchmarks["victim"].steps

    def said(benchmark):
        with heard() as messages:
            rates(population, "victim", None, benchmark)
        return " ".join(messages)

    assert said([national, local]) == ""
    assert "Put the benchmark of the most local survey last" in said([local, national])
    opposite = said(survey(1 - local.rates["rate"], 0.02, stretch=True))
    assert "opposite answer" in opposite and "the map is turned round" in opposite


@pytest.mark.slow
def test_a_stretch_costs_little_where_it_is_not_needed_and_intervals_cover():
    table = pd.concat(map(surveyed_wards, range(16))).groupby(["true stretch", "wards", "stretch"]).mean()
    error = table["squared error"].unstack() ** 0.5
    cost = error[True] / error[False]
    assert cost[1].max() < 1.05 and cost[2].max() < 0.95
    assert table["covered"][:, "surveyed", True].between(0.9, 0.99).all()
    assert table["covered"][:, "not surveyed", True].min() > 0.9
