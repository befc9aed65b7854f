"""Noticing rows of a table that are totals or larger areas, and so count the people of other rows again.

`report_larger_areas` warns of them, in any table of a study. It looks at the kinds of code (`nested_kinds`), then
for a row of everyone, then for subtotals (`subtotal_rows`). The reader of files, in io/tables/totals.py, shares
`nested_kinds` and `subtotal_rows`, but has conditions of its own, because it leaves such rows out.
"""

import re
from itertools import pairwise

import numpy as np
import pandas as pd

from simcrime.errors import Findings, listed

TOTAL = (
    r"(?i)(?:^|; )(?:all|sum|(?:grand |row |column |sub-?)?totals?\b[^;]*|[^;]* total"
    r"|all (?:categories|ages|persons|people|households|(?:usual )?residents)\b[^;]*)(?:$|;)"
)
# The first three characters of an ONS code say what kind of area it is. The smallest come first.
_LEVELS = (
    "E00 W00 S00 N00 N20",
    "E01 W01 S01 N21",
    "E02 W02 S02 E04 W04 E05 W05 S13 N08 N10 E36 W37",  # MSOAs, parishes and wards, none of which nests in another
    "E06 E07 E08 E09 W06 S12 N09 E41 W40",
    "E10 E11 E13",
    "E12",
    "E92 W92 S92 N92",
    "K04",
    "K03",
    "K02",
)
CODE = r"[^\s:]*\d[^\s:]*"  # and not a name
_NOMIS_KIND = r"^([a-z]+\d*):[A-Z]"  # as in 'gor:London'
_LEVEL_OF = {kind: level for level, kinds in enumerate(_LEVELS) for kind in kinds.split()}
NATIONS = [kind for kind, level in _LEVEL_OF.items() if level >= _LEVEL_OF["E92"]]
_NATIONS_IN = {"K04": "EW", "K03": "EWSK", "K02": "EWSNK"}
_DISTRICTS_OF_COUNTY = {"E10": "E07", "E11": "E08", "E13": "E09"}  # other districts rightly stand beside counties
_BLUR_SHARE, _BLUR_PEOPLE = 0.02, 3
MANY_PEOPLE = 400  # with fewer, `blur` would let almost any row pass for a total
_FEWEST_ROWS = 3  # a total, and two parts
_LEVELS_IN_A_STUDY = 3  # such as districts, wards and zones
REMOVE_LARGER_AREAS = "Remove the larger areas, or choose the zones to keep with `zones`."


def report_larger_areas(table: pd.DataFrame, where: str, findings: Findings) -> None:
    """Warn of the first sign that some of a table's rows hold the people of others."""
    pairs = nested_kinds(table.index)[1]
    if not pairs and table.index.str.contains(":", regex=False).any():
        pairs = list(pairwise(table.index.str.extract(_NOMIS_KIND, expand=False).dropna().unique()))
    if pairs:
        problem = f"Codes that start {' and '.join(pairs[0])} are different levels of area."
        findings.warn(where, f"{problem} If one lies inside another, its people count twice.", REMOVE_LARGER_AREAS)
        return
    if len(totals := table.index[_rows_of_everyone(table)]):
        problem = f"{listed(totals)} looks like a total of other rows, so people may count twice."
        findings.warn(where, problem, REMOVE_LARGER_AREAS)
        return
    subtotals = subtotal_rows(table.to_numpy(), _LEVELS_IN_A_STUDY)
    if subtotals and table.shape[1] > 1:  # in a single column, sums arise by chance too often
        problem = f"{listed(table.index[subtotals[0]])} each add up the rows beside them, so people may count twice."
        findings.warn(where, problem, REMOVE_LARGER_AREAS)


