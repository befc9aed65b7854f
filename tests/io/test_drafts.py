"""One writer at a time. tests/runs/test_writing.py has the cases that need a second process."""

import errno
import os

import pytest

import simcrime
from simcrime.io.drafts import whole


def test_a_second_writer_is_refused_and_no_lock_is_left(tmp_path):
    path = tmp_path / "rates.csv"
    with whole(path) as draft:
        draft.write_text("first")
        for _ in range(2):  # a refusal must not free the first writer's lock
            with pytest.raises(simcrime.InputError, match="Another SimCrime run is writing here"), whole(path):
                pass
    assert list(tmp_path.iterdir()) == [path]
    assert path.read_text() == "first"


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def test_a_disk_without_locks_is_written_with_one_warning(tmp_path, monkeypatch, code):
    def fail(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", fail)
    path = tmp_path / "rates.csv"
    with pytest.warns(simcrime.SimCrimeWarning, match="This disk has no locks") as caught, whole(path) as draft:
        draft.write_text("written")
    assert len(caught) == 1
    assert list(tmp_path.iterdir()) == [path]
    assert path.read_text() == "written"
