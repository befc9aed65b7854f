"""Every lesson runs with its solutions, and has no empty section, on unlike studies."""

import re

import lessons
import nbformat.v4 as nb
import pytest
from worlds import random_world

import simcrime
from compendium.needs import NEEDS, needs_of
from compendium.sections import empty_sections
from compendium.workspace import Workspace, choose_study

pytestmark = pytest.mark.filterwarnings("ignore::simcrime.SimCrimeWarning")
SAME_FOR_ALL = {"primer", "00_by_hand", "11_your_own_data"}
OF_THE_STUDY = [name for name in lessons.NAMES if name not in SAME_FOR_ALL]


def marked_if_slow(name):
    """The quick check takes the primer and the core lessons, 0 to 5."""
    return pytest.param(name, marks=pytest.mark.slow) if "06" <= name[:2] <= "99" else name


@pytest.fixture(scope="module")
def workspace(tmp_path_factory, town):
    """A small town, and a study with no boundaries, wards, recipe or scenarios, whose tables agree."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("SIMCRIME_WORKSPACE", str(folder := tmp_path_factory.mktemp("workspace")))
        (raw := folder / "data" / "raw" / "town").mkdir(parents=True)
        town.write(raw)
        survey, tables = random_world(0)
        (bare := raw.with_name("bare")).mkdir()
        survey.to_csv(bare / "survey.csv", index=False)
        for name, table in tables.items():
            table.to_csv(bare / f"{name}.csv")
        yield folder


def taken(name, study):
    notebook, names = lessons.run(name, study_name=study, paper_zones=1)
    assert empty_sections(notebook) == []
    return names


@pytest.mark.parametrize("name", [marked_if_slow(name) for name in lessons.NAMES])
def test_on_the_town(workspace, name):
    taken(name, "town")


@pytest.mark.parametrize("name", OF_THE_STUDY)
@pytest.mark.slow
def test_on_a_bare_study(workspace, name):
    taken(name, "bare")


@pytest.mark.slow
@pytest.mark.parametrize("name", ["08_validation", "10_comparing_methods", "14_neighbourhoods_and_benchmarks"])
def test_the_sections_for_real_places_on_a_welsh_district(workspace, mirror, name):
    names = taken(name, "Merthyr Tydfil 2021")
    assert names[{"08": "ranks", "10": "unseen", "14": "whole"}[name[:2]]] is not None
    assert name.startswith("10") or len(names["bristol"].study.areas["ward"].unique()) == 34


@pytest.mark.parametrize("name", lessons.NAMES)
def test_a_lesson_has_an_exercise_and_a_link_and_only_fixed_outputs(name):
    cells = lessons.read(name).cells
    assert any(cell.get("outputs") for cell in cells) == (name in lessons.WITH_STORED_OUTPUTS)
    assert any(lessons.EXERCISE.search(cell.source) for cell in cells)
    assert f"]({name}.ipynb)" in (lessons.FOLDER / "index.ipynb").read_text()


@pytest.mark.parametrize("name", lessons.NAMES)
def test_a_teaching_cell_can_be_copied(name):
    """Only the cells that set up, save and mark may use the helpers."""
    for source in (cell.source for cell in lessons.read(name).cells if cell.cell_type == "code"):
        assert re.findall(r"compendium\S*", source) in ([], ["compendium.workspace"])
        assert not re.search(r"\bwork\.", source) or re.search(r"Workspace\(|work\.(finish|check)\(", source)
        asked = re.match(r"# Needs (.+)\.", source)
        assert not asked or " and ".join(needs_of(source)) == asked[1]


def cell(source, *texts, **more):
    outputs = [nb.new_output("execute_result", {"text/plain": text}) for text in texts]
    return nb.new_code_cell(source, outputs=outputs + [nb.new_output("stream", **each) for each in more.values()])


@pytest.mark.parametrize(
    "cells",
    [
        [cell("if False:\n    table")],
        [cell("table", "Empty DataFrame\nColumns: []\nIndex: []")],
        [cell("table", "a table"), cell("for note in []:\n    print(note)")],
        [cell("fit()", bar={"name": "stderr", "text": "50%|##  |"})],
    ],
    ids=["no result", "empty table", "nothing printed", "only a progress bar"],
)
def test_an_empty_section_is_found(cells):
    sound = [nb.new_markdown_cell("## Sound"), cell("x = 1"), cell("x", "1"), nb.new_markdown_cell("## Only words")]
    assert empty_sections(nb.new_notebook(cells=[*sound, nb.new_markdown_cell("## Hollow"), *cells])) == ["Hollow"]


def test_the_study_is_chosen_once_and_a_wrong_name_changes_nothing(workspace, tmp_path, monkeypatch):
    assert Workspace("").name == "town"
    choose_study("BARE")
    with pytest.raises(simcrime.InputError, match="no census year"):
        choose_study("town 2021")
    choose_study("")
    assert (Workspace("").name, Workspace("town").name) == ("bare", "town")
    assert lessons.run("02_constraint_adjustment")[1]["work"].name == "bare"
    choose_study("town")


def test_missing_steps_are_run_and_a_changed_study_is_fitted_again(study_folder, tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("SIMCRIME_WORKSPACE", str(tmp_path))
    (tmp_path / "data" / "raw").mkdir(parents=True)
    study = simcrime.load_study(study_folder().rename(tmp_path / "data" / "raw" / "mine"))
    assert Workspace("mine").population.sizes.tolist() == study.sizes.tolist()
    assert len(capsys.readouterr().out.splitlines()) == 2
    Workspace("mine").save_study(study)
    assert (tmp_path / "data/processed/mine/run").exists()
    Workspace("mine").save_study(study.select(zones=study.zones[:1]))
    assert len(Workspace("mine").population.sizes) == 1


def test_a_study_is_told_how_to_add_police_counts_only_if_it_could(workspace):
    work, (_, why_not) = Workspace("town"), NEEDS["police counts"]
    assert "not LSOAs" in why_not(work)
    survey, tables = random_world(0, zones=1)
    work.study = simcrime.Study(survey, {name: table.set_axis(["E01000100"]) for name, table in tables.items()})
    assert "data/raw/town/police" in why_not(work)
