"""Saved runs, and the folders that hold them."""

import errno
import os
import subprocess
import sys
from pathlib import Path

import pytest
from worlds import files, random_study, write_folder

import simcrime
from simcrime.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::simcrime.SimCrimeWarning")


@pytest.mark.parametrize(
    "failure, status", [(OSError(errno.ENOSPC, "No space left on device"), 2), (KeyboardInterrupt(), 130)]
)
def test_a_full_disk_or_ctrl_c_leaves_earlier_results_whole(study_folder, tmp_path, monkeypatch, failure, status):
    command = ["run", str(study_folder()), "--out", str(tmp_path / "out")]
    assert main(command) == 0
    before = files(tmp_path)

    def fail(*_, **__):
        raise failure

    monkeypatch.setattr(Path, "write_text", fail)
    assert main([*command, "--seed", "1"]) == status
    assert files(tmp_path) == before


@pytest.mark.parametrize("earlier_run", [False, True])
def test_out_never_overwrites_other_files(study_folder, tmp_path, earlier_run):
    command = ["run", str(study_folder()), "--out", str(tmp_path / "out")]
    if earlier_run:
        main(command)
    before = files(write_folder(tmp_path / "out", thesis="years of work"))
    assert main(command) == 2
    assert files(tmp_path / "out") == before


def test_a_run_from_a_newer_release_is_refused(tmp_path):
    simcrime.synthesise(random_study(0)).save(tmp_path / "run")
    (tmp_path / "run" / "run.json").write_text('{"format_version": 99}')
    with pytest.raises(simcrime.InputError, match="newer SimCrime"):
        simcrime.load_run(tmp_path / "run")


PAUSED_WHILE_FITTING = """
import sys
from simcrime import cli
from simcrime.fitting.synthesise import Job
collect = Job.collect
Job.collect = lambda *arguments: input("fitting\\n") or collect(*arguments)
sys.exit(cli.main(sys.argv[1:]))
"""


@pytest.fixture
def paused(study_folder, tmp_path):
    """Yield a run in another process, which waits for a line of input; and its command."""
    command = ["run", str(study_folder()), "--out", str(tmp_path / "out")]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", PAUSED_WHILE_FITTING, *command, "--seed", "5"], **pipes) as process:
        assert process.stdout.readline() == "fitting\n"
        yield process, command
        process.kill()


def test_a_second_run_to_one_folder_is_refused_and_the_first_is_unharmed(paused, tmp_path, capsys):
    first, command = paused
    (tmp_path / "link").symlink_to(tmp_path / "out")
    for more in ([], ["--restart"], ["--replicates", "2"], ["--out", str(tmp_path / "link")]):
        assert main([*command, *more]) == 2
        assert "Another SimCrime run is writing here" in capsys.readouterr().err
    with pytest.raises(simcrime.InputError, match="Another SimCrime run"):
        simcrime.synthesise(random_study(0)).save(tmp_path / "out")
    first.communicate("\n")
    assert (first.returncode, simcrime.load_run(tmp_path / "out").seed) == (0, 5)


def test_a_killed_run_blocks_nobody(paused, tmp_path):
    first, command = paused
    first.kill()
    first.wait()
    assert main(command) == 0
    assert sorted(path.name for path in tmp_path.iterdir()) == ["out", "study"]


@pytest.mark.parametrize("kind", ["mount point", "bind mount", "working folder"])
def test_a_folder_that_cannot_be_renamed_is_filled_in_place(study_folder, tmp_path, monkeypatch, kind):
    out, rename = tmp_path / "out", Path.rename
    (out / "lost+found").mkdir(parents=True)
    identity = out.stat().st_ino

    def rename_unless_mounted(path, target):
        if path == out:
            raise OSError(errno.EBUSY, os.strerror(errno.EBUSY))
        return rename(path, target)

    if kind == "working folder":
        monkeypatch.chdir(out)
    else:
        monkeypatch.setattr(Path, "rename", rename_unless_mounted)
        monkeypatch.setattr(Path, "is_mount", lambda path: path == out and kind == "mount point")
    command = ["run", str(study_folder()), "--out", str(out)]
    assert main([*command, "--expand"]) == main([*command, "--seed", "1"]) == 0
    assert (out.stat().st_ino, simcrime.load_run(out).seed) == (identity, 1)
    left = {"lost+found", "errors", "study", "run.json", "zones.csv", "weights.parquet", "diagnostics.parquet"}
    assert {path.name for path in out.iterdir()} == left


def test_a_place_that_cannot_be_written_is_refused_before_fitting(study_folder, tmp_path, monkeypatch, capsys):
    def refuse(path, *_):
        raise OSError(errno.EROFS, os.strerror(errno.EROFS))

    command = ["run", str(study_folder()), "--out", str(tmp_path / "new" / "out")]
    monkeypatch.setattr(os, "open", refuse)
    assert main(command) == 2
    assert "where you may write" in capsys.readouterr().err
    assert not (tmp_path / "new").exists()


def test_a_report_that_was_edited_is_kept_when_its_run_is_replaced(study_folder, tmp_path):
    command = ["run", str(study_folder()), "--out", str(tmp_path / "out")]
    main([*command, "--outcome", "victim"])
    (tmp_path / "out" / "estimates.csv").write_text("my own notes")
    with pytest.warns(simcrime.SimCrimeWarning, match="a copy is kept"):
        assert main(command) == 0
    assert list(files(tmp_path / "out.edited").values()) == [b"my own notes"]


def test_replicates_left_from_an_earlier_run_are_pointed_out(study_folder, tmp_path, capsys):
    for replicates in ("2", "1"):
        main(["run", str(study_folder()), "--out", str(tmp_path / "out"), "--replicates", replicates])
    assert capsys.readouterr().err.count("also holds 'seed-1'") == 1
