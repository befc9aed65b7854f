"""The workbook that `simcrime run --by` writes: a sheet for each outcome, ready to paste into a report, and notes."""

from __future__ import annotations

import re
import textwrap
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from simcrime.common import labels
from simcrime.errors import InputError
from simcrime.io.export import as_cell
from simcrime.study.areas import Areas
from simcrime.study.names import marked, noun, plural, with_names
from simcrime.study.words import capitalised

if TYPE_CHECKING:
    from scipy import sparse

    from simcrime.estimation.draws import Totals
    from simcrime.estimation.estimator import Estimator

_SHEET_LETTERS = 28  # of Excel's 31, which leaves room to number names that would repeat
_WIDTH, _WIDEST, _WIDEST_NOTE, _PADDING = 13, 45, 130, 4  # of a column, in letters
_LINE = 15  # points
_NOTES = "Notes"
_HOW_TO_READ = {
    "Figures": "These are modelled risks for the residents of each area. They are not counts of recorded crime.",
    "Likely range": "It should hold the true figure 95 times in 100.",
    "Verdict": "Higher or lower where the ratio's range leaves out 1. Unclear does not mean average.",
    "Rank": "1 is the highest rate. Where the ranges of ranks overlap widely, go by the chance of being at the top.",
}


class Workbook:
    """Gathers each outcome's table for some areas, and then saves them together.

    Attributes:
        doubts: What users are warned of.
    """

    def __init__(self, areas: Areas, name: str, top: int) -> None:
        self.areas, self.top = areas, top
        self.file = f"by-{labels.file_names([name])[name]}.xlsx"
        self.doubts = list(map(str, areas.doubts))
        self.sheets: dict[str, dict[str, tuple[pd.Series, str]]] = {}
        self.sources: dict[str, str] = {}
        self.notes = dict(_HOW_TO_READ)

    def add(self, estimator: Estimator, zones: Totals, by_kind: sparse.csr_array) -> None:
        """Make an outcome's sheet: each column's heading, with its values and Excel's format for them."""
        from simcrime.estimation.comparing import comparison

        study, about = self.areas.study, estimator.measurement
        table = estimator.table(zones, by_kind, self.areas)
        places = int((table["base"] > 0).sum())
        top = min(self.top, max(places - 1, 1))
        with suppress(InputError):  # a ratio means nothing for a mean that may be negative
            if places > 1 or self.areas.polygons is not None:
                ratios = comparison(estimator, zones, by_kind, self.areas, top=top if places > 1 else None)
                table = table.join(ratios.rename(columns={"lower": "lower_ratio", "upper": "upper_ratio"}))
                self.doubts += ratios.attrs["doubts"]
        table = table[table["base"] > 0].sort_values("rate", ascending=False, kind="stable")

        unit = study.words.unit(about.unit)
        style = "0.0%" if unit.startswith("share") else "#,##0.00" if about.measure == "mean" else "#,##0.0"
        whole = study.title or "the whole area"
        people = study.words.people if about.counts == "people" else about.counts
        average = about.scale.per * estimator.average(zones)
        shown = f"{average:.1%}" if unit.startswith("share") else f"{average:,.2f}"
        layout = {
            "rate": (f"{about.label} ({unit.replace('share', '%', 1)})", style),
            "lower": ("Likely range: from", style),
            "upper": ("Likely range: to", style),
            "count": ("Total" if about.measure == "mean" else "Number", "#,##0"),
            "base": (capitalised(people), "#,##0"),
            "ratio": (f"Ratio to {whole} ({shown})", "0.00"),
            "lower_ratio": ("Ratio: from", "0.00"),
            "upper_ratio": ("Ratio: to", "0.00"),
            "verdict": ("Verdict", "@"),
            "rank": ("Rank", "0"),
            "rank_lower": ("Rank: from", "0"),
            "rank_upper": ("Rank: to", "0"),
            "chance_top": (f"Chance of being in the top {top}", "0%"),
        }
        sheet = {capitalised(noun(study, table.index.name)): (table.index.to_series(), "@")}
        sheet |= {heading: (table[name], style) for name, (heading, style) in layout.items() if name in table}
        self.sheets[about.name] = sheet | self._beside(table.index)

        source = f"Estimated from {estimator.in_words}. {estimator.source}"
        self.sources[about.name] = "\n".join(filter(None, [source.strip(), study.credit]))
        said = [f"{about.label} ({unit}). For {whole}: {shown}.", *estimator.caveats, *estimator.assumptions]
        self.notes[f"Sheet '{about.name}'"] = " ".join(said)

    def _beside(self, index: pd.Index) -> dict[str, tuple[pd.Series, str]]:
        """Return the last columns: the names that tell the areas apart, and how many marked zones each has."""
        study = self.areas.study
        names = with_names(pd.DataFrame(index=index), study.replace(marks={})) if self.areas.polygons is None else {}
        columns = {
            capitalised(study.words.name(name)): (each, "@") for name, each in names.items() if each.nunique() > 1
        }
        for name, has_mark in marked(study).items():
            zones = pd.Series((self.areas.shares > 0) @ has_mark.to_numpy(int), self.areas.names)
            heading = f"{capitalised(plural(noun(study, 'zone')))} to treat with care: {study.words.name(name)}"
            columns[heading] = zones[index], "0"
            self.notes[heading] = study.marks[name]
        return columns

    def save(self, folder: Path) -> None:
        from openpyxl import Workbook as Book

        book, study = Book(), self.areas.study
        book.remove(book.active)
        for name, columns in self.sheets.items():
            title = re.sub(r"[^\w -]", " ", name)[:_SHEET_LETTERS].strip() or "outcome"
            sheet = _sheet(book, title, columns)
            sheet.freeze_panes = "B2"
            _add_source(sheet, self.sources[name])
        notes = [*self.notes.items(), *(("Take care", each) for each in dict.fromkeys(self.doubts))]
        notes += [("Assumption", each) for each in study.assumptions]
        columns = {name: (each, "@") for name, each in pd.DataFrame(notes, columns=["Subject", "Note"]).items()}
        _sheet(book, _NOTES, columns)
        book.save(folder / self.file)


