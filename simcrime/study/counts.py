"""Checking that census tables hold counts of the same people."""

from collections.abc import Iterable, Mapping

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
    """Of two tables with no code in common, the shorter is likely to be for larger areas."""
    coarse, fine = min(codes, key=lambda name: len(codes[name])), max(codes, key=lambda name: len(codes[name]))
    if coarse != fine and (labels.positions(codes[coarse], codes[fine]) < 0).all():
        problem = f"None of its rows, such as {listed(codes[coarse], 2)}, is a zone of {fine}."
        remedy = "If they are larger areas, such as wards, give `areas` a column of those codes: the table's `level`."
        raise refusal(coarse, problem, f"{remedy} Codes must match exactly, with any leading zeros.")


def require_within_limits(tables: Iterable[pd.DataFrame], zones: int = 0, where: str = "tables") -> None:
    """Refuse tables by their shapes alone, so before any work is done. By default, the longest gives the zones."""
    frames = [table for table in tables if isinstance(table, pd.DataFrame)]
    zones = zones or max(map(len, frames), default=0)
    cells = sum(table.shape[1] - (labels.lookup("zone", table.columns) is not None) for table in frames)
    require_few_zones(zones, where)
    limits.require_within(cells, limits.CELLS, "cells", where, "Merge categories, or use fewer tables.")
    limits.require_within(zones * cells, limits.COUNTS, "counts", where, "Split the study.")


def require_few_zones(zones: int, where: str, what: str = "zones") -> None:
    limits.require_within(zones, limits.ZONES, what, where, "Split the study into regions.")


def clean_table(table: pd.DataFrame, where: str, *, of_zones: bool = True) -> pd.DataFrame:
    """Return a table with text labels and counts within the limits, or refuse it. Larger areas may hold any number."""
    require_within_limits([table], where=where)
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
    """Return the row and column of as many marked cells as are reported."""
    rows = np.flatnonzero(is_marked.any(axis=1))[:MOST_REPORTED]
    return [(rows[row], column) for row, column in np.argwhere(is_marked[rows])[:MOST_REPORTED]]


def row_sums(table: pd.DataFrame) -> pd.Series:
    """pandas' own makes a copy, to look for the missing values that a clean table cannot have."""
    return pd.Series(table.to_numpy().sum(axis=1), table.index)


def _cell(where: str, table: pd.DataFrame, row: int, column: int) -> str:
    return f"{where}, zone '{table.index[row]}', column '{table.columns[column]}'"


def _holds_shares(sums: pd.Series, has_fractions: bool, other_sizes: list[pd.Series]) -> bool:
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


def as_counts(tables: Tables, totals: pd.Series | None, sources: Mapping[str, str], findings: Findings) -> Tables:
    """Return tables of whole people. Shares are turned into people if the zones' totals are known."""
    sums = {name: row_sums(table) for name, table in tables.items()}
    known_sizes = list(sums.values()) if totals is None else [*sums.values(), totals]
    result = {}
    for name, table in tables.items():
        where = sources[name]
        fractions = _first_cells(table.to_numpy() != np.floor(table.to_numpy()))
        shares = _holds_shares(sums[name], bool(fractions), known_sizes)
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


def _name_the_totals(*tables: str) -> str:
    choices = " or ".join(f'`totals = "{table}"`' for table in tables)
    where = "at the top of study.toml, or in Study(...)"
    return f"Name the table that counts just the people whom the survey covers, such as adults: {choices}, {where}."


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
    remedy = _name_the_totals(large, small)
    if sums[large] > DIFFERENT_BASE * sums[small]:
        findings.error(sources[small], f"{problem}: they have different bases, such as people and households.", remedy)
    else:
        findings.warn(sources[small], f"{problem}: they may have different bases.", remedy)


def zone_totals(totals: pd.Series, zones: pd.Index, where: str) -> pd.Series:
    """Return the given number of people for each zone."""
    table = clean_table(totals.to_frame("people"), where)
    people = align(table, zones, where, "the tables", spare=True)["people"]
    return pd.Series(round_half_up(people.to_numpy()), index=zones, name="people")
