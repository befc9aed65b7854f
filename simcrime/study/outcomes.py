"""How a study describes what it estimates.

An outcome is usually a survey column, such as whether the respondent was burgled. An `Outcome` gives its label, its
`Measure` (a prevalence, an incidence or a mean) and its base (people or households). It may also hold rates that were
published for groups of people, and then needs no column. A `Benchmark` holds the rates that have been published for
areas, such as police forces or wards, which the estimates are brought into line with. `figures` checks both kinds.
"""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from simcrime.common import labels
from simcrime.common.arguments import as_dict, as_list, checked_flag, require_single, require_type
from simcrime.common.conditions import Where, as_data
from simcrime.errors import counted, listed, refusal
from simcrime.study.words import Wording, joined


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

    def inside(self, rates: np.ndarray | float, clearance: np.ndarray | float = 1e-12) -> np.ndarray:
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
    """How an outcome is described and estimated.

    Attributes:
        label: Its title.
        measure: "prevalence" (a share), "incidence" (incidents per 1,000) or "mean"; None decides from the values.
        base: "people" or "households".
        weight: A survey column to weight its answers by, in place of `weight`. With a base of households it is already
            the household's weight, so it is not divided by the household's size.
        rates: Published rates, with a row a group. Each survey or area column that defines groups is a column, which
            is blank for anyone, and has "outright + mortgage" for either. Then come `rate`, and its error as for a
            `Benchmark`. If the survey has the outcome, they bring its pattern up to date; if not, they stand in for it.
        source: Where the outcome comes from, with the date. By default, the study's survey.
    """

    label: str = ""
    measure: str | None = None
    base: str = "people"
    weight: str | None = None
    rates: pd.DataFrame | None = field(default=None, repr=False, compare=False)
    source: str = ""

    def __post_init__(self) -> None:
        require_single(**vars(self) | {"rates": None})
        if self.rates is not None:
            object.__setattr__(self, "rates", checked_groups(self.rates, "rates"))

    @property
    def settings(self) -> dict[str, str]:
        """The words that are not blank, as they are saved. An older release would refuse a blank `weight`."""
        return {name: labels.text(value) for name, value in vars(self).items() if name != "rates" and value}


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


JOINED = " + "  # between the names of areas, or of categories, that share one published rate
_PLUS = re.compile(r" \+ |(?<=[^\W\d]) ?\+ ?(?=[^\W\d])")  # between letters it needs no spaces, unlike that of "65+"
SUPPRESSED = ["?", "-", "..", "*", "x", "[x]", "[c]", "[u]", "[z]"]  # as publishers mark a figure that they withhold
FIGURES = ("rate", "se", "n", "lower", "upper", "margin")  # the columns of published rates that hold numbers
LARGEST_ERROR = 0.25  # of a share: one that is larger is likely to be a per cent
_NO_VALUE = labels.MISSING | set(SUPPRESSED)
_Z = 1.96  # standard errors in half of a 95% interval
_HEADINGS = (
    "Beside the `rate`, give its error as `se`, as the sample size `n`, or as a 95% interval's `lower` and "
    "`upper`, or its `margin`. In study.toml, those settings can name the file's own headings."
)


