"""Downloading the public files that real studies are made from, and keeping them in a cache.

`fetch` returns the local copy of a file that sources.json lists. The first time, `download` gets the file and checks
its hash, and `_transfer` copes with a host that limits its rate, fails now and then, or cuts connections short.
`r_table` and `converted` keep a source that is slow to parse as Parquet, so that it is parsed only once.
A file that the user has supplied takes its source's place, and `recording` lists all that a build has used.
"""

import io
import json
import os
import sys
import tempfile
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from http import HTTPStatus
from pathlib import Path
from urllib.parse import quote, urlsplit
from urllib.request import url2pathname

import pandas as pd
import pooch
import pyarrow as pa
import requests
from requests.adapters import HTTPAdapter
from urllib3 import BaseHTTPResponse
from urllib3.exceptions import InvalidHeader, ReadTimeoutError
from urllib3.util import Retry

from simcrime.common.arguments import as_path
from simcrime.datasets.mirrors import read_mirror
from simcrime.datasets.publishers import StandIn, checked_copy, publisher_of, stand_in
from simcrime.errors import InputError, refusal, warn
from simcrime.io.drafts import whole
from simcrime.io.files import sha256
from simcrime.io.surveys import read_survey

_HOST = "https://raw.githubusercontent.com"
_FIRST_PAUSE = 0.5  # seconds; it doubles each time
_TRIES = 6  # in a row, with nothing more arriving
_TRIES_IF_UNLIKELY = 3  # with no connection at all, or the wrong content
_LONG_PAUSE, _LONGEST_PAUSE = 10, 300  # seconds that a host may ask for: before users are told, and at most
_SECONDS_OF_SILENCE = 60
_SECONDS_IF_IMPATIENT = 5
_PASSING = {408, 425, 429, *range(500, 600)} - {501, 505, 511}  # the statuses of failures that may pass
_UNTRUSTED, _PROXY_REFUSES = "CERTIFICATE_VERIFY_FAILED", "Tunnel connection failed: 40"  # in Python's own errors
_OR_AN_ARCHIVE = "Or set SIMCRIME_MIRROR to an archive, which one person can make for a class with `simcrime archive`."
_SIGN_IN = "Sign in to the network in a browser, or use another network, and try again."

Used = dict[str, StandIn | None]  # by each source's path, the file that stood in for it, if any
_used: ContextVar[Used] = ContextVar("used")
_is_impatient = ContextVar("is_impatient", default=False)


class _TransferError(Exception):
    """Says why a file did not arrive, and what to do. If it `is_lost`, the user is also told how to supply it."""

    def __init__(self, problem: str, remedy: str, *, is_lost: bool = False) -> None:
        self.problem, self.remedy, self.is_lost = problem, remedy, is_lost


def fetch(ending: str) -> Path:
    """Return the local copy of the source whose path has this ending, or of the file that was supplied for it."""
    path = _source_path(ending)
    if not (supplied := _supplied(path)):
        try:
            copy = download(path, sources()[path])
        except InputError:
            if not (supplied := _supplied(path)):  # which an archive may have just brought
                raise
    used = _used.get({})
    if supplied:
        copy = checked_copy(supplied)
        if path not in used:
            warn([f"{supplied.file}: {supplied} Remove it to go back to the tested file."])
    used[path] = supplied
    return copy


@contextmanager
def recording() -> Iterator[Used]:
    """Yield the record of the sources that the block uses, be it only through their converted copies."""
    token = _used.set({})
    try:
        yield _used.get()
    finally:
        _used.reset(token)


@contextmanager
def impatient() -> Iterator[None]:
    """Within the block, try a host only twice, and never wait long. For files that a study can do without."""
    token = _is_impatient.set(True)
    try:
        yield
    finally:
        _is_impatient.reset(token)


def archived(used: Used) -> Iterator[tuple[str, str, bytes]]:
    """Yield each source, with its path and content for an archive. Every hash is checked afresh."""
    for path, supplied in sorted(used.items()):
        if supplied:
            yield path, _place_to_supply(path), supplied.content
        else:
            yield path, path, download(path, sources()[path]).read_bytes()


def _place_to_supply(path: str) -> str:
    """Return where a supplied file goes, in the cache or an archive. Sources share names, so each has a folder."""
    return f"supplied/{Path(path).stem}-{sources().get(path, '')[:6]}/{Path(path).name}"


def _supplied(path: str) -> StandIn | None:
    """Return the file that was supplied for a source. One that is the source itself simply joins the cache."""
    supplied = stand_in(path, sources()[path], (_cache_folder() / _place_to_supply(path)).parent)
    if supplied and supplied.digest == sources()[path]:
        _save(supplied.content, _cache_folder() / path)
        return None
    return supplied


