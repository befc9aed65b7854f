"""The model of one outcome, fitted once for everyone, and its totals over any zones' people.

    score(kind, zone) = the constant + the effects of the kind's cells + the effects of the zone's place

A `Model` is not changed once it is fitted. `Model.places` describes any zones by their `PlaceEffect`s, to which a
benchmark adds one more. `Risks` then adds up any `Subgroup` of the people in each zone. Each brings what the model
expects of their kind there, and their own residual. Neither depends on who else is counted, so subgroups add up.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from simcrime.common import labels
from simcrime.common.arguments import checked_flag
from simcrime.common.arrays import Matrix, dense_if_full, distinct_rows, summing_matrix
from simcrime.errors import Findings, listed, refusal
from simcrime.estimation.design import Design, Replicates
from simcrime.estimation.draws import Totals, or_nan
from simcrime.estimation.options import Options
from simcrime.estimation.overlaps import distinct_tables
from simcrime.estimation.regression import FLAT, LINKS, Errors, Link, Regression, Term, linear_effects
from simcrime.estimation.terms import Context, MakeUp, context_names
from simcrime.methods.expected_people import People
from simcrime.study.contents import Study
from simcrime.study.kinds import Kinds
from simcrime.study.measurement import HOUSEHOLDS, Measurement

NEIGHBOURHOOD, LOCAL_ANSWERS, BENCHMARK = "neighbourhood", "local answers", "benchmark"  # names of place effects
_LEAST_SD = 0.02  # of a term's coefficients, on the link scale
_SD_BEYOND = 0.5  # of how far a trend goes on past the surveyed neighbourhoods, as a share of itself
_CASES_FOR_A_COEFFICIENT = 5  # with fewer, a regression follows noise (Vittinghoff and McCulloch)
_DECIDED = 0.1  # of an outcome's variance: if the model leaves less, the tables all but decide the answer
_ROUNDING = 1e-9
_SURE = 300  # log odds that mean certainty, and whose exponentials can still be multiplied


@dataclass(frozen=True)
class PlaceEffect:
    """What one fact about places adds to the zones' scores: (zones, columns) times (columns,) coefficients."""

    columns: np.ndarray | sparse.csr_array
    coefficients: np.ndarray
    errors: np.ndarray | None = None  # (columns, replicates)

    @cached_property
    def score(self) -> np.ndarray:
        return self.columns @ self.coefficients

    def __add__(self, other: PlaceEffect) -> PlaceEffect:
        parts = self, other
        columns = sparse.hstack([sparse.csr_array(each.columns) for each in parts], format="csr")
        errors = None
        if replicates := max(0 if each.errors is None else each.errors.shape[1] for each in parts):
            blanks = [np.zeros((len(each.coefficients), replicates)) for each in parts]
            errors = np.vstack(
                [blank if each.errors is None else each.errors for each, blank in zip(parts, blanks, strict=True)]
            )
        return PlaceEffect(columns, np.concatenate([each.coefficients for each in parts]), errors)


@dataclass(frozen=True)
class Places:
    """What the model knows of some zones, beyond who lives there.

    Attributes:
        unexplained: (zones,): the share of an area effect's SD that each zone's own answers leave.
        to_census: (zones,): for a base of the census's households, how many there are to each that the survey implies.
    """

    effects: dict[str, PlaceEffect]
    unexplained: np.ndarray
    to_census: np.ndarray | None = None

    def plus(self, name: str, effect: PlaceEffect) -> Places:
        """Add an effect, to any that already has its name."""
        total = self.effects[name] + effect if name in self.effects else effect
        return replace(self, effects=self.effects | {name: total})

    def averaged(self, weight: np.ndarray, but: str | None) -> Places:
        """Give every zone the weighted mean of each effect but one."""
        everywhere, others = np.ones((len(weight), 1)), self.effects.keys() - {but}
        means = {name: PlaceEffect(everywhere, weight[None] @ self.effects[name].score) for name in others}
        return replace(self, effects=self.effects | means)

    def score(self, rows: np.ndarray) -> np.ndarray:
        return sum((effect.score[rows] for effect in self.effects.values()), np.zeros(len(rows)))


