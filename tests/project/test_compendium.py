import html
import json
import re
import tomllib
from pathlib import Path

import pandas as pd
import pytest
from browsing import printed, words_on
from packaging.requirements import Requirement
from worlds import random_study, random_world

import simcrime
from compendium import manifest, validation
from compendium.report import write_report
from compendium.workspace import Workspace

PROJECT = Path(__file__).parents[2]


def requirements():
    project = tomllib.loads((PROJECT / "pyproject.toml").read_text())["project"]
    return {*project["dependencies"], *(each for extra in project["optional-dependencies"].values() for each in extra)}


def test_the_conda_environment_is_in_step_with_pyproject():
    listed = set(re.findall(r"- (\S+>=\S+)", (PROJECT / "environment.yml").read_text()))
    for_every_platform = {each for each in requirements() if not Requirement(each).marker}  # the rest concern wheels
    assert listed == for_every_platform | {"python>=3.11"}


@pytest.mark.parametrize("python", ["3.11.0", "3.13.0"])
@pytest.mark.parametrize("system, machine", [("linux", "x86_64"), ("darwin", "arm64"), ("darwin", "x86_64")])
def test_the_lock_file_meets_every_requirement(python, system, machine):
    platform = {"python_full_version": python, "sys_platform": system, "platform_machine": machine}

    def applying(lines):
        return [each for each in map(Requirement, lines) if not each.marker or each.marker.evaluate(platform)]

    pins = re.findall(r"(?m)^[\w-]+==.+", (PROJECT / "requirements.lock").read_text())
    pinned = {pin.name: str(pin.specifier).removeprefix("==") for pin in applying(pins)}
    assert [each for each in applying(requirements()) if pinned[each.name] not in each.specifier] == []


def shown(explorer):
    return json.loads(re.search(r'id="data">(.*?)</script>', html.unescape(explorer.map.value))[1])


@pytest.mark.slow
def test_every_control_of_the_explorer_changes_the_map(town_study, town_folder):
    explorer = simcrime.plots.explorer(town_study, sorted(town_folder.glob("scenarios/*.toml")))
    population, model = simcrime.synthesise(town_study), simcrime.best_options(town_study, "victim")
    for explorer.model.value, options in {"Residents only": {}, "Headline": model}.items():
        rates = simcrime.estimate(population, "victim", **options)["rate"]
        assert shown(explorer)["outcomes"][0]["layers"][0]["rate"] == pytest.approx(100 * rates.to_numpy(), abs=0.0501)
    explorer.scenario.index = 1
    (outcome,) = shown(explorer)["outcomes"]
    change = 100 * simcrime.what_if(town_study, explorer.scenario.value, "victim", "ward", **model)["change"].to_numpy()
    assert outcome["views"][0]["name"] == "What-if change"
    assert outcome["layers"][1]["more"]["What-if change"] == pytest.approx(change, abs=0.00501)
    published = simcrime.evaluate(population).zones["tae_published"].sum()
    assert published and f"({published:,} against the tables as published)" in explorer.status.value
    moves = [(explorer.strength, 50), (explorer.tables[0], False), (explorer.outcome, "burglary")]
    for control, value in moves + [(explorer.method, name) for name in explorer.method.options[1:]]:
        before, control.value = explorer.map.value, value
        assert explorer.map.value != before
    for box in explorer.tables:
        box.value = False
    assert "No table was chosen" in explorer.status.value


def test_builds_are_compared_by_their_tables(tmp_path):
    for build, texts in {"one": ["1", "2"], "two": ["1", "3"]}.items():
        (tmp_path / build).mkdir()
        (tmp_path / build / "manifest.json").write_text(json.dumps({"tables": {"a.csv": {}, "b.csv": {}}}))
        for name, text in zip(["a.csv", "b.csv"], texts, strict=True):
            (tmp_path / build / name).write_text(text)
    assert manifest.differences(tmp_path / "one", tmp_path / "two") == (["b.csv"], 2)


def test_stepwise_regression_finds_the_one_real_predictor():
    steps = simcrime.stepwise(random_study(0, respondents=2000), "victim", ["t2", "t1", "t0"], enter=0.001)
    assert steps.set_index("variable")["action"].to_dict() == {"t0": "added", "t1": "left out", "t2": "left out"}


