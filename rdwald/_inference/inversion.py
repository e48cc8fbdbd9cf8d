"""What all inverted bands share: a test is the least radius at which the band accepts."""

from abc import abstractmethod
from collections.abc import Callable, Iterable
from functools import cached_property
from typing import TypeAlias

import numpy as np

from rdwald._base.aliases import Array
from rdwald._inference.base import Inference, Test
from rdwald._inference.draws import Reference, upper_tail
from rdwald._inference.index import Partition

Radius: TypeAlias = float | Array  # one for all the effects, or one for each

_ENDLESS = 1e12  # a radius beyond this is infinite
_FAR = 40.0  # and one beyond this has no p-value to speak of
_FURTHEST_RADIUS = 600  # in a table
_BISECTIONS = 32
_SAME_RADIUS = 1e-9  # a radius this near a tabulated one is that one


def tabulated_radii(step: float, even: int, growing: int) -> Array:
    """Return radii from zero: ``even`` of them ``step`` apart, then ``growing`` further apart."""
    steps = step * np.arange(even)
    return np.concatenate([steps, np.geomspace(step * even, _FURTHEST_RADIUS, growing)])


def next_tabulated(table: Array, radii: Radius) -> Array:
    """Return the position of the least tabulated radius that is as large, or of the last."""
    return np.asarray(np.minimum(np.searchsorted(table, radii - _SAME_RADIUS), len(table) - 1))


class NestedBands(Inference):
    """A family of nested bands, indexed by a radius in standard errors."""

    signed = False  # whether each limit can be passed only by a t ratio of one sign

    @abstractmethod
    def limits(self, radius: Radius) -> tuple[Array, Array]:
        """Return the band at a radius."""

    def own_limits(self, radius: Radius) -> tuple[Array, Array]:
        """Return the band at a radius that is converted to each effect's degrees of freedom."""
        return self.limits(self.draws.to_own(radius))

    def moment_roots(self) -> list[Array]:
        """Return roots of the correlations that the t ratios may have, if each effect has one."""
        return []

    def pointwise_radius(self, alpha: float) -> float:
        return self.draws.critical_t(alpha)

    def pointwise_pvalue(self, radius: float) -> float:
        """Invert ``pointwise_radius``."""
        return float(2 * upper_tail(radius, self.draws.df))

    def pointwise(self, alpha: float) -> tuple[Array, Array]:
        return self.own_limits(self.pointwise_radius(alpha))

    def band(self, alpha: float, sign: int = 0) -> tuple[Array, Array]:
        return self.own_limits(self.reference(sign).critical_value(alpha))

    def _holds_zero(self, radius: Radius) -> Array:
        lower, upper = self.own_limits(radius)
        return np.asarray((lower <= 0) & (upper >= 0))

    @cached_property
    def radii(self) -> Array:
        lower, upper = self.limits(0.0)
        signs = 1.0 * (lower > 0) - (upper < 0)
        high = _FAR * np.abs(signs)
        low = np.zeros(len(high))
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            holds = self._holds_zero(middle)
            low = np.where(holds, low, middle)
            high = np.where(holds, middle, high)
        return np.asarray(signs * high)

    @cached_property
    def pvalues(self) -> Array:
        """For each effect, the level at which its pointwise interval leaves out zero."""
        return np.array([self.pointwise_pvalue(radius) for radius in np.abs(self.radii)])

    def radius_draws(self) -> list[Iterable[Array]]:
        return [map(np.abs, self.draws.errors(root)) for root in self.moment_roots()]

    def least_signed(self, sign: int) -> Test:
        """The statistic is the t ratio that has the same pointwise p-value as the least radius."""
        least = float((sign * self.radii).min())
        size = min(self.draws.critical_t(self.pointwise_pvalue(abs(least))), abs(least))
        tails = self.reference(sign).tails
        return Test(float(np.sign(least) * size), Reference(None, self.draws.df, tails))

    def _least_radius(self, accepts: Callable[[Array, Array], bool]) -> float:
        if accepts(*self.limits(0.0)):
            return 0.0
        low = 0.0
        high = 1.0
        while not accepts(*self.own_limits(high)):
            low = high
            high *= 4
            if high > _ENDLESS:
                return np.inf
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            if accepts(*self.own_limits(middle)):
                high = middle
            else:
                low = middle
        return high

    def nullity(self, value: Array, sign: int) -> Test:
        if value.any():
            return self.excludes(value, sign)
        return self.no_effect(sign)

    def no_effect(self, sign: int) -> Test:
        """Test for zero. A subclass may have a better test than the band's."""
        return self.excludes(np.zeros(1), sign)

    def excludes(self, value: Array, sign: int) -> Test:
        """Return the test that rejects when the band leaves out ``value``."""

        def holds_value(lower: Array, upper: Array) -> bool:
            low_enough = sign < 0 or np.all(lower <= value)
            high_enough = sign > 0 or np.all(value <= upper)
            return bool(low_enough and high_enough)

        return Test(self._least_radius(holds_value), self.reference(sign))

    def homogeneity(self, parts: Partition) -> Test:
        """Reject when no effect that is constant within each part fits inside the band."""

        def holds_constant(lower: Array, upper: Array) -> bool:
            return bool(np.all(parts.reduce(np.maximum, lower) <= parts.reduce(np.minimum, upper)))

        return Test(self._least_radius(holds_constant), self.reference(0))
