"""Iterative proportional fitting (IPF), which survey statisticians call raking: scaling weights to each table in turn.

Take four respondents of weight 1: a young man, a young woman, an old man and an old woman. A table of 6 young and 4
old makes their weights 3, 3, 2 and 2. A table of 7 men and 3 women then multiplies the men's by 7/5 and the women's by
3/5. With real data each table upsets the ones before it, but less at every pass, until all are met.

`ProportionalFitter` does that arithmetic, for the annealer's first step among others. `IPF` and `Deterministic` are
the methods that stop there, and leave every respondent with a fractional weight in every zone.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from simcrime.common import labels
from simcrime.common.arguments import as_list, checked_number
from simcrime.common.arrays import starts
from simcrime.methods.base import Method, Placed, Zones, table_order
from simcrime.methods.integerise import OTHER_NAMES, RULES
from simcrime.methods.kernels import kernel
from simcrime.study.contents import Study
from simcrime.study.kinds import Kinds, person_kinds

_EMPTY = 1e-280  # a cell with less than this is left alone, because its ratio would overflow
_PASSES_BETWEEN_CHECKS = 5  # a check costs about as much as a pass
_CONVERGED = 1e-13  # of a zone's people: a gap that is only rounding


class ProportionalFitter:
    """Scales kinds' weights to the tables, one table after another, for many zones side by side.

    Each weight is multiplied by its cell's ratio: the table's count over the weighted count. A kind that fills several
    cells of a table, as a household does, is multiplied by the mean of their ratios.
    """

    def __init__(self, kinds: Kinds) -> None:
        self.prior = kinds.prior / kinds.prior.sum()
        # The patterns and cells of all the tables are numbered straight through. See `Kinds` for a pattern.
        self.first_pattern = starts(np.array([len(fills) for fills in kinds.fills]))
        self.pattern = np.ascontiguousarray((kinds.pattern + self.first_pattern[:-1]).T, dtype=np.uint32)
        first_cell = starts(np.array([fills.shape[1] for fills in kinds.fills]))
        self.cells, self.table_of = first_cell[-1], kinds.table_of
        entries = []
        for table, fills in enumerate(kinds.fills):
            patterns, cells = np.nonzero(fills)
            counts = fills[patterns, cells]
            entries.append(np.column_stack([self.first_pattern[table] + patterns, first_cell[table] + cells, counts]))
        self.entries = np.vstack(entries)
        self.first_entry = starts(np.array([len(of_table) for of_table in entries]))
        self.filled = np.concatenate([fills.sum(axis=1, dtype=np.int64) for fills in kinds.fills])

    def survey_weights(self, sizes: np.ndarray, dtype: type) -> np.ndarray:
        """Return (kinds, zones): the survey, scaled to each zone's size."""
        return np.outer(self.prior.astype(dtype), sizes.astype(dtype))

    def fitted(self, weights: np.ndarray) -> np.ndarray:
        """Return the (zones, cells) counts that (kinds, zones) weights give."""
        return _add_up(weights, self.pattern, self.entries, self.first_pattern[-1], self.cells).T

    def fit(self, weights: np.ndarray, targets: np.ndarray, steps: np.ndarray, least_weight: float = 0.0) -> None:
        """Fit (kinds, zones) weights, in place, to (zones, cells) targets. `steps` lists the tables to take."""
        by_cell = np.ascontiguousarray(targets.T, dtype=weights.dtype)
        layout = self.pattern, self.first_pattern, self.entries, self.first_entry, self.filled
        sums, factors = np.ones((2, len(self.filled), len(targets)), weights.dtype)
        space = sums, factors, np.empty_like(by_cell)  # made here, as numba is slow to compile the making of arrays
        steps, least = np.asarray(steps, np.int64), weights.dtype.type(least_weight)
        _scale_to_tables(weights, by_cell, steps, least, *layout, *space)

    def converge(self, weights: np.ndarray, targets: np.ndarray, tables: np.ndarray, passes: int) -> None:
        """Fit the weights for up to so many passes through the tables, stopping once they meet all the tables."""
        cells = np.isin(self.table_of, tables)
        tolerance = _CONVERGED * targets[:, cells].sum(axis=1, keepdims=True)
        for done in range(0, passes, _PASSES_BETWEEN_CHECKS):
            self.fit(weights, targets, np.tile(tables, min(_PASSES_BETWEEN_CHECKS, passes - done)))
            if (abs(self.fitted(weights) - targets)[:, cells] <= tolerance).all():
                return


