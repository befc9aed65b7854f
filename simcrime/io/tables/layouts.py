"""Arranging a table as a row a zone, whether the file has zones down it, across it, or a row for each count.

`arrange` does the work. `_Table.stubs` are the columns that label the rows, which statisticians call stubs, once
`_without_steps` has made one of any that are stepped. If the zones are the headings (`_zones_run_across`), `_turned`
transposes the table. Otherwise `_zone_variable` chooses among the stubs. If a zone has several rows (long form),
`_long` finds the labels that tell those rows apart, and `_with_a_row_a_zone` moves them to the columns (a pivot).
"""

import re
from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import filterfalse

import numpy as np
import pandas as pd

from simcrime import limits
from simcrime.common import labels
from simcrime.errors import Findings, listed, refusal
from simcrime.io import grids
from simcrime.io.grids import BLANK
from simcrime.io.tables import vocabulary
from simcrime.io.tables.blocks import Body, Variable
from simcrime.study.counts import require_few_zones
from simcrime.study.total_rows import REMOVE_LARGER_AREAS, blur, is_total

ABSENT = 0  # the line of a cell that the file has no row for
_NAME_THEM = 'Name their column with `zone = "NAME"`.'
_SAMPLE = 1_000  # labels, which show what the rest are
_FULL_ENOUGH = 0.5  # share of a cross of zones and labels that must have rows, or the labels are no categories
_UNITS = ("unit", "units", "measure", "measures", "measures name")  # headings over labels such as 'Percent'
_EVERYONE = re.compile(r"(?i)(total\W*)?all (categories|ages|persons|people|households|(usual )?residents)\b.*|total:")
_CATEGORY = re.compile(r"(?i)(fe)?males?:?|aged? .*\d.*|.*\d+ years.*")


@dataclass(frozen=True)
class Clues:
    """What the caller has said. `zones` and `categories` are keys."""

    zone: str | None = None
    across: bool | None = None
    zones: frozenset[str] = frozenset()
    categories: frozenset[str] = frozenset()


@dataclass(frozen=True)
class Cells:
    """Cells that may be counts, with the labels of their rows and columns."""

    rows: list[Variable]
    columns: list[Variable]
    codes: np.ndarray  # (rows, columns), as in the grid
    lines: np.ndarray  # (rows, columns)


@dataclass(frozen=True)
class _Table:
    """A table that is being arranged, with what is known of its columns, and where to report on it."""

    body: Body
    clues: Clues
    where: str
    notes: Findings

    @cached_property
    def is_text(self) -> np.ndarray:
        """The columns of text, and any that `keep` used. One with a number, or only '-', may be damaged counts."""
        body = self.body
        is_text = ~body.grid.is_number[body.codes].any(axis=0)
        for column in np.flatnonzero(is_text):
            words = body.grid.words.take(pd.unique(body.codes[:, column]))
            are_initials = is_text[1:column].all() and grids.match(words, "[ABD-WYZ]").all()  # as the ONS's 'E' and 'F'
            is_text[column] = are_initials or not grids.match(words, vocabulary.PLACEHOLDER).all()
        is_text[[column for column in map(body.column_called, body.kept_by) if column is not None]] = True
        return is_text

    @cached_property
    def count(self) -> int | None:
        """The one column whose heading says that it holds all the counts, if there is one."""
        pattern = vocabulary.COUNTS + "|data" * (self.body.column_called("RowKey") is not None)  # in StatsWales's API
        found = [each for each in np.flatnonzero(~self.is_text).tolist() if re.fullmatch(pattern, self.body.name(each))]
        return found[0] if len(found) == 1 and len(self.body.headings) == 1 else None

    @cached_property
    def is_published(self) -> bool:
        """Whether `count` is a known publisher's, and so has all the counts even if a zone has only one row."""
        if self.count is None or labels.key(self.body.name(self.count)) in self.clues.categories:
            return False
        if (heading := labels.key(self.body.name(self.count))) == "observation":  # the ONS's, which ends its labels
            return self.count == len(self.is_text) - 1 and self.is_text[self.count - 1]
        return bool(re.match("obs.?value|data(values)?$|v4", heading))

    @cached_property
    def last_text(self) -> int:
        """The last column of text that has numbers after it; or the first column."""
        last_number = max(np.flatnonzero(~self.is_text), default=0)
        return max(np.flatnonzero(self.is_text[:last_number]).tolist(), default=0)

    @cached_property
    def stubs(self) -> dict[int, Variable]:
        """The columns that may label the rows: text, what comes before text or the counts, and the like by name."""
        body, first = self.body, self.body.variable(0)
        leading = max(self.last_text + 1 if self.count is None else self.count, 1 + _is_spare(first))
        named = body.column_called(self.clues.zone) if self.clues.zone else None

        def is_stub(column: int) -> bool:
            name = body.name(column)
            is_known = vocabulary.names_zone_codes(name) or labels.key(name) in ("sex", "gender", "age")
            is_known = is_known or any(map(vocabulary.describes_zones, body.headings[:, column]))
            return column < leading or column == named or self.is_text[column] or is_known

        others = {column: body.variable(column) for column in filter(is_stub, range(1, len(self.is_text)))}
        return others if others and self.count == 0 and self.is_published else {0: first, **others}


