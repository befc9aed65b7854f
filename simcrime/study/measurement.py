"""An outcome as numbers: each respondent's value, and how much the respondent counts towards the rate's base.

Every estimate starts from a `Measurement`. It reads the answers (`_answers`), settles whether they give a prevalence,
an incidence or a mean, checks that they can (`_check_outcome`), and picks out the `subgroup`. The checks are here
because a survey's code for "refused", or 1 and 2 for yes and no, would give a wrong rate that looked like a right one.
"""

import copy
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from simcrime.common import conditions, labels
from simcrime.common.arguments import YES_NO, require_single, require_type
from simcrime.common.conditions import DECLARE_MISSING, Parts, Where, distinct, likely_missing_codes, says_no_answer
from simcrime.errors import Findings, counted, listed, refusal
from simcrime.study.contents import ROW_A_HOUSEHOLD, Study
from simcrime.study.outcomes import BASES, MEASURES, Outcome
from simcrime.study.respondents import RESERVED, usable_weights

_RARE = 0.1  # "don't know" is the answer of less than this fraction of respondents
_SAME_SCALE = 1.25  # two weights whose totals are within this ratio of agreeing are taken to be on one scale
_HOUSEHOLDS_A_PERSON = 0.15, 0.99  # the range that is believable
_REPEATS = 2  # a count's variance over its mean, where no answers show it: victims are often victims again
HOUSEHOLDS = "households"  # the column of `areas` that may hold the census's count of them


