"""What an atlas knows of one outcome.

A `Reading` holds what `estimate`, `compare`, `drivers` and `profile` give, and a `Scale` writes its numbers.
"""

from __future__ import annotations

import copy
import re
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from simcrime.common.conditions import Where
from simcrime.errors import Findings, InputError
from simcrime.estimation.comparing import comparison
from simcrime.estimation.estimator import Estimator
from simcrime.estimation.explaining import Explanation
from simcrime.estimation.options import Options
from simcrime.estimation.profiles import categories_of, profile_of
from simcrime.estimation.rates import for_comparing
from simcrime.fitting.population import Population
from simcrime.limits import MOST_PLACES
from simcrime.methods.expected_people import People
from simcrime.plots.web.layers import Geography, Layer
from simcrime.plots.web.reasons import Reasons
from simcrime.study.areas import Areas
from simcrime.study.contents import Study
from simcrime.study.kinds import Kinds
from simcrime.study.names import crossed_variables

if TYPE_CHECKING:
    from scipy import sparse

UNTESTED = "not tested"
_LEVEL = "The estimate is close to the average: what raises it here and what lowers it roughly balance."
_TRIFLE = 0.025  # of an interval's width, which is a tenth of a standard error: too small a gap to explain
_TOP = 5  # as in a workbook: the highest places, among which each has a chance of being
_MOST_PROFILES, _MOST_CATEGORIES, _MOST_PROFILED = 3, 8, 1000  # columns, their groups, and places
_USUAL_COLUMNS = re.compile(r"(?i)\b(age|sex|gender|tenure)\b")


@dataclass(frozen=True)
class Residents:
    """Who lives in each zone. A run that is written in batches never holds a whole `population`."""

    study: Study
    kinds: Kinds
    by_kind: sparse.csr_array
    method: str
    warnings: tuple[str, ...] = ()

    @classmethod
    def of(cls, population: Population) -> Residents:
        return cls(population.study, population.kinds, population.by_kind, population.method, population.warnings)

    @cached_property
    def people(self) -> People:
        return People.placed(self.study, self.kinds, self.by_kind, self.method)

    def estimator(self, outcome: str | Where, options: Options) -> Estimator:
        """Tables are held out by default, so that a range and its verdict have the same margin."""
        return Estimator(self.people, outcome, for_comparing(options))

    @property
    def misplaced(self) -> float:
        """The share of people who are in a wrong category, on average over the tables that were fitted."""
        fitted = self.kinds.frames(self.kinds.tally(self.by_kind), self.study)
        tables = {name: table for name, table in self.study.tables.items() if name in fitted}
        errors = sum(
            abs(self.study.at_level(name, fitted[name]) - table).to_numpy().sum() for name, table in tables.items()
        )
        return float(errors / 2 / max(sum(table.to_numpy().sum() for table in tables.values()), 1))


@dataclass(frozen=True)
class Scale:
    """How an outcome's numbers are written. A share is shown as per cent."""

    unit: str
    decimals: int

    @classmethod
    def of(cls, unit: str, average: float) -> Scale:
        """A rate gets two figures or more, and a mean three, because means differ less."""
        size = abs(average) * cls(unit, 0).factor
        figures = 3 if unit.startswith("mean") else 2
        return cls(unit, int(np.clip(figures - 1 - np.floor(np.log10(size)), 1, 8)) if size > 0 else 1)

    @property
    def factor(self) -> int:
        return 100 if self.unit.startswith("share") else 1

    @property
    def sign(self) -> str:
        return "%" if self.factor == 100 else ""

    @property
    def after(self) -> str:
        """The words that follow a number, such as "of adults"."""
        return f"({self.unit})" if self.unit.startswith("mean") else self.unit.removeprefix("share ")

    def number(self, rate: float) -> str:
        return f"{self.factor * rate:z,.{self.decimals}f}{self.sign}"

    def shown_gap(self, rate: Any, average: float) -> Any:
        """Return the gap between two numbers as they are shown, so that a reader's own sum agrees with it."""
        shown_rate, shown_average = (np.round(self.factor * each, self.decimals) for each in (rate, average))
        return (shown_rate - shown_average) / self.factor

    def gap(self, difference: float) -> str:
        unit = " percentage points" if self.sign else " per 1,000" if "per 1,000" in self.unit else ""
        return f"{self.factor * abs(difference):,.{self.decimals}f}{unit}"