def arrange(body: Body, clues: Clues, where: str, notes: Findings) -> Cells:
    """Return the cells with just one variable for the rows, which is the zone."""
    table = _Table(_without_steps(body, clues, where, notes), clues, where, notes)
    if _zones_run_across(table):
        cells, zone = _turned(table)
        return _with_a_row_a_zone(cells, zone, _telling_apart(zone, cells.rows), where)

    zone = _zone_variable(table)
    if (long := _long(table, zone)) is not None:
        used = listed(filter(None, (each.name for each in [zone, *long.columns])))
        remedy = "To use only some of its rows, set `keep`." if len(long.columns) > 1 else ""
        notes.note(where, f"It has several rows for each zone. Of its labels, only {used} were used.", remedy)
        return long
    about = _about_the_rows(table, [zone])
    if left_out := [stub.name for stub in about.values() if stub is not zone]:
        notes.note(where, f"Left out columns that are not counts: {listed(left_out)}.")
    return replace(_cells_beside(about, table), rows=[zone])


def _without_steps(body: Body, clues: Clues, where: str, notes: Findings) -> Body:
    """Turn stepped columns of areas, as the ONS and StatsWales write them, into one column of the smallest areas.

    Each area is named in the column for its level, and the areas inside it one column further on:

        Aton,        ,1500
            ,Aton 001, 700
    """
    steps: list[Variable] = []
    for column in range(body.grid.is_number[body.codes[:_SAMPLE]].any(axis=0).argmax()):
        steps.append(body.variable(column))
        if steps[-1].tells_rows_apart and "" not in steps[-1].values:
            break
    if len(steps) < 2 or not any("" in step.values for step in steps) or vocabulary.names_zone_codes(steps[0].name):
        return body
    rows, names = np.arange(len(body.lines)), pd.DataFrame([step.tolist() for step in steps]).T.replace("", None)
    level = len(steps) - 1 - names.notna().to_numpy()[:, ::-1].argmax(axis=1)
    is_zone = names.notna().any(axis=1).to_numpy(copy=True)
    for step, name in names.ffill().items():
        is_zone &= ~((level == step) & name.isin(name[level > step])).to_numpy()
    last = body.column_called(clues.zone) if clues.zone else len(steps) - 1
    is_zone = level == last if clues.zone else is_zone
    own = Variable.of("", names.to_numpy()[rows, level])
    if 2 * len(own.take(rows[is_zone]).values) <= is_zone.sum() or not is_zone.any():
        return body  # labels that repeat under each area are categories
    if not is_zone.all():
        notes.note(where, f"Left out rows for other levels of area: {listed(own.take(rows[~is_zone]).values)}.")
    counts = np.nan_to_num(grids.parse_numbers(body.grid.words.take(body.codes[:, len(steps)]), "."))
    above, below = counts[~is_zone & (level + 1 == last)].sum(), counts[is_zone & (level == last)].sum()
    if above > below + blur(above):
        problem = f"The areas that were left out hold {above:,.0f} in one column, and those under them {below:,.0f}."
        notes.warn(where, problem, "If they are zones too, put all the zones' names in one column.")
    if higher := list(filterfalse(is_total, own.take(rows[is_zone & (level < last)]).values)):
        problem = f"Areas of a higher level than the rest were kept, as no row stands under them: {listed(higher)}."
        notes.warn(where, problem, REMOVE_LARGER_AREAS)
    columns = np.r_[last, len(steps) : body.codes.shape[1]]
    codes = np.column_stack([body.codes[rows, level], body.codes[:, len(steps) :]])
    return replace(body, headings=body.headings[:, columns], codes=codes).only(rows[is_zone])


