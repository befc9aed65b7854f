"""Estimates in which the make-up of an area, and any answers from it, act on its residents' risk."""

from __future__ import annotations

from contextlib import suppress
from functools import partial

import numpy as np
import pandas as pd
from scipy import sparse

from simcrime import limits
from simcrime.common.arguments import checked_flag, checked_seed
from simcrime.errors import InputError, refusal
from simcrime.estimation import intervals
from simcrime.estimation.averaging import Estimator, Terms
from simcrime.estimation.context import context_columns
from simcrime.estimation.make_up import MakeUp
from simcrime.estimation.memory import remembered
from simcrime.estimation.options import Options
from simcrime.estimation.shrinkage import Design, ShrunkModel
from simcrime.study.contents import Study
from simcrime.study.kinds import Kinds
from simcrime.study.measurement import Measurement

_LEAST_SPREAD = 0.02  # the SD of a group of coefficients, on the link scale
_OUTERMOST = 0.002  # of respondents at each end, whose neighbourhoods are too few to show what happens there
_SPREAD_BEYOND = 0.5  # the SD of how far a trend goes on past those, as a share of itself
_MOST_OTHERS = 10  # outcomes that are consulted on how far areas differ, as each takes a fit


def has_neighbours(study: Study) -> bool:
    """Say whether the survey can show what the area around a respondent does to their risk."""
    is_linked = (study.home_zones() >= 0).any()
    return bool(is_linked) or intervals.shows_areas(study)


def allows_neighbourhoods(study: Study) -> bool:
    """Say whether the survey shows them, and is small enough for their model."""
    try:
        _require_small_design(study)
    except InputError:
        return False
    return has_neighbours(study)


def _require_small_design(study: Study) -> None:
    """Every respondent has a share of every cell, so the work grows as the respondents times the cells squared."""
    cells = sum(table.shape[1] for table in study.tables.values())
    remedy = "Merge categories, or use `context` instead."
    limits.require_within(cells, limits.NEIGHBOURHOOD_CELLS, "cells", "neighbourhood", remedy)
    values = cells * len(study.survey)
    limits.require_within(values, limits.NEIGHBOURHOOD_GRID, "respondents times cells", "neighbourhood", remedy)


