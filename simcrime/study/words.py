"""The words in which a study is put to readers who do not know its columns and codes.

A `Wording` holds what is under [words] in study.toml, and `checked_wording` makes one. With it, maps and reports can
say "adults who rent" for {"tenure": "rented"}. `in_words` describes a test for which the study has no words of its own.
"""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields
from typing import Any

import pandas as pd

from simcrime.common import labels
from simcrime.common.arguments import as_list, require_type
from simcrime.common.conditions import Where
from simcrime.errors import Findings

_BOUNDS = {"min": "{} or more", "max": "{} or less", "above": "above {}", "below": "below {}"}
_ALWAYS_SENSITIVE = re.compile(r"(?i)ethni|religio|\brac(e|ial)\b")
_IN_QUOTES = "Give words, in quotes."


@dataclass(frozen=True)
class Wording:
    """A study's own words. All are optional.

    Attributes:
        people: What those who are counted are called, such as "adults".
        whom: The same in full, such as "adults aged 16 and over".
        census, survey: Each source with its date, such as "the 2021 Census".
        columns: The name in words of a table, a survey column or a column of `areas`.
        groups: For a column, the words that follow `people` for each of its values, such as "who rent".
        sensitive: Columns whose groups are never given as the reason for a place's estimate.
    """

    people: str = "people"
    whom: str = ""
    census: str = ""
    survey: str = ""
    columns: dict[str, str] = field(default_factory=dict)
    groups: dict[str, dict[str, str]] = field(default_factory=dict)
    sensitive: list[str] = field(default_factory=list)

    @property
    def settings(self) -> dict[str, Any]:
        """What differs from the defaults, as study.toml has it."""
        return {name: value for name, value in vars(self).items() if value != getattr(Wording(), name)}

    def has_name(self, column: str) -> bool:
        return labels.lookup(column, self.columns) is not None

    def is_sensitive(self, column: str) -> bool:
        """Say whether a column is listed as sensitive, or is about ethnicity, race or religion."""
        is_listed = labels.lookup(column, self.sensitive) is not None
        return is_listed or bool(_ALWAYS_SENSITIVE.search(f"{column} {self.name(column)}"))

    def name(self, column: str) -> str:
        """Return the study's words for a column, or else its heading with spaces for underscores."""
        return self.columns.get(labels.lookup(column, self.columns)) or str(column).replace("_", " ")

    def unit(self, unit: str) -> str:
        """Reword an estimate's unit, such as "share of people"."""
        return unit.removesuffix("people") + self.people if unit.endswith(" people") else unit

    def group(self, where: Where | None) -> str:
        """Return the words that follow `people` for those who meet a condition.

        >>> Wording(groups={"tenure": {"rented": "who rent"}}).group({"tenure": "rented", "age": {"min": 60}})
        'who rent and whose age is 60 or more'
        """
        return joined(self._passing(column, test) for column, test in (where or {}).items())

    def _passing(self, column: str, test: Any) -> str:
        """Describe those who pass a test on one column: in the study's words, if it has some for every value."""
        phrases = self.groups.get(labels.lookup(column, self.groups), {})
        known = [labels.lookup(value, phrases) for value in _alternatives(test)]
        if known and None not in known:
            return joined((phrases[value] for value in known), "or")
        return f"whose {self.name(column)} is {in_words(test)}"


def checked_wording(given: Any, frames: Iterable[pd.DataFrame], notes: Findings) -> Wording:
    """Turn a study's `words` into a `Wording`.

    Args:
        frames: The areas and the survey. Words for a column or value that neither has get a note, as they would never
            be used.
    """
    if given is None or isinstance(given, Wording):
        return given or Wording()
    require_type(given, Mapping, "words", 'Give a dictionary, as in {"people": "adults"}.')
    known = [each.name for each in fields(Wording)]
    settings = {labels.find(name, known, "setting", "words"): value for name, value in given.items()}
    columns = _phrases(settings.pop("columns", {}), "words, columns")
    remedy = 'Give each column\'s values, as in { tenure = { rented = "who rent" } }.'
    of_columns = require_type(settings.pop("groups", {}), Mapping, "words, groups", remedy)
    groups = {labels.text(name): _phrases(each, f"words, groups, {name}") for name, each in of_columns.items()}
    sensitive = as_list(settings.pop("sensitive", []))
    for name in sensitive:
        require_type(name, str, "words, sensitive", _IN_QUOTES)

    values_of = {name: column for frame in frames for name, column in frame.items()}
    for name in sensitive:  # refuse a misspelt name, or the column that was meant would go unprotected
        labels.find(name, values_of, "column", "words, sensitive")
    for name in dict.fromkeys([*columns, *groups]):
        if (column := labels.lookup(name, values_of)) is None:
            notes.note("words", f"There is no column '{name}' to use them.", labels.suggestion(name, values_of))
            continue
        values = values_of[column].dropna().unique() if name in groups else []
        for value in groups.get(name, {}):
            if labels.lookup(value, values) is None:
                notes.note("words", f"'{name}' has no value '{value}'.", labels.suggestion(value, values))
    return Wording(**_phrases(settings, "words"), columns=columns, groups=groups, sensitive=sensitive)


def _phrases(given: Any, where: str) -> dict[str, str]:
    """Return a dictionary of names and their words, without any whose words are blank."""
    require_type(given, Mapping, where, 'Give names with their words, as in { quals = "qualifications" }.')
    phrases = {name: require_type(words, str, f"{where}, {name}", _IN_QUOTES) for name, words in given.items()}
    return {labels.text(name): words.strip() for name, words in phrases.items() if words.strip()}


def in_words(test: Any) -> str:
    """Return what follows "is" for a value, a list or a range.

    >>> in_words([{"min": 16, "max": 24}, {"not": "85+"}])
    'from 16 to 24 or not “85+”'
    """
    if isinstance(test, range) and test.step == 1 and test:
        test = {"min": test[0], "max": test[-1]}
    if isinstance(test, Mapping):
        parts = {labels.key(word): operand for word, operand in test.items()}
        if parts.keys() == {"min", "max"}:
            return f"from {labels.text(parts['min'])} to {labels.text(parts['max'])}"
        return joined(_part_in_words(word, operand) for word, operand in parts.items())
    if pd.api.types.is_list_like(test):
        return joined(map(in_words, test), "or")
    return f"“{test}”" if isinstance(test, str) else labels.text(test)


def _part_in_words(word: str, operand: Any) -> str:
    """Describe one part of a test, such as `min = 16` or `not = "rented"`."""
    if word != "not":
        return _BOUNDS[word].format(labels.text(operand))
    return f"{'none of' if len(_alternatives(operand)) > 1 else 'not'} {in_words(operand)}"


def _alternatives(test: Any) -> list[Any]:
    """Return the tests in a list, any of which may be passed. A single test is a list of one."""
    return list(test) if pd.api.types.is_list_like(test) and not isinstance(test, Mapping) else [test]


def joined(items: Iterable[str], last: str = "and") -> str:
    """Return a list as it is written in a sentence.

    >>> joined(["age", "sex", "tenure"]), joined(["age"])
    ('age, sex and tenure', 'age')
    """
    *first, final = [*items] or [""]
    return f"{', '.join(first)} {last} {final}" if first else final


def capitalised(text: str) -> str:
    """Return text with a capital first letter. `str.capitalize` would also turn "LSOA" into "Lsoa"."""
    return text[:1].upper() + text[1:]
