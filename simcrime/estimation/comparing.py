"""Which areas differ from the study's average."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from simcrime.common.conditions import Where
from simcrime.errors import listed, refusal, warn
from simcrime.estimation.options import INTERVAL, Options, takes_options
from simcrime.fitting.population import Population, require_population

if TYPE_CHECKING:
    from simcrime.estimation.averaging import Estimator
    from simcrime.estimation.sums import Sums

_ROUNDING = 1e-9


@takes_options()
def compare(
    population: Population, outcome: str | Where, by: Any = None, interval: float = INTERVAL, **options: Any
) -> pd.DataFrame:
    """Set each zone or area against the whole study. `outcome` and `by` are as for `estimate`.

    Errors that an area shares with the whole, such as in the survey's overall level, cancel in their ratio.

    Returns:
        The `ratio` of the area's rate to the study's, with `lower` and `upper`; and a `verdict` of "higher" or "lower"
        where that interval excludes 1, and otherwise "unclear". `attrs` has the study's rate, as `average`.
    """
    from simcrime.estimation.assembly import assemble

    study = require_population(population).study
    groups = study.groups(by)
    if interval is None:
        raise refusal("interval", "A verdict needs one.", "Leave it out, or give a level such as 0.9.")
    chosen = for_comparing(Options(interval=interval, **options))
    estimator = assemble(study, population.kinds, outcome, chosen, population)
    table = compared(estimator, *estimator.sums_over(population.by_kind, groups), groups)
    warn([*estimator.caveats, *table.attrs["doubts"]])
    return table


def for_comparing(options: Options) -> Options:
    """A verdict from sampling error alone would call nearly every area, so tables are held out by default."""
    return replace(options, held_out=True) if options.held_out is None else options


def compared(estimator: Estimator, areas: Sums, index: pd.Index, groups: pd.Series) -> pd.DataFrame:
    """Return what `compare` does, for the sums over some groups. `attrs` has any `doubts` about the verdicts."""
    from simcrime.estimation import intervals
    from simcrime.estimation.averaging import FEW_RESPONDENTS

    whole = areas.total()
    rate, average = estimator.rate(areas), estimator.rate(whole).item()
    if not average > 0 or (rate < 0).any():
        problem = "The study's average is 0, or some rates are below it, so a ratio would mean nothing."
        raise refusal(
            f"outcome '{estimator.measurement.name}'", problem, "Use `estimate`, or an outcome that is positive."
        )

    lower = upper = np.full(len(rate), np.nan)
    within, effective = estimator.correlation(groups), estimator.effective_sample(areas)
    if estimator.interval:
        variance = _variance(areas, whole, rate / average, estimator.area_sd or 0, *_shares(estimator, within))
        lower, upper = intervals.limits(estimator.model, rate, np.sqrt(variance), effective, estimator.interval)
    table = pd.DataFrame({"ratio": rate, "lower": lower, "upper": upper}, index) / average
    is_clear = [table["lower"] > 1 + _ROUNDING, table["upper"] < 1 - _ROUNDING]
    table["verdict"] = np.select(is_clear, ["higher", "lower"], "unclear")
    doubts = []
    if len(doubtful := index[(table["verdict"] != "unclear") & (effective < FEW_RESPONDENTS)]):
        problem = f"The verdict for {listed(doubtful)} rests, in effect, on under {FEW_RESPONDENTS} respondents"
        doubts.append(f"{problem}, so it may be chance. Choose larger areas, or a wider subgroup.")
    about = {"unit": "times the average", "average": estimator.measurement.scale.per * average}
    table.attrs = estimator.description | about | {"area_correlation": within, "doubts": doubts}
    return table


def _shares(estimator: Estimator, within: float) -> tuple[float, float]:
    """Return the shares of a zone's variance that its area has, and that the whole study has.

    What the study has in common on held-out tables may be a quirk of the survey, which clusters would not show. So
    it is let cancel only from an `area_sd` that came from those same tables.
    """
    if estimator.area_correlation is not None or not estimator.misses or estimator.misses.common == 1:
        return within, 0
    common = estimator.misses.common
    return (within, common) if estimator.is_sd_borrowed else ((within - common) / (1 - common), 0)


def _variance(areas: Sums, whole: Sums, ratio: np.ndarray, area_sd: float, within: float, common: float) -> np.ndarray:
    """Return the (areas,) variance of an area's rate, less its ratio times the study's.

    Of the variance of a zone's effect, `common` is shared by the whole study, and `within` by its area, that included.
    """
    outside = ratio / whole.answered  # what a case elsewhere takes away
    inside = areas.per_answer(np.ones(len(ratio))) - outside  # and what a case here adds

    def of_independent(variances: np.ndarray) -> np.ndarray:
        return inside**2 * variances + outside**2 * (variances.sum() - variances)

    sampling = areas.variance(lambda rows: areas.error_in_rate(rows) - outside[rows, None] * whole.errors)
    of_study = (areas.per_answer(areas.slope) - outside * whole.slope) ** 2
    of_areas, of_zones = of_independent(areas.slope**2), of_independent(areas.squared_slope)
    exposure = common * of_study + (within - common) * of_areas + (1 - within) * of_zones
    return sampling + area_sd**2 * exposure + of_independent(areas.luck)
