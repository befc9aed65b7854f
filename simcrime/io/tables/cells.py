"""Turning a table's cells into counts, and saying which cannot be."""

from collections.abc import Collection

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from simcrime.errors import Findings, listed
from simcrime.io import numbers
from simcrime.io.grids import Grid
from simcrime.io.tables import vocabulary
from simcrime.io.tables.layouts import ABSENT
from simcrime.io.tables.sums import proven_sums
from simcrime.study.counts import MOST_REPORTED


def parsed(
    grid: Grid, codes: np.ndarray, is_needed: np.ndarray, decimal: str | None, where: str, notes: Findings
) -> np.ndarray:
    """Return (zones, columns), with NaN for what is not a number. Only the needed columns say how they are written."""
    used = grid.words_in(codes[:, column] for column in np.flatnonzero(is_needed))
    mark = decimal or numbers.decimal_mark(used, grid.delimiter, where, notes, counts=True)
    if numbers.match(used, rf".*%|{vocabulary.DASH}").all():  # as shares, which cannot be mistaken for counts
        return (numbers.parse(pc.utf8_rtrim(grid.words, "% "), mark) / 100)[codes]
    counts = numbers.parse(grid.words, mark)[codes]
    are_percentages = (abs(counts.sum(axis=1, where=is_needed) - 100) <= 2).all()
    if not (decimal or are_percentages):
        numbers.doubt_fractions(used, mark, where, notes)
    return counts


def marked(grid: Grid, codes: np.ndarray, marks: Collection[str]) -> np.ndarray:
    return numbers.flags(pc.is_in(grid.words, pa.array(marks, grid.words.type)))[codes]


def perhaps_zero(grid: Grid, codes: np.ndarray, lines: np.ndarray) -> np.ndarray:
    """A dash, or the lack of a row, is how some publishers give a zero and others withhold a count."""
    return numbers.match(grid.words, vocabulary.DASH)[codes] | (lines == ABSENT)


def totals_show_zeros(table: pd.DataFrame, is_doubtful: np.ndarray) -> bool:
    """Say whether the table's sums hold with its doubtful cells as the zeros that they are here."""
    counts = table.to_numpy()
    sums = proven_sums(table)
    verdicts = []
    for column, parts in sums.items():
        finest = [part for part in parts if part not in sums]
        shortfall = counts[:, column] - counts[:, finest].sum(axis=1)
        has_doubt = is_doubtful[:, finest].any(axis=1)
        if not (has_doubt & (counts[:, column] > 0)).any():
            continue
        is_blurred = shortfall[~has_doubt].any() or (shortfall < 0).any()
        by_chance = 3 * np.sqrt((shortfall[has_doubt] ** 2).sum()) if is_blurred else 0
        verdicts.append(shortfall[has_doubt].sum() <= by_chance)
    return bool(verdicts) and all(verdicts)


def require_counts(
    grid: Grid, codes: np.ndarray, lines: np.ndarray, is_bad: np.ndarray, table: pd.DataFrame, where: str
) -> None:
    findings = Findings()
    for row in np.flatnonzero(is_bad.any(axis=1))[:MOST_REPORTED]:
        for column in np.flatnonzero(is_bad[row])[: MOST_REPORTED - len(findings)]:
            cell, line = grid.words[codes[row, column]].as_py(), lines[row, column]
            zone, name = table.index[row], table.columns[column]
            remedy = "Put a number of 0 or more there, or leave the zone out."
            if numbers.match(pa.array([cell]), vocabulary.PLACEHOLDER)[0]:
                remedy += f' If it stands for none, set `zero = "{cell}"`.'
            if line == ABSENT:
                remedy = 'Add the row, or leave the zone out. If only counts of 0 were left out, set `zero = ""`.'
                findings.error(where, f"Zone '{zone}' has no row for '{name}', so the count is blank.", remedy)
            else:
                problem = f"'{cell}' is not a count." if cell else "The count is blank."
                findings.error(f"{where}, row {line} (zone '{zone}'), column '{name}'", problem, remedy)
    findings.raise_errors()


def without_stray_fractions(table: pd.DataFrame, wanted: np.ndarray, where: str, notes: Findings) -> pd.DataFrame:
    """Beside columns of whole people, a column of fractions measures something else."""
    counts = table.to_numpy()
    fractions = np.count_nonzero(counts != np.rint(counts), axis=0)
    is_stray = (fractions > max(len(table) / 2, 1)) & ~wanted
    whole = np.count_nonzero((fractions == 0) & counts.any(axis=0))
    sums = counts.sum(axis=1)
    are_shares = (abs(sums - 100) <= 2).all() or (
        whole <= 2 and np.allclose(sums, np.rint(sums)) and is_stray.sum() > whole
    )
    if not is_stray.any() or whole < 2 or are_shares:
        return table
    problem = f"Left out {listed(table.columns[is_stray])}, which had fractions beside whole counts."
    notes.warn(where, problem, "If they are counts of people, name the columns to use with `columns`.")
    return table.loc[:, ~is_stray]
