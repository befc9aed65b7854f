"""A study: a survey, the census tables that it is fitted to, and the geography of their zones.

`Study.__init__` checks each argument, and lines it up with the others by label, so that later stages can trust what
they are given. The tables and zones are in the base class, `census.Census`. This file adds the survey, what is to be
estimated from it, and ways to take part of a study. The functions after the class each check one argument.

To add an argument that is only text, a list or a dictionary, set it in `__init__` and give it a row in
`io.settings.FIELDS`. It is then read from study.toml, and saved with studies and runs.
"""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterable, Mapping, Sequence
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from simcrime.common import labels
from simcrime.common.arguments import as_dict, as_list, require_single, require_type
from simcrime.errors import Finding, Findings, counted, listed, refusal
from simcrime.study import respondents
from simcrime.study.census import Census
from simcrime.study.outcomes import BASES, Benchmark, Outcome, checked_benchmarks, checked_outcomes
from simcrime.study.police import lined_up
from simcrime.study.postcodes import postcodes_by_zone
from simcrime.study.total_rows import report_larger_areas
from simcrime.study.words import Wording, checked_wording
from simcrime.study.zones import checked_polygons, in_zone_order, indexed_by_zone

if TYPE_CHECKING:
    import geopandas as gpd

LARGER = ("wider", "whole")
_MOST_SUGGESTED = 3
_WIDEST_IMPORTANCE = 1000  # the ratio between two tables; the annealer turns importance into small whole numbers
_AS_ORDINARY_TABLES = "Give the tables of households as ordinary `tables`, with no `base`."
ROW_A_HOUSEHOLD = (
    f'If the survey has a row a household, set `rows = "households"` under [survey]. {_AS_ORDINARY_TABLES}'
)
_MOST_IN_A_WHOLE = 2500  # zones; more are slow to hold out, and say little more of how far places differ


