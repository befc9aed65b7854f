"""Fetching and keeping source files, from a server on this machine."""

import hashlib
import random
import threading
import time
from email.utils import formatdate
from http.server import BaseHTTPRequestHandler, HTTPServer
from itertools import chain, cycle, repeat
from types import SimpleNamespace
from urllib.parse import unquote

import pytest
from worlds import files

import simcrime
from simcrime.datasets import downloads, write_example
from simcrime.datasets.downloads import download

pytestmark = pytest.mark.filterwarnings("ignore::simcrime.SimCrimeWarning")
CONTENT = random.Random(0).randbytes(200_000)
DIGEST = hashlib.sha256(CONTENT).hexdigest()


class Unreliable(BaseHTTPRequestHandler):
    """Takes the next of the server's `faults` for each request: a status, "cut", "garbled", "silent" or None."""

    def do_GET(self):
        host = self.server
        fault, path = next(host.faults), host.folder / unquote(self.path[1:])
        start = int(self.headers.get("Range", "bytes=0-")[6:-1]) if host.has_ranges else 0
        host.starts.append(start)
        if fault == "silent":
            return
        body = path.read_bytes()[start:] if path.exists() else b""
        status = fault if isinstance(fault, int) else 404 if not path.exists() else 206 if start else 200
        self.send_response(status)
        if status in (403, 429):
            self.send_header("Retry-After", host.retry_after)
        self.send_header("Content-Length", len(body) if status < 400 else 0)
        self.end_headers()
        if status < 400:
            self.wfile.write({"cut": body[: len(body) // 2], "garbled": body[::-1]}.get(fault, body))

    def log_message(self, *_):
        pass


@pytest.fixture
def host(tmp_path, monkeypatch):
    (tmp_path / "host" / "owner").mkdir(parents=True)
    (tmp_path / "host" / "owner" / "file.csv").write_bytes(CONTENT)
    with HTTPServer(("127.0.0.1", 0), Unreliable) as server:
        settings = {"faults": repeat(None), "has_ranges": True, "retry_after": "7", "starts": [], "pauses": []}
        vars(server).update(settings, folder=tmp_path / "host", cache=tmp_path / "cache")
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        monkeypatch.setattr(downloads, "time", SimpleNamespace(sleep=server.pauses.append))
        monkeypatch.setenv("SIMCRIME_MIRROR", f"http://127.0.0.1:{server.server_port}")
        monkeypatch.setenv("SIMCRIME_CACHE", str(server.cache))
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        yield server
        server.shutdown()


def fetched_despite(host, *faults):
    host.faults = chain(faults, repeat(None))
    return download("owner/file.csv", DIGEST).read_bytes() == CONTENT


def test_a_file_is_downloaded_once(host):
    assert fetched_despite(host) and fetched_despite(host, 404)
    assert len(host.starts) == 1


def test_a_path_may_have_a_space(host):
    (host.folder / "owner").rename(host.folder / "MSOA Data")
    assert download("MSOA Data/file.csv", DIGEST).read_bytes() == CONTENT


def test_pauses_grow_and_follow_retry_after(host):
    assert fetched_despite(host, 500, "silent", 503, 429, 502)
    assert host.pauses == [0.5, 1, 2, 7, 8]


def test_retry_after_may_be_a_date(host):
    host.retry_after = formatdate(time.time() + 200, usegmt=True)
    with pytest.warns(simcrime.SimCrimeWarning, match="Waiting, because the host answered 429"):
        assert fetched_despite(host, 429)
    assert 100 < host.pauses[0] <= 200


def test_a_cut_off_body_goes_on_from_where_it_ended(host):
    assert fetched_despite(host, "cut", 500, "cut")
    assert host.starts[0] == 0 < host.starts[1] == host.starts[2] < host.starts[3]


@pytest.mark.parametrize("faults", [["cut", "cut"], ["garbled"]])
def test_a_file_is_fetched_afresh_if_it_must_be(host, faults):
    host.has_ranges = False
    assert fetched_despite(host, *faults)


@pytest.mark.parametrize(
    "fault, retry_after, requests, words",
    [
        (404, "", 1, "404 Not Found.*set SIMCRIME_MIRROR"),
        (500, "", 6, "500 Internal Server Error"),
        (429, "soon", 6, "429 Too Many Requests"),
        (429, "3600", 1, "429.*3,600 seconds"),
        (403, "7", 6, "403 Forbidden, and asked for a pause of 7 seconds"),
        ("silent", "", 3, r"did not answer \(ConnectionError\)"),
        ("garbled", "", 3, "expected hash"),
    ],
)
def test_a_lasting_failure_is_named_and_nothing_of_it_is_kept(host, fault, retry_after, requests, words):
    host.faults, host.retry_after = repeat(fault), retry_after
    with pytest.raises(simcrime.InputError, match=words):
        download("owner/file.csv", DIGEST)
    assert (len(host.starts), files(host.cache)) == (requests, {})


def test_a_body_that_is_always_cut_at_the_same_place_is_given_up(host):
    host.faults, host.has_ranges = repeat("cut"), False
    with pytest.raises(simcrime.InputError, match="the connection was cut"):
        download("owner/file.csv", DIGEST)
    assert (host.pauses, files(host.cache)) == ([0.5, 1, 2, 4, 8], {})


def test_a_host_that_listens_but_never_answers_is_given_up(host, monkeypatch):
    host.shutdown()
    monkeypatch.setattr(downloads, "_SECONDS_OF_SILENCE", 0.2)
    with pytest.raises(simcrime.InputError, match=r"did not answer \(ReadTimeout\)"):
        download("owner/file.csv", DIGEST)
    assert host.pauses == [0.5, 1]


def test_whoever_may_read_the_cache_may_read_its_files(host):
    (host.cache / "owner").mkdir(parents=True)
    (host.cache / "owner").chmod(0o755)
    path = download("owner/file.csv", DIGEST)
    assert path.stat().st_mode & 0o777 == 0o644
    path.chmod(0o600)  # as an earlier release left it
    assert download("owner/file.csv", DIGEST).stat().st_mode & 0o777 == 0o644


def test_a_district_builds_though_every_fifth_request_fails(mirror, host, tmp_path):
    host.folder = mirror
    host.faults = chain.from_iterable([None] * 4 + [fault] for fault in cycle([429, "cut", 500, "silent"]))
    study = simcrime.load_study(write_example("Leeds", tmp_path / "leeds"))
    assert (len(study.zones), study.sizes.sum()) == (482, 594_091)
    assert len(host.pauses) == len(host.starts) // 5 > 8
