"""Arranging a table as a row a zone, whether the file has zones down it, across it, or a row for each count.

`arrange` does the work. `_stubs_of` finds the columns that label the rows, which statisticians call stubs. If the zones
are the headings (`_zones_run_across`), `_turned` transposes the table. Otherwise `_zone_variable` chooses among the
stubs. If a zone has several rows (long form), `_long` finds the labels that tell those rows apart, and
`_with_a_row_a_zone` moves those labels to the columns (a pivot).
"""

import re
from collections.abc import Collection
from dataclasses import dataclass, replace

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

ABSENT = 0  # the line of a cell that the file has no row for
_SAMPLE = 1_000  # labels, which show what the rest are
_FULL_ENOUGH = 0.5  # share of a cross of zones and labels that must have rows, or the labels are no categories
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


def arrange(body: Body, clues: Clues, where: str, notes: Findings) -> Cells:
    """Return the cells with just one variable for the rows, which is the zone."""
    is_text = _are_text(body)
    stubs = _stubs_of(body, is_text, clues)
    if _zones_run_across(body, stubs, clues, where):
        notes.note(where, "Its zones run across the top.")
        cells, zone = _turned(body, stubs, is_text, where)
        return _with_a_row_a_zone(cells, zone, _telling_apart(zone, cells.rows), where)

    zone = _zone_variable(body, stubs, is_text, clues, where)
    if (long := _long(body, stubs, is_text, zone, clues, where)) is not None:
        used = listed(filter(None, (each.name for each in [zone, *long.columns])))
        remedy = "To use only some of its rows, set `keep`." if len(long.columns) > 1 else ""
        notes.note(where, f"It has several rows for each zone. Of its labels, only {used} were used.", remedy)
        return long
    about = [
        column
        for column, stub in stubs.items()
        if stub is zone or _is_about_the_zone(body, column, stubs, is_text, clues)
    ]
    if left_out := [body.name(column) for column in about if stubs[column] is not zone]:
        notes.note(where, f"Left out columns that are not counts: {listed(left_out)}.")
    cells = _cells(body, np.setdiff1d(np.arange(len(is_text)), about), where)
    return replace(cells, rows=[zone])


def _are_text(body: Body) -> np.ndarray:
    """Mark the columns of text. One with a single number, or only marks such as '-', may be damaged counts."""
    is_text = ~body.grid.is_number[body.codes].any(axis=0)
    for column in np.flatnonzero(is_text):
        words = body.grid.words.take(pd.unique(body.codes[:, column]))
        is_text[column] = not grids.match(words, vocabulary.PLACEHOLDER).all()
    return is_text


def _stubs_of(body: Body, is_text: np.ndarray, clues: Clues) -> dict[int, Variable]:
    """Return the columns that may label the rows: text, what comes before text or the counts, and the like by name."""
    count = _count_column(body, is_text)
    last_number = max(np.flatnonzero(~is_text), default=0)
    leading = max(np.flatnonzero(is_text[:last_number]), default=0) + 1 if count is None else count
    leading = max(leading, 1 + _is_spare(body.name(0)))
    named = body.column_called(clues.zone) if clues.zone else None

    def is_stub(column: int) -> bool:
        name = body.name(column)
        is_known = vocabulary.names_a_level(name) or vocabulary.names_zone_codes(name)
        is_known = is_known or labels.key(name) in ("sex", "gender", "age", "state") or vocabulary.names_dates(name)
        return is_known or any(map(vocabulary.describes_zones, body.headings[:, column]))

    columns = [
        each for each in range(len(is_text)) if each < leading or each == named or is_text[each] or is_stub(each)
    ]
    return {column: body.variable(column) for column in columns}


def _count_column(body: Body, is_text: np.ndarray) -> int | None:
    """Return the one column whose heading says that it holds all the counts, if there is one."""
    found = [column for column in np.flatnonzero(~is_text).tolist() if vocabulary.names_the_counts(body.name(column))]
    return found[0] if len(found) == 1 and len(body.headings) == 1 else None


