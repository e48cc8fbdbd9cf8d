"""The jump or kink in the outcome's distribution function."""

from dataclasses import replace

import numpy as np

from rdwald._base.aliases import Array
from rdwald._estimands.base import Distributional
from rdwald._estimands.grids import THRESHOLDS
from rdwald._estimands.local_wald import Estimate, cdf_effects
from rdwald._estimands.small_samples import has_few_events, pseudo_variance
from rdwald._estimands.window import Window


class _CDF(Distributional):
    name = "cdf"
    title = "effects on the CDF"
    grid = THRESHOLDS
    of_indicators = True
    allows_for_bias = True
    upward_sign = -1
    points_in_words = "the thresholds of a CDF"
    why_not_homogeneous = "whose effect must vanish in both tails"

    def estimate(self, window: Window, points: Array) -> Estimate:
        estimate = cdf_effects(window, points)
        if not has_few_events(window):
            return estimate
        return replace(estimate, added_variance=np.full(len(points), pseudo_variance(window)))

    def subject(self, outcome: str) -> str:
        return f"the CDF of {outcome}"


class CDFJump(_CDF):
    at_jump = True
    has_arms = True


class CDFKink(_CDF):
    at_kink = True
    why_not_detrended = "the trend is part of a distribution function's change in slope"
