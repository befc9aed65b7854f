"""Charts of fit, of the search, and of intervals."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from simcrime.errors import SimCrimeWarning, refusal
from simcrime.evaluation import evaluate
from simcrime.plots.canvas import GREY, Picture, as_shown, new_figure, plain
from simcrime.population import Population
from simcrime.study import Study
from simcrime.synthesis import synthesise

_MARKERS = "osD^v<>"


def _scatter(axes: Any, census: pd.DataFrame, simulated: pd.DataFrame, **look: Any) -> None:
    points = np.unique(np.column_stack([census.to_numpy().ravel(), simulated.to_numpy().ravel()]).round(1), axis=0)
    axes.plot(*points.T, linestyle="", markersize=3 if len(census) > 10 else 6, markeredgewidth=0, alpha=0.6, **look)


def _square(axes: Any, title: str) -> None:
    reach = max(axes.get_xlim()[1], axes.get_ylim()[1])
    axes.axline((0, 0), slope=1, color=GREY, linewidth=0.6, zorder=0)
    axes.set(
        xlim=(-0.03 * reach, reach),
        ylim=(-0.03 * reach, reach),
        xlabel="Census count (people)",
        ylabel="Simulated count (people)",
    )
    axes.set_title(plain(title, 36), fontsize=10, loc="left")


def _size(panels: int, columns: int) -> tuple[float, float]:
    return max(3.1 * min(panels, columns), 6), 0.9 + 3 * -(-panels // columns)


def fit_plot(population: Population, *, published: bool = False) -> Picture:
    """Plot each table's counts against the population's, with a point for each zone and cell."""
    fit = evaluate(population)
    tables = fit.published if published else fit.observed
    title = f"Simulated counts against the {'published' if published else 'fitted'} tables"
    figure, axes = new_figure(title, population.study, _size(len(tables), 4), len(tables), 4)
    for each, (name, table) in zip(axes, tables.items(), strict=True):
        _scatter(each, table, fit.simulated[name], marker="o")
        _square(each, f"{name}: TAE {fit.tables.loc[name, 'tae_published' if published else 'tae']:,.0f}")
    return figure


def model_check(study: Study, iterations: int = 2, *, adjust: str = "margins") -> Picture:
    """Plot census against simulated counts after each table of IPF's first pass, and after each later pass."""
    names = list(study.tables)
    stages = {step + 1: f"Pass 1, after {name}" for step, name in enumerate(names)}
    stages |= {len(names) * number: f"After pass {number}" for number in range(2, iterations + 1)}
    columns = 3 if len(stages) in (5, 6, 9) else 4
    width, height = _size(len(stages), columns)
    figure, axes = new_figure(
        "Census against simulated counts as IPF proceeds", study, (width + 1.3, height), len(stages), columns
    )
    for each, (steps, stage) in zip(axes, stages.items(), strict=True):
        with warnings.catch_warnings():
            warnings.filterwarnings(
                "ignore", "The weights did not converge", SimCrimeWarning
            )  # they were stopped early
            fit = evaluate(synthesise(study, "ipf", steps=steps, adjust=adjust, progress=False))
        for number, name in enumerate(names):
            _scatter(each, fit.observed[name], fit.simulated[name], marker=_MARKERS[number % len(_MARKERS)])
        census, simulated = (np.hstack(list(side.values())).ravel() for side in (fit.observed, fit.simulated))
        _square(each, f"{stage}\nr = {np.corrcoef(census, simulated)[0, 1]:.3f}, TAE {fit.tae.sum().sum():,.1f}")
    keys = [plain(name, 14) for name in names]
    figure.legend(
        axes[0].lines[: len(names)], keys, loc="outside right center", frameon=False, markerscale=2, title="Table"
    )
    return figure


def search_plot(populations: Population | Mapping[str, Population]) -> Picture:
    """Plot one zone's error as a recorded search goes on: against temperature, or swaps where methods differ."""
    runs = {populations.method: populations} if isinstance(populations, Population) else dict(populations)
    histories = {name: run.history for name, run in runs.items() if run.history is not None and len(run.history)}
    if len(histories) < len(runs):
        raise refusal(
            "search_plot", "The search was not recorded.", 'Use "anneal-2006" or "hill-climb" with record=True.'
        )
    zone = next(iter(histories.values()))["zone"].iloc[0]
    cooled = all((history["temperature"] > 0).all() for history in histories.values())
    figure, (axes,) = new_figure(f"Error during the search in zone {zone}", next(iter(runs.values())).study, (8, 4.5))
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
    study, about = study.study if isinstance(study, Population) else study, estimates.attrs
    ranked = estimates.dropna(subset="rate").sort_values("rate")
    shown = ranked.iloc[np.unique(np.linspace(0, len(ranked) - 1, most).round().astype(int))]
    factor, unit = as_shown(about.get("unit", "rate"))
    title = f"{about.get('label', 'Estimates')}, by {estimates.index.name or 'area'}"
    title += f" ({len(shown)} of {len(ranked):,})" if len(shown) < len(ranked) else ""
    figure, (axes,) = new_figure(title, study, (8, 1.6 + 0.17 * len(shown)))
    rows = np.arange(len(shown))
    axes.hlines(rows, factor * shown["lower"], factor * shown["upper"], color="#9ecae1", linewidth=3)
    axes.plot(factor * shown["rate"], rows, "o", markersize=4)
    axes.set_yticks(rows, [plain(name) for name in shown.index], fontsize=8)
    axes.set(
        xlabel=unit + (f", with {about['interval']:.0%} interval" if about.get("interval") else ""),
        ylim=(-1, len(shown)),
    )
    axes.grid(axis="x", color="#e5e5e5")
    axes.set_axisbelow(True)
    return figure
