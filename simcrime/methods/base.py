"""What every method has in common: it is a `Method`, which is given a batch of `Zones` and says who is `Placed`."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from simcrime.common import labels
from simcrime.common.arguments import as_list
from simcrime.common.arrays import starts
from simcrime.errors import counted, refusal
from simcrime.study.census import GIVE_SIZES
from simcrime.study.contents import Study
from simcrime.study.kinds import Kinds

VERDICTS = {"optimal": "proved optimal", "converged": "converged"}  # the diagnostics that are yes or no
_JOINED_AT_ONCE = 16  # batches; copying each as it came would keep interrupting the threads that fit the next
SIZES_MISSED = "Zones do not hold the people that they should"
_ODD_ZONES = 0.05  # of a study's: so few that are not proved optimal are counted in its summary, with no warning


@dataclass(frozen=True)
class Zones:
    """A batch of zones to fit."""

    codes: list[str]
    targets: np.ndarray  # (zones, cells): the counts to be met, with the tables side by side
    sizes: np.ndarray  # (zones,): the people, or households, to place
    streams: np.ndarray  # (zones,): the starting state of each zone's random numbers
    stop: np.ndarray = field(default_factory=lambda: np.zeros(1, np.bool_))  # set on Ctrl-C; kernels watch it

    def __len__(self) -> int:
        return len(self.codes)

    def __getitem__(self, rows: slice | np.ndarray) -> Zones:
        codes = self.codes[rows] if isinstance(rows, slice) else [self.codes[row] for row in rows]
        return Zones(codes, self.targets[rows], self.sizes[rows], self.streams[rows], self.stop)


@dataclass(frozen=True)
class Placed:
    """Who is in each zone, and what the method can say of each zone's fit.

    An entry is a respondent and their weight in one zone. The first zone's entries come first, and a respondent who is
    not in a zone has no entry for it: this is a sparse matrix in compressed row form.
    """

    lengths: np.ndarray  # (zones,): entries in each zone
    units: np.ndarray  # (entries,): respondents, or kinds where people are not whole
    weights: np.ndarray  # (entries,)
    diagnostics: dict[str, np.ndarray] = field(default_factory=dict)  # each (zones,)
    history: pd.DataFrame | None = None

    @property
    def sizes(self) -> np.ndarray:
        """(zones,): the people placed."""
        sizes, is_inhabited = np.zeros(len(self.lengths)), self.lengths > 0
        sizes[is_inhabited] = np.add.reduceat(
            self.weights, starts(self.lengths)[:-1][is_inhabited], dtype=self.weights.dtype
        )
        return sizes

    @classmethod
    def from_dense(cls, weights: np.ndarray, **rest: Any) -> Placed:
        """Keep the entries of (zones, units) weights that are not zero."""
        is_kept = weights != 0
        units = np.flatnonzero(is_kept) % weights.shape[1]
        return cls(is_kept.sum(axis=1), units.astype(np.int32), weights[is_kept], **rest)

    @classmethod
    def from_people(cls, respondents: np.ndarray, sizes: np.ndarray, **rest: Any) -> Placed:
        """Count the copies in a list of each zone's people in turn."""
        zone = np.repeat(np.arange(len(sizes)), sizes)
        # The zone goes in the high 32 bits and the respondent in the low, so that one sort counts every pair.
        pairs, copies = np.unique((zone << 32) + respondents, return_counts=True)
        lengths = np.bincount(pairs >> 32, minlength=len(sizes))
        return cls(lengths, pairs.astype(np.int32), copies.astype(np.int32), **rest)

    @classmethod
    def join(cls, parts: Iterable[Placed]) -> Placed:
        """Put batches end to end. Their entries are let go a few batches at a time, so are never all held twice."""
        rest: list[Placed] = []
        parts = iter(parts)
        while some := list(islice(parts, _JOINED_AT_ONCE)):
            if not rest:
                units, weights = some[0].units[:0].copy(), some[0].weights[:0].copy()
            _extend(units, [part.units for part in some])
            _extend(weights, [part.weights for part in some])
            rest += [replace(part, units=np.empty(0), weights=np.empty(0)) for part in some]
        histories = [part.history for part in rest if part.history is not None]
        return cls(
            np.concatenate([part.lengths for part in rest]),
            units,
            weights,
            {name: np.concatenate([part.diagnostics[name] for part in rest]) for name in rest[0].diagnostics},
            pd.concat(histories, ignore_index=True) if histories else None,
        )