class Measurement:
    """One outcome, for everyone or for a subgroup. A rate is the mean of the known `values`, weighted by `base`.

    Attributes:
        answers: (respondents,): the outcome, and 0 where it is missing.
        values: The same, or else the middle of its published `rates`; until those are fitted, and replace them.
        is_asked: Whether the survey has the outcome. If not, the answers are all 0, and count as known.
        is_of_census: Whether the base is the households that `areas` gives for each zone.
        known: (respondents,): whether the respondent answered.
        whole_base: (respondents,): 1 for a rate among people. For a rate among households, 1 over the household's size.
            Or a household's own weight over the survey's.
        reweighting: (respondents,): an outcome's own weight over the survey's, if both are of the same units; or 1.
        base: (respondents,): `whole_base` within the subgroup, and 0 outside it.
        amounts: (respondents,), only for a ratio: what each adds to its base.
        name, label: The outcome's column, and its title.
        measure, scale: "prevalence", "incidence" or "mean", and the `Measure` of that name.
        counts: "people" or "households".
        unit, subgroup: Each in words.
        doubts: Warnings of anything in the outcome or the subgroup that may be a slip.
    """

    amounts: np.ndarray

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
        self.label, self.rates, self.source = about.label or self.name, about.rates, about.source
        self.is_asked = about.rates is None or bool(np.isfinite(answers).any())
        answers = answers if self.is_asked else np.zeros(len(answers))
        self.known = np.isfinite(answers)
        self.values = np.where(self.known, answers, 0)

        # The caller's measure comes first, then the study's. With neither, the values decide.
        by_values = "prevalence" if np.isin(self.values, (0, 1)).all() else "mean"
        declared = [labels.find(each, MEASURES, "measure", place) for each in (measure, about.measure) if each]
        self.measure = declared[0] if declared else by_values
        self.scale = MEASURES[self.measure]
        _check_outcome(answers, self.name, self.measure, set(declared), self.doubts)
        if self.measure == "prevalence":
            self.values = (self.values > 0).astype(float)
        self.answers = self.values
        if about.rates is not None and not self.is_asked:
            self.values = self.answers + about.rates["rate"].median() / self.scale.per

        self.counts = labels.find(base or study.rows or about.base, BASES, "base", place)
        self.unit = self.scale.unit.format(self.counts)
        has_counts = about.rates is not None and labels.lookup(HOUSEHOLDS, study.areas.columns) is not None
        self.is_of_census = has_counts and self.counts == "households" and not study.rows
        self._weigh(study, outcome, where)
        self.base = subgroup(study, where, "where", self.doubts) * self.whole_base
        self._check_blanks(study, where)
        self.subgroup = study.words.group(where)
        if not self.answered.any():
            remedy = " ".join([*(doubt.problem for doubt in self.doubts), "Widen it, or choose another outcome."])
            raise refusal(place, "No respondent in the subgroup has a value.", remedy)

    def _weigh(self, study: Study, outcome: str | Where, where: Where | None) -> None:
        """Set `whole_base` and `reweighting`. A question's own weight goes with it into a condition or a subgroup."""
        asked = [outcome] if isinstance(outcome, str) else list(outcome)
        names = [*asked, *(values.name for values, _ in _tests(study, where, "where"))]
        described = [study.outcomes.get(study.outcome_name(name), Outcome()) for name in names]
        first = next((at for at, about in enumerate(described) if about.weight), None)
        self.has_own_weight, self.reweighting = first is not None, np.ones(len(self.known))
        if first is None:
            # With no sizes, adults count alike, and are then scaled to the census's households.
            counts = "people" if self.is_of_census and not _has_sizes(study) else self.counts
            self.whole_base = _units_a_row(study, counts, self.doubts)
            return
        weight_counts = labels.find(study.rows or described[first].base, BASES, "base", f"outcome '{names[first]}'")
        own = _own_weights(study, str(described[first].weight), weight_counts, self.known, self.doubts)
        is_of_rows = weight_counts == (study.rows or "people")
        # A household's weight on a person's row says how many households there are. Otherwise the census does.
        sets_base = not is_of_rows and weight_counts == self.counts
        self.whole_base = own if sets_base else _units_a_row(study, self.counts, self.doubts)
        if is_of_rows and first < len(asked):
            self.reweighting = own
        elif is_of_rows:  # only those who were asked can show how large the subgroup is
            self.whole_base = self.whole_base * own

    def _check_blanks(self, study: Study, where: Where | None) -> None:
        for values, _ in conditions.tests_by_column(study.survey, where, "where"):
            blank = np.average(values.isna(), weights=study.design_weights * self.whole_base)
            if blank > _RARE:
                problem = f"{blank:.0%} have no answer to '{values.name}', and so are outside the subgroup."
                self.doubts.warn("where", problem, "If some belong in it, its `count` and `base` are too low.")

    @property
    def is_of_everyone(self) -> bool:
        """Whether the subgroup leaves nobody out."""
        return bool((self.base == self.whole_base).all())

    @property
    def dispersion(self) -> float:
        """An answer's variance over what its rate implies: p (1 - p) for a share, the rate for a count, and else 1."""
        if self.measure == "prevalence" or not self.is_asked:
            return 1 if self.measure == "prevalence" else _REPEATS
        answers = self.answers[self.answered > 0]
        return float(answers.var() if self.measure == "mean" else max(answers.var() / (answers.mean() or 1), 1))

    def among(self, chosen: np.ndarray | bool) -> "Measurement":
        """Return the same outcome for (respondents,) who are chosen in place of the subgroup; True for everyone."""
        other = copy.copy(self)
        other.base = self.whole_base * chosen
        return other

    @property
    def answered(self) -> np.ndarray:
        """(respondents,): what each adds to the bottom of the rate."""
        return self.base * self.known * self.reweighting

    @property
    def cases(self) -> np.ndarray:
        """(respondents,): what each adds to the top of the rate."""
        return self.answered * self.values


