"""Turning a grid of text into records: a column is numeric if all its answers are numbers."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa

from simcrime.common import labels
from simcrime.errors import Findings
from simcrime.io import numbers
from simcrime.io.amounts import Amounts
from simcrime.io.delimited import DelimitedFile
from simcrime.io.grids import BLANK, Grid
from simcrime.io.sheets import find_body, no_heading

_CODE = r"0\d.*|\d{16}.*|.*%.*"  # such as 007, and numbers too long to survive as floats
_FIRST_ROWS = 200
_MANY_ROWS = 5_000  # from which amounts are worth reading apart


@dataclass(frozen=True)
class Typing:
    as_text: Collection[str | int]  # columns that are never numbers, by name or position
    blanks: Collection[str]  # keys of the words that stand for no answer
    decimal: str | None
    where: str
    notes: Findings

    def records_in(self, file: DelimitedFile) -> pd.DataFrame:
        if file.lines >= _MANY_ROWS and self.decimal in (None, "."):
            amounts = Amounts.like(file.grid(_FIRST_ROWS))
            survey = self.records(file.grid(sieve=amounts.take_from), amounts)
            if not any(amounts.taken.values()):  # or else a column of amounts was text after all
                return survey
        return self.records(file.grid())

    def records(self, grid: Grid, amounts: Amounts | None = None) -> pd.DataFrame:
        top, bottom = find_body(grid, self.where, self.notes)
        headings = self._headings(grid, top, bottom)
        columns = {column: grid.codes[top + 1 : bottom, column] for column in headings}
        numeric = self._numeric(grid, headings, columns)
        answers = grid.words_in(columns[column] for column in numeric)
        decimal = self.decimal or numbers.decimal_mark(answers, grid.delimiter, self.where, self.notes, counts=False)
        values = numbers.parse(grid.words, decimal)
        is_whole = (abs(values) < 2**53) & (values == np.rint(values))
        whole_values = np.where(is_whole, values, 0).astype(np.int64)

        def typed(column: int) -> object:
            cells = columns[column].astype(np.intp)
            if column in numeric and is_whole.take(cells).all():
                return whole_values.take(cells)
            if column in numeric and not np.isnan(floats := values.take(cells)).all():
                if amounts:
                    amounts.put_back(column, floats, grid.lines[top + 1 : bottom])
                return floats
            return pd.array(grid.words.take(pa.array(cells, mask=cells == BLANK)), dtype="str")

        survey = pd.DataFrame({column: typed(column) for column in columns}, copy=False)
        return survey.set_axis([name or "row" for name in headings.values()], axis=1)

    def _headings(self, grid: Grid, top: int, bottom: int) -> dict[int, str]:
        """Return the heading of each column that is in use."""
        row = grid.row(top)
        headings = {column: name for column, name in enumerate(row) if name or grid.codes[top:bottom, column].any()}
        for column in list(headings)[1:]:  # R and pandas write row names, in the first column, under no heading
            if not headings[column]:
                first_value = top + np.argmax(grid.codes[top:bottom, column] != BLANK)
                raise no_heading("values", self.where, grid.lines[first_value])
        return headings

    def _numeric(self, grid: Grid, headings: dict[int, str], columns: dict[int, np.ndarray]) -> set[int]:
        by_position = dict(enumerate(headings.values()))
        as_text = {labels.key(by_position.get(each, each) if isinstance(each, int) else each) for each in self.as_text}
        is_word = ~grid.is_number | numbers.match(grid.words, _CODE)
        is_word[BLANK] = False

        def holds_numbers(cells: np.ndarray) -> bool:
            words = pd.unique(cells[is_word.take(cells)])
            return all(labels.key(grid.words[code].as_py()) in self.blanks for code in words)

        free = [column for column, name in headings.items() if labels.key(name) not in as_text]
        return {column for column in free if holds_numbers(columns[column])}
