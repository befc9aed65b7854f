"""A study's census side: its tables, zones, totals and areas, checked and lined up.

Tables whose rows are larger areas, such as wards. A table's level is the column of `areas` that names them.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from simcrime.common import labels
from simcrime.common.arrays import first_of_each, summing_matrix
from simcrime.common.rounding import apportion
from simcrime.errors import Findings, InputError, counted, listed, refusal
from simcrime.study import arguments, counts
from simcrime.study.counts import DIFFERENT_BASE, DOUBTFUL_BASE, FEW_PEOPLE, Tables, clean_table
from simcrime.study.zones import align, indexed_by_zone

GIVE_SIZES = "Give a table of people for the zones themselves, or their `totals`."


class Census:
    """The part of a `Study` that is about places.

    Attributes:
        tables, household_tables: Each has a row a zone, unless it is in `levels`.
        levels: For each table of larger areas, the column of `areas` that its rows are for.
        shares: For those tables, each zone's part of its area's counts. A fit works them out; until then it is empty.
    """

    zones: pd.Index
    tables: Tables
    household_tables: Tables
    totals: pd.Series | None
    areas: pd.DataFrame
    levels: dict[str, str]
    shares: Tables
    sources: dict[str, str]
    notes: Findings

    def _read_census(self, tables: Tables, household_tables: Tables, totals: Any, areas: Any, levels: Any) -> None:
        """Set the attributes, as far as that can be done. What is wrong goes into the notes."""
        given = tables | household_tables
        self.tables, self.household_tables, self.totals, self.levels, self.shares = {}, {}, None, {}, {}
        lookup = None
        with self.notes.catching():
            lookup = None if areas is None else indexed_by_zone(arguments.areas(areas), self.sources["areas"])
        if lookup is not None or areas is None:
            self.levels = checked_levels(levels, given, lookup)
        elif levels:
            self.notes.raise_errors()
        clean = self._zone_tables({name: given[name] for name in given if name not in self.levels}, lookup)
        self.tables = {name: clean[name] for name in tables if name in clean}
        self.household_tables = {name: clean[name] for name in household_tables if name in clean}
        if not self.tables and not self.levels:
            return
        self.zones = next(iter(clean.values())).index if clean else self._zones_of(totals)
        with self.notes.catching():
            self._settle_totals(totals)
        with self.notes.catching():
            self.areas = pd.DataFrame(index=self.zones)
            if lookup is not None:
                self.areas = align(lookup, self.zones, self.sources["areas"], "the tables", spare=True)
        if self.levels and lookup is not None and not self.notes.errors:
            self._add_levels(tables, household_tables, lookup)

    def _zone_tables(self, tables: Tables, lookup: pd.DataFrame | None) -> Tables:
        """If their zones differ because some are for larger areas, say that instead of listing the zones."""
        found = Findings()
        clean = counts.clean_tables(tables, self.sources, found)
        try:
            likely = recognised_levels(tables, lookup) if found.errors and lookup is not None else {}
        except InputError:
            likely = {}
        for name, level in likely.items():
            remedy = f'Put `level = "{level}"` under [tables.{name}], or give `levels={{"{name}": "{level}"}}`.'
            self.notes.error(self.sources[name], f"Its rows are not zones, but areas of the column '{level}'.", remedy)
        if likely:
            self.notes.raise_errors()
        self.notes.extend(found)
        return clean

    def _zones_of(self, totals: Any) -> pd.Index:
        self.notes.raise_errors()
        if totals is None or isinstance(totals, str):
            raise refusal("tables", "Every table is for larger areas, so the zones' sizes are unknown.", GIVE_SIZES)
        return indexed_by_zone(arguments.sizes(totals).to_frame(), self.sources["totals"]).index

    def _settle_totals(self, totals: Any) -> None:
        if isinstance(totals, str):
            name = labels.find(totals, [*self.tables, *self.levels], "table", "totals")
            if name in self.levels:
                raise refusal("totals", f"'{name}' is for larger areas, so cannot give the zones' sizes.", GIVE_SIZES)
            totals = self.tables[name].sum(axis=1)
        if totals is not None:
            self.totals = counts.zone_totals(arguments.sizes(totals), self.zones, self.sources["totals"])
        self.tables = counts.as_counts(self.tables, self.totals, self.sources, self.notes)
        self.household_tables = counts.as_counts(self.household_tables, None, self.sources, self.notes)
        if totals is None:
            counts.check_bases(self.tables, self.sources, self.notes)
        counts.check_bases(self.household_tables, self.sources, self.notes)

    def _add_levels(self, tables: Tables, household_tables: Tables, lookup: pd.DataFrame) -> None:
        if household_tables and not self.household_tables:
            problem = "Every table of households is for larger areas, so each zone's households are unknown."
            raise refusal("tables", problem, "Add one for the zones themselves. A single column will do.")
        elsewhere = lookup[labels.positions(lookup.index, self.zones) < 0]
        for name, level in self.levels.items():
            where, is_of_people = self.sources[name], name in tables
            own = self.tables if is_of_people else self.household_tables
            with self.notes.catching():
                given = tables[name] if is_of_people else household_tables[name]
                own[name] = lined_up(given, self.areas[level], elsewhere[level], where, self.notes)
                sizes = self.area_sizes(name)
                totals = sizes if is_of_people and self.totals is not None else None
                whole = counts.as_counts({name: own[name]}, totals, self.sources, self.notes)
                own.update(whole)
                if whole and sizes is not None:
                    bases = [self.at_level(name, table.sum(axis=1)) for table in self.zone_tables.values()]
                    check_sizes(own[name], [sizes, *bases], where, self.notes, any_base=totals is not None)
        self.tables = {name: self.tables[name] for name in tables if name in self.tables}
        self.household_tables = {
            name: self.household_tables[name] for name in household_tables if name in self.household_tables
        }
        counts.require_within_limits(self.all_tables.values(), len(self.zones))

    @property
    def all_tables(self) -> Tables:
        """The tables of people, then those of households."""
        return self.tables | self.household_tables

    def of_zones(self, tables: Tables) -> Tables:
        """Return those of the tables whose rows are zones."""
        return {name: table for name, table in tables.items() if name not in self.levels}

    @property
    def zone_tables(self) -> Tables:
        """The tables of people whose rows are zones."""
        return self.of_zones(self.tables)

    def by_zone(self, table: str) -> pd.DataFrame:
        """Return a table with a row a zone: for one of larger areas, the zones' shares of it."""
        return self.shares[table] if table in self.levels else self.all_tables[table]

    def has_shares(self, table: str) -> bool:
        """Say whether the zones' shares of a table are known, and still add up to it."""
        shares, counts = self.shares.get(table), self.all_tables[table]
        if shares is None or not (shares.index.equals(self.zones) and shares.columns.equals(counts.columns)):
            return False
        return np.allclose(self.at_level(table, shares), counts, rtol=1e-9, atol=1e-6)

    def area_rows(self, table: str) -> np.ndarray:
        """Return (zones,): the row of a table that counts each."""
        if table not in self.levels:
            return np.arange(len(self.zones))
        return labels.positions(self.areas[self.levels[table]], self.all_tables[table].index)

    def at_level(self, table: str, of_zones: Any) -> Any:
        """Add up a Series or DataFrame with a row a zone, so that it has a table's rows."""
        if table not in self.levels:
            return of_zones
        return of_zones.groupby(self.area_rows(table)).sum().set_axis(self.all_tables[table].index)

    @property
    def has_sizes(self) -> bool:
        """False for a study of households whose people are only counted for larger areas."""
        return self.totals is not None or bool(self.zone_tables)

    def area_sizes(self, table: str) -> pd.Series | None:
        """Return the people, or households, of the zones in each of a table's rows; None if that is unknown."""
        if table in self.household_tables:
            return self.at_level(table, self.households)
        return self.at_level(table, self.sizes) if self.has_sizes else None

    @property
    def sizes(self) -> pd.Series:
        """The people to place in each zone: the given totals, or else the first table's."""
        if self.totals is not None:
            return self.totals
        first = next(iter(self.zone_tables or self.tables))
        if first in self.levels and first not in self.shares:
            return self.pro_rata(first, self.households).sum(axis=1).rename("people")
        return counts.row_sums(self.by_zone(first)).round().astype(np.int64).rename("people")

    @property
    def households(self) -> pd.Series:
        """The households to place in each zone: the first household table's total."""
        if not self.household_tables:
            remedy = 'Mark them `base = "households"` in study.toml, and give the survey a `household` column.'
            raise refusal("the study", "It has no tables of households.", remedy)
        return next(iter(self.of_zones(self.household_tables).values())).sum(axis=1).rename("households")

    def pro_rata(self, table: str, sizes: pd.Series) -> pd.DataFrame:
        """Share each area's counts among its zones, in whole people, by the zones' sizes."""
        whole = self.all_tables[table]
        shares = np.zeros((len(self.zones), whole.shape[1]), np.int64)
        for row, zones in pd.RangeIndex(len(self.zones)).groupby(self.area_rows(table)).items():
            in_area = np.tile(sizes.to_numpy()[zones], (whole.shape[1], 1))
            shares[zones] = apportion(in_area, whole.to_numpy()[row]).T
        return pd.DataFrame(shares, self.zones, whole.columns)