def _zones_run_across(table: _Table) -> bool:
    """Say whether the zones are the headings, and the categories the rows. Warn if only words suggest it."""
    clues, down = table.clues, [*table.stubs.values(), *table.body.captions]
    top = [Variable.of("", row[1:]) for row in table.body.headings if len(row) > 1]
    if clues.across is not None or clues.zone or not top or any(map(_holds_area_codes, down)):
        return bool(clues.across)
    if any(_holds(stub, clues.zones) for stub in down) or any(_holds(row, clues.categories) for row in top):
        return False
    are_codes_on_top = any(_holds_area_codes(row) or _holds(row, clues.zones) for row in top)
    are_places_down = any(vocabulary.names_places(stub.name) for stub in down)
    if are_codes_on_top != are_places_down:
        if are_codes_on_top:
            table.notes.note(table.where, "Its zones run across the top.")
        return are_codes_on_top
    first, row_labels = down[0], down[0].values[:_SAMPLE].tolist()
    are_counts_on_top = vocabulary.matching(top[0].values, vocabulary.COUNTS).any()
    has_a_total = any(_EVERYONE.fullmatch(value) for row in top for value in row.values)
    if _is_coded(first) or are_counts_on_top or has_a_total or all(map(vocabulary.names_places, row_labels)):
        return False
    has_the_answers = _holds(first, frozenset(key for key in clues.categories if not key.isdigit()))
    signs = [
        vocabulary.names_a_topic(first.name),
        any(vocabulary.names_a_topic(stub.name) and _is_label(stub) for stub in list(table.stubs.values())[1:2]),
        any(map(_EVERYONE.fullmatch, row_labels)),
        sum(bool(_CATEGORY.fullmatch(label)) for label in row_labels) > 1,
        are_codes_on_top or vocabulary.matching(top[-1].values, vocabulary.REGION).sum() > 1,
    ]
    is_across = bool(has_the_answers or sum(signs) > 1)
    if is_across or any(signs):
        ways = [f"down the side ({listed(row_labels, 2)})", f"across the top ({listed(top[-1].values, 2)})"]
        problem = f"Its zones were taken to run {ways[is_across]}, and not {ways[not is_across]}."
        report = table.notes.note if has_the_answers else table.notes.warn
        report(table.where, problem, "Say which, with `across = true` or `across = false`.")
    return is_across


def _turned(table: _Table) -> tuple[Cells, Variable]:
    """Swap rows and columns. The zones are the row of headings that varies most."""
    is_named = {column: vocabulary.names_a_topic(stub.name) for column, stub in table.stubs.items()}
    labelling = [column for column in table.stubs if column == 0 or table.is_text[column] or is_named[column]]
    cells = _cells_beside(labelling, table)
    rows = [part for level in cells.columns for part in _split(level, "!!")]
    zone = max(rows, key=lambda row: (len(row.values), _holds_area_codes(row)))
    whole = Variable.of("", [""] * len(cells.codes))
    candidates = [*table.body.captions, *(table.stubs[column] for column in labelling)]
    columns = _telling_apart(whole, candidates) or candidates[-1:]
    return Cells([row for row in rows if row is not zone], columns, cells.codes.T, cells.lines.T), zone


