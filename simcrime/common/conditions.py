"""Choosing rows by a condition, such as {"sex": "female", "age": {"min": 16, "max": 24}}.

A *condition* gives a *test* for each of some columns. A test is a value, a range, `{"not": test}`, or a list of tests.
Conditions define subgroups, recodes and a scenario's areas. They are data, and are never run as code.

`select` applies a condition, and `matches` one test. A slip in a test would look like a result, so `select` also takes
each test apart (`Parts`) and checks it against the column's answers. The commonest slip is to count a survey's code for
"refused", such as 99, as a real answer; `likely_missing_codes` and `says_no_answer`, at the end, spot those codes.
"""

import operator
import re
from collections.abc import Collection, Mapping, Set
from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from simcrime.common import labels
from simcrime.errors import Findings, listed, refusal

Where = Mapping[str, Any]
_EXAMPLE = '{"sex": "female", "tenure": ["social", "private"], "age": {"min": 16, "max": 24}}'
_BOUNDS = {"min": operator.ge, "max": operator.le, "above": operator.gt, "below": operator.lt}
DECLARE_MISSING = "If that stands for no answer, declare it `missing` under [survey] in study.toml, or blank it."


def select(frame: pd.DataFrame, where: Where | None, place: str, findings: Findings) -> np.ndarray:
    """Say which rows pass the test on every named column. Plain slips are refused, and likely ones warned of.

    >>> people = pd.DataFrame({"age": [19, 40, 22], "sex": ["m", "f", "f"]})
    >>> select(people, {"sex": "f", "age": {"max": 24}}, "where", Findings()).tolist()
    [False, False, True]
    """
    doubts = Findings()
    chosen = np.ones(len(frame), bool)
    namesakes: dict[Any, list[list[str]]] = {}
    for values, test in tests_by_column(frame, where, place):
        if "zone" in frame:
            test = _with_namesakes(test, distinct(values), namesakes.setdefault(values.name, []))
        chosen &= matches(values, test, place)
        parts = Parts().add(test, place)
        _check_values(distinct(values), parts, place, doubts)
        check_ranges(distinct(values), parts, place, doubts)
        check_negations(distinct(values), parts, place, doubts)
    for name, sets in namesakes.items():
        for areas in sets:
            if len(taken := frame[name][chosen & frame[name].isin(areas)].unique()) > 1:
                doubts.warn(place, f"One name chooses several areas: {listed(taken)}.", "Name in full those meant.")
    if where and not (chosen.any() or doubts):
        doubts.warn(place, f"Nobody meets {where}.", "Check the condition.")
    findings.extend(doubts)
    return chosen


def _with_namesakes(test: Any, areas: pd.Series, found: list[list[str]]) -> Any:
    """Let "Castle" stand for "Castle (Aton)" and "Castle (Beeton)", since another test may choose between them.

    Each such set of areas is added to `found`.
    """
    if _is_list(test) and not isinstance(test, range):
        return [_with_namesakes(each, areas, found) for each in test]
    if isinstance(test, Mapping):
        return {word: _with_namesakes(each, areas, found) for word, each in test.items()}
    if isinstance(test, str) and not _equal(areas, test).any():
        namesakes = [area for area in areas if labels.key(area).startswith(f"{labels.key(test)}(")]
        if len(namesakes) > 1:
            found.append(namesakes)
            return namesakes
    return test


def tests_by_column(frame: pd.DataFrame, where: Where | None, place: str) -> list[tuple[pd.Series, Any]]:
    """Return each column that a condition names, with its test."""
    if where is not None and not isinstance(where, Mapping):
        raise refusal(place, "A subgroup is a set of columns and values, not text or code.", f"Write {_EXAMPLE}.")
    return [(column(frame, name, place), test) for name, test in (where or {}).items()]


def column(frame: pd.DataFrame, name: str, place: str, what: str = "column") -> pd.Series:
    """Return the one column that a name stands for, or refuse."""
    values = frame[labels.find(name, frame.columns, what, place)]
    if values.ndim > 1:
        raise refusal(place, f"The column '{name}' is listed twice.", "Rename or remove one.")
    return values


