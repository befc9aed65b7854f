"""The exercises. Each answer is worked out here by another route than the one in solutions.md."""

from collections.abc import Callable
from dataclasses import dataclass
from html import escape
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from IPython import get_ipython

import simcrime
from compendium import briefings, marking
from simcrime.common import labels

_BRIEFING = "briefing"  # the one exercise that is not marked
_TIE = 1e-6  # fractional weights that are added in another order differ in their last digits


@dataclass(frozen=True)
class Verdict:
    right: bool
    words: str

    def __bool__(self) -> bool:
        return self.right

    def __repr__(self) -> str:
        return self.words

    def _repr_html_(self) -> str:
        """JupyterLab breaks a long line of plain text anywhere, even inside a number."""
        return f'<p style="white-space: pre-wrap">{escape(self.words, quote=False)}</p>'


def _first(work: Any) -> pd.DataFrame:
    return next(iter(work.study.zone_tables.values()))


def _totals(study: simcrime.Study) -> np.ndarray:
    return np.array([table.to_numpy().sum(axis=1) for table in study.zone_tables.values()])


def _estimates(work: Any, by: str | None = None) -> pd.DataFrame:
    outcome = work.outcome_in_use or work.outcome()
    return simcrime.estimate(work.population, outcome, by, None, **simcrime.best_options(work.study, outcome))


def _residents(work: Any, by: str | None = None) -> pd.DataFrame:
    return simcrime.estimate(work.population, work.outcome(), by, None)


def _latest_run(work: Any) -> simcrime.Population:
    """A learner may have run another method or seed since the lesson last saved its population."""
    population = getattr(get_ipython(), "user_ns", {}).get("population")
    return population if isinstance(population, simcrime.Population) else work.population


def _published_errors(work: Any) -> pd.Series:
    population = _latest_run(work)
    tables = population.adjustment.published.zone_tables
    return sum(abs(population.tabulate(name) - table).sum(axis=1) for name, table in tables.items())


def _highest(values: pd.Series) -> set[Any]:
    return set(values.index[values >= values.max() - _TIE])


def _half_as_many_again(work: Any) -> float:
    population = simcrime.synthesise(work.study, "ipf", iterations=200, progress=False)
    return 0.5 * simcrime.estimate(population, work.outcome(), "all", None)["count"].sum()


class Exercise(NamedTuple):
    form: Callable[[Any, Any], bool]
    expected: Any  # or a function of the workspace, where it depends on the study
    hint: str


_TO_SCALE = "Divide the cell by its table's total, multiply by the group number, and round."
_FOR_RMSE = "Square the misses, take their mean, then its square root."
_FOR_COVERAGE = "An interval that claims 95% should miss one zone in twenty."
_TO_ROUND = "Round each weight to the nearest whole number, and add them."

