"""Uses that could give a wrong rate, or too narrow an interval, with no warning."""

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from mixed_worlds import mixed_world
from scipy.special import expit
from worlds import heard, table, write_folder

import simcrime
from simcrime.cli import main
from simcrime.estimation.draws import Draws
from simcrime.estimation.options import Options
from simcrime.estimation.rates import estimator_for
from simcrime.io.boundaries import areas_for

pytestmark = pytest.mark.filterwarnings("ignore::simcrime.SimCrimeWarning")
INTERVAL = ["rate", "lower", "upper"]


def rows_of(columns, *rows):
    """Each row ends with how many respondents are like it."""
    return pd.DataFrame([row[:-1] for row in rows for _ in range(row[-1])], columns=columns.split())


def width(estimates):
    return estimates["upper"] - estimates["lower"]


# A base that is itself estimated


@pytest.mark.parametrize(
    "outcome, options",
    [
        ({"tenure": "rent"}, {"where": {"victim": 1}}),
        ("asked_of_victims", {}),
        ({"tenure": "rent", "victim": 1}, {"per": "victim"}),
    ],
)
def test_the_share_of_victims_who_rent_rests_on_the_victims(outcome, options):
    """The odds are 25 to 15, and the variance of their log is 1/25 + 1/15, less 1/100 for each tenure's fixed size."""
    survey = rows_of("tenure victim", ("rent", 1, 25), ("rent", 0, 75), ("own", 1, 15), ("own", 0, 85))
    survey["asked_of_victims"] = (survey["tenure"] == "rent").astype(float).where(survey["victim"] == 1)
    population = simcrime.synthesise(simcrime.Study(survey, {"tenure": table(["rent", "own"], [500, 500])}), "ipf")
    found = simcrime.estimate(population, outcome, area_sd=0, **options).iloc[0]
    ends = expit(np.log(25 / 15) + np.array([0, -1.96, 1.96]) * np.sqrt(1 / 25 + 1 / 15 - 2 / 100))
    assert found[INTERVAL].tolist() == pytest.approx(ends, abs=0.01)


def test_how_two_tables_go_together_is_an_estimate_but_a_table_is_not():
    """With both margins fixed at a half, the share of renters who are young has a variance of 1 / (4 n)."""
    survey = rows_of("age tenure", *((age, tenure, 100) for age in ("young", "old") for tenure in ("rent", "own")))
    tables = {"age": table(["young", "old"], [500, 500]), "tenure": table(["rent", "own"], [500, 500])}
    population = simcrime.synthesise(simcrime.Study(survey, tables), "ipf")
    joint, margin = (
        simcrime.estimate(population, {"age": "young"}, where=where, area_sd=0) for where in ({"tenure": "rent"}, None)
    )
    assert width(joint).item() == pytest.approx(2 * 1.96 / np.sqrt(4 * 400), rel=0.1)
    assert width(margin).item() < 1e-3


@pytest.mark.parametrize("clustered", [True, False])
def test_the_share_of_victims_who_rent_allows_for_how_places_differ(clustered):
    world = mixed_world(0, (), clustered=clustered, zones=60)
    people, population = world.census.assign(renters=world.census["tenure"] == "rent"), world.population()
    truth = (people["risk"] * people["renters"]).groupby(people["zone"]).sum() / people.groupby("zone")["risk"].sum()
    victims, everyone = (
        simcrime.estimate(population, {"tenure": "rent"}, where=where, held_out=True) for where in ({"victim": 1}, None)
    )
    assert truth.between(victims["lower"], victims["upper"]).mean() > 0.92
    assert width(everyone).max() < 0.002  # the table says how many rent


