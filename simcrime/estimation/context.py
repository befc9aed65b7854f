"""Area context, such as deprivation, as columns of the model: for respondents, and for any zones."""

import numpy as np
import pandas as pd

from simcrime.common import labels
from simcrime.common.arguments import YES_NO, as_list, checked_flag
from simcrime.common.conditions import likely_missing_codes
from simcrime.errors import Findings, counted, refusal
from simcrime.study.contents import Study

_MOST_LEVELS = 10  # a numeric context variable with more values than this is a slope, not categories
_MOST_CATEGORIES = 100
_BULK, _WILD = (0.01, 0.99), 8  # a respondent is wildly out by so many times the range between these quantiles
_BEYOND = 0.25  # of the respondents' range: how far past it a slope is followed
_CENTRAL, _SEVERAL_ZONES = (0.025, 0.975), 5  # the median of several zones should lie between these quantiles


def context_names(study: Study, context: bool | str | list[str]) -> list[str]:
    """Return the area variables that the `context` option stands for."""
    is_a_name = isinstance(context, str) and labels.key(context) not in ("", *YES_NO)
    if is_a_name or pd.api.types.is_list_like(context):
        return list(dict.fromkeys(as_list(context)))
    if not checked_flag(context or None, "context"):
        return []
    if not study.context:
        raise refusal("context", "The study has no context variables.", "List them under [geography], as `context`.")
    return study.context


class Context:
    """One variable: a slope, or a column for each category. Columns are centred on the survey.

    A value that is missing counts as the survey's average. So does one that is wildly out, which is reported to
    `doubts`: it is likelier to be a code, or in other units, than a fact about the place.

    Attributes:
        of_respondents: (respondents, columns).
    """

    def __init__(self, study: Study, name: str, doubts: Findings) -> None:
        self.name, self.where, self.doubts = name, f"context '{name}'", doubts
        self.asked = asked = study.survey[study.column(name, "context")]
        self.is_slope = pd.api.types.is_numeric_dtype(asked) and asked.nunique() > _MOST_LEVELS
        self.levels = asked.dropna().unique()
        if self.is_slope:
            numbers = labels.as_numbers(asked)
            sound = numbers[np.isfinite(numbers) & ~np.isin(numbers, likely_missing_codes(numbers))]
            low, high = np.quantile(sound, _BULK)
            sound = sound[abs(sound - sound.clip(low, high)) <= _WILD * ((high - low) or np.inf)]
            self.sound = sound
        elif len(self.levels) > _MOST_CATEGORIES:
            raise refusal(self.where, f"It has {len(self.levels):,} categories.", "Merge them into a few.")
        columns = self._columns(asked, "respondent", reach=0)
        self.centre = np.nanmean(columns, axis=0)
        self.of_respondents = np.nan_to_num(columns - self.centre)

    def of_zones(self, study: Study) -> np.ndarray:
        """Return (zones, columns)."""
        mapped = study.areas[labels.find(self.name, study.areas.columns, "area column", "context")]
        columns = self._columns(mapped, "zone", _BEYOND)
        if self.is_slope and np.isfinite(columns).sum() >= _SEVERAL_ZONES:
            typical, (low, high) = np.nanmedian(columns) * self.sound.std(), np.quantile(self.sound, _CENTRAL)
            if not low <= typical <= high:
                problem = f"The typical zone has {typical:.3g}, but nearly all respondents {low:.3g} to {high:.3g}."
                self.doubts.warn(self.where, problem, "Check that `areas` and the survey use the same units.")
        return np.nan_to_num(columns - self.centre)

    def _columns(self, values: pd.Series, noun: str, reach: float) -> np.ndarray:
        """Return (values, columns), with NaN where a value is missing or wildly out."""
        if self.is_slope:
            columns = labels.as_numbers(values)[:, None]
        else:
            codes = labels.positions(values, self.levels)[:, None]
            columns = np.where(codes < 0, np.nan, codes == np.arange(len(self.levels)))
        if len(unknown := values[np.isnan(columns).all(axis=1)].dropna()):
            remedy = f"{labels.suggestion(unknown.iloc[0], self.levels)} Or leave this variable out of `context`."
            raise refusal(self.where, f"No respondent has '{unknown.iloc[0]}'.", remedy)
        if not self.is_slope:
            return columns
        low, high = self.sound.min(), self.sound.max()
        is_wild = abs(columns - columns.clip(low, high)) > reach * (high - low)
        if len(wild := values[is_wild[:, 0]]):
            problem = (
                f"It is far outside the survey's range of {low:.3g} to {high:.3g} for {counted(len(wild), noun)}, "
                f"such as '{wild.index[0]}' with {labels.text(wild.iloc[0])}. The survey's average is used there."
            )
            remedy = "Use the same units in `areas` and the survey, and leave a missing value blank. If it is skewed,"
            self.doubts.warn(self.where, problem, f"{remedy} use its rank or its logarithm.")
        return np.where(is_wild, np.nan, columns) / self.sound.std()
