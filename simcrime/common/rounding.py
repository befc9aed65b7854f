"""Turning fractions of people into whole people, while keeping each zone's total.

`apportion` uses the largest remainder method, and `round_fairly` uses systematic rounding from a random start.
"""

import numpy as np
import pandas as pd

from simcrime.common import labels


def round_half_up(values: np.ndarray) -> np.ndarray:
    """Round as a spreadsheet does; numpy sends halves to the even number."""
    return np.floor(values + 0.5).astype(np.int64)


def scale(counts: np.ndarray, totals: np.ndarray) -> np.ndarray:
    """Scale each row to its total. A row of zeros has no shape to keep, so is shared out evenly."""
    counts = np.where(counts.sum(axis=1, keepdims=True) > 0, counts, 1).astype(float)
    return counts * totals[:, None] / counts.sum(axis=1, keepdims=True)


def apportion(counts: np.ndarray, totals: np.ndarray) -> np.ndarray:
    """Scale each row to its total, and round it so that it keeps that total.

    Every cell is rounded down, and the people left over go to the cells with the largest remainders (Hamilton's
    method).

    >>> apportion(np.array([[1, 1, 2]]), np.array([7])).tolist()
    [[2, 2, 3]]
    """
    exact = scale(counts, totals)
    whole = np.floor(exact + 1e-9).astype(np.int64)
    remainder = np.round(exact - whole, 9)
    left_over = totals - whole.sum(axis=1)
    # Which column wins a tie depends on the row's total, so that no category gains from ties in every zone.
    turn = (np.arange(counts.shape[1]) + totals[:, None] // 2) % counts.shape[1]
    rank = np.lexsort((turn, -remainder), axis=1).argsort(axis=1)
    return whole + (rank < left_over[:, None])


def apportion_table(table: pd.DataFrame, totals: pd.Series) -> pd.DataFrame:
    """Apportion a table, with the same result whatever the order of its columns."""
    order = labels.in_label_order(table.columns)
    counts = np.empty(table.shape, np.int64)
    counts[:, order] = apportion(table.to_numpy()[:, order], totals.to_numpy(np.int64))
    return pd.DataFrame(counts, index=table.index, columns=table.columns)


def round_fairly(table: pd.DataFrame, totals: pd.Series, offsets: np.ndarray) -> pd.DataFrame:
    """Scale each row to its total, and round its running sum from an offset between 0 and 1.

    With random offsets each cell is right on average, where largest remainders would lose every small change.
    """
    ordered = table.iloc[:, labels.in_label_order(table.columns)]
    reached = np.cumsum(scale(ordered.to_numpy(), totals.to_numpy()), axis=1).round(6)
    rounded = np.floor(reached + offsets[:, None]).astype(np.int64)
    counts = np.diff(rounded, axis=1, prepend=0)
    return pd.DataFrame(counts, index=table.index, columns=ordered.columns)[table.columns]
