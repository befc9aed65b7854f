"""The make-up of the area around each respondent: its share of each category of the tables."""

import numpy as np
import pandas as pd

from simcrime.common.arrays import first_of_each, summing_matrix
from simcrime.methods.larger_areas import with_shares
from simcrime.study.contents import Study
from simcrime.study.kinds import Kinds

_RAREST = 0.01  # a smaller category is scaled as if it had this share
_MOST_SEGREGATED = 0.99  # the share of any contrast's variance that may lie between areas


class MakeUp:
    """Shares are in SDs between people, so that a small group can matter as much as a large one. They are measured
    from what the area's context predicts, so that context keeps the credit for what it explains.

    A cluster's few respondents give a noisy view of its area, which would make the effects come out too small. So each
    contrast among the categories is shrunk by its reliability (regression calibration).

    Attributes:
        of_respondents: (respondents, cells).
        unseen: (contrasts, cells): the shares that go with one SD of what the clusters leave unknown of each contrast.
    """

    def __init__(
        self, study: Study, kinds: Kinds, context: tuple[np.ndarray, np.ndarray], area: np.ndarray, home: np.ndarray
    ) -> None:
        self.cells = {name: cells for name, cells in kinds.cells.items() if name in study.tables}
        fills = kinds.incidence[:, kinds.cells_of([kinds.names.index(name) for name in self.cells])][kinds.kind_of]
        overall = np.average(fills, axis=0, weights=kinds.weight)
        self.scale = 1 / np.sqrt(np.maximum(overall * (1 - overall), _RAREST))
        fills = fills * self.scale
        asked, mapped = context
        predictors = np.column_stack([np.ones(len(asked)), asked])
        weighted = predictors.T * kinds.weight
        self.on_context = np.linalg.lstsq(weighted @ predictors, weighted @ fills, rcond=1e-10)[0]

        home_weight = np.bincount(home, kinds.weight)
        of_homes = summing_matrix(home, kinds.weight / home_weight[home]) @ (fills - predictors @ self.on_context)
        of_areas, loadings, doubt = _calibrated(of_homes, home_weight, area[first_of_each(home)])
        self.of_respondents = of_areas[area]
        zone = study.home_zones()
        is_placed = zone >= 0
        self.of_respondents[is_placed] = self.of_zones(study, mapped)[zone[is_placed]]
        left_unknown = (kinds.weight * ~is_placed) @ doubt[area] / kinds.weight.sum()
        self.unseen = np.sqrt(left_unknown)[:, None] * loadings

    def of_zones(self, study: Study, context: np.ndarray) -> np.ndarray:
        """Return (zones, cells), from the census. An empty zone is just as its context predicts."""
        study = with_shares(study)
        counts = pd.concat([study.by_zone(name)[cells] for name, cells in self.cells.items()], axis=1).to_numpy()
        sizes = study.sizes.to_numpy()[:, None]
        predicted = np.column_stack([np.ones(len(sizes)), context]) @ self.on_context
        return np.where(sizes > 0, self.scale * counts / np.maximum(sizes, 1) - predicted, 0)


def _calibrated(shares: np.ndarray, weight: np.ndarray, area: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Take (homes, cells) shares about their mean.

    Returns:
        The likeliest (areas, cells) shares, (contrasts, cells) loadings, and (areas, contrasts) remaining variances.
    """
    sums = summing_matrix(area, weight) @ shares
    area_weight, squares = np.bincount(area, weight), np.bincount(area, weight**2)
    pairs = (area_weight**2 - squares).sum()
    with_self = (shares.T * weight**2) @ shares
    between = (sums.T @ sums - with_self) / pairs if pairs > 1e-9 * squares.sum() else np.zeros_like(with_self)
    total = (shares.T * weight) @ shares / weight.sum()

    spread, directions = np.linalg.eigh(total)
    varies = spread > 1e-9  # each table's shares add up to one, so some contrasts never do
    whitener = directions[:, varies] / np.sqrt(spread[varies])
    segregation, rotation = np.linalg.eigh(whitener.T @ between @ whitener)
    segregation = np.clip(segregation, 0, _MOST_SEGREGATED)
    contrasts = whitener @ rotation
    loadings = contrasts.T @ total

    homes = (area_weight**2 / squares)[:, None]  # Kish's
    reliability = segregation / (segregation + (1 - segregation) / homes)
    observed = (sums / area_weight[:, None]) @ contrasts
    return (reliability * observed) @ loadings, loadings, segregation * (1 - reliability)
