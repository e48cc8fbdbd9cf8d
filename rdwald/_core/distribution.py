"""Weighted distribution functions at every threshold from one sort, and their inverses."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from rdwald._base import tuning
from rdwald._base.aliases import Array
from rdwald._core.influence import Steps

NORMAL_IQR = 1.349  # the standard normal distribution's interquartile range
_REACHED = 1e-11  # a distribution function this close to a level has reached it
_MANY_VALUES = 10_000  # with fewer, a whole sort costs next to nothing
_FENCE_LEVELS = np.array([tuning.FENCE_LEVEL, 1 - tuning.FENCE_LEVEL])
_ROOT_TWO_PI = np.sqrt(2 * np.pi)


def _order_statistics(values: Array, ranks: Array) -> Array:
    """Return the sorted values at ``ranks``. NumPy is slow to select several ranks at once."""
    if ranks.size > 2 or len(values) < _MANY_VALUES:
        return np.asarray(np.sort(values).take(ranks, mode="clip"))
    values = values.copy()
    statistics = []
    for rank in ranks.clip(0, len(values) - 1).flat:
        values.partition(rank)
        statistics.append(values[rank])
    return np.reshape(statistics, ranks.shape)


def weighted_quantiles(values: Array, levels: Array, weights: Array | None = None) -> Array:
    """Return the lowest values at which the weighted distribution function reaches the levels."""
    if weights is None:
        ranks = np.ceil((levels - _REACHED) * len(values)).astype(int) - 1
        return _order_statistics(values, ranks)
    order = values.argsort()
    total = weights.take(order).cumsum()
    ranks = total.searchsorted((levels - _REACHED) * total[-1])
    return np.asarray(values[order.take(ranks, mode="clip")])


def winsorize(values: Array, weights: Array | None = None) -> Array:
    """Clip outliers to [low - R, high + R], for two outer quantiles that lie R apart."""
    low, high = weighted_quantiles(values, _FENCE_LEVELS, weights)
    return np.asarray(values.clip(2 * low - high, 2 * high - low))


def normal_density(levels: Array) -> Array:
    """Return the standard normal density at the quantiles with these levels."""
    z = ndtri(levels)
    return np.asarray(np.exp(-z * z / 2) / _ROOT_TWO_PI)


def brownian_bridge(levels: Array) -> Array:
    """Return min(s, t) - s t, the covariance of 1{Y <= Q(s)} and 1{Y <= Q(t)}."""
    return np.asarray(np.minimum.outer(levels, levels) - np.outer(levels, levels))


def quantile_ranks(cdf: Array, levels: Array) -> Array:
    """Return the first position at which a monotone CDF reaches each quantile level."""
    return np.asarray(np.minimum(cdf.searchsorted(levels - _REACHED), len(cdf) - 1))


def rearranged(cdf: Array) -> Array:
    """Make a distribution function monotone (Chernozhukov, Fernández-Val and Galichon 2010)."""
    return np.sort(cdf, kind="stable")  # the faster sort, where most of it already rises


class PilotDistribution(NamedTuple):
    """A potential outcome's CDF, under less noisy weights than those of the estimate."""

    cdf: Array
    effective_rows: float


