"""Putting the model together for one question, and reading areas' rates and intervals from it.

`estimate`, `compare`, `drivers`, `what_if`, the atlas and the command each make one `Estimator`, so they agree.
"""

from __future__ import annotations

import copy
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cached_property, partial

import numpy as np
import pandas as pd
from scipy import sparse

from simcrime.common import conditions, labels
from simcrime.common.arguments import checked_flag, checked_number, checked_seed, require_type
from simcrime.common.arrays import Matrix, batches_of_rows, dense_if_full, first_of_each, is_full
from simcrime.common.conditions import Where
from simcrime.errors import Findings, refusal
from simcrime.estimation.area_effects import GIVEN, AreaEffects, area_effects, share_errors
from simcrime.estimation.benchmarks import Shift, chosen_benchmark
from simcrime.estimation.design import Design, Multipliers, Replicates
from simcrime.estimation.draws import Draws, Totals, limits, or_nan
from simcrime.estimation.frames import Frame
from simcrime.estimation.model import BENCHMARK, LOCAL_ANSWERS, Model, Places, Risks, Subgroup, volatility
from simcrime.estimation.options import RESIDENTS_ONLY, Options
from simcrime.estimation.overlaps import overlap
from simcrime.estimation.published import Published
from simcrime.estimation.regression import LINKS
from simcrime.estimation.terms import context_names
from simcrime.methods.expected_people import People
from simcrime.study.areas import Areas
from simcrime.study.contents import Study
from simcrime.study.measurement import Measurement, paired
from simcrime.study.outcomes import Benchmark
from simcrime.study.words import capitalised

