"""Checking that census tables hold counts, and that they all count the same people.

`clean_tables` checks each table's labels and numbers, and gives every table the same zones. `as_counts` then makes them
whole people, and `check_bases` compares their totals. A table's *base* is whom it counts, such as all residents, adults
or households. Tables with different bases cannot be fitted together until the user says which sets the zones' totals.
"""

from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

from simcrime import limits
from simcrime.common import labels
from simcrime.common.arguments import require_type
from simcrime.common.rounding import apportion_table, round_half_up
from simcrime.errors import Findings, counted, listed, refusal
from simcrime.study.zones import align, indexed_by_zone

Tables = dict[str, pd.DataFrame]
# Ratios between two tables' totals. Disclosure control, which changes counts a little to protect privacy, can explain
# up to the first. Past the second the bases must differ: people outnumber households about two to one.
_SAME_BASE, _DIFFERENT_BASE = 1.05, 1.5
_FEW_PEOPLE = 10  # totals this close together say nothing about bases, whatever their ratio
MOST_REPORTED = 10  # bad cells of one table
LOAD_WHOLE_AREAS = "To do better, load all their zones, and then use `study.select`."
_GIVE_TOTALS = 'Give the number of people in each zone with `totals = "TABLE or FILE"` in study.toml.'


def clean_tables(tables: Mapping[str, pd.DataFrame], sources: Mapping[str, str], findings: Findings) -> Tables:
    """Return the tables that can be used, each with the zones of the first, and report the rest."""
    require_within_limits(tables.values())
    clean: Tables = {}
    for name, table in tables.items():
        with findings.catching():
            table = clean_table(table, sources[name])
            if clean:
                first = next(iter(clean))
                _require_like_areas({sources[first]: clean[first].index, sources[name]: table.index})
                table = align(table, clean[first].index, sources[name], sources[first])
            clean[name] = table
    return clean


def _require_like_areas(codes: dict[str, pd.Index]) -> None:
    """Refuse two tables with no code in common. The shorter is likely to be for larger areas, and the error says so."""
    coarse = min(codes, key=lambda name: len(codes[name]))
    fine = max(codes, key=lambda name: len(codes[name]))
    if coarse != fine and (labels.positions(codes[coarse], codes[fine]) < 0).all():
        problem = f"None of its rows, such as {listed(codes[coarse], 2)}, is a zone of {fine}."
        remedy = "If they are larger areas, such as wards, give `areas` a column of those codes: the table's `level`."
        raise refusal(coarse, problem, f"{remedy} Codes must match exactly, with any leading zeros.")


def clean_table(table: pd.DataFrame, where: str, *, of_zones: bool = True) -> pd.DataFrame:
    """Return a table with text labels and counts within the limits, or refuse it.

    Args:
        of_zones: Whether its rows are zones. A larger area may hold more people than a zone can.
    """
    counts = numeric_table(table, where)
    sizes = row_sums(counts)
    remedy = "Leave out larger areas, such as nations, with `zones`; or look for a count with too many digits."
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
    require_few_zones(len(table), where)
    table = indexed_by_zone(table, where).rename(columns=labels.text).rename_axis(columns=None)
    if repeats := labels.repeats(table.columns):
        raise refusal(where, f"Columns are listed twice: {listed(repeats)}.", "Add them together, or rename one.")
    counts = _as_floats(table)
    is_count = counts >= 0
    findings = Findings()
    for row, column in _first_cells(~is_count):
        problem = f"'{labels.text(table.iat[row, column])}' is not a count."
        findings.error(_cell(where, table, row, column), problem, "Put a number of 0 or more there.")
    findings.raise_errors()
    return pd.DataFrame(counts, table.index, table.columns, copy=False)


def _as_floats(table: pd.DataFrame) -> np.ndarray:
    """Return (zones, cells), with NaN for whatever is not a number."""
    if all(dtype.kind in "biuf" for dtype in table.dtypes):
        return table.to_numpy(float, copy=True, na_value=np.nan)
    counts = np.empty(table.shape, order="F")
    for place, (_, column) in enumerate(table.items()):
        codes, distinct = pd.factorize(column, use_na_sentinel=False)  # counts repeat, so each is read once
        counts[:, place] = pd.to_numeric(pd.Series(distinct), errors="coerce").astype(float).to_numpy()[codes]
    return counts


