"""The compliers' two distributions at a jump: their quantiles and distribution functions."""

from collections.abc import Sequence

import numpy as np

from rdwald._base.aliases import Array
from rdwald._core.distribution import (
    arm_steps,
    informative_thresholds,
    sorted_ranks,
    threshold_steps,
)
from rdwald._core.influence import Steps
from rdwald._estimands.window import Estimate, Window


def quantile_ranks(window: Window, levels: Array) -> list[Array]:
    return [sorted_ranks(cdf, levels) for cdf in window.arm_cdfs]


def sparsities(window: Window, levels: Array) -> list[Array]:
    pairs = zip(window.arms, window.pilot_cdfs, strict=True)
    return [arm.sparsity(cdf, size, levels) for arm, (cdf, size) in pairs]


def quantiles_and_steps(window: Window, levels: Array) -> tuple[Array, Steps]:
    ranks = quantile_ranks(window, levels)
    values = [arm.values[own] for arm, own in zip(window.arms, ranks, strict=True)]
    slopes = -np.array(sparsities(window, levels)) / np.array(window.arm_changes)[:, None]
    steps = arm_steps(window.arms, ranks, levels)
    return np.concatenate(values), Steps(steps.cells, steps.table * slopes.ravel())


def arm_quantiles(window: Window, levels: Array) -> Estimate:
    """The compliers' quantiles without treatment, then with it."""
    return window.estimate(*quantiles_and_steps(window, levels), ratio=False)


def default_thresholds(windows: Sequence[Window], levels: Array) -> Array:
    """The distinct quantiles of the outcome near the cutoff, over all groups."""
    y = np.concatenate([window.y for window in windows])
    return informative_thresholds(y, levels, np.concatenate([w.local.kernel for w in windows]))


def cdf_effect(window: Window, thresholds: Array) -> Estimate:
    steps = threshold_steps(window.y, thresholds)
    return window.estimate(steps.contrasts(window.local), steps, ratio=True)


def cdf_effect_at_quantiles(window: Window, levels: Array) -> Estimate:
    """The effect at the group's own quantiles; the last is repeated where atoms leave fewer."""
    thresholds = default_thresholds([window], levels)
    return cdf_effect(window, thresholds.take(np.arange(len(levels)), mode="clip"))


def arm_cdfs(window: Window, thresholds: Array) -> Estimate:
    """The compliers' distribution function without treatment, then with it."""
    steps = arm_steps(window.arms, [arm.ranks_of(thresholds) for arm in window.arms])
    steps = Steps(steps.cells, steps.table * np.repeat([-1.0, 1.0], len(thresholds)))
    return window.estimate(steps.contrasts(window.local), steps, ratio=True)
