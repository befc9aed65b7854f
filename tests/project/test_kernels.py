"""The core lessons through a real kernel, by nbval and by the Makefile's papermill rule, in a temporary workspace.

The primer and the lesson by hand keep their outputs in git, and nbval compares all but the pictures. After a change
that is meant, `make stored` refreshes them.
"""

import os
import re
import subprocess
import sys
from pathlib import Path

import lessons
import nbformat
import pandas as pd
import pytest

import simcrime

PROJECT = Path(__file__).parents[2]
CORE = [name for name in lessons.NAMES if "01" <= name[:2] <= "05"]


def nbval(workspace, mode, paths):
    """Run notebooks in order. nbval has no parameters, so each uses the town, and the workspace is set from outside."""
    settings = {
        "SIMCRIME_WORKSPACE": str(workspace),
        "TQDM_DISABLE": "1",
        "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1",
        "PYTHONPATH": os.pathsep.join([str(lessons.FOLDER), str(lessons.FOLDER / "compendium/stubs")]),
    }
    options = ["-p", "nbval.plugin", mode, "--nbval-current-env", "--noconftest", "-p", "no:cacheprovider", "--quiet"]
    command = [sys.executable, "-m", "pytest", *options, *paths]
    return subprocess.run(command, env=os.environ | settings, capture_output=True, text=True, check=False)


def code_cells(*names):
    return [cell for name in names for cell in lessons.read(name).cells if cell.cell_type == "code"]


def paths(names):
    return [lessons.FOLDER / f"{name}.ipynb" for name in names]


def test_the_stored_outputs_are_those_of_a_real_kernel(tmp_path):
    done = nbval(tmp_path, "--nbval", paths(lessons.WITH_STORED_OUTPUTS))
    assert done.returncode == 0, f"{done.stdout}{done.stderr}\nIf the change is meant, run `make stored`."
    assert f"{len(code_cells(*lessons.WITH_STORED_OUTPUTS))} passed" in done.stdout


@pytest.mark.parametrize("name", lessons.WITH_STORED_OUTPUTS)
def test_every_stored_output_is_compared_and_names_no_machine(name):
    """nbval passes a cell that was never run, or is tagged to be ignored, without comparing anything."""
    cells = code_cells(name)
    assert [cell.execution_count for cell in cells] == list(range(1, len(cells) + 1))
    assert "nbval" not in str(cells).lower()
    outputs = [output for cell in cells for output in cell.outputs]
    texts = [output.get("text") or output.data["text/plain"] for output in outputs]
    assert [text for text in texts if re.search(r"(?<!\S)/\w+/|[A-Z]:\\| at 0x", text)] == []


@pytest.mark.slow
def test_a_wrong_stored_number_fails(tmp_path):
    primer = lessons.read("primer")
    (cell,) = (cell for cell in primer.cells if cell.source == "round(8 / 3, ndigits=2)")
    cell.outputs[0].data["text/plain"] = "2.66"
    nbformat.write(primer, tmp_path / "primer.ipynb")
    done = nbval(tmp_path, "--nbval", [tmp_path / "primer.ipynb"])
    assert "Cell outputs differ" in done.stdout
    assert "1 failed" in done.stdout


@pytest.mark.slow
def test_lessons_1_to_5_run_in_order_and_hand_on_their_files(tmp_path, town, town_population):
    (raw := tmp_path / "data/raw/town").mkdir(parents=True)
    town.write(raw)
    done = nbval(tmp_path, "--nbval-lax", paths(CORE))
    assert done.returncode == 0, done.stdout + done.stderr
    assert f"{len(code_cells(*CORE))} passed" in done.stdout
    records = sorted((tmp_path / "outputs/town/records").glob("*.json"), key=lambda path: path.stat().st_mtime)
    assert [path.stem for path in records] == CORE
    assert simcrime.load_run(tmp_path / "data/processed/town/run").sizes.equals(town_population.sizes)


def test_make_runs_papermill_and_the_seed_takes_effect(tmp_path, town):
    """Lesson 3 is asked for, so make runs lesson 1 first. Make takes this Python for conda's, and installs nothing."""
    for name in ("Makefile", "notebooks", "simcrime"):
        (tmp_path / name).symlink_to(PROJECT / name)
    (raw := tmp_path / "data/raw/St Mary's").mkdir(parents=True)
    town.write(raw)
    outputs = tmp_path / "outputs/St Mary's"
    inherited = {name: value for name, value in os.environ.items() if not name.startswith(("MAKE", "MFLAGS"))}
    environment = inherited | {"CONDA_DEFAULT_ENV": "simcrime", "CONDA_PREFIX": sys.prefix}

    def make(*options):
        command = [os.environ.get("MAKE", "make"), "outputs/St Mary's/notebooks/03_model_runs.ipynb", *options]
        return subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True, check=False)

    done = make("SEED=7")
    assert done.returncode == 0, done.stdout + done.stderr
    weights, study = simcrime.load_run(tmp_path / "data/processed/St Mary's/run").weights, simcrime.load_study(raw)
    assert weights["weight"].tolist() == simcrime.synthesise(study, seed=7).weights["weight"].tolist()
    assert weights["weight"].tolist() != simcrime.synthesise(study, seed=0).weights["weight"].tolist()
    assert pd.read_csv(outputs / "tables/seeds.csv")["seed"].tolist() == [7, 8, 9]
    executed = nbformat.read(outputs / "notebooks/03_model_runs.ipynb", 4)
    parameters = {"study_name": "St Mary's", "seed": 7, "method": "anneal", "adjust": "margins"}
    assert executed.metadata.papermill.parameters == parameters
    assert all(cell.execution_count for cell in executed.cells if cell.cell_type == "code")

    assert make("SEED=7", "--question").returncode == 0
    (outputs / "tables/seeds.csv").unlink()
    assert make("SEED=7", "--question").returncode != 0