def _zones_run_across(body: Body, stubs: dict[int, Variable], clues: Clues, where: str) -> bool:
    """Say whether the zones are the headings, and the categories the rows. Refuse if that is only a suspicion."""
    if clues.across is not None:
        return clues.across
    down = list(stubs.values())
    top = [Variable.of("", row[1:]) for row in body.headings if len(row) > 1]
    if clues.zone or not top or any(map(_holds_area_codes, [*down, *body.captions])):
        return False
    if any(vocabulary.names_places(stub.name) for stub in [*down, *body.captions]):
        return False
    if any(_holds(stub, clues.zones) for stub in down) or any(_holds(row, clues.categories) for row in top):
        return False
    if any(_holds_area_codes(row) or _holds(row, clues.zones) for row in top):
        return True
    first = down[0]
    if _is_coded(first) or any(_EVERYONE.fullmatch(value) for row in top for value in row.values):
        return False
    if any(vocabulary.names_the_counts(value) for value in top[0].values):
        return False
    row_labels = first.values[:_SAMPLE].tolist()
    if all(map(vocabulary.names_places, row_labels)):
        return False
    worded_categories = frozenset(key for key in clues.categories if not key.isdigit())
    signs = [
        vocabulary.names_a_topic(first.name),
        any(map(_EVERYONE.fullmatch, row_labels)),
        sum(bool(_CATEGORY.fullmatch(label)) for label in row_labels) > 1,
        2 * _holds(first, worded_categories),
    ]
    if sum(signs) == 1:
        problem = f"Its zones may run across the top ({listed(top[-1].values, 2)}) or down ({listed(row_labels, 2)})."
        raise refusal(where, problem, "Say which, with `across = true` or `across = false`.")
    return sum(signs) > 1


def _turned(body: Body, stubs: dict[int, Variable], is_text: np.ndarray, where: str) -> tuple[Cells, Variable]:
    """Swap rows and columns. The zones are the row of headings that varies most."""
    is_named = {column: vocabulary.names_a_topic(stub.name) for column, stub in stubs.items()}
    labelling = [column for column in stubs if column == 0 or is_text[column] or is_named[column]]
    cells = _cells(body, np.setdiff1d(np.arange(len(is_text)), labelling), where)
    rows = [part for level in cells.columns for part in _split(level, "!!")]
    zone = max(rows, key=lambda row: (len(row.values), _holds_area_codes(row)))
    whole = Variable("", np.zeros(len(body.lines), np.int64), pd.Index([""]))
    candidates = [*body.captions, *(stubs[column] for column in labelling)]
    columns = _telling_apart(whole, candidates) or candidates[-1:]
    return Cells([row for row in rows if row is not zone], columns, cells.codes.T, cells.lines.T), zone


def _split(variable: Variable, mark: str) -> list[Variable]:
    """Split a variable at a mark, if that gives every label the same number of parts."""
    parts = [label.split(mark) for label in variable.tolist()]
    if len(set(map(len, parts))) > 1:
        return [variable]
    return [Variable.of(variable.name, each) for each in zip(*parts, strict=True)]


def _zone_variable(body: Body, stubs: dict[int, Variable], is_text: np.ndarray, clues: Clues, where: str) -> Variable:
    """Choose the zones by their codes; or else the first column, if it tells the rows apart; or else place names."""
    if clues.zone:
        column = body.column_called(clues.zone)
        return body.called(clues.zone, where) if column is None else stubs[column]
    if (column := body.column_called("zone")) is not None:
        return stubs[column]
    headed = [stub for column, stub in stubs.items() if any(map(vocabulary.names_zone_codes, body.headings[:, column]))]
    coded = [stub for stub in [*stubs.values(), *body.captions] if _holds_area_codes(stub)]
    is_long = _count_column(body, is_text) is not None
    headed = [stub for stub in headed if not (is_long and coded and labels.key(stub.name) == "code")]
    if headed or coded:
        return _finest([*headed, *coded])

    candidates = [stub for stub in stubs.values() if not _is_spare(stub.name)] or list(stubs.values())
    first = candidates[0]
    if len(first.values) == len(first.ids) and not (is_long and vocabulary.names_a_topic(first.name)):
        return first
    if places := [stub for stub in [*candidates, *body.captions] if vocabulary.names_places(stub.name)]:
        return _code_beside(_finest(places), candidates)
    if holding := [stub for stub in candidates if _holds(stub, clues.zones)]:
        return _finest(holding)
    rivals = [stub for stub in candidates if len(stub.values) > 1 and not vocabulary.names_a_topic(stub.name)]
    rivals = [stub for stub in rivals if not _holds(stub, clues.categories)]
    if len(candidates) == 1 or (_is_coded(first) and not first.name.isupper()) or rivals == [first]:
        return first
    problem = f"The zones could be in any of {listed(stub.name for stub in candidates)}."
    raise refusal(where, problem, 'Name their column with `zone = "NAME"`.')


