"""Making new survey columns from old ones, so that the survey's answers match a census table's categories.

`recode` gives each respondent a new label, such as an age band, and checks the rule for slips. `cross` joins columns
into the labels of a cross-tabulation.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from simcrime.common import conditions, labels
from simcrime.common.arguments import as_list
from simcrime.common.conditions import Parts, distinct, holds_only_words, matches, says_no_answer
from simcrime.errors import Findings, listed, refusal

_Tests = dict[str, list[tuple[pd.Series, Any]]]  # for each label, the columns that it looks at and its test on each
_MISSPELT = 0.6  # how like an answer a value that nobody has must be, to be taken for a slip


def recode(
    survey: pd.DataFrame,
    recodes: Mapping[str, Any],
    place: str = "recode",
    findings: Findings | None = None,
    kept: np.ndarray | None = None,
) -> pd.DataFrame:
    """Return the survey with a column for each recode.

    A recode has `values`, which gives each new label its test on the column named in `from`, or on the first of a
    list that has an answer. Without `from`, each test names its own columns. The first label that fits is used; a
    respondent whom none fits gets a missing value.

    Args:
        findings: Where to record warnings. Without it, the recodes are trusted.
        kept: The respondents whom the study uses. The others still show which answers there are.

    >>> rule = {"from": "age", "values": {"young": {"max": 24}, "older": {"min": 25}}}
    >>> recode(pd.DataFrame({"age": [19, 40]}), {"band": rule})["band"].tolist()
    ['young', 'older']
    """
    survey = survey.copy(deep=False)
    kept = np.ones(len(survey), bool) if kept is None else kept
    for name, rule in recodes.items():
        where = f"{place} '{name}'"
        tests = _tests_by_label(survey, rule, where)
        column = _first_label(tests, survey.index, where)
        if findings is not None:
            _check(tests, column, kept, where, findings)
        is_flag = tests.keys() <= {"0", "1"}
        survey[labels.lookup(name, survey.columns) or name] = column.astype(float) if is_flag else column
    return survey


def _first_label(tests: _Tests, respondents: pd.Index, place: str) -> pd.Series:
    """Return for each respondent the first label whose tests they pass, or a missing value."""
    chosen = np.full(len(respondents), -1)
    for number, on_columns in enumerate(tests.values()):
        fits = chosen < 0
        for values, test in on_columns:
            fits &= matches(values, test, place)
        chosen[fits] = number
    return pd.Series(pd.array(list(tests), dtype="str").take(chosen, allow_fill=True), respondents)


def _tests_by_label(survey: pd.DataFrame, rule: Any, place: str) -> _Tests:
    """Read a recode's rule, in either of its forms, as the columns and tests for each new label."""
    if not isinstance(rule, Mapping) or not isinstance(rule.get("values"), Mapping):
        raise refusal(place, "A recode needs `values`.", "Give each new label a list of old values, or a range.")
    for word in rule:
        labels.find(word, ["from", "values"], "setting", place)
    by_label = {labels.text(label): test for label, test in rule["values"].items()}
    if "from" not in rule:
        return {label: conditions.tests_by_column(survey, test, place) for label, test in by_label.items()}
    source = _first_answer(survey, as_list(rule["from"]), place)
    return {label: [(source, test)] for label, test in by_label.items()}


def _first_answer(survey: pd.DataFrame, names: list[str], place: str) -> pd.Series:
    """Join columns that put one question to different people, such as those in England and in Wales."""
    columns = [conditions.column(survey, name, place, "survey column") for name in names]
    if not columns:
        raise refusal(place, "`from` is empty.", "Name the column to recode.")
    answers, *others = columns
    for other in others:
        answers = answers.astype(object).where(answers.notna(), other.astype(object)).infer_objects()
    return answers.rename(" or ".join(str(column.name) for column in columns)) if others else answers


