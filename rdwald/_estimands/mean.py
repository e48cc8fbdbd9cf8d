"""The jump or kink in the outcome's mean."""

from rdwald._base.aliases import Array
from rdwald._estimands.base import Estimand
from rdwald._estimands.local_wald import Estimate
from rdwald._estimands.means import mean_effect
from rdwald._estimands.window import Window


class Mean(Estimand):
    name = "mean"
    title = "mean effect"
    at_jump = True
    at_kink = True
    has_means = True
    allows_for_bias = True
    why_not_detrended = "the local polynomial already removes the trend from a mean"

    def estimate(self, window: Window, points: Array) -> Estimate:
        return mean_effect(window)

    def subject(self, outcome: str) -> str:
        return outcome
