"""Sums of rows within numbered cells."""

import numpy as np

from rdwald._base.aliases import Array
from rdwald._core.blocks import blocks

_FEW_COLUMNS = 8  # beyond these, one sparse product beats a count for each column


def cell_sums(cells: Array, count: int, weights: Array, columns: Array) -> Array:
    """Weighted sums of each column of a matrix within cells: cells by columns."""
    if columns.shape[1] <= _FEW_COLUMNS:
        sums = np.zeros((columns.shape[1], count))
        for rows in blocks(len(cells), 16 * count):
            for total, column in zip(sums, columns[rows].T, strict=True):
                total += np.bincount(cells[rows], weights[rows] * column, count)
        return sums.T
    from scipy.sparse import csc_array

    members = csc_array((weights, cells, np.arange(len(cells) + 1)), shape=(count, len(cells)))
    return np.asarray(members @ columns)