def _check(tests: _Tests, recoded: pd.Series, kept: np.ndarray, place: str, findings: Findings) -> None:
    """Report likely slips in a recode.

    A rule may rightly list answers that this survey lacks. That is taken for a slip only if some other answer, which
    may be the one that was meant, is left without its label.
    """
    doubts = Findings()
    is_unlabelled = recoded.isna().to_numpy() & kept
    sources = {values.name: values for on_columns in tests.values() for values, _ in on_columns}
    for name, values in sources.items():
        on_this = [test for on_columns in tests.values() for each, test in on_columns if each.name == name]
        parts = Parts().add(on_this, place)
        answers = distinct(values)
        unnamed = answers[~matches(answers, [*parts.values, *parts.ranges], place)]
        passed_over = unnamed[unnamed.isin(values[is_unlabelled])]
        # With several columns, or a `not`, a missed answer may get some other label, and so hide the slip.
        has_a_fallback = len(sources) > 1 or bool(parts.negations)
        _check_values(answers, parts, unnamed if has_a_fallback else passed_over, place, doubts)
        if not has_a_fallback:
            _check_repeats(on_this, answers, place, doubts)
            _check_passed_over(passed_over, parts, place, doubts)
        conditions.check_ranges(answers, parts, place, doubts, in_use=distinct(values[kept]))
        conditions.check_negations(distinct(values[kept]), parts, place, doubts)
    given = set(recoded.dropna().unique())
    if (unused := [label for label in tests if label not in given]) and not doubts.warnings:
        doubts.warn(place, f"Nobody gets the label {listed(unused)}.", "Check its test, and those before it.")
    findings.extend(doubts)


def _check_values(answers: pd.Series, parts: Parts, unnamed: pd.Series, place: str, findings: Findings) -> None:
    """Report values in a rule that nobody has. One that is nearly the same as an `unnamed` answer is refused.

    Args:
        unnamed: The answers that the rule misses, any of which such a value may have been meant for.
    """
    absent = parts.absent_from(answers)
    for value in absent:
        problem = f"There is no '{answers.name}' called '{value}'."
        if isinstance(value, str) and labels.nearest(value, unnamed, _MISSPELT) is not None:
            raise refusal(place, problem, labels.suggestion(value, unnamed))
        is_of_another_type = isinstance(value, str) != holds_only_words(answers)
        if is_of_another_type and len(absent) == len(parts.values) and not parts.ranges:
            raise refusal(place, problem, conditions.answers_are(answers))
    if absent:
        report = findings.warn if len(unnamed) or parts.negations else findings.note
        report(place, f"Nobody has {listed(absent)} for '{answers.name}'.", conditions.answers_are(answers))


def _check_passed_over(answers: pd.Series, parts: Parts, place: str, findings: Findings) -> None:
    """Warn of answers that get no label, except refusals and those beyond every range, such as children's ages."""
    numbers = labels.as_numbers(answers)
    is_beyond = np.zeros(len(answers), bool)
    if ends := [end for bounds in parts.ranges for end in bounds.values()]:
        is_beyond = ((numbers >= 0) & (numbers <= min(ends))) | (numbers >= max(ends))
    if lost := [labels.text(answer) for answer in answers[~is_beyond] if not says_no_answer(answer)]:
        problem = f"No label takes {listed(lost)} of '{answers.name}', so those respondents count as missing."
        findings.warn(place, problem, "List it under a label or, if that is meant, declare it `missing`.")


def _check_repeats(tests: list[Any], answers: pd.Series, place: str, findings: Findings) -> None:
    """Warn of an answer that two labels list. Open ranges may overlap, since the first label that fits is used."""
    labels_taking = np.zeros(len(answers), int)
    for test in tests:
        parts = Parts().add(test, place)
        closed = [bounds for bounds in parts.ranges if len(bounds) > 1]
        labels_taking += matches(answers, [*parts.values, *closed], place)
    if len(repeats := answers[labels_taking > 1]):
        problem = f"Two labels list {listed(map(labels.text, repeats))} for '{answers.name}'."
        findings.warn(place, problem, "The first is used. Remove one.")


def cross(survey: pd.DataFrame, columns: list[str], separator: str = "_", place: str = "cross") -> pd.Series:
    """Join columns into the labels of a cross-tabulation, such as 'female_16-24'. Missing if any part is."""
    if not columns:
        raise refusal(place, "`variables` is empty.", "List the survey columns that the table crosses.")
    parts = [labels.as_text(conditions.column(survey, name, place, "survey column")) for name in columns]
    return parts[0].str.cat(parts[1:], sep=separator) if len(parts) > 1 else parts[0]