@pytest.mark.parametrize("outcome, rate", [("repeat", 0.5), ("victim", 1)])
def test_place_makes_victims_and_not_repeat_victims_among_them(outcome, rate):
    poor, rich = [(1, 1, 200), (1, 0, 200), (0, 0, 600)], [(1, 1, 50), (1, 0, 50), (0, 0, 900)]
    rows = [*(("poor", *row) for row in poor), *(("rich", *row) for row in rich)]
    everyone = table(["x"], [1000], [1000])
    study = simcrime.Study(
        rows_of("income victim repeat", *rows).assign(all="x"),
        {"all": everyone},
        areas=pd.DataFrame({"income": ["poor", "rich"]}, everyone.index),
        context=["income"],
        benchmarks={outcome: simcrime.Benchmark(pd.DataFrame({"rate": [0.1], "se": 0}), by="all")},
    )
    with pytest.warns(simcrime.SimCrimeWarning, match="fitted to the subgroup alone, with no benchmark.*`per`"):
        found = simcrime.estimate(
            simcrime.synthesise(study), outcome, where={"victim": 1}, context=True, benchmark=True
        )
    assert found["rate"].tolist() == pytest.approx([rate, rate])


def test_the_size_of_a_subgroup_of_victims_is_said_to_ignore_place():
    population = mixed_world(0, (), zones=10, clusters=200).population()
    with heard() as messages:
        simcrime.estimate(population, {"tenure": "rent"}, where={"victim": 1}, context=True, interval=None)
    assert ["from the residents alone" in message for message in messages] == [True]


# Evidence on how places differ


@pytest.fixture(scope="module")
def world():
    return mixed_world(0, (), clustered=False, clusters=200)


def with_tables(world, *names, labelled=True):
    census, survey = world.census, world.arguments["survey"]
    tables = {name: pd.crosstab(census["zone"], census[name]) for name in names}
    survey = survey if labelled else survey[[*names, "victim", "deprivation"]]
    return simcrime.Study(**world.arguments | {"survey": survey, "tables": tables})


def area_sd(study):
    return simcrime.estimate(simcrime.synthesise(study, "ipf"), "victim", held_out=True).attrs["area_sd"]


def test_tables_that_share_a_variable_do_not_give_each_other_away(world):
    one_way = area_sd(with_tables(world, "age", "quals", "work"))
    assert one_way > 0.3
    assert area_sd(with_tables(world, "age_quals", "age_work")) == pytest.approx(one_way)
    assert area_sd(with_tables(world, "age_quals", "age_work", "age", "work")) == pytest.approx(one_way)


def test_nor_do_they_if_the_survey_does_not_name_their_variables():
    worlds = [mixed_world(seed, (), clustered=False, clusters=200, zones=60) for seed in range(4)]
    found = [area_sd(with_tables(world, "age_quals", "age_work", labelled=False)) for world in worlds]
    assert np.mean(found) == pytest.approx(0.35, abs=0.05)  # the SD of each variable's effects


def test_validate_holds_out_what_would_give_a_table_away(world):
    scores = simcrime.validate(with_tables(world, "age", "tenure", "homes"))
    alone = simcrime.validate(with_tables(world, "age", "tenure"))
    assert scores.loc["homes", "area_sd"] == pytest.approx(alone.loc["tenure", "area_sd"])


def test_a_near_copy_does_not_give_a_table_away(world):
    generator = np.random.default_rng(0)

    def nearly(people):
        return people["tenure"].where(generator.random(len(people)) > 0.05, "own")

    census, survey = (each.assign(nearly=nearly(each)) for each in (world.census, world.arguments["survey"]))
    tables = {name: pd.crosstab(census["zone"], census[name]) for name in ("age", "tenure", "nearly")}
    assert area_sd(simcrime.Study(survey, tables)) > 0.9 * area_sd(with_tables(world, "age", "tenure"))


def test_yes_or_no_tables_of_one_variable_do_not_give_each_other_away(world):
    """Any three of the four decide the last, though no two are closely related."""
    census, survey = (
        each.join(pd.get_dummies(each["age_quals"]).astype(str)) for each in (world.census, world.arguments["survey"])
    )
    names = [*census["age_quals"].unique(), "work"]
    assert area_sd(simcrime.Study(survey, {name: pd.crosstab(census["zone"], census[name]) for name in names})) > 0.3