def _first_cells(is_marked: np.ndarray) -> list[tuple[int, int]]:
    """Return the row and column of the first few marked cells, which are all that a message has room for."""
    rows = np.flatnonzero(is_marked.any(axis=1))[:MOST_REPORTED]
    return [(rows[row], column) for row, column in np.argwhere(is_marked[rows])[:MOST_REPORTED]]


def _cell(where: str, table: pd.DataFrame, row: int, column: int) -> str:
    return f"{where}, zone '{table.index[row]}', column '{table.columns[column]}'"


def row_sums(table: pd.DataFrame) -> pd.Series:
    """Add up each row. pandas' own `sum` copies the table to look for missing values, which a clean one lacks."""
    return pd.Series(table.to_numpy().sum(axis=1), table.index)


def require_within_limits(tables: Iterable[pd.DataFrame], zones: int = 0) -> None:
    """Refuse tables that are too large, by their shapes alone, and so before any work is done on them.

    Args:
        zones: How many there are. By default, the rows of the longest table.
    """
    frames = [table for table in tables if isinstance(table, pd.DataFrame)]
    zones = zones or max(map(len, frames), default=0)
    cells = sum(table.shape[1] - (labels.lookup("zone", table.columns) is not None) for table in frames)
    require_few_zones(zones, "tables")
    limits.require_within(cells, limits.CELLS, "cells", "tables", "Merge categories, or use fewer tables.")
    limits.require_within(zones * cells, max(limits.GRID, limits.COUNTS), "counts", "tables", "Split the study.")
    limits.warn_past(zones * cells, limits.COUNTS, "counts", "tables", "Split the study.")


def require_few_zones(zones: int, where: str) -> None:
    limits.require_within(zones, limits.ZONES, "zones", where, "Split the study into regions.")


def zone_totals(totals: pd.Series, zones: pd.Index, where: str) -> pd.Series:
    """Return the given number of people for each zone, rounded to whole people, in the order of the zones."""
    table = clean_table(totals.to_frame("people"), where)
    people = align(table, zones, where, "the tables", spare=True)["people"]
    return pd.Series(round_half_up(people.to_numpy()), index=zones, name="people")


def as_counts(tables: Tables, totals: pd.Series | None, sources: Mapping[str, str], findings: Findings) -> Tables:
    """Return the tables in whole people, and report those that cannot be made so.

    A table of proportions, or of fractions of people, is scaled to the zones' `totals` and rounded. Without the totals
    it is an error.
    """
    sums = {name: row_sums(table) for name, table in tables.items()}
    known_sizes = list(sums.values()) if totals is None else [*sums.values(), totals]
    result = {}
    for name, table in tables.items():
        where = sources[name]
        fractions = _first_cells(table.to_numpy() != np.floor(table.to_numpy()))
        has_proportions = _holds_proportions(sums[name], bool(fractions), known_sizes)
        if totals is not None and (has_proportions or fractions):
            held = "percentages or shares" if has_proportions else "fractions of people"
            findings.note(where, f"It holds {held}, which were turned into people with the zones' totals.")
            result[name] = apportion_table(table, totals)
        elif has_proportions and fractions:
            findings.error(where, "It holds percentages or shares, not counts.", _GIVE_TOTALS)
        elif has_proportions:
            largest = max(sums.keys() - {name}, key=lambda other: (sums[other].sum(), other))
            problem = (
                f"Every zone adds up to about 100, unlike {sources[largest]}. It holds percentages, not counts; or the "
                "tables have different bases, such as people and households."
            )
            findings.error(where, problem, _name_the_totals(largest))
        elif fractions:
            row, column = fractions[0]
            problem = f"{table.iat[row, column]:g} is not a whole number of people."
            remedy = f'If the point marks thousands, set `decimal = ","` for the table. Otherwise: {_GIVE_TOTALS}'
            findings.error(_cell(where, table, row, column), problem, remedy)
        else:
            result[name] = table.astype(np.int64)
    return result