@pytest.mark.filterwarnings("ignore::simcrime.SimCrimeWarning")
def test_one_zone_gives_no_area_sd_rather_than_an_unusable_one():
    assert validation.likely_area_sd(random_study(0, zones=1)) is None
    assert validation.likely_area_sd(random_study(0, zones=6)) >= 0


@pytest.fixture
def report(tmp_path, monkeypatch):
    """The report of a small study, which has a doubt of each kind."""
    monkeypatch.setenv("SIMCRIME_WORKSPACE", str(tmp_path))
    survey, tables = random_world(0)
    survey["unsafe"] = survey["victim"].mask(survey["id"] == 1, 9)
    areas = pd.DataFrame({"ward": ["Quay", "007", "None"] * 2, "halls": 0}, next(iter(tables.values())).index)
    areas.iloc[0, 1] = 1
    stated = {"areas": areas, "marks": {"halls": "Many in halls"}, "assumptions": ["Nobody <b>moved</b>."]}
    study = simcrime.Study(survey, tables, outcomes={"victim": "Was a victim", "unsafe": "Feels unsafe"}, **stated)
    work = Workspace("small", "tables")
    simcrime.save_study(study, work.raw)
    work.save_study(study)
    work.save_population(population := simcrime.synthesise(study))
    rates = simcrime.estimate(population, "unsafe", by="all")
    overall = rates.set_axis(["unsafe"]).assign(
        label="Feels unsafe", unit="share of people", area_sd=0.1, model="residents only", caveat=""
    )
    fit = simcrime.evaluate(population)
    changes = {"baseline": 0.2, "change": 0.01, "lower": -0.01, "upper": 0.03, "file": "x", "definition": "Ten move."}
    saved = {"estimates_overall": overall, "what_if": pd.DataFrame(changes, ["Moving"])}
    saved |= {"fit_summary": fit.summary, "fit_by_table": fit.tables}
    saved["validation_police"] = pd.DataFrame({"zones": 9, "rank correlation": [0.5]})
    saved["validation_police_types"] = pd.DataFrame(
        {"SimCrime": 0.3, "SimCrime with context": 0.5, "income score alone": 0.7}, ["crime score"]
    )
    work.atlas(simcrime.plots.atlas(population, "unsafe"))
    for name, table in saved.items():
        work.table(table, name)
    work.finish()
    write_report(work)
    return work.outputs / "report.html"


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::simcrime.SimCrimeWarning")
def test_in_print_the_report_has_every_section_open_and_each_heading_with_its_table(report, browser):
    page = browser.new_page()
    page.goto(report.as_uri())
    follows = {"Estimates for every ward": "Ward Estimate", "The fit to each census table": "Census table Total"}
    for lines in range(0, 48, 4):  # so that the foot of a sheet falls everywhere in turn
        page.evaluate(f"document.body.style.paddingTop = '{lines * 1.4}em'")
        sheets = [" ".join(words_on(sheet)) for sheet in printed(page)]
        for heading, columns in follows.items():
            assert [columns in sheet for sheet in sheets if heading in sheet] == [True]
    assert "z0, Quay ward" in " ".join(sheets)
    assert page.locator("details[open]").count() == 1  # as it was


@pytest.mark.filterwarnings("ignore::simcrime.SimCrimeWarning")
def test_the_report_says_which_outcome_was_set_against_police_records_and_what_is_in_doubt(report):
    page = " ".join(report.read_text().split())
    assert "“<b>Was a victim</b>”, and says nothing of those for “Feels unsafe”" in page
    assert "for 1 respondent, which is taken for a real answer" in page
    assert "The income score alone beats the estimates on: crime score." in page
    assert "<li>Nobody &lt;b&gt;moved&lt;/b&gt;.</li>" in page
    assert re.findall(r'<tr><th><a href="atlas.html#outcome=unsafe&amp;place=(\S+)">', page) == [
        "None",
        "Quay",
        "Ward+007",
    ]
    assert len(re.findall("<p>", re.search('<section id="summary">.*?</section>', page)[0])) == 5
    assert 'Ten move. <span class="unclear">The survey cannot tell' in page
    assert page.index("Estimates for every ward") < page.index("Ten move.")
    assert all(lack in page for lack in ("no boundaries", "no area context", "no benchmark"))
    assert "Many in halls, in 1 zone." in page
    assert "<li>z0, Quay ward</li>" in page