def matches(values: pd.Series, test: Any, place: str) -> np.ndarray:
    """Say which values pass a test: a value, a list of tests, a range, or `{"not": test}`. Missing values never do."""
    if _is_list(test):
        passed = np.zeros(len(values), bool)
        for alternative in test:
            passed |= matches(values, alternative, place)
        return passed
    known = values.notna().to_numpy()
    if not isinstance(test, Mapping):
        return known & _equal(values, test)
    passed = known.copy()
    for word, operand in _by_word(test, place).items():
        passed &= ~matches(values, operand, place) if word == "not" else _within(values, word, operand, place)
    return passed


def _equal(values: pd.Series, wanted: Any) -> np.ndarray:
    if pd.api.types.is_numeric_dtype(values) and isinstance(wanted, Real | np.bool_):
        return labels.as_numbers(values) == wanted
    return labels.positions(values, [wanted]) == 0


def _within(values: pd.Series, word: str, bound: Any, place: str) -> np.ndarray:
    """Say which values are within one end of a range. `word` is "min", "max", "above" or "below"."""
    if holds_only_words(values) or not isinstance(bound, Real):
        raise refusal(place, f"A range on '{values.name}' needs numbers on both sides.", "List the values instead.")
    return _BOUNDS[word](labels.as_numbers(values), bound)


def _is_list(test: Any) -> bool:
    return isinstance(test, Collection) and pd.api.types.is_list_like(test) and not isinstance(test, Mapping)


def _by_word(test: Mapping[str, Any], place: str) -> dict[str, Any]:
    """Return the parts of a test such as {"min": 16}, with each word spelt in the standard way."""
    return {labels.find(word, [*_BOUNDS, "not"], "test called", place): operand for word, operand in test.items()}


def as_data(value: Any) -> Any:
    """Return a condition, or any other setting, in the plain types that TOML and JSON can hold. It tests the same.

    >>> as_data({"age": {"min": np.int64(16)}, "sex": {"m", "f"}, "cars": range(2)})
    {'age': {'min': 16}, 'sex': ['f', 'm'], 'cars': [0, 1]}
    """
    if isinstance(value, Mapping):
        return {str(name): as_data(each) for name, each in value.items()}
    if _is_list(value):
        return [as_data(each) for each in (sorted(value, key=str) if isinstance(value, Set) else value)]
    if isinstance(value, bool | np.bool_):
        return bool(value)
    if isinstance(value, Real):
        return int(value) if isinstance(value, Integral) else float(value)
    return str(value) if isinstance(value, str) else labels.text(value)


def holds_only_words(values: pd.Series) -> bool:
    """Say whether a column has answers, none of which is a number."""
    if pd.api.types.is_numeric_dtype(values):
        return False
    return bool(values.notna().any() and np.isnan(labels.as_numbers(values)).all())


def distinct(values: pd.Series) -> pd.Series:
    """Return each of a column's answers once."""
    return values.dropna().drop_duplicates()


@dataclass
class Parts:
    """Every value and range that some tests name, however they are nested."""

    values: list[Any] = field(default_factory=list)
    ranges: list[dict[str, Any]] = field(default_factory=list)
    negations: list[Any] = field(default_factory=list)  # each test that has a `not`

    def add(self, test: Any, place: str) -> "Parts":
        """Add the parts of a test, and return all the parts so far."""
        if isinstance(test, range) and test:  # a range, so that no warning lists the numbers that nobody has
            self.ranges.append({"min": min(test), "max": max(test)})
        elif _is_list(test):
            for alternative in test:
                self.add(alternative, place)
        elif isinstance(test, Mapping):
            bounds = _by_word(test, place)
            if "not" in bounds:
                self.negations.append(test)
                self.add(bounds.pop("not"), place)
            if bounds:
                self.ranges.append(bounds)
        else:
            self.values.append(test)
        return self

    def absent_from(self, answers: pd.Series) -> list[Any]:
        """Return the values that nobody has."""
        by_label = labels.positions(pd.Series(self.values, dtype=object), answers.tolist())
        unmatched = [value for value, place in zip(self.values, by_label, strict=True) if place < 0]
        return [value for value in unmatched if not _equal(answers, value).any()]


