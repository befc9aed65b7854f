"""Updating the model with rates that were published for areas, by Fay and Herriot's model.

Each published rate is a row of evidence, whose *gap* is the shift in score that would make the model meet it. `Update`
says how much of each gap to believe, and a `Shift` turns that into one more effect of place. Of several benchmarks,
each starts from the shifts before it.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import softmax

from simcrime.common.arguments import checked_flag
from simcrime.common.arrays import summing_matrix
from simcrime.errors import Findings, listed, refusal
from simcrime.estimation.draws import Totals, in_areas, or_nan
from simcrime.estimation.frames import Frame, predictor, with_errors
from simcrime.estimation.model import BENCHMARK, PlaceEffect, Places, Subgroup, volatility
from simcrime.estimation.options import Options
from simcrime.estimation.regression import half_cauchy
from simcrime.methods.expected_people import People
from simcrime.study.contents import Study
from simcrime.study.measurement import Measurement
from simcrime.study.outcomes import Benchmark, chained

# On the link scale. Crime differs between police forces by an SD of about 0.2, and between decades by about 0.5.
_LIKELY_SD, _LEVEL_SD = 0.25, 0.5
_SDS = np.geomspace(0.005, 5, 120)  # the grid over which the SD of the areas' own shifts is averaged
_STRETCH_SD = 0.7  # of a stretch, about 1, so that a few areas cannot run away with it
_SD_WITHIN = 0.5  # of a slope among the zones of an area, as a share of the slope that was measured between areas
_LEAST_RATE = 1e-4  # keeps the score of a zone with no cases finite
_MOST_STEPS, _LONGEST_STEP = 60, 1.0  # of Newton's method
_CLOSE, _EXACT = 1e-2, 1e-7  # the last step is this share of a standard error, or else this on the link scale
_MOST_KEPT = 30_000_000  # zones times kinds; with more, the expected people are fitted again for each step


def chosen_benchmark(study: Study, measurement: Measurement, options: Options) -> Benchmark | None:
    """Return the benchmark that the option stands for."""
    if isinstance(options.benchmark, list | tuple):
        wanted = [each for each in options.benchmark if each is not True or measurement.name in study.benchmarks]
        chosen = [chosen_benchmark(study, measurement, replace(options, benchmark=each)) for each in wanted]
        return chained(list(filter(None, chosen)), "benchmark") if any(chosen) else None
    if isinstance(options.benchmark, Benchmark):
        if options.per is not None:
            remedy = "Declare one for each outcome in the study, and give `benchmark=True`."
            raise refusal("benchmark", "With `per` there are two outcomes, and it cannot be for both.", remedy)
        return options.benchmark
    if pd.api.types.is_list_like(options.benchmark) or Path(str(options.benchmark)).suffix:
        remedy = 'Give simcrime.Benchmark(rates, by="force"), or True for one that study.toml declares.'
        raise refusal("benchmark", "A bare table or file cannot be used.", remedy)
    if not checked_flag(options.benchmark, "benchmark"):
        return None
    if measurement.name not in study.benchmarks:
        others = f" It has one for {listed(study.benchmarks)}." if study.benchmarks else ""
        remedy = "Declare one under [benchmarks] in study.toml, or give a simcrime.Benchmark."
        if options.per is not None:
            remedy = "To move only one side of a ratio would distort it. Declare one for each, or use neither."
        raise refusal("benchmark", f"The study has none for '{measurement.name}'.{others}", remedy)
    declared = Measurement(study, measurement.name)
    if declared.unit != measurement.unit:
        problem = f"The study's own is in one unit ({declared.unit}), and this is in another ({measurement.unit})."
        raise refusal("benchmark", problem, "Leave out `measure` and `base`, or give a Benchmark in these units.")
    return study.benchmarks[measurement.name]


class Shift:
    """What one benchmark adds to the scores: a shift for each area, and a slope on each *covariate* within it.

    The covariates are the model's own score, for `stretch`, and any `predictors`. The gaps are measured on the frame's
    expected people, so that a zone gets the same shift in a run, in a what-if and in part of a study. Where those would
    not do, they are measured on the people themselves.

    Args:
        subgroup: Those whom the rates were published for.
        places_of: Describes any study's zones, as they are before this shift.
        stream: Keeps this shift's random errors apart from those of the others.

    Attributes:
        covariates, means: A column a covariate, for the frame's zones and for the areas.
        coefficients, errors: The areas' shifts and then the slopes, as in a `PlaceEffect`.
        after: Each area's rate for one person, once it is shifted.
    """

    def __init__(
        self, frame: Frame, subgroup: Subgroup, people: People, places_of: Callable[[Study], Places], stream: int
    ) -> None:
        self.frame, self.subgroup, self.places_of = frame, subgroup, places_of
        model, count = subgroup.model, len(frame.rates)
        expected = _Zones(subgroup, People.expected(frame.study, model.kinds), places_of(frame.study))
        sds = self._measure_covariates(expected)
        self.coefficients, self.errors = np.zeros(count + len(sds)), None
        self._sources = [(expected, self.on(frame.study).columns, frame.area, np.ones(count, bool))]
        if (is_own := frame.needs_people(people.method)).any():
            own = _Zones(subgroup, people, places_of(people.study))
            self._sources.append((own, self.on(people.study).columns, frame.area_in_study, is_own))
        update = self._fit(sds)
        if model.replicates:
            # An error in the model changes the gaps too, so the update takes away as much as it believes of a gap.
            rows = expected.totals(self.on(frame.study), errors=True).over(in_areas(frame.area, count).T)
            of_model = (rows.case_errors - rows.rate[:, None] * rows.answered_errors) / or_nan(rows.exposure)[:, None]
            generator = model.replicates.generator(4, model.stream, stream)
            errors = update.errors(model.replicates.count, generator) - update.believed(np.nan_to_num(of_model))
            errors[count:] += _SD_WITHIN * self.coefficients[count:, None] * generator.normal(size=errors[count:].shape)
            self.errors = errors
        del self._sources  # they may hold a country's people

    def _measure_covariates(self, expected: _Zones) -> np.ndarray:
        """Set the frame's `covariates` and the areas' `means`, and return the SD of each slope's prior."""
        frame = self.frame
        self.covariates, self.means = np.zeros((len(frame.area), 0)), np.zeros((len(frame.rates), 0))
        if frame.benchmark.stretch or frame.benchmark.predictors:
            before = expected.totals()
            weight = np.nan_to_num(before.exposure / or_nan(np.bincount(frame.area, before.exposure))[frame.area])
            self.covariates = self._covariates(frame.study, before.rate)
            self.means = summing_matrix(frame.area, weight) @ self.covariates
        sds = np.full(self.means.shape[1], self.subgroup.model.regression.unit * _LIKELY_SD)
        if frame.benchmark.stretch:
            sds[0] = _STRETCH_SD
        return sds

    def _fit(self, sds: np.ndarray) -> Update:
        """Measure the gaps and their errors at the model's rates, update, and repeat (penalised quasi-likelihood).

        A small sample's rate that is low by chance would otherwise have a large error on the link scale, and count for
        too little. The level would be too high, and the intervals too narrow.
        """
        measurement, count = self.subgroup.measurement, len(self.means)
        unit, longest = self.subgroup.model.regression.unit, np.inf if measurement.measure == "mean" else _LONGEST_STEP
        centre, se = with_errors(self.frame.rates, measurement)[["rate", "se"]].to_numpy().T / measurement.scale.per
        published = self.frame.rates["rate"].to_numpy() / measurement.scale.per  # which may be 0, unlike the centre
        for _ in range(_MOST_STEPS):
            rate, slope = self._rates()
            gaps = self.coefficients[:count] + (published - rate) / or_nan(slope)
            if not (usable := np.isfinite(gaps)).any():
                raise refusal("benchmark", "Nobody whom it is about lives in its areas.", "Check its `where`.")
            errors = np.where(usable, se * np.sqrt(volatility(measurement, rate, centre)) / or_nan(slope), np.inf)
            update = Update(np.nan_to_num(gaps), errors, unit, self.means - self.means[usable].mean(axis=0), sds)
            step = update.believed(update.gaps[:, None])[:, 0] - self.coefficients
            self.coefficients = self.coefficients + np.clip(step, -longest, longest)
            if (abs(step[:count]) <= _CLOSE * errors + _EXACT * unit).all():
                break
        self.after = pd.Series(rate + slope * step[:count], self.frame.rates.index)
        return update

    def _rates(self) -> tuple[np.ndarray, np.ndarray]:
        """Return each area's rate with today's coefficients, and how fast that moves with its shift."""
        rate, slope = np.zeros((2, len(self.means)))
        for zones, columns, area, is_used in self._sources:
            rows = zones.totals(PlaceEffect(columns, self.coefficients)).over(in_areas(area, len(rate)).T)
            rate[is_used], slope[is_used] = rows.rate[is_used], (rows.exposure / or_nan(rows.answered))[is_used]
        return rate, slope

    @property
    def level(self) -> float:
        """The mean of the areas' shifts."""
        return float(self.coefficients[: len(self.means)].mean())

    @property
    def stretch(self) -> float:
        """How many times as much the areas differ along the model's score as the model alone has them."""
        return 1 + float(self.coefficients[len(self.means)]) if self.frame.benchmark.stretch else 1

    def about(self, doubts: Findings) -> list[str]:
        """Say what a stretch came to. One below 0 turns the map round, which is likelier to be a slip."""
        if not self.frame.benchmark.stretch:
            return []
        if self.stretch < 0:
            problem = "Its rates are highest where the model's are lowest, so the map is turned round."
            doubts.warn("benchmark", problem, "Check that they are not for the opposite answer, or other areas.")
        return [f"By those rates, places differ {self.stretch:.1f} times as much as the model alone has them."]

    def _covariates(self, study: Study, rate: np.ndarray) -> np.ndarray:
        """Return (zones, covariates), given the zones' rates before the shift."""
        benchmark, measurement = self.frame.benchmark, self.subgroup.measurement
        score = self.subgroup.model.link.score(measurement.scale.inside(rate, _LEAST_RATE))
        score = np.nan_to_num(score, nan=float(np.nanmean(score)))  # for a zone where nobody lives
        predictors = [predictor(name, study, self.frame.study) for name in benchmark.predictors]
        return np.column_stack([score, *predictors] if benchmark.stretch else predictors)

    def on(self, study: Study) -> PlaceEffect:
        """Return the effect on any study's zones. It is 0 for those that are in none of the areas.

        A zone keeps the covariates that it has in the frame, whatever a scenario does to its people.
        """
        area, rows = self.frame.areas_of(study), self.frame.study.zones.get_indexer(study.zones)
        is_inside, covariates = (area >= 0)[:, None], self.covariates[rows]
        if covariates.size and (rows[area >= 0] < 0).any():
            people = People.expected(study, self.subgroup.model.kinds)
            covariates = self._covariates(study, _Zones(self.subgroup, people, self.places_of(study)).totals().rate)
        columns = sparse.hstack([in_areas(area, len(self.means)), sparse.csr_array(covariates - self.means[area])])
        return PlaceEffect(sparse.csr_array(columns.multiply(is_inside)), self.coefficients, self.errors)