EXERCISES = {
    "lowest-ward": Exercise(marking.name, {"Quay"}, 'Take the column `wards["adults"]`, and add `.idxmin()`.'),
    "wards-over": Exercise(marking.number, 3, "15% is 0.15. Keep the rows whose rate is above that, and use `len`."),
    "first-weight": Exercise(marking.number, 8 / 3, "Zone 2 has 8 people aged 50+, and the survey has three."),
    "total-error": Exercise(
        marking.number,
        20,
        "Count the young, the old, the men and the women. Add up how far each is from 8, 4, 6 and 6.",
    ),
    "respondents-kept": Exercise(
        marking.number, lambda work: work.study.survey.index.nunique(), "`len(...)` counts a table's rows."
    ),
    "mend-a-recode": Exercise(
        marking.recode,
        {"Owned": {1, 4}, "Rented": {2, 3}},
        "Go through all five codes. Does someone with a mortgage own or rent? Can you tell for someone who refused?",
    ),
    "scale-and-round": Exercise(marking.number, 43, _TO_SCALE),
    "widest-gap": Exercise(
        marking.name,
        lambda work: _highest(pd.Series(np.ptp(_totals(work.study), axis=0), work.study.zones)),
        'Take the column `totals["gap"]`, and add `.idxmax()`.',
    ),
    "most-copies": Exercise(
        marking.number,
        lambda work: _latest_run(work).by_respondent().max(),
        'Take the column `population.weights["weight"]`, and add `.max()`.',
    ),
    "synthetic-person": Exercise(marking.choice, ("b", "a", "c"), "Where did the synthetic people come from?"),
    "classification-error": Exercise(
        marking.number, 3, "Each misplaced person is missing from one cell and extra in another."
    ),
    "worst-zone": Exercise(
        marking.name,
        lambda work: _highest(_published_errors(work)),
        'Take the column `fit.zones["tae_published"]`, and add `.idxmax()`.',
    ),
    "highest-ward": Exercise(
        marking.name,
        lambda work: _highest(_estimates(work, work.wards)["rate"]),
        'Take the column `wards["rate"]`, and add `.idxmax()`.',
    ),
    "draw-a-map": Exercise(
        marking.same_map,
        lambda work: simcrime.plots.choropleth(_estimates(work, work.wards), work.study, classes=3),
        'Map `wards` and not `zones`, with both `scheme="quantiles"` and `classes=3`.',
    ),
    "meaning-of-an-interval": Exercise(
        marking.choice,
        ("c", "a", "b"),
        "An interval is about our doubt over one number, and not about differences within the ward.",
    ),
    "unclear-verdict": Exercise(marking.verdict, "unclear", "Does the interval leave out 1?"),
    "share-of-victims": Exercise(
        marking.share, 0.75, "Count the victims who rent, and those who own. What share of them all are the first?"
    ),
    "fold-a-filter": Exercise(marking.yes_or_no, False, "Start from false, and take one line at a time."),
    "table-8": Exercise(marking.share, 0.0125, "SAE is TAE divided by the total of the constraint row."),
    "rmse-of-five": Exercise(marking.number, 4, _FOR_RMSE),
    "zones-outside": Exercise(marking.number, 30, _FOR_COVERAGE),
    "change-by-hand": Exercise(marking.share, 0.23, "After the move, 70% are in work and 30% are out of it."),
    "growth-of-rate": Exercise(marking.share, 0, "Read the column `change`. The count rises, but so does the base."),
    "people-after-rounding": Exercise(marking.number, 4, _TO_ROUND),
    "trs-draws": Exercise(marking.number, 3, "Truncating keeps only the whole part of each weight."),
    "tenure-columns": Exercise(
        marking.number, 3, "Totals are left out, so that nobody is counted twice. Look at `tenure` again."
    ),
    "one-constraint": Exercise(
        marking.number, 0, "With one table, anyone who fits a cell will do, so nothing can conflict."
    ),
    "rate-from-groups": Exercise(marking.share, 0.11, "Take 5% of the owners and 13% of the renters, out of everyone."),
    "share-of-a-ward": Exercise(
        marking.number, 120, "Divide what the first zone expects by what both do, and take that share of 300."
    ),
    "exact-for-wards": Exercise(
        marking.choice, ("a", "b", "c"), "What does a ward's total say about each of its zones?"
    ),
    "exact-benchmark": Exercise(marking.share, 0.26, "A standard error of 0 means that the published rate is certain."),
    "benchmark-and-order": Exercise(marking.yes_or_no, False, "All the zones of an area get the same shift."),
    "ward-and-survey": Exercise(
        marking.choice, ("b", "a", "c"), "How far can a figure from 100 answers be out? And does it count for nothing?"
    ),
    "ward-figures": Exercise(marking.figures, None, 'Copy your ward\'s row, under "Its number".'),
    "ward-verdict": Exercise(
        marking.verdict, None, "Go by the verdict that is printed above, and not by which rate is the larger."
    ),
    # Only the lessons of earlier releases ask these.
    "scale-a-cell": Exercise(marking.number, 42, _TO_SCALE),
    "expected-victims": Exercise(marking.number, 66, "The count is the rate times the base."),
    "rmse": Exercise(marking.number, 2.5, _FOR_RMSE),
    "coverage": Exercise(marking.number, 20, _FOR_COVERAGE),
    "rounding-loses": Exercise(marking.number, 2, _TO_ROUND),
    "largest-zone": Exercise(
        marking.name,
        lambda work: _highest(_first(work).T.sum()),
        "Add a table across its columns with `.sum(axis=1)`, then use `.idxmax()`.",
    ),
    "zones-that-disagree": Exercise(
        marking.number,
        lambda work: (np.ptp(_totals(work.study), axis=0) > 0).sum(),
        "Compare `totals.max(axis=1)` with `totals.min(axis=1)`.",
    ),
    "respondents-used": Exercise(
        marking.number,
        lambda work: len(np.unique(_latest_run(work).by_respondent().indices)),
        "`.nunique()` counts the different values in a column.",
    ),
    "above-the-city": Exercise(
        marking.number,
        lambda work: (_residents(work)["rate"] > _residents(work, "all")["rate"].iloc[0]).sum(),
        'Estimate `by="all"` for the whole area, then count the zones above it.',
    ),
    "thinnest-zone": Exercise(
        marking.name,
        lambda work: _highest(-_residents(work)["effective_sample"]),
        "Look for the smallest `effective_sample`.",
    ),
    "growth": Exercise(
        marking.number,
        _half_as_many_again,
        'Use `simcrime.Scenario([{"grow": 1.5}])` with `by="all"`, and read `count_change`.',
    ),
}


def mark(exercise: str, answer: Any, work: Any, against: Any = None) -> Verdict:
    """`against` is for an exercise whose facts the lesson has already worked out."""
    exercise = labels.find(exercise, [*EXERCISES, _BRIEFING], "exercise", "check")
    if answer is ...:
        return Verdict(False, "Put your answer in place of the three dots, and run the cell again.")
    if exercise == _BRIEFING:
        if not (isinstance(answer, str) and answer.strip()):
            return Verdict(False, "Not yet. The answer is a paragraph, with three quotation marks at each end.")
        return Verdict(True, briefings.feedback(answer, against))
    form, expected, hint = EXERCISES[exercise]
    if against is None:
        against = expected(work) if callable(expected) else expected
    try:
        is_right = form(answer, against)
    except marking.Unmarkable as problem:
        return Verdict(False, f"Not yet. {problem} Hint: {hint}")
    return Verdict(True, "Right.") if is_right else Verdict(False, f"Not yet. Hint: {hint}")
