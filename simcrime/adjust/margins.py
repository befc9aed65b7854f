"""Shared margins: finding the variables that several tables have in common, and making the tables agree on them.

A table's *margin* for a variable is its counts added up by that variable alone. Tenure by age and tenure by cars both
have a margin of owners and renters, and no population can fit the two tables unless those margins are equal.

Nobody has to declare this. `shared_margins` links two tables' cells wherever a respondent fills both. Owners' cells
are linked only to owners' cells, so the links fall into separate *groups* (the connected components of a graph). Each
group must hold as many people in one table as in the other. Groups that a thin survey would be expected to show by
chance are passed over (chance.py).

`agree_on_margins` then gives each group the mean of the tables' figures, and scales the cells within it to match. If
tables share several variables at once, mending one margin would upset another, so `fewest_moves` mends them together.

Counts here are (zones, cells), with all the tables side by side. `Kinds` says which cells the survey's people fill.
"""

from dataclasses import dataclass
from math import comb
from typing import Any

import numpy as np
import pandas as pd

from simcrime.adjust.chance import UNLIKELY, chance_of_no_overlap
from simcrime.common.arrays import connected_groups, sparse_product
from simcrime.common.rounding import apportion, scale
from simcrime.errors import Findings, counted, listed
from simcrime.study.kinds import Kinds

FEW_RESPONDENTS = 10  # in a group; with fewer, two tables may seem to share a variable by chance
_ONE_SIDED = 0.002  # the chance that blurring gives gaps of one sign; with two groups, it takes ten zones
_GROUPS_DESCRIBED = 3
_COST_OF_A_MISS = 1000  # against about 1 for moving a person


@dataclass(frozen=True)
class Margin:
    """Groups of cells that hold the same people in two tables, such as the owners and the renters."""

    tables: tuple[str, str]
    members: tuple[np.ndarray, np.ndarray]  # for each table, (all cells, groups): 1 where its cell is in a group
    unfilled: np.ndarray  # (all cells,): cells of the two tables that nobody fills, whose group is unknown
    respondents: np.ndarray  # (groups,)
    chance: float  # at most how likely the survey is to show the least certain group, if the tables are unrelated
    description: str
    group_of: dict[str, int]  # for each category of the first table

    def gaps(self, counts: np.ndarray) -> np.ndarray:
        """Return (zones,): how many people the two tables disagree by, where that can be told."""
        gap = abs(sparse_product(counts, self.members[0] - self.members[1])).sum(axis=1)
        return np.where(counts[:, self.unfilled].any(axis=1), 0, gap)

    def report(self, counts: np.ndarray, survey: pd.DataFrame, findings: Findings, row: str = "zone") -> None:
        """Describe the margin, with a warning if the survey may show it by chance, or the tables contradict it."""
        where = pair_of_tables(self.tables)
        zones = int((self.gaps(counts) > 0).sum())
        verdict = f"disagree on it in {counted(zones, row)}" if zones else "agree on it"
        problem = f"They share a margin ({self._variable(survey) or self.description}), and {verdict}."
        if zones and (self.respondents.min() < FEW_RESPONDENTS or self.chance >= UNLIKELY):
            caution = f"One group has only {counted(self.respondents.min(), 'respondent')}, so this may be chance."
            findings.warn(where, f"{problem} {caution}", 'If the tables share no variable, use adjust "totals".')
        elif self._is_one_sided(counts):
            caution = "The same table is always the higher, which blurring does not explain."
            remedy = 'If they count different people, or the survey lacks a rare combination, use adjust "totals".'
            findings.warn(where, f"{problem} {caution}", remedy)
        else:
            findings.note(where, problem)

    def _is_one_sided(self, counts: np.ndarray) -> bool:
        """Say whether some group's gaps all have one sign, in too many zones for chance. This is the sign test."""
        gaps = sparse_product(counts[self.gaps(counts) > 0], self.members[0] - self.members[1])  # (zones, groups)
        higher, lower = (gaps > 0).sum(axis=0), (gaps < 0).sum(axis=0)
        longest_run = ((higher + lower) * (higher * lower == 0)).max()
        return bool(gaps.shape[1] * 0.5**longest_run < _ONE_SIDED)

    def _variable(self, survey: pd.DataFrame) -> str | None:
        """Name the survey's column that divides respondents just as the groups do, if there is one."""
        groups = survey[self.tables[0]].map(self.group_of).astype(float)
        in_a_group = groups.notna().to_numpy()
        groups = groups[in_a_group]
        examples = groups.drop_duplicates().sort_values()
        labelled = survey.select_dtypes(exclude="number")
        for name, values in labelled.loc[examples.index].items():
            if values.nunique() != len(self.respondents):
                continue
            found = labelled[name].map(dict(zip(values, examples, strict=True))).astype(float)
            if found[in_a_group].equals(groups):
                return f"{name}: {listed(values)}"
        return None