class Arm:
    """The treated or the untreated observations, or those of one side, sorted by outcome.

    A *rank* is a position among their distinct outcomes, ``values``; -1 lies below them all.
    """

    def __init__(self, y: Array, rows: Array) -> None:
        outcomes = y.take(rows)
        order = outcomes.argsort()
        self.rows = rows.take(order)
        self.values = outcomes.take(order)
        self._last_rows = None  # of each distinct outcome; None where all are distinct
        differs_from_next = self.values[1:] != self.values[:-1]
        if not differs_from_next.all():
            self._last_rows = np.flatnonzero(np.append(differs_from_next, True))
            self.values = self.values[self._last_rows]

    def cumulative(self, weights: Array) -> Array:
        """Return the weight at or below each distinct outcome."""
        return self._accumulated(weights.take(self.rows))

    def _accumulated(self, sorted_weights: Array) -> Array:
        total = sorted_weights.cumsum(out=sorted_weights)
        if self._last_rows is None:
            return total
        return total[self._last_rows]

    def rows_through(self, ranks: Array) -> Array:
        """Count the observations at or below each rank."""
        if self._last_rows is None:
            return ranks + 1
        return np.where(ranks < 0, 0, self._last_rows[ranks] + 1)

    def is_tied_at_end(self, sign: int) -> bool:
        """Say whether the greatest outcome, or for a sign of -1 the least, is a mass point."""
        rank = len(self.values) - 1 if sign > 0 else 0
        before, through = self.rows_through(np.array([rank - 1, rank]))
        return bool(through - before > 1)

    def ranks_of(self, thresholds: Array) -> Array:
        return np.asarray(self.values.searchsorted(thresholds, side="right") - 1)

    def spread_ranks(self, count: int) -> Array:
        """Return about ``count`` evenly spaced ranks, with both edges of any mass point."""
        if len(self.values) <= count:
            return np.arange(-1, len(self.values))
        ranks = np.linspace(0, len(self.rows) - 1, count).astype(int)
        if self._last_rows is None:
            return np.append(-1, ranks)
        ranks = self._last_rows.searchsorted(ranks)
        return np.unique(np.concatenate([[-1], ranks, ranks - 1]))

    def pilot(self, weights: Array) -> PilotDistribution:
        sorted_weights = weights.take(self.rows)
        squares = sorted_weights @ sorted_weights
        cdf = self._accumulated(sorted_weights)
        effective_rows = cdf[-1] ** 2 / squares
        cdf /= cdf[-1]
        return PilotDistribution(rearranged(cdf), float(effective_rows))

    def sparsity(self, pilot: PilotDistribution, levels: Array) -> Array:
        """Estimate one over the density at each quantile, from the pilot's spacings.

        The spacing Q(t + s) - Q(t - s) has Bofinger's (1975) step s. Dividing it by the same
        spacing of a normal distribution gives a local scale, and the sparsity is that scale over
        the normal density. So the estimate has no bias where the outcome is normal.
        """
        z = ndtri(levels)
        density = normal_density(levels)
        bofinger = (4.5 * density**4 / (2 * z * z + 1) ** 2 / pilot.effective_rows) ** 0.2
        step = np.minimum(bofinger, tuning.MAX_SPARSITY_STEP * np.minimum(levels, 1 - levels))
        points = np.array([levels - step, levels, levels + step])
        quantiles = self.values[quantile_ranks(pilot.cdf, points)]
        normal_quantiles = ndtri(points)
        spacings = quantiles[1:] - quantiles[:-1]
        normal_spacings = normal_quantiles[1:] - normal_quantiles[:-1]
        scale = spacings.sum(axis=0) / normal_spacings.sum(axis=0)
        # Beside a gap in the distribution, errors towards the gap are the large ones.
        one_sided = (spacings / normal_spacings).max(axis=0)
        scale = np.maximum(scale, tuning.ONE_SIDED_SPARSITY * one_sided)
        if not scale.all():  # inside a mass point: fall back on the standard deviation
            counts = np.diff(self.rows_through(np.arange(-1, len(self.values))))
            scale[scale == 0] = np.std(np.repeat(self.values, counts))
        return np.asarray(scale / density)


def arm_steps(arms: Sequence[Arm], ranks: Sequence[Array], offset: Array | float = 0.0) -> Steps:
    """Return ``1{in the arm} (1{y <= the value at rank} - offset)`` for each arm's ranks."""
    all_cuts = [np.unique(own) for own in ranks]
    intervals = np.empty(sum(len(arm.rows) for arm in arms), dtype=np.intp)
    table = np.zeros((sum(map(len, all_cuts)) + len(arms), sum(map(len, ranks))))
    row = 0
    column = 0
    for arm, own, cuts in zip(arms, ranks, all_cuts, strict=True):
        numbers = np.arange(len(cuts) + 1)
        edges = np.concatenate([[0], arm.rows_through(cuts), [len(arm.rows)]])
        intervals[arm.rows] = (row + numbers).repeat(edges[1:] - edges[:-1])
        is_below = numbers[:, None] <= cuts.searchsorted(own)
        table[row : row + len(numbers), column : column + len(own)] = is_below - np.asarray(offset)
        row += len(numbers)
        column += len(own)
    return Steps(intervals, table)


def threshold_steps(y: Array, thresholds: Array) -> Steps:
    """Return ``1{y <= threshold}`` for increasing thresholds."""
    count = len(thresholds)
    return Steps(np.searchsorted(thresholds, y), np.triu(np.ones((count + 1, count))))


def informative_thresholds(y: Array, levels: Array, weights: Array) -> Array:
    """Return the distinct quantiles of ``y``. The top value gives way to the one below it."""
    inside = weights > 0
    y = y[inside]
    thresholds = weighted_quantiles(y, levels, weights[inside])
    top = y.max()
    if thresholds[-1] == top and y.min() < top:
        thresholds[thresholds == top] = y[y < top].max()
    return np.unique(thresholds)
