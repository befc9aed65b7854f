"""Lining frames up by zone code."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from simcrime.common import labels
from simcrime.common.arguments import as_list
from simcrime.errors import Findings, listed, refusal


def indexed_by_zone(frame: pd.DataFrame, where: str) -> pd.DataFrame:
    """Index a frame by zone code, as text, taking the codes from a `zone` column if it has one."""
    if (column := labels.lookup("zone", frame.columns)) is not None:
        frame = frame.set_index(column)
    zones = labels.texts(frame.index).rename("zone")
    if repeats := labels.repeats(zones):
        raise refusal(where, f"Zones are listed twice: {listed(repeats)}.", "Keep one row for each zone.")
    if (zones == "").any():
        raise refusal(where, f"Row {np.argmax(zones == '') + 1} has no zone code.", "Give it one, or remove it.")
    return frame.set_axis(zones)


def align(frame: pd.DataFrame, zones: pd.Index, where: str, reference: str, *, spare: bool = False) -> pd.DataFrame:
    """Put a frame's rows in the order of the zones. With `spare`, it may hold other zones too."""
    if frame.index.equals(zones):
        return frame
    rows = labels.positions(zones, frame.index)
    absent = zones[rows < 0]
    extra = frame.index.delete(rows[rows >= 0].tolist())
    findings = Findings()
    remedy = (
        "Check that both are of the same census. Add the rows, or choose the zones to keep with `zones` in study.toml."
    )
    if len(absent):
        findings.error(where, f"Zones of {reference} are missing: {listed(absent)}.", remedy)
    if len(extra) and not spare:
        findings.error(where, f"Zones are here but missing from {reference}: {listed(extra)}.", remedy)
    findings.raise_errors()
    return frame.iloc[rows].set_axis(zones)


def rows_of(chosen: str | Iterable[str], zones: pd.Index) -> np.ndarray:
    """Return the rows of the chosen zones, each once."""
    codes = list(dict.fromkeys(map(labels.text, as_list(chosen))))
    rows = labels.positions(codes, zones)
    if codes and (rows >= 0).all():
        return rows
    unknown = codes[np.argmax(rows < 0)] if codes else ""
    raise refusal("zones", f"There is no zone '{unknown}'.", labels.suggestion(unknown, zones))


def has_polygon(shapes: pd.Series) -> np.ndarray:
    """Say which of a GeoSeries' zones can be drawn."""
    return (shapes.area > 0).to_numpy()
