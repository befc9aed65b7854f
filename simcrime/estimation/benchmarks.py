"""Updating the model with rates that were published for areas, by Fay and Herriot's model.

A `Frame` finds the zones that cover the whole of the published areas. Each published rate is then a row of evidence,
whose *gap* is the shift in score that would make the model meet it. `Update` says how much of each gap to believe, and
a `Shift` turns that into one more effect of place. Of several benchmarks, each starts from the shifts before it.
"""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import softmax

from simcrime.adjust.adjustment import adjust_tables
from simcrime.common import labels
from simcrime.common.arguments import checked_flag
from simcrime.common.arrays import summing_matrix
from simcrime.errors import Findings, listed, refusal
from simcrime.estimation.draws import Totals, in_areas, or_nan
from simcrime.estimation.model import BENCHMARK, PlaceEffect, Places, Subgroup
from simcrime.estimation.options import Options
from simcrime.estimation.overlaps import cell_values
from simcrime.estimation.regression import LINKS
from simcrime.methods.expected_people import LIKE_IPF, People
from simcrime.study.contents import Study
from simcrime.study.measurement import Measurement, subgroup
from simcrime.study.outcomes import JOINED, Benchmark, chained

_ALIKE = 0.6  # as a name is to itself with a word left off
_LARGEST_ERROR = 0.25  # of a share
_WHOLE = 0.999  # of an area's people
_FAR_RATIO, _FAR_SDS = 4, 1.5  # between the published rates and the survey's own; the second is for a mean
_WILD_SCORE, _WILD_DEVIATIONS = 1.0, 6  # from the median rate: on the link scale, and in median absolute deviations
# On the link scale. Crime differs between police forces by an SD of about 0.2, and between decades by about 0.5.
_LIKELY_SD, _LEVEL_SD = 0.25, 0.5
_SDS = np.geomspace(0.005, 5, 120)  # the grid over which the SD of the areas' own shifts is averaged
_STRETCH_SD = 0.7  # about a stretch of 1, so that a few areas cannot run away with it
_SD_WITHIN = 0.5  # of a slope among the zones of an area, as a share of the slope that was measured between areas
_FURTHEST, _MOST_CATEGORIES = 3, 20  # of a predictor: the SDs from its mean at which it is held, and its categories
_LEAST_RATE = 1e-4  # keeps the score of a zone with no cases finite
_OPPOSITE = 0.15  # how much nearer to the survey's share the published ones' complement must be, to be suspected
_MOST_STEPS, _LONGEST_STEP = 60, 1.0  # of Newton's method
_CLOSE, _EXACT = 1e-3, 1e-10  # a rate is met to this share of its standard error, or else of itself
_MOST_KEPT = 30_000_000  # zones times kinds; with more, the expected people are fitted again for each step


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
        larger = next((each for each in study.larger.values() if _has_areas(each, own)), None)
        self.is_wider = larger is not None
        self.study = over_zones_of(larger, study) if larger else study
        self.lacked_tables = [name for name in study.all_tables if name not in self.study.all_tables]
        groups = larger.groups(own.name) if larger else own
        if groups.nunique() == 1 == len(benchmark.rates) and "all" in (groups.iloc[0], *benchmark.rates.index):
            benchmark = replace(benchmark, rates=benchmark.rates.set_axis(groups.iloc[:1]))
        self.benchmark = benchmark
        self.area, areas = pd.factorize(_as_published(groups, benchmark.rates.index))
        self.area_in_study = areas.get_indexer(_as_published(own, benchmark.rates.index))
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
        return self.rates.index.get_indexer(_as_published(study.groups(self.own.name), self.benchmark.rates.index))

    def needs_people(self, method: str) -> np.ndarray:
        """Return (areas,): whether a rate must be set against a fit's own people, as the expected ones will not do."""
        is_exact = (self.rates["se"] == 0).to_numpy()
        return self.is_whole & (is_exact | (method not in LIKE_IPF))

    def in_whole_area(self, rows: np.ndarray, groups: pd.Series) -> np.ndarray:
        """Say, for some of the study's zones, whether each one's group holds all of its area, and that has a rate."""
        area = self.area_in_study[rows]
        held = pd.Series(self._sizes[rows]).groupby([area, pd.factorize(groups)[0]]).transform("sum").to_numpy()
        return (held >= _WHOLE * self._people[area]) & self.rates["rate"].notna().to_numpy()[area]

    @property
    def extent(self) -> list[str]:
        """Say how the study's zones stand to the published areas, where a reader could mistake it."""
        here = np.unique(self.area_in_study)
        if len(parts := self.rates.index[here[~self.is_whole[here]]]):
            return [f"The study is only part of {listed(parts)}, so its rate need not be the published one."]
        if len(self.unused) and not self.is_wider:
            areas = listed(self.rates.index[here])
            return [f"No `wider` area has them, so the study's zones are taken to be the whole of {areas}."]
        return []

    def check(self, measurement: Measurement, findings: Findings, fitted: Iterable[str]) -> None:
        """Refuse rates that cannot be of this outcome, and record any doubts. `fitted` names the tables in use."""
        findings.extend(measurement.doubts)
        if lacked := [name for name in fitted if name in self.lacked_tables]:
            problem = f"The `wider` area lacks {listed(lacked)}, so the other tables set the shift."
            findings.warn("benchmark", problem, "Add the table there if you can, with the same categories.")
        scale, published = measurement.scale, with_errors(self.rates, measurement)
        rates = published["rate"]
        outside = rates[(rates <= scale.lowest) | (rates >= scale.highest)]
        if len(outside):
            problem = f"The rate for '{outside.index[0]}' is {outside.iloc[0]:g}, which no shift can reach."
            remedy = "Give shares between 0 and 1, or in study.toml set `per_cent = true`. Leave out a rate of 0."
            raise refusal("benchmark", problem, remedy)
        if _is_far(rates.median(), measurement):
            problem = f"Its rates, such as {rates.dropna().iloc[0]:g}, are far from the survey's."
            remedy = f"Check the outcome, and the unit: {measurement.unit}. `per_cent = true` divides them by 100."
            findings.warn("benchmark", problem, remedy)
        elif _is_opposite(rates.median(), measurement):
            problem = f"Its rates, such as {rates.dropna().iloc[0]:.3g}, look like those of the opposite answer."
            findings.warn(
                "benchmark", problem, "If they are, take them from 1, or in study.toml set `complement = true`."
            )
        elif len(wild := rates[_is_wild(published, measurement)]):
            problem = f"The rate for {listed(wild.index)}, such as {wild.iloc[0]:g}, is far from the others."
            findings.warn("benchmark", problem, "It is used as it is. Check it against its source, and its unit.")
        if scale.highest == 1 and len(vague := self.rates.index[self.rates["se"] > _LARGEST_ERROR]):
            problem = f"The standard error is very large for {listed(vague)}."
            findings.warn("benchmark", problem, "Give it as a share, as the rate is.")
        in_study = rates.iloc[np.unique(self.area_in_study)]
        if len(lacking := in_study.index[in_study.isna()]):
            near = labels.nearest(lacking[0], self.unused, _ALIKE)
            remedy = f"Is '{near}' meant for '{lacking[0]}'?" if near else "Add it, if it is published."
            findings.warn("benchmark", f"It has no rate for {listed(lacking)}, so the others set the shift.", remedy)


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


