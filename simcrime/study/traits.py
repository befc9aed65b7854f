"""The variables that a table is made of, so that "young renters" can be told in place of a cell's code."""

import pandas as pd

from simcrime.study.respondents import RESERVED
from simcrime.study.study import Study
from simcrime.study.wording import joined


def crossed_variables(study: Study, table: str) -> list[str]:
    """Return the survey columns that a cross-tabulation crosses; none for a table of one variable."""
    survey = study.survey
    if table not in survey or table in study.fills:
        return []
    cell = survey[table]
    labelled = survey.drop(columns=[*RESERVED, table], errors="ignore").select_dtypes(exclude="number")
    parts = [name for name, column in labelled.items() if _is_coarser(column, cell)]
    parts = [name for name in parts if not any(_is_coarser(survey[name], survey[other]) for other in parts)]
    is_crossed = len(parts) > 1 and survey.groupby(parts, observed=True).ngroups == cell.nunique()
    return parts if is_crossed else []


def _is_coarser(column: pd.Series, finer: pd.Series) -> bool:
    if column.isna().any() or not 1 < column.nunique() < finer.nunique():
        return False
    return bool((column.groupby(finer, observed=True).nunique() == 1).all())


def table_in_words(study: Study, table: str) -> str:
    """Return the study's own words for a table, or else the variables that it crosses, or else its name."""
    variables = [] if study.words.has_name(table) else crossed_variables(study, table)
    return joined(map(study.words.name, variables or [table]))
