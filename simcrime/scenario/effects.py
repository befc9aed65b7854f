"""The change in an outcome that follows from a scenario."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from simcrime.adjust import adjust_tables
from simcrime.common.conditions import Where
from simcrime.errors import warn
from simcrime.estimation.options import INTERVAL, Options, takes_options
from simcrime.population import Population
from simcrime.scenario.changes import Scenario
from simcrime.scenario.definitions import define
from simcrime.study import Study


# An area's own effect, and its residents' luck, are the same on both sides of a change.
@takes_options(without=["area_sd", "area_correlation", "chance"])
def what_if(
    study: Study | Population,
    scenario: Scenario | str | Path,
    outcome: str | Where,
    by: Any = None,
    interval: float | None = INTERVAL,
    **options: Any,
) -> pd.DataFrame:
    """Estimate how an outcome would change under a scenario. `outcome` and `by` are as for `estimate`.

    This is a change of composition, not a causal effect: people take on the risk of those who are like them today.
    Both sides are fitted by IPF, so that no random search adds to the difference. A zone keeps today's
    context, neighbourhood effect and benchmark shift on both sides.

    Returns:
        The `baseline` and `scenario` rates; their `change`, with `lower` and `upper` for the survey's sampling error;
        and `count_change` and `base_change`. In `attrs`, `definition` says what changes, where and for how many.
    """
    from scipy import sparse

    from simcrime.estimation import intervals
    from simcrime.estimation.assembly import assemble
    from simcrime.scenario.projection import Projection

    population = study if isinstance(study, Population) else None
    study = study.adjustment.study if isinstance(study, Population) else adjust_tables(study).study
    scenario = _as_scenario(scenario)
    groups = study.groups(by)
    chosen = Options(interval=interval, area_sd=0, area_correlation=1, **options)
    measurement = chosen.measurement(study, outcome)
    projection = Projection(study, scenario.numbered())
    estimator = assemble(study, projection.kinds, outcome, chosen, population)
    warn([*projection.doubts, *estimator.caveats])
    before, areas = estimator.sums_over(sparse.csr_array(projection.before.T), groups)
    after, _ = estimator.sums_over(sparse.csr_array(projection.after.T), groups)

    old, new = estimator.rate(before), estimator.rate(after)
    change = new - old
    margin = np.full(len(change), np.nan)
    if estimator.interval:
        errors = after.per_answer(after.errors) - before.per_answer(before.errors)
        margin = intervals.margin(errors.std(axis=1, ddof=1), estimator.interval)
    rates = {"baseline": old, "scenario": new, "change": change, "lower": change - margin, "upper": change + margin}
    table = measurement.scale.per * pd.DataFrame(rates, areas)
    table["count_change"] = np.nan_to_num(new * after.base) - np.nan_to_num(old * before.base)
    table["base_change"] = after.base - before.base
    caveat = " ".join(["A change of composition, not a causal effect.", *estimator.caveats, *estimator.assumptions])
    definition = define(scenario, study, projection.reach)
    table.attrs = estimator.attrs | {"scenario": scenario.title, "definition": definition, "caveat": caveat}
    return table


def _as_scenario(given: Any) -> Scenario:
    if isinstance(given, str | Path):
        return Scenario.load(given)
    return given if isinstance(given, Scenario) else Scenario(given)