def _split(variable: Variable, mark: str) -> list[Variable]:
    """Split a variable at a mark, if that gives every label the same number of parts."""
    parts = [label.split(mark) for label in variable.tolist()]
    if len(set(map(len, parts))) > 1:
        return [variable]
    return [Variable.of(variable.name, each) for each in zip(*parts, strict=True)]


def _zone_variable(table: _Table) -> Variable:
    """Return the zones. A first column that tells the rows apart gives way in silence only to a column of codes."""
    stubs, clues = table.stubs, table.clues
    if clues.zone:
        column = table.body.column_called(clues.zone)
        return table.body.called(clues.zone, table.where) if column is None else stubs[column]
    first, other = stubs[min(stubs)], _likeliest_zones(table)
    is_of_one_zone = len(other.values) == 1 and vocabulary.names_a_topic(first.name)
    is_long = not other.tells_rows_apart and (is_of_one_zone or table.count is not None)
    if other is first and table.count is None and (names := _names_after_counts(table, first)):
        table.notes.warn(table.where, f"The zones were taken from '{first.name}', and not '{names[0]}'.", _NAME_THEM)
    if other is first or not first.tells_rows_apart or is_long:
        return other
    are_numbers = other.all_match(r"[\d,.]*")
    is_headed = vocabulary.names_zone_codes(other.name) and labels.key(other.name) not in clues.categories
    is_sure = _holds_area_codes(other) or labels.key(other.name) == "zone" or (is_headed and not are_numbers)
    if other.tells_rows_apart and (is_sure or _holds(other, clues.zones)):
        return other
    is_a_place = not are_numbers or (vocabulary.names_places(other.name) and other is stubs.get(1))
    is_ordinary = labels.key(first.name) in vocabulary.OFTEN_CATEGORIES  # a 'Quarter' may be a place
    follows_a_spare = is_a_place and _is_spare(first) and not (table.is_text[0] or is_ordinary)
    if not (is_headed or follows_a_spare) or _holds(first, clues.zones):
        return first
    is_likelier = other.tells_rows_apart and (is_headed or not are_numbers or vocabulary.describes_zones(other.name))
    chosen, rival = (other, first) if is_likelier else (first, other)
    table.notes.warn(table.where, f"The zones were taken from '{chosen.name}', and not '{rival.name}'.", _NAME_THEM)
    return chosen


def _names_after_counts(table: _Table, first: Variable) -> list[str]:
    """Return the columns of text that could be the zones, if the first column could be counts instead."""
    is_headed = not first.name or vocabulary.names_places(first.name) or vocabulary.describes_zones(first.name)
    texts = [stub for column, stub in table.stubs.items() if table.is_text[column] and stub.tells_rows_apart]
    names = [stub.name for stub in texts if stub is not table.stubs.get(1) or vocabulary.names_places(stub.name)]
    return names if first.all_match(r"[\d,]+") and not is_headed else []


def _likeliest_zones(table: _Table) -> Variable:
    """Choose the zones by their codes; or else the first column, if it tells the rows apart; or else place names."""
    body, stubs, is_long = table.body, table.stubs, table.count is not None
    if (column := body.column_called("zone")) is not None:
        return stubs[column]
    headed = [stub for column, stub in stubs.items() if any(map(vocabulary.names_zone_codes, body.headings[:, column]))]
    coded = [stub for stub in [*stubs.values(), *body.captions] if _holds_area_codes(stub)]
    headed = [stub for stub in headed if not (is_long and coded and stub.name.lower() in ("code", "area_code"))]
    if headed or coded:
        return _finest([*headed, *coded])

    candidates = [stub for stub in stubs.values() if not _is_spare(stub)] or list(stubs.values())
    first = candidates[0]
    if first.tells_rows_apart and not (is_long and vocabulary.names_a_topic(first.name)):
        return first
    if places := [stub for stub in [*candidates, *body.captions] if vocabulary.names_places(stub.name)]:
        zone = _code_beside(_finest(places), candidates)
        taken = f"The zones were taken from '{zone.name}'"
        if crossing := [each.name for each in places if not _settles(zone, each)]:
            remedy = f"If areas share a name, give each its own. Otherwise: {_NAME_THEM}"
            table.notes.warn(table.where, f"{taken}, though one is under several of '{crossing[0]}'.", remedy)
        elif zone is not first and zone.all_match(r"-|[1-9]\d{0,4}|0") and 2 * len(zone.values) > len(zone.ids):
            table.notes.warn(table.where, f"{taken}, whose numbers could be counts.", _NAME_THEM)
        return zone
    if holding := [stub for stub in candidates if _holds(stub, table.clues.zones)]:
        return _finest(holding)
    rivals = [stub for stub in candidates if len(stub.values) > 1 and not vocabulary.names_a_topic(stub.name)]
    rivals = [stub for stub in rivals if not _holds(stub, table.clues.categories)]
    is_dated = not is_long and stubs[0].tells_rows_apart and vocabulary.names_dates(stubs[0].name)  # so no long table
    if is_dated or len(candidates) == 1 or (_is_coded(first) and not first.name.isupper()) or rivals == [first]:
        return first
    raise refusal(table.where, f"The zones could be in any of {listed(stub.name for stub in candidates)}.", _NAME_THEM)


