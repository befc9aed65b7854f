"""The format of a saved run: what its folder holds, and how to tell that it is whole.

    run.json             the record: the method, its options, and the name and hash of every other file
    study/               the snapshot: the study exactly as it was in memory, before and after adjustment
    weights.parquet      how many copies of each respondent each zone has
    diagnostics.parquet  what the method reported of each zone; history.parquet has its steps, if they were kept
    *.csv, *.xlsx        reports for people to read, which the run is not rebuilt from; so are atlas.html and notes.txt

The record is *sealed* by those hashes (`sealed`), so that `check_files` can tell if a file has changed since. Its list
of files also lets `require_free` tell an earlier run, which may be replaced, from someone's own work. `write_snapshot`
and `read_snapshot` keep the study: Parquet for its frames, and study.json for the rest. `saving.py` writes and reads
the run as a whole.
"""

import hashlib
import json
import platform
import shutil
from collections.abc import Callable, Iterable
from copy import copy
from dataclasses import asdict
from importlib import metadata
from pathlib import Path
from typing import Any

import pandas as pd

from simcrime.adjust import Adjustment
from simcrime.common import labels
from simcrime.common.conditions import as_data
from simcrime.errors import Finding, Findings, listed, refusal, warn
from simcrime.io.drafts import beside, is_scratch
from simcrime.io.files import reading, require_not_a_file, sha256
from simcrime.io.settings import FIELDS
from simcrime.study.contents import LARGER, Study
from simcrime.study.outcomes import Benchmark, Outcome
from simcrime.study.police import described
from simcrime.study.words import Wording

RUN_FORMAT = 3  # a run is written in the `oldest_format` that can hold it
RECORD, ATLAS, NOTES = "run.json", "atlas.html", "notes.txt"
_WORKED_IN = (".csv", ".xlsx", ".txt")  # the reports that someone may add their own work to
RESTORE = "Restore the run from a copy, or run it again."
ROWS_AT_ONCE = 1_000_000  # the most rows of weights that are fitted, written or read in one batch
_LITTER = (".DS_Store", "Thumbs.db", "desktop.ini")  # left by file browsers
_FILE_HASHES, _RECORD_HASH = "sha256", "record_sha256"  # the record's entries that seal it
# The attributes of a study that study.json has in every release, in its order. The other `FIELDS` follow them, and are
# empty in a run that was saved before they existed.
_ALWAYS_SAVED = ("title", "credit", "fills", "importance", "context", "household_size", "input_hashes")


def read_record(folder: Path) -> dict[str, Any]:
    return json.loads((folder / RECORD).read_text(encoding="utf-8"))


def versions(packages: Iterable[str]) -> dict[str, str]:
    """Return the versions of Python and of some packages."""
    return {"python": platform.python_version()} | {name: metadata.version(name) for name in packages}


def files_in(folder: Path) -> list[str]:
    """Return the path of each file within a folder, without drafts and what file browsers leave."""
    paths = [path.relative_to(folder) for path in folder.rglob("*") if not path.is_dir() and path.name not in _LITTER]
    return sorted(path.as_posix() for path in paths if not is_scratch(path.parts[0]))


def sealed(record: dict[str, Any], folder: Path) -> dict[str, Any]:
    """Return a record, which must be as JSON holds it, with the hash of each of its files and of itself."""
    record = record | {_FILE_HASHES: {name: _file_hash(folder / name) for name in record["files"]}}
    return record | {_RECORD_HASH: _json_hash(record)}


def is_sealed(record: dict[str, Any]) -> bool:
    """Say whether a record has hashes. Those of the first release have none."""
    return _FILE_HASHES in record or _RECORD_HASH in record


def check_files(record: dict[str, Any], folder: Path) -> None:
    """Refuse a run if a file that it is rebuilt from is missing or has changed. For a report, only warn."""
    unsealed = {name: value for name, value in record.items() if name != _RECORD_HASH}
    if is_sealed(record) and record.get(_RECORD_HASH) != _json_hash(unsealed):
        raise refusal(folder / RECORD, "It is damaged, or was changed after the run was saved.", RESTORE)
    findings = Findings()
    for name in record["files"]:
        path = folder / name
        if not path.is_file():
            problem = "This part of the run is missing."
        elif is_sealed(record) and _file_hash(path) != record[_FILE_HASHES][name]:
            problem = "It is damaged, or was changed after the run was saved."
        else:
            continue
        if path.suffix in (*_WORKED_IN, ".html"):
            findings.warn(path, problem, "The run itself does not depend on it.")
        else:
            findings.error(path, problem, RESTORE)
    findings.raise_errors()
    warn(findings)


