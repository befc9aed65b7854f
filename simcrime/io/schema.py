"""The settings that a study.toml may have. docs/reference.md describes each."""

from simcrime.io.settings import NUMBER, Schema
from simcrime.study.respondents import RESERVED

STUDY_FORMAT = 2  # which added levels. A study with none is still written as 1, for older releases to read
_FILE: Schema = {"file": str, "sheet": str, "decimal": str, "encoding": str}
_COUNTS: Schema = {**_FILE, "zone": str, "columns": (list, dict)}
SCHEMA: dict[str, Schema] = {
    "study": {
        **dict.fromkeys(["title", "credit", "wider"], str),
        **dict.fromkeys(["recode", "tables", "outcomes", "geography", "benchmarks", "words"], dict),
        "format": int,
        "survey": (str, dict),
        "totals": (str, dict),
        "zones": list,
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
    "outcomes": dict.fromkeys(["label", "measure", "base"], str),
    "words": {
        **dict.fromkeys(["people", "whom", "census", "survey"], str),
        **dict.fromkeys(["columns", "groups"], dict),
        "sensitive": list,
    },
}
