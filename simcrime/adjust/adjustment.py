"""Constraint adjustment: making a zone's census tables agree with each other, so that a population can fit them all.

Counts are blurred for privacy, and tables may count different people, so they seldom agree as published. If one table
gives a zone 230 people and another 227, no population can match both. `adjust_tables` takes up to four steps:

1. `mean_total`: give each zone one size. It is the study's `totals`, or else the mean of its tables' totals: here
   228.5, rounded to 229.
2. `scale_to_totals`: scale each table to that size, and round to whole people. Counts of 3, 3 and 7, for a size of
   10, become 2.3, 2.3 and 5.4. Rounding down loses one person, who goes to the cell with the largest remainder: 2, 2
   and 6. This is the largest remainder method.
3. `agree_on_margins`, in margins.py: make tables that share a variable agree on it. If tenure by age has 60 owners,
   and tenure by cars has 56, both get 58.
4. `make_room`, in nesting.py: where one table's category lies inside another's, make the outer one large enough. If
   a large survey shows that every student is "not classified", 30 students and 20 not classified become 25 of each.

Steps 3 and 4 learn from the survey which categories go together, and change no total. The adjustment "totals" stops
before them. So does "paper", which also rounds as the 2006 SimCrime paper did. Tables that already agree with each
other, and with any `totals`, come through unchanged.

Tables of households take the same steps, among themselves, and household_sizes.py compares them with the people.
Tables of wards or other larger areas are then made to agree with the zones', in larger_areas.py. A study with neither
can pass over both.
"""

import html
from dataclasses import dataclass

import numpy as np
import pandas as pd

from simcrime.adjust.household_sizes import report_household_sizes
from simcrime.adjust.larger_areas import agree_with_finer
from simcrime.adjust.margins import agree_on_margins, shared_margins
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
    """A study before and after its tables were adjusted.

    Attributes:
        how: The name of the adjustment.
        published, study: The study as it was given, and with its adjusted tables.
        notes: What was found and changed, in words.
    """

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
    """Make a study's tables agree. Tables that already do, and match any `totals`, come through unchanged.

    Each zone's total is the study's `totals`, or else the mean of its tables' totals. A table of larger areas
    gives way to the zones.

    Args:
        how: "none"; "paper" scales each table to the total and rounds each cell, which can miss the total;
            "totals" rounds without loss; "margins" also makes variables that several tables share agree.
    """
    require_study(study)
    how = labels.find(how, ADJUSTMENTS, "adjustment", "adjust")
    notes = Findings()
    report_household_sizes(study, notes)  # a disagreement that no adjustment mends
    if how == "none":
        return Adjustment(how, study, study, notes)
    totals = study.totals
    if totals is None and study.zone_tables:
        totals = mean_total(study.zone_tables)
    adjusted = study.replace(totals=totals)
    if totals is not None:
        adjusted.tables = scale_to_totals(study, study.tables, totals, how, notes)
    if study.household_tables:
        households = mean_total(study.of_zones(study.household_tables))
        adjusted.household_tables = scale_to_totals(study, study.household_tables, households, how, notes)
    if how == "margins" and len(study.survey):
        if totals is not None:
            adjusted.tables = make_agree(adjusted.tables, study, notes)
        adjusted.household_tables = make_agree(adjusted.household_tables, study, notes)
    return Adjustment(how, study, adjusted, notes)


def mean_total(tables: Tables) -> pd.Series:
    """Step 1. Return each zone's mean over the tables' totals, to the nearest person."""
    mean = np.mean([table.to_numpy().sum(axis=1) for table in tables.values()], axis=0)
    zones = next(iter(tables.values())).index
    return pd.Series(round_half_up(mean), index=zones, name="people")


def scale_to_totals(study: Study, tables: Tables, sizes: pd.Series, how: str, notes: Findings) -> Tables:
    """Step 2. Scale each table's rows to the zones' sizes, and round them to whole people."""
    adjusted = dict(tables)
    for name, table in tables.items():
        totals = study.at_level(name, sizes)  # a larger area's size is the sum of its zones'
        differs = table.to_numpy().sum(axis=1) != totals.to_numpy()
        if not differs.any():
            continue
        table = _with_blank_zones_filled(study, name, totals, notes)
        if how == "paper":  # round each cell by itself, which can miss the total
            counts = round_half_up(scale(table.to_numpy(), totals.to_numpy()))
            adjusted[name] = pd.DataFrame(counts, index=table.index, columns=table.columns)
        else:  # round down, and give the people left over to the largest remainders
            adjusted[name] = apportion_table(table, totals)
        row = _row_of(study, name)
        notes.note(study.sources[name], f"Adjusted to the {row}'s total in {counted(differs.sum(), row)}.")
    return adjusted


def make_agree(tables: Tables, study: Study, notes: Findings) -> Tables:
    """Steps 3 and 4, for tables that have been scaled to the same totals. `study` still has them as published."""
    own_tables = study.of_zones(tables)
    if len(own_tables) > 1:
        kinds = person_kinds(study, own_tables)  # the survey, grouped by the cells that respondents fill
        published = kinds.targets(study)  # (zones, cells): the tables' counts, side by side
        scaled = kinds.targets(study.replace(tables=tables, household_tables={}))

        margins = shared_margins(kinds)
        for margin in margins:
            margin.report(scaled, study.survey, notes)
        counts = agree_on_margins(scaled, published, margins, kinds) if margins else scaled

        nests = nested_categories(kinds)
        is_blurred = (counts != published).any(axis=1)  # exact tables would have needed no change so far
        for nest in crowded(nests, counts):
            nest.report(counts, is_blurred, kinds.category, notes)
        counts = make_room(counts, is_blurred, nests, margins, kinds)

        if (counts != scaled).any():
            tables = tables | kinds.frames(counts, study)
    return agree_with_finer(study, tables, notes)  # which changes only tables of larger areas


def _row_of(study: Study, table: str) -> str:
    """Return the word for one of a table's rows, for messages."""
    return "area" if table in study.levels else "zone"


def _with_blank_zones_filled(study: Study, name: str, totals: pd.Series, notes: Findings) -> pd.DataFrame:
    """Return a table in which an inhabited zone's row of zeros, which cannot be scaled, has the survey's own mix."""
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