def _file_hash(path: Path) -> str:
    """Return a file's hash. JSON that cannot be read gets one that matches nothing."""
    if path.suffix != ".json":
        return sha256(path)
    try:
        return _json_hash(json.loads(path.read_bytes()))
    except ValueError:
        return ""


def _json_hash(content: Any) -> str:
    """Return a hash of what JSON says, and not of how it is laid out, because tools such as git change line endings."""
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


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


def keep_edited_reports(folder: Path) -> None:
    """Before a run is replaced, copy aside any of its reports that someone has worked in."""
    try:
        hashes = read_record(folder)[_FILE_HASHES]
    except (OSError, ValueError, KeyError, TypeError):
        return
    folder = folder.resolve()
    reports = [name for name in files_in(folder) if name.endswith(_WORKED_IN) and name in hashes]
    for name in reports:
        if (digest := _file_hash(folder / name)) != hashes[name]:
            kept = beside(folder, "edited") / f"{Path(name).stem}-{digest[:6]}{Path(name).suffix}"
            kept.parent.mkdir(exist_ok=True)
            shutil.copyfile(folder / name, kept)
            warn([f"{folder / name}: It was changed after the earlier run, so a copy is kept as {kept}."])


def write_snapshot(adjustment: Adjustment, fitted: Study, folder: Path) -> None:
    """Write the study, both as published and as adjusted, to a new folder.

    Args:
        fitted: The study as the method used it, which may have invented respondents. Its zones are not used, so it may
            be that of any one batch.
    """
    published = adjustment.published
    folder.mkdir()
    _write_frame(published.survey, folder / "survey.parquet")
    if len(fitted.survey) != len(published.survey):
        _write_frame(fitted.survey, folder / "survey-with-invented.parquet")
    _write_frame(published.areas, folder / "areas.parquet")
    _write_counts(published, folder / "published.parquet")
    _write_counts(adjustment.study, folder / "adjusted.parquet")
    if (shapes := published.polygons) is not None:
        shapes.to_frame("geometry").to_parquet(folder / "boundaries.parquet")
    attributes = [*_ALWAYS_SAVED, *(field.attribute for field in FIELDS)]
    about = {name: getattr(published, name) for name in attributes} | {
        "tables": _columns(published.tables),
        "household_tables": _columns(published.household_tables),
        "levels": published.levels,
        "has_totals": {"published": published.totals is not None, "adjusted": adjustment.study.totals is not None},
        "outcomes": {name: _outcome_as_json(outcome) for name, outcome in published.outcomes.items()},
        "sources": published.sources,
        "words": published.words.settings,
        "questions": dict(published.questions),
        "fitted": {"weighted": fitted.weighted, "fills": fitted.fills},
        "notes": [asdict(note) for note in published.notes],
        "adjustment": {"how": adjustment.how, "notes": [asdict(note) for note in adjustment.notes]},
    }
    about["benchmarks"] = {name: _benchmark_as_json(benchmark) for name, benchmark in published.benchmarks.items()}
    if published.police is not None:
        published.police.to_parquet(folder / "police.parquet")
        about["police"] = published.police.attrs
    if published.postcodes is not None:
        published.postcodes.to_parquet(folder / "postcodes.parquet")
    for role, larger in published.larger.items():
        _write_counts(larger, folder / f"{role}.parquet")
        _write_frame(larger.areas, folder / f"{role}-areas.parquet")
        tables = {"tables": _columns(larger.tables), "household_tables": _columns(larger.household_tables)}
        about[role] = tables | {"levels": larger.levels, "has_totals": {role: larger.totals is not None}}
    (folder / "study.json").write_text(json.dumps(about, indent=1, default=as_data), encoding="utf-8")


def _write_frame(frame: pd.DataFrame, path: Path) -> None:
    """Write a survey or a lookup. Parquet allows one type a column, so a column of mixed types becomes text."""
    mixed = [name for name in frame if pd.api.types.infer_dtype(frame[name]).startswith("mixed")]
    text = {name: labels.as_text(frame[name]) for name in mixed}
    frame.assign(**text).rename(columns=str).to_parquet(path)


def _write_counts(study: Study, path: Path) -> None:
    """Write a study's sizes and its tables of zones, side by side in one file.

    Each table of larger areas has a file of its own, and another if the zones' shares of it are known.
    """
    _write_side_by_side([study.sizes, *study.of_zones(study.all_tables).values()], path)
    for number, name in enumerate(study.levels):
        study.all_tables[name].to_parquet(path.with_stem(f"{path.stem}-level-{number}"))
        if name in study.shares:
            study.shares[name].to_parquet(path.with_stem(f"{path.stem}-shares-{number}"))


