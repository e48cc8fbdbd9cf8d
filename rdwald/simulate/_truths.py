"""Help for true effects that have no closed form."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from rdwald._base.aliases import Array
from rdwald._exceptions import RDError

TABLE_LEVELS = (np.arange(20_000) + 0.5) / 20_000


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


def tabulated_effect(estimand: str, untreated: Array, treated: Array) -> Any:
    """A ``Process``'s effect, from the two arms' quantiles at ``TABLE_LEVELS``."""

    def on_quantiles(levels: Array) -> Array:
        positions = np.searchsorted(TABLE_LEVELS, levels).clip(max=len(TABLE_LEVELS) - 1)
        return np.asarray(treated[positions] - untreated[positions])

    def on_cdf(thresholds: Array) -> Array:
        without, with_ = (np.searchsorted(arm, thresholds, "right") for arm in (untreated, treated))
        return np.asarray((with_ - without) / len(TABLE_LEVELS))

    effects = {"quantile": on_quantiles, "cdf": on_cdf, "mean": float(np.mean(treated - untreated))}
    if estimand not in effects:
        raise RDError(f"No true effect is known for estimand={estimand!r}.")
    return effects[estimand]
