"""Fine bins of the running variable, on which the bandwidth selector runs its pilots."""

from dataclasses import dataclass

import numpy as np

from rdwald._base import tuning
from rdwald._base.aliases import Array
from rdwald._core.sample import Sample, pick

_OCTAVES = 40  # doublings that are told apart
_MANTISSA_BITS = 52
_EXPONENT_BIAS = 1023


@dataclass(frozen=True)
class BinnedOutcomes:
    """Outcomes summarized within bins. Both arrays are outcomes by bins."""

    means: Array
    within: Array  # the sums of squares about those means

    def joined(self, other: "BinnedOutcomes") -> "BinnedOutcomes":
        means = np.concatenate([self.means, other.means])
        return BinnedOutcomes(means, np.concatenate([self.within, other.within]))


def _logarithmic_codes(x: Array) -> Array:
    """Return each observation's bin on a log scale, from the leading bits of its distance."""
    position = np.abs(x)
    position -= position.min()
    # An irrational scale keeps the points of a lattice off the edges of the bins.
    position /= np.sqrt(np.pi) * position.max() or 1.0
    position += 2.0**-_OCTAVES
    codes: Array = position.view(np.int64)
    codes >>= _MANTISSA_BITS - tuning.BIN_BITS
    codes -= (_EXPONENT_BIAS - _OCTAVES) << tuning.BIN_BITS
    return codes


class Bins:
    """One side's observations in bins whose width grows with the distance from the cutoff.

    Each bin stands at its mean running value, and the nearest to the cutoff comes first.
    """

    def __init__(self, x: Array, weights: Array | None) -> None:
        self._x = x
        self._weights = weights
        codes = _logarithmic_codes(x)
        counts = np.bincount(codes)
        occupied = counts > 0
        self.codes = (occupied.cumsum() - 1).take(codes)
        self.counts = counts[occupied]
        self.rows_through = self.counts.cumsum()
        self.size = len(self.counts)
        self.weight = self.square_weight = self.counts.astype(float)
        if weights is not None:
            self.weight = np.bincount(self.codes, weights)
            self.square_weight = np.bincount(self.codes, weights * weights)
        self.x = self.means(x)
        self.distance = np.abs(self.x)

    def distance_holding(self, rows: float) -> float:
        """Return the distance from the cutoff within which so many observations lie."""
        return float(np.interp(rows, self.rows_through, self.distance))

    def narrowest(self, values: int, coefficients: int) -> float:
        """Return the least bandwidth with so many bins, and observations for each coefficient."""
        holding = self.distance_holding(tuning.ROWS_PER_COEFFICIENT * coefficients)
        needed = max(self.distance[min(values, self.size) - 1], holding)
        return float(tuning.BANDWIDTH_CLEARANCE * needed)

    def means(self, values: Array) -> Array:
        if self._weights is not None:
            values = values * self._weights
        return np.asarray(np.bincount(self.codes, values) / self.weight)

    def binned(self, values: Array) -> BinnedOutcomes:
        means = self.means(values)
        squares = means if values.dtype == bool else self.means(values * values)
        within = np.maximum(squares - means**2, 0.0) * self.weight
        return BinnedOutcomes(means[None], within[None])

    def indicators(self, values: Array, thresholds: Array) -> BinnedOutcomes:
        """Bin the outcomes ``1{values <= threshold}``."""
        intervals = np.zeros(len(values), dtype=np.uint8)
        for threshold in thresholds:
            intervals += values > threshold
        width = len(thresholds) + 1
        codes = self.codes * width
        codes += intervals
        sums = np.bincount(codes, self._weights, self.size * width).reshape(self.size, width)
        shares = sums.cumsum(axis=1)[:, :-1].T / self.weight
        return BinnedOutcomes(shares, np.maximum(shares * (1 - shares), 0.0) * self.weight)

    def split_trend(self, values: Array) -> tuple[Array, Array]:
        """Fit a linear spline, and return its height at each bin and the residuals."""
        pieces = min(round(len(values) ** (1 / 3)), tuning.SPLINE_PIECES)
        marks = np.linspace(0, len(values), pieces + 1)
        knots = self.distance[np.unique(self.rows_through.searchsorted(marks))]
        piece = np.maximum(knots.searchsorted(self.distance) - 1, 0)
        width = (knots[1:] - knots[:-1])[piece]
        along = (self.distance - knots[piece]) / width
        each = np.arange(self.size)
        hats = np.zeros((self.size, len(knots)))
        hats[each, piece] = 1 - along
        hats[each, piece + 1] = along
        weighted = hats.T * self.weight
        heights = np.linalg.solve(weighted @ hats, weighted @ self.means(values))
        trend = hats @ heights
        slope = (heights[1:] - heights[:-1])[piece] / width * np.sign(self.x[-1])
        fitted = slope.take(self.codes)
        fitted *= self._x
        fitted += (trend - slope * self.x).take(self.codes)
        return trend, np.subtract(values, fitted, out=fitted)


def side_bins(sample: Sample) -> list[Bins]:
    return [Bins(sample.x[side], pick(sample.weights, side)) for side in sample.sides]