def test_a_copy_of_a_table_does_not_move_a_shrunk_model():
    world = mixed_world(0, (), zones=30, clusters=50)
    survey, tables = world.arguments["survey"], world.arguments["tables"]
    found = []
    for more in ({}, {"a_copy": tables["tenure"]}):
        study = simcrime.Study(survey.assign(a_copy=survey["tenure"]), tables | more, strata="stratum")
        population = simcrime.synthesise(study, "ipf")
        found.append(simcrime.estimate(population, "victim", neighbourhood=True, replicates=4000))
    assert np.allclose(found[0]["rate"], found[1]["rate"], atol=1e-9)
    assert np.allclose(width(found[0]), width(found[1]), rtol=0.02)  # the terms' order, and so their draws, may differ


def test_an_outcome_that_hardly_varies_leaves_anothers_interval_alone():
    world = mixed_world(0, (), zones=30, clusters=100)
    survey = world.arguments["survey"].assign(coin=lambda survey: np.arange(len(survey)) % 2)
    alone, listed = (
        simcrime.estimate(world.population(survey=survey, outcomes=outcomes), "victim", neighbourhood=True)
        for outcomes in (["victim"], ["victim", "coin"])
    )
    assert listed.equals(alone)


def test_selected_wards_keep_the_intervals_that_they_have_in_the_whole(world, tmp_path):
    study, wards = with_tables(world, "age", "quals", "tenure"), ["w000", "w009"]
    part = study.select(zones=study.zones[study.areas["ward"].isin(wards)])
    simcrime.save_study(part, tmp_path / "study")
    simcrime.synthesise(part).save(tmp_path / "run")
    in_whole = simcrime.estimate(simcrime.synthesise(study), "victim", "ward", held_out=True).loc[wards]
    saved = simcrime.synthesise(simcrime.load_study(tmp_path / "study"))
    for population in (simcrime.synthesise(part), saved, simcrime.load_run(tmp_path / "run")):
        assert np.allclose(simcrime.estimate(population, "victim", "ward", held_out=True)[INTERVAL], in_whole[INTERVAL])


def test_wards_that_study_toml_chooses_have_the_files_other_zones_behind_them(world, tmp_path):
    study = with_tables(world, "age", "quals", "tenure")
    simcrime.save_study(study, tmp_path / "study")
    settings = tmp_path / "study/study.toml"
    settings.write_text(f'zones = {{ ward = ["w000", "w009"] }}\n{settings.read_text()}')
    part, whole = (
        simcrime.estimate(simcrime.synthesise(each), "victim", "ward", held_out=True)[INTERVAL]
        for each in (simcrime.load_study(tmp_path / "study"), study)
    )
    assert len(part) == 2 and np.allclose(part, whole.loc[part.index])


def test_the_whole_of_a_very_large_study_is_the_zones_that_are_listed_nearest(world, monkeypatch, tmp_path):
    monkeypatch.setattr("simcrime.study.contents._MOST_IN_A_WHOLE", 30)
    study = simcrime.Study(**mixed_world(0, ("levels", "households"), clustered=False, clusters=100).arguments)
    assert study.select(zones=slice(30)).whole is None
    simcrime.save_study(study.select(zones=slice(50, 60)), tmp_path / "part")
    part = simcrime.load_study(tmp_path / "part")
    assert part.whole.zones.equals(study.zones[40:70])
    found, expected = (area_sd(each) for each in (part, study.select(zones=slice(40, 70))))
    assert found == pytest.approx(expected, rel=0.01)


def test_two_wards_with_no_whole_behind_them_are_seldom_called_wrongly(world):
    study, truth, covered = with_tables(world, "age", "quals", "work", "tenure"), world.truth("ward"), []
    for first in range(0, 120, 10):
        part = study.select(zones=slice(first, first + 10)).replace(whole=None)
        found = simcrime.compare(simcrime.synthesise(part), "victim", "ward")
        covered += list((truth[found.index] / truth[found.index].mean()).between(found["lower"], found["upper"]))
    assert np.mean(covered) > 0.9