def _save(content: bytes, path: Path) -> None:
    if not (path.is_file() and path.read_bytes() == content):
        with whole(path) as draft:
            draft.write_bytes(content)


@cache
def sources() -> dict[str, str]:
    """Return the SHA-256 of each file, by its path under the host: OWNER/REPOSITORY/COMMIT/PATH."""
    folders = json.loads(Path(__file__).with_name("sources.json").read_text(encoding="utf-8"))
    return {f"{folder}/{name}": digest for folder, files in folders.items() for name, digest in files.items()}


def _source_path(ending: str) -> str:
    path = next((path for path in sources() if path.endswith(f"/{ending}")), None)
    if path is None:
        raise refusal(ending, "No such file is among the known sources.", "Build this study from your own files.")
    return path


def download(path: str, digest: str) -> Path:
    """Fetch from the host, or from `SIMCRIME_MIRROR` (a zip, a folder, or the URL of either), into the cache."""
    host = (os.environ.get("SIMCRIME_MIRROR") or _HOST).rstrip("/")
    target = _cache_folder() / path
    is_site = _is_on_the_web(host) and not urlsplit(host).path.lower().endswith(".zip")
    url = f"{host}/{quote(path) if is_site else path}"

    def get(url: str, draft: str, _: object) -> None:
        if is_site:
            _transfer(url, Path(draft), digest)
        else:
            Path(draft).write_bytes(_from_archive(host, path))

    pooch.get_logger().setLevel("WARNING")
    try:
        pooch.retrieve(url, f"sha256:{digest}", target.name, target.parent, downloader=get)
    except _TransferError as error:
        remedy = f"{error.remedy} {_how_to_supply(path) if error.is_lost else _OR_AN_ARCHIVE}"
        raise refusal(url, error.problem, remedy) from error
    except InputError:
        raise
    except OSError as error:
        problem = f"It could not be kept in the cache ({error.strerror or error})."
        raise refusal(target, problem, "Set SIMCRIME_CACHE to a folder with room, where you may write.") from error
    except ValueError as error:
        problem = "The mirror's copy does not have the expected hash: it is damaged, or was saved again."
        raise refusal(url, problem, "Copy or unzip the archive afresh, and save over none of its files.") from error
    _share(target)
    return target


def _is_on_the_web(host: str) -> bool:
    return host.lower().startswith(("http://", "https://"))


def _how_to_supply(path: str) -> str:
    """Say where to get a file and where to put it, and make that folder."""
    folder = (_cache_folder() / _place_to_supply(path)).parent.absolute()
    with suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
    how = f" {publisher.how_to_supply()}" if (publisher := publisher_of(path)) else ""
    return (
        f"Or supply {Path(path).name} yourself.{how} Put the file, zipped or not and under any name, in the folder "
        f"{folder} and try again."
    )


def _from_archive(host: str, path: str) -> bytes:
    """Return a source from a zip or folder. If that has a supplied file instead, put it with the user's own."""
    mirror: Path | io.BytesIO
    if _is_on_the_web(host):
        mirror = io.BytesIO(_zip_at(host))
    else:
        mirror = as_path(url2pathname(host.removeprefix("file://")) if host.startswith("file://") else host)
        if not os.access(mirror, os.R_OK):
            problem = f"There is no zip or folder at {mirror.absolute()}, or you may not read it."
            raise refusal("SIMCRIME_MIRROR", problem, "Give the archive's full path, or unset it to download.")
    if (content := read_mirror(mirror, path, host)) is not None:
        return content
    if (content := read_mirror(mirror, _place_to_supply(path), host)) is not None:
        _save(content, _cache_folder() / _place_to_supply(path))
    raise _TransferError(
        "The mirror has no such file, or you may not read it. An archive has only the places in its README.txt.",
        "Check the place, its year and SIMCRIME_MIRROR. Ask for an archive that has them, or unset that to download.",
        is_lost=True,
    )


@cache
def _zip_at(url: str) -> bytes:
    """Download an archive, once for each process. It is not kept, because its maker may replace it."""
    with tempfile.TemporaryDirectory() as folder:
        try:
            _transfer(url, Path(folder, "archive"), None)
        except _TransferError as error:
            remedy = "Check SIMCRIME_MIRROR, or download the archive in a browser and set that to its path."
            raise refusal(url, error.problem, remedy) from error
        return Path(folder, "archive").read_bytes()


def _share(path: Path) -> None:
    """pooch makes its files private. Let whoever may read the folder read them, so that a class can share a cache."""
    with suppress(OSError):  # it may be someone else's
        path.chmod(path.stat().st_mode | path.parent.stat().st_mode & 0o044)


def _cache_folder() -> Path:
    """Return `SIMCRIME_CACHE`, or else the user's cache."""
    return as_path(os.environ.get("SIMCRIME_CACHE") or pooch.os_cache("simcrime"))


