"""The jump or kink in the outcome's distribution function."""

from dataclasses import replace

import numpy as np

from rdwald._base.aliases import Array
from rdwald._estimands.base import Distributional
from rdwald._estimands.compliers import cdf_effect
from rdwald._estimands.grids import THRESHOLDS
from rdwald._estimands.window import Estimate, Window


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
        estimate = cdf_effect(window, points)
        if not window.has_few_events:
            return estimate
        return replace(estimate, added_variance=np.full(len(points), window.pseudo_variance))

    def subject(self, outcome: str) -> str:
        return f"the CDF of {outcome}"


class CDFJump(_CDF):
    at_jump = True
    has_arms = True


class CDFKink(_CDF):
    at_kink = True
    why_not_detrended = "the trend is part of a distribution function's change in slope"
