"""Real survey designs: strata, an outcome's own weight, a row a household, and ratios."""

import json
import re

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from worlds import heard, table, write_folder

import simcrime
from simcrime import Outcome

pytestmark = pytest.mark.filterwarnings("ignore::simcrime.SimCrimeWarning")


def stratified(strata=150):
    """Strata of two or three clusters, which are numbered from 1 in each. Strata differ widely, and so do weights."""
    generator = np.random.default_rng(0)
    clusters = pd.DataFrame(
        [(h, c + 1) for h in range(strata) for c in range(2 + h % 2)], columns=["stratum", "cluster"]
    )
    clusters["score"] = generator.normal(-1.5, 0.8, strata)[clusters["stratum"]] + generator.normal(
        0, 0.3, len(clusters)
    )
    survey = clusters.loc[clusters.index.repeat(generator.integers(10, 40, len(clusters)))].reset_index(drop=True)
    size, score = len(survey), survey.pop("score")
    survey = survey.assign(all="x", weight=generator.uniform(1, 5, size), woman=generator.integers(2, size=size))
    survey["hhweight"] = survey["weight"] * generator.uniform(0.2, 1, size)
    survey["victim"] = generator.binomial(1, expit(score + survey["woman"]))
    survey["burgled"] = generator.binomial(1, expit(score - 1))
    survey["incidents"] = generator.poisson(np.exp(score))
    survey["reported"] = generator.binomial(survey["incidents"], expit(score + 1))
    return survey


def nation(survey, **arguments):
    everyone = table(["x"], [round(survey["weight"].sum())] if "weight" in survey else [1000])
    return simcrime.synthesise(simcrime.Study(survey, {"all": everyone}, **arguments), "ipf")


def error_of(estimates):
    return ((estimates["upper"] - estimates["lower"]) / 2 / 1.96).item()


@pytest.fixture(scope="module")
def population():
    outcomes = {"burgled": Outcome("Burgled", base="households", weight="hhweight")}
    return nation(stratified(), strata="stratum", outcomes=outcomes)


# Each estimate and its standard error, from samplics 0.6.1's TaylorEstimator on `stratified()`.
SAMPLICS = [
    ("victim", {}, 0.307267, 0.006168),
    ("incidents", {}, 0.329392, 0.009275),
    ("victim", {"where": {"woman": 1}}, 0.392358, 0.008693),
    ("woman", {"where": {"victim": 1}}, 0.634409, 0.009505),
    ("burgled", {}, 0.100408, 0.003754),
    ("reported", {"per": "incidents"}, 0.542188, 0.011502),
]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("outcome, options, rate, error", SAMPLICS)
def test_standard_errors_are_those_of_an_independent_taylor_linearisation(
    population, outcome, options, rate, error, seed
):
    found = simcrime.estimate(population, outcome, area_sd=0, seed=seed, **options)
    assert found["rate"].item() == pytest.approx(rate, abs=1e-6)
    assert error_of(found) == pytest.approx(error, rel=0.01)


def test_clusters_that_are_numbered_within_strata_are_not_taken_for_the_same():
    with pytest.warns(simcrime.SimCrimeWarning, match="from 3 clusters.*name the `strata`"):
        simcrime.estimate(nation(stratified()), "victim")


def test_strata_that_are_not_named_or_are_blank_are_warned_of():
    survey = stratified(4).assign(cluster=lambda survey: survey.index % 30)
    with pytest.warns(simcrime.SimCrimeWarning, match='set `strata = "stratum"`'):
        nation(survey)
    with pytest.warns(simcrime.SimCrimeWarning, match="blank for 3 respondents"):
        nation(survey.assign(stratum=survey["stratum"].where(survey.index > 2)), strata="stratum")


def test_a_stratum_of_one_cluster_is_set_against_the_whole_and_warned_of():
    survey = stratified().query("cluster == 1")
    with pytest.warns(simcrime.SimCrimeWarning, match="In 150 of them there is only one cluster"):
        found = simcrime.estimate(nation(survey, strata="stratum"), "victim", area_sd=0)
    shares = survey["weight"] / survey["weight"].sum() * (survey["victim"] - found["rate"].item())
    assert error_of(found) == pytest.approx(np.linalg.norm(shares.groupby(survey["stratum"]).sum()), rel=0.01)


def test_a_national_total_says_how_to_get_the_design_based_interval(population):
    with heard() as messages:
        wide, narrow = (simcrime.estimate(population, "victim", "all", area_sd=sd) for sd in (None, 0))
    (message,) = messages
    (times,) = re.findall(r"about (\d+) times as wide.*`area_sd=0`", message)
    assert int(times) == pytest.approx(error_of(wide) / error_of(narrow), rel=0.15)
    assert message in wide.attrs["caveat"]


