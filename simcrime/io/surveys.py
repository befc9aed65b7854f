"""Reading a survey, or any other file with a row a record.

`read_survey` is for users, and `load_survey` for a study. A statistics program's file has typed columns already. In a
text file or worksheet, `_ColumnTypes` makes a column numeric if all its answers are numbers. Last, `_blank_missing`
blanks the codes that stand for no answer.
"""

import re
from collections.abc import Callable, Collection, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from simcrime import limits
from simcrime.common import labels
from simcrime.common.arguments import as_list, as_path, checked_flag, require_single
from simcrime.common.conditions import matches, says_no_answer
from simcrime.errors import Findings, counted, listed, refusal, warn
from simcrime.io import binary, files, grids
from simcrime.io.archives import Source, opened
from simcrime.io.binary import read_worksheet
from simcrime.io.delimited import count_lines, read_grid
from simcrime.io.grids import BLANK, Batch, Grid, no_heading, require_size
from simcrime.study.respondents import RESERVED

Missing = Collection[Any] | Mapping[str, Collection[Any]]
FIRST_COLUMN = 0  # for `as_text`
ONE_ROW = "Keep one row of headings, with a name for every column."
_CODE = r"0\d.*|\d{16}.*|.*%.*"  # such as 007, and numbers too long to survive as floats
_THREADS = 2
_OUTLYING_WEIGHT = 10  # times the largest of the others


