"""Writing a run's files, a batch of zones at a time."""

import json
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from simcrime.adjust import Adjustment
from simcrime.common import labels
from simcrime.common.arrays import batches
from simcrime.evaluation import evaluate
from simcrime.evaluation.areas import area_fits
from simcrime.io.drafts import drafted, locked
from simcrime.io.files import to_csv
from simcrime.io.schema import oldest_format
from simcrime.population import Population
from simcrime.runs.format import RECORD, ROWS_AT_ONCE, files_in, require_free, versions
from simcrime.runs.integrity import keep_edited_reports, sealed
from simcrime.runs.snapshots import write_snapshot
from simcrime.study.naming import with_names

_PACKAGES = ("simcrime", "numpy", "pandas", "numba", "scipy", "highspy", "statsmodels")


def save_run(population: Population, folder: Path) -> None:
    with locked(folder), new_run(folder) as run:
        run.add(population)
        run.finish(population.adjustment, warnings=population.warnings)


class RunWriter:
    """Takes consecutive batches of zones, and holds only their summaries in memory."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.weights: pq.ParquetWriter | None = None
        self.fits: list[pd.DataFrame] = []
        self.diagnostics: list[pd.DataFrame] = []
        self.histories: list[pd.DataFrame] = []
        self.of_areas: dict[str, list[pd.DataFrame]] = {}
        (folder / "errors").mkdir(parents=True)

    def add(self, batch: Population) -> None:
        for table in _weight_tables(batch):
            if self.weights is None:
                self.weights = pq.ParquetWriter(self.folder / "weights.parquet", table.schema, store_schema=False)
            self.weights.write_table(table)
        fit = evaluate(batch)
        self.append("zones.csv", with_names(fit.zones, batch.study))
        for table, file in labels.file_names(fit.observed).items():
            if table in batch.study.levels:  # a later batch may hold more of the same areas
                self.of_areas.setdefault(table, []).append(fit.simulated[table])
            else:
                self.append(f"errors/{file}.csv", fit.errors(table))
        self.fits.append(fit.zones)
        self.diagnostics.append(batch.diagnostics)
        if batch.history is not None:
            self.histories.append(batch.history)
        self.latest = batch

    def append(self, name: str, frame: pd.DataFrame) -> None:
        """Add rows to a CSV file."""
        path = self.folder / name
        text = to_csv(frame, header=not path.exists(), index=frame.index.name is not None, float_format="%.10g")
        with path.open("a", encoding="utf-8", newline="") as file:
            file.write(text)

    @property
    def zones(self) -> pd.DataFrame:
        """`Evaluation.zones`, for the batches so far."""
        return pd.concat(self.fits)

    def finish(self, adjustment: Adjustment, **entries: Any) -> None:
        """Write what is about the whole run: the adjustment of all its zones, and its record with more entries."""
        self.close()
        self._write_areas(adjustment)
        pd.concat(self.diagnostics).to_parquet(self.folder / "diagnostics.parquet")
        if self.histories:
            pd.concat(self.histories, ignore_index=True).to_parquet(self.folder / "history.parquet")
        write_snapshot(adjustment, self.latest.study, self.folder / "study")
        record = _record(self.latest) | entries | {"files": files_in(self.folder)}
        record = sealed(json.loads(json.dumps(record, default=_as_json)), self.folder)
        (self.folder / RECORD).write_text(json.dumps(record, indent=1), encoding="utf-8")

    def _write_areas(self, adjustment: Adjustment) -> None:
        study, files = adjustment.study, labels.file_names(self.latest.tables)
        simulated = {name: pd.concat(parts).groupby(level=0, sort=False).sum() for name, parts in self.of_areas.items()}
        for name, counts in simulated.items():
            self.append(f"errors/{files[name]}.csv", abs(counts - study.all_tables[name]))
        self.areas = area_fits(study, adjustment.published, simulated, self.zones, self.latest.method)
        if simulated:
            self.append("areas.csv", self.areas.reset_index())

    def close(self) -> None:
        if self.weights is not None:
            self.weights.close()


@contextmanager
def new_run(folder: Path) -> Iterator[RunWriter]:
    """Write a run whole or not at all. The caller holds the folder's lock."""
    require_free(folder)
    with drafted(folder) as draft, closing(RunWriter(draft)) as run:
        yield run
        require_free(folder)  # again, in case something was put there during a long run
        keep_edited_reports(folder)


def _record(population: Population) -> dict[str, Any]:
    return {
        "format_version": oldest_format(population.study),
        "method": population.method,
        "options": population.options,
        "adjust": population.adjustment.how,
        "seed": population.seed,
        "whole_people": population.whole_people,
        "versions": versions(_PACKAGES),
        "input_hashes": population.study.input_hashes,
    }


def _as_json(value: Any) -> Any:
    return value.to_dict() if isinstance(value, pd.Series) else np.asarray(value).tolist()


def _as_dictionary(numbers: np.ndarray, ids: pa.Array) -> pa.DictionaryArray:
    """Each part of the file holds its own dictionary, so a large survey's is cut down to those who are in the part."""
    if len(ids) > len(numbers):
        numbers, used = pd.factorize(numbers)
        ids = ids.take(used)
    return pa.DictionaryArray.from_arrays(numbers.astype(np.int32), ids)


def _weight_tables(population: Population) -> Iterable[pa.Table]:
    """Codes and ids go in as dictionaries, so that no text is built for each row."""
    study = population.study
    rows = population.placed.lengths if population.whole_people else np.full(len(study.zones), len(study.survey))
    ids = pa.array(study.survey.index.tolist(), pa.string())
    for some in batches(rows, ROWS_AT_ONCE):
        matrix = population.by_respondent(some)
        codes = pa.array(study.zones[some].tolist(), pa.string())
        zones = np.repeat(np.arange(len(codes), dtype=np.int32), np.diff(matrix.indptr))
        yield pa.table(
            {
                "zone": pa.DictionaryArray.from_arrays(zones, codes),
                "respondent": _as_dictionary(matrix.indices, ids),
                "weight": matrix.data.astype(np.int64 if population.whole_people else float),
            }
        )
