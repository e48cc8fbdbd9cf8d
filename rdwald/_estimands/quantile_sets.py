"""The outcomes that a test of each arm's distribution function accepts as its quantiles.

An outcome is accepted at radius ``r`` if the moment ``w'[1{arm}(1{Y <= y} - level)]`` is no more
than ``r`` standard errors below zero there, and no more than ``r`` above zero just before it.
That needs no density and no division by the first stage.
"""

from collections.abc import Sequence

import numpy as np

from rdwald._base.aliases import Array
from rdwald._core.distribution import arm_steps
from rdwald._estimands.compliers import quantile_ranks
from rdwald._estimands.window import Window
from rdwald._inference.quantile_inversion import QuantileSets

RADII = np.concatenate([np.arange(0, 6, 0.02), np.geomspace(6, 600, 120)])
_KNOTS = 24  # outcomes per arm at which the variance is computed; it is interpolated between
_CANDIDATES = 8192
_LEAST_STEP = 1e-12  # of the distribution function across an atom
_TIE = 1e-9  # a t ratio this near a radius is within it


def quantile_sets(windows: Sequence[Window], levels: Array) -> QuantileSets:
    parts = zip(*(_group_sets(window, levels) for window in windows), strict=True)
    return QuantileSets(levels, RADII, *(np.array(part) for part in parts))


def _group_sets(window: Window, levels: Array) -> tuple[Array, Array, Array]:
    arms, fitted = window.arms, quantile_ranks(window, levels)
    knots = [
        np.unique(np.concatenate([arm.spread_ranks(_KNOTS), ranks, ranks - 1]))
        for arm, ranks in zip(arms, fitted, strict=True)
    ]
    cov = window.covariance(arm_steps(arms, knots))
    moments, each = np.zeros((2, len(levels), len(cov))), np.arange(len(levels))
    limits = []
    for index, block in enumerate((slice(0, len(knots[0])), slice(len(knots[0]), len(cov)))):
        arm, own, part = arms[index], knots[index], cov[block, block]
        cdf = np.append(0.0, arm.cumulative(window.local.weights) / window.arm_changes[index])
        at, theta = np.searchsorted(own, fitted[index]), levels[:, None]
        # The last knot is the arm's top outcome, whose indicator is the arm's own.
        moments[index, each, block.start + at] = 1.0
        moments[index, :, block.stop - 1] -= levels
        variance = np.diag(part) - 2 * theta * part[-1] + theta**2 * part[-1, -1]
        # A variance estimated in the tail falls with the moment, which would reject too soon. So
        # it is pulled up towards the variance at the quantile, part of the way through any atom.
        before, after = cdf[fitted[index]], cdf[fitted[index] + 1]
        share = np.clip((levels - before) / np.maximum(after - before, _LEAST_STEP), 0, 1)
        central = (1 - share) * variance[each, at - 1] + share * variance[each, at]
        variance = np.maximum(variance, (variance + central[:, None]) / 2)
        limits.append(_limits(window, index, cdf, levels, arm.rows_through(own), variance))
    lower, upper = np.array(limits).swapaxes(0, 1)
    flat = moments.reshape(-1, len(cov))
    return lower, upper, flat @ cov @ flat.T


def _limits(
    window: Window, index: int, cdf: Array, levels: Array, knots: Array, variance: Array
) -> Array:
    """``cdf`` starts below the lowest outcome; ``variance`` is given at ``knots``, in rows."""
    arm, weights = window.arms[index], window.local.weights
    ranks = arm.spread_ranks(_CANDIDATES)
    rows, cdf = arm.rows_through(ranks), cdf.take(ranks + 1)
    # Between candidates the limits move outwards.
    lowest = np.concatenate([[-np.inf], arm.values[ranks[:-1] + 1], arm.values[-1:]])
    highest = np.concatenate([arm.values[:1], arm.values[ranks[1:]], [np.inf]])
    squares = weights * weights
    floor = (squares @ squares) / squares.sum() / 4  # no variance is below one typical row's
    limits = np.empty((2, len(levels), len(RADII)))
    for t, level in enumerate(levels):
        se = np.sqrt(np.maximum(np.interp(rows, knots, variance[t]), floor))
        z = (cdf - level) * abs(window.first_stage) / se
        limits[0, t] = lowest[np.searchsorted(np.maximum.accumulate(z), -RADII - _TIE)]
        tail = np.minimum.accumulate(z[::-1])[::-1]
        limits[1, t] = highest[np.searchsorted(tail, RADII + _TIE, side="right")]
    return limits