@pytest.mark.parametrize("each, is_warned", [(30, False), (300, True)])
def test_clusters_that_are_plainly_larger_than_zones_are_warned_of(each, is_warned):
    survey = pd.DataFrame({"all": "x", "cluster": np.repeat(range(20), each), "victim": np.arange(20 * each) % 7 == 0})
    population = simcrime.synthesise(simcrime.Study(survey, {"all": table(["x"], [1500], [1500])}))
    with heard() as messages:
        simcrime.estimate(population, "victim")
    assert ("much larger than zones" in " ".join(messages)) == is_warned


HOMES = pd.DataFrame(
    {"all": "x", "household": [1, 2, 2, 2, 3, 3], "weight": 100, "hhweight": [150, 50, 50, 50, 100, 100]}
)
BURGLED = {"burgled": Outcome(base="households", weight="hhweight")}


@pytest.mark.parametrize(
    "columns",
    [
        {"burgled": [0, 1, 1, 1, 0, 0]},
        {"burgled": [0, 1, None, None, 0, None]},
        {"burgled": [0, 1, 1, 1, 0, 0], "hhweight": [150, 50, None, None, 100, 0]},
        {"burgled": [0, 1, 1, 1, 0, 0], "hhweight": [1.5, 0.5, 0.5, 0.5, 1, 1]},
    ],
    ids=["on every row", "one answer a household", "one weight a household", "scaled to a mean of 1"],
)
def test_a_household_counts_once_by_its_own_weight(columns):
    found = simcrime.estimate(nation(HOMES.assign(**columns), outcomes=BURGLED), "burgled", interval=None).iloc[0]
    assert found[["rate", "count", "base"]].tolist() == pytest.approx([50 / 300, 50, 300])


def test_a_households_weight_on_an_unknown_scale_is_warned_of():
    survey = HOMES.drop(columns="household").assign(burgled=[0, 1, 1, 1, 0, 0], hhweight=100)
    with pytest.warns(simcrime.SimCrimeWarning, match="1 households for each person"):
        simcrime.estimate(nation(survey, outcomes=BURGLED), "burgled", interval=None)


def test_a_modules_own_weight_stands_for_everyone():
    survey = HOMES.assign(afraid=[1, 0, 1, 1, 1, 1], module=[1, 3, 0, None, 0, 0])
    found = simcrime.estimate(nation(survey, outcomes={"afraid": Outcome(weight="module")}), "afraid", interval=None)
    assert found.iloc[0][["rate", "base"]].tolist() == pytest.approx([0.25, 600])


def test_a_modules_weight_changes_who_answers_for_a_zone_and_not_who_lives_there():
    survey = pd.DataFrame({"age": ["young", "young", "old", "old"], "afraid": [1, 0, 0, 0], "module": [3, 1, 1, 1]})
    ages = table(["young", "old"], [100, 0], [0, 100])
    study = simcrime.Study(survey, {"age": ages}, outcomes={"afraid": Outcome(weight="module")})
    found = simcrime.estimate(simcrime.synthesise(study), "afraid", interval=None)
    assert np.allclose(found[["rate", "count", "base"]], [[0.75, 75, 100], [0, 0, 100]])


@pytest.mark.parametrize(
    "outcome, options, rate, base",
    [
        ({"stalked": 1}, {}, 0.25, 200),
        ("stalked", {"per": "victim"}, 0.5, 100),
        ("victim", {"per": "stalked"}, 2, 50),
        ({"age": "young"}, {"where": {"stalked": 1}}, 0.8, 50),
    ],
)
def test_a_modules_weight_goes_wherever_its_question_does(outcome, options, rate, base):
    """A fifth of the young were asked, and all the old. Of 100 of each, 40 and 10 are stalked, and half are victims."""
    survey = pd.DataFrame({"age": np.repeat(["young", "old"], 100), "victim": np.arange(200) % 2})
    survey["stalked"] = [1] * 8 + [0] * 12 + [np.nan] * 80 + [1] * 10 + [0] * 90
    survey["module"] = [5] * 20 + [np.nan] * 80 + [1] * 100
    tables, outcomes = {"age": table(["young", "old"], [100, 100])}, {"stalked": Outcome(weight="module")}
    population = simcrime.synthesise(simcrime.Study(survey, tables, outcomes=outcomes))
    found = simcrime.estimate(population, outcome, **options).iloc[0]
    assert found[["rate", "base"]].tolist() == pytest.approx([rate, base])


