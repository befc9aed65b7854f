"""Controls that refit the study and redraw its atlas."""

import html
import time
import warnings
from contextlib import suppress
from dataclasses import replace
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

import ipywidgets as widgets
import pandas as pd

from simcrime.api import synthesise
from simcrime.common.arguments import as_list, as_path
from simcrime.errors import InputError, SimCrimeWarning
from simcrime.estimation import best_options
from simcrime.estimation.area_effects import TABLES
from simcrime.estimation.options import Options
from simcrime.fitting.evaluate import describe, evaluate
from simcrime.fitting.population import Population
from simcrime.plots.classes import Classes
from simcrime.plots.web.atlases import Atlas
from simcrime.plots.web.content import View, change_view, own_views
from simcrime.plots.web.layers import Geography, Layer
from simcrime.plots.web.pages import framed
from simcrime.plots.web.readings import Residents
from simcrime.scenario import Scenario
from simcrime.scenario.scenarios import Effect
from simcrime.study.areas import Areas
from simcrime.study.contents import Study
from simcrime.study.measurement import listed_outcomes
from simcrime.study.names import table_in_words

METHODS: dict[str, dict[str, Any]] = {
    "Annealing": {},
    "IPF": {"method": "ipf", "iterations": 10, "tolerance": 0.5},
    "IPF, whole people": {"method": "ipf", "iterations": 10, "tolerance": 0.5, "integerise": "trs"},
    "Deterministic reweighting": {"method": "deterministic", "clusters": 1, "iterations": 5, "tolerance": 0.5},
    "Conditional probabilities": {"method": "conditional", "iterations": 3},
}
_TICK_BOX = {"width": "auto", "margin": "2px 18px 2px 0"}
HEADLINE, WITH_CONTEXT, RESIDENTS = "Headline", "Residents and area context", "Residents only"


