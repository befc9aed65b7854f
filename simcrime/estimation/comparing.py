"""Setting areas against the whole study or against one area, and ranking them. Both are read from joint draws."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy import sparse

from simcrime.common import labels
from simcrime.common.arguments import checked_number, require_single
from simcrime.common.arrays import VALUES_IN_CACHE, batches_of_rows
from simcrime.common.workers import each_of
from simcrime.errors import counted, listed, refusal
from simcrime.estimation.design import random_stream
from simcrime.estimation.draws import Draws, Totals, limits, on_link_scale
from simcrime.estimation.estimator import FEW_RESPONDENTS, Estimator
from simcrime.estimation.held_out import FEW_AREAS
from simcrime.study.areas import Areas

_ROUNDING = 1e-9
# Orderings of the areas that are drawn: enough to fix a chance to a point or so, unless there are many areas to order.
_MOST_ORDERINGS, _FEWEST_ORDERINGS, _RANKS_AT_ONCE = 4000, 200, 10_000_000


def comparison(
    estimator: Estimator,
    zones: Totals,
    by_kind: sparse.csr_array,
    areas: Areas,
    against: object = None,
    top: int | None = None,
) -> pd.DataFrame:
    """Return what `compare` does. `attrs` has any `doubts` about the verdicts."""
    require_single(against=against)
    top = None if top is None else checked_number(top, "top", 1, whole=True)
    asked, reference = slice(len(areas.names)), None
    if against is not None:
        name = labels.lookup(against, areas.names)
        reference = len(areas.names) if name is None else areas.names.get_loc(name)
    drawn = areas.beside(labels.text(against)) if reference == len(areas.names) else areas
    if drawn is not areas and drawn.shares[[-1]].sum() == len(areas.study.zones):  # it is the study's own name
        drawn, reference = areas, None
    totals, draws = estimator.draws(zones, drawn, comparing=True)
    rate, effective = estimator.rate(totals), estimator.effective_sample(by_kind, drawn)
    average = estimator.average(zones) if reference is None else rate[reference]
    if reference is not None and np.isnan(average):
        raise refusal("against", f"Nobody whom the study counts lives in '{against}'.", "Choose another area.")
    if not average > 0 or (rate < 0).any():
        what = "The study's average" if reference is None else f"The rate of '{against}'"
        problem = f"{what} is 0, or some rates are below it, so a ratio would mean nothing."
        remedy = "Use `estimate`, or an outcome that is positive."
        raise refusal(f"outcome '{estimator.measurement.name}'", problem, remedy)

    lower = upper = np.full(len(rate), np.nan)
    if draws and estimator.interval:
        if reference is None:
            lower, upper = _against_whole(estimator, zones, drawn, draws, effective)
        else:
            lower, upper = _against_area(estimator, reference, draws, effective)
    table = pd.DataFrame({"ratio": rate / average, "lower": lower, "upper": upper}, drawn.names).iloc[asked]
    is_clear = [table["lower"] > 1 + _ROUNDING, table["upper"] < 1 - _ROUNDING]
    table["verdict"] = np.select(is_clear, ["higher", "lower"], "unclear")
    doubts = _doubts_of_verdicts(estimator, areas, table["verdict"] != "unclear", effective[asked])
    if top:
        table = table.join(_ranks(estimator, rate[asked], draws, effective[asked], top).set_axis(table.index))
        if top >= (ranked := table["rank"].count()):
            doubts.append(f"top: With only {counted(ranked, 'area')}, each is sure to be in the top {top}.")
    against = None if reference is None else labels.text(drawn.names[reference])
    about = {"unit": f"times {against or 'the average'}", "against": against, "top": top}
    about["average"] = estimator.measurement.scale.per * average
    table.attrs = estimator.description | about | estimator.about(areas, doubts)
    return table


def _against_whole(
    estimator: Estimator, zones: Totals, areas: Areas, draws: Draws, effective: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the ends of the intervals of the areas' ratios to the whole study."""
    assert estimator.interval
    measure, rate, average = estimator.measurement.measure, estimator.rate(draws.areas), estimator.average(zones)
    of_pieces = draws if areas.groups is not None else estimator.draws(zones, areas.pieces, comparing=True)[1]
    assert of_pieces
    whole = of_pieces.of_whole()
    error = draws.standard_error(lambda rows: draws.of(rows) - rate[rows, None] / average * whole)
    # A large area pulls the average with it. So a skewed interval is made with the other areas held still, and the
    # average is then moved with each end. Two areas are thus put to much the same test.
    pull = draws.areas.answered / zones.answered.sum() * (measure != "mean")
    error /= np.maximum(1 - pull * rate / average, 1e-3)
    ends = limits(measure, rate, error, estimator.respondents(effective), estimator.interval, skew=1 - 2 * pull)
    lower, upper = (end / (average + pull * (end - rate)) for end in ends)
    return lower, upper


