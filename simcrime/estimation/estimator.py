"""Putting the model together for one question, and reading areas' rates, intervals and verdicts from it.

`estimate`, `compare`, `drivers`, `what_if`, the atlas and the command each make one `Estimator`, so they agree.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property, partial

import numpy as np
import pandas as pd
from scipy import sparse

from simcrime.common import conditions, labels
from simcrime.common.arguments import checked_flag, checked_number, require_type
from simcrime.common.arrays import first_of_each
from simcrime.common.conditions import Where
from simcrime.errors import Findings, listed, refusal
from simcrime.estimation.area_effects import GIVEN, AreaEffects, area_effects, share_errors
from simcrime.estimation.benchmarks import Shift, chosen_benchmark
from simcrime.estimation.design import Design, Replicates
from simcrime.estimation.draws import Draws, Totals, in_areas, limits, or_nan
from simcrime.estimation.frames import Frame
from simcrime.estimation.model import BENCHMARK, LOCAL_ANSWERS, Model, Places, Subgroup, volatility
from simcrime.estimation.options import RESIDENTS_ONLY, Options
from simcrime.estimation.overlaps import overlap
from simcrime.estimation.published import Published
from simcrime.estimation.regression import LINKS
from simcrime.estimation.terms import context_names
from simcrime.methods.expected_people import People
from simcrime.study.contents import Study
from simcrime.study.measurement import Measurement, paired
from simcrime.study.outcomes import Benchmark
from simcrime.study.words import capitalised

FEW_RESPONDENTS = 30
_FEW_AREAS = 5  # to show how far areas differ
_OVERRULED = 0.4  # on the link scale: a fall of a third, which is more than a few years bring
_FAR_WIDER = 2  # times the interval from the survey's design alone
_CLEAR = 3.5  # standard errors, by which a subgroup's effect of place differs from everyone's
_BEYOND_CHANCE = 10  # other answers that a group would have given, if being in it made no difference
_TRIFLE, _ROUNDING = 1e-4, 1e-9


class Estimator:
    """Fitted once to the survey, and then applied to any of the study's zones.

    Attributes:
        measurement: What is estimated: the outcome, or with `per` a description of the ratio.
        sides, places: The subgroup, and what the model knows of the zones. With `per` there are two of each.
        cases, answered: (kinds,): what one person adds to the top and the bottom of the rate, as the survey has it.
        published: The fit to the outcome's rates for groups, if it has any and they are used.
        benchmark: The one that the options chose, or None.
        shifts: What each rate for areas does, in order: any in the outcome's own `rates`, and then the benchmark's.
        replicates: None if there is no interval.
        doubts, assumptions: What users are warned of, and what they are only told.
    """

    def __init__(self, people: People, outcome: str | Where, options: Options) -> None:
        self.people, self.study, self.kinds = people, people.study, people.kinds
        remedy = "Name the outcome to divide by. A rate of incidents is already for each 1,000."
        per = require_type(options.per, str | Mapping | None, "per", remedy)
        asked = [outcome] if per is None else [outcome, per]
        measurements = [options.measurement(self.study, each) for each in asked]
        self.doubts, self.assumptions = Findings(), list[str]()
        fits = [self._published(name, each, options) for name, each in zip(asked, measurements, strict=True)]
        measurements = [fit.applied_to(each) if fit else each for fit, each in zip(fits, measurements, strict=True)]
        self.measurement, self.published = measurements[0], fits[0]
        if len({each.is_asked for each in measurements}) > 1:
            problem = (
                "One outcome is from the survey and one from published rates, so their ratio would mix two sources."
            )
            raise refusal("per", problem, "Estimate each alone, or give both by published rates.")
        if per is not None:
            self.measurement = paired(measurements[0], measurements[1], self.kinds.weight)
        benchmarks = [chosen_benchmark(self.study, each, options) for each in measurements]
        self.doubts += self.measurement.doubts
        self.chance = checked_flag(options.chance, "chance")

        # Each respondent's part in the top and the bottom of the rate.
        top, bottom = measurements[0].cases, measurements[1].cases if len(asked) > 1 else measurements[0].answered
        self.weight = self.kinds.share * bottom
        self.cases, self.answered = (np.bincount(self.kinds.kind_of, self.kinds.share * each) for each in (top, bottom))
        self.survey_rate = (self.kinds.weight @ top) / (self.kinds.weight @ bottom)

        self.design = design = Design(self.study)
        self.interval = None if options.interval is None else checked_number(options.interval, "interval", 0.5, 0.9999)
        if self.interval and not design.allows_interval(self.kinds.weight * bottom, self.measurement.name, self.doubts):
            self.interval = None
        influence = self.kinds.weight * (top - self.survey_rate * bottom)
        self.replicates = Replicates(design, influence, options) if self.interval else None

        self.sides: list[Subgroup] = []
        self.places: list[Places] = []
        self.shifts: list[Shift] = []
        fitted_to = [self._fitted_to(each, options) for each in measurements]
        if not all(each.is_of_everyone for each in fitted_to):
            benchmarks = [None] * len(asked)  # they are not for these people
        self.benchmark = benchmarks[0]
        for stream, (name, fit, benchmark) in enumerate(zip(asked, fits, benchmarks, strict=True)):
            model = self._model(fitted_to[stream], fit, options, stream)
            is_everyone = np.array_equal(measurements[stream].base, model.measurement.base)
            self.sides.append(model.everyone if is_everyone else Subgroup(model, measurements[stream]))
            steps = [*(fit.groups.benchmarks if fit else []), *(benchmark.steps if benchmark else [])]
            self.places.append(self._shifted(model, name, fit, steps, options))
            self.doubts += model.doubts
        self.context, self.uses_make_up = [each.name for each in model.context], model.is_shrunk
        self.area_effects = AreaEffects()
        if self.interval:
            options = replace(options, context=self.context, neighbourhood=self.uses_make_up)
            finest = self.finest.benchmark if self.finest else None
            self.area_effects = area_effects(self.sides, self.measurement, options, finest, self.doubts)
            self.assumptions += self.area_effects.assumptions
        if self.published and not self.measurement.is_asked:
            self._check_published_subgroup(self.published, options.where or {})
        elif not self.measurement.is_of_everyone and (self.places[0].effects or options.benchmark):
            self._check_subgroup(options.where or {})

    def _published(self, outcome: str | Where, measurement: Measurement, options: Options) -> Published | None:
        """Fit an outcome's rates for groups. If the question is not the one that they answer, use the survey alone."""
        if measurement.rates is None:
            return None
        declared, place = Measurement(self.study, outcome), f"outcome '{measurement.name}'"
        problem = f"Its published rates are each a {declared.unit}, for everyone, and do not answer this question."
        if not measurement.is_asked and declared.unit != measurement.unit:
            raise refusal(place, problem, "Leave out `measure` and `base`.")
        is_other_question = declared.unit != measurement.unit or options.per
        if measurement.is_asked and (is_other_question or not self._fitted_to(measurement, options).is_of_everyone):
            remedy = "So the survey's answers are used as they are, and not brought up to date."
            self.doubts.warn(place, problem, remedy)
            return None
        fit = Published(self.study, declared)
        self.doubts += fit.doubts
        self.assumptions.append(fit.about)
        return fit

    def _model(self, measurement: Measurement, fit: Published | None, options: Options, stream: int) -> Model:
        """Published rates bring in the context that they name. Only neighbours' own answers could show their effect."""
        errors = None
        if fit:
            context = [self.study.column(name, "context") for name in context_names(self.study, options.context)]
            context = list(dict.fromkeys([*context, *fit.groups.context]))
            options = replace(options, context=context, neighbourhood=measurement.is_asked and options.neighbourhood)
            if self.replicates:
                errors = fit.errors(context, options.where, self.replicates, stream)
        return Model(self.design, self.kinds, measurement, options, self.replicates, stream, errors)

    def _shifted(
        self, model: Model, outcome: str | Where, fit: Published | None, steps: list[Benchmark], options: Options
    ) -> Places:
        """Return the study's places, after each benchmark in turn has been set against the model and those before."""
        own, shifts = model.places(self.study), list[Shift]()

        def places_of(study: Study, after: int) -> Places:
            places = own if study is self.study else model.places(study)
            for shift in shifts[:after]:
                places = places.plus(BENCHMARK, shift.on(study))
            return places

        for number, benchmark in enumerate(steps):
            frame = Frame(self.study, benchmark)
            covered = replace(options, where=benchmark.where).measurement(self.study, outcome)
            covered = fit.applied_to(covered) if fit else covered
            frame.check(covered, self.doubts, self.kinds.names)
            if any((earlier.frame.areas_of(frame.study) < 0).all() for earlier in shifts):
                problem = (
                    f"That by '{frame.own.name}' follows one for smaller areas, so moves them from their own rates."
                )
                self.doubts.warn("benchmark", problem, "Put the benchmark of the most local survey last.")
            shifts.append(Shift(frame, Subgroup(model, covered), self.people, partial(places_of, after=number), number))
            self.assumptions += [benchmark.about(self.study.words), *shifts[-1].about(self.doubts), *frame.extent]
        self.shifts += shifts
        later = shifts[len(fit.groups.benchmarks) :] if fit else []
        moved = sum(shift.level for shift in later if shift.frame.is_wider and shift.frame.own.nunique() == 1)
        if abs(moved) > _OVERRULED * model.regression.unit:
            problem = f"It takes '{model.measurement.name}' far from the level of its own published rates."
            self.doubts.warn("benchmark", problem, "If those are the newer, remove the benchmark.")
        return places_of(self.study, len(shifts))

    @property
    def finest(self) -> Frame | None:
        """The benchmark that divides the study most finely, or else the wider area."""
        frames = [shift.frame for shift in self.shifts]
        return max(frames, key=lambda frame: (frame.own.nunique(), len(frame.rates)), default=None)

    def _check_published_subgroup(self, fit: Published, where: Where) -> None:
        survey = self.study.survey
        for name in map(self.study.column, where):
            if not any(overlap(survey[name], survey[other]) for other in fit.groups.named):
                problem = (
                    f"No published rate is by '{name}', so the subgroup differs only through who else its people are."
                )
                self.doubts.warn("where", problem, "Its interval is wider for that. Add such rates if you can.")

    def _fitted_to(self, measurement: Measurement, options: Options) -> Measurement:
        """Return the outcome for everyone, or else for those who meet any part of `where` that decides it.

        Only victims can be repeat victims. Place acts on everyone's rate largely by making victims, so those effects
        would be wrong among the victims. A table's category needs no such care, as it is a term of the model.
        """
        everyone, chosen = measurement.among(True), np.ones(len(measurement.known), bool)
        answers, has_answer = everyone.answers, everyone.answered > 0
        for name, test in (options.where or {}).items():
            inside = conditions.select(self.study.survey, {name: test}, "where", Findings())
            is_of_kinds = np.array_equal(inside, inside[first_of_each(self.kinds.kind_of)][self.kinds.kind_of])
            for side in answers[has_answer & inside], answers[has_answer & ~inside]:
                expected_others = len(side) * np.mean(answers[has_answer] != side[0]) if len(side) else 0
                if not is_of_kinds and expected_others > _BEYOND_CHANCE and not np.ptp(side):
                    chosen &= inside
        return measurement.among(chosen)

    def _check_subgroup(self, where: Where) -> None:
        """Say what a subgroup takes from the model. Warn if its residuals go with place (a score test)."""
        side, outcomes = self.sides[0], [*self.study.outcomes, *self.study.benchmarks]
        of_size = "The subgroup's size, and so its `count`, come from the residents alone, whatever a zone is like."
        remedy = "For a size that allows for place, divide by that outcome with `per`."
        if not side.model.measurement.is_of_everyone:
            problem = "It decides the outcome, so the model is fitted to the subgroup alone, with no benchmark."
            return self.doubts.warn("where", f"{problem} {of_size}", remedy)
        if any(labels.lookup(name, outcomes) for name in where):
            self.doubts.warn("where", of_size, remedy)
        self.assumptions.append("The subgroup has its own answers, but the model gives it everyone's effects of place.")
        fit, weight = side.model.regression, self.kinds.weight * side.measurement.answered
        of_kind = side.model.of_kinds(fit.coefficients)[self.kinds.kind_of]
        of_place = (fit.columns @ fit.coefficients)[fit.row] - of_kind
        pulls = self.kinds.weight * side.influences.residuals * (of_place - np.average(of_place, weights=weight))
        by_cluster = np.bincount(self.design.cluster, pulls)
        if abs(by_cluster.sum()) > _CLEAR * np.sqrt((by_cluster**2).sum()) + _TRIFLE * fit.unit**2 * weight.sum():
            problem = "In the survey, place acts differently on this subgroup, which the model leaves out."
            self.doubts.warn("where", problem, "Do not trust how its rate differs between places, or use `per`.")

    @property
    def caveats(self) -> list[str]:
        return list(dict.fromkeys(map(str, self.doubts)))

    def totals_of(self, rows: np.ndarray, by_kind: sparse.csr_array, places: list[Places] | None = None) -> Totals:
        """Return the totals of the (zones, kinds) people in a few rows of the study. With other `places`, no errors."""
        errors = self.replicates is not None and places is None
        sides = zip(self.sides, places or self.places, strict=True)
        totals, *bottom = (side.totals(rows, by_kind, its_places, errors) for side, its_places in sides)
        if bottom:
            cases = bottom[0].cases.clip(0)
            amounts = np.bincount(self.kinds.kind_of, self.kinds.share * self.measurement.amounts)
            base = np.nan_to_num(cases * (by_kind @ amounts) / or_nan(by_kind @ self.answered))
            totals = replace(totals, answered=cases, base=base, answered_errors=bottom[0].case_errors)
        if errors and (bottom or self.sides[0].is_a_mix):  # an area's effect acts on the rate as a whole
            rate = self.measurement.scale.inside(np.nan_to_num(totals.rate))
            exposure = totals.answered * LINKS[self.measurement.measure].slope(rate)
            totals = replace(totals, exposure=exposure, squared_exposure=exposure**2)
        if errors and self._share_errors is not None:
            totals.case_errors[:] += totals.answered[:, None] * self._share_errors[rows]
        if errors and self.chance:
            usual = by_kind @ self.cases / or_nan(by_kind @ self.answered)
            luck = np.nan_to_num(volatility(self.measurement, totals.rate, usual)) * (by_kind @ self._luck)
            to_census = self.places[0].to_census
            totals = replace(totals, luck=luck if to_census is None else luck * to_census[rows])
        return totals

    @cached_property
    def _share_errors(self) -> np.ndarray | None:
        if not (self.replicates and self.study.levels.keys() & self.kinds.cells.keys()):
            return None
        return share_errors(self.study, self.kinds, self.cases, self.answered, self.replicates)

    @cached_property
    def _luck(self) -> np.ndarray:
        """(kinds,): the variance that one person adds to the cases, about the survey's rate."""
        top, *bottom = (side.influences.residuals + side.influences.mix for side in self.sides)
        influence = top - self.survey_rate * (bottom[0] if bottom else self.sides[0].influences.answered)
        variance = influence**2
        if not self.measurement.is_asked:  # the values are risks, to which each person's own luck is added
            unanswered = [each.measurement.dispersion * each.model.regression.slope for each in self.sides]
            variance += self.sides[0].measurement.answered * (unanswered[0] + self.survey_rate**2 * sum(unanswered[1:]))
        return np.bincount(self.kinds.kind_of, self.kinds.share * variance)

    def totals_in(self, places: list[Places] | None) -> Totals:
        """Do as `totals_of` does, for all the study's zones."""
        return Totals.gathered(self.people.batches(), len(self.study.zones), partial(self.totals_of, places=places))

    @cached_property
    def zones(self) -> Totals:
        return self.totals_in(None)

    def average(self, totals: Totals) -> float:
        """Return the rate of some zones or areas together."""
        scale = self.measurement.scale
        return float(np.clip(totals.cases.sum() / or_nan(totals.answered.sum()), scale.lowest, scale.highest))

    def rate(self, totals: Totals) -> np.ndarray:
        return np.clip(totals.rate, self.measurement.scale.lowest, self.measurement.scale.highest)

    def draws(self, zones: Totals, groups: pd.Series, *, comparing: bool = False) -> tuple[Totals, Draws | None]:
        """Add the totals of the zones that `groups` lists into its areas, and give those areas' joint draws."""
        area, names = pd.factorize(groups)
        for frame in [shift.frame for shift in self.shifts if len(self.sides) == 1]:
            # If a group holds a whole benchmark area, the published standard error already covers that area's effect.
            is_open = ~frame.in_whole_area(self.study.zones.get_indexer(groups.index), groups)
            zones = replace(zones, exposure=is_open * zones.exposure, squared_exposure=is_open * zones.squared_exposure)
        areas = zones.over(area, len(names))
        if not self.replicates:
            return areas, None
        sd, (common, within) = self.area_effects.sd or 0, self.area_effects.shares(groups, comparing=comparing)
        own = sd**2 * ((within - common) * areas.exposure**2 + (1 - within) * areas.squared_exposure) + areas.luck
        return areas, Draws(areas, names, np.sqrt(own), sd * np.sqrt(common) * areas.exposure, self.replicates)

    def effective_sample(self, by_kind: sparse.csr_array, groups: pd.Series) -> np.ndarray:
        """Kish's, for each area: the squared sum of respondents' weights, over the sum of their squares."""
        area, names = pd.factorize(groups)
        people = by_kind if len(names) == len(area) else in_areas(area, len(names)).T @ by_kind
        squares = people.astype(float).power(2) @ np.bincount(self.kinds.kind_of, self.weight**2)
        return (people @ self.answered) ** 2 / or_nan(squares)

    def table(self, zones: Totals, by_kind: sparse.csr_array, groups: pd.Series) -> pd.DataFrame:
        """Return what `estimate` does. `attrs` has any further `doubts`."""
        areas, draws = self.draws(zones, groups)
        rate, effective = self.rate(areas), self.effective_sample(by_kind, groups)
        lower = upper = np.full(len(rate), np.nan)
        notes, doubts = [], []
        if draws and self.interval:
            error = draws.standard_error(draws.of)
            lower, upper = self._limits(rate, error, effective)
            notes = self._against_design(areas, error) if len(groups) == len(self.study.zones) else []
            doubts = [] if self.area_effects.misses or self.area_effects.source == GIVEN else notes
        table = pd.DataFrame({"rate": rate, "lower": lower, "upper": upper}, names_of(groups))
        table *= self.measurement.scale.per
        inhabited = areas.base > 0
        table["count"] = np.where(inhabited, rate * areas.base, 0)
        table["base"] = areas.base
        table["answered"] = np.minimum(areas.answered / or_nan(areas.base), 1)
        table["effective_sample"] = effective
        table["few_respondents"] = inhabited & ~(effective >= FEW_RESPONDENTS)
        table.attrs = self.attrs | {"area_correlation": self.area_effects.shares(groups)[1], "doubts": doubts}
        table.attrs["caveat"] = " ".join([*self.caveats, *self.assumptions, *notes])
        return table

    def _limits(
        self, rate: np.ndarray, error: np.ndarray, effective: np.ndarray, skew: np.ndarray | float = 1
    ) -> tuple[np.ndarray, np.ndarray]:
        """A small sample may have no cases by chance. That does not arise if nobody in it was asked."""
        assert self.interval
        effective = effective if self.measurement.is_asked else np.full(len(rate), np.inf)
        return limits(self.measurement.measure, rate, error, effective, self.interval, skew)

    def _against_design(self, areas: Totals, error: np.ndarray) -> list[str]:
        """Say if the interval for the whole study is far wider than the one that a survey's own report would give."""
        if len(error) > 1 or self.area_effects.correlation is not None or self.shifts or self.chance:
            return []
        of_design = np.sqrt(np.mean((areas.case_errors - areas.rate * areas.answered_errors) ** 2)) / areas.answered
        if not (times := (error / or_nan(of_design)).item()) > _FAR_WIDER:
            return []
        return [
            f"The interval is about {times:.0f} times as wide as the survey's design-based one, because this place may "
            "differ from the survey's whole population. If it is that whole population, such as the nation, give "
            "`area_sd=0` for the design-based interval."
        ]

    def comparison(self, zones: Totals, by_kind: sparse.csr_array, groups: pd.Series) -> pd.DataFrame:
        """Return what `compare` does. `attrs` has any `doubts` about the verdicts."""
        areas, draws = self.draws(zones, groups, comparing=True)
        rate, average = self.rate(areas), self.average(areas)
        if not average > 0 or (rate < 0).any():
            problem = "The study's average is 0, or some rates are below it, so a ratio would mean nothing."
            remedy = "Use `estimate`, or an outcome that is positive."
            raise refusal(f"outcome '{self.measurement.name}'", problem, remedy)
        lower = upper = np.full(len(rate), np.nan)
        effective = self.effective_sample(by_kind, groups)
        if draws and self.interval:
            whole = draws.of_whole()
            error = draws.standard_error(lambda rows: draws.of(rows) - rate[rows, None] / average * whole)
            # A large area pulls the average with it. So a skewed interval is made with the other areas held still,
            # and the average is then moved with each end. Two areas are thus put to much the same test.
            pull = areas.answered / areas.answered.sum() * (self.measurement.measure != "mean")
            error /= np.maximum(1 - pull * rate / average, 1e-3)
            ends = self._limits(rate, error, effective, skew=1 - 2 * pull)
            lower, upper = (end / (average + pull * (end - rate)) for end in ends)
        table = pd.DataFrame({"ratio": rate / average, "lower": lower, "upper": upper}, names_of(groups))
        is_clear = [table["lower"] > 1 + _ROUNDING, table["upper"] < 1 - _ROUNDING]
        table["verdict"] = np.select(is_clear, ["higher", "lower"], "unclear")

        doubts, is_called, misses = [], table["verdict"] != "unclear", self.area_effects.misses
        if len(doubtful := table.index[is_called & (effective < FEW_RESPONDENTS)]):
            problem = f"The verdict for {listed(doubtful)} rests, in effect, on under {FEW_RESPONDENTS} respondents"
            doubts.append(f"{problem}, so it may be chance. Choose larger areas, or a wider subgroup.")
        if misses and is_called.any() and misses.extended(groups).nunique() < min(_FEW_AREAS, len(groups)):
            problem = "So few areas say little of how far such areas differ, so treat the verdicts with care."
            doubts.append(f"{problem} Build a larger study, and take these areas from it with `select`.")
        about = {"unit": "times the average", "average": self.measurement.scale.per * average, "doubts": doubts}
        table.attrs = self.description | about | {"area_correlation": self.area_effects.shares(groups)[1]}
        return table

    @property
    def attrs(self) -> dict[str, object]:
        """pandas keeps `attrs` when a table is multiplied. The survey's own rate lets a plot notice that it was."""
        return self.description | {"survey_rate": float(self.measurement.scale.per * self.survey_rate)}

    @property
    def description(self) -> dict[str, object]:
        return {
            "outcome": self.measurement.name,
            "label": self.measurement.label,
            "measure": self.measurement.measure,
            "unit": self.measurement.unit,
            "base": self.measurement.counts,
            "subgroup": self.measurement.subgroup,
            "context": self.context,
            "interval": self.interval,
            "area_sd": self.area_effects.sd,
            "model": self.in_words,
            "source": self.source,
            "predictors": self.predictors,
            "stretch": float(np.prod([shift.stretch for shift in self.shifts])),
            "caveat": " ".join([*self.caveats, *self.assumptions]),
        }

    @property
    def predictors(self) -> list[str]:
        return list(dict.fromkeys(name for shift in self.shifts for name in shift.frame.benchmark.predictors))

    @property
    def origin(self) -> str:
        """Say where the outcome's pattern comes from, with the date."""
        measurement, survey = self.measurement, self.study.words.survey or "a survey"
        if measurement.rates is None:
            return f"the answers from {measurement.source or survey}"
        rates = f"published rates from {measurement.source}" if measurement.source else "published rates"
        if not measurement.is_asked:
            return rates
        return f"the answers from {survey}" + (f", updated with {rates}," if self.published else "")

    @property
    def benchmark_labels(self) -> str:
        steps = self.benchmark.steps if self.benchmark else []
        return ", and then ".join(dict.fromkeys(step.label or "published rates" for step in steps))

    @property
    def source(self) -> str:
        """Say where the estimate comes from, with the dates. It is blank where the study's credit says it all."""
        has_own_sources = self.study.published_outcomes or any(each.source for each in self.study.outcomes.values())
        if not (has_own_sources or any(shift.frame.benchmark.stretch for shift in self.shifts)):
            return ""
        level = f", brought into line with {self.benchmark_labels}" if self.benchmark else ""
        return f"{capitalised(self.origin.removesuffix(','))}{level}."

    @property
    def in_words(self) -> str:
        """Name what the estimate draws on."""
        uses = {
            "published rates": self.published,
            "area context": self.context,
            "neighbourhood effects": self.uses_make_up,
            "the zones' own answers": LOCAL_ANSWERS in self.places[0].effects,
            "a benchmark": self.benchmark,
            **{f"each zone's {self.study.words.name(name)}": True for name in self.predictors},
        }
        *first, last = ["residents", *(words for words, used in uses.items() if used)]
        return f"{', '.join(first)} and {last}" if first else RESIDENTS_ONLY


def names_of(groups: pd.Series) -> pd.Index:
    """Return the areas in the order of their totals."""
    return pd.factorize(groups)[1].rename(groups.name)
