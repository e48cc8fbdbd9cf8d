"""Nearest-neighbour residuals, as in Calonico, Cattaneo and Titiunik (2014)."""

import numpy as np

from rdwald._base.aliases import Array

_NEIGHBOURS = 3
_SAME_DISTANCE = 1 + np.sqrt(np.finfo(float).eps)  # a ratio within this is a tie, as on a lattice


def neighbour_residuals(x: Array, g: Array) -> Array:
    """Return sqrt(J / (J + 1)) times g less its mean over the J nearest other observations.

    J is three, and more where others tie with the third in distance.
    """
    values, codes, counts = np.unique(x, return_inverse=True, return_counts=True)
    # A value at infinity, which has no observations, stands at each end.
    padded_values = np.concatenate([[-np.inf], values, [np.inf]])
    padded_counts = np.pad(counts, 1)
    padded_sums = np.pad(np.bincount(codes, g), 1)
    next_below = np.arange(len(values))
    next_above = next_below + 2
    size = counts.copy()
    total = padded_sums[1:-1].copy()
    for _ in range(_NEIGHBOURS):
        too_few = size <= min(_NEIGHBOURS, len(x) - 1)
        left = values - padded_values[next_below]
        right = padded_values[next_above] - values
        down = too_few & (left <= right * _SAME_DISTANCE)
        up = too_few & (right <= left * _SAME_DISTANCE)
        size += down * padded_counts[next_below] + up * padded_counts[next_above]
        total += down * padded_sums[next_below] + up * padded_sums[next_above]
        next_below -= down
        next_above += up
    others = size[codes] - 1
    mean_of_others = (total[codes] - g) / others
    return np.asarray(np.sqrt(others / (others + 1)) * (g - mean_of_others))