def _holds_proportions(sums: pd.Series, has_fractions: bool, other_sizes: list[pd.Series]) -> bool:
    """Say whether a table holds percentages, or proportions of 1, and not counts.

    Args:
        sums: The total of each of its rows.
        other_sizes: The zones' sizes, by each table and by any totals that were given.
    """
    sums = sums[sums > 0]
    if sums.empty:
        return False
    adds_up_to_100 = (abs(sums - 100) <= 2).all()
    adds_up_to_1 = (abs(sums - 1) <= 0.02).all()
    if has_fractions:
        return adds_up_to_100 or adds_up_to_1
    if not adds_up_to_100 or len(sums) == 1:
        return False
    # Whole numbers that add up to 100 may be zones of 100 people, unless another table says that most are not.
    return any((abs(sizes[sums.index] - 100) > 10).mean() >= 0.5 for sizes in other_sizes)


def check_bases(tables: Tables, sources: Mapping[str, str], findings: Findings) -> None:
    """Object to tables whose totals are too far apart to be counts of the same people."""
    if not tables:
        return
    sums = {name: int(table.to_numpy().sum()) for name, table in tables.items()}
    small = min(sums, key=sums.__getitem__)
    large = max(sums, key=sums.__getitem__)
    if sums[large] - sums[small] <= _FEW_PEOPLE or sums[large] <= _SAME_BASE * sums[small]:
        return
    problem = f"Its counts add up to {sums[small]:,}, but those of {sources[large]} to {sums[large]:,}"
    remedy = _name_the_totals(large, small)
    if sums[large] > _DIFFERENT_BASE * sums[small]:
        findings.error(sources[small], f"{problem}: they have different bases, such as people and households.", remedy)
    else:
        findings.warn(sources[small], f"{problem}: they may have different bases.", remedy)


def _name_the_totals(*tables: str) -> str:
    """Return the remedy for tables with different bases."""
    choices = " or ".join(f'`totals = "{table}"`' for table in tables)
    where = "at the top of study.toml, or in Study(...)"
    return f"Name the table that counts just the people whom the survey covers, such as adults: {choices}, {where}."


def check_area_totals(
    table: pd.DataFrame, bases: list[pd.Series], where: str, notes: Findings, *, any_base: bool
) -> None:
    """Do as `check_bases` does for a table of larger areas: compare each area's total with the sum of its zones.

    Args:
        bases: What the zones of each area add up to: first by their sizes, then by each table of zones.
        any_base: Whether the zones' totals were given. The table is then scaled to them, so may have another base.
    """
    sums = table.sum(axis=1)
    sizes = min(bases if any_base else bases[:1], key=lambda base: abs(sums - base).median())
    usual_ratio = (sums / sizes)[sizes > 0].median() if sizes.any() else 1

    # First, is the table too large or too small in most areas?
    differs = abs(sums - sizes).sum() > _FEW_PEOPLE
    overall = f"Its counts add up to {sums.sum():,}, but its areas' zones to {sizes.sum():,}."
    if differs and not any_base and not 1 / _DIFFERENT_BASE < usual_ratio < _DIFFERENT_BASE:
        causes = "They have different bases, such as people and households, or the study has only part of these areas."
        notes.error(where, f"{overall} {causes}", "To scale it to the zones, name the table that sets their `totals`.")
        return
    if differs and any_base and usual_ratio > _SAME_BASE:
        causes = "Unless it counts other people too, such as children, the study has only part of these areas."
        notes.warn(where, f"{overall} {causes} Each part gets its whole area's mix.", LOAD_WHOLE_AREAS)
        return

    # Then, does any one area stand out? A table with a smaller base, such as households, is short everywhere, and by
    # more in some areas than in others. So it is compared with its usual ratio, and is allowed to stray further.
    has_smaller_base = any_base and usual_ratio < 1 / _SAME_BASE
    expected = sizes * usual_ratio if has_smaller_base else sizes
    widest_ratio = _DIFFERENT_BASE if has_smaller_base else _SAME_BASE
    gap = abs(sums - expected)
    is_far = gap > np.maximum(_FEW_PEOPLE, (widest_ratio - 1) * expected)
    if is_far.any():
        worst = gap[is_far].idxmax()
        problem = (
            f"In {counted(is_far.sum(), 'area')} its total is far from what the zones' suggests: '{worst}' has "
            f"{sums[worst]:,}, and its zones {sizes[worst]:,}."
        )
        remedy = "Check that every zone is listed, in the right area. If so, adjustment can scale it."
        notes.warn(where, problem, remedy)
