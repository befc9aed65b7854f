"""Giving a study the police counts that its study.toml names, or that its folder holds."""

from collections.abc import Collection
from pathlib import Path
from typing import Any

import pandas as pd

from simcrime.common.arguments import as_list
from simcrime.common.months import chosen_months
from simcrime.errors import InputError, refusal
from simcrime.io import folders
from simcrime.io.police import load_police
from simcrime.io.surveys import FIRST_COLUMN, load_survey
from simcrime.study import Study
from simcrime.study.police import described, lined_up

_ABOUT_COUNTS = ("forces", "cautions")


def named_police(settings: dict[str, Any], folder: Path, study: Study, place: str) -> pd.DataFrame:
    """Read what [police] names: street-level files, or counts that are already by zone, as `save_study` writes."""
    months = chosen_months(settings.get("months"), f"{place}, months")
    if "counts" in settings and "file" in settings:
        raise refusal(place, "It has both `file` and `counts`.", "Remove `counts`, to have the files counted.")
    if "counts" in settings:
        path = folders.path_in(folder, settings["counts"])
        table = load_survey(path, study.notes, as_text=[FIRST_COLUMN])
        forces, cautions = (settings.get(name, []) for name in _ABOUT_COUNTS)
        counts = described(table.set_index(table.columns[FIRST_COLUMN]), months, forces, cautions)
        return lined_up(counts, study.zones, str(path), study.notes)
    if spare := [name for name in _ABOUT_COUNTS if name in settings]:
        raise refusal(place, f"`{spare[0]}` describes `counts`.", "Remove it: every force's files are read.")
    names = as_list(settings.get("file")) or folders.police_beside(folder, ()) or ["police"]
    return load_police([folders.path_in(folder, str(name)) for name in names], study.notes, months, study.zones)


def found_police(folder: Path, study: Study, taken: Collection[Path], *, is_used: bool) -> pd.DataFrame | None:
    """Nobody asked for these, and a fit does not need them, so what is wrong with them is only a warning."""
    names = folders.police_beside(folder, taken)
    if names and not is_used:
        remedy = f'To use it, put `file = "{names[0]}"` under [police].'
        study.notes.warn(folder / names[0], "study.toml does not name it, so it is not used.", remedy)
    elif names:
        try:
            return load_police([folder / name for name in names], study.notes, [], study.zones)
        except InputError as error:
            for finding in error.findings:
                study.notes.warn(finding.where, f"{finding.problem} So the study has no police counts.", finding.remedy)
    return None
