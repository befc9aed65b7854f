"""Finding the column of a lookup, or of a layer of boundaries, that holds the zones' codes."""

import re

import numpy as np
import pandas as pd

from simcrime.common import labels

_ROW_NUMBER = re.compile(r"(ogc_?)?fid|object_?id(_?\d+)?|oid_?|row")


def numbers_the_rows(heading: object) -> bool:
    """Say whether a column is one that a GIS or a portal adds. Its numbers may look like codes."""
    return bool(_ROW_NUMBER.fullmatch(labels.key(heading)))


def code_columns(frame: pd.DataFrame, zones: pd.Index) -> list[str]:
    """Return the columns that hold most of the zones. Of those that give each row the same zone, the first is kept."""
    codes = zones.tolist()
    rows = {name: labels.positions(column, codes) for name, column in frame.items()}
    held = {name: len(np.unique(each[each >= 0])) for name, each in rows.items()}
    most = max(held.values(), default=0)
    best = [name for name in rows if 0 < held[name] == most]
    best = [name for name in best if not numbers_the_rows(name)] or best
    distinct: dict[bytes, str] = {}
    for name in best:
        distinct.setdefault(rows[name].tobytes(), name)
    return list(distinct.values())
