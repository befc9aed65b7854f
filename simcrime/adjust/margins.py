"""Finding, from the survey, the variables that several tables share.

Making tables agree on the margins that they share.
"""

from dataclasses import dataclass
from math import comb

import numpy as np
import pandas as pd

from simcrime.common.arrays import sparse_product
from simcrime.common.rounding import apportion, scale
from simcrime.errors import Findings, counted, listed
from simcrime.study.kinds import Kinds

FEW_RESPONDENTS = 10  # in a group; with fewer, two tables may seem to share a variable by chance
_GROUPS_DESCRIBED = 3


@dataclass(frozen=True)
class Margin:
    """Groups of cells that hold the same people in two tables, such as the owners and the renters."""

    tables: tuple[str, str]
    members: tuple[np.ndarray, np.ndarray]  # for each table, (all cells, groups): 1 where its cell is in a group
    unfilled: np.ndarray  # (all cells,): cells of the two tables that nobody fills, whose group is unknown
    respondents: np.ndarray  # (groups,)
    description: str
    group_of: dict[str, int]  # for each category of the first table

    def gaps(self, counts: np.ndarray) -> np.ndarray:
        """Return (zones,): how many people the two tables disagree by, where that can be told."""
        gap = abs(sparse_product(counts, self.members[0] - self.members[1])).sum(axis=1)
        return np.where(counts[:, self.unfilled].any(axis=1), 0, gap)

    def report(self, counts: np.ndarray, survey: pd.DataFrame, findings: Findings, row: str = "zone") -> None:
        """Describe the margin, with a warning if so few respondents show it that it may be chance."""
        where = pair_of_tables(self.tables)
        zones = int((self.gaps(counts) > 0).sum())
        verdict = f"disagree on it in {counted(zones, row)}" if zones else "agree on it"
        problem = f"They share a margin ({self._variable(survey) or self.description}), and {verdict}."
        if zones and self.respondents.min() < FEW_RESPONDENTS:
            doubt = f"One group has only {counted(self.respondents.min(), 'respondent')}, so this may be chance."
            findings.warn(where, f"{problem} {doubt}", 'If the tables share no variable, use adjust "totals".')
        else:
            findings.note(where, problem)

    def _variable(self, survey: pd.DataFrame) -> str | None:
        """Name the survey's column that divides respondents just as the groups do, if there is one."""
        groups = survey[self.tables[0]].map(self.group_of).astype(float).dropna()
        examples = groups.drop_duplicates().sort_values()
        labelled = survey.select_dtypes(exclude="number")
        for name, values in labelled.loc[examples.index].items():
            if values.nunique() != len(self.respondents):
                continue
            found = labelled[name].map(dict(zip(values, examples, strict=True))).astype(float)
            if found[groups.index].equals(groups):
                return f"{name}: {listed(values)}"
        return None


def pair_of_tables(names: tuple[str, str]) -> str:
    return f"tables '{names[0]}' and '{names[1]}'"


def connected_groups(joined: np.ndarray) -> np.ndarray:
    """Number the rows of a table of links, so that rows that are linked through its columns share a number.

    scipy.sparse.csgraph does this too, but importing it would slow the start of every command.
    """
    rows, columns = np.nonzero(joined)
    group = np.arange(len(joined))
    while True:
        of_column, lowest = np.full(joined.shape[1], len(joined)), np.full(len(joined), len(joined))
        np.minimum.at(of_column, columns, group[rows])
        np.minimum.at(lowest, rows, of_column[columns])
        if (lowest == group).all():
            return group
        group = lowest


def have_gaps(kinds: Kinds) -> np.ndarray:
    """Return (tables, tables): whether each of two has a cell that is filled, but never together with the other."""
    is_filled = kinds.together.diagonal() > 0
    is_gap = (kinds.together == 0) & is_filled & is_filled[:, None]
    first_cell = np.searchsorted(kinds.table_of, range(len(kinds.names)))
    gaps = np.logical_or.reduceat(np.logical_or.reduceat(is_gap, first_cell, axis=1), first_cell, axis=0)
    np.fill_diagonal(gaps, False)
    return gaps


def shared_margins(kinds: Kinds) -> list[Margin]:
    """Join two tables' cells wherever a respondent fills both. Two or more separate groups are a shared margin."""
    together = kinds.together > 0
    margins = []
    for first, second in np.argwhere(np.triu(have_gaps(kinds))).tolist():
        members = _members(together, kinds.table_of == first, kinds.table_of == second)
        if members.shape[2] < 2:
            continue
        unfilled = kinds.cells_of([first, second]) & ~members.any(axis=(0, 2))
        in_group = sparse_product(kinds.fills[first], members[0, kinds.table_of == first]) > 0  # (patterns, groups)
        respondents = np.bincount(kinds.pattern[kinds.kind_of, first], minlength=len(in_group)) @ in_group
        tables = kinds.names[first], kinds.names[second]
        description = _describe(members, kinds.category)
        cells, groups = np.nonzero(members[0])
        group_of = dict(zip(kinds.category[cells], groups.tolist(), strict=True))
        margins.append(Margin(tables, (members[0], members[1]), unfilled, respondents, description, group_of))
    return margins


