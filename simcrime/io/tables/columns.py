"""A table's columns: their names, their numbers, and the categories that they make.

`name_columns` names each one, from headings that may be long or take several rows (`levels`). `parse_counts` reads the
numbers, and `Readings` says which cells are not counts. If the user gave `columns`, a `Recipe` picks and adds up those
columns without counting anyone twice.
"""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from simcrime.common import labels
from simcrime.common.arguments import as_list
from simcrime.errors import Findings, listed, refusal
from simcrime.io import grids
from simcrime.io.grids import Grid
from simcrime.io.tables import vocabulary
from simcrime.io.tables.blocks import Variable
from simcrime.io.tables.layouts import ABSENT
from simcrime.io.tables.sums import proven_sums
from simcrime.io.tables.vocabulary import is_grand_total
from simcrime.study.counts import MOST_REPORTED
from simcrime.study.total_rows import blur, is_total

Columns = Sequence[str] | Mapping[str, str | Sequence[str]]
_ONE_CATEGORY_EACH = "Put each column in one category."
_HIDDEN_BY_BLUR = 0.5  # people, on average, in a blurred count that came out as 0


def name_columns(levels: list[Variable], is_count: np.ndarray, wanted: Collection[str]) -> list[str]:
    """Name the columns as briefly as tells them apart, unless another way of naming them finds more of `wanted`."""
    parts = _parts_of(levels)
    telling = _telling(parts, is_count)
    in_full = _joined(_telling(parts, np.ones_like(is_count)))

    def for_counts(names: list[str]) -> list[str]:
        own = iter(names)
        return [next(own) if is_one else name for name, is_one in zip(in_full, is_count, strict=True)]

    def of_counts(names: list[str]) -> list[str]:
        return [name for name, is_one in zip(names, is_count, strict=True) if is_one]

    brief = _under_their_heads(of_counts(_joined(telling)))
    is_path = all("!!" in name for name in brief)
    without_topic = _without_common_start(brief, "!!" if is_path else ": |; ")
    without_notes = [re.sub(vocabulary.NOTE, "", name) for name in without_topic]
    choices = [without_topic if is_path else brief, without_topic, without_notes, of_counts(_joined(telling, "_"))]
    namings = [*map(for_counts, choices), in_full, *(level.tolist() for level in levels)]
    return max(namings, key=lambda names: len(set(map(labels.key, names)).intersection(wanted)))


def full_headings(levels: list[Variable]) -> list[str]:
    """Return each column's rows of headings as one text."""
    return _joined(_parts_of(levels))


def _parts_of(levels: list[Variable]) -> list[Variable]:
    return [part for level in levels for part in _split(level)]


def _split(level: Variable) -> list[Variable]:
    """Split Nomis's 'Topic: X; measures: Value' and InFuse's 'Topic : X - Unit : Persons' into their variables."""
    headings = level.tolist()
    if all(re.search(r"(?i); *measures: ", heading) for heading in headings):
        between_parts, after_topic = r"; *(?=[^;:]+: )", ": "
    elif all(re.search(r"(?i) - Unit : ", heading) for heading in headings):
        between_parts, after_topic = r" - (?=[^:]+ : )(?![^:]* - )", " : "
    else:
        return [level]
    parts = [[part.split(after_topic, 1)[-1] for part in re.split(between_parts, heading)] for heading in headings]
    if len(set(map(len, parts))) > 1:
        return [level]
    by_topic = [Variable.of("", values) for values in zip(*parts, strict=True)]
    return [topic for topic in by_topic if len(topic.values) > 1] or by_topic[:1]


def _joined(levels: list[Variable], mark: str = "; ") -> list[str]:
    return [mark.join(filter(None, parts)) for parts in zip(*(level.tolist() for level in levels), strict=True)]


def _telling(levels: list[Variable], is_used: np.ndarray) -> list[Variable]:
    """Leave out a row of headings that says the same of every column, and a row of codes above their labels."""
    used = np.flatnonzero(is_used)
    varying = [level for level in levels if len(level.take(used).values) > 1] or levels[:1]
    while len(varying) > 1 and len(set(np.array(_joined(varying[1:]), object)[used])) == len(used):
        upper = varying[0].take(used)
        is_caption = len(upper.values.difference([""])) == 1
        is_codes = len(upper.values) == len(used) and all(map(vocabulary.shape, upper.values))
        if not (is_caption or is_codes):
            break
        varying = varying[1:]
    return varying


def _under_their_heads(names: list[str]) -> list[str]:
    """Where labels repeat under heads that end in a colon, as ages do under 'Male:', put the head before each."""
    if len(set(names)) == len(names):
        return names
    head, result = "", []
    for name in names:
        head = name if name.endswith(":") else head
        result.append(name if name == head else f"{head} {name}".strip())
    return result


