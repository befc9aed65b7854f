"""The census side of a study: its tables, zones, totals and larger areas, checked and lined up by zone code.

A zone is one of the smallest areas, such as an LSOA, and its size is the number of people to place in it. Most tables
have a row for each zone. `Census._read_census` cleans the tables, takes the zones from the first, and settles their
sizes. The checks of the counts themselves are in `counts`.

A table may have a row for each larger area instead, such as a ward. Its *level* is then the column of `areas` that
gives each zone's ward, and a zone's *share* of the table is the part of its ward's counts that the zone is given. The
code for such tables comes last, in the class and in the file, and a study of one level needs none of it.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from simcrime.common import labels
from simcrime.common.arguments import as_dict, require_type
from simcrime.common.arrays import connected_groups, first_of_each, summing_matrix
from simcrime.common.rounding import apportion
from simcrime.errors import Findings, InputError, counted, listed, refusal
from simcrime.study import counts
from simcrime.study.counts import LOAD_WHOLE_AREAS, Tables, clean_table
from simcrime.study.zones import align, indexed_by_zone, one_name_each, other_names, own_names

GIVE_SIZES = "Give a table of people for the zones themselves, or their `totals`."


class Census:
    """The part of a `Study` that is about places.

    Attributes:
        zones: The zones' codes. Everything that has a row a zone has them in this order.
        tables, household_tables: Counts of people, and of households. Each has a row a zone, unless it is in `levels`.
        totals: The people in each zone, if they were given. `sizes` has them in any case.
        areas: A row a zone: the larger areas that it lies in, and variables that describe it.
        levels: For each table of larger areas, the column of `areas` that its rows are for.
        shares: For those tables, each zone's part of its area's counts. A fit works them out; until then it is empty.
        sources: What messages call each input, such as the path of its file.
        notes: What was found wrong, or worth knowing, in the inputs.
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
        """Set the attributes from the arguments of `Study`, as far as can be done. Errors go into `notes`."""
        given = tables | household_tables
        self.tables, self.household_tables, self.totals, self.levels, self.shares = {}, {}, None, {}, {}
        lookup = None
        if areas is not None:
            with self.notes.catching():
                lookup = indexed_by_zone(_as_lookup(areas), self.sources["areas"])
        if lookup is not None or areas is None:
            self.levels = _checked_levels(levels, given, lookup)
        elif levels:  # they name columns of the areas, which could not be read
            self.notes.raise_errors()

        clean = self._zone_tables(self.of_zones(given), lookup)
        self.tables = _in_given_order(clean, tables)
        self.household_tables = _in_given_order(clean, household_tables)
        if not self.tables and not self.levels:  # no table could be read, and the notes say why
            return
        self.zones = next(iter(clean.values())).index if clean else self._zones_of(totals)
        with self.notes.catching():
            self._settle_totals(totals)
        with self.notes.catching():
            self.areas = pd.DataFrame(index=self.zones)
            if lookup is not None:
                rows = [given[name].index for name in self.levels if isinstance(given[name], pd.DataFrame)]
                lookup = one_name_each(lookup, self.zones, rows, self.sources["areas"], self.notes)
                self.areas = align(lookup, self.zones, self.sources["areas"], "the tables", spare=True)
        if self.levels and lookup is not None and not self.notes.errors:
            self._add_levels(tables, household_tables, lookup)

    def _zone_tables(self, tables: Tables, lookup: pd.DataFrame | None) -> Tables:
        """Clean the tables that should have a row a zone, and put their rows in the same order.

        If their rows differ because a table is really for larger areas, the error says to give that table a level. That
        is more use than a list of the zones that it lacks.
        """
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

    def _settle_totals(self, totals: Any) -> None:
        """Set `totals`, turn the tables into whole people, and check that they count the same people."""
        if isinstance(totals, str):
            name = labels.find(totals, [*self.tables, *self.levels], "table", "totals")
            if name in self.levels:
                raise refusal("totals", f"'{name}' is for larger areas, so cannot give the zones' sizes.", GIVE_SIZES)
            totals = self.tables[name].sum(axis=1)
        if totals is not None:
            self.totals = counts.zone_totals(_as_totals(totals), self.zones, self.sources["totals"])
        self.tables = counts.as_counts(self.tables, self.totals, self.sources, self.notes)
        self.household_tables = counts.as_counts(self.household_tables, None, self.sources, self.notes)
        if totals is None:
            counts.check_bases(self.tables, self.sources, self.notes)
        counts.check_bases(self.household_tables, self.sources, self.notes)

    @property
    def all_tables(self) -> Tables:
        """The tables of people, then those of households."""
        return self.tables | self.household_tables

    @property
    def sizes(self) -> pd.Series:
        """The people to place in each zone: the given totals, or else the first table's."""
        if self.totals is not None:
            return self.totals
        first = next(iter(self.zone_tables or self.tables))
        if first in self.levels and first not in self.shares:
            # People are counted only for larger areas. Until a fit, share them among the zones by their households.
            return self.pro_rata(first, self.households).sum(axis=1).rename("people")
        return counts.row_sums(self.by_zone(first)).round().astype(np.int64).rename("people")

    @property
    def households(self) -> pd.Series:
        """The households to place in each zone: the first household table's total."""
        if not self.household_tables:
            remedy = 'Mark them `base = "households"` in study.toml, and give the survey a `household` column.'
            remedy += ' A survey with `rows = "households"` needs neither, and takes any other method.'
            raise refusal("the study", "It has no tables of households.", remedy)
        first = next(iter(self.of_zones(self.household_tables).values()))
        return first.sum(axis=1).rename("households")

    # The rest of the class is for tables of larger areas.

    def _zones_of(self, totals: Any) -> pd.Index:
        """Return the zones of a study whose tables are all for larger areas. Only its totals can list them."""
        self.notes.raise_errors()
        if totals is None or isinstance(totals, str):
            raise refusal("tables", "Every table is for larger areas, so the zones' sizes are unknown.", GIVE_SIZES)
        return indexed_by_zone(_as_totals(totals).to_frame(), self.sources["totals"]).index

    def _add_levels(self, tables: Tables, household_tables: Tables, lookup: pd.DataFrame) -> None:
        """Add the tables of larger areas, each with a row for every area that has zones in the study."""
        if household_tables and not self.household_tables:
            problem = "Every table of households is for larger areas, so each zone's households are unknown."
            raise refusal("tables", problem, "Add one for the zones themselves. A single column will do.")
        elsewhere = lookup[labels.positions(lookup.index, self.zones) < 0]
        for name, level in self.levels.items():
            where, is_of_people = self.sources[name], name in tables
            own = self.tables if is_of_people else self.household_tables
            with self.notes.catching():
                given = tables[name] if is_of_people else household_tables[name]
                own[name] = _area_table(given, level, self.areas, elsewhere, where, self.notes)
                sizes = self.area_sizes(name)
                totals = sizes if is_of_people and self.totals is not None else None
                in_whole_people = counts.as_counts({name: own[name]}, totals, self.sources, self.notes)
                own.update(in_whole_people)
                if in_whole_people and sizes is not None:
                    sums = [self.at_level(name, table.sum(axis=1)) for table in self.zone_tables.values()]
                    counts.check_area_totals(own[name], [sizes, *sums], where, self.notes, any_base=totals is not None)
        self.tables = _in_given_order(self.tables, tables)
        self.household_tables = _in_given_order(self.household_tables, household_tables)
        counts.require_within_limits(self.all_tables.values(), len(self.zones))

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
        """Say whether the zones' shares of a table are known, and still add up to the table's counts."""
        shares, counts = self.shares.get(table), self.all_tables[table]
        if shares is None or not (shares.index.equals(self.zones) and shares.columns.equals(counts.columns)):
            return False
        return np.allclose(self.at_level(table, shares), counts, rtol=1e-9, atol=1e-6)

    def area_rows(self, table: str, zones: slice | np.ndarray = slice(None)) -> np.ndarray:
        """Return (zones,): the row of a table in which each zone's people are counted, for all zones or only some."""
        if table not in self.levels:
            return np.arange(len(self.zones))[zones]
        areas, codes = self.areas[self.levels[table]].iloc[zones], self.all_tables[table].index
        as_spelt = codes.get_indexer(areas)
        return as_spelt if (as_spelt >= 0).all() else labels.positions(areas, codes)

    def at_level(self, table: str, of_zones: Any) -> Any:
        """Add up a Series or DataFrame that has a row a zone, so that it has a row for each of a table's areas."""
        if table not in self.levels:
            return of_zones
        return of_zones.groupby(self.area_rows(table)).sum().set_axis(self.all_tables[table].index)

    @property
    def has_sizes(self) -> bool:
        """Whether the people in each zone are known. A study of households may count people only by larger area."""
        return self.totals is not None or bool(self.zone_tables)

    def area_sizes(self, table: str) -> pd.Series | None:
        """Return the people in each of a table's areas, by adding up its zones; None if their sizes are unknown.

        For a table of households, return the households.
        """
        if table in self.household_tables:
            return self.at_level(table, self.households)
        return self.at_level(table, self.sizes) if self.has_sizes else None

    def pro_rata(self, table: str, sizes: pd.Series) -> pd.DataFrame:
        """Split each area's counts among its zones in proportion to the zones' sizes, in whole people."""
        whole = self.all_tables[table]
        shares = np.zeros((len(self.zones), whole.shape[1]), np.int64)
        zones_of_area = pd.RangeIndex(len(self.zones)).groupby(self.area_rows(table))
        for row, zones in zones_of_area.items():
            sizes_for_each_column = np.tile(sizes.to_numpy()[zones], (whole.shape[1], 1))
            shares[zones] = apportion(sizes_for_each_column, whole.to_numpy()[row]).T
        return pd.DataFrame(shares, self.zones, whole.columns)


