"""The names that readers know, for a study's places and tables, in place of their codes.

A study's `areas` may hold codes, names, larger areas and scores, and nothing says which column is which. `zone_names`,
`geographies` and `main_geography` work that out, and `noun` gives the word for one area, such as "ward". `with_names`
puts names and marks beside the codes in a table of results. `table_in_words` names a census table.
"""

import re

import numpy as np
import pandas as pd

from simcrime.common import labels
from simcrime.common.arrays import distinct_rows
from simcrime.study.contents import Study
from simcrime.study.respondents import RESERVED
from simcrime.study.words import joined
from simcrime.study.zones import holds_names, numbers_the_rows

_HANDY = 30  # areas in a table that can be read at a glance
_OFFICIAL = {"WD": "ward", "LAD": "district", "PAR": "parish", "PCON": "constituency"}  # as in the ONS's WD24NM


def zone_names(study: Study) -> pd.Series:
    """Return each zone's name, from a column in which they nearly all differ; or else its code."""
    codes = study.zones.to_series()
    for name, column in _candidates(study).items():
        if not _is_geography(study, name) and holds_names(column):
            return labels.as_text(column).fillna(codes)
    return codes


def geographies(study: Study) -> list[str]:
    """Return the columns that group zones into larger areas, the one with most areas first.

    Of columns that group the zones in the same way, one is kept: names before codes, and then wards. A column that puts
    every zone in one area is left out, unless the area is a ward.
    """
    areas = _candidates(study)
    columns = [name for name in areas if _is_geography(study, name) and not _merges_namesakes(study, name)]
    by_grouping: dict[bytes, str] = {}
    for name in sorted(columns, key=lambda name: (not holds_names(areas[name]), not _is_ward(study, name))):
        area_numbers = pd.factorize(areas[name])[0]
        by_grouping.setdefault(area_numbers.tobytes(), name)
    kept = [name for name in by_grouping.values() if areas[name].nunique() > 1 or _is_ward(study, name)]
    return sorted(kept, key=lambda name: -areas[name].nunique())


def place_columns(study: Study) -> pd.Index:
    """Return every column that a user might name an area by, codes and the study's own district included."""
    return study.areas.select_dtypes(exclude=["number", "bool"]).columns.union(geographies(study), sort=False)


def main_geography(study: Study, among: list[str] | None = None) -> str | None:
    """Return the column that results are summed up by.

    Wards come first, then areas that have names, then those whose number is nearest to what fits in a handy table.
    """

    def unsuitability(name: str) -> tuple[bool, bool, float]:
        distance_from_handy = abs(np.log(study.areas[name].nunique() / _HANDY))
        return not _is_ward(study, name), not has_names(study, name), distance_from_handy

    return min(geographies(study) if among is None else among, key=unsuitability, default=None)


def area_name(study: Study) -> str:
    """Name the area that a study covers. One that was selected from another keeps its title, but is only part of it."""
    whole = study.whole
    if whole is None or len(whole.zones) <= len(study.zones) or whole.title != study.title:
        return study.title
    for name in geographies(whole):
        own = study.areas[name].unique() if name in study.areas else []
        if len(own) == 1 and holds_names(whole.areas[name]) and (whole.areas[name] == own[0]).sum() == len(study.zones):
            return labels.text(own[0])
    return study.title and f"the chosen part of {study.title}"


def noun(study: Study, column: object) -> str:
    """Return what one area of a column is called: "ward" for `ward_name`, or for the ONS's `WD24NM`."""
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


def twins(study: Study, column: str) -> tuple[str, str] | None:
    """If a column is one of a pair such as `ward_code` and `ward`, return the pair: codes, then names."""
    areas = study.areas
    alike = [name for name in areas if labels.key(noun(study, name)) == labels.key(noun(study, column))]
    codes = [name for name in alike if not holds_names(areas[name])]
    names = [name for name in alike if holds_names(areas[name])]
    if len(codes) == len(names) == 1 and (areas.groupby(codes[0])[names[0]].nunique() == 1).all():
        return codes[0], names[0]
    return None


def has_names(study: Study, column: str) -> bool:
    """Say whether a column's areas have names, in the column itself or in its twin."""
    return holds_names(study.areas[column]) or twins(study, column) is not None


def column_of_names(columns: pd.DataFrame) -> str | None:
    """Return the column of a file that most likely names its rows: by its heading, and then by its values."""

    def unsuitability(name: str) -> tuple[bool, bool, bool]:
        is_headed = bool(re.search(r"(?i)name|\dnm$", name))
        return not is_headed, not columns[name].is_unique, not holds_names(columns[name])

    usable = columns.select_dtypes(exclude=["float", "bool", "datetime", "datetimetz"]).replace("", None)
    names = [name for name in usable.dropna(axis=1, how="all") if not numbers_the_rows(name)]
    return min(names, key=unsuitability, default=None)


