"""The difference between the compliers' quantiles at a jump."""

from dataclasses import replace

import numpy as np

from rdwald._base.aliases import Array, Pair
from rdwald._estimands.base import Distributional
from rdwald._estimands.compliers import theoretical_covariances
from rdwald._estimands.grids import DEFAULT_LEVELS, QUANTILES
from rdwald._estimands.local_wald import Estimate, complier_sparsities, quantile_effects
from rdwald._estimands.small_samples import has_few_rows
from rdwald._estimands.window import Window
from rdwald._estimands.worst_biases import worst_biases


class Quantile(Distributional):
    """What quantile effects share at a jump and at a kink."""

    name = "quantile"
    title = "quantile effects"
    grid = QUANTILES
    needs_density = True
    allows_for_bias = True
    in_outcome_units = True
    upward_sign = 1
    why_not_homogeneous = None

    def span(self, window: Window, points: Array | None) -> Pair:
        levels = DEFAULT_LEVELS if points is None else points
        return levels[0], levels[-1]

    def subject(self, outcome: str) -> str:
        return outcome


class QuantileJump(Quantile):
    at_jump = True
    has_arms = True
    of_arm_quantiles = True
    needs_binary_treatment = True

    def estimate(self, window: Window, points: Array) -> Estimate:
        estimate = quantile_effects(window, points)
        if not has_few_rows(window):
            return estimate
        return replace(estimate, least_cov=np.add(*theoretical_covariances(window, points)))

    def worst_bias(self, window: Window, points: Array) -> Array:
        """Return the bias to first order, if every conditional quantile has bounded curvature.

        It is (B_Y + max(t, 1 - t) (s_0 + s_1) B_D) / |w'D| at quantile t, for the worst biases B of
        the outcome and the treatment, and the sparsities s. This approximation is our own.
        """
        of_outcome, of_treatment = worst_biases(window)
        sparsities = complier_sparsities(window, points).at_levels.sum(axis=0)
        by_take_up = of_treatment * np.maximum(points, 1 - points) * sparsities
        return np.asarray((of_outcome + by_take_up) / abs(window.first_stage))

    def span(self, window: Window, points: Array | None) -> Pair:
        """Widen the range, since the compliers' quantiles can lie further out among all units."""
        low, high = super().span(window, points)
        compliers = min(abs(window.first_stage), 1.0)
        return low * compliers, 1 - (1 - high) * compliers
