"""Controls that refit the study and redraw its map."""

import html
import time
import warnings
from functools import cache
from pathlib import Path
from typing import Any

import ipywidgets as widgets
import pandas as pd

import simcrime
from compendium.hover_map import HoverMap
from compendium.workspace import geographies, outcomes
from simcrime.evaluation import describe
from simcrime.plots.canvas import as_shown
from simcrime.plots.classes import classify
from simcrime.rounding import apportion_table, round_half_up

METHODS: dict[str, dict[str, Any]] = {
    "Annealing": {},
    "IPF": {"method": "ipf", "iterations": 10, "tolerance": 0.5},
    "IPF, whole people": {"method": "ipf", "iterations": 10, "tolerance": 0.5, "integerise": "trs"},
    "Deterministic reweighting": {"method": "deterministic", "clusters": 1, "iterations": 5, "tolerance": 0.5},
    "Conditional probabilities": {"method": "conditional", "iterations": 3},
}


class Explorer(widgets.VBox):
    """Every change runs the real pipeline: adjust, synthesise, estimate and evaluate."""

    def __init__(self, study: simcrime.Study, scenarios: list[Path], area_sd: float | None = None) -> None:
        self.study, self.area_sd = simcrime.adjust_tables(study).study, area_sd
        self.published, self.breaks = study, {}
        self.projected = cache(lambda path: simcrime.Scenario.load(path).apply(self.study))
        self.hover_map = cache(lambda by: HoverMap(study, by))
        self.population = cache(self._population)
        self.outcome = widgets.Dropdown(
            options={label: name for name, label in outcomes(study).items()}, description="Outcome"
        )
        self.method = widgets.Dropdown(options=list(METHODS), description="Method")
        self.geography = widgets.Dropdown(options=["zone", *geographies(study)], description="Geography")
        self.tables = [
            widgets.Checkbox(True, description=name, indent=False, layout={"width": "auto"}) for name in study.tables
        ]
        self.scenario = widgets.Dropdown(
            options=[(simcrime.Scenario.load(p).title, p) for p in scenarios], description="What if"
        )
        self.strength = widgets.IntSlider(
            step=10, description="Per cent", continuous_update=False, disabled=not scenarios
        )
        self.map, self.status = widgets.HTML(), widgets.HTML()
        rows = [
            [self.outcome, self.method, self.geography],
            [widgets.Label("Constraints"), *self.tables],
            [self.scenario, self.strength],
        ]
        super().__init__(
            [*(widgets.HBox(row, layout={"flex_flow": "row wrap"}) for row in rows), self.status, self.map]
        )
        for control in (self.outcome, self.method, self.geography, *self.tables, self.scenario, self.strength):
            control.observe(self.refresh, "value")
        for path in scenarios:  # now, so that the slider never waits for it
            self.projected(path)
        self.refresh()

    def _population(
        self, tables: tuple[str, ...], method: str, scenario: Path | None, strength: float
    ) -> simcrime.Population:
        study = self.published
        if scenario and strength:
            now, then = self.study, self.projected(scenario)
            totals = now.sizes + round_half_up(strength * (then.sizes - now.sizes).to_numpy())
            between = {
                name: apportion_table(t + strength * (then.tables[name] - t), totals) for name, t in now.tables.items()
            }
            study = now.replace(tables=between, totals=totals)
        return simcrime.synthesise(study.select(tables=tables), progress=False, **METHODS[method])

    def refresh(self, _: Any = None) -> None:
        started, strength = time.perf_counter(), self.strength.value / 100
        tables = tuple(box.description for box in self.tables if box.value)
        if self.population.cache_info().currsize > 3:  # a city's IPF weights are large
            self.population.cache_clear()
        try:
            with warnings.catch_warnings(record=True) as said:
                warnings.simplefilter("always", simcrime.SimCrimeWarning)
                population = self.population(
                    tables, self.method.value, self.scenario.value if strength else None, strength
                )
                options = {"area_sd": self.area_sd, "replicates": 60, "progress": False}
                estimates = simcrime.estimate(population, self.outcome.value, self.geography.value, **options)
        except simcrime.InputError as error:
            self.status.value = f"<b>{html.escape(str(error))}</b>"
            return
        self._draw(estimates)
        words = [describe(simcrime.evaluate(population).zones), f"Took {time.perf_counter() - started:.1f} s."]
        words += [str(warning.message) for warning in said]
        self.status.value = f'<div class="simcrime-fit" style="line-height:1.4">{html.escape(" ".join(words))}</div>'

    def _draw(self, estimates: pd.DataFrame) -> None:
        """An outcome keeps its first breaks, so that a change of colour is a change of estimate."""
        factor, unit = as_shown(estimates.attrs["unit"])
        shown = factor * estimates[["rate", "lower", "upper"]]
        if self.study.boundaries is None:
            self.map.value = (
                f"<p>The study has no boundaries. {html.escape(unit)}:</p>{shown.round(1).to_html(max_rows=20)}"
            )
            return
        if self.outcome.value not in self.breaks:
            self.breaks[self.outcome.value] = list(classify(shown["rate"].to_numpy()).breaks)
        classes = classify(shown["rate"].to_numpy(), breaks=self.breaks[self.outcome.value])
        self.map.value = self.hover_map(self.geography.value).draw(shown, classes, estimates.attrs["label"], unit)