def _candidates(study: Study) -> pd.DataFrame:
    """Return the columns of `areas` that may name places.

    Those are columns of text, wards, and any that the study lists in `names`. Whole numbers may be a population or a
    score, so they are used only if there is nothing else, and each number is shared by two zones on average.
    """
    areas = study.areas.drop(columns=[*study.context, *study.marks]).dropna(axis=1, how="all")
    texts = areas.select_dtypes(exclude=["number", "bool"])
    likely = [name for name in areas if name in texts or name in study.names or _is_ward(study, name)]
    wholes = [name for name in areas.select_dtypes("integer") if areas[name].nunique() <= len(areas) / 2]
    return areas[likely or wholes]


def _is_geography(study: Study, column: str) -> bool:
    """Say whether a column groups zones into larger areas, and does not just give each zone a name of its own."""
    if _is_ward(study, column):
        return True
    values = study.areas[column].dropna()
    has_repeats = values.nunique() <= max(0.9 * len(values), 1)
    return has_repeats and not labels.key(column).startswith("zone")


def _is_ward(study: Study, column: object) -> bool:
    """Say whether a column holds wards, by its heading."""
    return bool(re.search(r"(?i)\bwards?\b", noun(study, column)))


def _merges_namesakes(study: Study, column: str) -> bool:
    """Say whether a column of names would lump together two areas of the same name, which their codes keep apart."""
    pair = twins(study, column)
    return pair is not None and study.areas[column].nunique() < study.areas[pair[0]].nunique()


def with_names(table: pd.DataFrame, study: Study) -> pd.DataFrame:
    """Add the study's `names` and `marks` to a table of its zones or areas. Any other table comes back as it was."""
    if not (study.names or study.marks) or table.columns.nlevels > 1:
        return table
    has_zone_column = list(table).count("zone") == 1
    level = "zone" if "zone" in table.index.names else 0
    places = pd.Index(table["zone"]) if has_zone_column else table.index.get_level_values(level)
    about = _described(study, places.name or "zone")
    if about is None or ((rows := about.index.get_indexer(places)) < 0).any():
        return table
    first_free = list(table).index("zone") + 1 if has_zone_column else 0
    named = table.copy(deep=False)
    for name in reversed(list(about)):
        values = about[name].iloc[rows].set_axis(places)
        if name not in table:
            named.insert(first_free, name, values.array)
        elif not table[name].set_axis(places).equals(values):  # the table has something else under that heading
            named.insert(first_free, f"area_{name}", values.array, allow_duplicates=True)
    return named


def _described(study: Study, geography: object) -> pd.DataFrame | None:
    """Return the names and marks of the zones, or of the areas in a column; None if there is no such column.

    A larger area gets each name that all its zones have in common, and a count of its zones with each mark.
    """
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


def marked(study: Study) -> pd.DataFrame:
    """Return a row a zone and a column a mark, true where the zone has the mark. A mark says to read it with care."""
    return pd.DataFrame({name: labels.as_numbers(study.areas[name]) == 1 for name in study.marks}, study.zones)


def marked_zones(study: Study) -> pd.DataFrame:
    """Return a row for each mark on a zone, with the zone's neighbourhood and ward if it has them."""
    places = study.areas.filter(["neighbourhood", "ward"])
    rows = [places[has_mark].assign(reason=study.marks[name]) for name, has_mark in marked(study).items()]
    return pd.concat(rows) if rows else places.iloc[:0]


def table_in_words(study: Study, table: str) -> str:
    """Return the study's own words for a table, or else the variables that it crosses, or else its name."""
    variables = [] if study.words.has_name(table) else crossed_variables(study, table)
    return joined(map(study.words.name, variables or [table]))


def crossed_variables(study: Study, table: str) -> list[str]:
    """Return the survey columns that a cross-tabulation crosses; none for a table of one variable.

    For a table with cells such as "young_rents", these might be age and tenure. They are found from the survey: the
    respondent's cell decides each of them, and together they decide the cell.
    """
    survey = study.survey
    if table not in survey or table in study.fills:
        return []
    labelled = survey.drop(columns=list(RESERVED), errors="ignore").select_dtypes(exclude="number")
    codes = {name: pd.factorize(column)[0] for name, column in labelled.items()}
    parts = [name for name in codes if _is_coarser(codes[name], codes[table])]
    # Of age and broad age, say, only the finer is kept.
    parts = [name for name in parts if not any(_is_coarser(codes[name], codes[other]) for other in parts)]
    if len(parts) < 2:
        return []
    return parts if _combinations(*(codes[name] for name in parts)) == _combinations(codes[table]) else []


def _is_coarser(codes: np.ndarray, finer: np.ndarray) -> bool:
    """Say whether one column only merges the values of another, as age bands merge ages.

    Each holds its values' numbers from 0, with -1 for a missing value.
    """
    is_complete = codes.min() == 0
    has_fewer_values = 0 < codes.max() < finer.max()
    return is_complete and has_fewer_values and _combinations(codes, finer) == finer.max() + 1


def _combinations(*codes: np.ndarray) -> int:
    """Count the combinations of some columns' values that occur."""
    return len(distinct_rows(np.column_stack(codes))[0])
