"""How far places differ beyond the model: `area_sd`, and how much of it cancels when zones are added up.

Each zone has an *area effect* on its score, which the model cannot see. Part of it is common to the whole study, part
is shared with the other zones of its area, and the rest is its own (a nested random-effects model). Zones also differ
in their true shares of any table that is known only for larger areas, which `share_errors` allows for.
"""

from dataclasses import dataclass
from itertools import accumulate

import numpy as np
from scipy.special import ndtr, ndtri, softmax

from simcrime.common import labels
from simcrime.common.arguments import checked_flag, checked_number
from simcrime.common.arrays import summing_matrix
from simcrime.errors import Findings, counted
from simcrime.estimation.design import Design, Replicates
from simcrime.estimation.draws import or_nan
from simcrime.estimation.held_out import Misses, misses_of_variables
from simcrime.estimation.model import Subgroup
from simcrime.estimation.options import Options
from simcrime.estimation.regression import LINKS, Variance, area_variance, linear_effects
from simcrime.methods.expected_people import People
from simcrime.study.areas import Areas
from simcrime.study.contents import Study
from simcrime.study.kinds import Kinds
from simcrime.study.measurement import Measurement
from simcrime.study.names import geographies, main_geography
from simcrime.study.outcomes import Benchmark

GIVEN, CLUSTERS, TABLES = "given", "clusters", "tables"  # where `area_sd` may come from, in order of preference
ENOUGH_ZONES = 20  # for held-out tables to show how far zones differ
_VARIANCES_TRIED, _ERRORS_COVERED = 400, 5  # the grid over which a measured variance is averaged
_LOGISTIC_SD = 1.81  # for a mean, one unit of log odds is worth the outcome's SD over this (Chinn)
# Of the variance between people that a zone's own tables leave, the part that lies between the zones of an area.
# docs/results.md has the measurement.
SEGREGATION = 0.04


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

    def shares(self, areas: Areas, *, comparing: bool = False) -> tuple[float, float | np.ndarray]:
        """Return the shares of a zone's variance that the whole study has, and that its area has, that included.

        With no evidence, an area shares all of it. What the study has in common on held-out tables may be a quirk of
        the survey, which clusters would not show. So in a comparison it cancels only from an SD that those tables gave.
        """
        if self.correlation is not None or not self.misses:
            return 0, 1 if self.correlation is None else self.correlation
        common = 0 if comparing and self.source != TABLES else self.misses.common
        shared = _shared_by_size(self.misses, areas) if areas.groups is None else self.misses.shared(areas.groups)
        return common, common + (1 - common) * shared

    @property
    def assumptions(self) -> list[str]:
        shown = ["how far zones differ beyond the model"] * (self.source == TABLES)
        shown += ["how alike neighbouring zones are"] * (self.correlation is None)
        sentence = f"For the intervals, the model's misses on held-out census tables show {' and '.join(shown)}."
        return [f"{sentence} That this outcome behaves as they do is an assumption."] if self.misses else []


def _shared_by_size(misses: Misses, areas: Areas) -> np.ndarray:
    """Return how alike the zones of each polygon are: as those of the study's own areas of its size, in that place.

    A few polygons could not show that themselves. So it is interpolated by the log of the number of people, between
    the zone, the ward and so on that hold most of the polygon, and the whole study.
    """
    study, people = areas.study, areas.study.sizes.to_numpy()
    complete = [name for name in geographies(study) if study.areas[name].notna().all()]
    own, main, levels = areas.shares @ people, main_geography(study), []
    for name in [None, *complete, "all"]:
        level = Areas.of(study, study.groups(name))
        size = (level.shares @ people)[((areas.shares * people) @ level.shares.T).argmax(axis=1)]
        # One outline may be both a ward and a neighbourhood. The last of those that tie counts, so that is the kind
        # that most of the polygons are, or else the study's main one.
        preference = int((size == own).sum()), name == main
        levels.append((preference, size, misses.shared(study.groups(name))))
    _, sizes, shared = zip(*sorted(levels, key=lambda level: level[0]), strict=True)
    known, own = np.log1p(np.column_stack(sizes)), np.log1p(own)
    order = np.argsort(known, axis=1, kind="stable")
    return np.array([np.interp(own[at], known[at, each], np.take(shared, each)) for at, each in enumerate(order)])


def area_effects(
    sides: list[Subgroup], measurement: Measurement, options: Options, benchmark: Benchmark | None, doubts: Findings
) -> AreaEffects:
    """Settle `area_sd`: as it was given, or else from the survey's clusters, or else from held-out tables."""
    assert options.interval is not None
    design = sides[0].model.design
    # Clusters show nothing of what they were not asked. Such an outcome is never a mean, so needs no `residual_sd`.
    variance, residual_sd = _in_survey(sides, measurement) if measurement.is_asked else (None, np.nan)
    correlation = options.area_correlation
    correlation = None if correlation is None else checked_number(correlation, "area_correlation", 0, 1)
    by_default = bool(benchmark) or sides[0].model.is_shrunk or measurement.rates is not None
    is_held_out = by_default if options.held_out is None else checked_flag(options.held_out, "held_out")
    lacks_something = correlation is None or (options.area_sd is None and not variance)
    misses = misses_of_variables(design.study, options, benchmark) if is_held_out and lacks_something else None

    place = f"outcome '{measurement.name}'"
    if options.area_sd is not None:
        sd, source = checked_number(options.area_sd, "area_sd", 0), GIVEN
    elif variance:
        sd, source = _covering_sd(variance, measurement.measure, options.interval), CLUSTERS
        design.check_size_of_clusters(doubts)
    elif misses:
        sd, source = misses.sd * (residual_sd / _LOGISTIC_SD if measurement.measure == "mean" else 1), TABLES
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


