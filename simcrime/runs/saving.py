"""Saving a population as a run's folder, and opening it again. `format.py` says what the folder holds.

`new_run` gives a `RunWriter`, which takes the population a batch of zones at a time, so that a large run is never all
in memory. `save_run` writes one that is, as a single batch. `read_run` checks the folder against its record, and
rebuilds the population from the study's snapshot and the weights.
"""

import json
from collections.abc import Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from simcrime import limits
from simcrime.adjust import Adjustment
from simcrime.common import labels
from simcrime.common.arguments import as_path
from simcrime.common.arrays import batches, batches_of_rows
from simcrime.errors import Findings, listed, refusal
from simcrime.fitting.evaluate import area_fits, evaluate
from simcrime.fitting.population import Population
from simcrime.io.drafts import drafted, locked
from simcrime.io.files import reading, to_csv
from simcrime.io.saving import oldest_format
from simcrime.io.surveys import load_survey
from simcrime.methods.base import Placed
from simcrime.runs.format import (
    RECORD,
    RESTORE,
    ROWS_AT_ONCE,
    RUN_FORMAT,
    check_files,
    files_in,
    is_sealed,
    keep_edited_reports,
    read_part,
    read_record,
    read_snapshot,
    require_free,
    sealed,
    versions,
    write_snapshot,
)
from simcrime.study.contents import Study
from simcrime.study.kinds import person_kinds
from simcrime.study.names import with_names

_PACKAGES = ("simcrime", "numpy", "pandas", "numba", "scipy", "highspy", "statsmodels")  # versions are recorded
_ROUNDING = 0.51  # of a person: zones.csv may have been saved again by a spreadsheet
_READ_SOME = "Read the zones that you need from weights.parquet."


def save_run(population: Population, folder: Path) -> None:
    """Write a population to a folder, in place of any earlier run there."""
    with locked(folder), new_run(folder) as run:
        run.add(population)
        run.finish(population.adjustment, warnings=population.warnings)


class RunWriter:
    """Writes a run's files from consecutive batches of zones, and holds only their summaries in memory.

    Attributes:
        fits, diagnostics, histories: One for each batch so far.
        of_areas: For each table of larger areas, what each batch's people add to it.
        latest: The last batch, whose method and options are those of the whole run.
        areas: `Evaluation.areas`, once the run is finished.
    """

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.weights: pq.ParquetWriter | None = None
        self.writer = ThreadPoolExecutor(1)  # writes one batch's weights while the next is fitted
        self.writing: Future[None] | None = None
        self.fits: list[pd.DataFrame] = []
        self.diagnostics: list[pd.DataFrame] = []
        self.histories: list[pd.DataFrame] = []
        self.of_areas: dict[str, list[pd.DataFrame]] = {}
        (folder / "errors").mkdir(parents=True)

    def add(self, batch: Population) -> None:
        """Write a batch's weights, and its rows of zones.csv and of each table's errors."""
        self._wait_for_weights()
        self.writing = self.writer.submit(self._write_weights, batch)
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

    def _write_weights(self, batch: Population) -> None:
        for table in _weight_tables(batch):
            if self.weights is None:  # statistics of the other columns would take most of the time, and help no search
                options = {"store_schema": False, "write_statistics": ["zone"]}
                self.weights = pq.ParquetWriter(self.folder / "weights.parquet", table.schema, **options)
            self.weights.write_table(table)

    def _wait_for_weights(self) -> None:
        """Any error in writing them is raised here."""
        if self.writing:
            self.writing.result()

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
        """Write what is about the whole run: the snapshot of the study, and the record, with any more `entries`."""
        self._wait_for_weights()
        self.close()
        self._write_areas(adjustment)
        pd.concat(self.diagnostics).to_parquet(self.folder / "diagnostics.parquet")
        if self.histories:
            pd.concat(self.histories, ignore_index=True).to_parquet(self.folder / "history.parquet")
        write_snapshot(adjustment, self.latest.study, self.folder / "study")
        record = _record(self.latest) | entries | {"files": files_in(self.folder)}
        as_read_back = json.loads(json.dumps(record, default=_as_json))
        record = sealed(as_read_back, self.folder)
        (self.folder / RECORD).write_text(json.dumps(record, indent=1), encoding="utf-8")

    def _write_areas(self, adjustment: Adjustment) -> None:
        """Write the fit of the tables of larger areas, which is known only when all their zones are in."""
        study, files = adjustment.study, labels.file_names(self.latest.tables)
        simulated = {name: pd.concat(parts).groupby(level=0, sort=False).sum() for name, parts in self.of_areas.items()}
        for name, counts in simulated.items():
            self.append(f"errors/{files[name]}.csv", abs(counts - study.all_tables[name]))
        self.areas = area_fits(study, adjustment.published, simulated, self.zones, self.latest.method)
        if simulated:
            self.append("areas.csv", self.areas.reset_index())

    def close(self) -> None:
        self.writer.shutdown()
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
    """Return what run.json says of how a population was made."""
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
    """Return a pandas or numpy value, such as an option, as something that JSON can hold."""
    return value.to_dict() if isinstance(value, pd.Series) else np.asarray(value).tolist()


