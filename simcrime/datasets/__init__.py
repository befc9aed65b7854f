"""Ready studies: a generated town whose truth is known, and real places in England and Wales."""

import json
import re
import tempfile
import textwrap
from collections.abc import Sequence
from pathlib import Path

from simcrime.checks import check
from simcrime.common import labels
from simcrime.common.arguments import as_list, as_path
from simcrime.common.labels import plain
from simcrime.datasets.downloads import Used, archived, recording
from simcrime.datasets.mirrors import write_zip
from simcrime.datasets.real_places import Place, find_place, list_places, stated_years, with_year, write_place
from simcrime.datasets.town import Town, make_town, write_practice_files
from simcrime.datasets.unseen import unseen_table
from simcrime.errors import InputError, listed, refusal
from simcrime.io.drafts import whole
from simcrime.io.saving import require_empty

__all__ = ["Town", "list_places", "make_town", "unseen_table", "write_archive", "write_example", "write_practice_files"]

_YEAR_OF_BRISTOL = 2021  # for any place of this year, lessons 8 and 14 also build Bristol


def write_example(
    name: str | Sequence[str], folder: str | Path, *, seed: int = 0, year: int | None = None, zones: str | None = None
) -> Path:
    """Write "town", or a real place such as "Leeds", to a new folder. A real place's files are downloaded once.

    Args:
        name: A district's name or code; for 2021, also a police force or "England and Wales". It may end in the year.
            Several make one study, whether they are a list or "Leeds and Sheffield".
        seed: For the town.
        year: The census: 2021, or by default 2011.
        zones: "lsoa", which is the default; or for 2021 "oa", for output areas.
    """
    folder = as_path(folder, "folder")
    name = " + ".join(map(labels.text, as_list(name)))
    require_empty(folder)
    if is_town(name) and stated_years(name, year):
        raise refusal(name, "The town is fictional, and has no census year.", "Leave the year out.")
    if is_town(name) and zones:
        raise refusal("zones", "The town is fictional, and has only its own zones.", "Leave them out.")
    with whole(folder) as draft:
        draft.mkdir()
        if is_town(name):
            make_town(seed).write(draft)
        else:
            _build(name, year, zones, draft)
    return folder


def write_archive(
    name: str | Sequence[str], path: str | Path, *, year: int | Sequence[int] | None = None, zones: str | None = None
) -> Path:
    """Write a new zip of every source that some real places need. As `SIMCRIME_MIRROR`, it takes the network's place.

    The arguments are those of `write_example`, but there may be several years. The zip serves each of the places
    alone too, and for 2021 each kind of zone.
    """
    path = as_path(path)
    name = " + ".join(map(labels.text, as_list(name)))
    if path.suffix.lower() != ".zip" or path.exists():
        raise refusal(path, "An archive must be a new file whose name ends in .zip.", "Give one, after the places.")
    if is_town(name):
        raise refusal(name, "The town is generated, and needs no downloads.", "Name a real place.")
    with whole(path) as draft, tempfile.TemporaryDirectory() as scratch:
        # Only a build can tell for certain which sources a place needs.
        builds = [_build(name, each, zones, Path(tempfile.mkdtemp(dir=scratch))) for each in as_list(year) or [None]]
        if any(place.year == _YEAR_OF_BRISTOL for place, _ in builds):
            builds.append(_build("Bristol", _YEAR_OF_BRISTOL, None, Path(tempfile.mkdtemp(dir=scratch))))
        places = "; ".join(dict.fromkeys(f"{place.name} ({place.year})" for place, _ in builds))
        write_zip(draft, places, archived({source: file for _, used in builds for source, file in used.items()}))
    return path


def _build(name: str, year: int | None, zones: str | None, folder: Path) -> tuple[Place, Used]:
    """Write a real place, and return it with the sources that it used.

    No hash vouches for a supplied file. So a study that has one is checked, and names it among its assumptions.
    """
    with recording() as used:
        try:
            write_place(place := find_place(name, year), folder, zones)
        except InputError:
            raise
        except Exception as error:
            if not any(used.values()):
                raise
            raise _unfit(used, _in_plain_words(error)) from error
    if supplied := list(filter(None, used.values())):
        if errors := check(folder).errors:
            raise _unfit(used, errors[0].problem)
        _add_assumptions(folder / "study.toml", list(map(str, supplied)))
    return place, used


def _in_plain_words(error: Exception) -> str:
    """Say what is wrong with a supplied file, given the error that pandas raised on using it."""
    labels_sought = re.findall(r"(?<![=\w])'([^']+)'", str(error))  # but not settings, such as dtype='str'
    if isinstance(error, KeyError) and labels_sought:
        return f"It lacks columns or areas that are needed, such as {listed(labels_sought[:3])}"
    return "It may have text or a blank where a number is needed, or list an area twice"


def _unfit(used: Used, cause: str) -> InputError:
    files = ", ".join(str(supplied.file) for supplied in used.values() if supplied)
    problem = f"The study cannot be built from what was supplied. {textwrap.shorten(cause, 300).rstrip('.')}."
    return refusal(files, problem, "Supply a file with the same columns, areas and years as the one that it replaces.")


def _add_assumptions(recipe: Path, sentences: list[str]) -> None:
    """Edit the study.toml as text, which keeps its comments."""
    text, opening = recipe.read_text(encoding="utf-8"), "\nassumptions = [\n"
    if opening not in text:
        text = text.replace("\n[survey]", f"{opening}]\n\n[survey]", 1)
    lines = "".join(f"    {json.dumps(sentence, ensure_ascii=False)},\n" for sentence in sentences)
    recipe.write_text(text.replace(opening, opening + lines, 1), encoding="utf-8")


def is_town(name: str) -> bool:
    return plain(with_year(name, None)[0]) == "town"