def paired(top: Measurement, bottom: Measurement, weights: np.ndarray) -> Measurement:
    """Limit two outcomes to those who answered both, by one weight, and return a description of their ratio.

    A question such as "how many did you report?" is not put to someone with no incidents, so there a blank is 0.
    The ratio's `amounts` are the bottom outcome, grossed up by the design `weights` for those who did not answer.
    """
    if (bottom.values < 0).any():
        raise refusal("per", f"'{bottom.name}' has values below 0.", "Divide by a count, or by a yes or no.")
    base = bottom.cases * (weights @ bottom.base) / (weights @ bottom.answered)
    top.reweighting = bottom.reweighting = top.reweighting if top.has_own_weight else bottom.reweighting
    was_not_asked = bottom.known & (bottom.values == 0)
    top.known = bottom.known = bottom.known & (top.known | was_not_asked)
    if not bottom.cases.any():
        problem = f"Nobody who answered '{top.name}' has any '{bottom.name}'."
        raise refusal("per", problem, "Widen the subgroup, or choose other outcomes.")
    ratio = copy.copy(top)
    is_share = ((top.cases >= 0) & (top.cases <= bottom.cases)).all()
    ratio.measure = "prevalence" if is_share else "incidence" if (top.values >= 0).all() else "mean"
    ratio.scale = replace(MEASURES[ratio.measure], per=1)
    ratio.name = f"{top.name} per {bottom.name}"
    ratio.label = f"{top.label}, per {bottom.label[:1].lower()}{bottom.label[1:]}"
    ratio.amounts = base
    ratio.unit = f"share of {bottom.name}" if is_share else ratio.name
    ratio.doubts = Findings([*top.doubts, *bottom.doubts])
    return ratio


def listed_outcomes(study: Study) -> dict[str, str]:
    """Return each outcome's label. A study that lists none has its survey's columns of 0 and 1."""
    numbers = study.survey.drop(columns=[*RESERVED, study.strata], errors="ignore").select_dtypes("number")
    flags = {name: name for name in numbers if set(numbers[name].dropna()) == {0, 1}}
    declared = {name: about.label or name for name, about in study.outcomes.items()}
    if declared or flags:
        return declared or flags
    raise refusal("the study", "It names no outcome.", "List one under [outcomes] in its study.toml.")


def subgroup(study: Study, where: Where | None, place: str, doubts: Findings) -> np.ndarray:
    """Return (respondents,): whether each meets a condition."""
    _tests(study, where, place)
    chosen = conditions.select(study.survey, where, place, doubts)
    doubts.extend(about_respondents_places(study, where or {}, place))
    return chosen


def about_respondents_places(study: Study, columns: Iterable[str], place: str) -> Findings:
    """Warn of any survey columns that would be taken for the zones' own context."""
    doubts = Findings()
    for name in columns:
        if labels.lookup(name, study.context) is not None:
            problem = f"'{name}' here is where each respondent was interviewed, and not the zone they are placed in."
            doubts.warn(place, problem, "To choose zones by it, use `by`, or `areas` in a scenario.")
    return doubts


def _tests(study: Study, where: Where | None, place: str) -> list[tuple[pd.Series, Any]]:
    """Return each survey column that a condition names, with its test. An outcome that nobody was asked is refused."""
    for name in where if isinstance(where, Mapping) else ():
        if labels.lookup(name, study.outcomes) is not None:
            study.column(name, place)
    return conditions.tests_by_column(study.survey, where, place)


def _answers(study: Study, outcome: str | Where, doubts: Findings) -> tuple[str, np.ndarray]:
    """Return an outcome's name, and each respondent's value or NaN.

    The outcome is a survey column, or a condition such as {"walkdark": [3, 4]}, which is 1 for those who meet it.
    """
    remedy = 'Name one survey column, or the answers that count, as in {"walkdark": [3, 4]}.'
    require_type(outcome, str | Mapping, "outcome", remedy)
    if isinstance(outcome, str):
        name = study.outcome_name(outcome)
        return name, _numbers(study.survey.get(name, pd.Series(np.nan, study.survey.index)), doubts)
    tests = _tests(study, outcome, "outcome")
    if not tests:
        raise refusal("outcome", "It names no column.", remedy)
    is_case = conditions.select(study.survey, outcome, "outcome", doubts)
    answered = np.ones(len(is_case), bool)
    for values, test in tests:
        answered &= values.notna().to_numpy()
        if study.outcomes.get(values.name, Outcome()).rates is not None:
            problem = f"A condition on '{values.name}' counts the survey's own answers, without its published rates."
            doubts.warn("outcome", problem, "For the up-to-date figure, give the outcome's name alone.")
        refusals = conditions.non_answers(distinct(values), Parts().add(test, "outcome"))
        if len(refusals):
            problem = _code_problem(values.to_numpy(object), refusals.tolist())
            doubts.warn(f"outcome, column '{values.name}'", problem, DECLARE_MISSING)
    name = ", ".join(f"{column} = {test}" for column, test in outcome.items())
    return name, np.where(answered, is_case, np.nan)


