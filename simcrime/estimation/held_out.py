"""How far the model misses census tables that it was not given. That is the evidence on how places differ beyond it."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd
from scipy import special

from simcrime.errors import InputError
from simcrime.estimation.design import Design
from simcrime.estimation.draws import or_nan
from simcrime.estimation.frames import Frame, over_zones_of
from simcrime.estimation.model import Model, volatility
from simcrime.estimation.options import Options
from simcrime.estimation.overlaps import by_variable, overlap
from simcrime.methods.expected_people import People
from simcrime.study.contents import Study
from simcrime.study.kinds import person_kinds
from simcrime.study.measurement import Measurement
from simcrime.study.outcomes import Benchmark

# Each table misses the whole study once. A handful of squared normal draws has a median near this, and a mean of 1.
_MEDIAN_OF_SQUARES = 0.55
FEW_AREAS = 5  # to show how far areas differ
# The share of zones' variance that lies between districts. Among 16 scattered ones, it was 0.11 to 0.14.
_BETWEEN_DISTRICTS = 0.15
_EVERYONE = "\0everyone"  # a table of one cell, by a name that no real one has
# Misses are slow to find and do not depend on the outcome, so they are kept for as long as the study is in use.
_KEPT: WeakKeyDictionary[Study, dict[Hashable, HeldOut]] = WeakKeyDictionary()


@dataclass(frozen=True)
class Misses:
    """Each frame has a row an inhabited zone, and a column a table, for that table's most even category.

    Attributes:
        areas: The larger areas of those zones, which may be more zones than the study has.
        seen, predicted: The category's shares.
        miss: Their difference in log odds, less any part that a benchmark would take away.
        variance: (tables,): the mean squared miss, beyond chance.
    """

    categories: dict[str, str]
    areas: pd.DataFrame
    seen: pd.DataFrame
    predicted: pd.DataFrame
    miss: pd.DataFrame
    variance: pd.Series
    _shared: dict[Hashable, float] = field(default_factory=dict)

    @cached_property
    def _parts(self) -> tuple[float, float]:
        """Return the typical variance that all the zones have in common, and that between them.

        Medians are not swayed by a table that the survey asks differently.
        """
        common = self._mean_products(pd.Series(0, self.miss.index))[0].fillna(self.variance).clip(0, self.variance)
        return float(common.median()) / _MEDIAN_OF_SQUARES, float((self.variance - common).median())

    @property
    def sd(self) -> float:
        return sum(self._parts) ** 0.5

    @property
    def common(self) -> float:
        """The share of the variance that no adding up can cancel."""
        return self._parts[0] / sum(self._parts) if sum(self._parts) else 0

    def shared(self, groups: pd.Series) -> float:
        """Return the share of the rest of the variance that the zones of an area share, in a typical table."""
        if groups.is_unique and groups.name not in self.areas:  # each zone is an area
            return 1
        key = groups.name, *groups.index.tolist(), *groups.tolist()
        if key not in self._shared:
            self._shared[key] = self._measure_shared(self.extended(groups))
        return self._shared[key]

    def _measure_shared(self, groups: pd.Series) -> float:
        """A few areas show it poorly, so it is raised by the bias of a median of mean squares, and by Student's t.

        A very few may be alike by chance, so are taken to differ at least as districts do.
        """
        together, apart = self._mean_products(groups)
        if together.isna().all():
            return 1
        of_areas = ((together - apart) / (self.variance - apart).where(self.variance > apart)).clip(0, 1).dropna()
        areas = (groups.value_counts() > 1).sum()
        least = _BETWEEN_DISTRICTS if areas < FEW_AREAS and groups.nunique() > 1 else 0
        if of_areas.empty:
            return least
        freedom = max(areas - 1, 1)
        bias = special.chdtri(freedom, 0.5) / freedom
        widening = special.stdtrit(freedom * len(of_areas), 0.975) / special.ndtri(0.975)
        return float(np.clip(of_areas.median() / bias * widening**2, least, 1))

    def shared_by_table(self, groups: pd.Series) -> pd.Series:
        """Return the correlation between the misses of two zones of one area."""
        return (self._mean_products(self.extended(groups))[0] / self.variance.where(self.variance > 0)).clip(0, 1)

    def extended(self, groups: pd.Series) -> pd.Series:
        """Give an area to every zone that has a miss: by the same column of `areas`, or else one of its own."""
        if groups.name in self.areas and self.areas[groups.name].reindex(groups.index).tolist() == groups.tolist():
            groups = self.areas[groups.name]
        numbers = pd.Series(pd.factorize(groups)[0], groups.index).reindex(self.miss.index, fill_value=-1)
        return numbers.where(numbers >= 0, -1 - np.arange(len(numbers)))

    def _mean_products(self, groups: pd.Series) -> tuple[pd.Series, pd.Series]:
        """Return each table's mean product of two zones' misses: in one area, and in two. NaN with no such pairs."""
        by_area = self.miss.groupby(groups)
        zones, pairs_inside = len(self.miss), (by_area.size() ** 2).sum()
        inside = (by_area.sum() ** 2).sum()
        together = (inside - (self.miss**2).sum()) / (pairs_inside - zones or np.nan)
        return together, (self.miss.sum() ** 2 - inside) / (zones**2 - pairs_inside or np.nan)


def testable_tables(study: Study) -> list[str]:
    """A table can be held out if there is another, and if it divides people among categories that do not overlap."""
    tables = study.zone_tables
    divides = [name for name, table in tables.items() if (table.sum() > 0).sum() > 1 and name not in study.fills]
    return divides if len(tables) > 1 else []


def without(study: Study, answers: pd.Series) -> Study:
    """Return the study with only the tables that do not give some answers away. If all do, one cell holds everyone."""
    tables = {name: table for name, table in study.zone_tables.items() if not overlap(study.survey[name], answers)}
    if tables:
        return study.select(tables=tables)
    survey = study.survey.assign(**{_EVERYONE: pd.Categorical(["all"] * len(study.survey))})
    return study.replace(survey=survey, tables={_EVERYONE: study.sizes.to_frame("all")})


def misses_of_variables(study: Study, options: Options, benchmark: Benchmark | None) -> Misses | None:
    """Hold out each variable in turn, in the whole of the study that the zones were selected from."""

    def misses_in(name: str, tested: Callable[[], Study]) -> Misses | None:
        kept, key = _KEPT.setdefault(study, {}), (name, repr(options.context), options.neighbourhood)
        if key not in kept:
            kept[key] = HeldOut(tested(), options)
        return kept[key].misses(benchmark)

    if whole := study.whole:
        with suppress(InputError):  # the whole may lack a column that the part has gained
            return misses_in("whole", lambda: over_zones_of(whole, study).replace(wider=study.wider))
    return misses_in("own", study.replace)


class HeldOut:
    """Predicts each variable, or each whole table, from the other variables, with any `context` and `neighbourhood`.

    Tables of larger areas take no part.

    Attributes:
        categories: The one that is predicted, of each table that can be held out.
        made, luck: (zones, tables): the people whom the model puts in it, and their variance by chance.
    """

    def __init__(self, study: Study, options: Options, of_tables: bool = False) -> None:
        self.options, self.of_tables, self.categories = options, of_tables, dict[str, str]()
        self._found: dict[Hashable, Misses] = {}
        self._of_wider: dict[Hashable, pd.DataFrame] = {}
        if not study.zone_tables:
            return
        self.study = study.select(tables=study.zone_tables)
        self.variables = by_variable(self.study)
        self.tested = self.study if of_tables else self.variables
        for name in testable_tables(self.tested):
            people = self.tested.tables[name].sum()
            self.categories[name] = abs(people / people.sum() - 0.5).idxmin()
        self.made, self.luck = self._predictions(self.variables)

    def _predictions(self, variables: Study) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Return `made` and `luck` for the zones of this study, or of its wider area."""

        def of_table(name: str) -> tuple[pd.Series, pd.Series]:
            answers = self.tested.survey[name]
            rest = without(self.variables, answers)
            rest = rest.replace(survey=rest.survey.assign(**{name: answers == self.categories[name]}), outcomes={})
            model = Model(Design(rest), person_kinds(rest), Measurement(rest, name), self.options)
            return _predicted(model, rest if variables is self.variables else without(variables, answers))

        found = dict(zip(self.categories, map(of_table, self.categories), strict=True))
        made, luck = (pd.DataFrame({name: pair[part] for name, pair in found.items()}) for part in (0, 1))
        return made, luck

    def misses(self, benchmark: Benchmark | None) -> Misses | None:
        """Only a benchmark's areas matter here, so outcomes whose rates are for the same areas share their misses."""
        is_named = benchmark and isinstance(benchmark.by, str)
        areas = (benchmark.by, *sorted(benchmark.rates.index)) if benchmark and is_named else benchmark
        if self.categories and areas not in self._found:
            self._found[areas] = self._misses(Frame(self.study, benchmark) if benchmark else None)
        return self._found.get(areas)

    def _misses(self, frame: Frame | None) -> Misses:
        size = self.study.sizes
        seen, predicted = _share(self._counted(self.tested), size), _share(self.made, size)
        miss = special.logit(seen) - special.logit(predicted)
        if frame and not frame.lacked_tables:
            variables = by_variable(frame.study) if frame.is_wider else self.variables
            made = self._made_in(variables) if frame.is_wider else self.made
            miss -= _misses_of_areas(frame, self._counted(frame.study if self.of_tables else variables), made)
        chance = self.luck / (predicted * (1 - predicted)).mul(size + 1, axis=0) ** 2
        seen, predicted, miss, chance = (each[size > 0] for each in (seen, predicted, miss, chance))
        variance = ((miss**2).mean() - chance.mean()).clip(lower=0)
        return Misses(self.categories, self.study.areas, seen, predicted, miss, variance)

    def _made_in(self, wider: Study) -> pd.DataFrame:
        """Return `made` for a wider area, which benchmarks for different areas may have in common."""
        if (zones := tuple(wider.zones.tolist())) not in self._of_wider:
            self._of_wider[zones] = self._predictions(wider)[0]
        return self._of_wider[zones]

    def _counted(self, study: Study) -> pd.DataFrame:
        """Return (zones, tables): the census's own count of each category."""
        return pd.DataFrame({name: study.tables[name][category] for name, category in self.categories.items()})


