"""The `Study` and `Population` that users hold, and the functions that return them.

Their data are in two base classes, `study.contents.Study` and `fitting.population.Population`, on which the rest of
the package is built. The subclasses here add what needs that rest: reading files, selecting zones, and saving.
"""

from __future__ import annotations

import html
import os
from collections.abc import Iterable, Iterator
from dataclasses import fields, replace
from numbers import Integral
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from simcrime.common.arguments import as_list, as_path, checked_number, checked_seed
from simcrime.common.workers import progress_bar
from simcrime.errors import Findings, refusal, warn
from simcrime.estimation.options import as_options, takes_options
from simcrime.estimation.rates import with_answers
from simcrime.fitting import population as fitted
from simcrime.fitting.synthesise import Job
from simcrime.io.boundaries import BoundaryFile
from simcrime.io.police import load_police
from simcrime.io.postcodes import load_postcodes
from simcrime.io.studies import read_study
from simcrime.runs.saving import read_run, save_run
from simcrime.study import contents
from simcrime.study.names import table_in_words
from simcrime.study.zones import rows_of


class Study(contents.Study):
    """Everything that a run needs, checked and lined up by label.

    Args:
        survey: A row a respondent, with a column named after each table. `id`, `weight`, `cluster` and `household`
            are used if they are there. May be None for the methods that need no survey.
        tables: Counts of people for each constraint, indexed by zone code, with a column a category.
        totals: The people in each zone, or the name of the table that sets them. By default, the tables' mean.
        household_tables: Counts of households, for `method="households"`.
        importance: How much an error in a table counts; 1 unless given.
        fills: For a table whose columns overlap, the columns that each survey value fills.
        areas: Indexed by zone code: coarser geographies, such as wards, and variables that describe the zone.
        boundaries: Polygons with their zones' codes; or a file's path, or a function, to read when a map is drawn.
        outcomes: The survey columns that will be estimated, each with a label or an `Outcome`.
        context: Columns of `areas` that the survey has too, which `estimate` may use.
        household_size: The survey column that counts the adults in each respondent's household.
        title, credit: Printed on every figure.
        sources: The file behind "survey", "totals", "areas" and each table, for messages.
        names: Columns of `areas` that exports carry beside each zone's code.
        marks: Columns of `areas` that are 1 for a zone whose estimate needs care, each with the reason in words.
        assumptions: Sentences that whoever uses the results should read. `check` lists them.
        survey_zone: The survey column that holds the code of the zone in which each respondent lives.
        benchmarks: A `Benchmark` for any outcome that has one, by the outcome's name.
        wider: The same tables and `areas` for the whole of the benchmarks' areas, if the zones are only part of them.
            It is a Study, which needs no survey, and its zones may be large.
        words: How maps, the atlas and the report put the study to readers, as under [words] in study.toml.
        levels: For a table whose rows are larger areas, the column of `areas` that names them: {"tenure": "ward"}.
        police: What `read_police` returns, or the path that it would be given. The counts are shown beside the
            estimates, and never go into them.
        strata: The survey column that holds each respondent's stratum. Clusters are then numbered within strata.
        rows: "households" if the survey has a row a household. The `tables` and every rate are then of households.
        boundary_level: If the `boundaries` are of larger areas, the column of `areas` that has their codes.
        postcodes: For the atlas to search: a frame, Series or dict from postcode to zone, or a file such as the ONS
            Postcode Directory. It is kept as a frame indexed by `postcode`. The first column is `zone`, or else the
            smallest of the `areas` that the lookup names, and is blank outside the study. `ward` may follow, with the
            code of the postcode's own ward. A postcode district that does not touch the study has only one row.

    Raises:
        InputError: Listing every problem found.

    >>> survey = pd.DataFrame({"sex": ["m", "f", "f"]})
    >>> Study(survey, {"sex": pd.DataFrame({"f": [6], "m": [4]}, index=["007"])})
    Study: 1 zone, 10 people, 3 respondents; tables sex (2)
    """

    def _given_boundaries(self, given: Any) -> Any:
        if not isinstance(given, str | os.PathLike):
            return super()._given_boundaries(given)
        path = as_path(given).absolute()
        if not path.exists():
            raise refusal(path, "There is no such file.", "Check the path of the boundaries.")
        return BoundaryFile(path, self.polygon_codes)

    def _given_police(self, given: Any) -> pd.DataFrame | None:
        if not isinstance(given, str | os.PathLike | list | tuple):
            return super()._given_police(given)
        return load_police([as_path(path, "police") for path in as_list(given)], self.notes, [], self.zones)

    def _given_postcodes(self, given: Any, where: str) -> pd.DataFrame | None:
        if isinstance(given, str | os.PathLike):
            given, where = load_postcodes(as_path(given), self.coded_areas, self.notes), str(given)
        return super()._given_postcodes(given, where)

    def select(self, *, zones: Iterable[str] | slice | None = None, tables: Iterable[str] | None = None) -> Self:
        """Return the study for some of its zones, or with some of its tables.

        Where the zones are only part of an area that has a table, they keep their share of it. The part
        remembers the `whole`, from which its intervals learn how far places differ.
        """
        study = super().select(tables=tables)
        if zones is None:
            return study
        rows = np.arange(len(self.zones))[zones] if isinstance(zones, slice) else rows_of(zones, self.zones)
        part = study.take(rows)
        part.whole = self.whole or self.around(part.zones)
        cut = [name for name in study.levels if np.isin(area := study.area_rows(name), area[rows]).sum() > len(rows)]
        if not cut:
            return part
        from simcrime.methods.larger_areas_rounding import shares_of_zones

        part.shares = shares_of_zones(study, rows)
        part.notes = Findings(study.notes)
        for name in cut:
            own = part.tables if name in part.tables else part.household_tables
            own[name] = part.at_level(name, part.shares[name])
            part.notes.note(self.sources[name], "Only part of some areas was selected. Their rows are its shares.")
        return part

    def _repr_html_(self) -> str:
        rows = {
            name: (
                table_in_words(self, name),
                self._sized(name),
                f"{table.to_numpy().sum():,}",
                ", ".join(table.columns[:3]),
            )
            for name, table in self.all_tables.items()
        }
        frame = pd.DataFrame.from_dict(
            rows, orient="index", columns=["counts by", "cells", "total", "first categories"]
        )
        return f"<p>{html.escape(repr(self))}</p>{frame.to_html()}"


