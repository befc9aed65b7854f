"""A scenario: the changes that it lists, and the tables that they imply."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from simcrime.adjust import adjust_tables
from simcrime.common.arguments import as_path
from simcrime.common.rounding import round_fairly
from simcrime.errors import refusal, warn
from simcrime.io.settings import NUMBER, Schema, checked, read_toml
from simcrime.io.tables import read_table
from simcrime.study import Study

_EVERYWHERE: Schema = {"areas": dict}
CHANGES: dict[str, Schema] = {
    "scale": {"scale": NUMBER, "who": dict, "keep_total": bool, **_EVERYWHERE},
    "move": {"move": NUMBER, "who": dict, "to": dict, **_EVERYWHERE},
    "grow": {"grow": NUMBER, **_EVERYWHERE},
    "add": {"add": NUMBER, "who": dict, **_EVERYWHERE},
    "tables": {"tables": dict, **_EVERYWHERE},
}
_REQUIRED = {"scale": ("who",), "move": ("who", "to")}


@dataclass(frozen=True)
class Scenario:
    """Changes to the population, made in order. docs/reference.md describes each kind.

    >>> Scenario([{"move": 0.1, "who": {"work": "working"}, "to": {"work": "not working"}}], "Job losses").title
    'Job losses'
    """

    changes: Sequence[Mapping[str, Any]] = ()
    title: str = "Scenario"

    def __post_init__(self) -> None:
        if isinstance(self.changes, Mapping):  # a single change
            object.__setattr__(self, "changes", [self.changes])
        if not isinstance(self.changes, list | tuple):
            raise refusal(self.title, "A scenario is a list of changes.", 'Write, for example, [{"grow": 1.1}].')
        for where, change in self.numbered():
            verbs = [verb for verb in CHANGES if isinstance(change, Mapping) and verb in change]
            if len(verbs) != 1:
                raise refusal(where, "A change does exactly one thing.", f"Give it one of {', '.join(CHANGES)}.")
            checked(change, CHANGES[verbs[0]], where, _REQUIRED.get(verbs[0], ()))

    def numbered(self) -> list[tuple[str, Mapping[str, Any]]]:
        """Return each change, after its name for messages."""
        return [(f"{self.title}, change {number}", change) for number, change in enumerate(self.changes, 1)]

    @classmethod
    def load(cls, path: str | Path) -> Scenario:
        """Read a TOML file with a `title` and any number of `[[change]]` blocks."""
        path = as_path(path)
        settings = checked(read_toml(path), {"title": str, "change": list}, str(path))
        changes = settings.get("change", [])
        cls(changes, str(path))  # checks them, in messages that name the file
        for change in changes:
            for name, file in change.get("tables", {}).items():
                change["tables"][name] = read_table(path.parent / as_path(str(file)))
        return cls(changes, settings.get("title", path.stem))

    def apply(self, study: Study) -> Study:
        """Return the study with the tables that this scenario implies, in whole people that agree with each other."""
        from simcrime.scenario.projection import Projection

        study = adjust_tables(study).study
        projection = Projection(study, self.numbered())
        kinds = projection.kinds
        by_cell, by_zone = np.empty((len(study.zones), len(kinds.table_of))), np.empty(len(study.zones))
        for batch in projection.batches():
            gains = batch.after - batch.before
            by_cell[batch.rows], by_zone[batch.rows] = gains.T @ kinds.sparse_incidence, gains.sum(axis=0)
        warn(projection.doubts)
        by_table = kinds.frames(by_cell, study)
        newcomers = np.floor(by_zone.round(6) + _offsets(study.zones)).astype(np.int64)
        totals = study.sizes + newcomers
        tables = {}
        for name, table in study.tables.items():
            changed = (table + study.at_level(name, by_table[name])).clip(lower=0)
            tables[name] = round_fairly(changed, study.at_level(name, totals), _offsets(table.index))
        levels = {name: level for name, level in study.levels.items() if name in tables}
        changes = {"tables": tables, "totals": totals, "household_tables": {}, "levels": levels, "shares": {}}
        return adjust_tables(study.replace(**changes, wider=study.as_benchmarked)).study


def _offsets(codes: pd.Index) -> np.ndarray:
    """Each zone or area rounds up or down by its own fixed luck."""
    from simcrime.methods.streams import zone_streams

    return zone_streams(codes, 0) % 1000 / 1000
