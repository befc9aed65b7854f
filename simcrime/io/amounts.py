"""Reading a text file's columns of amounts, such as weights, straight into numbers.

Nearly every amount is a different word, and so gains nothing from the grid.
"""

from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from simcrime.io import numbers
from simcrime.io.grids import Batch

_SAMPLE = 200  # rows
_STAND_IN = pa.scalar("0.5")  # what the grid holds in an amount's place
_NO_ANSWER = pa.array(["", " ", "NA"])
_SURELY_A_FRACTION = r"-?\d+\.(\d\d?|\d{4,})"  # unlike 1.234


@dataclass
class Amounts:
    """The amounts that were taken out of each batch, by column, with their lines."""

    taken: dict[int, list[tuple[np.ndarray, pa.Array]]] = field(default_factory=dict)
    has_begun: bool = False

    def take_from(self, batch: Batch) -> Batch:
        """The first batch has the headings, and shows which columns are amounts. A later one's may hold words too."""
        lines, columns = batch[0], list(batch[1])
        if not self.has_begun:
            self.has_begun = True
            self.taken = {column: [] for column, cells in enumerate(columns) if _are_amounts(cells[:_SAMPLE])}
            return batch
        stand_ins = pa.repeat(_STAND_IN, len(lines))
        for column in (column for column in self.taken if column < len(columns)):
            with suppress(pa.ArrowInvalid):
                values, rest = _split(columns[column], stand_ins)
                self.taken[column].append((lines, values))
                columns[column] = rest
        return lines, columns

    def put_back(self, column: int, values: np.ndarray, lines: np.ndarray) -> None:
        """`values` are a column's, on those lines of the file."""
        for their_lines, amounts in self.taken.pop(column, []):
            is_there = numbers.flags(amounts.is_valid()) & (their_lines >= lines[0]) & (their_lines <= lines[-1])
            values[np.searchsorted(lines, their_lines[is_there])] = numbers.flags(amounts)[is_there]


def _are_amounts(cells: pa.Array) -> bool:
    """They are mostly fractions that differ."""
    distinct = cells.unique()
    return len(distinct) > _SAMPLE / 4 and numbers.match(distinct, _SURELY_A_FRACTION).mean() > 0.5


def _split(cells: pa.Array, stand_ins: pa.Array) -> tuple[pa.Array, pa.Array]:
    """Return the amounts, and the cells with stand-ins for them."""
    with suppress(pa.ArrowInvalid):
        return cells.cast(pa.float64()), stand_ins
    is_blank = pc.is_in(cells, _NO_ANSWER)
    return pc.if_else(is_blank, None, cells).cast(pa.float64()), pc.if_else(is_blank, cells, stand_ins)