def test_two_areas_are_each_tested_against_the_other():
    """Rates of 0.26 and 0.14 are 0.77 apart in log odds, which is 1.96 standard errors at an `area_sd` of 0.27."""
    survey = rows_of("age victim", ("young", 1, 300), ("young", 0, 700), ("old", 1, 100), ("old", 0, 900))
    population = simcrime.synthesise(simcrime.Study(survey, {"age": table(["young", "old"], [80, 20], [20, 80])}))
    verdicts = [simcrime.compare(population, "victim", area_sd=sd)["verdict"].tolist() for sd in (0.22, 0.32)]
    assert verdicts == [["higher", "lower"], ["unclear", "unclear"]]


def test_draws_are_joint():
    """Two wards of one force share its benchmark's error, and the survey's. Wards of two forces share less."""
    world = mixed_world(0, ("benchmarks",), zones=60, clusters=100)
    population = world.population()
    estimator = estimator_for(population, "victim", Options(benchmark=True, area_sd=0, replicates=1000))
    _, draws = estimator.draws(estimator.zones, areas_for(population.study, "ward"))
    assert isinstance(draws, Draws)
    together = np.corrcoef(draws.of(slice(None)))
    assert together[:6, :6].mean() > 0.8 > 0.4 > together[:6, 6:].mean()


# Households


@pytest.fixture
def estate_and_suburb():
    """Only the table of households shows how the two differ. Renters' risk is 0.4, and owners' 0.1."""
    risks = [("own", 1, 10), ("own", 0, 90), ("rent", 1, 40), ("rent", 0, 60)]
    survey = rows_of("age tenure victim", *((age, *each) for age in ("young", "old") for each in risks))
    published = simcrime.Benchmark(pd.DataFrame({"rate": [0.45, 0.1], "se": 0}, ["z0", "z1"]), by="zone")
    return simcrime.Study(
        survey.assign(household=range(400)),
        {"age": table(["young", "old"], [500, 500], [500, 500])},
        household_tables={"tenure": table(["own", "rent"], [0, 1000], [900, 100])},
        benchmarks={"victim": published},
    )


@pytest.mark.parametrize("method", ["households", "anneal", "deterministic"])
@pytest.mark.parametrize("rows_at_once", [1000, 10**6])
def test_the_command_meets_an_exact_benchmark(estate_and_suburb, method, rows_at_once, tmp_path, monkeypatch):
    monkeypatch.setattr("simcrime.runs.resumable.ROWS_AT_ONCE", rows_at_once)
    simcrime.save_study(estate_and_suburb, tmp_path / "study")
    options = ["--method", method, "--outcome", "victim", "--benchmark", "--area-sd", "0.2"]
    assert main(["run", str(tmp_path / "study"), "--out", str(tmp_path / "run"), *options]) == 0
    assert pd.read_csv(tmp_path / "run/estimates.csv")["rate"].tolist() == pytest.approx([0.45, 0.1], abs=1e-8)


def test_a_what_if_uses_the_tables_of_households(estate_and_suburb):
    scenario = simcrime.Scenario([{"move": 0.5, "who": {"tenure": "own"}, "to": {"tenure": "rent"}}])
    for source in (estate_and_suburb, simcrime.synthesise(estate_and_suburb, "households")):
        found = simcrime.what_if(source, scenario, "victim")
        assert np.allclose(found[["baseline", "change"]], [[0.4, 0], [0.13, 0.135]], atol=1e-4)
    with pytest.warns(simcrime.SimCrimeWarning, match="the new study has no 'tenure'"):
        scenario.apply(estate_and_suburb)


def test_expected_households_hold_as_many_people_as_the_tables_say():
    study = simcrime.Study(**mixed_world(0, ("households", "levels"), zones=10, clusters=100).arguments)
    changes = simcrime.what_if(study, [{"grow": 2}], "victim")
    annealed = simcrime.estimate(simcrime.synthesise(study, "households"), "victim")
    assert np.allclose(changes["base_change"], study.sizes, rtol=1e-3)
    assert np.allclose(changes["baseline"], annealed["rate"], atol=0.01)