def shared_margins(kinds: Kinds) -> list[Margin]:
    """Join two tables' cells wherever a respondent fills both. Two or more separate groups are a shared margin."""
    together = kinds.together > 0
    margins = []
    for first, second in np.argwhere(np.triu(have_empty_pairs(kinds))).tolist():
        members = _members(together, kinds.table_of == first, kinds.table_of == second)
        if members.shape[2] < 2:
            continue
        unfilled = kinds.cells_of([first, second]) & ~members.any(axis=(0, 2))
        # Count each group's respondents, because a margin that very few of them show may be chance.
        in_group = sparse_product(kinds.fills[first], members[0, kinds.table_of == first]) > 0  # (patterns, groups)
        respondents = np.bincount(kinds.pattern[kinds.kind_of, first], minlength=len(in_group)) @ in_group
        chance = _chance_of_groups(members, respondents)
        # A worked example may have few respondents, but it has one for every combination of cells in each group.
        combinations = members[0].sum(axis=0) @ members[1].sum(axis=0)
        is_thin = together[np.ix_(kinds.table_of == first, kinds.table_of == second)].sum() < combinations
        if is_thin and chance == 1:
            continue
        tables = kinds.names[first], kinds.names[second]
        description = _describe(members, kinds.category)
        cells, groups = np.nonzero(members[0])
        group_of = dict(zip(kinds.category[cells], groups.tolist(), strict=True))
        margins.append(Margin(tables, (members[0], members[1]), unfilled, respondents, chance, description, group_of))
    return margins


def _chance_of_groups(members: np.ndarray, respondents: np.ndarray) -> float:
    """Return how likely chance is to keep the least certain group's respondents out of the other groups' cells."""
    ours, theirs = members.sum(axis=1)  # each (groups,): a table's cells in each group
    everyone = respondents.sum()
    return max(
        chance_of_no_overlap(some, everyone - some, everyone, (ours.sum(), our_cells), (theirs.sum(), their_cells))
        for some, our_cells, their_cells in zip(respondents, ours, theirs, strict=True)
    )


def have_empty_pairs(kinds: Kinds) -> np.ndarray:
    """Return (tables, tables): whether some cell of one and some cell of the other have no respondent in common.

    Only such a pair can share a margin, or have a nested category. Cells that nobody fills at all do not count.
    """
    is_filled = kinds.together.diagonal() > 0
    is_empty = (kinds.together == 0) & is_filled & is_filled[:, None]
    first_cell = np.searchsorted(kinds.table_of, range(len(kinds.names)))
    # Reduce the cells of each table to one row and one column, which is true if any of those cells was.
    have_any = np.logical_or.reduceat(np.logical_or.reduceat(is_empty, first_cell, axis=1), first_cell, axis=0)
    np.fill_diagonal(have_any, False)
    return have_any


