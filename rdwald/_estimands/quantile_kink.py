"""The change in slope of the outcome's conditional quantiles."""

import numpy as np

from rdwald._core.distribution import arm_steps, rearranged_ranks
from rdwald._core.influence import Steps
from rdwald._core.polynomial import LocalPolynomial
from rdwald._estimands.window import Estimate, Window
from rdwald._typing import Array


def quantile_kink(window: Window, levels: Array) -> Estimate:
    """On each side, a quantile's slope is minus the sparsity times the slope of the CDF."""
    local, arms = window.local, window.side_arms
    at_cutoff = np.concatenate(
        [
            LocalPolynomial(local.sample.x[side], local.kernel[side], 1).weights(0)
            for side in local.sample.sides
        ]
    )
    ranks = [rearranged_ranks(arm.cumulative(at_cutoff), levels) for arm in arms]
    left, right = (arm.sparsity(at_cutoff, levels) for arm in arms)
    steps, count = arm_steps(arms, ranks, levels), len(levels)
    steps = Steps(steps.cells, -left * steps.table[:, :count] - right * steps.table[:, count:])
    return window.estimate(window.trend_kink + steps.contrasts(local), steps, ratio=True)