def _against_area(
    estimator: Estimator, reference: int, draws: Draws, effective: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Do the same for ratios to one area. These are even in logs, so that A against B agrees with B against A."""
    assert estimator.interval
    rate, its_errors = estimator.rate(draws.areas), draws.of(slice(reference, reference + 1))
    error = draws.standard_error(lambda rows: draws.of(rows) - rate[rows, None] / rate[reference] * its_errors)
    respondents = np.where(rate > 0, np.inf, estimator.respondents(effective))
    lower, upper = limits("incidence", rate, error, respondents, estimator.interval, skew=0)
    return lower / rate[reference], upper / rate[reference]


def _doubts_of_verdicts(estimator: Estimator, areas: Areas, is_called: pd.Series, effective: np.ndarray) -> list[str]:
    doubts, misses, groups = [], estimator.area_effects.misses, areas.groups
    if len(doubtful := areas.names[is_called & (effective < FEW_RESPONDENTS)]):
        problem = f"The verdict for {listed(doubtful)} rests, in effect, on under {FEW_RESPONDENTS} respondents"
        doubts.append(f"{problem}, so it may be chance. Choose larger areas, or a wider subgroup.")
    if not (misses and is_called.any()):
        return doubts
    # For polygons, count how many of the largest would fit among the zones that show how far areas differ.
    count = len(misses.miss) / areas.shares.sum(axis=1).max() if groups is None else misses.extended(groups).nunique()
    if count < min(FEW_AREAS, len(areas.study.zones)):
        problem = "So few areas say little of how far such areas differ, so treat the verdicts and any ranks with care."
        doubts.append(f"{problem} Build a larger study, and take these areas from it with `select`.")
    return doubts


def _ranks(
    estimator: Estimator, rate: np.ndarray, draws: Draws | None, effective: np.ndarray, top: int
) -> pd.DataFrame:
    """Rank areas from 1 for the highest. Where there are draws, order each one, and see where every area comes."""
    table = pd.DataFrame({"rank": pd.Series(rate).round(12).rank(method="min", ascending=False)})
    table = table.assign(rank_lower=np.nan, rank_upper=np.nan, chance_top=np.nan)
    if draws and estimator.interval and estimator.replicates:
        known = np.isfinite(rate)
        errors = draws.of(slice(len(rate)))[known]
        error = np.sqrt(np.mean(errors**2, axis=1))
        respondents = estimator.respondents(effective[known])
        score, sd = on_link_scale(estimator.measurement.measure, rate[known], error, respondents)

        # Random mixtures of the draws are normal with the same covariance, and there can be as many as are wanted.
        seed = estimator.replicates.seed
        shape = errors.shape[1], int(np.clip(_RANKS_AT_ONCE // len(score), _FEWEST_ORDERINGS, _MOST_ORDERINGS))
        mixing = estimator.people.once(
            ("ranks", seed, shape), lambda: random_stream(seed, 5).normal(size=shape).astype(np.float32)
        )
        loadings = errors * (sd / error.clip(1e-300) / np.sqrt(len(mixing)))[:, None]
        ranks = _in_each_ordering(score, loadings, mixing, random_stream(seed, 6))

        own, (first, last) = table["rank"][known], _shortest_range(ranks, estimator.interval)
        table.loc[known, "rank_lower"], table.loc[known, "rank_upper"] = np.minimum(first, own), np.maximum(last, own)
        table.loc[known, "chance_top"] = np.mean(ranks <= top, axis=1)
    whole_numbers = table.columns[table.notna().all()].drop("chance_top", errors="ignore")
    return table.astype(dict.fromkeys(whole_numbers, int))


def _in_each_ordering(
    score: np.ndarray, loadings: np.ndarray, mixing: np.ndarray, generator: np.random.Generator
) -> np.ndarray:
    """Return (areas, orderings) ranks, given (areas,) scores, (areas, draws) errors and (draws, orderings) mixtures."""
    may_tie = (np.diff(np.sort(score)) < _ROUNDING).any()  # such areas take turns
    tie_breaks = _ROUNDING * generator.random((mixing.shape[1], len(score) if may_tie else 1))
    loadings = loadings.T.astype(mixing.dtype)

    def ranked(some: slice) -> np.ndarray:
        scores = score + tie_breaks[some] + mixing.T[some] @ loadings
        ranks = np.empty(scores.shape, np.int32)
        np.put_along_axis(ranks, np.argsort(scores), np.arange(len(score), 0, -1), axis=1)
        return ranks.T

    return np.hstack(list(each_of(ranked, batches_of_rows(mixing.shape[1], len(score), VALUES_IN_CACHE))))


def _shortest_range(ranks: np.ndarray, level: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the ends of the narrowest range that holds a share of each row of (areas, orderings) ranks.

    The usual equal tails would waste one of them, on an area that may well be first. Of ranges that tie, the middle one
    is taken.
    """
    ranks, held = np.sort(np.ascontiguousarray(ranks), axis=1), int(np.ceil(level * ranks.shape[1]))
    firsts, lasts = ranks[:, : ranks.shape[1] - held + 1], ranks[:, held - 1 :]
    off_centre = abs(np.linspace(-0.5, 0.5, firsts.shape[1]))
    best = np.arange(len(ranks)), (lasts - firsts + off_centre).argmin(axis=1)
    return firsts[best], lasts[best]
