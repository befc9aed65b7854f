"""Telling columns of counts from columns of other figures: percentages, averages, dates and identifiers.

A heading is one clue, and the numbers under it are another. `find_counts` leaves a column out in silence only if both
agree, or the table's total settles it. With one clue alone, it takes the likelier reading, and reports the doubt.
`require_one_date` refuses counts for several dates. `without_unnamed_shares` and `without_stray_fractions` look again
at the columns that are left, by their numbers alone.
"""

from collections.abc import Callable, Collection

import numpy as np
import pandas as pd

from simcrime.common import labels
from simcrime.errors import Findings, listed, refusal
from simcrime.io import grids
from simcrime.io.grids import Grid
from simcrime.io.tables import vocabulary
from simcrime.io.tables.blocks import Variable
from simcrime.io.tables.sums import CONVINCING, agree

FIRST_ZONES = 1_000  # which show what the rest are like
CHOOSE = "Choose the columns to use with `columns`."
_ROUNDING = 0.0051  # of a share that is given as a whole percentage
_SCALE = 10  # a column this many times larger or smaller than every column of counts is unlikely to be one
_GROWTH = 1.15  # the most by which the same people's number changes between nearby dates
_FRACTION = r".*[.,](\d?[1-9]|[1-9]0|\d{4,})[% ]*"
_YEAR = r"(?:19|20)\d\d"
_NOT_APPLICABLE = r"\(X\)"  # as the American Community Survey writes it
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_PART = rf"(?:q[1-4]|mid|{_MONTH}|\d\d?)"  # of a year
_DATE = rf"(?i)(?:{_PART}\W*){{0,2}}{_YEAR}(?:\W*{_PART}){{0,2}}(?: 00:00:00)?|{_MONTH}-\d\d"