@dataclass(frozen=True, eq=False)
class Benchmark:
    """Rates that were published for areas, each with its error.

    Attributes:
        rates: Indexed by area. The `rate` is in the units that `estimate` returns: a share is from 0 to 1. Its error is
            the standard error `se`, the sample size `n`, or a 95% interval's `lower` and `upper` or `margin`. An `se`
            of 0 is met exactly. Areas that share one figure are named together, as in "North + South".
        by: The areas, as in `estimate`.
        where: Whom the rates are about, if not everyone. The shift that suits them is applied to everyone.
        label: The source and its date, in words.
        stretch: Whether the rates also set how strongly places differ, where the model sets only their order.
        predictors: Columns of `areas` that may explain what the model misses, such as a score from police records.
        then: Benchmarks to apply after this one. A list of benchmarks is kept as its first, with the rest here.

    >>> Benchmark(pd.DataFrame({"rate": [0.15], "se": [0.01]}, index=["Kent Police"]), by="force")
    Benchmark: published rates for 1 area, by force
    """

    rates: pd.DataFrame
    by: Any
    where: Where | None = None
    label: str = ""
    stretch: bool = False
    predictors: Sequence[str] = ()
    then: Sequence[Benchmark] = ()

    def __post_init__(self) -> None:
        require_single(label=self.label)
        require_type(self.where, Mapping | None, "benchmark, where", 'Give a subgroup, as in {"ethnic": "white"}.')
        for later in as_list(self.then):
            require_type(later, Benchmark, "benchmark", "Give a simcrime.Benchmark, or a list of them.")
        object.__setattr__(self, "rates", checked_rates(self.rates, "benchmark", self.by))
        object.__setattr__(self, "stretch", checked_flag(self.stretch, "stretch"))
        object.__setattr__(self, "predictors", tuple(dict.fromkeys(map(labels.text, as_list(self.predictors)))))
        object.__setattr__(self, "then", tuple(step for later in as_list(self.then) for step in later.steps))

    @property
    def steps(self) -> list[Benchmark]:
        """This benchmark alone, and each that follows it."""
        return [replace(self, then=()) if self.then else self, *self.then]

    @property
    def settings(self) -> dict[str, Any]:
        """What is saved beside the rates, without anything that is blank or off."""
        about = {"by": self.by, "where": as_data(self.where), "label": labels.text(self.label)}
        about |= {"stretch": self.stretch, "predictors": list(self.predictors)}
        return {name: value for name, value in about.items() if value}

    def about(self, wording: Wording) -> str:
        """Say what the rates are, and what is assumed in using them."""
        sentences = [f"Estimates are brought into line with {self.label or 'published rates'}."]
        if self.where:
            subgroup = f"{wording.people} {wording.group(self.where)}"
            sentences.append(f"Those are for one group ({subgroup}), and the same shift is applied to everyone.")
        if self.predictors:
            names = joined(map(wording.name, self.predictors))
            sentences.append(f"Each zone's {names} goes into its estimate, so agreement with that is no test of it.")
        return " ".join(sentences)

    def __repr__(self) -> str:
        areas = counted(len(self.rates), "area")
        by = f", by {self.by}" if isinstance(self.by, str) else ""
        return "; then ".join([f"Benchmark: {self.label or 'published rates'} for {areas}{by}", *map(repr, self.then)])


def chained(given: Any, where: str) -> Benchmark:
    """Return one Benchmark that stands for a list of them, in order."""
    first, *rest = given if isinstance(given, list | tuple) and given else [given]
    require_type(first, Benchmark, where, "Give a simcrime.Benchmark, or a list of them.")
    return replace(first, then=(*first.then, *rest)) if rest else first


def benchmark_role(outcome: str, number: int) -> str:
    """Return the name that a study's `sources` has for the file of one of an outcome's benchmarks, counting from 0."""
    return f"benchmark {number + 1} for {outcome}" if number else f"benchmark for {outcome}"


def checked_benchmarks(given: Any) -> dict[str, Benchmark]:
    """Take a study's `benchmarks`. Each must give its areas by a column's name, as a lookup could not be saved."""
    given = as_dict(given, "benchmarks", '{"victim": Benchmark(rates, by="force")}')
    of_outcome = {name: chained(each, f"benchmark for '{name}'") for name, each in given.items()}
    for name, benchmark in of_outcome.items():
        for step in benchmark.steps:
            require_type(step.by, str, f"benchmark for '{name}', by", 'Name a column of `areas`, or "zone" or "all".')
    return of_outcome


def checked_rates(rates: Any, where: object, by: Any = None) -> pd.DataFrame:
    """Return the `figures` of each area. An area whose rate is suppressed is left out."""
    require_type(rates, pd.DataFrame, str(where), "Give a table with a row an area, and columns `rate` and `se`.")
    if isinstance(by, str) and (areas := labels.lookup(by, rates.columns)) is not None:
        rates = rates.set_index(areas)
    rates = rates.set_axis(pd.Index(map(labels.text, rates.index), dtype="str", name="area"))
    single_areas = [area for joined in rates.index for area in parts_of(joined) if area]
    if repeats := labels.repeats(single_areas):
        remedy = "Keep one question's and one period's row for each area. In study.toml, choose them with `keep`."
        remedy += " If two areas have one name, use their codes, or their names as `estimate` gives them."
        raise refusal(where, f"Areas are listed twice: {listed(repeats)}.", remedy)
    table = figures(rates, where).dropna(subset="rate")
    if "" in table.index:
        raise refusal(where, "A rate has no area beside it.", "Name the area on every row, or remove that row.")
    if table.empty:
        raise refusal(where, "No area has a rate.", "Give a row for each area.")
    if len(unusable := table.index[table.drop(columns="rate").isna().all(axis=1)]):
        remedy = "Give it, or the sample size `n`. With an `se` of 0, the rate is met exactly."
        raise refusal(where, f"The standard error is missing for {listed(unusable)}.", remedy)
    return table