def test_a_count_of_an_outcome_says_that_it_is_not_the_estimate(estate_and_suburb):
    population = simcrime.synthesise(estate_and_suburb)
    with heard() as messages:
        simcrime.count(population, {"age": "young"})
        simcrime.count(population, {"victim": 1})
    assert ["own answers to 'victim'" in message for message in messages] == [True]


# Values that are wildly out


def with_context(of_zones=lambda values: values, of_respondents=lambda values: values):
    generator = np.random.default_rng(0)
    poverty = pd.Series(generator.normal(size=3000).round(2))
    survey = pd.DataFrame({"all": "x", "victim": generator.binomial(1, expit(-1.5 + 0.25 * poverty))})
    everyone = table(["x"], *[[1000]] * 30)
    areas = of_zones(pd.Series(np.linspace(-2, 2, 30), everyone.index)).to_frame("poverty")
    survey["poverty"] = of_respondents(poverty)
    return simcrime.Study(survey, {"all": everyone}, areas=areas, context=["poverty"])


@pytest.mark.parametrize(
    "slip, words",
    [
        ({"of_zones": lambda values: 40 + 10 * values}, "for 30 zones"),
        ({"of_zones": lambda values: values.where(values.index != "z15", -99)}, "1 zone, such as 'z15' with -99"),
        ({"of_zones": lambda values: values.where(values.index != "z15", np.inf)}, "'z15'"),
        ({"of_respondents": lambda values: values.where(values.index % 20 > 0, -99)}, "for 150 respondents"),
        ({"of_respondents": lambda values: values.where(values.index > 0, 1234.5)}, "for 1 respondent"),
        ({"of_respondents": lambda values: 50 + 16 * values}, "use the same units"),
    ],
)
def test_context_that_is_wildly_out_is_warned_of(slip, words):
    study = with_context(**slip)
    with heard() as messages:
        rates = simcrime.estimate(simcrime.synthesise(study), "victim", interval=None, context=True)["rate"]
    assert words in " ".join(messages)
    assert words in " ".join(map(str, simcrime.check(study).warnings))
    assert rates.between(0.07, 0.3).all()


def test_sound_context_is_not_warned_of_even_if_it_is_skewed():
    assert not simcrime.check(with_context()).warnings
    assert not simcrime.check(with_context(np.exp, np.exp)).warnings


@pytest.mark.parametrize(
    "rates, errors, words",
    [
        ([0.18, 0.15, 0.2, 0.17], 0.01, None),
        ([0.06, 0.12, 0.2, 0.35], 0.01, None),
        ([0.18, 0.015, 0.2, 0.17], 0.01, "'z1', such as 0.015, is far from the others"),
        ([0.18, 0.15, 0.71, 0.17], 0.01, "'z2', such as 0.71, is far from the others"),
        ([0.18, 0.9], 0.01, "'z1', such as 0.9, is far from the others"),
        ([0.18, 0.15, 0.2, 0.17], [0.01, 1.2, 0.01, 0.01], "very large for 'z1'"),
    ],
)
def test_one_wild_rate_among_sound_ones_is_warned_of(rates, errors, words):
    study = with_context().select(zones=slice(len(rates)))
    benchmark = simcrime.Benchmark(pd.DataFrame({"rate": rates, "se": errors}, study.zones), by="zone")
    with heard() as messages:
        simcrime.estimate(simcrime.synthesise(study), "victim", interval=None, benchmark=benchmark)
    assert [words in message for message in messages] == [True] * bool(words)


# Messages


