"""Nested categories: one that lies inside a category of another table, and how to make room for it.

Every full-time student is "not classified" by occupation. So a zone cannot have 30 students and only 20 who are not
classified. The students are the *inner* cells of a *nest*, and the unclassified are its *outer* cells.

`nested_categories` finds nests from the survey, as combinations that no respondent has. `make_room` removes a zone's
excess by changing both tables equally. Here it moves 5 people out of "student", to the other cells of that table, and
5 into "not classified", from the other cells of that one. Totals and shared margins stay as they were.

A small survey also lacks combinations that are only rare, so the evidence for a nest is weighed (chance.py):

- If chance could have made the whole nest, nobody is moved for it.
- If chance could not have put any one of its categories there, the nest is *firm*, and room is always made.
- Otherwise the zone's own tables decide. An excess that blurring could explain is removed. A larger one, or any in
  tables that show no sign of blurring, is taken as proof that the zone has people whom the survey lacks.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import compress

import numpy as np

from simcrime.adjust.chance import UNLIKELY, chance_of_no_overlap
from simcrime.adjust.margins import Margin, have_empty_pairs, mix_or, pair_of_tables
from simcrime.common.arrays import batches_of_rows, connected_groups
from simcrime.common.rounding import apportion
from simcrime.errors import Findings, counted, listed
from simcrime.study.kinds import Kinds

# A combination that no respondent has is taken to be impossible only if chance would have given it this many.
CONVINCING = 50
_ROUNDS = 6  # making room for one nest can crowd another
_LEAST_BLUR = 10  # people; blurring a few small cells, by 2 or 3 each, can add up to this


@dataclass(frozen=True)
class Nest:
    """Every respondent in the `inner` cells of one table is in the `outer` cells of another.

    Each array is (cells,), over all the tables, and is true for the cells that it names.
    """

    tables: tuple[str, str]
    inner: np.ndarray
    beside_inner: np.ndarray  # the other cells of the inner ones' table; if there is a shared margin, of their group
    outer: np.ndarray
    beside_outer: np.ndarray  # the same for the outer cells' table
    unfilled: np.ndarray  # cells of the two tables that no respondent fills, so that nothing is known of them
    may_be_chance: bool
    is_firm: bool

    def excess(self, counts: np.ndarray) -> np.ndarray:
        """Return (zones,): how many more are inside than the outer cells have room for, where that can be told."""
        excess = counts[:, self.inner].sum(axis=1) - counts[:, self.outer].sum(axis=1)
        return np.where(counts[:, self.unfilled].any(axis=1), 0, np.maximum(excess, 0))

    def to_remove(self, counts: np.ndarray, is_blurred: np.ndarray) -> np.ndarray:
        """Return (zones,): the excess, where the evidence justifies moving people."""
        excess = self.excess(counts)
        return excess if self.is_firm else excess * (is_blurred & (excess <= self._blur(counts)))

    def _blur(self, counts: np.ndarray) -> np.ndarray:
        """Return (zones,): the most excess that blurring could explain. Errors add up as the square root of size."""
        people = counts[:, self.inner | self.beside_inner].sum(axis=1)
        return _LEAST_BLUR + np.sqrt(people) / 2

    def report(
        self, counts: np.ndarray, is_blurred: np.ndarray, category: np.ndarray, findings: Findings, row: str = "zone"
    ) -> None:
        """Note the zones that have too many people inside the nest. Warn if blurring cannot be why some are moved."""
        where = pair_of_tables(self.tables)
        rule = f"In the survey everyone in {listed(category[self.inner], 2)} is in {listed(category[self.outer], 2)}"
        removed = self.to_remove(counts, is_blurred)
        if left := int((self.excess(counts) > removed).sum()):
            problem = (
                f"{rule}, but {counted(left, row)} had too few of those. The survey may lack the others by chance."
            )
            findings.note(where, problem, "Nobody was moved there, so it will show as error.")
        problem = f"{rule}, but {counted(int((removed > 0).sum()), row)} had too few of those."
        if (removed > self._blur(counts) * is_blurred.any()).any():
            problem += f" The gap is up to {removed.max():,}, which blurring does not explain."
            remedy = 'Check that the survey defines both as the census does. To move nobody, use adjust "totals".'
            findings.warn(where, problem, f"People were moved to make room. {remedy}")
        elif removed.any():
            findings.note(where, problem, "People were moved to make room.")


def nested_categories(kinds: Kinds) -> list[Nest]:
    """Find the nests between every two tables that hold each respondent exactly once."""
    may_nest = have_empty_pairs(kinds) & kinds.regular & kinds.regular[:, None]
    nests: dict[bytes, Nest] = {}
    for first, second in np.argwhere(may_nest).tolist():
        for nest in _convincing(kinds, first, second):
            # "Every student is young" and "nobody old is a student" are one rule, found from each table in turn.
            # Keep the wording that has fewer outer cells.
            rule = (nest.inner | nest.beside_outer).tobytes()
            if rule not in nests or nest.outer.sum() < nests[rule].outer.sum():
                nests[rule] = nest
    return list(nests.values())


def _convincing(kinds: Kinds, first: int, second: int) -> Iterator[Nest]:
    """Yield the nests of the first table's cells ("ours") within the second's ("theirs") that are large enough.

    Take each of our cells. The outer cells are those of theirs that its respondents fill, and the inner cells are all
    of ours whose respondents stay inside those. Were the tables independent, the expected number who are inner and yet
    not outer would be inner * not outer / everyone, as in a chi-square test. The survey has none, which is convincing
    if that expected number is large.
    """
    respondents = kinds.together.diagonal()
    ours, theirs = (np.flatnonzero((respondents > 0) & (kinds.table_of == table)) for table in (first, second))
    joined = kinds.together[np.ix_(ours, theirs)] > 0  # (ours, theirs): whether anyone fills both
    links = joined.astype(np.float32)
    # Count the cells of theirs that each two of ours are both joined to. If that is all of the second one's, its
    # respondents stay inside the first one's outer cells.
    stays_inside = links @ links.T == joined.sum(axis=1)
    group = connected_groups(joined)
    their_group = group[joined.argmax(axis=0)]
    everyone = np.bincount(their_group, respondents[theirs])[group]  # within the group, if there is a shared margin
    inner, not_outer = stays_inside @ respondents[ours], everyone - joined @ respondents[theirs]
    unfilled = kinds.cells_of([first, second]) & (respondents == 0)

    def mask(cells: np.ndarray) -> np.ndarray:
        return np.bincount(cells, minlength=len(respondents)) > 0

    for cell in np.flatnonzero(inner * not_outer >= CONVINCING * everyone):
        our_cells, their_cells = group == group[cell], their_group == group[cell]
        inside, outside = ours[stays_inside[cell]], theirs[their_cells & ~joined[cell]]
        on_offer = our_cells.sum(), their_cells.sum()
        of_whole, of_weakest = _chances(respondents[inside], respondents[outside], everyone[cell], *on_offer)
        yield Nest(
            tables=(kinds.names[first], kinds.names[second]),
            inner=mask(inside),
            beside_inner=mask(ours[our_cells & ~stays_inside[cell]]),
            outer=mask(theirs[joined[cell]]),
            beside_outer=mask(outside),
            unfilled=unfilled,
            may_be_chance=of_whole >= UNLIKELY,
            is_firm=of_weakest < UNLIKELY,
        )


def _chances(inside: np.ndarray, outside: np.ndarray, everyone: float, ours: int, theirs: int) -> tuple[float, float]:
    """Return how likely chance is to make a whole nest, and to add the cell for which there is least evidence.

    Args:
        inside, outside: The respondents in each inner cell, and in each cell that is not outer. Nobody is in both.
        ours, theirs: How many cells each of those was picked from.
    """
    of_whole = chance_of_no_overlap(inside.sum(), outside.sum(), everyone, (ours, len(inside)), (theirs, len(outside)))
    of_smallest_inside = chance_of_no_overlap(inside.min(), outside.sum(), everyone, (ours, 1))
    of_smallest_outside = chance_of_no_overlap(outside.min(), inside.sum(), everyone, (theirs, 1))
    return of_whole, max(of_smallest_inside, of_smallest_outside)


def crowded(nests: list[Nest], counts: np.ndarray) -> list[Nest]:
    """Return the nests that are not chance, and have an excess in any zone.

    Wide tables have thousands, so a matrix product sifts them first.
    """
    nests = [nest for nest in nests if not nest.may_be_chance]
    may_be = np.zeros(len(nests), bool)
    for some in batches_of_rows(len(nests), counts.shape[1]):
        signs = np.array([nest.inner.astype(float) - nest.outer for nest in nests[some]])
        for zones in batches_of_rows(len(counts), max(signs.shape)):
            may_be[some] |= (signs @ counts[zones].T.astype(float) > 0).any(axis=1)
    return [nest for nest in compress(nests, may_be) if nest.excess(counts).any()]


def make_room(
    counts: np.ndarray,
    is_blurred: np.ndarray,
    nests: list[Nest],
    margins: list[Margin],
    kinds: Kinds,
    fixed: np.ndarray | bool = False,
) -> np.ndarray:
    """Move people until every nest fits, keeping totals and shared margins.

    The two tables give way equally, unless one's cells are in the (cells,) mask `fixed`. `is_blurred` is (zones,):
    whether a zone's tables disagreed in any other way.
    """
    counts = counts.copy()
    for _ in range(_ROUNDS):
        to_mend = [nest for nest in crowded(nests, counts) if nest.to_remove(counts, is_blurred).any()]
        if not to_mend:
            break
        for nest in to_mend:
            # People can leave the inner cells, or join the outer ones. Each move is from a source to a target.
            moves = [(nest.inner, nest.beside_inner), (nest.beside_outer, nest.outer)]
            moves = [(source, target) for source, target in moves if not (source & fixed).any()]
            allowed = [(source, target) for source, target in moves if _keeps_margins(source | target, margins)]
            for done, (source, target) in enumerate(allowed):
                fair_share = nest.to_remove(counts, is_blurred) // (len(allowed) - done)
                _move(counts, fair_share, source, target, kinds)
    return counts


def _keeps_margins(cells: np.ndarray, margins: list[Margin]) -> bool:
    """Say whether people can move among some cells without changing any margin: the cells are all in the same group."""
    groups = [members[cells] for margin in margins for members in margin.members]
    return all((of_cells == of_cells[0]).all() for of_cells in groups)


def _move(counts: np.ndarray, people: np.ndarray, source: np.ndarray, target: np.ndarray, kinds: Kinds) -> None:
    """Move (zones,) people, in place, from some cells to others, in proportion to those who are there."""
    zones = np.flatnonzero(people)
    here = counts[zones]
    moving = np.minimum(people[zones], here[:, source].sum(axis=1))
    here[:, source] -= apportion(here[:, source], moving)
    here[:, target] += apportion(mix_or(here[:, target], kinds.in_survey[target]), moving)
    counts[zones] = here
