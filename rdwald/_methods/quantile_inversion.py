"""Anderson-Rubin bands for the potential outcomes' quantiles, and for their differences."""

from functools import cached_property

import numpy as np
from scipy.special import ndtri

from rdwald._base.aliases import Array
from rdwald._core.distribution import brownian_bridge
from rdwald._inference.anderson_rubin import AndersonRubin
from rdwald._inference.base import Test
from rdwald._inference.draws import Reference, correlation_root, student, upper_tail
from rdwald._inference.inversion import CriticalValue, NestedBands
from rdwald._methods.base import Estimates
from rdwald._methods.quantile_sets import QUANTILE_SETS, REDUCED_FORM


def _staircase(steps: int) -> Array:
    """Return the corners of a staircase that encloses a quarter of the unit circle."""
    angles = np.linspace(0, np.pi / 2, steps + 1)
    return np.array([np.cos(angles[:-1]), np.sin(angles[1:])])


class ArmInversion(NestedBands):
    """One band for both potential outcomes' quantiles, from the largest of their t statistics."""

    def __init__(self, estimates: Estimates) -> None:
        self._estimates = estimates
        self.draws = estimates.cell_draws
        self.sets = estimates.statistics[QUANTILE_SETS]
        self._cell_count = len(self.sets.cov)

    def _accepted(self, arm: int, critical: Array) -> tuple[Array, Array]:
        """Return a potential outcome's confidence sets at the next tabulated critical values."""
        positions = np.searchsorted(self.sets.radii, critical)
        beyond = (positions == len(self.sets.radii)).any(axis=-1, keepdims=True)
        positions = np.where(beyond, 0, positions)
        lower = np.take_along_axis(self.sets.lower[:, arm], positions, axis=-1)
        upper = np.take_along_axis(self.sets.upper[:, arm], positions, axis=-1)
        return np.where(beyond, -np.inf, lower), np.where(beyond, np.inf, upper)

    def _bounds(self, critical: Array) -> tuple[Array, Array]:
        by_arm = critical.reshape(self._cell_count, 2, -1, 1)
        untreated_lower, untreated_upper = self._accepted(0, by_arm[:, 0])
        treated_lower, treated_upper = self._accepted(1, by_arm[:, 1])
        lower = np.hstack([untreated_lower, treated_lower])
        upper = np.hstack([untreated_upper, treated_upper])
        return lower, upper

    def limits(self, critical: CriticalValue) -> tuple[Array, Array]:
        effects = self._estimates.cells.effects
        lower, upper = self._bounds(np.broadcast_to(critical, len(effects)))
        return np.minimum(lower.ravel(), effects), np.maximum(upper.ravel(), effects)

    def _measure(self, ratios: Array) -> Array:
        return np.asarray(np.abs(ratios))

    @cached_property
    def _reference(self) -> Reference:
        """The wider of two null distributions: at the estimated correlations, and a bridge's.

        The Brownian bridge guards against mass points or a weak first stage, which can collapse the
        estimated quantiles. Drawing outcomes and groups independently only widens the band.
        """
        from scipy.linalg import block_diag

        bridge = correlation_root(brownian_bridge(self.sets.levels))
        of_bridges = block_diag(*[bridge] * 2 * self._cell_count)
        estimated = block_diag(*[correlation_root(cov) for cov in self.sets.cov])
        maxima = [self.draws.maxima(root, self._measure) for root in (of_bridges, estimated)]
        return Reference(np.maximum(*maxima), self.draws.df)

    def reference(self, sign: int) -> Reference:
        return self._reference

    def no_effect(self, sign: int) -> Test:
        """Test the reduced form. Higher quantiles mean a lower CDF, hence the change of sign."""
        reduced = self._estimates.statistics[REDUCED_FORM]
        draws = self._estimates.indicator_degrees.of(reduced.index)
        return AndersonRubin(reduced, draws).no_effect(-sign)


class EffectInversion(ArmInversion):
    """The differences between quantiles whose two t statistics satisfy t_0^2 + t_1^2 <= c^2."""

    def _measure(self, ratios: Array) -> Array:
        by_arm = ratios.reshape(self._cell_count, 2, len(self.sets.levels), -1)
        norms = np.sqrt(np.square(by_arm).sum(axis=1))
        return np.asarray(norms.reshape(-1, ratios.shape[1]))

    def _bounds(self, critical: Array) -> tuple[Array, Array]:
        critical = critical.reshape(self._cell_count, -1, 1)
        corners = _staircase(self.draws.rules.staircase_steps)
        untreated_lower, untreated_upper = self._accepted(0, critical * corners[0])
        treated_lower, treated_upper = self._accepted(1, critical * corners[1])
        lower = (treated_lower - untreated_upper).min(axis=-1)
        upper = (treated_upper - untreated_lower).max(axis=-1)
        return lower, upper

    def pointwise_critical_value(self, alpha: float) -> float:
        """Return sqrt(-2 log alpha), from chi-square(2), or the band's critical value if less."""
        critical = student(float(np.sqrt(-2 * np.log(alpha))), self.draws.df)
        return min(critical, self._reference.critical_value(alpha))

    def pointwise_pvalue(self, statistic: float) -> float:
        z = ndtri(upper_tail(statistic, self.draws.df))
        return min(float(np.exp(-z * z / 2)), self._reference.pvalue(statistic))
