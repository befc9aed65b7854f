"""Reading delimited text, such as CSV, however it was saved.

`read_grid` does the work. `_as_utf8` decodes and mends the text, if it needs that. `_delimiter` and `_usual_width` look
at a sample (sniffing), and `_batches` has Arrow split the rows into cells.
"""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv as arrow

from simcrime.errors import refusal
from simcrime.io import grids
from simcrime.io.files import FORMULA, decoded, reading
from simcrime.io.grids import Batch, Grid, batch_of, grid_of, require_size

_DELIMITERS = "\t;|,"  # of two that fit equally well, the earlier is taken
_SAMPLE_BYTES, _SAMPLE_LINES = 1_000_000, 200  # from which the delimiter is told
_BLOCK_BYTES = 2**22  # read at a time. No row may be longer
_NEEDS_MENDING = (b"\0", b"\x1a", b"\r\r\n", b"\xef\xbb\xbf" * 2)
_SPACE_BEFORE_A_QUOTE = r'(?<=[,;\t|\n]) +(?="[^,;\t|\r\n])'
_HINT = re.compile(r'"?sep=(.)"?(?=[\r\n])')  # Excel's


def read_grid(content: bytes, where: str, encoding: str | None = None, delimiter: str = "", sieve: Any = None) -> Grid:
    """Return the cells of a text file, given its bytes. Each batch of rows passes through any `sieve`."""
    content = _as_utf8(content, where, encoding)
    if not (sample := content[:_SAMPLE_BYTES].decode("utf-8-sig", "ignore")):
        return grid_of([], where)
    hint = _HINT.match(sample)
    delimiter = hint[1] if hint else delimiter or _delimiter(sample)
    with reading(where, "delimited text"):
        width = _usual_width(sample, delimiter)
        require_size(count_lines(content), width, where)
        batches = _batches(content, delimiter, width, bool(hint))
        grid = grid_of(map(sieve, batches) if sieve else batches, where, delimiter)

    # A quotation mark that is never closed takes the rest of the file into one cell.
    _, line_break, last_line = [cell for cell in grid.row(-1) if cell][-1].rpartition("\n")
    if line_break and last_line.count(delimiter) >= max(grid.codes.shape[1] - 1, 1):
        raise refusal(f"{where}, row {grid.lines[-1]}", "A quotation mark is never closed.", "Close it, or remove it.")
    return replace(grid, words=_unmarked(grid.words))


def count_lines(content: bytes) -> int:
    return content.count(b"\n") or content.count(b"\r")


def _as_utf8(content: bytes, where: str, encoding: str | None) -> bytes:
    """Return text as plain UTF-8. Most is that already, and is not copied."""
    has_spaces = b'"' in content and b' "' in content and re.search(_SPACE_BEFORE_A_QUOTE.encode(), content)
    if not (encoding or has_spaces or any(odd[:1] in content and odd in content for odd in _NEEDS_MENDING)):
        with suppress(UnicodeError):
            if content.isascii() or content.decode():
                return content
    text = decoded(content, where, encoding)
    return (re.sub(_SPACE_BEFORE_A_QUOTE, "", text) if ' "' in text else text).encode()


def _delimiter(sample: str) -> str:
    """Choose the mark that splits most lines alike. A comma may be a decimal mark, so it comes last."""
    unquoted = re.sub(r'"[^"\n]*"', "", sample)
    lines = re.split(r"[\r\n]+", unquoted, maxsplit=_SAMPLE_LINES)[:_SAMPLE_LINES]

    def lines_split_alike(mark: str) -> int:
        lines_by_marks = Counter(line.count(mark) for line in lines if mark in line)
        return max(lines_by_marks.values(), default=0)

    best = max(_DELIMITERS, key=lines_split_alike)
    return best if lines_split_alike(best) else ","


def _usual_width(sample: str, delimiter: str) -> int:
    """Return the number of cells in the rows that hold most of the cells."""
    cells_in_rows_of: Counter[int] = Counter()
    for _, row in zip(range(_SAMPLE_LINES), csv.reader(io.StringIO(sample, None), delimiter=delimiter), strict=False):
        cells_in_rows_of[len(row)] += len(row)
    return max(cells_in_rows_of.most_common(1)[0][0], 1)


def _batches(content: bytes, delimiter: str, width: int, skip_first: bool) -> Iterator[Batch]:
    """Arrow reads rows of the usual width quickly, and hands over the rest, such as titles."""
    odd_rows: dict[int, str] = {}

    def set_aside(row: arrow.InvalidRow) -> str:
        odd_rows[row.number] = row.text
        return "skip"

    names, has_quotes = list(map(str, range(width))), b'"' in content
    reader = arrow.open_csv(
        pa.BufferReader(content),
        arrow.ReadOptions(column_names=names, use_threads=False, block_size=_BLOCK_BYTES, skip_rows=int(skip_first)),
        arrow.ParseOptions(
            delimiter=delimiter, newlines_in_values=has_quotes, ignore_empty_lines=False, invalid_row_handler=set_aside
        ),
        arrow.ConvertOptions(column_types=dict.fromkeys(names, pa.string()), check_utf8=False),
    )

    def split(lines: list[int]) -> Batch:
        rows = [next(csv.reader([odd_rows.pop(line)], delimiter=delimiter)) for line in lines]
        return batch_of(lines, rows)

    next_line = 1 + skip_first
    for batch in filter(len, reader):
        ahead = np.arange(next_line, next_line + len(batch) + len(odd_rows))
        lines = ahead[~np.isin(ahead, list(odd_rows))][: len(batch)]
        next_line = lines[-1] + 1
        yield lines, batch.columns
        if passed := [line for line in list(odd_rows) if line < next_line]:
            yield split(passed)
    yield split(list(odd_rows))


def _unmarked(words: pa.Array) -> pa.Array:
    """Take off the marks that keep a cell as text in a spreadsheet: a leading apostrophe, and ="007"."""
    is_marked = pc.or_(pc.starts_with(words, "'"), pc.starts_with(words, '="'))
    if not grids.flags(is_marked).any():
        return words
    cells = [re.sub(f"^'(?={FORMULA.pattern})", "", cell) for cell in words.filter(is_marked).to_pylist()]
    plain = [re.sub(r'(?s)^="(.*)"$', r"\1", cell) for cell in cells]
    return pc.replace_with_mask(words, is_marked, pa.array(plain, words.type))
