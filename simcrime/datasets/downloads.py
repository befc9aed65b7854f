"""Fetching public files once, and checking each against its known hash."""

import json
import os
import shutil
from contextlib import suppress
from functools import cache
from pathlib import Path
from urllib.parse import quote
from urllib.request import url2pathname

from simcrime.common.arguments import as_path
from simcrime.errors import refusal

HOST = "https://raw.githubusercontent.com"


@cache
def sources() -> dict[str, str]:
    """Return the SHA-256 of each file, by its path under the host: OWNER/REPOSITORY/COMMIT/PATH."""
    folders = json.loads(Path(__file__).with_name("sources.json").read_text(encoding="utf-8"))
    return {f"{folder}/{name}": digest for folder, files in folders.items() for name, digest in files.items()}


def source_path(ending: str) -> str:
    path = next((path for path in sources() if path.endswith(f"/{ending}")), None)
    if path is None:
        raise refusal(ending, "No such file is among the known sources.", "Build this study from your own files.")
    return path


def fetch(ending: str) -> Path:
    """Return the local copy of the source whose path has this ending."""
    path = source_path(ending)
    return download(path, sources()[path])


def cache_folder() -> Path:
    """Return `SIMCRIME_CACHE`, or else the user's cache."""
    import pooch

    return as_path(os.environ.get("SIMCRIME_CACHE") or pooch.os_cache("simcrime"))


def download(path: str, digest: str) -> Path:
    """Fetch from the host, or from `SIMCRIME_MIRROR` (a folder or URL), into the cache."""
    import pooch

    from simcrime.datasets.transfer import TransferError, transfer

    host = (os.environ.get("SIMCRIME_MIRROR") or HOST).rstrip("/")
    target = cache_folder() / path
    url = f"{host}/{quote(path) if '://' in host else path}"

    def get(url: str, draft: str, _: object) -> None:
        if host.startswith(("http://", "https://")):
            transfer(url, Path(draft), digest)
            return
        source = as_path(url2pathname(url.removeprefix("file://")) if url.startswith("file://") else url)
        if not os.access(source, os.R_OK):
            raise TransferError("the mirror has no such file, or you may not read it")
        shutil.copyfile(source, draft)

    pooch.get_logger().setLevel("WARNING")
    try:
        pooch.retrieve(url, f"sha256:{digest}", target.name, target.parent, downloader=get)
    except TransferError as error:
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
