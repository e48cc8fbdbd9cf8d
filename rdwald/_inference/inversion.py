"""What all inverted bands share: a test is the least radius at which the band accepts."""

from abc import abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import TypeAlias

import numpy as np

from rdwald._base.aliases import Array
from rdwald._inference.base import Inference
from rdwald._inference.draws import Draws, Reference, upper_tail
from rdwald._inference.index import Partition

Radius: TypeAlias = float | Array  # one for all the effects, or one for each

_ENDLESS = 1e12  # a radius beyond this is infinite
_FAR = 40.0  # and one beyond this has no p-value to speak of
_BISECTIONS = 32


class Inversion(Inference):
    """A family of nested bands, indexed by a radius in standard errors."""

    draws: Draws
    signed = False  # each limit can be passed only by a t ratio of one sign

    @abstractmethod
    def limits(self, radius: Radius) -> tuple[Array, Array]: ...

    @abstractmethod
    def reference(self, sign: int) -> Reference: ...

    def moment_roots(self) -> list[Array]:
        """Roots of the correlations that the effects' t ratios may have, if each has one ratio."""
        return []

    def pointwise_radius(self, alpha: float) -> float:
        return Reference(None, self.draws.df).critical_value(alpha)

    def pointwise_pvalue(self, radius: float) -> float:
        """The inverse of ``pointwise_radius``."""
        return float(2 * upper_tail(radius, self.draws.df))

    def pointwise(self, alpha: float) -> tuple[Array, Array]:
        return self.limits(self.pointwise_radius(alpha))

    @cached_property
    def pvalues(self) -> Array:
        """For each effect, the level at which its pointwise interval leaves out zero."""

        def holds_zero(radius: Radius) -> Array:
            lower, upper = self.limits(radius)
            return np.asarray((lower <= 0) & (upper >= 0))

        high = np.where(holds_zero(0.0), 0.0, _FAR)
        low = np.zeros(len(high))
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            holds = holds_zero(middle)
            low, high = np.where(holds, low, middle), np.where(holds, middle, high)
        return np.array([self.pointwise_pvalue(radius) for radius in high])

    def no_effect(self, sign: int) -> tuple[float, Reference]:
        """The test of zero, where a subclass has a better one than the band's."""
        return self.excludes(np.zeros(1), sign)

    def band(self, alpha: float, sign: int = 0) -> tuple[Array, Array]:
        return self.limits(self.reference(sign).critical_value(alpha))

    def _least_radius(self, accepts: Callable[[Array, Array], bool | np.bool_]) -> float:
        low, high = 0.0, 1.0
        if accepts(*self.limits(low)):
            return low
        while not accepts(*self.limits(high)):
            low, high = high, 4 * high
            if high > _ENDLESS:
                return np.inf
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            low, high = (low, middle) if accepts(*self.limits(middle)) else (middle, high)
        return high

    def nullity(self, value: Array, sign: int) -> tuple[float, Reference]:
        return self.excludes(value, sign) if value.any() else self.no_effect(sign)

    def excludes(self, value: Array, sign: int) -> tuple[float, Reference]:
        """The test that rejects when the band leaves out ``value``."""
        radius = self._least_radius(
            lambda lower, upper: np.all(
                ((lower <= value) | (sign < 0)) & ((value <= upper) | (sign > 0))
            )
        )
        return radius, self.reference(sign)

    def homogeneity(self, parts: Partition) -> tuple[float, Reference]:
        """Rejects when no effect that is constant within each part fits inside the band."""
        radius = self._least_radius(
            lambda lower, upper: np.all(
                parts.reduce(np.maximum, lower) <= parts.reduce(np.minimum, upper)
            )
        )
        return radius, self.reference(0)