def nested_kinds(zones: pd.Index) -> tuple[pd.Index, list[tuple[str, str]]]:
    """Return the kind of each zone, and each pair of kinds in which the first can hold the second."""
    kinds = zones.str[:3].where(zones.str.fullmatch(r"[EWSNK]\d{8}"), "")
    present = [kind for kind in kinds.unique() if kind in _LEVEL_OF]
    return kinds, [(larger, smaller) for larger in present for smaller in present if _holds(larger, smaller)]


def _holds(larger: str, smaller: str) -> bool:
    """Say whether one kind of area can contain another, given the first three characters of their codes."""
    if larger in _DISTRICTS_OF_COUNTY and _LEVEL_OF[smaller] == _LEVEL_OF["E06"]:
        return _DISTRICTS_OF_COUNTY[larger] == smaller
    return _LEVEL_OF[larger] > _LEVEL_OF[smaller] and smaller[0] in _NATIONS_IN.get(larger, larger[0])


def _rows_of_everyone(table: pd.DataFrame) -> np.ndarray:
    """Mark a row that holds as many as all the others, if it is called a total or there are too many for chance.

    The only name among codes may also hold more than they do, as a city does beside some of its zones.
    """
    counts = table.to_numpy()
    others, people = counts.sum(axis=0) - counts, counts.sum(axis=1)
    is_sum = (abs(counts - others) <= blur(others)).all(axis=1) & (people > 0)
    is_named = ~np.asarray(table.index.str.fullmatch(CODE))
    # Of three rows, two may well add up to the third if all have codes, or all have the same make-up (rank 1).
    are_alike = len(table) == _FEWEST_ROWS and (not is_named.any() or np.linalg.matrix_rank(counts) < 2)
    if len(table) < _FEWEST_ROWS or are_alike or counts.shape[1] == 1 or counts.sum() < MANY_PEOPLE:
        is_sum[is_sum] = list(map(is_total, table.index[is_sum]))
    if len(table) >= _FEWEST_ROWS and is_named.sum() == 1:
        is_sum |= is_named & (counts + blur(counts) >= others).all(axis=1) & (people == people.max())
    if len(table) > _FEWEST_ROWS and counts.shape[1] > 1 and is_named.any():  # such as a region before its districts
        adds_up_neighbours = _sums_of_next_rows(counts) | _sums_of_next_rows(counts[::-1])[::-1]
        is_sum |= is_named & adds_up_neighbours & (people >= MANY_PEOPLE) & (np.linalg.matrix_rank(counts[:1_000]) > 1)
    return is_sum


def subtotal_rows(counts: np.ndarray, most_levels: int) -> list[np.ndarray]:
    """Mark the subtotals that stand before their parts, then those that stand after. Return each set that convinces.

    One row may add up its neighbours by chance. Real subtotals come several at a time, and hold everyone once more. So
    they hold half of all the people counted in a table with two levels of area, and a third in one with three.

    Args:
        counts: (zones, columns).
        most_levels: The most levels of area that the table is supposed to have, with the zones as one.
    """
    before = _sums_of_next_rows(counts)
    after = _sums_of_next_rows(counts[::-1])[::-1]
    several = [is_sum for is_sum in (before, after) if is_sum.sum() > 1]
    return [is_sum for is_sum in several if most_levels * counts[is_sum].sum() >= counts.sum()]


def _sums_of_next_rows(counts: np.ndarray) -> np.ndarray:
    """Return (zones,): whether each is the sum of two or more of the rows that follow it."""
    running = counts.cumsum(axis=0)
    people = running.sum(axis=1)
    last = np.searchsorted(people, people + counts.sum(axis=1)).clip(max=len(counts) - 1)
    has_parts = last > np.arange(len(counts)) + 1
    return has_parts & (running[last] - running == counts).all(axis=1)


def is_total(label: str) -> bool:
    """Say whether a label is one that totals have, such as 'All people'."""
    return bool(re.search(TOTAL, label))


def blur(total: np.ndarray | float) -> np.ndarray | float:
    """Return how far blurring may leave a stated total from the sum of its parts."""
    return _BLUR_SHARE * total + _BLUR_PEOPLE
