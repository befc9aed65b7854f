"""Running a method over a study's zones, in batches, on this computer's threads or on a Dask cluster.

`simcrime.synthesise` and `simcrime run` both make a `Job`, which adjusts the tables, sets the method up, and shares
out any tables of larger areas. Results come back in the zones' order, however the work was divided.
"""

from collections.abc import Generator, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import closing
from dataclasses import replace
from typing import Any

import numpy as np

from simcrime import limits, methods
from simcrime.adjust import adjust_tables
from simcrime.common import labels
from simcrime.common.arguments import checked_seed
from simcrime.common.arrays import batches
from simcrime.common.workers import checked_threads, in_order
from simcrime.errors import Findings, listed
from simcrime.fitting.dask import checked_client, on_cluster
from simcrime.fitting.population import Population
from simcrime.methods.base import Method, Placed, Zones, convergence_warnings, search_warnings, size_warnings
from simcrime.study.contents import Study

_PEOPLE_IN_A_BATCH = 250_000


class Job:
    """A study, adjusted and encoded once, from which any zones can be fitted with any seed."""

    def __init__(
        self,
        study: Study,
        method: str,
        adjust: str,
        threads: int | None,
        client: Any,
        options: dict[str, Any],
        progress: bool = False,
    ) -> None:
        self.name = labels.find(method, methods.METHODS, "method", "method")
        self.options = options
        self.client = checked_client(client)
        self.threads = checked_threads(threads)
        self.adjustment = adjust_tables(study, adjust)
        self.method = methods.build(self.name, self.adjustment.study, options)
        self.study = self.method.study
        if study.levels:
            from simcrime.methods.larger_areas_rounding import prepare_for_levels

            self.study = prepare_for_levels(self.method, self.threads, progress)
            self.adjustment = replace(self.adjustment, study=self.adjustment.study.replace(shares=self.study.shares))
        self.sizes = self.method.sizes(self.study)
        self.notes = Findings([*study.notes, *self.adjustment.notes]).distinct()
        if unused := [name for name in study.household_tables if name not in self.method.tables(self.study)]:
            problem = f"It does not fit tables of households, so leaves out {listed(unused)}."
            self.notes.warn(f"method '{self.name}'", problem, 'To fit them, use the method "households".')
        self.warnings = [str(note) for note in self.notes.warnings]

    def warnings_of_fit(self, zones: Any, rows: slice = slice(None)) -> list[str]:
        """`zones` holds a run of zones' diagnostics, and their `people` if the method can miss their sizes."""
        missed = size_warnings(np.asarray(zones["people"]), self.sizes[rows]) if self.method.checks_sizes else []
        return [*missed, *convergence_warnings(zones), *search_warnings(zones)]

    def fit(self, seed: int, rows: slice = slice(None)) -> Generator[Placed, None, None]:
        """Yield a run of zones, batch by batch."""
        zones = self.method.zones(self.study.take(rows), checked_seed(seed))
        work = [zones[some] for some in batches(zones.sizes, _PEOPLE_IN_A_BATCH, self.method.batch_zones)]
        if self.client is None:
            return on_threads(self.method, work, self.threads)
        return on_cluster(self.method, work, self.client)

    def collect(self, seed: int, bar: Any, rows: slice = slice(None)) -> Placed:
        """Fit a run of zones, moving a progress bar as they finish."""

        def counted(parts: Iterable[Placed]) -> Iterator[Placed]:
            for part in parts:
                bar.update(len(part.lengths))
                yield part

        with closing(self.fit(seed, rows)) as fitted:
            return Placed.join(counted(fitted))

    def warn_of_size(self) -> None:
        """Warn, before any fitting, of a population that could be too large to hold whole."""
        kinds = self.method.kinds
        if self.method.whole_people:
            weights = np.minimum(self.sizes, len(kinds.kind_of)).sum()
        else:
            weights = len(self.sizes) * len(kinds)
        remedy = "Select fewer zones, or use `simcrime run`, which writes as it goes."
        limits.warn_past(weights, limits.FITTED_WEIGHTS, "weights", "the population", remedy)

    def population(self, placed: Placed, seed: int, rows: slice | None = None) -> Population:
        stages = self.adjustment.published, self.adjustment.study, self.study
        published, adjusted, fitted = (stage if rows is None else stage.take(rows) for stage in stages)
        zones = placed.diagnostics | ({"people": placed.sizes} if self.method.checks_sizes else {})
        return Population(
            study=fitted,
            adjustment=replace(self.adjustment, published=published, study=adjusted),
            placed=placed,
            whole_people=self.method.whole_people,
            method=self.name,
            seed=int(seed),
            options=self.options,
            warnings=(*self.warnings, *self.warnings_of_fit(zones, rows or slice(None))),
        )


def on_threads(method: Method, batches: Sequence[Zones], threads: int) -> Generator[Placed, None, None]:
    """Yield each batch, fitted.

    Kernels release the interpreter's lock, so the main thread is free to notice Ctrl-C and tell them to stop.
    """
    with ThreadPoolExecutor(threads) as pool:
        try:
            for future in in_order(lambda batch: pool.submit(method.fit, batch), batches, threads):
                while not wait([future], timeout=0.1).done:  # Windows cannot interrupt a wait with no timeout
                    pass
                yield future.result()
        except BaseException:
            for batch in batches:
                batch.stop[0] = True
            raise
