"""Weighted distribution functions at every threshold from one sort, and their inverses."""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtri

from rdwald._base.aliases import Array
from rdwald._core.influence import Steps

_ONE_SIDED = 0.85  # the share of the wider one-sided spacing that a sparsity must reach
_TIE = 1e-11  # a distribution function this close to a level has reached it


def weighted_quantiles(values: Array, levels: Array, weights: Array | None = None) -> Array:
    """The lowest values at which the weighted distribution function reaches the levels."""
    if weights is None:
        ranks = np.ceil((levels - _TIE) * len(values)).astype(int) - 1
        ranks = ranks.clip(0, len(values) - 1)
        return np.asarray(np.partition(values, ranks.ravel()).take(ranks))
    order = np.argsort(values)
    total = np.cumsum(weights.take(order))
    ranks = np.searchsorted(total, (levels - _TIE) * total[-1])
    return np.asarray(values[order.take(ranks, mode="clip")])


def winsorize(values: Array, weights: Array | None = None) -> Array:
    """Pull far outliers in to a fence, so that their distance stops mattering."""
    low, high = weighted_quantiles(values, np.array([0.05, 0.95]), weights)
    return np.clip(values, 2 * low - high, 2 * high - low)


def normal_density(levels: Array) -> Array:
    """The standard normal's, at its quantiles."""
    z = ndtri(levels)
    return np.asarray(np.exp(-z * z / 2) / np.sqrt(2 * np.pi))


def sorted_ranks(cdf: Array, levels: Array) -> Array:
    """Positions of the quantiles of a distribution function that does not fall."""
    return np.asarray(np.minimum(np.searchsorted(cdf, levels - _TIE), len(cdf) - 1))


def rearranged(cdf: Array) -> Array:
    return np.sort(cdf, kind="stable")  # the faster, where most of it already rises


def rearranged_ranks(cdf: Array, levels: Array) -> Array:
    """Likewise, of one that need not be monotone."""
    return sorted_ranks(rearranged(cdf), levels)


class Arm:
    """The rows of one treatment arm, sorted by outcome.

    A *rank* is a position among the arm's distinct outcomes; -1 lies below them all.
    """

    def __init__(self, y: Array, rows: Array) -> None:
        own = y.take(rows)
        order = np.argsort(own)
        self.rows = rows.take(order)
        self.values = own.take(order)
        last = np.append(self.values[1:] != self.values[:-1], True)
        self._ends = None
        if not last.all():
            self._ends = np.flatnonzero(last)
            self.values = self.values[self._ends]

    def cumulative(self, weights: Array) -> Array:
        """The weight at or below each distinct outcome."""
        total = weights.take(self.rows)
        np.cumsum(total, out=total)
        return total if self._ends is None else total[self._ends]

    def rows_through(self, ranks: Array) -> Array:
        """How many rows lie at or below each rank."""
        return ranks + 1 if self._ends is None else np.where(ranks < 0, 0, self._ends[ranks] + 1)

    def ranks_of(self, thresholds: Array) -> Array:
        return np.asarray(np.searchsorted(self.values, thresholds, side="right") - 1)

    def spread_ranks(self, count: int) -> Array:
        """About ``count`` ranks evenly spaced in rows, on both edges of any heavy atom."""
        if len(self.values) <= count:
            return np.arange(-1, len(self.values))
        ranks = np.linspace(0, len(self.rows) - 1, count).astype(int)
        if self._ends is not None:
            ranks = np.searchsorted(self._ends, ranks)
            ranks = np.concatenate([ranks, ranks - 1])
        return np.unique(np.append(ranks, -1))

    def pilot_cdf(self, pilot: Array) -> tuple[Array, float]:
        """The rearranged distribution function under some weights, and their effective count."""
        own = pilot.take(self.rows)
        cdf = self.cumulative(pilot)
        size = cdf[-1] ** 2 / (own @ own)
        cdf /= cdf[-1]
        return rearranged(cdf), float(size)

    def sparsity(self, cdf: Array, size: float, levels: Array) -> Array:
        """One over the density at each quantile, from the spacings of a ``pilot_cdf``."""
        z, density = ndtri(levels), normal_density(levels)
        bofinger = (4.5 * density**4 / (2 * z * z + 1) ** 2 / size) ** 0.2
        step = np.minimum(bofinger, 0.9 * np.minimum(levels, 1 - levels))
        points = np.array([levels - step, levels, levels + step])
        spacings = np.diff(self.values[sorted_ranks(cdf, points)], axis=0)
        normal = np.diff(ndtri(points), axis=0)
        scale = spacings.sum(axis=0) / normal.sum(axis=0)
        # Beside a gap in the distribution, errors towards the gap are the large ones.
        scale = np.maximum(scale, _ONE_SIDED * (spacings / normal).max(axis=0))
        if not scale.all():  # inside an atom: fall back on the spread of the whole arm
            scale[scale == 0] = np.std(np.repeat(self.values, self._counts()))
        return np.asarray(scale / density)

    def _counts(self) -> Array:
        return np.diff(self.rows_through(np.arange(-1, len(self.values))))


def arm_steps(arms: Sequence[Arm], ranks: Sequence[Array], offset: Array | float = 0.0) -> Steps:
    """``1{row in arm} (1{y <= the value at rank} - offset)``, for each arm's ranks in turn."""
    cells = np.empty(sum(len(arm.rows) for arm in arms), dtype=np.intp)
    knots = [np.unique(own) for own in ranks]
    table = np.zeros((sum(len(own) + 1 for own in knots), sum(len(own) for own in ranks)))
    row = column = 0
    for arm, own, cuts in zip(arms, ranks, knots, strict=True):
        numbers = np.arange(len(cuts) + 1)
        sizes = np.diff(np.concatenate([[0], arm.rows_through(cuts), [len(arm.rows)]]))
        cells[arm.rows] = np.repeat(row + numbers, sizes)
        below = numbers[:, None] <= np.searchsorted(cuts, own)
        table[row : row + len(numbers), column : column + len(own)] = below - np.asarray(offset)
        row, column = row + len(numbers), column + len(own)
    return Steps(cells, table)


def threshold_steps(y: Array, thresholds: Array) -> Steps:
    """``1{y <= threshold}`` for increasing thresholds."""
    count = len(thresholds)
    return Steps(np.searchsorted(thresholds, y), np.triu(np.ones((count + 1, count))))


def informative_thresholds(y: Array, levels: Array, weights: Array) -> Array:
    """The distinct quantiles of ``y``, with the top value swapped for the one below it."""
    inside = weights > 0
    y = y[inside]
    thresholds = weighted_quantiles(y, levels, weights[inside])
    top = y.max()
    if thresholds[-1] == top and y.min() < top:
        thresholds[thresholds == top] = y[y < top].max()
    return np.unique(thresholds)