def read_survey(
    path: str | Path,
    *,
    value_labels: bool = True,
    missing: Missing = (),
    as_text: Collection[str | int] = ("id",),
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """Read a survey from text, a workbook, Parquet, SPSS, Stata, SAS or R data, which may be zipped or gzipped.

    The file's own missing codes become missing.

    Args:
        value_labels: Whether SPSS and Stata codes are replaced by their labels. A column in which most values have no
            label, such as age, stays numeric.
        missing: More codes that mean missing: a list for each named column, or one list for all the answers. That one
            spares ids, and numbers of 0 or more in `weight`, `cluster` and `household`.
        as_text: Columns of a text file that are codes, never numbers: by name, or by position from 0.
        sheet: The worksheet, the R object or the file in a zip, if there are several.
        decimal, encoding: For a file that leaves them in doubt, or states the wrong encoding.
    """
    notes = Findings()
    options: dict[str, Any] = {"sheet": sheet, "decimal": decimal, "encoding": encoding}
    require_single(**options)
    survey = load_survey(as_path(path), notes, value_labels=value_labels, missing=missing, as_text=as_text, **options)
    warn(notes.warnings)
    survey.attrs = {"notes": notes}
    return survey


def load_survey(
    path: Path,
    notes: Findings,
    *,
    roles: Mapping[str, str] | None = None,
    value_labels: bool = True,
    missing: Missing = (),
    as_text: Collection[str | int] = ("id",),
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """Do as `read_survey` does, but add what it finds to a study's notes. `roles` names the id, weight and so on."""
    where = str(path)
    roles = {role: role for role in RESERVED} | dict(roles or {})
    with opened(path, sheet, notes) as source:
        if source.kind in binary.KINDS:
            survey, labels_of_codes = binary.read_frame(source, encoding, _require_size)
        else:
            blanks = labels.MISSING | {labels.key(code) for code in _codes(missing) if isinstance(code, str)}
            types = _ColumnTypes(as_list(as_text), blanks, decimal, source.where, notes)
            survey, labels_of_codes = types.records_in(source, encoding), {}
    if labels_of_codes and checked_flag(value_labels, "value_labels"):
        # A code may be given as its number, as well as by its label.
        _blank_missing(survey, missing, roles, where, notes)
        survey = binary.with_labels(survey, labels_of_codes)
    if isinstance(missing, Mapping):
        for name in missing:
            labels.find(name, survey.columns, "column", f"{path}, missing")
    _blank_missing(survey, missing, roles, where, notes)
    notes[:] = notes.distinct()
    survey.attrs = {}
    return survey


def _require_size(rows: int, columns: int, where: str) -> None:
    limits.require_within(rows, limits.RESPONDENTS, "respondents", where, "Use a sample of them.")
    require_size(rows, columns, where)


@dataclass(frozen=True)
class _ColumnTypes:
    """Turns a grid of text into columns of whole numbers, fractions or text."""

    as_text: Collection[str | int]  # columns that are never numbers, by name or position
    blanks: Collection[str]  # keys of the words that stand for no answer
    decimal: str | None
    where: str
    notes: Findings

    def records_in(self, source: Source, encoding: str | None) -> pd.DataFrame:
        """Read a worksheet; or a text file, with its amounts kept out of the grid if they have decimal points."""
        if source.kind != files.TEXT:
            return self.records(read_worksheet(source, self.notes))
        content = source.path.read_bytes()
        _require_size(count_lines(content) - 1, 1, self.where)
        if self.decimal in (None, "."):
            amounts = _Amounts()
            survey = self.records(read_grid(content, self.where, encoding, sieve=amounts.take_from), amounts)
            if not any(amounts.taken.values()):  # or else a column of amounts was text after all
                return survey
        return self.records(read_grid(content, self.where, encoding))

    def records(self, grid: Grid, amounts: "_Amounts | None" = None) -> pd.DataFrame:
        """Return the rows between a grid's headings and its footer, with any `amounts` put back."""
        top, bottom = grids.body_of(grid, self.where)
        grids.note_titles_and_footer(top, len(grid.codes) - bottom, self.where, self.notes)
        first_rows = grid.codes[top : min(bottom, top + _SAMPLE)]
        more = labels.rows_of_headings(grid.text(first_rows), grid.is_number[first_rows], self._is_no_answer)
        headings = self._headings(grid, top, bottom, has_more=bool(more))
        top += more
        columns = {column: grid.codes[top + 1 : bottom, column] for column in headings}
        numeric = self._numeric(grid, headings, columns)
        has_marks = (grid.is_number & grids.match(grid.words, ".*[.,].*")).any()
        answers = grid.words_in(columns[column] for column in numeric if has_marks)
        decimal = self.decimal or grids.decimal_mark(answers, grid.delimiter, self.where, self.notes, counts=False)
        values = grids.parse_numbers(grid.words, decimal)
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

    def _is_no_answer(self, cell: str) -> bool:
        return labels.key(cell) in self.blanks or says_no_answer(cell)

    def _headings(self, grid: Grid, top: int, bottom: int, *, has_more: bool) -> dict[int, str]:
        """Return the heading of each column that is in use. Of several rows of headings, the first is read."""
        row = grid.row(top)
        headings = {column: name for column, name in enumerate(row) if name or grid.codes[top:bottom, column].any()}
        two_rows = f"It has two rows of headings, the second with {listed(filter(None, grid.row(top + 1)), 3)}."
        for column in list(headings)[1:]:  # R and pandas write row names, in the first column, under no heading
            if not headings[column]:
                line = grid.lines[top + np.argmax(grid.codes[top:bottom, column] != BLANK)]
                raise refusal(self.where, two_rows, ONE_ROW) if has_more else no_heading("values", self.where, line)
        if has_more:
            self.notes.warn(self.where, f"{two_rows} Only the first is read.", ONE_ROW)
        return headings

    def _numeric(self, grid: Grid, headings: dict[int, str], columns: dict[int, np.ndarray]) -> set[int]:
        """Return the columns in which every answer is a number, and none is a code such as 007."""
        by_position = dict(enumerate(headings.values()))
        as_text = {labels.key(by_position.get(each, each) if isinstance(each, int) else each) for each in self.as_text}
        is_word = ~grid.is_number | grids.match(grid.words, _CODE)
        is_word[BLANK] = False

        def holds_numbers(column: int) -> bool:
            cells = columns[column]
            words = pd.unique(cells[is_word.take(cells)])
            return all(labels.key(grid.words[code].as_py()) in self.blanks for code in words)

        free = [column for column, name in headings.items() if labels.key(name) not in as_text]
        return {column for column, is_numeric in _for_each(holds_numbers, free).items() if is_numeric}


def _for_each(work: Callable[[int], Any], columns: Collection[int]) -> dict[int, Any]:
    """Do some work for each column, on several threads."""
    with ThreadPoolExecutor(_THREADS) as pool:
        return dict(zip(columns, pool.map(work, columns), strict=True))


_SAMPLE = 200  # rows
_STAND_IN = pa.scalar("0.5")  # what the grid holds in an amount's place
_NO_ANSWER = pa.array(["", " ", "NA"])
_SURELY_A_FRACTION = r"-?\d+\.(\d\d?|\d{4,})"  # unlike 1.234


@dataclass
class _Amounts:
    """Columns of amounts, such as weights, which are read straight into numbers and kept out of the grid.

    The grid saves memory by holding each different text once, but nearly every amount is different. A survey made of
    amounts would need three or four times the memory. `taken` has each column's lines and values, batch by batch.
    """

    taken: dict[int, list[tuple[np.ndarray, pa.Array]]] = field(default_factory=dict)
    has_begun: bool = False

    def take_from(self, batch: Batch) -> Batch:
        """Return a batch with stand-ins for its amounts. The first batch is left whole, and shows which they are."""
        lines, columns = batch[0], list(batch[1])
        if not self.has_begun:
            self.has_begun = True
            self.taken = {column: [] for column, cells in enumerate(columns) if _are_amounts(cells[:_SAMPLE])}
            return batch
        for column in (column for column in self.taken if column < len(columns)):
            with suppress(pa.ArrowInvalid):
                values, rest = _split_amounts(columns[column])
                self.taken[column].append((lines, values))
                columns[column] = rest
        return lines, columns

    def put_back(self, column: int, values: np.ndarray, lines: np.ndarray) -> None:
        """Write a column's amounts over their stand-ins in `values`, which are on those `lines` of the file."""
        for their_lines, amounts in self.taken.pop(column, []):
            is_there = grids.flags(amounts.is_valid()) & (their_lines >= lines[0]) & (their_lines <= lines[-1])
            values[np.searchsorted(lines, their_lines[is_there])] = grids.flags(amounts)[is_there]


def _are_amounts(cells: pa.Array) -> bool:
    """Say whether some cells are mostly fractions that differ from each other."""
    distinct = cells.unique()
    return len(distinct) > _SAMPLE / 4 and grids.match(distinct, _SURELY_A_FRACTION).mean() > 0.5


def _split_amounts(cells: pa.Array) -> tuple[pa.Array, pa.Array]:
    """Return the amounts, and the cells with stand-ins for them."""
    is_blank = pc.is_in(cells, _NO_ANSWER)
    return pc.if_else(is_blank, None, cells).cast(pa.float64()), pc.if_else(is_blank, cells, _STAND_IN)


def _blank_missing(
    survey: pd.DataFrame, missing: Missing, roles: Mapping[str, str], where: str, notes: Findings
) -> None:
    """Blank the codes, in place. `roles` gives the columns that are the id, weight, cluster and household."""
    role_of = {labels.key(column): role for role, column in roles.items()}
    blanked = []
    for place, name in enumerate(survey.columns):
        role = None if isinstance(missing, Mapping) else role_of.get(labels.key(name))
        codes = _codes(missing, name)
        if not codes or role == "id":
            continue
        values = survey.iloc[:, place]
        is_missing = matches(values, _possible_codes(codes, values), "missing")
        if role:
            is_missing = _sparing_numbers(values, is_missing, role, where, notes)
        if is_missing.any():
            survey.isetitem(place, values.mask(is_missing))
            blanked.append(name)
    if blanked and not isinstance(missing, Mapping):
        remedy = "If a code is a real answer in one of them, give `missing` column by column."
        notes.note(where, f"`missing` blanked answers in {listed(blanked, 20)}.", remedy)


def _codes(missing: Missing, column: str | None = None) -> list[Any]:
    """Return one column's codes, or those of all the columns. A code may be a range."""
    if not isinstance(missing, Mapping):
        return as_list(missing)
    given = missing.values() if column is None else [missing.get(labels.lookup(column, missing))]
    return [code for each in given for code in ([each] if isinstance(each, Mapping) else as_list(each))]


def _possible_codes(codes: list[Any], values: pd.Series) -> list[Any]:
    """Leave out codes that are words if the column is numeric, as looking for a word among numbers is slow."""
    if values.dtype.kind not in "if":
        return codes
    return [code for code in codes if not isinstance(code, str) or re.search(r"\d", code)]


def _sparing_numbers(values: pd.Series, is_code: np.ndarray, role: str, where: str, notes: Findings) -> np.ndarray:
    """Return which codes to blank in a weight, cluster or household: all but numbers of 0 or more.

    A list for all columns is about answers: 8 is a refusal to a question, but a perfectly good weight or cluster.
    """
    numbers = labels.as_numbers(values)
    spared = is_code & (numbers >= 0)
    if spared.any():
        kept = listed(map(labels.text, np.unique(numbers[spared])))
        problem = f"`missing` is for answers, so {kept} stays as the {role} of {counted(spared.sum(), 'respondent')}."
        is_outlying = numbers[spared].max() > _OUTLYING_WEIGHT * np.nanmax(numbers[~is_code], initial=0)
        report = notes.warn if role == "weight" and is_outlying else notes.note
        report(f"{where}, column '{values.name}'", problem, "To blank it there, give `missing` column by column.")
    return is_code & ~spared
