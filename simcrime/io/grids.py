"""A text file or worksheet as a grid of cells, which tables and surveys are both read from.

`grid_of` builds a `Grid`. It holds each different text (a "word") once, and a code for each cell (dictionary encoding),
so a test of the words is a test of millions of cells. `body_of` finds the rows between the titles and the footer.
`decimal_mark` tells how the numbers are written, and `parse_numbers` reads them.
"""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain, zip_longest

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from simcrime import limits
from simcrime.common import labels
from simcrime.errors import Findings, InputError, counted, refusal
from simcrime.io.files import KEEP_LESS

BLANK = 0  # the code of an empty cell
Batch = tuple[np.ndarray, Sequence[pa.Array]]  # some rows' numbers in the file, and their cells, column by column


@dataclass(frozen=True)
class Grid:
    """The cells of a text file or worksheet, as trimmed text, without its blank rows."""

    codes: np.ndarray  # (rows, columns): each cell's place in `words`
    words: pa.Array  # a word may be here more than once
    lines: np.ndarray  # (rows,): the row numbers that a spreadsheet would show
    delimiter: str  # a comma for a workbook, whose numbers have decimal points

    @cached_property
    def is_number(self) -> np.ndarray:
        """For each word."""
        return match(self.words, f"(?:{_NUMBER['.']}|{_NUMBER[',']}){_PER_CENT}")

    def text(self, codes: np.ndarray) -> np.ndarray:
        """Return some codes' words, in the same shape."""
        return self.words.take(np.ravel(codes)).to_numpy(zero_copy_only=False).reshape(np.shape(codes))

    def of(self, codes: np.ndarray) -> "Grid":
        """Return some of the cells with only their own words, which are quicker to test."""
        used, places = np.unique(codes, return_inverse=True)
        return replace(self, codes=places.reshape(codes.shape), words=self.words.take(used))

    def row(self, row: int) -> list[str]:
        return self.words.take(np.ascontiguousarray(self.codes[row])).to_pylist()

    def words_in(self, columns: Iterable[np.ndarray]) -> pa.Array:
        """Return the words that some runs of cells use."""
        is_used = np.zeros(len(self.words), bool)
        for cells in columns:
            is_used[cells] = True
        return self.words.filter(is_used)

    def distinct(self, codes: np.ndarray) -> tuple[np.ndarray, pd.Index]:
        """Return each cell's place among the different words of a run of cells, and those words as first met."""
        places, used = pd.factorize(codes)
        encoded = self.words.take(used).dictionary_encode()
        return encoded.indices.to_numpy()[places], pd.Index(pd.array(encoded.dictionary, dtype="str"))


def grid_of(batches: Iterable[Batch], where: str, delimiter: str = ",") -> Grid:
    """Put batches of rows together, in the order of their lines."""
    words = [pa.array([""], pa.large_string())]
    blocks, lines = [], []
    words_so_far, height, width = 1, 0, 0
    for line_numbers, columns in batches:
        if not len(line_numbers) or not columns:
            continue
        encoded = pa.concat_arrays(columns).dictionary_encode()
        trimmed = pc.utf8_trim_whitespace(encoded.dictionary).cast(pa.large_string())
        code_of = np.arange(words_so_far, words_so_far + len(trimmed), dtype=np.int32)
        code_of[pc.binary_length(trimmed).to_numpy() == 0] = BLANK
        block = code_of.take(encoded.indices.to_numpy()).reshape(len(columns), -1).T
        is_filled = block.any(axis=1)
        blocks.append(block if is_filled.all() else block[is_filled])
        lines.append(line_numbers[is_filled])
        words.append(trimmed)
        words_so_far += len(trimmed)
        height, width = height + len(lines[-1]), max(width, len(columns))
        require_size(height, width, where)
    if not height:
        raise refusal(where, "The file is empty.", "Save or download it again.")
    in_order = np.sort(np.concatenate(lines), kind="stable")
    codes = np.zeros((height, width), np.int32, order="F")
    while blocks:  # letting go of each as it is placed
        block, places = blocks.pop(), np.searchsorted(in_order, lines.pop())
        is_run = len(places) and places[-1] - places[0] == len(places) - 1
        codes[slice(places[0], places[-1] + 1) if is_run else places, : block.shape[1]] = block
    return Grid(codes, pa.concat_arrays(words), in_order, delimiter)


