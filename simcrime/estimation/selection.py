"""Choosing constraints by stepwise regression, as the 2006 paper did, but with the survey's weights."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from simcrime.common.arguments import as_list, checked_number
from simcrime.errors import refusal
from simcrime.estimation.design import Design
from simcrime.study.contents import Study, require_study
from simcrime.study.measurement import Measurement

_MOST_CATEGORIES = 100  # with more, a column is an id or a measurement


def stepwise(
    study: Study, outcome: str, variables: Iterable[str] | None = None, enter: float = 0.05, leave: float = 0.10
) -> pd.DataFrame:
    """Add the variable with the smallest p-value, drop any that no longer earns its place, and repeat.

    A variable's categories are tested together. Standard errors allow for weights and any clusters.

    Args:
        variables: Survey columns of categories. By default, those of the study's tables.
        enter, leave: The p-values under which a variable is added, and over which it is removed.
    """
    from statsmodels.regression.linear_model import WLS

    require_study(study)
    variables = _categorical(study, list(study.tables) if variables is None else as_list(variables))
    enter = checked_number(enter, "enter", 0, 1)
    leave = checked_number(leave, "leave", enter, 1)
    measurement = Measurement(study, outcome)
    if not measurement.is_asked:
        raise refusal("stepwise", f"No respondent was asked '{measurement.name}'.", "Choose an outcome of the survey.")
    weights = study.design_weights * (measurement.answered if measurement.has_own_weight else measurement.known)
    used = (weights > 0) & study.survey[variables].notna().all(axis=1).to_numpy()
    survey, values, weights = study.survey[used], measurement.values[used], weights[used]
    blocks = {name: pd.get_dummies(survey[name].astype(str), drop_first=True).to_numpy(float) for name in variables}
    errors: dict[str, object] = {"cov_type": "HC1"}
    if "cluster" in survey:
        errors = {"cov_type": "cluster", "cov_kwds": {"groups": pd.factorize(Design(study).cluster[used])[0]}}

    def tested(names: list[str]) -> tuple[dict[str, float], float]:
        design = np.hstack([np.ones((len(survey), 1)), *(blocks[name] for name in names)])
        fit = WLS(values, design, weights, hasconst=True).fit(**errors)
        owner = np.repeat(["", *names], [1, *(blocks[name].shape[1] for name in names)])
        tests = {name: fit.wald_test(np.eye(len(owner))[owner == name], scalar=True).pvalue for name in names}
        return tests, fit.rsquared

    chosen: list[str] = []
    waiting, steps = [name for name in variables if blocks[name].size], []
    while waiting:
        trials = {name: tested([*chosen, name]) for name in waiting}
        best = min(waiting, key=lambda name: (trials[name][0][name], -trials[name][1]))
        p_values, r2 = trials[best]
        if p_values[best] > enter:
            steps += [("left out", name, trials[name][0][name], np.nan) for name in waiting]
            break
        chosen.append(waiting.pop(waiting.index(best)))
        steps.append(("added", best, p_values[best], r2))
        if p_values[worst := max(chosen, key=p_values.__getitem__)] > leave:
            chosen.remove(worst)
            steps.append(("removed", worst, p_values[worst], tested(chosen)[1]))
    table = pd.DataFrame(steps, columns=["action", "variable", "p_value", "r2"])
    return table.set_axis(pd.RangeIndex(1, len(table) + 1, name="step"))


def _categorical(study: Study, names: list[str]) -> list[str]:
    columns = list(dict.fromkeys(study.column(name, "variables") for name in names))
    for name in columns:
        if (found := study.survey[name].nunique()) > _MOST_CATEGORIES:
            raise refusal("variables", f"'{name}' has {found:,} different values.", "Recode it into a few categories.")
    return columns
