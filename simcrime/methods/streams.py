"""Random numbers: one stream a zone, so that its people do not depend on threads, machines or other zones.

Compiled kernels in other files have these functions built in, and numba's cache does not notice a change here.
The streams also define what a seed means, so a test pins them.
"""

import hashlib
from collections.abc import Iterable

import numpy as np
from numba import njit

_STEP = np.uint64(0x9E3779B97F4A7C15)


def zone_streams(zones: Iterable[str], seed: int) -> np.ndarray:
    """Return the starting state of each zone's stream."""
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