def _extend(whole: np.ndarray, parts: list[np.ndarray]) -> None:
    """Add to the end of an array, in place."""
    start = len(whole)
    whole.resize(start + sum(map(len, parts)), refcheck=False)
    np.concatenate(parts, out=whole[start:], casting="safe")


class Method:
    """A way to fill zones. Its constructor takes the adjusted study, and its options as keywords."""

    study: Study  # as the method uses it: some set the design weights aside, and some invent respondents
    kinds: Kinds
    whole_people = True  # if not, `Placed.units` are kinds, whose respondents share the weight by design weight
    checks_sizes = False  # true for a method that can give a zone too few people, or too many
    takes_levels = False  # true for one that can fit tables of larger areas
    batch_zones = 64  # the most zones in one call of `fit`

    def tables(self, study: Study) -> dict[str, pd.DataFrame]:
        """Return the tables that the method fits."""
        return study.tables

    def sizes(self, study: Study) -> np.ndarray:
        """Return (zones,): how many to place in each."""
        if not study.has_sizes:
            problem = "Every table of people is for larger areas, so the zones' sizes are unknown."
            raise refusal("the study", problem, f'{GIVE_SIZES} Or use the method "households".')
        return study.sizes.to_numpy(np.int64)

    def zones(self, study: Study, seed: int) -> Zones:
        """Return the zones of the method's study, or of a part of it, ready to be fitted with a seed."""
        from simcrime.methods.kernels import zone_streams

        codes = study.zones.tolist()
        return Zones(codes, self.kinds.targets(study), self.sizes(study).copy(), zone_streams(codes, seed))

    def fit(self, zones: Zones) -> Placed:
        """Fill a batch. A zone's result must not depend on the rest of the batch. Called from many threads."""
        raise NotImplementedError


def table_order(study: Study, kinds: Kinds, first: Sequence[str]) -> np.ndarray:
    """Return the tables' numbers: those named first, then the rest in the study's order."""
    names = [labels.find(name, study.tables, "table", "order") for name in as_list(first)]
    return np.array([kinds.names.index(name) for name in dict.fromkeys([*names, *study.tables])])


def successes(diagnostics: Any) -> str:
    """Count the zones that a method vouches for, as in '; 12 converged'."""
    counts = [f"; {diagnostics[name].sum():,} {words}" for name, words in VERDICTS.items() if name in diagnostics]
    if "optimal" in diagnostics and (short := (~diagnostics["optimal"]).sum()):
        counts.append(f"; {short:,} stopped short of that, where a higher `effort` may help")
    return "".join(counts)


def search_warnings(diagnostics: Any) -> list[str]:
    """Warn if the annealer's search has stopped above its bounds in more than the odd zone."""
    if "optimal" not in diagnostics:
        return []
    short = (~diagnostics["optimal"]).sum()
    if short <= _ODD_ZONES * len(diagnostics["optimal"]):
        return []
    problem = f"The search stopped short in {counted(short, 'zone')}: a closer fit may exist, but it did not find one."
    effort = "The option effort=10 searches ten times as long, which lowers the error, though perhaps only a little."
    return [f"{problem} {effort} Fewer tables or categories, or a larger survey, would do more."]


def convergence_warnings(diagnostics: Any) -> list[str]:
    """Warn of the zones whose weights have not converged, if there are any."""
    if "converged" not in diagnostics or diagnostics["converged"].all():
        return []
    zones = counted((~diagnostics["converged"]).sum(), "zone")
    return [f"The weights did not converge in {zones}. See `diagnostics`; allow more iterations, or run `check`."]


def size_warnings(placed: np.ndarray, wanted: np.ndarray) -> list[str]:
    """Warn if the people placed in any zone are not the number wanted. Both arrays are (zones,)."""
    gap = np.where(abs(placed - wanted) > 0.5, placed - wanted, 0)
    if not gap.any():
        return []
    everyone = f"of {wanted.sum():,} people"
    problem = f"{placed.sum():,.0f} {everyone} were placed."
    if (short := gap < 0).any():
        problem += f" In {counted(short.sum(), 'zone')}, {-gap[short].sum():,.0f} {everyone} were not placed."
    if (over := gap > 0).any():
        problem += f" In {counted(over.sum(), 'zone')} there are {gap[over].sum():,.0f} too many."
    remedy = 'Run `check` on the tables. To keep the sizes, use "anneal", or integerise with "trs".'
    return [f"{SIZES_MISSED}: {problem} {remedy}"]
