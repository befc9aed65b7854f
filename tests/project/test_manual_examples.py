"""The manual's worked examples are what the product gives. `says` requires a page to have the figures too."""

import re
import shutil
import textwrap
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import simcrime
from simcrime.cli import main
from simcrime.datasets import write_example
from simcrime.methods.integerise import RULES

pytestmark = pytest.mark.filterwarnings(
    "ignore:.*(sampling error only|says little of how far):simcrime.SimCrimeWarning"
)
DOCS = Path(__file__).parents[2] / "docs"
ZONES = ["centre", "suburb"]
AGE = pd.DataFrame({"young": [80, 20], "old": [20, 80]}, ZONES)


def says(page, *phrases):
    text = (DOCS / f"{page}.md").read_text()
    assert [phrase for phrase in phrases if phrase not in text] == []


def block(page, language):
    (found,) = re.findall(rf"(?s)```{language}\n(.*?)```", (DOCS / f"{page}.md").read_text())
    return found


def listed(numbers):
    return ", ".join(f"{number:g}" for number in numbers)


def survey_of(columns, *rows):
    """Each row ends with how many respondents are like it."""
    return pd.DataFrame([row[:-1] for row in rows for _ in range(row[-1])], columns=columns.split())


def one_zone(survey, totals=None, **tables):
    frames = {name: pd.DataFrame(cells, ["A"]) for name, cells in tables.items()}
    return simcrime.Study(survey, frames, totals=totals)


FOUR = survey_of("age sex", ("young", "man", 1), ("young", "woman", 1), ("old", "man", 1), ("old", "woman", 1))
RENTERS = survey_of("age tenure", ("young", "rent", 75), ("young", "own", 25), ("old", "rent", 25), ("old", "own", 75))


# methods.md


@pytest.mark.parametrize("how", ["none", "paper", "totals", "margins"])
def test_adjusting(how):
    study = one_zone(pd.DataFrame({"band": list("abc")}), pd.Series({"A": 10}), band={"a": 3, "b": 3, "c": 7})
    cells = simcrime.adjust_tables(study, how).study.tables["band"].loc["A"]
    assert re.search(rf"\| `{how}` \|.*\| {listed(cells)} \|", (DOCS / "methods.md").read_text())


def test_a_shared_margin():
    people = [(f"{tenure}_{a}", f"{tenure}_{b}", 10) for tenure in ("own", "rent") for a in "xy" for b in "xy"]
    age = {"own_x": 30, "own_y": 30, "rent_x": 20, "rent_y": 20}
    cars = {"own_x": 28, "own_y": 28, "rent_x": 22, "rent_y": 22}
    tables = simcrime.adjust_tables(one_zone(survey_of("age cars", *people), age=age, cars=cars)).study.tables
    (owners,) = {table.filter(like="own").sum(axis=None) for table in tables.values()}
    says("methods", f"both are changed to have {owners}.")


def test_a_nested_category():
    survey = survey_of("work grade", ("student", "none", 150), ("other", "none", 50), ("other", "graded", 200))
    study = one_zone(survey, work={"student": 30, "other": 70}, grade={"none": 20, "graded": 80})
    tables = simcrime.adjust_tables(study).study.tables
    (both,) = {tables["work"].at["A", "student"], tables["grade"].at["A", "none"]}
    says("methods", f"become {both} of each")


def test_a_kind_is_drawn_by_weight():
    study = one_zone(pd.DataFrame({"age": "young", "weight": [1, 3]}), age={"young": 4000})
    assert simcrime.count(simcrime.synthesise(study), {"weight": 3}).item() == pytest.approx(3000, abs=100)


def test_a_lower_bound():
    study = one_zone(FOUR, age={"young": 5, "old": 5}, sex={"man": 6, "woman": 6})
    fit = simcrime.evaluate(simcrime.synthesise(study, adjust="none")).zones.loc["A"]
    assert fit["tae"] == fit["lower_bound"]
    says("methods", f"the error is at least {fit['lower_bound']:g}.")


@pytest.mark.parametrize(("renters", "words"), [(100, "= {} renters, .* = {}\\."), (120, "add up, at {} and {}\\.")])
def test_sharing_out_a_ward(renters, words):
    tables = {"age": AGE, "tenure": pd.DataFrame({"rent": renters, "own": 200 - renters}, ["North"])}
    study = simcrime.Study(RENTERS, tables, areas=pd.DataFrame({"ward": "North"}, ZONES), levels={"tenure": "ward"})
    shares = simcrime.synthesise(study).tabulate("tenure")["rent"]
    assert re.search(words.format(*shares), (DOCS / "methods.md").read_text())