def _is_opposite(published: float, measurement: Measurement) -> bool:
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
    return (distance[:-1] > bound) & (abs(rate - link.rate(np.nanmedian(scores))) > 3 * error)


def _has_areas(larger: Study, own: pd.Series) -> bool:
    return own.name in ["zone", *larger.areas] and bool(own.isin(larger.groups(own.name)).all())


def _as_published(areas: pd.Series, published: pd.Index) -> pd.Series:
    """Give each zone the benchmark's name for its area, or else the area's own. "&" and "and" are the same."""
    parts = [(part, name) for name in published for part in (name, *name.split(JOINED))]
    exactly = {labels.key(part): name for part, name in parts}
    own = {area: labels.text(area) for area in areas.unique()}
    spelt_otherwise = [(part, name) for part, name in parts if not any(map(str.isdigit, part))]
    keys = set(map(labels.key, own.values()))
    loosely = {labels.plain(part): name for part, name in spelt_otherwise if labels.key(part) not in keys}
    names = {area: exactly.get(labels.key(text)) or loosely.get(labels.plain(text), text) for area, text in own.items()}
    return areas.map(names)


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


def chosen_benchmark(study: Study, measurement: Measurement, options: Options) -> Benchmark | None:
    """Return the benchmark that the option stands for."""
    if isinstance(options.benchmark, list | tuple):
        chosen = [chosen_benchmark(study, measurement, replace(options, benchmark=each)) for each in options.benchmark]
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
    not do, they are measured again on the people themselves.

    Args:
        subgroup: Those whom the rates were published for.
        places_of: Describes any study's zones, as they are before this shift.
        stream: Keeps this shift's random errors apart from those of the others.

    Attributes:
        coefficients, errors: The areas' shifts and then the slopes, as in a `PlaceEffect`.
        after: Each area's rate for one person, once it is shifted.
        means: (areas, covariates).
    """

    def __init__(
        self, frame: Frame, subgroup: Subgroup, people: People, places_of: Callable[[Study], Places], stream: int
    ) -> None:
        self.frame, self.subgroup, self.places_of = frame, subgroup, places_of
        model, measurement, areas = subgroup.model, subgroup.measurement, len(frame.rates)
        published, error = with_errors(frame.rates, measurement)[["rate", "se"]].to_numpy().T / measurement.scale.per
        of_frame = _Areas(subgroup, People.expected(frame.study, model.kinds), places_of(frame.study), frame.area)
        longest = np.inf if measurement.measure == "mean" else _LONGEST_STEP
        gaps, slope = _gaps(of_frame.after, published, error, longest)
        if (is_own := frame.needs_people(people.method)).any():
            own = _Areas(subgroup, people, places_of(people.study), frame.area_in_study)
            gaps = np.where(is_own, _gaps(own.after, np.where(is_own, published, np.nan), error, longest)[0], gaps)
        if not (usable := np.isfinite(gaps)).any():
            raise refusal("benchmark", "Nobody whom it is about lives in its areas.", "Check its `where`.")

        self.means, sds = np.zeros((areas, 0)), np.zeros(0)
        if frame.benchmark.stretch or frame.benchmark.predictors:
            self.zones = of_frame.zones()
            covariates, exposure = self._covariates(frame.study), self.zones.exposure
            weight = np.nan_to_num(exposure / or_nan(np.bincount(frame.area, exposure))[frame.area])
            self.means = summing_matrix(frame.area, weight) @ covariates
            sds = np.full(covariates.shape[1], model.regression.unit * _LIKELY_SD)
            sds[: frame.benchmark.stretch] = _STRETCH_SD
        gaps, between = np.nan_to_num(gaps), self.means - self.means[usable].mean(axis=0)
        update = Update(gaps, np.where(usable, error / or_nan(slope), np.inf), model.regression.unit, between, sds)
        self.coefficients, self.errors = update.believed(gaps[:, None])[:, 0], None
        shift, slopes = np.split(self.coefficients, [areas])
        rows = of_frame.after(shift, errors=bool(model.replicates))
        self.after = pd.Series(rows.rate, frame.rates.index)
        if model.replicates:
            # An error in the model changes the gaps too, so the update takes away as much as it believes of a gap.
            of_model = (rows.case_errors - rows.rate[:, None] * rows.answered_errors) / or_nan(rows.exposure)[:, None]
            generator = model.replicates.generator(4, model.stream, *[stream] * bool(stream))
            self.errors = update.errors(model.replicates.count, generator) - update.believed(np.nan_to_num(of_model))
            self.errors[areas:] += _SD_WITHIN * slopes[:, None] * generator.normal(size=self.errors[areas:].shape)
        if len(slopes):  # rates bend with the score, so spreading an area's zones moves its rate; that is put back
            self._restore(of_frame, np.ones(areas, bool), longest)
            if is_own.any():
                self._restore(own, is_own, longest)

    def _restore(self, areas: "_Areas", chosen: np.ndarray, longest: float) -> None:
        """Move some areas' shifts, so that each has the rate that it would have with no slopes within it."""
        count = len(chosen)
        self.unspread = getattr(self, "unspread", self.coefficients[:count].copy())
        wanted = np.where(chosen, areas.after(self.unspread).rate, np.nan)
        spread = partial(areas.after, more=self.on(areas.people.study))
        self.coefficients[:count] += np.nan_to_num(_gaps(spread, wanted, np.zeros(count), longest)[0])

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

    def _covariates(self, study: Study) -> np.ndarray:
        """Return (zones, covariates). A zone keeps the score that it has in the frame, whatever a scenario does."""
        frame, subgroup = self.frame, self.subgroup
        columns = [_predictor(name, study, frame.study) for name in frame.benchmark.predictors]
        if frame.benchmark.stretch:
            rows = frame.study.zones.get_indexer(study.zones)
            rate = self.zones.rate[rows]
            if (rows < 0).any():
                people = People.expected(study, subgroup.model.kinds)
                rate = _Areas(subgroup, people, self.places_of(study), rows).zones().rate
            rate = np.where(np.isnan(rate), np.nanmean(self.zones.rate), rate)
            columns.insert(0, subgroup.model.link.score(subgroup.measurement.scale.inside(rate, _LEAST_RATE))[:, None])
        return np.hstack(columns)

    def on(self, study: Study) -> PlaceEffect:
        """Return the effect on any study's zones. It is 0 for those that are in none of the areas."""
        area = self.frame.areas_of(study)
        is_inside = (area >= 0)[:, None]
        within = self.means[area]
        if within.size and is_inside.any():
            within = self._covariates(study) - within
        columns = sparse.hstack([in_areas(area, len(self.means)), sparse.csr_array(within)]).multiply(is_inside)
        return PlaceEffect(sparse.csr_array(columns), self.coefficients.copy(), self.errors)