def _transfer(url: str, path: Path, digest: str | None) -> None:
    """Write a file from the web to a path, and start afresh if what arrives has the wrong hash."""
    with requests.Session() as session:
        for scheme in ("http://", "https://"):
            session.mount(scheme, HTTPAdapter(max_retries=_retries(url)))
        for attempt in range(_TRIES_IF_UNLIKELY):
            if attempt:
                time.sleep(_back_off(attempt))
            _receive(session, url, path)
            if path.read_bytes().lstrip()[:14].lower().startswith((b"<!doctype html", b"<html")):
                raise _TransferError("A web page arrived in place of the file, as when a login is needed.", _SIGN_IN)
            if digest in (None, sha256(path)):
                return
    problem = "What arrived does not have the expected hash, and was discarded. A proxy or mirror may have changed it."
    raise _TransferError(problem, "Try another network.", is_lost=True)


def _receive(session: requests.Session, url: str, path: Path) -> None:
    """Write the whole body, going on from wherever the connection is cut. urllib3 retries only until a body starts."""
    arrived = most_arrived = cuts = 0
    while cuts < _TRIES:
        if cuts:
            time.sleep(_back_off(cuts))
        with _request(session, url, arrived) as response:
            if arrived and response.status_code == HTTPStatus.REQUESTED_RANGE_NOT_SATISFIABLE:
                return  # there is no more
            if not response.ok:
                raise _refused(response.raw)
            is_the_rest = arrived and response.status_code == HTTPStatus.PARTIAL_CONTENT
            with path.open("ab" if is_the_rest else "wb") as file, suppress(requests.RequestException):
                file.writelines(response.iter_content(2**14))
                return
        arrived = path.stat().st_size
        cuts = 1 if arrived > most_arrived else cuts + 1
        most_arrived = max(most_arrived, arrived)
    raise _TransferError("Each time, the connection was cut before the end of the file.", "Try a steadier network.")


def _request(session: requests.Session, url: str, arrived: int) -> requests.Response:
    """Ask for all but the bytes that have arrived."""
    # What has arrived was unpacked, so the rest must not be counted in packed bytes.
    the_rest = {"Range": f"bytes={arrived}-", "Accept-Encoding": "identity"} if arrived else {}
    seconds = _SECONDS_IF_IMPATIENT if _is_impatient.get() else _SECONDS_OF_SILENCE
    try:
        return session.get(url, headers=the_rest, stream=True, timeout=seconds)
    except requests.RequestException as error:
        raise _unanswered(error) from error


def _unanswered(error: Exception) -> _TransferError:
    """Explain a request that got no answer."""
    if _UNTRUSTED in str(error):
        return _TransferError(
            "The host's certificate is not trusted, as when a network inspects traffic or wants you to sign in.",
            "Sign in, check the computer's date, or set REQUESTS_CA_BUNDLE to your organisation's certificate file.",
        )
    if isinstance(error, requests.exceptions.ProxyError) or _PROXY_REFUSES in str(error):
        return _proxy_failure()
    # After retries, requests calls a silent host a ConnectionError too.
    was_silent = isinstance(getattr(error.__context__, "reason", None), ReadTimeoutError)
    kind = "ReadTimeout" if was_silent else type(error).__name__
    remedy = "Check your connection and try again; finished files are kept."
    return _TransferError(f"The host did not answer ({kind}).", remedy)


def _proxy_failure() -> _TransferError:
    remedy = "Check HTTPS_PROXY or the computer's proxy settings, with whoever runs your network."
    return _TransferError("Your network's proxy could not be reached, or would not pass the request on.", remedy)


def _refused(response: BaseHTTPResponse) -> _TransferError:
    """Explain an answer that is not the file."""
    status, answer = response.status, _failure_in_words(response)
    if status in (HTTPStatus.NOT_FOUND, HTTPStatus.GONE, HTTPStatus.UNAVAILABLE_FOR_LEGAL_REASONS):
        problem = f"The file has gone from this address, or a mirror never had it: {answer}."
        remedy = "Trying again will not help. If you have an archive with the file, set SIMCRIME_MIRROR to that."
        return _TransferError(problem, remedy, is_lost=True)
    if status == HTTPStatus.TOO_MANY_REQUESTS or (status == HTTPStatus.FORBIDDEN and _is_rate_limit(response)):
        problem = f"The host's rate limit is used up: {answer}. Everyone on one network, such as a class, shares it."
        wait = "that long" if _pause_asked_for(response) else "a few minutes, or at worst an hour"
        return _TransferError(problem, f"Wait {wait}, and try again; finished files are kept.")
    if status == HTTPStatus.PROXY_AUTHENTICATION_REQUIRED:
        return _proxy_failure()
    if status == HTTPStatus.NETWORK_AUTHENTICATION_REQUIRED:
        return _TransferError(f"The network wants you to sign in: {answer}.", _SIGN_IN)
    if status in _PASSING or status >= HTTPStatus.INTERNAL_SERVER_ERROR:
        return _TransferError(f"The host has a fault of its own: {answer}.", "Try later; finished files are kept.")
    problem = f"Access was refused: {answer}. Your network may block the site, or the file may now be private."
    return _TransferError(problem, "Try another network.", is_lost=True)


