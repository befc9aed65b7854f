"""Finding a study's files in a folder, by their names."""

from collections.abc import Collection
from pathlib import Path
from typing import Any

import pandas as pd

from simcrime.common import labels
from simcrime.common.arguments import as_path
from simcrime.errors import Findings, listed, refusal

_PACKED = (".gz", ".zip")
_VAGUE = (".txt", *_PACKED)  # a file with only such an ending may well not be data
# Of two files with the same stem, the one whose ending comes first is used.
DATA_ENDINGS = (
    *(".csv", ".tsv", ".xlsx", ".parquet", ".sav", ".dta", ".rds", ".rda", ".rdata"),
    *(".tab", ".xlsm", ".xls", ".ods", ".zsav", ".por", ".sas7bdat", ".xpt", *_VAGUE),
)
_BOUNDARY_ENDINGS = (
    ".gpkg",
    ".shp",
    ".geojson",
    ".topojson",
    ".json",
    ".zip",
    ".parquet",
    ".geoparquet",
    ".fgb",
    ".gz",
)
_NOT_NAMED = "study.toml does not name it, so it is not used."
_ROLES = ("areas", "totals", "boundaries")


def path_in(folder: Path, name: str) -> Path:
    """Return a path that study.toml gives, which may have been written on Windows."""
    return folder / as_path(name.replace("\\", "/"))


def _visible(folder: Path) -> list[Path]:
    return [path for path in sorted(folder.iterdir()) if not path.name.startswith((".", "~$"))]


def _stem_and_ending(path: Path, endings: Collection[str]) -> tuple[str, str]:
    """The stem of sex.csv.gz is sex, and its ending is .csv."""
    inner = Path(path.stem)
    named = inner if path.suffix.lower() in _PACKED and inner.suffix.lower() in endings else path
    return named.stem, named.suffix.lower()


def _stem(path: Path) -> str:
    return labels.key(_stem_and_ending(path, DATA_ENDINGS)[0])


def files_by_stem(folder: Path, endings: tuple[str, ...] = DATA_ENDINGS) -> dict[str, str]:
    """Return file names by stem, in order of preference."""
    files = [path for path in _visible(folder) if path.is_file() and path.suffix.lower() in endings]
    names: dict[str, str] = {}
    for path in sorted(files, key=lambda path: endings.index(path.suffix.lower())):
        names.setdefault(_stem_and_ending(path, endings)[0], path.name)
    return names


def _named(stem: str, files: dict[str, str]) -> str | None:
    return next((name for other, name in files.items() if labels.key(other) == labels.key(stem)), None)


def default_file(folder: Path, stem: str) -> str:
    """Return the file that a section of study.toml reads if it names none."""
    usual = f"{stem}.csv"
    if (folder / usual).exists() or not folder.is_dir():
        return usual
    return _named(stem, files_by_stem(folder)) or usual


def _geography(folder: Path) -> dict[str, str]:
    subfolders = {path.name: path.name for path in _visible(folder) if path.is_dir()}
    boundaries = _named("boundaries", files_by_stem(folder, _BOUNDARY_ENDINGS)) or _named("boundaries", subfolders)
    found = {"areas": _named("areas", files_by_stem(folder)), "boundaries": boundaries}
    return {role: name for role, name in found.items() if name}


def police_beside(folder: Path, taken: Collection[Path]) -> list[str]:
    """Return the folders and files called `police`. `taken` files have other uses."""
    candidates = [path for path in _visible(folder) if path.is_dir() or path.suffix.lower() in DATA_ENDINGS]
    return [path.name for path in candidates if _stem(path) == "police" and path not in taken]


def plain_settings(folder: Path) -> dict[str, Any]:
    """Return what a study.toml for a plain folder would say, but for the tables and any police records."""
    files = files_by_stem(folder)
    surveys = list(filter(None, (_named(stem, files) for stem in ("survey", "population"))))
    if not surveys:
        remedy = "Add survey.csv, and COLUMN.csv for each constraint; or name a study.toml or model file."
        raise refusal(folder, "There is no survey.csv or study.toml here.", remedy)
    settings: dict[str, Any] = {"survey": min(surveys, key=_is_vague), "geography": _geography(folder)}
    if totals := _named("totals", files):
        settings["totals"] = totals
    return settings


def _is_vague(name: str) -> bool:
    return _stem_and_ending(Path(name), DATA_ENDINGS)[1] in _VAGUE


def report_unnamed(folder: Path, geography: dict[str, Any], notes: Findings) -> None:
    """A plain folder's areas and boundaries are found by name, but stop being so when it gains a study.toml."""
    for role, name in _geography(folder).items():
        if role not in geography:
            remedy = f'To use it, put `{role} = "{name}"` under [geography].'
            notes.warn(folder / name, _NOT_NAMED, remedy)


def report_unlisted(
    folder: Path, survey: Any, has_survey: bool, tables: Collection[str], taken: Collection[Path], notes: Findings
) -> None:
    """Once study.toml lists a table, the others are no longer found by their names, and nor are most surveys."""
    files = {stem: name for stem, name in files_by_stem(folder).items() if folder / name not in taken}
    if not has_survey and (name := _named("survey", files)):
        notes.warn(folder / name, _NOT_NAMED, f'To use it, put `file = "{name}"` under [survey].')
    for column in () if survey is None else survey.columns:
        if labels.lookup(column, tables) is None and (name := _named(column, files)) and not _is_vague(name):
            notes.warn(folder / name, _NOT_NAMED, f"To use it as a table, add the line [tables.{column}].")


def tables_beside(folder: Path, survey: pd.DataFrame, taken: Collection[Path], notes: Findings) -> dict[str, Any]:
    """Take each survey column that has a file of its name for a constraint. `taken` files have other uses."""
    other_stems = {*_ROLES, *(_stem(path) for path in taken if path.parent == folder)}
    files = {stem: name for stem, name in files_by_stem(folder).items() if labels.key(stem) not in other_stems}
    found = {column: name for column in survey if (name := _named(column, files))}
    if not found:
        problem = f"No file is named after a survey column ({listed(survey.columns)})."
        raise refusal(folder, problem, "Add COLUMN.csv for each constraint.")
    for stem, name in files.items():
        is_meant = not _is_vague(name) or labels.nearest(stem, survey.columns, likeness=0.8) is not None
        if name not in found.values() and labels.key(stem) != "police" and (is_meant or name.endswith(_PACKED)):
            problem = "No survey column has this name, so it is not used."
            remedy = labels.suggestion(stem, survey.columns)
            if labels.nearest(stem, survey.columns) is None:
                remedy += " If it is no table, call it 'areas', 'boundaries' or 'police'."
            say = notes.warn if is_meant else notes.note
            say(folder / name, problem, remedy)
    return {column: {"file": name} for column, name in found.items()}
