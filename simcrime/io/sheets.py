"""Finding the headings and rows of a file, between its titles and its footer."""

import re
from collections import Counter

from simcrime.common import labels
from simcrime.errors import Findings, InputError, counted, refusal
from simcrime.io.grids import BLANK, Grid

_CAPTION = re.compile(r"#.*|.*:|population|units|date|ruralurban")
_FOOTNOTE = re.compile(r"(?i)#|(source|notes?)\b|.*:$")
_MOST_TITLES = 49
_ROWS_THAT_SHOW_THE_WIDTH = 2_000


def find_body(grid: Grid, where: str, notes: Findings) -> tuple[int, int]:
    """Return the row of headings, and the first row of the footer."""
    height = len(grid.codes)
    top, bottom = body_of(grid, where)
    report_margins(top, height - bottom, where, notes)
    return top, bottom


def body_of(grid: Grid, where: str) -> tuple[int, int]:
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


def no_rows(where: str) -> InputError:
    return refusal(where, "It has no rows under its headings.", "Check that the download is complete.")


def no_heading(what: str, where: str, line: int) -> InputError:
    remedy = "Add the heading, or remove the extra delimiter."
    return refusal(f"{where}, row {line}", f"There are {what} with no heading.", remedy)


def report_margins(titles: int, footers: int, where: str, notes: Findings) -> None:
    if titles or footers:
        notes.note(where, f"Left out {counted(titles, 'title row')} and {counted(footers, 'footer row')}.")


def is_footer(grid: Grid, row: int) -> bool:
    filled = [cell for cell in grid.row(row) if cell]
    is_short = len(filled) == 1 or (len(filled) == 2 and grid.codes.shape[1] > 2)
    is_sentence = len(filled[0].split()) > 2 or bool(_FOOTNOTE.match(filled[0]))
    return is_short and is_sentence and not grid.is_number[grid.codes[row]].any()


def _is_title(row: list[str], extent: int, usual_extent: int) -> bool:
    filled = len(row) - row.count("")
    stands_alone = extent == 1 and usual_extent > 1
    is_narrow = extent <= 2 and usual_extent > 3
    is_caption = filled <= 2 and bool(_CAPTION.fullmatch(labels.key(row[0])))
    return stands_alone or is_narrow or is_caption or row[0].startswith("# ")