class Population(fitted.Population):
    """Survey respondents, placed in zones. `synthesise` makes one, and `load_run` opens one that was saved.

    Attributes:
        study: The study as it was fitted, with its adjusted tables.
        adjustment: The tables as published, and what adjusting changed.
        whole_people: False where weights are fractions of people, as IPF's are.
        options: The method's own options, as given.
        warnings: What the run warned of.
    """

    @takes_options(without=["where", "per"])
    def people(self, *, points: bool = False, outcomes: Any = None, **options: Any) -> pd.DataFrame:
        """Return a row a person: their id, zone and respondent, and every survey column.

        The answers are the respondent's own. But a column that describes places, such as `deprivation`, has the value
        of the person's zone, and the respondent's is in `survey_deprivation`.

        Args:
            points: Whether to return a GeoDataFrame, with a random point inside each person's zone.
            outcomes: Columns to draw from the model instead, so that each zone's count is within one person of what
                `estimate` gives with the same options.
        """
        if options and not as_list(outcomes):
            problem = "A model is chosen, but there is nothing to draw from it."
            raise refusal("outcomes", problem, 'Name the columns, as in outcomes=["victim"].')
        people = super().people(points=points)
        return with_answers(self, people, outcomes, as_options(**options)) if as_list(outcomes) else people

    def save(self, folder: str | Path) -> None:
        """Write the files that `simcrime run` writes. `simcrime.load_run` reads them back."""
        save_run(self, as_path(folder, "folder"))


def _public_study(study: contents.Study) -> Study:
    """Return the same study as a `simcrime.Study`. The readers make the base class, as they come before this one."""
    larger = {name: _public_study(each) for name, each in study.larger.items()}
    public = Study.__new__(Study)
    vars(public).update(vars(study) | larger)
    return public


def _public_population(population: fitted.Population) -> Population:
    return Population(**{field.name: getattr(population, field.name) for field in fields(population)})


def load_study(path: str | Path) -> Study:
    """Load a plain folder, a study.toml (or its folder), or a 2006 model file.

    Raises:
        InputError: Listing every problem found, each with its file, place and remedy.
    """
    return _public_study(read_study(path))


def load_run(folder: str | Path) -> Population:
    """Open a run that `simcrime run` or `Population.save` wrote. It needs none of the study's own files.

    Raises:
        InputError: If a part is missing or damaged, naming it.
    """
    run = read_run(folder)
    before, after = _public_study(run.adjustment.published), _public_study(run.adjustment.study)
    adjustment = replace(run.adjustment, published=before, study=after)
    return _public_population(replace(run, study=_public_study(run.study), adjustment=adjustment))


def synthesise(
    study: contents.Study,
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
    study: contents.Study,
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
    job.warn_of_size()
    warn(job.warnings)
    with progress_bar(len(seeds) * len(study.zones), "zones", progress) as bar:
        for seed in seeds:
            population = _public_population(job.population(job.collect(seed, bar), seed))
            warn(population.warnings[len(job.warnings) :])
            yield population
