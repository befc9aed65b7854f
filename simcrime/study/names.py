"""Which columns of a study's `areas` are places that a reader would look up, and what each kind is called.

Putting the names of places, and any marks on them, beside their codes.

The variables that a table is made of, so that "young renters" can be told in place of a cell's code.
"""

import re

import numpy as np
import pandas as pd

from simcrime.common import labels
from simcrime.common.arrays import distinct_rows
from simcrime.study.contents import Study
from simcrime.study.respondents import RESERVED
from simcrime.study.words import joined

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


def marked(study: Study) -> pd.DataFrame:
    """Return a row a zone and a column a mark, true where the zone has it."""
    return pd.DataFrame({name: labels.as_numbers(study.areas[name]) == 1 for name in study.marks}, study.zones)


def with_names(table: pd.DataFrame, study: Study) -> pd.DataFrame:
    """Add the study's `names` and `marks` to a table of its zones or areas. Any other table comes back as it was."""
    if not (study.names or study.marks) or table.columns.nlevels > 1:
        return table
    has_zone_column = list(table).count("zone") == 1
    level = "zone" if "zone" in table.index.names else 0
    places = pd.Index(table["zone"]) if has_zone_column else table.index.get_level_values(level)
    about = _described(study, places.name or "zone")
    if about is None or not places.isin(about.index).all():
        return table
    first_free = list(table).index("zone") + 1 if has_zone_column else 0
    named = table.copy(deep=False)
    for name in reversed(list(about)):
        values = about[name].reindex(places)
        if name not in table:
            named.insert(first_free, name, values.array)
        elif not table[name].set_axis(places).equals(values):  # the table has something else under that heading
            named.insert(first_free, f"area_{name}", values.array, allow_duplicates=True)
    return named


def _described(study: Study, geography: object) -> pd.DataFrame | None:
    """A larger area has the names that all its zones share, and a count of the zones with each mark."""
    names = study.areas[study.names]
    marks = marked(study).astype(int)
    if geography == "zone":
        return names.assign(**marks)
    if geography not in study.areas:
        return None
    area = study.areas[geography]
    by_area = names.drop(columns=geography, errors="ignore").groupby(area)
    is_shared = (by_area.nunique(dropna=False) == 1).all()
    return by_area.first().loc[:, is_shared].join(marks.groupby(area).sum().add_suffix("_zones"))


def marked_zones(study: Study) -> pd.DataFrame:
    """Return a row for each mark on a zone, with the zone's neighbourhood and ward if it has them."""
    places = study.areas.filter(["neighbourhood", "ward"])
    rows = [places[has_mark].assign(reason=study.marks[name]) for name, has_mark in marked(study).items()]
    return pd.concat(rows) if rows else places.iloc[:0]


def crossed_variables(study: Study, table: str) -> list[str]:
    """Return the survey columns that a cross-tabulation crosses; none for a table of one variable."""
    survey = study.survey
    if table not in survey or table in study.fills:
        return []
    labelled = survey.drop(columns=list(RESERVED), errors="ignore").select_dtypes(exclude="number")
    codes = {name: pd.factorize(column)[0] for name, column in labelled.items()}
    parts = [name for name in codes if _is_coarser(codes[name], codes[table])]
    parts = [name for name in parts if not any(_is_coarser(codes[name], codes[other]) for other in parts)]
    if len(parts) < 2:
        return []
    return parts if _combinations(*(codes[name] for name in parts)) == _combinations(codes[table]) else []


def _combinations(*codes: np.ndarray) -> int:
    return len(distinct_rows(np.column_stack(codes))[0])


def _is_coarser(codes: np.ndarray, finer: np.ndarray) -> bool:
    """Say whether one column only merges the values of another. A missing value has the code -1."""
    return codes.min() == 0 and 0 < codes.max() < finer.max() and _combinations(codes, finer) == finer.max() + 1


def table_in_words(study: Study, table: str) -> str:
    """Return the study's own words for a table, or else the variables that it crosses, or else its name."""
    variables = [] if study.words.has_name(table) else crossed_variables(study, table)
    return joined(map(study.words.name, variables or [table]))
