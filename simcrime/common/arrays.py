"""Small tools for the arrays in which zones, kinds and people are held.

Lists of different lengths, such as each zone's people, are held end to end in one flat array. Each list is a *run*.
Work on large arrays is cut into batches, so that memory does not grow with the study.
"""

from __future__ import annotations

from itertools import pairwise
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
import pandas as pd

if TYPE_CHECKING:
    from scipy import sparse

Matrix: TypeAlias = "np.ndarray | sparse.csr_array"
VALUES_AT_ONCE = 2_000_000  # in a batch of rows: 16 MB of floats
VALUES_IN_CACHE = 250_000  # in a batch that is swept many times, and so should stay in the processor's cache
_SPARSE = 0.05  # a matrix that is fuller than this is multiplied more quickly as a dense one


def starts(lengths: np.ndarray) -> np.ndarray:
    """Return where each run begins in a flat array, and where the last one ends.

    >>> starts(np.array([2, 0, 3])).tolist()
    [0, 2, 2, 5]
    """
    return np.concatenate([[0], np.cumsum(lengths)]).astype(np.int64)


def places_in_runs(lengths: np.ndarray) -> np.ndarray:
    """Number the entries of each run from 0.

    >>> places_in_runs(np.array([2, 0, 3])).tolist()
    [0, 1, 0, 1, 2]
    """
    first = starts(lengths)
    return np.arange(first[-1]) - np.repeat(first[:-1], lengths)


def batches(loads: np.ndarray, most_load: float, most_zones: int | None = None) -> list[slice]:
    """Cut zones into consecutive batches, each within both limits unless a single zone is past one.

    >>> batches(np.array([3, 4, 20, 1]), most_load=10)
    [slice(0, 2, None), slice(2, 3, None), slice(3, 4, None)]
    """
    reached = starts(loads)
    cuts = [0]
    while cuts[-1] < len(loads):
        start = cuts[-1]
        end = int(np.searchsorted(reached, reached[start] + most_load, side="right")) - 1
        if most_zones:
            end = min(end, start + most_zones)
        cuts.append(max(end, start + 1))
    return [slice(start, end) for start, end in pairwise(cuts)]


def batches_of_rows(rows: int, width: int, most_values: int = VALUES_AT_ONCE) -> list[slice]:
    """Cut a (rows, width) array into runs of rows that are small enough to copy freely.

    >>> batches_of_rows(3, VALUES_AT_ONCE // 2)
    [slice(0, 2, None), slice(2, 3, None)]
    """
    step = max(most_values // max(width, 1), 1)
    return [slice(start, min(start + step, rows)) for start in range(0, rows, step)]


def distinct_rows(codes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Group the equal rows of a table of whole numbers from 0, and number the groups in sorted order.

    Return the place of one example of each group, and each row's group. Each row is packed into one number, which is
    far quicker than `np.unique(axis=0)`.

    >>> [each.tolist() for each in distinct_rows(np.array([[1, 0], [0, 2], [1, 0]]))]
    [[1, 2], [1, 0, 1]]
    """
    packed = np.zeros(len(codes), np.int64)
    span = 1
    for column in codes.T:
        width = int(column.max(initial=0)) + 1
        if span * width > 2**62:  # renumber, or the next column would overflow
            packed = np.unique(packed, return_inverse=True)[1]
            span = len(codes)
        packed = packed * width + column
        span *= width
    row_number, distinct = pd.factorize(packed, sort=True)
    example = np.empty(len(distinct), np.int64)
    example[row_number] = np.arange(len(codes))
    return example, row_number


def is_full(matrix: Matrix) -> bool:
    """Say whether a matrix has so few zeros that it is quicker to work on as a dense one."""
    return isinstance(matrix, np.ndarray) or matrix.nnz > _SPARSE * np.prod(matrix.shape)


def dense(matrix: Matrix) -> np.ndarray:
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


def dense_if_full(matrix: Matrix) -> Matrix:
    """Return a matrix in whichever form is multiplied more quickly."""
    return dense(matrix).astype(float, copy=False) if is_full(matrix) else matrix


def cross_products(matrix: Matrix, weights: np.ndarray) -> np.ndarray:
    """Return (columns, columns): for each two columns, the weighted sum of their products. This is X'WX.

    If the matrix is dense, no weight may be negative.
    """
    if not is_full(matrix):
        return (matrix.T @ (matrix * weights[:, None]).tocsr()).toarray()
    products = np.zeros((matrix.shape[1], matrix.shape[1]))
    for some in batches_of_rows(len(weights), len(products), max(VALUES_IN_CACHE, products.size)):
        if isinstance(matrix, np.ndarray):  # numpy multiplies a matrix by itself in half the time
            rows = matrix[some] * np.sqrt(weights[some, None])
            products += rows.T @ rows
        else:  # without the roots, counts stay exact
            rows = matrix[some].toarray().astype(float, copy=False)
            products += (rows.T * weights[some]) @ rows
    return products


def sparse_product(matrix: np.ndarray, members: np.ndarray) -> np.ndarray:
    """Return `matrix @ members`, at a cost that does not grow with the columns of `members`, which is mostly 0."""
    if members.shape[1] * _SPARSE < 1:
        return matrix @ members
    from scipy import sparse

    return matrix @ sparse.csr_array(members)


def first_of_each(group: np.ndarray) -> np.ndarray:
    """Return the place of each group's first member."""
    return np.unique(group, return_index=True)[1]


def summing_matrix(group: np.ndarray, weights: np.ndarray | None = None) -> sparse.csr_array:
    """Return (groups, members): multiplying by it gives each group's weighted sum.

    >>> (summing_matrix(np.array([0, 1, 0])) @ np.array([1, 10, 100])).tolist()
    [101.0, 10.0]
    """
    from scipy import sparse

    group = np.asarray(group, np.int32)  # wider indices would spread to every product
    members = np.arange(len(group), dtype=np.int32)
    return sparse.csr_array((np.ones(len(group)) if weights is None else weights, (group, members)))


def connected_groups(joined: np.ndarray | sparse.csr_array) -> np.ndarray:
    """Number the rows of a table of links, so that rows that are linked through its columns share a number.

    These are the connected components of a graph with a node for each row, and then one for each column.

    >>> connected_groups(np.array([[True, False], [False, True], [True, False]])).tolist()
    [0, 1, 0]
    """
    from scipy import sparse
    from scipy.sparse.csgraph import connected_components

    rows, nodes = joined.shape[0], sum(joined.shape)
    row, column = joined.nonzero()
    first_link = starts(np.bincount(row, minlength=nodes))
    graph = sparse.csr_matrix((np.ones(len(row)), rows + column, first_link), (nodes, nodes))
    return connected_components(graph, directed=False)[1][:rows]
