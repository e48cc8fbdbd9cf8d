"""The change in slope of the outcome's conditional quantiles."""

import numpy as np

from rdwald._base.aliases import Array
from rdwald._core.distribution import arm_steps, rearranged_ranks
from rdwald._core.influence import Steps
from rdwald._core.polynomial import LocalPolynomial
from rdwald._estimands.quantile import Quantile
from rdwald._estimands.window import Estimate, Window
from rdwald._exceptions import RDError


class QuantileKink(Quantile):
    at_kink = True

    def estimate(self, window: Window, points: Array) -> Estimate:
        """On each side, a quantile's slope is minus the sparsity times the slope of the CDF."""
        local, arms = window.local, window.side_arms
        at_cutoff = np.concatenate(
            [
                LocalPolynomial(local.sample.x[side], local.kernel[side], 1).weights(0)
                for side in local.sample.sides
            ]
        )
        ranks = [rearranged_ranks(arm.cumulative(at_cutoff), points) for arm in arms]
        left, right = (arm.sparsity(*arm.pilot_cdf(at_cutoff), points) for arm in arms)
        steps, count = arm_steps(arms, ranks, points), len(points)
        steps = Steps(steps.cells, -left * steps.table[:, :count] - right * steps.table[:, count:])
        return window.estimate(window.trend_kink + steps.contrasts(local), steps, ratio=True)

    def largest_atom(self, window: Window, points: Array | None, outcome: str) -> float:
        if atom := super().largest_atom(window, points, outcome):
            raise RDError(
                f"The outcome {outcome!r} is discrete: one value holds {atom:.0%} of the rows on "
                "a side. Its quantiles are steps with no slope, so no valid method exists for a "
                "quantile kink. Use estimand='cdf' or 'mean', or quantiles away from that value."
            )
        return 0.0
