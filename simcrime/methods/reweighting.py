"""Methods that give every respondent a fractional weight in every zone: IPF and deterministic reweighting."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from simcrime.common import labels
from simcrime.common.arguments import as_list, checked_number
from simcrime.methods.base import Method, Placed, Zones, table_order
from simcrime.methods.integerise import OTHER_NAMES, RULES
from simcrime.methods.raking import Raker
from simcrime.methods.sharing import with_shares
from simcrime.study import Study
from simcrime.study.kinds import person_kinds

_PASSES_BETWEEN_CHECKS = 5  # a check costs about as much as a pass


class _Reweighting(Method):
    checks_sizes = True

    def __init__(self, study: Study, iterations: int, tolerance: float, integerise: str | None) -> None:
        self.study = study
        self.kinds = person_kinds(study)
        self.raker = Raker(self.kinds)
        self.iterations = checked_number(iterations, "iterations", 1, 1e6, whole=True)
        self.tolerance = checked_number(tolerance, "tolerance", 0)
        self.whole_people = integerise is not None
        if integerise is not None:
            name = labels.find(str(integerise).replace("_", "-"), RULES | OTHER_NAMES, "integeriser", "integerise")
            self.rule = RULES[OTHER_NAMES.get(name, name)]

    def weigh(self, zones: Zones) -> tuple[np.ndarray, np.ndarray]:
        """Return (kinds, zones) weights, and the passes that each zone had."""
        raise NotImplementedError

    def gaps(self, weights: np.ndarray, targets: np.ndarray) -> np.ndarray:
        return abs(self.raker.fitted(weights) - targets)

    def fit(self, zones: Zones) -> Placed:
        weights, passes = self.weigh(zones)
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

    def with_shares(self, threads: int, progress: bool = False) -> Study:
        self.sizes(self.study)  # refuses a study that lacks them
        return with_shares(self.study.replace(shares={}), threads, progress) if self.study.levels else self.study

    def weigh(self, zones: Zones) -> tuple[np.ndarray, np.ndarray]:
        weights = self.raker.start(zones.sizes, float)
        passes = np.zeros(len(zones), np.int64)
        if self.steps == 0:
            return np.outer(self.kinds.prior, zones.sizes > 0), passes
        if self.steps:
            self.raker.rake(weights, zones.targets, np.resize(self.order, self.steps))
            return weights, passes + self.steps // len(self.order)
        active = np.arange(len(zones))
        done = 0
        while len(active) and done < self.iterations and not zones.stop[0]:
            more = min(_PASSES_BETWEEN_CHECKS, self.iterations - done)
            part = weights.take(active, axis=1)
            self.raker.rake(part, zones.targets[active], np.tile(self.order, more))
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

    def weigh(self, zones: Zones) -> tuple[np.ndarray, np.ndarray]:
        weights = self.raker.start(zones.sizes, float)
        passes = np.zeros(len(zones), np.int64)
        tae = np.full(len(zones), np.inf)
        cluster = self.cluster[zones.codes].to_numpy()
        for name, order in self.orders.items():
            active = np.flatnonzero(cluster == name)
            while len(active) and not zones.stop[0]:
                part = weights.take(active, axis=1)
                self.raker.rake(part, zones.targets[active], order)
                error = self.gaps(part, zones.targets[active]).sum(axis=1)
                falls = error < tae[active] - 1e-9
                active = active[falls]
                weights[:, active] = part[:, falls]
                tae[active] = error[falls]
                passes[active] += 1
                active = active[(passes[active] < self.iterations) & (tae[active] > self.tolerance)]
        return weights, passes


def _similar_zones(counts: pd.DataFrame, clusters: int) -> pd.Series:
    """Group zones by k-means on their shares. Clusters are named from '1'."""
    from scipy.cluster.vq import kmeans, vq

    shares = counts.to_numpy() / np.maximum(counts.to_numpy().sum(axis=1, keepdims=True), 1)
    centres = kmeans(shares, min(clusters, len(shares)), iter=3, rng=np.random.default_rng(0))[0]
    return pd.Series(vq(shares, centres)[0] + 1, counts.index).astype("str")
