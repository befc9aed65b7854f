"""The study.toml format: which settings there are, and how they are checked.

`SCHEMA` lists the settings of each section, which docs/reference.md describes. `read_toml` reads a file, and `checked`
refuses a setting that is misspelt or of the wrong type; scenarios use these two as well. studies.py loads a study from
its settings, and saving.py writes them.
"""

import tomllib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from numbers import Real
from pathlib import Path
from typing import Any

from simcrime.common import labels
from simcrime.common.arguments import as_list
from simcrime.errors import Findings, refusal
from simcrime.io.files import read_text
from simcrime.study.outcomes import FIGURES
from simcrime.study.respondents import RESERVED

STUDY_FORMAT = 3  # `oldest_format`, in saving.py, says what each format added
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
    Field("strata", "survey", "strata", str, None),
    Field("rows", "survey", "rows", str, None),
    Field("boundary_level", "geography", "level", str, None),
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
_RATES: Schema = {
    **_FILE,
    "keep": dict,
    **dict.fromkeys(FIGURES, (str, *NUMBER)),  # a heading in the file, or one figure for every row
    **dict.fromkeys(["per_cent", "complement"], bool),
    "design_factor": NUMBER,
}
# The settings of each section, in the order in which a message offers them.
SCHEMA: dict[str, Schema] = {
    "study": {
        **dict.fromkeys(["title", "credit", "wider", "whole"], str),  # the first two are `FIELDS`, but come first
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
        **dict.fromkeys(["boundaries", "code", "layer", "crs", "areas", "postcodes"], str),
        **_field_types("geography"),
    },
    "benchmarks": {
        **dict.fromkeys(["by", "area", "label"], str),
        **_RATES,
        "where": dict,
        "stretch": bool,
        "predictors": (list, str),
    },
    "police": {
        "file": (str, list),
        "months": (str, int, list),
        "counts": str,
        **dict.fromkeys(["forces", "cautions"], list),
    },
    "outcomes": {**dict.fromkeys(["label", "measure", "base", "weight", "source"], str), **_RATES},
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
        if "benchmarks" in str(error):
            remedy = "To give an outcome several benchmarks, head each in double brackets, as [[benchmarks.victim]]."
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
    return " or ".join(_TYPE_IN_WORDS[kind] for kind in as_list(allowed) if kind in _TYPE_IN_WORDS)


def place_for(setting: str) -> str:
    """Say where in study.toml a setting belongs; or nothing, if there is no such setting."""
    places = {"study": "at the top, above the first [heading]", "tables": "under [tables.NAME]"}
    sections = [kind for kind in ("study", "survey", "tables", "geography") if setting in SCHEMA[kind]]
    found = [places.get(kind, f"under [{kind}]") for kind in sections]
    return f"It goes {', or '.join(found)}." if found else ""