def test_ipf():
    study = one_zone(FOUR, age={"young": 6, "old": 4}, sex={"man": 7, "woman": 3})
    *first, last = simcrime.synthesise(study, "ipf").weights.sort_values("respondent")["weight"]
    says("methods", f"to give {listed(first)} and {last:g}.")


@pytest.mark.parametrize("rule", ["rounding", "threshold", "counter-weight"])
def test_integerisers(rule):
    copies = RULES[rule](np.array([0.3, 0.4, 1.1, 2.2]), 4, np.random.default_rng(0))
    assert re.search(rf"\| `{rule}` \|.*\| {listed(copies)} \|", (DOCS / "methods.md").read_text())


def test_measures_of_fit():
    fit = simcrime.fit_statistics(*(pd.DataFrame([row], columns=list("abc")) for row in ([50, 30, 20], [46, 33, 21])))
    decimals = {"tae": 0, "sae": 2, "ce": 0, "srmse": 3, "r2": 3, "chi_square": 2, "z2": 2, "entropy_difference": 3}
    says("methods", *(f" {fit[name]:.{places}f} |" for name, places in decimals.items()))


# estimates.md


@pytest.fixture(scope="module")
def place():
    victims_in_50 = {("young", "poor"): 20, ("young", "other"): 10, ("old", "poor"): 7, ("old", "other"): 3}
    rows = [(*who, *part) for who, victims in victims_in_50.items() for part in ((1, victims), (0, 50 - victims))]
    areas = pd.DataFrame({"income": ["poor", "other"], "force": "North"}, ZONES)
    study = simcrime.Study(survey_of("age income victim", *rows), {"age": AGE}, areas=areas, context=["income"])
    return simcrime.synthesise(study)


def test_the_rate_and_its_effective_sample(place):
    centre, suburb = simcrime.estimate(place, "victim").itertuples()
    says("estimates", f"its rate is {centre.rate:.0%}. The suburb's is {suburb.rate:.0%}")
    says("estimates", f"= {centre.effective_sample:.0f}, of the 200")


def test_measures_bases_and_missing_answers():
    answers = {"thefts": [3, 0, 0, 0], "burgled": [1, 0, 0, 0], "adults": [1, 3, 3, 3]}
    study = one_zone(pd.DataFrame({"age": "old", **answers}), age={"old": 100}).replace(household_size="adults")
    population = simcrime.synthesise(study)

    def rate(outcome, **options):
        return simcrime.estimate(population, outcome, interval=None, **options)["rate"].item()

    share, incidents = rate({"thefts": {"min": 1}}), rate("thefts", measure="incidence")
    says("estimates", f"the prevalence is {share:.0%} and the incidence is {incidents:g}.")
    says("estimates", f"{rate('burgled'):.0%} of people but {rate('burgled', base='households'):.0%} of households")

    half = one_zone(survey_of("age yes", ("old", 1, 1), ("old", 0, 4), ("old", np.nan, 5)), age={"old": 100})
    count = simcrime.estimate(simcrime.synthesise(half), "yes", interval=None)["count"].item()
    says("estimates", f"has a count of {count:g}.")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({}, "| 3.7 | {} |"),
        ({"area_sd": 0.3}, "| 6.7 | {} |"),
        ({"area_sd": 0.3, "chance": True}, "| 8.0 | {} |"),
        ({"area_sd": 0.3, "by": "all"}, "{} if theirs are the same"),
        ({"area_sd": 0.3, "by": "all", "area_correlation": 0}, "{} if they are unrelated"),
    ],
)
def test_the_intervals_parts(place, options, words):
    first = simcrime.estimate(place, "victim", **options).iloc[0]
    says("estimates", words.format(f"{first['lower']:.0%} to {first['upper']:.0%}"))


def test_subgroups(place):
    young, old = (simcrime.estimate(place, "victim", where={"age": age}).at["centre", "count"] for age in AGE)
    says("estimates", f"the centre's {young:.0f} young victims and {old:.0f} old ones")
    share = simcrime.estimate(place, {"age": "young"}, "all", where={"victim": 1}).iloc[0]
    says("estimates", "{rate:.0%} are young, with an interval of {lower:.0%} to {upper:.0%}.".format(**share))