def _is_rate_limit(response: BaseHTTPResponse) -> bool:
    """GitHub answers 403 at some of its limits, and shows that in one of these ways."""
    is_spent = response.headers.get("X-RateLimit-Remaining") == "0"
    return is_spent or "Retry-After" in response.headers or "rate limit" in (response.reason or "").lower()


def _retries(url: str) -> Retry:
    """Return urllib3's rule for repeating a request that failed. Left to itself, it would wait for hours in silence."""

    class Patience(Retry):
        RETRY_AFTER_STATUS_CODES = frozenset({403, *_PASSING})  # a refusal may pass too, if the host says when

        def sleep(self, response: BaseHTTPResponse | None = None) -> None:
            pause, error = 0.0, self.history[-1].error
            if error and (_UNTRUSTED in str(error) or _PROXY_REFUSES in str(error)):
                raise _unanswered(error)
            if response is not None:
                pause = _pause_asked_for(response)
                if pause > (_LONG_PAUSE if _is_impatient.get() else _LONGEST_PAUSE):
                    raise _refused(response)
                if pause > _LONG_PAUSE:
                    warn([f"{url}: Waiting, because {_failure_in_words(response)}."])
            time.sleep(max(pause, _back_off(len(self.history))))

    few, most = _TRIES_IF_UNLIKELY - 1, 1 if _is_impatient.get() else _TRIES - 1
    return Patience(most, connect=few, read=few, other=few, status_forcelist=_PASSING, raise_on_status=False)


def _back_off(failures: int) -> float:
    return _FIRST_PAUSE * 2 ** (failures - 1)


def _pause_asked_for(response: BaseHTTPResponse) -> float:
    """Return the seconds in Retry-After, or else those until GitHub's spent limit is renewed."""
    try:
        if response.headers.get("X-RateLimit-Remaining") == "0" and "Retry-After" not in response.headers:
            return max(float(response.headers.get("X-RateLimit-Reset", 0)) - time.time(), 0)
        return Retry().get_retry_after(response) or 0
    except (InvalidHeader, ValueError):
        return 0


def _failure_in_words(response: BaseHTTPResponse) -> str:
    answer = f"the host answered {response.status} {response.reason or ''}".rstrip()
    pause = _pause_asked_for(response)
    return f"{answer}, and asked for a pause of {pause:,.0f} seconds" if pause else answer


def r_table(ending: str) -> pd.DataFrame:
    """Return the data frame in a source of R data."""
    return converted(read_survey, ending)


def converted(convert: Callable[..., pd.DataFrame], *endings: str) -> pd.DataFrame:
    """Return what a function makes of some sources' files.

    Its copy is named by their hashes, so is never stale. What is made of a supplied file is not kept.
    """
    paths = list(map(_source_path, endings))
    digests = [sources()[path][:12] for path in paths]
    copy = _cache_folder() / "converted" / f"{Path(endings[0]).stem}-{'-'.join(digests)}.parquet"
    if not any(map(_supplied, paths)):
        with suppress(OSError, pa.ArrowException, ValueError, KeyError):  # it is not there, or it is damaged
            table = pd.read_parquet(copy, page_checksum_verification=True)
            _used.get({}).update(dict.fromkeys(paths))
            return table
    files = list(map(fetch, endings))
    is_pinned = not any(map(_supplied, paths))  # asked again, as an archive may have just brought a supplied file
    if is_pinned:
        print(f"Converting {endings[0]}, which is needed only the first time.", file=sys.stderr)
    table = convert(*files)
    table.attrs = {}
    if is_pinned:
        _keep(table, copy)
    return table


def _keep(table: pd.DataFrame, path: Path) -> None:
    """Two builds may convert a file at once, so each has its own draft. A cache that is read-only keeps nothing."""
    draft = path.with_name(f".{uuid.uuid4().hex}")
    try:
        path.parent.mkdir(exist_ok=True)
        table.to_parquet(draft, write_page_checksum=True)
        draft.replace(path)
    except OSError as error:
        print(f"It could not be kept in {path.parent} ({error.strerror or error}).", file=sys.stderr)
    finally:
        with suppress(OSError):
            draft.unlink()