_LOAD_WHOLE_AREAS = "To do better, load all their zones, and then use `study.select`."


def checked_levels(given: Any, tables: Iterable[str], areas: pd.DataFrame | None) -> dict[str, str]:
    """Spell each table and column as the study does. The level "zone" is no level."""
    levels = {}
    for table, level in arguments.mapping(given, "levels", '{"tenure": "ward"}').items():
        name = labels.find(table, tables, "table", "levels")
        if labels.key(level) == "zone":
            continue
        if areas is None:
            remedy = f"Give `areas`, with a row for each zone and a column '{level}'."
            raise refusal(f"level of '{name}'", f"Nothing says which zones are in each '{level}'.", remedy)
        levels[name] = labels.find(level, areas.columns, "area column", f"level of '{name}'")
    return levels


def recognised_levels(
    tables: Mapping[str, Any], areas: pd.DataFrame, totals: Any = None, headings: Mapping[str, list[str]] | None = None
) -> dict[str, str]:
    """Tell from their codes which tables are for a column of `areas`, which is indexed by zone.

    Where codes fit several columns, one that is among the `headings` of the table's file is preferred.
    """
    codes = {
        name: _keys(indexed_by_zone(table, f"table '{name}'").index)
        for name, table in tables.items()
        if isinstance(table, pd.DataFrame)
    }
    known = _keys(areas.index)
    zones = max(codes.values(), key=lambda each: len(each & known), default=set())
    if len(zones & known) < len(zones) / 2 or not zones:
        zones = _keys(totals.index) if isinstance(totals, pd.Series) else known
    others = {name: each for name, each in codes.items() if each != zones}
    if not others:
        return {}
    areas = areas[[labels.key(zone) in zones for zone in areas.index]]
    columns = {column: _keys(values.dropna().unique()) for column, values in areas.items()}
    levels = {}
    for name, own in others.items():
        likeness = {column: _likeness(own, each) for column, each in columns.items() if len(own & each) > len(each) / 2}
        if not likeness or max(likeness.values()) <= _likeness(own, zones):
            continue
        headed = [column for column in likeness if labels.lookup(column, (headings or {}).get(name, [])) is not None]
        likeness = {column: likeness[column] for column in headed or likeness}
        best = [column for column in likeness if likeness[column] == max(likeness.values())]
        if len({tuple(map(labels.key, areas[column])) for column in best}) > 1:
            remedy = f'Say which in study.toml, as in `level = "{best[0]}"` under [tables.{name}].'
            raise refusal(f"table '{name}'", f"Its codes could be those of any of {listed(best)}.", remedy)
        levels[name] = best[0]
    return levels