def grid_of_frame(frame: pd.DataFrame, where: str) -> Grid:
    """Return a data frame as it would stand in a text file."""
    columns = (column.astype(object) if column.dtype == "category" else column for _, column in frame.items())
    cells = [pa.chunked_array(pa.array(column.astype("str"))).combine_chunks() for column in columns]
    body = [pc.replace_substring_regex(each.cast(pa.string()).fill_null(""), r"^(-?\d+)\.0$", r"\1") for each in cells]
    headings = batch_of([1], [list(map(str, frame.columns))])
    return grid_of(chain([headings], [(np.arange(len(frame)) + 2, body)]), where)


def batch_of(lines: Sequence[int], rows: Sequence[Sequence[str]]) -> Batch:
    """Turn rows of any lengths into columns."""
    return np.array(lines, np.int64), [pa.array(cells, pa.string()) for cells in zip_longest(*rows, fillvalue="")]


def require_size(rows: int, columns: int, where: str) -> None:
    """Refuse a file with too many values, and warn of one that may not fit in memory."""
    limits.require_within(rows * columns, max(limits.GRID, limits.VALUES_IN_A_FILE), "values", where, KEEP_LESS)
    limits.warn_past(rows, limits.ROWS_IN_A_FILE, "rows", where, KEEP_LESS)
    limits.warn_past(columns, limits.COLUMNS_IN_A_FILE, "columns", where, KEEP_LESS)
    limits.warn_past(rows * columns, limits.VALUES_IN_A_FILE, "values", where, KEEP_LESS)


def flags(values: pa.Array) -> np.ndarray:
    """Return an Arrow array as a numpy one."""
    return values.to_numpy(zero_copy_only=False)


def match(words: pa.Array, pattern: str) -> np.ndarray:
    """Say which words match a regular expression, from end to end."""
    return flags(pc.match_substring_regex(words, f"^(?:{pattern})$"))


_CAPTION = re.compile(r"#.*|.*:|population|units|date|ruralurban")
_FOOTNOTE = re.compile(r"(?i)#|(source|notes?)\b|.*:$")
_MOST_TITLES = 49
_ROWS_THAT_SHOW_THE_WIDTH = 2_000


def body_of(grid: Grid, where: str) -> tuple[int, int]:
    """Return the row of headings, and the first row of the footer.

    A title is known mainly by being narrower than the rows that hold most of the cells.
    """
    bottom = len(grid.codes)
    while bottom > 2 and is_footer(grid, bottom - 1):
        bottom -= 1
    filled = grid.codes[: min(bottom, _ROWS_THAT_SHOW_THE_WIDTH)] != BLANK
    left = int(filled.any(axis=0).argmax())
    filled = filled[:, filled.any(axis=0)]
    extents = filled.shape[1] - filled[:, ::-1].argmax(axis=1)  # how far each row reaches
    cells_by_extent: Counter[int] = Counter()
    for extent in extents[::-1].tolist():  # ties go to the later rows
        cells_by_extent[extent] += extent
    usual_extent = cells_by_extent.most_common(1)[0][0]
    top = 0
    while top < min(bottom - 1, _MOST_TITLES) and _is_title(grid.row(top)[left:], extents[top], usual_extent):
        top += 1
    if bottom - top < 2:
        raise no_rows(where)
    return top, bottom


def _is_title(row: list[str], extent: int, usual_extent: int) -> bool:
    """Say whether a row is a title. `extent` is the number of columns that it reaches across."""
    filled = len(row) - row.count("")
    stands_alone = extent == 1 and usual_extent > 1
    is_narrow = extent <= 2 and usual_extent > 3
    is_caption = filled <= 2 and bool(_CAPTION.fullmatch(labels.key(row[0])))
    return stands_alone or is_narrow or is_caption or row[0].startswith("# ")


def is_footer(grid: Grid, row: int) -> bool:
    """Say whether a row is a remark: a cell or two of prose, with no number."""
    filled = [cell for cell in grid.row(row) if cell]
    is_short = len(filled) == 1 or (len(filled) == 2 and grid.codes.shape[1] > 2)
    is_sentence = len(filled[0].split()) > 2 or bool(_FOOTNOTE.match(filled[0]))
    return is_short and is_sentence and not grid.is_number[grid.codes[row]].any()


def note_titles_and_footer(titles: int, footers: int, where: str, notes: Findings) -> None:
    if titles or footers:
        notes.note(where, f"Left out {counted(titles, 'title row')} and {counted(footers, 'footer row')}.")


