"""The forms that an answer can take. Each reads what a learner means, or says what it wants."""

import math
import re
from fractions import Fraction
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from simcrime.common import labels
from simcrime.study.words import joined

_ROUNDING = 0.002  # of the answer, which lets 2.67 stand for 8 / 3
_PER_CENT = re.compile(r"(?i)\s*(%|per ?cent)$")
_YES_OR_NO = {"true": True, "yes": True, "false": False, "no": False}
_NEARLY = 0.02  # of the answer, within which a miss is put down to rounding
_TWO_PLACES = 0.005  # the most that rounding to two decimal places can move a number
_HALF_A_STEP = 0.55  # and a little more, for a figure that was rounded twice
_FIGURE = re.compile(r"(?i)(?<![\d%])-?(?:\d+(?:,\d{3}\b)*(?:\.\d+)?|\.\d+)(?:\s*(?:%|per ?cent))?")
_PARTS = {"rate": "the estimate", "lower": "the low end of the range", "upper": "the high end of the range"}
_VERDICTS = {  # as `compare` gives each, and as the atlas does
    "higher": "(clearly )?(higher|above)",
    "lower": "(clearly )?(lower|below)",
    "unclear": "unclear|not clearly different",
    "not tested": "not tested|untested",
}
_THE_AVERAGE = "( than| from)?( the)?( average)?"


class Unmarkable(Exception):
    """An answer that is not yet right, with words of its own in place of the hint."""


def _number(answer: Any) -> float:
    wanted = "The answer is a number, such as 12 or 0.5"
    if isinstance(answer, bool | np.bool_):
        raise Unmarkable(f"{wanted}, and not True or False.")
    if isinstance(answer, Real):
        return float(answer)
    if isinstance(answer, tuple):  # as Python reads 30,155
        raise Unmarkable(f"{wanted}, with no comma in it.")
    if np.ndim(answer):
        raise Unmarkable(f"{wanted}, and not a list or a table.")
    try:
        return float(Fraction(re.sub(r"\s|,(?=\d{3}\b)", "", str(answer))))
    except (ValueError, ZeroDivisionError):
        raise Unmarkable(f"{wanted}.") from None


def _is_close(given: float, expected: float) -> bool:
    is_whole = isinstance(expected, int | np.integer)
    return abs(given - expected) <= (1e-6 if is_whole else _ROUNDING * abs(expected))


def number(answer: Any, expected: float) -> bool:
    given = _number(answer)
    if _is_close(given, expected) or (expected % 1 and abs(given - expected) <= _TWO_PLACES):
        return True
    if expected % 1 and abs(given - expected) <= _NEARLY * abs(expected):
        raise Unmarkable("That is close. Round it to two decimal places, or give the sum itself.")
    return False


def share(answer: Any, expected: float) -> bool:
    """Take 0.23, 23 or "23%"."""
    if isinstance(answer, str) and _PER_CENT.search(answer.strip()):
        return _is_close(_number(_PER_CENT.sub("", answer.strip())) / 100, expected)
    return any(_is_close(_number(answer) / scale, expected) for scale in (1, 100))


def name(answer: Any, expected: set[Any]) -> bool:
    """Any of several may be right, where they tie."""
    if np.ndim(answer) == 0 and labels.key(answer) in map(labels.key, expected):
        return True
    if not isinstance(answer, str):
        raise Unmarkable("The answer is one name, between quotation marks, or the code that finds it.")
    return False


def choice(answer: Any, expected: tuple[str, ...]) -> bool:
    """The first of the choices is the right one."""
    given = answer.strip(" .()").lower() if isinstance(answer, str) else None
    if given not in expected:
        choices = ", ".join(f'"{each}"' for each in sorted(expected))
        raise Unmarkable(f"The answer is one of {choices}, with its quotation marks.")
    return given == expected[0]


def yes_or_no(answer: Any, expected: bool) -> bool:
    if np.ndim(answer) or (given := _YES_OR_NO.get(str(answer).strip().lower())) is None:
        raise Unmarkable("The answer is True or False.")
    return given == expected


def recode(answer: Any, expected: dict[str, set[int]]) -> bool:
    if not isinstance(answer, dict) or set(map(labels.key, answer)) != set(map(labels.key, expected)):
        raise Unmarkable(f"The answer is a dictionary, in curly brackets, with the labels {' and '.join(expected)}.")
    given = {labels.key(label): codes if np.iterable(codes) else [codes] for label, codes in answer.items()}
    return all(set(map(_number, given[labels.key(label)])) == codes for label, codes in expected.items())


def same_map(answer: Any, expected: Any) -> bool:
    """A map's description ends with its classes, whatever its title."""
    if not str(getattr(answer, "alt", "")).startswith("Map."):
        raise Unmarkable("The answer is a map. Put a call of simcrime.plots.choropleth in place of the dots.")
    from IPython.display import display

    display(answer)
    return answer.alt.rpartition("classes:")[2] == expected.alt.rpartition("classes:")[2]


def verdict(answer: Any, expected: str | pd.Series) -> bool:
    """Take the words of `compare` or of the atlas. `expected` may be a ward's row of an atlas's table."""
    words = " ".join(answer.lower().strip(" .").split()) if isinstance(answer, str) else ""
    for meaning, pattern in _VERDICTS.items():
        if re.fullmatch(f"({pattern}){_THE_AVERAGE}", words):
            return meaning == (expected if isinstance(expected, str) else expected["verdict"])
    raise Unmarkable('The answer is one of "higher", "lower", "unclear" or "not tested", with its quotation marks.')


def figures(answer: Any, ward: pd.Series) -> bool:
    """Take a ward's estimate and the ends of its range, if it has one: as a list, a row, or "19% (15% to 25%)"."""
    expected = ward[list(_PARTS)].dropna()
    if isinstance(answer, str):
        answer = _FIGURE.findall(re.sub(r"(?i)per 1,?000", "", answer))
    given = list(np.array(answer, dtype=object).ravel())
    if len(given) == len(_PARTS):  # the ward's row as it stands, with blanks where it has no range
        given = [figure for figure in given if not pd.isna(figure)]
    if len(given) != len(expected):
        parts = ", then ".join(_PARTS[part] for part in expected.index) or "nothing, as this ward has no estimate"
        raise Unmarkable(f"Between square brackets, and parted by commas, give {parts}.")
    pairs = zip(given, expected.items(), strict=True)
    if wrong := [_PARTS[part] for figure, (part, value) in pairs if not _is_rounded_from(figure, value)]:
        raise Unmarkable(f"Look again at {joined(wrong)}.")
    return True


def _is_rounded_from(answer: Any, value: float) -> bool:
    """A share may be in per cent. It may be rounded to a whole per cent, and any figure to two significant digits."""
    if isinstance(answer, str) and _PER_CENT.search(answer.strip()):
        readings = [_number(_PER_CENT.sub("", answer.strip())) / 100]
    else:
        readings = [_number(answer) / scale for scale in ((1, 100) if abs(value) <= 1 else (1,))]
    coarsest = max(math.floor(math.log10(abs(value) or 1e-9)) - 1, -2)  # as a power of ten
    for given in readings:
        steps = [10.0**power for power in range(coarsest, -8, -1) if math.isclose(given, round(given, -power))]
        if _is_close(given, value) or (steps and abs(given - value) <= _HALF_A_STEP * steps[0]):
            return True
    return False
