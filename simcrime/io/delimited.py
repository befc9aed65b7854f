"""Reading delimited text, such as CSV, however it was saved.

`DelimitedFile.grid` does the work. `_Scan` counts the lines, and sees whether the text needs decoding or mending.
`_delimiter` and `_usual_width` look at a sample (sniffing), and `_batches` has Arrow split the rows into cells.
"""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from simcrime.errors import refusal
from simcrime.io import grids
from simcrime.io.files import FORMULA, decoded, reading
from simcrime.io.grids import Batch, Grid, batch_of, grid_of, require_size

_DELIMITERS = "\t;|,"  # of two that fit equally well, the earlier is taken
_Sieve = Callable[[Batch], Batch]
_SAMPLE_BYTES, _SAMPLE_LINES = 1_000_000, 200  # from which the delimiter is told
_BLOCK_BYTES = 2**22  # read at a time. No row may be longer
_SCANNED_BYTES = 2**19  # few enough to stay in the processor's cache
_NEEDS_MENDING = (b"\0", b"\x1a", b"\r\r\n", b"\xef\xbb\xbf" * 2)
_SPACE_BEFORE_A_QUOTE = re.compile(rb'[,;\t|\n] +"[^,;\t|\r\n]')
_HINT = re.compile(r'"?sep=(.)"?(?=[\r\n])')  # Excel's


class _Scan:
    """What one quick pass through a file's bytes shows."""

    def __init__(self) -> None:
        self.lines = 0
        self.has_quotes = False
        self._is_plain = True
        self._decoder = codecs.getincrementaldecoder("utf-8")()

    def add(self, block: bytes) -> None:
        self.lines += _count(block, "\n") or _count(block, "\r")
        has_quotes = b'"' in block
        self.has_quotes |= has_quotes
        is_odd = any(odd[:1] in block and odd in block for odd in _NEEDS_MENDING)
        if is_odd or (has_quotes and b' "' in block and _SPACE_BEFORE_A_QUOTE.search(block)):
            self._is_plain = False
        if self._is_plain and (not block.isascii() or self._decoder.getstate()[0]):
            try:
                self._decoder.decode(block)
            except UnicodeError:
                self._is_plain = False

    @property
    def is_plain_utf8(self) -> bool:
        return self._is_plain and not self._decoder.getstate()[0]


@dataclass
class DelimitedFile:
    """A text file, which can be measured before it is read."""

    path: Path
    where: str
    encoding: str | None

    @cached_property
    def _scan(self) -> _Scan:
        scan = _Scan()
        with self.path.open("rb") as file:
            while block := file.read(_SCANNED_BYTES):
                scan.add(block)
        return scan

    @property
    def lines(self) -> int:
        return self._scan.lines

    @cached_property
    def _mended(self) -> bytes | None:
        """The content as plain UTF-8; or None if it is that already, and so need not be held in memory."""
        if not self.encoding and self._scan.is_plain_utf8:
            return None
        content = decoded(self.path.read_bytes(), self.where, self.encoding)
        if ' "' in content:
            content = re.sub(r'(?<=[,;\t|\n]) +(?="[^,;\t|\n])', "", content)
        return content.encode()

    def _open(self) -> pa.NativeFile:
        return pa.OSFile(str(self.path)) if self._mended is None else pa.BufferReader(self._mended)

    def grid(self, sieve: _Sieve | None = None) -> Grid:
        """Read the file's cells. Each batch of rows passes through the `sieve`."""
        with self._open() as file:
            sample = file.read(_SAMPLE_BYTES).decode("utf-8-sig", "ignore")
        if not sample:
            return grid_of([], self.where)
        hint = _HINT.match(sample)
        delimiter = hint[1] if hint else _delimiter(sample)
        with reading(self.where, "delimited text"), self._open() as file:
            width = _usual_width(sample, delimiter)
            require_size(self.lines, width, self.where)
            batches = _batches(file, delimiter, width, bool(hint), self._scan.has_quotes)
            with closing(_one_ahead(batches)) as ready:
                grid = grid_of(map(sieve, ready) if sieve else ready, self.where, delimiter)
        self._require_closed_quotes(grid)
        return replace(grid, words=_unmarked(grid.words))

    def _require_closed_quotes(self, grid: Grid) -> None:
        """A quotation mark that is never closed takes the rest of the file into one cell."""
        last_cell = [cell for cell in grid.row(-1) if cell][-1]
        _, line_break, last_line = last_cell.rpartition("\n")
        if line_break and last_line.count(grid.delimiter) >= max(grid.codes.shape[1] - 1, 1):
            where = f"{self.where}, row {grid.lines[-1]}"
            raise refusal(where, "A quotation mark is never closed.", "Close it, or remove it.")