def _as_totals(given: Any) -> pd.Series:
    """Return the people in each zone, given as a Series, a dictionary or a DataFrame of one column."""
    if isinstance(given, pd.DataFrame):
        if (zone := labels.lookup("zone", given.columns)) is not None:
            given = given.set_index(zone)
        given = given.squeeze(axis=1)
    remedy = 'Give a table\'s name, or one number for each zone, as in {"E01011264": 1200}.'
    return pd.Series(require_type(given, pd.Series | Mapping, "totals", remedy))


def _as_lookup(given: Any) -> pd.DataFrame:
    """Return `areas` with a row a zone. It may be given as a dictionary of columns, or as just each zone's area."""
    if isinstance(given, Mapping):
        if any(map(pd.api.types.is_list_like, given.values())):
            return pd.DataFrame({name: pd.Series(column) for name, column in given.items()})
        given = pd.Series(given)
    if isinstance(given, pd.Series):
        return given.to_frame(given.name or "area")
    return require_type(given, pd.DataFrame, "areas", "Give a DataFrame with a row for each zone.")


def _in_given_order(usable: Tables, given: Tables) -> Tables:
    """Return those of the given tables that are usable. Their order matters, as the first gives the zones' sizes."""
    return {name: usable[name] for name in given if name in usable}


