"""A survey, the census tables that it is fitted to, and the geography of their zones."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from simcrime.common import labels
from simcrime.common.arguments import as_list, require_single, require_type
from simcrime.errors import Finding, Findings, counted, refusal
from simcrime.study import arguments, respondents
from simcrime.study.census import Census
from simcrime.study.outcomes import Benchmark, Outcome
from simcrime.study.police import lined_up
from simcrime.study.total_rows import report_larger_areas
from simcrime.study.words import Wording, checked_wording
from simcrime.study.zones import align, checked_polygons, in_zone_order, indexed_by_zone

if TYPE_CHECKING:
    import geopandas as gpd


class Study(Census):
    """A study's data, which is all that the methods and estimates need.

    Users make a `simcrime.Study`, whose docstring describes the arguments. That subclass can also read files and
    select zones, both of which need code that is built on this class.
    """

    def __init__(
        self,
        survey: pd.DataFrame | None,
        tables: Mapping[str, pd.DataFrame] | pd.DataFrame,
        *,
        totals: pd.Series | Mapping[str, float] | str | None = None,
        household_tables: Mapping[str, pd.DataFrame] | None = None,
        importance: Mapping[str, float] | None = None,
        fills: Mapping[str, Mapping[str, Sequence[str]]] | None = None,
        areas: pd.DataFrame | None = None,
        boundaries: gpd.GeoDataFrame | gpd.GeoSeries | str | Path | Callable[[], gpd.GeoSeries] | None = None,
        outcomes: Mapping[str, Outcome | str] | Iterable[str] | None = None,
        context: Iterable[str] = (),
        household_size: str | None = None,
        title: str = "",
        credit: str = "",
        sources: Mapping[str, str] | None = None,
        notes: Iterable[Finding] = (),
        names: Iterable[str] = (),
        marks: Mapping[str, str] | None = None,
        assumptions: Iterable[str] = (),
        survey_zone: str | None = None,
        benchmarks: Mapping[str, Benchmark] | None = None,
        wider: Study | None = None,
        words: Mapping[str, Any] | Wording | None = None,
        levels: Mapping[str, str] | None = None,
        police: pd.DataFrame | str | Path | Sequence[str | Path] | None = None,
    ) -> None:
        require_single(household_size=household_size, survey_zone=survey_zone, title=title, credit=credit)
        tables = arguments.named_tables(tables, survey, "tables")
        if not tables:
            raise refusal("tables", "There are no tables.", 'Give at least one, as in {"age": age_table}.')
        household_tables = arguments.named_tables(household_tables, survey, "household_tables")
        given = {**tables, **household_tables}
        self.title = labels.text(title)
        self.credit = labels.text(credit)
        self.assumptions = arguments.sentences(assumptions, "assumptions")
        self.sources = {"survey": "the survey", "totals": "totals", "areas": "areas"}
        self.sources |= {name: f"table '{name}'" for name in given}
        self.sources |= arguments.mapping(sources, "sources", '{"survey": "survey.csv"}')
        self.notes = Findings(require_type(note, Finding, "notes", "Give findings.") for note in as_list(notes))
        self.weighted = True  # false in the population of a method that ignores design weights
        self.input_hashes: dict[str, str] = {}

        self._read_census(tables, household_tables, totals, areas, levels)
        if self.levels:  # their tables are not read until the zones are sound
            self.notes.raise_errors()
        self.fills = arguments.fills(fills, self.all_tables, self.notes)
        with self.notes.catching():
            self.survey = self._matched(survey)
        self.notes.raise_errors()

        for name, table in list(self.of_zones(self.all_tables).items())[:1]:
            report_larger_areas(table, self.sources[name], self.notes)
        self._boundaries = self._given_boundaries(boundaries)
        self.police = self._given_police(police)
        self.importance = arguments.importance(importance, self.all_tables)
        self.outcomes = {self.column(name, "outcomes"): about for name, about in arguments.outcomes(outcomes).items()}
        self.context = arguments.area_columns(context, self.areas, "context")
        self.names = arguments.area_columns(names, self.areas, "names")
        self.marks = arguments.marks(marks, self.areas)
        self.household_size = self.column(household_size, "household_size") if household_size else None
        self.survey_zone = self.column(survey_zone, "survey_zone") if survey_zone else None
        self.benchmarks = {
            self.column(name, "benchmarks"): each for name, each in arguments.benchmarks(benchmarks).items()
        }
        self.wider = require_type(wider, Study | None, "wider", "Give a Study of the wider area.")
        self.words = checked_wording(words, [self.areas, self.survey], self.notes)
        if self.survey_zone:
            respondents.report_homes(self.survey[self.survey_zone], self.zones, self.sources["survey"], self.notes)
        if len(self.survey):
            for name, table in self.all_tables.items():
                where = self.sources[name]
                respondents.report_coverage(table, self.survey[name], self.patterns(name), where, self.notes)

    def _given_boundaries(self, given: Any) -> Any:
        """Return the zones' polygons, or a function that reads them when a map is drawn."""
        return given if given is None or callable(given) else checked_polygons(given, self.zones)

    def _given_police(self, given: Any) -> pd.DataFrame | None:
        """Return a table of police counts, with a row for each zone."""
        if given is None:
            return None
        require_type(given, pd.DataFrame, "police", "Give what `read_police` returns, or its path.")
        self.notes.extend(given.attrs.get("notes", []) if "coverage" not in given.attrs else [])
        return lined_up(given, self.zones, "police", self.notes)

    def _matched(self, survey: pd.DataFrame | None) -> pd.DataFrame:
        if survey is None:
            return pd.DataFrame(index=pd.Index([], dtype="str", name="id"))
        categories = {name: list(self.fills.get(name, table.columns)) for name, table in self.all_tables.items()}
        whole = bool(self.household_tables)
        return respondents.matched_survey(survey, categories, self.sources, self.notes, whole_households=whole)

    @property
    def design_weights(self) -> np.ndarray:
        if self.weighted and "weight" in self.survey:
            return self.survey["weight"].to_numpy(float)
        return np.ones(len(self.survey))

    @property
    def boundaries(self) -> gpd.GeoSeries | None:
        """Each zone's polygon; None for a zone that has none, and for a study with no boundaries."""
        if callable(self._boundaries):
            self._boundaries = self._boundaries()
        return None if self._boundaries is None else in_zone_order(self._boundaries, self.zones)

    def column(self, name: str, where: str = "the survey") -> str:
        """Return the survey column that a name stands for."""
        return labels.find(name, self.survey.columns, "survey column", where)

    @property
    def as_benchmarked(self) -> Study | None:
        """The `wider` area for a part of this study, or a changed copy: its benchmarks are still of it as it is."""
        return self.wider or (self if self.benchmarks else None)

    def home_zones(self) -> np.ndarray:
        """Return (respondents,): the row of the zone in which each lives, or -1."""
        if not self.survey_zone:
            return np.full(len(self.survey), -1)
        return labels.positions(self.survey[self.survey_zone], self.zones.tolist())

    def patterns(self, table: str) -> np.ndarray:
        """Return (survey values, columns): 1 where a value of the table's survey column fills a column."""
        columns = self.all_tables[table].columns
        if table not in self.fills:
            return np.eye(len(columns), dtype=np.int16)
        return np.array([columns.isin(filled) for filled in self.fills[table].values()], dtype=np.int16)

    def without_fills(self) -> Study:
        """Return the study with each respondent's column as their value. Its filters must not overlap."""
        survey = self.survey.copy(deep=False)
        for name in self.fills.keys() & self.tables.keys():
            column_of_value = self.patterns(name).argmax(axis=1)
            columns = self.tables[name].columns.astype("str")
            survey[name] = pd.Categorical.from_codes(column_of_value[survey[name].cat.codes], columns)
        remaining = {name: fills for name, fills in self.fills.items() if name not in self.tables}
        return self.replace(survey=survey, fills=remaining)

    def filter_matrix(self, tables: Iterable[str] | None = None) -> pd.DataFrame:
        """Return a row a respondent and a column a cell, with 1 where they fill it (the 2006 paper's Figure 6)."""
        blocks = {}
        for given in as_list(tables) or self.tables:
            name = labels.find(given, self.all_tables, "table", "tables")
            filled = self.patterns(name)[self.survey[name].cat.codes]
            blocks[name] = pd.DataFrame(filled, self.survey.index, self.all_tables[name].columns)
        return pd.concat(blocks, axis=1, names=["table", "category"])

    def groups(self, by: str | pd.Series | Mapping[str, Any] | None) -> pd.Series:
        """Return each zone's area. `by` is a column of `areas`, a lookup from zone to area, "all", or None."""
        if isinstance(by, list | tuple) and len(by) == 1:
            (by,) = by
        if isinstance(by, list) and by and all(name in list(self.areas) for name in by):
            raise refusal("by", "It names several geographies.", "Give one, such as the finest of them.")
        if by is None or (isinstance(by, str) and by == "zone"):
            return self.zones.to_series()
        if isinstance(by, str):
            name = labels.find(by, [*self.areas.columns, "all"], "geography", "by")
            groups = self.areas[name] if name in self.areas else pd.Series("all", self.zones, name="area")
        else:
            remedy = 'Name one column of `areas`, or "all", or give a lookup from zone to area.'
            lookup = pd.Series(require_type(by, pd.Series | Mapping | list | np.ndarray, "by", remedy))
            frame = indexed_by_zone(lookup.to_frame("area"), "by")
            groups = align(frame, self.zones, "by", "the study", spare=True)["area"]
            groups = groups.rename(lookup.name or "area")
        if groups.isna().any():
            raise refusal("by", f"Zone '{groups.index[groups.isna()][0]}' is in no area.", "Give every zone one.")
        return groups

    def replace(self, **changes: Any) -> Self:
        """Return a copy with some attributes changed. They are trusted: build a new Study to have them checked."""
        study = copy.copy(self)
        vars(study).update(changes)
        return study

    def select(self, *, tables: Iterable[str] | None = None) -> Self:
        """Return the study with only some of its tables."""
        if tables is None:
            return self
        names = [labels.find(name, self.tables, "table", "tables") for name in as_list(tables)]
        if not names:
            raise refusal("tables", "No table was chosen.", "Keep at least one.")
        kept = {name: self.tables[name] for name in names}
        levels = {name: level for name, level in self.levels.items() if name in kept | self.household_tables}
        totals = self.totals if self.of_zones(kept) or not self.has_sizes else self.sizes
        shares = self.shares if kept.keys() == self.tables.keys() else {}
        return self.replace(tables=kept, levels=levels, shares=shares, totals=totals)

    def take(self, rows: slice | np.ndarray) -> Self:
        """Return a batch of zones, by position. Unlike `select`, it leaves whole the row of an area that it cuts."""

        def their_rows(tables: dict[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
            kept = {name: pd.unique(self.area_rows(name)[rows]) for name in self.levels.keys() & tables.keys()}
            return {name: table.iloc[kept.get(name, rows)] for name, table in tables.items()}

        return self.replace(
            zones=self.zones[rows],
            tables=their_rows(self.tables),
            household_tables=their_rows(self.household_tables),
            shares={name: share.iloc[rows] for name, share in self.shares.items()},
            totals=None if self.totals is None else self.totals.iloc[rows],
            areas=self.areas.iloc[rows],
            police=None if self.police is None else self.police.iloc[rows],
            wider=self.as_benchmarked,
        )

    def _sized(self, table: str) -> str:
        level = f", by {self.levels[table]}" if table in self.levels else ""
        return f"{self.all_tables[table].shape[1]}{level}"

    def __repr__(self) -> str:
        tables = ", ".join(f"{name} ({self._sized(name)})" for name in self.all_tables)
        return (
            f"{self.title or 'Study'}: {counted(len(self.zones), 'zone')}, {int(self.sizes.sum()):,} people, "
            f"{counted(len(self.survey), 'respondent')}; tables {tables}"
        )


def require_study(value: Any) -> Study:
    return require_type(value, Study, "study", "Give a Study. simcrime.load_study makes one from files.")
