"""Fetching and keeping source files, from a server on this machine."""

import hashlib
import random
import shutil
import ssl
import subprocess
import threading
import time
import zipfile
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
    """Takes the server's next fault for each request: a status, "cut", "garbled", "login", "silent" or None."""

    def do_GET(self):
        host = self.server
        fault, path = next(host.faults), host.folder / unquote(self.path[1:])
        start = int(self.headers.get("Range", "bytes=0-")[6:-1]) if host.has_ranges else 0
        host.starts.append(start)
        if fault == "silent":
            return
        body = path.read_bytes()[start:] if path.exists() else b""
        status = fault if isinstance(fault, int) else 404 if not path.exists() else 206 if start else 200
        body = b"\n<!DOCTYPE html><title>Sign in</title>" if fault == "login" else body
        self.send_response(status)
        if status in (403, 404, 429) and host.retry_after:
            self.send_header("Retry-After", host.retry_after)
        for header in host.headers.items():
            self.send_header(*header)
        self.send_header("Content-Length", len(body) if status < 400 else 0)
        self.end_headers()
        if status < 400:
            self.wfile.write({"cut": body[: len(body) // 2], "garbled": body[::-1]}.get(fault, body))

    def do_CONNECT(self):
        """Act as a proxy that wants a password."""
        self.server.starts.append(0)
        self.send_error(407)

    def log_message(self, *_):
        pass


@pytest.fixture
def host(tmp_path, monkeypatch):
    (tmp_path / "host" / "owner").mkdir(parents=True)
    (tmp_path / "host" / "owner" / "file.csv").write_bytes(CONTENT)
    with HTTPServer(("127.0.0.1", 0), Unreliable) as server:
        settings = {"faults": repeat(None), "has_ranges": True, "retry_after": "7", "starts": [], "pauses": []}
        vars(server).update(settings, headers={}, folder=tmp_path / "host", cache=tmp_path / "cache")
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        monkeypatch.setattr(downloads, "time", SimpleNamespace(sleep=server.pauses.append, time=lambda: 1000))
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


@pytest.mark.parametrize("retry_after, pauses", [("7", [7]), ("60", [])])
def test_a_file_that_a_study_can_do_without_is_not_long_waited_for(host, retry_after, pauses):
    host.faults, host.retry_after = repeat(429), retry_after
    with downloads.impatient(), pytest.raises(simcrime.InputError, match="rate limit"):
        download("owner/file.csv", DIGEST)
    assert host.pauses == pauses
    assert fetched_despite(host, 500, 500, 500)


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
        (404, "", 1, "has gone.*404 Not Found.*set SIMCRIME_MIRROR.*supply file.csv"),
        (404, "7", 1, "has gone"),
        (410, "", 1, "has gone.*410 Gone"),
        (500, "", 6, "fault of its own.*500 Internal Server Error.*Try later"),
        (501, "", 1, "fault of its own"),
        (429, "soon", 6, "rate limit.*429 Too Many Requests.*class.*Wait a few minutes.*simcrime archive"),
        (429, "3600", 1, "429.*3,600 seconds.*Wait that long"),
        (403, "7", 6, "rate limit.*403 Forbidden, and asked for a pause of 7 seconds"),
        (403, "", 1, "Access was refused.*403"),
        (401, "", 1, "Access was refused.*401"),
        (407, "", 1, "proxy"),
        (511, "", 1, "sign in"),
        ("login", "", 1, "web page.*Sign in"),
        ("silent", "", 3, r"did not answer \(ConnectionError\). Check your connection"),
        ("garbled", "", 3, "expected hash"),
    ],
)
def test_a_lasting_failure_is_named_and_nothing_of_it_is_kept(host, fault, retry_after, requests, words):
    host.faults, host.retry_after = repeat(fault), retry_after
    with pytest.raises(simcrime.InputError, match=words) as raised:
        download("owner/file.csv", DIGEST)
    assert (len(host.starts), files(host.cache)) == (requests, {})
    assert ("Check your connection" in str(raised.value)) == (fault == "silent")


def test_githubs_own_way_of_stating_its_limit_is_quoted(host):
    host.retry_after, host.headers = "", {"x-ratelimit-remaining": "0", "x-ratelimit-reset": "2800"}
    with pytest.raises(simcrime.InputError, match=r"rate limit.*403.*1,800 seconds"):
        fetched_despite(host, 403)


def test_a_file_that_has_gone_is_named_with_its_publisher(host):
    with pytest.raises(simcrime.InputError, match=r"supply Crime.sav.*UK Data Service.*id=8011.*SPSS file") as raised:
        downloads.fetch("Crime.sav")
    (folder,) = (host.cache / "supplied").iterdir()
    assert f"in the folder {folder} " in str(raised.value)
    with pytest.raises(simcrime.InputError, match=r"publisher has no file that will do.*'lsoa21_code', 'ruc'"):
        downloads.fetch("ruc21_lsoa21.rda")


def test_a_proxy_that_refuses_is_named_and_not_asked_again(host, monkeypatch):
    for name in ("no_proxy", "NO_PROXY"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("https_proxy", f"http://127.0.0.1:{host.server_port}")
    monkeypatch.setenv("SIMCRIME_MIRROR", f"https://127.0.0.1:{host.server_port}")
    with pytest.raises(simcrime.InputError, match=r"proxy.*HTTPS_PROXY"):
        download("owner/file.csv", DIGEST)
    assert len(host.starts) == 1


@pytest.mark.skipif(not shutil.which("openssl"), reason="needs openssl, to make a certificate")
def test_a_certificate_that_is_not_trusted_is_named_and_the_remedy_works(host, monkeypatch, tmp_path):
    making = "openssl req -x509 -newkey rsa:2048 -nodes -keyout key -out certificate -subj /CN=test"
    names = "-addext subjectAltName=IP:127.0.0.1"
    subprocess.run(f"{making} {names}".split(), cwd=tmp_path, check=True, capture_output=True)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(tmp_path / "certificate", tmp_path / "key")
    host.get_request = lambda: (context.wrap_socket(host.socket.accept()[0], server_side=True), ("127.0.0.1", 0))
    monkeypatch.setenv("SIMCRIME_MIRROR", f"https://127.0.0.1:{host.server_port}")
    with pytest.raises(simcrime.InputError, match=r"certificate is not trusted.*REQUESTS_CA_BUNDLE"):
        download("owner/file.csv", DIGEST)
    assert host.pauses == []
    monkeypatch.setenv("REQUESTS_CA_BUNDLE", str(tmp_path / "certificate"))
    assert fetched_despite(host)


def test_an_archive_on_the_web_is_fetched_once(host, monkeypatch):
    downloads._zip_at.cache_clear()
    with zipfile.ZipFile(host.folder / "class.zip", "w") as archive:
        archive.writestr("owner/first.csv", CONTENT)
        archive.writestr("owner/second.csv", CONTENT)
    monkeypatch.setenv("SIMCRIME_MIRROR", f"http://127.0.0.1:{host.server_port}/class.zip")
    assert all(download(f"owner/{name}.csv", DIGEST).read_bytes() == CONTENT for name in ("first", "second"))
    assert len(host.starts) == 1
    monkeypatch.setenv("SIMCRIME_MIRROR", f"http://127.0.0.1:{host.server_port}/other.zip")
    with pytest.raises(simcrime.InputError, match=r"other.zip: The file has gone.*Check SIMCRIME_MIRROR"):
        download("owner/third.csv", DIGEST)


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
