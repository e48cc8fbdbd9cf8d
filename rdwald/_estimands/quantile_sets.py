"""The outcomes that a test of each arm's distribution function accepts as its quantiles.

An outcome is accepted at radius ``r`` if the moment ``w'[1{arm}(1{Y <= y} - level)]`` is no more
than ``r`` standard errors below zero there, and no more than ``r`` above zero just before it.
That needs no density and no division by the first stage.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rdwald._core.distribution import Arm, arm_steps
from rdwald._core.influence import Influence, covariance
from rdwald._estimands.quantile import quantile_ranks
from rdwald._estimands.window import Window
from rdwald._typing import Array

_RADII = np.concatenate([np.arange(0, 6, 0.02), np.geomspace(6, 600, 120)])
_KNOTS = 24  # outcomes per arm at which the variance is computed; it is interpolated between
_CANDIDATES = 8192


@dataclass(frozen=True)
class QuantileSets:
    """The least and greatest accepted outcome: groups by arms by levels by radii."""

    radii: Array
    lower: Array
    upper: Array
    cov: Array  # for each group, of the moments at the estimated quantiles

    @classmethod
    def build(cls, windows: Sequence[Window], levels: Array) -> "QuantileSets":
        parts = zip(*(_group_sets(window, levels) for window in windows), strict=True)
        return cls(_RADII, *(np.array(part) for part in parts))


def _group_sets(window: Window, levels: Array) -> tuple[Array, Array, Array]:
    arms, fitted = window.arms, quantile_ranks(window, levels)
    knots = [np.union1d(a.spread_ranks(_KNOTS), r) for a, r in zip(arms, fitted, strict=True)]
    cov = covariance([Influence(window.local, arm_steps(arms, knots))])
    moments = np.zeros((2, len(levels), len(cov)))
    limits = []
    for index, block in enumerate((slice(0, len(knots[0])), slice(len(knots[0]), len(cov)))):
        arm, own, part = arms[index], knots[index], cov[block, block]
        at = np.searchsorted(own, fitted[index])
        moments[index, np.arange(len(levels)), block.start + at] = 1.0
        moments[index, :, block.stop - 1] -= levels
        # The last knot is the arm's top outcome, whose indicator is the arm's own.
        theta = levels[:, None]
        variance = np.diag(part) - 2 * theta * part[-1] + theta**2 * part[-1, -1]
        # A variance estimated in the tail falls with the moment, which would reject too soon.
        central = variance[np.arange(len(levels)), at][:, None]
        variance = np.maximum(variance, (variance + central) / 2)
        limits.append(_limits(window, index, levels, arm.rows_through(own), variance))
    lower, upper = np.array(limits).swapaxes(0, 1)
    flat = moments.reshape(-1, len(cov))
    return lower, upper, flat @ cov @ flat.T


def _limits(window: Window, index: int, levels: Array, knots: Array, variance: Array) -> Array:
    arm: Arm = window.arms[index]
    change, weights = window.arm_changes[index], window.local.weights
    ranks = arm.spread_ranks(_CANDIDATES)
    rows = arm.rows_through(ranks)
    cdf = np.append(0.0, arm.cumulative(weights).take(ranks[1:]) / change)
    # Between candidates the limits move outwards.
    lowest = np.concatenate([[-np.inf], arm.values[ranks[:-1] + 1], arm.values[-1:]])
    highest = np.concatenate([arm.values[:1], arm.values[ranks[1:]], [np.inf]])
    floor = float(np.sum(weights.take(arm.rows) ** 4) / (weights @ weights)) / 4 + 1e-300
    limits = np.empty((2, len(levels), len(_RADII)))
    for t, level in enumerate(levels):
        se = np.sqrt(np.maximum(np.interp(rows, knots, variance[t]), floor))
        z = (cdf - level) * abs(change) / se
        limits[0, t] = lowest[np.searchsorted(np.maximum.accumulate(z), -_RADII - 1e-9)]
        tail = np.minimum.accumulate(z[::-1])[::-1]
        limits[1, t] = highest[np.searchsorted(tail, _RADII + 1e-9, side="right")]
    return limits
