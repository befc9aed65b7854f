"""Telling columns of counts from columns of percentages, averages and margins of error."""

import re
from collections.abc import Collection

import numpy as np
import pandas as pd

from simcrime.common import labels
from simcrime.errors import Findings, listed
from simcrime.io import numbers
from simcrime.io.grids import Grid
from simcrime.io.tables import vocabulary
from simcrime.io.tables.total_names import may_be_a_total

_PER_CENT = r"(%|per ?cent(ages?)?|pct|perc|proportions?)"
_SHARE = re.compile(
    rf"^\W*((row|column) )?{_PER_CENT}(?![a-z])(?! .*\d$)|(?<![\d.])(?<![\d.] )(?<![a-z]){_PER_CENT}\W*$"
    rf"|[(\[]{_PER_CENT}( of .*)?[)\]]|^share of\b"
)
_STATISTIC = re.compile(
    r"^(mean|median)\b(?! (or|and|to)\b)|^(average|avg) (age|size|number|household|income|rent|price|value)\b"
    r"|\((mean|median)\)|^age (mean|median)$|^(annotation|density|standard (error|deviation))\b"
    r"|\bmargins? of error\b|\b(moe|confidence (interval|limit)|coefficient of variation)\b|\bper (1,?0+,?0*|hectare)\b"
)
# These also occur in categories, as in 'Higher rate' and 'Low density', so they need fractions too.
_PERHAPS = re.compile(
    r"\b(mean|median|average|avg|rates?|share|ratio|density|area|hectares|index|score|lat|long?|pc|prop)\b"
)
_FIRST_ZONES = 1_000
_ROUNDING = 0.0051  # of a share that is given as a whole percentage
_FRACTION = r".*[.,](\d?[1-9]|[1-9]0|\d{4,})[% ]*"


def _parts(label: str) -> list[str]:
    plain = vocabulary.spaced(re.sub(vocabulary.NOTE, "", label)).lower().replace("_", " ")
    return [part.strip() for part in re.split(r"; |!!|: ", plain)]


def is_named(label: str) -> bool:
    """Say whether a label is that of something other than a count.

    >>> [is_named(label) for label in ["Males (%)", "Mean age", "Under 30%", "Below average", "Shared ownership"]]
    [True, True, False, False, False]
    """
    return any(_SHARE.search(part) or _STATISTIC.search(part) for part in _parts(label))


def find_counts(descriptions: list[str], grid: Grid, codes: np.ndarray, is_wanted: Collection[bool]) -> np.ndarray:
    """Say which columns to read: those of counts; or those of percentages, if only totals are counted."""

    def has(pattern: str) -> np.ndarray:
        found = numbers.match(grid.words, pattern)
        return found[codes].any(axis=0) if found.any() else np.zeros(len(descriptions), bool)

    def is_called(pattern: re.Pattern[str]) -> np.ndarray:
        return np.array([any(map(pattern.search, parts)) for parts in split])

    split = list(map(_parts, descriptions))
    is_statistic = is_called(_STATISTIC) | _are_margins_of_error(descriptions)
    is_share = ~is_statistic & (is_called(_SHARE) | has(r".*\d *%"))
    is_perhaps = is_called(_PERHAPS)
    if is_perhaps.any() and not is_perhaps.all():
        is_statistic |= is_perhaps & has(_FRACTION) & ~is_share
    is_count = ~(is_statistic | is_share) | np.array(list(is_wanted))
    counted = [label for label, is_one in zip(descriptions, is_count, strict=True) if is_one]
    if len(counted) <= 1 and all(map(may_be_a_total, counted)) and is_share.sum() > 1:
        return is_share
    return is_count if is_count.any() else np.ones_like(is_count)


def _are_margins_of_error(headings: list[str]) -> np.ndarray:
    """The American Community Survey ends the code of an estimate with E, and that of its margin with M."""
    keys = [labels.key(heading) for heading in headings]
    estimates = {key[:-1] for key in keys if re.fullmatch(r".*_\d+p?e", key)}
    return np.array([re.sub(r"(m|ma|ea)$", "", key) in estimates for key in keys])


def without_unnamed_shares(table: pd.DataFrame, where: str, notes: Findings) -> pd.DataFrame:
    """Leave out columns that give the others again as percentages, whether after them all or one after each."""
    counts, width = table.to_numpy(), table.shape[1]
    for paired in (np.arange(width % 2, width), np.arange(width - width % 2)):  # a total may have no percentage
        for own, shares in (paired.reshape(2, -1), paired.reshape(-1, 2).T):
            if len(own) > 1 and _are_shares(counts[:_FIRST_ZONES, shares], counts[:_FIRST_ZONES, own]):
                notes.note(where, f"Left out percentages of the other columns: {listed(table.columns[shares])}.")
                return table.drop(columns=table.columns[shares])
    return table


def _are_shares(shares: np.ndarray, counts: np.ndarray) -> bool:
    """Of everyone, who are either the counts added up or the largest of them."""
    wholes = np.array([counts.sum(axis=1), counts.max(axis=1)])[:, :, None].clip(1)
    fits = [np.allclose(shares / per, counts / whole, atol=_ROUNDING) for per in (100, 1) for whole in wholes]
    return any(fits) and len(np.unique(counts)) > 2 and not np.allclose(shares, counts)


def without_stray_fractions(table: pd.DataFrame, wanted: np.ndarray, where: str, notes: Findings) -> pd.DataFrame:
    """Beside columns of whole people, a column of fractions measures something else."""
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
