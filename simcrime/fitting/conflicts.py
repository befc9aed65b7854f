"""Why a zone or area cannot be fitted exactly: the conflicts among its tables, in a user's terms.

`explain` divides a zone's error among its causes. Like `bounds_of_areas`, it rests on the lower bounds of
methods/bounds.py, and takes three steps:

1. Take each table alone. Its total may miss the zone's size, or it may count a kind of person that the survey lacks.
2. Join tables that conflict. A conflict's part is the bound of the joined tables, less the bounds that they had apart.
3. Any error above the bound of all the tables is not proved to be the fault of the data.

Where two conflicts share a table, one misplaced person may settle both. That error is counted once, under the first.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from simcrime.adjust.margins import Margin, shared_margins
from simcrime.errors import listed
from simcrime.fitting.population import Population
from simcrime.methods.base import Zones
from simcrime.methods.bounds import Prover
from simcrime.study.contents import Study
from simcrime.study.kinds import Kinds, household_kinds, person_kinds

_Tables = tuple[int, ...]  # their numbers, in order


class _Cause(NamedTuple):
    errors: float
    name: str
    words: str


def explain(population: Population, errors: pd.Series, level: str | None = None) -> pd.DataFrame:
    """Return the largest `cause`, and an `explanation` of them all, given the TAE of some zones or areas of a level."""
    reasons = []
    if len(errors):
        kinds, zones = _as_zones(population.study, population.method, level)
        explainer = _Explainer(kinds, population, level)
        rows = pd.Index(zones.codes).get_indexer(errors.index)
        for row, tae in zip(rows, errors.round(1), strict=True):
            reasons.append(explainer(zones.targets[row], zones.sizes[row], tae))
    return pd.DataFrame(reasons, errors.index, ["cause", "explanation"])


def bounds_of_areas(study: Study, method: str, level: str, errors: np.ndarray, of_zones: np.ndarray) -> np.ndarray:
    """Return (areas,) lower bounds, given the errors that were reached and the sums of the zones' own bounds.

    Adding zones together can only cancel errors, so an area taken as one zone has a bound that holds for them too.
    """
    kinds, areas = _as_zones(study, method, level)
    bounds = of_zones.copy()
    Prover(kinds, np.ones(len(kinds.names), np.int64)).raise_bounds(areas, errors, bounds)
    return bounds


def _as_zones(study: Study, method: str, level: str | None) -> tuple[Kinds, Zones]:
    """Take each area of a level as one zone, with the level's tables and the sums of its zones' own."""
    kinds = household_kinds(study) if method == "households" else person_kinds(study)
    sizes = study.households if method == "households" else study.sizes
    kinds = kinds.of_tables({*kinds.tables_at(study, None), *kinds.tables_at(study, level)})
    targets = kinds.side_by_side(study, kinds.tables_at(study, None), len(sizes))
    if level is not None:
        tables = kinds.tables_at(study, level)
        name = kinds.names[tables[0]]
        sizes = study.at_level(name, sizes)
        targets = study.at_level(name, pd.DataFrame(targets)).to_numpy() + kinds.side_by_side(study, tables, len(sizes))
    return kinds, Zones(sizes.index.tolist(), targets, sizes.to_numpy(), np.zeros(len(sizes), np.uint64))


def _errors_of_margin(margin: Margin, target: np.ndarray, size: int) -> int:
    """Return the errors that a shared margin forces on its two tables, beyond those of their totals.

    A group's count is out in one table or the other by the gap between them, and in both once it is outside that gap.
    """
    if not margin.gaps(target[None])[0]:
        return 0
    first, second = (target @ members for members in margin.members)
    outside = max(np.minimum(first, second).sum() - size, size - np.maximum(first, second).sum(), 0)
    return abs(first - second).sum() + 2 * outside - abs(first.sum() - size) - abs(second.sum() - size)


def _figure(errors: float) -> str:
    return f"{errors:,.1f}".removesuffix(".0")


class _Explainer:
    """Takes the steps at the top of this file. A zone is given as its (cells,) target, its size and its TAE.

    For an area, `own_tables` are those of its level. The rest are its zones', whose own faults are explained there.
    """

    def __init__(self, kinds: Kinds, population: Population, level: str | None) -> None:
        self.is_area = level is not None
        self.has_areas = bool(population.study.levels)
        self.kinds = kinds
        self.own_tables = kinds.tables_at(population.study, level)
        self.unit = "household" if population.method == "households" else "respondent"
        self.unfilled = kinds.together.diagonal() == 0
        pairs = {tuple(map(kinds.names.index, margin.tables)): margin for margin in shared_margins(kinds)}
        self.margins = {pair: margin for pair, margin in pairs.items() if kinds.regular[list(pair)].all()}
        self.prover = cache(lambda tables: Prover(kinds.of_tables(tables), np.ones(len(tables), np.int64)))

    def __call__(self, target: np.ndarray, size: int, tae: float) -> tuple[str, str]:
        causes = [cause for table in self.own_tables for cause in self._alone(table, target, size)]
        if sum(cause.errors for cause in causes) < tae:
            causes += self._conflicts(target, size)
        proved = sum(cause.errors for cause in causes)
        causes.append(_Cause(tae - proved, "not proved", self._not_proved(is_the_rest=proved > 0)))
        causes = sorted((cause for cause in causes if cause.errors > 0), key=lambda cause: -cause.errors)

        whole = _figure(max(tae, proved))
        sentences = [f"{_figure(cause.errors)} of {whole}: {cause.words}" for cause in causes]
        if len(causes) == 1:
            sentences = [causes[0].words]
        if proved > tae:
            how = (
                "its zones' own tables bear the rest"
                if self.is_area
                else "this method bends the size, or splits people"
            )
            sentences.append(f"The error is only {_figure(tae)}, and not {whole}, as {how}.")
        return causes[0].name, " ".join(sentences)

    def _not_proved(self, is_the_rest: bool) -> str:
        if self.is_area:
            start = "No conflict explains this" if is_the_rest else "The area's tables could be met as a whole"
            return (
                f"{start}. Its zones, or another level, may prevent a better fit. "
                "Look for a variable that two tables share, and merge its rare categories or drop one table."
            )
        start = "No conflict explains this" if is_the_rest else "Fractions of people could fit these tables"
        unless = ", unless a table of larger areas prevents it" if self.has_areas else ""
        return f"{start}, so a better population may exist{unless}."

    def _bound(self, tables: _Tables, target: np.ndarray, size: int) -> int:
        return self.prover(tables).solve(target[self.kinds.cells_of(tables)], size) if tables else 0

    def _alone(self, table: int, target: np.ndarray, size: int) -> list[_Cause]:
        """Return the errors that a table would have if there were no others."""
        kinds = self.kinds
        in_table = kinds.table_of == table
        lacking = in_table & self.unfilled & (target > 0)
        nobody = f"No {self.unit} is {listed(kinds.category[lacking])}."
        total, unmet = target[in_table].sum(), target[lacking].sum()
        if not kinds.regular[table]:
            rest = self._bound((table,), target, size) - unmet
            return [_Cause(unmet, "no such respondent", nobody), _Cause(rest, *self._describe((table,), target, size))]
        holds = f"{'its zones hold' if self.is_area else 'the zone holds'} {size:,}"
        of_total = abs(total - size)
        misplaced = abs(total - unmet - size)  # the people who would have filled those cells must go in others
        return [
            _Cause(of_total, "totals disagree", f"'{kinds.names[table]}' counts {total:,}, but {holds}."),
            _Cause(unmet + misplaced - of_total, "no such respondent", nobody),
        ]

    def _conflicts(self, target: np.ndarray, size: int) -> list[_Cause]:
        """Join the tables into ever larger groups, and return the errors that each joining adds."""
        everything = tuple(range(len(self.kinds.names)))
        groups = [{table} for table in self.own_tables] + [set(everything) - set(self.own_tables)]
        bound = cache(lambda tables: self._bound(tables, target, size))

        def added(tables: _Tables) -> int:
            parts = [tuple(table for table in tables if table in group) for group in groups]
            return bound(tables) - sum(map(bound, parts))

        causes = []
        while added(everything) > 0:
            # A shared margin is the plainest conflict. Failing that, drop tables while a conflict remains.
            tables = next((pair for pair in self.margins if added(pair) > 0), everything)
            for table in tables:
                if added(rest := tuple(other for other in tables if other != table)) > 0:
                    tables = rest
            joined = set().union(*(group for group in groups if group.intersection(tables)))
            errors = max(added(tuple(sorted(joined))), 0)
            groups = [joined, *(group for group in groups if not group & joined)]
            if margin := self.margins.get(tables):
                of_margin = min(_errors_of_margin(margin, target, size), errors)
                causes.append(_Cause(of_margin, "tables conflict", self._disagreement(margin, target)))
                errors -= of_margin
            if errors:
                causes.append(_Cause(errors, *self._describe(tables, target, size)))
        return causes

    def _disagreement(self, margin: Margin, target: np.ndarray) -> str:
        first, second = (target @ members for members in margin.members)
        group = abs(first - second).argmax()
        one, other = (listed(self.kinds.category[members[:, group] > 0], 2) for members in margin.members)
        return (
            f"'{margin.tables[0]}' counts {first[group]:,} in {one}, but '{margin.tables[1]}' counts "
            f"{second[group]:,} in {other}, and in the survey these are the same people."
        )

    def _describe(self, tables: _Tables, target: np.ndarray, size: int) -> tuple[str, str]:
        """Say who is missing, by the cells that have the highest prices in the proof that the tables conflict."""
        kinds = self.kinds
        conflict = listed(kinds.names[table] for table in tables)
        if not kinds.regular[list(tables)].all():
            return "tables conflict", f"No {size:,} of the survey's {self.unit}s add up to the counts of {conflict}."
        cells = kinds.cells_of(tables)
        prices = np.full(len(target), -np.inf)
        prices[cells] = self.prover(tables).prices(target[cells], size)
        prices[(target == 0) | self.unfilled] = -np.inf
        traits = []
        for table in tables:
            in_table = kinds.table_of == table
            is_dearest = prices > prices[in_table].max() - 1e-6
            traits.append(self._words(in_table & is_dearest))
        who = ", and also ".join(traits)
        return "no such respondent", f"The counts of {conflict} call for someone who is {who}. No respondent is."

    def _words(self, cells: np.ndarray) -> str:
        """Describe some of a table's cells, by the others if they are fewer."""
        kinds = self.kinds
        table = kinds.table_of[cells.argmax()]
        others = (kinds.table_of == table) & ~cells
        if 0 < others.sum() < cells.sum():
            return f"not in {listed(kinds.category[others], 4)}"
        return f"in {'one of ' if cells.sum() > 1 else ''}{listed(kinds.category[cells], 4)}"
