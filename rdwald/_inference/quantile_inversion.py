"""Bands for quantiles and their differences, from the sets that each arm's test accepts."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from rdwald._base.aliases import Array
from rdwald._inference.draws import Draws, Reference, correlation_root, student, upper_tail
from rdwald._inference.inversion import Inversion, Radius
from rdwald._inference.joint import Joint

# Corners of a staircase that encloses a quarter of the unit circle.
_ANGLES = np.linspace(0, np.pi / 2, 65)
_CORNERS = np.array([np.cos(_ANGLES[:-1]), np.sin(_ANGLES[1:])])


@dataclass(frozen=True)
class QuantileSets:
    """The least and greatest accepted outcome: cells by arms by levels by radii."""

    levels: Array
    radii: Array
    lower: Array
    upper: Array
    cov: Array  # for each cell, of the moments at the estimated quantiles

    def take(self, cells: Array) -> "QuantileSets":
        lower, upper, cov = self.lower[cells], self.upper[cells], self.cov[cells]
        return QuantileSets(self.levels, self.radii, lower, upper, cov)


class ArmInversion(Inversion):
    """One band for both arms' quantiles, from the largest of their t ratios."""

    def __init__(
        self, sets: QuantileSets, joint: Joint, reduced: Callable[[], Inversion], draws: Draws
    ) -> None:
        self.sets, self.joint, self.draws = sets, joint, draws
        self._reduced = reduced

    def _accepted(self, arm: int, radii: Array) -> tuple[Array, Array]:
        """An arm's limits at the tabulated radii next above these: cells by levels by radii."""
        index = np.searchsorted(self.sets.radii, radii)
        beyond = (index == len(self.sets.radii)).any(axis=-1, keepdims=True)
        index = np.where(beyond, 0, index)
        lower = np.take_along_axis(self.sets.lower[:, arm], index, axis=-1)
        upper = np.take_along_axis(self.sets.upper[:, arm], index, axis=-1)
        return np.where(beyond, -np.inf, lower), np.where(beyond, np.inf, upper)

    def _bounds(self, radii: Array) -> tuple[Array, Array]:
        by_arm = radii.reshape(len(self.sets.cov), 2, -1, 1)
        lower, upper = zip(*(self._accepted(arm, by_arm[:, arm]) for arm in (0, 1)), strict=True)
        return np.hstack(lower), np.hstack(upper)

    def limits(self, radius: Radius) -> tuple[Array, Array]:
        lower, upper = self._bounds(np.broadcast_to(radius, self.joint.index.size))
        effects = self.joint.effects
        return np.minimum(lower.ravel(), effects), np.maximum(upper.ravel(), effects)

    def _measure(self, ratios: Array) -> Array:
        return np.asarray(np.abs(ratios))

    @cached_property
    def _reference(self) -> Reference:
        """The wider of two: with the estimated correlations, and with a Brownian bridge's.

        Atoms or a weak first stage can collapse the estimated quantiles onto a few outcomes.
        Cells are drawn independently, which can only widen the band.
        """
        from scipy.linalg import block_diag

        levels = self.sets.levels
        bridge = correlation_root(np.minimum.outer(levels, levels) - np.outer(levels, levels))
        roots = [bridge] * 2 * len(self.sets.cov), [correlation_root(c) for c in self.sets.cov]
        maxima = [self.draws.maxima(block_diag(*blocks), self._measure) for blocks in roots]
        return Reference(np.maximum(*maxima), self.draws.df)

    def reference(self, sign: int) -> Reference:
        return self._reference

    def no_effect(self, sign: int) -> tuple[float, Reference]:
        """Higher quantiles mean a lower distribution function, hence the change of sign."""
        return self._reduced().no_effect(-sign)


class EffectInversion(ArmInversion):
    """The differences between quantiles whose two t ratios lie within a circle."""

    def _measure(self, ratios: Array) -> Array:
        by_arm = ratios.reshape(len(self.sets.cov), 2, len(self.sets.levels), -1)
        return np.asarray(np.sqrt(np.square(by_arm).sum(axis=1)).reshape(-1, ratios.shape[1]))

    def _bounds(self, radii: Array) -> tuple[Array, Array]:
        radii = radii.reshape(len(self.sets.cov), -1, 1)
        (low0, high0), (low1, high1) = (self._accepted(a, radii * _CORNERS[a]) for a in (0, 1))
        return (low1 - high0).min(axis=-1), (high1 - low0).max(axis=-1)

    def pointwise_radius(self, alpha: float) -> float:
        radius = student(float(np.sqrt(-2 * np.log(alpha))), self.draws.df)
        return min(radius, self._reference.critical_value(alpha))

    def pointwise_pvalue(self, radius: float) -> float:
        z = ndtri(upper_tail(radius, self.draws.df))
        return min(float(np.exp(-z * z / 2)), self._reference.pvalue(radius))
