"""Lining a lookup of postcodes up with a study's zones, so that a resident can find their own in the atlas.

`postcodes_by_zone` finds the lookup's columns by what they hold, and keeps only the rows that the atlas needs. A
postcode's *district* is its first part, such as LS6. Every postcode of a district that touches the study is kept, and
one of each other district. A search can then tell a postcode that is outside the study from one that the lookup lacks.
"""

import re
from typing import Any

import numpy as np
import pandas as pd

from simcrime.common import labels
from simcrime.common.arguments import require_type
from simcrime.errors import Findings, counted, listed, refusal
from simcrime.study.zones import code_columns, holds_names

OUTSIDE = "outside the study"  # as a zone in a file, where a blank means that the zone is unknown
_POSTCODE = r"([A-Z]{1,2}\d[A-Z\d]?|GIR|NPT)\d[A-Z]{2}"  # without its space; GIR and NPT are old ones that the ONS has
_NO_AREA = r"(?i)[a-z]9{8}|#?n/?a|null|nan|none|unknown|[-0?.]+|"  # or a blank; the ONS writes L99999999 and the like
_OF_WARDS = re.compile(r"(?i)ward|^wd\d\d")  # a heading, such as ward_code, osward or WD24CD
SAMPLE = 1000  # rows, which show the column of postcodes


def postcodes_by_zone(given: Any, areas: pd.DataFrame, where: str, notes: Findings) -> pd.DataFrame | None:
    """Return a study's `postcodes`, which `simcrime.Study` describes.

    Args:
        given: A frame with the postcodes in its index or a column; or a Series or dict from postcode to zone.
        areas: The study's zones, with those columns of its `areas` that may name larger places.
    """
    lookup = _as_frame(given, areas)
    column = postcode_column(lookup)
    if column is None:
        remedy = "Give a column of whole UK postcodes, such as 'LS6 3AA', and a column of their zones' codes."
        raise refusal(where, "No column holds postcodes.", remedy)
    postcodes = _in_standard_form(lookup.pop(column), where, notes)
    is_from_a_study = lookup.isin([OUTSIDE]).any(axis=None)
    # The zones come first, and then the larger areas from the smallest up.
    by_size = areas.nunique().sort_values(ascending=False, kind="stable").index
    geographies = (areas.index.to_series(name="zone"), *(areas[name] for name in by_size))
    found = next(((own, columns) for own in geographies if (columns := _columns_for(own, lookup))), None)
    if found is None:
        problem = f"No column holds the study's zone codes, such as '{areas.index[0]}', or its larger areas'."
        remedy = "Check that the lookup covers this place, and is for the same census."
        if not is_from_a_study:  # otherwise a few zones were selected, and they happen to have no postcodes
            raise refusal(where, problem, remedy)
        notes.warn(where, f"{problem} So the study has no postcodes.", remedy)
        return None
    own, (column, *rivals) = found
    if own.name != "zone" and not is_from_a_study:
        problem = f"It lacks the zones' codes, so each postcode is placed only in its '{own.name}', from '{column}'."
        notes.warn(where, problem, "If the ONS lists the study's zones, use a lookup for the same census.")
    elif rivals:
        problem = f"The codes are taken from '{column}', but could be those in {listed(rivals)}."
        notes.warn(where, problem, f"Change the heading of the right column to '{own.name}'.")
    elif labels.key(column) != labels.key(own.name):
        notes.note(where, f"Each postcode's {own.name} is taken from '{column}'.")
    table = pd.DataFrame({own.name: _as_in_study(lookup.pop(column), own, OUTSIDE)})
    if own.name != "ward" and (wards := _wards(lookup, areas)) is not None:
        table["ward"] = wards
    table = _needed_rows(table.set_axis(postcodes)[postcodes != ""], where, notes)
    if len(bare := own[~labels.as_text(own).isin(table[own.name].unique())].dropna().unique()):
        problem = f"No postcode is in {counted(len(bare), str(own.name))}: {listed(bare, 3)}."
        if is_from_a_study:  # which was warned, if need be
            notes.note(where, problem)
        else:
            remedy = "If the lookup is for another census, their postcodes will seem to be outside the study."
            notes.warn(where, problem, remedy)
    table.attrs = {"blank_is_outside": True}
    return table


def with_outside_named(postcodes: pd.DataFrame, areas: pd.DataFrame) -> pd.DataFrame:
    """Return a study's `postcodes` as a lookup for a study of these zones and areas, which may be only part of it."""
    name, zones = next(postcodes.items())
    own = areas[name] if name in areas else areas.index.to_series()
    return postcodes.assign(**{str(name): zones.where(zones.isin(labels.as_text(own).dropna()), OUTSIDE)})


