"""Synthetic reconstruction: building each person one attribute at a time, by drawing from conditional probabilities.

A zone's people are first given an age, say; then a tenure, given their age; then a number of cars, given both. The
methods, `Conditional` and `SimLeeds1` to `SimLeeds4`, differ only in where those probabilities come from. Their fit is
not exact, because the draws are random.

SimLeeds 1 to 3 can build someone whom the survey lacks. `with_invented_respondents` adds those people to the survey.
"""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import product, repeat

import numpy as np
import pandas as pd

from simcrime import limits
from simcrime.common import labels
from simcrime.common.arguments import checked_number
from simcrime.common.arrays import batches_of_rows, distinct_rows, starts
from simcrime.common.rounding import apportion
from simcrime.errors import refusal
from simcrime.methods.base import Method, Placed, Zones, table_order
from simcrime.methods.draw import Respondents
from simcrime.methods.ipf import ProportionalFitter
from simcrime.methods.kernels import kernel, substreams
from simcrime.study.contents import Study
from simcrime.study.kinds import Kinds, person_kinds
from simcrime.study.respondents import RESERVED

_TINY = 1e-7  # a chance that counts only when every other choice has none
_NEXT_TO_NOTHING = 1e-300  # added to every chance, so that no group's add up to 0
DONORS = 3  # for each invented combination
INVENTED_WEIGHT = 1e-9  # of the donor's, so that they add nothing to any model of the survey
_MOST_COMBINATIONS = 200_000
_AT_ONCE = 500  # invented people, each compared with every kind
_GENERIC = re.compile(r"yes|no|true|false|\d+")  # labels that two different variables could share
Chances = list[np.ndarray]  # for each step that is drawn, the relative chance of each of its branches


@dataclass(frozen=True)
class Step:
    """The drawing of one table's attribute: one level of a probability tree.

    People who are alike in the attributes drawn so far form a group. Each group has a branch for every cell of this
    table that someone in the group could have. The branches are the groups of the next step.
    """

    branch_of: np.ndarray  # (kinds,): the branch that leads to each
    example: np.ndarray  # (branches,): a kind in each
    first_branch: np.ndarray  # (groups + 1,): where each group's branches begin
    cell: np.ndarray  # (branches,): the cell that each gives a person
    cells: np.ndarray  # (all cells,): true for this table's

    def draw(self, groups: np.ndarray, chances: np.ndarray, generator: np.random.Generator) -> np.ndarray:
        """Give each person a branch of their group, by Monte Carlo sampling from the cumulative chances."""
        return _draw_branches(groups, self.first_branch, chances, generator.random(len(groups)))


@kernel()
def _draw_branches(groups: np.ndarray, first: np.ndarray, chances: np.ndarray, randoms: np.ndarray) -> np.ndarray:
    """Return (people,) branches, given their groups and a random number for each. The rest is as in a `Step`."""
    branches = np.empty(len(groups), np.int64)
    for person, group in enumerate(groups):
        total = 0.0
        for branch in range(first[group], first[group + 1]):
            total += chances[branch] + _NEXT_TO_NOTHING
        wanted = randoms[person] * total
        for branch in range(first[group], first[group + 1]):
            branches[person] = branch
            wanted -= chances[branch] + _NEXT_TO_NOTHING
            if wanted < 0:
                break
    return branches


