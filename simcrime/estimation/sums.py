"""What an estimate is made of, in forms that add up from zones to areas."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, fields

import numpy as np
import pandas as pd
from scipy import sparse

from simcrime.common.arrays import batches_of_rows, summing_matrix


@dataclass(frozen=True)
class Sums:
    """Each has a row a zone, or an area."""

    by_kind: sparse.csr_array
    outcome: np.ndarray
    answered: np.ndarray
    base: np.ndarray
    errors: np.ndarray  # (zones, replicates): how each replicate of the survey and benchmark would change `outcome`
    slope: np.ndarray  # how an area effect of 1 would change it
    squared_slope: np.ndarray
    luck: np.ndarray  # its variance from one year to the next, where `chance` asks for that

    def over(self, groups: pd.Series) -> tuple[Sums, pd.Index]:
        """Add zones into areas. Replicates are added one by one, so errors that zones share do not cancel."""
        codes, areas = pd.factorize(groups)
        if len(areas) == len(codes):  # each zone is an area, and `errors` can be too large to copy
            return self, areas.rename(groups.name)
        adder = summing_matrix(codes)
        parts = [adder @ getattr(self, part.name) for part in fields(self)]
        return Sums(*parts), areas.rename(groups.name)

    @classmethod
    def blank(cls, zones: int, replicates: int) -> Sums:
        """Return sums to be filled in by `put`. Their `by_kind` has no kinds."""
        parts = {part.name: np.zeros(zones) for part in fields(cls)[1:]} | {"errors": np.zeros((zones, replicates))}
        return cls(sparse.csr_array((zones, 0)), **parts)

    def put(self, rows: slice | np.ndarray, batch: Sums) -> None:
        """Copy in all but the `by_kind` of some zones."""
        for part in fields(self)[1:]:
            getattr(self, part.name)[rows] = getattr(batch, part.name)

    def variance(self, errors_of: Callable[[slice], np.ndarray]) -> np.ndarray:
        """Return the (zones,) variance over replicates, of errors that are worked out for a run of rows at a time."""
        return np.concatenate([errors_of(some).var(axis=1, ddof=1) for some in batches_of_rows(*self.errors.shape)])

    def error_in_rate(self, rows: slice) -> np.ndarray:
        return self.errors[rows] / or_nan(self.answered[rows])[:, None]

    def total(self) -> Sums:
        return self.over(pd.Series(0, range(len(self.base))))[0]

    def per_answer(self, values: np.ndarray) -> np.ndarray:
        return (values.T / or_nan(self.answered)).T


def or_nan(divisor: np.ndarray) -> np.ndarray:
    return np.where(divisor > 0, divisor, np.nan)
