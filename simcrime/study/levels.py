"""Tables whose rows are larger areas, such as wards. A table's level is the column of `areas` that names them."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from simcrime.common import labels
from simcrime.common.arrays import first_of_each, summing_matrix
from simcrime.errors import Findings, counted, listed, refusal
from simcrime.study import arguments
from simcrime.study.counts import DIFFERENT_BASE, DOUBTFUL_BASE, FEW_PEOPLE, clean_table
from simcrime.study.zones import indexed_by_zone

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
