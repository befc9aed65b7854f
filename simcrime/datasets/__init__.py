"""Ready studies: a generated town whose truth is known, and real places in England and Wales."""

from collections.abc import Sequence
from pathlib import Path

from simcrime.common import labels
from simcrime.common.arguments import as_list, as_path
from simcrime.common.labels import plain
from simcrime.datasets.real_places import find_place, list_places, stated_years, with_year, write_place
from simcrime.datasets.town import Town, make_town, write_practice_files
from simcrime.datasets.unseen import unseen_table
from simcrime.errors import refusal
from simcrime.io.drafts import whole
from simcrime.io.saving import require_empty

__all__ = ["Town", "list_places", "make_town", "unseen_table", "write_example", "write_practice_files"]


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
            write_place(find_place(name, year), draft, zones)
    return folder


def is_town(name: str) -> bool:
    return plain(with_year(name, None)[0]) == "town"
