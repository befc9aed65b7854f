"""The manual's examples run, its links lead somewhere, and its reference is complete."""

import inspect
import re
import shutil
from pathlib import Path

import pytest
from worlds import random_study

import simcrime
from simcrime import limits, methods
from simcrime.io.studies import SCHEMA
from simcrime.scenario import CHANGES

pytestmark = pytest.mark.filterwarnings("ignore::simcrime.SimCrimeWarning")
PROJECT = Path(__file__).parents[2]
PAGES = {path.name: path for path in [PROJECT / "README.md", *sorted(PROJECT.glob("docs/*.md"))]}


def blocks(page, language):
    return re.findall(rf"(?s)```{language}\n(.*?)```", PAGES[page].read_text())


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")])
def test_the_python_examples_run(page, town_folder, tmp_path, monkeypatch):
    shutil.copytree(town_folder, tmp_path / "data/raw/town")
    monkeypatch.chdir(tmp_path)
    for block in blocks(page, "python"):
        exec(block, names := {})
        result = names["table"] if page == "reading.md" else names["population"].sizes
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
