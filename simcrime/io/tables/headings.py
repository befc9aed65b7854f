"""Naming each column of counts, from headings that may be long or take several rows."""

import re
from collections.abc import Collection

import numpy as np

from simcrime.common import labels
from simcrime.errors import Findings, listed, refusal
from simcrime.io.tables import vocabulary
from simcrime.io.tables.bodies import Variable

_YEAR = r"(?:19|20)\d\d"


def parts_of(levels: list[Variable]) -> list[Variable]:
    """Split Nomis's 'Topic: X; measures: Value' and InFuse's 'Topic : X - Unit : Persons' into their variables."""
    return [part for level in levels for part in _split(level)]


def _split(level: Variable) -> list[Variable]:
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


def joined(levels: list[Variable], mark: str = "; ") -> list[str]:
    return [mark.join(filter(None, parts)) for parts in zip(*(level.tolist() for level in levels), strict=True)]


def name_columns(levels: list[Variable], is_count: np.ndarray, wanted: Collection[str]) -> list[str]:
    """Name the columns as briefly as tells them apart, unless another way of naming them finds more of `wanted`."""
    parts = parts_of(levels)
    telling = _telling(parts, is_count)
    in_full = joined(_telling(parts, np.ones_like(is_count)))

    def for_counts(names: list[str]) -> list[str]:
        own = iter(names)
        return [next(own) if is_one else name for name, is_one in zip(in_full, is_count, strict=True)]

    def of_counts(names: list[str]) -> list[str]:
        return [name for name, is_one in zip(names, is_count, strict=True) if is_one]

    brief = _under_their_heads(of_counts(joined(telling)))
    is_path = all("!!" in name for name in brief)
    without_topic = _without_common_start(brief, "!!" if is_path else ": |; ")
    without_notes = [re.sub(vocabulary.NOTE, "", name) for name in without_topic]
    choices = [without_topic if is_path else brief, without_topic, without_notes, of_counts(joined(telling, "_"))]
    namings = [*map(for_counts, choices), in_full, *(level.tolist() for level in levels)]
    return max(namings, key=lambda names: len(set(map(labels.key, names)).intersection(wanted)))


def _telling(levels: list[Variable], is_used: np.ndarray) -> list[Variable]:
    """Leave out a row of headings that says the same of every column, and a row of codes above their labels."""
    used = np.flatnonzero(is_used)
    varying = [level for level in levels if len(level.take(used).values) > 1] or levels[:1]
    while len(varying) > 1 and len(set(np.array(joined(varying[1:]), object)[used])) == len(used):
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


def require_one_date(levels: list[Variable], answers: Collection[str], where: str, notes: Findings) -> None:
    """The same people at two dates would be added together. Years may be categories too, as of arrival."""
    for level in (level for level in levels if len(level.values) > 1):
        if any(labels.key(value) in answers for value in level.values):
            continue
        are_years = len(levels) > 1 and level.values.str.fullmatch(_YEAR).all()
        if are_years or vocabulary.names_dates(level.name):
            remedy = (
                f'Choose one with `columns`, or its rows with `keep = {{ "{level.name}" = "{level.values[-1]}" }}`.'
            )
            raise refusal(where, f"It holds several dates: {listed(level.values)}.", remedy)
        if level.values.str.replace(rf"(?<!\d){_YEAR}(?!\d)", "YEAR", regex=True).has_duplicates:
            dated = level.values[level.values.str.count(_YEAR) == 1]
            if len(dated) == len(level.values):
                problem = f"{listed(dated)} may be the same people at several dates, who would be added together."
                notes.warn(where, problem, "Choose the columns to use with `columns`.")