class Explorer(widgets.VBox):
    """The controls, a line about the fit, and the atlas."""

    def __init__(self, study: Study, scenarios: Any = (), area_sd: float | None = None) -> None:
        scenarios = [as_path(path, "scenarios") for path in as_list(scenarios)]
        self.study, self.area_sd, self.geography = study, area_sd, Geography(study)
        self.classes: dict[str, Classes] = {}
        self.population = lru_cache(2)(self._population)  # a city's IPF weights are large
        self.atlas = lru_cache(16)(self._atlas)
        self.changes = cache(self._changes)

        labelled = [(label, name) for name, label in listed_outcomes(study).items()]
        self.outcome = widgets.Dropdown(options=labelled, description="Outcome")
        models = [HEADLINE, *[WITH_CONTEXT] * bool(study.context), RESIDENTS]
        self.model = widgets.Dropdown(options=models, description="Model")
        self.method = widgets.Dropdown(options=list(METHODS), description="Method")
        self.tables = [
            widgets.Checkbox(True, description=table_in_words(study, name), indent=False, layout=_TICK_BOX)
            for name in study.tables
        ]
        titled = [(Scenario.load(path).title, path) for path in scenarios]
        self.scenario = widgets.Dropdown(options=[("Nothing changes", ""), *titled], description="What if")
        self.strength = widgets.IntSlider(100, 10, 100, 10, description="Per cent", continuous_update=False)
        self.map, self.status = widgets.HTML(), widgets.HTML()
        rows = [
            [self.outcome, self.model, self.method],
            [widgets.Label("Constraints", layout=_TICK_BOX), *self.tables],
            [self.scenario, self.strength],
        ]
        controls = [widgets.HBox(row, layout={"flex_flow": "row wrap"}) for row in rows]
        super().__init__([*controls, self.status, self.map])
        for control in (self.outcome, self.model, self.method, *self.tables, self.scenario, self.strength):
            control.observe(self.refresh, "value")
        for path in scenarios:  # now, so that choosing one acts at once
            with (
                warnings.catch_warnings(action="ignore"),
                suppress(InputError),
            ):  # it is said when it is chosen
                self.changes(tuple(study.tables), path, self.outcome.value, HEADLINE)
        self.refresh()

    def _population(self, tables: tuple[str, ...], method: str) -> Population:
        return synthesise(self.study.select(tables=tables), progress=False, **METHODS[method])

    def _options(self, outcome: str, model: str) -> dict[str, Any]:
        simpler = {"context": model == WITH_CONTEXT, "held_out": True}
        return (best_options(self.study, outcome) if model == HEADLINE else simpler) | {"progress": False}

    def _atlas(self, tables: tuple[str, ...], method: str, outcome: str, model: str) -> tuple[Atlas, str]:
        """Return the atlas, and a sentence on its population's fit."""
        population = self.population(tables, method)
        area_sd, usual = self.area_sd, (tuple(self.study.tables), next(iter(METHODS)))
        if (tables, method) != usual:  # how far areas differ is slow to measure, so the whole model's measure serves
            whole = self.atlas(*usual, outcome, model)[0].readings[0].estimator
            area_sd = None if whole.area_effects.source == TABLES else whole.area_effects.sd
        options = Options(area_sd=area_sd, **self._options(outcome, model))
        residents = Residents.of(population)
        atlas = Atlas(residents, [residents.estimator(outcome, options)], self.geography)
        scores = evaluate(population)
        fit = [describe(scores.zones, scores.areas), *population.warnings]
        if population.adjustment.report["total_change"].sum():
            fit.append("The published tables disagree with each other, so no population could match them all.")
        return atlas, " ".join(fit)

    def _changes(
        self, tables: tuple[str, ...], scenario: Path, outcome: str, model: str
    ) -> tuple[dict[Layer, pd.DataFrame], pd.DataFrame]:
        """Return what `what_if` gives for each layer, and for the whole study."""
        options = Options(**self._options(outcome, model))
        effect = Effect(self.population(tables, next(iter(METHODS))), scenario, outcome, options)
        changes = {layer: effect.table(Areas.of(self.study, layer.groups)) for layer in self.geography.layers}
        return changes, effect.table(Areas.of(self.study, self.study.groups("all")))

    def refresh(self, _: Any = None) -> None:
        started = time.perf_counter()
        tables = tuple(name for name, box in zip(self.study.tables, self.tables, strict=True) if box.value)
        outcome, model, scenario = self.outcome.value, self.model.value, self.scenario.value
        self.strength.disabled = not scenario
        self._say("Working…")
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", SimCrimeWarning)  # the status line and the atlas have them
                atlas, fit = self.atlas(tables, self.method.value, outcome, model)
                changes = self.changes(tables, scenario, outcome, model) if scenario else None
        except InputError as error:
            self.status.value = f"<b>{html.escape(str(error))}</b>"
            self.map.value = ""  # or it would seem to be of the new choices
            return
        (reading,) = atlas.readings
        views = self._with_first_classes(own_views(reading))
        words = [
            f"Today's population, against the ticked tables: {fit}",
            f"Estimated from {reading.estimator.in_words}.",
        ]
        constraints = "; ".join(box.description for box in self.tables if box.value)
        about = {"Choice of model": model, "Method": self.method.value, "Constraints": constraints}
        if changes:
            by_layer, overall = changes
            views.insert(0, change_view(reading, by_layer, overall, self.strength.value / 100))
            definition = overall.attrs["definition"]
            words.append(f"The what-if, in full: {definition} Its change is worked out by IPF, whatever the method.")
            about["What if"], about["What if, in full"] = overall.attrs["scenario"], definition
            about["Per cent of the what-if"] = str(self.strength.value)
        self.map.value = framed(atlas.html({reading: views}, about))
        self._say(" ".join([*words, f"Took {time.perf_counter() - started:.1f} s."]))

    def _with_first_classes(self, views: list[View]) -> list[View]:
        """An outcome keeps the classes that it was first drawn in, so a change of colour is a change of estimate."""
        rates, *others = views
        return [replace(rates, classes=self.classes.setdefault(self.outcome.value, rates.classes)), *others]

    def _say(self, words: str) -> None:
        self.status.value = f'<div style="line-height:1.4">{html.escape(words)}</div>'
