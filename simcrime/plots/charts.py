"""Charts of fit, of the search, and of intervals."""

import math
import warnings
from collections.abc import Mapping
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd

from simcrime.api import synthesise
from simcrime.common import labels
from simcrime.common.arguments import checked_flag, checked_number, require_type
from simcrime.errors import SimCrimeWarning, refusal
from simcrime.fitting.evaluate import Evaluation, evaluate
from simcrime.fitting.population import Population, require_population
from simcrime.methods.base import SIZES_MISSED
from simcrime.plots.canvas import GREY, Picture, estimated_line, new_figure, plain, shown_values, study_of, with_sources
from simcrime.study.contents import Study

_MARKERS = "osD^v<>"
_LEGEND_INCHES = 1.3


def _scatter(axes: Any, census: pd.DataFrame, simulated: pd.DataFrame, **look: Any) -> None:
    pairs = np.column_stack([census.to_numpy().ravel(), simulated.to_numpy().ravel()])
    points = np.unique(pairs.round(1), axis=0)  # most coincide, and drawing them all is slow
    size = 3 if len(census) > 10 else 6
    axes.plot(*points.T, linestyle="", markersize=size, markeredgewidth=0, alpha=0.6, **look)


def _square(axes: Any, title: str) -> None:
    reach = max(axes.get_xlim()[1], axes.get_ylim()[1])
    axes.axline((0, 0), slope=1, color=GREY, linewidth=0.6, zorder=0)
    span = (-0.03 * reach, reach)
    axes.set(xlim=span, ylim=span, xlabel="Census count (people)", ylabel="Simulated count (people)")
    axes.set_title(plain(title, 36), fontsize=10, loc="left")


def _size(panels: int, columns: int) -> tuple[float, float]:
    """Return the inches for a grid of square panels, with room for a title."""
    rows = math.ceil(panels / columns)
    return max(3.1 * min(panels, columns), 6), 0.9 + 3 * rows


def fit_plot(population: Population, *, published: bool = False) -> Picture:
    """Plot each table's counts against the population's, with a point for each zone and cell."""
    fit = evaluate(population)
    published = checked_flag(published, "published")
    tables = fit.published if published else fit.observed
    title = f"Simulated counts against the {'published' if published else 'fitted'} tables"
    figure, axes = new_figure(title, population.study, _size(len(tables), 4), len(tables), 4)
    tae = fit.tables["tae_published" if published else "tae"]
    for each, (name, table) in zip(axes, tables.items(), strict=True):
        _scatter(each, table, fit.simulated[name], marker="o")
        _square(each, f"{name}: TAE {tae[name]:,.0f}")
    return figure


def model_check(study: Study, iterations: int = 2, *, adjust: str = "margins") -> Picture:
    """Plot census against simulated counts after each table of IPF's first pass, and after each later pass."""
    study = study_of(study)
    iterations = checked_number(iterations, "iterations", 0, 100, whole=True)
    names = list(study.tables)
    stages = {step + 1: f"Pass 1, after {name}" for step, name in enumerate(names)}
    stages |= {len(names) * done: f"After pass {done}" for done in range(2, iterations + 1)}
    columns = 3 if len(stages) in (5, 6, 9) else 4
    width, height = _size(len(stages), columns)
    title = "Census against simulated counts as IPF proceeds"
    figure, axes = new_figure(title, study, (width + _LEGEND_INCHES, height), len(stages), columns)
    for each, (steps, stage) in zip(axes, stages.items(), strict=True):
        fit = _part_way(study, steps, adjust)
        for name, marker in zip(names, cycle(_MARKERS)):
            _scatter(each, fit.observed[name], fit.simulated[name], marker=marker)
        census, simulated = (
            np.concatenate([each.to_numpy().ravel() for each in side.values()])
            for side in (fit.observed, fit.simulated)
        )
        correlation = np.corrcoef(census, simulated)[0, 1]
        _square(each, f"{stage}\nr = {correlation:.3f}, TAE {fit.tables['tae'].sum():,.1f}")
    markers = axes[0].lines[: len(names)]
    keys = [plain(name, 14) for name in names]
    figure.legend(markers, keys, loc="outside right center", frameon=False, markerscale=2, title="Table")
    return figure


