"""Checking the arguments that users give, so that a wrong one gets a message with a remedy, and not a traceback."""

import os
from collections.abc import Iterable, Mapping
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from simcrime.errors import refusal

YES_NO = {"yes": True, "true": True, "no": False, "false": False}


def checked_number(value: Any, name: str, low: float, high: float = np.inf, *, whole: bool = False) -> Any:
    """Return an option if it is a number in range."""
    is_number = isinstance(value, Integral if whole else Real) and not isinstance(value, bool)
    if is_number and low <= value <= high:
        return int(value) if whole else float(value)
    noun = "whole number" if whole else "number"
    span = f"of {low:g} or more" if high == np.inf else f"from {low:,.13g} to {high:,.13g}"
    raise refusal(name, f"{value!r} cannot be used.", f"Give a {noun} {span}.")


def checked_seed(value: Any, name: str = "seed") -> int:
    """Return a seed for the random numbers, which is any whole number from 0."""
    return checked_number(value, name, 0, whole=True)


def checked_flag(value: Any, name: str) -> bool:
    """Return an option that is on or off. Python itself takes any text, even "no", for true.

    >>> checked_flag("No", "replace"), checked_flag(1, "replace")
    (False, True)
    """
    if value is None or isinstance(value, Real | np.bool_):
        return bool(value)
    if isinstance(value, str) and (word := value.strip().lower()) in YES_NO:
        return YES_NO[word]
    raise refusal(name, f"{value!r} cannot be used.", "Give True or False.")


def require_type(value: Any, allowed: Any, name: str, remedy: str) -> Any:
    """Return an argument if it has one of the allowed types."""
    if not isinstance(value, allowed):
        raise refusal(name, f"A value of type {type(value).__name__} cannot be used here.", remedy)
    return value


def require_single(**settings: Any) -> None:
    """Refuse a column, table or list where one word belongs."""
    for name, value in settings.items():
        if pd.api.types.is_list_like(value):
            raise refusal(name, f"A value of type {type(value).__name__} cannot be used here.", "Give a name, as text.")


def as_list(value: Any) -> list[Any]:
    """Return one thing, several or none as a list. Text is one thing, and not its letters.

    >>> as_list("age"), as_list(("age", "sex")), as_list(None)
    (['age'], ['age', 'sex'], [])
    """
    if value is None:
        return []
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]


def as_dict(value: Any, name: str, example: str) -> dict[Any, Any]:
    """Return an argument that must be a dictionary. None, or an empty list, is an empty one."""
    if value is None or (isinstance(value, list | tuple) and not value):
        return {}
    return dict(require_type(value, Mapping, name, f"Give a dictionary, as in {example}."))


def as_path(value: Any, name: str = "path") -> Path:
    """Return a path, in which a leading ~ is the home folder."""
    require_type(value, str | os.PathLike, name, "Give the path of a file or folder.")
    return Path(os.path.expanduser(value))  # noqa: PTH111 - Path's own fails on a name such as ~$survey.xlsx
