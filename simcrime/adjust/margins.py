"""Finding, from the survey, the variables that several tables share."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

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

    def gaps(self, counts: np.ndarray) -> np.ndarray:
        """Return (zones,): how many people the two tables disagree by, where that can be told."""
        gap = abs(counts @ (self.members[0] - self.members[1])).sum(axis=1)
        return np.where(counts[:, self.unfilled].any(axis=1), 0, gap)

    def report(self, counts: np.ndarray, findings: Findings, row: str = "zone") -> None:
        """Describe the margin, with a warning if so few respondents show it that it may be chance."""
        where = pair_of_tables(self.tables)
        zones = int((self.gaps(counts) > 0).sum())
        verdict = f"disagree on it in {counted(zones, row)}" if zones else "agree on it"
        problem = f"They share a margin ({self.description}), and {verdict}."
        if zones and self.respondents.min() < FEW_RESPONDENTS:
            doubt = f"One group has only {counted(self.respondents.min(), 'respondent')}, so this may be chance."
            findings.warn(where, f"{problem} {doubt}", 'If the tables share no variable, use adjust "totals".')
        else:
            findings.note(where, problem)


def pair_of_tables(names: tuple[str, str]) -> str:
    return f"tables '{names[0]}' and '{names[1]}'"


def connected_groups(joined: np.ndarray) -> np.ndarray:
    """Number the rows of a table of links, so that rows that are linked through its columns share a number.

    scipy.sparse.csgraph does this too, but importing it would slow the start of every command.
    """
    group = np.arange(len(joined))
    while True:
        of_column = np.where(joined, group[:, None], len(joined)).min(axis=0)
        lowest = np.where(joined, of_column, len(joined)).min(axis=1)
        if (lowest == group).all():
            return group
        group = lowest


def shared_margins(kinds: Kinds) -> list[Margin]:
    """Join two tables' cells wherever a respondent fills both. Two or more separate groups are a shared margin."""
    fills = (kinds.incidence > 0).astype(np.float32)
    together = fills.T @ fills > 0
    margins = []
    for first, second in combinations(range(len(kinds.names)), 2):
        members = _members(together, kinds.table_of == first, kinds.table_of == second)
        if members.shape[2] < 2:
            continue
        unfilled = kinds.cells_of([first, second]) & ~members.any(axis=(0, 2))
        respondents = np.bincount(kinds.kind_of) @ (fills @ members[0] > 0)
        tables = kinds.names[first], kinds.names[second]
        description = _describe(members, kinds.category)
        margins.append(Margin(tables, (members[0], members[1]), unfilled, respondents, description))
    return margins


def _members(together: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return (2, all cells, groups), given masks of two tables' cells, and which cells are ever filled together."""
    joined = together[np.ix_(first, second)]
    group = connected_groups(joined)
    groups = np.unique(group[joined.any(axis=1)])
    members = np.zeros((2, len(together), len(groups)), np.int64)
    members[0, first] = group[:, None] == groups
    members[1, second] = joined.T @ members[0, first] > 0
    return members


def _describe(members: np.ndarray, category: np.ndarray) -> str:
    parts = [
        f"{listed(category[ours > 0], 2)} go with {listed(category[theirs > 0], 2)}"
        for ours, theirs in zip(members[0].T, members[1].T, strict=True)
    ]
    more = "; and so on" if len(parts) > _GROUPS_DESCRIBED else ""
    return "; ".join(parts[:_GROUPS_DESCRIBED]) + more
