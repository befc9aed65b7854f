"""The expected number of people of each kind in each zone: IPF's weights, with no search and no luck.

What-ifs and the tests of estimates compare two fits. They use these, so that no random draw adds to the difference.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from simcrime.common.arrays import batches_of_rows
from simcrime.methods.ipf import ProportionalFitter
from simcrime.methods.larger_areas import with_shares
from simcrime.study.contents import Study
from simcrime.study.kinds import Kinds

_PASSES = 20  # of IPF
TINY = 1e-9  # keeps every kind possible, so that a scenario can bring one into a zone


def expected_weights(study: Study, kinds: Kinds) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield some zones' rows, and (kinds, zones) weights, fitted to the tables by IPF and scaled to each one's size."""
    study = with_shares(study)
    rows, sizes, targets = np.arange(len(study.zones)), study.sizes.to_numpy(), kinds.targets(study)
    fitter = ProportionalFitter(kinds)
    steps = np.tile(np.arange(len(kinds.names)), _PASSES)
    for some in batches_of_rows(len(rows), max(len(kinds), len(kinds.table_of))):
        weights = fitter.survey_weights(sizes[some], float)
        fitter.fit(weights, targets[some] + TINY, steps, least_weight=1e-200)
        weights *= sizes[some] / weights.sum(axis=0)
        yield rows[some], weights


def expected_in_batches(study: Study, kinds: Kinds) -> Iterator[tuple[np.ndarray, sparse.csr_array]]:
    """Yield some zones' rows, and their (zones, kinds) people by IPF."""
    for rows, weights in expected_weights(study, kinds):
        yield rows, by_zone(weights)


def by_zone(weights: np.ndarray) -> sparse.csr_array:
    """Turn (kinds, zones) weights into a sparse (zones, kinds) matrix, without taking the time to drop zeros."""
    kinds, zones = weights.shape
    kind = np.tile(np.arange(kinds, dtype=np.int32), zones)
    return sparse.csr_array((weights.T.ravel(), kind, kinds * np.arange(zones + 1, dtype=np.int32)), (zones, kinds))
