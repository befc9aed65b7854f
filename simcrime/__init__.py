"""Spatial microsimulation of crime: fill small areas with survey respondents, then estimate and map."""

from importlib import import_module, metadata
from types import ModuleType

from simcrime import _released
from simcrime.adjust import adjust_tables
from simcrime.api import Population, Study, load_run, load_study, replicate, synthesise
from simcrime.checks import check, review
from simcrime.errors import InputError, SimCrimeWarning
from simcrime.estimation import (
    against_truth,
    best_options,
    compare,
    count,
    drivers,
    estimate,
    profile,
    published_fit,
    stepwise,
    validate,
)
from simcrime.fitting.evaluate import evaluate, fit_statistics
from simcrime.io.export import export
from simcrime.io.police import read_police
from simcrime.io.saving import save_study
from simcrime.io.surveys import read_survey
from simcrime.io.tables import read_table
from simcrime.scenario import Scenario, what_if
from simcrime.study.outcomes import Benchmark, Outcome

__version__ = metadata.version("simcrime")
__all__ = [
    "Benchmark",
    "InputError",
    "Outcome",
    "Population",
    "Scenario",
    "SimCrimeWarning",
    "Study",
    "adjust_tables",
    "against_truth",
    "best_options",
    "check",
    "compare",
    "count",
    "drivers",
    "estimate",
    "evaluate",
    "export",
    "fit_statistics",
    "load_run",
    "load_study",
    "profile",
    "published_fit",
    "read_police",
    "read_survey",
    "read_table",
    "replicate",
    "review",
    "save_study",
    "stepwise",
    "synthesise",
    "validate",
    "what_if",
]
_released.keep_old_paths(globals())


def __getattr__(name: str) -> ModuleType:
    """Import `simcrime.plots` and `simcrime.datasets` only when they are used, because they are slow to load."""
    if name in ("plots", "datasets") or f"{__name__}.{name}" in _released.MOVED_MODULES:
        return import_module(f"{__name__}.{name}")
    raise AttributeError(f"module '{__name__}' has no attribute '{name}'")
