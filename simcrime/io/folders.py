"""The files in a study's folder: finding them by name, and reading its police counts.

`io/studies.py` calls on this file as it loads a study. In a folder with no study.toml, `plain_settings` and
`tables_beside` tell what each file is from its name: survey.csv, areas.csv, or age.csv for the survey's column `age`.
`report_unused` warns of the rest. With a study.toml, `report_unnamed` and `report_unlisted` warn of such files that it
leaves out. `named_police` or `found_police` then reads the police counts.
"""

from collections.abc import Collection, Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd

from simcrime.common import labels
from simcrime.common.arguments import as_list, as_path
from simcrime.errors import Findings, InputError, listed, refusal
from simcrime.io.binary import variable_labels
from simcrime.io.files import visible
from simcrime.io.police import load_police
from simcrime.io.surveys import FIRST_COLUMN, load_survey
from simcrime.study.contents import Study
from simcrime.study.police import chosen_months, described, lined_up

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
_ROLES = ("areas", "totals", "boundaries")  # files with these names are never tables
_ABOUT_COUNTS = ("forces", "cautions")  # settings of [police] that go only with `counts`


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


def tables_beside(folder: Path, survey: pd.DataFrame, taken: Collection[Path]) -> dict[str, Any]:
    """Return the settings of a table for each survey column that has a file of its name. `taken` have other uses."""
    files = _spare_files(folder, taken)
    found = {column: {"file": name} for column in survey if (name := _named(column, files))}
    if not found:
        problem = f"No file is named after a survey column ({listed(survey.columns)})."
        raise refusal(folder, problem, "Add COLUMN.csv for each constraint.")
    return found


def report_unused(folder: Path, survey: pd.DataFrame, taken: Collection[Path], notes: Findings) -> None:
    """Report the data files that a plain folder has no use for, in case a name is misspelt."""
    known = {"police", "codebook", *(_stem(path) for path in taken if path.parent == folder and path.suffix)}
    for stem, name in _spare_files(folder, taken).items():
        is_meant = not _is_vague(name) or labels.nearest(stem, survey.columns, likeness=0.8) is not None
        if labels.key(stem) not in known and (is_meant or name.endswith(_PACKED)):
            remedy = labels.suggestion(stem, survey.columns)
            if labels.nearest(stem, survey.columns) is None:
                remedy += " If it is no table, call it 'areas', 'boundaries' or 'police'."
            say = notes.warn if is_meant else notes.note
            say(folder / name, "No survey column has this name, so it is not used.", remedy)


def _spare_files(folder: Path, taken: Collection[Path]) -> dict[str, str]:
    """Return the name of each file that could be a table, by its stem."""
    files = files_by_stem(folder).items()
    return {stem: name for stem, name in files if folder / name not in taken and labels.key(stem) not in _ROLES}


def report_unnamed(folder: Path, named: Collection[str], taken: Collection[Path], notes: Findings) -> None:
    """Warn of areas, boundaries, a survey or police records that are not among what study.toml has `named`.

    They are found by name in a plain folder, so a user who adds a study.toml could lose them without noticing.
    """
    found = [(role, name, role, "geography") for role, name in _geography(folder).items()]
    found += [("police", name, "file", "police") for name in _police_beside(folder, taken)[:1]]
    if name := _named("survey", _spare_files(folder, taken)):
        found.append(("survey", name, "file", "survey"))
    for role, name, setting, section in found:
        if role not in named:
            notes.warn(folder / name, _NOT_NAMED, f'To use it, put `{setting} = "{name}"` under [{section}].')


def report_unlisted(folder: Path, columns: Iterable[str], taken: Collection[Path], notes: Findings) -> None:
    """Warn of files for survey columns that have no table. Once study.toml lists a table, no other is found by name."""
    files = _spare_files(folder, taken)
    for column in columns:
        if (name := _named(column, files)) and not _is_vague(name):
            notes.warn(folder / name, _NOT_NAMED, f"To use it as a table, add the line [tables.{column}].")


def default_file(folder: Path, stem: str) -> str:
    """Return the file that a section of study.toml reads if it names none."""
    usual = f"{stem}.csv"
    return usual if (folder / usual).exists() else _named(stem, files_by_stem(folder)) or usual


def path_in(folder: Path, name: str) -> Path:
    """Return a path that study.toml gives, which may have been written on Windows."""
    return folder / as_path(name.replace("\\", "/"))