# The rest of the file is for tables of larger areas.


def _checked_levels(given: Any, tables: Iterable[str], areas: pd.DataFrame | None) -> dict[str, str]:
    """Return the level of each table of larger areas, spelt as `areas` spells it. "zone" is not a level."""
    levels = {}
    for table, level in as_dict(given, "levels", '{"tenure": "ward"}').items():
        name = labels.find(table, tables, "table", "levels")
        if labels.key(level) == "zone":
            continue
        if areas is None:
            remedy = f"Give `areas`, with a row for each zone and a column '{level}'."
            raise refusal(f"level of '{name}'", f"Nothing says which zones are in each '{level}'.", remedy)
        levels[name] = labels.find(level, areas.columns, "area column", f"level of '{name}'")
    return levels


def _area_table(
    table: Any, level: str, areas: pd.DataFrame, elsewhere: pd.DataFrame, where: str, notes: Findings
) -> pd.DataFrame:
    """Clean a table of larger areas, and return the rows of the study's areas, in the order of their first zones.

    Args:
        areas: The lookup's rows for the study's zones.
        elsewhere: Its rows for any zones that the study leaves out. They show which areas the study has only part of.
    """
    if isinstance(table, pd.DataFrame) and (column := labels.lookup(level, table.columns)) is not None:
        table = table.set_index(column)
    table = clean_table(table, where, of_zones=False)
    area = labels.as_text(areas[level])
    if area.isna().any():
        problem = f"It is for each '{level}', but these zones are in none: {listed(area.index[area.isna()])}."
        raise refusal(where, problem, f"Fill in the column '{level}' of the areas, or leave those zones out.")
    names = table.rename(index=own_names(table.index, area, areas)).index
    rows = labels.positions(area, names)
    if (rows < 0).any():
        problem = f"It has no row for {listed(area[rows < 0].unique())}, in which zones lie."
        remedy = "Add the rows, or leave those zones out."
        if len(spare := table.index.delete(rows[rows >= 0].tolist())):
            remedy = f"It has {listed(spare, 2)} instead. Name its rows as in the column '{level}' of the areas."
            remedy += " Or give it another column as its `level`."
        raise refusal(where, problem, remedy)

    has_zones = np.isin(np.arange(len(table)), rows)
    others = elsewhere[level].unique()
    has_others = labels.positions(table.index, [*others, *other_names(elsewhere[level], elsewhere).index]) >= 0
    if len(unknown := table.index[~has_zones & ~has_others]):
        problem = f"No zone lies in {listed(unknown)}, so {counted(len(unknown), 'row')} of it went unused."
        notes.warn(where, problem, f"If the study should cover them, check the column '{level}' of the areas.")
    if len(cut := table.index[has_zones & has_others & (labels.positions(names, others) >= 0)]):
        problem = f"The study has only part of {listed(cut)}. Adjustment gives each part its whole area's mix."
        notes.warn(where, problem, LOAD_WHOLE_AREAS)
    first_zones = np.sort(first_of_each(rows))
    return table.iloc[rows[first_zones]].set_axis(pd.Index(area.iloc[first_zones], dtype="str", name=level))


