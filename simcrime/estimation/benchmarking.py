"""Bringing estimates into line with published rates, by one shift on the link scale for each area."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from simcrime.common.arguments import checked_flag, checked_seed
from simcrime.common.arrays import summing_matrix
from simcrime.common.conditions import Where
from simcrime.errors import Findings, listed, refusal
from simcrime.estimation.benchmark_areas import Frame
from simcrime.estimation.neighbourhoods import unaligned
from simcrime.estimation.options import Options
from simcrime.estimation.pooling import Pool
from simcrime.estimation.risk import effect_size, family_of
from simcrime.estimation.sums import Sums, or_nan
from simcrime.fitting.population import Population
from simcrime.methods.expected_people import expected_in_batches
from simcrime.study.contents import Study
from simcrime.study.kinds import person_kinds
from simcrime.study.measurement import Measurement
from simcrime.study.outcomes import Benchmark

_STEPS, _LONGEST_STEP = 60, 1.0  # of Newton's method
_LIKE_IPF = ("anneal", "ipf")


def chosen_benchmark(study: Study, measurement: Measurement, options: Options) -> Benchmark | None:
    """Return the benchmark that the option stands for."""
    if isinstance(options.benchmark, Benchmark):
        return options.benchmark
    if pd.api.types.is_list_like(options.benchmark) or Path(str(options.benchmark)).suffix:
        remedy = 'Give simcrime.Benchmark(rates, by="force"), or True for one that study.toml declares.'
        raise refusal("benchmark", "A bare table or file cannot be used.", remedy)
    if not checked_flag(options.benchmark, "benchmark"):
        return None
    if measurement.name not in study.benchmarks:
        others = f" It has one for {listed(study.benchmarks)}." if study.benchmarks else ""
        remedy = "Declare one under [benchmarks] in study.toml, or give a simcrime.Benchmark."
        raise refusal("benchmark", f"The study has none for '{measurement.name}'.{others}", remedy)
    declared = Measurement(study, measurement.name)
    if declared.unit != measurement.unit:
        problem = f"The study's own is in one unit ({declared.unit}), and this is in another ({measurement.unit})."
        raise refusal("benchmark", problem, "Leave out `measure` and `base`, or give a Benchmark in these units.")
    return study.benchmarks[measurement.name]


class Alignment:
    """Attributes:

    shift, of_zones: (areas,) and (zones,): what is added to the score.
    errors: (areas, replicates): how far that may be out, less the model's own error, which the benchmark takes away.
    """

    def __init__(
        self, study: Study, benchmark: Benchmark, outcome: str | Where, options: Options, population: Population | None
    ) -> None:
        self.source = benchmark
        self.frame = frame = Frame(study, benchmark)
        options = replace(options, where=benchmark.where, area_sd=0, chance=False, progress=False)
        self.measurement = options.measurement(study, outcome)
        self.link = family_of(self.measurement).link
        doubts = Findings()
        frame.check(self.measurement, doubts)
        self.caveats = list(map(str, doubts))
        published, error = frame.rates[["rate", "se"]].to_numpy().T / self.measurement.scale.per

        # IPF gives a zone the same shift in a run, a what-if and part of a study, but stands only for some methods.
        if population and not frame.is_wider and population.method not in _LIKE_IPF:
            sums = _of_population(population, outcome, options)
        else:
            sums = _by_ipf(study, frame, self.measurement, options)
        gaps, slope = self._gaps(sums, frame.area, published)
        usable = np.isfinite(gaps)
        if not usable.any():
            raise refusal("benchmark", "Nobody whom it is about lives in its areas.", "Check its `where`.")
        gaps = np.nan_to_num(gaps)
        unit = effect_size(self.measurement, study.design_weights)
        pool = Pool(gaps, np.where(usable, error / or_nan(slope), np.inf), unit)
        self.shift = pool.believed(gaps[:, None])[:, 0]
        if population and (error == 0).any():
            rates_alone = replace(options, interval=None)
            self._meet_exactly(_of_population(population, outcome, rates_alone), published, error)
        self.of_zones = self.shift[frame.area_in_study]

        generator = np.random.default_rng([checked_seed(options.seed), 2])
        self.errors = pool.errors(gaps, options.replicates if options.interval else 0, generator)
        if sums.errors.size:
            self.errors -= pool.believed(self._model_errors(sums))

    def _model_errors(self, sums: Sums) -> np.ndarray:
        """Return (areas, replicates): the shift that would do to each area's rate what the model's own error does."""
        area = self.frame.area
        rate, stretch = self.shifted(self._rate(sums), self.shift[area])
        slope = np.bincount(area, sums.answered * self._slope(rate))
        return np.nan_to_num(summing_matrix(area, stretch) @ sums.errors / or_nan(slope)[:, None])

    def _rate(self, sums: Sums) -> np.ndarray:
        return self.measurement.scale.inside(np.nan_to_num(sums.per_answer(sums.outcome)))

    def _slope(self, rate: np.ndarray) -> np.ndarray:
        return 1 / self.link.deriv(rate)

    def _gaps(self, sums: Sums, area: np.ndarray, published: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the (areas,) shift that would meet each rate, NaN if none can, and how fast the rate moves with it."""
        score, areas = self.link(self._rate(sums)), len(published)
        weight = sums.answered / or_nan(np.bincount(area, sums.answered, areas))[area]
        longest = np.inf if self.measurement.measure == "mean" else _LONGEST_STEP
        gaps = np.zeros(areas)
        for _ in range(_STEPS):
            shifted = score + gaps[area]
            rate = np.bincount(area, weight * self.link.inverse(shifted), areas)
            slope = np.bincount(area, weight * self.link.inverse_deriv(shifted), areas)
            gaps = gaps + np.clip((published - rate) / or_nan(slope), -longest, longest)
        return gaps, slope

    def _meet_exactly(self, sums: Sums, published: np.ndarray, error: np.ndarray) -> None:
        """The frame only comes close to the population, so use that for any whole area whose rate is exact."""
        gaps = self._gaps(sums, self.frame.area_in_study, published)[0]
        self.shift = np.where(self.frame.is_whole & (error == 0) & np.isfinite(gaps), gaps, self.shift)

    def shifted(self, rate: np.ndarray, shift: np.ndarray | float) -> tuple[np.ndarray, np.ndarray]:
        """Return rates after a shift, and how much it stretches small differences between them."""
        inside = self.measurement.scale.inside(rate)
        after = self.link.inverse(self.link(inside) + shift)
        return after, self._slope(after) / self._slope(inside)

    def applied(self, sums: Sums, rows: np.ndarray) -> Sums:
        """Shift some of the study's zones."""
        area = self.frame.area_in_study[rows]
        rate, stretch = self.shifted(self._rate(sums), self.of_zones[rows])
        errors = stretch[:, None] * sums.errors
        if errors.size:
            errors += (sums.answered * self._slope(rate))[:, None] * self.errors[area]
        slope = stretch * sums.slope
        changes = {"slope": slope, "squared_slope": slope**2, "luck": stretch * sums.luck}
        return replace(sums, outcome=rate * sums.answered, errors=errors, **changes)


def _of_population(population: Population, outcome: str | Where, options: Options) -> Sums:
    study = population.study
    estimator = unaligned(study, population.kinds, options.measurement(study, outcome), options)
    return estimator.sums(population.by_kind, study.zones)


def _by_ipf(study: Study, frame: Frame, measurement: Measurement, options: Options) -> Sums:
    study = study.select(tables=frame.study.tables)
    kinds = person_kinds(study)
    estimator = unaligned(study, kinds, measurement, options)
    terms = estimator.terms_of(frame.study)
    sums = Sums.blank(len(frame.study.zones), estimator.replicates)
    for rows, people in expected_in_batches(frame.study, kinds):
        sums.put(rows, estimator.before_benchmark(people, terms[rows]))
    return sums
