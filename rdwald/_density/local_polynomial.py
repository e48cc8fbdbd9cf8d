"""The running variable's density on one side of the cutoff (Cattaneo, Jansson and Ma 2020).

It is the slope of a local polynomial through the empirical distribution function F. With the
slope's weights w, that is sum_j w_j F(x_j). So the influence of observation i is the sum of the
weights at or above its own x.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Polynomial

from rdwald._base import tuning
from rdwald._base.aliases import Array
from rdwald._core.bins import Bins
from rdwald._core.distribution import NORMAL_IQR
from rdwald._core.kernels import RULE_OF_THUMB, kernel_weights, reach
from rdwald._core.polynomial import LocalPolynomial
from rdwald._core.sample import SIDES, Sample
from rdwald._exceptions import RDError

_LEAST_CURVATURE = 1e-100


class Density(NamedTuple):
    value: float
    rows: Array  # the positions of the observations within the bandwidth
    influence: Array  # of each of them
    curve: Polynomial  # the density, as a function of the distance from the cutoff


def side_density(sample: Sample, index: int, bandwidth: float, degree: int, kernel: str) -> Density:
    side = sample.sides[index]
    rows = side.start + np.flatnonzero(np.abs(sample.x[side]) <= reach(kernel, bandwidth))
    all_weights = sample.weights_or_ones()
    weights = all_weights[rows]
    values, codes = np.unique(sample.x[rows], return_inverse=True)
    if len(values) <= degree:
        raise RDError(
            f"The density needs {degree + 1} distinct running values {SIDES[index]} the cutoff, "
            f"and a bandwidth of {bandwidth:.4g} holds {len(values)}."
        )
    mass = np.bincount(codes, weights)
    fit = LocalPolynomial(values, kernel_weights(kernel, values, bandwidth, mass), degree)
    slope = fit.weights(1)
    total = all_weights.sum() - all_weights.mean()
    at_or_above = slope[::-1].cumsum()[::-1]
    own = (slope / mass)[codes] * weights  # the jackknife leaves an observation's own term out
    return Density(
        value=float(slope @ mass.cumsum() / total),
        rows=rows,
        influence=weights * (at_or_above[codes] - own) / total,
        curve=Polynomial(
            fit.coefficients(mass.cumsum() / total), fit.center + fit.spread * np.array([-1, 1])
        ).deriv(),
    )


class _Pilot:
    """One side's distribution function on fine bins, with distances from the cutoff."""

    def __init__(self, bins: Bins, kernel: str) -> None:
        self._bins = bins
        self._kernel = kernel
        self._cdf = bins.weight.cumsum() - bins.weight / 2

    def narrowest(self, degree: int) -> float:
        return self._bins.narrowest(degree + 2, degree + 2)

    def weights(self, power: int, degree: int, bandwidth: float) -> Array:
        distance = self._bins.distance
        bandwidth = max(bandwidth, self.narrowest(degree))
        kernel = kernel_weights(self._kernel, distance, bandwidth, self._bins.weight)
        return LocalPolynomial(distance, kernel, degree).weights(power)

    def variance(self, weights: Array) -> float:
        influence = weights[::-1].cumsum()[::-1] - weights / 2
        return float(self._bins.square_weight @ influence**2)

    def squared_bias(self, weights: Array, degree: int, window: float, penalty: float) -> float:
        """Return the squared bias of ``weights``, plus ``penalty`` times the variance of that bias.

        The bias is estimated from a fit of the next degree, within ``window``.
        """
        if self._bins.size < degree + 2:
            return 0.0
        constant = weights @ self._bins.distance ** (degree + 1)
        of_bias = constant * self.weights(degree + 1, degree + 1, window)
        return float((of_bias @ self._cdf) ** 2 + penalty * self.variance(of_bias))


def _optimum(
    pilots: Sequence[_Pilot], start: float, power: int, degree: int, window: float, penalty: float
) -> float:
    """Minimise both sides' B^2 h^(2(p + 1 - v)) + V / h^(2v - 1), estimated at ``start``."""
    variance = 0.0
    squared_bias = 0.0
    for pilot in pilots:
        weights = pilot.weights(power, degree, start)
        variance += pilot.variance(weights)
        squared_bias += pilot.squared_bias(weights, degree, window, penalty)
    squared_bias = max(squared_bias, _LEAST_CURVATURE)
    ratio = (2 * power - 1) * variance / (2 * (degree + 1 - power) * squared_bias)
    return float(start * ratio ** (1 / (2 * degree + 1)))


def density_bandwidth(sample: Sample, bins: Sequence[Bins], degree: int, kernel: str) -> float:
    """Select one bandwidth for both sides' densities, by our own rule of two plug-in steps."""
    for name, own in zip(SIDES, bins, strict=True):
        if own.size < degree + 2:
            raise RDError(
                f"The density needs {degree + 2} distinct running values {name} the cutoff, and "
                f"there are {own.size}."
            )
    pilots = [_Pilot(own, kernel) for own in bins]
    median = max(own.distance_holding(own.rows_through[-1] / 2) for own in bins)
    furthest = max(own.distance[-1] for own in bins)
    widest = min(furthest, tuning.MAX_MEDIAN_DISTANCES * median)
    start = RULE_OF_THUMB[kernel] * 2 * median / NORMAL_IQR * len(sample) ** -0.2
    start = max(min(start, widest), *(pilot.narrowest(degree + 1) for pilot in pilots))
    penalty = tuning.DENSITY_REGULARISATION
    window = min(_optimum(pilots, start, degree + 1, degree + 1, widest, penalty), widest)
    best = min(_optimum(pilots, start, 1, degree, window, penalty), widest)
    ample = max(own.distance[min(tuning.DENSITY_VALUES, own.size) - 1] for own in bins)
    if best < ample <= _optimum(pilots, start, 1, degree, ample, -tuning.EVIDENT_CURVATURE):
        best = float(ample)
    return max(best, *(pilot.narrowest(degree + 1) for pilot in pilots))
