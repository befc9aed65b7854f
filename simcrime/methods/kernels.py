"""What the methods' compiled loops, or kernels, have in common: numba, random numbers, and the tables as arrays.

Kernels in other files have the random functions built in, and numba's cache does not notice a change here. After
editing one, delete this folder's __pycache__.
"""

import atexit
import hashlib
import os
import shutil
import tempfile
from collections.abc import Callable, Iterable
from typing import Any

import numba
import numpy as np
from numba import njit

from simcrime.errors import refusal
from simcrime.study.contents import Study
from simcrime.study.kinds import Kinds

BARRED = 12_000  # taken off the annealer's gain for a kind that cannot be used; true gains stay well inside it
_STEP = np.uint64(0x9E3779B97F4A7C15)  # SplitMix64's increment
_FINEST_COST = 60  # the most that the least important table costs; it has many divisors, so most ratios are exact


def with_a_cache(action: Callable[[], Any]) -> Any:
    """Run something that declares compiled functions. If numba has no folder to keep them in, make a temporary one."""
    try:
        return action()
    except RuntimeError as error:
        if "cannot cache" not in str(error):
            raise
    folder = tempfile.mkdtemp(prefix="simcrime-")  # private, because numba runs what it finds there
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    os.environ["NUMBA_CACHE_DIR"] = folder
    numba.core.config.reload_config()
    return action()


def kernel(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """Decorate a function, so that numba compiles it once, keeps it on disk, and lets many threads run it at once."""
    options |= {"nogil": True, "cache": True, "no_cfunc_wrapper": True}  # the last saves compiling an entrance from C
    return lambda function: with_a_cache(lambda: numba.njit(**options)(function))


def zone_streams(zones: Iterable[str], seed: int) -> np.ndarray:
    """Return the starting state of each zone's own stream of random numbers, from the seed and the zone's code.

    So a zone's people do not depend on threads, machines or other zones. This defines what a seed means, and a test
    pins it.
    """
    digests = (hashlib.blake2b(f"{seed}:{zone.casefold()}".encode(), digest_size=8).digest() for zone in zones)
    return np.frombuffer(b"".join(digests), dtype="<u8").astype(np.uint64)


def substreams(streams: np.ndarray, purpose: int) -> np.ndarray:
    """Return separate streams for one stage of the work, so that no stage shifts another's numbers."""
    return streams ^ np.uint64(purpose * 0xD1342543DE82EF95 % 2**64)


@njit(inline="always")
def bits(state: np.uint64) -> tuple[np.uint64, np.uint64]:
    """Return the next state and 64 random bits (SplitMix64)."""
    state += _STEP
    mixed = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    mixed = (mixed ^ (mixed >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return state, mixed ^ (mixed >> np.uint64(31))


@njit(inline="always")
def uniform(state: np.uint64) -> tuple[np.uint64, float]:
    """Return the next state and a number from 0 up to, but not including, 1."""
    state, random = bits(state)
    return state, np.int64(random >> np.uint64(11)) * 2.0**-53


@njit(inline="always")
def below(random: np.uint64, limit: int | np.uint64) -> np.uint64:
    """Turn the low 32 of some random bits into a whole number under the limit."""
    return ((random & np.uint64(0xFFFFFFFF)) * np.uint64(limit)) >> np.uint64(32)


def table_costs(study: Study, kinds: Kinds) -> np.ndarray:
    """Return (tables,): the cost of one person's error in each, as small whole numbers in the ratio of importance.

    Importances of 1 and 2.5 become costs of 2 and 5. Whole numbers add up exactly, and small ones fit the annealer's
    16-bit gains. A ratio that would need large ones is rounded.
    """
    importance = np.array([study.importance[name] for name in kinds.names])
    largest_factor = _largest_factor(importance, kinds)
    costs = _exact_costs(importance, largest_factor)
    if costs is None:
        factor = min(largest_factor, _FINEST_COST / importance.min())
        costs = np.maximum(np.floor(importance * factor + 1e-9), 1).astype(np.int64)
    return costs // np.gcd.reduce(costs)


def _largest_factor(importance: np.ndarray, kinds: Kinds) -> float:
    """Return the largest factor by which importances may be multiplied to make costs.

    A kind's gain is at most the sum of its cells' costs. That must stay under half of `BARRED`, or the annealer could
    not tell a barred kind from a poor one.
    """
    most_cells = np.array([fills.sum(axis=1).max() for fills in kinds.fills])
    room = BARRED // 2 - 1 - most_cells.sum()  # rounding a cost up to 1 can add one for each cell
    if room <= 0:
        raise refusal("the survey", "A household has thousands of members.", "Check the `household` column.")
    largest_gain = max(importance @ most_cells, importance.min())
    return room / largest_gain


def _exact_costs(importance: np.ndarray, largest_factor: float) -> np.ndarray | None:
    """Return whole numbers in exactly the ratio of the importances, if there are small ones."""
    for lowest_cost in range(1, _FINEST_COST + 1):
        factor = lowest_cost / importance.min()
        costs = np.rint(importance * factor)
        if factor <= largest_factor and np.allclose(importance * factor, costs):
            return costs.astype(np.int64)
    return None


def cell_costs(kinds: Kinds, costs: np.ndarray) -> np.ndarray:
    """Return (cells + 1,): the cost of one person's error in each cell, and 0 for the spare cell."""
    return np.append(costs[kinds.table_of], 0)


def slot_table(kinds: Kinds) -> np.ndarray:
    """Return (kinds, most cells): the number of each cell that a kind fills, once for each time that it fills it.

    Usually a kind fills one cell of each table. One that fills fewer than others do is padded with a spare cell,
    which comes after the real ones and costs nothing.
    """
    spare_cell = len(kinds.table_of)
    blocks = []
    first_cell = 0
    for table, fills in enumerate(kinds.fills):
        reached = np.cumsum(fills, axis=1)
        slots = np.arange(max(reached.max(), 1))
        cell = (reached[:, None, :] <= slots[:, None]).sum(axis=2)  # (patterns, slots): the cells that end before it
        of_pattern = np.where(cell < fills.shape[1], first_cell + cell, spare_cell)
        blocks.append(of_pattern[kinds.pattern[:, table]])
        first_cell += fills.shape[1]
    return np.ascontiguousarray(np.hstack(blocks), dtype=np.uint16)
