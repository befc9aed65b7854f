"""Reading a lookup: a file with a row for each zone, which names its ward and other larger areas."""

from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from simcrime.common import labels
from simcrime.errors import Findings, listed, refusal
from simcrime.io.surveys import FIRST_COLUMN, load_survey
from simcrime.study.zones import code_columns, numbers_the_rows, one_name_each, without_other_rows


def load_lookup(path: Path, notes: Findings, tables: list[pd.Index], as_text: Iterable[str] = ()) -> pd.DataFrame:
    """Read a lookup from zones to larger areas, and return a row a zone, indexed by its code.

    Args:
        tables: The codes in each of the study's tables, some of which may be for larger areas.
        as_text: Columns of codes, which must keep any leading zeros.
    """
    lookup = load_survey(path, notes, as_text=["zone", FIRST_COLUMN, *as_text])
    column, zones = _zones_in(lookup, tables, path)
    if labels.as_text(lookup.iloc[:, FIRST_COLUMN]).str.fullmatch(r"-?\d*[.,]\d+").any():  # it may be a score
        lookup = load_survey(path, notes, as_text=[column, *as_text])
    if labels.key(column) != "zone" and column != lookup.columns[FIRST_COLUMN]:
        notes.note(path, f"The zones' codes are taken from '{column}'.")
        lookup = lookup.drop(columns=[name for name in lookup if name != column and numbers_the_rows(name)])
    lookup = lookup.set_index(column)
    if zones is None:
        return lookup
    lookup = without_other_rows(lookup, zones, path, notes)
    codes = labels.spelt_alike(labels.as_text(pd.Series(lookup.index)))
    if codes.dropna().duplicated().any():
        lookup = _one_row_each(lookup.reset_index(drop=True), codes, zones, path, notes)
    return one_name_each(lookup, zones, tables, path, notes)


def _zones_in(lookup: pd.DataFrame, tables: list[pd.Index], path: Path) -> tuple[str, pd.Index | None]:
    """Return the lookup's column of zones, and the study's zones, which are the smallest areas of any table."""
    named = labels.lookup("zone", lookup.columns)
    offered = lookup[[named]] if named else lookup.loc[:, ~lookup.columns.duplicated()]
    distinct = [codes for place, codes in enumerate(tables) if not any(map(codes.equals, tables[:place]))]
    matches = [(columns, codes) for codes in distinct if (columns := code_columns(offered, codes))]
    held = [(labels.positions(codes, offered[columns[0]].unique()) >= 0).mean() for columns, codes in matches]
    matches = [match for match, share in zip(matches, held, strict=True) if share >= 0.5]
    if not matches:
        return named or lookup.columns[FIRST_COLUMN], None  # the study says which zones it lacks
    columns, zones = max(matches, key=lambda match: offered[match[0][0]].nunique())
    if len(columns) > 1 and columns[0] != lookup.columns[FIRST_COLUMN]:
        problem = f"The zones' codes could be those in any of {listed(columns)}."
        raise refusal(path, problem, "Change the heading of the right one to 'zone'.")
    return columns[0], zones


def _one_row_each(lookup: pd.DataFrame, codes: pd.Series, zones: pd.Index, path: Path, notes: Findings) -> pd.DataFrame:
    """Cut a lookup of parts of zones, such as output areas, down to a row a zone.

    Only columns that are the same throughout each of the study's zones are kept.
    """
    is_ours = labels.positions(codes, zones.tolist()) >= 0
    ours = lookup[is_ours]
    varies = ours.apply(labels.spelt_alike).groupby(codes[is_ours]).nunique(dropna=False) > 1
    left_out = list(lookup.columns[varies.any()])
    if len(left_out) == len(lookup.columns):
        repeats = listed(varies.index[varies.any(axis=1)])
        problem = f"Zones are listed twice, with nothing the same in their rows: {repeats}."
        raise refusal(path, problem, "Keep one row for each zone, or use a best-fit lookup.")
    notes.note(path, "Some zones have several rows, so only what is the same throughout each zone is used.")
    is_repeated = codes[is_ours].duplicated(keep=False)
    if of_parts := [name for name in left_out if is_repeated.mean() > 0.5 and ours[name].is_unique]:
        notes.note(path, f"Left out what is about parts of zones: {listed(of_parts)}.")
    if crossing := [name for name in left_out if name not in of_parts]:
        example = varies[crossing[0]].idxmax()
        problem = f"Left out what differs within a zone, as it does in '{example}': {listed(crossing)}."
        notes.warn(path, problem, "To use it, give a lookup with one row for each zone, such as a best-fit one.")
    is_first = codes.notna() & ~codes.duplicated()
    return lookup.drop(columns=left_out)[is_first].set_axis(pd.Index(codes[is_first]))
