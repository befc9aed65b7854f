"""Bringing estimates into line with published rates."""

import numpy as np
import pandas as pd
import pytest
from neighbourhoods import neighbourhood_world
from scipy.special import logit
from worlds import heard, said

import simcrime
from simcrime.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::simcrime.SimCrimeWarning")
WARDS = ["w0", "w1", "w2"]
WOMEN = {"sex": "f"}


def published(rates, se=0.0, where=None, areas=WARDS):
    return simcrime.Benchmark(pd.DataFrame({"rate": rates, "se": se}, areas), by="ward", where=where)


@pytest.fixture(scope="module")
def population():
    return simcrime.synthesise(neighbourhood_world(0, zones=30, clusters=200)[0])


@pytest.fixture
def declared(population):
    study = population.study
    benchmarks = {"victim": published([0.1, 0.3, 0.5], 0.02, WOMEN)}
    return simcrime.Study(study.survey, study.tables, areas=study.areas, benchmarks=benchmarks)


@pytest.mark.parametrize("neighbourhood", [False, True])
@pytest.mark.parametrize("where", [None, WOMEN, {"young": 1}])
@pytest.mark.parametrize(
    "outcome, measure, rates",
    [("victim", None, [0.02, 0.3, 0.9]), ("incidents", "incidence", [50, 400, 2000]), ("score", None, [-3, 0, 9])],
)
def test_a_benchmark_with_no_error_is_met_exactly(population, outcome, measure, rates, where, neighbourhood):
    options = {"measure": measure, "where": where, "neighbourhood": neighbourhood, "interval": None}
    found = simcrime.estimate(population, outcome, "ward", benchmark=published(rates, where=where), **options)
    assert found["rate"].tolist() == pytest.approx(rates, abs=1e-8)


def test_everyone_in_an_area_gets_the_same_shift(population):
    """With one table, each kind's risk is its own respondents' rate."""
    population = simcrime.synthesise(population.study.select(tables=["tenure"]))
    benchmark = published([0.1, 0.3, 0.5], where=WOMEN)
    shifts = []
    for where in ({"tenure": "rent"}, {"tenure": "own"}):
        before, after = (simcrime.estimate(population, "victim", where=where, benchmark=b) for b in (False, benchmark))
        shifts.append(logit(after["rate"]) - logit(before["rate"]))
    assert pd.concat(shifts).groupby(population.study.areas["ward"]).std().max() < 1e-6
    assert "one group (people whose sex is “f”), and the same shift is applied to everyone" in after.attrs["caveat"]


def test_gaps_are_shrunk_by_fay_and_herriots_formula():
    """True gaps with an SD of 0.4, seen with an error of 0.3, are believed by 0.16 / (0.16 + 0.09)."""
    population = simcrime.synthesise(neighbourhood_world(0, zones=900, clusters=100)[0])
    plain = simcrime.estimate(population, "score", interval=None)["rate"]
    gaps = np.random.default_rng(0).normal(size=900)
    gaps = 0.2 + 0.5 * (gaps - gaps.mean()) / gaps.std()
    benchmark = simcrime.Benchmark(pd.DataFrame({"rate": plain + gaps, "se": 0.3}), by="zone")
    found = simcrime.estimate(population, "score", benchmark=benchmark, area_sd=0, replicates=1000)
    assert np.polyfit(gaps - 0.2, found["rate"] - plain, 1) == pytest.approx([0.64, 0.2], abs=0.01)
    assert (found["upper"] - found["rate"]).mean() == pytest.approx(1.96 * 0.3 * np.sqrt(0.64), rel=0.04)


def test_a_benchmark_counts_as_far_as_its_error_warrants(population):
    def overall(se):
        benchmark = simcrime.Benchmark(pd.DataFrame({"rate": [0.2], "se": [se]}), by="all")
        return simcrime.estimate(population, "victim", "all", benchmark=benchmark, area_sd=0, replicates=2000).iloc[0]

    plain = simcrime.estimate(population, "victim", "all")["rate"].item()
    exact, precise, vague = map(overall, [0, 0.005, 2])
    assert exact["upper"] - exact["lower"] == pytest.approx(0, abs=1e-4)
    assert (precise["rate"], precise["upper"] - precise["lower"]) == pytest.approx((0.2, 2 * 1.96 * 0.005), abs=0.001)
    assert vague["rate"] == pytest.approx(plain, abs=0.002)


