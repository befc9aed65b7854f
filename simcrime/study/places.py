"""Which columns of a study's `areas` are places that a reader would look up, and what each kind is called."""

import re

import numpy as np
import pandas as pd

from simcrime.common import labels
from simcrime.study.study import Study

_HANDY = 30  # areas in a table that can be read at a glance
_OFFICIAL = {"WD": "ward", "LAD": "district", "PAR": "parish", "PCON": "constituency"}  # as in the ONS's WD24NM


def noun(study: Study, column: object) -> str:
    """Return what one area of a column is called: "ward" for `ward_name`."""
    name = study.words.name(str(column))
    if official := re.fullmatch(r"(?i)([a-z]+)\d\d(nm|cd)", name):
        return _OFFICIAL.get(official[1].upper(), official[1].upper())
    return re.sub(r"(?i) (name|code|number|no|id)s?$", "", name)


def plural(singular: str) -> str:
    """Return a noun's plural, by the usual English rules.

    >>> [plural(each) for each in ("ward", "parish", "county")]
    ['wards', 'parishes', 'counties']
    """
    if re.search(r"[^aeiou]y$", singular):
        return f"{singular[:-1]}ies"
    return f"{singular}es" if singular.endswith(("s", "x", "ch", "sh")) else f"{singular}s"


def is_ward(study: Study, column: object) -> bool:
    return bool(re.search(r"(?i)\bwards?\b", noun(study, column)))


def holds_names(values: pd.Series) -> bool:
    """A code is one word, with a digit in it."""
    return bool(labels.as_text(values).dropna().str.fullmatch(r"\S*\d\S*").mean() < 0.5)


def _candidates(study: Study) -> pd.DataFrame:
    """A column of whole numbers may be a population or a score, so is a last resort unless it is known for places."""
    areas = study.areas.drop(columns=[*study.context, *study.marks]).dropna(axis=1, how="all")
    texts = areas.select_dtypes(exclude=["number", "bool"])
    likely = [name for name in areas if name in texts or name in study.names or is_ward(study, name)]
    wholes = [name for name in areas.select_dtypes("integer") if areas[name].nunique() <= len(areas) / 2]
    return areas[likely or wholes]


def zone_names(study: Study) -> pd.Series:
    """Return each zone's name, from a column in which they nearly all differ; or else its code."""
    codes = study.zones.to_series()
    for name, column in _candidates(study).items():
        if not _is_geography(study, name) and holds_names(column):
            return labels.as_text(column).fillna(codes)
    return codes


def _is_geography(study: Study, column: str) -> bool:
    if is_ward(study, column):
        return True
    values = study.areas[column].dropna()
    return not labels.key(column).startswith("zone") and values.nunique() <= max(0.9 * len(values), 1)


def twins(study: Study, column: str) -> tuple[str, str] | None:
    """Return the columns of codes and of names for the same places, such as `ward_code` and `ward`, if it is one."""
    areas = study.areas
    alike = [name for name in areas if labels.key(noun(study, name)) == labels.key(noun(study, column))]
    codes = [name for name in alike if not holds_names(areas[name])]
    names = [name for name in alike if holds_names(areas[name])]
    if len(codes) == len(names) == 1 and (areas.groupby(codes[0])[names[0]].nunique() == 1).all():
        return codes[0], names[0]
    return None


def has_names(study: Study, column: str) -> bool:
    return holds_names(study.areas[column]) or twins(study, column) is not None


def _merges_namesakes(study: Study, column: str) -> bool:
    pair = twins(study, column)
    return pair is not None and study.areas[column].nunique() < study.areas[pair[0]].nunique()


def geographies(study: Study) -> list[str]:
    """Return the columns that group zones, finest first. Of those that group them alike, the best named is kept."""
    areas = _candidates(study)
    columns = [name for name in areas if _is_geography(study, name) and not _merges_namesakes(study, name)]
    by_grouping: dict[bytes, str] = {}
    for name in sorted(columns, key=lambda name: (not holds_names(areas[name]), not is_ward(study, name))):
        by_grouping.setdefault(pd.factorize(areas[name])[0].tobytes(), name)
    wards = [name for name in by_grouping.values() if is_ward(study, name)]
    kept = [name for name in by_grouping.values() if areas[name].nunique() > 1 or name in wards]
    return sorted(kept, key=lambda name: -areas[name].nunique())


def main_geography(study: Study, among: list[str] | None = None) -> str | None:
    """Return the column that results are summed up by: wards, or else the handiest areas, with names if any have."""

    def unsuitability(name: str) -> tuple[bool, bool, float]:
        return not is_ward(study, name), not has_names(study, name), abs(np.log(study.areas[name].nunique() / _HANDY))

    return min(geographies(study) if among is None else among, key=unsuitability, default=None)
