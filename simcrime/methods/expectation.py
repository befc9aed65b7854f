"""The people of each kind that a study's tables imply, with no search and no luck."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from simcrime.common.arrays import batches
from simcrime.methods.raking import Raker
from simcrime.methods.sharing import with_shares
from simcrime.study import Study
from simcrime.study.kinds import Kinds

_PASSES = 20  # of IPF
_WEIGHTS_AT_ONCE = 2_000_000
TINY = 1e-9  # keeps every kind possible, so that a scenario can bring one into a zone


def expected_people(study: Study, kinds: Kinds) -> np.ndarray:
    """Return (kinds, zones) weights, fitted to the tables by IPF and scaled to each zone's size."""
    return _raked(with_shares(study), kinds)


def _raked(study: Study, kinds: Kinds) -> np.ndarray:
    sizes = study.sizes.to_numpy()
    raker = Raker(kinds)
    weights = raker.start(sizes, float)
    steps = np.tile(np.arange(len(kinds.names)), _PASSES)
    raker.rake(weights, kinds.targets(study) + TINY, steps, floor=1e-200)
    return weights * (sizes / weights.sum(axis=0))


def expected_in_batches(study: Study, kinds: Kinds) -> Iterator[tuple[np.ndarray, sparse.csr_array]]:
    """Yield some zones' rows, and their (zones, kinds) people by IPF."""
    study = with_shares(study)
    rows = np.arange(len(study.zones))
    for some in batches(np.full(len(rows), len(kinds)), _WEIGHTS_AT_ONCE):
        yield rows[some], sparse.csr_array(_raked(study.take(some), kinds).T)
