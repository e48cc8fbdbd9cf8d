"""The sampling errors of the compliers' CDFs at their fitted quantiles.

They need no density. Moving a quantile level by its error, and reading the quantile function there,
gives the error of a quantile, as in Woodruff (1952).
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtr, ndtri

from rdwald._base import tuning
from rdwald._base.aliases import Array
from rdwald._core.distribution import (
    Arm,
    arm_steps,
    brownian_bridge,
    normal_density,
    quantile_ranks,
)
from rdwald._core.influence import Influence
from rdwald._core.sharing import consecutive_slices
from rdwald._estimands.local_wald import complier_cdfs, complier_quantiles, step_influence
from rdwald._estimands.small_samples import (
    has_few_rows,
    raw_scores,
    scored_arm_noise,
    unexplained_share,
)
from rdwald._estimands.window import Window
from rdwald._inference.draws import standard_errors

LEAST_STEP = 1e-12  # of a distribution function across a mass point


class Crossing:
    """Where one potential outcome's rearranged CDF crosses each quantile level."""

    def __init__(self, arm: Arm, cdf: Array, ranks: Array, levels: Array) -> None:
        self.arm = arm
        self.ranks = ranks
        self.tied = arm.rows_through(self.ranks) - arm.rows_through(self.ranks - 1) > 1
        self.previous_ranks = self.ranks - self.tied
        self.share = np.ones(len(levels))  # of the mass point that lies below the level
        if self.tied.any():
            before = np.where(self.ranks > 0, cdf[self.ranks - 1], 0.0)
            share = (levels - before) / np.maximum(cdf[self.ranks] - before, LEAST_STEP)
            self.share = np.where(self.tied, share.clip(0, 1), 1.0)

    def order_covariance(self, scores: Array) -> Array:
        """Return what ordering a mass point at random adds to the indicators' covariance.

        For shares s and t of one mass point, that is (min(s, t) - s t) times its squared scores.
        """
        squares = np.zeros(len(self.ranks))
        for rank in np.unique(self.ranks[self.tied]):
            start, stop = self.arm.rows_through(np.array([rank - 1, rank]))
            own = scores.take(self.arm.rows[start:stop])
            squares[self.ranks == rank] = own @ own
        bridge = brownian_bridge(self.share)
        return np.asarray(bridge * np.equal.outer(self.ranks, self.ranks) * squares)


def _influence(window: Window, crossings: Sequence[Crossing], levels: Array) -> Influence:
    """Return the influence on 1{D = d} (1{Y <= Q_d(t)} - t), with mass points split at t."""
    if not any(each.tied.any() for each in crossings):
        return step_influence(window, complier_quantiles(window, levels).moments)
    ranks = [np.concatenate([each.previous_ranks, each.ranks]) for each in crossings]
    steps = arm_steps(window.arms, ranks, np.tile(levels, 2))
    table = steps.table.reshape(len(steps.table), 2, 2, len(levels))
    shares = np.array([each.share for each in crossings])
    table = (1 - shares) * table[:, :, 0] + shares * table[:, :, 1]
    return step_influence(window, steps.with_table(table.reshape(len(table), -1)))


def _cdf_covariance(windows: Sequence[Window], levels: Array) -> Array:
    """Return the covariance of the CDFs, by window, potential outcome and quantile."""
    influences = []
    crossings = []
    for window in windows:
        all_ranks = complier_quantiles(window, levels).ranks
        arms = zip(window.arms, complier_cdfs(window), all_ranks, strict=True)
        own = [Crossing(arm, cdf, ranks, levels) for arm, cdf, ranks in arms]
        influences.append(_influence(window, own, levels))
        crossings += [(window, crossing) for crossing in own]
    cov = windows[0].variance.covariance(influences, pointwise=True)
    blocks = consecutive_slices([len(levels)] * len(crossings))
    for (window, crossing), block in zip(crossings, blocks, strict=True):
        if crossing.tied.any():
            cov[block, block] += crossing.order_covariance(raw_scores(window))
    changes = np.array([window.arm_changes for window in windows]).repeat(len(levels))
    return np.asarray(cov / (changes[:, None] * changes))


def _noncomplier_allowance(windows: Sequence[Window], levels: Array, variance: Array) -> Array:
    """Return a factor for each standard error, which noncompliers can make too small.

    If noncompliers had the compliers' outcomes, the variance v at quantile t would be v0, which is
    t (1 - t) times ``scored_arm_noise``. An estimate that strays into a tail has a far smaller v.
    So v becomes v + s max(v0 - v, 0), where s is the share of noncompliers. In any small sample v
    is as unreliable, and is at least v0 less what covariates explain.
    """
    factors = []
    for window, own in zip(windows, variance.reshape(len(windows), -1), strict=True):
        alike = np.outer(scored_arm_noise(window), levels * (1 - levels)).ravel()
        share = max(1 - abs(window.first_stage), 0.0)
        raised = share * (alike - own)
        if has_few_rows(window):
            raised = np.maximum(raised, unexplained_share(window, own, alike) * alike - own)
        factors.append(1 + np.divide(raised, own, out=np.zeros(len(own)), where=own > 0).clip(0))
    return np.asarray(np.sqrt(np.concatenate(factors)))


def shifted_levels(levels: Array, shifts: Array) -> Array:
    """Move each level t to Phi(Phi^-1(t) + shift), but at least by a share of the linear shift."""
    probit = ndtr(ndtri(levels) + shifts)
    linear = levels + tuning.WOODRUFF_LINEAR_SHARE * normal_density(levels) * shifts
    further = np.where(shifts < 0, np.minimum(probit, linear), np.maximum(probit, linear))
    return np.asarray(further)


class LevelErrors:
    """The sampling errors of the compliers' CDFs at their quantiles, on the probit scale.

    Attributes
    ----------
    cov
        Their covariance, in the order of the windows, the potential outcomes and the quantiles.
    se
        Their standard errors, as windows by potential outcomes by quantiles.
    """

    def __init__(self, windows: Sequence[Window], levels: Array) -> None:
        self.windows = windows
        self.levels = levels
        cov = _cdf_covariance(windows, levels)
        allowance = _noncomplier_allowance(windows, levels, cov.diagonal())
        scale = tuning.WOODRUFF_MARGIN * allowance.reshape(-1, len(levels)) / normal_density(levels)
        self.cov = cov * np.outer(scale, scale)
        self.se = standard_errors(self.cov).reshape(len(windows), 2, len(levels))

    def quantiles_at(self, shifts: Array) -> Array:
        """Return the quantiles at levels that are moved by so many standard errors.

        They are windows by potential outcomes by quantiles by shifts.
        """
        quantiles = np.empty((*self.se.shape, len(shifts)))
        for number, window in enumerate(self.windows):
            moved = shifted_levels(self.levels[:, None], self.se[number, ..., None] * shifts)
            for index, arm in enumerate(window.arms):
                ranks = quantile_ranks(complier_cdfs(window)[index], moved[index])
                quantiles[number, index] = arm.values[ranks]
        return quantiles
