"""What a column's name says of whether it is a total."""

import re

from simcrime.io.tables import vocabulary
from simcrime.study.overlaps import is_total

_BETWEEN_PARTS = re.compile(r"\s*(?:[;:|_]|!!| - )[\s-]*")
_TOTAL_WITH_ITS_TOPIC = re.compile(r"(?i)all categories\b[^;]*|total: all [^;]*")
_OTHER_TOTALS = re.compile(r"(?i)tot(als?|aal|ale)?|both sexes|insgesamt|gesamt|cyfanswm|ensemble")
_EVERYONE = re.compile(r"(?i)all (?!other).*|(usual(ly)? )?(persons?|people|population|residents?( population)?)")
_PERHAPS_TOTAL = re.compile(
    r"(?i)(all|any|both|every|number of|no\.? of)(?! other)\b.*|every(one|body)|overall|base|universe|[ptn]|pop\w*"
    r"|tot\w+|all(people|persons)|(\w+ )?population( \(.*\))?"
    r"|persons?|people|(usual )?residents|households|dwellings|adults|count|number|\w*001[a-z]?"  # a table's first cell
)
_ONE_SEX = re.compile(r"(?i)\b((fe)?males?|(wo)?men|[mf])\b")


def is_named_a_total(label: str) -> bool:
    return any(map(is_total_word, path_of(label)))


def may_be_a_total(label: str) -> bool:
    return is_named_a_total(label) or any(map(_PERHAPS_TOTAL.fullmatch, path_of(label)[-1:]))


def is_grand_total(label: str) -> bool:
    """'Males; Total' and 'Inactive: Total' are totals of only some people."""
    path = path_of(label)
    return all(map(is_total_word, path)) and not any(
        re.fullmatch(r"(?i)(?!grand ).+ total|sub.*", each) for each in path
    )


def is_of_a_branch(label: str) -> bool:
    """Say whether a total's name shows that it is of one group, so that it may stand for that group."""
    path = path_of(label)
    is_pinned = len(path) > 1 and not is_total_word(path[0])
    return is_pinned or bool(_ONE_SEX.search(" ".join(path)))


def is_total_word(part: str) -> bool:
    return is_total(part) or bool(_OTHER_TOTALS.fullmatch(part))


def path_of(label: str) -> tuple[str, ...]:
    plain = _TOTAL_WITH_ITS_TOPIC.sub("total", re.sub(vocabulary.NOTE, "", label))
    return tuple(filter(None, _BETWEEN_PARTS.split(plain.lower()))) or ("",)


def without_topic(names: list[str]) -> list[str]:
    """Take off the parts with which every name starts, as in 'Tenure: Owned'. If nothing else is left, it is a sum."""
    paths = list(map(path_of, names))
    common = vocabulary.parts_in_common(paths)
    if not common or len(set(paths)) < 2:
        return names
    return [": ".join(path[common:]) or "all" for path in paths]


def names_everyone(label: str) -> bool:
    return bool(_EVERYONE.fullmatch(": ".join(path_of(label))))
