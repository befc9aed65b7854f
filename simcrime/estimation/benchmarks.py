"""Updating the model with published rates, by Fay and Herriot's model.

A `Frame` finds the zones that cover the whole of the published areas. Each published rate is then a row of evidence,
whose *gap* is the shift in score that would make the model meet it. `Update` says how much of each gap to believe, and
`benchmark_effect` turns that into one more effect of place.
"""

from collections.abc import Callable, Iterable
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import softmax

from simcrime.adjust.adjustment import adjust_tables
from simcrime.common import labels
from simcrime.common.arguments import checked_flag
from simcrime.errors import Findings, listed, refusal
from simcrime.estimation.draws import Totals, in_areas, or_nan
from simcrime.estimation.model import BENCHMARK, PlaceEffect, Places, Subgroup
from simcrime.estimation.options import Options
from simcrime.estimation.overlaps import cell_values
from simcrime.estimation.regression import LINKS
from simcrime.methods.expected_people import LIKE_IPF, People
from simcrime.study.contents import Study
from simcrime.study.measurement import Measurement, subgroup
from simcrime.study.outcomes import JOINED, Benchmark

_ALIKE = 0.6  # as a name is to itself with a word left off
_LARGEST_ERROR = 0.25  # of a share
_WHOLE = 0.999  # of an area's people
_FAR_RATIO, _FAR_SDS = 4, 1.5  # between the published rates and the survey's own; the second is for a mean
_WILD_SCORE, _WILD_DEVIATIONS = 1.0, 6  # from the median rate: on the link scale, and in median absolute deviations
# On the link scale. Crime differs between police forces by an SD of about 0.2, and between decades by about 0.5.
_LIKELY_SD, _LEVEL_SD = 0.25, 0.5
_SDS = np.geomspace(0.005, 5, 120)  # the grid over which the SD of the areas' own shifts is averaged
_MOST_STEPS, _LONGEST_STEP = 60, 1.0  # of Newton's method
_CLOSE, _EXACT = 1e-3, 1e-10  # a rate is met to this share of its standard error, or else of itself
_MOST_KEPT = 30_000_000  # zones times kinds; with more, the expected people are fitted again for each step


class Frame:
    """The study's `wider` zones if they have the benchmark's areas, and otherwise its own.

    Attributes:
        study: Those zones, with the study's survey and such of its tables as they have.
        rates: The benchmark's row for each area, which is blank for one that it lacks.
        area, area_in_study: The row of `rates` for each of the frame's zones, and for each of the study's.
        unused: The benchmark's areas that no zone is in.
        is_whole: (areas,): whether the study has all of each.
    """

    def __init__(self, study: Study, benchmark: Benchmark) -> None:
        subgroup(study, benchmark.where, "benchmark, where", Findings())  # so that a slip in it is blamed on it
        own = study.groups(benchmark.by)
        wider = _wider_groups(study, own)
        self.is_wider = wider is not None
        self.study = over_zones_of(study.wider, study) if study.wider and self.is_wider else study
        self.lacked_tables = [name for name in study.all_tables if name not in self.study.all_tables]
        names = _as_published(own if wider is None else wider, benchmark.rates.index)
        self.area, areas = pd.factorize(names)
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
            return [f"The study has no `wider` area, so its zones are taken to be the whole of {areas}."]
        return []

    def check(self, measurement: Measurement, findings: Findings, fitted: Iterable[str]) -> None:
        """Refuse rates that cannot be of this outcome, and record any doubts. `fitted` names the tables in use."""
        findings.extend(measurement.doubts)
        if lacked := [name for name in fitted if name in self.lacked_tables]:
            problem = f"The `wider` area lacks {listed(lacked)}, so the other tables set the shift."
            findings.warn("benchmark", problem, "Add the table there if you can, with the same categories.")
        scale, rates = measurement.scale, self.rates["rate"]
        outside = rates[(rates <= scale.lowest) | (rates >= scale.highest)]
        if len(outside):
            problem = f"The rate for '{outside.index[0]}' is {outside.iloc[0]:g}, which no shift can reach."
            remedy = "Give shares between 0 and 1, or in study.toml set `per_cent = true`. Leave out a rate of 0."
            raise refusal("benchmark", problem, remedy)
        if _is_far(rates.median(), measurement):
            problem = f"Its rates, such as {rates.dropna().iloc[0]:g}, are far from the survey's."
            remedy = f"Check the outcome, and the unit: {measurement.unit}. `per_cent = true` divides them by 100."
            findings.warn("benchmark", problem, remedy)
        elif len(wild := rates[_is_wild(self.rates, measurement)]):
            problem = f"The rate for {listed(wild.index)}, such as {wild.iloc[0]:g}, is far from the others."
            findings.warn("benchmark", problem, "It is used as it is. Check it against its source, and its unit.")
        if scale.highest == 1 and len(vague := self.rates.index[self.rates["se"] > _LARGEST_ERROR]):
            problem = f"The standard error is very large for {listed(vague)}."
            findings.warn("benchmark", problem, "Give it as a share, as the rate is.")
        in_study = rates.iloc[np.unique(self.area_in_study)]
        if len(lacking := in_study.index[in_study.isna()]):
            near = labels.nearest(lacking[0], self.unused, _ALIKE)
            remedy = f"Is '{near}' meant for '{lacking[0]}'?" if near else "Add it, if it is published."
            findings.warn("benchmark", f"It has no rate for {listed(lacking)}, so the average shift is used.", remedy)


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