def _numbers(column: pd.Series, doubts: Findings) -> np.ndarray:
    """Read a column of numbers, or of yes and no as 1 and 0. Any other words are refused."""
    if pd.api.types.is_numeric_dtype(column):
        return labels.as_numbers(column)
    codes, answers = pd.factorize(column.astype(object))
    keys = pd.Series([labels.key(value) for value in answers], dtype=object)
    number_of_word = {word: float(is_yes) for word, is_yes in YES_NO.items()}
    numbers = labels.as_numbers(keys.replace(number_of_word))
    words = answers[np.isnan(numbers) & ~keys.isin(labels.MISSING)]
    if len(words):
        problem = f"It holds words, not numbers: {listed(words)}."
        raise refusal(f"outcome '{column.name}'", problem, _remedy_for(list(words), str(column.name)))
    if keys.isin(YES_NO).any() and (numbers > 1).any():
        problem = f"It mixes yes or no with numbers up to {np.nanmax(numbers):g}. Yes counts as 1."
        doubts.warn(f"outcome '{column.name}'", problem, "Use words or numbers throughout.")
    return np.append(numbers, np.nan)[codes]  # a missing value has the code -1, so takes the NaN at the end


def _remedy_for(words: list[str], name: str) -> str:
    """Say what to do about words in an outcome's column: declare them missing, tidy them, or recode them."""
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


def _check_outcome(answers: np.ndarray, name: str, measure: str, declared: set[str], doubts: Findings) -> None:
    """Refuse (respondents,) answers that the measure cannot take, and warn of those that may be misread.

    Args:
        declared: The measures that the study and the caller have stated for the outcome, if any.
    """
    place = f"outcome '{name}'"
    values = np.unique(answers[np.isfinite(answers)])
    if not len(values):
        return
    if values[0] < MEASURES[measure].lowest:
        raise refusal(place, f"It has the value {values[0]:g}, which no {measure} can.", DECLARE_MISSING)
    if infinite := int(np.isinf(answers).sum()):
        doubts.warn(place, f"It is infinite for {counted(infinite, 'respondent')}.", "They count as missing.")

    shown = listed(map(labels.text, values))
    recode = f'Recode it to 0 and 1, or name the answer that counts, as in {{"{name}": 1}}.'
    is_count = "incidence" in declared  # a count's prevalence is those with any incident, so needs no warning
    codes = likely_missing_codes(values, counts=is_count)
    if measure == "prevalence" and values[0] > 0 and values[-1] > 1:
        raise refusal(place, f"It has the values {shown} and no 0, so everyone would be a case.", recode)
    if codes:
        doubts.warn(place, _code_problem(answers, codes), DECLARE_MISSING)
    elif measure == "prevalence" and not is_count and not np.isin(values, (0, 1)).all():
        problem = f"A prevalence is 0 or 1, but it has the values {shown}. Everyone above 0 counts as a case."
        doubts.warn(place, problem, f'{recode} If it counts incidents, declare it with `measure = "incidence"`.')
    elif not declared and _are_yes_and_no(answers, values):
        problem = f"It has only the values {shown}, which look like codes for yes and no, but are taken for amounts."
        doubts.warn(place, problem, f'{recode} If they are amounts, declare it with `measure = "mean"`.')
    elif values.tolist() == [1] and np.isnan(answers).any():
        problem = "Everyone who has a value is a case, so the rate is 100%."
        doubts.warn(place, problem, "If a blank means no, put 0 in its place.")


def _are_yes_and_no(answers: np.ndarray, values: np.ndarray) -> bool:
    """Say whether an outcome's distinct values look like codes for yes and no, and not like amounts.

    1 and 2 do. So do 1 and 2, or 0 and 1, with a rare third value of 3 or more, which is likely to mean "don't know".
    """
    if len(values) == 3 and values[:2].tolist() in ([0, 1], [1, 2]):
        return bool(values[2] >= 3 and (answers == values[2]).mean() < _RARE)
    return values.tolist() == [1, 2]