def _keys(codes: Any) -> set[str]:
    return set(map(labels.key, codes.tolist()))


def _likeness(first: set[str], second: set[str]) -> float:
    return len(first & second) / len(first | second)


def lined_up(table: Any, area: pd.Series, elsewhere: pd.Series, where: str, notes: Findings) -> pd.DataFrame:
    """Return a row for each area, in the order of their first zones.

    Args:
        area: Each zone's area.
        elsewhere: The areas of any zones that `areas` lists and the study leaves out.
    """
    level = area.name
    if isinstance(table, pd.DataFrame) and (column := labels.lookup(level, table.columns)) is not None:
        table = table.set_index(column)
    table = clean_table(table, where, of_zones=False)
    area = labels.as_text(area)
    if area.isna().any():
        problem = f"It is for each '{level}', but these zones are in none: {listed(area.index[area.isna()])}."
        raise refusal(where, problem, f"Fill in the column '{level}' of the areas, or leave those zones out.")
    rows = labels.positions(area, table.index.tolist())
    if (rows < 0).any():
        problem = f"It has no row for {listed(area[rows < 0].unique())}, in which zones lie."
        remedy = "Add the rows, or leave those zones out."
        if len(spare := table.index.delete(rows[rows >= 0].tolist())):
            remedy = f"It has {listed(spare, 2)} instead. Name its rows as in the column '{level}' of the areas."
            remedy += " Or give it another column as its `level`."
        raise refusal(where, problem, remedy)

    has_zones = np.isin(np.arange(len(table)), rows)
    has_others = np.isin(np.arange(len(table)), labels.positions(elsewhere, table.index.tolist()))
    if len(unknown := table.index[~has_zones & ~has_others]):
        problem = f"No zone lies in {listed(unknown)}, so {counted(len(unknown), 'row')} of it went unused."
        notes.warn(where, problem, f"If the study should cover them, check the column '{level}' of the areas.")
    if len(cut := table.index[has_zones & has_others]):
        problem = f"The study has only part of {listed(cut)}. Adjustment gives each part its whole area's mix."
        notes.warn(where, problem, _LOAD_WHOLE_AREAS)
    first_zones = np.sort(first_of_each(rows))
    return table.iloc[rows[first_zones]].set_axis(pd.Index(area.iloc[first_zones], dtype="str", name=level))


