"""Getting at the data in a file that may be compressed, or one of several in a zip."""

import bz2
import gzip
import lzma
import re
import tempfile
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath
from typing import IO, Any

from simcrime import limits
from simcrime.common import labels
from simcrime.errors import Findings, listed, refusal
from simcrime.io import signatures
from simcrime.io.files import KEEP_LESS, reading, require_present, require_small_archive

_PACKERS: dict[str, Any] = {signatures.GZIP: gzip, signatures.BZIP2: bz2, signatures.XZ: lzma}
DEEPEST = 4  # layers of packing
_BLOCK_BYTES = 2**24
_DATA_ENDING = re.compile(
    r"(?i).*\.(csv|tsv|tab|xls[xmb]?|ods|parquet|z?sav|por|dta|sas7bdat|xpt|rds|rda|rdata|zip|gz|bz2|xz)"
)
_ABOUT_THE_DATA = re.compile(r"(?i)meta-?data|read_?me|notes|dictionar|codebook|licen[cs]e|mrdoc/")


@dataclass(frozen=True)
class Source:
    """A file that is ready to read."""

    path: Path  # a temporary copy, if it was packed
    kind: str
    where: str  # its name in messages
    sheet: str | None  # the worksheet or R object to read


@contextmanager
def opened(path: Path, sheet: str | None, notes: Findings) -> Iterator[Source]:
    """Unpack a file as far as need be. `sheet` may name a file in a zip, or 'FILE/SHEET' for a workbook there."""
    require_present(path)
    limits.require_within(path.stat().st_size, limits.FILE_BYTES, "bytes", path, KEEP_LESS)
    source = Source(path, signatures.kind_of(path, str(path)), str(path), sheet)
    if not _is_packed(source):
        yield _checked(source)
        return
    with tempfile.TemporaryDirectory() as folder:
        for layer in range(DEEPEST):
            source = _unpacked(source, Path(folder, str(layer)), notes)
            if not _is_packed(source):
                yield _checked(source)
                return
    raise refusal(path, "It is packed many times over.", "Unpack it.")


def _is_packed(source: Source) -> bool:
    return source.kind == signatures.ZIP or source.kind in _PACKERS


def _checked(source: Source) -> Source:
    if source.kind == signatures.XLSX:
        require_small_archive(source.path, source.where)
    return source


def _unpacked(source: Source, target: Path, notes: Findings) -> Source:
    with reading(source.where, f"a {source.kind} archive", "Unpack it yourself, or download it again."):
        if source.kind in _PACKERS:
            with _PACKERS[source.kind].open(source.path) as packed:
                _copy(packed, target, source.where)
        else:
            with zipfile.ZipFile(source.path) as archive:
                names = [name for name in archive.namelist() if not name.endswith("/") and not is_litter(name)]
                name, sheet = _chosen(names, source.sheet, source.where)
                if len(names) > 1:
                    notes.note(source.where, f"Of its {len(names):,} files, '{name}' was read.")
                source = replace(source, where=f"{source.where}/{name}", sheet=sheet)
                require_small(archive.getinfo(name).file_size, source.where)
                with archive.open(name) as packed:
                    _copy(packed, target, source.where)
    return replace(source, path=target, kind=signatures.kind_of(target, source.where))


def require_small(size: int, where: str) -> None:
    limits.require_within(size, limits.FILE_BYTES, "bytes or more, once unpacked,", where, KEEP_LESS)


def _copy(packed: IO[bytes], target: Path, where: str) -> None:
    with target.open("wb") as file:
        while block := packed.read(_BLOCK_BYTES):
            require_small(file.tell() + len(block), where)
            file.write(block)


def is_litter(name: str) -> bool:
    """Say whether a file is one that a Mac or Excel hides in a folder or an archive."""
    return any(part == "__MACOSX" or part.startswith((".", "~$")) for part in PurePosixPath(name).parts)


def _chosen(names: list[str], sheet: str | None, where: str) -> tuple[str, str | None]:
    """Return the file to read, and what is left of `sheet` to choose inside it."""
    if not names:
        raise refusal(where, "The archive is empty.", "Download it again.")
    data = [name for name in names if _DATA_ENDING.fullmatch(name)] or names
    data = [name for name in data if not _ABOUT_THE_DATA.search(name)] or data
    if sheet:
        outer, _, inner = sheet.rpartition("/")
        for wanted, rest in [(sheet, None), (outer, inner)]:
            if wanted and len(found := _called(wanted, data) or _called(wanted, names)) == 1:
                return found[0], rest
    if len(data) == 1:
        return data[0], sheet
    problem = f"'{sheet}' does not pick out one of its files" if sheet else "It holds several files"
    remedy = 'Choose one with `sheet = "NAME"`. Any part of the name that no other has will do.'
    raise refusal(where, f"{problem}: {listed(data, 12)}.", remedy)


def _called(wanted: str, names: list[str]) -> list[str]:
    """Match a whole name if possible; else a word of one, so that 'oa' is not 'lsoa'; else any part."""
    key, word = labels.key(wanted), re.compile(rf"(?i)(?<![^\W_]){re.escape(wanted)}(?![^\W_])")
    forms = {name: (name, PurePosixPath(name).name, PurePosixPath(name).stem) for name in names}
    whole = [name for name in names if key in map(labels.key, forms[name])]
    return whole or list(filter(word.search, names)) or [name for name in names if key in labels.key(name)]
