"""The change in an outcome that follows from a scenario."""

from dataclasses import replace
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
    population = study if isinstance(study, Population) else None
    study = study.adjustment.study if isinstance(study, Population) else adjust_tables(study).study
    groups = study.groups(by)
    return Effect(study, scenario, outcome, Options(interval=interval, **options), population).table(groups)


class Effect:
    """A scenario, carried out once on an adjusted study, and then added up over any areas."""

    def __init__(
        self, study: Study, scenario: Any, outcome: str | Where, options: Options, population: Population | None = None
    ) -> None:
        from simcrime.estimation.assembly import assemble
        from simcrime.estimation.sums import Sums
        from simcrime.methods.expectation import by_zone
        from simcrime.methods.sharing import with_shares
        from simcrime.scenario.projection import Projection

        scenario = _as_scenario(scenario)
        options = replace(options, area_sd=0, area_correlation=1)
        options.measurement(study, outcome)  # refuses a wrong outcome before the slow part
        study = with_shares(study)
        projection = Projection(study, scenario.numbered())
        self.estimator = estimator = assemble(study, projection.kinds, outcome, options, population)
        self.sides = [Sums.blank(len(study.zones), estimator.replicates) for _ in range(2)]
        for batch in projection.batches():
            for side, weights in zip(self.sides, (batch.before, batch.after), strict=True):
                side.put(batch.rows, estimator.sums_of_batch(by_zone(weights), batch.rows))
        warn([*projection.doubts, *estimator.caveats])
        caveats = ["A change of composition, not a causal effect.", *estimator.caveats, *estimator.assumptions]
        definition = define(scenario, study, projection.reach)
        self.attrs = estimator.attrs | {
            "scenario": scenario.title,
            "definition": definition,
            "caveat": " ".join(caveats),
        }

    def table(self, groups: pd.Series) -> pd.DataFrame:
        from simcrime.estimation import intervals

        estimator = self.estimator
        (before, areas), (after, _) = (estimator.added(side, groups) for side in self.sides)
        old, new = estimator.rate(before), estimator.rate(after)
        change = new - old
        margin = np.full(len(change), np.nan)
        if estimator.interval:
            variance = after.variance(lambda rows: after.error_in_rate(rows) - before.error_in_rate(rows))
            margin = intervals.margin(np.sqrt(variance), estimator.interval)
        rates = {"baseline": old, "scenario": new, "change": change, "lower": change - margin, "upper": change + margin}
        table = estimator.measurement.scale.per * pd.DataFrame(rates, areas)
        table["count_change"] = np.nan_to_num(new * after.base) - np.nan_to_num(old * before.base)
        table["base_change"] = after.base - before.base
        table.attrs = self.attrs
        return table


def _as_scenario(given: Any) -> Scenario:
    if isinstance(given, str | Path):
        return Scenario.load(given)
    return given if isinstance(given, Scenario) else Scenario(given)
