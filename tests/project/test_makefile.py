"""What make reruns. A stand-in for papermill records each call, so that no notebook has to run.

To try another make, name it: `MAKE=/usr/bin/make pytest tests/project/test_makefile.py`.
"""

import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import lessons
import pytest

from compendium.workspace import Workspace

PROJECT = Path(__file__).parents[2]
MAKE = os.environ.get("MAKE", "make")
EVERY_LESSON = {name[:2] if name[0].isdigit() else name for name in lessons.NAMES}
TOOLS = {
    "papermill": """step=$(basename $1 .ipynb); study=${2%/notebooks/*}; touch "$study/$step.csv" "$2"
printf '%s\\n' "$step $*" >>calls; folder=$(printf %s "$study" | sed 's/ /\\\\ /g')
printf '%s\\n' "$folder/notebooks/$step.ipynb: $folder/$step.csv" "$folder/$step.csv:" >"$study/records/$step.mk"
[ $step != "$FAIL" ]""",
    "python3": f'exec {shlex.quote(sys.executable)} -P "$@"',
    "simcrime": '[ $2 != atlantis ] || exit 2; mkdir -p $3; touch $3/study.toml; echo "example-$2" >>calls',
    "python": """[ $2 = compendium.book ] || [ $3 = choose ] && { shift; echo "$*" >>calls; exit; }
[ $3 = compare ] && { echo "compare $4" >>calls; [ -d "$5" ]; exit; }
touch "outputs/$4/manifest.json" "outputs/$4/report.html"; echo "report" >>calls""",
    "jupyter": 'echo "jupyter $* $SIMCRIME_MIRROR" >>calls',
}


def age(folder):
    """Make every file ten seconds older, because the make of macOS sees only whole seconds."""
    for path in folder.rglob("*"):
        earlier = path.stat().st_mtime_ns - 10 * 10**9
        os.utime(path, ns=(earlier, earlier))


@pytest.fixture
def make(tmp_path):
    for name in ("simcrime", "notebooks"):
        shutil.copytree(PROJECT / name, tmp_path / name, ignore=shutil.ignore_patterns("__pycache__"))
    shutil.copy(PROJECT / "Makefile", tmp_path)
    (tmp_path / "my env" / "bin").mkdir(parents=True)
    for name, script in TOOLS.items():
        (tmp_path / "my env" / "bin" / name).write_text(f"#!/bin/sh\n{script}\n")
        (tmp_path / "my env" / "bin" / name).chmod(0o755)
    environment = {
        "PATH": os.environ["PATH"],
        "CONDA_DEFAULT_ENV": "simcrime",
        "CONDA_PREFIX": str(tmp_path / "my env"),
    }

    def run(*arguments, status=0, goal="all"):
        """Return the numbers of the notebooks that ran, and any other calls."""
        (tmp_path / "calls").write_text("")
        done = subprocess.run([MAKE, goal, *arguments], cwd=tmp_path, env=environment, capture_output=True, check=False)
        age(tmp_path)
        assert done.returncode in (status if isinstance(status, tuple) else [status]), done.stderr
        run.said = done.stderr.decode()
        calls = [line.split()[0] for line in (tmp_path / "calls").read_text().splitlines()]
        return {call[:2] if call[0].isdigit() else call for call in calls}

    assert run() == {*EVERY_LESSON, "example-town", "report"}
    return run


def test_a_second_build_does_nothing(make):
    assert make() == make("--question") == set()


def test_each_lesson_is_given_the_parameters_that_it_takes(make, tmp_path):
    """papermill only warns of a misspelt parameter."""
    given = {line.split()[0]: line for line in (tmp_path / "calls").read_text().splitlines()}
    for name in lessons.NAMES:
        (cell,) = (cell for cell in lessons.read(name).cells if "parameters" in cell.metadata.get("tags", []))
        assert set(re.findall(r" -[pr] (\w+)", given[name])) == set(re.findall(r"(\w+) =", cell.source)), name


def test_a_changed_parameter_reruns_what_uses_it(make, tmp_path):
    assert make("SEED=7") == {"03", "04", "05", "06", "07", "08", "10", "14", "15", "report"}
    assert "-p seed 7" in (tmp_path / "calls").read_text()
    assert make("SEED=7") == set()
    assert "03" in make()


@pytest.mark.parametrize(
    "edited, rerun",
    [
        ("notebooks/05_choropleth_maps.ipynb", {"05"}),
        ("simcrime/io/tables/__init__.py", EVERY_LESSON),
        ("simcrime/datasets/town.toml", {*EVERY_LESSON, "example-town"}),
        ("notebooks/compendium/exercises.py", EVERY_LESSON),
        ("notebooks/compendium/templates/report.html", set()),
        ("data/raw/town/new table.csv", EVERY_LESSON - {"primer", "00", "11"}),
        ("outputs/town/04_sae_evaluation.csv", {"04"}),
    ],
)
def test_an_edit_reruns_only_what_depends_on_it(make, tmp_path, edited, rerun):
    (tmp_path / edited).touch()
    assert make() == {*rerun, "report"}


