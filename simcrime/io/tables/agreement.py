"""Whether some counts add up to a total, though publishers blur each a little, and whether that could be chance."""

import numpy as np

from simcrime.study.overlaps import blur

CONVINCING = 8  # different values at which an exact sum is no chance
LARGEST_SHARE = 0.15  # of a total, by which small counts may miss it
_LARGEST_SHARE_OF_AN_AREA = 0.05
_USUAL_BLUR, _LARGEST_BLUR = 3, 12  # people, in one count. Censuses perturb by about 2, or round to 3 or 5
_BLUR_OF_SUMS = 0.002  # the share by which a large area's count may be out, if it adds up blurred ones
_CHANCE, _SUSPICIOUS = 1e-6, 1e-2  # below the first a sum is taken for one; below the second, the user is asked
_LEEWAY = 4  # because a few zones may all be unlucky
_FIRST_ZONES = 16


def _allowance(total: np.ndarray, parts: int, people: int) -> np.ndarray:
    return people * np.sqrt(parts + 1) + _BLUR_OF_SUMS * total


def may_agree(total: np.ndarray, counts: np.ndarray, columns: list[int]) -> bool:
    """Rule out most sums quickly, from a few zones."""
    few = total[:_FIRST_ZONES]
    gaps = abs(few - counts[:_FIRST_ZONES, columns].sum(axis=1))
    return bool((gaps <= _allowance(few, len(columns), _LARGEST_BLUR)).all())


def agree(total: np.ndarray, parts: np.ndarray) -> bool:
    """`total` is (zones,), and `parts` is (zones, columns)."""
    gaps = abs(total - parts.sum(axis=1))
    is_usually_near = np.mean((gaps / _allowance(total, parts.shape[1], _USUAL_BLUR)) ** 2) <= 1 + _LEEWAY / len(total)
    is_never_far = (gaps <= _allowance(total, parts.shape[1], _LARGEST_BLUR)).all()
    return bool(is_usually_near and is_never_far and gaps.sum() <= LARGEST_SHARE * total.sum())


def agree_exactly(total: np.ndarray, parts: np.ndarray) -> bool:
    return np.allclose(parts.sum(axis=1), total, rtol=1e-9)


def are_near(stated: np.ndarray, added: np.ndarray) -> bool:
    """Compare a larger area's counts with those of its zones, added up."""
    gaps = abs(stated - added)
    return bool((gaps <= blur(stated)).all() and gaps.sum() <= _LARGEST_SHARE_OF_AN_AREA * stated.sum())


def chance(total: np.ndarray, parts: np.ndarray) -> float:
    """Return how likely counts of different people are to come this close, given that they vary as Poisson's do."""
    from scipy.special import chdtr

    added = parts.sum(axis=1)
    pairs = np.unique(np.column_stack([total, added])[total + added > 0], axis=0)  # a zone's copies add nothing
    gaps = abs(pairs[:, 0] - pairs[:, 1]) + 0.5  # whole numbers meet more often than fractions do
    return float(chdtr(len(pairs), (gaps**2 / pairs.sum(axis=1)).sum())) if len(pairs) else 1.0


def _parts_vary(total: np.ndarray, parts: np.ndarray) -> bool:
    """Fixed shares of each zone, as a model might give, add up to anything of the right size."""
    shares = parts.sum(axis=0) / max(parts.sum(), 1)
    own_variation = abs(parts - np.outer(parts.sum(axis=1), shares)).sum()
    return own_variation > 4 * abs(total - parts.sum(axis=1)).sum() + parts.size / 2


def is_beyond_chance(total: np.ndarray, parts: np.ndarray) -> bool:
    if agree_exactly(total, parts) and len(np.unique(total)) >= CONVINCING:
        return True
    return _parts_vary(total, parts) and chance(total, parts) < _CHANCE


def is_suspicious(total: np.ndarray, parts: np.ndarray) -> bool:
    return agree(total, parts) and _parts_vary(total, parts) and chance(total, parts) < _SUSPICIOUS
