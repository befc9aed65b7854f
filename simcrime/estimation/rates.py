"""Estimates of outcomes for zones and larger areas, which areas differ, who the cases are, and counts of people."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from simcrime.common import labels
from simcrime.common.arguments import as_list
from simcrime.common.conditions import Where
from simcrime.errors import Findings, refusal, warn
from simcrime.estimation.design import Design
from simcrime.estimation.options import INTERVAL, By, Options, as_options, takes_options
from simcrime.fitting.population import Population, require_population
from simcrime.io.boundaries import areas_for
from simcrime.study.contents import Study, require_study
from simcrime.study.measurement import Measurement, subgroup

if TYPE_CHECKING:
    from simcrime.estimation.estimator import Estimator


@takes_options()
def estimate(
    population: Population, outcome: str | Where, by: By = None, interval: float | None = INTERVAL, **options: object
) -> pd.DataFrame:
    """Estimate an outcome for each zone or area, from the average of all respondents of each kind.

    Args:
        outcome: A survey column, or answers that count as a case, such as `{"walkdark": [3, 4]}`.
        by: A column of the study's `areas`, a lookup from zone to area, or "all". By default, zones. Or polygons in
            any projection, which may overlap and cut zones: a GeoDataFrame indexed by their names, or a file.

    Returns:
        `rate`, `lower`, `upper` and `count`; the `base` of people or households; the share of it that `answered`,
        to whom the rate refers; the `effective_sample` of respondents, and `few_respondents` if that is under 30.
        `attrs` holds the label, the unit, the `model` in words, and any caveat or assumption.
    """
    areas = areas_for(require_population(population).study, by)
    estimator = estimator_for(population, outcome, as_options(interval=interval, **options))
    table = estimator.table(estimator.zones, population.by_kind, areas)
    warn([*estimator.caveats, *table.attrs["doubts"]])
    return table


@takes_options()
def compare(
    population: Population,
    outcome: str | Where,
    by: By = None,
    interval: float = INTERVAL,
    *,
    against: object = None,
    top: int | None = None,
    **options: object,
) -> pd.DataFrame:
    """Set each zone or area against the whole study. `outcome` and `by` are as for `estimate`.

    Errors that an area shares with the whole, such as in the survey's overall level, cancel in their ratio.

    Args:
        against: An area to use in place of the whole: one of these, or any that the study names, such as a district.
        top: Also rank the areas, and give each one's chance of truly being among this many of the highest.

    Returns:
        The `ratio` of the area's rate to the study's, with `lower` and `upper`; and a `verdict` of "higher" or "lower"
        where that interval excludes 1, and otherwise "unclear". `attrs` has the rate that they are set against, as
        `average`. With `top`: the `rank`, from 1 for the highest; `rank_lower` and `rank_upper`; and `chance_top`.
    """
    from simcrime.estimation.comparing import comparison

    areas = areas_for(require_population(population).study, by)
    if interval is None:
        raise refusal("interval", "A verdict needs one.", "Leave it out, or give a level such as 0.9.")
    estimator = estimator_for(population, outcome, for_comparing(as_options(interval=interval, **options)))
    table = comparison(estimator, estimator.zones, population.by_kind, areas, against, top)
    warn([*estimator.caveats, *table.attrs["doubts"]])
    return table


@takes_options(without=["per"])
def profile(
    population: Population,
    outcome: str | Where,
    column: str | Sequence[str],
    by: By = None,
    interval: float | None = INTERVAL,
    **options: object,
) -> pd.DataFrame:
    """Say who the cases are in each zone or area, such as how many of its victims rent. The rest is as for `estimate`.

    Args:
        column: A survey column, or several to cross. Those with no value in it have a category of their own.

    Returns:
        A row for each area and category: its `count` of cases, which add up to `estimate`'s; its `share` of the area's
        cases, with `lower` and `upper`; and its share of the `residents`, with `residents_lower` and `residents_upper`.
    """
    from simcrime.estimation.profiles import categories_of, profile_of

    study, model = require_population(population).study, as_options(interval=interval, **options)
    areas, categories = areas_for(study, by), categories_of(study, column)
    estimator = estimator_for(population, outcome, model)
    table = profile_of(estimator, population.by_kind, areas, categories, model)
    warn([*estimator.caveats, *table.attrs["doubts"]])
    return table


def with_answers(population: Population, people: pd.DataFrame, outcomes: Any, options: Options) -> pd.DataFrame:
    """Return a population's list of people, with some outcomes drawn from the model."""
    from simcrime.estimation.answers import drawn_answers

    outcomes = [outcomes] if isinstance(outcomes, Mapping) else as_list(outcomes)
    rows, answers = np.arange(len(population.study.zones)), {}
    for outcome, model in models_for(population.study, outcomes, replace(options, interval=None), best=False):
        estimator = estimator_for(population, outcome, model)
        if (
            model.context
            and not model.benchmark
            and (name := estimator.measurement.name) in population.study.benchmarks
        ):
            warn([f"outcome '{name}': Its benchmark is not used. For the headline estimate, add `benchmark=True`."])
        warn(estimator.caveats)
        answers[estimator.measurement.name] = drawn_answers(estimator, rows, estimator.zones, people, population.seed)
    return people.assign(**answers)