def check_sizes(table: pd.DataFrame, bases: list[pd.Series], where: str, notes: Findings, *, any_base: bool) -> None:
    """Object where a table's totals are too far from those of its areas' zones to be counts of the same people.

    Args:
        bases: What the zones of each area add up to: their sizes, then any other totals that their tables have.
        any_base: Whether the zones' totals were given, so that a table may count something else throughout.
    """
    sums = table.sum(axis=1)
    sizes = min(bases if any_base else bases[:1], key=lambda base: abs(sums - base).median())
    usual = (sums / sizes)[sizes > 0].median() if sizes.any() else 1
    differs = abs(sums - sizes).sum() > FEW_PEOPLE
    overall = f"Its counts add up to {sums.sum():,}, but its areas' zones to {sizes.sum():,}."
    if differs and not any_base and not 1 / DIFFERENT_BASE < usual < DIFFERENT_BASE:
        causes = "They have different bases, such as people and households, or the study has only part of these areas."
        notes.error(where, f"{overall} {causes}", "To scale it to the zones, name the table that sets their `totals`.")
        return
    if differs and any_base and usual > DOUBTFUL_BASE:
        causes = "Unless it counts other people too, such as children, the study has only part of these areas."
        notes.warn(where, f"{overall} {causes} Each part gets its whole area's mix.", _LOAD_WHOLE_AREAS)
        return
    # Households, say, are fewer than people everywhere, and by more in some areas than in others.
    counts_fewer = any_base and usual < 1 / DOUBTFUL_BASE
    expected, most = (sizes * usual, DIFFERENT_BASE) if counts_fewer else (sizes, DOUBTFUL_BASE)
    is_far = abs(sums - expected) > np.maximum(FEW_PEOPLE, (most - 1) * expected)
    if is_far.any():
        worst = abs(sums - expected)[is_far].idxmax()
        problem = (
            f"In {counted(is_far.sum(), 'area')} its total is far from what the zones' suggests: '{worst}' has "
            f"{sums[worst]:,}, and its zones {sizes[worst]:,}."
        )
        notes.warn(
            where, problem, "Check that every zone is listed, in the right area. If so, adjustment can scale it."
        )


def linked(*groupings: np.ndarray) -> np.ndarray:
    """Number the zones so that those joined by any chain of areas share a number. Each grouping is (zones,) areas.

    >>> linked(np.array([0, 0, 1, 1, 2]), np.array([0, 1, 1, 2, 3])).tolist()
    [0, 0, 0, 0, 1]
    """
    from scipy import sparse
    from scipy.sparse.csgraph import connected_components

    members = sparse.vstack([summing_matrix(area) for area in groupings])
    links = sparse.bmat([[None, members.T], [members, None]])
    return pd.factorize(connected_components(links, directed=False)[1][: members.shape[1]])[0]
