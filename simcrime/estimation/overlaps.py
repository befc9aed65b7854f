"""Tables that say what other tables say. A fit may use them all, but they are no more evidence than one of them.

A table is *redundant* if another decides it, as a cross-tabulation decides its margins. It adds no term to the model.
Two tables *overlap* if they share a variable, or nearly do. Neither is then a fair test of the other when held out.
"""

import numpy as np
import pandas as pd

from simcrime.common import labels
from simcrime.common.arrays import distinct_rows
from simcrime.study.contents import Study
from simcrime.study.kinds import Kinds, person_kinds
from simcrime.study.names import crossed_variables

# A shared variable gives 1, and two bandings of age about 0.9. Age and employment, which are only related, give 0.6.
_OVERLAPPING = 0.8
_BEYOND_CHANCE = 10  # respondents who would be expected in a cell that has none
_CROSSED = 0.75  # the share of its variables' combinations that a cross-tabulation has more than


def distinct_tables(kinds: Kinds) -> list[int]:
    """Return the numbers of the tables that are not redundant. Of two that are the same, the first is kept."""
    kept = list(range(len(kinds.names)))

    def decides(finer: int, table: int) -> bool:
        combinations = len(distinct_rows(kinds.pattern[:, [finer, table]])[0])
        return bool(kinds.regular[finer]) and combinations == len(np.unique(kinds.pattern[:, finer]))

    for table in kept[::-1]:
        if any(decides(other, table) for other in kept if other != table):
            kept.remove(table)
    return kept


def overlap(first: pd.Series, second: pd.Series) -> bool:
    """Say whether two survey columns overlap, by their first canonical correlation, as in correspondence analysis.

    Two yes-or-no columns also overlap if they have a structural zero. They are then categories of one variable, such as
    "has a degree" and "has no qualifications", and several of them together would give another away.
    """
    rows, columns = (pd.factorize(each, use_na_sentinel=False)[0] for each in (first, second))
    height, width = rows.max() + 1, columns.max() + 1
    counts = np.bincount(rows * width + columns, minlength=height * width).reshape(height, width)
    expected = np.outer(counts.sum(axis=1), counts.sum(axis=0)) / counts.sum()
    if counts.shape == (2, 2) and (expected[counts == 0] > _BEYOND_CHANCE).any():
        return True
    return bool(np.linalg.norm((counts - expected) / np.sqrt(expected * counts.sum()), 2) > _OVERLAPPING)


def cell_values(study: Study, table: str, column: str) -> dict[str, str]:
    """Return the value of a survey column in each cell of a table; or nothing, if the cell does not decide it."""
    pairs = study.survey[[table, column]].drop_duplicates()
    is_decided = table not in study.fills and pairs[table].is_unique
    return dict(zip(pairs[table], map(labels.text, pairs[column]), strict=True)) if is_decided else {}


def by_variable(study: Study) -> Study:
    """Return the study with a table for each variable of its cross-tabulations, in their place, and none redundant.

    Two ways of regrouping one variable can also decide a table's cells, but too few of their combinations occur.
    """
    tables, answers = dict(study.tables), {}
    for name, table in study.tables.items():
        values = {variable: cell_values(study, name, variable) for variable in crossed_variables(study, name)}
        combinations = np.prod([len(set(of_cells.values())) for of_cells in values.values()])
        if values and study.survey[name].nunique() > _CROSSED * combinations:
            del tables[name]
            for variable, of_cells in values.items():
                tables[variable] = table.T.groupby(of_cells).sum().T
                answers[variable] = pd.Categorical(labels.as_text(study.survey[variable]), tables[variable].columns)
    fills = {name: fills for name, fills in study.fills.items() if name not in answers}
    study = study.replace(survey=study.survey.assign(**answers), tables=tables, fills=fills, totals=study.sizes)
    kinds = person_kinds(study)
    return study.select(tables=[kinds.names[table] for table in distinct_tables(kinds)])
