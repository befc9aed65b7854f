"""Fitting a study of any size straight to disk, a batch of zones at a time, as `simcrime run` does.

`run_to_folder` fits each batch and writes it. A `Reporter` makes whichever reports were asked for.
`_Unfinished` keeps each fitted batch until the run ends, so that a run that is killed can resume.
"""

import hashlib
import io
import json
import shutil
import zipfile
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from importlib import metadata
from itertools import repeat
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from simcrime.common.arrays import Matrix, batches, batches_of_rows, dense_if_full
from simcrime.common.workers import each_of, progress_bar
from simcrime.errors import listed, refusal
from simcrime.estimation.options import REPLICATES, Options
from simcrime.estimation.rates import models_for
from simcrime.fitting.population import Population, list_people
from simcrime.fitting.synthesise import Job
from simcrime.io.drafts import beside, drafted
from simcrime.methods.base import Placed
from simcrime.runs.format import ATLAS, NOTES, ROWS_AT_ONCE, require_free
from simcrime.runs.saving import RunWriter, new_run
from simcrime.runs.workbook import Workbook
from simcrime.study.areas import Areas
from simcrime.study.contents import Study
from simcrime.study.kinds import person_kinds
from simcrime.study.names import with_names

if TYPE_CHECKING:
    from simcrime.estimation.draws import Totals
    from simcrime.estimation.estimator import Estimator

_PEOPLE_AT_ONCE = 100_000  # rows of people.csv


class Reporter:
    """Makes estimates.csv and people.csv a batch at a time, and any workbooks. It objects before any fitting.

    Attributes:
        estimators: One for each outcome, on the people whom the tables imply.
        fitted: The same, on the people of the latest fit.
        all_notes: For notes.txt, if there were too many to print.
    """

    def __init__(
        self,
        job: Job,
        outcomes: Sequence[str],
        options: Options,
        *,
        expand: bool,
        best: bool = False,
        workbooks: Sequence[Workbook] = (),
    ) -> None:
        if expand and not job.method.whole_people:
            raise refusal("--expand", "These weights are fractions of people.", "Add `--integerise trs`.")
        self.expand, self.workbooks, self.all_notes = expand, workbooks, ""
        models = models_for(job.study, outcomes, options, best)
        self.job, self.estimators, self.fitted = job, list["Estimator"](), list["Estimator"]()
        if outcomes:
            from simcrime.estimation.estimator import Estimator
            from simcrime.methods.expected_people import People

            self.kinds = person_kinds(job.study, job.method.tables(job.study))
            expected = People.expected(job.study, self.kinds)
            self.estimators = [Estimator(expected, outcome, model) for outcome, model in models]

    @property
    def descriptions(self) -> list[dict[str, object]]:
        """What the run's record says of each estimate."""
        return [estimator.description for estimator in self.estimators]

    @property
    def caveats(self) -> list[str]:
        """The warnings about the estimates, each once."""
        return list(dict.fromkeys(caveat for estimator in self.estimators for caveat in estimator.caveats))

    @property
    def notes(self) -> list[str]:
        """Say what each estimate draws on, and assumes."""
        lines = [
            f"'{each.measurement.name}' is estimated from {each.in_words}. {each.source}".strip()
            for each in self.estimators
        ]
        assumptions = [assumption for estimator in self.estimators for assumption in estimator.assumptions]
        return [*lines, *dict.fromkeys(assumptions)]

    @property
    def in_brief(self) -> list[str]:
        """Say only what the estimates draw on, once for all those that are alike."""
        alike: dict[str, list[str]] = {}
        for each in self.estimators:
            alike.setdefault(each.in_words, []).append(each.measurement.name)
        return [
            f"{listed(names)} {'is' if len(names) == 1 else 'are'} estimated from {model}."
            for model, names in alike.items()
        ]

    def write(self, kept: "_KeptPeople", run: RunWriter, seed: int) -> None:
        """Write the reports. They wait for the whole fit, as a benchmark may be set against it."""
        from simcrime.methods.expected_people import People

        study = self.job.study
        if self.estimators:
            placed = People(study, self.kinds, kept.batches, self.job.name)
            self.fitted = [estimator.of_people(placed) for estimator in self.estimators]
        for (rows, by_kind, totals), weights in zip(
            each_of(self._totals, kept.batches()), kept.weights(), strict=False
        ):
            zones = study.take(rows)
            if self.fitted:
                run.append("estimates.csv", self._estimates(totals, by_kind, zones))
            for some in batches(weights.sum(axis=1), _PEOPLE_AT_ONCE) if self.expand else []:
                from simcrime.estimation.answers import drawn_answers

                people = list_people(zones.take(some), weights[some], seed, in_households=self.job.name == "households")
                for estimator, its_totals in zip(self.fitted, totals, strict=True):
                    answers = drawn_answers(estimator, rows[some], its_totals.take(some), people, seed)
                    people[estimator.measurement.name] = answers
                run.append("people.csv", people)

        for estimator in self.fitted:
            for workbook in self.workbooks:
                workbook.add(estimator, estimator.zones, kept.by_kind)
        for workbook in self.workbooks:
            workbook.save(run.folder)
        if self.all_notes:
            (run.folder / NOTES).write_text(f"{self.all_notes}\n", encoding="utf-8")

    def _totals(self, batch: tuple[np.ndarray, Matrix]) -> tuple[np.ndarray, Matrix, list["Totals"]]:
        """Return a batch's rows and people, and each outcome's totals."""
        from simcrime.estimation.draws import Totals

        rows, by_kind = batch[0], dense_if_full(batch[1])

        def totals_of(some: np.ndarray, their_people: Matrix) -> list[Totals]:
            return [estimator.totals_of(rows[some], their_people) for estimator in self.fitted]

        return rows, by_kind, Totals.several([(np.arange(len(rows)), by_kind)], len(rows), totals_of)

    def _estimates(self, totals: list["Totals"], by_kind: Matrix, zones: Study) -> pd.DataFrame:
        """Return a batch's rows of estimates.csv, for one outcome after another."""
        areas, tables = Areas.of(zones, zones.groups(None)), []
        for estimator, its_totals in zip(self.fitted, totals, strict=True):
            table = estimator.table(its_totals, by_kind, areas)
            table.attrs = {}  # which pandas would copy at every step
            table.insert(0, "outcome", estimator.measurement.name)
            if any(each.source for each in self.fitted):
                table["source"] = estimator.source
            tables.append(table)
        return with_names(pd.concat(tables), zones)


