"""The survey's design, and the replicates that show how another sample would have differed.

Sampling error is found by Taylor linearisation. Each respondent has an *influence* on a total, and the influences are
added up by cluster. A *replicate* multiplies each cluster's sum by a random number, about the mean of its stratum (a
multiplier bootstrap). The replicates then have the textbook variance for clusters drawn with replacement within strata.
Every total is given the same multipliers, so errors that zones or outcomes share stay together.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from simcrime.common import labels
from simcrime.common.arrays import Matrix, distinct_rows, first_of_each, summing_matrix
from simcrime.common.workers import progress_bar
from simcrime.errors import Findings, counted, refusal
from simcrime.study.contents import Study

if TYPE_CHECKING:
    from scipy import sparse

FEWEST_CLUSTERS, _ENOUGH_CLUSTERS = 5, 10  # to measure any variance, and for one to be trusted
_AT_ONCE, _MOST_KEPT = 20, 10_000_000  # replicates; multipliers
_MANY_HOMES, _OF_A_ZONE = 75, 0.05  # no survey interviews so many homes, and such a share of the people, in one zone


class Design:
    """Numbers that respondents share. Each attribute is (respondents,).

    Attributes:
        stratum: Those with a blank stratum are one stratum together.
        cluster: Those who were sampled together: the primary sampling unit.
        area: Those who live in one small area. It is the cluster, unless the survey gives their zones.
        home: Those of one household, and those who were given one donor's answers.
    """

    def __init__(self, study: Study) -> None:
        self.study = study
        self.stratum = np.zeros(len(study.survey), int)
        if study.strata:
            self.stratum = pd.factorize(labels.as_text(study.survey[study.strata]), use_na_sentinel=False)[0]
        self.home = self._numbered("household", "donor")
        unnested = self._numbered("cluster", study.survey_zone, "household", "donor")
        self.cluster = distinct_rows(np.column_stack([self.stratum, unnested]))[1]
        self.area = self._numbered(study.survey_zone) if study.survey_zone else self.cluster

    def _numbered(self, *columns: str | None) -> np.ndarray:
        """Number respondents by the first of the columns that the survey has. Anyone with no value stands alone."""
        survey = self.study.survey
        present = [name for name in columns if name in survey]
        if not present:
            return np.arange(len(survey))
        codes = pd.factorize(labels.as_text(survey[present[0]]))[0]
        alone = codes < 0
        return np.where(alone, codes.max() + np.cumsum(alone), codes)

    @property
    def homes_by_area(self) -> np.ndarray:
        return np.bincount(self.area[first_of_each(self.home)])

    @property
    def has_neighbours(self) -> bool:
        """Whether the survey can show what the area around a respondent does to their risk."""
        is_linked = (self.study.home_zones() >= 0).any()
        return bool(is_linked or (self.homes_by_area > 1).sum() >= FEWEST_CLUSTERS)

    def check_size_of_clusters(self, doubts: Findings) -> None:
        """Warn of clusters that are plainly larger than zones, such as counties. They hide how much zones differ."""
        if self.study.survey_zone or "cluster" not in self.study.survey:
            return
        homes, people = np.median(self.homes_by_area), self.study.sizes.median()
        if homes > max(_MANY_HOMES, _OF_A_ZONE * people):
            problem = (
                f"A typical one has {homes:,.0f} interviews, and a typical zone {people:,.0f} people, so they are much "
                "larger than zones. Zones differ more than the clusters show, and their intervals may be too narrow."
            )
            doubts.warn("the survey's clusters", problem, "Give `area_sd`, or each respondent's zone as `survey_zone`.")

    def allows_interval(self, weight: np.ndarray, outcome: str, doubts: Findings) -> bool:
        """Say whether those with a weight lie in enough clusters. Replicates see only how clusters differ."""
        place, clusters_by_stratum = f"outcome '{outcome}'", np.bincount(self.stratum[first_of_each(self.cluster)])
        if self.study.strata and (lonely := int((clusters_by_stratum == 1).sum())):
            problem = f"In {lonely:,} of them there is only one cluster, which is set against the whole survey's mean."
            doubts.warn("the survey's strata", problem, "That errs on the wide side. Merge each with a similar one.")
        by_cluster = np.bincount(self.cluster, weight)
        effective = round(by_cluster.sum() ** 2 / (by_cluster**2).sum())  # Kish's
        if np.bincount(self.cluster).max() == 1 or effective >= _ENOUGH_CLUSTERS:
            return True
        problem = f"Its answers come, in effect, from {counted(effective, 'cluster')} of the survey"
        if effective < FEWEST_CLUSTERS and not by_cluster.all():
            doubts.warn(place, f"{problem}, which is too few for an interval.", "Widen the subgroup.")
            return False
        remedy = "" if self.study.strata else "If clusters are numbered within strata, name the `strata`."
        doubts.warn(place, f"{problem}, so its intervals may be too narrow.", remedy)
        return True


class Multipliers:
    """The clusters' random multipliers, for any outcome. If there are too many to keep, they are drawn again."""

    def __init__(self, design: Design, count: int, seed: int, progress: bool) -> None:
        if design.cluster.max() == 0:
            raise refusal("interval", "The survey has a single cluster or respondent.", "Use `interval=None`.")
        self.count, self.seed, self.progress = count, seed, progress
        self.blocks = np.array_split(np.arange(count), count // _AT_ONCE)
        self.in_cluster = summing_matrix(design.cluster)
        self.stratum = design.stratum[first_of_each(design.cluster)]
        self.clusters = np.bincount(self.stratum)[self.stratum, None]  # in each one's stratum
        self.kept = np.hstack(list(self._drawn())) if len(self.stratum) * count <= _MOST_KEPT else None

    def about_strata(self, values: np.ndarray) -> np.ndarray:
        """Take each stratum's mean from (clusters, any) values, and scale them by the root of n / (n - 1).

        A stratum of one cluster is left as it is. Influences have a mean of 0, so it is set against the whole survey.
        """
        means = (summing_matrix(self.stratum) @ values)[self.stratum] / self.clusters
        return (values - (self.clusters > 1) * means) * np.sqrt(self.clusters / np.maximum(self.clusters - 1, 1))

    def _drawn(self) -> Iterator[np.ndarray]:
        """Yield (clusters, a block of replicates)."""
        generator = random_stream(self.seed, 0)
        with progress_bar(self.count, "replicates", self.progress) as bar:
            for block in self.blocks:
                yield self.about_strata(generator.standard_normal((len(self.stratum), len(block))))
                bar.update(len(block))

    def applied_to(self, by_cluster: Matrix) -> np.ndarray:
        """Return (totals, replicates), given (totals, clusters) influences."""
        if self.kept is not None:
            return by_cluster @ self.kept
        return np.hstack([by_cluster @ block for block in self._drawn()])


class Replicates:
    """The multipliers, balanced for one outcome, so that the survey's own rate gets its exact variance.

    Most of any zone's sampling error is of the same kind as that rate's.

    Args:
        influence: (respondents,): their influence on that rate.

    Attributes:
        direction, correction: (clusters,) and (replicates,). Balancing adds their product to the multipliers.
    """

    def __init__(self, multipliers: Multipliers, influence: np.ndarray) -> None:
        self.multipliers, self.count, self.seed = multipliers, multipliers.count, multipliers.seed
        by_cluster = multipliers.in_cluster @ influence[:, None]
        centred = multipliers.about_strata(by_cluster)
        exact_sd = np.linalg.norm(centred) or np.inf
        self.direction = multipliers.about_strata(centred / exact_sd)[:, 0]
        drawn = multipliers.applied_to(by_cluster.T)[0] / exact_sd
        drawn_sd = np.concatenate(
            [np.full(len(some), np.sqrt(np.mean(drawn[some] ** 2))) for some in multipliers.blocks]
        )
        self.correction = drawn / np.where(drawn_sd > 0, drawn_sd, 1) - drawn

    def errors(self, influences: sparse.csr_array) -> np.ndarray:
        """Return (totals, replicates) errors, given each respondent's (totals, respondents) influences."""
        by_cluster = influences @ self.multipliers.in_cluster.T
        return self.multipliers.applied_to(by_cluster) + np.outer(by_cluster @ self.direction, self.correction)

    def generator(self, *stream: int) -> np.random.Generator:
        return random_stream(self.seed, *stream)


def random_stream(seed: int, *stream: int) -> np.random.Generator:
    """Return the random numbers for one source of error. Each source has a stream of its own."""
    return np.random.default_rng([seed, *stream])
