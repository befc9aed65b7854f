"""The `simcrime` command."""

import json
import subprocess
import sys

import pandas as pd
import pytest
from worlds import FILES, SURVEY, plain_folder, random_world

import simcrime
from simcrime import cli
from simcrime.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::simcrime.SimCrimeWarning")


@pytest.mark.parametrize(
    "changes, words",
    [
        ({"survey": SURVEY.replace("3,Female", "3,Femal")}, ["survey.csv", "respondent '3'", "Did you mean 'Female'"]),
        ({"age": "zone,young,old\na,55,45\n"}, ["age.csv", "missing: 'b'"]),
        ({"age": FILES["age"] + "b,1,2\n"}, ["age.csv", "twice: 'b'"]),
        ({"survey": SURVEY + "4,Male,old,1,0\n"}, ["survey.csv", "repeated: '4'"]),
        *(
            ({"age": FILES["age"].replace("10,40", f"10,{bad}")}, ["age.csv, row 3", "column 'old'"])
            for bad in ["", "-4", "x", ".."]
        ),
        ({"age": "zone,young,old\na,55.5,44.5\nb,20,80\n"}, ["age.csv", "percentages", "totals"]),
        ({"age": FILES["age"].replace("10,40", "10,1000000000000")}, ["age.csv", "past the limit"]),
        ({"toml": "[tabels.age]"}, ["study.toml", "Did you mean 'tables'"]),
        ({"toml": "title = unquoted"}, ["study.toml", "line 1"]),
        ({"toml": "format = 99"}, ["newer SimCrime"]),
    ],
)
def test_a_fault_stops_the_run_with_its_file_and_place(study_folder, tmp_path, capsys, changes, words):
    for command in (["check"], ["run", "--out", str(tmp_path / "out")]):
        assert main([*command, str(study_folder(**changes))]) == 2
        message = capsys.readouterr().err
        assert all(each in message for each in words), message
    assert not (tmp_path / "out").exists()


@pytest.fixture
def study(tmp_path):
    return str(plain_folder(tmp_path / "study", *random_world(0, zones=30, blur=1)))


def test_run_writes_what_the_library_gives(study, tmp_path):
    out = tmp_path / "out"
    assert main(["run", study, "--out", str(out), "--seed", "3", "--outcome", "victim", "--expand"]) == 0
    population = simcrime.synthesise(simcrime.load_study(study), seed=3)
    assert pd.read_parquet(out / "weights.parquet").equals(population.weights)
    assert list(pd.read_csv(out / "zones.csv"))[:6] == ["zone", "people", "tae", "sae", "tae_published", "lower_bound"]
    estimates = pd.read_csv(out / "estimates.csv")
    assert list(estimates)[:6] == ["zone", "outcome", "rate", "lower", "upper", "count"]
    assert estimates["upper"].tolist() == pytest.approx(simcrime.estimate(population, "victim")["upper"].tolist())
    assert pd.read_csv(out / "people.csv")["person"].tolist() == population.people()["person"].tolist()
    about = json.loads((out / "run.json").read_text())
    assert (about["format_version"], about["seed"], len(about["input_hashes"])) == (1, 3, 4)
    assert "sampling error only" in about["warnings"][-1]


def test_method_options_and_replicates(study, tmp_path):
    options = ["--method", "ipf", "--integerise", "trs", "--option", "order=t2,t1", "--replicates", "2"]
    assert main(["run", study, "--out", str(tmp_path / "out"), *options]) == 0
    expected = simcrime.synthesise(simcrime.load_study(study), "ipf", integerise="trs", order=["t2", "t1"], seed=1)
    assert simcrime.load_run(tmp_path / "out" / "seed-1").weights.equals(expected.weights)


@pytest.mark.parametrize(
    "options", [["--outcome", "nope"], ["--method", "nope"], ["--threads", "0"], ["--method", "ipf", "--expand"]]
)
def test_a_bad_option_is_refused_before_fitting(study, tmp_path, options, monkeypatch):
    monkeypatch.setattr(cli, "run_to_folder", lambda *_, **__: pytest.fail("fitting began"))
    assert main(["run", study, "--out", str(tmp_path / "out"), *options]) == 2


def test_a_run_needs_no_maps_or_solvers(study, tmp_path):
    code = "import sys, simcrime.cli; simcrime.cli.main(sys.argv[1:]); print(*sys.modules)"
    done = subprocess.run(
        [sys.executable, "-c", code, "run", study, "--out", tmp_path / "out"],
        capture_output=True,
        text=True,
        check=True,
    )
    assert not {"geopandas", "matplotlib", "highspy", "statsmodels", "distributed"} & set(done.stdout.split())