def _members(together: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return (2, all cells, groups): for each of two tables, 1 where its cell is in a group.

    `first` and `second` pick out the tables' cells, and `together` says which cells a respondent fills together.
    """
    joined = together[np.ix_(first, second)]
    group = connected_groups(joined)
    groups = np.unique(group[joined.any(axis=1)])
    members = np.zeros((2, len(together), len(groups)), np.int64)
    members[0, first] = group[:, None] == groups
    members[1, second] = sparse_product(joined.T, members[0, first]) > 0
    return members


def _describe(members: np.ndarray, category: np.ndarray) -> str:
    """Put the first few groups in words, for a margin that no survey column has a name for."""
    ours_and_theirs = zip(members[0].T[:_GROUPS_DESCRIBED], members[1].T[:_GROUPS_DESCRIBED], strict=True)
    parts = [
        f"{listed(category[ours > 0], 2)} go with {listed(category[theirs > 0], 2)}" for ours, theirs in ours_and_theirs
    ]
    more = "; and so on" if members.shape[2] > _GROUPS_DESCRIBED else ""
    return "; ".join(parts) + more


def agree_on_margins(counts: np.ndarray, published: np.ndarray, margins: list[Margin], kinds: Kinds) -> np.ndarray:
    """Return counts that agree on every shared margin.

    `counts` are the tables once they have been scaled to the same totals, and `published` are the same tables before.
    A zone is left alone if it has people in a cell that no respondent fills, because their group is unknown.
    """
    counts = counts.copy()
    for family in _families(margins):
        disagree = sum(margin.gaps(counts) for margin in family) > 0
        unknown = counts[:, _unfilled(family)].any(axis=1)
        zones = disagree & ~unknown
        sides = dict(_sides(family))
        if _is_one_variable(family, sides):
            counts[zones] = _agree_on_one_variable(counts[zones], published[zones], _lined_up(sides, kinds), kinds)
        else:
            for zone in np.flatnonzero(zones):
                counts[zone] = _agree_on_several_variables(counts[zone], family, kinds)
    return counts


def _families(margins: list[Margin]) -> list[list[Margin]]:
    """Gather margins into families that are linked by their tables. Changing one table affects all its margins."""
    families: list[list[Margin]] = []
    for margin in margins:
        linked: list[Margin] = []
        apart = []
        for family in families:
            if any(table in margin.tables for table, _ in _sides(family)):
                linked += family
            else:
                apart.append(family)
        families = [*apart, [*linked, margin]]
    return families


def _sides(family: list[Margin]) -> list[tuple[str, np.ndarray]]:
    """Return both tables of each margin, with their (all cells, groups) members."""
    return [side for margin in family for side in zip(margin.tables, margin.members, strict=True)]


def _unfilled(family: list[Margin]) -> np.ndarray:
    """Return (all cells,): whether each is in one of the family's tables, but is filled by no respondent."""
    return np.any([margin.unfilled for margin in family], axis=0)


def _is_one_variable(family: list[Margin], sides: dict[str, np.ndarray]) -> bool:
    """Say whether a family is all about one variable: every two tables share a margin, always with the same groups."""

    def groups(members: np.ndarray) -> set[bytes]:
        return {group.tobytes() for group in members.T}

    every_pair_shares = len(family) == comb(len(sides), 2)
    return every_pair_shares and all(groups(members) == groups(sides[table]) for table, members in _sides(family))


def _lined_up(sides: dict[str, np.ndarray], kinds: Kinds) -> list[np.ndarray]:
    """Return each table's (all cells, groups) members, with the groups in the order that the first table has them."""
    first = next(iter(sides.values()))
    # Two tables' groups are the same one if they have the most respondents in common.
    with_first = sparse_product(kinds.together, first).T  # (its groups, all cells): the respondents in both
    return [members[:, sparse_product(with_first, members).argmax(axis=1)] for members in sides.values()]


def _agree_on_one_variable(
    counts: np.ndarray, published: np.ndarray, sides: list[np.ndarray], kinds: Kinds
) -> np.ndarray:
    """Give each group the mean of the tables' figures for it, and scale each table's cells in the group to that.

    The figures are the published ones, scaled to the zone's size but not rounded, so that rounding is done only once.
    """
    sizes = sparse_product(counts, sides[0]).sum(axis=1)
    mixes = [mix_or(sparse_product(published, members), sparse_product(counts, members)) for members in sides]
    figures = [scale(mix, sizes) for mix in mixes]
    agreed = apportion(np.sum(figures, axis=0), sizes)
    for members in sides:
        for group, cells in enumerate(members.T > 0):
            mix = mix_or(published[:, cells], kinds.in_survey[cells])
            counts[:, cells] = apportion(mix, agreed[:, group])
    return counts


def _agree_on_several_variables(counts: np.ndarray, family: list[Margin], kinds: Kinds) -> np.ndarray:
    """Return one zone's (cells,) counts after the fewest moves that close every margin's gap, and change no total."""
    gaps = np.vstack([(margin.members[0] - margin.members[1]).T for margin in family])
    totals = np.eye(len(kinds.names), dtype=int)[kinds.table_of].T
    due = np.concatenate([-gaps @ counts, np.zeros(len(totals))])
    return counts + fewest_moves(counts, np.vstack([gaps, totals]), due, due, cannot_add=_unfilled(family))


def fewest_moves(
    counts: np.ndarray,
    effect: Any,
    lowest: np.ndarray,
    highest: np.ndarray,
    cannot_add: np.ndarray,
    cannot_remove: np.ndarray | bool = False,
    may_miss: int = 0,
    nodes: int | None = None,
) -> np.ndarray:
    """Return the cheapest changes to some counts, in whole people, for which lowest <= effect @ changes <= highest.

    This is an integer programme. Its unknowns are the people added to each cell, and those removed. Each costs
    1 + 1 / (the cell's count + 1), so large cells give way before small ones. If there is no solution, nothing changes.

    Args:
        effect: (rules, counts), dense or sparse: what one more person in each cell adds to each rule's sum.
        cannot_add, cannot_remove: True for the cells that may not grow, and for those that may not shrink.
        may_miss: How many of the rules, counting from the first, may be missed at a very high cost.
        nodes: The most branches that the solver may search.
    """
    from scipy import sparse
    from scipy.optimize import Bounds, LinearConstraint, milp

    cost = 1 + 1 / (counts.ravel() + 1)
    most_added = np.where(cannot_add, 0, np.full(counts.shape, np.inf)).ravel()
    most_removed = np.where(cannot_remove, 0, counts).ravel()
    effect = sparse.csr_array(effect)
    missed, misses = sparse.eye_array(len(lowest), may_miss), np.ones(2 * may_miss)  # each rule's shortfall and excess
    result = milp(
        np.concatenate([cost, cost, _COST_OF_A_MISS * misses]),
        constraints=LinearConstraint(sparse.hstack([effect, -effect, missed, -missed]), lowest, highest),
        integrality=np.concatenate([np.ones(2 * counts.size), 0 * misses]),
        bounds=Bounds(0, np.concatenate([most_added, most_removed, np.inf * misses])),
        options={"node_limit": nodes},
    )
    if result.x is None:
        return np.zeros_like(counts)
    added, removed = np.rint(result.x[: 2 * counts.size]).astype(np.int64).reshape(2, *counts.shape)
    return added - removed


def mix_or(counts: np.ndarray, fallback: np.ndarray) -> np.ndarray:
    """Return each zone's counts, as the mix in which to share people out; or the fallback, where they are all 0."""
    return np.where(counts.any(axis=1, keepdims=True), counts, fallback)


def pair_of_tables(names: tuple[str, str]) -> str:
    return f"tables '{names[0]}' and '{names[1]}'"