def _wider_groups(study: Study, own: pd.Series) -> pd.Series | None:
    if study.wider is None or own.name not in ["zone", *study.wider.areas]:
        return None
    groups = study.wider.groups(own.name)
    return groups if own.isin(groups).all() else None


def _as_published(areas: pd.Series, published: pd.Index) -> pd.Series:
    """Give each zone the benchmark's name for its area, or else the area's own."""
    if list(areas.unique()) == ["all"] and len(published) == 1:
        return pd.Series(published[0], areas.index)
    row_of = {labels.key(part): name for name in published for part in (name, *name.split(JOINED))}
    return areas.map({area: row_of.get(labels.key(area), labels.text(area)) for area in areas.unique()})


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
    expected = _areas_after_shifts(subgroup, People.expected(frame.study, model.kinds), of_frame, frame.area)
    longest = np.inf if subgroup.measurement.measure == "mean" else _LONGEST_STEP
    gaps, slope = _gaps(expected, published, error, longest)
    if (is_own := frame.needs_people(people.method)).any():
        own = _areas_after_shifts(subgroup, people, places, frame.area_in_study)
        gaps = np.where(is_own, _gaps(own, np.where(is_own, published, np.nan), error, longest)[0], gaps)
    if not (usable := np.isfinite(gaps)).any():
        raise refusal("benchmark", "Nobody whom it is about lives in its areas.", "Check its `where`.")

    gaps = np.nan_to_num(gaps)
    update = Update(gaps, np.where(usable, error / or_nan(slope), np.inf), model.regression.unit)
    shift, errors = update.believed(gaps[:, None])[:, 0], None
    if model.replicates:
        # An error in the model changes the gaps too, so the update takes away as much of it as it believes of a gap.
        rows = expected(shift, errors=True)
        of_model = (rows.case_errors - rows.rate[:, None] * rows.answered_errors) / or_nan(rows.exposure)[:, None]
        errors = update.errors(model.replicates.count, model.replicates.generator(4, model.stream))
        errors -= update.believed(np.nan_to_num(of_model))
    return PlaceEffect(in_areas(frame.area_in_study, len(shift)), shift, errors)


def _areas_after_shifts(subgroup: Subgroup, people: People, places: Places, area: np.ndarray) -> Callable[..., Totals]:
    """Return a function that gives the subgroup's totals in each published area, after any (areas,) shifts."""
    kept = list(people.batches()) if len(area) * len(people.kinds) <= _MOST_KEPT else None

    def totals(shift: np.ndarray, errors: bool = False) -> Totals:
        effects = places.effects | {BENCHMARK: PlaceEffect(in_areas(area, len(shift)), shift)}
        shifted = Places(effects, np.ones(len(area)))  # a shift moves a zone, however well its answers place it
        of_batch = partial(subgroup.totals, places=shifted, errors=errors)
        return Totals.gathered(kept or people.batches(), len(area), of_batch).over(area, len(shift))

    return totals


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
