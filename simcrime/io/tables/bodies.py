"""A table's body: its blocks joined into one, with what their titles say as more columns."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from simcrime.common import labels
from simcrime.common.arguments import as_list
from simcrime.errors import Findings, listed, refusal
from simcrime.io import sheets
from simcrime.io.grids import Grid
from simcrime.io.tables import measures
from simcrime.io.tables.blocks import Block, find_blocks
from simcrime.io.tables.vocabulary import matching

TABLE = "table"  # in `keep`, the number of a block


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

    def tolist(self) -> list[str]:
        return self.values[self.ids].tolist()


@dataclass(frozen=True)
class Body:
    grid: Grid
    headings: np.ndarray  # (rows of headings, columns) of str
    places: np.ndarray  # (columns,): where each is in the grid
    codes: np.ndarray  # (rows, columns), as in the grid
    lines: np.ndarray  # (rows,)
    captions: list[Variable]  # what titles and sections say of each row

    def name(self, column: int) -> str:
        """Return a column's lowest heading."""
        return next(filter(None, self.headings[::-1, column]), "")

    def variable(self, column: int) -> Variable:
        return Variable(self.name(column), *self.grid.distinct(self.codes[:, column]))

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
    """`keep` gives the labels to keep, for any column or caption."""
    blocks = find_blocks(grid, where)
    if len(blocks) == 1:
        sheets.report_margins(len(blocks[0].titles), len(grid.codes) - 1 - blocks[0].counts[-1], where, notes)
    else:
        notes.note(where, f"It has {len(blocks):,} blocks, whose titles and footers were left out.")
    keep = dict(keep)
    if len(blocks) > 1 and (key := labels.lookup(TABLE, keep)):
        by_number = dict(enumerate(blocks, start=1))
        blocks = [by_number[labels.find(each, by_number, TABLE, f"{where}, keep")] for each in as_list(keep.pop(key))]
    body = _joined(grid, _alike(grid, blocks, where, notes))
    if sections := [_text(grid, row) for block in blocks for row in block.sections]:
        notes.note(where, f"Rows with no counts were taken for headings: {listed(sections)}.")
    for name, wanted in keep.items():
        body = _kept(body, body.called(name, f"{where}, keep"), as_list(wanted), f"{where}, keep")
    return body


def _text(grid: Grid, row: int) -> str:
    return " ".join(filter(None, grid.row(row)))


def _alike(grid: Grid, blocks: list[Block], where: str, notes: Findings) -> list[Block]:
    """Blocks can be joined only if they have the same headings. Percentages are no rival to counts."""

    def kinds(some: list[Block]) -> int:
        return len({tuple(tuple(grid.row(row)[1:]) for row in block.headings) for block in some})

    def holds_counts(block: Block) -> bool:
        last_heading = "; ".join(list(filter(None, grid.row(row)))[-1] for row in block.headings)
        return not any(map(measures.is_named, [last_heading, *(_text(grid, row) for row in block.titles[-1:])]))

    if kinds(blocks) == 1:
        return blocks
    of_counts = list(filter(holds_counts, blocks))
    if kinds(of_counts) != 1:
        lines = listed(grid.lines[block.headings.start] for block in blocks)
        problem = f"It holds {len(blocks)} tables with different headings, in rows {lines}."
        raise refusal(where, problem, f"Choose one by its number, as in `keep = {{ {TABLE} = 1 }}`.")
    notes.note(where, "Left out the blocks that hold percentages.")
    return of_counts


def _joined(grid: Grid, blocks: list[Block]) -> Body:
    rows = np.concatenate([block.counts for block in blocks])
    is_run = rows[-1] - rows[0] == len(rows) - 1 and len(blocks) == 1
    codes = grid.codes[rows[0] : rows[-1] + 1] if is_run else grid.codes[rows]  # a run needs no copy
    heading_codes = grid.codes[list(blocks[0].headings)]
    places = np.flatnonzero(codes.any(axis=0) | heading_codes.any(axis=0))
    headings = np.vectorize(_one_line, otypes=[object])(grid.text(heading_codes[:, places]))
    codes = codes if len(places) == codes.shape[1] else codes[:, places]
    return Body(
        grid, headings, places, codes, grid.lines[rows], [*_titles(grid, blocks), *_sections(grid, blocks, rows)]
    )


def _one_line(heading: str) -> str:
    return " ".join(heading.split()) if "\n" in heading else heading


def _titles(grid: Grid, blocks: list[Block]) -> list[Variable]:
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


def _sections(grid: Grid, blocks: list[Block], rows: np.ndarray) -> list[Variable]:
    starts = np.concatenate([block.sections for block in blocks])
    if not len(starts):
        return []
    return [Variable.of("section", ["", *(_text(grid, row) for row in starts)]).take(np.searchsorted(starts, rows))]


def _kept(body: Body, variable: Variable, wanted: list[Any], where: str) -> Body:
    if not wanted:
        raise refusal(where, f"No label is chosen for '{variable.name}'.", labels.suggestion("", variable.values))
    values = variable.values.tolist()
    chosen = [values.index(labels.find(each, values, f"'{variable.name}' of", where)) for each in wanted]
    rows = np.flatnonzero(np.isin(variable.ids, chosen))
    captions = [caption.take(rows) for caption in body.captions]
    return replace(body, codes=body.codes[rows], lines=body.lines[rows], captions=captions)