class Model:
    """Args:
        measurement: The outcome, for all whom the model is fitted to.
        replicates: None if no errors are wanted.
        stream: A number that keeps this model's own random errors apart from another's.
        value_errors: If published rates made the measurement's values, the errors that they left in them.

    Attributes:
        is_shrunk: Whether the terms' priors are tuned, as they are with neighbourhood effects.
        doubts: Warnings about the model, or the zones that it is applied to.
    """

    def __init__(
        self,
        design: Design,
        kinds: Kinds,
        measurement: Measurement,
        options: Options,
        replicates: Replicates | None = None,
        stream: int = 0,
        value_errors: Errors | None = None,
    ) -> None:
        self.value_errors = value_errors
        self.design, self.kinds, self.replicates, self.stream = design, kinds, replicates, stream
        self.measurement, self.link = measurement, LINKS[measurement.measure]
        self.doubts = Findings()
        study = design.study
        self.context = [Context(study, name, self.doubts) for name in context_names(study, options.context)]
        self.is_shrunk = checked_flag(options.neighbourhood, "neighbourhood")
        self.tables = distinct_tables(kinds)
        self.cells = kinds.sparse_incidence[:, kinds.cells_of(self.tables)]
        self.make_up = MakeUp(design, kinds, self.tables, self.context) if self.is_shrunk else None
        if self.context and measurement.is_asked and not self.is_shrunk:
            self._check_cases()

    @cached_property
    def regression(self) -> Regression:
        """The terms are the constant, each table, each context variable, and two for the neighbourhood.

        The last is how far a place lies beyond those surveyed. It is 0 here, so its coefficient is only an error.
        """
        kinds, least_sd = self.kinds, _LEAST_SD if self.is_shrunk else FLAT
        alike = [kinds.kind_of, *(pd.factorize(column)[0] for each in self.context for column in each.of_respondents.T)]
        example, row = distinct_rows(np.column_stack([*alike, self.design.area] if self.make_up else alike))
        cells = kinds.sparse_incidence[kinds.kind_of[example]]
        terms = [Term(np.ones((len(example), 1)), FLAT)]
        terms += [Term(cells[:, kinds.table_of == table], least_sd) for table in self.tables]
        terms += [Term(each.of_respondents[example], least_sd) for each in self.context]
        if self.make_up:
            terms.append(Term(self.make_up.of_respondents[example], least_sd))
            terms.append(Term(np.zeros((len(example), 1)), _SD_BEYOND))
        return Regression(terms, row, self.measurement, kinds.weight, self.design if self.is_shrunk else None)

    @cached_property
    def errors(self) -> np.ndarray:
        """(coefficients, replicates)."""
        if not self.replicates:
            return np.empty((len(self.regression.coefficients), 0))
        return self.regression.errors(self.replicates, self.replicates.generator(2, self.stream), self.value_errors)

    @cached_property
    def everyone(self) -> Subgroup:
        return Subgroup(self, self.measurement)

    def of_kinds(self, coefficients: np.ndarray) -> np.ndarray:
        """Return what the constant and the cells add to each kind's score, given the coefficients or their errors."""
        return coefficients[0] + self.cells @ coefficients[1 : 1 + self.cells.shape[1]]

    def coefficients_of_make_up(self) -> np.ndarray:
        return self.regression.coefficients[self.regression.term_of == self.regression.term_of[-1] - 1]

    def places(self, study: Study) -> Places:
        """Describe the zones of this study, or of another with the same survey."""
        columns = {each.name: each.of_zones(study) for each in self.context}
        if self.make_up:
            columns[NEIGHBOURHOOD] = self.make_up.within_survey(study, self.coefficients_of_make_up())
            columns[NEIGHBOURHOOD][:, -1] /= self.regression.unit
        effects, first = {}, 1 + self.cells.shape[1]
        for name, of_zones in columns.items():
            own = slice(first, first := first + of_zones.shape[1])
            effects[name] = PlaceEffect(of_zones, self.regression.coefficients[own], self.errors[own])
        places = Places(effects, np.ones(len(study.zones)))
        if self.make_up and study.survey_zone:
            places = self._with_local_answers(effects, study)
        return replace(places, to_census=self._to_census(study))

    def _to_census(self, study: Study) -> np.ndarray | None:
        column = labels.lookup(HOUSEHOLDS, study.areas.columns)
        if not self.measurement.is_of_census or column is None:  # a `wider` area may do without
            return None
        households = labels.as_numbers(study.areas[column])
        if len(unknown := study.zones[~(households >= 0)]):
            raise refusal(
                f"areas, '{column}'", f"It has no count for {listed(unknown)}.", "Give every zone's households."
            )
        batches = People.expected(study, self.kinds).batches()
        return _ratio(households, np.concatenate([by_kind @ self.everyone.base for _, by_kind in batches]))

    def _with_local_answers(self, effects: dict[str, PlaceEffect], study: Study) -> Places:
        """Move each surveyed zone towards its own respondents' answers, by their precision (a composite estimator)."""
        fit, link, zone = self.regression, self.link, study.home_zones()

        def by_zone(values: np.ndarray | float) -> np.ndarray:
            return np.bincount(zone + 1, fit.weight * values, len(study.zones) + 1)[1:]

        signal = fit.area_variance * by_zone(fit.slope) ** 2
        trust = signal / or_nan(signal + fit.dispersion * by_zone(fit.weight * fit.slope))
        before = by_zone(fit.expected) / or_nan(by_zone(1))
        after = before + trust * by_zone(fit.residual) / or_nan(by_zone(1))
        shift = np.nan_to_num(link.score(after) - link.score(before))
        unexplained = np.nan_to_num(np.sqrt((1 - trust) * link.slope(before) / link.slope(after)), nan=1)
        local = {LOCAL_ANSWERS: PlaceEffect(shift[:, None], np.ones(1))} if shift.any() else {}
        return Places(effects | local, unexplained)

    def _check_cases(self) -> None:
        """Warn if there are too few cases for the coefficients, in all or in some category of the context."""
        measurement = self.measurement

        def cases(among: np.ndarray | bool) -> int:
            answers = measurement.answers[among & (measurement.answered > 0)]
            some = len(answers) if measurement.measure == "mean" else int(np.count_nonzero(answers))
            return min(some, len(answers) - some) if measurement.measure == "prevalence" else some

        columns = [column for each in self.context if not each.is_slope for column in each.of_respondents.T]
        categories = [column == column.max() for column in columns]
        coefficients = len(self.regression.coefficients) - len(self.tables)
        if min([cases(True) / coefficients, *map(cases, categories)]) < _CASES_FOR_A_COEFFICIENT:
            problem = f"The survey has too few cases of '{measurement.name}' to show well what context does"
            remedy = "Merge its categories, or do without it."
            self.doubts.warn("context", f"{problem}, so zones may differ by chance.", remedy)


