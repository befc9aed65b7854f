"""A survey, the census tables that it is fitted to, and the geography of their zones."""

from __future__ import annotations

import copy
import html
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from simcrime.common import labels
from simcrime.common.arguments import as_list, require_single, require_type
from simcrime.errors import Finding, Findings, counted, refusal
from simcrime.study import arguments, counts, respondents
from simcrime.study.benchmarks import Benchmark
from simcrime.study.boundaries import in_zone_order
from simcrime.study.outcomes import Outcome
from simcrime.study.overlaps import report_larger_areas
from simcrime.study.wording import Wording, checked_wording
from simcrime.study.zones import align, indexed_by_zone, rows_of

if TYPE_CHECKING:
    import geopandas as gpd


class Study:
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

    Raises:
        InputError: Listing every problem found.

    >>> survey = pd.DataFrame({"sex": ["m", "f", "f"]})
    >>> Study(survey, {"sex": pd.DataFrame({"f": [6], "m": [4]}, index=["007"])})
    Study: 1 zone, 10 people, 3 respondents; tables sex (2)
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

        clean = counts.clean_tables(given, self.sources, self.notes)
        self.tables = {name: table for name, table in clean.items() if name in tables}
        self.household_tables = {name: table for name, table in clean.items() if name in household_tables}
        self.fills = arguments.fills(fills, clean, self.notes)
        self.totals: pd.Series | None = None
        with self.notes.catching():
            self.survey = self._matched(survey)
        if self.tables:
            self.zones: pd.Index = next(iter(self.tables.values())).index
            with self.notes.catching():
                self._settle_totals(totals)
            with self.notes.catching():
                self.areas = self._aligned(areas)
        self.notes.raise_errors()

        first = next(iter(self.tables))
        report_larger_areas(self.tables[first], self.sources[first], self.notes)
        self._boundaries = arguments.boundaries(boundaries, self.zones)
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

    def _matched(self, survey: pd.DataFrame | None) -> pd.DataFrame:
        if survey is None:
            return pd.DataFrame(index=pd.Index([], dtype="str", name="id"))
        categories = {name: list(self.fills.get(name, table.columns)) for name, table in self.all_tables.items()}
        whole = bool(self.household_tables)
        return respondents.matched_survey(survey, categories, self.sources, self.notes, whole_households=whole)

    def _settle_totals(self, totals: Any) -> None:
        if isinstance(totals, str):
            totals = self.tables[labels.find(totals, self.tables, "table", "totals")].sum(axis=1)
        if totals is not None:
            self.totals = counts.zone_totals(arguments.sizes(totals), self.zones, self.sources["totals"])
        self.tables = counts.as_counts(self.tables, self.totals, self.sources, self.notes)
        self.household_tables = counts.as_counts(self.household_tables, None, self.sources, self.notes)
        if totals is None:
            counts.check_bases(self.tables, self.sources, self.notes)
        counts.check_bases(self.household_tables, self.sources, self.notes)

    def _aligned(self, areas: pd.DataFrame | None) -> pd.DataFrame:
        if areas is None:
            return pd.DataFrame(index=self.zones)
        where = self.sources["areas"]
        return align(indexed_by_zone(arguments.areas(areas), where), self.zones, where, "the tables", spare=True)

    @property
    def all_tables(self) -> dict[str, pd.DataFrame]:
        """The tables of people, then those of households."""
        return self.tables | self.household_tables

    @property
    def design_weights(self) -> np.ndarray:
        if self.weighted and "weight" in self.survey:
            return self.survey["weight"].to_numpy(float)
        return np.ones(len(self.survey))

    @property
    def sizes(self) -> pd.Series:
        """The people to place in each zone: the given totals, or else the first table's."""
        if self.totals is not None:
            return self.totals
        return next(iter(self.tables.values())).sum(axis=1).rename("people")

    @property
    def households(self) -> pd.Series:
        """The households to place in each zone: the first household table's total."""
        if not self.household_tables:
            remedy = 'Mark them `base = "households"` in study.toml, and give the survey a `household` column.'
            raise refusal("the study", "It has no tables of households.", remedy)
        return next(iter(self.household_tables.values())).sum(axis=1).rename("households")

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

    def replace(self, **changes: Any) -> Study:
        """Return a copy with some attributes changed. They are trusted: build a new Study to have them checked."""
        study = copy.copy(self)
        vars(study).update(changes)
        return study

    def select(self, *, zones: Iterable[str] | slice | None = None, tables: Iterable[str] | None = None) -> Study:
        """Return the study for some of its zones, or with some of its tables."""
        study = self
        if tables is not None:
            names = [labels.find(name, self.tables, "table", "tables") for name in as_list(tables)]
            if not names:
                raise refusal("tables", "No table was chosen.", "Keep at least one.")
            study = study.replace(tables={name: self.tables[name] for name in names})
        if zones is None:
            return study
        rows = zones if isinstance(zones, slice) else rows_of(zones, self.zones)
        return study.replace(
            zones=self.zones[rows],
            tables={name: table.iloc[rows] for name, table in study.tables.items()},
            household_tables={name: table.iloc[rows] for name, table in self.household_tables.items()},
            totals=None if self.totals is None else self.totals.iloc[rows],
            areas=self.areas.iloc[rows],
            wider=self.as_benchmarked,
        )

    def __repr__(self) -> str:
        tables = ", ".join(f"{name} ({table.shape[1]})" for name, table in self.all_tables.items())
        return (
            f"{self.title or 'Study'}: {counted(len(self.zones), 'zone')}, {int(self.sizes.sum()):,} people, "
            f"{counted(len(self.survey), 'respondent')}; tables {tables}"
        )

    def _repr_html_(self) -> str:
        rows = {
            name: (table.shape[1], f"{table.to_numpy().sum():,}", ", ".join(table.columns[:4]))
            for name, table in self.all_tables.items()
        }
        frame = pd.DataFrame.from_dict(rows, orient="index", columns=["cells", "total", "first categories"])
        return f"<p>{html.escape(repr(self))}</p>{frame.to_html()}"


def require_study(value: Any) -> Study:
    return require_type(value, Study, "study", "Give a Study. simcrime.load_study makes one from files.")
