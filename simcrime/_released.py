"""Old paths inside the package that programs written for a release may use. Each leads to today's code.

tests/released/inner_paths.py lists those that a manual or a lesson has named. When such a name moves, add it here.
"""

import sys
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

# Each module that has gone, and the one that has its names now.
MOVED_MODULES = {
    "simcrime.adjust.reviewing": "simcrime.checks",
    "simcrime.evaluation": "simcrime.fitting.evaluate",
    "simcrime.methods.classic": "simcrime.methods.anneal_2006",
    "simcrime.methods.reweighting": "simcrime.methods.ipf",
    "simcrime.population": "simcrime.api",
    "simcrime.synthesis": "simcrime.api",
}
# Modules that remain, and the public names that they used to offer.
MOVED_NAMES = {
    "simcrime.adjust": ["check", "review"],
    "simcrime.io.studies": ["load_study"],
    "simcrime.runs": ["load_run"],
    "simcrime.study": ["Benchmark", "Outcome", "Study"],
}


class _MovedModules(MetaPathFinder, Loader):
    """An import hook that gives the new module when an old one is asked for. Nothing is loaded until then."""

    def find_spec(self, name: str, *_: Any, **__: Any) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED_MODULES else None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(MOVED_MODULES[module.__name__])


def keep_old_paths(public: dict[str, Any]) -> None:
    """Make the old paths work, given the package's public names."""
    sys.meta_path.insert(0, _MovedModules())  # first, as an upgrade can leave an old module's empty folder behind
    for module, names in MOVED_NAMES.items():
        for name in names:
            setattr(import_module(module), name, public[name])
