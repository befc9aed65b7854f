"""How far a zone's rate may be out because one of its tables is known only for a larger area."""

import numpy as np

from simcrime.common import labels
from simcrime.common.arrays import summing_matrix
from simcrime.estimation.design import Replicates
from simcrime.estimation.draws import or_nan
from simcrime.estimation.regression import linear_effects
from simcrime.study.contents import Study
from simcrime.study.kinds import Kinds

# Of the variance between people that a zone's own tables leave, the part that lies between the zones of an area.
# docs/results.md has the measurement.
SEGREGATION = 0.04


def share_errors(
    study: Study, kinds: Kinds, cases: np.ndarray, answered: np.ndarray, replicates: Replicates
) -> np.ndarray:
    """Return (zones, replicates): errors in the rates, which cancel over each area whose counts are known.

    Args:
        cases, answered: (kinds,): what one person of each kind adds to the top and the bottom of the rate.
    """
    sizes = study.sizes.to_numpy()
    by_code = np.argsort(labels.in_label_order(study.zones))
    errors = np.zeros((len(sizes), replicates.count), np.float32)
    known = kinds.tables_at(study, None)
    explained, generator = _explained(kinds, known, cases, answered), replicates.generator(3)
    for level in sorted({study.levels[name] for name in kinds.names if name in study.levels}):
        tables = kinds.tables_at(study, level)
        known = [*known, *tables]
        before, explained = explained, _explained(kinds, known, cases, answered)
        variance = max(explained - before, 0) * (SEGREGATION + 1 / np.maximum(sizes, 1))
        noise = np.sqrt(variance)[:, None] * generator.standard_normal((len(sizes), replicates.count))[by_code]
        area = study.area_rows(kinds.names[tables[0]])
        mean = summing_matrix(area, sizes / np.maximum(np.bincount(area, sizes), 1)[area])
        errors += noise - (mean @ noise)[area]
    return errors


def _explained(kinds: Kinds, tables: list[int], cases: np.ndarray, answered: np.ndarray) -> float:
    """Return the variance between people of the risk that some tables predict, by linear regression."""
    weight = kinds.prior * answered
    cells = kinds.sparse_incidence[:, kinds.cells_of(tables)]
    risk = cells @ linear_effects(cells, np.nan_to_num(cases / or_nan(answered)), weight)
    return float(np.average((risk - np.average(risk, weights=weight)) ** 2, weights=weight))