def test_every_file_of_the_package_counts_and_nothing_that_python_or_an_editor_leaves(make, tmp_path):
    for litter in ("simcrime/__pycache__/api.pyc", "simcrime/.api.py.swp"):
        (tmp_path / litter).parent.mkdir(exist_ok=True)
        (tmp_path / litter).touch()
    assert make() == set()
    (deep := tmp_path / "simcrime/plots/one/two/new.js").parent.mkdir(parents=True)
    deep.touch()
    assert make("--question", status=(1, 2)) == set()  # an older make gives 2 for what a make below it found
    assert make() == {*EVERY_LESSON, "report"}


def test_files_can_be_asked_for_and_a_lesson_that_two_need_runs_once(make, tmp_path):
    make(goal="clean")
    folder = "outputs/town/notebooks"
    make(f"{folder}/04_sae_evaluation.ipynb", goal=f"{folder}/05_choropleth_maps.ipynb")
    assert [line[:2] for line in (tmp_path / "calls").read_text().splitlines()] == ["01", "03", "05", "04"]
    assert make(goal="outputs/town/report.html") == {*EVERY_LESSON, "report"} - {"01", "03", "04", "05"}


@pytest.mark.parametrize("jobs", [1, 4])
def test_studies_share_the_jobs(make, tmp_path, jobs):
    """Each lesson notes those that are running, and the first ones wait until there are enough."""
    (tmp_path / "data/raw/other").mkdir()
    (tmp_path / "running").mkdir()
    (tmp_path / "my env/bin/papermill").write_text(f"""#!/bin/sh
echo "$2" >running/$$; tries=0
until [ -f enough ] || [ $(ls running | wc -l) -ge {jobs} ] || [ $((tries += 1)) = 600 ]; do sleep 0.1; done
echo $(cat running/*) >>together; touch enough "$2"; rm running/$$
""")
    make(f"JOBS={jobs}", "--always-make")
    together = [line.split() for line in (tmp_path / "together").read_text().splitlines()]
    assert max(map(len, together)) == jobs
    assert len({path.split("/")[1] for path in together[0]}) == min(jobs, 2)


def test_the_book_and_the_lab_are_given_the_study(make, tmp_path):
    (tmp_path / "data/raw/my study-2021").mkdir()
    make(goal="book")
    assert (tmp_path / "calls").read_text().endswith("compendium.book my study-2021\ncompendium.book town\n")
    make("STUDY=my study", "YEAR=2021", "LAB=--allow-root", "SIMCRIME_MIRROR=data", goal="lab")
    choice, lab = (tmp_path / "calls").read_text().splitlines()
    assert choice == "compendium choose my study-2021"
    assert lab.endswith(f"--allow-root {tmp_path / 'data'}")


def test_a_lost_output_is_made_again(make, tmp_path):
    (tmp_path / "outputs/town/09_what_if.csv").unlink()
    assert make() == {"09", "report"}
    (tmp_path / "outputs/town/manifest.json").unlink()
    assert make() == {"report"}


def test_a_failed_notebook_does_not_count_as_done(make):
    make("AREA_SD=0.3", "FAIL=06_crime_estimates", status=2)
    assert make() - {"15"} == {"06", "report"}  # 15 takes the same setting, and may have started


def test_only_a_named_district_is_downloaded_and_later_builds_include_it(make, tmp_path):
    assert "example-county-durham" in make("STUDY=County Durham")
    shutil.rmtree(tmp_path / "outputs" / "county-durham")
    assert not any(call.startswith("example") for call in make())
    assert (tmp_path / "outputs/county-durham/report.html").exists()


@pytest.mark.slow
def test_make_and_the_notebooks_find_one_folder_however_its_name_is_written(make, tmp_path, monkeypatch):
    monkeypatch.setenv("SIMCRIME_WORKSPACE", str(tmp_path))
    first, folder = " King's Lynn & West Norfolk (2021)", "kings-lynn-and-west-norfolk-2021"
    assert Workspace(first).name == folder
    assert f"example-{folder}" in make(f"STUDY={first}")
    (tmp_path / "data/raw/My Study").mkdir()
    make()
    spellings = {"KINGS LYNN AND WEST-NORFOLK_2021": folder, "King\u2019s Lynn&West Norfolk2021": folder}
    for name, same in (spellings | {"my-study": "My Study", "TOWN": "town"}).items():
        assert make(f"STUDY={name}") == set()
        assert Workspace(name).name == same
    assert make("STUDY=King's Lynn and West Norfolk", "YEAR=2021") == make(f"STUDY={folder}", "YEAR=2021") == set()


