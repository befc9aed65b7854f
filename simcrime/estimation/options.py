"""The options of an estimate. Every function that takes them gets its keywords, defaults and help from here."""

import functools
import inspect
import re
import textwrap
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TypeAlias, TypeVar, cast

import pandas as pd

from simcrime.common.conditions import Where
from simcrime.study.contents import Study
from simcrime.study.measurement import Measurement
from simcrime.study.outcomes import Benchmark

Function = TypeVar("Function", bound=Callable[..., object])
# A column of `areas`, a lookup, or "all"; or polygons, or a file of them.
By: TypeAlias = str | Path | pd.Series | pd.DataFrame | Mapping[str, object] | None
INTERVAL = 0.95
REPLICATES = 200  # an estimate holds a value for each in every zone, so this also sizes batches of zones
RESIDENTS_ONLY = "residents only"  # the model that these options give by default


@dataclass(frozen=True, kw_only=True)
class Options:
    """
    interval: How often `lower` to `upper` should hold the truth; None for no interval.
    where: A subgroup, such as `{"sex": "female", "age": {"max": 24}}`.
    measure: "prevalence" (a share), "incidence" (per 1,000) or "mean". By default, as the study describes it.
    base: "people" or "households". By default, as the study describes it.
    context: Area variables that sharpen the estimate; True for the study's own.
    area_sd: The standard deviation of what the constraints do not explain between zones: in log odds for a share,
        in logs for incidents, and in the outcome's units for a mean. By default, from the survey's clusters.
    area_correlation: How alike that is among the zones of one area. 1 lets none of it cancel, and is the default
        unless `held_out` measures it.
    chance: Whether the interval is for what residents report in one year, rather than for their underlying risk.
    replicates: How many replicates of the survey show its sampling error.
    seed: For the replicates.
    progress: Whether to show a progress bar, once the replicates have taken half a second.
    neighbourhood: Whether an area's make-up acts on its residents' risk. The survey needs clusters or `survey_zone`.
    benchmark: A `Benchmark` to bring the estimates into line with, or a list of them; True for the study's own.
    held_out: Whether `area_correlation`, and `area_sd` if there are no clusters, are taken from how the same model
        misses tables that are held out. By default they are with `neighbourhood`, `benchmark` or published rates, and
        in `compare`.
    per: Another outcome to divide by, as in the share of incidents that were reported.
    """

    interval: float | None = INTERVAL
    where: Where | None = None
    measure: str | None = None
    base: str | None = None
    context: bool | list[str] = False
    area_sd: float | None = None
    area_correlation: float | None = None
    chance: bool = False
    replicates: int = REPLICATES
    seed: int = 0
    progress: bool = True
    neighbourhood: bool = False
    benchmark: Benchmark | bool | list[Benchmark | bool] | None = False
    held_out: bool | None = None
    per: str | Where | None = None

    def measurement(self, study: Study, outcome: str | Where) -> Measurement:
        return Measurement(study, outcome, self.where, self.measure, self.base)


as_options: Callable[..., Options] = Options  # for keywords whose values are checked where they are used


def takes_options(without: Collection[str] = ()) -> Callable[[Function], Function]:
    """Spell out a function's `**options`, so that `help`, completion and a misspelt keyword work as usual."""

    def decorate(function: Function) -> Function:
        own = inspect.signature(function)
        parameters = {name: parameter for name, parameter in own.parameters.items() if name != "options"}
        for name, parameter in inspect.signature(Options).parameters.items():
            if name not in without:
                parameters.setdefault(name, parameter)

        @functools.wraps(function)
        def checked(*arguments: object, **keywords: object) -> object:
            for name in keywords:
                if name not in parameters:
                    raise TypeError(f"{function.__name__}() got an unexpected keyword argument '{name}'")
            return function(*arguments, **keywords)

        checked.__doc__ = f"{inspect.getdoc(function)}\n\nOptions:\n{_help(without)}"
        vars(checked)["__signature__"] = own.replace(parameters=list(parameters.values()))
        return cast(Function, checked)

    return decorate


def _help(without: Collection[str]) -> str:
    entries = re.split(r"\n(?=\w)", inspect.getdoc(Options) or "")
    offered = [entry for entry in entries if entry.partition(":")[0] not in without]
    return textwrap.indent("\n".join(offered), "    ")