def _add_source(sheet: Any, words: str) -> None:
    """Put the source under a table, so that it goes with the table into a report."""
    from openpyxl.styles import Alignment

    row, letters = sheet.max_row + 2, int(sum(column.width for column in sheet.column_dimensions.values()))
    cell = sheet.cell(row, 1, as_cell(words))
    sheet.merge_cells(start_row=row, end_row=row, start_column=1, end_column=sheet.max_column)
    cell.alignment = Alignment(horizontal="left", vertical="top", wrap_text=True, indent=1)
    sheet.row_dimensions[row].height = _LINE * sum(len(textwrap.wrap(line, letters)) for line in words.splitlines())


def _sheet(book: Any, title: str, columns: dict[str, tuple[pd.Series, str]]) -> Any:
    """Add a table with ruled headings. Words are on the left, and numbers on the right."""
    from openpyxl.styles import Alignment, Border, Font, Side

    sheet = book.create_sheet(title)
    sheet.page_setup.orientation, sheet.page_setup.fitToHeight = "landscape", 0
    sheet.sheet_properties.pageSetUpPr.fitToPage = True
    for column, (heading, (values, style)) in enumerate(columns.items(), 1):
        is_text = style == "@"
        longest = values.astype("str").str.len().max() if is_text else len(heading) / 2.5
        width = min(max(longest + _PADDING, _WIDTH), _WIDEST if len(columns) > 2 else _WIDEST_NOTE)
        look = Alignment(horizontal="left" if is_text else "right", vertical="top", wrap_text=True, indent=1)
        for row, value in enumerate([heading, *values.astype(object).where(values.notna(), None)], 1):
            cell = sheet.cell(row, column, as_cell(value))
            cell.alignment, cell.number_format = look, style if row > 1 else "@"
            if isinstance(value, str):
                cell.data_type = "s"  # and never a formula
                lines = len(textwrap.wrap(value, int(width) - _PADDING))  # a spreadsheet may not fit the row itself
                sheet.row_dimensions[row].height = max(sheet.row_dimensions[row].height or _LINE, _LINE * lines)
        top = sheet.cell(1, column)
        top.font, top.border = Font(name=top.font.name, size=top.font.sz, bold=True), Border(bottom=Side(style="thin"))
        sheet.column_dimensions[top.column_letter].width = width
    return sheet
