"""Holding tables out: to score a study, and to say how places differ."""

import numpy as np
import pandas as pd
import pytest
from neighbourhoods import neighbourhood_world
from scipy.special import expit
from worlds import heard, random_study, table

import simcrime


def unrelated_tables(sd, shared, wards=60, size=2000):
    """Three yes-or-no variables that say nothing of each other, and whose log odds vary between zones as given."""
    generator = np.random.default_rng(0)
    ward = np.repeat(np.arange(wards), 10)
    tables = {}
    for name in "abc":
        effects = np.sqrt(shared) * generator.normal(size=wards)[ward]
        effects += np.sqrt(1 - shared) * generator.normal(size=len(ward))
        yes = generator.binomial(size, expit(sd * effects))
        tables[name] = pd.DataFrame({"yes": yes, "no": size - yes})
    survey = pd.MultiIndex.from_product([["yes", "no"]] * 3 + [[0, 1] * 200], names=[*"abc", "victim"]).to_frame()
    return simcrime.Study(survey.reset_index(drop=True), tables, areas=pd.DataFrame({"ward": ward}))


@pytest.mark.parametrize("sd, shared, size", [(0.5, 0.4, 2000), (0.3, 0, 100)])
def test_the_known_spread_between_zones_and_wards_is_found(sd, shared, size):
    scores = simcrime.validate(unrelated_tables(sd, shared, size=size))
    assert scores["area_sd"].mean() == pytest.approx(sd, rel=0.08)
    assert scores["shared"].mean() == pytest.approx(shared, abs=0.07)


def test_a_table_that_follows_from_the_rest_is_predicted_exactly_and_the_citywide_mix_is_not():
    """Three in four of the young work, and one in four of the old."""
    survey = pd.DataFrame({"age": ["young"] * 4 + ["old"] * 4, "work": ["works"] * 3 + ["retired"] * 4 + ["works"]})
    tables = {
        "age": table(["young", "old"], [100, 0], [20, 80]),
        "work": table(["works", "retired"], [75, 25], [35, 65]),
    }
    scores = simcrime.validate(simcrime.Study(survey, tables)).loc["work"]
    expected = {"misplaced %": 0, "with the citywide mix %": 20, "correlation": 1, "spread": 1, "rmse": 0, "area_sd": 0}
    assert scores[list(expected)].to_dict() == pytest.approx(expected, abs=1e-6)


def test_intervals_narrow_for_larger_areas_and_say_that_it_is_an_assumption():
    population = simcrime.synthesise(unrelated_tables(0.3, 0.4, size=500))
    with heard() as messages:
        zones, wards, whole = (
            simcrime.estimate(population, "victim", by, held_out=True) for by in (None, "ward", "all")
        )
    zone, ward, everywhere = ((each["upper"] - each["lower"]).mean() for each in (zones, wards, whole))
    assert zone == pytest.approx(2 * 1.96 * 0.3 / 4, rel=0.1)
    assert ward / zone == pytest.approx(np.sqrt(0.4 + 0.6 / 10), abs=0.06)
    assert everywhere < ward / 3
    assert "is an assumption" in wards.attrs["caveat"]
    assert not messages


def test_what_a_benchmark_settles_is_not_counted_again():
    study = unrelated_tables(0.5, 0.64)
    benchmark = simcrime.Benchmark(pd.DataFrame({"rate": 0.5, "se": 0}, range(60)), by="ward")
    scores = simcrime.validate(study, benchmark=benchmark)
    assert scores["area_sd"].mean() == pytest.approx(0.5 * np.sqrt(0.36 * 0.9), rel=0.08)
    assert scores["shared"].max() == 0


def test_with_one_table_nothing_can_be_held_out():
    study = random_study(0, shape=[3])
    with pytest.raises(simcrime.InputError, match="No table can be held out"):
        simcrime.validate(study)
    with pytest.warns(simcrime.SimCrimeWarning, match="too narrow"):
        simcrime.compare(simcrime.synthesise(study), "victim")


def test_a_miss_that_the_whole_study_shares_widens_its_interval_and_cancels_in_a_comparison():
    study = unrelated_tables(0.3, 0.4, size=500)
    biased = study.replace(survey=study.survey.assign(weight=np.exp((study.survey[list("abc")] == "yes").sum(axis=1))))
    widths = {}
    for name, each in {"fair": study, "biased": biased}.items():
        population = simcrime.synthesise(each)
        ratios = simcrime.compare(population, "victim", "ward")
        rates = [simcrime.estimate(population, "victim", by, held_out=True) for by in ("all", "ward", None)]
        widths[name] = [(found["upper"] - found["lower"]).mean() for found in (ratios, *rates)]
        assert widths[name][1:] == sorted(widths[name][1:])
    assert widths["biased"][0] == pytest.approx(widths["fair"][0], rel=0.15)
    assert widths["biased"][1] > 5 * widths["fair"][1]


def test_it_takes_the_headline_options():
    study = neighbourhood_world(0, zones=30, clusters=200)[0]
    benchmark = simcrime.Benchmark(pd.DataFrame({"rate": 0.3, "se": 0}, ["w0", "w1", "w2"]), by="ward")
    study = study.replace(benchmarks={"victim": benchmark})
    spelt_out = simcrime.validate(study, neighbourhood=True, benchmark=benchmark)
    assert simcrime.validate(study, **simcrime.best_options(study, "victim")).equals(spelt_out)
