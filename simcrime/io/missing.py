"""Blanking the codes that a survey uses for no answer."""

import re
from collections.abc import Collection, Mapping
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from simcrime.common import labels
from simcrime.common.arguments import as_list
from simcrime.common.matching import matches
from simcrime.errors import Findings, counted, listed

Missing = Collection[Any] | Mapping[str, Collection[Any]]
_OUTLYING_WEIGHT = 10  # times the largest of the others


def missing_words(missing: Missing) -> set[str]:
    """Return the keys of the codes that are text, in any column."""
    codes = chain(*map(_codes, missing.values())) if isinstance(missing, Mapping) else as_list(missing)
    return {labels.key(code) for code in codes if isinstance(code, str)}


def _codes(given: Any) -> list[Any]:
    return [given] if isinstance(given, Mapping) else as_list(given)


def blank(survey: pd.DataFrame, missing: Missing, roles: Mapping[str, str], where: str, notes: Findings) -> None:
    """Blank the codes, in place. `roles` gives the columns that are the id, weight, cluster and household."""
    role_of = {labels.key(column): role for role, column in roles.items()}
    blanked = []
    for place, name in enumerate(survey.columns):
        role = None if isinstance(missing, Mapping) else role_of.get(labels.key(name))
        codes = _codes(missing.get(labels.lookup(name, missing)) if isinstance(missing, Mapping) else missing)
        if not codes or role == "id":
            continue
        values = survey.iloc[:, place]
        is_missing = matches(values, _possible(codes, values), "missing")
        if role:
            is_missing = _sparing_numbers(values, is_missing, role, where, notes)
        if is_missing.any():
            survey.isetitem(place, values.mask(is_missing))
            blanked.append(name)
    if blanked and not isinstance(missing, Mapping):
        remedy = "If a code is a real answer in one of them, give `missing` column by column."
        notes.note(where, f"`missing` blanked answers in {listed(blanked, 20)}.", remedy)


def _possible(codes: list[Any], values: pd.Series) -> list[Any]:
    """No word is among numbers, and looking for one there is slow."""
    if values.dtype.kind not in "if":
        return codes
    return [code for code in codes if not isinstance(code, str) or re.search(r"\d", code)]


def _sparing_numbers(values: pd.Series, is_code: np.ndarray, role: str, where: str, notes: Findings) -> np.ndarray:
    """A list for all columns is about answers: 8 is a refusal to a question, but a perfectly good weight or cluster."""
    numbers = labels.as_numbers(values)
    spared = is_code & (numbers >= 0)
    if spared.any():
        kept = listed(map(labels.text, np.unique(numbers[spared])))
        problem = f"`missing` is for answers, so {kept} stays as the {role} of {counted(spared.sum(), 'respondent')}."
        is_outlying = numbers[spared].max() > _OUTLYING_WEIGHT * np.nanmax(numbers[~is_code], initial=0)
        report = notes.warn if role == "weight" and is_outlying else notes.note
        report(f"{where}, column '{values.name}'", problem, "To blank it there, give `missing` column by column.")
    return is_code & ~spared
