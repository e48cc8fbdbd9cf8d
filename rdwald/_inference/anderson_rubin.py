"""Anderson-Rubin inference for effects that are ratios."""

from functools import cached_property

import numpy as np

from rdwald._base.aliases import Array
from rdwald._inference.draws import Draws, Reference, correlation_root
from rdwald._inference.inversion import Inversion, Radius
from rdwald._inference.joint import Joint
from rdwald._inference.wald import Wald

WEAK_F = 30.0  # a first stage with a lower F statistic is weak


class AndersonRubin(Inversion):
    """Keeps each effect at which ``numerator - effect * first_stage`` is near zero."""

    def __init__(self, joint: Joint, draws: Draws) -> None:
        assert joint.owner is not None
        self.joint, self.draws = joint, draws
        rows = np.arange(joint.values.size)
        stage = len(rows) + joint.owner
        self._divisor = joint.first_stage[joint.owner]
        self._stage_variance = joint.cov[stage, stage]
        # Moments about the estimate, which keeps the quadratic well conditioned.
        self._variance = np.diag(joint.effect_cov) * self._divisor**2
        self._covariance = joint.cov[rows, stage] - joint.effects * self._stage_variance
        self._references: dict[int, Reference] = {}

    def roots(self, radius: Radius) -> tuple[Array, Array, Array]:
        """The ends of each set, and whether it lies between them or outside them.

        Where the set is the whole line, it lies between -inf and inf.
        """
        square = radius * radius
        a = self._divisor**2 - square * self._stage_variance
        b = square * self._covariance
        discriminant = b * b + a * square * self._variance
        solved = (a > 0) | ((a < 0) & (discriminant > 0))
        a = np.where(solved, a, 1.0)
        centre, half = self.joint.effects - b / a, np.sqrt(np.abs(discriminant)) / np.abs(a)
        half[~solved] = np.inf
        return centre - half, centre + half, a > 0

    def limits(self, radius: Radius) -> tuple[Array, Array]:
        low, high, between = self.roots(radius)
        return np.where(between, low, -np.inf), np.where(between, high, np.inf)

    def _candidates(self) -> list[Array]:
        """Effects at which to take the moments' correlation, as a weak estimate may be wild."""
        effects = self.joint.effects
        if len(effects) == 1 or not self._stage_variance.any():
            return [effects]
        variance = np.where(self._stage_variance > 0, self._stage_variance, np.inf)
        return [effects, effects + self._covariance / variance, np.zeros(len(effects))]

    @cached_property
    def _roots(self) -> list[Array]:
        return [correlation_root(self.joint.moment_cov(effects)) for effects in self._candidates()]

    def moment_roots(self) -> list[Array]:
        return self._roots

    def reference(self, sign: int) -> Reference:
        # A weak first stage may have the wrong sign, so either tail can reject.
        tails = 1 if sign and self.joint.fvalues.min() >= WEAK_F else 2
        if tails not in self._references:
            found = [self.draws.reference(root, tails) for root in self._roots]
            maxima = [each.maxima for each in found if each.maxima is not None]
            widest = np.max(maxima, axis=0) if maxima else None
            self._references[tails] = Reference(widest, self.draws.df, tails)
        return self._references[tails]

    def no_effect(self, sign: int) -> tuple[float, Reference]:
        values = self.joint.values
        zero = np.zeros(values.size)
        if sign:
            return self.excludes(zero, sign)
        cov = self.joint.cov[: values.size, : values.size]
        return Wald(values, cov, self.draws, constant=False).nullity(zero, 0)
