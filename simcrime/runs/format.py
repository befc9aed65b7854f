"""What a saved run's folder holds, and how to tell it from anyone else's files."""

import json
import platform
from collections.abc import Iterable
from importlib import metadata
from pathlib import Path
from typing import Any

from simcrime.errors import listed, refusal
from simcrime.io.drafts import is_scratch
from simcrime.io.files import require_not_a_file

RUN_FORMAT = 2  # which added levels and police counts. A run with neither is still written as 1
RECORD, ATLAS = "run.json", "atlas.html"
RESTORE = "Restore the run from a copy, or run it again."
ROWS_AT_ONCE = 1_000_000  # of weights, fitted, written or read
_LITTER = (".DS_Store", "Thumbs.db", "desktop.ini")  # left by file browsers


def versions(packages: Iterable[str]) -> dict[str, str]:
    """Return the versions of Python and of some packages."""
    return {"python": platform.python_version()} | {name: metadata.version(name) for name in packages}


def read_record(folder: Path) -> dict[str, Any]:
    return json.loads((folder / RECORD).read_text(encoding="utf-8"))


def files_in(folder: Path) -> list[str]:
    paths = [path.relative_to(folder) for path in folder.rglob("*") if not path.is_dir() and path.name not in _LITTER]
    return sorted(path.as_posix() for path in paths if not is_scratch(path.parts[0]))


def require_free(folder: Path) -> None:
    """Refuse a destination that holds anything but an earlier run."""
    require_not_a_file(folder)
    try:
        ours = {RECORD, *read_record(folder)["files"]}
    except (OSError, ValueError, KeyError, TypeError):
        ours = set()
    if others := [name for name in files_in(folder) if name not in ours]:
        problem = f"It holds files that are not part of a single SimCrime run: {listed(others, 3)}."
        raise refusal(folder, problem, "Choose a new or empty folder, or move them out.")
