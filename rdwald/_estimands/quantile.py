"""The difference between the compliers' quantiles at a jump."""

from rdwald._base.aliases import Array, Pair
from rdwald._core.influence import Steps
from rdwald._estimands.arms import Arms
from rdwald._estimands.base import Distributional
from rdwald._estimands.compliers import quantiles_and_steps
from rdwald._estimands.grids import DEFAULT_LEVELS, QUANTILES
from rdwald._estimands.window import Estimate, Window
from rdwald._inference.analysis import Builders
from rdwald._inference.draws import Draws
from rdwald._inference.joint import Joint


class Quantile(Distributional):
    """What quantile effects share at a jump and at a kink."""

    name, title = "quantile", "quantile effects"
    grid = QUANTILES
    needs_density = True
    upward_sign = 1
    why_not_homogeneous = None

    def span(self, window: Window, points: Array | None) -> Pair:
        levels = DEFAULT_LEVELS if points is None else points
        return levels[0], levels[-1]

    def subject(self, outcome: str) -> str:
        return outcome


class QuantileJump(Quantile):
    at_jump = has_arms = needs_binary_treatment = True

    def estimate(self, window: Window, points: Array) -> Estimate:
        values, steps = quantiles_and_steps(window, points)
        count = len(points)
        difference = Steps(steps.cells, steps.table[:, count:] - steps.table[:, :count])
        return window.estimate(values[count:] - values[:count], difference, ratio=False)

    def span(self, window: Window, points: Array | None) -> Pair:
        """The compliers' quantiles can lie further out in the distribution of all the rows."""
        (low, high), share = super().span(window, points), min(abs(window.first_stage), 1.0)
        return low * share, 1 - (1 - high) * share

    def methods(
        self, joint: Joint, arms: Arms | None, draws: Draws, indicator_draws: Draws
    ) -> Builders:
        assert arms is not None
        return arms.quantile_methods(joint, draws, indicator_draws)
