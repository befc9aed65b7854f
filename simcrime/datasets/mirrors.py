"""A mirror that is one zip, such as a lecturer hands to a class, or a folder.

Each holds files under their paths in sources.json. `write_zip` writes such a zip, with the data's credits, and
`read_mirror` reads from any of them.
"""

import io
import os
import zipfile
from collections.abc import Iterable
from pathlib import Path

from simcrime.datasets.publishers import publisher_of
from simcrime.io.files import reading

_ABOUT = """SimCrime's sources for {places}.

Set SIMCRIME_MIRROR to this zip, or to the folder that it unzips to, and those places build with no network. Other
districts do not, as their boundaries are not here. Do not save over a file: each is checked against its hash.

Contains public sector information licensed under the Open Government Licence v3.0
(https://www.nationalarchives.gov.uk/doc/open-government-licence/version/3), and Parliamentary information licensed
under the Open Parliament Licence, where the terms below say so.
Contains Ordnance Survey and Office for National Statistics data © Crown copyright and database right.
"""
# The source of 2011's boundaries requires these words of whoever passes them on.
_CREDIT_OF_2011 = """Contains Ordnance Survey, Office of National Statistics, National Records Scotland and LPS
Intellectual Property data © Crown copyright and database right [2016]. Any further sub-licences must retain this
attribution.
"""


def write_zip(path: Path, places: str, files: Iterable[tuple[str, str, bytes]]) -> None:
    """Write an archive, given each file's source, its path in the archive, and its content."""
    credits: dict[str, list[str]] = {}
    with zipfile.ZipFile(path, "w") as archive:
        for source, name, content in files:
            _add(archive, name, content)
            each = publisher_of(source)
            credit = f"{each.data}\nFrom {each.publisher}: {each.page}\nTerms: {each.terms}" if each else "Other files"
            credits.setdefault(credit, []).append(name)
        about = _ABOUT.format(places=places) + _CREDIT_OF_2011 * any("_by_lad/" in name for name in archive.namelist())
        sections = ["\n  ".join([credit, *names]) + "\n" for credit, names in sorted(credits.items())]
        _add(archive, "README.txt", "\n".join([about, *sections]).encode())


def _add(archive: zipfile.ZipFile, name: str, content: bytes) -> None:
    entry = zipfile.ZipInfo(name)  # with no date, so that the same sources always give the same zip
    entry.external_attr = 0o100644 << 16  # once unzipped, a file that the whole class may read
    archive.writestr(entry, content, zipfile.ZIP_DEFLATED)


def read_mirror(mirror: Path | io.BytesIO, name: str, where: str) -> bytes | None:
    """Return the content of one file of a zip or folder, if it is there.

    The file may be one folder deeper than its name says, because unzipping and zipping often add a folder at the top.
    """
    remedy = "Check SIMCRIME_MIRROR. If that is right, this is damaged or cut short, so copy it again."
    with reading(where, "an archive of sources", remedy):
        if isinstance(mirror, Path) and mirror.is_dir():
            files = (top / name for top in [mirror, *sorted(mirror.glob("*"))])
            return next((file.read_bytes() for file in files if os.access(file, os.R_OK)), None)
        with zipfile.ZipFile(mirror) as archive:
            paths = {entry.replace("\\", "/"): entry for entry in archive.namelist()}  # Windows may write backslashes
            entries = (entry for path, entry in paths.items() if name in (path, path.partition("/")[2]))
            return next(map(archive.read, entries), None)