def test_a_held_out_table():
    tenure = pd.DataFrame({"rent": [75, 25], "own": [25, 75]}, ZONES)
    score = simcrime.validate(simcrime.Study(RENTERS, {"age": AGE, "tenure": tenure})).loc["tenure"]
    says(
        "estimates",
        f"the model misplaces {score['misplaced %']:.0f}%",
        f"would misplace {score['with the citywide mix %']:.0f}%",
        f"`spread` is {score['spread']:.1f}.",
    )


def test_context(place):
    centre, suburb = simcrime.estimate(place, "victim", context=True)["rate"]
    says("estimates", f"\N{MULTIPLICATION SIGN} 14, or {centre:.0%}.", f"from 14% to about {suburb:.0%}.")


def test_a_large_survey_finds_the_neighbourhood_effect():
    like_centre = [("young", 1, 128), ("young", 0, 272), ("old", 1, 14), ("old", 0, 86)]
    like_suburb = [("young", 1, 22), ("young", 0, 78), ("old", 1, 36), ("old", 0, 364)]
    rows = [(cluster, *row) for cluster in range(40) for row in (like_centre if cluster % 2 else like_suburb)]
    population = simcrime.synthesise(simcrime.Study(survey_of("cluster age victim", *rows), {"age": AGE}))
    rates = simcrime.estimate(population, "victim", neighbourhood=True, interval=None)["rate"]
    assert rates.tolist() == pytest.approx([0.284, 0.116], abs=0.003)
    says("estimates", "= 28.4%, and the suburb's 11.6%")


@pytest.mark.parametrize("points", [0, 5, 10])
def test_a_benchmark_is_shrunk(place, points):
    benchmark = simcrime.Benchmark(pd.DataFrame({"rate": 0.25, "se": points / 100}, ["North"]), by="force")
    centre, suburb = simcrime.estimate(place, "victim", benchmark=benchmark, interval=None)["rate"]
    says("estimates", f"| {points} | {(centre + suburb) / 2:.1%} | {centre:.1%} | {suburb:.1%} |")


def test_comparing(place):
    sure, unsure = (simcrime.compare(place, "victim", area_sd=sd).loc["centre"] for sd in (0.1, 0.5))
    says(
        "estimates",
        f"= {sure['ratio']:.1f} times the average",
        f"{sure['lower']:.2f} to {sure['upper']:.2f}, so the centre is `{sure['verdict']}`",
        f"{unsure['lower']:.2f} to {unsure['upper']:.2f}, which holds 1, so the same rate is `{unsure['verdict']}`",
    )


def test_drivers(place):
    says("estimates", f"= {100 * simcrime.drivers(place, 'victim').at['centre', 'age']:.0f} points")


def test_a_what_if(place):
    ageing = simcrime.Scenario([{"move": 0.25, "who": {"age": "young"}, "to": {"age": "old"}}])
    centre = simcrime.what_if(place, ageing, "victim", interval=None).loc["centre"]
    says("estimates", f"= {centre['scenario']:.0%}, a change of \N{MINUS SIGN}{-100 * centre['change']:.0f} points")


# your-ward.md and crime-survey.md


@pytest.fixture(scope="module")
def boston(mirror, tmp_path_factory):
    write_example("Boston", folder := tmp_path_factory.mktemp("places") / "boston", year=2021)
    return folder


def test_bostons_wards_are_as_the_page_says(boston):
    study = simcrime.load_study(boston)
    population = simcrime.synthesise(study)
    options = {"by": "ward", **simcrime.best_options(study, "victim")}
    wards = simcrime.estimate(population, "victim", **options)
    compared = simcrime.compare(population, "victim", **options)
    verdicts = {"higher": "Clearly above average", "unclear": "Not clearly different", "lower": "Clearly below average"}
    for name, (rate, lower, upper) in wards.loc[["Fenside", "Skirbeck", "Coastal"]].iloc[:, :3].iterrows():
        verdict = verdicts[compared.at[name, "verdict"]]
        says("your-ward", f"| {name} | {rate:.1%} | {lower:.1%} to {upper:.1%} | {verdict} |")
        says("your-ward", f"about {rate:.0%}, and probably between {lower:.0%} and {upper:.0%}")
    largest = simcrime.drivers(population, "victim", **options).loc["Fenside"].nlargest(3)
    atlas = simcrime.plots.atlas(population, "victim", best=True)
    reasons = atlas.table().loc["Fenside", "why"]
    says("your-ward", re.search("Its chance of .*?(?=</p>)", atlas.briefing("Fenside").html())[0])
    assert study.areas.at[study.postcodes.at["PE21 8DX", "zone"], "ward"] == "Fenside"
    says(
        "your-ward",
        f"{study.sizes.sum():,} people in {len(study.zones)} zones",
        f"{compared.attrs['average']:.1%} of Boston's adults",
        f"{(compared['verdict'] != 'unclear').sum()} of the {len(wards)} wards",
        "{count:.0f} of {base:,.0f}".format(**wards.loc["Fenside"]),
        "{ratio:.2f}, from {lower:.2f} to {upper:.2f}".format(**compared.loc["Fenside"]),
        ", ".join(f"`{name}` {part:.3f}" for name, part in largest.items()),
        f"> {reasons}\n",
    )