class _KeptPeople:
    """Each batch's (zones, kinds) people, and any (zones, respondents) weights, on disk until the reports are made."""

    def __init__(self, folder: str, has_weights: bool) -> None:
        self.folder, self.has_weights, self.parts = Path(folder), has_weights, list[slice]()

    def add(self, rows: slice, batch: Population) -> None:
        from scipy import sparse

        sparse.save_npz(self.folder / f"{rows.start}-kinds.npz", batch.by_kind, compressed=False)
        if self.has_weights:
            sparse.save_npz(self.folder / f"{rows.start}-weights.npz", batch.by_respondent(), compressed=False)
        self.parts.append(rows)

    def _read(self, name: str) -> Iterator[tuple[np.ndarray, Any]]:
        from scipy import sparse

        for rows in self.parts:
            matrix = sparse.load_npz(self.folder / f"{rows.start}-{name}.npz")
            for some in batches_of_rows(matrix.shape[0], REPLICATES):
                yield np.arange(rows.start, rows.stop)[some], matrix[some]

    def batches(self) -> Iterator[tuple[np.ndarray, Any]]:
        """Yield some zones' rows in the study, and their people by kind."""
        return self._read("kinds")

    def weights(self) -> Iterator[Any]:
        """Yield the weights of each of the `batches`, or None if they were not kept."""
        return (weights for _, weights in self._read("weights")) if self.has_weights else repeat(None)

    @cached_property
    def by_kind(self) -> Any:
        """All the zones' people at once."""
        from scipy import sparse

        return sparse.vstack([by_kind for _, by_kind in self.batches()], format="csr")