def _without_common_start(names: list[str], between_parts: str) -> list[str]:
    """Turn 'Estimate!!Total:!!Male:!!Under 5' into 'Male: Under 5'. A name with nothing else keeps its last part."""
    paths = [[part.strip(" :") for part in re.split(between_parts, name)] for name in names]
    common = vocabulary.parts_in_common(paths)
    return [": ".join(path[common:] or path[-1:]) for path in paths] if common or "!!" in between_parts else names


def parse_counts(
    grid: Grid, codes: np.ndarray, is_needed: np.ndarray, decimal: str | None, where: str, notes: Findings
) -> np.ndarray:
    """Return (zones, columns), with NaN for what is not a number. Only the needed columns say how they are written."""
    used = grid.words_in(codes[:, column] for column in np.flatnonzero(is_needed))
    mark = decimal or grids.decimal_mark(used, grid.delimiter, where, notes, counts=True)
    if grids.match(used, rf".*%|{vocabulary.DASH}").all():  # as shares, which cannot be mistaken for counts
        return (grids.parse_numbers(pc.utf8_rtrim(grid.words, "% "), mark) / 100)[codes]
    counts = grids.parse_numbers(grid.words, mark)[codes]
    are_percentages = (abs(counts.sum(axis=1, where=is_needed) - 100) <= 2).all()
    if not (decimal or are_percentages):
        grids.question_fractions(used, mark, where, notes)
    return counts


@dataclass(frozen=True)
class Readings:
    """A table with 0 for each cell that is no plain count, and (zones, columns) arrays that say what was there."""

    table: pd.DataFrame
    is_bad: np.ndarray
    is_doubtful: np.ndarray  # a dash, or no row: how some publishers give a zero, and others withhold a count
    grid: Grid
    codes: np.ndarray
    lines: np.ndarray

    @classmethod
    def of(cls, table: pd.DataFrame, grid: Grid, codes: np.ndarray, lines: np.ndarray, zero: list[str]) -> "Readings":
        """`zero` lists the marks that the user says are 0."""
        is_zero = grids.flags(pc.is_in(grid.words, pa.array(zero, grid.words.type)))[codes]
        is_doubtful = (grids.match(grid.words, vocabulary.DASH)[codes] | (lines == ABSENT)) & ~is_zero
        is_count = table.to_numpy() >= 0
        table = table if is_count.all() else table.where(is_count, 0)
        return cls(table, ~(is_count | is_zero | is_doubtful), is_doubtful, grid, codes, lines)

    def require_counts(
        self, is_wanted: np.ndarray, rows: np.ndarray, columns: np.ndarray, where: str, notes: Findings
    ) -> None:
        """Refuse the wanted cells that are no counts. The sums in some `rows` and `columns` settle doubtful ones."""
        is_bad = self.is_bad
        if (self.is_doubtful & is_wanted).any():
            if rows.any() and _totals_show_zeros(self.table.loc[rows, columns], self.is_doubtful[rows][:, columns]):
                notes.note(where, "Dashes, and counts with no row, were read as 0, as the totals show them to be.")
            else:
                is_bad = is_bad | self.is_doubtful
        is_bad = is_bad & is_wanted
        findings = Findings()
        for row in np.flatnonzero(is_bad.any(axis=1))[:MOST_REPORTED]:
            for column in np.flatnonzero(is_bad[row])[: MOST_REPORTED - len(findings)]:
                self._report(row, column, where, findings)
        findings.raise_errors()

    def _report(self, row: int, column: int, where: str, findings: Findings) -> None:
        cell, line = self.grid.words[self.codes[row, column]].as_py(), self.lines[row, column]
        zone, name = self.table.index[row], self.table.columns[column]
        if line == ABSENT:
            remedy = 'Add the row, or leave the zone out. If only counts of 0 were left out, set `zero = ""`.'
            findings.error(where, f"Zone '{zone}' has no row for '{name}', so the count is blank.", remedy)
            return
        problem = f"'{cell}' is not a count." if cell else "The count is blank."
        remedy = "Put a number of 0 or more there, or leave out the zone, or the column with `columns`."
        if re.fullmatch(vocabulary.PLACEHOLDER, cell):
            remedy += f' If it stands for none, set `zero = "{cell}"`.'
        findings.error(f"{where}, row {line} (zone '{zone}'), column '{name}'", problem, remedy)


def _totals_show_zeros(table: pd.DataFrame, is_doubtful: np.ndarray) -> bool:
    """Say whether the table's sums hold with its doubtful cells as the zeros that they are here."""
    counts = table.to_numpy()
    sums = proven_sums(table)
    verdicts = []
    for column, parts in sums.items():
        finest = [part for part in parts if part not in sums]
        shortfall = counts[:, column] - counts[:, finest].sum(axis=1)
        has_doubt = is_doubtful[:, finest].any(axis=1)
        if not (has_doubt & (counts[:, column] > 0)).any():
            continue
        is_blurred = shortfall[~has_doubt].any() or (shortfall < 0).any()
        by_blur = 3 * np.sqrt((shortfall[has_doubt] ** 2).sum()) + _HIDDEN_BY_BLUR * is_doubtful[:, finest].sum()
        verdicts.append(shortfall[has_doubt].sum() <= (by_blur if is_blurred else 0))
    return bool(verdicts) and all(verdicts)