def _check_values(answers: pd.Series, parts: Parts, place: str, findings: Findings) -> None:
    """Refuse a word that nobody has, as it must be a slip. A number may just not occur, so it gets a warning."""
    absent = parts.absent_from(answers)
    for value in absent:
        if not labels.text(value):
            raise refusal(place, f"A missing value never passes a test on '{answers.name}'.", "Give it a label first.")
        if not pd.api.types.is_number(value) or holds_only_words(answers):
            as_range = f'{answers_are(answers)} Write a range as {{"min": 16, "max": 24}}.'
            remedy = as_range if pd.api.types.is_numeric_dtype(answers) else labels.suggestion(value, answers)
            raise refusal(place, f"There is no '{answers.name}' called '{value}'.", remedy)
    if absent:
        findings.warn(place, f"Nobody has {listed(absent)} for '{answers.name}'.", answers_are(answers))
    if not parts.ranges and any(map(pd.api.types.is_number, parts.values)):
        _check_strays(answers, parts, place, findings)


def _check_strays(answers: pd.Series, parts: Parts, place: str, findings: Findings) -> None:
    """Warn of a few words among a column's numbers, such as '3+', which a test that lists numbers leaves out."""
    is_text = np.isnan(labels.as_numbers(answers))
    unnamed = answers[is_text & ~matches(answers, parts.values, place)]
    strays = [answer for answer in unnamed if not says_no_answer(answer)]
    if strays and is_text.mean() < 0.5:
        problem = f"'{answers.name}' holds text among its numbers: {listed(strays)}."
        findings.warn(place, problem, "Correct it, list it or declare it `missing`.")


def answers_are(answers: pd.Series) -> str:
    """Describe a column's distinct answers, for a message."""
    numbers = labels.as_numbers(answers)
    if len(answers) > 12 and not np.isnan(numbers).any():
        return f"Its answers run from {numbers.min():g} to {numbers.max():g}."
    in_order = answers.iloc[np.argsort(numbers, kind="stable")]
    return f"Its answers are {listed(map(labels.text, in_order), most=12) or 'all missing'}."


def check_ranges(
    answers: pd.Series, parts: Parts, place: str, findings: Findings, in_use: pd.Series | None = None
) -> None:
    """Object to a range that holds nobody, that cannot read an answer, or that takes a missing code for a number.

    Args:
        in_use: The answers of those respondents who will be used, if not all will.
    """
    if not parts.ranges:
        return
    numbers = labels.as_numbers(answers)
    for bounds in parts.ranges:
        if not matches(answers, bounds, place).any():
            findings.warn(place, f"Nobody's '{answers.name}' is in the range {bounds}.", answers_are(answers))
        elif any(-np.inf < end < -1 for end in bounds.values()) and not (numbers < 0).any():
            findings.warn(place, f"The range {bounds} is negative, but no '{answers.name}' is.", "Check its sign.")
    is_unnamed = ~matches(answers, parts.values, place)
    if in_use is not None:
        is_unnamed &= answers.isin(in_use).to_numpy()
    _check_unreadable(answers[is_unnamed & np.isnan(numbers)], parts, place, findings)
    is_code = np.isin(numbers, likely_missing_codes(numbers, counts=0 in numbers))
    codes = answers[is_unnamed & is_code]
    is_rightly_outside = ~matches(codes, parts.ranges, place) & np.array([*map(says_no_answer, codes)], bool)
    if len(misread := codes[~is_rightly_outside]):
        problem = f"A range on '{answers.name}' takes {listed(map(labels.text, misread))} for a real answer."
        findings.warn(place, problem, DECLARE_MISSING)


def _check_unreadable(answers: pd.Series, parts: Parts, place: str, findings: Findings) -> None:
    """Object to text among the answers that a range is applied to.

    '85+' is refused if a range holds 85, since those respondents would be lost. 'None' may belong in any range, so gets
    a warning. 'Refused' is rightly in no range.
    """
    words = [labels.text(answer) for answer in answers if not says_no_answer(answer)]
    problem = f"'{answers.name}' holds text that no range can take in"
    if left_out := [word for word in words if matches(_numbers_meant(word), parts.ranges, place).any()]:
        remedy = f'List it beside the range, as in [{{ min = 50 }}, "{left_out[0]}"], or declare it `missing`.'
        raise refusal(place, f"{problem}: {listed(left_out)}.", remedy)
    if words:
        findings.warn(place, f"{problem}: {listed(words)}.", "List it beside the range, or declare it `missing`.")


