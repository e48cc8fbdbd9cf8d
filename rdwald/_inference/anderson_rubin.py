"""Anderson and Rubin's (1949) inference for effects that are ratios."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rdwald._base.aliases import Array
from rdwald._inference.base import Test
from rdwald._inference.bias import biased_tail, last_accepted
from rdwald._inference.draws import Draws, Reference, correlation_root
from rdwald._inference.inversion import NestedBands, Radius
from rdwald._inference.joint import Joint
from rdwald._inference.wald import Wald


class Sets(NamedTuple):
    """Each effect's set of accepted values. The whole line lies between -inf and inf."""

    low: Array
    high: Array
    between: Array  # whether the set lies between its ends, or outside them


class AndersonRubin(NestedBands):
    """Keeps each effect t at which (a - t b)^2 <= r^2 var(a - t b), for the ratio a / b."""

    def __init__(self, joint: Joint, draws: Draws) -> None:
        assert joint.first_stage_of is not None
        self.joint = joint
        self.draws = draws
        rows = np.arange(joint.index.size)
        stage = joint.index.size + joint.first_stage_of
        self._divisor = joint.first_stage[joint.first_stage_of]
        self._stage_variance = joint.cov[stage, stage]
        # Moments about the estimate keep the quadratic well conditioned.
        self._variance = np.diag(joint.effect_cov) * self._divisor**2
        self._covariance = joint.cov[rows, stage] - joint.effects * self._stage_variance
        self._references: dict[int, Reference] = {}

    def sets(self, radius: Radius) -> Sets:
        """Solve a u^2 + 2 b u - r^2 v <= 0, where u is the effect less its estimate."""
        square = radius * radius
        a = self._divisor**2 - square * self._stage_variance
        b = square * self._covariance
        discriminant = b * b + a * square * self._variance
        has_roots = (a > 0) | ((a < 0) & (discriminant > 0))
        a = np.where(has_roots, a, 1.0)
        centre = self.joint.effects - b / a
        half_width = np.sqrt(np.abs(discriminant)) / np.abs(a)
        half_width[~has_roots] = np.inf
        return Sets(centre - half_width, centre + half_width, a > 0)

    def confidence_sets(self, alpha: float) -> Sets:
        return self.sets(self.draws.to_own(self.reference(0).critical_value(alpha)))

    def limits(self, radius: Radius) -> tuple[Array, Array]:
        sets = self.sets(radius)
        return np.where(sets.between, sets.low, -np.inf), np.where(sets.between, sets.high, np.inf)

    def _candidates(self) -> list[Array]:
        """Return effects at which to take the moments' correlation: a weak estimate may be wild."""
        effects = self.joint.effects
        if len(effects) == 1 or not self._stage_variance.any():
            return [effects]
        variance = np.where(self._stage_variance > 0, self._stage_variance, np.inf)
        least_variance = effects + self._covariance / variance
        return [effects, least_variance, np.zeros(len(effects))]

    @cached_property
    def _roots(self) -> list[Array]:
        return [correlation_root(self.joint.moment_cov(effects)) for effects in self._candidates()]

    def moment_roots(self) -> list[Array]:
        return self._roots

    def reference(self, sign: int) -> Reference:
        # A weak first stage may have the wrong sign, so either tail can reject.
        is_strong = self.joint.fvalues.min() >= self.draws.rules.weak_f
        tails = 1 if sign and is_strong else 2
        if tails not in self._references:
            self._references[tails] = self._widest_reference(tails)
        return self._references[tails]

    def _widest_reference(self, tails: int) -> Reference:
        references = [self.draws.reference(root, tails) for root in self._roots]
        maxima = [each.maxima for each in references if each.maxima is not None]
        if not maxima:
            return references[0]
        return Reference(np.max(maxima, axis=0), self.draws.df, tails)

    def no_effect(self, sign: int) -> Test:
        """Test the reduced form, unless the direction of the effect matters."""
        zero = np.zeros(self.joint.index.size)
        if sign:
            return self.excludes(zero, sign)
        return Wald(self.joint.values, self.joint.value_cov, self.draws).nullity(zero, 0)


class BiasAwareAndersonRubin(AndersonRubin):
    """The sets of Noack and Rothe (2024), in which a - t b has a worst bias of A + |t| B.

    On each side of the estimate, the effects that are accepted form an interval if the set is
    bounded. Where it is not, its hull is the whole line, and that stands for it.
    """

    def _moments(self, offsets: Array) -> tuple[Array, Array, Array]:
        """Return the size, the error and the worst bias of a - t b, at t less the estimate."""
        variance = self._variance - offsets * (
            2 * self._covariance - offsets * self._stage_variance
        )
        bias = self.joint.moment_bias(self.joint.effects + offsets)
        return np.abs(offsets * self._divisor), np.sqrt(np.maximum(variance, 0)), bias

    def _hull(self, accepts: Callable[[Array, Array, Array], Array]) -> tuple[Array, Array]:
        """Bisect on the angle whose tangent is the distance from the estimate, in ``scale``."""
        zero = np.zeros((2, len(self._divisor)))
        _, se, bias = self._moments(zero)
        scale = np.array([[-1.0], [1.0]]) * (se + bias) / np.abs(self._divisor)

        def accepts_angle(angle: Array) -> Array:
            return accepts(*self._moments(scale * np.tan(angle)))

        right_angle = zero + np.pi / 2
        lower, upper = self.joint.effects + scale * np.tan(
            last_accepted(accepts_angle, zero, right_angle)
        )
        is_unbounded = (accepts_angle(right_angle) & (scale != 0)).any(axis=0)
        return np.where(is_unbounded, -np.inf, lower), np.where(is_unbounded, np.inf, upper)

    def limits(self, radius: Radius) -> tuple[Array, Array]:
        return self._hull(lambda size, se, bias: size <= bias + radius * se)

    def pointwise(self, alpha: float) -> tuple[Array, Array]:
        df = self.draws.each_df
        return self._hull(lambda size, se, bias: biased_tail(size, se, bias, df) >= alpha)

    def band(self, alpha: float, sign: int = 0) -> tuple[Array, Array]:
        if len(self._divisor) == 1 and not sign:
            return self.pointwise(alpha)
        return super().band(alpha, sign)

    def confidence_sets(self, alpha: float) -> Sets:
        lower, upper = self.band(alpha)
        return Sets(lower, upper, np.ones(len(lower), dtype=bool))

    def _of_moments(self, value: Array) -> Wald:
        effects = np.broadcast_to(value, len(self._divisor))
        moments = self.joint.values - effects * self._divisor
        bias = self.joint.moment_bias(effects)
        return Wald(moments, self.joint.moment_cov(effects), self.draws, bias=bias)

    @property
    def pvalues(self) -> Array:
        return self._of_moments(np.zeros(1)).pvalues

    def nullity(self, value: Array, sign: int) -> Test:
        if sign or (value.any() and len(self._divisor) > 1):
            return self.excludes(value, sign)
        return self._of_moments(value).nullity(np.zeros(1), 0)


def anderson_rubin(joint: Joint, draws: Draws) -> AndersonRubin:
    kind = AndersonRubin if joint.bias is None else BiasAwareAndersonRubin
    return kind(joint, draws)
