"""The manual's examples run, its links lead somewhere, its reference is complete, and its timings are the file's."""

import importlib
import inspect
import re
import shutil
from pathlib import Path

import pandas as pd
import pytest
from worlds import random_study

import simcrime
from benchmarks import sizes, timings
from compendium import publish
from simcrime import limits, methods
from simcrime.io.studies import SCHEMA
from simcrime.scenario import CHANGES

pytestmark = pytest.mark.filterwarnings("ignore::simcrime.SimCrimeWarning")
PROJECT = Path(__file__).parents[2]
PAGES = {path.name: path for path in [PROJECT / "README.md", *sorted(PROJECT.glob("docs/*.md"))]}
OF_A_REAL_PLACE = "assessment.md"  # which test_manual_examples.py follows


def blocks(page, language):
    return re.findall(rf"(?s)```{language}\n(.*?)```", PAGES[page].read_text())


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python") and page != OF_A_REAL_PLACE])
def test_the_python_examples_run(page, town_folder, tmp_path, monkeypatch):
    shutil.copytree(town_folder, tmp_path / "data/raw/town")
    monkeypatch.chdir(tmp_path)
    for block in blocks(page, "python"):
        exec(block, names := {})
        result = names["table"] if "read_table(" in block else names["population"].sizes
        assert result.to_numpy().sum() > 0


def test_the_toml_examples_load(town_folder, town_study, tmp_path):
    study, scenario = blocks("reference.md", "toml")
    (shutil.copytree(town_folder, tmp_path / "town") / "study.toml").write_text(study)
    assert simcrime.load_study(tmp_path / "town").sizes.equals(town_study.sizes)
    (tmp_path / "scenario.toml").write_text(scenario)
    assert simcrime.what_if(town_study, tmp_path / "scenario.toml", "victim")["change"].any()


def test_every_link_leads_somewhere():
    for path in [*PAGES.values(), *PROJECT.glob("notebooks/*.ipynb"), PROJECT / "data/README.md"]:
        for file, anchor in re.findall(r"\]\(([\w./-]*)(?:#([\w-]+))?\)", path.read_text()):
            target = path.parent / file if file else path
            assert target.exists(), f"{path.name} links to {file}"
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text()) if anchor else []
            assert not anchor or anchor in [each.lower().replace(".", "").replace(" ", "-") for each in headings]


def test_every_name_setting_and_limit_is_in_the_manual():
    text = "".join(path.read_text() for path in PAGES.values())
    names = {*simcrime.__all__, *simcrime.plots.__all__, *methods.METHODS}
    names |= {name for schema in (*SCHEMA.values(), *CHANGES.values()) for name in schema}
    for method in methods.METHODS.keys() - {"households"}:
        names |= set(inspect.signature(type(methods.build(method, random_study(0), {}))).parameters) - {"study"}
    assert not [name for name in names if not re.search(rf"`\[?{name}(\.NAME)?\]?`", text)]
    assert all(f"| {value:,} |" in text for name, value in vars(limits).items() if name.isupper())


def test_the_help_that_the_manual_offers_is_for_a_methods_class():
    (path,) = re.findall(r'help\("simcrime\.methods\.(.*?)"\)', PAGES["methods.md"].read_text())
    assert path in methods.METHODS.values()


@pytest.mark.parametrize("name", sorted(path.stem for path in PROJECT.glob("benchmarks/[!_]*.py")))
def test_a_benchmark_imports_without_running(name):
    module = importlib.import_module(f"benchmarks.{name}")
    assert getattr(module, "PROJECT", PROJECT) == PROJECT


@pytest.fixture
def page_of_timings(tmp_path, monkeypatch):
    """Have the benchmarks write to copies of the page and of the file, on made-up hardware."""
    (tmp_path / "docs").mkdir()
    monkeypatch.setattr(publish, "PROJECT", tmp_path)
    monkeypatch.setattr(timings, "TIMINGS", shutil.copy(timings.TIMINGS, tmp_path))
    monkeypatch.setattr(timings, "hardware", lambda: "an abacus")
    return Path(shutil.copy(PAGES["performance.md"], tmp_path / "docs"))


def test_the_page_has_the_timings_of_the_file(page_of_timings):
    timings.show()
    assert page_of_timings.read_text() == PAGES["performance.md"].read_text()


def test_new_timings_replace_only_their_own_tables(page_of_timings):
    before = pd.read_csv(timings.TIMINGS)
    peers = [
        {"job": "quick", "zones": 12, "ms a zone": 0.12345, "TAE": 3, "peak MB": 1500.4},
        {"job": "slow", "note": "stopped", "peak MB": 90.2},
    ]
    timings.record({"peers": peers, "town": [{"job": "not shown", "seconds": 1.5}]})

    after = pd.read_csv(timings.TIMINGS)
    others = "table not in ('peers', 'town')"
    for column in before.columns.drop("note"):
        assert after.query(others)[column].dropna().tolist() == before.query(others)[column].dropna().tolist()
    assert after.query("hardware == 'an abacus'")["job"].tolist() == ["quick", "slow", "not shown"]
    page = page_of_timings.read_text()
    assert "| quick | 12 | 0.123 | 3 | 1,500 |  |\n| slow |  |  |  | 90.2 | stopped |\n\nMeasured on an abacus." in page
    assert "| populationsim |" not in page and "not shown" not in page


@pytest.mark.parametrize(
    ("arguments", "tables", "rows_a_job"),
    [([], {"sizes", "refusals"}, 2), (["--limits"], {"largest"}, 1), (["read_table"], set(), 0)],
)
def test_make_sizes_records_what_it_measures(arguments, tables, rows_a_job, page_of_timings, monkeypatch):
    def made_up(table, job, *at):
        return [{"job": job, "size": size, "seconds": 77.7, "peak MB": 555} for size in at]

    monkeypatch.setattr(sizes, "measured", made_up)
    monkeypatch.setattr("sys.argv", ["sizes", *arguments])
    rows_before = len(pd.read_csv(timings.TIMINGS))
    sizes.main()

    after = pd.read_csv(timings.TIMINGS)
    assert len(after) == rows_before
    assert set(after.query("hardware == 'an abacus'")["table"]) == tables
    assert page_of_timings.read_text().count("| 77.7 | 555 |") == rows_a_job * len(timings.SIZES_SHOWN)
