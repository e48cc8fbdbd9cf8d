"""The compliers' two distributions at a jump, as in Frandsen, Frölich and Melly (2012)."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rdwald._base import tuning
from rdwald._base.aliases import Array
from rdwald._core.distribution import arm_steps, brownian_bridge, threshold_steps
from rdwald._core.influence import Steps
from rdwald._estimands.grids import QUANTILES, THRESHOLDS, outcome_quantiles
from rdwald._estimands.statistics import Cells, Statistic
from rdwald._estimands.window import Estimate, Window, estimate_all
from rdwald._inference.index import ARM, ARMS, OUTCOME
from rdwald._inference.joint import Joint


def quantiles_and_steps(window: Window, levels: Array) -> tuple[Array, Steps]:
    """Return both arms' quantiles, and the step functions whose contrasts are their errors.

    In arm a, the error of Q(t) is -s(t) w'[1{D = a} (1{Y <= Q(t)} - t)] / w'1{D = a}, where s is
    the sparsity.
    """
    ranks, steps = window.quantiles(levels)
    quantiles = [arm.values[own] for arm, own in zip(window.arms, ranks, strict=True)]
    slopes = -window.sparsities(levels).at_levels / np.array(window.arm_changes)[:, None]
    return np.concatenate(quantiles), steps.with_table(steps.table * slopes.ravel())


def theoretical_covariances(window: Window, levels: Array) -> list[Array]:
    """Return the covariance of each arm's quantiles, if an indicator at t has variance t (1 - t).

    With few rows, often none near the cutoff lies beyond an outer quantile. Its estimated variance
    is then near zero.
    """
    bridge = brownian_bridge(levels)
    arms = zip(
        window.sparsities(levels).at_levels, window.arm_squares(window.raw_scores), strict=True
    )
    return [noise * bridge * np.outer(sparsity, sparsity) for sparsity, noise in arms]


def cdf_effect(window: Window, thresholds: Array) -> Estimate:
    """Estimate w'1{Y <= y} / w'D at each threshold y."""
    steps = threshold_steps(window.y, thresholds)
    return window.estimate(steps.contrasts(window.local), steps, ratio=True)


def _window_quantiles(window: Window, levels: Array) -> Estimate:
    quantiles, steps = quantiles_and_steps(window, levels)
    estimate = window.estimate(quantiles, steps, ratio=False)
    if not window.has_few_rows:
        return estimate
    untreated, treated = theoretical_covariances(window, levels)
    zeros = np.zeros(treated.shape)
    return replace(estimate, least_cov=np.block([[untreated, zeros], [zeros, treated]]))


def _arm_quantiles(cells: Cells) -> Joint:
    index = cells.index.crossed(ARM, ARMS)
    points = [cells.levels] * len(cells.windows)
    return estimate_all(index, cells.windows, _window_quantiles, QUANTILES.axis, points)


def _window_cdfs(window: Window, thresholds: Array) -> Estimate:
    steps = arm_steps(window.arms, [arm.ranks_of(thresholds) for arm in window.arms])
    signs = np.repeat([-1.0, 1.0], len(thresholds))  # the untreated arm's share falls
    steps = steps.with_table(steps.table * signs)
    estimate = window.estimate(steps.contrasts(window.local), steps, ratio=True)
    # In an arm's tail, the rows beyond a threshold are rare events.
    shares = (estimate.values / window.first_stage).reshape(2, -1)
    are_few = np.minimum(shares, 1 - shares) < tuning.RARE_EVENTS * window.arm_noise[:, None]
    added = are_few * window.arm_pseudo_variances[:, None]
    return replace(estimate, added_variance=added.ravel())


def _thresholds(cells: Cells) -> Sequence[Array]:
    """Return the fit's own thresholds for each cell, or some that an outcome's groups share."""
    if THRESHOLDS.axis in cells.effects.axes:
        return [cells.effects.points(THRESHOLDS.axis, cell) for cell in range(len(cells.windows))]
    thresholds = []
    for _, numbers in cells.index.split(OUTCOME):
        windows = [cells.windows[number] for number in numbers]
        thresholds += [outcome_quantiles(windows, cells.levels)] * len(windows)
    return thresholds


def _arm_cdfs(cells: Cells) -> Joint:
    index = cells.index.crossed(ARM, ARMS)
    return estimate_all(index, cells.windows, _window_cdfs, THRESHOLDS.axis, _thresholds(cells))


ARM_QUANTILES = Statistic("The compliers' quantiles", _arm_quantiles)
ARM_CDFS = Statistic("The compliers' distribution functions", _arm_cdfs)
