"""The settings that a study.toml may have. docs/reference.md describes each."""

from simcrime.io.settings import NUMBER, Schema
from simcrime.study import Study
from simcrime.study.respondents import RESERVED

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
