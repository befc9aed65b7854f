"""Unpacking files that are compressed, or kept in a zip or a folder.

A table or survey is one file: `opened` chooses it, and unpacks it to the disk. Police records and boundaries are many
files: `members` yields each in turn, in memory. Both go through several layers of packing, pass over hidden files, and
stop at `limits.FILE_BYTES`, so that a small archive cannot fill the machine.
"""

import bz2
import gzip
import io
import lzma
import re
import tempfile
import zipfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath
from typing import IO, Any

from simcrime import limits
from simcrime.common import labels
from simcrime.errors import Findings, listed, refusal
from simcrime.io import files
from simcrime.io.files import KEEP_LESS, reading, require_small_archive, require_small_file, starts_as

_PACKERS: dict[str, Any] = {files.GZIP: gzip, files.BZIP2: bz2, files.XZ: lzma}
_PACKED = (files.ZIP, *_PACKERS)
_DEEPEST = 4  # layers of packing
_BLOCK_BYTES = 2**24
_SIGNATURE_BYTES = 4  # enough to tell a zip or a gzip file
_DATA_ENDING = re.compile(
    r"(?i).*\.(csv|tsv|tab|xls[xmb]?|ods|parquet|z?sav|por|dta|sas7bdat|xpt|rds|rda|rdata|zip|gz|bz2|xz)"
)
_ABOUT_THE_DATA = re.compile(r"(?i)meta-?data|read_?me|notes|dictionar|codebook|licen[cs]e|mrdoc/")
_IN_A_WORKBOOK = {"[Content_Types].xml", "mimetype"}  # which is a zip too, but one file to its owner
Wanted = Callable[[str], bool]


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
    require_small_file(path)
    source = Source(path, files.kind_of(path, str(path)), str(path), sheet)
    with ExitStack() as stack:
        for _ in range(_DEEPEST):
            if source.kind not in _PACKED:
                break
            folder = stack.enter_context(tempfile.TemporaryDirectory())
            source = _unpacked(source, Path(folder, "unpacked"), notes)
        if source.kind in _PACKED:
            raise refusal(path, "It is packed many times over.", "Unpack it.")
        if source.kind == files.XLSX:
            require_small_archive(source.path, source.where)
        yield source


def _unpacked(source: Source, target: Path, notes: Findings) -> Source:
    """Take off one layer of packing, and write what was inside to `target`."""
    with reading(source.where, f"a {source.kind} archive", "Unpack it yourself, or download it again."):
        if source.kind in _PACKERS:
            with _PACKERS[source.kind].open(source.path) as packed:
                _copy(packed, target, source.where)
        else:
            with zipfile.ZipFile(source.path) as archive:
                names = list(filter(_is_users_file, archive.namelist()))
                name, sheet = _chosen(names, source.sheet, source.where)
                if len(names) > 1:
                    notes.note(source.where, f"Of its {len(names):,} files, '{name}' was read.")
                source = replace(source, where=f"{source.where}/{name}", sheet=sheet)
                with _open_member(archive, archive.getinfo(name), source.where) as packed:
                    _copy(packed, target, source.where)
    return replace(source, path=target, kind=files.kind_of(target, source.where))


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


def _copy(packed: IO[bytes], target: Path, where: str) -> None:
    """Unpack to the disk a block at a time, and stop at the limit: a compressed stream does not state its size."""
    with target.open("wb") as file:
        while block := packed.read(_BLOCK_BYTES):
            _require_small(file.tell() + len(block), where)
            file.write(block)


def members(path: Path, wanted: Wanted = lambda name: True) -> Iterator[tuple[str, bytes]]:
    """Yield the path and the unpacked content of each file that is at a path, or within it.

    `wanted` is asked about the name of each file in a folder or zip, so that the rest need not be unpacked.
    """
    if not path.exists():
        require_small_file(path)
    inside = [file for file in sorted(path.rglob("*")) if file.is_file()] if path.is_dir() else [path]
    for file in inside:
        if file == path or (_is_users_file(file.relative_to(path).as_posix()) and wanted(file.name)):
            with reading(file, "a file", "Check that you may open it."), file.open("rb") as stream:
                yield from _members_of(str(file), stream, wanted, 0)


def _members_of(name: str, stream: IO[bytes], wanted: Wanted, depth: int) -> Iterator[tuple[str, bytes]]:
    """Yield the files inside a zip or gzip file, at any depth; or the file itself, if it is neither."""
    if depth > _DEEPEST:
        raise refusal(name, "It is packed too many times over.", "Unpack it.")
    head = stream.read(_SIGNATURE_BYTES)
    stream.seek(0)
    if starts_as(head, files.GZIP):
        with reading(name, "a gzip file"), gzip.open(stream) as packed:
            inner = io.BytesIO(_content(packed, name))
            yield from _members_of(name.removesuffix(".gz"), inner, wanted, depth + 1)
        return
    if starts_as(head, files.ZIP):
        with reading(name, "a zip file"), zipfile.ZipFile(stream) as archive:
            if _IN_A_WORKBOOK.isdisjoint(archive.namelist()):
                yield from _members_of_zip(name, archive, wanted, depth)
                return
            _require_small(sum(member.file_size for member in archive.infolist()), name)
        stream.seek(0)
    yield name, _content(stream, name)


def _members_of_zip(name: str, archive: zipfile.ZipFile, wanted: Wanted, depth: int) -> Iterator[tuple[str, bytes]]:
    for member in sorted(archive.infolist(), key=lambda member: member.filename):
        own_name = member.filename.replace("\\", "/")  # some programs on Windows write backslashes
        if _is_users_file(own_name) and wanted(PurePosixPath(own_name).name):
            where = f"{name}/{own_name}"
            with _open_member(archive, member, where) as packed:
                yield from _members_of(where, io.BytesIO(packed.read()), wanted, depth + 1)


def _content(stream: IO[bytes] | gzip.GzipFile, where: str) -> bytes:
    """Unpack into memory, and stop one byte past the limit."""
    content = stream.read(limits.FILE_BYTES + 1)
    _require_small(len(content), where)
    return content


def _is_users_file(name: str) -> bool:
    """Say whether an entry is neither a folder, nor a file that a Mac or Excel hides among the user's own."""
    is_hidden = any(part == "__MACOSX" or part.startswith((".", "~$")) for part in PurePosixPath(name).parts)
    return not is_hidden and not name.endswith("/")


def _open_member(archive: zipfile.ZipFile, member: zipfile.ZipInfo, where: str) -> IO[bytes]:
    """Open a file in a zip, unless the size that the zip states for it is past the limit."""
    _require_small(member.file_size, where)
    return archive.open(member)


def _require_small(size: int, where: str) -> None:
    limits.require_within(size, limits.FILE_BYTES, "bytes or more, once unpacked,", where, KEEP_LESS)
