import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
from worlds import random_study, table

import simcrime

pytestmark = pytest.mark.filterwarnings("ignore::simcrime.SimCrimeWarning")


@pytest.fixture
def small():
    survey = pd.DataFrame({"age": ["young"] * 3 + ["old"] * 2, "weight": [1, 1, 2, 1, 3], "adults": [1, 2, 2, 1, 1]})
    survey = survey.assign(victim=[1, 0, 1, 1, 0], thefts=[2, 0, 1, 1, 0], fear=[1, np.nan, 0, 1, 1], sex=list("fmfmf"))
    areas = pd.DataFrame({"ward": ["w", "w"]}, ["z0", "z1"])
    return simcrime.synthesise(
        simcrime.Study(survey, {"age": table(["young", "old"], [8, 4], [0, 4])}, areas=areas, household_size="adults")
    )


@pytest.mark.parametrize(
    "outcome, options, expected",
    [
        (
            "victim",
            {},
            {"rate": 7 / 12, "count": 7, "effective_sample": 144 / (4 + 4 + 16 + 1 + 9), "few_respondents": True},
        ),
        ("victim", {"by": "ward"}, {"rate": 8 / 16, "base": 16}),
        ("victim", {"where": {"sex": "f"}}, {"rate": 6 / 9, "base": 9}),
        ("thefts", {"measure": "incidence"}, {"rate": 1000 * 9 / 12, "count": 9}),
        ("thefts", {"measure": "incidence", "base": "households"}, {"rate": 1000 * 7 / 9, "base": 9}),
        ("thefts", {"measure": "prevalence"}, {"rate": 7 / 12}),
        ("thefts", {}, {"rate": 9 / 12}),
        ("fear", {}, {"rate": 6 / 10, "answered": 10 / 12, "count": 7.2}),
        ({"sex": "m"}, {}, {"rate": 3 / 12}),
    ],
)
def test_estimates_by_hand(small, outcome, options, expected):
    """In zone z0 the five respondents stand for 2, 2, 4, 1 and 3 people."""
    found = simcrime.estimate(small, outcome, **options).iloc[0]
    assert found[list(expected)].to_dict() == pytest.approx(expected)
    assert found["lower"] <= found["rate"] <= found["upper"]


def test_a_count_is_of_the_people_who_were_placed(small):
    assert simcrime.count(small, {"sex": "f"}, by="all").item() == (small.people()["sex"] == "f").sum()


@pytest.mark.parametrize(
    "arguments, words",
    [
        ({"outcome": "sex"}, "holds words"),
        ({"outcome": "victm"}, "Did you mean 'victim'"),
        ({"outcome": "victim", "by": "wards"}, "'ward'"),
    ],
)
def test_a_bad_question_is_refused(small, arguments, words):
    with pytest.raises(simcrime.InputError, match=words):
        simcrime.estimate(small, **arguments)


def sampled(seed, area_sd, clusters=400):
    """A survey of one kind of person, with 25 interviews a cluster."""
    generator = np.random.default_rng(seed)
    poor = np.repeat(generator.integers(2, size=clusters), 25)
    score = -1 + np.repeat(generator.normal(0, area_sd, clusters), 25)
    survey = pd.DataFrame({"all": "x", "cluster": np.repeat(range(clusters), 25), "poor": poor})
    return survey.assign(victim=(generator.random(len(survey)) < 1 / (1 + np.exp(-score))).astype(int))


def fitted(survey, **options):
    return simcrime.synthesise(simcrime.Study(survey, {"all": table(["x"], [100], [100])}, **options))


def half_width(estimates):
    return ((estimates["upper"] - estimates["lower"]) / 2).iloc[0]


def test_sampling_error_matches_the_textbook_formulae():
    survey = sampled(0, 0.8)
    simple, clustered = survey["victim"].sem(), survey.groupby("cluster")["victim"].mean().sem()
    for data, error in ((survey.drop(columns="cluster"), simple), (survey, clustered)):
        assert half_width(simcrime.estimate(fitted(data), "victim", area_sd=0, replicates=1500)) == pytest.approx(
            1.96 * error, rel=0.06
        )


def test_the_spread_between_areas_is_recovered_from_clusters():
    found = [simcrime.estimate(fitted(sampled(seed, 0.4)), "victim").attrs["area_sd"] for seed in range(4)]
    assert np.mean(found) == pytest.approx(0.4, abs=0.04)


def test_a_survey_with_no_clusters_says_what_its_intervals_leave_out():
    with pytest.warns(simcrime.SimCrimeWarning, match="sampling error only"):
        simcrime.estimate(fitted(sampled(0, 0).drop(columns="cluster")), "victim")


def test_shared_errors_do_not_cancel_when_zones_are_added():
    population = fitted(sampled(0, 0.4))
    one, both = (half_width(simcrime.estimate(population, "victim", by)) for by in (None, "all"))
    assert both == pytest.approx(one)
    assert half_width(simcrime.estimate(population, "victim", "all", area_correlation=0)) == pytest.approx(
        one / 2**0.5, rel=0.05
    )
    assert half_width(simcrime.estimate(population, "victim", chance=True)) > one


def test_context_gives_each_zone_the_rate_and_error_of_its_own_kind_of_area():
    survey = sampled(0, 0).drop(columns="cluster")
    survey.loc[(survey["poor"] == 1) & (survey.index % 5 == 0), "victim"] = 1
    population = fitted(survey, areas=pd.DataFrame({"poor": [0, 1]}, ["z0", "z1"]), context=["poor"])
    found, groups = (
        simcrime.estimate(population, "victim", context=True, area_sd=0, replicates=1500),
        survey.groupby("poor")["victim"],
    )
    assert found["rate"].tolist() == pytest.approx(groups.mean().tolist(), abs=1e-3)
    assert half_width(found) == pytest.approx(1.96 * groups.sem()[0], rel=0.06)


def test_an_outcome_that_nobody_reports_may_still_happen():
    found = simcrime.estimate(fitted(sampled(0, 0, clusters=4).assign(victim=0)), "victim").iloc[0]
    assert found[["rate", "lower", "upper"]].tolist() == pytest.approx([0, 0, 1 - 0.025 ** (1 / 100)])


def test_people_have_ids_and_points_inside_their_zones(town_study):
    people = simcrime.synthesise(town_study.select(zones=town_study.zones[:3])).people(points=True)
    assert people["person"].is_unique
    assert people.within(town_study.boundaries[people["zone"]], align=False).all()


def test_estimates_export_as_a_geopackage(town_population, tmp_path):
    wards = simcrime.estimate(town_population, "victim", by="ward")
    simcrime.export(wards, tmp_path / "wards.gpkg", town_population.study)
    saved = gpd.read_file(tmp_path / "wards.gpkg").set_index("ward")
    assert saved["rate"].to_dict() == wards["rate"].to_dict()
    assert saved.area.sum() == pytest.approx(town_population.study.boundaries.area.sum())


def test_fractions_of_people_cannot_be_listed():
    with pytest.raises(simcrime.InputError, match="integerise"):
        simcrime.synthesise(random_study(0), "ipf").people()
