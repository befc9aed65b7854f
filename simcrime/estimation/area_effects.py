"""How far places differ beyond the model: `area_sd`, and how much of it cancels when zones are added up.

Each zone has an *area effect* on its score, which the model cannot see. Part of it is common to the whole study, part
is shared with the other zones of its area, and the rest is its own (a nested random-effects model).
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri, softmax

from simcrime.common.arguments import checked_flag, checked_number
from simcrime.errors import Findings, counted
from simcrime.estimation.design import Design
from simcrime.estimation.held_out import Misses, misses_of_variables
from simcrime.estimation.options import Options
from simcrime.estimation.regression import Variance
from simcrime.study.outcomes import Benchmark

GIVEN, CLUSTERS, TABLES = "given", "clusters", "tables"  # where `area_sd` may come from, in order of preference
ENOUGH_ZONES = 20  # for held-out tables to show how far zones differ
_VARIANCES_TRIED, _ERRORS_COVERED = 400, 5  # the grid over which a measured variance is averaged
_LOGISTIC_SD = 1.81  # for a mean, one unit of log odds is worth the outcome's SD over this (Chinn)


@dataclass(frozen=True)
class AreaEffects:
    """Attributes:

    sd: `area_sd`, on the link scale; None if nothing shows it.
    source: GIVEN, CLUSTERS or TABLES.
    correlation: `area_correlation`, if it was given.
    misses: The held-out tables that otherwise say how alike neighbouring zones are.
    """

    sd: float | None = None
    source: str | None = None
    correlation: float | None = None
    misses: Misses | None = None

    def shares(self, groups: pd.Series, *, comparing: bool = False) -> tuple[float, float]:
        """Return the shares of a zone's variance that the whole study has, and that its area has, that included.

        With no evidence, an area shares all of it. What the study has in common on held-out tables may be a quirk of
        the survey, which clusters would not show. So in a comparison it cancels only from an SD that those tables gave.
        """
        if self.correlation is not None or not self.misses:
            return 0, 1 if self.correlation is None else self.correlation
        common = 0 if comparing and self.source != TABLES else self.misses.common
        return common, common + (1 - common) * self.misses.shared(groups)

    @property
    def assumptions(self) -> list[str]:
        shown = ["how far zones differ beyond the model"] * (self.source == TABLES)
        shown += ["how alike neighbouring zones are"] * (self.correlation is None)
        sentence = f"For the intervals, the model's misses on held-out census tables show {' and '.join(shown)}."
        return [f"{sentence} That this outcome behaves as they do is an assumption."] if self.misses else []


@dataclass(frozen=True)
class SurveyEvidence:
    """What an outcome's residuals show: any `variance` between the survey's clusters, and their own `sd`."""

    outcome: str
    measure: str
    variance: Variance | None
    sd: float


def area_effects(
    design: Design, survey: SurveyEvidence, options: Options, benchmark: Benchmark | None, doubts: Findings
) -> AreaEffects:
    """Settle `area_sd`: as it was given, or else from the survey's clusters, or else from held-out tables."""
    assert options.interval is not None
    correlation = options.area_correlation
    correlation = None if correlation is None else checked_number(correlation, "area_correlation", 0, 1)
    by_default = bool(benchmark) or checked_flag(options.neighbourhood, "neighbourhood")
    is_held_out = by_default if options.held_out is None else checked_flag(options.held_out, "held_out")
    lacks_something = correlation is None or (options.area_sd is None and not survey.variance)
    misses = misses_of_variables(design.study, options, benchmark) if is_held_out and lacks_something else None

    place = f"outcome '{survey.outcome}'"
    if options.area_sd is not None:
        sd, source = checked_number(options.area_sd, "area_sd", 0), GIVEN
    elif survey.variance:
        sd, source = _covering_sd(survey.variance, survey.measure, options.interval), CLUSTERS
        design.check_size_of_clusters(doubts)
    elif misses:
        sd, source = misses.sd * (survey.sd / _LOGISTIC_SD if survey.measure == "mean" else 1), TABLES
        if (zones := len(misses.miss)) < ENOUGH_ZONES:
            problem = f"A study of {counted(zones, 'zone')} says little of how far places differ"
            doubts.warn(place, f"{problem}, so intervals may be too narrow.", "Give a larger study's `area_sd`.")
    else:
        sd, source = None, None
        problem = (
            "Its intervals hold sampling error only. The survey has no usable clusters, so they leave out how areas "
            "differ beyond the constraints, and are too narrow."
        )
        doubts.warn(place, problem, "Give `area_sd` to allow for that.")
    return AreaEffects(sd, source, correlation, misses)


def _covering_sd(measured: Variance, measure: str, level: float) -> float:
    """For a rare crime the variance is itself in doubt, so find the SD whose interval holds over its likely values."""
    variance, error, growth = measured
    if not error > 0:
        return float(np.sqrt(max(variance, 0)))
    reach = _ERRORS_COVERED * error * (1 + _ERRORS_COVERED * growth)
    variances = np.linspace(0, max(variance, 0) + reach, _VARIANCES_TRIED + 1)[1:]
    excess = variances - variance
    likelihood = softmax(-0.5 * (excess / np.maximum(error + growth * excess, error / 2)) ** 2)
    sds = np.sqrt(np.log1p(variances) if measure == "incidence" else variances)
    z = ndtri(0.5 + level / 2)

    def excess_coverage(sd: float) -> float:
        return likelihood @ ndtr(z * sd / sds) - ndtr(z)

    return float(brentq(excess_coverage, 0, sds[-1]))
