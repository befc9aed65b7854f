"""Which areas differ from the average, and why."""

import numpy as np
import pandas as pd
import pytest
from neighbourhoods import neighbourhood_world
from worlds import table

import simcrime

pytestmark = pytest.mark.filterwarnings("ignore::simcrime.SimCrimeWarning")


def by_hand(risks, **options):
    """Two zones of 100. `risks` are the victims in each ten of young men, young women, old men and old women."""
    kinds = [(age, sex) for age in ("young", "old") for sex in "mf"]
    rows = [(*kind, int(one < victims)) for kind, victims in zip(kinds, risks, strict=True) for one in range(10)]
    tables = {"age": table(["young", "old"], [80, 20], [20, 80]), "sex": table(["m", "f"], [60, 40], [40, 60])}
    survey = pd.DataFrame(rows, columns=["age", "sex", "victim"])
    return simcrime.synthesise(simcrime.Study(survey, tables, **options), "ipf", tolerance=1e-9)


def test_drivers_by_hand():
    """Youth adds 0.4 and being a man 0.1. The first zone's shares of those are 0.3 and 0.1 above the average."""
    parts = simcrime.drivers(by_hand([6, 5, 2, 1]), "victim")
    assert parts.loc["z0"].to_dict() == pytest.approx({"age": 0.12, "sex": 0.01, "combinations": 0})
    assert parts.loc["z1"].to_dict() == pytest.approx({"age": -0.12, "sex": -0.01, "combinations": 0})
    assert parts.attrs["average"] == pytest.approx(0.35)


def test_a_benchmark_takes_the_part_of_the_gap_that_it_makes():
    """The residents alone give 0.48 and 0.22. As a mean, the outcome has no curve to bend the parts."""
    benchmark = simcrime.Benchmark(pd.DataFrame({"rate": [0.6, 0.2], "se": 0}, ["z0", "z1"]), by="zone")
    parts = simcrime.drivers(by_hand([6, 5, 2, 1]), "victim", measure="mean", benchmark=benchmark)
    assert parts.loc["z0"].to_dict() == pytest.approx({"age": 0.12, "sex": 0.01, "combinations": 0, "benchmark": 0.07})


def test_context_takes_the_whole_gap_between_zones_of_like_people():
    survey = pd.DataFrame({"all": "x", "place": ["town"] * 10 + ["farm"] * 10, "victim": [1] * 4 + [0] * 15 + [1]})
    areas = pd.DataFrame({"place": ["town", "farm"]}, ["z0", "z1"])
    study = simcrime.Study(survey, {"all": table(["x"], [100], [300])}, areas=areas, context=["place"])
    parts = simcrime.drivers(simcrime.synthesise(study), "victim", context=True)
    assert parts["place"].tolist() == pytest.approx([0.4 - 0.175, 0.1 - 0.175], abs=0.001)
    assert abs(parts.drop(columns="place")).max(axis=None) < 1e-12


@pytest.mark.parametrize("outcome, where", [("victim", None), ("burglary", None), ("unsafe", {"sex": "Female"})])
def test_the_parts_add_up_to_the_gap_and_little_is_left_to_combinations(town_population, outcome, where):
    options = simcrime.best_options(town_population, outcome) | {"where": where, "interval": None}
    parts = simcrime.drivers(town_population, outcome, "ward", **options)
    wards, town = (simcrime.estimate(town_population, outcome, by, **options)["rate"] for by in ("ward", "all"))
    assert parts.sum(axis=1).tolist() == pytest.approx((wards - town.item()).tolist())
    assert list(parts)[3:] == ["combinations", "deprivation", "rurality", "neighbourhood"]
    if where:  # a subgroup brings its respondents' own answers, so the annealer's luck shows among the combinations
        parts = simcrime.drivers(simcrime.synthesise(town_population.study, "ipf"), outcome, "ward", **options)
    assert parts["combinations"].std() < 0.2 * wards.std()


def test_shared_errors_cancel_in_a_ratio():
    """Zones of like people share all the survey's error. Each of four differs from their mean by sqrt(3 / 4) SDs."""
    survey = pd.DataFrame({"all": "x", "score": [9, 11] * 5})
    population = simcrime.synthesise(simcrime.Study(survey, {"all": table(["x"], *[[100]] * 4)}))
    for area_sd, margin in {0: 0, 2: 1.96 * 2 * np.sqrt(3 / 4) / 10}.items():
        found = simcrime.compare(population, "score", area_sd=area_sd).iloc[0]
        assert found.tolist() == pytest.approx([1, 1 - margin, 1 + margin, "unclear"], abs=1e-4)
    halves = pd.Series(list("aabb"), population.study.zones)
    for correlation, variance in {0: 1 / 4, 1: 1 / 2}.items():
        found = simcrime.compare(population, "score", halves, area_sd=2, area_correlation=correlation)
        assert found["upper"].iloc[0] == pytest.approx(1 + 1.96 * 2 * np.sqrt(variance) / 10, abs=1e-4)


def test_verdicts_are_right_and_their_intervals_hold_the_true_ratio():
    covered, called, right = [], [], []
    for seed in range(4):
        study, truth = neighbourhood_world(seed, area_sd=0.3)
        found = simcrime.compare(simcrime.synthesise(study), "victim", neighbourhood=True)
        ratio, is_called = truth["victim"] / truth["victim"].mean(), found["verdict"] != "unclear"
        covered += list(ratio.between(found["lower"], found["upper"]))
        called += list(is_called)
        right += list(((found["verdict"] == "higher") == (ratio > 1))[is_called])
    assert 0.92 < np.mean(covered) < 0.98
    assert np.mean(called) > 0.15
    assert np.mean(right) > 0.98


@pytest.mark.parametrize("options", [{}, {"neighbourhood": True}])
@pytest.mark.parametrize("by", [None, "ward"])
def test_pure_noise_is_seldom_called(by, options):
    called = []
    for seed in range(5):
        population = simcrime.synthesise(neighbourhood_world(seed, effect=0, own=0)[0])
        called += list(simcrime.compare(population, "victim", by, **options)["verdict"] != "unclear")
    assert np.mean(called) <= 0.05


def test_the_whole_is_its_own_average_and_an_empty_zone_is_unclear():
    survey = pd.DataFrame({"sex": ["m", "f"] * 20, "victim": [1, 0, 0, 0] * 10})
    population = simcrime.synthesise(simcrime.Study(survey, {"sex": table(["m", "f"], [9, 1], [0, 0], [1, 9])}))
    assert simcrime.compare(population, "victim", "all").iloc[0].tolist() == pytest.approx([1, 1, 1, "unclear"])
    assert simcrime.compare(population, "victim", area_sd=0)["verdict"].tolist() == ["higher", "unclear", "lower"]
    assert simcrime.drivers(population, "victim").loc["z1"].isna().all()


def test_a_ratio_that_would_mean_nothing_is_refused():
    population = simcrime.synthesise(neighbourhood_world(0, zones=5, clusters=20)[0])
    with pytest.raises(simcrime.InputError, match="ratio would mean nothing"):
        simcrime.compare(population, "score")
    with pytest.raises(simcrime.InputError, match="A verdict needs one"):
        simcrime.compare(population, "victim", interval=None)
