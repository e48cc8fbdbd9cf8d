"""Nearest-neighbour residuals, as in Calonico, Cattaneo and Titiunik (2014)."""

import numpy as np

from rdwald._base.aliases import Array

_NEIGHBOURS = 3
_TIE = np.sqrt(np.finfo(float).eps)  # distances this close in ratio are equal, as on a lattice


def neighbour_residuals(x: Array, g: Array) -> Array:
    """Each row less the mean of its J nearest others, times the root of J / (J + 1).

    J is three, and more where rows tie with the third in distance.
    """
    values, own, counts = np.unique(x, return_inverse=True, return_counts=True)
    # A value at infinity, which has no rows, stands at each end.
    ends = np.concatenate([[-np.inf], values, [np.inf]])
    rows, sums = np.pad(counts, 1), np.pad(np.bincount(own, g), 1)
    below, above = np.arange(len(values)), np.arange(len(values)) + 2
    found, total = counts.copy(), sums[1:-1].copy()
    for _ in range(_NEIGHBOURS):
        short = found <= min(_NEIGHBOURS, len(x) - 1)
        left, right = values - ends[below], ends[above] - values
        down, up = short & (left <= right * (1 + _TIE)), short & (right <= left * (1 + _TIE))
        found += down * rows[below] + up * rows[above]
        total += down * sums[below] + up * sums[above]
        below, above = below - down, above + up
    others = found[own] - 1
    return np.asarray(np.sqrt(others / (others + 1)) * (g - (total[own] - g) / others))
