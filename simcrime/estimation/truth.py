"""Scoring estimates against rates that are known, beside simpler ways of guessing them."""

import numpy as np
import pandas as pd

from simcrime.common import labels
from simcrime.common.arguments import require_type
from simcrime.errors import refusal
from simcrime.estimation.options import INTERVAL, By
from simcrime.estimation.rates import best_options, estimate
from simcrime.fitting.population import Population, require_population
from simcrime.study.contents import Study
from simcrime.study.kinds import person_kinds
from simcrime.study.measurement import Measurement
from simcrime.study.zones import align, indexed_by_zone


def against_truth(population: Population, truth: pd.DataFrame, outcome: str, by: By = "all") -> pd.DataFrame:
    """Return each estimator's bias, RMSE and coverage. Shares are in percentage points.

    Args:
        truth: A row a zone. One column is named as the outcome, and is in the units of `estimate`'s rate. Another,
            `people` or `households`, has the base.
        by: The larger areas for `wards covered %`.
    """
    study = require_population(population).study
    outcome = study.outcome_name(outcome)
    about = Measurement(study, outcome)
    true, base = _known(truth, study, outcome), _known(truth, study, about.counts)
    is_share = about.measure == "prevalence"
    if is_share and not true.between(0, 1).all():
        raise refusal("truth", f"'{outcome}' is not between 0 and 1.", "Give shares, and not percentages.")
    area = study.groups(by)
    true_by_area = (true * base).groupby(area).sum() / base.groupby(area).sum()

    rates, coverage = {}, {}
    models = {"SimCrime": {}, "SimCrime with context": {"context": True}, "headline": best_options(study, outcome)}
    if not study.context:
        del models["SimCrime with context"]
    for name, options in models.items():
        zones, areas = (estimate(population, outcome, each, INTERVAL, progress=False, **options) for each in (None, by))
        rates[name] = zones["rate"]
        coverage[name] = {"zones covered %": _covered(true, zones), "wards covered %": _covered(true_by_area, areas)}
    rates["plain regression"] = plain_regression(study, outcome)
    rates["single draw"] = single_draw(population, outcome)
    rates["citywide mean"] = pd.Series(np.average(true, weights=base), true.index)

    errors = pd.DataFrame(rates).sub(true, axis=0) * (100 if is_share else 1)
    scores = pd.DataFrame({"bias": errors.mean(), "rmse": np.sqrt((errors**2).mean())})
    return scores.join(pd.DataFrame(coverage).T).rename_axis("estimator")


def _known(truth: pd.DataFrame, study: Study, column: str) -> pd.Series:
    require_type(truth, pd.DataFrame, "truth", "Give a table with a row for each zone.")
    rows = align(indexed_by_zone(truth, "truth"), study.zones, "truth", "the study", spare=True)
    values = pd.to_numeric(rows[labels.find(column, rows.columns, "column", "truth")], errors="coerce")
    if values.isna().any():
        problem = f"Zone '{values.index[values.isna()][0]}' has no number under '{column}'."
        raise refusal("truth", problem, "Give it one, or leave it out with `study.select`.")
    return values


def _measurement(study: Study, outcome: str) -> Measurement:
    """Return the outcome with the values that any published rates give it, so that its rivals know as much."""
    from simcrime.estimation.published import Published

    about = Measurement(study, outcome)
    return about if about.rates is None else Published(study, about).applied_to(about)


def _covered(true: pd.Series, estimates: pd.DataFrame) -> float:
    return 100 * true[estimates.index].between(estimates["lower"], estimates["upper"]).mean()


def plain_regression(study: Study, outcome: str) -> pd.Series:
    """Regress the outcome on the tables' cells, and apply the line to each zone's shares. No microsimulation."""
    from simcrime.estimation.regression import linear_effects

    about, kinds = _measurement(study, outcome), person_kinds(study)
    weight, cells = kinds.weight * about.answered, kinds.sparse_incidence[kinds.kind_of]
    effects = linear_effects(cells, about.values, weight)
    constant = np.average(about.values - cells @ effects, weights=weight)
    shares = kinds.targets(study) / study.sizes.to_numpy()[:, None]
    return pd.Series(about.scale.per * (constant + shares @ effects), study.zones)


def single_draw(population: Population, outcome: str) -> pd.Series:
    """Return the rate among the very respondents whom one run placed in each zone."""
    about = _measurement(population.study, outcome)
    cases, base = (population.total(about.answered * each) for each in (about.values, 1))
    return pd.Series(about.scale.per * cases / base, population.study.zones)
