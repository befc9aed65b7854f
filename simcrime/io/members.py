"""Going through the files in a folder, a zip or a gzip file, one at a time."""

import gzip
import io
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path, PurePosixPath
from typing import Any

from simcrime import limits
from simcrime.errors import refusal
from simcrime.io.containers import DEEPEST, is_litter, require_small
from simcrime.io.files import reading, require_file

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
                yield from _unpacked(str(file), stream, wanted, 0)


def _unpacked(name: str, stream: Any, wanted: Wanted, depth: int) -> Iterator[tuple[str, bytes]]:
    if depth > DEEPEST:
        raise refusal(name, "It is packed too many times over.", "Unpack it.")
    start = stream.read(len(ZIP))
    stream.seek(0)
    if start.startswith(GZIP):
        with reading(name, "a gzip file"), gzip.open(stream) as packed:
            yield from _unpacked(name.removesuffix(".gz"), io.BytesIO(_content(name, packed)), wanted, depth + 1)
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
        yield from _unpacked(where, io.BytesIO(archive.read(member)), wanted, depth + 1)


def _content(name: str, stream: Any) -> bytes:
    content = stream.read(limits.FILE_BYTES + 1)
    require_small(len(content), name)
    return content
