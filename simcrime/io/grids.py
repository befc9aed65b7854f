"""The cells of a file as a grid of text, in which a text that is repeated is looked at only once."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, zip_longest

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from simcrime import limits
from simcrime.errors import refusal
from simcrime.io import numbers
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
        return numbers.look_numeric(self.words)

    def text(self, codes: np.ndarray) -> np.ndarray:
        """Return some codes' words, in the same shape."""
        return self.words.take(np.ravel(codes)).to_numpy(zero_copy_only=False).reshape(np.shape(codes))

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


def require_size(rows: int, columns: int, where: str) -> None:
    limits.require_within(rows, limits.ROWS_IN_A_FILE, "rows", where, KEEP_LESS)
    limits.require_within(columns, limits.COLUMNS_IN_A_FILE, "columns", where, KEEP_LESS)
    limits.require_within(rows * columns, limits.VALUES_IN_A_FILE, "values", where, KEEP_LESS)


def batch_of(lines: Sequence[int], rows: Sequence[Sequence[str]]) -> Batch:
    """Turn rows of any lengths into columns."""
    return np.array(lines, np.int64), [pa.array(cells, pa.string()) for cells in zip_longest(*rows, fillvalue="")]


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
