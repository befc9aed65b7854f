"""Marking the exercises. Each answer is worked out here by another route than the one in solutions.md."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

import simcrime
from simcrime.common import labels


@dataclass(frozen=True)
class Verdict:
    right: bool
    words: str

    def __bool__(self) -> bool:
        return self.right

    def __repr__(self) -> str:
        return self.words


def _first(work: Any) -> pd.DataFrame:
    return next(iter(work.study.zone_tables.values()))


def _totals(study: simcrime.Study) -> np.ndarray:
    return np.array([table.to_numpy().sum(axis=1) for table in study.zone_tables.values()])


def _rates(work: Any, by: str | None = None) -> pd.Series:
    model = simcrime.best_options(work.study, work.outcome())
    return simcrime.estimate(work.population, work.outcome(), by, None, **model)["rate"]


def _published_errors(work: Any) -> dict[str, pd.DataFrame]:
    return {name: abs(work.population.tabulate(name) - table) for name, table in work.study.zone_tables.items()}


def _highest(values: pd.Series) -> set[Any]:
    return set(values.index[values == values.max()])


def _half_as_many_again(work: Any) -> float:
    return (
        0.5
        * simcrime.estimate(
            simcrime.synthesise(work.study, "ipf", iterations=200, progress=False), work.outcome(), "all", None
        )["count"].sum()
    )


# A hint, and the answer. A set holds every answer that is right.
EXERCISES: dict[str, tuple[str, Callable[[Any], Any]]] = {
    "first-weight": ("Zone 2 has 8 people aged 50+, and the survey has three.", lambda _: 8 / 3),
    "total-error": (
        "Add the absolute differences of all four cells. Count the young, the old, the men and the women first.",
        lambda _: 20,
    ),
    "respondents-kept": (
        "`study.survey` has a row for each respondent who was kept.",
        lambda work: work.study.survey.index.nunique(),
    ),
    "largest-zone": (
        "Add a table across its columns with `.sum(axis=1)`, then use `.idxmax()`.",
        lambda work: _highest(_first(work).T.sum()),
    ),
    "scale-a-cell": ("Divide the cell by its table's total, multiply by the group number, and round.", lambda _: 42),
    "zones-that-disagree": (
        "Compare `totals.max(axis=1)` with `totals.min(axis=1)`.",
        lambda work: (np.ptp(_totals(work.study), axis=0) > 0).sum(),
    ),
    "most-copies": (
        "Look at the `weight` column of `population.weights`.",
        lambda work: work.population.placed.weights.max(),
    ),
    "respondents-used": (
        "`.nunique()` counts the different values in a column.",
        lambda work: len(np.unique(work.population.placed.units)),
    ),
    "classification-error": ("Each misplaced person is missing from one cell and extra in another.", lambda _: 3),
    "worst-zone": (
        "`fit.zones` has a column `tae_published`.",
        lambda work: _highest(sum(e.sum(axis=1) for e in _published_errors(work).values())),
    ),
    "highest-ward": (
        "Use `.idxmax()` on the `rate` column of the larger areas.",
        lambda work: _highest(_rates(work, work.wards)),
    ),
    "above-the-city": (
        'Estimate `by="all"` for the whole area, then count the zones above it.',
        lambda work: (_rates(work) > _rates(work, "all").iloc[0]).sum(),
    ),
    "expected-victims": ("The count is the rate times the base.", lambda _: 66),
    "thinnest-zone": (
        "Look for the smallest `effective_sample`.",
        lambda work: _highest(-simcrime.estimate(work.population, work.outcome(), interval=None)["effective_sample"]),
    ),
    "fold-a-filter": ("Start from false, and take one line at a time. There are no brackets.", lambda _: False),
    "table-8": ("SAE is TAE divided by the total of the constraint row.", lambda _: 0.0125),
    "rmse": ("Square the misses, take their mean, then its square root.", lambda _: 2.5),
    "coverage": ("An interval that claims 95% should miss one zone in twenty.", lambda _: 20),
    "change-by-hand": ("After the move there are 70 in work and 30 out of it.", lambda _: 0.23),
    "growth": (
        'Use `simcrime.Scenario([{"grow": 1.5}])` with `by="all"`, and read `count_change`.',
        _half_as_many_again,
    ),
    "rounding-loses": ("Round each weight to the nearest whole number, and add them.", lambda _: 2),
    "trs-draws": ("Truncating keeps only the whole part of each weight.", lambda _: 3),
    "tenure-columns": (
        "A subtotal is left out, so that nobody is counted twice. Look at `tenure.columns`.",
        lambda _: 3,
    ),
    "one-constraint": ("With one table, anyone who fits a cell will do, so nothing can conflict.", lambda _: 0),
}


def _agrees(answer: Any, expected: Any) -> bool:
    if isinstance(expected, set):
        return labels.key(answer) in map(labels.key, expected)
    return isinstance(answer, int | float | np.number | np.bool_) and abs(float(answer) - expected) <= 0.002 * abs(
        expected
    ) * (not isinstance(expected, int | np.integer))


def mark(exercise: str, answer: Any, work: Any) -> Verdict:
    hint, expected = EXERCISES[labels.find(exercise, EXERCISES, "exercise", "check")]
    if answer is ...:
        return Verdict(False, "Put your answer in place of the three dots, and run the cell again.")
    if np.ndim(answer):
        return Verdict(False, f"The answer is one number or name, not a list or table. Hint: {hint}")
    return Verdict(True, "Right.") if _agrees(answer, expected(work)) else Verdict(False, f"Not yet. Hint: {hint}")