def _delimiter(sample: str) -> str:
    """Choose the mark that splits most lines alike. A comma may be a decimal mark, so it comes last."""
    unquoted = re.sub(r'"[^"\n]*"', "", sample)
    lines = re.split(r"[\r\n]+", unquoted, maxsplit=_SAMPLE_LINES)[:_SAMPLE_LINES]

    def lines_split_alike(mark: str) -> int:
        lines_by_marks = Counter(line.count(mark) for line in lines if mark in line)
        return max(lines_by_marks.values(), default=0)

    best = max(_DELIMITERS, key=lines_split_alike)
    return best if lines_split_alike(best) else ","


def ways_to_split(line: str) -> Iterator[tuple[str, list[str]]]:
    """Yield each delimiter, with the cells that it makes of a line, for a reader that knows which headings it wants.

    The comma is tried first: headings have no decimal commas, and a tab after a comma is only padding.
    """
    for delimiter in reversed(_DELIMITERS):
        yield delimiter, next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))


def _usual_width(sample: str, delimiter: str) -> int:
    """Return the number of cells in the rows that hold most of the cells."""
    cells_in_rows_of: Counter[int] = Counter()
    for _, row in zip(range(_SAMPLE_LINES), csv.reader(io.StringIO(sample, None), delimiter=delimiter), strict=False):
        cells_in_rows_of[len(row)] += len(row)
    return max(cells_in_rows_of.most_common(1)[0][0], 1)


def _batches(file: pa.NativeFile, delimiter: str, width: int, skip_first: bool, has_quotes: bool) -> Iterator[Batch]:
    """Arrow reads rows of the usual width quickly, and hands over the rest, such as titles."""
    odd_rows: dict[int, str] = {}

    def set_aside(row: pyarrow.csv.InvalidRow) -> str:
        odd_rows[row.number] = row.text
        return "skip"

    names = list(map(str, range(width)))
    reader = pyarrow.csv.open_csv(
        file,
        pyarrow.csv.ReadOptions(
            column_names=names, use_threads=False, block_size=_BLOCK_BYTES, skip_rows=int(skip_first)
        ),
        pyarrow.csv.ParseOptions(
            delimiter=delimiter, newlines_in_values=has_quotes, ignore_empty_lines=False, invalid_row_handler=set_aside
        ),
        pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string()), check_utf8=False),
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


def _one_ahead(batches: Iterator[Batch]) -> Generator[Batch, None, None]:
    """Split the next batch into cells on another thread, while this one is used."""
    with ThreadPoolExecutor(1) as pool:
        coming = pool.submit(next, batches, None)
        while (batch := coming.result()) is not None:
            coming = pool.submit(next, batches, None)
            yield batch


def _unmarked(words: pa.Array) -> pa.Array:
    """Take off the marks that keep a cell as text in a spreadsheet: a leading apostrophe, and ="007"."""

    def unmarked(cell: str) -> str:
        if cell.startswith("'") and FORMULA.match(cell[1:]):
            cell = cell[1:]
        return cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell

    is_marked = pc.or_(pc.starts_with(words, "'"), pc.starts_with(words, '="'))
    if not grids.flags(is_marked).any():
        return words
    plain = [unmarked(cell) for cell in words.filter(is_marked).to_pylist()]
    return pc.replace_with_mask(words, is_marked, pa.array(plain, words.type))


def _count(block: bytes, character: str) -> int:
    return int(np.count_nonzero(np.frombuffer(block, np.uint8) == ord(character)))
