"""Quantiles of mixtures of normal distributions, for true effects with no closed form."""

import numpy as np
from scipy.special import ndtr

from rdwald._typing import Array


def mixture_quantiles(levels: Array, means: Array, scales: Array, shares: Array) -> Array:
    """By bisection, to the precision of a float."""
    low = np.full(len(levels), np.min(means - 10 * scales))
    high = np.full(len(levels), np.max(means + 10 * scales))
    for _ in range(55):
        middle = (low + high) / 2
        below = ndtr((middle[:, None] - means) / scales) @ shares < levels * shares.sum()
        low, high = np.where(below, middle, low), np.where(below, high, middle)
    return high
