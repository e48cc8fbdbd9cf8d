"""Sums over the observations that share a code, such as a cluster or an interval of the outcome."""

import numpy as np

from rdwald._base.aliases import Array
from rdwald._core.blocks import blocks

_FEW_COLUMNS = 8  # beyond these, one sparse product beats a count for each column


def sums_by_code(codes: Array, count: int, weights: Array, columns: Array) -> Array:
    """Return each column's weighted sum for each code, as a matrix of codes by columns."""
    if columns.shape[1] > _FEW_COLUMNS:
        from scipy.sparse import csc_array

        starts = np.arange(len(codes) + 1)
        members = csc_array((weights, codes, starts), shape=(count, len(codes)))
        return np.asarray(members @ columns)
    sums = np.zeros((columns.shape[1], count))
    for rows in blocks(len(codes), 16 * count):
        for total, column in zip(sums, columns[rows].T, strict=True):
            total += np.bincount(codes[rows], weights[rows] * column, count)
    return sums.T