FEW_RESPONDENTS = 30
_OVERRULED = 0.4  # on the link scale: a fall of a third, which is more than a few years bring
_FAR_WIDER = 2  # times the interval from the survey's design alone
_CLEAR = 3.5  # standard errors, by which a subgroup's effect of place differs from everyone's
_BEYOND_CHANCE = 10  # other answers that a group would have given, if being in it made no difference
_TRIFLE = 1e-4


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
        self.outcome, self.options = outcome, options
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
        self._weigh(top, bottom)

        self.design = design = people.once("design", partial(Design, self.study))
        self.interval = None if options.interval is None else checked_number(options.interval, "interval", 0.5, 0.9999)
        if self.interval and not design.allows_interval(self.kinds.weight * bottom, self.measurement.name, self.doubts):
            self.interval = None
        influence = self.kinds.weight * (top - self.survey_rate * bottom)
        self.replicates = Replicates(self._multipliers(options), influence) if self.interval else None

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

    def _multipliers(self, options: Options) -> Multipliers:
        count = checked_number(options.replicates, "replicates", 20, 100_000, whole=True)
        seed = checked_seed(options.seed)
        drawing = partial(Multipliers, self.design, count, seed, options.progress)
        return self.people.once(("multipliers", count, seed), drawing)

    def _weigh(self, top: np.ndarray, bottom: np.ndarray) -> None:
        self.weight = self.kinds.share * bottom
        self.cases, self.answered = (np.bincount(self.kinds.kind_of, self.kinds.share * each) for each in (top, bottom))
        self.survey_rate = (self.kinds.weight @ top) / (self.kinds.weight @ bottom)

    def of_people(self, people: People) -> Estimator:
        """Return the same estimator for a fit's own people. It is fitted again only if a benchmark needs those."""
        if any(shift.frame.needs_people(people.method).any() for shift in self.shifts):
            return Estimator(people, self.outcome, self.options)
        same = self._without("zones")
        same.people = people
        return same

    def among(self, groups: Iterable[np.ndarray | bool]) -> list[Estimator]:
        """Return the same fitted model for each group of (respondents,), within its subgroup, with their `zones`."""
        model, parts = self.sides[0].model, []
        for chosen in groups:
            part = self._without("_luck", "_share_errors")
            part.measurement = self.measurement.among(chosen & (self.measurement.base > 0))
            part.sides = [Subgroup(model, part.measurement)]
            part._weigh(part.measurement.cases, part.measurement.answered)
            parts.append(part)

        def totals_of(rows: np.ndarray, by_kind: Matrix) -> list[Totals]:
            risks = Risks(model, rows, by_kind, self.places[0])
            return [part._totals(rows, by_kind, [risks], self.replicates is not None) for part in parts]

        of_parts = Totals.several(self.people.batches(), len(self.study.zones), totals_of)
        for part, zones in zip(parts, of_parts, strict=True):
            part.zones = zones
        return parts

    def _without(self, *worked_out: str) -> Estimator:
        """Return a copy that has forgotten some cached properties."""
        same = copy.copy(self)
        for name in worked_out:
            vars(same).pop(name, None)
        return same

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

    def check_categories(self, columns: list[str], parts: list[Estimator]) -> None:
        """Warn of what would make the categories of some columns, which `among` gave as `parts`, hard to trust."""
        for name in [name for name in columns if name in self.study.outcomes and name not in self.study.all_tables]:
            problem = f"The groups of '{name}' are sized from the survey's own answers, whatever a zone is like."
            self.doubts.warn("profile", problem, "So `residents` need not agree with that outcome's headline estimate.")
        if self.published and not self.measurement.is_asked:
            return self._check_published_subgroup(self.published, columns, "profile")
        if not self.places[0].effects:
            return None
        if any(self._decides(part.measurement.base > 0, self.measurement) for part in parts):
            problem = "A category decides the outcome, so everyone's effects of place are wrong for it."
            self.doubts.warn("profile", problem, "To allow for place in both, use `estimate` with `per`.")
        elif any(self._is_unlike_everyone(part.sides[0]) for part in parts):
            problem = "In the survey, place acts differently on these categories, which the model leaves out."
            self.doubts.warn("profile", problem, "Do not trust how their shares differ between places.")

    def _check_published_subgroup(self, fit: Published, columns: Iterable[str], place: str = "where") -> None:
        survey = self.study.survey
        for name in map(self.study.column, columns):
            if not any(overlap(survey[name], survey[other]) for other in fit.groups.named):
                problem = (
                    f"No published rate is by '{name}', so the subgroup differs only through who else its people are."
                )
                self.doubts.warn(place, problem, "Its interval is wider for that. Add such rates if you can.")

    def _fitted_to(self, measurement: Measurement, options: Options) -> Measurement:
        """Return the outcome for everyone, or else for those who meet any part of `where` that decides it.

        Only victims can be repeat victims. Place acts on everyone's rate largely by making victims, so those effects
        would be wrong among the victims. A table's category needs no such care, as it is a term of the model.
        """
        everyone, chosen = measurement.among(True), np.ones(len(measurement.known), bool)
        for name, test in (options.where or {}).items():
            inside = conditions.select(self.study.survey, {name: test}, "where", Findings())
            if self._decides(inside, everyone):
                chosen &= inside
        return measurement.among(chosen)

    def _decides(self, inside: np.ndarray, measurement: Measurement) -> bool:
        """Say whether those inside a group that no table counts, or those outside it, all give one answer."""
        if np.array_equal(inside, inside[first_of_each(self.kinds.kind_of)][self.kinds.kind_of]):
            return False
        answers, has_answer = measurement.answers, measurement.answered > 0
        sides = [side for side in (answers[has_answer & inside], answers[has_answer & ~inside]) if len(side)]
        unanimous = [side for side in sides if not np.ptp(side)]
        return any(len(side) * np.mean(answers[has_answer] != side[0]) > _BEYOND_CHANCE for side in unanimous)

    def _check_subgroup(self, where: Where) -> None:
        """Say what a subgroup takes from the model. Warn if place acts differently on it."""
        side, outcomes = self.sides[0], [*self.study.outcomes, *self.study.benchmarks]
        of_size = "The subgroup's size, and so its `count`, come from the residents alone, whatever a zone is like."
        remedy = "For a size that allows for place, divide by that outcome with `per`."
        if not side.model.measurement.is_of_everyone:
            problem = "It decides the outcome, so the model is fitted to the subgroup alone, with no benchmark."
            return self.doubts.warn("where", f"{problem} {of_size}", remedy)
        if any(labels.lookup(name, outcomes) for name in where):
            self.doubts.warn("where", of_size, remedy)
        self.assumptions.append("The subgroup has its own answers, but the model gives it everyone's effects of place.")
        if self._is_unlike_everyone(side):
            problem = "In the survey, place acts differently on this subgroup, which the model leaves out."
            self.doubts.warn("where", problem, "Do not trust how its rate differs between places, or use `per`.")

    def _is_unlike_everyone(self, side: Subgroup) -> bool:
        """Say whether a subgroup's residuals clearly go with the effects of place (a score test)."""
        fit, weight = side.model.regression, self.kinds.weight * side.measurement.answered
        of_kind = side.model.of_kinds(fit.coefficients)[self.kinds.kind_of]
        of_place = (fit.columns @ fit.coefficients)[fit.row] - of_kind
        pulls = self.kinds.weight * side.influences.residuals * (of_place - np.average(of_place, weights=weight))
        by_cluster = np.bincount(self.design.cluster, pulls)
        return abs(by_cluster.sum()) > _CLEAR * np.sqrt((by_cluster**2).sum()) + _TRIFLE * fit.unit**2 * weight.sum()

    @property
    def caveats(self) -> list[str]:
        return list(dict.fromkeys(map(str, self.doubts)))

    def totals_of(self, rows: np.ndarray, by_kind: Matrix, places: list[Places] | None = None) -> Totals:
        """Return the totals of the (zones, kinds) people in a few rows of the study. With other `places`, no errors."""
        sides = zip(self.sides, places or self.places, strict=True)
        risks = [Risks(side.model, rows, by_kind, its_places) for side, its_places in sides]
        return self._totals(rows, by_kind, risks, errors=self.replicates is not None and places is None)

    def _totals(self, rows: np.ndarray, by_kind: Matrix, risks: list[Risks], errors: bool) -> Totals:
        totals, *bottom = (each.totals(side, errors) for each, side in zip(risks, self.sides, strict=True))
        if bottom:
            cases = bottom[0].cases.clip(0)
            amounts = np.bincount(self.kinds.kind_of, self.kinds.share * self.measurement.amounts)
            base = np.nan_to_num(cases * (by_kind @ amounts) / or_nan(by_kind @ self.answered))
            totals = replace(totals, answered=cases, base=base, answered_errors=bottom[0].case_errors)
        if errors and (bottom or self.sides[0].is_a_mix):  # an area's effect acts on the rate as a whole
            rate = self.measurement.scale.inside(np.nan_to_num(totals.rate))
            exposure = totals.answered * LINKS[self.measurement.measure].slope(rate)
            totals = replace(totals, exposure=exposure)
        for sd, noise in self._share_errors if errors else []:
            totals.case_errors[:] += sd * totals.answered[:, None] * noise[rows]
        if errors and self.chance:
            usual = by_kind @ self.cases / or_nan(by_kind @ self.answered)
            luck = np.nan_to_num(volatility(self.measurement, totals.rate, usual)) * (by_kind @ self._luck)
            to_census = self.places[0].to_census
            totals = replace(totals, luck=luck if to_census is None else luck * to_census[rows])
        return totals

    @cached_property
    def _share_errors(self) -> list[tuple[float, np.ndarray]]:
        return share_errors(self.people, self.cases, self.answered, self.replicates) if self.replicates else []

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

    def draws(self, zones: Totals, areas: Areas, *, comparing: bool = False) -> tuple[Totals, Draws | None]:
        """Add the totals of zones into areas, and give those areas' joint draws."""
        totals = zones.over(areas.shares)
        if not self.replicates:
            return totals, None
        own_sd, common_sd = self._area_sds(zones, areas, comparing)
        loadings, turns = sparse.diags_array(own_sd, format="csr"), _in_order_of_name(areas)
        if areas.groups is None:
            loadings, turns = self._loadings_of_polygons(zones, areas, own_sd, comparing)
        return totals, Draws(totals, loadings, turns, common_sd, self.replicates)

    def _area_sds(self, zones: Totals, areas: Areas, comparing: bool) -> tuple[np.ndarray, np.ndarray]:
        """Return the (areas,) SDs, in cases, of what is peculiar to each area, and of what they all share."""
        shares = areas.shares
        for shift in self.shifts if len(self.sides) == 1 else []:
            # If an area holds a whole benchmark area, the published standard error already covers that one's effect.
            shares = shift.frame.unsettled(self.study.zones.get_indexer(areas.study.zones), shares)
        exposure, squares = shares @ zones.exposure, shares.power(2) @ zones.exposure**2
        sd, (common, within) = self.area_effects.sd or 0, self.area_effects.shares(areas, comparing=comparing)
        own = sd**2 * ((within - common) * exposure**2 + (1 - within) * squares) + areas.shares @ zones.luck
        return np.sqrt(own), sd * np.sqrt(common) * exposure

    def _loadings_of_polygons(
        self, zones: Totals, areas: Areas, own_sd: np.ndarray, comparing: bool
    ) -> tuple[sparse.csr_array, np.ndarray]:
        """Polygons' effects are alike as far as they hold the same pieces. Each has one more source, for its cuts."""
        pieces = areas.pieces
        of_pieces = areas.shares[:, pieces.shares.argmax(axis=1)] * self._area_sds(zones, pieces, comparing)[0]
        of_pieces = of_pieces * np.nan_to_num(own_sd / or_nan(np.sqrt(of_pieces.power(2).sum(axis=1))))[:, None]
        unexplained = (self.area_effects.sd or 0) * zones.exposure
        of_cuts = areas.variance_of_cuts(np.nan_to_num(zones.rate), zones.answered, unexplained)
        turns = np.append(_in_order_of_name(pieces), len(pieces.names) + _in_order_of_name(areas))
        return sparse.hstack([of_pieces, sparse.diags_array(np.sqrt(of_cuts))], format="csr"), turns

    def effective_sample(self, by_kind: Matrix, areas: Areas) -> np.ndarray:
        """Kish's, for each area: the squared sum of respondents' weights, over the sum of their squares."""
        people = by_kind if areas.are_zones else areas.shares @ by_kind
        squares, effective = np.bincount(self.kinds.kind_of, self.weight**2), []
        for some in batches_of_rows(*people.shape) if is_full(people) else [slice(None)]:
            part = dense_if_full(people[some]).astype(float, copy=False)
            effective.append((part @ self.answered) ** 2 / or_nan(part**2 @ squares))
        return np.concatenate(effective)

    def respondents(self, effective: np.ndarray) -> np.ndarray:
        """Return the sample that could have had no cases by chance. That does not arise if nobody in it was asked."""
        return effective if self.measurement.is_asked else np.full(len(effective), np.inf)

    def table(self, zones: Totals, by_kind: Matrix, areas: Areas) -> pd.DataFrame:
        """Return what `estimate` does. `attrs` has any further `doubts`."""
        totals, draws = self.draws(zones, areas)
        rate, effective = self.rate(totals), self.effective_sample(by_kind, areas)
        lower = upper = np.full(len(rate), np.nan)
        notes, doubts = [], []
        if draws and self.interval:
            error = draws.error
            lower, upper = limits(self.measurement.measure, rate, error, self.respondents(effective), self.interval)
            is_whole = areas.shares.sum() == len(self.study.zones)
            notes = self._against_design(totals, error) if is_whole else []
            doubts = [] if self.area_effects.misses or self.area_effects.source == GIVEN else notes
        table = pd.DataFrame({"rate": rate, "lower": lower, "upper": upper}, areas.names)
        table *= self.measurement.scale.per
        inhabited = totals.base > 0
        table["count"] = np.where(inhabited, rate * totals.base, 0)
        table["base"] = totals.base
        table["answered"] = np.minimum(totals.answered / or_nan(totals.base), 1)
        table["effective_sample"] = effective
        table["few_respondents"] = inhabited & ~(effective >= FEW_RESPONDENTS)
        table.attrs = self.attrs | self.about(areas, doubts, notes)
        return table

    def about(self, areas: Areas, doubts: Iterable[object] = (), notes: Iterable[str] = ()) -> dict[str, object]:
        """Return the `attrs` of a result that depend on its areas. `doubts` are for warnings, and `notes` are not."""
        of_areas = list(map(str, areas.doubts))
        return areas.attrs | {
            "area_correlation": float(np.mean(self.area_effects.shares(areas)[1])),
            "doubts": [*of_areas, *map(str, doubts)],
            "caveat": " ".join([*self.caveats, *self.assumptions, *of_areas, *notes]),
        }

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

    @cached_property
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


def _in_order_of_name(areas: Areas) -> np.ndarray:
    """Return each area's place among the names, so that its draws do not depend on how a file was arranged."""
    return np.argsort(labels.in_label_order(areas.names))
