"""Turning a grid of text into records: a column is numeric if all its answers are numbers."""

from collections.abc import Callable, Collection
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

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
_THREADS = 2


@dataclass(frozen=True)
class Typing:
    as_text: Collection[str | int]  # columns that are never numbers, by name or position
    blanks: Collection[str]  # keys of the words that stand for no answer
    decimal: str | None
    where: str
    notes: Findings

    def records_in(self, file: DelimitedFile) -> pd.DataFrame:
        if self.decimal in (None, "."):
            amounts = Amounts()
            survey = self.records(file.grid(sieve=amounts.take_from), amounts)
            if not any(amounts.taken.values()):  # or else a column of amounts was text after all
                return survey
        return self.records(file.grid())

    def records(self, grid: Grid, amounts: Amounts | None = None) -> pd.DataFrame:
        top, bottom = find_body(grid, self.where, self.notes)
        headings = self._headings(grid, top, bottom)
        columns = {column: grid.codes[top + 1 : bottom, column] for column in headings}
        numeric = self._numeric(grid, headings, columns)
        has_marks = (grid.is_number & numbers.match(grid.words, ".*[.,].*")).any()
        answers = grid.words_in(columns[column] for column in numeric if has_marks)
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

        survey = pd.DataFrame(_for_each(typed, columns), copy=False)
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

        def holds_numbers(column: int) -> bool:
            cells = columns[column]
            words = pd.unique(cells[is_word.take(cells)])
            return all(labels.key(grid.words[code].as_py()) in self.blanks for code in words)

        free = [column for column, name in headings.items() if labels.key(name) not in as_text]
        return {column for column, is_numeric in _for_each(holds_numbers, free).items() if is_numeric}


def _for_each(work: Callable[[int], Any], columns: Collection[int]) -> dict[int, Any]:
    with ThreadPoolExecutor(_THREADS) as pool:
        return dict(zip(columns, pool.map(work, columns), strict=True))
