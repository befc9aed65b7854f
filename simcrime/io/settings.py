"""The study.toml format: which settings there are, how they are checked, and how a study is written in it.

`SCHEMA` lists the settings of each section, which docs/reference.md describes. `read_toml` reads a file, and `checked`
refuses a setting that is misspelt or of the wrong type; scenarios use these two as well. `save_study` writes a study as
a study.toml and the files that it names. `io/studies.py` reads them back.
"""

import tomllib
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass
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

STUDY_FORMAT = 2  # which added levels and police counts
NUMBER = (int, Real)
Schema = Mapping[str, type | tuple[type, ...]]  # the type, or types, of each setting


@dataclass(frozen=True)
class Field:
    """An argument of `Study` that is a single setting in study.toml, with no file of its own.

    Attributes:
        attribute: The name of the argument, and of the attribute that keeps it.
        section, setting: Its place in study.toml. The section "study" is the top, above the first heading.
        type: What the setting must be.
        empty: What the attribute holds if the argument is not given.
    """

    attribute: str
    section: str
    setting: str
    type: type
    empty: Any


# The schema, `load_study`, `save_study` and saved runs all take these from here. Files list them in this order.
FIELDS = (
    Field("title", "study", "title", str, ""),
    Field("credit", "study", "credit", str, ""),
    Field("context", "geography", "context", list, []),
    Field("household_size", "survey", "household_size", str, None),
    Field("names", "geography", "names", list, []),
    Field("marks", "geography", "marks", dict, {}),
    Field("assumptions", "study", "assumptions", list, []),
    Field("survey_zone", "survey", "zone", str, None),
)


def _field_types(section: str) -> Schema:
    return {field.setting: field.type for field in FIELDS if field.section == section}


_FILE: Schema = {"file": str, "sheet": str, "decimal": str, "encoding": str}
_COUNTS: Schema = {
    **_FILE,
    "zone": str,
    "columns": (list, dict, str),
    "keep": dict,
    "across": bool,
    "zero": (str, list),
}
# The settings of each section, in the order in which a message offers them.
SCHEMA: dict[str, Schema] = {
    "study": {
        **dict.fromkeys(["title", "credit", "wider"], str),  # title and credit are `FIELDS`, but are offered first
        **dict.fromkeys(["recode", "tables", "outcomes", "geography", "benchmarks", "words"], dict),
        "format": int,
        "survey": (str, dict),
        "totals": (str, dict),
        "police": (str, dict),
        "zones": (list, dict),
        **_field_types("study"),
    },
    "survey": {
        **_FILE,
        **dict.fromkeys(RESERVED, str),
        **_field_types("survey"),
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
        **_field_types("geography"),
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


def read_toml(path: Path) -> dict[str, Any]:
    """Return a TOML file's settings, or refuse it."""
    try:
        return tomllib.loads(read_text(path).replace("\xa0", " "))  # non-breaking spaces, pasted from a web page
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
    """Return the settings if each is in the schema and has its type, or refuse with every problem.

    Args:
        place_for: Given the name of a setting that does not belong here, says where it goes.
    """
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


_TYPE_IN_WORDS = {
    str: "text in quotes",
    list: 'a list, as in ["one", "two"]',
    dict: 'a table, as in { name = "value" }',
    bool: "true or false",
    int: "a number",
}


def _in_words(allowed: type | tuple[type, ...]) -> str:
    types = allowed if isinstance(allowed, tuple) else [allowed]
    return " or ".join(_TYPE_IN_WORDS[kind] for kind in types if kind in _TYPE_IN_WORDS)


def place_for(setting: str) -> str:
    """Say where in study.toml a setting belongs; or nothing, if there is no such setting."""
    places = {"study": "at the top, above the first [heading]", "tables": "under [tables.NAME]"}
    found = [
        places.get(kind, f"under [{kind}]")
        for kind in ("study", "survey", "tables", "geography")
        if setting in SCHEMA[kind]
    ]
    return f"It goes {', or '.join(found)}." if found else ""


def save_study(study: Study, folder: str | Path) -> None:
    """Write a study to a new folder, as CSV files and a study.toml that `load_study` reads."""
    require_study(study)
    folder = as_path(folder, "folder")
    require_empty(folder)
    settings = {"format": oldest_format(study), **_field_settings(study, "study"), "words": study.words.settings}
    with whole(folder) as draft:
        settings["tables"] = _save_tables(study, draft)
        if len(study.survey):
            write_csv(study.survey, draft / "survey.csv")
            settings["survey"] = {"file": "survey.csv", **_field_settings(study, "survey")}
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


def _field_settings(study: Study, section: str) -> dict[str, Any]:
    """Return the settings of one section that come from the study's `FIELDS`, without those that are empty."""
    return _given({field.setting: getattr(study, field.attribute) for field in FIELDS if field.section == section})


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
        settings |= {"areas": "areas.csv", "context": []}  # `context` is written even if it is empty
        settings |= _field_settings(study, "geography")
    if study.boundaries is not None:
        write_geopackage(study.boundaries.to_frame("geometry"), folder / "boundaries.gpkg")
        settings["boundaries"] = "boundaries.gpkg"
    return settings


def _save_benchmarks(study: Study, folder: Path) -> dict[str, Any]:
    """Write each benchmark's rates, and return their settings."""
    settings = {}
    for name, file in labels.file_names(study.benchmarks).items():
        benchmark = study.benchmarks[name]
        write_csv(benchmark.rates, folder / "benchmarks" / f"{file}.csv")
        about = {"by": benchmark.by, "where": dict(benchmark.where or {}), "label": benchmark.label}
        settings[name] = _given({"file": f"benchmarks/{file}.csv", **about})
    return settings


def _save_wider(wider: Study, study: Study, folder: Path) -> None:
    """Write the wider area's files. They are read with the study's own settings, so have the same names."""
    for name, file in labels.file_names(study.all_tables).items():
        if name in wider.tables:
            write_csv(wider.tables[name], folder / "tables" / f"{file}.csv")
    write_csv(wider.sizes.to_frame(), folder / "totals.csv")
    write_csv(wider.areas, folder / "areas.csv")


def oldest_format(study: Study) -> int:
    """Return the oldest format that can hold a study or its run. That is written, so older releases can read it."""
    return 2 if study.levels or study.police is not None else 1


def require_empty(folder: Path) -> None:
    """Refuse a destination that already holds anything."""
    require_not_a_file(folder)
    if folder.exists() and (names := sorted(path.name for path in folder.iterdir() if not is_scratch(path.name))):
        raise refusal(folder, f"It already holds {listed(names, 3)}.", "Choose a new or empty folder.")


def write_settings(settings: dict[str, Any], path: Path) -> None:
    """Write a study.toml, without any top-level settings or sections that are empty."""
    import tomli_w

    path.write_text(tomli_w.dumps(_given(settings)), encoding="utf-8")


def _given(settings: dict[str, Any]) -> dict[str, Any]:
    """Return the settings that are not empty."""
    return {name: value for name, value in settings.items() if value}