def _numbers_meant(answer: str) -> pd.Series:
    """Return the numbers that an answer names. 'Under 16' does not name 16 itself, but 15."""
    found = re.findall(r"(?i)(?:(<|under|below|less than)|(>|over|above|more than))? *(\d+)", answer)
    return pd.Series([int(digits) - bool(under) + bool(over) for under, over, digits in found], dtype=float)


def check_negations(answers: pd.Series, parts: Parts, place: str, findings: Findings) -> None:
    """Warn if `not` lets through a refusal that has not been declared missing, as it does every other answer."""
    if not parts.negations:
        return
    refusals = non_answers(answers, parts)
    if len(passed := refusals[matches(refusals, parts.negations, place)]):
        problem = f"`not` on '{answers.name}' takes {listed(map(labels.text, passed))} for a real answer."
        findings.warn(place, problem, DECLARE_MISSING)


def non_answers(answers: pd.Series, parts: Parts) -> pd.Series:
    """Return those of a column's distinct answers that look like refusals, and that no test names."""
    numbers = labels.as_numbers(answers)
    is_code = np.isin(numbers, likely_missing_codes(numbers, counts=0 in numbers))
    is_refusal = np.isnan(numbers) & np.array([*map(says_no_answer, answers)], bool)
    return answers[(is_code | is_refusal) & ~matches(answers, parts.values, "")]


# The codes and words that surveys customarily use for no answer.
_HIGH_CODE = re.compile(r"[89]|9+[5-9]|77+|88+")
_NEGATIVE_CODE = re.compile(r"-([1-9]|9+\d|66+|77+|88+)")
_NO_ANSWER = re.compile(
    r"-?([89]|9+[5-9]|77+|88+)|dk|.*(refus|know|missing|prefernot|noanswer|noresponse|appl(y|icable)).*"
    r"|not(asked|answered|stated|given|sure|recorded)"
)
_APART = 1.25  # a code is over this many times the highest real answer, as 9 is on a scale of 1 to 7
_APART_IN_A_COUNT = 4  # the same for 8 and 9 in a count, which a repeat victim can really reach


def says_no_answer(answer: object) -> bool:
    """Say whether an answer is one of the usual ways to record a refusal, or a question that was not asked."""
    return labels.key(answer) in labels.MISSING or bool(_NO_ANSWER.fullmatch(labels.key(answer)))


def likely_missing_codes(answers: np.ndarray, *, counts: bool = False) -> list[float]:
    """Return the answers that are customary missing codes, and stand apart from the rest.

    Args:
        counts: Whether the answers count something, and so trail off with gaps.

    >>> likely_missing_codes(np.array([-9, 1, 2, 3, 8, 9])), likely_missing_codes(np.arange(-2, 3))
    ([-9.0, 8.0, 9.0], [])
    """
    distinct = np.unique(answers[np.isfinite(answers)]).astype(float).tolist()
    negative = [value for value in distinct if value < 0]
    rest = distinct[len(negative) :]
    if not rest:
        return []
    return _negative_codes(negative, rest[-1]) + _high_codes(rest, counts)


def _negative_codes(negative: list[float], highest: float) -> list[float]:
    """Return the negative answers if they look like missing codes, such as -9, and not like part of a scale."""
    runs_up_to_zero = negative == list(range(-len(negative), 0))
    is_balanced = len(negative) > 1 and len(negative) == highest
    if runs_up_to_zero and (is_balanced or len(negative) > 3):  # a scale, such as -2 to 2
        return []
    are_customary = all(_NEGATIVE_CODE.fullmatch(labels.text(value)) for value in negative)
    is_lone = len(negative) == 1 and negative[0].is_integer()
    return negative if are_customary or is_lone else []


def _high_codes(ascending: list[float], counts: bool) -> list[float]:
    """Return the highest answers, if they are customary codes, such as 98 and 99, with a gap below them."""
    codes: list[float] = []
    for place in range(len(ascending) - 1, 0, -1):
        value = ascending[place]
        if not _HIGH_CODE.fullmatch(labels.text(value)):
            break
        apart = _APART_IN_A_COUNT if counts and value < 10 else _APART
        if value > apart * ascending[place - 1]:
            codes = ascending[place:]
    return codes