class _Chain(Method):
    """Takes each person through a `Step` for each table. The last branch is a kind, of which a respondent is drawn."""

    def __init__(self, study: Study, order: Sequence[str], invent: bool) -> None:
        filtered = [name for name in study.tables if name in study.fills]
        for name in filtered:
            if study.survey.empty or not person_kinds(study, [name]).regular.all():
                problem = "This method needs everyone to be in exactly one of its columns."
                raise refusal(study.sources[name], problem, "Mend the filters, or use annealing or IPF.")
        self.study = with_invented_respondents(study.without_fills()) if invent else study
        self.kinds = kinds = person_kinds(self.study)
        self.respondents = Respondents(kinds)
        self.order = table_order(study, kinds, order)
        self.steps = []
        cells = np.nonzero(kinds.incidence)[1].reshape(len(kinds), -1)  # (kinds, tables)
        group_of = np.zeros(len(kinds), np.int64)
        for table in self.order:
            example, branch_of = distinct_rows(np.column_stack([group_of, cells[:, table]]))
            first = starts(np.bincount(group_of[example]))
            self.steps.append(Step(branch_of, example, first, cells[example, table], kinds.table_of == table))
            group_of = branch_of

    def chances(self, targets: np.ndarray) -> Iterable[Chances]:
        """Return the chances for each zone in turn, given (zones, cells) targets."""
        raise NotImplementedError

    def build(self, target: np.ndarray, size: int, chances: Chances, generator: np.random.Generator) -> np.ndarray:
        """Build one zone's people, given its (cells,) target. Return each one's branch at the last step."""
        raise NotImplementedError

    def fit(self, zones: Zones) -> Placed:
        people, inhabited = [np.empty(0, np.int64)], np.flatnonzero(zones.sizes)
        for zone, chances in zip(inhabited, self.chances(zones.targets[inhabited]), strict=True):
            generator = np.random.default_rng(zones.streams[zone])
            people.append(self.build(zones.targets[zone], zones.sizes[zone], chances, generator))
        kinds = self.steps[-1].example[np.concatenate(people)].astype(np.uint32)
        return Placed(*self.respondents.draw(kinds, starts(zones.sizes), substreams(zones.streams, 1)))


class Conditional(_Chain):
    """Harland et al.'s conditional probabilities: the survey's, corrected towards the zone's tables. Options:

    order: The tables to take first; the rest follow in the study's order.
    iterations: The most times that an attribute is drawn again, reweighted to its table, while its TAE falls.
    """

    def __init__(self, study: Study, *, order: Sequence[str] = (), iterations: int = 20) -> None:
        super().__init__(study, order, invent=False)
        self.iterations = checked_number(iterations, "iterations", 1, 10_000, whole=True)
        self.in_survey = [np.bincount(step.branch_of, self.kinds.prior) for step in self.steps]

    def chances(self, targets: np.ndarray) -> Iterable[Chances]:
        return repeat(self.in_survey, len(targets))

    def build(self, target: np.ndarray, size: int, chances: Chances, generator: np.random.Generator) -> np.ndarray:
        people = np.zeros(size, np.int64)
        for step, of_branches in zip(self.steps, chances, strict=True):
            groups = people
            weight = np.where(target > 0, 1, _TINY)
            lowest = np.inf
            for _ in range(self.iterations):
                drawn = step.draw(groups, of_branches * weight[step.cell], generator)
                made = np.bincount(step.cell[drawn], minlength=len(target))
                tae = abs(made - target)[step.cells].sum()
                if tae >= lowest:
                    break
                people, lowest = drawn, tae
                # Draw again, with each cell's chance scaled by how far the last draw missed it.
                corrected = weight * target / np.maximum(made, 0.5)
                weight = np.where(step.cells & (target > 0), corrected, weight)
        return people


class _SimLeeds(_Chain):
    """The first table is the baseline, and is met exactly. `order` lists the tables to take first."""

    def build(self, target: np.ndarray, size: int, chances: Chances, generator: np.random.Generator) -> np.ndarray:
        baseline = apportion(target[None, self.steps[0].cell], np.array([size]))[0]
        people = np.repeat(np.arange(len(baseline)), baseline)
        for step, of_branches in zip(self.steps[1:], chances, strict=True):
            people = step.draw(people, of_branches, generator)
        return people


class SimLeeds1(_SimLeeds):
    """Chances come from the zone's own tables, given the variables that they share."""

    def __init__(self, study: Study, *, order: Sequence[str] = ()) -> None:
        super().__init__(study, order, invent=True)

    def chances(self, targets: np.ndarray) -> Iterable[Chances]:
        return ([target[step.cell] + _TINY for step in self.steps[1:]] for target in targets)


