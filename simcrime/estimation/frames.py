"""Matching a benchmark to zones, and checking that its rates can be of the outcome.

A rate is published for the whole of an area, of which a study may have only a part. A `Frame` finds zones that cover
all of each area, so that the model's rate there can be set against the published one.
"""

from collections.abc import Iterable
from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
from scipy import sparse

from simcrime.adjust.adjustment import adjust_tables
from simcrime.common import labels
from simcrime.errors import Findings, listed, refusal
from simcrime.estimation.draws import or_nan
from simcrime.estimation.overlaps import cell_values
from simcrime.estimation.regression import LINKS
from simcrime.methods.expected_people import LIKE_IPF
from simcrime.study.contents import Study
from simcrime.study.measurement import Measurement, subgroup
from simcrime.study.outcomes import LARGEST_ERROR, Benchmark, parts_of
from simcrime.study.zones import own_names

_ALIKE = 0.6  # as a name is to itself with a word left off
_MOST_GUESSES = 100  # areas with no rate, for which a misspelling is sought
_WHOLE = 0.999  # of an area's people
_FAR_RATIO, _FAR_SDS = 4, 1.5  # between the published rates and the survey's own; the second is for a mean
_WILD_SCORE, _WILD_DEVIATIONS = 1.0, 6  # from the median rate: on the link scale, and in median absolute deviations
_FURTHEST, _MOST_CATEGORIES = 3, 20  # of a predictor: the SDs from its mean at which it is held, and its categories
_OPPOSITE = 0.15  # how much nearer to the survey's share the published ones' complement must be, to be suspected