def _finest(variables: list[Variable]) -> Variable:
    return max(variables, key=lambda variable: len(variable.values))


def _code_beside(names: Variable, stubs: list[Variable]) -> Variable:
    """Prefer a code, just before or after some names, that goes with them row for row. Names can repeat."""
    if names not in stubs or vocabulary.names_codes(names.name):
        return names
    place = stubs.index(names)
    for other in [*stubs[max(place - 1, 0) : place], *stubs[place + 1 : place + 2]]:
        is_code = np.mean([bool(vocabulary.shape(value)) for value in other.values[:_SAMPLE]]) >= 0.5
        if is_code and 1 < len(other.values) < len(other.ids) and _settles(other, names):
            return other
    return names


def _settles(fine: Variable, coarse: Variable) -> bool:
    """Say whether each label of one variable goes with just one label of another, as a ward does with a district."""
    return _combined([fine, coarse], len(fine.ids)).max() < len(fine.values)


def _is_spare(stub: Variable) -> bool:
    """Say whether a column holds dates or row numbers, which are not zones, by its heading and by its labels."""
    are_dates = vocabulary.names_dates(stub.name) and (len(stub.values) == 1 or stub.all_match(r".*(19|20)\d\d.*"))
    return are_dates or (vocabulary.names_row_numbers(stub.name) and stub.tells_rows_apart)


def _holds_area_codes(variable: Variable) -> bool:
    return variable.values[:_SAMPLE].str.fullmatch(vocabulary.AREA_CODE).mean() >= 0.5


def _holds(variable: Variable, keys: frozenset[str]) -> bool:
    """Say whether any of a variable's first labels is among some keys."""
    return bool(keys) and any(labels.key(value) in keys for value in variable.values[:_SAMPLE])


def _is_coded(variable: Variable) -> bool:
    """Codes such as 'Z01', which no category would have."""
    shapes = [vocabulary.shape(value) for value in variable.values[:_SAMPLE]]
    return 2 * sum(shape.startswith("a") for shape in shapes) > len(shapes)


def _about_the_rows(table: _Table, used: list[Variable]) -> dict[int, Variable]:
    """Return the stubs that surely hold no counts, with those that are `used`. Any other is judged by its numbers."""
    stubs = table.stubs
    last_label = max([table.last_text, *(column for column in stubs if stubs[column] in used)])

    def is_sure(column: int, stub: Variable) -> bool:
        if table.is_text[column] or stub in used or (column == 0 and not stub.name):
            return True
        headings, words = table.body.headings[:, column], stubs.get(column + 1, stub)
        # A code goes row for row with the words after it, and either repeats with them or shares their heading.
        is_telling = not stub.tells_rows_apart or (stub.name and words.name.startswith(stub.name))
        is_code = words is not stub and is_telling and (stub.ids == words.ids).all()
        is_among_labels = column < last_label and (is_code or any(map(vocabulary.describes_zones, headings)))
        is_known = is_among_labels or any(map(vocabulary.names_a_field, headings))
        return bool(is_known) and labels.key(stub.name) not in table.clues.categories

    return {column: stub for column, stub in stubs.items() if is_sure(column, stub)}