def _predictor(name: str, study: Study, frame: Study) -> np.ndarray:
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


class _Areas:
    """A subgroup's totals in the published areas, which `area` gives for each of the people's zones."""

    def __init__(self, subgroup: Subgroup, people: People, places: Places, area: np.ndarray) -> None:
        self.subgroup, self.people, self.area = subgroup, people, area
        self.places = replace(places, unexplained=np.ones(len(area)))  # a shift moves a zone, whatever its answers
        self.kept = list(people.batches()) if len(area) * len(people.kinds) <= _MOST_KEPT else None

    def zones(self, effect: PlaceEffect | None = None, errors: bool = False) -> Totals:
        places = self.places.plus(BENCHMARK, effect or PlaceEffect(np.zeros((len(self.area), 1)), np.zeros(1)))
        of_batch = partial(self.subgroup.totals, places=places, errors=errors)
        return Totals.gathered(self.kept or self.people.batches(), len(self.area), of_batch)

    def after(self, shift: np.ndarray, errors: bool = False, more: PlaceEffect | None = None) -> Totals:
        """Return each area's totals after (areas,) shifts, and any other effect."""
        effect = PlaceEffect(in_areas(self.area, len(shift)), shift)
        return self.zones(effect + more if more else effect, errors).over(self.area, len(shift))