def _in_survey(sides: list[Subgroup], measurement: Measurement) -> tuple[Variance | None, float]:
    """Return any variance that the residuals show between the survey's areas, and their own SD.

    A subgroup has too few pairs of neighbours to show how areas differ, so everyone's residuals are used.
    """
    model, fit = sides[0].model, sides[0].model.regression
    weight = model.kinds.weight * model.measurement.answered
    if len(sides) > 1:
        bottom = sides[1].model.regression
        rate = weight @ fit.values / (weight @ bottom.values)
        return _of_ratio(
            model.design, measurement, weight, rate, fit.residual - rate * bottom.residual, bottom.expected
        )
    if sides[0].is_a_mix:
        weight, (_, mix, answered) = model.kinds.weight, sides[0].influences
        rate = weight @ measurement.cases / (weight @ measurement.answered)
        return _of_ratio(
            model.design, measurement, weight, rate, mix - rate * answered, measurement.answered - answered
        )
    absorbed = fit.score_errors() if model.make_up else ()
    variance = area_variance(model.design, weight * fit.residual, weight * fit.slope, absorbed)
    if variance and model.make_up:  # the census shows a zone's make-up, which a cluster's few respondents could not
        unseen = model.make_up.unseen @ model.coefficients_of_make_up()
        variance = variance._replace(value=variance.value - unseen @ unseen)
    return variance, np.sqrt(np.average(fit.residual**2, weights=weight))


def _of_ratio(
    design: Design, measurement: Measurement, weight: np.ndarray, rate: float, residual: np.ndarray, bottom: np.ndarray
) -> tuple[Variance | None, float]:
    """A ratio has an area effect of its own. Its linearised residuals show that, beside the expected `bottom`."""
    slope = bottom * LINKS[measurement.measure].slope(measurement.scale.inside(rate))
    return area_variance(design, weight * residual, weight * slope), np.sqrt(
        weight @ residual**2 / (weight @ bottom**2)
    )


def _covering_sd(measured: Variance, measure: str, level: float) -> float:
    """For a rare crime the variance is itself in doubt, so find the SD whose interval holds over its likely values."""
    from scipy.optimize import brentq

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


def share_errors(
    people: People, cases: np.ndarray, answered: np.ndarray, replicates: Replicates
) -> list[tuple[float, np.ndarray]]:
    """Return errors in the rates, which cancel over each area whose counts are known.

    Args:
        cases, answered: (kinds,): what one person of each kind adds to the top and the bottom of the rate.

    Returns:
        For each level, the SD of the risk that its tables explain, and the (zones, replicates) errors if that were 1.
    """
    study, kinds = people.study, people.kinds
    levels = sorted({study.levels[name] for name in kinds.names if name in study.levels})
    if not levels:
        return []
    tables = [kinds.tables_at(study, level) for level in [None, *levels]]
    explained = [_explained(kinds, known, cases, answered) for known in accumulate(tables)]
    names = [kinds.names[of_level[0]] for of_level in tables[1:]]
    noise = people.once(("shares", replicates.seed, replicates.count), lambda: _share_noise(study, names, replicates))
    return list(zip(np.sqrt(np.diff(explained).clip(0)), noise, strict=True))


def _share_noise(study: Study, tables: list[str], replicates: Replicates) -> list[np.ndarray]:
    """Return (zones, replicates) errors for each table of larger areas, whose mean is 0 in every area."""
    sizes, generator, errors = study.sizes.to_numpy(), replicates.generator(3), []
    by_code, sd = np.argsort(labels.in_label_order(study.zones)), np.sqrt(SEGREGATION + 1 / np.maximum(sizes, 1))
    for area in map(study.area_rows, tables):
        noise = sd[:, None] * generator.standard_normal((len(sizes), replicates.count))[by_code]
        mean = summing_matrix(area, sizes / np.maximum(np.bincount(area, sizes), 1)[area])
        errors.append((noise - (mean @ noise)[area]).astype(np.float32))
    return errors


def _explained(kinds: Kinds, tables: list[int], cases: np.ndarray, answered: np.ndarray) -> float:
    """Return the variance between people of the risk that some tables predict, by linear regression."""
    weight = kinds.prior * answered
    cells = kinds.sparse_incidence[:, kinds.cells_of(tables)]
    risk = cells @ linear_effects(cells, np.nan_to_num(cases / or_nan(answered)), weight)
    return float(np.average((risk - np.average(risk, weights=weight)) ** 2, weights=weight))