def test_the_whole_of_an_area_is_as_sure_as_its_published_rate_and_a_zone_is_not(population):
    options = {"benchmark": published([0.2, 0.3, 0.4], [0, 0.004, 0.004]), "area_sd": 0.3, "replicates": 2000}
    wards, zones = (simcrime.estimate(population, "victim", by, **options) for by in ("ward", None))
    assert (wards["upper"] - wards["lower"]).tolist() == pytest.approx([0, 0.0157, 0.0157], abs=0.001)
    assert (zones["upper"] - zones["lower"]).min() > 0.15


def test_an_estimate_says_whether_the_study_is_taken_for_the_whole_of_its_areas(declared):
    def caveat(study):
        return simcrime.estimate(simcrime.synthesise(study), "victim", benchmark=True).attrs["caveat"]

    part = declared.select(zones=slice(13))
    assert "only part of 'w1'," in caveat(part)
    assert "the whole of 'w0', 'w1'" in caveat(part.replace(wider=None))
    assert "part of" not in caveat(declared) and "whole of" not in caveat(declared)


def test_part_of_an_area_gets_the_rate_that_it_has_in_the_whole(declared):
    def rates(study):
        return simcrime.estimate(simcrime.synthesise(study), "victim", benchmark=True)["rate"].iloc[:3].tolist()

    part = declared.select(zones=slice(3))
    given = simcrime.Study(part.survey, part.tables, areas=part.areas, benchmarks=part.benchmarks, wider=declared)
    assert rates(part) == rates(given) == pytest.approx(rates(declared), abs=1e-9)


def test_a_what_if_starts_from_the_same_baseline(declared):
    estimates = simcrime.estimate(simcrime.synthesise(declared), "victim", benchmark=True)
    scenario = [{"move": 0.5, "who": {"tenure": "own"}, "to": {"tenure": "rent"}}]
    changes = simcrime.what_if(declared, scenario, "victim", benchmark=True)
    assert changes["baseline"].tolist() == pytest.approx(estimates["rate"].tolist(), abs=0.002)
    applied = simcrime.synthesise(simcrime.Scenario(scenario).apply(declared))
    assert np.allclose(simcrime.estimate(applied, "victim", benchmark=True)["rate"], changes["scenario"], atol=0.002)
    renters = simcrime.what_if(declared, scenario, "victim", where={"tenure": "rent"}, benchmark=True)
    assert abs(renters["change"]).max() < 0.05 * changes["change"].max(), "each kind keeps its shifted risk"


def test_areas_may_share_a_rate_and_one_without_any_gets_the_average_shift(population):
    joined = published([0.2, 0.4], areas=["W0 + w1", "w2"])
    found = simcrime.estimate(population, "victim", "ward", benchmark=joined)["rate"]
    assert (found[:2].mean(), found["w2"]) == pytest.approx((0.2, 0.4))
    with heard() as messages:
        found = simcrime.estimate(population, "victim", "ward", benchmark=published([0.1, 0.1, "?"]))
    assert found["rate"]["w2"] == pytest.approx(0.1, abs=0.03)
    assert "no rate for 'w2'" in " ".join(messages)


def test_it_survives_saving_and_the_command_uses_it(declared, tmp_path, capsys):
    part = declared.select(zones=slice(12))
    expected = simcrime.estimate(simcrime.synthesise(part), "victim", **simcrime.best_options(part, "victim"))
    simcrime.save_study(part, tmp_path / "study")
    assert main(["run", str(tmp_path / "study"), "--out", str(tmp_path / "run"), "--outcome", "victim", "--best"]) == 0
    assert "residents, neighbourhood effects and a benchmark" in capsys.readouterr().err
    again = simcrime.estimate(simcrime.load_run(tmp_path / "run"), "victim", neighbourhood=True, benchmark=True)
    for found in (pd.read_csv(tmp_path / "run" / "estimates.csv"), again):
        assert np.allclose(found[["rate", "lower", "upper"]], expected[["rate", "lower", "upper"]])