def checked_groups(rates: Any, where: object) -> pd.DataFrame:
    """Return each row's categories as text, with "" for anyone, and then its `figures`. A suppressed row is kept."""
    require_type(rates, pd.DataFrame, str(where), "Give a table with a row a group, and columns `rate` and `se`.")
    rates = rates.reset_index(drop=not any(rates.index.names)).dropna(how="all").reset_index(drop=True)
    if repeats := labels.repeats(rates.columns):
        raise refusal(where, f"The column {listed(repeats)} is listed twice.", "Rename or remove one.")
    names = [name for name in rates if labels.key(name) not in FIGURES]
    groups = pd.DataFrame({labels.text(name): rates[name].map(labels.text) for name in names}, rates.index, dtype="str")
    groups = groups.loc[:, (groups != "").any()].apply(labels.spelt_alike)
    table = figures(rates.set_axis(group_names(groups)), where)
    if table["rate"].isna().all():
        raise refusal(where, "No group has a rate.", "Give a row for each group.")
    if table.dropna(subset="rate").drop(columns="rate").isna().all(axis=None):
        raise refusal(where, "No rate has a standard error.", f"{_HEADINGS} An `n` on one row will do for all.")
    table = table.set_axis(groups.index)
    return pd.concat([groups, table], axis=1).drop_duplicates(ignore_index=True)


def named_in(groups: pd.DataFrame) -> list[dict[str, str]]:
    """Return the categories that each row names, by their columns."""
    return [{name: label for name, label in zip(groups, row, strict=True) if label} for row in groups.to_numpy()]


def parts_of(label: str) -> list[str]:
    """Return each of the names that share a published rate."""
    return _PLUS.split(label)


def group_names(groups: pd.DataFrame) -> pd.Index:
    """Name each row's group, as in "sex: female, age: 16-24"."""
    names = [", ".join(f"{name}: {label}" for name, label in named.items()) for named in named_in(groups)]
    return pd.Index([name or "everyone" for name in names], name="group")


def figures(rates: pd.DataFrame, where: object) -> pd.DataFrame:
    """Return each row's `rate` and `se` as numbers, with NaN where one is blank or suppressed.

    An interval gives an `se`. A sample size needs the outcome's measure for that, so it is kept, as a column `n`.
    """
    given = [name for name in FIGURES if labels.lookup(name, rates.columns) is not None]
    if "rate" not in given or not ({"se", "n", "margin"} & {*given} or {"lower", "upper"} <= {*given}):
        lacked = "se" if "rate" in given else "rate"
        raise refusal(where, f"It needs one column '{lacked}', and has {listed(rates.columns, 12)}.", _HEADINGS)
    rate = _numbers("rate", rates, where)
    rates = rates.astype(object).mask(np.broadcast_to(np.isnan(rate)[:, None], rates.shape))  # such as a base of "<10"
    se = _numbers("se", rates, where) if "se" in given else np.full(len(rates), np.nan)

    def is_wanted(*names: str) -> bool:
        return {*names} <= {*given} and bool((np.isfinite(rate) & np.isnan(se)).any())

    if is_wanted("lower", "upper"):
        lower, upper = (_numbers(name, rates, where) for name in ("lower", "upper"))
        if len(outside := rates.index[(rate < lower) | (rate > upper)]):
            problem = f"The rate is not between `lower` and `upper` for {listed(outside)}."
            raise refusal(where, problem, "Give all three in one unit. For a distance either side, use `margin`.")
        se = np.where(np.isnan(se), (upper - lower) / 2 / _Z, se)
    if is_wanted("margin"):
        se = np.where(np.isnan(se), _numbers("margin", rates, where) / _Z, se)
    if len(negative := rates.index[np.isfinite(rate) & (se < 0)]):
        raise refusal(where, f"The standard error is negative for {listed(negative)}.", "Give a number of 0 or more.")
    table = pd.DataFrame({"rate": rate, "se": se}, rates.index)
    if is_wanted("n"):
        table["n"] = _numbers("n", rates, where)
        if len(empty := rates.index[np.isfinite(rate) & (table["n"] < 1)]):
            raise refusal(where, f"The sample size is under 1 for {listed(empty)}.", "Give the number who answered.")
    return table


def _numbers(name: str, rates: pd.DataFrame, where: object) -> np.ndarray:
    """Return a column as numbers, with NaN where a figure is blank or suppressed."""
    column = labels.lookup(name, rates.columns)
    if rates[column].ndim > 1:
        raise refusal(where, f"It needs one column '{name}', and has {listed(rates.columns)}.", _HEADINGS)
    numbers = labels.as_numbers(rates[column])
    words = [value for value in rates[column][~np.isfinite(numbers)] if labels.key(value) not in _NO_VALUE]
    if words:
        remedy = (
            "In study.toml, set `per_cent = true`." if "%" in str(words[0]) else "Leave only a number in each cell."
        )
        raise refusal(where, f"'{words[0]}', under '{column}', is not a number.", remedy)
    return numbers