def _predicted(model: Model, study: Study) -> tuple[pd.Series, pd.Series]:
    """Return the people whom a model puts in its category in any zones, and their variance by chance."""
    cases, luck = np.zeros((2, len(study.zones)))
    everyone, places = model.everyone, model.places(study)
    squares = everyone.average @ model.regression.residual**2
    for rows, by_kind in People.expected(study, model.kinds).batches():
        totals = everyone.totals(rows, by_kind, places)
        usual = by_kind @ everyone.cases / or_nan(totals.answered)
        cases[rows] = totals.cases
        luck[rows] = volatility(model.measurement, totals.rate, usual) * (by_kind @ squares)
    return pd.Series(cases, study.zones).clip(0, study.sizes), pd.Series(luck, study.zones)


def _share(cases: pd.DataFrame, size: pd.Series | np.ndarray) -> pd.DataFrame:
    """Half a person on each side keeps the log odds finite."""
    return (cases + 0.5).div(size + 1, axis=0)


def _misses_of_areas(frame: Frame, real: pd.DataFrame, made: pd.DataFrame) -> np.ndarray:
    """Return (the study's zones, tables): the miss over the whole of each one's area, if that has a published rate."""
    size = np.bincount(frame.area, frame.study.sizes)
    real_score, made_score = (special.logit(_share(each.groupby(frame.area).sum(), size)) for each in (real, made))
    return np.where(frame.rates[["rate"]].notna(), real_score - made_score, 0)[frame.area_in_study]
