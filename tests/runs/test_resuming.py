"""Runs that are made in batches, and resumed."""

import subprocess
import sys
from pathlib import Path

import pytest
from worlds import files, plain_folder, random_world

import simcrime
from simcrime.cli import main
from simcrime.methods.anneal import Anneal
from simcrime.runs import resumable

pytestmark = pytest.mark.filterwarnings("ignore::simcrime.SimCrimeWarning")


@pytest.fixture
def study(tmp_path):
    return str(plain_folder(tmp_path / "study", *random_world(0, zones=30, blur=1)))


KILLED_IN_THE_THIRD_BATCH = """
import os, sys
from simcrime import cli
from simcrime.runs import resumable
from simcrime.fitting.synthesise import Job
resumable.ROWS_AT_ONCE, collect = 400, Job.collect
Job.collect = lambda job, seed, bar, rows: os._exit(9) if rows.start >= 12 else collect(job, seed, bar, rows)
cli.main(sys.argv[1:])
"""


@pytest.mark.slow
def test_a_killed_run_resumes_to_identical_output_unless_inputs_changed(study, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(resumable, "ROWS_AT_ONCE", 400)
    command = ["run", study, "--outcome", "victim", "--out"]
    assert main([*command, str(tmp_path / "whole")]) == 0
    assert (
        subprocess.run(
            [sys.executable, "-c", KILLED_IN_THE_THIRD_BATCH, *command, tmp_path / "out"], check=False
        ).returncode
        == 9
    )
    assert not (tmp_path / "out").exists()

    survey = tmp_path / "study" / "survey.csv"
    survey.write_text((original := survey.read_text()) + "c0,c0,c0,999,1,0\n")
    assert main([*command, str(tmp_path / "out")]) == 2
    assert "have changed" in capsys.readouterr().err
    survey.write_text(original)

    fitted, fit = [], Anneal.fit
    monkeypatch.setattr(Anneal, "fit", lambda self, zones: fitted.extend(zones.codes) or fit(self, zones))
    assert main([*command, str(tmp_path / "out")]) == 0
    assert len(fitted) == 30 - 12
    assert files(tmp_path / "out") == files(tmp_path / "whole")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["out", "study", "whole"]
    assert simcrime.load_run(tmp_path / "out").weights.equals(simcrime.synthesise(simcrime.load_study(study)).weights)


@pytest.fixture
def interrupted(study_folder, tmp_path, monkeypatch):
    """Stop a run of two batches as it is about to finish, and return its command."""
    large = {
        "sex": "zone,Male,Female\na,250000,300000\nb,300000,250000\n",
        "age": "zone,young,old\na,200000,350000\nb,350000,200000\n",
    }
    command = ["run", str(study_folder(**large)), "--out", str(tmp_path / "out"), "--seed", "1", "--option", "effort=1"]
    write_text = Path.write_text

    def write_all_but_the_record(path, *arguments, **options):
        if path.name == "run.json":
            raise KeyboardInterrupt
        return write_text(path, *arguments, **options)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "write_text", write_all_but_the_record)
        assert main(command) == 130
    return command


@pytest.mark.parametrize(
    "change", [["--seed", "2"], ["--option", "effort=2"], ["--adjust", "totals"]], ids=["seed", "option", "adjustment"]
)
def test_a_run_is_not_resumed_with_another_setting(interrupted, tmp_path, capsys, change):
    kept = files(tmp_path / "out.unfinished")
    assert main([*interrupted, *change]) == 2
    assert "have changed" in capsys.readouterr().err
    assert not (tmp_path / "out").exists()
    assert files(tmp_path / "out.unfinished") == kept
    assert main(interrupted) == 0


def test_a_restart_keeps_nobody_from_the_unfinished_run(interrupted, tmp_path):
    assert main([*interrupted, "--seed", "2", "--restart"]) == 0
    afresh = simcrime.synthesise(simcrime.load_study(tmp_path / "study"), seed=2)
    assert simcrime.load_run(tmp_path / "out").weights.equals(afresh.weights)


@pytest.mark.parametrize(
    "damage",
    [lambda data: data[: len(data) // 2], lambda data: b"", lambda data: data.replace(b"<i4", b"<i2")],
    ids=["cut short", "empty", "altered"],
)
def test_a_damaged_batch_is_fitted_again(interrupted, tmp_path, monkeypatch, damage):
    batch = tmp_path / "out.unfinished" / "zones-1-2.npz"
    batch.write_bytes(damage(batch.read_bytes()))
    fitted, fit = [], Anneal.fit
    monkeypatch.setattr(Anneal, "fit", lambda self, zones: fitted.extend(zones.codes) or fit(self, zones))
    assert main(interrupted) == 0
    assert fitted == ["b"]
    afresh = simcrime.synthesise(simcrime.load_study(tmp_path / "study"), seed=1)
    assert simcrime.load_run(tmp_path / "out").weights.equals(afresh.weights)
