"""Outcomes from rates that were published for groups of people."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from mixed_worlds import mixed_world
from published_worlds import published_rates, scores, without_answers
from scipy.special import logit
from worlds import heard

import simcrime
from simcrime.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::simcrime.SimCrimeWarning")
ZONES = ["centre", "suburb"]
BY_AGE = [{"age": "young", "rate": 0.3, "se": 0}, {"age": "old", "rate": 0.1, "se": 0}]


def place(rows, *, victims=None, areas=None, **about):
    """Two zones of 100, with 80 and 20 young. In the survey, half are young, and half of each age are ill."""
    survey = pd.DataFrame({"age": ["young", "old"] * 1000, "health": ["ill", "ill", "well", "well"] * 500})
    survey["years"] = np.where(survey["age"] == "young", 20, 70) + np.arange(2000) % 5
    if victims is not None:
        survey["crime"] = victims(survey)
    tables = {"age": pd.DataFrame({"young": [80, 20], "old": [20, 80]}, ZONES)}
    outcomes = {"crime": simcrime.Outcome("Crime", rates=pd.DataFrame(rows), **about)}
    return simcrime.synthesise(simcrime.Study(survey, tables, areas=areas, outcomes=outcomes))


def rates(population, by=None, **options):
    return simcrime.estimate(population, "crime", by, **options)["rate"].tolist()


def said(rows, **about):
    with heard() as messages:
        simcrime.estimate(place(rows, **about), "crime", area_sd=0)
    return " ".join(messages)


@pytest.mark.parametrize("measure, per", [(None, 1), ("incidence", 1000)])
def test_exact_rates_give_the_hand_calculation(measure, per):
    population = place([row | {"rate": per * row["rate"]} for row in BY_AGE], measure=measure)
    assert rates(population) == pytest.approx([0.26 * per, 0.14 * per], rel=1e-4)
    assert rates(population, where={"age": "young"}) == pytest.approx([0.3 * per] * 2, rel=1e-4)
    assert simcrime.drivers(population, "crime")["age"].tolist() == pytest.approx([0.06 * per, -0.06 * per], rel=1e-3)
    ageing = [{"move": 0.25, "who": {"age": "young"}, "to": {"age": "old"}}]
    assert simcrime.what_if(population, ageing, "crime")["change"].tolist() == pytest.approx(
        [-0.04 * per, -0.01 * per], rel=1e-3
    )


@pytest.mark.parametrize(
    "young, old",
    [({"years": "16-24"}, {"years": "65+"}), ({"Years": "20 + 21 + 22 + 23 + 24"}, {"age": "OLD", "health": "All"})],
)
def test_a_group_may_be_a_range_or_several_categories(young, old):
    population = place([young | {"rate": 0.3, "se": 0}, old | {"rate": 0.1, "se": 0}])
    assert rates(population) == pytest.approx([0.26, 0.14], rel=1e-3)


def test_a_range_may_take_in_whole_bands_but_not_cut_one():
    def said_of(label):
        survey = place(BY_AGE).study.survey.assign(band=["16-24", "65-74", "25-34", "75+"] * 500)
        given = pd.DataFrame([{"band": label, "rate": 0.3, "se": 0}, {"band": "65+", "rate": 0.1, "se": 0}])
        study = simcrime.Study(survey, place(BY_AGE).study.tables, outcomes={"crime": {"rates": given}})
        return simcrime.published_fit(study, "crime")["note"].iloc[0], rates(simcrime.synthesise(study))

    assert said_of("16-34") == ("", pytest.approx([0.26, 0.14], rel=1e-3))
    assert said_of("16-29")[0] == "matches nobody"


def test_fifths_that_share_a_rate_follow_the_trend_whether_they_are_numbers_or_text():
    tables = {"age": pd.DataFrame({"young": 50, "old": 50}, list("abcde"))}
    given = pd.DataFrame({"fifth": ["1", "2 + 3 + 4", "5"], "rate": [0.4, 0.2, 0.08], "se": 0.002})
    found = []
    for kind in (int, str):
        survey = pd.DataFrame({"age": ["young", "old"] * 500, "fifth": [1, 2, 3, 4, 5] * 200}).astype({"fifth": kind})
        areas = pd.DataFrame({"fifth": range(1, 6)}, list("abcde"))
        study = simcrime.Study(survey, tables, areas=areas, outcomes={"crime": {"rates": given}})
        found.append(simcrime.estimate(simcrime.synthesise(study), "crime", area_sd=0))
    pd.testing.assert_frame_equal(*found)
    assert (np.diff(found[0]["rate"]) < -0.03).all()


@pytest.mark.parametrize("is_asked", [False, True])
def test_a_zone_has_the_error_of_the_rate_for_its_context(is_asked):
    """Where the survey has answers, its clusters are used for neighbourhood effects, and it says far less."""
    generator = np.random.default_rng(0)
    survey = pd.DataFrame({"age": ["young", "old"] * 500, "cluster": np.arange(1000) // 10})
    survey["setting"] = np.where(survey["cluster"] % 2, "urban", "rural")
    if is_asked:
        survey["crime"] = generator.random(1000) < np.where(survey["setting"] == "urban", 0.5, 0.1)
    given = pd.DataFrame({"setting": ["urban", "rural"], "rate": [0.4, 0.1], "se": [0.01, 0.002]})
    tables, areas = {"age": pd.DataFrame({"young": 50, "old": 50}, ZONES)}, given[["setting"]].set_axis(ZONES)
    population = simcrime.synthesise(simcrime.Study(survey, tables, areas=areas, outcomes={"crime": {"rates": given}}))
    zones = simcrime.estimate(population, "crime", area_sd=0, replicates=2000, neighbourhood=True)
    assert zones["rate"].tolist() == pytest.approx([0.4, 0.1], abs=0.01)
    errors = (zones["upper"] - zones["lower"]).to_numpy() / 3.92
    if is_asked:
        assert (errors > given["se"]).all() and errors[0] < 0.02
    else:
        assert errors == pytest.approx(given["se"].to_numpy() * 1.25**0.5, rel=0.07)


def test_rates_for_the_opposite_answer_or_a_condition_that_ignores_them_are_warned_of():
    def victims(survey):
        return (np.arange(2000) % 11 < 4).astype(int)

    assert "opposite answer" in said([{"rate": 0.65, "n": 5000}], victims=victims)
    with pytest.warns(simcrime.SimCrimeWarning, match="without its published rates"):
        simcrime.estimate(place(BY_AGE, victims=victims), {"crime": 0})


def standard_error(population, **options):
    row = simcrime.estimate(population, "crime", "all", area_sd=0, replicates=4000, **options).iloc[0]
    return (row["upper"] - row["lower"]) / 3.92


@pytest.mark.parametrize("error", [{"se": 0.01}, {"n": 1600}, {"lower": 0.1804, "upper": 0.2196}, {"margin": 0.0196}])
def test_an_interval_carries_the_published_error_and_a_little_more(error):
    """The little more is a quarter of the variance, for what the two surveys do not have in common."""
    assert standard_error(place([{"rate": 0.2, **error}])) == pytest.approx(0.01 * 1.25**0.5, rel=0.05)


def test_a_rare_outcomes_interval_does_not_depend_on_how_few_respondents_supply_the_mix():
    row = simcrime.estimate(place([{"rate": 0.0001, "se": 0.00001}]), "crime", "all", area_sd=0).iloc[0]
    assert (row["lower"], row["upper"]) == pytest.approx((0.00008, 0.000123), rel=0.03)


def test_rows_that_share_respondents_are_no_more_evidence_than_their_total():
    """Taken as independent, these would give an error of 0.01 over the root of 3."""
    parts = [{"age": "young"}, {"age": "old"}, {"health": "ill"}, {"health": "well"}]
    rows = [{"rate": 0.2, "n": 1600}, *(part | {"rate": 0.2, "n": 800} for part in parts)]
    assert 0.0098 < standard_error(place(rows)) < 0.0112


def test_a_row_with_no_error_takes_its_share_of_the_whole_sample():
    population = place([{"rate": 0.2, "n": 1600}, {"age": "young", "rate": 0.3}, {"age": "old", "rate": 0.1}])
    fit = simcrime.published_fit(population, "crime")
    assert fit["se"].tolist() == pytest.approx(np.sqrt([0.16 / 1600, 0.21 / 800, 0.09 / 800]))
    assert fit["miss"].abs().max() < 0.5


def test_a_years_luck_is_binomial():
    population = place(BY_AGE)
    assert standard_error(population, chance=True) == pytest.approx(np.sqrt(100 * 0.21 + 100 * 0.09) / 200, rel=0.05)


def test_a_subgroup_that_no_row_names_is_warned_of_and_is_less_sure():
    population = place([row | {"se": 0.005} for row in BY_AGE])
    with heard() as messages:
        of_the_ill = standard_error(population, where={"health": "ill"})
    assert "No published rate is by 'health'" in " ".join(messages)
    assert of_the_ill > 5 * standard_error(population)
    with heard() as messages:
        simcrime.estimate(population, "crime", where={"years": {"max": 30}}, area_sd=0)
    assert not messages


def test_rates_bring_a_surveys_pattern_up_to_date_and_keep_what_they_do_not_show():
    """In the survey, age makes no difference, and the ill have six times the odds of the well."""

    def victims(survey):
        return (np.arange(2000) // 4 % 10 < np.where(survey["health"] == "ill", 4, 1)).astype(int)

    population = place(BY_AGE, victims=victims)
    assert rates(population) == pytest.approx([0.26, 0.14], abs=0.001)
    ill, well = (rates(population, "all", where={"age": "young", "health": each})[0] for each in ("ill", "well"))
    assert (ill + well) / 2 == pytest.approx(0.3, abs=0.001)
    assert logit(ill) - logit(well) == pytest.approx(np.log(6), abs=0.1)
    assert standard_error(population) < 0.001, "exact rates take away the survey's own error"
    with pytest.warns(simcrime.SimCrimeWarning, match="not brought up to date"):
        assert rates(population, measure="mean") == pytest.approx([0.25, 0.25])


def test_a_rate_for_households_is_out_of_the_censuss():
    areas = pd.DataFrame({"households": [40, 70]}, ZONES)
    population = place(BY_AGE, areas=areas, base="households")
    zones = simcrime.estimate(population, "crime")
    assert zones[["base", "count"]].T.to_numpy() == pytest.approx(np.array([[40, 70], [10.4, 9.8]]), rel=1e-3)
    assert rates(population, "all") == pytest.approx([20.2 / 110], rel=1e-3)
    assert simcrime.what_if(population, [{"grow": 1.5}], "crime")["base_change"].tolist() == pytest.approx([20, 35])
    grown = simcrime.synthesise(simcrime.Scenario([{"grow": 1.5}]).apply(population.study))
    assert simcrime.estimate(grown, "crime")["base"].tolist() == pytest.approx([60, 105])
    with pytest.raises(simcrime.InputError, match="a column `households`"):
        rates(place(BY_AGE, base="households"))


def test_rows_for_areas_that_the_survey_lacks_shift_their_zones():
    areas = pd.DataFrame({"region": ["North", "South"]}, ZONES)
    regions = [{"region": "North", "rate": 0.22, "se": 0}, {"region": "South", "rate": 0.18, "se": 0}]
    assert rates(place([*BY_AGE, *regions], areas=areas)) == pytest.approx([0.22, 0.18])
    assert rates(place(regions, areas=areas)) == pytest.approx([0.22, 0.18])
    assert "'region: Wales' matches no zone" in said([*regions, {"region": "Wales", "rate": 0.1}], areas=areas)
    assert "within an area" in said([*BY_AGE, {"region": "North", "age": "old", "rate": 0.2}], areas=areas)


@pytest.mark.parametrize(
    "row, words",
    [
        ({"rate": 0.5, "se": 0.005}, "The rates contradict each other"),
        (
            {"age": "yuong", "health": "ill", "rate": 0.2},
            "matches nobody in the survey, so is left out. Did you mean 'young'",
        ),
        ({"age": "young + middling", "rate": 0.2}, "'age: young + middling' matches nobody"),
        ({"age": "young", "years": "65+", "rate": 0.2}, "matches nobody"),
        ({"health": "ill", "rate": "[x]", "se": "[x]"}, "suppressed, or rests on too few, for 'health: ill'"),
        ({"health": "ill", "rate": 0.2, "se": 1.5}, "Is it a per cent"),
    ],
)
def test_a_doubtful_row_is_warned_of(row, words):
    sound = [each | {"se": 0.005} for each in BY_AGE]
    assert said(sound) == ""
    assert words in said([*sound, row])
    assert words in repr(simcrime.check(place([*sound, row]).study))


@pytest.mark.parametrize(
    "rows, words",
    [
        ([{"age": "young", "rate": 30, "se": 1}], "Are they per cents"),
        (
            [*BY_AGE, {"age": "young", "rate": 0.4, "se": 0}],
            "contradict each other, as there is more than one for 'age: young'",
        ),
        ([{"agee": "young", "rate": 0.3, "se": 0}], "Did you mean 'age'"),
        ([{"age": "nobody", "rate": 0.3, "se": 0}], "matches nobody"),
        ([{"age": "young", "rate": 0.3}], "one column 'se'"),
        ([{"age": "young", "rate": 0.3, "se": None}], "No rate has a standard error"),
        ([{"age": "young", "rate": 0.3, "lower": 25, "upper": 35}], "not between"),
    ],
)
def test_rates_that_cannot_be_used_are_refused(rows, words):
    with pytest.raises(simcrime.InputError, match=words):
        rates(place(rows))


def test_a_rate_of_nothing_with_no_error_is_not_taken_for_certain():
    population = place([{"age": "young", "rate": 0.05, "se": 0.02}, {"age": "old", "rate": 0, "se": 0}])
    old = simcrime.estimate(population, "crime", "all", where={"age": "old"}, area_sd=0).iloc[0]
    assert 0 < old["rate"] < 0.02 < old["upper"]


@pytest.mark.parametrize(
    "use",
    [
        lambda population: simcrime.estimate(population, {"age": "old"}, where={"crime": 1}),
        lambda population: simcrime.estimate(population, {"crime": 1}),
        lambda population: simcrime.count(population, {"crime": 1}),
        lambda population: population.tabulate("crime"),
        lambda population: simcrime.stepwise(population.study, "crime"),
    ],
)
def test_what_needs_answers_says_that_there_are_none(use):
    with pytest.raises(simcrime.InputError, match="No respondent was asked 'crime'"):
        use(place(BY_AGE))


def published_world(seed, features):
    """Return a mixed world in which the victims' answers are known only by the published rates."""
    world = mixed_world(seed, features, zones=60)
    survey = world.arguments["survey"]
    survey = survey.assign(
        cluster=2 * survey["stratum"] + survey["cluster"], band=np.sign(survey["deprivation"].round())
    )
    areas = world.arguments["areas"].assign(band=np.sign(world.arguments["areas"]["deprivation"].round()))
    given = published_rates(survey, "victim", ["age", "quals", "work", "tenure", "health", "band"])
    outcomes = {"victim": simcrime.Outcome("Victim", rates=given, source="a survey of 2024")}
    return world, world.population(
        survey=survey.drop(columns="victim"), outcomes=outcomes, areas=areas, context=["band"]
    )