class Study(Census):
    """A study's data, which is all that the methods and estimates need.

    Users make a `simcrime.Study`, whose docstring describes the arguments. That subclass can also read files and
    select zones, both of which need code that is built on this class.

    Each argument is kept, in a standard form, as the attribute of the same name. There are four more.

    Attributes:
        weighted: Whether the survey's design weights are used. False after a fit by a method that ignores them.
        input_hashes: The SHA-256 hash of each file that the study was read from, for a run's record.
        whole: The study that these zones were selected from, or None. It shows how far places differ, which a few
            zones cannot.
        questions: What a codebook says of each survey column, for messages.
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
        strata: str | None = None,
        rows: str | None = None,
        boundary_level: str | None = None,
        postcodes: pd.DataFrame | pd.Series | dict[str, Any] | str | Path | None = None,
    ) -> None:
        require_single(household_size=household_size, survey_zone=survey_zone, strata=strata, rows=rows)
        require_single(title=title, credit=credit, boundary_level=boundary_level)
        tables = _named_tables(tables, survey, "tables")
        if not tables:
            of_households = _AS_ORDINARY_TABLES if rows else ROW_A_HOUSEHOLD
            remedy = of_households if household_tables else 'Give at least one, as in {"age": age_table}.'
            raise refusal("tables", f"There are no tables{' of people' if household_tables else ''}.", remedy)
        household_tables = _named_tables(household_tables, survey, "household_tables")
        given = {**tables, **household_tables}
        self.title = labels.text(title)
        self.credit = labels.text(credit)
        self.assumptions = _sentences(assumptions, "assumptions")
        self.sources = {"survey": "the survey", "totals": "totals", "areas": "areas"}
        self.sources |= {name: f"table '{name}'" for name in given}
        self.sources |= as_dict(sources, "sources", '{"survey": "survey.csv"}')
        self.notes = Findings(require_type(note, Finding, "notes", "Give findings.") for note in as_list(notes))
        self.weighted = True
        self.input_hashes: dict[str, str] = {}
        self.whole: Study | None = None
        self.questions: dict[str, str] = {}

        # The tables, then the survey. Errors gather in `notes`, so that the user hears of them all at once.
        self._read_census(tables, household_tables, totals, areas, levels)
        if self.levels:  # after an error, tables of larger areas are left unread, so the survey cannot be matched
            self.notes.raise_errors()
        self.fills = _checked_fills(fills, self.all_tables, self.notes)
        described: dict[str, Outcome] = {}
        with self.notes.catching():
            described = checked_outcomes(outcomes)
        with self.notes.catching():
            self.survey = self._matched(survey, ["cluster", strata, survey_zone], described.values())
        self.notes.raise_errors()

        # The tables of zones all have the same rows, so only the first is searched for rows that are totals.
        for name, table in list(self.of_zones(self.all_tables).items())[:1]:
            report_larger_areas(table, self.sources[name], self.notes)

        # The other arguments name columns of the tables, the survey or the areas.
        self.boundary_level = None
        if boundary_level and labels.key(boundary_level) != "zone":
            (self.boundary_level,) = _area_columns(boundary_level, self.areas, "level of the boundaries")
        self._boundaries = self._given_boundaries(boundaries)
        self.police = self._given_police(police)
        self.importance = _checked_importance(importance, self.all_tables)
        self.outcomes: dict[str, Outcome] = {}  # a message for a wrong name draws on these two
        self.words = checked_wording(words, [self.areas, self.survey], self.notes)
        for name, about in described.items():
            needs_no_column = about.rates is not None and labels.lookup(name, self.survey.columns) is None
            self.outcomes[labels.text(name) if needs_no_column else self.column(name, "outcomes")] = about
        self.context = _area_columns(context, self.areas, "context")
        self.names = _area_columns(names, self.areas, "names")
        self.marks = _checked_marks(marks, self.areas)
        self.postcodes = None if postcodes is None else self._given_postcodes(postcodes, "postcodes")
        self.household_size = self.column(household_size, "household_size") if household_size else None
        self.survey_zone = self.column(survey_zone, "survey_zone") if survey_zone else None
        self.strata = self.column(strata, "strata") if strata else None
        self.rows = "households" if labels.find(rows or "people", BASES, "kind of row", "rows") != "people" else None
        if self.rows and self.household_tables:
            raise refusal("rows", "Each row is a household, so every table counts households.", _AS_ORDINARY_TABLES)
        for name, about in self.outcomes.items():
            if about.weight:
                self.column(about.weight, f"outcome '{name}', weight")
        self.benchmarks = self._by_outcome(checked_benchmarks(benchmarks))
        self.wider = require_type(wider, Study | None, "wider", "Give a Study of the wider area.")
        self.wider = self.wider and self.wider.as_larger
        self._report_on_respondents()

    def _by_outcome(self, given: dict[str, Benchmark]) -> dict[str, Benchmark]:
        """Refuse a misspelt name. But another study's benchmarks may be passed on without all of its outcomes."""
        outcomes = [*self.survey.columns, *self.outcomes]
        spare = [name for name in given if labels.nearest(name, outcomes) is None]
        if 0 < len(spare) < len(given):
            self.notes.note("benchmarks", f"There is no outcome {listed(spare)}, so its benchmark is not used.")
            given = {name: each for name, each in given.items() if name not in spare}
        return {self.outcome_name(name, "benchmarks"): each for name, each in given.items()}

    def _report_on_respondents(self) -> None:
        """Add to the notes any doubt about strata, households, respondents outside the study, and unfilled cells."""
        respondents.report_strata(self.survey, self.strata, self.sources.get("survey", "the survey"), self.notes)
        if "household" in self.survey and "household" not in self.all_tables:
            respondents.report_large_households(self.survey, self.household_size, self.sources["survey"], self.notes)
        if self.survey_zone:
            respondents.report_homes(self.survey[self.survey_zone], self.zones, self.sources["survey"], self.notes)
        if len(self.survey):
            for name, table in self.all_tables.items():
                where = self.sources[name]
                respondents.report_coverage(table, self.survey[name], self.patterns(name), where, self.notes)

    def _given_boundaries(self, given: Any) -> Any:
        """Return the zones' polygons, or a function that reads them when a map is drawn."""
        return given if given is None or callable(given) else checked_polygons(given, self.polygon_codes)

    def _given_police(self, given: Any) -> pd.DataFrame | None:
        """Return a table of police counts, with a row for each zone."""
        if given is None:
            return None
        require_type(given, pd.DataFrame, "police", "Give what `read_police` returns, or its path.")
        if "coverage" not in given.attrs:  # otherwise `lined_up` makes the notes afresh, for this study's zones
            self.notes.extend(given.attrs.get("notes", []))
        return lined_up(given, self.zones, "police", self.notes)

    def _given_postcodes(self, given: Any, where: str) -> pd.DataFrame | None:
        """Return the zone of each postcode that the atlas needs."""
        return postcodes_by_zone(given, self.coded_areas, where, self.notes)

    @property
    def coded_areas(self) -> pd.DataFrame:
        """The columns of `areas` that a lookup of postcodes may share. Numbers could match anything, unless `names`."""
        areas = self.areas.drop(columns=[*self.context, *self.marks])
        return areas[[name for name in areas if name in self.names or areas[name].dtype.kind not in "iufb"]]

    def _matched(
        self, survey: pd.DataFrame | None, places: list[str | None], outcomes: Iterable[Outcome]
    ) -> pd.DataFrame:
        """Return the respondents who can be used, with their answers spelt as the tables' columns are."""
        if survey is None:
            return pd.DataFrame(index=pd.Index([], dtype="str", name="id"))
        categories = {name: list(self.fills.get(name, table.columns)) for name, table in self.all_tables.items()}
        whole = bool(self.household_tables)
        counts = whole or any(labels.key(about.base) == "households" for about in outcomes)
        return respondents.matched_survey(
            survey,
            categories,
            self.sources,
            self.notes,
            whole_households=whole,
            places=places,
            counts_households=counts,
        )

    @property
    def design_weights(self) -> np.ndarray:
        """(respondents,): the survey's own weights, or 1 for everyone if it has none or they are not used."""
        if self.weighted and "weight" in self.survey:
            return self.survey["weight"].to_numpy(float)
        return np.ones(len(self.survey))

    @property
    def boundaries(self) -> gpd.GeoSeries | None:
        """Each zone's polygon; None for a zone that has none, and for a study with no boundaries of its zones."""
        return None if self.boundary_level else self.polygons

    @property
    def polygons(self) -> gpd.GeoSeries | None:
        """The smallest shapes that the study has: its zones', or else those of the areas of its `boundary_level`."""
        if callable(self._boundaries):
            self._boundaries = self._boundaries()
        return None if self._boundaries is None else in_zone_order(self._boundaries, self.polygon_codes)

    def required_polygons(self) -> gpd.GeoSeries:
        if (polygons := self.polygons) is None:
            raise refusal("the study", "It has no boundaries.", "Add them under [geography] in study.toml.")
        return polygons

    @property
    def polygon_codes(self) -> pd.Index:
        """The index of `polygons`."""
        if not self.boundary_level:
            return self.zones
        return labels.texts(pd.Index(self.groups(self.boundary_level).unique())).rename(self.boundary_level)

    @property
    def polygon_rows(self) -> np.ndarray:
        """(zones,): the row of `polygons` that holds each zone."""
        return pd.factorize(self.groups(self.boundary_level))[0]

    def column(self, name: str, where: str = "the survey") -> str:
        """Return the survey column that a name stands for."""
        found = labels.lookup(name, self.survey.columns)
        if found is None and labels.lookup(name, self.outcomes) is not None:
            problem = f"No respondent was asked '{name}', which is known only from published rates."
            raise refusal(where, problem, "It can be estimated, by its name alone, but it is no column of the survey.")
        if found is None:
            raise refusal(where, f"There is no survey column '{name}'.", self._suggested_columns(name))
        return found

    def outcome_name(self, name: str, where: str = "outcome") -> str:
        """Return the outcome that a name stands for: a survey column, or one that is known from published rates."""
        return labels.lookup(name, self.outcomes) or self.column(name, where)

    def _suggested_columns(self, name: str) -> str:
        """Suggest columns with their labels, because a like name may be another question: 'wburgl' is about worry."""
        described = {**self.questions, **self.words.columns}
        described |= {column: about.label for column, about in self.outcomes.items() if about.label}
        label_of = {
            column: described.get(labels.lookup(column, described)) for column in [*self.survey, *self.outcomes]
        }
        word, near = labels.key(name), labels.nearest(name, label_of)
        mentions = [column for column, label in label_of.items() if word and word in labels.key(label or "")]
        columns = list(dict.fromkeys([near, *mentions] if near else mentions))[:_MOST_SUGGESTED]
        if not columns:
            return labels.suggestion(name, label_of)
        shown = [f"'{column}' ({label_of[column]})" if label_of[column] else f"'{column}'" for column in columns]
        check = "" if label_of[columns[0]] else " It has no label here, so check in the codebook what it asks."
        return f"Did you mean {' or '.join(shown)}?{check}"

    @property
    def as_benchmarked(self) -> Study | None:
        """The study that the published rates describe: the `wider` one, or else this one if it has any.

        A batch of zones, or a scenario, keeps this as its own `wider`. The rates were published for whole areas as they
        really are, and so must not be compared with a part of one, or with changed tables.
        """
        return self.wider or (self.as_larger if self.benchmarks or self.published_outcomes else None)

    @property
    def as_larger(self) -> Self:
        """This study as the `wider` or the `whole` of another, which has no use for its postcodes."""
        return self if self.postcodes is None else self.replace(postcodes=None)

    @property
    def published_outcomes(self) -> list[str]:
        """The outcomes that have published rates for groups."""
        return [name for name, about in self.outcomes.items() if about.rates is not None]

    @property
    def larger(self) -> dict[str, Study]:
        """Whichever of `wider` and `whole` the study has, by that name. Only their tables and areas are used."""
        return {name: getattr(self, name) for name in LARGER if getattr(self, name)}

    def home_zones(self) -> np.ndarray:
        """Return (respondents,): the row of the zone in which each respondent lives, or -1 if there is none."""
        if not self.survey_zone:
            return np.full(len(self.survey), -1)
        return labels.positions(self.survey[self.survey_zone], self.zones.tolist())

    def patterns(self, table: str) -> np.ndarray:
        """Return (answers, columns): 1 where an answer in the table's survey column is counted in a column.

        Usually each answer has the one column of its own name, so this is the identity matrix. With `fills`, an answer
        may be counted in several columns or in none.
        """
        columns = self.all_tables[table].columns
        if table not in self.fills:
            return np.eye(len(columns), dtype=np.int16)
        return np.array([columns.isin(filled) for filled in self.fills[table].values()], dtype=np.int16)

    def without_fills(self) -> Study:
        """Return the study with each answer replaced by the name of the column that it fills.

        This is for methods that need one category a person. Each answer must fill exactly one column of a table of
        people. The tables of households keep their `fills`.
        """
        survey = self.survey.copy(deep=False)
        for name in self.fills.keys() & self.tables.keys():
            column_of_answer = self.patterns(name).argmax(axis=1)
            columns = self.tables[name].columns.astype("str")
            survey[name] = pd.Categorical.from_codes(column_of_answer[survey[name].cat.codes], columns)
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
        if hasattr(by, "crs"):
            remedy = "Name a column of `areas`, or give a lookup from zone to area."
            raise refusal("by", "Polygons cannot be used here, as each zone must be whole and in one area.", remedy)
        if isinstance(by, list | tuple) and len(by) == 1:
            (by,) = by
        if isinstance(by, list) and by and all(name in list(self.areas) for name in by):
            raise refusal("by", "It names several geographies.", "Give one, such as the finest of them.")
        names = [name for name in as_list(by) if isinstance(name, str)] if isinstance(by, str | list | tuple) else []
        for name in names:
            is_area = labels.lookup(name, [*self.areas.columns, "all", "zone"]) is not None
            if not is_area and (column := labels.lookup(name, self.survey.columns)) is not None:
                remedy = f'For each of its groups, give `where`, as in where={{"{column}": ...}}.'
                raise refusal("by", f"'{column}' describes respondents, and `by` is only for areas.", remedy)
        if by is None or (isinstance(by, str) and labels.key(by) == "zone"):
            return self.zones.to_series()
        if isinstance(by, str):
            name = labels.find(by, [*self.areas.columns, "all"], "geography", "by")
            groups = self.areas[name] if name in self.areas else pd.Series("all", self.zones, name="area")
        else:
            groups = self._looked_up(by)
        if groups.isna().any():
            remedy = 'Give every zone one. Those outside your areas can share one, such as "elsewhere".'
            raise refusal("by", f"Zones are in no area: {listed(groups.index[groups.isna()])}.", remedy)
        return groups

    def _looked_up(self, by: Any) -> pd.Series:
        """Return each zone's area in a lookup, or NaN if it has none there."""
        remedy = 'Name one column of `areas`, or "all", or give a lookup from zone to area.'
        lookup = pd.Series(require_type(by, pd.Series | Mapping | list | np.ndarray, "by", remedy))
        areas = labels.spelt_alike(indexed_by_zone(lookup.to_frame("area"), "by")["area"])
        rows = labels.positions(self.zones, areas.index)
        if (rows < 0).all():
            problem = f"It is not a lookup from the study's zone codes, such as '{self.zones[0]}', to their areas."
            raise refusal("by", problem, f"{remedy} For only some areas, choose their rows from the result.")
        return areas.iloc[rows].set_axis(self.zones).where(rows >= 0).rename(lookup.name or "area")

    def replace(self, **changes: Any) -> Self:
        """Return a copy with some attributes changed. All but `postcodes` are trusted, and not checked."""
        study = copy.copy(self)
        vars(study).update(changes)
        if changes.get("postcodes") is not None:
            study.notes = Findings(study.notes)
            study.postcodes = study._given_postcodes(study.postcodes, "postcodes")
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
        # If no table of zones is kept, the zones' sizes would be lost, so they become the totals.
        loses_sizes = self.has_sizes and not self.of_zones(kept)
        totals = self.sizes if loses_sizes else self.totals
        # The zones' shares were worked out from all the tables, so do not hold for fewer.
        shares = self.shares if kept.keys() == self.tables.keys() else {}
        return self.replace(tables=kept, levels=levels, shares=shares, totals=totals)

    def take(self, rows: slice | np.ndarray) -> Self:
        """Return a batch of zones, by position.

        Where the batch has only some of an area's zones, a table of larger areas still has that area's whole row.
        `simcrime.Study.select` cuts the row down instead.
        """

        def their_rows(tables: dict[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
            of_areas = {name: pd.unique(self.area_rows(name, rows)) for name in self.levels.keys() & tables.keys()}
            return {name: table.iloc[of_areas.get(name, rows)] for name, table in tables.items()}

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

    def around(self, zones: pd.Index) -> Self | None:
        """Return the `whole` for a part with these zones: this study, or else its zones that are listed nearest."""
        if len(zones) >= min(len(self.zones), _MOST_IN_A_WHOLE) or not self.zone_tables:
            return None
        if len(self.zones) <= _MOST_IN_A_WHOLE:
            return self.as_larger
        from scipy.ndimage import distance_transform_cdt

        rows_away = distance_transform_cdt(~self.zones.isin(zones))
        nearest = np.sort(np.argsort(rows_away, kind="stable")[:_MOST_IN_A_WHOLE])
        of_zones = self.as_larger.replace(tables=self.zone_tables, household_tables={}, levels={}, shares={})
        return of_zones.take(nearest).replace(wider=None)

    def _sized(self, table: str) -> str:
        """Describe a table's size, as in "12" columns or "12, by ward"."""
        level = f", by {self.levels[table]}" if table in self.levels else ""
        return f"{self.all_tables[table].shape[1]}{level}"

    def __repr__(self) -> str:
        tables = ", ".join(f"{name} ({self._sized(name)})" for name in self.all_tables)
        return (
            f"{self.title or 'Study'}: {counted(len(self.zones), 'zone')}, {int(self.sizes.sum()):,} people, "
            f"{counted(len(self.survey), 'respondent')}; tables {tables}"
        )


def require_study(value: Any) -> Study:
    """Return an argument if it is a Study."""
    return require_type(value, Study, "study", "Give a Study. simcrime.load_study makes one from files.")


def _named_tables(given: Any, survey: Any, argument: str) -> dict[str, pd.DataFrame]:
    """Return tables by name. One that is given alone is for the survey column whose answers are its headings."""
    if not isinstance(given, pd.DataFrame):
        tables = as_dict(given, argument, '{"age": age_table}')
        return {labels.text(name): table for name, table in tables.items()}

    def are_headings(answers: pd.Series) -> bool:
        is_heading = labels.positions(answers.dropna(), given.columns) >= 0
        return bool(is_heading.any() and is_heading.all())

    columns = survey.items() if isinstance(survey, pd.DataFrame) else []
    found = [column for column, answers in columns if are_headings(answers)]
    if len(found) != 1:
        remedy = 'Give each under the name of its survey column, as in {"age": age_table}.'
        raise refusal(argument, "It is not clear which survey column this table is for.", remedy)
    return {labels.text(found[0]): given}


def _checked_fills(given: Any, tables: Mapping[str, pd.DataFrame], notes: Findings) -> dict[str, dict[str, list[str]]]:
    """Return, by table and survey answer, the columns that count the answer, spelt as the table spells them."""
    example = '{"cars": {"two": ["one or more", "two or more"]}}'
    fills: dict[str, dict[str, list[str]]] = {}
    for table, of_table in as_dict(given, "fills", example).items():
        name = labels.lookup(table, tables)
        if name is None:
            notes.warn("fills", f"There is no table '{table}' to use them.", labels.suggestion(table, tables))
            continue
        columns = tables[name].columns
        fills[name] = {}
        for answer, filled in as_dict(of_table, "fills", example).items():
            found = {each: labels.lookup(each, columns) for each in map(labels.text, as_list(filled))}
            fills[name][labels.text(answer)] = [column for column in found.values() if column is not None]
            if unknown := [each for each, column in found.items() if column is None]:
                problem = f"'{answer}' fills {listed(unknown)}, which the table lacks."
                notes.warn(f"fills of '{name}'", problem, labels.suggestion(unknown[0], columns))
    return fills


def _checked_importance(given: Any, tables: Iterable[str]) -> dict[str, float]:
    """Return how much an error counts in each table, which is 1 unless it is given."""
    of_table = dict.fromkeys(tables, 1.0)
    for name, value in as_dict(given, "importance", '{"age": 2}').items():
        if not isinstance(value, Real) or not 0 < float(value) < np.inf:
            raise refusal(f"importance of '{name}'", f"'{value}' is not a positive number.", "Try 2, or 0.5.")
        of_table[labels.find(name, of_table, "table", "importance")] = float(value)
    if max(of_table.values()) > _WIDEST_IMPORTANCE * min(of_table.values()):
        problem = f"One table counts over {_WIDEST_IMPORTANCE:,} times another."
        raise refusal("importance", problem, "Bring the values closer.")
    return of_table


def _checked_marks(given: Any, areas: pd.DataFrame) -> dict[str, str]:
    """Return the reason for each mark, by the column of `areas` that has 1 for the marked zones."""
    reasons = as_dict(given, "marks", '{"communal": "Many live in halls"}')
    columns = _area_columns(reasons, areas, "marks")
    for column in columns:
        is_flag = np.isin(labels.as_numbers(areas[column]), [0, 1]) | labels.as_text(areas[column]).isna()
        if not is_flag.all():
            problem = f"The column '{column}' has '{areas[column][~is_flag].iloc[0]}'."
            raise refusal("marks", problem, "Put 1 for a zone that is marked, and 0 or nothing for the rest.")
    return dict(zip(columns, _sentences(reasons.values(), "marks"), strict=True))


def _area_columns(given: Any, areas: pd.DataFrame, argument: str) -> list[str]:
    """Return the columns of `areas` that some names stand for."""
    return [labels.find(name, areas.columns, "area column", argument) for name in as_list(given)]


def _sentences(given: Any, argument: str) -> list[str]:
    return [require_type(each, str, argument, "Give words, in quotes.").strip() for each in as_list(given)]