def _weight_tables(population: Population) -> Iterable[pa.Table]:
    """Yield the rows of weights.parquet, for a few zones at a time.

    Zones and respondents are given as numbers into a list of their codes (dictionary encoding), so that no text is
    built for each row.
    """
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


def _as_dictionary(numbers: np.ndarray, ids: pa.Array) -> pa.DictionaryArray:
    """Encode respondents' ids. Each part of the file repeats its list of ids, so a long list is cut to those used."""
    if len(ids) > len(numbers):
        numbers, used = pd.factorize(numbers)
        ids = ids.take(used)
    return pa.DictionaryArray.from_arrays(numbers.astype(np.int32), ids)


def read_run(folder: str | Path) -> Population:
    """Read a saved run, and check it against its record."""
    folder = as_path(folder, "folder")
    if not (folder / RECORD).is_file():
        raise refusal(folder, "There is no saved run here.", f"Give the folder that holds {RECORD}.")
    with reading(folder / RECORD, "a run's record", RESTORE):
        record = read_record(folder)
        if record["format_version"] > RUN_FORMAT:
            raise refusal(folder, "It was saved by a newer SimCrime.", "Upgrade SimCrime.")
        check_files(record, folder)
        settings = {name: record[name] for name in ("whole_people", "method", "seed", "options")}
        settings["warnings"] = tuple(record["warnings"])
    with reading(folder, "a saved run", RESTORE):
        population = _read_population(folder, settings)
        if not is_sealed(record):
            _check_weights(population, folder)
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
    """Read weights that are whole numbers of people."""
    limits.require_within(pq.read_metadata(path).num_rows, limits.ROWS_IN_MEMORY, "weights", path, _READ_SOME)
    parts = [np.array(columns, np.int32) for columns in _weight_rows(path, study)]
    zone, respondent, copies = np.hstack([np.empty((3, 0), np.int32), *parts])
    order = np.argsort(zone, kind="stable")
    return Placed(np.bincount(zone, minlength=len(study.zones)), respondent[order], copies[order])


def _read_fractions(path: Path, study: Study) -> Placed:
    """Read weights that are fractions, and add them up by kind, which takes far less memory than by respondent."""
    kinds = person_kinds(study)
    limits.warn_past(len(study.zones) * len(kinds), limits.FITTED_WEIGHTS, "weights", path, _READ_SOME)
    by_kind = np.zeros((len(study.zones), len(kinds)))
    for zone, respondent, weight in _weight_rows(path, study):
        np.add.at(by_kind, (zone, kinds.kind_of[respondent]), weight)
    return Placed.join(Placed.from_dense(by_kind[some]) for some in batches_of_rows(*by_kind.shape))


def _weight_rows(path: Path, study: Study) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Yield parts of the file: each row's zone and respondent, by number, and its weight."""
    with pq.ParquetFile(path, read_dictionary=["zone", "respondent"]) as file:
        for rows in file.iter_batches(ROWS_AT_ONCE):
            zone = _numbers(rows["zone"], study.zones)
            respondent = _numbers(rows["respondent"], study.survey.index)
            yield zone, respondent, rows["weight"].to_numpy()


def _numbers(column: pa.DictionaryArray, index: pd.Index) -> np.ndarray:
    """Return the place in the index of each row's zone code, or respondent's id."""
    of_label = index.get_indexer(column.dictionary.to_pandas()).astype(np.int32)
    numbers = of_label[column.indices.to_numpy()]
    if numbers.min() < 0:
        raise ValueError("it names a zone or respondent that the study lacks")
    return numbers


def _check_weights(population: Population, folder: Path) -> None:
    """Check a run that has no hashes, by whether its weights still give each zone the size and error in zones.csv.

    If zones.csv cannot be read, the sizes are compared with the study's.
    """
    found = evaluate(population).zones[["people", "tae"]]
    source = "zones.csv"
    expected = _reported_fit(folder / source, found.index.tolist())
    if expected is None:
        if population.method in ("households", "ipf", "deterministic"):  # these may rightly miss a zone's size
            return
        source = "the study"
        expected = population.study.sizes.to_numpy()[:, None]
    gaps = abs(found.to_numpy(float)[:, : expected.shape[1]] - expected)
    differs = ~(gaps <= _ROUNDING).all(axis=1)
    if differs.any():
        problem = f"It disagrees with {source} on the people in {listed(found.index[differs])}, so the run is damaged."
        raise refusal(folder / "weights.parquet", problem, f"{RESTORE} If you edited zones.csv, move it away.")


def _reported_fit(path: Path, zones: list[str]) -> np.ndarray | None:
    """Return (zones, 2): each one's people and TAE. None if the report no longer holds them."""
    try:
        report = load_survey(path, Findings(), as_text=["zone"])
        rows = labels.positions(zones, report["zone"])
        figures = report[["people", "tae"]].to_numpy(float)
    except (KeyError, ValueError):
        return None
    return figures[rows] if (rows >= 0).all() else None
