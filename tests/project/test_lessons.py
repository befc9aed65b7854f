"""Every lesson runs with its solutions, and has no empty section, on unlike studies."""

import os
import re
import shutil

import lessons
import nbformat.v4 as nb
import pytest
from nbclient import NotebookClient
from worlds import random_world

import simcrime
from compendium.exercises import mark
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


def route(column):
    """Return the lessons that have a time in a column of the index's table, their minutes, and its stated hours."""
    rows = [line.split("|")[1:-1] for line in lessons.read("index").cells[2].source.splitlines() if line[:1] == "|"]
    timed = {re.search(r"\((\w+)\.ipynb", row[0])[1]: row[column] for row in rows[2:-1] if "min" in row[column]}
    hours = float(re.search(r"[\d.]+", rows[-1][column].replace("¼", ".25"))[0])
    return list(timed), sum(int(time.split()[0]) for time in timed.values()), hours


def test_the_routes_take_as_long_as_the_index_says():
    (_, half, half_in_hours), (_, full, full_in_hours) = route(2), route(3)
    assert half == 60 * half_in_hours == 180
    assert full == 60 * full_in_hours


@pytest.mark.parametrize("label", ["In order", "On the half day", "On the full day"])
def test_each_route_can_be_followed_by_the_links_that_end_the_lessons(label):
    order = {"In order": lessons.NAMES, "On the half day": route(2)[0], "On the full day": route(3)[0]}[label]
    for name, following in zip(order, [*order[1:], None], strict=True):
        ending = lessons.read(name).cells[-1].source
        assert ending.startswith("## Next\n")
        lines = ending.splitlines()[2:]
        line = next((line for line in lines if label in line), lines[0])
        words, target = re.search(r"\[(.+?)\]\((\w+)\.ipynb\)", line).groups()
        assert target == following or following is None
        assert lessons.read(target).cells[0].source.startswith(f"# {words}\n")


@pytest.mark.parametrize("method", ["ipf", "deterministic", "conditional"])
def test_the_hints_hold_for_another_method(workspace, method):
    shutil.copytree(workspace / "data" / "raw" / "bare", workspace / "data" / "raw" / method)
    for name in ("03_model_runs", "04_sae_evaluation", "05_choropleth_maps"):
        lessons.run(name, study_name=method, method=method.upper(), adjust="None")


def test_an_exercise_is_marked_on_a_run_that_has_not_been_saved(workspace):
    edits = {"work.finish()": 'population = simcrime.synthesise(study, "ipf")'}
    assert not lessons.run("03_model_runs", edits, study_name="bare")[1]["population"].whole_people


def test_the_primers_exercises_need_the_right_code(workspace):
    names = lessons.run("primer")[1]
    wards, rate, adults = names["wards"], names["wards"]["rate"], names["wards"]["adults"]
    assert not any(mark("lowest-ward", slip, None) for slip in (rate.idxmax(), rate.idxmin(), adults.idxmax()))
    slips = [names["large"], wards, wards.columns, wards[rate < 0.15], wards[rate > 15], wards[adults < 8000]]
    assert not any(mark("wards-over", len(slip), None) for slip in slips)


@pytest.mark.slow
def test_a_wards_name_may_be_in_any_case_and_a_wrong_one_is_refused(workspace):
    line = 'my_ward = wards["rate"].idxmax()'
    names = lessons.run("15_brief_a_councillor", {line: "my_ward = wards.index[1].upper()"}, study_name="town")[1]
    assert names["ward"].name == names["wards"].index[1]
    assert (workspace / "outputs/town/briefing.html").read_text(encoding="utf-8") == names["briefing"].html()
    with pytest.raises(simcrime.InputError, match="Did you mean"):
        lessons.run("15_brief_a_councillor", {line: 'my_ward = wards.index[1] + "x"'}, study_name="town")


@pytest.fixture(scope="module")
def in_a_kernel(workspace):
    """The outputs of some cells, as JupyterLab would be left with them."""
    cells = {
        "start": "import time, pandas as pd, simcrime\nfrom compendium.workspace import Workspace\n"
        "from simcrime.common.workers import progress_bar\nwork = Workspace('town', 'test')",
        "bar": "with progress_bar(2, 'zones', True) as bar:\n    time.sleep(0.6)\n    bar.update()",
        "row": "pd.DataFrame({'rate': [1]}, ['Quay']).loc['quay']",
        "rows": "pd.DataFrame({'rate': [1]}, ['Quay']).loc[['quay']]",
        "outcome": "work.outcome('victm')",
        "fault": "{}['quay']",
        "ids": "pd.DataFrame({'id': [137068050.0], 'year': [2021.0]})",
    }
    notebook = nb.new_notebook(cells=[nb.new_code_cell(source) for source in cells.values()])
    environment = {name: value for name, value in os.environ.items() if name != "TQDM_DISABLE"}
    NotebookClient(notebook, allow_errors=True, kernel_name="python3").execute(cwd=lessons.FOLDER, env=environment)
    return {name: cell.outputs for name, cell in zip(cells, notebook.cells, strict=True)}


def test_a_finished_progress_bar_leaves_nothing_to_see(in_a_kernel):
    assert [(output.output_type, output.get("data")) for output in in_a_kernel["bar"]] == [("display_data", {})]


@pytest.mark.parametrize(("name", "remedy"), [("row", "Quay"), ("rows", "Quay"), ("outcome", "victim")])
def test_a_wrong_name_gets_a_few_lines_with_the_remedy(in_a_kernel, name, remedy):
    message = "\n".join(in_a_kernel[name][-1].traceback)
    assert f"Did you mean '{remedy}'" in message and len(message.splitlines()) <= 6


def test_any_other_error_keeps_its_traceback(in_a_kernel):
    assert "Traceback" in "".join(in_a_kernel["fault"][0].traceback)


def test_ids_and_years_have_no_commas(in_a_kernel):
    assert in_a_kernel["ids"][0].data["text/plain"].split()[-2:] == ["137068050", "2021"]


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
