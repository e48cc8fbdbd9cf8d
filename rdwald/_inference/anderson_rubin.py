"""Anderson and Rubin's (1949) weak-instrument-robust inference for effects that are ratios."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rdwald._base.aliases import Array
from rdwald._inference.base import Test
from rdwald._inference.bias import biased_tail
from rdwald._inference.draws import Draws, Reference, correlation_root
from rdwald._inference.inversion import CriticalValue, NestedBands, last_accepted
from rdwald._inference.joint import Joint
from rdwald._inference.wald import Wald


class Sets(NamedTuple):
    """Each effect's confidence set: an interval, two rays or the whole line (-inf to inf)."""

    low: Array
    high: Array
    between: Array  # whether the set lies between its ends, or outside them


class AndersonRubin(NestedBands):
    """The effects t at which (a - t b)^2 <= c^2 var(a - t b), for a ratio a / b."""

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

    def sets(self, critical: CriticalValue) -> Sets:
        """Return the sets at a critical value, by solving a quadratic in t less its estimate."""
        square = critical * critical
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

    def limits(self, critical: CriticalValue) -> tuple[Array, Array]:
        sets = self.sets(critical)
        return np.where(sets.between, sets.low, -np.inf), np.where(sets.between, sets.high, np.inf)

    def _candidates(self) -> list[Array]:
        """Return the t at which to take the correlation of a - t b. A weak estimate may be wild."""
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
        """Return the null distribution with the largest maxima over the candidate correlations."""
        references = [self.draws.reference(root, tails) for root in self._roots]
        maxima = [each.maxima for each in references if each.maxima is not None]
        if not maxima:
            return references[0]
        return Reference(np.max(maxima, axis=0), self.draws.df, tails)

    def no_effect(self, sign: int) -> Test:
        """Test for no effect by the reduced form, or by the band if the test is one-sided."""
        zero = np.zeros(self.joint.index.size)
        if sign:
            return self.excludes(zero, sign)
        return Wald(self.joint.values, self.joint.value_cov, self.draws).nullity(zero, 0)


class BiasAwareAndersonRubin(AndersonRubin):
    """Anderson-Rubin sets in which a - t b has the worst bias A + |t| B.

    One effect has the set of Noack and Rothe (2024). A band keeps each t at which |a - t b| is at
    most that bias plus c standard errors. An unbounded set is reported as the whole line.
    """

    def _moments(self, offsets: Array) -> tuple[Array, Array, Array]:
        """Return |a - t b|, its standard error and its worst bias, at t = estimate + offsets."""
        variance = self._variance - offsets * (
            2 * self._covariance - offsets * self._stage_variance
        )
        bias = self.joint.moment_bias(self.joint.effects + offsets)
        return np.abs(offsets * self._divisor), np.sqrt(np.maximum(variance, 0)), bias

    def _hull(self, accepts: Callable[[Array, Array, Array], Array]) -> tuple[Array, Array]:
        """Return the least and the greatest accepted t, by bisecting on arctan(offset / scale).

        On each side of the estimate, the accepted t form an interval if the set is bounded.
        """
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

    def limits(self, critical: CriticalValue) -> tuple[Array, Array]:
        return self._hull(lambda size, se, bias: size <= bias + critical * se)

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
        """Return Wald inference on the moments a - t b, at t = ``value``."""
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