@pytest.mark.parametrize(
    "features", [["levels", "benchmarks"], ["households", "context"], ["overlapping", "neighbourhoods"]]
)
def test_it_works_with_the_other_features_and_subgroups_add_up(features, tmp_path):
    world, population = published_world(0, features)
    options = world.options | {"by": "ward"}
    wards = simcrime.estimate(population, "victim", **options)
    parts = [simcrime.estimate(population, "victim", where={"health": each}, **options) for each in ("ill", "well")]
    assert sum(part["count"] for part in parts).tolist() == pytest.approx(wards["count"].tolist())
    assert wards["rate"].corr(world.truth("ward")) > 0.5
    reasons = simcrime.drivers(population, "victim", **options)
    assert np.allclose(reasons.sum(axis=1) + reasons.attrs["average"], wards["rate"])
    assert np.allclose(simcrime.what_if(population, [{"grow": 1.1}], "victim", **options)["baseline"], wards["rate"])
    population.save(tmp_path / "run")
    pd.testing.assert_frame_equal(simcrime.estimate(simcrime.load_run(tmp_path / "run"), "victim", **options), wards)


def test_the_command_and_every_output_give_its_source(tmp_path, capsys):
    _, population = published_world(0, [])
    simcrime.save_study(population.study, tmp_path / "study")
    assert "format = 3" in (tmp_path / "study/study.toml").read_text()
    assert main(["run", str(tmp_path / "study"), "--out", str(tmp_path / "run"), "--best", "--atlas"]) == 0
    assert "rates for groups to within two standard errors" in capsys.readouterr().err
    expected = simcrime.estimate(population, "victim", **simcrime.best_options(population, "victim"))
    written = pd.read_csv(tmp_path / "run/estimates.csv")
    assert np.allclose(written[["rate", "lower", "upper"]], expected[["rate", "lower", "upper"]])
    simcrime.export(expected, tmp_path / "zones.csv")
    shown = [
        written["source"][0],
        pd.read_csv(tmp_path / "zones.csv")["source"][0],
        simcrime.plots.interval_plot(expected, population).get_supxlabel(),
        simcrime.plots.atlas(population, "victim").summary()["when"],
    ]
    assert all("rates from a survey of 2024" in words for words in shown)


@pytest.mark.slow
@pytest.mark.parametrize("features", [["subgroups"], ["levels", "overlapping"], ["households"], ["benchmarks"]])
def test_intervals_cover_with_the_other_features(features):
    covered = []
    for seed in range(12):
        world, population = published_world(seed, features)
        zones = simcrime.estimate(population, "victim", **world.options)
        covered.append(world.truth(None).between(zones["lower"], zones["upper"]).mean())
    assert 0.92 < np.mean(covered) < 0.99


@pytest.mark.slow
def test_on_the_town_published_rates_are_as_good_as_the_answers():
    town = simcrime.datasets.make_town()
    population = simcrime.synthesise(town.study())
    for name in ("victim", "violence", "burglary"):  # a share, a count and a household crime
        published = replace(population, study=without_answers(population.study, name))
        ours, answers = (
            scores(each, name, town.truth[name], **simcrime.best_options(each, name))
            for each in (published, population)
        )
        assert ours["rmse"] < 1.05 * answers["rmse"]
        assert 92 < ours["covered"] < 98
