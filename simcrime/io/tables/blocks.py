"""Finding a table's headings and counts, in a file that may stack several blocks of them.

`read_body` does the work. `_Rows.blocks` sorts the rows into each block's titles, headings and counts. `_alike` checks
that the blocks have the same headings. `_joined` makes them one `Body`, in which whatever their titles say, such as
'Sex : Males', is one more `Variable`. `_kept` then picks the rows that `keep` asks for.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from simcrime.common import labels
from simcrime.common.arguments import as_list
from simcrime.errors import Findings, listed, refusal
from simcrime.io import grids
from simcrime.io.grids import BLANK, Grid
from simcrime.io.tables import vocabulary
from simcrime.io.tables.vocabulary import matching

_TABLE = "table"  # in `keep`, the number of a block
_SAMPLE_ROWS = 200  # of counts, which show what the rest look like
_MOST_HEADING_ROWS = 8
_CORNERS = ("geography", "id", "area", "zone", "code", "name")  # with which a second row of headings may start
_MOST_REMARKS = 5_000  # more rows than this with no number are zones that lack their counts


@dataclass(frozen=True, eq=False)
class Variable:
    """A label for each row, or for each column."""

    name: str
    ids: np.ndarray  # each one's place in `values`
    values: pd.Index  # as first met

    @classmethod
    def of(cls, name: str, each: Any) -> "Variable":
        ids, values = pd.factorize(np.array(each, object))
        return cls(name, ids, pd.Index(values, dtype="str"))

    def take(self, places: np.ndarray) -> "Variable":
        ids, used = pd.factorize(self.ids[places])
        return Variable(self.name, ids, self.values[used])

    def all_match(self, pattern: str) -> bool:
        return bool(matching(self.values, pattern).all())

    @property
    def tells_rows_apart(self) -> bool:
        return len(self.values) == len(self.ids)

    def tolist(self) -> list[str]:
        return self.values[self.ids].tolist()


@dataclass(frozen=True)
class Body:
    """A table's headings and the cells under them, without titles, footers or empty columns."""

    grid: Grid
    headings: np.ndarray  # (rows of headings, columns) of str
    codes: np.ndarray  # (rows, columns), as in the grid
    lines: np.ndarray  # (rows,)
    captions: list[Variable]  # what titles and sections say of each row
    kept_by: tuple[str, ...] = ()  # the columns that `keep` used

    def name(self, column: int) -> str:
        """Return a column's lowest heading."""
        return next(filter(None, self.headings[::-1, column]), "")

    def variable(self, column: int) -> Variable:
        return Variable(self.name(column), *self.grid.distinct(self.codes[:, column]))

    def only(self, rows: np.ndarray) -> "Body":
        captions = [caption.take(rows) for caption in self.captions]
        return replace(self, codes=self.codes[rows], lines=self.lines[rows], captions=captions)

    def column_called(self, name: str) -> int | None:
        for row in self.headings[::-1].tolist():
            if (found := labels.lookup(name, row)) is not None:
                return row.index(found)
        return None

    def called(self, name: str, where: str) -> Variable:
        if (column := self.column_called(name)) is not None:
            return self.variable(column)
        captions = {caption.name: caption for caption in self.captions}
        return captions[labels.find(name, [*captions, *filter(None, self.headings.ravel())], "column", where)]


def read_body(grid: Grid, keep: Mapping[str, Any], where: str, notes: Findings) -> Body:
    """Return a grid's blocks as one body. `keep` gives the labels to keep, for any column or caption."""
    top, bottom = grids.body_of(grid, where)
    blocks = _Rows(grid, top, bottom, where).blocks()
    if len(blocks) == 1:
        grids.note_titles_and_footer(len(blocks[0].titles), len(grid.codes) - 1 - blocks[0].counts[-1], where, notes)
    else:
        notes.note(where, f"It has {len(blocks):,} blocks, whose titles and footers were left out.")
    keep = dict(keep)
    if len(blocks) > 1 and (key := labels.lookup(_TABLE, keep)):
        by_number = dict(enumerate(blocks, start=1))
        blocks = [by_number[labels.find(each, by_number, _TABLE, f"{where}, keep")] for each in as_list(keep.pop(key))]
    body = _joined(grid, _alike(grid, blocks, where, notes))
    _compare_with_stated_rows(body, where, notes)
    if sections := [_text(grid, row) for block in blocks for row in block.sections]:
        notes.note(where, f"Rows with no counts were taken for headings: {listed(sections)}.")
    for name, wanted in keep.items():
        body = _kept(body, body.called(name, f"{where}, keep"), as_list(wanted), f"{where}, keep")
    return replace(body, kept_by=tuple(keep))