def for_comparing(options: Options) -> Options:
    """A verdict from sampling error alone would call nearly every area, so tables are held out by default."""
    return replace(options, held_out=True) if options.held_out is None else options


def estimator_for(population: Population, outcome: str | Where, options: Options) -> Estimator:
    from simcrime.estimation.estimator import Estimator
    from simcrime.methods.expected_people import People

    return Estimator(
        People.placed(population.study, population.kinds, population.by_kind, population.method), outcome, options
    )


def best_options(study: Study | Population, outcome: str | Where) -> dict[str, bool]:
    """Return the options for the headline estimate: the fullest model that a study supports for an outcome.

    Pass them on with `**`, to `estimate`, `compare`, `drivers` or `what_if`.
    """
    from simcrime.estimation.terms import allows_neighbourhoods

    study = require_study(getattr(study, "study", study))
    measurement = Measurement(study, outcome)
    return {
        "context": bool(study.context),
        "neighbourhood": measurement.is_asked and allows_neighbourhoods(Design(study)),
        "benchmark": measurement.name in study.benchmarks,
        "held_out": True,
    }


def with_best(study: Study, outcome: str | Where, options: Options) -> Options:
    """Turn on whatever `best_options` would, unless the options already say how."""
    more = {name: True for name, is_on in best_options(study, outcome).items() if is_on and not getattr(options, name)}
    return as_options(**vars(options) | more)


def models_for(study: Study, outcomes: Sequence[Any], options: Options, best: bool) -> list[tuple[Any, Options]]:
    """Return each outcome with its options. Of several, only those that have their own benchmark are given one."""
    by_name = {Measurement(study, outcome).name: outcome for outcome in outcomes}
    if len(by_name) > 1 and not pd.api.types.is_scalar(options.benchmark):
        remedy = "Make an atlas of that outcome alone, or declare it in the study and give `benchmark=True`."
        raise refusal("benchmark", "It is for one outcome, but there are several.", remedy)
    has_any = not study.benchmarks.keys().isdisjoint(by_name)
    models = []
    for name, outcome in by_name.items():
        own = replace(options, benchmark=False) if has_any and name not in study.benchmarks else options
        models.append((outcome, with_best(study, outcome, own) if best else own))
    return models


def count(population: Population, where: Where | None = None, by: By = None) -> pd.Series:
    """Count the synthetic people of a subgroup in each zone or area. They are those whom `people()` lists."""
    study = require_population(population).study
    areas = areas_for(study, by)
    doubts = Findings(areas.doubts)
    in_subgroup = subgroup(study, where, "where", doubts)
    for name in where or {}:
        outcome = labels.lookup(name, [*study.outcomes, *study.benchmarks])
        if outcome and (study.context or outcome in study.benchmarks or Design(study).has_neighbours):
            problem = f"It counts the drawn respondents' own answers to '{outcome}', whatever their zone is like."
            doubts.warn("count", problem, "For the headline figure, use the `count` of `estimate` with `best_options`.")
    warn(doubts)
    return areas.add(pd.Series(population.total(in_subgroup.astype(int)), study.zones, name="count"))
