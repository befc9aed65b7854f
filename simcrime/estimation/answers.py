"""Drawing the synthetic people's answers from the model, so that they add up to each zone's estimate.

Each person is a copy of a respondent, their *donor*, who lived somewhere else and at another time. The donors' own
answers therefore miss what the model knows of a zone. Here as few answers are changed as will meet the estimate (a
maximal coupling), so the rest still go with the donors' other answers.
"""

from __future__ import annotations

import zlib

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from simcrime.estimation.draws import Totals
from simcrime.estimation.estimator import Estimator
from simcrime.methods.kernels import zone_streams

_FURTHEST = 30  # on the link scale: a shift that makes everyone a case, or nobody
_LEAST_RISK = 1e-9


def drawn_answers(estimator: Estimator, rows: np.ndarray, zones: Totals, people: pd.DataFrame, seed: int) -> np.ndarray:
    """Return an answer for each of the people, who are listed by zone.

    Args:
        rows, zones: The rows of those zones in the study, and their totals.
    """
    about, study = estimator.measurement, estimator.study
    donors, codes = study.survey.index.get_indexer(people["respondent"]), study.zones[rows]
    starts = np.searchsorted(codes.get_indexer(people["zone"]), np.arange(len(rows) + 1))
    counts = np.nan_to_num(estimator.rate(zones) * zones.base)
    if (to_census := estimator.places[0].to_census) is not None:  # the people are not the census's households
        counts = np.nan_to_num(counts / to_census[rows].clip(_LEAST_RISK))
    # Those who share a home share a household's answer. With no homes, each person stands for a part of one.
    has_homes = about.counts == "households" and "home" in people.loc[:, :"respondent"]  # and not the survey's
    units = pd.factorize(people["home"])[0] if has_homes else np.arange(len(people))
    is_whole = not about.is_asked or not (about.answers % 1).any()
    answers, coupling = np.zeros(len(people)), _Coupling(estimator)
    for first, last, count, stream in zip(starts, starts[1:], counts, zone_streams(codes, seed), strict=False):
        if first == last:
            continue
        own, unit = donors[first:last], units[first:last] - units[first]
        expected = coupling.meeting(own, count)
        weight = np.bincount(unit, about.base[own])
        part = about.base[own] + _LEAST_RISK
        of_units = np.bincount(unit, part * expected) / np.bincount(unit, part)
        generator = np.random.default_rng([stream, zlib.crc32(about.name.encode())])
        answers[first:last] = (_rounded(of_units, weight, generator) if is_whole else of_units)[unit]
    return answers.astype(np.int64) if is_whole else answers


class _Coupling:
    """What each respondent's answer is expected to be in another place, given what it was in their own."""

    def __init__(self, estimator: Estimator) -> None:
        model, self.about = estimator.sides[0].model, estimator.measurement
        self.link, self.reach = model.link, _FURTHEST * model.regression.unit
        self.score = model.of_kinds(model.regression.coefficients)[model.kinds.kind_of]
        self.at_home = model.regression.expected
        self.has_answer = self.about.known & self.about.is_asked
        self.range = self.about.answers[self.about.known].min(), self.about.answers[self.about.known].max()

    def expected(self, donors: np.ndarray, shift: float) -> np.ndarray:
        """Where risk is lower than at home, cases are thinned. Where it is higher, others become cases."""
        answer, before = self.about.answers[donors], self.at_home[donors]
        now = self.link.rate(self.score[donors] + shift)
        if self.about.measure == "mean":
            return np.where(self.has_answer[donors], answer + now - before, now).clip(*self.range)
        kept = answer * np.minimum(now / before.clip(_LEAST_RISK), 1)
        gained = (now - before).clip(0)
        if self.about.measure == "prevalence":
            gained *= (1 - answer) / (1 - before).clip(_LEAST_RISK)
        return np.where(self.has_answer[donors], kept + gained, now)

    def meeting(self, donors: np.ndarray, count: float) -> np.ndarray:
        """Return one zone's expected answers, after the shift that makes them add up to its count."""

        def excess(shift: float) -> float:
            return self.about.base[donors] @ self.expected(donors, shift) - count

        if excess(-self.reach) >= 0 or excess(self.reach) <= 0:
            return self.expected(donors, -self.reach if excess(-self.reach) >= 0 else self.reach)
        return self.expected(donors, brentq(excess, -self.reach, self.reach))


def _rounded(values: np.ndarray, weight: np.ndarray, generator: np.random.Generator) -> np.ndarray:
    """Round values at random, each up with about the chance of its fraction, and keep their weighted sum.

    This is Rosén's Pareto sampling. Values are rounded up in order of a random key, until the sum is nearest.
    """
    whole, fraction = np.divmod(values.round(9), 1)
    luck = generator.random(len(values))
    order = np.argsort(-fraction / (1 - fraction) * (1 - luck) / luck.clip(_LEAST_RISK), kind="stable")
    sums = np.append(0, np.cumsum(weight[order]))
    whole[order[: abs(sums - weight @ fraction).argmin()]] += 1
    return whole
