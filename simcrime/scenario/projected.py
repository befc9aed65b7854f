"""Matching a projected table to a study: which survey columns it counts by, and which areas its rows are.

Official projections are for districts or larger areas, and by age and sex, whatever tables a study happens to have.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from itertools import permutations, product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from simcrime.common import conditions, labels
from simcrime.common.recodes import cross
from simcrime.errors import Findings, listed, refusal
from simcrime.io.surveys import load_survey
from simcrime.study.contents import Study
from simcrime.study.counts import clean_table
from simcrime.study.names import place_columns
from simcrime.study.zones import align

_ONS_HEADINGS, _SEX_AND_AGE = ("AREA_CODE", "AREA_NAME", "SEX", "AGE_GROUP"), ["SEX", "AGE_GROUP"]
_SEXES = dict.fromkeys(["m", "male", "males", "men"], "m") | dict.fromkeys(["f", "female", "females", "women"], "f")
_LINKING_WORDS = (["by"], ["and"], ["x"])
_MOST_PARTS = 4  # of a heading, for which every order is tried


def read_projection(paths: list[Path], year: object) -> pd.DataFrame:
    """Read one year of the ONS's subnational projections, which have a row for each area, sex and year of age.

    Each area is returned twice, by its code and by its name, as a study may know only one of them.
    """
    parts = []
    for path in paths:
        rows = load_survey(path, Findings(), as_text=_ONS_HEADINGS, decimal=".")
        columns = [conditions.column(rows, labels.text(name), str(path)) for name in (*_ONS_HEADINGS, year)]
        rows = pd.concat(columns, axis=1, keys=["code", "name", "sex", "age", "people"]).dropna(subset=["code", "sex"])
        people = labels.as_numbers(rows["people"])
        if len(others := rows["people"][~(people >= 0)]):
            problem = f"Under '{year}' it has '{labels.text(others.iloc[0])}', which is not a number of people."
            raise refusal(path, problem, "Use the file as it was downloaded, with points for decimals.")
        parts.append(rows.assign(people=people))
    rows = pd.concat(parts)
    rows = rows[rows["age"].map(labels.key) != labels.key("All ages")]
    if rows.duplicated(["code", "sex", "age"]).any():
        raise refusal(paths[-1], "An area's sex and age are listed twice.", "Keep each file, and each row, once.")
    by_code = rows.pivot(index="code", columns=["sex", "age"], values="people").rename_axis(columns=_SEX_AND_AGE)
    names = rows.groupby("code")["name"].first().drop_duplicates(keep=False)
    return pd.concat([by_code, by_code.loc[names.index].set_axis(names.to_numpy())])


def in_study_groups(table: pd.DataFrame, study: Study, variables: list[str], where: str) -> pd.DataFrame:
    """Add a table by sex and year of age up into a study's own groups. Ages outside its bands are left out."""
    if list(getattr(getattr(table, "columns", None), "names", ())) != _SEX_AND_AGE:
        return table
    sexes = table.columns.get_level_values(0).map(lambda sex: _SEXES.get(labels.key(sex), labels.key(sex)))
    if (given := set(sexes)) not in ({"m", "f"}, {"persons"}):
        problem = f"It has rows for {listed(table.columns.unique(0))}."
        raise refusal(where, problem, "List the files of both males and females, or else only that of persons.")
    ages, groups = [_span(age) for age in table.columns.get_level_values(1)], []
    for name in variables:
        values = list(labels.as_text(study.survey[name]).dropna().unique())
        by_sex = {_SEXES.get(labels.key(value)): value for value in values}
        bands = {span: value for value in values if (span := _span(value))}
        if by_sex.keys() == given:
            groups.append(sexes.map(by_sex))
        elif len(bands) == len(values) and all(ages) and any(last > first for first, last in bands):
            groups.append(pd.Index([_band(age, bands, where) for age in ages]))
        else:
            problem = f"The rows by sex and age cannot give the groups of '{name}', such as {listed(values, 2)}."
            raise refusal(where, problem, 'Name columns with groups such as "16-24" and "female", and give both sexes.')
    if len(variables) == 1 and by_sex.keys() == given:
        raise refusal(where, "By sex alone, it would count children too.", 'Name the ages as well, as in "age by sex".')
    cells = cross(pd.DataFrame(dict(zip(variables, groups, strict=True))), variables)
    return table.T.groupby(cells.to_numpy()).sum(skipna=False).T


def _span(label: object) -> tuple[float, float] | None:
    """Return the first and last year of an age, or of a band of them.

    >>> _span("7"), _span("Aged 16 to 24"), _span("90 and over"), _span("65+"), _span("under 25"), _span("rents")
    ((7, 7), (16, 24), (90, inf), (65, inf), (0, 24), None)
    """
    text = labels.key(label)
    years = [int(each) for each in re.findall(r"\d+", text)]
    if len(years) not in (1, 2):
        return None
    if len(years) == 1 and re.search(r"\+|over|older|plus", text):
        return years[0], np.inf
    return (0, years[0] - 1) if text.startswith(("under", "<")) else (years[0], years[-1])


def _band(age: Any, bands: dict[tuple[float, float], str], where: str) -> str | None:
    for (first, last), band in bands.items():
        if first <= age[0] and age[1] <= last:
            return band
        if first <= age[1] and age[0] <= last:
            raise refusal(where, f"Its ages from {age[0]} lie partly in '{band}'.", "Use single years of age.")
    return None


