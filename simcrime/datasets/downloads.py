"""Downloading the public files that real studies are made from, and keeping them in a cache.

`fetch` returns the local copy of a file that sources.json lists. The first time, `download` gets the file and checks
its hash, and `_transfer` copes with a host that limits its rate, fails now and then, or cuts connections short.
`r_table` and `converted` keep a source that is slow to parse as Parquet, so that it is parsed only once.
"""

import json
import os
import shutil
import sys
import time
import uuid
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from http import HTTPStatus
from pathlib import Path
from urllib.parse import quote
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
from simcrime.errors import refusal, warn
from simcrime.io.files import sha256
from simcrime.io.surveys import read_survey

_HOST = "https://raw.githubusercontent.com"
_FIRST_PAUSE = 0.5  # seconds; it doubles each time
_TRIES = 6  # in a row, with nothing more arriving
_TRIES_IF_UNLIKELY = 3  # with no connection at all, or the wrong content
_LONG_PAUSE, _LONGEST_PAUSE = 10, 300  # seconds that a host may ask for: before users are told, and at most
_SECONDS_OF_SILENCE = 60
_PASSING = {408, 425, 429, *range(500, 600)}  # the statuses of failures that may pass


class _TransferError(Exception):
    """Says why a file did not arrive, in words that finish a sentence."""


def fetch(ending: str) -> Path:
    """Return the local copy of the source whose path has this ending."""
    path = _source_path(ending)
    return download(path, sources()[path])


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
    """Fetch from the host, or from `SIMCRIME_MIRROR` (a folder or URL), into the cache."""
    host = (os.environ.get("SIMCRIME_MIRROR") or _HOST).rstrip("/")
    target = _cache_folder() / path
    url = f"{host}/{quote(path) if '://' in host else path}"

    def get(url: str, draft: str, _: object) -> None:
        if host.startswith(("http://", "https://")):
            _transfer(url, Path(draft), digest)
            return
        source = as_path(url2pathname(url.removeprefix("file://")) if url.startswith("file://") else url)
        if not os.access(source, os.R_OK):
            raise _TransferError("the mirror has no such file, or you may not read it")
        shutil.copyfile(source, draft)

    pooch.get_logger().setLevel("WARNING")
    try:
        pooch.retrieve(url, f"sha256:{digest}", target.name, target.parent, downloader=get)
    except _TransferError as error:
        remedy = (
            "Check your connection and try again; finished files are kept. Or set SIMCRIME_MIRROR to a folder or URL "
            f"that holds the files, or save this one as {target}."
        )
        raise refusal(url, f"It could not be fetched: {error}.", remedy) from error
    except OSError as error:
        problem = f"It could not be kept in the cache ({error.strerror or error})."
        raise refusal(target, problem, "Set SIMCRIME_CACHE to a folder with room, where you may write.") from error
    except ValueError as error:
        remedy = "Try again. If it persists, a proxy or the mirror is serving another file."
        raise refusal(url, "What arrived does not have the expected hash, so it was discarded.", remedy) from error
    _share(target)
    return target


def _share(path: Path) -> None:
    """pooch makes its files private. Let whoever may read the folder read them, so that a class can share a cache."""
    with suppress(OSError):  # it may be someone else's
        path.chmod(path.stat().st_mode | path.parent.stat().st_mode & 0o044)


def _cache_folder() -> Path:
    """Return `SIMCRIME_CACHE`, or else the user's cache."""
    return as_path(os.environ.get("SIMCRIME_CACHE") or pooch.os_cache("simcrime"))


def _transfer(url: str, path: Path, digest: str) -> None:
    """Write a file from the web to a path, and start afresh if what arrives has the wrong hash."""
    with requests.Session() as session:
        for scheme in ("http://", "https://"):
            session.mount(scheme, HTTPAdapter(max_retries=_retries(url)))
        for attempt in range(_TRIES_IF_UNLIKELY):
            if attempt:
                time.sleep(_back_off(attempt))
            _receive(session, url, path)
            if sha256(path) == digest:
                return
    raise _TransferError("what arrived does not have the expected hash, and was discarded")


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
                raise _TransferError(_failure_in_words(response.raw))
            is_the_rest = arrived and response.status_code == HTTPStatus.PARTIAL_CONTENT
            with path.open("ab" if is_the_rest else "wb") as file, suppress(requests.RequestException):
                file.writelines(response.iter_content(2**14))
                return
        arrived = path.stat().st_size
        cuts = 1 if arrived > most_arrived else cuts + 1
        most_arrived = max(most_arrived, arrived)
    raise _TransferError("the connection was cut before the end of the file")


def _request(session: requests.Session, url: str, arrived: int) -> requests.Response:
    """Ask for all but the bytes that have arrived."""
    # What has arrived was unpacked, so the rest must not be counted in packed bytes.
    the_rest = {"Range": f"bytes={arrived}-", "Accept-Encoding": "identity"} if arrived else {}
    try:
        return session.get(url, headers=the_rest, stream=True, timeout=_SECONDS_OF_SILENCE)
    except requests.RequestException as error:
        # After retries, requests calls a silent host a ConnectionError too.
        was_silent = isinstance(getattr(error.__context__, "reason", None), ReadTimeoutError)
        kind = "ReadTimeout" if was_silent else type(error).__name__
        raise _TransferError(f"the host did not answer ({kind})") from error


def _retries(url: str) -> Retry:
    """Return urllib3's rule for repeating a request that failed. Left to itself, it would wait for hours in silence."""

    class Patience(Retry):
        RETRY_AFTER_STATUS_CODES = frozenset(range(400, 600))  # any failure may pass, if the host says when

        def sleep(self, response: BaseHTTPResponse | None = None) -> None:
            pause = 0.0
            if response is not None:
                pause = _pause_asked_for(response)
                if pause > _LONGEST_PAUSE:
                    raise _TransferError(_failure_in_words(response))
                if pause > _LONG_PAUSE:
                    warn([f"{url}: Waiting, because {_failure_in_words(response)}."])
            time.sleep(max(pause, _back_off(len(self.history))))

    few = _TRIES_IF_UNLIKELY - 1
    return Patience(_TRIES - 1, connect=few, read=few, other=few, status_forcelist=_PASSING, raise_on_status=False)


def _back_off(failures: int) -> float:
    return _FIRST_PAUSE * 2 ** (failures - 1)


def _pause_asked_for(response: BaseHTTPResponse) -> float:
    try:
        return Retry().get_retry_after(response) or 0
    except InvalidHeader:
        return 0


def _failure_in_words(response: BaseHTTPResponse) -> str:
    answer = f"the host answered {response.status} {response.reason or ''}".rstrip()
    pause = _pause_asked_for(response)
    return f"{answer}, and asked for a pause of {pause:,.0f} seconds" if pause else answer


def r_table(ending: str) -> pd.DataFrame:
    """Return the data frame in a source of R data."""
    return converted(read_survey, ending)


def converted(convert: Callable[..., pd.DataFrame], *endings: str) -> pd.DataFrame:
    """Return what a function makes of some sources' files. Its copy is named by their hashes, so is never stale."""
    digests = [sources()[_source_path(ending)][:12] for ending in endings]
    copy = _cache_folder() / "converted" / f"{Path(endings[0]).stem}-{'-'.join(digests)}.parquet"
    with suppress(OSError, pa.ArrowException, ValueError, KeyError):  # it is not there, or it is damaged
        return pd.read_parquet(copy, page_checksum_verification=True)
    files = list(map(fetch, endings))
    print(f"Converting {endings[0]}, which is needed only the first time.", file=sys.stderr)
    table = convert(*files)
    table.attrs = {}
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
