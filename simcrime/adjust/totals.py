"""Bringing every table to each zone's total."""

import numpy as np
import pandas as pd

from simcrime.common.rounding import apportion_table, round_half_up, scale
from simcrime.errors import Findings, counted
from simcrime.study import Study
from simcrime.study.counts import Tables


def mean_total(tables: Tables) -> pd.Series:
    """Return each zone's mean over the tables' totals."""
    mean = np.mean([table.to_numpy().sum(axis=1) for table in tables.values()], axis=0)
    zones = next(iter(tables.values())).index
    return pd.Series(round_half_up(mean), index=zones, name="people")


def to_totals(study: Study, tables: Tables, of_zones: pd.Series, how: str, notes: Findings) -> Tables:
    """Scale each table to the totals. The paper rounds each cell, which can miss them; the other ways lose nobody."""
    adjusted = dict(tables)
    for name, table in tables.items():
        totals = study.at_level(name, of_zones)
        differs = table.to_numpy().sum(axis=1) != totals.to_numpy()
        if not differs.any():
            continue
        table = _with_blank_zones_filled(study, name, totals, notes)
        if how == "paper":
            counts = round_half_up(scale(table.to_numpy(), totals.to_numpy()))
            adjusted[name] = pd.DataFrame(counts, index=table.index, columns=table.columns)
        else:
            adjusted[name] = apportion_table(table, totals)
        row = _row_of(study, name)
        notes.note(study.sources[name], f"Adjusted to the {row}'s total in {counted(differs.sum(), row)}.")
    return adjusted


def _row_of(study: Study, table: str) -> str:
    return "area" if table in study.levels else "zone"


def _with_blank_zones_filled(study: Study, name: str, totals: pd.Series, notes: Findings) -> pd.DataFrame:
    """An inhabited zone with a row of zeros has no shape to scale, so it takes the survey's."""
    table = study.all_tables[name]
    blank = (table.to_numpy().sum(axis=1) == 0) & (totals.to_numpy() > 0)
    if not blank.any():
        return table
    rows = counted(blank.sum(), f"inhabited {_row_of(study, name)}")
    problem = f"It has nobody in {rows}, such as '{table.index[blank][0]}'."
    notes.warn(study.sources[name], problem, "They were shared out like the survey; check those rows.")
    table = table.astype(float)
    table.loc[blank] = study.design_weights @ study.filter_matrix([name]).to_numpy() if len(study.survey) else 1
    return table
