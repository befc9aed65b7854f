"""Sealing a run's record with its files' hashes, and checking a saved run against it."""

import hashlib
import json
import shutil
from pathlib import Path
from typing import Any

import numpy as np

from simcrime.common import labels
from simcrime.errors import Findings, listed, refusal, warn
from simcrime.evaluation import evaluate
from simcrime.io.drafts import beside
from simcrime.io.files import sha256
from simcrime.io.surveys import load_survey
from simcrime.population import Population
from simcrime.runs.format import RECORD, RESTORE, files_in, read_record

_OF_FILES, _OF_RECORD = "sha256", "record_sha256"
_ROUNDING = 0.51  # of a person: zones.csv may have been saved again by a spreadsheet


def _of_json(content: Any) -> str:
    """Hash what it says and not how it is laid out, because tools such as git change line endings."""
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


def _of_file(path: Path) -> str:
    if path.suffix != ".json":
        return sha256(path)
    try:
        return _of_json(json.loads(path.read_bytes()))
    except ValueError:
        return ""


def sealed(record: dict[str, Any], folder: Path) -> dict[str, Any]:
    """Return a record, which must be as JSON holds it, with the hash of each of its files and of itself."""
    record = record | {_OF_FILES: {name: _of_file(folder / name) for name in record["files"]}}
    return record | {_OF_RECORD: _of_json(record)}


def is_sealed(record: dict[str, Any]) -> bool:
    """The first release kept no hashes."""
    return _OF_FILES in record or _OF_RECORD in record


def check_files(record: dict[str, Any], folder: Path) -> None:
    """Refuse a run if a file that it is rebuilt from is missing or has changed. The others are only reports."""
    unsealed = {name: value for name, value in record.items() if name != _OF_RECORD}
    if is_sealed(record) and record.get(_OF_RECORD) != _of_json(unsealed):
        raise refusal(folder / RECORD, "It is damaged, or was changed after the run was saved.", RESTORE)
    findings = Findings()
    for name in record["files"]:
        path = folder / name
        if not path.is_file():
            problem = "This part of the run is missing."
        elif is_sealed(record) and _of_file(path) != record[_OF_FILES][name]:
            problem = "It is damaged, or was changed after the run was saved."
        else:
            continue
        if path.suffix in (".csv", ".html"):
            findings.warn(path, problem, "The run itself does not depend on it.")
        else:
            findings.error(path, problem, RESTORE)
    findings.raise_errors()
    warn(findings)


def keep_edited_reports(folder: Path) -> None:
    """Before a run is replaced, copy aside any of its CSV files that someone has worked in."""
    try:
        hashes = read_record(folder)[_OF_FILES]
    except (OSError, ValueError, KeyError, TypeError):
        return
    folder = folder.resolve()
    reports = [name for name in files_in(folder) if name.endswith(".csv") and name in hashes]
    for name in reports:
        if (digest := _of_file(folder / name)) != hashes[name]:
            copy = beside(folder, "edited") / f"{Path(name).stem}-{digest[:6]}.csv"
            copy.parent.mkdir(exist_ok=True)
            shutil.copyfile(folder / name, copy)
            warn([f"{folder / name}: It was changed after the earlier run, so a copy is kept as {copy}."])


def check_weights(population: Population, folder: Path) -> None:
    """With no hashes, see whether the weights still give each zone the size and the error that were reported."""
    found = evaluate(population).zones[["people", "tae"]]
    source = "zones.csv"
    expected = _reported(folder / source, found.index.tolist())
    if expected is None:
        if population.method in ("households", "ipf", "deterministic"):  # these may rightly miss a zone's size
            return
        source = "the study"
        expected = population.study.sizes.to_numpy()[:, None]
    differs = ~(abs(found.to_numpy(float)[:, : expected.shape[1]] - expected) <= _ROUNDING).all(axis=1)
    if differs.any():
        problem = f"It disagrees with {source} on the people in {listed(found.index[differs])}, so the run is damaged."
        raise refusal(folder / "weights.parquet", problem, f"{RESTORE} If you edited zones.csv, move it away.")


def _reported(path: Path, zones: list[str]) -> np.ndarray | None:
    """Return (zones, 2): each one's people and TAE. None if the report no longer holds them."""
    try:
        report = load_survey(path, Findings(), as_text=["zone"])
        rows = labels.positions(zones, report["zone"])
        figures = report[["people", "tae"]].to_numpy(float)
    except (KeyError, ValueError):
        return None
    return figures[rows] if (rows >= 0).all() else None