def _cells_beside(stubs: Collection[int], table: _Table) -> Cells:
    """Return the cells of all the other columns, with each row of their headings as a variable."""
    body, where = table.body, table.where
    chosen = np.setdiff1d(np.arange(body.codes.shape[1]), list(stubs))
    if not len(chosen):
        raise refusal(where, "It has no columns of counts.", "Give zone codes, then a column for each category.")
    headings = body.headings[:, chosen]
    for place in np.flatnonzero((headings == "").all(axis=0))[:1]:
        raise grids.no_heading("counts", where, body.lines[np.argmax(body.codes[:, chosen[place]] != BLANK)])
    has_corner = len(headings) > 1 and chosen[0] == 1  # which names each row of headings
    corners = body.headings[:, 0] if has_corner else [""] * len(headings)
    levels = [Variable.of(corner, row) for corner, row in zip(corners, _spread(headings), strict=True) if any(row)]
    is_run = chosen[-1] - chosen[0] == len(chosen) - 1
    codes = body.codes[:, chosen[0] : chosen[-1] + 1] if is_run else body.codes[:, chosen]  # a run needs no copy
    return Cells([], levels, codes, np.broadcast_to(body.lines[:, None], codes.shape))


def _spread(headings: np.ndarray) -> np.ndarray:
    """Repeat a heading over the blanks after it, as far as the headings above it stay the same."""
    spread = headings.copy()
    for row in range(len(headings) - 1):
        for column in np.flatnonzero(headings[row, 1:] == "") + 1:
            is_same_group = (spread[:row, column] == spread[:row, column - 1]).all()
            if is_same_group and any(headings[row + 1 :, column]):
                spread[row, column] = spread[row, column - 1]
    return spread


def _long(table: _Table, zone: Variable) -> Cells | None:
    """Return the cells of a table that has several rows for each zone; or None if it is not one."""
    count = table.count
    others = [stub for column, stub in table.stubs.items() if stub is not zone and column != count]
    others = [stub for stub in others if not vocabulary.describes_a_count(stub.name)]
    filled = _filled_down(zone, others)
    if filled.tells_rows_apart and not table.is_published:
        return None
    stub_of = {_filled_down(stub, others): stub for stub in others}
    candidates = [*table.body.captions, *stub_of]
    categories = _telling_apart(filled, candidates)
    combinations = _combined(categories, len(filled.ids)).max() + 1
    is_sparse = len(filled.ids) <= _FULL_ENOUGH * combinations * len(filled.values)
    if not table.is_published and (not categories or (is_sparse and count is None)):
        return None
    units = [each for each in candidates if vocabulary.words(each.name) in _UNITS]
    if not categories:  # there is just one, whose name is the last of the labels
        named = [each for each in candidates if len(each.values) == 1 and _is_label(each) and each not in units]
        categories = sorted(named, key=lambda each: vocabulary.names_labels(each.name))[-1:]
    if count is None:
        cells = _cells_beside(_about_the_rows(table, [zone, *(stub_of.get(each, each) for each in categories)]), table)
    else:
        cells = _only_counts(table, count)
        cells = replace(cells, columns=[]) if categories else cells
    units = [each for each in units if each not in categories and len(each.values) > 1]
    return _with_a_row_a_zone(cells, filled, categories, table.where, units)


def _only_counts(table: _Table, count: int) -> Cells:
    """Return one column's cells. Warn of other whole numbers that vary too freely to be codes, and are unexplained."""
    others, name = [column for column in range(len(table.is_text)) if column != count], table.body.name(count)
    explanations = (vocabulary.describes_a_count, vocabulary.describes_zones, vocabulary.names_a_statistic)
    numbers = [table.body.variable(each) for each in others[1:] if not (table.is_text[each] or table.is_published)]
    free = [each.name for each in numbers if 2 * len(each.values) > len(each.ids) and each.all_match(r"[\d,]+|-")]
    if rivals := [heading for heading in free if not any(explains(heading) for explains in explanations)]:
        problem = f"The counts were taken from '{name}' alone, and not from {listed(rivals)}."
        table.notes.warn(table.where, problem, f"If those are counts too, rename '{name}'. If not, remove them.")
    return _cells_beside(others, table)