def _code_beside(names: Variable, stubs: list[Variable]) -> Variable:
    """Prefer a code, just before or after some names, that goes with them row for row. Names can repeat."""
    if names not in stubs or vocabulary.names_codes(names.name):
        return names
    place = stubs.index(names)
    for other in [*stubs[max(place - 1, 0) : place], *stubs[place + 1 : place + 2]]:
        name_of = np.zeros(len(other.values), np.int64)
        name_of[other.ids] = names.ids
        is_code = np.mean([bool(vocabulary.shape(value)) for value in other.values[:_SAMPLE]]) >= 0.5
        if is_code and 1 < len(other.values) < len(other.ids) and (name_of[other.ids] == names.ids).all():
            return other
    return names


def _finest(variables: list[Variable]) -> Variable:
    return max(variables, key=lambda variable: len(variable.values))


def _is_spare(heading: str) -> bool:
    """Say whether a column holds dates or row numbers, which are not zones."""
    return vocabulary.names_dates(heading) or vocabulary.names_row_numbers(heading)


def _holds_area_codes(variable: Variable) -> bool:
    return variable.values[:_SAMPLE].str.fullmatch(vocabulary.AREA_CODE).mean() >= 0.5


def _holds(variable: Variable, keys: frozenset[str]) -> bool:
    """Say whether any of a variable's first labels is among some keys."""
    return bool(keys) and any(labels.key(value) in keys for value in variable.values[:_SAMPLE])


def _is_coded(variable: Variable) -> bool:
    """Codes such as 'Z01', which no category would have."""
    shapes = [vocabulary.shape(value) for value in variable.values[:_SAMPLE]]
    return 2 * sum(shape.startswith("a") for shape in shapes) > len(shapes)


def _is_about_the_zone(body: Body, column: int, stubs: dict[int, Variable], is_text: np.ndarray, clues: Clues) -> bool:
    """Say whether a stub describes its zone, as a name or a ward's code does, and so holds no counts."""
    name = body.name(column)
    is_row_number = not name and column == 0
    if is_text[column] or is_row_number:
        return True
    if labels.key(name) in clues.categories:
        return False
    if name and column + 1 < len(is_text) and is_text[column + 1] and body.name(column + 1).startswith(name):
        return True  # a code, before the words for it
    is_state = labels.key(name) == "state" and body.column_called("county") is not None
    is_part_of_a_code = (vocabulary.names_a_level(name) or is_state) and stubs[column].values.str.len().nunique() == 1
    return is_part_of_a_code or any(map(vocabulary.describes_zones, body.headings[:, column]))


def _cells(body: Body, columns: Collection[int] | np.ndarray, where: str) -> Cells:
    """Return some columns' cells, with each row of their headings as a variable."""
    chosen = np.array(list(columns), np.int64)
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


def _long(
    body: Body, stubs: dict[int, Variable], is_text: np.ndarray, zone: Variable, clues: Clues, where: str
) -> Cells | None:
    """Return the cells of a table that has several rows for each zone; or None if it is not one."""
    count = _count_column(body, is_text)
    others = {column: stub for column, stub in stubs.items() if stub is not zone and column != count}
    others = {column: stub for column, stub in others.items() if not vocabulary.describes_a_count(stub.name)}
    filled = _filled_down(zone, list(others.values()))
    count_name = "" if count is None else labels.key(body.name(count))
    is_observed = count_name.startswith("obs") and count_name not in clues.categories
    if len(filled.values) == len(filled.ids) and not is_observed:
        return None
    candidates = [*body.captions, *(_filled_down(stub, list(others.values())) for stub in others.values())]
    categories = _telling_apart(filled, candidates)
    combinations = _combined(categories, len(filled.ids)).max() + 1
    is_sparse = len(filled.ids) <= _FULL_ENOUGH * combinations * len(filled.values)
    if not is_observed and (not categories or (is_sparse and count is None)):
        return None
    cells = _cells(body, [count] if count is not None else np.setdiff1d(np.arange(len(is_text)), list(stubs)), where)
    if not categories:  # there is just one, whose name is the last of the labels
        named = [each for each in candidates if len(each.values) == 1 and _is_label(each) and not _is_unit(each)]
        categories = sorted(named, key=lambda each: vocabulary.names_labels(each.name))[-1:]
    units = [each for each in candidates if _is_unit(each) and each not in categories and len(each.values) > 1]
    cells = replace(cells, columns=[] if categories and count is not None else cells.columns)
    return _with_a_row_a_zone(cells, filled, categories, where, units)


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


def _is_unit(variable: Variable) -> bool:
    return vocabulary.words(variable.name) in ("unit", "units", "measure", "measures", "measures name")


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
    limits.require_within(zones * groups * width, limits.VALUES_IN_A_FILE, "counts", where, remedy)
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
