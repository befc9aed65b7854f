"""An outcome as numbers: each respondent's value, and how much they count towards its base.

Whether an outcome's values can be what its measure says.
"""

import copy
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from simcrime.common import conditions, labels
from simcrime.common.arguments import YES_NO, require_single, require_type
from simcrime.common.conditions import DECLARE_MISSING, Parts, Where, distinct, likely_missing_codes, says_no_answer
from simcrime.errors import Findings, counted, listed, refusal
from simcrime.study.contents import Study
from simcrime.study.outcomes import BASES, MEASURES, Outcome
from simcrime.study.respondents import RESERVED


class Measurement:
    """Attributes, each (respondents,):

    values: The outcome, and 0 where it is missing.
    known: Whether the respondent answered.
    base: 0 outside the subgroup; otherwise 1, or the respondent's share of a household.

    `doubts` holds whatever in the outcome or the subgroup may be a slip, and `subgroup` is in words.
    """

    def __init__(
        self,
        study: Study,
        outcome: str | Where,
        where: Where | None = None,
        measure: str | None = None,
        base: str | None = None,
    ) -> None:
        require_single(measure=measure, base=base)
        self.doubts = Findings()
        self.name, answers = _answers(study, outcome, self.doubts)
        about = study.outcomes.get(self.name, Outcome())
        place = f"outcome '{self.name}'"
        self.label = about.label or self.name
        self.known = np.isfinite(answers)
        self.values = np.where(self.known, answers, 0)

        by_values = "prevalence" if np.isin(self.values, (0, 1)).all() else "mean"
        declared = [labels.find(each, MEASURES, "measure", place) for each in (measure, about.measure) if each]
        self.measure = declared[0] if declared else by_values
        self.scale = MEASURES[self.measure]
        check_outcome(answers, self.name, self.measure, set(declared), self.doubts)
        if self.measure == "prevalence":
            self.values = (self.values > 0).astype(float)

        self.counts = labels.find(base or about.base, BASES, "base", place)
        self.unit = self.scale.unit.format(self.counts)
        self.whole_base = np.ones(len(answers)) if self.counts == "people" else _household_share(study, self.doubts)
        self.base = subgroup(study, where, "where", self.doubts) * self.whole_base
        self.subgroup = study.words.group(where)
        if not (self.base * self.known).any():
            remedy = " ".join([*(doubt.problem for doubt in self.doubts), "Widen it, or choose another outcome."])
            raise refusal(place, "No respondent in the subgroup has a value.", remedy)

    @property
    def is_of_everyone(self) -> bool:
        return bool((self.base == self.whole_base).all())

    def of_everyone(self) -> "Measurement":
        """Return the same outcome with no subgroup."""
        everyone = copy.copy(self)
        everyone.base = self.whole_base
        return everyone


def listed_outcomes(study: Study) -> dict[str, str]:
    """Return each outcome's label. A study that lists none has its survey's columns of 0 and 1."""
    numbers = study.survey.drop(columns=list(RESERVED), errors="ignore").select_dtypes("number")
    flags = {name: name for name in numbers if set(numbers[name].dropna()) == {0, 1}}
    if found := {name: about.label or name for name, about in study.outcomes.items()} or flags:
        return found
    raise refusal("the study", "It names no outcome.", "List one under [outcomes] in its study.toml.")


def subgroup(study: Study, where: Where | None, place: str, doubts: Findings) -> np.ndarray:
    """Return (respondents,): whether each meets a condition."""
    chosen = conditions.select(study.survey, where, place, doubts)
    for name in where or {}:
        if labels.lookup(name, study.context) is not None:
            problem = f"'{name}' here is where each respondent was interviewed, and not the zone they are placed in."
            doubts.warn(place, problem, "To choose zones by it, use `by`, or `areas` in a scenario.")
    return chosen


def _answers(study: Study, outcome: str | Where, doubts: Findings) -> tuple[str, np.ndarray]:
    """Return an outcome's name, and each respondent's value or NaN."""
    remedy = 'Name one survey column, or the answers that count, as in {"walkdark": [3, 4]}.'
    require_type(outcome, str | Mapping, "outcome", remedy)
    if isinstance(outcome, str):
        name = study.column(outcome, "outcome")
        return name, _numbers(study.survey[name], doubts)
    tests = conditions.tests_by_column(study.survey, outcome, "outcome")
    if not tests:
        raise refusal("outcome", "It names no column.", remedy)
    is_case = conditions.select(study.survey, outcome, "outcome", doubts)
    answered = np.ones(len(is_case), bool)
    for values, test in tests:
        answered &= values.notna().to_numpy()
        refusals = conditions.non_answers(distinct(values), Parts().add(test, "outcome"))
        if len(refusals):
            problem = code_problem(values.to_numpy(object), refusals.tolist())
            doubts.warn(f"outcome, column '{values.name}'", problem, DECLARE_MISSING)
    name = ", ".join(f"{column} = {test}" for column, test in outcome.items())
    return name, np.where(answered, is_case, np.nan)