class Reading:
    """One outcome's estimates, verdicts and reasons, for every layer of an atlas.

    Attributes:
        overall: What `estimate` gives for the whole study.
        tables: For each layer, what `estimate` gives; `compare`'s `verdict` and ranks; and the pieces of `why`.
        tops: For each layer, how many of the highest places `chance_top` is about.
        drivers: For each layer, with their columns in words.
        doubts: For each layer, what its readers are warned of.
    """

    def __init__(self, residents: Residents, estimator: Estimator, geography: Geography) -> None:
        self.residents, self.main, self.area_name = residents, geography.main, geography.area_name
        self.study = study = residents.study
        self.estimator, self.options, outcome = estimator, estimator.options, estimator.outcome

        def estimates(areas: Areas) -> pd.DataFrame:
            return estimator.table(estimator.zones, residents.by_kind, areas)

        def verdicts(areas: Areas, layer: Layer) -> pd.DataFrame:
            with suppress(InputError):  # a ratio means nothing for a mean that may be negative
                if estimator.interval and estimator.area_effects.sd is not None and len(areas.names) > 1:
                    table = comparison(
                        estimator, estimator.zones, residents.by_kind, areas, top=self.tops[layer] or None
                    )
                    self.doubts[layer] += table.attrs["doubts"]
                    return table.assign(verdict=table["verdict"].where(table["ratio"].notna()))
            return pd.DataFrame({"verdict": None}, areas.names)

        self.overall = estimates(Areas.of(study, pd.Series("all", study.zones))).iloc[0]
        self.label = estimator.measurement.label
        if not isinstance(outcome, str):
            self.label = f"Those {study.words.group(outcome)}"
        unit = study.words.unit(estimator.measurement.unit)
        if subgroup := estimator.measurement.subgroup:
            self.label += f", among {study.words.people} {subgroup}"
            unit = re.sub(r" (of|over|1,000) ", r" \1 such ", unit, count=1)
        self.scale = Scale.of(unit, self.overall["rate"])
        explanation = Explanation(estimator, residents.by_kind)
        reasons = Reasons(study, explanation)
        self.tables: dict[Layer, pd.DataFrame] = {}
        self.drivers: dict[Layer, pd.DataFrame] = {}
        self.tops: dict[Layer, int] = {}
        self.doubts = {layer: list(estimator.caveats) for layer in geography.layers}
        for layer in geography.layers:
            areas = Areas.of(study, layer.groups)
            drivers = explanation.drivers(areas)
            table = estimates(areas)
            self.tops[layer] = _top(table["rate"].count())
            compared = verdicts(areas, layer).fillna({"verdict": UNTESTED})
            table = table.join(compared.reindex(columns=["verdict", "rank_lower", "rank_upper", "chance_top"]))
            gap = abs(self.scale.shown_gap(table["rate"], self.overall["rate"]))
            is_level = gap <= _TRIFLE * (table["upper"] - table["lower"]).fillna(0)
            sentences = reasons.sentences(drivers, layer.groups, layer.noun)
            why = [[_LEVEL] if level else pieces for level, pieces in zip(is_level, sentences, strict=True)]
            self.tables[layer] = table.assign(why=pd.Series(why, table.index))
            self.drivers[layer] = drivers.set_axis(list(reasons.names), axis=1)

    @property
    def caveats(self) -> list[str]:
        """The doubts of every layer."""
        return list(dict.fromkeys(doubt for of_layer in self.doubts.values() for doubt in of_layer))

    @cached_property
    def profiles(self) -> dict[str, pd.DataFrame]:
        """What `profile` gives for the main layer, by column. One that would come with a warning is left out."""
        measurement, profiles = self.estimator.measurement, dict[str, pd.DataFrame]()
        is_too_large = len(self.main.names) > _MOST_PROFILED or len(self.study.zones) > MOST_PLACES
        if measurement.measure == "mean" or self.options.per is not None or is_too_large:
            return profiles
        areas = Areas.of(self.study, self.main.groups)
        for column in _profiled_columns(self.study, measurement.counts):
            estimator = copy.copy(self.estimator)
            estimator.doubts = Findings()
            with suppress(InputError):
                categories = categories_of(self.study, column)
                table = profile_of(estimator, self.residents.by_kind, areas, categories, self.options)
                if len(table) > len(areas.names) and not (estimator.doubts or table.attrs["doubts"]):
                    profiles[column] = table
        return profiles


def _top(places: int) -> int:
    """Return how many places count as the highest: five, or a third of a few, or about a tenth of hundreds."""
    return int(max(min(_TOP, (places + 1) // 3), places // 100 * 10))


def _profiled_columns(study: Study, counts: str) -> list[str]:
    """Choose a few of the variables that the census counts for each zone, with age, sex and tenure first."""
    of_homes = counts == "households" and not study.rows
    tables = [name for name in study.of_zones(study.all_tables) if not study.words.is_sensitive(name)]
    columns = {}
    for table in tables:
        for column in crossed_variables(study, table) or [table]:
            words = study.words.name(column)
            # A household has a tenure, but no age or sex.
            suits = not of_homes or table in study.household_tables or "tenure" in words.lower()
            has_few = study.survey[column].nunique() <= _MOST_CATEGORIES
            if suits and has_few and not study.words.is_sensitive(column):
                columns[column] = not _USUAL_COLUMNS.search(words)
    return sorted(columns, key=columns.__getitem__)[:_MOST_PROFILES]
