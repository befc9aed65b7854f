"""Keeping the finished batches of a long run, so that it can resume if it is killed."""

import hashlib
import io
import json
import shutil
import zipfile
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from simcrime.errors import refusal
from simcrime.io.drafts import beside, drafted
from simcrime.methods.base import Placed
from simcrime.runs.format import require_free
from simcrime.synthesis import Job


def fingerprint(job: Job, seed: int) -> str:
    """Sum up everything that decides who is placed where."""
    study = job.study
    settings = [metadata.version("simcrime"), job.name, job.options, seed, job.adjustment.how]
    settings += [study.importance, study.input_hashes, study.fills]
    digest = hashlib.sha256(json.dumps(settings, default=str).encode())
    survey = study.survey.filter([*study.all_tables, "weight", "household"])
    for frame in (study.sizes, *study.all_tables.values(), *study.shares.values(), survey):
        digest.update(pd.util.hash_pandas_object(frame).to_numpy().tobytes())
    return digest.hexdigest()


class Unfinished:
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
