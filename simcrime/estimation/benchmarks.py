"""Updating the model with published rates, by Fay and Herriot's model.

Each published rate is a row of evidence. Its *gap* is the shift in score that would make the model meet it. `Update`
says how much of each gap to believe, and `benchmark_effect` turns that into one more effect of place.
"""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import softmax

from simcrime.common.arguments import checked_flag
from simcrime.errors import listed, refusal
from simcrime.estimation.benchmark_areas import Frame
from simcrime.estimation.draws import Totals, in_areas, or_nan
from simcrime.estimation.model import BENCHMARK, PlaceEffect, Places, Subgroup
from simcrime.estimation.options import Options
from simcrime.methods.expected_people import Batch, People
from simcrime.study.contents import Study
from simcrime.study.measurement import Measurement
from simcrime.study.outcomes import Benchmark

# On the link scale. Crime differs between police forces by an SD of about 0.2, and between decades by about 0.5.
_LIKELY_SD, _LEVEL_SD = 0.25, 0.5
_SDS = np.geomspace(0.005, 5, 120)  # the grid over which the SD of the areas' own shifts is averaged
_MOST_STEPS, _LONGEST_STEP = 60, 1.0  # of Newton's method
_CLOSE, _EXACT = 1e-3, 1e-10  # a rate is met to this share of its standard error, or else of itself
_MOST_KEPT = 30_000_000  # zones times kinds; with more, the expected people are fitted again for each step


def chosen_benchmark(study: Study, measurement: Measurement, options: Options) -> Benchmark | None:
    """Return the benchmark that the option stands for."""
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


def benchmark_effect(frame: Frame, subgroup: Subgroup, people: People, places: Places) -> PlaceEffect:
    """Return the shift of each of the people's zones, for rates that were published for a subgroup.

    The gaps are measured on the frame's expected people, so that a zone gets the same shift in a run, in a what-if and
    in part of a study. Where those would not do, they are measured again on the people themselves.
    """
    model = subgroup.model
    published, error = frame.rates[["rate", "se"]].to_numpy().T / subgroup.measurement.scale.per
    of_frame = model.places(frame.study) if frame.is_wider else places
    expected = _Rows(subgroup, People.expected(frame.study, model.kinds), of_frame, frame.area, len(published))
    gaps, slope = expected.gaps(published, error)
    if (is_own := frame.needs_people(people.method)).any():
        own = _Rows(subgroup, people, places, frame.area_in_study, len(published))
        gaps = np.where(is_own, own.gaps(np.where(is_own, published, np.nan), error)[0], gaps)
    if not (usable := np.isfinite(gaps)).any():
        raise refusal("benchmark", "Nobody whom it is about lives in its areas.", "Check its `where`.")

    gaps = np.nan_to_num(gaps)
    update = Update(gaps, np.where(usable, error / or_nan(slope), np.inf), model.regression.unit)
    shift, errors = update.believed(gaps[:, None])[:, 0], np.empty((len(gaps), 0))
    if model.replicates:
        # An error in the model changes the gaps too, so the update takes away as much of it as it believes of a gap.
        rows = expected.totals(shift, errors=True)
        of_model = (rows.case_errors - rows.rate[:, None] * rows.answered_errors) / or_nan(rows.exposure)[:, None]
        errors = update.errors(model.replicates.count, model.replicates.generator(4, model.stream))
        errors -= update.believed(np.nan_to_num(of_model))
    return PlaceEffect(in_areas(frame.area_in_study, len(shift)), shift, errors)


class _Rows:
    """What the model gives for the published rows: a subgroup's totals in each area, after any shifts."""

    def __init__(self, subgroup: Subgroup, people: People, places: Places, area: np.ndarray, areas: int) -> None:
        self.subgroup, self.area, self.areas = subgroup, area, areas
        self.places = replace(places, unexplained=np.ones(len(area)))  # a shift moves a zone however well it is known
        self.people = people
        self.kept: Iterable[Batch] = list(people.batches()) if len(area) * len(people.kinds) <= _MOST_KEPT else []

    def totals(self, shift: np.ndarray, errors: bool = False) -> Totals:
        effect = PlaceEffect(in_areas(self.area, self.areas), shift, np.zeros((self.areas, 1)))
        totals_of = partial(self.subgroup.totals, places=self.places.plus(BENCHMARK, effect), errors=errors)
        zones = Totals.gathered(self.kept or self.people.batches(), len(self.area), totals_of)
        return zones.over(self.area, self.areas)

    def gaps(self, published: np.ndarray, error: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the (areas,) shift that would meet each rate, NaN if none can, and how fast the rate moves with it."""
        longest = np.inf if self.subgroup.measurement.measure == "mean" else _LONGEST_STEP
        gaps = np.zeros(self.areas)
        for _ in range(_MOST_STEPS):
            rows = self.totals(np.nan_to_num(gaps))
            slope, miss = rows.exposure / or_nan(rows.answered), published - rows.rate
            gaps = gaps + np.clip(miss / or_nan(slope), -longest, longest)
            if not (abs(miss) > _CLOSE * error + _EXACT * abs(published)).any():
                break
        return gaps, slope


class Update:
    """One Gaussian update. Each gap is a level that all rows share, plus the row's own shift, plus sampling error.

    The SD of the rows' own shifts is averaged over its likely values, under a half-Cauchy prior, so that even one or
    two rows can be used. Arrays that depend on that SD have a row for each value on its grid.

    Args:
        errors: (rows,): the gaps' standard errors; infinite for an area that has no published rate.
        unit: As in `Regression`.
    """

    def __init__(self, gaps: np.ndarray, errors: np.ndarray, unit: float) -> None:
        self.gaps, self.sds = gaps, unit * _SDS
        precision = 1 / (self.sds[:, None] ** 2 + errors**2)  # this, and the last two, are (SDs, rows)
        self.level_variance = 1 / ((unit * _LEVEL_SD) ** -2 + precision.sum(axis=1))
        self.say_in_level = precision * self.level_variance[:, None]
        self.trust = np.minimum(self.sds[:, None] ** 2 * precision, 1)

        misfit = precision @ gaps**2 - self.level_variance * (precision @ gaps) ** 2
        likelihood = (np.log(precision[:, np.isfinite(errors)]).sum(axis=1) + np.log(self.level_variance) - misfit) / 2
        half_cauchy = _SDS / (1 + (_SDS / _LIKELY_SD) ** 2)  # on a grid of logs
        self.chances = softmax(likelihood + np.log(half_cauchy))

    def believed(self, gaps: np.ndarray) -> np.ndarray:
        """Shrink (rows, any) gaps towards their level. This is the posterior mean."""
        levels = self.say_in_level @ gaps
        return (self.chances @ self.trust)[:, None] * gaps + ((1 - self.trust).T * self.chances) @ levels

    def errors(self, replicates: int, generator: np.random.Generator) -> np.ndarray:
        """Return (rows, replicates): posterior draws of the true gaps, less those that are believed."""
        gaps, drawn = self.gaps[:, None], generator.choice(len(self.chances), replicates, p=self.chances)
        trust = self.trust[drawn].T
        level = self.say_in_level[drawn] @ self.gaps
        level += np.sqrt(self.level_variance[drawn]) * generator.normal(size=replicates)
        own = self.sds[drawn] * np.sqrt(1 - trust) * generator.normal(size=trust.shape)
        return trust * gaps + (1 - trust) * level + own - self.believed(gaps)
