"""The outcomes that a test of each arm's distribution function accepts as its quantiles.

An outcome y is accepted at radius r if the moment w'[1{arm} (1{Y <= y} - level)] is no more than r
standard errors below zero there, and no more than r above zero just before it. That needs no
density and no division by the first stage.
"""

from dataclasses import dataclass

import numpy as np

from rdwald._base import tuning
from rdwald._base.aliases import Array
from rdwald._core.distribution import arm_steps
from rdwald._core.sharing import consecutive_slices
from rdwald._estimands.grids import QUANTILES, outcome_quantiles
from rdwald._estimands.level_errors import LEAST_STEP
from rdwald._estimands.local_wald import (
    Estimate,
    cdf_effects,
    complier_quantiles,
    estimate_all,
    step_covariance,
)
from rdwald._estimands.statistics import Cells, Statistic
from rdwald._estimands.window import Window
from rdwald._inference.index import Selection
from rdwald._inference.inversion import tabulated_radii
from rdwald._inference.joint import Joint

_RADII = tabulated_radii(*tuning.INVERSION_RADII)
_WITHIN = 1e-9  # a t ratio this near a radius is within it


@dataclass(frozen=True)
class QuantileSets:
    """The least and the greatest accepted outcome, as cells by arms by levels by radii."""

    levels: Array
    radii: Array
    lower: Array
    upper: Array
    cov: Array  # for each cell, of the moments at the estimated quantiles

    def take(self, selection: Selection) -> "QuantileSets":
        cells = selection.cells
        return QuantileSets(
            self.levels, self.radii, self.lower[cells], self.upper[cells], self.cov[cells]
        )


def _moment_variance(cov: Array, levels: Array, at: Array, before: Array, after: Array) -> Array:
    """Return the variance of each level's moment at each knot, from the indicators' covariance.

    The last knot is the arm's top outcome, whose indicator is the arm's own. ``at`` are the fitted
    quantiles' knots, across which the distribution function goes from ``before`` to ``after``.
    """
    level = levels[:, None]
    variance = np.diag(cov) - 2 * level * cov[-1] + level**2 * cov[-1, -1]
    # A variance estimated in the tail falls with the moment, which would reject too soon. So it is
    # pulled up towards the variance at the quantile, part of the way through any atom.
    share = np.clip((levels - before) / np.maximum(after - before, LEAST_STEP), 0, 1)
    each = np.arange(len(levels))
    central = (1 - share) * variance[each, at - 1] + share * variance[each, at]
    return np.asarray(np.maximum(variance, (variance + central[:, None]) / 2))


def _arm_limits(
    window: Window, index: int, cdf: Array, levels: Array, knots: Array, variance: Array
) -> Array:
    """Return one arm's lower and upper limits. ``cdf`` starts below the lowest outcome."""
    arm = window.arms[index]
    ranks = arm.spread_ranks(tuning.INVERSION_CANDIDATES)
    rows = arm.rows_through(ranks)
    rows_at_knots = arm.rows_through(knots)
    cdf = cdf.take(ranks + 1)
    # Between candidates the limits move outwards.
    lowest = np.concatenate([[-np.inf], arm.values[ranks[:-1] + 1], arm.values[-1:]])
    highest = np.concatenate([arm.values[:1], arm.values[ranks[1:]], [np.inf]])
    squares = window.local.weights**2
    least_variance = (squares @ squares) / squares.sum() / 4  # that of one typical row
    limits = np.empty((2, len(levels), len(_RADII)))
    for number, level in enumerate(levels):
        se = np.sqrt(np.maximum(np.interp(rows, rows_at_knots, variance[number]), least_variance))
        t = (cdf - level) * abs(window.first_stage) / se
        highest_so_far = np.maximum.accumulate(t)
        lowest_from_here = np.minimum.accumulate(t[::-1])[::-1]
        limits[0, number] = lowest[highest_so_far.searchsorted(-_RADII - _WITHIN)]
        limits[1, number] = highest[lowest_from_here.searchsorted(_RADII + _WITHIN, side="right")]
    return limits


def _window_sets(window: Window, levels: Array) -> tuple[Array, Array]:
    """Return the limits, as arms by ends by levels by radii, and the moments' covariance."""
    fitted = complier_quantiles(window, levels).ranks
    knots = []
    for arm, ranks in zip(window.arms, fitted, strict=True):
        knots.append(
            np.unique(np.concatenate([arm.spread_ranks(tuning.INVERSION_KNOTS), ranks, ranks - 1]))
        )
    cov = step_covariance(window, arm_steps(window.arms, knots))
    moments = np.zeros((2, len(levels), len(cov)))  # as combinations of the indicators
    limits = []
    for index, block in enumerate(consecutive_slices([len(own) for own in knots])):
        weight_through = window.arms[index].cumulative(window.local.weights)
        cdf = np.append(0.0, weight_through / window.arm_changes[index])
        ranks = fitted[index]
        at = np.searchsorted(knots[index], ranks)
        moments[index, np.arange(len(levels)), block.start + at] = 1.0
        moments[index, :, block.stop - 1] -= levels
        variance = _moment_variance(cov[block, block], levels, at, cdf[ranks], cdf[ranks + 1])
        limits.append(_arm_limits(window, index, cdf, levels, knots[index], variance))
    stacked = moments.reshape(-1, len(cov))
    return np.array(limits), stacked @ cov @ stacked.T


def _quantile_sets(cells: Cells) -> QuantileSets:
    sets = [_window_sets(window, cells.levels) for window in cells.windows]
    limits = np.array([own for own, _ in sets])
    return QuantileSets(
        levels=cells.levels,
        radii=_RADII,
        lower=limits[:, :, 0],
        upper=limits[:, :, 1],
        cov=np.array([cov for _, cov in sets]),
    )


def _cdf_effect_at_quantiles(window: Window, levels: Array) -> Estimate:
    """Use the cell's own quantiles as thresholds, and repeat the last where atoms leave fewer."""
    thresholds = outcome_quantiles([window], levels)
    return cdf_effects(window, thresholds.take(np.arange(len(levels)), mode="clip"))


def _reduced_form(cells: Cells) -> Joint:
    points = [cells.levels] * len(cells.windows)
    estimate = _cdf_effect_at_quantiles
    return estimate_all(cells.index, cells.windows, estimate, QUANTILES.axis, points)


QUANTILE_SETS = Statistic("The inverted band", _quantile_sets)
REDUCED_FORM = Statistic("The inversion test", _reduced_form)