def _members(together: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return (2, all cells, groups), given masks of two tables' cells, and which cells are ever filled together."""
    joined = together[np.ix_(first, second)]
    group = connected_groups(joined)
    groups = np.unique(group[joined.any(axis=1)])
    members = np.zeros((2, len(together), len(groups)), np.int64)
    members[0, first] = group[:, None] == groups
    members[1, second] = sparse_product(joined.T, members[0, first]) > 0
    return members


def _describe(members: np.ndarray, category: np.ndarray) -> str:
    ours_and_theirs = zip(members[0].T[:_GROUPS_DESCRIBED], members[1].T[:_GROUPS_DESCRIBED], strict=True)
    parts = [
        f"{listed(category[ours > 0], 2)} go with {listed(category[theirs > 0], 2)}" for ours, theirs in ours_and_theirs
    ]
    more = "; and so on" if members.shape[2] > _GROUPS_DESCRIBED else ""
    return "; ".join(parts) + more


def reconcile(counts: np.ndarray, published: np.ndarray, margins: list[Margin], kinds: Kinds) -> np.ndarray:
    """Make (zones, cells) counts, whose totals agree, agree on every shared margin too."""
    counts = counts.copy()
    for family in _families(margins):
        disagree = sum(margin.gaps(counts) for margin in family) > 0
        unknown = counts[:, _unfilled(family)].any(axis=1)
        zones = disagree & ~unknown
        sides = dict(_sides(family))
        if _is_one_variable(family, sides):
            counts[zones] = _share_one_variable(counts[zones], published[zones], _lined_up(sides, kinds), kinds)
        else:
            for zone in np.flatnonzero(zones):
                counts[zone] = _nearest_consistent(counts[zone], family, kinds)
    return counts


def _families(margins: list[Margin]) -> list[list[Margin]]:
    """Gather margins that have a table in common, because they must be settled together."""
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
    return np.any([margin.unfilled for margin in family], axis=0)


def _is_one_variable(family: list[Margin], sides: dict[str, np.ndarray]) -> bool:
    """It is if every pair of the tables shares a margin, and each table is always cut into the same groups."""

    def groups(members: np.ndarray) -> set[bytes]:
        return {group.tobytes() for group in members.T}

    every_pair_shares = len(family) == comb(len(sides), 2)
    return every_pair_shares and all(groups(members) == groups(sides[table]) for table, members in _sides(family))


def _lined_up(sides: dict[str, np.ndarray], kinds: Kinds) -> list[np.ndarray]:
    """Put each table's groups in the order of the first table's."""
    first = next(iter(sides.values()))
    with_first = sparse_product(kinds.together, first).T  # (its groups, all cells): the respondents in both
    return [members[:, sparse_product(with_first, members).argmax(axis=1)] for members in sides.values()]


def shape_or(counts: np.ndarray, fallback: np.ndarray) -> np.ndarray:
    """Return each zone's counts, or the fallback where it has none to show how people divide."""
    return np.where(counts.any(axis=1, keepdims=True), counts, fallback)


def _share_one_variable(counts: np.ndarray, published: np.ndarray, sides: list[np.ndarray], kinds: Kinds) -> np.ndarray:
    """Give each group the mean of the tables' figures for it, then fit each table's cells to that."""
    sizes = sparse_product(counts, sides[0]).sum(axis=1)
    shapes = [shape_or(sparse_product(published, members), sparse_product(counts, members)) for members in sides]
    figures = [scale(shape, sizes) for shape in shapes]
    agreed = apportion(np.sum(figures, axis=0), sizes)
    for members in sides:
        for group, cells in enumerate(members.T > 0):
            shape = shape_or(published[:, cells], kinds.in_survey[cells])
            counts[:, cells] = apportion(shape, agreed[:, group])
    return counts


def _nearest_consistent(counts: np.ndarray, family: list[Margin], kinds: Kinds) -> np.ndarray:
    """Move as few of one zone's people as possible, when tables share several variables at once.

    The unknowns are the people added to each cell, then those removed from each.
    """
    from scipy.optimize import Bounds, LinearConstraint, milp

    gaps = np.vstack([(margin.members[0] - margin.members[1]).T for margin in family])
    totals = np.eye(len(kinds.names), dtype=int)[kinds.table_of].T
    effect = np.vstack([gaps, totals])
    due = np.concatenate([-gaps @ counts, np.zeros(len(totals))])  # close every gap, and change no total
    cost = 1 + 1 / (counts + 1)  # large cells give way first
    most_added = np.where(_unfilled(family), 0, np.inf)
    result = milp(
        np.concatenate([cost, cost]),
        constraints=LinearConstraint(np.hstack([effect, -effect]), due, due),
        integrality=np.ones(2 * len(counts)),
        bounds=Bounds(0, np.concatenate([most_added, counts])),
    )
    added, removed = np.rint(result.x).astype(np.int64).reshape(2, -1)
    return counts + added - removed
