"""Making census tables agree with each other before they are fitted.

Bringing every table to each zone's total.
"""

import html
from dataclasses import dataclass

import numpy as np
import pandas as pd

from simcrime.adjust.larger_areas import agree_with_finer
from simcrime.adjust.margins import reconcile, shared_margins
from simcrime.adjust.nesting import crowded, make_room, nested_categories
from simcrime.common import labels
from simcrime.common.rounding import apportion_table, round_half_up, scale
from simcrime.errors import Findings, counted
from simcrime.study.contents import Study, require_study
from simcrime.study.counts import Tables
from simcrime.study.kinds import person_kinds

ADJUSTMENTS = ("none", "paper", "totals", "margins")


@dataclass(frozen=True, repr=False)
class Adjustment:
    """A study before and after its tables were adjusted."""

    how: str
    published: Study
    study: Study
    notes: Findings

    def changes(self, table: str) -> pd.DataFrame:
        """Return the people added to, or taken from, each zone and cell of a table."""
        name = labels.find(table, self.study.all_tables, "table", "changes")
        return self.study.all_tables[name] - self.published.all_tables[name]

    @property
    def report(self) -> pd.DataFrame:
        """A row a table: its total before and after, and how much of it changed."""
        rows = {}
        for name, before in self.published.all_tables.items():
            change = abs(self.changes(name).to_numpy())
            rows[name] = {
                "published": before.to_numpy().sum(),
                "adjusted": self.study.all_tables[name].to_numpy().sum(),
                "zones_changed": change.any(axis=1).sum(),
                "cells_changed": (change > 0).sum(),
                "total_change": change.sum(),
                "largest_change": change.max(),
            }
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("table")

    def __repr__(self) -> str:
        return "\n".join([f"Adjustment '{self.how}'", self.report.to_string(), *map(str, self.notes)])

    def _repr_html_(self) -> str:
        return self.report.to_html() + "".join(f"<p>{html.escape(str(note))}</p>" for note in self.notes)


def adjust_tables(study: Study, how: str = "margins") -> Adjustment:
    """Make a study's tables agree. Tables that already do come through unchanged.

    Each zone's total is the study's `totals`, or else the mean of its tables' totals. A table of larger areas
    gives way to the zones.

    Args:
        how: "none"; "paper" scales each table to the total and rounds each cell, which can miss the total;
            "totals" rounds without loss; "margins" also makes variables that several tables share agree.
    """
    require_study(study)
    how = labels.find(how, ADJUSTMENTS, "adjustment", "adjust")
    notes = Findings()
    if how == "none":
        return Adjustment(how, study, study, notes)
    totals = mean_total(study.zone_tables) if study.totals is None and study.has_sizes else study.totals
    adjusted = study.replace(totals=totals)
    if totals is not None:
        adjusted.tables = to_totals(study, study.tables, totals, how, notes)
    if study.household_tables:
        households = mean_total(study.of_zones(study.household_tables))
        adjusted.household_tables = to_totals(study, study.household_tables, households, how, notes)
    if how == "margins" and len(study.survey):
        if totals is not None:
            adjusted.tables = _agree(adjusted, study, adjusted.tables, notes)
        adjusted.household_tables = _agree(adjusted, study, adjusted.household_tables, notes)
    return Adjustment(how, study, adjusted, notes)


def _agree(study: Study, published: Study, tables: Tables, notes: Findings) -> Tables:
    """Settle the zones' own tables among themselves, and then those of larger areas."""
    tables = tables | _agree_on_margins(study, published, study.of_zones(tables), notes)
    return agree_with_finer(study, tables, notes)


def _agree_on_margins(study: Study, published: Study, tables: Tables, notes: Findings) -> Tables:
    if len(tables) < 2:
        return tables
    kinds = person_kinds(study, tables)
    before = kinds.targets(study)
    margins = shared_margins(kinds)
    for margin in margins:
        margin.report(before, study.survey, notes)
    counts = reconcile(before, kinds.targets(published), margins, kinds) if margins else before
    nests = nested_categories(kinds)
    for nest in crowded(nests, counts):
        nest.report(counts, kinds.category, notes)
    counts = make_room(counts, nests, margins, kinds)
    return tables if (counts == before).all() else kinds.frames(counts, study)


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
