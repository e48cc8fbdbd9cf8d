"""Help for true effects that have no closed form."""

from collections.abc import Callable

import numpy as np
from scipy import special

from rdwald._base.aliases import Array


def mixture_quantiles(levels: Array, means: Array, scales: Array, shares: Array) -> Array:
    """Of a mixture of normal distributions, by bisection to the precision of a float."""
    low = np.full(len(levels), np.min(means - 10 * scales))
    high = np.full(len(levels), np.max(means + 10 * scales))
    for _ in range(55):
        middle = (low + high) / 2
        below = special.ndtr((middle[:, None] - means) / scales) @ shares < levels * shares.sum()
        low, high = np.where(below, middle, low), np.where(below, high, middle)
    return high


def remembered(effect: Callable[[Array], Array]) -> Callable[[Array], Array]:
    """A true effect is asked for in every replication, always at the same quantiles."""
    known: dict[bytes, Array] = {}

    def lookup(levels: Array) -> Array:
        levels = np.asarray(levels, dtype=float)
        if levels.tobytes() not in known:
            known[levels.tobytes()] = effect(levels)
        return known[levels.tobytes()].copy()

    return lookup
