"""The compliers' quantiles at a jump, and the difference between them."""

import numpy as np

from rdwald._core.distribution import Arm, arm_steps, rearranged_ranks
from rdwald._core.influence import Steps
from rdwald._estimands.window import Estimate, Window
from rdwald._typing import Array

_PILOT_T = 3.0  # below this t ratio the pilot cannot tell the compliers from the rest of the arm


def quantile_ranks(window: Window, levels: Array) -> list[Array]:
    return [
        rearranged_ranks(arm.cumulative(window.local.weights) / change, levels)
        for arm, change in zip(window.arms, window.arm_changes, strict=True)
    ]


def _sparsities(window: Window, levels: Array) -> list[Array]:
    """From the local constant fit, which is far less noisy than the main one."""
    kernel = window.local.kernel
    pilot = kernel.copy()
    for sign, side in zip((-1, 1), window.local.sample.sides, strict=True):
        pilot[side] /= sign * kernel[side].sum()

    def weights(arm: Arm) -> Array:
        own = pilot.take(arm.rows)
        if own.sum() ** 2 > _PILOT_T**2 * (own @ own):
            return pilot
        return kernel if own.any() else np.ones(len(kernel))

    return [arm.sparsity(weights(arm), levels) for arm in window.arms]


def _quantiles(window: Window, levels: Array) -> tuple[Array, Steps]:
    ranks = quantile_ranks(window, levels)
    values = [arm.values[own] for arm, own in zip(window.arms, ranks, strict=True)]
    slopes = -np.array(_sparsities(window, levels)) / np.array(window.arm_changes)[:, None]
    steps = arm_steps(window.arms, ranks, levels)
    return np.concatenate(values), Steps(steps.cells, steps.table * slopes.ravel())


def arm_quantiles(window: Window, levels: Array) -> Estimate:
    """The compliers' quantiles without treatment, then with it."""
    return window.estimate(*_quantiles(window, levels), ratio=False)


def quantile_effect(window: Window, levels: Array) -> Estimate:
    values, steps = _quantiles(window, levels)
    count = len(levels)
    difference = Steps(steps.cells, steps.table[:, count:] - steps.table[:, :count])
    return window.estimate(values[count:] - values[:count], difference, ratio=False)