def recognised_levels(
    tables: Mapping[str, Any], areas: pd.DataFrame, totals: Any = None, headings: Mapping[str, list[str]] | None = None
) -> dict[str, str]:
    """Work out the level of each table whose row codes are more like a column of `areas` than like the zones' codes.

    Args:
        areas: Indexed by zone.
        headings: The headings in each table's file. If its codes fit several columns, one of these is preferred.
    """
    codes = {
        name: _keys(indexed_by_zone(table, f"table '{name}'").index)
        for name, table in tables.items()
        if isinstance(table, pd.DataFrame)
    }
    # The zones are the rows of the table that has most of the lookup's zones, if half of its rows are among them.
    in_lookup = _keys(areas.index)
    zones = max(codes.values(), key=lambda each: len(each & in_lookup), default=set())
    if len(zones & in_lookup) < len(zones) / 2 or not zones:
        zones = _keys(totals.index) if isinstance(totals, pd.Series) else in_lookup
    others = {name: each for name, each in codes.items() if each != zones}
    if not others:
        return {}

    areas = areas[[labels.key(zone) in zones for zone in areas.index]]
    columns = {column: _keys(values.dropna().unique()) for column, values in areas.items()}
    levels = {}
    for name, own in others.items():
        # A column is a candidate if the table has a row for over half of the areas in it.
        likeness = {column: _likeness(own, each) for column, each in columns.items() if len(own & each) > len(each) / 2}
        if not likeness or max(likeness.values()) <= _likeness(own, zones):
            continue
        headed = [column for column in likeness if labels.lookup(column, (headings or {}).get(name, [])) is not None]
        likeness = {column: likeness[column] for column in headed or likeness}
        best = [column for column in likeness if likeness[column] == max(likeness.values())]
        groupings = {tuple(map(labels.key, areas[column])) for column in best}
        if len(groupings) > 1:
            remedy = f'Say which in study.toml, as in `level = "{best[0]}"` under [tables.{name}].'
            raise refusal(f"table '{name}'", f"Its codes could be those of any of {listed(best)}.", remedy)
        levels[name] = best[0]
    return levels


def _keys(codes: Any) -> set[str]:
    return set(map(labels.key, codes.tolist()))


def _likeness(first: set[str], second: set[str]) -> float:
    """Return the codes in both sets, as a fraction of the codes in either: the Jaccard index."""
    return len(first & second) / len(first | second)


def linked(*groupings: np.ndarray) -> np.ndarray:
    """Number the groups of zones that are joined by any chain of larger areas: a graph's connected components.

    If wards cut across districts, a zone is tied to the rest of its ward, and those zones to the rest of their
    districts, and so on. Such a group must be fitted together. Each grouping is (zones,): each zone's area, by number.

    >>> linked(np.array([0, 0, 1, 1, 2]), np.array([0, 1, 1, 2, 3])).tolist()
    [0, 0, 0, 0, 1]
    """
    from scipy import sparse

    areas_of_zones = sparse.hstack([summing_matrix(area).T for area in groupings], format="csr")
    return pd.factorize(connected_groups(areas_of_zones))[0]
