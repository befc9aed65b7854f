"""Fitting a study of any size straight to disk."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from simcrime.common.arrays import batches
from simcrime.common.progress import progress_bar
from simcrime.runs.format import ATLAS, ROWS_AT_ONCE, require_free
from simcrime.runs.reporting import Reporter
from simcrime.runs.resuming import Unfinished, fingerprint
from simcrime.runs.writing import new_run
from simcrime.synthesis import Job


def run_to_folder(
    job: Job,
    seed: int,
    folder: Path,
    reporter: Reporter,
    *,
    restart: bool = False,
    progress: bool = True,
    write_atlas: Callable[[list[Any], list[str], Path], None] | None = None,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Fit and write a run, and return its `Evaluation.zones` and `areas`. A run of several batches can be resumed.

    The caller holds the folder's lock.

    Args:
        write_atlas: Takes each batch's `by_kind`, the fit's warnings, and the file to write.
    """
    require_free(folder)
    folder = folder.resolve()
    parts = batches(_rows_of_weights(job), ROWS_AT_ONCE)
    unfinished = Unfinished(folder)
    by_kind = []
    if len(parts) > 1 or unfinished.exists():
        unfinished.open(fingerprint(job, seed), restart)
    with progress_bar(len(job.study.zones), "zones", progress) as bar, new_run(folder) as run:
        for rows in parts:
            placed = unfinished.load(rows)
            if placed is None:
                placed = job.collect(seed, bar, rows)
                unfinished.keep(rows, placed)
            else:
                bar.update(len(placed.lengths))
            batch = job.population(placed, seed, rows)
            run.add(batch)
            if write_atlas:
                by_kind.append(batch.by_kind)
            for name, frame in reporter.files(batch):
                run.append(name, frame)
        of_fit = [*job.warnings, *job.warnings_of_fit(run.zones)]
        if write_atlas:
            write_atlas(by_kind, of_fit, run.folder / ATLAS)
        warnings = list(dict.fromkeys([*of_fit, *reporter.caveats]))
        run.finish(job.adjustment, estimates=reporter.descriptions, warnings=warnings)
    unfinished.discard()
    return run.zones, run.areas


def _rows_of_weights(job: Job) -> np.ndarray:
    """Return (zones,): the most weights that each can have in memory."""
    if job.method.whole_people:
        return job.study.sizes.to_numpy()
    return np.full(len(job.study.zones), len(job.method.kinds))