class Frame:
    """The study's `wider` zones, or else its `whole`'s, if they have the benchmark's areas; and otherwise its own.

    Attributes:
        study: Those zones, with the study's survey and such of its tables as they have.
        rates: The benchmark's row for each area, which is blank for one that it lacks.
        area, area_in_study: The row of `rates` for each of the frame's zones, and for each of the study's.
        unused: The benchmark's areas that no zone is in.
        is_whole: (areas,): whether the study has all of each.
    """

    def __init__(self, study: Study, benchmark: Benchmark) -> None:
        subgroup(study, benchmark.where, "benchmark, where", Findings())  # so that a slip in it is blamed on it
        self.own = own = study.groups(benchmark.by)
        # A part that was selected sets a stretch, or any areas that its `wider` area lacks, as the whole does.
        has_whole = study.wider or benchmark.stretch or benchmark.predictors
        larger = next((each for each in study.larger.values() if has_whole and _has_areas(each, own, study)), None)
        self.is_wider = larger is not None
        self.study = over_zones_of(larger, study) if larger else study
        self.lacked_tables = [name for name in study.all_tables if name not in self.study.all_tables]
        groups = larger.groups(own.name) if larger else own
        if groups.nunique() == 1 == len(benchmark.rates) and labels.lookup(
            "all", [groups.iloc[0], *benchmark.rates.index]
        ):
            benchmark = replace(benchmark, rates=benchmark.rates.set_axis(groups.iloc[:1]))
        self.benchmark = benchmark
        # The benchmark, and the larger study, may each say "Castle (Aton)" for the study's "Castle", or the reverse.
        self._own_names = own_names(groups.unique(), own, study.areas)
        parts = {part: name for name in benchmark.rates.index for part in (name, *parts_of(name))}
        ours = own_names(parts, own, study.areas)
        self._parts = {ours.get(part, part): name for part, name in parts.items()}
        self.area, areas = pd.factorize(self._as_published(groups))
        self.area_in_study = areas.get_indexer(self._as_published(own))
        self.rates = benchmark.rates.reindex(areas)
        self.unused = benchmark.rates.index.difference(areas)
        if self.rates["rate"].isna().all():
            problem = (
                f"Its areas, such as {listed(self.unused, 2)}, are not the study's, such as {listed(own.unique(), 2)}."
            )
            raise refusal("benchmark", problem, "Name them as the study's `areas` does, or choose another `by`.")
        self._sizes, self._people = study.sizes.to_numpy(), np.bincount(self.area, self.study.sizes)
        self.is_whole = np.bincount(self.area_in_study, self._sizes, len(areas)) >= _WHOLE * self._people

    def areas_of(self, study: Study) -> np.ndarray:
        """Return the row of `rates` for each of any study's zones, or -1 if it is in none of the areas."""
        if study.zones.equals(self.own.index):
            return self.area_in_study
        if self.own.name not in ["zone", *study.areas]:
            return np.full(len(study.zones), -1)
        return self.rates.index.get_indexer(self._as_published(study.groups(self.own.name)))

    def _as_published(self, areas: pd.Series) -> pd.Series:
        """Give each zone the benchmark's name for its area, or else the area's own. "&" and "and" are the same."""
        exactly = {labels.key(part): name for part, name in self._parts.items()}
        own = {area: self._own_names.get(area, labels.text(area)) for area in areas.unique()}
        spelt_otherwise = [(part, name) for part, name in self._parts.items() if not any(map(str.isdigit, part))]
        keys = set(map(labels.key, own.values()))
        loosely = {labels.plain(part): name for part, name in spelt_otherwise if labels.key(part) not in keys}
        names = {
            area: exactly.get(labels.key(text)) or loosely.get(labels.plain(text), text) for area, text in own.items()
        }
        return areas.map(names)

    def needs_people(self, method: str) -> np.ndarray:
        """Return (areas,): whether a rate must be set against a fit's own people, as the expected ones will not do."""
        is_exact = (self.rates["se"] == 0).to_numpy()
        return self.is_whole & (is_exact | (method not in LIKE_IPF))

    def unsettled(self, rows: np.ndarray, shares: sparse.csr_array) -> sparse.csr_array:
        """Take from (areas, some of the study's zones) shares those that make up the whole of a published area."""
        parts = shares.tocoo(copy=True)
        area = self.area_in_study[rows][parts.col]
        held = pd.Series(parts.data * self._sizes[rows][parts.col]).groupby([area, parts.row]).transform("sum")
        parts.data[(held.to_numpy() >= _WHOLE * self._people[area]) & self.rates["rate"].notna().to_numpy()[area]] = 0
        return parts.tocsr()

    @property
    def extent(self) -> list[str]:
        """Say how the study's zones stand to the published areas, where a reader could mistake it."""
        here = np.unique(self.area_in_study)
        if len(parts := self.rates.index[here[~self.is_whole[here]]]):
            return [f"The study is only part of {listed(parts)}, so its rate need not be the published one."]
        if len(self.unused) and not self.is_wider:
            areas = listed(self.rates.index[here])
            return [f"No zone is in {listed(self.unused, 3)}. The study's zones are taken to be the whole of {areas}."]
        return []

    def check(self, measurement: Measurement, findings: Findings, fitted: Iterable[str]) -> None:
        """Refuse rates that cannot be of this outcome, and record any doubts. `fitted` names the tables in use."""
        findings.extend(measurement.doubts)
        for name in self.benchmark.predictors:
            predictor(name, self.study, self.study)
        if lacked := [name for name in fitted if name in self.lacked_tables]:
            problem = f"The `wider` area lacks {listed(lacked)}, so the other tables set the shift."
            findings.warn("benchmark", problem, "Add the table there if you can, with the same categories.")
        scale, published = measurement.scale, with_errors(self.rates, measurement)
        rates = published["rate"]
        outside = rates[(rates <= scale.lowest) | (rates >= scale.highest)]
        if len(outside):
            problem = f"The rate for '{outside.index[0]}' is {outside.iloc[0]:g}, which no shift can reach."
            remedy = "Give shares between 0 and 1, or in study.toml set `per_cent = true`."
            if outside.iloc[0] in (scale.lowest, scale.highest):
                remedy = "Give the sample size `n` in place of its standard error or interval, or leave that row out."
            raise refusal("benchmark", problem, remedy)
        if _is_far(rates.median(), measurement):
            problem = f"Its rates, such as {rates.dropna().iloc[0]:g}, are far from the survey's."
            remedy = f"Check the outcome, and the unit: {measurement.unit}. `per_cent = true` divides them by 100."
            findings.warn("benchmark", problem, remedy)
        elif is_opposite(rates.median(), measurement):
            problem = f"Its rates, such as {rates.dropna().iloc[0]:.3g}, look like those of the opposite answer."
            findings.warn(
                "benchmark",
                problem,
                "If they are, take them from 1, or in study.toml add or remove `complement = true`.",
            )
        elif len(wild := rates[_is_wild(published, measurement)]):
            problem = f"The rate for {listed(wild.index)}, such as {wild.iloc[0]:g}, is far from the others."
            findings.warn("benchmark", problem, "It is used as it is. Check it against its source, and its unit.")
        if scale.highest == 1 and len(vague := self.rates.index[self.rates["se"] > LARGEST_ERROR]):
            problem = f"The standard error is very large for {listed(vague)}."
            findings.warn("benchmark", problem, "Give it as a share, as the rate is.")
        in_study = rates.iloc[np.unique(self.area_in_study)]
        if len(lacking := in_study.index[in_study.isna()]):
            # A district in brackets is no likeness, and a row that has one may be for a namesake elsewhere.
            spare = [name for name in self.unused if " (" not in name]
            nearest = {area: labels.nearest(area.split(" (")[0], spare, _ALIKE) for area in lacking[:_MOST_GUESSES]}
            guesses = [(near, area) for area, near in nearest.items() if near]
            remedy = f"Its rows for {listed(self.unused)} match no zone. " * bool(len(self.unused))
            remedy += "Is '{}' meant for '{}'?".format(*guesses[0]) if guesses else "Add it, if it is published."
            findings.warn("benchmark", f"It has no rate for {listed(lacking)}, so the others set the shift.", remedy)


