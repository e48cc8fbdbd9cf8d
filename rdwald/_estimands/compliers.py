"""The compliers' two distributions at a jump, as in Frandsen, Frölich and Melly (2012)."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rdwald._base import tuning
from rdwald._base.aliases import Array
from rdwald._core.distribution import arm_steps, brownian_bridge
from rdwald._estimands.grids import QUANTILES, THRESHOLDS, outcome_quantiles
from rdwald._estimands.local_wald import (
    Estimate,
    complier_sparsities,
    estimate_all,
    quantiles_and_steps,
    with_influence,
)
from rdwald._estimands.small_samples import (
    arm_noise,
    arm_pseudo_variances,
    has_few_rows,
    scored_arm_noise,
)
from rdwald._estimands.statistics import Cells, Statistic
from rdwald._estimands.window import Window
from rdwald._inference.index import ARM, ARMS, OUTCOME
from rdwald._inference.joint import Joint


def theoretical_covariances(window: Window, levels: Array) -> list[Array]:
    """Return the covariance that theory gives for each potential outcome's quantiles.

    It is (min(t, u) - t u) s(t) s(u) times ``scored_arm_noise``, for the sparsity s. It is a floor
    in small samples, where often no observation near the cutoff lies beyond an outer quantile.
    """
    bridge = brownian_bridge(levels)
    arms = zip(complier_sparsities(window, levels).at_levels, scored_arm_noise(window), strict=True)
    return [noise * bridge * np.outer(sparsity, sparsity) for sparsity, noise in arms]


def _window_quantiles(window: Window, levels: Array) -> Estimate:
    quantiles, steps = quantiles_and_steps(window, levels)
    estimate = with_influence(window, quantiles, steps, ratio=False)
    if not has_few_rows(window):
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
    signs = np.repeat([-1.0, 1.0], len(thresholds))  # the share of the untreated falls
    steps = steps.with_table(steps.table * signs)
    estimate = with_influence(window, steps.contrasts(window.local), steps, ratio=True)
    # In a tail, the observations beyond a threshold are rare events.
    shares = (estimate.values / window.first_stage).reshape(2, -1)
    are_few = np.minimum(shares, 1 - shares) < tuning.RARE_EVENTS * arm_noise(window)[:, None]
    added = are_few * arm_pseudo_variances(window)[:, None]
    return replace(estimate, added_variance=added.ravel())


def _thresholds(cells: Cells) -> Sequence[Array]:
    """Return each window's thresholds: the fit's own, or quantiles common to the groups."""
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
