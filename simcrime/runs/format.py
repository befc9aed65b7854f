"""What a saved run's folder holds, and how to tell it from anyone else's files.

Sealing a run's record with its files' hashes, and checking a saved run against it.

A study exactly as it is in memory, for saved runs: Parquet for its frames and JSON for the rest.
"""

import hashlib
import json
import platform
import shutil
from collections.abc import Callable, Iterable
from dataclasses import asdict
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from simcrime.adjust import Adjustment
from simcrime.common import labels
from simcrime.errors import Finding, Findings, listed, refusal, warn
from simcrime.fitting.evaluate import evaluate
from simcrime.fitting.population import Population
from simcrime.io.drafts import beside, is_scratch
from simcrime.io.files import reading, require_not_a_file, sha256
from simcrime.io.surveys import load_survey
from simcrime.study.contents import Study
from simcrime.study.outcomes import Benchmark, Outcome
from simcrime.study.police import described
from simcrime.study.words import Wording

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


_PLAIN = ("title", "credit", "fills", "importance", "context", "household_size", "input_hashes")
# Runs from the first release lack these. Each has the type that is empty when it is absent.
_OPTIONAL: dict[str, type] = {"names": list, "marks": dict, "assumptions": list, "survey_zone": type(None)}


def _write_frame(frame: pd.DataFrame, path: Path) -> None:
    mixed = [name for name in frame if pd.api.types.infer_dtype(frame[name]).startswith("mixed")]
    text = {name: labels.as_text(frame[name]) for name in mixed}
    frame.assign(**text).rename(columns=str).to_parquet(path)


def _write_side_by_side(tables: list[Any], path: Path) -> None:
    counts = pd.concat(tables, axis=1)
    places = [str(place) for place in range(counts.shape[1])]  # two tables may have a category of the same name
    counts.set_axis(places, axis=1).to_parquet(path)


def _write_counts(study: Study, path: Path) -> None:
    """Each table of larger areas has a file of its own, and another if the zones' shares of it are known."""
    _write_side_by_side([study.sizes, *study.of_zones(study.all_tables).values()], path)
    for number, name in enumerate(study.levels):
        study.all_tables[name].to_parquet(path.with_stem(f"{path.stem}-level-{number}"))
        if name in study.shares:
            study.shares[name].to_parquet(path.with_stem(f"{path.stem}-shares-{number}"))


def write_snapshot(adjustment: Adjustment, fitted: Study, folder: Path) -> None:
    """`fitted` is the study as the method used it, which may have invented respondents; its zones do not matter."""
    published = adjustment.published
    folder.mkdir()
    _write_frame(published.survey, folder / "survey.parquet")
    if len(fitted.survey) != len(published.survey):
        _write_frame(fitted.survey, folder / "survey-with-invented.parquet")
    _write_frame(published.areas, folder / "areas.parquet")
    _write_counts(published, folder / "published.parquet")
    _write_counts(adjustment.study, folder / "adjusted.parquet")
    if (shapes := published.boundaries) is not None:
        shapes.to_frame("geometry").to_parquet(folder / "boundaries.parquet")
    about = {name: getattr(published, name) for name in (*_PLAIN, *_OPTIONAL)} | {
        "tables": _columns(published.tables),
        "household_tables": _columns(published.household_tables),
        "levels": published.levels,
        "has_totals": {"published": published.totals is not None, "adjusted": adjustment.study.totals is not None},
        "outcomes": {name: asdict(outcome) for name, outcome in published.outcomes.items()},
        "sources": published.sources,
        "words": published.words.settings,
        "fitted": {"weighted": fitted.weighted, "fills": fitted.fills},
        "notes": [asdict(note) for note in published.notes],
        "adjustment": {"how": adjustment.how, "notes": [asdict(note) for note in adjustment.notes]},
    }
    about["benchmarks"] = {name: _described(benchmark) for name, benchmark in published.benchmarks.items()}
    if published.police is not None:
        published.police.to_parquet(folder / "police.parquet")
        about["police"] = published.police.attrs
    if wider := published.wider:
        _write_counts(wider, folder / "wider.parquet")
        _write_frame(wider.areas, folder / "wider-areas.parquet")
        has_totals = {"wider": wider.totals is not None}
        tables = {"tables": _columns(wider.tables), "household_tables": {}, "levels": wider.levels}
        about["wider"] = tables | {"has_totals": has_totals}
    (folder / "study.json").write_text(json.dumps(about, indent=1), encoding="utf-8")


