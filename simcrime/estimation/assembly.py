"""Putting together the estimator that some options ask for."""

from dataclasses import replace

from simcrime.common.arguments import checked_flag
from simcrime.common.conditions import Where
from simcrime.errors import counted
from simcrime.estimation.averaging import Estimator
from simcrime.estimation.benchmarking import Alignment, chosen_benchmark
from simcrime.estimation.held_out import held_out_misses
from simcrime.estimation.neighbourhoods import unaligned
from simcrime.estimation.options import Options
from simcrime.fitting.population import Population
from simcrime.study.contents import Study
from simcrime.study.kinds import Kinds

ENOUGH_ZONES = 20  # for held-out tables to show how far zones differ


def assemble(
    study: Study, kinds: Kinds, outcome: str | Where, options: Options, population: Population | None = None
) -> Estimator:
    """With no `population`, a benchmark that has no error is met by the tables, and so only closely by a draw."""
    measurement = options.measurement(study, outcome)
    benchmark = chosen_benchmark(study, measurement, options)
    estimator = unaligned(study, kinds, measurement, options)
    if benchmark:
        estimator.benchmark = Alignment(study, benchmark, outcome, options, population)
        estimator.caveats += estimator.benchmark.caveats
        estimator.assumptions += [benchmark.about(study.words), *estimator.benchmark.frame.extent]

    by_default = bool(benchmark) or estimator.uses_make_up
    is_held_out = by_default if options.held_out is None else checked_flag(options.held_out, "held_out")
    lacks_something = estimator.area_sd is None or estimator.area_correlation is None
    if estimator.interval and is_held_out and lacks_something:
        _hold_out(estimator, study, replace(options, context=estimator.context, benchmark=benchmark))
    if estimator.interval and estimator.area_sd is None:
        estimator.caveats.append(
            f"Intervals for '{measurement.name}' hold sampling error only. The survey has no usable clusters, "
            "so they leave out how areas differ beyond the constraints, and are too narrow. "
            "Give `area_sd` to allow for that."
        )
    return estimator


def _hold_out(estimator: Estimator, study: Study, options: Options) -> None:
    estimator.misses = held_out_misses(study, options)
    if not estimator.misses:
        return
    borrowed = ["how alike neighbouring zones are"] if estimator.area_correlation is None else []
    if estimator.area_sd is None:
        estimator.area_sd = estimator.misses.area_sd * _per_log_odds(estimator)
        estimator.is_sd_borrowed = True
        borrowed.insert(0, "how far zones differ beyond the model")
        if (zones := len(estimator.misses.miss)) < ENOUGH_ZONES:
            problem = f"A study of {counted(zones, 'zone')} says little of how far places differ"
            estimator.caveats.append(f"{problem}, so intervals may be too narrow. Give a larger study's `area_sd`.")
    estimator.assumptions.append(
        f"For the intervals, the model's misses on held-out census tables show {' and '.join(borrowed)}. "
        "That this outcome behaves as they do is an assumption."
    )


def _per_log_odds(estimator: Estimator) -> float:
    """Log odds serve as logs for incidents. For a mean, one is worth the outcome's SD over the logistic's (Chinn)."""
    model = estimator.model
    if model.measure != "mean":
        return 1
    return float((model.weight @ model.residual**2 / model.weight.sum()) ** 0.5 / 1.81)
