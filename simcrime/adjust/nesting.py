"""Categories that lie inside another table's, as students lie inside 'not classified', and how to make them fit."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import compress

import numpy as np

from simcrime.adjust.margins import Margin, connected_groups, have_gaps, pair_of_tables, shape_or
from simcrime.common.arrays import batches_of_rows
from simcrime.common.rounding import apportion
from simcrime.errors import Findings, counted, listed
from simcrime.study.kinds import Kinds

# A gap in the survey is taken for a rule only if chance would have put this many respondents in it.
CONVINCING = 50
_ROUNDS = 6  # making room for one nest can crowd another


@dataclass(frozen=True)
class Nest:
    """Every respondent in the `inner` cells of one table is in the `outer` cells of another. Masks are of all cells."""

    tables: tuple[str, str]
    inner: np.ndarray
    beside_inner: np.ndarray  # the rest of that table, or of its group where the tables share a margin
    outer: np.ndarray
    beside_outer: np.ndarray
    unfilled: np.ndarray

    def excess(self, counts: np.ndarray) -> np.ndarray:
        """Return (zones,): how many more are inside than the outer cells have room for, where that can be told."""
        excess = counts[:, self.inner].sum(axis=1) - counts[:, self.outer].sum(axis=1)
        return np.where(counts[:, self.unfilled].any(axis=1), 0, np.maximum(excess, 0))

    def report(self, counts: np.ndarray, category: np.ndarray, findings: Findings, row: str = "zone") -> None:
        if zones := int((self.excess(counts) > 0).sum()):
            rule = f"everyone in {listed(category[self.inner], 2)} is in {listed(category[self.outer], 2)}"
            problem = f"In the survey {rule}, but {counted(zones, row)} had too few of those."
            findings.note(pair_of_tables(self.tables), problem, "People were moved to make room.")


def nested_categories(kinds: Kinds) -> list[Nest]:
    """Find the nests between every two tables that hold each respondent exactly once."""
    may_nest = have_gaps(kinds) & kinds.regular & kinds.regular[:, None]
    nests: dict[bytes, Nest] = {}
    for first, second in np.argwhere(may_nest).tolist():
        for nest in _convincing(kinds, first, second):
            # The same gap is found from both of its sides; the smaller side describes it better.
            gap = (nest.inner | nest.beside_outer).tobytes()
            if gap not in nests or nest.outer.sum() < nests[gap].outer.sum():
                nests[gap] = nest
    return list(nests.values())


def _convincing(kinds: Kinds, first: int, second: int) -> Iterator[Nest]:
    """For each cell of the first table, take the second table's cells that its respondents fill as the outer ones.

    A nest is convincing if, were the tables independent, enough respondents would be inner and yet not outer.
    """
    respondents = kinds.together.diagonal()
    ours, theirs = (np.flatnonzero((respondents > 0) & (kinds.table_of == table)) for table in (first, second))
    joined = kinds.together[np.ix_(ours, theirs)] > 0
    links = joined.astype(np.float32)
    stays_inside = links @ links.T == joined.sum(axis=1)  # (ours, ours): the second's outer cells are the first's too
    group = connected_groups(joined)
    their_group = group[joined.argmax(axis=0)]
    everyone = np.bincount(their_group, respondents[theirs])[group]
    inner, not_outer = stays_inside @ respondents[ours], everyone - joined @ respondents[theirs]
    unfilled = kinds.cells_of([first, second]) & (respondents == 0)

    def mask(cells: np.ndarray) -> np.ndarray:
        return np.bincount(cells, minlength=len(respondents)) > 0

    for cell in np.flatnonzero(inner * not_outer >= CONVINCING * everyone):
        yield Nest(
            tables=(kinds.names[first], kinds.names[second]),
            inner=mask(ours[stays_inside[cell]]),
            beside_inner=mask(ours[(group == group[cell]) & ~stays_inside[cell]]),
            outer=mask(theirs[joined[cell]]),
            beside_outer=mask(theirs[(their_group == group[cell]) & ~joined[cell]]),
            unfilled=unfilled,
        )


def crowded(nests: list[Nest], counts: np.ndarray) -> list[Nest]:
    """Return those with an excess in any zone. Wide tables have thousands, so one product first rules most out."""
    may_be = np.zeros(len(nests), bool)
    for some in batches_of_rows(len(nests), counts.shape[1]):
        signs = np.array([nest.inner.astype(float) - nest.outer for nest in nests[some]])
        for zones in batches_of_rows(len(counts), max(signs.shape)):
            may_be[some] |= (signs @ counts[zones].T.astype(float) > 0).any(axis=1)
    return [nest for nest in compress(nests, may_be) if nest.excess(counts).any()]


def make_room(
    counts: np.ndarray, nests: list[Nest], margins: list[Margin], kinds: Kinds, fixed: np.ndarray | bool = False
) -> np.ndarray:
    """Move people until every nest fits, keeping totals and shared margins.

    The two tables give way equally, unless one's cells are in the (cells,) mask `fixed`.
    """
    counts = counts.copy()
    for _ in range(_ROUNDS):
        if not (to_mend := crowded(nests, counts)):
            break
        for nest in to_mend:
            moves = [(nest.inner, nest.beside_inner), (nest.beside_outer, nest.outer)]
            moves = [(source, target) for source, target in moves if not (source & fixed).any()]
            allowed = [(source, target) for source, target in moves if _keeps_margins(source | target, margins)]
            for done, (source, target) in enumerate(allowed):
                fair_share = nest.excess(counts) // (len(allowed) - done)
                _move(counts, fair_share, source, target, kinds)
    return counts


def _keeps_margins(cells: np.ndarray, margins: list[Margin]) -> bool:
    """Moving people among some cells changes no margin if the cells are all in the same groups."""
    groups = [members[cells] for margin in margins for members in margin.members]
    return all((of_cells == of_cells[0]).all() for of_cells in groups)


def _move(counts: np.ndarray, people: np.ndarray, source: np.ndarray, target: np.ndarray, kinds: Kinds) -> None:
    """Move (zones,) people, in place, from some cells to others, in proportion to those who are there."""
    zones = np.flatnonzero(people)
    here = counts[zones]
    moving = np.minimum(people[zones], here[:, source].sum(axis=1))
    here[:, source] -= apportion(here[:, source], moving)
    here[:, target] += apportion(shape_or(here[:, target], kinds.in_survey[target]), moving)
    counts[zones] = here
