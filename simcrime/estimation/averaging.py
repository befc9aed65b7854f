"""The arithmetic of an estimate: kinds' average outcomes, added up over zones."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from simcrime.common.arguments import checked_flag, checked_number
from simcrime.common.arrays import VALUES_AT_ONCE, batches, summing_matrix
from simcrime.errors import counted
from simcrime.estimation import intervals
from simcrime.estimation.context import context_columns, context_names
from simcrime.estimation.options import RESIDENTS_ONLY, Options
from simcrime.estimation.risk import RiskModel
from simcrime.estimation.share_errors import share_errors
from simcrime.estimation.sums import Sums, or_nan
from simcrime.study.contents import Study
from simcrime.study.kinds import Kinds
from simcrime.study.measurement import Measurement

FEW_RESPONDENTS = 30
_FEWEST_CLUSTERS, _ENOUGH_CLUSTERS = 5, 10  # for a subgroup to have an interval, and for any to be trusted
_DENSE = 0.25  # weights that are fuller than this, as fractional ones are, multiply more quickly as a dense array


@dataclass(frozen=True)
class Terms:
    """What a model knows of each zone, beyond who lives there."""

    columns: np.ndarray  # (zones, the coefficients after the cells')
    reasons: list[str]  # what each of those columns is part of
    offset: np.ndarray  # (zones,): added to the score, for the zone's own answers
    doubt: np.ndarray  # (zones,): the share of `area_sd` that those answers leave

    def __getitem__(self, rows: np.ndarray) -> Terms:
        return Terms(self.columns[rows], self.reasons, self.offset[rows], self.doubt[rows])


class Estimator:
    """Fitted once to the survey, then applied to any zones. `assemble` adds any benchmark, and held-out tables.

    Attributes:
        benchmark: What shifts each zone's rate, or None.
        misses: The held-out tables that say how alike neighbouring zones are, or None.
        is_sd_borrowed: Whether `area_sd` came from those too.
        caveats, assumptions: What users are warned of, and what they are only told.
    """

    model: Any
    uses_make_up = False

    def __init__(self, study: Study, kinds: Kinds, measurement: Measurement, options: Options) -> None:
        self.measurement = measurement
        self.zones = study.zones
        self.kinds = kinds
        self.zone_tables = kinds.tables_at(study, None)
        self.caveats = [str(doubt) for doubt in measurement.doubts]
        self.chance = checked_flag(options.chance, "chance")
        self.assumptions: list[str] = []
        self.benchmark: Any = None
        self.misses: Any = None
        self.is_sd_borrowed = False
        correlation = options.area_correlation
        self.area_correlation = None if correlation is None else checked_number(correlation, "area_correlation", 0, 1)
        self.interval = None if options.interval is None else checked_number(options.interval, "interval", 0.5, 0.9999)
        self.area_sd = None if options.area_sd is None else checked_number(options.area_sd, "area_sd", 0)
        self.context = context_names(study, options.context)

        share = kinds.share * measurement.base
        # (kinds, respondents): averages a value over those of each kind who are in the subgroup and answered.
        self.average = summing_matrix(kinds.kind_of, share * measurement.known)
        self.base = np.bincount(kinds.kind_of, share)
        self.answered = self.average.sum(axis=1)
        self.prior = kinds.prior
        self.errors = np.empty((len(kinds), 0))
        if self.interval:
            self._check_clusters(intervals.clusters(study), kinds.weight * measurement.base * measurement.known)
        self.has_model = bool(self.interval or self.context or self.chance or self.uses_make_up)
        if self.has_model:
            self._fit_model(study, kinds, options)
        self.terms = self.terms_of(study)
        self.share_errors = None
        if self.interval and study.levels.keys() & kinds.cells.keys():
            cases = self.average @ measurement.values
            self.share_errors = share_errors(study, kinds, cases, self.answered, options.replicates, options.seed)

    def _check_clusters(self, cluster: np.ndarray, weight: np.ndarray) -> None:
        """The bootstrap sees only how clusters differ from each other, so in one or two it sees almost no error."""
        by_cluster = np.bincount(cluster, weight)
        effective = round(by_cluster.sum() ** 2 / (by_cluster**2).sum())  # Kish's
        is_clustered = np.bincount(cluster).max() > 1
        if not is_clustered or effective >= _ENOUGH_CLUSTERS:
            return
        clusters = counted(effective, "cluster")
        problem = f"The answers for '{self.measurement.name}' come, in effect, from {clusters} of the survey"
        if effective < _FEWEST_CLUSTERS and not by_cluster.all():
            self.interval = None
            self.caveats.append(f"{problem}, which is too few for an interval. Widen the subgroup.")
        else:
            self.caveats.append(f"{problem}, so its intervals may be too narrow.")

    def _fit_model(self, study: Study, kinds: Kinds, options: Options) -> None:
        asked = context_columns(study, self.context)[0]
        self.model = source = own = RiskModel(kinds, self.measurement, asked)

        @cache
        def everyone() -> RiskModel:
            return own if self.measurement.is_of_everyone else RiskModel(kinds, self.measurement.of_everyone(), asked)

        # A thin model follows noise: it invents effects of context, and its residuals understate the error.
        if self.model.is_thin and (self.context or checked_flag(options.held_out, "held_out")):
            source = everyone()
            self._borrow_effects(source, kinds)
        self.shifts = np.empty((len(self.model.coefficients), 0))
        if not self.interval:
            return
        if self.area_sd is None and ("cluster" in study.survey or study.survey_zone):
            # A subgroup has too few pairs of neighbours to show how areas differ, so everyone's are used.
            measured = intervals.area_variance(everyone(), intervals.neighbours(study), intervals.homes(study))
            symmetric = measured and measured._replace(growth=0)
            self.area_sd = intervals.area_sd(symmetric, own.measure, self.interval)
        cluster = intervals.clusters(study)
        self.errors, pulls = intervals.bootstrap(self.model.residual, source, self.average, cluster, options)
        if self.context:  # `_outcome` takes away what the model expects of respondents, and so the error in that
            self.shifts = source.shifts(pulls)
            slopes = self.average @ summing_matrix(self.model.group, self.model.slope).T  # (kinds, groups)
            self.errors -= (slopes @ self.model.design) @ self.shifts

    def _borrow_effects(self, everyone: RiskModel, kinds: Kinds) -> None:
        if not self.measurement.is_of_everyone:
            self.model = everyone.at_level_of(self.measurement, kinds.weight)
            self.assumptions.append("The subgroup has few cases, so the model gives it everyone's effects.")
        if self.context and everyone.is_thin:
            problem = f"The survey has too few cases of '{self.measurement.name}' to show well what context does"
            self.caveats.append(f"{problem}, so zones may differ by chance. Merge its categories, or do without it.")

    def terms_of(self, study: Study) -> Terms:
        """Describe the zones of this study, or of another with the same survey."""
        _, columns, variable = context_columns(study, self.context)
        zones = len(study.zones)
        return Terms(columns, [self.context[each] for each in variable], np.zeros(zones), np.ones(zones))

    def _total(self, by_kind: sparse.csr_array, values: np.ndarray) -> np.ndarray:
        """Add up, over each zone's people, their kinds' averages of (respondents,) values."""
        return by_kind @ (self.average @ values)

    def sums(self, by_kind: sparse.csr_array, zones: pd.Index) -> Sums:
        """Apply the survey to (zones, kinds) people. The zones may be any of the study's."""
        rows = self.zones.get_indexer(zones)
        sums = Sums.blank(len(rows), self.replicates)
        loads = np.diff(by_kind.indptr) + self.replicates + len(self.kinds.table_of)
        for some in batches(loads, VALUES_AT_ONCE):
            sums.put(some, self.sums_of_batch(by_kind[some], rows[some]))
        return replace(sums, by_kind=by_kind)

    @property
    def replicates(self) -> int:
        return self.errors.shape[1]

    def sums_of_batch(self, by_kind: sparse.csr_array, rows: np.ndarray) -> Sums:
        """Do as `sums` does, for a few of the study's zones by number."""
        sums = self.before_benchmark(by_kind, self.terms[rows])
        if self.share_errors is not None:
            sums = replace(sums, errors=sums.errors + sums.answered[:, None] * self.share_errors[rows])
        return self.benchmark.applied(sums, rows) if self.benchmark else sums

    def sums_over(self, by_kind: sparse.csr_array, groups: pd.Series) -> tuple[Sums, pd.Index]:
        """Do as `sums` does for the zones that `groups` lists, and add them into its areas."""
        return self.added(self.sums(by_kind, groups.index), groups)

    def added(self, sums: Sums, groups: pd.Series) -> tuple[Sums, pd.Index]:
        """Add the sums of the zones that `groups` lists into its areas."""
        if self.benchmark:  # what is peculiar to the whole of one of its areas is in its own error
            is_open = ~self.benchmark.frame.in_whole_area(self.zones.get_indexer(groups.index), groups)
            sums = replace(sums, slope=is_open * sums.slope, squared_slope=is_open * sums.squared_slope)
        return sums.over(groups)

    def before_benchmark(self, by_kind: sparse.csr_array, terms: Terms) -> Sums:
        outcome, errors, slope, volatility = self._outcome(by_kind, terms)
        slope = slope * terms.doubt
        luck = np.zeros(len(outcome))
        if self.chance:
            luck = volatility * self._total(by_kind, self.measurement.base * self.model.residual**2)
        return Sums(by_kind, outcome, by_kind @ self.answered, by_kind @ self.base, errors, slope, slope**2, luck)

    def _outcome(self, by_kind: sparse.csr_array, terms: Terms) -> tuple[np.ndarray, np.ndarray, np.ndarray, Any]:
        """Return the outcome, its errors and its slope, and how much more it varies by chance than in the survey."""
        is_dense = by_kind.nnz > _DENSE * np.prod(by_kind.shape)
        errors = (by_kind.toarray() if is_dense else by_kind) @ self.errors
        outcome = self._total(by_kind, self.measurement.values)
        if not self.context:
            slope = self._total(by_kind, self.model.slope) if self.has_model else np.zeros(len(outcome))
            return outcome, errors, slope, 1
        # Compare what the model expects of each kind in this zone with what it expects where they were interviewed.
        model = self.model
        here, gradient_here, slope = self._predicted(by_kind, terms)
        there = self._total(by_kind, model.expected)
        return outcome + (here - there), errors + gradient_here @ self.shifts, slope, 1

    def _predicted(self, by_kind: sparse.csr_array, terms: Terms) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the (zones,) outcome that the model expects, its (zones, coefficients) gradient, and its slope."""
        constant, of_cells, of_terms = self._coefficients()
        of_zone = constant + terms.columns @ of_terms + terms.offset
        kind = by_kind.indices  # this, and the next two, have an entry for each kind in each zone
        answered = by_kind.data * self.answered[kind]
        score = (self.kinds.sparse_incidence @ of_cells)[kind] + np.repeat(of_zone, np.diff(by_kind.indptr))

        def over_people(of_one: np.ndarray) -> sparse.csr_array:
            return sparse.csr_array((answered * of_one, kind, by_kind.indptr), by_kind.shape)

        expected, slope = map(over_people, self.model.predict(score))
        zone_slope = slope.sum(axis=1)
        gradient = np.column_stack([zone_slope, self.kinds.tally(slope), zone_slope[:, None] * terms.columns])
        return expected.sum(axis=1), gradient, zone_slope

    def _coefficients(self) -> list[np.ndarray]:
        """Return the model's constant, its coefficients for the cells, and those for the terms."""
        return np.split(self.model.coefficients, [1, 1 + len(self.kinds.table_of)])

    def place_scores(self) -> dict[str, np.ndarray]:
        """Return what each fact about places adds to the (zones,) score."""
        terms, scores = self.terms, {}
        for reason in dict.fromkeys(terms.reasons):
            columns = np.array(terms.reasons) == reason
            scores[reason] = terms.columns[:, columns] @ self._coefficients()[-1][columns]
        if terms.offset.any():
            scores["local answers"] = terms.offset
        return scores | ({"benchmark": self.benchmark.of_zones} if self.benchmark else {})

    def rate(self, sums: Sums) -> np.ndarray:
        scale = self.measurement.scale
        return np.clip(sums.per_answer(sums.outcome), scale.lowest, scale.highest)

    def effective_sample(self, sums: Sums) -> np.ndarray:
        """Kish's: the squared sum of respondents' weights, over the sum of their squares."""
        people = sums.by_kind
        squared = sparse.csr_array((np.square(people.data, dtype=float), people.indices, people.indptr), people.shape)
        squares = squared @ self.average.power(2).sum(axis=1)
        return sums.answered**2 / or_nan(squares)

    def correlation(self, groups: pd.Series) -> float:
        """Return how alike the effects of two zones of one area are taken to be."""
        if self.area_correlation is not None:
            return self.area_correlation
        return self.misses.shared(groups) if self.misses else 1

    def _standard_error(self, sums: Sums, correlation: float) -> np.ndarray:
        sampling = sums.variance(lambda rows: sums.errors[rows])
        exposure = correlation * sums.slope**2 + (1 - correlation) * sums.squared_slope
        return sums.per_answer(np.sqrt(sampling + (self.area_sd or 0) ** 2 * exposure + sums.luck))

    def table(self, sums: Sums, index: pd.Index, correlation: float = 1) -> pd.DataFrame:
        """Return what `estimate` does."""
        rate = self.rate(sums)
        effective = self.effective_sample(sums)
        if self.interval:
            spread = self._standard_error(sums, correlation)
            lower, upper = intervals.limits(self.model, rate, spread, effective, self.interval)
        else:
            lower = upper = np.full(len(rate), np.nan)
        table = self.measurement.scale.per * pd.DataFrame({"rate": rate, "lower": lower, "upper": upper}, index)
        inhabited = sums.base > 0
        table["count"] = np.where(inhabited, rate * sums.base, 0)
        table["base"] = sums.base
        table["answered"] = sums.answered / or_nan(sums.base)
        table["effective_sample"] = effective
        table["few_respondents"] = inhabited & ~(effective >= FEW_RESPONDENTS)
        table.attrs = self.attrs | {"area_correlation": correlation}
        return table

    @property
    def attrs(self) -> dict[str, object]:
        """pandas keeps `attrs` when a table is multiplied. The survey's own rate lets a plot notice that it was."""
        survey_rate = (self.average @ self.measurement.values) @ self.prior / (self.answered @ self.prior)
        return self.description | {"survey_rate": float(self.measurement.scale.per * survey_rate)}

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
            "area_sd": self.area_sd,
            "model": self.in_words,
            "caveat": " ".join([*self.caveats, *self.assumptions]),
        }

    @property
    def in_words(self) -> str:
        """Name what the estimate draws on."""
        uses = {
            "area context": self.context,
            "neighbourhood effects": self.uses_make_up,
            "the zones' own answers": self.terms.offset.any(),
            "a benchmark": self.benchmark,
        }
        *first, last = ["residents", *(words for words, used in uses.items() if used)]
        return f"{', '.join(first)} and {last}" if first else RESIDENTS_ONLY
