"""Reading a TOML file of settings, and refusing any that is misspelt or of the wrong type."""

import tomllib
from collections.abc import Callable, Mapping
from numbers import Real
from pathlib import Path
from typing import Any

from simcrime.common import labels
from simcrime.errors import Findings, refusal
from simcrime.io.files import read_text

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