@kernel(error_model="numpy", _nrt=False)
def _scale_to_tables(
    weights: np.ndarray,  # (kinds, zones): zones are innermost, so that each line below is a vector instruction
    targets: np.ndarray,  # (cells, zones)
    steps: np.ndarray,  # (steps,): tables
    least_weight: float,  # the least that a weight may be
    pattern: np.ndarray,  # (tables, kinds)
    first_pattern: np.ndarray,  # (tables + 1,)
    entries: np.ndarray,  # (entries, 3): pattern, cell, count
    first_entry: np.ndarray,  # (tables + 1,)
    filled: np.ndarray,  # (patterns,): the cells that each one fills
    sums: np.ndarray,  # (patterns, zones): working space, for each pattern's weight
    factors: np.ndarray,  # (patterns, zones): working space, which starts as 1
    fitted: np.ndarray,  # (cells, zones): working space
) -> None:
    """Scale the weights, in place, to each step's table. Kinds with one pattern in it share one factor."""
    kinds, zones = weights.shape
    previous = steps[0]
    for step in range(len(steps) + 1):
        table = steps[min(step, len(steps) - 1)]
        sums[first_pattern[table] : first_pattern[table + 1]] = 0
        # One sweep applies the last table's factors and adds up the next table.
        for kind in range(kinds):
            scaled_by, added_to = pattern[previous, kind], pattern[table, kind]
            for zone in range(zones):
                weight = weights[kind, zone] * factors[scaled_by, zone]
                weight = weight if weight > least_weight else least_weight
                weights[kind, zone] = weight
                sums[added_to, zone] += weight
        # Count each cell of that table. Then each pattern's factor is its cell's target over that count.
        fitted[:] = 0
        for entry in range(first_entry[table], first_entry[table + 1]):
            row, cell, count = entries[entry, 0], entries[entry, 1], np.float32(entries[entry, 2])
            for zone in range(zones):
                fitted[cell, zone] += count * sums[row, zone]
                factors[row, zone] = 0
        for entry in range(first_entry[table], first_entry[table + 1]):
            row, cell = entries[entry, 0], entries[entry, 1]
            share = entries[entry, 2] / filled[row]
            for zone in range(zones):
                if fitted[cell, zone] > _EMPTY:
                    factors[row, zone] += share * targets[cell, zone] / fitted[cell, zone]
        previous = table


@kernel()
def _add_up(weights: np.ndarray, pattern: np.ndarray, entries: np.ndarray, patterns: int, cells: int) -> np.ndarray:
    """Return (cells, zones) counts. Arrays are as for `_scale_to_tables`.

    Unlike a matrix product, this adds in the same order whichever other zones are in the batch.
    """
    kinds, zones = weights.shape
    sums, fitted = np.zeros((patterns, zones)), np.zeros((cells, zones))
    for kind in range(kinds):
        for row in pattern[:, kind]:
            for zone in range(zones):
                sums[row, zone] += weights[kind, zone]
    for row, cell, count in entries:
        for zone in range(zones):
            fitted[cell, zone] += count * sums[row, zone]
    return fitted


class _Reweighting(Method):
    """A method that finds fractional weights, and then turns them into whole people if it is asked to."""

    checks_sizes = True

    def __init__(self, study: Study, iterations: int, tolerance: float, integerise: str | None) -> None:
        self.study = study
        self.kinds = person_kinds(study)
        self.fitter = ProportionalFitter(self.kinds)
        self.iterations = checked_number(iterations, "iterations", 1, 1e6, whole=True)
        self.tolerance = checked_number(tolerance, "tolerance", 0)
        self.whole_people = integerise is not None
        if integerise is not None:
            name = labels.find(str(integerise).replace("_", "-"), RULES | OTHER_NAMES, "integeriser", "integerise")
            self.rule = RULES[OTHER_NAMES.get(name, name)]

    def find_weights(self, zones: Zones) -> tuple[np.ndarray, np.ndarray]:
        """Return (kinds, zones) weights, and the passes that each zone had."""
        raise NotImplementedError

    def gaps(self, weights: np.ndarray, targets: np.ndarray) -> np.ndarray:
        """Return (zones, cells): how far the weighted counts are from the tables."""
        return abs(self.fitter.fitted(weights) - targets)

    def fit(self, zones: Zones) -> Placed:
        weights, passes = self.find_weights(zones)
        gap = self.gaps(weights, zones.targets).max(axis=1)
        diagnostics = {"converged": gap <= self.tolerance, "largest_gap": gap, "iterations": passes}
        if not self.whole_people:
            return Placed.from_dense(weights.T, diagnostics=diagnostics)
        copies = np.zeros((len(zones), len(self.kinds.kind_of)), np.int32)
        for zone in np.flatnonzero(zones.sizes):
            copies[zone] = self._integerised(weights[:, zone], zones.sizes[zone], zones.streams[zone])
        return Placed.from_dense(copies, diagnostics=diagnostics)

    def _integerised(self, weights: np.ndarray, size: int, stream: int) -> np.ndarray:
        """Turn one zone's (kinds,) weights into (respondents,) copies."""
        kinds = self.kinds
        weights = weights if weights.any() else kinds.prior
        of_kind = weights * (size / weights.sum())
        of_respondent = of_kind[kinds.kind_of] * kinds.share
        return self.rule(of_respondent, size, np.random.default_rng(stream))


