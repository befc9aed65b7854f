"""What can be estimated: the measures, and how a study describes an outcome.

Published rates for larger areas, which estimates can be brought into line with.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from simcrime.common import labels
from simcrime.common.arguments import require_single, require_type
from simcrime.common.conditions import Where
from simcrime.errors import counted, listed, refusal
from simcrime.study.words import Wording


@dataclass(frozen=True)
class Measure:
    """A way to sum an outcome up."""

    unit: str  # with a gap for the base
    per: int  # rates are given for this many people or households
    lowest: float  # the range of a rate, before `per`
    highest: float
    family: str  # statsmodels' name for the risk model

    def inside(self, rates: np.ndarray | float, margin: float = 1e-12) -> np.ndarray:
        """Keep rates just within their range, where the link is finite."""
        return np.clip(rates, self.lowest + margin, self.highest - margin)


MEASURES = {
    "prevalence": Measure("share of {}", per=1, lowest=0, highest=1, family="Binomial"),
    "incidence": Measure("incidents per 1,000 {}", per=1000, lowest=0, highest=np.inf, family="Poisson"),
    "mean": Measure("mean over {}", per=1, lowest=-np.inf, highest=np.inf, family="Gaussian"),
}
BASES = ("people", "households")


@dataclass(frozen=True)
class Outcome:
    """How a survey column is described and estimated.

    Attributes:
        label: Its title.
        measure: "prevalence" (a share), "incidence" (incidents per 1,000) or "mean"; None decides from the values.
        base: "people" or "households".
    """

    label: str = ""
    measure: str | None = None
    base: str = "people"

    def __post_init__(self) -> None:
        require_single(**vars(self))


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


def checked_rates(rates: Any, where: object, by: Any = None) -> pd.DataFrame:
    """Return `rate` and `se` as numbers, by area. An area whose rate is suppressed is left out."""
    require_type(rates, pd.DataFrame, str(where), "Give a table with a row an area, and columns `rate` and `se`.")
    if isinstance(by, str) and (areas := labels.lookup(by, rates.columns)) is not None:
        rates = rates.set_index(areas)
    rates = rates.set_axis(pd.Index(map(labels.text, rates.index), dtype="str", name="area"))
    if repeats := labels.repeats([area for joined in rates.index for area in joined.split(JOINED) if area]):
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
    column = labels.lookup(name, rates.columns)
    if column is None or rates[column].ndim > 1:
        remedy = "Head one column `rate`, and one `se` for its standard error. An `se` of 0 is met exactly."
        raise refusal(where, f"It needs one column '{name}', and has {listed(rates.columns)}.", remedy)
    numbers = labels.as_numbers(rates[column])
    words = [value for value in rates[column][~np.isfinite(numbers)] if labels.key(value) not in _NO_VALUE]
    if words:
        raise refusal(where, f"'{words[0]}', under '{column}', is not a number.", "Leave only a number in each cell.")
    return numbers