def _write_side_by_side(tables: list[Any], path: Path) -> None:
    counts = pd.concat(tables, axis=1)
    places = [str(place) for place in range(counts.shape[1])]  # two tables may have a category of the same name
    counts.set_axis(places, axis=1).to_parquet(path)


def _columns(tables: dict[str, pd.DataFrame]) -> dict[str, list[str]]:
    return {name: list(table.columns) for name, table in tables.items()}


def _benchmark_as_json(benchmark: Benchmark) -> dict[str, Any]:
    """Only what is in use is written, so that older releases can read a plain benchmark."""
    later = {"then": list(map(_benchmark_as_json, benchmark.then))} if benchmark.then else {}
    return benchmark.settings | {"rates": benchmark.rates.to_dict()} | later


def _benchmark_from_json(saved: dict[str, Any]) -> Benchmark:
    later = list(map(_benchmark_from_json, saved.get("then", [])))
    about = {name: value for name, value in saved.items() if name not in ("rates", "then")}
    return Benchmark(pd.DataFrame(saved["rates"]), then=later, **about)


def _outcome_as_json(outcome: Outcome) -> dict[str, Any]:
    return outcome.settings | ({} if outcome.rates is None else {"rates": outcome.rates.to_dict("list")})


def _outcome_from_json(saved: dict[str, Any]) -> Outcome:
    about = {name: value for name, value in saved.items() if name != "rates"}
    return Outcome(rates=pd.DataFrame(saved["rates"]) if "rates" in saved else None, **about)


def read_snapshot(folder: Path) -> tuple[Adjustment, Study]:
    """Return the adjustment, and the study as the method used it."""
    about = read_part(folder / "study.json", lambda path: json.loads(path.read_bytes()))
    attributes = {field.attribute: about.get(field.attribute, copy(field.empty)) for field in FIELDS}
    attributes |= {name: about[name] for name in (*_ALWAYS_SAVED, "sources")}
    # `Study.__init__` is bypassed. The study passed its checks once, and must open even if they grow stricter.
    study = Study.__new__(Study).replace(
        survey=_read_survey(folder / "survey.parquet", about, about["fills"]),
        weighted=True,
        areas=read_part(folder / "areas.parquet"),
        _boundaries=_read_boundaries(folder / "boundaries.parquet"),
        postcodes=read_part(folder / "postcodes.parquet") if (folder / "postcodes.parquet").exists() else None,
        outcomes={name: _outcome_from_json(outcome) for name, outcome in about["outcomes"].items()},
        notes=_findings(about["notes"]),
        questions=about.get("questions", {}),
        words=Wording(**about.get("words", {})),
        **attributes,
    )
    study.benchmarks = {name: _benchmark_from_json(each) for name, each in about.get("benchmarks", {}).items()}
    study.police = described(read_part(folder / "police.parquet"), **about["police"]) if "police" in about else None
    for role in LARGER:
        setattr(study, role, _read_larger(folder, role, about[role]) if role in about else None)
    published = study.replace(**_read_counts(folder, "published", about))
    adjusted = study.replace(**_read_counts(folder, "adjusted", about))
    fitted = adjusted.replace(**about["fitted"])
    if (folder / "survey-with-invented.parquet").exists():
        fitted.survey = _read_survey(folder / "survey-with-invented.parquet", about, fitted.fills)
    notes = _findings(about["adjustment"]["notes"])
    return Adjustment(about["adjustment"]["how"], published, adjusted, notes), fitted


def read_part(path: Path, read: Callable[[Path], Any] = pd.read_parquet) -> Any:
    """Read one file of a run, and name the file if that fails."""
    with reading(path, "part of a run", RESTORE):
        return read(path)


def _read_survey(path: Path, about: dict[str, Any], fills: dict[str, Any]) -> pd.DataFrame:
    """Read a survey. Each table's column gets back all its categories, in order, whether or not anyone has them."""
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


def _read_larger(folder: Path, role: str, about: dict[str, Any]) -> Study:
    """Read the `wider` or the `whole` area."""
    counts = _read_counts(folder, role, about)
    tables, of_households = counts["tables"], counts["household_tables"]
    levels = {name: level for name, level in counts["levels"].items() if name in tables | of_households}
    areas = read_part(folder / f"{role}-areas.parquet")
    larger = Study(None, tables, household_tables=of_households, totals=counts["totals"], areas=areas, levels=levels)
    return larger.replace(areas=areas)  # with the names that they were saved under, as the study's own areas have


def _findings(notes: list[dict[str, Any]]) -> Findings:
    return Findings(Finding(**note) for note in notes)