class Influences(NamedTuple):
    """The three ways in which (respondents,) move a subgroup's totals.

    Attributes:
        residuals: By their answers, beyond what the model expects.
        mix: By who they are. The tables fix how many are young and how many rent, but not how many are both.
        answered: By being in the base. There is none for a table's own category, but the victims, say, are an estimate.
    """

    residuals: np.ndarray
    mix: np.ndarray
    answered: np.ndarray


class InSurvey(NamedTuple):
    """(kinds,): what one person adds where the respondents live. `on_link` is the residual over the slope."""

    slope: np.ndarray
    residual: np.ndarray
    on_link: np.ndarray


class Subgroup:
    """Some of the model's people, or all of them.

    Attributes:
        average: (kinds, respondents): averages a value over a kind's respondents, with 0 for those who do not count.
        base, answered, cases: (kinds,): what one person of each kind adds to those totals, as the survey has it.
    """

    def __init__(self, model: Model, measurement: Measurement) -> None:
        self.model, self.measurement = model, measurement
        self.average = summing_matrix(model.kinds.kind_of, model.kinds.share * measurement.answered)
        self.base = np.bincount(model.kinds.kind_of, model.kinds.share * measurement.base)
        self.answered, self.cases = self.average.sum(axis=1), self.average @ measurement.values

    def _beyond_cells(self, values: np.ndarray) -> np.ndarray:
        """Return the residuals of (respondents,) values, from a linear regression on the cells.

        Fitting to the tables undoes any change in their totals, so only such residuals move any other total (Deville
        and Särndal).
        """
        kinds, cells = self.model.kinds, self.model.cells
        if not np.ptp(values):
            return np.zeros(len(values))
        means = np.bincount(kinds.kind_of, kinds.share * values)
        residual = values - (cells @ linear_effects(cells, means, kinds.prior))[kinds.kind_of]
        residual -= np.average(residual, weights=kinds.weight)
        return residual * (abs(residual).max() > _ROUNDING * abs(values).max())

    @cached_property
    def influences(self) -> Influences:
        model, answered = self.model, self.measurement.answered
        level = np.average(model.regression.residual, weights=model.kinds.weight * answered)
        risk = model.link.rate(model.of_kinds(model.regression.coefficients))[model.kinds.kind_of]
        residuals = answered * (model.regression.residual - level)
        return Influences(residuals, self._beyond_cells(answered * (risk + level)), self._beyond_cells(answered))

    @cached_property
    def is_a_mix(self) -> bool:
        """Whether the tables decide everyone's answer, but not this rate: as with the share of victims who rent.

        No effect on a score could then move the rate, so an area's effect must act on the mix of its people.
        """
        fit = self.model.regression
        mean, slope = np.average([fit.values, fit.slope], axis=1, weights=fit.weight)
        return bool(slope < _DECIDED * fit.link.slope(mean) and self._beyond_cells(self.measurement.cases).any())

    @cached_property
    def errors(self) -> Influences:
        """The (kinds, replicates) errors that those influences give; a single column of 0 where there are none."""
        kinds, replicates, fit = self.model.kinds, self.model.replicates, self.model.regression
        residuals, mix, answered = (
            replicates.errors(summing_matrix(kinds.kind_of, kinds.share * influence))
            if replicates and influence.any()
            else np.zeros((len(kinds), 1))
            for influence in self.influences
        )
        if self.model.value_errors:
            residuals = residuals + self.model.value_errors.added(self.average)
        # A residual falls by as much as an error in the coefficients raises what is expected.
        slopes = self.average @ summing_matrix(fit.row, fit.slope).T  # (kinds, rows)
        return Influences(residuals - (slopes @ fit.columns) @ self.model.errors, mix, answered)

    @cached_property
    def with_no_places(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """What one person of each kind adds, with no effect of place: expected cases, their slope, and their errors."""
        model = self.model
        risk = model.link.rate(model.of_kinds(model.regression.coefficients))
        slope = self.answered * model.link.slope(risk)
        errors = slope[:, None] * model.of_kinds(model.errors) + self.errors_of_respondents
        return self.answered * risk, slope, errors

    @cached_property
    def errors_of_respondents(self) -> np.ndarray:
        return self.errors.residuals + self.errors.mix

    @cached_property
    def in_survey(self) -> InSurvey:
        fit = self.model.regression
        return InSurvey(*(self.average @ each for each in (fit.slope, fit.residual, _ratio(fit.residual, fit.slope))))

    @cached_property
    def columns(self) -> Matrix:
        """(kinds, coefficients): the constant and the cells, for the share of each kind that counts."""
        return dense_if_full(sparse.hstack([self.answered[:, None], self.model.cells * self.answered[:, None]], "csr"))

    def totals(self, rows: np.ndarray, by_kind: Matrix, places: Places, errors: bool = False) -> Totals:
        """Add up the subgroup among the (zones, kinds) people of some rows of the places."""
        return Risks(self.model, rows, by_kind, places).totals(self, errors)


class Risks:
    """What the model expects of the (zones, kinds) people in some rows of the places, which all their subgroups share.

    Attributes:
        people, expected, slope: (zones, kinds): the people, their cases, and how fast those rise with the score.
        kept: (zones,): how much of its respondents' residuals each zone keeps.
    """

    def __init__(self, model: Model, rows: np.ndarray, by_kind: Matrix, places: Places) -> None:
        self.model, self.rows, self.places = model, rows, places
        self.people = people = dense_if_full(by_kind)
        if places.to_census is not None:
            self.people = people = _times(people, _spread(people, places.to_census[rows], np.zeros(people.shape[1])))
        if not places.effects:
            return
        link, everyone = model.link, model.everyone
        risk = _risks(link, people, places.score(rows), model.of_kinds(model.regression.coefficients))
        self.expected, self.slope = _times(people, risk), _times(people, link.slope(risk))
        # The residuals are scaled with any benchmark's shift. A shrunk model keeps none.
        shifted = model.measurement.scale.inside(_ratio(self.expected @ everyone.answered, people @ everyone.answered))
        shift = places.effects[BENCHMARK].score[rows] if BENCHMARK in places.effects else 0
        before = link.rate(link.score(shifted) - shift)
        self.kept = volatility(model.measurement, shifted, before) * (not model.is_shrunk)

    def totals(self, who: Subgroup, errors: bool = False) -> Totals:
        people, zeros = self.people, np.zeros(len(self.rows))
        answered, answers, base = people @ who.answered, people @ who.cases, people @ who.base
        cases, case_errors = answers, zeros[:, None]
        answered_errors = people @ who.errors.answered if errors else zeros[:, None]
        if not self.places.effects:  # a quicker way to the same result: each person brings just their own answer
            exposure = zeros
            if errors:
                modelled, own_slope, case_errors = (people @ each for each in who.with_no_places)
                exposure = own_slope * volatility(who.measurement, _ratio(cases, answered), _ratio(modelled, answered))
            return Totals(cases, answered, base, case_errors, answered_errors, exposure, zeros)

        # The subgroup has its share of the residuals that a zone keeps, and also how far its own differ from everyone's
        # on the link scale.
        fit, everyone = self.model.regression, self.model.everyone
        modelled, own_slope = self.expected @ who.answered, self.slope @ who.answered
        share = _ratio(own_slope, self.slope @ everyone.answered)
        is_unanimous = who.measurement.is_asked and not np.ptp(fit.values[fit.weight > 0])
        if not is_unanimous:  # else the answers stand, just as they are
            own, everyones = (self.slope @ each.in_survey.on_link for each in (who, everyone))
            cases = modelled + share * self.kept * (people @ everyone.in_survey.residual) + own - share * everyones
        rate = _ratio(cases, answered)
        sensitivity = own_slope * volatility(who.measurement, rate, _ratio(modelled, answered))

        if errors:
            stretch = self._stretch(who)
            case_errors = self._of_coefficients(who, sensitivity) + self._of_respondents(who, stretch, share)
            case_errors += (rate - stretch * _ratio(answers, answered))[:, None] * answered_errors
        exposure = sensitivity * self.places.unexplained[self.rows]
        return Totals(cases, answered, base, case_errors, answered_errors, exposure, zeros)

    def _of_coefficients(self, who: Subgroup, sensitivity: np.ndarray) -> np.ndarray:
        """Return the (zones, replicates) errors in a subgroup's cases that come of the model's coefficients."""
        errors = (self.slope @ who.columns) @ self.model.errors[: who.columns.shape[1]]
        for effect in self.places.effects.values():
            if effect.errors is not None:
                errors += sensitivity[:, None] * (effect.columns[self.rows] @ effect.errors)
        return errors

    def _of_respondents(self, who: Subgroup, stretch: np.ndarray, share: np.ndarray) -> np.ndarray:
        """Return those that come of its own respondents' residuals and mix, and of its share of everyone's."""
        everyone = self.model.everyone
        own = self.people @ who.errors_of_respondents
        return stretch[:, None] * own + (share * (self.kept - self._stretch(everyone)))[:, None] * self._of_everyone

    @cached_property
    def _of_everyone(self) -> np.ndarray:
        return self.people @ self.model.everyone.errors.residuals

    def _stretch(self, who: Subgroup) -> np.ndarray:
        """Errors are measured where respondents live, so they are stretched by the slope here over the slope there."""
        return _ratio(self.slope @ who.answered, self.people @ who.in_survey.slope)


def volatility(measurement: Measurement, rate: np.ndarray, usual: np.ndarray) -> np.ndarray:
    """Return how many times more a rate moves with its score, or by chance, than it would at some usual level."""
    slope, inside = LINKS[measurement.measure].slope, measurement.scale.inside
    return slope(inside(rate, 1e-6)) / slope(inside(usual, 1e-6))


def _ratio(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    """Divide, with 0 for a zone where there is nobody."""
    return np.divide(top, bottom, out=np.zeros(len(bottom)), where=bottom > 0)


def _risks(link: Link, people: Matrix, of_zones: np.ndarray, of_kinds: np.ndarray) -> np.ndarray:
    """Return the risk for each entry of a (zones, kinds) matrix, given the zones' scores and the kinds'.

    Odds multiply, so a full matrix needs an exponential only for each row and column, and not for each entry.
    """
    if link is not LINKS["prevalence"] or not isinstance(people, np.ndarray):
        return link.rate(_spread(people, of_zones, of_kinds))
    by_zone, by_kind = (np.exp(-scores.clip(-_SURE, _SURE)) for scores in (of_zones, of_kinds))
    odds_against = np.multiply(by_zone[:, None], by_kind, out=np.empty_like(people))
    return 1 / (1 + odds_against)


def _spread(people: Matrix, of_zones: np.ndarray, of_kinds: np.ndarray) -> np.ndarray:
    """Return, for each entry of a (zones, kinds) matrix, its zone's value plus its kind's."""
    if isinstance(people, np.ndarray):
        return np.add(of_zones[:, None], of_kinds, out=np.empty_like(people))  # in the same order in memory
    return np.repeat(of_zones, np.diff(people.indptr)) + of_kinds[people.indices]


def _times(people: Matrix, values: np.ndarray) -> Matrix:
    """Multiply each entry by its own value."""
    if isinstance(people, np.ndarray):
        return people * values
    return sparse.csr_array((people.data * values, people.indices, people.indptr), people.shape)
