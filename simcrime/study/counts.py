"""Checking that census tables hold counts of the same people."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from simcrime import limits
from simcrime.common import labels
from simcrime.common.arguments import require_type
from simcrime.common.rounding import apportion_table, round_half_up
from simcrime.errors import Findings, listed, refusal
from simcrime.study.zones import align, indexed_by_zone

Tables = dict[str, pd.DataFrame]
# Blurring moves a table's total by a few per cent. People outnumber households about two to one.
DOUBTFUL_BASE, DIFFERENT_BASE = 1.05, 1.5
FEW_PEOPLE = 10  # totals this close together say nothing about bases
MOST_REPORTED = 10  # bad cells of one table
_GIVE_TOTALS = 'Give the number of people in each zone with `totals = "TABLE or FILE"` in study.toml.'


def clean_tables(tables: Mapping[str, pd.DataFrame], sources: Mapping[str, str], findings: Findings) -> Tables:
    """Return the tables that can be used, each with the zones of the first, and report the rest."""
    clean: Tables = {}
    for name, table in tables.items():
        with findings.catching():
            table = clean_table(table, sources[name])
            if clean:
                first = next(iter(clean))
                _require_like_areas({sources[first]: clean[first].index, sources[name]: table.index})
                table = align(table, clean[first].index, sources[name], sources[first])
            clean[name] = table
    require_within_limits(clean, max(map(len, clean.values()), default=0))
    return clean


def _require_like_areas(codes: dict[str, pd.Index]) -> None:
    """Of two tables with no code in common, the shorter is likely to be for larger areas."""
    coarse, fine = min(codes, key=lambda name: len(codes[name])), max(codes, key=lambda name: len(codes[name]))
    if coarse != fine and (labels.positions(codes[coarse], codes[fine].tolist()) < 0).all():
        problem = f"None of its rows, such as {listed(codes[coarse], 2)}, is a zone of {fine}."
        remedy = "If they are larger areas, such as wards, give `areas` a column of those codes: the table's `level`."
        raise refusal(coarse, problem, f"{remedy} Codes must match exactly, with any leading zeros.")


def require_within_limits(tables: Tables, zones: int) -> None:
    cells = sum(table.shape[1] for table in tables.values())
    limits.require_within(cells, limits.CELLS, "cells", "tables", "Merge categories, or use fewer tables.")
    limits.require_within(zones * cells, limits.GRID, "counts", "tables", "Split the study.")


def clean_table(table: pd.DataFrame, where: str, *, of_zones: bool = True) -> pd.DataFrame:
    """Return a table with text labels and counts within the limits, or refuse it. Larger areas may hold any number."""
    counts = numeric_table(table, where)
    sizes = counts.sum(axis=1)
    remedy = "Look for a count with too many digits."
    if of_zones:
        largest = f"{where}, zone '{sizes.idxmax()}'"
        limits.require_within(sizes.max(), limits.PEOPLE_IN_A_ZONE, "people", largest, remedy)
    limits.require_within(sizes.sum(), limits.PEOPLE, "people", where, remedy)
    return counts


def numeric_table(table: pd.DataFrame, where: str) -> pd.DataFrame:
    """Return a table with text labels and numeric counts, or refuse it."""
    require_type(table, pd.DataFrame, where, "Give a DataFrame. simcrime.read_table reads one from a file.")
    if table.empty:
        raise refusal(where, "The table has no counts.", "Give a row for each zone and a column for each category.")
    limits.require_within(len(table), limits.ZONES, "zones", where, "Split the study into regions.")
    table = indexed_by_zone(table, where).rename(columns=labels.text).rename_axis(columns=None)
    if repeats := labels.repeats(table.columns):
        raise refusal(where, f"Columns are listed twice: {listed(repeats)}.", "Add them together, or rename one.")
    counts = table.apply(pd.to_numeric, errors="coerce").astype(float)
    is_count = counts.to_numpy() >= 0
    findings = Findings()
    for row, column in np.argwhere(~is_count)[:MOST_REPORTED]:
        problem = f"'{labels.text(table.iat[row, column])}' is not a count."
        findings.error(_cell(where, table, row, column), problem, "Put a number of 0 or more there.")
    findings.raise_errors()
    return counts


def _cell(where: str, table: pd.DataFrame, row: int, column: int) -> str:
    return f"{where}, zone '{table.index[row]}', column '{table.columns[column]}'"


def _holds_shares(table: pd.DataFrame, other_sizes: list[pd.Series]) -> bool:
    sums = table.sum(axis=1)
    sums = sums[sums > 0]
    if sums.empty:
        return False
    adds_up_to_100 = (abs(sums - 100) <= 2).all()
    adds_up_to_1 = (abs(sums - 1) <= 0.02).all()
    if not (table % 1 == 0).all(axis=None):
        return adds_up_to_100 or adds_up_to_1
    if not adds_up_to_100 or len(sums) == 1:
        return False
    # Whole numbers that add up to 100 may be zones of 100 people, unless another table says that most are not.
    return any((abs(sizes[sums.index] - 100) > 10).mean() >= 0.5 for sizes in other_sizes)


def as_counts(tables: Tables, totals: pd.Series | None, sources: Mapping[str, str], findings: Findings) -> Tables:
    """Return tables of whole people. Shares are turned into people if the zones' totals are known."""
    sums = {name: table.sum(axis=1) for name, table in tables.items()}
    known_sizes = list(sums.values()) if totals is None else [*sums.values(), totals]
    result = {}
    for name, table in tables.items():
        where = sources[name]
        fractions = np.argwhere(table.to_numpy() % 1 != 0)
        shares = _holds_shares(table, known_sizes)
        if totals is not None and (shares or len(fractions)):
            held = "percentages or shares" if shares else "fractions of people"
            findings.note(where, f"It holds {held}, which were turned into people with the zones' totals.")
            result[name] = apportion_table(table, totals)
        elif shares and len(fractions):
            findings.error(where, "It holds percentages or shares, not counts.", _GIVE_TOTALS)
        elif shares:
            largest = max(sums.keys() - {name}, key=lambda other: (sums[other].sum(), other))
            problem = (
                f"Every zone adds up to about 100, unlike {sources[largest]}. It holds percentages, not counts; or the "
                "tables have different bases, such as people and households."
            )
            findings.error(where, problem, _name_the_totals(largest))
        elif len(fractions):
            row, column = fractions[0]
            problem = f"{table.iat[row, column]:g} is not a whole number of people."
            remedy = f'If the point marks thousands, set `decimal = ","` for the table. Otherwise: {_GIVE_TOTALS}'
            findings.error(_cell(where, table, row, column), problem, remedy)
        else:
            result[name] = table.astype(np.int64)
    return result