class Recipe:
    """Makes a table's categories from the file's columns, as `columns` asks.

    Each entry of `columns` is a span of the file's headings: one name, or a range such as 'A .. B'.
    """

    def __init__(self, columns: Columns, headings: list[str], where: str) -> None:
        self.where = f"{where}, columns"
        self.is_merged = isinstance(columns, Mapping)
        entries = columns if isinstance(columns, Mapping) else {"": columns}
        self.spans = {name: [_span(each, headings, where) for each in as_list(some)] for name, some in entries.items()}
        used = pd.Index([name for spans in self.spans.values() for name in chain(*spans)])
        if used.empty:
            raise refusal(self.where, "None is chosen.", _ONE_CATEGORY_EACH)
        if used.has_duplicates:
            raise refusal(self.where, f"{listed(used[used.duplicated()])} would be counted twice.", _ONE_CATEGORY_EACH)
        self.needed = set(used)

    def apply(self, table: pd.DataFrame, notes: Findings) -> pd.DataFrame:
        """Return the categories. `table` has the needed columns, and any others that may show which are sums."""
        sums = {table.columns[column]: list(table.columns[parts]) for column, parts in proven_sums(table).items()}
        categories = {
            name: [column for span in spans for column in _without_sums(span, sums)]
            for name, spans in self.spans.items()
        }
        if not self.is_merged:
            categories = {column: [column] for column in categories[""]}
        used = list(chain(*categories.values()))
        if left_out := [name for name in table if name in self.needed and name not in used]:
            notes.note(self.where, f"Left subtotals out of the ranges: {listed(left_out)}.")
        self._check_overlaps(table, categories, sums, notes)
        self._report_unused(list(table.columns), set(used), sums, notes)
        return pd.DataFrame({name: table[parts].sum(axis=1) for name, parts in categories.items()})

    def _report_unused(self, headings: list[str], used: set[str], sums: dict[str, list[str]], notes: Findings) -> None:
        """Columns at either end, such as children's, are often left out on purpose. One in the middle seldom is."""
        covered = used | set(sums) | {part for name in used for part in sums.get(name, [])}
        unused = [name for name in headings if name not in covered and not is_total(name) and name not in self.needed]
        places = [headings.index(name) for name in used]
        skipped = [name for name in unused if min(places) < headings.index(name) < max(places)]
        if skipped and self.is_merged:
            remedy = "Add it to a category, unless its people are not wanted or are counted in another column."
            notes.warn(self.where, f"No category takes {listed(skipped)}.", remedy)
        elif unused:
            notes.note(self.where, f"Left out {listed(unused)}.")

    def _check_overlaps(
        self, table: pd.DataFrame, categories: dict[str, list[str]], sums: dict[str, list[str]], notes: Findings
    ) -> None:
        """Object if a subtotal was chosen beside its parts, or if the chosen columns exceed the stated total."""
        category_of = {column: name for name, parts in categories.items() for column in parts}
        for column in (column for column in category_of if column in sums):
            if twice := [part for part in sums[column] if part in category_of and table[part].any()]:
                problem = f"'{column}' already includes {listed(twice)}, so those people count twice."
                if category_of[column] in map(category_of.get, twice):
                    raise refusal(self.where, problem, "Keep the subtotal or its parts.")
                notes.warn(self.where, problem, "Keep the subtotal or its parts.")
                return
        # A blurred subtotal is no exact sum, and shows only as an excess.
        stated = table[[name for name in table if is_grand_total(name)]].sum()
        counted = table[list(category_of)].to_numpy().sum()
        if len(stated) and counted > stated.max() + blur(stated.max()):
            problem = f"They add up to {counted:,.0f}, but '{stated.idxmax()}' to {stated.max():,.0f}."
            notes.warn(self.where, f"{problem} Some people may count twice.", "Look for a subtotal among them.")


def _span(entry: str, headings: list[str], where: str) -> list[str]:
    """Return the headings that an entry of `columns` stands for."""
    ends = [entry] if labels.lookup(entry, headings) else str(entry).split(" .. ", 1)
    places = [headings.index(labels.find(end, headings, "column", where)) for end in ends]
    return headings[min(places) : max(places) + 1]


def _without_sums(span: list[str], sums: dict[str, list[str]]) -> list[str]:
    """A range stands for the finest columns in it. A sum at its end was asked for, so goes only if its parts stay."""

    def is_spare(name: str) -> bool:
        parts_here = [part in span for part in sums.get(name, [])]
        if name in (span[0], span[-1]):
            return bool(parts_here) and all(parts_here)
        is_crossed_margin = is_total(name) and ";" in name and not all(map(is_total, span))
        return any(parts_here) or is_crossed_margin

    return [name for name in span if not is_spare(name)]