def _code_problem(answers: np.ndarray, codes: list[Any]) -> str:
    """Word the warning that some codes, which are likely to mean no answer, are being used as answers."""
    respondents = counted(int(pd.Series(answers).isin(codes).sum()), "respondent")
    return f"It has {listed(map(labels.text, codes))} for {respondents}, which is taken for a real answer."


def _units_a_row(study: Study, counts: str, doubts: Findings) -> np.ndarray:
    """Return (respondents,): how many people, or households, each row of the survey counts for.

    Usually the population is of people, so a household of three adults is in it three times. Counting each adult as a
    third turns a rate among people into one among households.
    """
    if counts == (study.rows or "people"):
        return np.ones(len(study.survey))
    sizes = _household_sizes(study, doubts)
    return sizes if study.rows else 1 / sizes


def _own_weights(study: Study, column: str, counts: str, known: np.ndarray, doubts: Findings) -> np.ndarray:
    """Return (respondents,): an outcome's own weight over the survey's, by which the population is already weighted.

    Surveys often scale each weight to a mean of 1. So the ratio is scaled to give the right number of people or
    households, where that is known.
    """
    survey, column = study.survey, study.column(column, "weight")
    own = np.nan_to_num(usable_weights(survey[column], f"{study.sources['survey']}, column '{column}'", doubts))
    doubts.raise_errors()
    if counts == "households" and "household" in survey:
        # The household counts once, through those who answered for it, even if its weight is on every member's row.
        home = pd.factorize(survey["household"], use_na_sentinel=False)[0]
        has_answer = np.bincount(home, known * own) > 0
        own = own * (known | ~has_answer[home])
        own = own / np.maximum(np.bincount(home, own > 0), 1)[home]
    if not own.any():
        raise refusal(f"weight '{column}'", "Nobody has one above 0.", "Name another column.")
    weight = survey["weight"].to_numpy(float) if "weight" in survey else np.ones(len(survey))
    implied = own.sum() / weight.sum()
    is_of_rows = counts == (study.rows or "people")
    if is_of_rows or _has_sizes(study):
        expected = np.average(_units_a_row(study, counts, doubts), weights=weight)
        if is_of_rows or not 1 / _SAME_SCALE < implied / expected < _SAME_SCALE:
            own = own * expected / implied
    elif not _HOUSEHOLDS_A_PERSON[0] < implied < _HOUSEHOLDS_A_PERSON[1]:
        problem = f"It gives {implied:.3g} households for each person, so `count` and `base` are wrong, but not rates."
        doubts.warn(f"weight '{column}'", problem, "Put it on the scale of `weight`, or name the `household_size`.")
    return own / weight


def _has_sizes(study: Study) -> bool:
    """Say whether the survey shows how many adults share each respondent's household."""
    return bool(study.household_size) or "household" in study.survey


def _household_sizes(study: Study, doubts: Findings) -> np.ndarray:
    """Return (respondents,): the number of adults in the respondent's household."""
    if study.household_size:
        adults = study.survey[study.household_size]
    elif "household" in study.survey and not study.rows:
        adults = study.survey.groupby("household")["household"].transform("size")
    else:
        remedy = "Name the column that counts a household's adults, as `household_size` under [survey]."
        if study.rows:
            raise refusal("base", "The survey does not say how many people each household has.", remedy)
        remedy += f" For published rates, it will do to give `areas` a column `{HOUSEHOLDS}`, from the census."
        raise refusal("base", "The survey does not say who shares a household.", f"{remedy} {ROW_A_HOUSEHOLD}")
    size = labels.as_numbers(adults)
    is_size = size >= 1
    if not is_size.all():
        where = f"{study.sources['survey']}, respondent '{study.survey.index[is_size.argmin()]}'"
        raise refusal(where, "Their household's size is missing, or under 1.", "Correct it, or leave them out.")
    if codes := likely_missing_codes(size, counts=True):
        doubts.warn(
            f"household size, column '{adults.name}'", _code_problem(size, codes), "Correct it if it is a code."
        )
    return size
