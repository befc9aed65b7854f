"""The variables that a table is made of, so that "young renters" can be told in place of a cell's code."""

import numpy as np
import pandas as pd

from simcrime.common.arrays import distinct_rows
from simcrime.study.respondents import RESERVED
from simcrime.study.study import Study
from simcrime.study.wording import joined


def crossed_variables(study: Study, table: str) -> list[str]:
    """Return the survey columns that a cross-tabulation crosses; none for a table of one variable."""
    survey = study.survey
    if table not in survey or table in study.fills:
        return []
    labelled = survey.drop(columns=list(RESERVED), errors="ignore").select_dtypes(exclude="number")
    codes = {name: pd.factorize(column)[0] for name, column in labelled.items()}
    parts = [name for name in codes if _is_coarser(codes[name], codes[table])]
    parts = [name for name in parts if not any(_is_coarser(codes[name], codes[other]) for other in parts)]
    if len(parts) < 2:
        return []
    return parts if _combinations(*(codes[name] for name in parts)) == _combinations(codes[table]) else []


def _combinations(*codes: np.ndarray) -> int:
    return len(distinct_rows(np.column_stack(codes))[0])


def _is_coarser(codes: np.ndarray, finer: np.ndarray) -> bool:
    """Say whether one column only merges the values of another. A missing value has the code -1."""
    return codes.min() == 0 and 0 < codes.max() < finer.max() and _combinations(codes, finer) == finer.max() + 1


def table_in_words(study: Study, table: str) -> str:
    """Return the study's own words for a table, or else the variables that it crosses, or else its name."""
    variables = [] if study.words.has_name(table) else crossed_variables(study, table)
    return joined(map(study.words.name, variables or [table]))
