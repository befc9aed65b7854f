"""Getting at the data in a file that may be compressed, or one of several in a zip.

Going through the files in a folder, a zip or a gzip file, one at a time.
"""

import bz2
import gzip
import io
import lzma
import re
import tempfile
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath
from typing import IO, Any

from simcrime import limits
from simcrime.common import labels
from simcrime.errors import Findings, listed, refusal
from simcrime.io import files
from simcrime.io.files import KEEP_LESS, reading, require_file, require_present, require_small_archive

_PACKERS: dict[str, Any] = {files.GZIP: gzip, files.BZIP2: bz2, files.XZ: lzma}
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
    source = Source(path, files.kind_of(path, str(path)), str(path), sheet)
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
    return source.kind == files.ZIP or source.kind in _PACKERS


def _checked(source: Source) -> Source:
    if source.kind == files.XLSX:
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
    return replace(source, path=target, kind=files.kind_of(target, source.where))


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


ZIP, GZIP = b"PK\x03\x04", b"\x1f\x8b"  # how each starts
_IN_A_WORKBOOK = {"[Content_Types].xml", "mimetype"}  # which is a zip too, but one file to its owner
Wanted = Callable[[str], bool]


def members(path: Path, wanted: Wanted = lambda name: True) -> Iterator[tuple[str, bytes]]:
    """Yield the path and the unpacked content of each file that is at a path, or within it."""
    if not path.exists():
        require_file(path)
    inside = [file for file in sorted(path.rglob("*")) if file.is_file()] if path.is_dir() else [path]
    for file in inside:
        if file == path or (not is_litter(file.relative_to(path).as_posix()) and wanted(file.name)):
            with reading(file, "a file", "Check that you may open it."), file.open("rb") as stream:
                yield from _unpacked_members(str(file), stream, wanted, 0)


def _unpacked_members(name: str, stream: Any, wanted: Wanted, depth: int) -> Iterator[tuple[str, bytes]]:
    if depth > DEEPEST:
        raise refusal(name, "It is packed too many times over.", "Unpack it.")
    start = stream.read(len(ZIP))
    stream.seek(0)
    if start.startswith(GZIP):
        with reading(name, "a gzip file"), gzip.open(stream) as packed:
            yield from _unpacked_members(
                name.removesuffix(".gz"), io.BytesIO(_content(name, packed)), wanted, depth + 1
            )
        return
    if start == ZIP:
        with reading(name, "a zip file"), zipfile.ZipFile(stream) as archive:
            if _IN_A_WORKBOOK.isdisjoint(archive.namelist()):
                yield from _in_archive(name, archive, wanted, depth)
                return
            require_small(sum(member.file_size for member in archive.infolist()), name)
        stream.seek(0)
    yield name, _content(name, stream)


def _in_archive(name: str, archive: zipfile.ZipFile, wanted: Wanted, depth: int) -> Iterator[tuple[str, bytes]]:
    for member in sorted(archive.infolist(), key=lambda member: member.filename):
        own_name = member.filename.replace("\\", "/")
        if own_name.endswith("/") or is_litter(own_name) or not wanted(PurePosixPath(own_name).name):
            continue
        where = f"{name}/{own_name}"
        require_small(member.file_size, where)
        yield from _unpacked_members(where, io.BytesIO(archive.read(member)), wanted, depth + 1)


def _content(name: str, stream: Any) -> bytes:
    content = stream.read(limits.FILE_BYTES + 1)
    require_small(len(content), name)
    return content
