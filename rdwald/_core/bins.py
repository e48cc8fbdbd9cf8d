"""Fine bins of the running variable, on which the bandwidth selector runs its pilots."""

from dataclasses import dataclass

import numpy as np

from rdwald._base.aliases import Array

BITS = 5  # 2 ** BITS bins each time the distance from the innermost row doubles
_OCTAVES = 40


@dataclass(frozen=True)
class Columns:
    """Some outcomes within bins: their means and sums of squares about those, outcomes by bins."""

    means: Array
    within: Array


class Bins:
    """One side's rows in bins whose width grows with the distance from the cutoff.

    The bin is read from the leading bits of the distance's floating-point form, which is a
    logarithm without the cost of one. Each bin stands at the mean of its rows.
    """

    def __init__(self, x: Array, weights: Array | None) -> None:
        self._x, self._weights = x, weights
        position = np.abs(x)
        nearest = position.min()
        position -= nearest
        # An irrational scale keeps the points of a lattice off the edges of the bins.
        position /= np.sqrt(np.pi) * position.max() or 1.0
        position += 2.0**-_OCTAVES
        index = position.view(np.int64)
        index >>= 52 - BITS
        index -= (1023 - _OCTAVES) << BITS
        counts = np.bincount(index)
        self.index = (np.cumsum(counts > 0) - 1).take(index)
        self.counts = counts[counts > 0]
        self.size = len(self.counts)
        self.weight = self.square_weight = self.counts.astype(float)
        if weights is not None:
            self.weight = np.bincount(self.index, weights)
            self.square_weight = np.bincount(self.index, weights * weights)
        self.x = self.means(x)
        self.distance = np.abs(self.x)

    def means(self, values: Array) -> Array:
        weighted = values if self._weights is None else values * self._weights
        return np.asarray(np.bincount(self.index, weighted) / self.weight)

    def columns(self, values: Array) -> Columns:
        means = self.means(values)
        squares = means if values.dtype == bool else self.means(values * values)
        within = np.maximum(squares - means**2, 0.0) * self.weight
        return Columns(means[None], within[None])

    def indicators(self, values: Array, thresholds: Array) -> Columns:
        """The columns ``1{values <= threshold}``."""
        cells = np.zeros(len(values), dtype=np.uint8)
        for threshold in thresholds:
            cells += values > threshold
        width = len(thresholds) + 1
        index = self.index * width
        index += cells
        sums = np.bincount(index, self._weights, self.size * width).reshape(self.size, width)
        shares = np.cumsum(sums, axis=1)[:, :-1].T / self.weight
        return Columns(shares, np.maximum(shares * (1 - shares), 0.0) * self.weight)

    def split_trend(self, values: Array) -> tuple[Array, Array]:
        """A linear spline through ``values``: its height at each bin, and each row's residual."""
        means = self.means(values)
        pieces = min(round(len(values) ** (1 / 3)), 16)
        marks = np.linspace(0, len(values), pieces + 1)
        knots = self.distance[np.unique(np.searchsorted(np.cumsum(self.counts), marks))]
        piece = np.clip(np.searchsorted(knots, self.distance) - 1, 0, len(knots) - 2)
        width = np.diff(knots)[piece]
        along = (self.distance - knots[piece]) / width
        hats = np.zeros((self.size, len(knots)))
        hats[np.arange(self.size), piece] = 1 - along
        hats[np.arange(self.size), piece + 1] = along
        weighted = hats.T * self.weight
        heights = np.linalg.solve(weighted @ hats, weighted @ means)
        trend = hats @ heights
        slope = np.diff(heights)[piece] / width * np.sign(self.x[-1])
        residuals = slope.take(self.index)
        residuals *= self._x
        residuals += (trend - slope * self.x).take(self.index)
        return trend, np.subtract(values, residuals, out=residuals)
