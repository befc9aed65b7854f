"""Opening a saved run."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from simcrime import limits
from simcrime.common.arguments import as_path
from simcrime.common.arrays import batches_of_rows
from simcrime.errors import refusal
from simcrime.io.files import reading
from simcrime.methods.base import Placed
from simcrime.population import Population
from simcrime.runs import integrity
from simcrime.runs.format import RECORD, RESTORE, ROWS_AT_ONCE, RUN_FORMAT, read_record
from simcrime.runs.snapshots import read_part, read_snapshot
from simcrime.study import Study
from simcrime.study.kinds import person_kinds

_READ_SOME = "Read the zones that you need from weights.parquet."


def load_run(folder: str | Path) -> Population:
    """Open a run that `simcrime run` or `Population.save` wrote. It needs none of the study's own files.

    Raises:
        InputError: If a part is missing or damaged, naming it.
    """
    folder = as_path(folder, "folder")
    if not (folder / RECORD).is_file():
        raise refusal(folder, "There is no saved run here.", f"Give the folder that holds {RECORD}.")
    with reading(folder / RECORD, "a run's record", RESTORE):
        record = read_record(folder)
        if record["format_version"] > RUN_FORMAT:
            raise refusal(folder, "It was saved by a newer SimCrime.", "Upgrade SimCrime.")
        integrity.check_files(record, folder)
        settings = {name: record[name] for name in ("whole_people", "method", "seed", "options")}
        settings["warnings"] = tuple(record["warnings"])
    with reading(folder, "a saved run", RESTORE):
        population = _read_population(folder, settings)
        if not integrity.is_sealed(record):
            integrity.check_weights(population, folder)
    return population


def _read_population(folder: Path, settings: dict[str, Any]) -> Population:
    adjustment, study = read_snapshot(folder / "study")
    diagnostics = read_part(folder / "diagnostics.parquet")
    history = read_part(folder / "history.parquet") if (folder / "history.parquet").exists() else None
    read_weights = _read_people if settings["whole_people"] else _read_fractions
    with reading(folder / "weights.parquet", "a run's weights", RESTORE):
        placed = read_weights(folder / "weights.parquet", study)
    placed = replace(placed, diagnostics={name: diagnostics[name].to_numpy() for name in diagnostics}, history=history)
    return Population(study, adjustment, placed, **settings)


def _read_people(path: Path, study: Study) -> Placed:
    limits.require_within(pq.read_metadata(path).num_rows, limits.ROWS_IN_MEMORY, "weights", path, _READ_SOME)
    parts = [np.array(columns, np.int32) for columns in _weights(path, study)]
    zone, respondent, copies = np.hstack([np.empty((3, 0), np.int32), *parts])
    order = np.argsort(zone, kind="stable")
    return Placed(np.bincount(zone, minlength=len(study.zones)), respondent[order], copies[order])


def _read_fractions(path: Path, study: Study) -> Placed:
    """Fractions are held by kind, which takes far less memory than the file's row for each respondent."""
    kinds = person_kinds(study)
    limits.require_within(len(study.zones) * len(kinds), limits.FITTED_WEIGHTS, "weights", path, _READ_SOME)
    by_kind = np.zeros((len(study.zones), len(kinds)))
    for zone, respondent, weight in _weights(path, study):
        np.add.at(by_kind, (zone, kinds.kind_of[respondent]), weight)
    return Placed.join(Placed.from_dense(by_kind[some]) for some in batches_of_rows(*by_kind.shape))


def _weights(path: Path, study: Study) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Yield parts of the file: each row's zone and respondent, by number, and its weight."""
    with pq.ParquetFile(path, read_dictionary=["zone", "respondent"]) as file:
        for rows in file.iter_batches(ROWS_AT_ONCE):
            zone = _numbers(rows["zone"], study.zones)
            respondent = _numbers(rows["respondent"], study.survey.index)
            yield zone, respondent, rows["weight"].to_numpy()


def _numbers(column: pa.DictionaryArray, index: pd.Index) -> np.ndarray:
    of_label = index.get_indexer(column.dictionary.to_pandas()).astype(np.int32)
    numbers = of_label[column.indices.to_numpy()]
    if numbers.min() < 0:
        raise ValueError("it names a zone or respondent that the study lacks")
    return numbers