class NeighbourhoodEstimator(Estimator):
    """Predicts each kind in each zone from a shrunken model, which has less noise than kinds' own averages."""

    model: ShrunkModel
    uses_make_up = True

    def _fit_model(self, study: Study, kinds: Kinds, options: Options) -> None:
        if not has_neighbours(study):
            problem = "The survey does not show who lives near whom, so it cannot say what a neighbourhood does."
            remedy = (
                "Give it a `cluster` column with several homes in each, or name its `survey_zone`; or use `context`."
            )
            raise refusal("neighbourhood", problem, remedy)
        _require_small_design(study)
        design = self._design(study, kinds)
        everyone = ShrunkModel(design, self.measurement.of_everyone(), kinds.weight)
        is_subgroup = not self.measurement.is_of_everyone
        self.model = ShrunkModel(design, self.measurement, kinds.weight, everyone) if is_subgroup else everyone
        self.own_answers = _own_answers(everyone, study)
        self.shifts = np.empty((len(design.block), 0))
        if not self.interval:
            return
        if self.area_sd is None:
            usual = self._usual_variance(study, design, kinds) if everyone.measure != "mean" else 0
            self.area_sd = intervals.area_sd(self._variance(everyone), everyone.measure, self.interval, usual)
        cluster = intervals.clusters(study)
        redraws = np.hstack(list(intervals.redraws(cluster, options)))
        self.shifts = self.model.shifts(cluster, redraws, np.random.default_rng([checked_seed(options.seed), 1]))
        self.errors = np.zeros((len(kinds), redraws.shape[1]))

    def _variance(self, model: ShrunkModel) -> intervals.Variance | None:
        """Measure how far zones differ. Their census shows the make-up that a cluster's few respondents could not."""
        measured = intervals.area_variance(model, model.design.area, model.design.home, model.doubts())
        unseen = self.make_up.unseen @ self._of_shares(model)
        return measured and measured._replace(value=measured.value - unseen @ unseen)

    def _usual_variance(self, study: Study, design: Design, kinds: Kinds) -> float:
        """Return the mean over the study's other shares and counts, each by its precision; 0 if there are none."""

        def measure(outcome: str) -> intervals.Variance | None:
            with suppress(InputError):  # that outcome's own trouble
                measurement = Measurement(study, outcome)
                if measurement.measure != "mean":
                    return self._variance(ShrunkModel(design, measurement, kinds.weight))
            return None

        others = [name for name in study.outcomes if name != self.measurement.name][:_MOST_OTHERS]
        found = [remembered(study, (name, *self.context, *kinds.names), partial(measure, name)) for name in others]
        variances, errors, _ = np.reshape([each for each in found if each and each.error > 0], (-1, 3)).T
        return float(np.average(variances, weights=errors**-2)) if len(variances) else 0

    def _design(self, study: Study, kinds: Kinds) -> Design:
        """The groups of coefficients are the constant, each table, each context variable and the make-up.

        The last column is how far an area lies beyond those surveyed. It is 0 here, so its coefficient is only a doubt.
        """
        area, home = intervals.neighbours(study), intervals.homes(study)
        asked, mapped, variable = context_columns(study, self.context)
        self.make_up = MakeUp(study, kinds, (asked, mapped), area, home)
        shares = self.make_up.of_respondents
        tables = len(kinds.names)
        block = np.concatenate([[-1], kinds.table_of, tables + variable]) + 1
        block = np.concatenate([block, np.full(shares.shape[1], block.max() + 1), [block.max() + 2]])
        least = np.append(np.full(len(block) - 1, _LEAST_SPREAD), _SPREAD_BEYOND)
        ones = np.ones((len(shares), 1))
        columns = np.hstack([ones, kinds.incidence[kinds.kind_of], asked, shares, 0 * ones])
        return Design(columns, block, least, area, home)

    def _of_shares(self, model: ShrunkModel) -> np.ndarray:
        return model.coefficients[-1 - len(self.make_up.scale) : -1]

    def terms_of(self, study: Study) -> Terms:
        """A zone more extreme than any in the survey is held at the edge, and the excess widens its interval."""
        terms = super().terms_of(study)
        shares = self.make_up.of_zones(study, terms.columns)
        effects = self._of_shares(self.model)
        score = shares @ effects
        held = np.clip(score, *np.quantile(self.make_up.of_respondents @ effects, [_OUTERMOST, 1 - _OUTERMOST]))
        kept = np.divide(held, score, out=np.ones(len(score)), where=score != 0).clip(0, 1)
        columns = np.column_stack([terms.columns, shares * kept[:, None], (1 - kept) * score / self.model.unit])
        reasons = [*terms.reasons, *["neighbourhood"] * (shares.shape[1] + 1)]
        own = self.own_answers.reindex(study.zones).fillna({"shift": 0, "doubt": 1})
        return Terms(columns, reasons, own["shift"].to_numpy(), own["doubt"].to_numpy())

    def _outcome(
        self, by_kind: sparse.csr_array, terms: Terms
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        outcome, gradient, slope = self._predicted(by_kind, terms)
        if np.ptp(self.measurement.values[self.model.weight > 0]) == 0:  # the model stops just short of 0 or 1
            outcome = self._total(by_kind, self.measurement.values)
        at_home = self._total(by_kind, self.model.slope)
        volatility = slope / np.where(at_home > 0, at_home, 1)
        return outcome, gradient @ self.shifts, slope, volatility


def _own_answers(model: ShrunkModel, study: Study) -> pd.DataFrame:
    """Return, for each zone, the `shift` in score that its respondents' answers warrant, and the `doubt` that is left.

    Its rate is a mix of the model's and its respondents', weighted by their precisions, which always stays in range.
    """
    zone = study.home_zones()

    def by_zone(values: np.ndarray) -> np.ndarray:
        return np.bincount(zone + 1, model.weight * values, len(study.zones) + 1)[1:]

    asked = by_zone(np.ones(len(zone))) > 0
    weight, expected, residual, slope, noise = (
        by_zone(values)[asked]
        for values in (np.ones(len(zone)), model.expected, model.residual, model.slope, model.weight * model.slope)
    )
    signal = model.area_variance * slope**2
    trust = signal / (signal + model.dispersion * noise)
    before, after = expected / weight, (expected + trust * residual) / weight
    link = model.family.link
    doubt = np.sqrt((1 - trust) * link.deriv(after) / link.deriv(before))
    return pd.DataFrame({"shift": link(after) - link(before), "doubt": doubt}, study.zones[asked])


def unaligned(study: Study, kinds: Kinds, measurement: Measurement, options: Options) -> Estimator:
    """Return the estimator that the options ask for, but with no benchmark."""
    kind = NeighbourhoodEstimator if checked_flag(options.neighbourhood, "neighbourhood") else Estimator
    return kind(study, kinds, measurement, options)
