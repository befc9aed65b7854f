"""Refusing a text file with too many zones or cells from a part of it, before the whole is read."""

import pyarrow.compute as pc

from simcrime import limits
from simcrime.errors import Findings, InputError
from simcrime.io.delimited import DelimitedFile
from simcrime.io.tables import layouts, measures
from simcrime.io.tables.bodies import read_body
from simcrime.io.tables.headings import joined, parts_of
from simcrime.io.tables.zone_columns import Clues
from simcrime.study.counts import require_few_zones

_FIRST_ROWS = 100
_SMALL_BYTES = 10_000_000  # a file of this size is read whole at once, in any case


def require_few_cells(cells: int, where: str) -> None:
    limits.require_within(cells, limits.CELLS, "cells", where, "Choose or merge categories with `columns`.")


def require_small_table(file: DelimitedFile, clues: Clues, is_whole: bool) -> None:
    """`is_whole` says that every column of counts is wanted."""
    if file.path.stat().st_size < _SMALL_BYTES:
        return
    start = file.grid(_FIRST_ROWS)
    try:
        body = read_body(start, {}, file.where, Findings())
        cells = layouts.arrange(body, clues, file.where, Findings())
    except InputError:  # the whole file will show what is wrong
        return
    if is_whole:
        descriptions = joined(parts_of(cells.columns))
        is_count = measures.find_counts(descriptions, start, cells.codes, [False] * len(descriptions))
        require_few_cells(is_count.sum(), file.where)
    column = body.column_called(cells.rows[0].name)
    if column is not None and file.lines > limits.ZONES:
        for most_rows in (limits.ZONES + body.lines[0], None):  # the first is enough if each row is a zone
            zones = file.grid(most_rows, int(body.places[column]))
            distinct = pc.count_distinct(zones.words_in([zones.codes[zones.lines >= body.lines[0], 0]])).as_py()
            require_few_zones(distinct, file.where, "zones or more")
