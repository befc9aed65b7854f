"""One call for every method."""

from collections.abc import Generator, Iterable, Iterator
from contextlib import closing
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np

from simcrime import limits, methods
from simcrime.adjust import adjust_tables
from simcrime.common import labels
from simcrime.common.arguments import as_list, checked_number, checked_seed
from simcrime.common.arrays import batches
from simcrime.common.progress import progress_bar
from simcrime.errors import Findings, listed, warn
from simcrime.methods.base import Placed, Zones, convergence_warnings, size_warnings
from simcrime.population import Population
from simcrime.study import Study
from simcrime.synthesis.cluster import checked_client, on_cluster
from simcrime.synthesis.workers import available_cores, on_threads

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
        self.threads = available_cores() if threads is None else checked_number(threads, "threads", 1, 1024, whole=True)
        self.adjustment = adjust_tables(study, adjust)
        self.method = methods.build(self.name, self.adjustment.study, options)
        self.study = self.method.with_shares(self.threads, progress)
        if study.levels:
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
        return [*missed, *convergence_warnings(zones)]

    def fit(self, seed: int, rows: slice = slice(None)) -> Generator[Placed, None, None]:
        """Yield a run of zones, batch by batch."""
        from simcrime.methods.streams import zone_streams

        study = self.study.take(rows)
        codes = study.zones.tolist()
        streams = zone_streams(codes, checked_seed(seed))
        zones = Zones(codes, self.method.kinds.targets(study), self.sizes[rows].copy(), streams)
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

    def require_room(self) -> None:
        """Refuse, before any fitting, a population that could be too large to hold whole."""
        kinds = self.method.kinds
        if self.method.whole_people:
            weights = np.minimum(self.sizes, len(kinds.kind_of)).sum()
        else:
            weights = len(self.sizes) * len(kinds)
        remedy = "Select fewer zones, or use `simcrime run`, which writes as it goes."
        limits.require_within(weights, limits.FITTED_WEIGHTS, "weights", "the population", remedy)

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


def synthesise(
    study: Study,
    method: str = "anneal",
    *,
    seed: int = 0,
    threads: int | None = None,
    adjust: str = "margins",
    progress: bool = True,
    client: Any = None,
    **options: Any,
) -> Population:
    """Fill each zone with survey respondents, so that their totals match the tables.

    Args:
        method: One of `simcrime.methods.METHODS`; its own options are further keywords.
        seed: The same seed gives a zone the same people, whatever the threads, machine or other zones.
        threads: By default, one for each core.
        adjust: How tables are first made to agree; see `adjust_tables`.
        progress: Whether to show a progress bar, once a run has taken half a second.
        client: A Dask client, to spread the zones over its cluster.

    >>> import pandas as pd
    >>> study = Study(pd.DataFrame({"sex": ["m", "f"]}), {"sex": pd.DataFrame({"f": [6], "m": [4]}, index=["A"])})
    >>> synthesise(study).weights
      zone respondent  weight
    0    A          1       4
    1    A          2       6
    """
    (population,) = replicate(
        study, [seed], method, threads=threads, adjust=adjust, progress=progress, client=client, **options
    )
    return population


def replicate(
    study: Study,
    seeds: Iterable[int] | int,
    method: str = "anneal",
    *,
    threads: int | None = None,
    adjust: str = "margins",
    progress: bool = True,
    client: Any = None,
    **options: Any,
) -> Iterator[Population]:
    """Yield what `synthesise` gives for each seed. The study is prepared once, and one population held at a time.

    Args:
        seeds: A list of them, or how many to run, counting from 0.
    """
    if isinstance(seeds, Integral):
        seeds = range(checked_number(seeds, "seeds", 1, 1_000_000, whole=True))
    seeds = [checked_seed(seed) for seed in as_list(seeds)]
    job = Job(study, method, adjust, threads, client, options, progress)
    job.require_room()
    warn(job.warnings)
    with progress_bar(len(seeds) * len(study.zones), "zones", progress) as bar:
        for seed in seeds:
            population = job.population(job.collect(seed, bar), seed)
            warn(population.warnings[len(job.warnings) :])
            yield population