def no_rows(where: str) -> InputError:
    return refusal(where, "It has no rows under its headings.", "Check that the download is complete.")


def no_heading(what: str, where: str, line: int) -> InputError:
    remedy = "Add the heading, or remove the extra delimiter."
    return refusal(f"{where}, row {line}", f"There are {what} with no heading.", remedy)


def _number_pattern(decimal: str) -> str:
    """Return the regular expression for a number with a given decimal mark, and any thousands separators."""
    point, separator = (r"\.", ",") if decimal == "." else (",", r"\.")
    grouped = f"[1-9]\\d{{0,2}}(?:[{separator} '\u2019\xa0\u202f]\\d{{3}})+(?:{point}\\d*)?"
    return f"[-+\u2212]?(?:{grouped}|(?:\\d+(?:{point}\\d*)?|{point}\\d+)(?:[eE][-+]?\\d+)?)"


_NUMBER = {mark: _number_pattern(mark) for mark in ".,"}
_PER_CENT = "[% ]*"
_SAY_WHICH = 'Say which mark is the decimal one, with `decimal = "."` or `decimal = ","`.'


def decimal_mark(words: pa.Array, delimiter: str, where: str, notes: Findings, *, counts: bool) -> str:
    """Tell a file's decimal mark from its numbers. '1.234' and '1,234' can be read both ways; most others cannot."""
    marked = words.filter(pc.match_substring_regex(words, "[.,]"))
    fits = _readings(marked)
    is_doubtful = fits["."] & fits[","]
    proof = {mark: _first(marked, fit & ~is_doubtful) for mark, fit in fits.items() if (fit & ~is_doubtful).any()}
    if len(proof) == 2:
        raise refusal(where, f"'{proof['.']}' has a decimal point, but '{proof[',']}' a comma.", "Use one throughout.")
    if proof:
        return next(iter(proof))
    if not is_doubtful.any() or delimiter == ",":
        return "."
    doubtful = _first(marked, is_doubtful)
    if counts:
        notes.note(where, f"'{doubtful}' was read as thousands, because counts are whole.", "Set `decimal` if not.")
        return "." if "," in doubtful else ","
    usual = "," if delimiter == ";" else "."
    if usual in doubtful:
        return usual
    raise refusal(where, f"'{doubtful}' may have a decimal mark or a thousands separator.", _SAY_WHICH)


def question_fractions(words: pa.Array, decimal: str, where: str, notes: Findings) -> None:
    """Object if the only fractions among some counts are ones that could be thousands, such as '1.204'."""
    marked = words.filter(pc.match_substring(words, decimal))
    fits = _readings(marked)
    is_doubtful = fits["."] & fits[","]
    if not is_doubtful.any() or (fits["."] != fits[","]).any():
        return
    problem = f"'{_first(marked, is_doubtful)}' may have a decimal mark or a thousands separator."
    if match(words, r"\d{1,3}").any():  # as counts under a thousand would be
        raise refusal(where, problem, _SAY_WHICH)
    notes.warn(where, f"{problem} It was read as a fraction.", _SAY_WHICH)


def parse_numbers(words: pa.Array, decimal: str) -> np.ndarray:
    """Return words as numbers, with NaN for any that is not one."""
    if decimal not in (".", ","):
        raise refusal("decimal", f"'{decimal}' is not a decimal mark.", 'Use "." or ",".')
    values = np.full(len(words), np.nan)
    is_plain = match(words, r"-?\d+(?:\.\d+)?" if decimal == "." else r"-?\d+")  # as most are, and quick to read
    values[is_plain] = words.filter(is_plain).cast(pa.float64())
    rest = np.flatnonzero(~is_plain)
    rest = rest[match(words.take(rest), _NUMBER[decimal])]
    signed = pc.replace_substring(words.take(rest), "\u2212", "-")
    without_separators = pc.replace_substring_regex(signed, rf"[^\d{decimal}eE+-]", "")
    values[rest] = pc.replace_substring(without_separators, ",", ".").cast(pa.float64())
    return values


def _readings(words: pa.Array) -> dict[str, np.ndarray]:
    """Say which words can be read as numbers with each decimal mark."""
    return {mark: match(words, pattern + _PER_CENT) for mark, pattern in _NUMBER.items()}


def _first(words: pa.Array, is_wanted: np.ndarray) -> str:
    return words[int(np.argmax(is_wanted))].as_py()