def test_a_subgroup_of_a_question_that_few_were_asked_is_warned_of():
    survey = pd.DataFrame({"all": "x", "victim": [1, 0, 1, 0], "afraid": [1, 1, None, None]})
    with pytest.warns(simcrime.SimCrimeWarning, match="50% have no answer to 'afraid'"):
        simcrime.estimate(nation(survey), "victim", where={"afraid": 1})


@pytest.mark.parametrize("weights, words", [({}, "no survey column 'hhweight'"), ({"hhweight": -1}, "is not a weight")])
def test_a_weight_that_cannot_be_used_is_refused(weights, words):
    with pytest.raises(simcrime.InputError, match=words):
        survey = HOMES.drop(columns="hhweight").assign(burgled=1, **weights)
        simcrime.estimate(nation(survey, outcomes=BURGLED), "burgled")


def test_a_survey_may_have_a_row_a_household():
    survey = pd.DataFrame({"all": "x", "adults": [1, 3], "burgled": [1, 0]})
    population = nation(survey, rows="households", household_size="adults")
    homes, people = (simcrime.estimate(population, "burgled", base=base) for base in (None, "people"))
    assert (homes.attrs["unit"], homes["rate"].item(), homes["base"].item()) == ("share of households", 0.5, 1000)
    assert (people.attrs["unit"], people["rate"].item(), people["base"].item()) == ("share of people", 0.25, 2000)
    with pytest.raises(simcrime.InputError, match='rows = "households"'):
        simcrime.Study(survey, {}, household_tables={"all": table(["x"], [10])})


@pytest.mark.parametrize("options", [{}, {"neighbourhood": True}, {"where": {"woman": 1}}])
def test_a_ratio_is_one_estimate_over_the_other(population, options):
    options = options | {"measure": "incidence"}
    top, bottom = (simcrime.estimate(population, name, **options)["count"].item() for name in ("reported", "incidents"))
    found = simcrime.estimate(population, "reported", per="incidents", **options)
    assert found.iloc[0][["rate", "count", "base"]].tolist() == pytest.approx([top / bottom, top, bottom])
    assert found.attrs["unit"] == "share of incidents"


def test_a_ratio_leaves_out_only_those_who_were_asked_and_did_not_answer():
    survey = pd.DataFrame({"all": "x", "incidents": [0, 0, 4, 1, 9], "reported": [None, None, 1, 1, None]})
    found = simcrime.estimate(nation(survey), "reported", per="incidents").iloc[0]
    assert found[["rate", "base", "answered"]].tolist() == pytest.approx([2 / 5, 1000 * 14 / 5, 5 / 14])


def test_the_atlas_of_a_ratio_does_not_count_its_base_as_people():
    population = nation(pd.DataFrame({"all": "x", "incidents": [0, 0, 4, 3], "reported": [0, 0, 1, 1]}))
    assert "are about people in" in simcrime.plots.atlas(population, "reported", per="incidents").summary()["whom"]


def test_a_ratio_may_pass_one(population):
    found = simcrime.estimate(population, "incidents", per={"incidents": {"min": 1}})
    survey = population.study.survey.query("incidents > 0")
    assert found["rate"].item() == pytest.approx(np.average(survey["incidents"], weights=survey["weight"]))
    assert 1 < found["rate"].item() < found["upper"].item()


def test_a_benchmark_for_one_side_of_a_ratio_is_refused():
    benchmark = simcrime.Benchmark(pd.DataFrame({"rate": [0.1], "se": 0}), by="all")
    population = nation(stratified(), strata="stratum", benchmarks={"reported": benchmark})
    for given, words in {True: "only one side of a ratio", benchmark: "cannot be for both"}.items():
        with pytest.raises(simcrime.InputError, match=words):
            simcrime.estimate(population, "reported", per="incidents", benchmark=given)


def test_the_design_is_read_from_a_study_and_saved_in_format_3(population, tmp_path):
    recipe = 'survey.strata = "stratum"\noutcomes.burgled = { base = "households", weight = "hhweight" }'
    counts = population.study.tables["all"].to_csv()
    folder = write_folder(tmp_path / "study", survey=stratified().to_csv(index=False), all=counts, toml=recipe)
    simcrime.save_study(simcrime.load_study(folder), tmp_path / "saved")
    simcrime.synthesise(simcrime.load_study(tmp_path / "saved"), "ipf").save(tmp_path / "run")
    found, expected = (simcrime.estimate(each, "burgled") for each in (simcrime.load_run(tmp_path / "run"), population))
    pd.testing.assert_frame_equal(found, expected)
    assert "format = 3" in (tmp_path / "saved/study.toml").read_text()
    assert json.loads((tmp_path / "run/run.json").read_text())["format_version"] == 3
