"""How a study describes what it estimates.

An outcome is a survey column, such as whether the respondent was burgled. An `Outcome` gives its label, its `Measure`
(a prevalence, an incidence or a mean) and its base (people or households). A `Benchmark` holds the rates that have been
published for it in larger areas, such as police forces, which the estimates are brought into line with.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from simcrime.common import labels
from simcrime.common.arguments import as_dict, as_list, require_single, require_type
from simcrime.common.conditions import Where
from simcrime.errors import counted, listed, refusal
from simcrime.study.words import Wording


@dataclass(frozen=True)
class Measure:
    """A way to sum an outcome up over the people of an area.

    Attributes:
        unit: The unit in words, with a gap for "people" or "households".
        per: Rates are given for this many people or households.
        lowest, highest: The range of a rate for one person, before it is multiplied by `per`.
    """

    unit: str
    per: int
    lowest: float
    highest: float

    def inside(self, rates: np.ndarray | float, clearance: float = 1e-12) -> np.ndarray:
        """Move rates to just inside their range. The log odds of exactly 0 or 1, or the log of 0, are infinite."""
        return np.clip(rates, self.lowest + clearance, self.highest - clearance)


MEASURES = {
    "prevalence": Measure("share of {}", per=1, lowest=0, highest=1),
    "incidence": Measure("incidents per 1,000 {}", per=1000, lowest=0, highest=np.inf),
    "mean": Measure("mean over {}", per=1, lowest=-np.inf, highest=np.inf),
}
BASES = ("people", "households")


@dataclass(frozen=True)
class Outcome:
    """How a survey column is described and estimated.

    Attributes:
        label: Its title.
        measure: "prevalence" (a share), "incidence" (incidents per 1,000) or "mean"; None decides from the values.
        base: "people" or "households".
        weight: A survey column to weight its answers by, in place of `weight`. With a base of households it is already
            the household's weight, so it is not divided by the household's size.
    """

    label: str = ""
    measure: str | None = None
    base: str = "people"
    weight: str | None = None

    def __post_init__(self) -> None:
        require_single(**vars(self))

    @property
    def settings(self) -> dict[str, str]:
        """The attributes that have a value, as they are saved. An older release would refuse a blank `weight`."""
        return {name: value for name, value in vars(self).items() if value}


def checked_outcomes(given: Any) -> dict[str, Outcome]:
    """Take a study's `outcomes`: a list of names, or for each name a label, an Outcome or an Outcome's settings."""
    if not isinstance(given, Mapping):
        return {labels.text(name): Outcome() for name in as_list(given)}
    return {name: _outcome(about, f"outcome '{name}'") for name, about in given.items()}


def _outcome(about: Any, where: str) -> Outcome:
    if isinstance(about, str):
        return Outcome(about)
    if isinstance(about, Mapping):
        settings = vars(Outcome())
        return Outcome(**{labels.find(name, settings, "setting", where): value for name, value in about.items()})
    return require_type(about, Outcome, where, "Give a label, or an Outcome.")


JOINED = " + "  # between the names of areas that share one published rate
SUPPRESSED = ["?", "-", "..", "*", "x", "[x]", "[c]", "[u]", "[z]"]  # as publishers mark a figure that they withhold
_NO_VALUE = labels.MISSING | set(SUPPRESSED)


@dataclass(frozen=True, eq=False)
class Benchmark:
    """Published rates, each with its standard error.

    Attributes:
        rates: Indexed by area, with columns `rate` and `se` in the units that `estimate` returns: a share is from 0
            to 1. An `se` of 0 is met exactly. Areas that share one figure are named together, as in "North + South".
        by: The areas, as in `estimate`.
        where: Whom the rates are about, if not everyone. The shift that suits them is applied to everyone.
        label: The source and its date, in words.

    >>> Benchmark(pd.DataFrame({"rate": [0.15], "se": [0.01]}, index=["Kent Police"]), by="force")
    Benchmark: published rates for 1 area, by force
    """

    rates: pd.DataFrame
    by: Any
    where: Where | None = None
    label: str = ""

    def __post_init__(self) -> None:
        require_single(label=self.label)
        require_type(self.where, Mapping | None, "benchmark, where", 'Give a subgroup, as in {"ethnic": "white"}.')
        object.__setattr__(self, "rates", checked_rates(self.rates, "benchmark", self.by))

    def about(self, wording: Wording) -> str:
        """Say what the rates are, and what is assumed in using them."""
        words = f"Estimates are brought into line with {self.label or 'published rates'}."
        if not self.where:
            return words
        subgroup = f"{wording.people} {wording.group(self.where)}"
        return f"{words} Those are for one group ({subgroup}), and the same shift is applied to everyone."

    def __repr__(self) -> str:
        areas = counted(len(self.rates), "area")
        by = f", by {self.by}" if isinstance(self.by, str) else ""
        return f"Benchmark: {self.label or 'published rates'} for {areas}{by}"


def checked_benchmarks(given: Any) -> dict[str, Benchmark]:
    """Take a study's `benchmarks`. Each must give its areas by a column's name, as a lookup could not be saved."""
    of_outcome = as_dict(given, "benchmarks", '{"victim": Benchmark(rates, by="force")}')
    for name, benchmark in of_outcome.items():
        require_type(benchmark, Benchmark, f"benchmark for '{name}'", "Give a simcrime.Benchmark.")
        require_type(benchmark.by, str, f"benchmark for '{name}', by", 'Name a column of `areas`, or "zone" or "all".')
    return of_outcome


def checked_rates(rates: Any, where: object, by: Any = None) -> pd.DataFrame:
    """Return `rate` and `se` as numbers, by area. An area whose rate is suppressed is left out."""
    require_type(rates, pd.DataFrame, str(where), "Give a table with a row an area, and columns `rate` and `se`.")
    if isinstance(by, str) and (areas := labels.lookup(by, rates.columns)) is not None:
        rates = rates.set_index(areas)
    rates = rates.set_axis(pd.Index(map(labels.text, rates.index), dtype="str", name="area"))
    single_areas = [area for joined in rates.index for area in joined.split(JOINED) if area]
    if repeats := labels.repeats(single_areas):
        raise refusal(where, f"Areas are listed twice: {listed(repeats)}.", "Keep one period's row for each area.")
    table = pd.DataFrame({name: _numbers(rates, name, where) for name in ("rate", "se")}, rates.index)
    table = table[table["rate"].notna()]
    if "" in table.index:
        raise refusal(where, "A rate has no area beside it.", "Name the area on every row, or remove that row.")
    if table.empty:
        raise refusal(where, "No area has a rate.", "Give a row for each area.")
    unusable = table.index[~(table["se"] >= 0)]
    if len(unusable):
        remedy = "Give a number of 0 or more. With 0, the rate is met exactly."
        raise refusal(where, f"The standard error is missing or negative for {listed(unusable)}.", remedy)
    return table


def _numbers(rates: pd.DataFrame, name: str, where: object) -> np.ndarray:
    """Return the column `rate` or `se` as numbers, with NaN where a figure is blank or suppressed."""
    column = labels.lookup(name, rates.columns)
    if column is None or rates[column].ndim > 1:
        remedy = "Head one column `rate`, and one `se` for its standard error. An `se` of 0 is met exactly."
        raise refusal(where, f"It needs one column '{name}', and has {listed(rates.columns)}.", remedy)
    numbers = labels.as_numbers(rates[column])
    words = [value for value in rates[column][~np.isfinite(numbers)] if labels.key(value) not in _NO_VALUE]
    if words:
        raise refusal(where, f"'{words[0]}', under '{column}', is not a number.", "Leave only a number in each cell.")
    return numbers
