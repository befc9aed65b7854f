"""Finding bands that are made of others, as 'Age 18 to 19' is of 'Age 18' and 'Age 19'."""

import re
from bisect import bisect_left
from functools import cache
from itertools import pairwise

import numpy as np

from simcrime.common import labels
from simcrime.io.tables.sum_trees import Columns, Sums
from simcrime.study.overlaps import blur

_BAND = re.compile(r"(\D*?)(\d+)(?: *(?:-|\u2013|to) *(\d+))?(\D*?)(\+|(?:and|or) (?:over|more))?")
_WORDS_OF_A_BAND = {"to", "and", "or", "over", "under", "more", "plus"}


@cache
def _numbers(label: str) -> frozenset[int]:
    return frozenset(map(int, re.findall(r"\d+", labels.key(label))))


@cache
def _words(label: str) -> frozenset[str]:
    words = re.findall(r"[^\W\d_]+", label.lower())
    return frozenset({"aged": "age", "years": "year"}.get(word, word) for word in words) - _WORDS_OF_A_BAND


def spans(band: str, parts: list[str]) -> bool:
    """Say whether a label is a band, such as 'Age 18 to 19', that is made of the others."""
    ends = _numbers(band)
    inside = frozenset().union(*map(_numbers, parts))
    is_alike = all(_words(part) == _words(band) and _numbers(part) != ends for part in parts)
    return is_alike and bool(ends) and ends <= inside and min(ends) == min(inside)


def find_bands(columns: Columns) -> Sums:
    """Find bands whose labels span others', wherever they stand, and whose counts are those others' but for blur."""
    names, people = columns.names, columns.counts.sum(axis=0)
    alike: dict[frozenset[str], list[tuple[int, int, int]]] = {}  # each column's lowest and highest number, and place
    for column, name in enumerate(names):
        if _numbers(name):
            alike.setdefault(_words(name), []).append((min(_numbers(name)), max(_numbers(name)), column))
    bands: Sums = {}
    for group in map(sorted, alike.values()):
        for low, high, band in sorted(group, key=lambda each: each[1] - each[0]):
            nearby = group[bisect_left(group, (low,)) : bisect_left(group, (high + 1,))] if low < high else []
            parts = [column for _, top, column in nearby if top <= high and column != band]
            smallest = [part for part in parts if part not in bands]
            adds_up = len(smallest) > 1 and abs(people[smallest].sum() - people[band]) <= blur(people[band])
            if adds_up and len(_numbers(names[band])) == 2 and spans(names[band], [names[part] for part in parts]):
                bands[band] = parts
    return bands


def overlapping_bands(names: list[str]) -> list[str]:
    """Return two labels that take in the same values, as '90 and over' and '100 and over' do; or none."""
    bands = []
    for name in names:
        if found := _BAND.fullmatch(name):
            before, low, high, after, is_open = found.groups()
            bands.append((labels.key(before + after), int(low), np.inf if is_open else int(high or low), name))
    for (kind, _, high, name), (next_kind, next_low, _, next_name) in pairwise(sorted(bands)):
        if kind == next_kind and next_low < high:  # '0 to 5' and '5 to 10' only meet
            return [name, next_name]
    return []
