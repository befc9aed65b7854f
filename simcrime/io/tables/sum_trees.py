"""Columns of counts, and the tree of sums among them."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

Sums = dict[int, list[int]]  # each column that is a sum, and those just below it


@dataclass(frozen=True)
class Columns:
    names: list[str]
    counts: np.ndarray  # (zones, columns)
    answers: Collection[str]  # keys of labels that are categories, whatever they are called

    def only(self, columns: list[int]) -> "Columns":
        return Columns([self.names[column] for column in columns], self.counts[:, columns], self.answers)


def below(column: int, sums: Sums) -> list[int]:
    found, waiting = {column: None}, [column]
    while waiting:
        new = [part for part in sums.get(waiting.pop(), []) if part not in found]
        found |= dict.fromkeys(new)
        waiting += new
    return list(found)[1:]


def finest(column: int, sums: Sums) -> list[int]:
    return [part for part in below(column, sums) if part not in sums]
