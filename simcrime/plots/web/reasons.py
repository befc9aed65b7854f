"""Putting an area's drivers into words, with the census figures that lie behind them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from simcrime.common import labels
from simcrime.common.arrays import first_of_each, summing_matrix
from simcrime.estimation.draws import or_nan
from simcrime.estimation.explaining import Explanation
from simcrime.estimation.model import BENCHMARK, LOCAL_ANSWERS, NEIGHBOURHOOD
from simcrime.study.contents import Study
from simcrime.study.names import crossed_variables, noun, table_in_words

_MOST_REASONS = 2  # in one sentence, besides one that pulls the other way
_WORTH_SAYING = 0.3  # of the largest part
_WORTH_NAMING = 0.1  # of the largest part, for the first reason in a sentence
_EVERYONE = 99.999  # per cent
_PREFER_MORE = 2  # "more in deprived areas" is far easier to read than "fewer in the least deprived"


@dataclass(frozen=True)
class _Groups:
    """The groups of people that one driver is about."""

    phrases: list[str]
    people: np.ndarray  # (zones, groups)
    contrast: np.ndarray  # (groups,): the effect of being in each, against being in the rest
    is_estimated: bool = False  # true where the census counts them only for larger areas


class Reasons:
    """The words for one outcome's drivers.

    Attributes:
        names: Each column of `drivers`, as a heading.
        subjects: The same, as the subject of a sentence.
        can_lead: Whether a sentence may give it as a reason. A sensitive one would be read as blame, and the
            combinations name nothing that can be seen. Those come only after another, if they count for more.
    """

    def __init__(self, study: Study, explanation: Explanation) -> None:
        self.study, self.explanation = study, explanation
        estimator, kinds = explanation.estimator, explanation.estimator.kinds
        measurement = estimator.measurement
        is_subgroup = not measurement.is_of_everyone
        self.whom = f"these {study.words.people}" if is_subgroup else study.words.people
        self.counted = np.bincount(kinds.kind_of, kinds.share * (measurement.base > 0))  # (kinds,)
        self.people = explanation.by_kind @ self.counted

        # Each driver's heading, its words as a subject, and the groups that it is about.
        drivers: list[tuple[str, str, _Groups | None]] = []
        for table, name in enumerate(kinds.names):
            words = table_in_words(study, name)
            drivers.append((words, f"its residents' mix by {words}", self._of_table(table)))
        drivers.append(("overlaps", "people who are in several groups at once, whose risks do not simply add up", None))
        by = estimator.finest.benchmark.by if estimator.finest else None
        predictors = "".join(f", with its {study.words.name(name)}" for name in estimator.predictors)
        area = noun(study, by) if isinstance(by, str) else "area"
        is_stretched = any(shift.frame.benchmark.stretch for shift in estimator.shifts)  # which moves every area
        rates = (
            f"the pattern of the published rates by {area}" if is_stretched else f"the published rate for its {area}"
        )
        of_places = {
            NEIGHBOURHOOD: "the mix of people in the neighbourhood",
            LOCAL_ANSWERS: "the answers of the survey's respondents who live there",
            BENCHMARK: rates + predictors,
        }
        for name, part in explanation.of_places.items():
            words = study.words.name(name) if name in estimator.context else of_places[name]
            subject = f"its {words}" if name in estimator.context else words
            drivers.append((words, subject, self._of_context(name, part)))
        self.names, self.subjects, self.groups = zip(*drivers, strict=True)
        of_tables, of_effects = (
            [not study.words.is_sensitive(name) for name in names] for names in (kinds.names, explanation.of_places)
        )
        self.can_lead = np.array([*of_tables, False, *of_effects])

    def _of_table(self, table: int) -> _Groups:
        """A cross-tabulation is told by its variables, as its cells are too many and too small."""
        study, explanation = self.study, self.explanation
        kinds = explanation.estimator.kinds
        name = kinds.names[table]
        cells = kinds.incidence[:, kinds.table_of == table]
        if variables := crossed_variables(study, name):
            of_kinds = study.survey.iloc[first_of_each(kinds.kind_of)]
            groups = [(variable, value) for variable in variables for value in of_kinds[variable].unique()]
            members = np.column_stack([of_kinds[variable] == value for variable, value in groups])
        else:
            groups = [(name, value) for value in kinds.cells[name]]
            members = cells > 0
        is_told = [not study.words.is_sensitive(variable) for variable, _ in groups]
        by_kind = explanation.by_kind
        effect = cells @ explanation.effects[kinds.table_of == table]
        return _Groups(
            phrases=[study.words.group({variable: value}) for variable, value in groups],
            people=by_kind @ (self.counted[:, None] * members),
            contrast=np.array(is_told) * _contrast(members, effect, by_kind.sum(axis=0) * self.counted),
            is_estimated=name in study.levels,
        )

    def _of_context(self, name: str, score: np.ndarray) -> _Groups | None:
        study = self.study
        categories = [each.name for each in self.explanation.estimator.sides[0].model.context if not each.is_slope]
        if name not in categories:
            return None
        codes, values = pd.factorize(study.areas[labels.lookup(name, study.areas.columns)])
        members = codes[:, None] == np.arange(len(values))
        phrases = [study.words.group({name: value}).replace("whose ", "living where ", 1) for value in values]
        return _Groups(phrases, self.people[:, None] * members, _contrast(members, score, self.people))

    def sentences(self, drivers: pd.DataFrame, groups: pd.Series, kind: str) -> list[list[str]]:
        """Return, for each area, the pieces of a sentence or two that say why its estimate is what it is.

        Args:
            kind: What one area is called.
        """
        parts = drivers.to_numpy()
        adder = summing_matrix(pd.factorize(groups)[0])
        clauses = np.column_stack([self._clauses(at, part, adder, kind) for at, part in enumerate(parts.T)])
        return [self._sentence(of_area, words, kind) for of_area, words in zip(parts, clauses, strict=True)]

    def _sentence(self, parts: np.ndarray, clauses: np.ndarray, kind: str) -> list[str]:
        gap = parts.sum()
        if not abs(gap) > 0:
            return []
        side, other_way = ("above", "higher") if gap > 0 else ("below", "lower")
        pushes, rest = np.sign(gap) * parts * self.can_lead, np.sign(gap) * parts * ~self.can_lead
        if pushes.max() <= max(_WORTH_NAMING * rest.max(), 0):
            return [
                f"The whole mix of its residents puts the estimate {side} the average. No one group is singled out."
            ]
        order, worth_saying = np.argsort(-pushes), _WORTH_SAYING * abs(parts).max()
        main = [order[0], *(driver for driver in order[1:] if pushes[driver] >= worth_saying)]
        first, *others = list(dict.fromkeys(map(str, clauses[main])))[:_MOST_REASONS]
        is_mainly = pushes[main[:_MOST_REASONS]].sum() >= rest.max()
        pieces = [f"The estimate is {side} the average {'mainly' if is_mainly else 'partly'} because ", first]
        for clause in others:
            pieces += [", and because ", clause.replace(f"the {kind} has ", "it has ", 1)]
        if not is_mainly:
            pieces += [f". More of the gap goes with {self.subjects[rest.argmax()]}"]
        if -pushes[order[-1]] >= worth_saying:
            pieces += [f". It would be {other_way} still, but ", str(clauses[order[-1]])]
        return [*pieces, "."]

    def _clauses(self, driver: int, part: np.ndarray, adder: np.ndarray, kind: str) -> list[str]:
        """Return what follows "because" for each area: the group that does most to give the driver its sign."""
        groups = self.groups[driver]
        vague = [f"{self.subjects[driver]} points to a {'higher' if each > 0 else 'lower'} figure" for each in part]
        if groups is None or not groups.phrases:
            return vague
        here = 100 * (adder @ groups.people) / or_nan(adder @ self.people)[:, None]
        overall = 100 * groups.people.sum(axis=0) / self.people.sum()
        excess = np.nan_to_num(here - overall)
        is_visible = here.round() != overall.round()
        push = np.sign(part)[:, None] * excess * groups.contrast * is_visible * np.where(excess > 0, _PREFER_MORE, 1)
        return [
            self._share(groups.phrases[best], here[area, best], overall[best], kind, groups.is_estimated)
            if push[area, best] > 0
            else vague[area]
            for area, best in enumerate(push.argmax(axis=1))
        ]

    def _share(self, phrase: str, here: float, overall: float, kind: str, is_estimated: bool) -> str:
        if here > _EVERYONE and phrase.startswith("living "):
            everyone = self.whom if self.whom != self.study.words.people else f"the {kind}'s {self.whom}"
            return f"all {everyone} are {phrase} (against {overall:.0f}% overall)"
        size = "larger" if here > overall else "smaller"
        figures = f"{'an estimated ' if is_estimated else ''}{here:.0f}%, against {overall:.0f}% overall"
        return f"the {kind} has a {size} share of {self.whom} {phrase} ({figures})"


def _contrast(members: np.ndarray, effect: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """Return the weighted mean of (units,) effects among each of some (units, groups) members, less the rest's."""
    inside, outside = ((weight * effect) @ side / or_nan(weight @ side) for side in (members, ~members))
    return np.nan_to_num(inside - outside)