def _compare_with_stated_rows(body: Body, where: str, notes: Findings) -> None:
    """Warn if rows are missing. Nomis's API gives at most 25,000 at a time, and says in each how many there are."""
    if (column := body.column_called("RECORD_COUNT")) is not None:
        stated, rows = labels.as_numbers(body.variable(column).values.to_series()), len(body.lines)
        if len(stated) == 1 and stated[0] > rows:
            problem = f"It has only {rows:,} of the {stated[0]:,.0f} rows that '{body.name(column)}' states."
            notes.warn(where, problem, "Download the rest, or ask for fewer areas at a time and join the files.")


@dataclass(frozen=True)
class _Block:
    """Rows of the grid, by their part in one block."""

    titles: range
    headings: range
    counts: np.ndarray
    sections: np.ndarray  # rows among the counts that only say what follows, such as 'Males'


@dataclass
class _Rows:
    """Tells the part that each row plays, from the first row of headings (`top`) to the footer (`bottom`)."""

    grid: Grid
    top: int
    bottom: int
    where: str

    @cached_property
    def left(self) -> int:
        """The first column that is in use."""
        return int(self.grid.codes[self.top : self.bottom].any(axis=0).argmax())

    @cached_property
    def has_counts(self) -> np.ndarray:
        """A number in the first column may be a code, and one beside a caption such as 'Date' is no count."""
        grid = self.grid
        is_number = grid.is_number[grid.codes]
        found = is_number[:, self.left + 1 :].any(axis=1)
        if not found[self.top + 1 : self.bottom].any():
            found = is_number.any(axis=1)
        captions = {grid.row(row)[self.left] for row in range(self.top)} - {""}
        is_caption = grids.flags(pc.is_in(grid.words, pa.array(captions, grid.words.type)))
        is_short = np.count_nonzero(grid.codes, axis=1) <= 2
        return found & ~(is_short & is_caption[grid.codes[:, self.left]])

    @cached_property
    def sample(self) -> np.ndarray:
        """The first rows of counts, which show what the rest look like."""
        rows = self.top + 1 + np.flatnonzero(self.has_counts[self.top + 1 : self.bottom])
        return self.grid.codes[rows[:_SAMPLE_ROWS]]

    @cached_property
    def is_count_column(self) -> np.ndarray:
        is_count = self.grid.is_number[self.sample].any(axis=0)
        is_count[self.left] &= is_count.sum() == 1
        return is_count

    @cached_property
    def code_shapes(self) -> dict[int, set[str]]:
        """The forms of code in each column of text that mostly holds codes."""
        text_columns = np.flatnonzero(~self.is_count_column & self.sample.any(axis=0)).tolist()
        shapes = {
            column: list(map(vocabulary.shape, self.grid.text(self.sample[:, column]))) for column in text_columns
        }
        return {column: set(each) - {""} for column, each in shapes.items() if 2 * each.count("") < len(each)}

    def has_a_code(self, row: int) -> bool:
        cells = self.grid.row(row)
        return any(vocabulary.shape(cells[column]) in shapes for column, shapes in self.code_shapes.items())

    def over_counts(self, row: int) -> np.ndarray:
        """Return a row's cells in the columns of counts."""
        return self.grid.text(self.grid.codes[row, self.is_count_column])

    def has_words_over_counts(self, row: int) -> bool:
        cells = self.grid.words.take(self.grid.codes[row, self.is_count_column])
        return not grids.match(cells, vocabulary.PLACEHOLDER).all()

    def follows_a_gap(self, row: int) -> bool:
        return self.grid.lines[row] - self.grid.lines[row - 1] > self.usual_spacing

    @cached_property
    def usual_spacing(self) -> int:
        return int(np.diff(self.grid.lines[self.top : self.bottom]).min())

    def blocks(self) -> list[_Block]:
        """Start a block at each row of headings that follows some counts."""
        if not len(self.sample):  # what is in place of the counts is reported later, cell by cell
            rows = np.arange(self.top + 1, self.bottom)
            return [_Block(range(self.top), range(self.top, self.top + 1), rows, rows[:0])]
        self.require_headings()
        starts = [self.top]
        for row in self.later_headings():
            if self.has_counts[self.heading_end(starts[-1]) : row].any():
                starts.append(row)
        blocks: list[_Block] = []
        for start, end in pairwise([*starts, self.bottom]):
            earliest_title = blocks[-1].counts[-1] + 1 if blocks else 0
            titles = range(max(start - self.top, earliest_title), start)
            headings = range(start, self.heading_end(start))
            blocks.append(_Block(titles, headings, *self.counts_and_sections(headings.stop, end)))
        return blocks

    def require_headings(self) -> None:
        """Refuse a file whose first row is a zone like the rest."""
        is_like_the_rest = self.grid.is_number[self.grid.codes[self.top, self.is_count_column]].all()
        widths = {len(cell) for cell in self.grid.text(self.sample[:, self.left])}
        if is_like_the_rest and self.has_a_code(self.top) and len(self.grid.row(self.top)[self.left]) in widths:
            where = f"{self.where}, row {self.grid.lines[self.top]}"
            raise refusal(where, "The counts have no headings.", "Add a row above them that names each column.")

    def later_headings(self) -> list[int]:
        """Rows that repeat the first headings; or that stand apart, have words over the counts, and lead to more."""
        grid, later = self.grid, np.arange(self.top + 1, self.bottom)
        first = grid.row(self.top)
        repeats = later
        for column in np.flatnonzero(grid.codes[self.top])[[0, -1]]:
            repeats = repeats[grids.flags(pc.equal(grid.words, first[column]))[grid.codes[repeats, column]]]
        found = {row for row in repeats.tolist() if grid.row(row) == first}
        last = later[self.has_counts[later]][-1]
        countless = later[~self.has_counts[later] & (later < last)]
        is_wide = np.count_nonzero(grid.codes[countless], axis=1) > 2
        for row in countless[is_wide][:_MOST_REMARKS].tolist():
            stands_apart = self.follows_a_gap(row) or not self.has_counts[row - 1]
            if stands_apart and self.has_words_over_counts(row) and not self.has_a_code(row):
                found.add(row)
        return sorted(found)

    def heading_end(self, start: int) -> int:
        """Return the first row under the headings that begin at `start`."""
        end = start + 1
        while end < min(start + _MOST_HEADING_ROWS, self.bottom - 1) and self.is_heading(end, start):
            end += 1
        return end

    def is_heading(self, row: int, start: int) -> bool:
        """Say whether a row under a row of headings is one too, and not a first zone whose counts are unreadable."""
        above = list(zip(*map(self.over_counts, range(start, row)), strict=True))
        is_needed = len(set(above)) < len(above) or not all(map(any, above))
        if self.has_a_code(row):
            return False
        if self.has_counts[row]:
            return is_needed and _repeats_itself(self.over_counts(row).tolist())
        corner = self.grid.row(row)[self.left]
        if not any(self.over_counts(row)):
            is_unlike_the_next = not vocabulary.names_places(self.grid.row(row + 1)[self.left])  # unlike 'Ward 1'
            top_corner = self.grid.row(start)[self.left]
            is_wanted = row > start + 1 or not top_corner or vocabulary.names_a_topic(top_corner)
            return vocabulary.names_places(corner) and is_unlike_the_next and is_wanted
        is_no_zone = not corner or bool(self.code_shapes) or labels.key(corner) in _CORNERS
        return is_needed or (is_no_zone and (not corner or self.has_words_over_counts(row)))

    def counts_and_sections(self, start: int, end: int) -> tuple[np.ndarray, np.ndarray]:
        """A row with no number is left out only if it cannot be a zone that lacks its counts."""
        with_counts = start + np.flatnonzero(self.has_counts[start:end])
        stop = with_counts[-1] + 1 if len(with_counts) else start
        rows = np.arange(start, stop)
        countless = rows[~self.has_counts[rows]]
        sections = [row for row in countless[:_MOST_REMARKS].tolist() if self.is_section(row, with_counts)]
        while stop < end and not self.starts_a_footer(stop):
            stop += 1
        if stop == start:
            raise grids.no_rows(self.where)
        rows = np.arange(start, stop)
        return rows[~np.isin(rows, sections)], np.array(sections, np.int64)

    def is_section(self, row: int, with_counts: np.ndarray) -> bool:
        """Say whether a row with no counts only says what follows, as 'Males' does."""
        if self.has_a_code(row) or any(self.over_counts(row)) or np.count_nonzero(self.grid.codes[row]) > 2:
            return False
        if self.code_shapes or self.follows_a_gap(row):
            return True
        firsts = self.grid.text(self.grid.codes[with_counts[:_MOST_REMARKS], self.left])
        return len(set(firsts)) < len(firsts)

    def starts_a_footer(self, row: int) -> bool:
        if self.has_a_code(row):
            return False
        is_unlabelled = self.grid.codes[row, self.left] == BLANK
        return bool(self.code_shapes) or is_unlabelled or self.follows_a_gap(row) or grids.is_footer(self.grid, row)