def _as_frame(given: Any, areas: pd.DataFrame) -> pd.DataFrame:
    """Return a copy of a lookup in which the index is a column, and every heading is different."""
    remedy = "Give a table of postcodes and zones, or its path."
    require_type(given, pd.DataFrame | pd.Series | dict, "postcodes", remedy)
    frame = given if isinstance(given, pd.DataFrame) else pd.Series(given, name="zone").to_frame()
    if frame.attrs.get("blank_is_outside"):
        frame = with_outside_named(frame, areas)
    is_numbered = frame.index.name is None and frame.index.dtype.kind == "i"
    frame = frame.reset_index(drop=is_numbered, allow_duplicates=True)
    return frame.loc[:, ~frame.columns.duplicated()]


def postcode_column(lookup: pd.DataFrame) -> Any:
    """Return the heading of the column with most postcodes, or None if none has any."""
    held = {name: _squeezed(values).str.fullmatch(_POSTCODE).sum() for name, values in lookup.head(SAMPLE).items()}
    return max(held, key=held.__getitem__) if any(held.values()) else None


def _squeezed(postcodes: pd.Series) -> pd.Index:
    return labels.texts(pd.Index(postcodes)).str.upper().str.replace("[\\s\xa0]", "", regex=True)


def _in_standard_form(typed: pd.Series, where: str, notes: Findings) -> pd.Index:
    """Return each postcode in upper case with one space, or a blank for what is not a postcode."""
    squeezed = _squeezed(typed)
    is_postcode = squeezed.str.fullmatch(_POSTCODE)
    if len(others := typed[~is_postcode & (squeezed != "")]):
        problem = f"Left out {counted(len(others), 'row')} without a whole postcode: {listed(others, 3)}."
        notes.warn(where, problem, "Write each as in 'LS6 3AA'.")
    return squeezed.str.slice_replace(-3, -3, " ").where(is_postcode, "").rename("postcode")


def _columns_for(own: pd.Series, lookup: pd.DataFrame) -> list[str]:
    """Return the lookup's columns that hold the most of a geography's codes. One of the same name comes before any."""
    codes, named = pd.Index(own.dropna().unique()), labels.lookup(own.name, lookup.columns)
    return (code_columns(lookup[[named]], codes) if named else []) or code_columns(lookup, codes)


def _as_in_study(values: pd.Series, own: pd.Series, other: str | None = None) -> pd.Series:
    """Spell codes as the study does. Any that it lacks become `other`, if given; and those for no area, blanks."""
    rows, distinct = pd.factorize(values, use_na_sentinel=False)
    given, codes = labels.texts(distinct), labels.texts(pd.Index(own.dropna().unique()))
    places = labels.positions(given, codes)
    spelt = pd.Series(np.where(places >= 0, codes[places], other or given), dtype="str")
    return pd.Series(spelt.mask((places < 0) & given.str.fullmatch(_NO_AREA)).array[rows])


def _wards(lookup: pd.DataFrame, areas: pd.DataFrame) -> pd.Series | None:
    """Return each postcode's own ward, if the lookup and the study both have codes of the same wards."""
    offered = lookup.filter(regex=_OF_WARDS.pattern)
    for _, own in areas.filter(regex=_OF_WARDS.pattern).items():
        if not holds_names(own) and (columns := _columns_for(own, offered)):
            return _as_in_study(offered[columns[0]], own)
    return None


def _needed_rows(table: pd.DataFrame, where: str, notes: Findings) -> pd.DataFrame:
    """Keep each postcode that has one known zone in a district that touches the study, and one of any other district.

    Args:
        table: Indexed by postcode. Its first column has one of the study's codes, or `OUTSIDE`, or a blank.
    """
    zones, districts = table.iloc[:, 0], pd.Index(pd.factorize(table.index.str[:-4])[0])  # numbered, to save memory
    is_inside = zones.notna() & (zones != OUTSIDE)
    is_near = districts.isin(districts[is_inside].unique())
    near = table[is_near & zones.notna()]
    near = near[~near.iloc[:, :1].reset_index().duplicated().to_numpy()]
    if (is_doubtful := near.index.duplicated(keep=False)).any():
        doubtful = near.index[is_doubtful].unique()
        problem = f"Left out {counted(len(doubtful), 'postcode')} with more than one {zones.name}: {listed(doubtful)}."
        notes.warn(where, problem, "Keep one row for each postcode, as a best-fit lookup does.")
    kept = pd.concat([near[~is_doubtful], table[~is_near & ~districts.duplicated()]]).sort_index()
    return kept.where(kept.iloc[:, 0].fillna(OUTSIDE) != OUTSIDE, axis=0)