def write_made_up_survey(folder, local_zones, size=1200):
    """Two years in the licensed files' layout, with clusters of 20. A tenth of households have one burglary."""
    generator = np.random.default_rng(0)
    codes = {"sex": 2, "marsta": 7, "tenure1": 5, "work2": 2, "nsethgrp": 5, "educat3": 5, "nadults": 3}
    cluster = np.arange(size) // 20
    lsoas = [*local_zones, *(f"E0199{number:04}" for number in range(size))]
    places = []
    for year in (18, 19):
        adults = pd.DataFrame({name: generator.integers(1, top + 1, size) for name, top in codes.items()})
        adults = adults.assign(rowlabel=year * 10**7 + np.arange(size), age=generator.integers(16, 95, size))
        adults = adults.assign(
            C11IndivWgt=adults["nadults"] * generator.uniform(500, 900, size), rural2=1 + cluster % 2
        )
        adults["edeprivex"] = np.where(cluster < 55, 1 + cluster % 5, np.nan)
        adults["wdeprivex"] = np.where(cluster < 55, np.nan, 1 + cluster % 5)
        adults["burgla_i"] = 10_000 * (generator.random(size) < 0.1)
        adults["common_i"], adults["wound_i"] = 10_000 * generator.poisson(0.06, (2, size))
        adults.loc[:2, "age"], adults.loc[3:5, "marsta"], adults.loc[6, "nadults"] = 999, 8, np.nan
        pyreadstat.write_sav(adults, folder / f"csew_apr{year}mar{year + 1}_nvf.sav")
        places.append(adults[["rowlabel"]].assign(psu=cluster, lsoa=[lsoas[each] for each in cluster]))
    pyreadstat.write_sav(pd.concat(places), folder / "geography.sav")


def test_the_recipe_for_the_licensed_survey(boston, tmp_path, monkeypatch):
    folder = shutil.copytree(boston, tmp_path / "licensed", ignore=shutil.ignore_patterns("survey.sav", "codebook.csv"))
    write_made_up_survey(folder, pd.read_csv(folder / "areas.csv")["zone"][:5])
    monkeypatch.chdir(folder)
    exec(block("crime-survey", "py"), {})
    settings = (folder / "study.toml").read_text()
    settings = re.sub(r"(?ms)^\[\[benchmarks\.victim\]\]$.*?(?=^\[words\])", "", settings)
    (folder / "study.toml").write_text(block("crime-survey", "toml") + settings[settings.index("[tables.age]") :])

    assert not simcrime.check(folder).warnings
    population = simcrime.synthesise(study := simcrime.load_study(folder))
    assert len(study.survey) == 2 * (1200 - 7)
    assert study.survey["cluster"].nunique() == 2 * 60
    model = simcrime.best_options(study, "burglaries")
    assert model == {"context": True, "neighbourhood": True, "benchmark": False, "held_out": True}
    burglaries = simcrime.estimate(population, "burglaries", by="all", **model | {"held_out": False})
    assert burglaries.attrs["unit"] == "incidents per 1,000 households"
    assert burglaries["lower"].item() < 100 < burglaries["upper"].item() < 200
    rates = {name: simcrime.estimate(population, name, "all", None)["rate"].item() for name in study.outcomes}
    assert rates["burglaries"] == pytest.approx(1000 * rates["burgled"])
    assert 50 < 1000 * rates["assaulted"] < rates["assaults"] < 200


# published-rates.md and residents-survey.md