def predictor(name: str, study: Study, frame: Study) -> np.ndarray:
    """Return (zones, columns): a number in SDs from the frame's mean, or else a column a category. A blank is 0."""
    values, usual = (each.areas[labels.find(name, each.areas, "area column", "predictors")] for each in (study, frame))
    numbers = labels.as_numbers(usual)
    if np.isfinite(numbers).sum() > usual.count() / 2:
        sds = (labels.as_numbers(values) - np.nanmean(numbers)) / or_nan(np.nanstd(numbers))
        return np.nan_to_num(sds).clip(-_FURTHEST, _FURTHEST)[:, None]
    if len(categories := usual.dropna().unique()) > _MOST_CATEGORIES:
        raise refusal(
            "predictors", f"'{name}' has {len(categories):,} categories.", "Give numbers, or a few categories."
        )
    return (labels.positions(values, categories)[:, None] == np.arange(len(categories))).astype(float)


def with_errors(rates: pd.DataFrame, measurement: Measurement) -> pd.DataFrame:
    """Return `rate` and `se`, with a standard error for each rate that has only a sample size.

    A sample with no cases, or with nothing else, is moved by half a case, as its score would be infinite.
    """
    if "n" not in rates:
        return rates
    scale, is_counted = measurement.scale, rates["se"].isna()
    rate, half_a_case = rates["rate"] / scale.per, 0.5 / (rates["n"] + 1)
    rate += half_a_case.where(is_counted, 0) * ((rate == scale.lowest).astype(int) - (rate == scale.highest))
    variance = measurement.dispersion * LINKS[measurement.measure].slope(rate.clip(scale.lowest, scale.highest))
    se = rates["se"].fillna(scale.per * np.sqrt(variance / rates["n"]))
    return pd.DataFrame({"rate": scale.per * rate, "se": se})


def is_opposite(published: float, measurement: Measurement) -> bool:
    """Say whether shares seem to be of those who feel safe, say, where the outcome is feeling unsafe."""
    usual = measurement.values[measurement.answered > 0].mean()
    return measurement.measure == "prevalence" and abs(published - usual) > abs(1 - published - usual) + _OPPOSITE


def _is_far(published: float, measurement: Measurement) -> bool:
    answers = measurement.scale.per * measurement.values[measurement.known & (measurement.base > 0)]
    if measurement.measure == "mean":
        return bool(abs(published - answers.mean()) > _FAR_SDS * answers.std())
    return not published / _FAR_RATIO < answers.mean() < published * _FAR_RATIO


def _is_wild(rates: pd.DataFrame, measurement: Measurement) -> pd.Series:
    """Say whether each rate is far from the rest, beyond its own error. The survey's rate counts as one of them."""
    link, scale = LINKS[measurement.measure], measurement.scale
    answers = measurement.values[measurement.answered > 0]
    rate, error = rates["rate"] / scale.per, rates["se"] / scale.per
    scores = np.append(link.score(rate), link.score(scale.inside(answers.mean())))
    distance = abs(scores - np.nanmedian(scores))
    unit = answers.std() if measurement.measure == "mean" else 1
    bound = max(_WILD_SCORE * unit, _WILD_DEVIATIONS * np.nanmedian(distance) * (rate.count() > 2))
    middle = link.rate(np.nanmedian(scores))
    error *= np.sqrt(np.maximum(link.slope(middle) / link.slope(rate), 1))  # a low rate understates its own error
    return (distance[:-1] > bound) & (abs(rate - middle) > 3 * error)


def _has_areas(larger: Study, own: pd.Series, study: Study) -> bool:
    if own.name not in ["zone", *larger.areas]:
        return False
    theirs = larger.groups(own.name).unique()
    return bool(own.isin([*theirs, *own_names(theirs, own, study.areas).values()]).all())


def over_zones_of(larger: Study, study: Study) -> Study:
    """Return the study over the zones of its `wider` or its `whole` area, with such of its tables as that has.

    A table that only regroups one of those is added up from it.
    """
    tables = {
        name: larger.all_tables[name][table.columns]
        for name, table in study.all_tables.items()
        if set(larger.all_tables.get(name, ())) == set(table) and (name in study.levels or name not in larger.levels)
    }
    levels = {name: level for name, level in larger.levels.items() if name in tables}
    for name, finer in product(study.tables, [name for name in study.tables if name in tables]):
        could_serve = name not in tables and name not in study.fills and (name in study.levels or finer not in levels)
        if could_serve and (values := cell_values(study, finer, name)):
            tables[name] = (
                tables[finer].T.groupby(values).sum().T.reindex(columns=study.tables[name].columns, fill_value=0)
            )
            levels |= {name: levels[finer]} if finer in levels else {}
    of_people = {name: tables.pop(name) for name in study.tables if name in tables}
    if not of_people:
        remedy = "Give it the study's tables, with the same categories."
        raise refusal("benchmark", "The study's `wider` area has none of its tables.", remedy)
    counts = {"tables": of_people, "household_tables": tables, "levels": levels, "shares": {}, "totals": larger.totals}
    zones = {"zones": larger.zones, "areas": larger.areas, "wider": None, "whole": None, "benchmarks": {}}
    return adjust_tables(study.replace(**counts, **zones)).study