class SimLeeds2(_SimLeeds):
    """Chances come from the survey, given the baseline attributes. No other table is used."""

    def __init__(self, study: Study, *, order: Sequence[str] = ()) -> None:
        person_kinds(study)  # refuses a study with no survey
        super().__init__(study, order, invent=True)
        incidence = self.kinds.incidence.astype(float)
        together = (incidence.T * self.kinds.prior) @ incidence
        baseline = self.steps[0]
        baseline_cell = baseline.cell[baseline.branch_of]  # (kinds,)
        self.in_survey = [together[baseline_cell[step.example], step.cell] for step in self.steps[1:]]

    def chances(self, targets: np.ndarray) -> Iterable[Chances]:
        return repeat(self.in_survey, len(targets))


class SimLeeds4(_SimLeeds):
    """Chances come from the survey's joint distribution, fitted to the zone's tables by `iterations` of IPF."""

    needs_survey = True

    def __init__(self, study: Study, *, order: Sequence[str] = (), iterations: int = 10) -> None:
        super().__init__(study, order, invent=not self.needs_survey)
        self.fitter = ProportionalFitter(self.kinds)
        self.start = self.kinds.prior if self.needs_survey else np.ones(len(self.kinds))
        self.passes = np.tile(self.order, checked_number(iterations, "iterations", 1, 10_000, whole=True))

    def chances(self, targets: np.ndarray) -> Iterable[Chances]:
        for some in batches_of_rows(len(targets), len(self.kinds)):
            joint = np.outer(self.start, np.ones(len(targets[some])))  # (kinds, zones)
            self.fitter.fit(joint, targets[some] + _TINY, self.passes)
            for of_zone in np.ascontiguousarray(joint.T):
                yield [np.bincount(step.branch_of, of_zone) for step in self.steps[1:]]


class SimLeeds3(SimLeeds4):
    """Chances come from the zone's tables alone, joined by IPF from an even start."""

    needs_survey = False


def with_invented_respondents(study: Study) -> Study:
    """Add respondents for each possible combination of cells that nobody in the survey has.

    They take all their other answers from a `donor` who shares most cells with them (hot-deck imputation).
    """
    people = _possible_people(study)
    if study.survey.empty:
        return study.replace(survey=_with_ids(people))
    in_survey = pd.MultiIndex.from_frame(study.survey[people.columns])
    people = people[~pd.MultiIndex.from_frame(people).isin(in_survey)]
    survey = study.survey.assign(weight=study.design_weights, donor=study.survey.index)
    donors = survey.iloc[_donors(study, people).ravel()].reset_index(drop=True)
    cells = people.loc[people.index.repeat(DONORS)].reset_index(drop=True)
    invented = _made_consistent(donors.assign(**cells), study)
    invented["weight"] *= INVENTED_WEIGHT
    return study.replace(survey=pd.concat([survey, _with_ids(invented)]))


def _possible_people(study: Study) -> pd.DataFrame:
    """Return a row for each combination of cells that does not contradict itself, in label order."""
    names = sorted(study.tables, key=labels.key)
    codes = np.empty((1, 0), np.int64)  # (combinations, tables so far)
    for table, name in enumerate(names):
        order = np.array(labels.in_label_order(study.tables[name].columns))
        allowed = np.ones((len(codes), len(order)), bool)
        for earlier in range(table):
            allowed &= _agreement(study, names[earlier], name)[:, order][codes[:, earlier]]
        rows, cells = np.nonzero(allowed)
        remedy = 'Use fewer tables or categories, or a method that keeps to the survey, such as "simleeds4".'
        limits.require_within(len(rows), _MOST_COMBINATIONS, "combinations of cells", "the tables", remedy)
        codes = np.column_stack([codes[rows], order[cells]])
    columns = {
        name: pd.Categorical.from_codes(cells, study.tables[name].columns.astype("str"))
        for name, cells in zip(names, codes.T, strict=True)
    }
    return pd.DataFrame(columns)


def _variables(columns: pd.Index) -> list[np.ndarray]:
    """Split a cross-tabulation's labels, such as 'Owned_1Car', into an array of values for each variable."""
    parts = [[labels.key(part) for part in re.split("[_;]", label)] for label in columns]
    if len({len(each) for each in parts}) > 1:
        parts = [[labels.key(label)] for label in columns]
    return list(np.array(parts).T)


