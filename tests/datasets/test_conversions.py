"""Keeping R data in the cache as Parquet."""

import pandas as pd
import pytest
import rdata

from simcrime.datasets import downloads
from simcrime.io.files import sha256

TABLE = pd.DataFrame({"code": pd.Series(["007", "NA"], dtype=object), "people": [1234.0, 5.5]})


@pytest.fixture
def cache(tmp_path, monkeypatch):
    (tmp_path / "owner").mkdir()
    rdata.write_rda(tmp_path / "owner" / "slow.rda", {"slow": TABLE})
    monkeypatch.setitem(downloads.sources(), "owner/slow.rda", sha256(tmp_path / "owner" / "slow.rda"))
    monkeypatch.setenv("SIMCRIME_MIRROR", str(tmp_path))
    monkeypatch.setenv("SIMCRIME_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


def is_right():
    return downloads.r_table("slow.rda").to_dict("list") == TABLE.to_dict("list")


def test_a_file_is_parsed_only_once(cache, monkeypatch):
    assert is_right()
    monkeypatch.setattr(downloads, "read_survey", lambda _: pytest.fail("It was parsed again."))
    assert is_right()


def test_a_damaged_copy_is_made_again(cache):
    assert is_right()
    (copy,) = (cache / "converted").iterdir()
    sound = copy.read_bytes()
    assert b"007" in sound
    for damaged in (sound[:50], b"", sound.replace(b"007", b"008", 1)):
        copy.write_bytes(damaged)
        assert is_right()
        assert copy.read_bytes() == sound


def test_a_cache_that_cannot_keep_the_copy_does_not_stop_a_build(cache, capsys):
    cache.mkdir()
    (cache / "converted").touch()
    assert is_right()
    assert "could not be kept" in capsys.readouterr().err
