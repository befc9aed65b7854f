"""Area context, such as deprivation, as columns that the risk model can use."""

import numpy as np
import pandas as pd

from simcrime.common import labels
from simcrime.common.arguments import YES_NO, as_list, checked_flag
from simcrime.errors import refusal
from simcrime.study.contents import Study

_MOST_LEVELS = 10  # a numeric context variable with more values than this is a slope, not categories
_MOST_CATEGORIES = 100


def context_names(study: Study, context: bool | str | list[str]) -> list[str]:
    """Return the area variables that the `context` option stands for."""
    is_a_name = isinstance(context, str) and labels.key(context) not in ("", *YES_NO)
    if is_a_name or pd.api.types.is_list_like(context):
        return as_list(context)
    if not checked_flag(context or None, "context"):
        return []
    if not study.context:
        raise refusal("context", "The study has no context variables.", "List them under [geography], as `context`.")
    return study.context


def context_columns(study: Study, names: list[str]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return (respondents, columns) and (zones, columns), centred on the survey, and each column's place in `names`.

    A missing value counts as average.
    """
    respondents = len(study.survey)
    blocks = [np.empty((respondents + len(study.zones), 0))]
    for name in names:
        asked = study.survey[study.column(name, "context")]
        mapped = study.areas[labels.find(name, study.areas.columns, "area column", "context")]
        block = _encoded(asked, mapped, f"context '{name}'")
        centred = block - np.nanmean(block[:respondents], axis=0)
        blocks.append(np.nan_to_num(centred))
    columns = np.hstack(blocks)
    variable = np.repeat(np.arange(len(names)), [block.shape[1] for block in blocks[1:]])
    return columns[:respondents], columns[respondents:], variable


def is_slope(asked: pd.Series) -> bool:
    return pd.api.types.is_numeric_dtype(asked) and asked.nunique() > _MOST_LEVELS


def _encoded(asked: pd.Series, mapped: pd.Series, where: str) -> np.ndarray:
    """Return (respondents and then zones, columns): a slope, or a column for each category. NaN if missing."""
    values = pd.concat([asked.astype(object), mapped.astype(object)])
    levels = asked.dropna().unique()
    if is_slope(asked):
        block = labels.as_numbers(values)[:, None] / asked.std()
    elif len(levels) > _MOST_CATEGORIES:
        raise refusal(where, f"It has {len(levels):,} categories.", "Merge them into a few.")
    else:
        codes = labels.positions(values, levels)[:, None]
        block = np.where(codes < 0, np.nan, codes == np.arange(len(levels)))
    unknown = values[np.isnan(block).all(axis=1)].dropna()
    if len(unknown):
        remedy = f"{labels.suggestion(unknown.iloc[0], levels)} Or leave this variable out of `context`."
        raise refusal(where, f"No respondent has '{unknown.iloc[0]}'.", remedy)
    return block
