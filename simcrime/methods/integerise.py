"""Integerisation: five rules that turn one zone's fractional weights into whole copies of respondents.

Each takes (respondents,) weights that add up to the zone's size. To truncate a weight of 2.3 is to keep 2 copies and
leave a remainder of 0.3. The rules differ in what they do with the remainders.
"""

from collections.abc import Callable

import numpy as np

from simcrime.common.rounding import round_half_up

Rule = Callable[[np.ndarray, int, np.random.Generator], np.ndarray]
_HAIR = 1e-9  # IPF can leave a weight this far under the whole number, or the half, that it is meant to be


def _truncated(weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each weight's whole part, and its remainder."""
    whole = (weights + _HAIR).astype(np.int64)
    return whole, np.maximum(weights - whole, 0)


def rounding(weights: np.ndarray, size: int, generator: np.random.Generator) -> np.ndarray:
    """Round each weight. The zone can end far from its size: empty, if every weight is under a half."""
    return round_half_up(weights + _HAIR)


def threshold(weights: np.ndarray, size: int, generator: np.random.Generator) -> np.ndarray:
    """Truncate, then add everyone whose remainder passes a falling threshold. Ties can overshoot the size."""
    whole, remainder = _truncated(weights)
    short = size - whole.sum()
    if short <= 0:
        return whole
    least_remainder = np.partition(remainder, -short)[-short]
    return whole + (remainder >= least_remainder * (1 - _HAIR))


def counter_weight(weights: np.ndarray, size: int, generator: np.random.Generator) -> np.ndarray:
    """Round each weight, and then top the zone up (the counter-weight method).

    Take the respondents in order of weight, from the smallest. Each gains a copy if their remainder and the next
    respondent's add up to a half or more, or two if to one and a half, until the zone is full.
    """
    whole = rounding(weights, size, generator)
    # Two remainders under a quarter add nobody, so of the weights that small only the largest needs sorting.
    is_large = weights > 0.25 - _HAIR
    order = np.flatnonzero(is_large)
    order = order[np.argsort(weights[order], kind="stable")]
    if not is_large.all():
        largest_of_the_rest = np.where(is_large, -1, weights).argmax()
        order = np.append(largest_of_the_rest, order)
    remainder = _truncated(weights[order])[1]
    next_remainder = np.append(remainder[1:], 0)
    added = round_half_up(remainder + next_remainder) * (weights[order] > 0)
    placed_before = whole.sum() + np.cumsum(added) - added
    whole[order] += added * (placed_before < size)
    return whole


def proportional_probabilities(weights: np.ndarray, size: int, generator: np.random.Generator) -> np.ndarray:
    """Draw everyone, with replacement, by weight."""
    reached = np.cumsum(weights)
    drawn = np.searchsorted(reached, generator.random(size) * reached[-1], "right")
    return np.bincount(drawn, minlength=len(weights))


def truncate_replicate_sample(weights: np.ndarray, size: int, generator: np.random.Generator) -> np.ndarray:
    """Truncate, then draw the shortfall without replacement, by remainder."""
    whole, remainder = _truncated(weights)
    short = size - whole.sum()
    if short > 0:
        # Divide each remainder by a random exponential. The largest are a weighted sample without replacement.
        speed = remainder / generator.standard_exponential(len(weights))
        whole[np.argpartition(speed, -short)[-short:]] += 1
    return whole


RULES: dict[str, Rule] = {
    "rounding": rounding,
    "threshold": threshold,
    "counter-weight": counter_weight,
    "pp": proportional_probabilities,
    "trs": truncate_replicate_sample,
}
OTHER_NAMES = {"round": "rounding", "proportional-probabilities": "pp", "truncate-replicate-sample": "trs"}
