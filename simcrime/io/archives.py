"""Unpacking files that are compressed, or kept in a zip or a folder.

A table or survey is one file: `opened` chooses it, and unpacks it to the disk. Police records and boundaries are many
files: `members` yields each in turn, in memory. Both look inside a layer of packing with `_entries`, and copy a file
out with `_Entry.unpack`, which stops at a limit so that a small archive cannot fill the machine.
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
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO, Any, NamedTuple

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
    """Take off one layer of packing, and write the file that is wanted to `target`."""
    if_damaged = reading(source.where, f"a {source.kind} archive", "Unpack it yourself, or download it again.")
    with if_damaged, _entries(source.path, source.kind) as entries, target.open("wb") as file:
        name = ""
        if source.kind == files.ZIP:
            name, sheet = _chosen([entry.name for entry in entries], source.sheet, source.where)
            if len(entries) > 1:
                notes.note(source.where, f"Of its {len(entries):,} files, '{name}' was read.")
            source = replace(source, where=f"{source.where}/{name}", sheet=sheet)
        by_name = {entry.name: entry for entry in entries}
        by_name[name].unpack(file, source.where)
    return replace(source, path=target, kind=files.kind_of(target, source.where))


def _chosen(names: list[str], sheet: str | None, where: str) -> tuple[str, str | None]:
    """Return the file to read, and what is left of `sheet` to choose inside it."""
    if not names:
        raise refusal(where, "The archive is empty.", "Download it again.")
    data = [name for name in names if _DATA_ENDING.fullmatch(name)] or names
    data = [name for name in data if not _ABOUT_THE_DATA.search(name)] or data
    if sheet:
        outer, _, inner = sheet.rpartition("/")
        for part, rest in [(sheet, None), (outer, inner)]:
            wanted = part.replace("\\", "/")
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
    if starts_as(head, files.GZIP, files.ZIP):
        kind = files.ZIP if starts_as(head, files.ZIP) else files.GZIP
        with reading(name, f"a {kind} file"), _entries(stream, kind) as entries:
            if _IN_A_WORKBOOK.isdisjoint(entry.name for entry in entries):
                for entry in sorted(entries, key=lambda entry: entry.name):
                    if not entry.name or wanted(PurePosixPath(entry.name).name):
                        where = f"{name}/{entry.name}" if entry.name else name.removesuffix(".gz")
                        inner = io.BytesIO()
                        entry.unpack(inner, where)
                        yield from _members_of(where, inner, wanted, depth + 1)
                return
            require_small(sum(entry.size for entry in entries), name)
        stream.seek(0)
    content = stream.read(limits.FILE_BYTES + 1)
    require_small(len(content), name)
    yield name, content


class _Entry(NamedTuple):
    """A file inside one layer of packing. The one file of a compressed stream has no name, and states no size."""

    name: str
    size: int
    open: Callable[[], IO[bytes]]

    def unpack(self, target: IO[bytes], where: str) -> None:
        """Copy the file out a block at a time, and leave `target` at its start, ready to be read."""
        require_small(self.size, where)
        with self.open() as packed:
            while block := packed.read(_BLOCK_BYTES):
                require_small(target.tell() + len(block), where)
                target.write(block)
        target.seek(0)


@contextmanager
def _entries(file: Path | IO[bytes], kind: str) -> Iterator[list[_Entry]]:
    """Yield the user's own files in a zip, or the one file that gzip, bzip2 or xz has compressed."""
    if kind in _PACKERS:
        yield [_Entry("", 0, partial(_PACKERS[kind].open, file))]
        return
    with zipfile.ZipFile(file) as archive:
        entries = []
        for member in archive.infolist():
            name = member.filename.replace("\\", "/")  # some programs on Windows write backslashes
            if _is_users_file(name):
                entries.append(_Entry(name, member.file_size, partial(archive.open, member)))
        yield entries


def _is_users_file(name: str) -> bool:
    """Say whether an entry is neither a folder, nor a file that a Mac or Excel hides among the user's own."""
    is_hidden = any(part == "__MACOSX" or part.startswith((".", "~$")) for part in PurePosixPath(name).parts)
    return not is_hidden and not name.endswith("/")


def require_small(size: int, where: str) -> None:
    limits.require_within(size, limits.FILE_BYTES, "bytes or more, once unpacked,", where, KEEP_LESS)
