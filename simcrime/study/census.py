"""A study's census side: its tables, zones, totals and areas, checked and lined up."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from simcrime.common import labels
from simcrime.common.rounding import apportion
from simcrime.errors import Findings, InputError, refusal
from simcrime.study import arguments, counts
from simcrime.study.counts import Tables
from simcrime.study.levels import check_sizes, checked_levels, lined_up, recognised_levels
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
