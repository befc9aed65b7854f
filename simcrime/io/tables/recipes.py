"""Making a table's categories from the file's columns, as `columns` asks, without counting anyone twice."""

from collections.abc import Mapping, Sequence
from itertools import chain

import pandas as pd

from simcrime.common import labels
from simcrime.common.arguments import as_list
from simcrime.errors import Findings, listed, refusal
from simcrime.io.tables.sums import proven_sums
from simcrime.io.tables.total_names import is_grand_total
from simcrime.study.overlaps import blur, is_total

Columns = Sequence[str] | Mapping[str, str | Sequence[str]]
_ONE_CATEGORY_EACH = "Put each column in one category."


class Recipe:
    """Each entry of `columns` is a span of the file's headings: one name, or a range such as 'A .. B'."""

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
        """`table` has the needed columns, and any others that hold counts: they show which columns are sums."""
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