def _name_the_totals(table: str) -> str:
    return f'Name the table that sets the totals, as in `totals = "{table}"` in study.toml or Study(...).'


def check_bases(tables: Tables, sources: Mapping[str, str], findings: Findings) -> None:
    """Object to tables whose totals are too far apart to be counts of the same people."""
    if not tables:
        return
    sums = {name: int(table.to_numpy().sum()) for name, table in tables.items()}
    small = min(sums, key=sums.__getitem__)
    large = max(sums, key=sums.__getitem__)
    if sums[large] - sums[small] <= FEW_PEOPLE or sums[large] <= DOUBTFUL_BASE * sums[small]:
        return
    problem = f"Its counts add up to {sums[small]:,}, but those of {sources[large]} to {sums[large]:,}"
    remedy = _name_the_totals(large)
    if sums[large] > DIFFERENT_BASE * sums[small]:
        findings.error(sources[small], f"{problem}: they have different bases, such as people and households.", remedy)
    else:
        findings.warn(sources[small], f"{problem}: they may have different bases.", remedy)


def zone_totals(totals: pd.Series, zones: pd.Index, where: str) -> pd.Series:
    """Return the given number of people for each zone."""
    table = clean_table(totals.to_frame("people"), where)
    people = align(table, zones, where, "the tables", spare=True)["people"]
    return pd.Series(round_half_up(people.to_numpy()), index=zones, name="people")