def test_a_name_that_fails_leaves_no_folders(make, tmp_path):
    assert make("STUDY=Atlantis", "JOBS=4", status=2) == set()
    assert not list(tmp_path.glob("**/atlantis"))
    assert make("STUDY=()", status=2) == set()
    assert "() is neither a folder in data/raw nor a place" in make.said


@pytest.mark.parametrize("name", ["leeds data", "x ..", "it's; data", "a*", "$(touch pwned)"])
def test_clean_removes_outputs_of_any_name_and_nothing_else(make, tmp_path, name):
    (tmp_path / "outputs" / name).mkdir()
    (tmp_path / "outputs" / "README.md").touch()
    before = {path.name for path in tmp_path.iterdir()}
    make(goal="clean")
    assert [path.name for path in (tmp_path / "outputs").iterdir()] == ["README.md"]
    assert (tmp_path / "data/raw/town/study.toml").exists()
    assert {path.name for path in tmp_path.iterdir()} == before


@pytest.mark.parametrize("name", ["my study", "King's Lynn  (2nd try), v2", 'the "real" one & `more`', "Ynys Môn"])
@pytest.mark.slow
def test_a_study_may_have_spaces_and_quotes_in_its_name(make, tmp_path, name):
    (tmp_path / "data/raw" / name).mkdir()
    assert not [call for call in make() if call.startswith("example")]
    assert f"-r study_name {name} " in (tmp_path / "calls").read_text()
    assert {path.name for path in (tmp_path / "outputs").iterdir()} == {"town", name}
    assert make() == make(f"STUDY={name}") == set()
    (tmp_path / "outputs" / name / "09_what_if.csv").unlink()
    assert make(f"STUDY={name}") == {"09", "report"}
    make(f"STUDY={name}", goal="reproduce")
    assert f"compare outputs/{name}\n" in (tmp_path / "calls").read_text()


@pytest.mark.parametrize("outcome", ["doesn't feel safe", 'a "b" #1', "$HOME `id` \\n 100%"])
def test_an_outcome_reaches_the_notebooks_as_it_was_typed(make, tmp_path, outcome):
    assert "05" in make(f"OUTCOME={outcome}")
    assert f"-r outcome {outcome}" in (tmp_path / "calls").read_text()
    assert make(f"OUTCOME={outcome}") == set()


@pytest.mark.parametrize("name", ["50% sample", "a:b", "what?", "$x"])
def test_a_name_that_make_cannot_hold_is_left_out_or_refused(make, tmp_path, name):
    (tmp_path / "data/raw" / name).mkdir()
    assert make() == set()
    assert f"Left out data/raw/{name}" in make.said
    assert make(f"STUDY={name}", status=2) == set()
    assert "Rename its folder" in make.said


LATER_THAN_MAKE_3_81 = {
    "override with export": r"\b(override\s+export|export\s+override)\b",
    "private and undefine": r"(^|:)\s*(private|undefine)\s",
    "define with an operator": r"^define \S+\s*[:+?]?=",
    "the assignments != and ::=": r"^(export |override )?[\w.]+\s*(!=|:::?=)",
    "grouped targets": r"&:",
    "the functions file, let, intcmp and guile": r"\$[({](file|let|intcmp|guile)\s",
    "later special names": r"\.(ONESHELL|RECIPEPREFIX|SHELLFLAGS|SHELLSTATUS|EXTRA_PREREQS|NOTINTERMEDIATE|WAIT)\b",
    ".NOTPARALLEL for some targets": r"^\.NOTPARALLEL:[ \t]*\S",
    "later options": r"--(output-sync|trace|eval|shuffle|jobserver-style)\b",
    "GNU's own options of other tools": r"\b(sed -[ir]|readlink -f|xargs -[rd]|grep -P|cp -[aT]|find .* -printf)\b",
}


@pytest.mark.parametrize("name", ["Makefile", "notebooks/compendium/setup.mk"])
def test_nothing_is_used_that_macos_lacks(name):
    text = re.sub(r"(?m)^#.*", "", (PROJECT / name).read_text())
    assert [feature for feature, sign in LATER_THAN_MAKE_3_81.items() if re.search(sign, text, re.MULTILINE)] == []


def test_a_name_is_matched_before_anything_is_installed(tmp_path):
    (tmp_path / "data/raw/St Mary's").mkdir(parents=True)
    no_packages = [sys.executable, "-I", "-S", PROJECT / "notebooks/compendium/studies.py", "reports"]
    for name, folder in {"st marys": "St Mary's", "Leeds 2021": "leeds-2021"}.items():
        said = subprocess.check_output([*no_packages, name, ""], cwd=tmp_path, text=True)
        assert shlex.split(said) == [f"outputs/{folder}/report.html"]