def run_to_folder(
    job: Job,
    seed: int,
    folder: Path,
    reporter: Reporter,
    *,
    restart: bool = False,
    progress: bool = True,
    write_atlas: Callable[[Any, list[str], Path], None] | None = None,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Fit and write a run, and return its `Evaluation.zones` and `areas`. A run of several batches can be resumed.

    The caller holds the folder's lock.

    Args:
        write_atlas: Takes the (zones, kinds) people, the fit's warnings, and the file to write.
    """
    require_free(folder)
    folder = folder.resolve()
    parts = batches(_rows_of_weights(job), ROWS_AT_ONCE)
    unfinished = _Unfinished(folder)
    if len(parts) > 1 or unfinished.exists():
        unfinished.open(_fingerprint(job, seed), restart)
    with progress_bar(len(job.study.zones), "zones", progress) as bar, new_run(folder) as run:
        with TemporaryDirectory(dir=run.folder) as scratch:
            kept = _KeptPeople(scratch, reporter.expand)
            for rows in parts:
                placed = unfinished.load(rows)
                if placed is None:
                    placed = job.collect(seed, bar, rows)
                    unfinished.keep(rows, placed)
                else:
                    bar.update(len(placed.lengths))
                batch = job.population(placed, seed, rows)
                run.add(batch)
                if reporter.estimators or reporter.expand:
                    kept.add(rows, batch)
            reporter.write(kept, run, seed)
            of_fit = [*job.warnings, *job.warnings_of_fit(run.zones)]
            if write_atlas:
                write_atlas(kept.by_kind, of_fit, run.folder / ATLAS)
        warnings = list(dict.fromkeys([*of_fit, *reporter.caveats]))
        run.finish(job.adjustment, estimates=reporter.descriptions, warnings=warnings)
    unfinished.discard()
    return run.zones, run.areas


def _rows_of_weights(job: Job) -> np.ndarray:
    """Return (zones,): the most weights that each can have in memory."""
    if job.method.whole_people:
        return job.study.sizes.to_numpy()
    return np.full(len(job.study.zones), len(job.method.kinds))


class _Unfinished:
    """The folder `FOLDER.unfinished`: a run's fingerprint, and a file for each batch. Until opened it keeps nothing."""

    def __init__(self, destination: Path) -> None:
        self.folder = beside(destination, "unfinished")
        self.mark = self.folder / "fingerprint"

    def exists(self) -> bool:
        return self.mark.exists()

    def open(self, fingerprint: str, restart: bool) -> None:
        """Begin a run, or take up the one that is here."""
        if not self.exists():
            require_free(self.folder)
        elif restart:
            self.discard()
        elif self.mark.read_text(errors="replace") != fingerprint:
            problem = "An unfinished run is here, but the inputs or options have changed since it began."
            raise refusal(self.folder, problem, "Put them back to resume it, or add --restart to discard it.")
        with drafted(self.mark) as draft:
            draft.write_text(fingerprint)

    def _path(self, rows: slice) -> Path:
        return self.folder / f"zones-{rows.start}-{rows.stop}.npz"

    def load(self, rows: slice) -> Placed | None:
        """Return a batch, if it was finished and is still whole."""
        if not self.exists():
            return None
        try:
            with zipfile.ZipFile(self._path(rows)) as archive:
                # Reading each member to its end checks it against its checksum.
                members = {Path(name).stem: io.BytesIO(archive.read(name)) for name in archive.namelist()}
            arrays = {name: np.load(content) for name, content in members.items()}
            return Placed(arrays.pop("lengths"), arrays.pop("units"), arrays.pop("weights"), diagnostics=arrays)
        except Exception:  # whatever is wrong with it, fitting it again is right
            return None

    def keep(self, rows: slice, placed: Placed) -> None:
        """A batch with a history is not kept, because the history would be lost."""
        if self.exists() and placed.history is None:
            arrays: dict[str, Any] = {"lengths": placed.lengths, "units": placed.units, "weights": placed.weights}
            arrays.update(placed.diagnostics)
            with drafted(self._path(rows)) as draft:
                np.savez(draft, **arrays)

    def discard(self) -> None:
        if self.exists():
            shutil.rmtree(self.folder)


def _fingerprint(job: Job, seed: int) -> str:
    """Return a hash of everything that decides who is placed where. A run resumes only if it has not changed."""
    study = job.study
    settings = [metadata.version("simcrime"), job.name, job.options, seed, job.adjustment.how]
    settings += [study.importance, study.input_hashes, study.fills]
    digest = hashlib.sha256(json.dumps(settings, default=str).encode())
    survey = study.survey.filter([*study.all_tables, "weight", "household"])
    for frame in (study.sizes, *study.all_tables.values(), *study.shares.values(), survey):
        digest.update(pd.util.hash_pandas_object(frame).to_numpy().tobytes())
    return digest.hexdigest()