def _columns(tables: dict[str, pd.DataFrame]) -> dict[str, list[str]]:
    return {name: list(table.columns) for name, table in tables.items()}


def _described(benchmark: Benchmark) -> dict[str, Any]:
    return vars(benchmark) | {"rates": benchmark.rates.to_dict()}


def read_part(path: Path, read: Callable[[Path], Any] = pd.read_parquet) -> Any:
    with reading(path, "part of a run", RESTORE):
        return read(path)


def read_snapshot(folder: Path) -> tuple[Adjustment, Study]:
    """Return the adjustment, and the study as the method used it."""
    about = read_part(folder / "study.json", lambda path: json.loads(path.read_bytes()))
    # It was checked before it was saved, and a saved run must open even if the checks grow stricter.
    study = Study.__new__(Study).replace(
        survey=_read_survey(folder / "survey.parquet", about, about["fills"]),
        weighted=True,
        areas=read_part(folder / "areas.parquet"),
        _boundaries=_read_boundaries(folder / "boundaries.parquet"),
        outcomes={name: Outcome(**outcome) for name, outcome in about["outcomes"].items()},
        notes=_findings(about["notes"]),
        words=Wording(**about.get("words", {})),
        **{name: about[name] for name in (*_PLAIN, "sources")},
        **{name: about.get(name, empty()) for name, empty in _OPTIONAL.items()},
    )
    study.benchmarks = {
        name: Benchmark(**each | {"rates": pd.DataFrame(each["rates"])})
        for name, each in about.get("benchmarks", {}).items()
    }
    study.police = described(read_part(folder / "police.parquet"), **about["police"]) if "police" in about else None
    study.wider = _read_wider(folder, about["wider"]) if "wider" in about else None
    published = study.replace(**_read_counts(folder, "published", about))
    adjusted = study.replace(**_read_counts(folder, "adjusted", about))
    fitted = adjusted.replace(**about["fitted"])
    if (folder / "survey-with-invented.parquet").exists():
        fitted.survey = _read_survey(folder / "survey-with-invented.parquet", about, fitted.fills)
    notes = _findings(about["adjustment"]["notes"])
    return Adjustment(about["adjustment"]["how"], published, adjusted, notes), fitted


def _read_wider(folder: Path, about: dict[str, Any]) -> Study:
    counts = _read_counts(folder, "wider", about)
    levels = {name: level for name, level in counts["levels"].items() if name in counts["tables"]}
    areas = read_part(folder / "wider-areas.parquet")
    return Study(None, counts["tables"], totals=counts["totals"], areas=areas, levels=levels)


def _findings(notes: list[dict[str, Any]]) -> Findings:
    return Findings(Finding(**note) for note in notes)


def _read_survey(path: Path, about: dict[str, Any], fills: dict[str, Any]) -> pd.DataFrame:
    """Each table's survey column gets back all its categories, in order, whether or not anyone has them."""
    survey = read_part(path)
    for table, columns in (about["tables"] | about["household_tables"]).items():
        if table in survey:
            categories = pd.Index(list(fills.get(table, columns)), dtype="str")
            survey[table] = survey[table].cat.set_categories(categories)
    return survey


def _read_counts(folder: Path, stage: str, about: dict[str, Any]) -> dict[str, Any]:
    """Return a study's zones, totals and tables. The file has the zones' sizes, then each table's columns in turn."""
    counts = read_part(folder / f"{stage}.parquet")
    totals = counts.iloc[:, 0].rename("people") if about["has_totals"][stage] else None
    parts: dict[str, Any] = {"zones": counts.index, "totals": totals, "tables": {}, "household_tables": {}}
    parts |= {"levels": about.get("levels", {}), "shares": {}}
    start = 1
    for base in ("tables", "household_tables"):
        for name, columns in about[base].items():
            if name in parts["levels"]:
                number = list(parts["levels"]).index(name)
                parts[base][name] = read_part(folder / f"{stage}-level-{number}.parquet")
                if (path := folder / f"{stage}-shares-{number}.parquet").exists():
                    parts["shares"][name] = read_part(path)
            else:
                parts[base][name] = counts.iloc[:, start : start + len(columns)].set_axis(columns, axis=1)
                start += len(columns)
    return parts


def _read_boundaries(path: Path) -> object:
    if not path.exists():
        return None
    import geopandas as gpd

    return read_part(path, gpd.read_parquet).geometry