def _numbers(column: pd.Series, doubts: Findings) -> np.ndarray:
    """Read a column of numbers, or of yes and no."""
    if pd.api.types.is_numeric_dtype(column):
        return labels.as_numbers(column)
    codes, answers = pd.factorize(column.astype(object))
    keys = pd.Series([labels.key(value) for value in answers], dtype=object)
    numbers = labels.as_numbers(keys.replace({word: float(is_yes) for word, is_yes in YES_NO.items()}))
    words = answers[np.isnan(numbers) & ~keys.isin(labels.MISSING)]
    if len(words):
        problem = f"It holds words, not numbers: {listed(words)}."
        raise refusal(f"outcome '{column.name}'", problem, _remedy_for(list(words), str(column.name)))
    if keys.isin(YES_NO).any() and (numbers > 1).any():
        problem = f"It mixes yes or no with numbers up to {np.nanmax(numbers):g}. Yes counts as 1."
        doubts.warn(f"outcome '{column.name}'", problem, "Use words or numbers throughout.")
    return np.append(numbers, np.nan)[codes]  # a missing value has the code -1


def _remedy_for(words: list[str], name: str) -> str:
    answers = [word for word in words if not says_no_answer(word)]
    if not answers:
        return DECLARE_MISSING
    if any(map(str.isdigit, str(answers[0]))):
        return "Leave only the number in each cell, or recode the column."
    others = ", ".join(f'"{answer}"' for answer in answers[1:6])
    in_toml = f'`from = "{name}"` and `values = {{ 1 = "{answers[0]}", 0 = [{others}] }}`'
    return (
        f"Recode it to 0 and 1. If '{answers[0]}' is the answer that counts, put {in_toml} under [recode.{name}] in "
        f'study.toml. Or in Python, name that answer, as in {{"{name}": "{answers[0]}"}}.'
    )


def _household_share(study: Study, doubts: Findings) -> np.ndarray:
    """A household of three adults is met three times among the people, so each counts for a third of it."""
    if study.household_size:
        adults = study.survey[study.household_size]
    elif "household" in study.survey:
        adults = study.survey.groupby("household")["household"].transform("size")
    else:
        remedy = "Name the column that counts a household's adults, as `household_size` under [survey]."
        raise refusal("base", "The survey does not say who shares a household.", remedy)
    size = labels.as_numbers(adults)
    is_size = size >= 1
    if not is_size.all():
        where = f"{study.sources['survey']}, respondent '{study.survey.index[is_size.argmin()]}'"
        raise refusal(where, "Their household's size is missing, or under 1.", "Correct it, or leave them out.")
    if codes := likely_missing_codes(size, counts=True):
        doubts.warn(f"household size, column '{adults.name}'", code_problem(size, codes), "Correct it if it is a code.")
    return 1 / size


_RARE = 0.1  # of respondents, as don't-knows are


def check_outcome(answers: np.ndarray, name: str, measure: str, declared: set[str], findings: Findings) -> None:
    """Refuse (respondents,) answers that the measure cannot take, and record doubts about the rest.

    Args:
        declared: The measures that the study and the caller have stated for it, if any.
    """
    place = f"outcome '{name}'"
    values = np.unique(answers[np.isfinite(answers)])
    if not len(values):
        return
    if values[0] < MEASURES[measure].lowest:
        raise refusal(place, f"It has the value {values[0]:g}, which no {measure} can.", DECLARE_MISSING)
    if infinite := int(np.isinf(answers).sum()):
        findings.warn(place, f"It is infinite for {counted(infinite, 'respondent')}.", "They count as missing.")

    shown = listed(map(labels.text, values))
    recode = f'Recode it to 0 and 1, or name the answer that counts, as in {{"{name}": 1}}.'
    is_count = "incidence" in declared  # so its prevalence is plainly the share with any incident
    codes = likely_missing_codes(values, counts=is_count)
    if measure == "prevalence" and values[0] > 0 and values[-1] > 1:
        raise refusal(place, f"It has the values {shown} and no 0, so everyone would be a case.", recode)
    if codes:
        findings.warn(place, code_problem(answers, codes), DECLARE_MISSING)
    elif measure == "prevalence" and not is_count and not np.isin(values, (0, 1)).all():
        problem = f"A prevalence is 0 or 1, but it has the values {shown}. Everyone above 0 counts as a case."
        findings.warn(place, problem, f'{recode} If it counts incidents, declare it with `measure = "incidence"`.')
    elif not declared and _are_yes_and_no(answers, values):
        problem = f"It has only the values {shown}, which look like codes for yes and no, but are taken for amounts."
        findings.warn(place, problem, f'{recode} If they are amounts, declare it with `measure = "mean"`.')
    elif values.tolist() == [1] and np.isnan(answers).any():
        problem = "Everyone who has a value is a case, so the rate is 100%."
        findings.warn(place, problem, "If a blank means no, put 0 in its place.")


def _are_yes_and_no(answers: np.ndarray, values: np.ndarray) -> bool:
    """1 and 2 are; so are those, or 0 and 1, with a rare third code that is not just the next in a count."""
    if len(values) == 3 and values[:2].tolist() in ([0, 1], [1, 2]):
        return bool(values[2] >= 3 and (answers == values[2]).mean() < _RARE)
    return values.tolist() == [1, 2]


def code_problem(answers: np.ndarray, codes: list[Any]) -> str:
    respondents = counted(int(pd.Series(answers).isin(codes).sum()), "respondent")
    return f"It has {listed(map(labels.text, codes))} for {respondents}, which is taken for a real answer."