def files_by_stem(folder: Path, endings: tuple[str, ...] = DATA_ENDINGS) -> dict[str, str]:
    """Return the name of the file for each stem. Of two with the same stem, the earlier of `endings` is taken."""
    files = [path for path in visible(folder) if path.is_file() and path.suffix.lower() in endings]
    names: dict[str, str] = {}
    for path in sorted(files, key=lambda path: endings.index(path.suffix.lower())):
        names.setdefault(_stem_and_ending(path, endings)[0], path.name)
    return names


def _geography(folder: Path) -> dict[str, str]:
    """Return the settings of [geography] for whichever of the areas and the boundaries the folder holds."""
    subfolders = {path.name: path.name for path in visible(folder) if path.is_dir()}
    boundaries = _named("boundaries", files_by_stem(folder, _BOUNDARY_ENDINGS)) or _named("boundaries", subfolders)
    found = {"areas": _named("areas", files_by_stem(folder)), "boundaries": boundaries}
    return {role: name for role, name in found.items() if name}


def _police_beside(folder: Path, taken: Collection[Path]) -> list[str]:
    """Return the folders and files called `police`. `taken` files have other uses."""
    candidates = [path for path in visible(folder) if path.is_dir() or path.suffix.lower() in DATA_ENDINGS]
    return [path.name for path in candidates if _stem(path) == "police" and path not in taken]


def _named(stem: str, files: dict[str, str]) -> str | None:
    """Return the name of the file that has a stem, whatever its case or spacing, or None."""
    return next((name for other, name in files.items() if labels.key(other) == labels.key(stem)), None)


def _stem_and_ending(path: Path, endings: Collection[str]) -> tuple[str, str]:
    """Split a file's name, looking past any packing: the stem of sex.csv.gz is sex, and its ending is .csv."""
    inner = Path(path.stem)
    named = inner if path.suffix.lower() in _PACKED and inner.suffix.lower() in endings else path
    return named.stem, named.suffix.lower()


def _stem(path: Path) -> str:
    """Return a data file's stem, in the form in which labels are compared."""
    return labels.key(_stem_and_ending(path, DATA_ENDINGS)[0])


def _is_vague(name: str) -> bool:
    """Say whether a file's ending, such as .txt or .zip, leaves it unclear that the file holds data."""
    return _stem_and_ending(Path(name), DATA_ENDINGS)[1] in _VAGUE


def named_police(settings: dict[str, Any], folder: Path, study: Study, place: str) -> pd.DataFrame:
    """Read what [police] names: street-level files, or counts that are already by zone, as `save_study` writes."""
    months = chosen_months(settings.get("months"), f"{place}, months")
    if "counts" in settings and "file" in settings:
        raise refusal(place, "It has both `file` and `counts`.", "Remove `counts`, to have the files counted.")
    if "counts" in settings:
        path = path_in(folder, settings["counts"])
        table = load_survey(path, study.notes, as_text=[FIRST_COLUMN])
        forces, cautions = (settings.get(name, []) for name in _ABOUT_COUNTS)
        counts = described(table.set_index(table.columns[FIRST_COLUMN]), months, forces, cautions)
        return lined_up(counts, study.zones, str(path), study.notes)
    if spare := [name for name in _ABOUT_COUNTS if name in settings]:
        raise refusal(place, f"`{spare[0]}` describes `counts`.", "Remove it: every force's files are read.")
    names = as_list(settings.get("file")) or _police_beside(folder, ()) or ["police"]
    return load_police([path_in(folder, str(name)) for name in names], study.notes, months, study.zones)


def found_police(folder: Path, study: Study, taken: Collection[Path]) -> pd.DataFrame | None:
    """Return the counts from any police records that a plain folder holds. `taken` files have other uses.

    Nobody asked for them, and a fit does not need them, so anything wrong with them is only a warning.
    """
    if names := _police_beside(folder, taken):
        try:
            return load_police([folder / name for name in names], study.notes, [], study.zones)
        except InputError as error:
            for finding in error.findings:
                study.notes.warn(finding.where, f"{finding.problem} So the study has no police counts.", finding.remedy)
    return None


def questions(folder: Path, survey: Path | None) -> dict[str, str]:
    """Return what each survey column asks, from codebook.csv or else the survey's own file.

    They only improve messages, so a codebook that cannot be read is passed over.
    """
    with suppress(InputError, KeyError, ValueError):
        if (folder / "codebook.csv").exists():
            book = load_survey(folder / "codebook.csv", Findings(), as_text=["variable", "question"])
            return dict(book.rename(columns=str.lower)[["variable", "question"]].dropna().to_numpy())
        if survey:
            return variable_labels(survey)
    return {}