def _repeats_itself(cells: list[str]) -> bool:
    """As ages do under each sex: two or more different labels, in the same order two or more times."""
    period = len(set(cells))
    return 1 < period < len(cells) and cells == cells[:period] * (len(cells) // period)


def _alike(grid: Grid, blocks: list[_Block], where: str, notes: Findings) -> list[_Block]:
    """Return the blocks to join, which must have the same headings. Blocks of percentages give way to counts."""

    def kinds(some: list[_Block]) -> int:
        return len({tuple(tuple(grid.row(row)[1:]) for row in block.headings) for block in some})

    def holds_counts(block: _Block) -> bool:
        last_heading = "; ".join(list(filter(None, grid.row(row)))[-1] for row in block.headings)
        last_title = [_text(grid, row) for row in block.titles[-1:]]
        return not any(map(vocabulary.names_a_statistic, [last_heading, *last_title]))

    if kinds(blocks) == 1:
        return blocks
    of_counts = list(filter(holds_counts, blocks))
    if kinds(of_counts) != 1:
        lines = listed(grid.lines[block.headings.start] for block in blocks)
        problem = f"It holds {len(blocks)} tables with different headings, in rows {lines}."
        raise refusal(where, problem, f"Choose one by its number, as in `keep = {{ {_TABLE} = 1 }}`.")
    notes.note(where, "Left out the blocks that hold percentages.")
    return of_counts


def _joined(grid: Grid, blocks: list[_Block]) -> Body:
    """Put the blocks' rows end to end, under the first block's headings."""
    rows = np.concatenate([block.counts for block in blocks])
    is_run = rows[-1] - rows[0] == len(rows) - 1 and len(blocks) == 1
    codes = grid.codes[rows[0] : rows[-1] + 1] if is_run else grid.codes[rows]  # a run needs no copy
    heading_codes = grid.codes[list(blocks[0].headings)]
    places = np.flatnonzero(codes.any(axis=0) | heading_codes.any(axis=0))
    on_one_line = np.vectorize(lambda cell: " ".join(cell.split()) if "\n" in cell else cell, otypes=[object])
    headings = on_one_line(grid.text(heading_codes[:, places]))
    if len(headings) > 1 and (headings == ".").any():
        headings = _lowest_headings(headings)
    codes = codes if len(places) == codes.shape[1] else codes[:, places]
    return Body(grid, headings, codes, grid.lines[rows], [*_titles(grid, blocks), *_sections(grid, blocks, rows)])


def _lowest_headings(headings: np.ndarray) -> np.ndarray:
    """StatsWales puts subtotals' headings above their parts', and '.' in the gaps. Keep the lowest, if they differ."""
    headings = np.where(headings == ".", "", headings)
    lowest = [next(filter(None, column[::-1]), "") for column in headings.T]
    return headings if labels.repeats(list(filter(None, lowest))) else np.array([lowest], object)


def _titles(grid: Grid, blocks: list[_Block]) -> list[Variable]:
    """Return each title that differs between blocks, such as Nomis's 'Sex : Males'."""
    block_of_row = np.repeat(np.arange(len(blocks)), [len(block.counts) for block in blocks])
    found = []
    for place in range(-min(len(block.titles) for block in blocks), 0):
        titles = [list(filter(None, grid.row(block.titles[place]))) for block in blocks]
        titles = [cells[0].split(" : ", 1) if len(cells) == 1 else cells for cells in titles]
        name = titles[0][0].rstrip(" :") if len(titles[0]) > 1 else "title"
        title = Variable.of(name, [cells[-1] for cells in titles])
        if len(title.values) > 1:
            found.append(title.take(block_of_row))
    return found


def _sections(grid: Grid, blocks: list[_Block], rows: np.ndarray) -> list[Variable]:
    """Return the section that each row is in, as a variable; or nothing if there are no sections."""
    starts = np.concatenate([block.sections for block in blocks])
    if not len(starts):
        return []
    return [Variable.of("section", ["", *(_text(grid, row) for row in starts)]).take(np.searchsorted(starts, rows))]


def _kept(body: Body, variable: Variable, wanted: list[Any], where: str) -> Body:
    """Keep the rows in which a variable has one of the wanted labels."""
    if not wanted:
        raise refusal(where, f"No label is chosen for '{variable.name}'.", labels.suggestion("", variable.values))
    values = variable.values.tolist()
    chosen = [values.index(labels.find(each, values, f"'{variable.name}' of", where)) for each in wanted]
    return body.only(np.flatnonzero(np.isin(variable.ids, chosen)))


def _text(grid: Grid, row: int) -> str:
    return " ".join(filter(None, grid.row(row)))
