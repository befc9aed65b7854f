"""Reading a TOML file of settings, and refusing any that is misspelt or of the wrong type.

The settings that a study.toml may have. docs/reference.md describes each.

Writing a study as plain files.
"""

import tomllib
from collections.abc import Callable, Mapping
from dataclasses import asdict
from numbers import Real
from pathlib import Path
from typing import Any

from simcrime.common import labels
from simcrime.common.arguments import as_path
from simcrime.errors import Findings, listed, refusal
from simcrime.io.drafts import is_scratch, whole
from simcrime.io.export import write_geopackage
from simcrime.io.files import read_text, require_not_a_file, write_csv
from simcrime.study.contents import Study, require_study
from simcrime.study.respondents import RESERVED

_WORDS = {
    str: "text in quotes",
    list: 'a list, as in ["one", "two"]',
    dict: 'a table, as in { name = "value" }',
    bool: "true or false",
    int: "a number",
}
NUMBER = (int, Real)
Schema = Mapping[str, type | tuple[type, ...]]


def read_toml(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(read_text(path).replace("\xa0", " "))  # pasted from a web page
    except tomllib.TOMLDecodeError as error:
        remedy = "Put text in straight quotes, and write paths with forward slashes."
        raise refusal(path, f"It is not valid TOML: {error}.", remedy) from error


def checked(
    settings: Any,
    schema: Schema,
    where: str,
    required: tuple[str, ...] = (),
    place_for: Callable[[str], str] = lambda name: "",
) -> dict[str, Any]:
    """Return the settings if each is in the schema, and has its type. `place_for` says where a stray one goes."""
    if not isinstance(settings, Mapping):
        remedy = f"{labels.suggestion('', schema)} A setting for the whole study goes above the first [heading]."
        raise refusal(where, "This must be a table of settings.", remedy)
    findings = Findings()
    for name, value in settings.items():
        if name not in schema:
            findings.error(where, f"There is no setting '{name}'.", place_for(name) or labels.suggestion(name, schema))
        elif not isinstance(value, schema[name]):
            findings.error(f"{where}, {name}", f"{value!r} cannot be used here.", f"Give {_in_words(schema[name])}.")
    for name in required:
        if name not in settings:
            findings.error(where, f"`{name}` is missing.", "Add it.")
    findings.raise_errors()
    return dict(settings)


def _in_words(allowed: type | tuple[type, ...]) -> str:
    types = allowed if isinstance(allowed, tuple) else [allowed]
    return " or ".join(_WORDS[kind] for kind in types if kind in _WORDS)


STUDY_FORMAT = 2  # which added levels and police counts
_FILE: Schema = {"file": str, "sheet": str, "decimal": str, "encoding": str}
_COUNTS: Schema = {
    **_FILE,
    "zone": str,
    "columns": (list, dict, str),
    "keep": dict,
    "across": bool,
    "zero": (str, list),
}
SCHEMA: dict[str, Schema] = {
    "study": {
        **dict.fromkeys(["title", "credit", "wider"], str),
        **dict.fromkeys(["recode", "tables", "outcomes", "geography", "benchmarks", "words"], dict),
        "format": int,
        "survey": (str, dict),
        "totals": (str, dict),
        "police": (str, dict),
        "zones": (list, dict),
        "assumptions": list,
    },
    "survey": {
        **_FILE,
        **dict.fromkeys([*RESERVED, "household_size", "zone"], str),
        "value_labels": bool,
        "missing": (list, dict),
        "keep": dict,
    },
    "tables": {
        **_COUNTS,
        "variables": list,
        "separator": str,
        "importance": NUMBER,
        "base": str,
        "fills": dict,
        "level": str,
    },
    "totals": _COUNTS,
    "geography": {
        **dict.fromkeys(["boundaries", "code", "layer", "crs", "areas"], str),
        **dict.fromkeys(["context", "names"], list),
        "marks": dict,
    },
    "benchmarks": {
        **_FILE,
        **dict.fromkeys(["by", "label"], str),
        "where": dict,
        "per_cent": bool,
        "design_factor": NUMBER,
    },
    "police": {
        "file": (str, list),
        "months": (str, int, list),
        "counts": str,
        **dict.fromkeys(["forces", "cautions"], list),
    },
    "outcomes": dict.fromkeys(["label", "measure", "base"], str),
    "words": {
        **dict.fromkeys(["people", "whom", "census", "survey"], str),
        **dict.fromkeys(["columns", "groups"], dict),
        "sensitive": list,
    },
}


def oldest_format(study: Study) -> int:
    """Return the oldest format that holds a study or its run. It is written in that, for older releases to read."""
    return 2 if study.levels or study.police is not None else 1


def place_for(setting: str) -> str:
    """Say where in study.toml a setting belongs; or nothing, if there is no such setting."""
    places = {"study": "at the top, above the first [heading]", "tables": "under [tables.NAME]"}
    found = [
        places.get(kind, f"under [{kind}]")
        for kind in ("study", "survey", "tables", "geography")
        if setting in SCHEMA[kind]
    ]
    return f"It goes {', or '.join(found)}." if found else ""


def require_empty(folder: Path) -> None:
    require_not_a_file(folder)
    if folder.exists() and (names := sorted(path.name for path in folder.iterdir() if not is_scratch(path.name))):
        raise refusal(folder, f"It already holds {listed(names, 3)}.", "Choose a new or empty folder.")


def write_settings(settings: dict[str, Any], path: Path) -> None:
    import tomli_w

    path.write_text(tomli_w.dumps(_given(settings)), encoding="utf-8")


def _given(settings: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in settings.items() if value}


def save_study(study: Study, folder: str | Path) -> None:
    """Write a study to a new folder, as CSV files and a study.toml that `load_study` reads."""
    require_study(study)
    folder = as_path(folder, "folder")
    require_empty(folder)
    settings: dict[str, Any] = {
        "format": oldest_format(study),
        "title": study.title,
        "credit": study.credit,
    }
    settings |= {"assumptions": study.assumptions, "words": study.words.settings}
    with whole(folder) as draft:
        settings["tables"] = _save_tables(study, draft)
        if len(study.survey):
            write_csv(study.survey, draft / "survey.csv")
            roles = {"household_size": study.household_size, "zone": study.survey_zone}
            settings["survey"] = _given({"file": "survey.csv", **roles})
        if study.totals is not None:
            write_csv(study.totals.to_frame(), draft / "totals.csv")
            settings["totals"] = "totals.csv"
        settings["geography"] = _save_geography(study, draft)
        settings["outcomes"] = {name: _given(asdict(outcome)) for name, outcome in study.outcomes.items()}
        settings["benchmarks"] = _save_benchmarks(study, draft)
        if study.police is not None:
            write_csv(study.police, draft / "police.csv", float_format="%.0f")
            settings["police"] = _given({"counts": "police.csv", **study.police.attrs})
        if study.wider:
            _save_wider(study.wider, study, draft / "wider")
            settings["wider"] = "wider"
        write_settings(settings, draft / "study.toml")


def _save_benchmarks(study: Study, folder: Path) -> dict[str, Any]:
    settings = {}
    for name, file in labels.file_names(study.benchmarks).items():
        benchmark = study.benchmarks[name]
        write_csv(benchmark.rates, folder / "benchmarks" / f"{file}.csv")
        about = {"by": benchmark.by, "where": dict(benchmark.where or {}), "label": benchmark.label}
        settings[name] = _given({"file": f"benchmarks/{file}.csv", **about})
    return settings


def _save_wider(wider: Study, study: Study, folder: Path) -> None:
    """It is read by the study's own recipe, so has the same files."""
    for name, file in labels.file_names(study.all_tables).items():
        if name in wider.tables:
            write_csv(wider.tables[name], folder / "tables" / f"{file}.csv")
    write_csv(wider.sizes.to_frame(), folder / "totals.csv")
    write_csv(wider.areas, folder / "areas.csv")


def _save_tables(study: Study, folder: Path) -> dict[str, Any]:
    """Write each table, and return their settings."""
    settings = {}
    for name, file in labels.file_names(study.all_tables).items():
        table = study.all_tables[name]
        about: dict[str, Any] = {"file": f"tables/{file}.csv", "columns": list(table)}
        write_csv(table, folder / about["file"])
        if study.importance[name] != 1:
            about["importance"] = study.importance[name]
        if name in study.household_tables:
            about["base"] = "households"
        if name in study.levels:
            about["level"] = study.levels[name]
        if name in study.fills:
            about["fills"] = study.fills[name]
        settings[name] = about
    return settings


def _save_geography(study: Study, folder: Path) -> dict[str, Any]:
    """Write the areas and boundaries, and return their settings."""
    settings: dict[str, Any] = {}
    if len(study.areas.columns):
        write_csv(study.areas, folder / "areas.csv")
        settings |= {"areas": "areas.csv", "context": study.context}
        settings |= _given({"names": study.names, "marks": study.marks})
    if study.boundaries is not None:
        write_geopackage(study.boundaries.to_frame("geometry"), folder / "boundaries.gpkg")
        settings["boundaries"] = "boundaries.gpkg"
    return settings
