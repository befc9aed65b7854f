"""The ways to fill zones, by name. Start with anneal.py, which is the default.

Each method is imported when it is first used, because compiled code is slow to load.
"""

import importlib
import inspect
from typing import Any

from simcrime.common import labels
from simcrime.errors import listed, refusal
from simcrime.methods.base import Method
from simcrime.study.contents import Study

METHODS = {
    "anneal": "anneal.Anneal",
    "anneal-2006": "anneal_2006.Anneal2006",
    "hill-climb": "anneal_2006.HillClimb",
    "households": "households.Households",
    "ipf": "ipf.IPF",
    "deterministic": "ipf.Deterministic",
    "conditional": "conditional.Conditional",
    "simleeds1": "conditional.SimLeeds1",
    "simleeds2": "conditional.SimLeeds2",
    "simleeds3": "conditional.SimLeeds3",
    "simleeds4": "conditional.SimLeeds4",
}


def _imported(name: str) -> Any:
    """Return a method's class."""
    module, attribute = METHODS[labels.find(name, METHODS, "method", "method")].split(".")
    return getattr(importlib.import_module(f"{__name__}.{module}"), attribute)


def takes_levels(name: str) -> bool:
    """Say whether a method can fit tables that are for larger areas."""
    return bool(_imported(name).takes_levels)


def build(name: str, study: Study, options: dict[str, Any]) -> Method:
    """Set a method up for a study, refusing options that it does not have."""
    method = _imported(name)
    known = [option for option in inspect.signature(method).parameters if option != "study"]
    options = {labels.find(given, known, "option", f"method '{name}'"): value for given, value in options.items()}
    coarse = [table for table in study.levels if table in study.tables]
    if coarse and not method.takes_levels:
        remedy = 'Use "anneal", "ipf" or "households"; or drop them, as `study.select(tables=study.zone_tables)` does.'
        raise refusal(f"method '{name}'", f"It cannot fit tables that are for larger areas: {listed(coarse)}.", remedy)
    return method(study, **options)