class IPF(_Reweighting):
    """Iterative proportional fitting, from the design weights. Options:

    iterations: The most passes through the tables.
    tolerance: A zone has converged once every cell is within this many people of its table.
    order: The tables to take first; the rest follow in the study's order.
    integerise: A rule that turns the weights into people.
    steps: Stop after this many single tables, to see the weights part of the way; 0 gives the design weights.
    """

    takes_levels = True

    def __init__(
        self,
        study: Study,
        *,
        iterations: int = 200,
        tolerance: float = 1e-3,
        order: Sequence[str] = (),
        integerise: str | None = None,
        steps: int | None = None,
    ) -> None:
        super().__init__(study, iterations, tolerance, integerise)
        self.order = table_order(study, self.kinds, order)
        self.steps = None if steps is None else checked_number(steps, "steps", 0, 1e6, whole=True)
        self.checks_sizes = self.steps != 0  # the design weights were never meant to match them

    def find_weights(self, zones: Zones) -> tuple[np.ndarray, np.ndarray]:
        weights = self.fitter.survey_weights(zones.sizes, float)
        passes = np.zeros(len(zones), np.int64)
        if self.steps == 0:
            return np.outer(self.kinds.prior, zones.sizes > 0), passes
        if self.steps:
            self.fitter.fit(weights, zones.targets, np.resize(self.order, self.steps))
            return weights, passes + self.steps // len(self.order)
        active = np.arange(len(zones))  # the zones that have not yet converged
        done = 0
        while len(active) and done < self.iterations and not zones.stop[0]:
            more = min(_PASSES_BETWEEN_CHECKS, self.iterations - done)
            part = weights.take(active, axis=1)
            self.fitter.fit(part, zones.targets[active], np.tile(self.order, more))
            done += more
            weights[:, active] = part
            passes[active] = done
            largest_gap = self.gaps(part, zones.targets[active]).max(axis=1)
            active = active[largest_gap > self.tolerance]
        return weights, passes


class Deterministic(_Reweighting):
    """Deterministic reweighting: weights start at 1, and passes go on while a zone's TAE falls. Options:

    clusters: How many groups of similar zones to find; or the zones' groups, as `by` is given to `estimate`.
    order: The tables to take first, for all zones or for each cluster. By default a cluster starts with the tables in
        which it is least like the survey.
    iterations, tolerance, integerise: As for IPF.
    """

    def __init__(
        self,
        study: Study,
        *,
        clusters: Any = 5,
        order: Sequence[str] | Mapping[Any, Sequence[str]] = (),
        iterations: int = 100,
        tolerance: float = 1e-3,
        integerise: str | None = None,
    ) -> None:
        super().__init__(study.replace(weighted=False), iterations, tolerance, integerise)
        kinds = self.kinds
        counts = pd.DataFrame(kinds.targets(study), study.zones).sort_index()
        if isinstance(clusters, str | Mapping | pd.Series):
            self.cluster = study.groups(clusters).map(labels.text)
        else:
            self.cluster = _similar_zones(counts, checked_number(clusters, "clusters", 1, 1000, whole=True))
        names = self.cluster.unique()
        if isinstance(order, Mapping):
            first_tables = {labels.find(name, names, "cluster", "order"): tables for name, tables in order.items()}
        else:
            first_tables = dict.fromkeys(names, order)
        self.orders = {}
        for name, totals in counts.groupby(self.cluster).sum().iterrows():
            first = as_list(first_tables.get(name)) or self._least_alike_first(totals.to_numpy())
            self.orders[name] = table_order(study, kinds, first)

    def _least_alike_first(self, totals: np.ndarray) -> list[str]:
        """Rank the tables by how far a cluster's (cells,) totals are from the survey's."""
        table_of = self.kinds.table_of

        def shares(counts: np.ndarray) -> np.ndarray:
            return counts / np.maximum(np.bincount(table_of, counts), 1)[table_of]

        distance = np.bincount(table_of, abs(shares(totals) - shares(self.kinds.in_survey)))
        return [self.kinds.names[table] for table in np.argsort(-distance, kind="stable")]

    def find_weights(self, zones: Zones) -> tuple[np.ndarray, np.ndarray]:
        weights = self.fitter.survey_weights(zones.sizes, float)
        passes = np.zeros(len(zones), np.int64)
        tae = np.full(len(zones), np.inf)
        cluster = self.cluster[zones.codes].to_numpy()
        for name, order in self.orders.items():
            active = np.flatnonzero(cluster == name)
            while len(active) and not zones.stop[0]:
                part = weights.take(active, axis=1)
                self.fitter.fit(part, zones.targets[active], order)
                error = self.gaps(part, zones.targets[active]).sum(axis=1)
                falls = error < tae[active] - 1e-9
                active = active[falls]
                weights[:, active] = part[:, falls]
                tae[active] = error[falls]
                passes[active] += 1
                active = active[(passes[active] < self.iterations) & (tae[active] > self.tolerance)]
        return weights, passes


def _similar_zones(counts: pd.DataFrame, clusters: int) -> pd.Series:
    """Group zones that have a like mix of people, by k-means clustering. The clusters are named from '1'."""
    from scipy.cluster.vq import kmeans, vq

    shares = counts.to_numpy() / np.maximum(counts.to_numpy().sum(axis=1, keepdims=True), 1)
    centres = kmeans(shares, min(clusters, len(shares)), iter=3, rng=np.random.default_rng(0))[0]
    return pd.Series(vq(shares, centres)[0] + 1, counts.index).astype("str")
