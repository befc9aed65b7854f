"""Turning a table's cells into counts, and saying which cannot be."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from simcrime.errors import Findings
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


@dataclass(frozen=True)
class Readings:
    """A table with 0 for each cell that is no plain count, and (zones, columns) arrays that say what was there."""

    table: pd.DataFrame
    is_bad: np.ndarray
    is_doubtful: np.ndarray  # a dash, or no row: how some publishers give a zero, and others withhold a count
    grid: Grid
    codes: np.ndarray
    lines: np.ndarray

    @classmethod
    def of(cls, table: pd.DataFrame, grid: Grid, codes: np.ndarray, lines: np.ndarray, zero: list[str]) -> "Readings":
        """`zero` lists the marks that the user says are 0."""
        is_zero = numbers.flags(pc.is_in(grid.words, pa.array(zero, grid.words.type)))[codes]
        is_doubtful = (numbers.match(grid.words, vocabulary.DASH)[codes] | (lines == ABSENT)) & ~is_zero
        is_count = table.to_numpy() >= 0
        table = table if is_count.all() else table.where(is_count, 0)
        return cls(table, ~(is_count | is_zero | is_doubtful), is_doubtful, grid, codes, lines)

    def require_counts(
        self, is_wanted: np.ndarray, rows: np.ndarray, columns: np.ndarray, where: str, notes: Findings
    ) -> None:
        """Refuse the wanted cells that are no counts. The sums in some `rows` and `columns` settle doubtful ones."""
        is_bad = self.is_bad
        if (self.is_doubtful & is_wanted).any():
            if rows.any() and _totals_show_zeros(self.table.loc[rows, columns], self.is_doubtful[rows][:, columns]):
                notes.note(where, "Dashes, and counts with no row, were read as 0, as the totals show them to be.")
            else:
                is_bad = is_bad | self.is_doubtful
        is_bad = is_bad & is_wanted
        findings = Findings()
        for row in np.flatnonzero(is_bad.any(axis=1))[:MOST_REPORTED]:
            for column in np.flatnonzero(is_bad[row])[: MOST_REPORTED - len(findings)]:
                self._report(row, column, where, findings)
        findings.raise_errors()

    def _report(self, row: int, column: int, where: str, findings: Findings) -> None:
        cell, line = self.grid.words[self.codes[row, column]].as_py(), self.lines[row, column]
        zone, name = self.table.index[row], self.table.columns[column]
        if line == ABSENT:
            remedy = 'Add the row, or leave the zone out. If only counts of 0 were left out, set `zero = ""`.'
            findings.error(where, f"Zone '{zone}' has no row for '{name}', so the count is blank.", remedy)
            return
        problem = f"'{cell}' is not a count." if cell else "The count is blank."
        remedy = "Put a number of 0 or more there, or leave the zone out."
        if re.fullmatch(vocabulary.PLACEHOLDER, cell):
            remedy += f' If it stands for none, set `zero = "{cell}"`.'
        findings.error(f"{where}, row {line} (zone '{zone}'), column '{name}'", problem, remedy)


def _totals_show_zeros(table: pd.DataFrame, is_doubtful: np.ndarray) -> bool:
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
