"""Who published each source, and the files that users supply when a source has gone from its address.

`publisher_of` finds a source's entry in publishers.toml. A publisher's file is seldom the pinned one byte for byte, so
no hash can vouch for it. `stand_in` unpacks it and checks its columns instead.
"""

import atexit
import hashlib
import shutil
import tempfile
import tomllib
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase
from functools import cache
from pathlib import Path

from simcrime.errors import Findings, InputError, listed, refusal
from simcrime.io.archives import members
from simcrime.io.boundaries import read_shapes
from simcrime.io.files import sha256
from simcrime.io.surveys import load_survey


@dataclass(frozen=True)
class Publisher:
    """An entry of publishers.toml, which says what the fields mean."""

    data: str
    publisher: str = "the ONS"
    terms: str = "Open Government Licence"
    page: str = "https://geoportal.statistics.gov.uk"
    download: str = ""
    make: str = ""
    columns: Sequence[str] = ()

    def how_to_supply(self) -> str:
        origin = f"It is from {self.publisher}: {self.data}."
        if self.download:
            return f"{origin} Go to {self.page} and download {self.download}."
        return (
            f"{origin} Someone else laid it out, so the publisher has no file that will do as it is. From the data at "
            f"{self.page} make a CSV file whose columns include {listed(self.columns)}. {self.make}"
        ).rstrip()


@cache
def publishers() -> dict[str, Publisher]:
    """Return each entry, by its pattern for the end of a source's path."""
    entries = tomllib.loads(Path(__file__).with_name("publishers.toml").read_text(encoding="utf-8"))
    return {pattern: Publisher(**entry) for pattern, entry in entries.items()}


def publisher_of(path: str) -> Publisher | None:
    """Return a source's entry, with its advice worded for that very file."""
    entry = next((each for pattern, each in publishers().items() if fnmatchcase(path, f"*/{pattern}")), None)
    return entry and replace(entry, make=entry.make.format(name=Path(path).stem))


@dataclass(frozen=True)
class StandIn:
    """A file that a user supplied in place of a source."""

    source: str  # the source's path
    file: Path  # as the user knows it, which may be inside a zip
    content: bytes = field(repr=False)

    @property
    def digest(self) -> str:
        return hashlib.sha256(self.content).hexdigest()

    def __str__(self) -> str:
        return (
            f"The supplied file '{self.file.name}' (SHA-256 {self.digest[:12]}) stands in for "
            f"{Path(self.source).name}. It is not the file that SimCrime was tested with, so results, and the dates "
            "and sources that the study states, may differ."
        )


def stand_in(source: str, digest: str, folder: Path) -> StandIn | None:
    """Return the file that a folder holds for a source, if any. Of several, its name or else its ending chooses."""
    wanted = Path(source)
    for file in folder.glob("*"):
        if file.is_file() and sha256(file) == digest:  # the source itself, which must stay packed if it is
            return StandIn(source, file, file.read_bytes())
    files = {Path(name): content for name, content in members(folder)} if folder.is_dir() else {}
    same_name = [file for file in files if file.name == wanted.name]
    same_ending = [file for file in files if file.suffix.lower() == wanted.suffix]
    chosen = same_name or same_ending or list(files)
    if len({files[file] for file in chosen}) > 1:
        problem = f"Several files here could stand in for {wanted.name}: {listed(file.name for file in chosen)}."
        raise refusal(folder, problem, "Leave only one, taking it out of its zip if need be.")
    return StandIn(source, chosen[0], files[chosen[0]]) if chosen else None


@cache
def checked_copy(supplied: StandIn) -> Path:
    """Return a copy that can be read as the source would be. It lasts for this process, and is never in the cache."""
    folder = tempfile.mkdtemp()
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    copy = Path(folder, Path(supplied.source).name.removesuffix(".gz"))
    copy.write_bytes(supplied.content)
    publisher = publisher_of(supplied.source)
    unfit = f"It cannot stand in for {Path(supplied.source).name}."
    remedy = f"Replace it, or remove it. {publisher.how_to_supply() if publisher else ''}".rstrip()
    try:
        table = read_shapes(copy) if copy.suffix.endswith("json") else load_survey(copy, Findings())
    except InputError as error:
        raise refusal(supplied.file, f"{unfit} {error.findings[0].problem}", remedy) from error
    if publisher and (absent := [column for column in publisher.columns if column not in table]):
        raise refusal(supplied.file, f"{unfit} It has no column {listed(absent)}.", remedy)
    if copy.suffix in (".rda", ".parquet"):  # so that a CSV file will do for either, and R data are parsed only once
        table.attrs = {}
        table.to_parquet(copy)
    elif supplied.source.endswith(".gz"):
        table.to_csv(copy, index=False)
    return copy