class _Zones:
    """A subgroup's totals among some people, to which shifts can be added again and again."""

    def __init__(self, subgroup: Subgroup, people: People, places: Places) -> None:
        self.subgroup, self.people, self.count = subgroup, people, len(people.study.zones)
        self.places = replace(places, unexplained=np.ones(self.count))  # a shift moves a zone, whatever its answers
        self.kept = list(people.batches()) if self.count * len(people.kinds) <= _MOST_KEPT else None

    def totals(self, effect: PlaceEffect | None = None, errors: bool = False) -> Totals:
        places = self.places.plus(BENCHMARK, effect or PlaceEffect(np.zeros((self.count, 1)), np.zeros(1)))
        of_batch = partial(self.subgroup.totals, places=places, errors=errors)
        return Totals.gathered(self.kept or self.people.batches(), self.count, of_batch)


class Update:
    """One Gaussian update. Each gap is a line through the covariates, plus the row's own shift, plus sampling error.

    With no covariates the line is a level that all rows share. The SD of the rows' own shifts is averaged over its
    likely values, under a half-Cauchy prior, so that even one or two rows can be used. Arrays that depend on that SD
    have its grid as their first axis. Results have a row for each gap, and then one for each covariate's slope.

    Args:
        errors: (rows,): the gaps' standard errors; infinite for an area that has no published rate.
        unit: As in `Regression`.
        covariates, slope_sds: (rows, covariates), about their means; and the SD of each slope's prior.
    """

    def __init__(
        self, gaps: np.ndarray, errors: np.ndarray, unit: float, covariates: np.ndarray, slope_sds: np.ndarray
    ) -> None:
        self.gaps, self.sds = gaps, unit * _SDS
        self.columns = np.column_stack([np.ones(len(gaps)), covariates])
        precision = 1 / (self.sds[:, None] ** 2 + errors**2)  # (grid, rows)
        self.trust = np.minimum(self.sds[:, None] ** 2 * precision, 1)
        self.weighted = self.columns.T * precision[:, None]  # (grid, columns, rows)
        prior = np.diag(np.append(unit * _LEVEL_SD, slope_sds) ** -2)
        self.covariance = np.linalg.inv(prior + self.weighted @ self.columns)  # of the line's coefficients

        pull = self.weighted @ gaps
        misfit = precision @ gaps**2 - np.einsum("ga,gab,gb->g", pull, self.covariance, pull)
        volume = np.log(precision[:, np.isfinite(errors)]).sum(axis=1) + np.linalg.slogdet(self.covariance)[1]
        self.chances = softmax((volume - misfit) / 2 + half_cauchy(_SDS / _LIKELY_SD))

    def believed(self, gaps: np.ndarray) -> np.ndarray:
        """Shrink (rows, any) gaps towards their line. This is the posterior mean."""
        lines = self.covariance @ (self.weighted @ gaps)  # (grid, columns, any)
        doubt = (1 - self.trust).T * self.chances
        of_line = sum(column[:, None] * (doubt @ lines[:, at]) for at, column in enumerate(self.columns.T))
        slopes = np.tensordot(self.chances, lines[:, 1:], 1)
        return np.vstack([(self.chances @ self.trust)[:, None] * gaps + of_line, slopes])

    def errors(self, replicates: int, generator: np.random.Generator) -> np.ndarray:
        """Return a column a replicate: posterior draws of the true gaps and slopes, less those that are believed.

        Areas always do differ. Noisy rates that happen to lie near the line suggest otherwise, and would get intervals
        that are too narrow. So here the SD's prior falls to nothing at 0 (a boundary-avoiding prior).
        """
        cautious = self.chances * _SDS / np.hypot(_SDS, _LIKELY_SD)
        gaps, drawn = self.gaps[:, None], generator.choice(len(_SDS), replicates, p=cautious / cautious.sum())
        trust = self.trust[drawn].T
        noise = generator.normal(size=(replicates, self.columns.shape[1], 1))
        lines = (self.covariance @ (self.weighted @ gaps))[drawn] + np.linalg.cholesky(self.covariance)[drawn] @ noise
        lines = lines[:, :, 0].T
        own = self.sds[drawn] * np.sqrt(1 - trust) * generator.normal(size=trust.shape)
        return np.vstack([trust * gaps + (1 - trust) * (self.columns @ lines) + own, lines[1:]]) - self.believed(gaps)