def _gaps(
    after: Callable[..., Totals], published: np.ndarray, error: np.ndarray, longest: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return the (areas,) shift that would meet each rate, NaN if none can, and how fast the rate moves with it."""
    gaps = np.zeros(len(published))
    for _ in range(_MOST_STEPS):
        rows = after(np.nan_to_num(gaps))
        slope, miss = rows.exposure / or_nan(rows.answered), published - rows.rate
        gaps = gaps + np.clip(miss / or_nan(slope), -longest, longest)
        if not (abs(miss) > _CLOSE * error + _EXACT * abs(published)).any():
            break
    return gaps, slope


class Update:
    """One Gaussian update. Each gap is a line through the covariates, plus the row's own shift, plus sampling error.

    With no covariates the line is a level that all rows share. The SD of the rows' own shifts is averaged over its
    likely values, under a half-Cauchy prior, so that even one or two rows can be used. Arrays that depend on that SD
    have it as their first axis. Results have a row for each gap, and then one for each covariate's slope.

    Args:
        errors: (rows,): the gaps' standard errors; infinite for an area that has no published rate.
        unit: As in `Regression`.
        covariates, slope_sds: (rows, covariates), about their means; and the SD of each one's prior.
    """

    def __init__(
        self, gaps: np.ndarray, errors: np.ndarray, unit: float, covariates: np.ndarray, slope_sds: np.ndarray
    ) -> None:
        self.gaps, self.sds = gaps, unit * _SDS
        self.columns = np.column_stack([np.ones(len(gaps)), covariates])
        precision = 1 / (self.sds[:, None] ** 2 + errors**2)  # (SDs, rows)
        self.trust = np.minimum(self.sds[:, None] ** 2 * precision, 1)
        self.weighted = self.columns.T * precision[:, None]  # (SDs, columns, rows)
        prior = np.diag(np.append(unit * _LEVEL_SD, slope_sds) ** -2)
        self.covariance = np.linalg.inv(prior + self.weighted @ self.columns)  # of the line's coefficients

        pull = self.weighted @ gaps
        misfit = precision @ gaps**2 - np.einsum("sa,sab,sb->s", pull, self.covariance, pull)
        volume = np.log(precision[:, np.isfinite(errors)]).sum(axis=1) + np.linalg.slogdet(self.covariance)[1]
        half_cauchy = _SDS / (1 + (_SDS / _LIKELY_SD) ** 2)  # on a grid of logs
        self.chances = softmax((volume - misfit) / 2 + np.log(half_cauchy))

    def believed(self, gaps: np.ndarray) -> np.ndarray:
        """Shrink (rows, any) gaps towards their line. This is the posterior mean."""
        lines = self.covariance @ (self.weighted @ gaps)  # (SDs, columns, any)
        doubt = (1 - self.trust).T * self.chances
        of_line = sum(column[:, None] * (doubt @ lines[:, at]) for at, column in enumerate(self.columns.T))
        slopes = np.tensordot(self.chances, lines[:, 1:], 1)
        return np.vstack([(self.chances @ self.trust)[:, None] * gaps + of_line, slopes])

    def errors(self, replicates: int, generator: np.random.Generator) -> np.ndarray:
        """Return a column a replicate: posterior draws of the true gaps and slopes, less those that are believed."""
        gaps, drawn = self.gaps[:, None], generator.choice(len(self.chances), replicates, p=self.chances)
        trust = self.trust[drawn].T
        noise = generator.normal(size=(replicates, self.columns.shape[1], 1))
        lines = (self.covariance @ (self.weighted @ gaps))[drawn] + np.linalg.cholesky(self.covariance)[drawn] @ noise
        lines = lines[:, :, 0].T
        own = self.sds[drawn] * np.sqrt(1 - trust) * generator.normal(size=trust.shape)
        return np.vstack([trust * gaps + (1 - trust) * (self.columns @ lines) + own, lines[1:]]) - self.believed(gaps)