def variables_of(study: Study, name: object, where: str) -> list[str]:
    """Return the study's table that a name stands for, or else the survey columns, as in "age by sex" or "age_sex"."""

    def columns_in(words: list[str]) -> list[str]:
        for end in range(len(words), 0, -1):
            if column := next((each for each in study.survey if labels.plain(each) == "".join(words[:end])), None):
                rest = words[end + (words[end : end + 1] in _LINKING_WORDS) :]
                if (others := columns_in(rest)) or not rest:
                    return [column, *others]
        return []

    (text,) = labels.flat([name])
    if table := labels.lookup(text, study.tables):
        return [table]
    if not (columns := columns_in(labels.words(text))) or study.household_tables.keys() & columns:
        remedy = f'{labels.suggestion(text, study.tables)} Or name survey columns, as in "age by sex".'
        raise refusal(where, f"There is no table '{text}'.", remedy)
    return columns


def cells_of_respondents(study: Study, variables: list[str], where: str) -> pd.Categorical:
    """Return each respondent's cell in a table that the study lacks."""
    if blank := [name for name in variables if study.survey[name].isna().any()]:
        problem = f"Some respondents have no {listed(blank)}, so they would be in none of its columns."
        raise refusal(where, problem, "Leave them out with `keep` under [survey], or give them a category.")
    values = [sorted(labels.as_text(study.survey[name]).unique()) for name in variables]
    return pd.Categorical(cross(study.survey, variables), labels.flat(product(*values)))


def lined_up(table: pd.DataFrame, codes: pd.Index, cells: pd.Index, where: str) -> pd.DataFrame:
    """Return a table's rows for some codes, with a column for each cell. A heading's parts may come in any order."""
    if codes.name != "zone" and len(absent := codes[labels.positions(codes, table.index) < 0]):
        remedy = "Add the rows, or keep the change to the areas that it has, with `areas`."
        raise refusal(where, f"Areas of the study are missing: {listed(absent)}.", remedy)
    table = align(table, codes, where, "the study", spare=True)
    place = labels.positions(table.columns, cells)
    reordered = {labels.plain("".join(parts)): at for at, cell in enumerate(cells) for parts in _orders(cell)}
    for column in np.flatnonzero(place < 0):
        place[column] = reordered.get(labels.plain(heading := table.columns[column]), -1)
        if place[column] < 0:
            remedy = f"{labels.suggestion(heading, cells)} To add up or leave out a file's columns, give `columns`."
            raise refusal(where, f"There is no category '{heading}'.", remedy)
    if repeats := labels.repeats(cells[place]):
        raise refusal(where, f"Two columns are each for {listed(repeats)}.", "Add them together.")
    if len(absent := cells.difference(cells[place])):
        raise refusal(where, f"It lacks the columns {listed(absent)}.", "Add them.")
    return table.set_axis(cells[place], axis=1)[cells]


def _orders(cell: str) -> Iterator[tuple[str, ...]]:
    parts = cell.split("_")
    return permutations(parts) if len(parts) <= _MOST_PARTS else iter([tuple(parts)])


def with_areas(
    table: pd.DataFrame, study: Study, is_chosen: np.ndarray, level: str | None, where: str
) -> tuple[pd.DataFrame, pd.Series | None]:
    """Clean a table, and return it with each zone's area; or with None, if its rows are the zones.

    Args:
        level: That of the study's own table. Codes that could be either its areas' or the zones' are its areas'.
    """
    if isinstance(table, pd.DataFrame):
        table = table.set_axis(labels.flat(table.columns), axis=1)
        if isinstance(table.index, pd.RangeIndex) and labels.lookup(next(iter(table), ""), study.areas):
            table = table.set_index(table.columns[0])
    heading = getattr(getattr(table, "index", None), "name", None)
    table = clean_table(table, where, of_zones=False)

    def found(areas: pd.Series) -> float:
        return float(np.mean(labels.positions(areas[is_chosen].unique(), table.index) >= 0))

    columns = [study.areas[name] for name in dict.fromkeys([labels.lookup(heading, study.areas), level]) if name]
    zones = study.groups(None)
    if found(zones) == 1 and not any((labels.positions(table.index, each.unique()) >= 0).all() for each in columns):
        return table, None
    # Of several kinds of area that the rows hold, such as districts and their region, the finest says most.
    columns += sorted((study.areas[name] for name in place_columns(study)), key=lambda each: -each.nunique())
    best = max([*columns, zones], key=found)
    if found(best) > 0:
        return table, None if best is zones else labels.as_text(best).fillna("")
    # A single row is for the whole study, unless the study has other names for itself.
    own_names = [each.iloc[0] for each in columns if each.nunique() == 1 and each.name not in study.context]
    names = ["all", study.title] if own_names or len(table) > 1 else table.index
    if whole := next(filter(None, (labels.lookup(name, table.index) for name in names)), None):
        return table, pd.Series(whole, study.zones, name="all")
    examples = listed([study.zones[0], *own_names[:2]])
    problem = f"Its rows, such as '{table.index[0]}', are none of the study's zones or areas, such as {examples}."
    raise refusal(where, problem, 'Name them as the study\'s `areas` does, or give one row called "all".')
