"""Estimates of survey outcomes, and counts of subgroups, for zones and larger areas."""

from dataclasses import replace
from typing import Any

import pandas as pd

from simcrime.common.conditions import Where
from simcrime.errors import Findings, warn
from simcrime.estimation.options import INTERVAL, Options, takes_options
from simcrime.fitting.population import Population, require_population
from simcrime.study.contents import Study, require_study
from simcrime.study.measurement import Measurement, subgroup


@takes_options()
def estimate(
    population: Population, outcome: str | Where, by: Any = None, interval: float | None = INTERVAL, **options: Any
) -> pd.DataFrame:
    """Estimate an outcome for each zone or area, from the average of all respondents of each kind.

    Args:
        outcome: A survey column, or answers that count as a case, such as `{"walkdark": [3, 4]}`.
        by: A column of the study's `areas`, a lookup from zone to area, or "all". By default, zones.

    Returns:
        `rate`, `lower`, `upper` and `count`; the `base` of people or households; the share of it that `answered`,
        to whom the rate refers; the `effective_sample` of respondents, and `few_respondents` if that is under 30.
        `attrs` holds the label, the unit, the `model` in words, and any caveat or assumption.
    """
    from simcrime.estimation.assembly import assemble

    study = require_population(population).study
    groups = study.groups(by)
    estimator = assemble(study, population.kinds, outcome, Options(interval=interval, **options), population)
    warn(estimator.caveats)
    sums, areas = estimator.sums_over(population.by_kind, groups)
    return estimator.table(sums, areas, estimator.correlation(groups))


def best_options(study: Study | Population, outcome: str | Where) -> dict[str, Any]:
    """Return the options for the headline estimate: the fullest model that a study supports for an outcome.

    Pass them on with `**`, to `estimate`, `compare`, `drivers` or `what_if`.
    """
    from simcrime.estimation.neighbourhoods import allows_neighbourhoods

    study = require_study(getattr(study, "study", study))
    return {
        "context": bool(study.context),
        "neighbourhood": allows_neighbourhoods(study),
        "benchmark": Measurement(study, outcome).name in study.benchmarks,
        "held_out": True,
    }


def with_best(study: Study, outcome: str | Where, options: Options) -> Options:
    """Turn on whatever `best_options` would, unless the options already say how."""
    supported = best_options(study, outcome).items()
    more: dict[str, Any] = {name: True for name, is_on in supported if is_on and not getattr(options, name)}
    return replace(options, **more)


def count(population: Population, where: Where | None = None, by: Any = None) -> pd.Series:
    """Count the synthetic people of a subgroup in each zone or area."""
    study = require_population(population).study
    doubts = Findings()
    in_subgroup = subgroup(study, where, "where", doubts)
    warn(doubts)
    people = pd.Series(population.total(in_subgroup.astype(int)), study.zones, name="count")
    return people.groupby(study.groups(by), sort=False).sum()