def dropped_in(population, folder, table, settings='by = "ward"\nper_cent = true'):
    simcrime.save_study(population.study, folder)
    (folder / "rates.csv").write_text(table)
    recipe = (folder / "study.toml").read_text()
    (folder / "study.toml").write_text(f'{recipe}\n[benchmarks.victim]\nfile = "rates.csv"\n{settings}')
    return folder


def test_a_published_table_can_be_dropped_in(population, tmp_path):
    table = "Sample;Ward;Rate;SE\n900;w0;15,4;0,5\n800;w1;[x];[x]\n700;w2;9;1\n"
    folder = dropped_in(population, tmp_path, table, 'by = "ward"\nper_cent = true\ndesign_factor = 2')
    rates = simcrime.load_study(folder).benchmarks["victim"].rates
    assert rates.round(6).T.to_dict("list") == {"w0": [0.154, 0.01], "w2": [0.09, 0.02]}
    assert "no rate for 'w1'" in said(folder, "warning")


@pytest.mark.parametrize(
    "table, settings, level, words",
    [
        ("ward,rate,se\nw0,15,1\n", 'by = "ward"', "warning", "per_cent = true"),
        ("ward,rate,se\nw0,.1,1\nw1,.1,1\nw2,.1,1\n", 'by = "ward"', "warning", "very large"),
        ("ward,rate,se\nNorth,.1,0\n", 'by = "ward"', "warning", "are not the study's"),
        ("ward,rate,se\nw0,.1,0\nw1,.1,0\nww2,.1,0\n", 'by = "ward"', "warning", "Is 'ww2' meant for 'w2'"),
        ("ward,rate,se\nw0,.1,0\n", 'by = "wards"', "warning", "Did you mean 'ward'"),
        ("ward,rate,se\nw0,.1,0\n", 'by = "ward"\nwhere = { sex = "women" }', "warning", "women"),
        ("ward,rate,se\nw0,.3,0\n", 'by = "ward"\nper_cent = true', "warning", "`per_cent = true` divides"),
        (
            "ward,rate,se\nw0,.3,0\n",
            'by = "ward"\n[benchmarks.young]\nby = "ward"\nfile = "rates.csv"',
            "error",
            "has the rates for 'victim'",
        ),
        ("ward,rate,se\nw0,.1,0\n", "", "error", "`by` is missing"),
        ("ward,rate,se\nw0,.1,0\n,.2,0\n,.3,0\n", 'by = "ward"', "error", "no area beside it"),
        ("ward,rate\nw0,.1\n", 'by = "ward"', "error", "one column 'se'"),
        ("ward,rate,se\nw0,.1,\n", 'by = "ward"', "error", "standard error is missing"),
        ("ward,rate,se\nw0,15%,1\n", 'by = "ward"', "error", "'15%'"),
        ("ward,rate,se\nw0,.1,0\nW0,.2,0\n", 'by = "ward"', "error", "listed twice"),
    ],
)
def test_a_slip_in_a_published_table_is_found_by_check(population, tmp_path, table, settings, level, words):
    assert words in said(dropped_in(population, tmp_path, table, settings), level)


def test_a_benchmark_is_not_used_for_what_it_does_not_measure(declared):
    population = simcrime.synthesise(declared)
    with pytest.raises(simcrime.InputError, match=r"none for 'score'\. It has one for 'victim'"):
        simcrime.estimate(population, "score", benchmark=True)
    with pytest.raises(simcrime.InputError, match=r"one unit \(share of people"):
        simcrime.estimate(population, "victim", measure="incidence", benchmark=True)
    with pytest.warns(simcrime.SimCrimeWarning, match="far from the survey's"):
        simcrime.estimate(population, "incidents", measure="incidence", benchmark=published([0.2, 0.3, 0.4]))


def test_a_table_that_the_wider_area_lacks_is_done_without_and_warned_of(declared, tmp_path):
    simcrime.save_study(declared.select(zones=slice(12)), tmp_path)
    before = simcrime.estimate(simcrime.synthesise(simcrime.load_study(tmp_path)), "victim", benchmark=True)
    (tmp_path / "wider" / "tables" / "tenure.csv").unlink()
    with pytest.warns(simcrime.SimCrimeWarning, match="lacks 'tenure'"):
        after = simcrime.estimate(simcrime.synthesise(simcrime.load_study(tmp_path)), "victim", benchmark=True)
    assert np.allclose(after["rate"], before["rate"], atol=0.015)