def _filled_down(variable: Variable, others: list[Variable]) -> Variable:
    """Repeat each label over the blanks under it, if a publisher gave it only in the first row of its group.

    The sign of that habit is another variable, whose labels run through each group.
    """
    is_given = np.asarray(variable.values != "")[variable.ids]
    half = len(is_given) / 2
    cycles = any(1 < len(other.values) <= half for other in others if other is not variable)
    if not (is_given[0] and is_given.sum() <= half and cycles):
        return variable
    return variable.take(np.flatnonzero(is_given)[is_given.cumsum() - 1])


def _is_label(variable: Variable) -> bool:
    is_numeric = variable.all_match(r"[-\d.]*")
    return not is_numeric and not vocabulary.names_codes(variable.name)


def _telling_apart(zone: Variable, candidates: list[Variable]) -> list[Variable]:
    """Choose the fewest variables that tell a zone's rows apart, preferring words to the codes beside them."""

    def rank(variable: Variable) -> tuple[bool, ...]:
        are_codes = variable.all_match(r"\S*\d\S*") and variable.name.isupper()
        terseness = variable.all_match(".?"), variable.all_match(r"[^A-Z\s]*")
        return not _is_label(variable) or are_codes, not vocabulary.names_labels(variable.name), *terseness

    rows = len(zone.ids)
    is_one_zone = len(zone.values) == 1
    varying = [each for each in candidates if len(each.values) > 1 and (is_one_zone or len(each.values) < rows)]
    chosen, ids = [], zone.ids.astype(np.int64)
    for variable in sorted(varying, key=rank):
        if ids.max() + 1 == rows:
            break
        finer = pd.factorize(ids * len(variable.values) + variable.ids)[0]
        if finer.max() > ids.max():
            chosen.append(variable)
            ids = finer
    return [each for each in candidates if each in chosen]


def _combined(variables: list[Variable], size: int) -> np.ndarray:
    """Number each combination of labels, as first met."""
    ids = np.zeros(size, np.int64)
    for variable in variables:
        ids = pd.factorize(ids * len(variable.values) + variable.ids)[0]
    return ids


def _with_a_row_a_zone(
    cells: Cells, zone: Variable, categories: list[Variable], where: str, units: Collection[Variable] = ()
) -> Cells:
    """Move the categories from the rows to the columns."""
    category = _combined(categories, len(zone.ids))
    zones, groups, width = len(zone.values), category.max() + 1, cells.codes.shape[1]
    require_few_zones(zones, where)
    remedy = "Choose the column of zones with `zone`, or fewer rows with `keep`."
    limits.require_within(zones * groups * width, max(limits.GRID, limits.VALUES_IN_A_FILE), "counts", where, remedy)
    is_repeat = pd.Index(zone.ids * groups + category).duplicated()
    if is_repeat.any():
        row = np.argmax(is_repeat)
        label = "; ".join(each.values[each.ids[row]] for each in categories)
        problem = f"Zone '{zone.values[zone.ids[row]]}' " + (f"has '{label}' twice." if label else "is listed twice.")
        raise refusal(f"{where}, row {cells.lines[row, 0]}", problem, "Keep one row for each zone and category.")

    def placed(values: np.ndarray, absent: int) -> np.ndarray:
        table = np.full((zones, groups, width), absent, np.int32)
        table[zone.ids, category] = values
        return table.reshape(zones, -1)

    first_rows = np.repeat(np.unique(category, return_index=True)[1], width)
    columns = [each.take(first_rows) for each in [*categories, *units]]
    columns += [each.take(np.tile(np.arange(width), groups)) for each in cells.columns]
    rows = [Variable(zone.name, np.arange(zones), zone.values)]
    return Cells(rows, columns, placed(cells.codes, BLANK), placed(cells.lines, ABSENT))