def _agreement(study: Study, first: str, second: str) -> np.ndarray:
    """Return (first's cells, second's cells): whether they agree on the variables that their labels share."""
    ours = _variables(study.tables[first].columns)
    theirs = _variables(study.tables[second].columns)
    agree = np.ones((len(ours[0]), len(theirs[0])), bool)
    if len(ours) == len(theirs) == 1:
        return agree
    for one, other in product(ours, theirs):
        if set(one) != set(other) or all(map(_GENERIC.fullmatch, one)):
            continue
        same = one[:, None] == other
        survey_agrees = study.survey.empty or same[study.survey[first].cat.codes, study.survey[second].cat.codes].all()
        if survey_agrees:
            agree &= same
    return agree


def _with_ids(people: pd.DataFrame) -> pd.DataFrame:
    return people.set_axis(pd.Index([f"invented-{row + 1}" for row in range(len(people))], dtype="str", name="id"))


def _donors(study: Study, people: pd.DataFrame) -> np.ndarray:
    """Return (people, DONORS): respondents drawn by design weight among those who share most cells with each."""
    kinds = person_kinds(study)
    generator = np.random.default_rng(0)
    cells = np.column_stack([kinds.cells[name].get_indexer(people[name]) for name in kinds.names])
    drawn = np.empty((len(people), DONORS), np.int64)
    for start in range(0, len(people), _AT_ONCE):
        rows = slice(start, start + _AT_ONCE)
        drawn[rows] = _nearest_kinds(kinds, cells[rows], generator)
    return _one_of_each(kinds, drawn, generator)


def _nearest_kinds(kinds: Kinds, cells: np.ndarray, generator: np.random.Generator) -> np.ndarray:
    """Given (people, tables) cells, draw (people, DONORS) kinds by weight among those that share most of them."""
    shared = np.zeros((len(cells), len(kinds)), np.int16)
    for table, fills in enumerate(kinds.fills):
        shared += fills.T[:, kinds.pattern[:, table]].astype(np.int16, order="C")[cells[:, table]]
    is_nearest = shared == shared.max(axis=1, keepdims=True)
    reached = np.cumsum(is_nearest * kinds.prior, axis=1)
    wanted = generator.random((len(cells), DONORS)) * reached[:, -1:]
    return (reached[:, None, :] <= wanted[:, :, None]).sum(axis=2)


def _one_of_each(kinds: Kinds, drawn: np.ndarray, generator: np.random.Generator) -> np.ndarray:
    """Draw a respondent of each given kind, by design weight."""
    members = np.argsort(kinds.kind_of, kind="stable")
    first = starts(np.bincount(kinds.kind_of))
    reached = np.cumsum(kinds.weight[members])
    end_of_kind = np.cumsum(kinds.prior)[drawn]
    place = np.searchsorted(reached, end_of_kind - generator.random(drawn.shape) * kinds.prior[drawn])
    return members[np.clip(place, first[drawn], first[drawn + 1] - 1)]  # rounding may reach the next kind


def _made_consistent(invented: pd.DataFrame, study: Study) -> pd.DataFrame:
    """Make invented people consistent: one who is put in the cell 'Owned_1Car' must own, whatever their donor does.

    A survey column follows a table in this way if all the respondents in each cell give the same answer to it.
    """
    for name in study.tables:
        cell = study.survey[name].cat.codes.to_numpy()
        new_cell = invented[name].cat.codes.to_numpy()
        example = np.full(study.tables[name].shape[1], -1)  # a respondent in each cell
        example[cell] = np.arange(len(cell))
        seen = example[new_cell] >= 0
        for column in study.survey.columns.difference([*study.tables, *study.outcomes, *RESERVED]):
            codes = pd.factorize(study.survey[column])[0]
            is_decided = (codes == codes[example[cell]]).all()
            if is_decided:
                invented.loc[seen, column] = study.survey[column].array[example[new_cell[seen]]]
    return invented