def _part_way(study: Study, steps: int, adjust: str) -> Evaluation:
    with warnings.catch_warnings():
        for message in ("The weights did not converge", SIZES_MISSED):  # they were stopped early
            warnings.filterwarnings("ignore", message, SimCrimeWarning)
        return evaluate(synthesise(study, "ipf", steps=steps, adjust=adjust, progress=False))


def search_plot(populations: Population | Mapping[str, Population]) -> Picture:
    """Plot one zone's error as a recorded search goes on: against temperature, or swaps where methods differ."""
    given = {populations.method: populations} if isinstance(populations, Population) else populations
    require_type(given, Mapping, "search_plot", "Give a Population, or a dictionary of them by name.")
    runs = {name: require_population(run) for name, run in given.items()}
    histories = {name: run.history for name, run in runs.items() if run.history is not None and len(run.history)}
    if not runs or len(histories) < len(runs):
        remedy = 'Use "anneal-2006" or "hill-climb" with record=True.'
        raise refusal("search_plot", "The search was not recorded.", remedy)
    zone = next(iter(histories.values()))["zone"].iloc[0]
    cooled = all((history["temperature"] > 0).all() for history in histories.values())
    study = next(iter(runs.values())).study
    figure, (axes,) = new_figure(f"Error during the search in zone {zone}", study, (8, 4.5))
    for name, history in histories.items():
        for restart, steps in history[history["zone"] == zone].groupby("restart"):
            label = plain(name if history["restart"].max() == 1 else f"{name}, start {restart}")
            axes.plot(steps["temperature" if cooled else "swaps"], steps["error"], linewidth=1.2, label=label)
    axes.set(
        xscale="log",
        xlabel="Temperature (falling)" if cooled else "Swaps tried",
        ylabel="Total absolute error (people)",
    )
    axes.xaxis.set_inverted(cooled)
    axes.set_ylim(bottom=0)
    axes.legend(frameon=False)
    return figure


def interval_plot(estimates: pd.DataFrame, study: Study | Population, *, most: int = 40) -> Picture:
    """Plot estimates in order, with their intervals. If there are many, an evenly spaced few are shown."""
    require_type(estimates, pd.DataFrame, "estimates", "Give the table that `estimate` returns.")
    for column in ("rate", "lower", "upper"):
        labels.find(column, estimates.columns, "column", "estimates")
    most = checked_number(most, "most", 1, whole=True)
    about, study = estimates.attrs, with_sources(study_of(study), estimates)
    ranked = estimates.dropna(subset="rate").sort_values("rate")
    evenly_spaced = np.linspace(0, len(ranked) - 1, min(most, len(ranked))).round().astype(int)
    shown = ranked.iloc[np.unique(evenly_spaced)]
    factor, unit = shown_values(estimates, estimates["rate"], study.words.unit(about.get("unit", "rate")))
    title = f"{about.get('label', 'Estimates')}, by {estimates.index.name or 'area'}"
    if len(shown) < len(ranked):
        title += f" ({len(shown)} of {len(ranked):,})"
    title += estimated_line(study, estimates)
    if about.get("interval"):
        unit += f", with {about['interval']:.0%} interval"
    figure, (axes,) = new_figure(title, study, (8, 1.8 + 0.17 * len(shown)))
    rows = np.arange(len(shown))
    axes.hlines(rows, factor * shown["lower"], factor * shown["upper"], color="#9ecae1", linewidth=3)
    axes.plot(factor * shown["rate"], rows, "o", markersize=4)
    axes.set_yticks(rows, [plain(name) for name in shown.index], fontsize=8)
    axes.set(xlabel=unit, ylim=(-1, len(shown)))
    axes.grid(axis="x", color="#e5e5e5")
    axes.set_axisbelow(True)
    return figure
