"""One side's rows in bins of the running variable, with pointwise intervals."""

import numpy as np
from scipy.special import stdtrit

from rdwald._base.aliases import Array
from rdwald._core.distribution import weighted_quantiles

_BINS = 20
_MOST_VALUES, _ROWS_PER_VALUE = 100, 3  # of a running variable that counts as discrete


def bin_numbers(x: Array, bins: int | None) -> Array:
    """Bins of equal width, or one for each value of a discrete variable."""
    values, own = np.unique(x, return_inverse=True)
    discrete = len(values) <= min(_MOST_VALUES, len(x) / _ROWS_PER_VALUE)
    count = bins or _BINS
    if len(values) <= count or (discrete and bins is None):
        return own
    return np.asarray(np.minimum((x - values[0]) / np.ptp(x) * count, count - 1).astype(int))


def _margin(y: Array, w: Array, ways: list[Array], alpha: float) -> float:
    """Of a weighted mean: the widest over the ways of clustering, and NaN for a single unit."""
    scores, margins = w * (y - np.average(y, weights=w)) / w.sum(), []
    for codes in ways or [np.arange(len(y))]:
        sums = np.bincount(np.unique(codes, return_inverse=True)[1], scores)
        if len(sums) < 2:
            return np.nan
        df = len(sums) - 1
        margins.append(-stdtrit(df, alpha / 2) * np.sqrt(sums @ sums * len(sums) / df))
    return float(max(margins))


def bin_height(
    y: Array, w: Array, ways: list[Array], level: float | None, alpha: float
) -> tuple[float, float, float]:
    """A mean, or a quantile with Woodruff's limits. A limit that the rows cannot give is NaN."""
    if level is None:
        mean, margin = float(np.average(y, weights=w)), _margin(y, w, ways, alpha)
        return mean, mean - margin, mean + margin
    # Ranks break ties, so that an indicator has the variance of its level.
    order, below = np.argsort(y, kind="stable"), np.empty(len(y))
    below[order] = np.cumsum(w[order]) <= level * w.sum()
    margin = _margin(below, w, ways, alpha) or np.nan
    levels = level + np.array([0.0, -margin, margin])
    known = (levels > 0) & (levels < 1)
    found = np.where(known, weighted_quantiles(y, np.where(known, levels, level), w), np.nan)
    return float(found[0]), float(found[1]), float(found[2])