def sections(page):
    return [textwrap.dedent(each) for each in re.findall(r"(?s)```toml\n(.*?)```", (DOCS / f"{page}.md").read_text())]


def test_more_outcomes_can_be_added_as_the_page_says(boston, tmp_path):
    folder = shutil.copytree(boston, tmp_path / "boston")
    (folder / "rates" / "nuisance.csv").write_text(block("published-rates", "text"))
    rows = pd.read_csv(folder / "rates/perceptions.csv", dtype=str, keep_default_na=False).query(
        "MeasurementVar == 'abancar1'"
    )
    of_homes = {
        "MeasurementLevel": "Household",
        "MeasurementType": "Prevalence rate",
        "HouseholdType": "All households",
    }
    rows = rows.query("Sex == 'All people' and Age == '16+'").assign(
        MeasurementVar="alburg_p", Sex="", Age="", **of_homes
    )
    rows[rows["CharacteristicVar"] != "sex"].to_csv(folder / "rates" / "household.csv", index=False)
    with (folder / "study.toml").open("a") as settings:
        settings.write("\n".join(["", *sections("published-rates")]))

    assert not simcrime.check(folder).warnings
    population = simcrime.synthesise(study := simcrime.load_study(folder))
    overall = {name: simcrime.estimate(population, name, "all").iloc[0] for name in ("litter", "nuisance", "burglary")}
    assert 0.2 < overall["litter"]["rate"] < 0.4 and 0.05 < overall["nuisance"]["rate"] < 0.12
    assert overall["burglary"]["base"] == pytest.approx(
        pd.read_csv(folder / "census/TS054.csv", index_col=0).sum(axis=None)
    )
    assert list(study.outcomes["burglary"].rates)[:-2] == ["deprivation", "region", "rurality", "tenure"]
    says("published-rates", *(f"`{name}`" for name in simcrime.load_study(boston).outcomes))


def test_bristols_survey_can_be_added_as_the_page_says(mirror, tmp_path):
    folder = write_example("Bristol", tmp_path / "bristol", year=2021)
    with (folder / "study.toml").open("a") as settings:
        settings.write("\n".join(["", *sections("residents-survey")]))
    assert not simcrime.check(folder).warnings
    population = simcrime.synthesise(study := simcrime.load_study(folder))
    options = simcrime.best_options(study, "unsafe")
    alone, helped = (
        simcrime.compare(population, "unsafe", "ward", **options | {"benchmark": each}) for each in (False, True)
    )
    assert (alone["verdict"] == "unclear").all()
    says(
        "residents-survey",
        f"differ {helped.attrs['stretch']:.1f} times as much",
        f"with it, {(helped['verdict'] != 'unclear').sum()} do",
    )
    scores = pd.read_csv(folder / "validation" / "scores.csv", index_col=0)
    assert scores.index.equals(study.zones), "the page says that its column can be pasted"


# assessment.md


def test_leicesters_assessment_is_as_the_page_says(mirror, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page = (DOCS / "assessment.md").read_text()
    for line in re.findall(r"(?m)^simcrime .*", page)[:2]:
        assert main(line.split()[1:]) == 0
    names = {}
    with pytest.warns(simcrime.SimCrimeWarning, match="shared by area"):
        exec("\n".join(re.findall(r"(?s)```python\n(.*?)```", page)), names)
    sheet = pd.read_excel("leicester-results/by-ward.xlsx", "antisocial", index_col=0, skipfooter=2)  # its source
    of_ward = "| {0} | {1:.1%} | {2:.1%} to {3:.1%} | {6:.2f} | {9} | {10} | {11} to {12} | {13:.0%} |"
    of_tenure = "| {0} | {1:,.0f} | {2:.2f} | {3:.2f} to {4:.2f} | {5:.2f} |"
    says(
        "assessment",
        *(of_ward.format(*row) for row in sheet.iloc[[0, 1, 4, 5, -1]].itertuples()),
        *(of_tenure.format(*row) for row in names["tenure"].loc["Wycliffe"].itertuples()),
        f"workbook's {sheet.at['Wycliffe', 'Number']:,.0f} for Wycliffe",
        "{ratio:.1f} times Knighton's, with a range of {lower:.1f} to {upper:.1f}".format(
            **names["against"].loc["Wycliffe"]
        ),
    )
    assert "higher" not in set(sheet["Verdict"]) and Path("wards.png").exists() and Path("nearby.gpkg").exists()
