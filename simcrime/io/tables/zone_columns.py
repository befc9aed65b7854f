"""Finding where a table's zones are: in which column, or across the top."""

import re
from dataclasses import dataclass

import numpy as np

from simcrime.common import labels
from simcrime.errors import listed, refusal
from simcrime.io.tables import vocabulary
from simcrime.io.tables.bodies import Body, Variable

_SAMPLE = 1_000  # labels, which show what the rest are
_EVERYONE = re.compile(r"(?i)(total\W*)?all (categories|ages|persons|people|households|(usual )?residents)\b.*|total:")
_CATEGORY = re.compile(r"(?i)(fe)?males?:?|aged? .*\d.*|.*\d+ years.*")


@dataclass(frozen=True)
class Clues:
    """What the caller has said. `zones` and `categories` are keys."""

    zone: str | None = None
    across: bool | None = None
    zones: frozenset[str] = frozenset()
    categories: frozenset[str] = frozenset()


def count_column(body: Body, is_text: np.ndarray) -> int | None:
    """Return the one column whose heading says that it holds all the counts, if there is one."""
    found = [column for column in np.flatnonzero(~is_text).tolist() if vocabulary.names_the_counts(body.name(column))]
    return found[0] if len(found) == 1 and len(body.headings) == 1 else None


def stubs_of(body: Body, is_text: np.ndarray, clues: Clues) -> dict[int, Variable]:
    """Return the columns that may label the rows: text, what comes before text or the counts, and the like by name."""
    count = count_column(body, is_text)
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


def holds_area_codes(variable: Variable) -> bool:
    return variable.values[:_SAMPLE].str.fullmatch(vocabulary.AREA_CODE).mean() >= 0.5


def _holds(variable: Variable, keys: frozenset[str]) -> bool:
    return bool(keys) and any(labels.key(value) in keys for value in variable.values[:_SAMPLE])


def _is_coded(variable: Variable) -> bool:
    """Codes such as 'Z01', which no category would have."""
    shapes = [vocabulary.shape(value) for value in variable.values[:_SAMPLE]]
    return 2 * sum(shape.startswith("a") for shape in shapes) > len(shapes)


def choose(body: Body, stubs: dict[int, Variable], is_text: np.ndarray, clues: Clues, where: str) -> Variable:
    """Go by codes, or else take the first column if it tells the rows apart, or else go by names of places."""
    if clues.zone:
        column = body.column_called(clues.zone)
        return body.called(clues.zone, where) if column is None else stubs[column]
    if (column := body.column_called("zone")) is not None:
        return stubs[column]
    headed = [stub for column, stub in stubs.items() if any(map(vocabulary.names_zone_codes, body.headings[:, column]))]
    coded = [stub for stub in [*stubs.values(), *body.captions] if holds_area_codes(stub)]
    is_long = count_column(body, is_text) is not None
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


def _is_spare(heading: str) -> bool:
    return vocabulary.names_dates(heading) or vocabulary.names_row_numbers(heading)


def _finest(variables: list[Variable]) -> Variable:
    return max(variables, key=lambda variable: len(variable.values))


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


def run_across(body: Body, stubs: dict[int, Variable], clues: Clues, where: str) -> bool:
    """Say whether the zones are the headings, and the categories the rows. Refuse if that is only a suspicion."""
    if clues.across is not None:
        return clues.across
    down = list(stubs.values())
    top = [Variable.of("", row[1:]) for row in body.headings if len(row) > 1]
    if clues.zone or not top or any(map(holds_area_codes, [*down, *body.captions])):
        return False
    if any(vocabulary.names_places(stub.name) for stub in [*down, *body.captions]):
        return False
    if any(_holds(stub, clues.zones) for stub in down) or any(_holds(row, clues.categories) for row in top):
        return False
    if any(holds_area_codes(row) or _holds(row, clues.zones) for row in top):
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
