"""A study's police counts, which are shown beside its estimates and never go into them."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from simcrime.common import labels
from simcrime.errors import Findings, counted, listed, refusal
from simcrime.study.zones import indexed_by_zone

ABOUT = ("months", "forces", "cautions")  # lists of text, in the table's attrs


def described(counts: pd.DataFrame, months: Iterable[str], forces: Iterable[str], cautions: Iterable[str]) -> Any:
    """Return counts with what a reader must be told of them."""
    counts = counts.copy(deep=False)
    counts.attrs = {name: list(map(str, each)) for name, each in zip(ABOUT, (months, forces, cautions), strict=True)}
    return counts


def lined_up(counts: pd.DataFrame, zones: pd.Index, where: str, notes: Findings) -> pd.DataFrame:
    """Return a row for each zone, which is NaN unless its count is known to be whole."""
    months, forces, cautions = (counts.attrs.get(name, []) for name in ABOUT)
    coverage = counts.attrs.get("coverage")
    table = _as_counts(indexed_by_zone(counts, where), where)
    rows = labels.positions(zones, table.index.tolist())
    ordered = table.reset_index(drop=True).reindex(rows).set_axis(zones)
    found = Findings()
    is_unknown = rows < 0
    if coverage is not None:
        in_files = labels.positions(zones, coverage.districts.index.tolist())
        as_spelt = pd.Index(np.where(in_files < 0, zones.str.upper(), coverage.districts.index[in_files]), dtype="str")
        ordered.loc[in_files < 0] = 0
        is_unknown = coverage.unknown(as_spelt, where, found) | ((rows < 0) & (in_files >= 0))
    elif is_unknown.any():
        remedy = f"That is {counted(is_unknown.sum(), 'zone')}: {listed(zones[is_unknown], 3)}. Add rows, if only of 0."
        found.warn(where, "A zone that the police counts do not list has no count.", remedy)
    if (rows < 0).all():
        problem = f"None of its zones, such as {listed(table.index, 1)}, is among the study's, such as '{zones[0]}'."
        remedy = "The study's zones must be LSOAs, and there must be files of their own force for the chosen `months`."
        raise refusal(where, problem, remedy)
    if is_unknown.all():
        reasons = " ".join(finding.problem for finding in found)
        raise refusal(where, f"No zone can be given a count. {reasons}", "Give the zones' own force, and `months`.")
    notes.extend(found)
    ordered = ordered.astype(float)
    ordered.loc[is_unknown] = np.nan
    ordered = ordered if ordered.isna().any(axis=None) else ordered.astype(np.int64)
    return described(ordered, months, forces, [*cautions, *(finding.problem for finding in found)])


def _as_counts(table: pd.DataFrame, where: str) -> pd.DataFrame:
    types = labels.flat(table.columns)
    if not types or labels.repeats(types):
        raise refusal(where, "It needs one column for each type of crime.", "Give what `read_police` returns.")
    numbers = {}
    for name, (_, column) in zip(types, table.items(), strict=True):
        numbers[name] = labels.as_numbers(column)
        is_count = np.isfinite(numbers[name]) & (numbers[name] >= 0) & (numbers[name] == np.floor(numbers[name]))
        if len(bad := column[~is_count & column.notna()]):
            place = f"{where}, zone '{bad.index[0]}', column '{name}'"
            raise refusal(place, f"'{bad.iloc[0]}' is not a count.", "Put a whole number there, or leave it blank.")
    return pd.DataFrame(numbers, table.index)