@pytest.mark.parametrize(
    "options, words",
    [
        ({"by": ["ward", "sex"]}, "'sex' describes respondents.*`where`"),
        ({"by": "sex"}, "'sex' describes respondents"),
        ({"by": {"z0": "500 m"}}, "in no area: 'z1', 'z2'.*elsewhere"),
        ({"by": ["North", "South"]}, "not a lookup from the study's zone codes.*choose their rows"),
        ({"by": {"North": "z0"}}, "not a lookup from the study's zone codes"),
        ({"base": "households"}, 'household_size.*rows = "households"'),
        ({"per": 1000}, "^per: .*outcome to divide by"),
        ({"outcome": "burglary"}, "Did you mean 'wburgl'\\? It has no label here"),
    ],
)
def test_a_mistake_gets_its_own_message(options, words):
    survey = pd.DataFrame({"sex": ["m", "f"], "victim": [1, 0], "wburgl": [1, 4]})
    sexes = table(["m", "f"], *[[5, 5]] * 3)
    areas = pd.DataFrame({"ward": ["North", "North", "South"]}, sexes.index)
    population = simcrime.synthesise(simcrime.Study(survey, {"sex": sexes}, areas=areas))
    with pytest.raises(simcrime.InputError, match=words) as refused:
        simcrime.estimate(population, **{"outcome": "victim"} | options)
    assert "same census" not in str(refused.value)


@pytest.mark.parametrize("source", ["outcome", "codebook", "spss"])
def test_a_suggested_column_comes_with_its_label(source, tmp_path):
    survey, label = pd.DataFrame({"sex": ["m", "f"], "wburgl": [1, 4]}), "Worry about burglary"
    files = {
        "outcome": {"survey": survey.to_csv(index=False), "toml": f'outcomes.wburgl = "{label}"'},
        "codebook": {"survey": survey.to_csv(index=False), "codebook": f"Variable,question\nwburgl,{label}\n"},
        "spss": {},
    }
    folder = write_folder(tmp_path / "study", sex="zone,m,f\na,5,5\n", **files[source])
    if source == "spss":
        pyreadstat.write_sav(survey, str(folder / "survey.sav"), column_labels={"wburgl": label})
    simcrime.synthesise(simcrime.load_study(folder)).save(tmp_path / "run")
    with pytest.raises(simcrime.InputError, match=rf"Did you mean 'wburgl' \({label}\)\?"):
        simcrime.estimate(simcrime.load_run(tmp_path / "run"), "burglary")


# Leeds


@pytest.fixture(scope="module")
def leeds(mirror, tmp_path_factory):
    return simcrime.load_study(simcrime.datasets.write_example("Leeds 2021", tmp_path_factory.mktemp("city") / "leeds"))


def test_the_victims_of_leeds_add_up_by_age_and_by_tenure(leeds):
    population, model = simcrime.synthesise(leeds), simcrime.best_options(leeds, "victim")

    def victims(where):
        return simcrime.estimate(population, "victim", "ward", None, where=where, **model)["count"]

    for name in ("age", "tenure"):
        assert np.allclose(sum(victims({name: group}) for group in leeds.tables[name]), victims(None))


def test_two_wards_of_leeds_are_no_clearer_alone(leeds):
    part = leeds.select(zones=leeds.zones[leeds.areas["ward"].isin(["Armley", "Wetherby"])])
    found = simcrime.compare(simcrime.synthesise(part), "victim", "ward", **simcrime.best_options(leeds, "victim"))
    assert found["verdict"].tolist() == ["unclear", "unclear"]


def test_tables_that_regroup_those_of_leeds_change_no_verdict(leeds):
    firsts = {"age": "16-24", "tenure": "rented", "quals": "degree"}
    answers = {f"{name}2": np.where(leeds.survey[name] == first, "yes", "no") for name, first in firsts.items()}
    adjusted = simcrime.adjust_tables(leeds).study
    yes = {f"{name}2": adjusted.tables[name][first] for name, first in firsts.items()}
    more = {name: pd.DataFrame({"yes": people, "no": adjusted.sizes - people}) for name, people in yes.items()}
    same = {name: getattr(leeds, name) for name in ("areas", "context", "benchmarks", "wider", "levels")}
    regrouped = simcrime.Study(leeds.survey.assign(**answers), adjusted.tables | more, **same)
    with heard() as messages:
        before, after = (
            simcrime.compare(each, "victim", "ward", **simcrime.best_options(each, "victim"))
            for each in (simcrime.synthesise(leeds, "ipf"), simcrime.synthesise(regrouped, "ipf"))
        )
    assert after["verdict"].equals(before["verdict"]) and not messages
    assert np.allclose(after[["lower", "upper"]], before[["lower", "upper"]], atol=0.002)
