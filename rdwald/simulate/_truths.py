"""Help for true effects that have no closed form."""

from collections.abc import Callable

import numpy as np
from scipy import special

from rdwald._base.aliases import Array
from rdwald._exceptions import RDError
from rdwald.simulate._process import Effect

TABLE_LEVELS = (np.arange(20_000) + 0.5) / 20_000


def mixture_quantiles(levels: Array, means: Array, scales: Array, shares: Array) -> Array:
    """Return the quantiles of a mixture of normals, by bisection to the precision of a float."""
    low = np.full(len(levels), np.min(means - 10 * scales))
    high = np.full(len(levels), np.max(means + 10 * scales))
    for _ in range(55):
        middle = (low + high) / 2
        below = special.ndtr((middle[:, None] - means) / scales) @ shares < levels * shares.sum()
        low = np.where(below, middle, low)
        high = np.where(below, high, middle)
    return high


def remembered(effect: Callable[[Array], Array]) -> Callable[[Array], Array]:
    """Cache a true effect, which every replication asks for at the same quantiles."""
    known: dict[bytes, Array] = {}

    def lookup(levels: Array) -> Array:
        levels = np.asarray(levels, dtype=float)
        if levels.tobytes() not in known:
            known[levels.tobytes()] = effect(levels)
        return known[levels.tobytes()].copy()

    return lookup


def tabulated_effect(estimand: str, untreated: Array, treated: Array) -> Effect:
    """Return the true effect, from both potential outcomes' quantiles at ``TABLE_LEVELS``."""

    def on_quantiles(levels: Array) -> Array:
        positions = np.searchsorted(TABLE_LEVELS, levels).clip(max=len(TABLE_LEVELS) - 1)
        return np.asarray(treated[positions] - untreated[positions])

    def on_cdf(thresholds: Array) -> Array:
        untreated_below = np.searchsorted(untreated, thresholds, "right")
        treated_below = np.searchsorted(treated, thresholds, "right")
        return np.asarray((treated_below - untreated_below) / len(TABLE_LEVELS))

    effects: dict[str, Effect] = {
        "quantile": on_quantiles,
        "cdf": on_cdf,
        "mean": float(np.mean(treated - untreated)),
    }
    if estimand not in effects:
        raise RDError(f"No true effect is known for estimand={estimand!r}.")
    return effects[estimand]