def find_counts(
    headings: list[str], cells: Grid, numbers: np.ndarray, is_wanted: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return (columns,) twice: whether to read each column, and whether that is only the likelier choice.

    Args:
        cells, numbers: (zones, columns), for the first zones. A number is NaN where the cell holds none.
        is_wanted: Whether the survey has each column's label, which makes it a category.
    """

    def has(pattern: str) -> np.ndarray:
        return grids.match(cells.words, pattern)[cells.codes].any(axis=0)

    def each(test: Callable[[str], bool]) -> np.ndarray:
        return np.array(list(map(test, headings)))

    # What the headings suggest, and what the numbers show.
    has_signs = has(r".*\d *%")
    is_share = each(vocabulary.names_a_share) | has_signs
    is_statistic = each(vocabulary.names_a_statistic) | has_signs
    is_about = each(lambda heading: any(map(vocabulary.describes_zones, heading.split("; "))))
    is_hinted, has_fractions, is_padded = each(vocabulary.may_be_a_statistic), has(_FRACTION), has(r"[-+]?0\d+")
    is_statistic |= is_hinted & ~is_hinted.all() & (has_fractions | has(_NOT_APPLICABLE))
    are_counts_whole = (~has_fractions & ~is_statistic & ~is_about).any()  # if not, a fraction proves nothing
    are_no_counts = (has_fractions & are_counts_whole) | has_signs | (numbers < 0).any(axis=0) | has(_NOT_APPLICABLE)
    is_proven = are_no_counts & (is_statistic | is_about)
    is_proven |= is_about & (is_padded | _may_be_labels(numbers))
    is_proven |= vocabulary.are_known_statistics(headings)
    is_unnamed = (has(r"[-+]?0\d{3,}") & ~is_padded.all()) | _are_unnamed_labels(numbers)
    is_unusual = is_about & ~np.isin(list(map(labels.key, headings)), vocabulary.OFTEN_CATEGORIES)
    is_plain = ~(is_proven | is_statistic | is_unnamed | is_unusual) | is_wanted

    # The columns that raise no doubt may be too few to judge by. If not, they show which others are percentages.
    counts = np.nan_to_num(numbers)
    is_total = each(vocabulary.may_be_a_total) & (~is_proven | is_plain)
    could_be_counts = ~is_proven & ~(is_share & (counts <= 100).all(axis=0))
    if could_be_counts.sum() <= 1 and (is_total & is_plain)[could_be_counts].all() and is_share.sum() > 1:
        return is_share, np.zeros_like(is_share)  # a table of percentages, perhaps with their total
    if not is_plain.any():
        return ~is_proven | is_proven.all(), is_plain
    for column in np.flatnonzero(is_share & ~is_proven):
        is_proven[column] = _fit_as_shares(counts[:, [column]] / 100, counts[:, is_plain]).any()
    is_doubtful = ~is_plain & ~is_proven
    if not is_doubtful.any():
        return is_plain, is_doubtful

    # A doubtful column is likelier to be counts if it is of their size. A total that adds up settles the matter.
    sizes = counts.sum(axis=0)
    is_too_small = (_SCALE * sizes < sizes[is_plain].min()) & counts.all(axis=0)  # unlike a rare category's, never 0
    is_in_scale = (sizes <= _SCALE * sizes[is_plain].max()) & ~is_too_small
    is_unlikely = each(vocabulary.is_unlike_a_category) & ~(is_share & (counts > 100).any(axis=0))
    likelier = is_plain | (is_doubtful & is_in_scale & ~is_unlikely & ~is_unnamed)
    if (total := is_total & is_plain).sum() == is_total.sum() == 1:  # of several, each may be of only some columns
        choices = [likelier, is_plain, is_plain | is_doubtful]
        best = min(choices, key=lambda choice: abs(sizes[choice & ~total].sum() - sizes[total].sum()))
        if agree(counts[:, total].ravel(), counts[:, best & ~total]):
            return best, np.zeros_like(best)
    return likelier, is_doubtful


def _may_be_labels(numbers: np.ndarray) -> np.ndarray:
    """Mark the columns that hold dates, row numbers, or codes that stay the same from row to row."""
    steps = np.diff(numbers, axis=0)
    are_dates = np.any([((numbers // day >= 1900) & (numbers // day < 2100)).all(axis=0) for day in (1, 10_000)], 0)
    come_in_runs = (2 * (np.count_nonzero(steps, axis=0) + 1) <= len(numbers)) & numbers.all(axis=0)
    return are_dates | ((len(numbers) > 2) & (come_in_runs | (steps == 1).all(axis=0)))


def _are_unnamed_labels(numbers: np.ndarray) -> np.ndarray:
    """Mark the columns that look like one year, row numbers or sorted codes, whatever they are called."""
    first, steps = numbers[0], np.diff(numbers, axis=0)
    do_zones_differ = len(numbers) > 1 and steps.all(axis=0).any()
    is_a_year = (steps == 0).all(axis=0) & (first > 1950) & (first < 2050) & (first != 2000)  # which may be people
    are_sorted_codes = (steps >= 0).all(axis=0) & steps.any(axis=0) & (2 * (steps > 0).sum(axis=0) < len(numbers))
    are_in_order = ((steps == 1).all(axis=0) & (first <= 1)) | (are_sorted_codes & (first > 0) & do_zones_differ)
    return (is_a_year & do_zones_differ) | (are_in_order & (len(numbers) >= CONVINCING))


def _fit_as_shares(shares: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Return (2, columns): whether `shares` are each column's share of the columns' sum, and of the largest of them."""
    wholes = np.array([counts.sum(axis=1), counts.max(axis=1)])[:, :, None].clip(1)
    return (abs(shares - counts / wholes) <= _ROUNDING).all(axis=1)


def require_one_date(
    levels: list[Variable], sizes: np.ndarray, answers: Collection[str], where: str, notes: Findings
) -> None:
    """Refuse columns for several dates, whose people would be added together. `sizes` are the columns' sums.

    Years may be categories too, as of arrival, so years that the survey has are let through.
    """
    for level in (level for level in levels if len(level.values) > 1):
        if any(labels.key(value) in answers for value in level.values):
            continue
        are_the_same_people = sizes.max() <= _GROWTH * sizes.min() and not level.all_match(_YEAR)
        is_called_dates = vocabulary.names_dates(level.name)
        are_dates = level.all_match(f".*{_YEAR}.*" if is_called_dates else _DATE)
        if are_dates and (is_called_dates or len(levels) > 1 or are_the_same_people):
            by_rows = f'its rows with `keep = {{ "{level.name}" = "{level.values[-1]}" }}`, or ' * is_called_dates
            remedy = f"Choose {by_rows}one date's columns with `columns`."
            raise refusal(where, f"It holds several dates: {listed(level.values)}.", remedy)
        undated = level.values.str.replace(rf"(?<!\d){_YEAR}(?!\d)", "YEAR", regex=True)
        if are_dates or is_called_dates or (undated.has_duplicates and (level.values.str.count(_YEAR) == 1).all()):
            problem = f"{listed(level.values)} may be the same people at several dates, who would be added together."
            notes.warn(where, problem, CHOOSE)


def without_unnamed_shares(table: pd.DataFrame, where: str, notes: Findings) -> pd.DataFrame:
    """Leave out columns that give the others again as percentages, whether after them all or one after each."""
    counts, width = table.to_numpy()[:FIRST_ZONES], table.shape[1]
    for paired in (np.arange(width % 2, width), np.arange(width - width % 2)):  # a total may have no percentage
        for own, shares in (paired.reshape(2, -1), paired.reshape(-1, 2).T):
            people, figures = counts[:, own], counts[:, shares]
            is_telling = len(own) > 1 and len(np.unique(people)) > 2 and not np.allclose(figures, people)
            if is_telling and any(_fit_as_shares(figures / per, people).all(axis=1).any() for per in (100, 1)):
                notes.note(where, f"Left out percentages of the other columns: {listed(table.columns[shares])}.")
                return table.drop(columns=table.columns[shares])
    return table


def without_stray_fractions(table: pd.DataFrame, wanted: np.ndarray, where: str, notes: Findings) -> pd.DataFrame:
    """Leave out a column of fractions beside columns of whole people, as it measures something else."""
    counts = table.to_numpy()
    fractions = np.count_nonzero(counts != np.rint(counts), axis=0)
    is_stray = (fractions > max(len(table) / 2, 1)) & ~wanted
    whole = np.count_nonzero((fractions == 0) & counts.any(axis=0))
    sums = counts.sum(axis=1)
    are_shares = (abs(sums - 100) <= 2).all() or (
        whole <= 2 and np.allclose(sums, np.rint(sums)) and is_stray.sum() > whole
    )
    if not is_stray.any() or whole < 2 or are_shares:
        return table
    problem = f"Left out {listed(table.columns[is_stray])}, which had fractions beside whole counts."
    notes.warn(where, problem, "If they are counts of people, name the columns to use with `columns`.")
    return table.loc[:, ~is_stray]
