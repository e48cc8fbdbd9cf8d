"""What all inverted bands share: a test is the least radius at which the band accepts."""

from abc import abstractmethod
from collections.abc import Callable

import numpy as np

from rdwald._base.aliases import Array
from rdwald._inference.base import Inference
from rdwald._inference.draws import Draws, Reference
from rdwald._inference.index import LinearMap, Partition

_ENDLESS = 1e12  # a radius beyond this is infinite
_BISECTIONS = 32


class Inversion(Inference):
    """A family of nested bands, indexed by a radius in standard errors."""

    draws: Draws

    @abstractmethod
    def limits(self, radius: float) -> tuple[Array, Array]: ...

    @abstractmethod
    def reference(self, sign: int) -> Reference: ...

    def pointwise(self, alpha: float) -> tuple[Array, Array]:
        return self.limits(Reference(None, self.draws.df).critical_value(alpha))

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


class Projection(Inversion):
    """The range of a linear map over another band: valid wherever that is, and conservative."""

    def __init__(self, whole: Inversion, by: LinearMap) -> None:
        self._whole, self._by, self.draws = whole, by, whole.draws

    def limits(self, radius: float) -> tuple[Array, Array]:
        return self._by.range_over(*self._whole.limits(radius))

    def reference(self, sign: int) -> Reference:
        return self._whole.reference(0)

    def pointwise(self, alpha: float) -> tuple[Array, Array]:
        """Bonferroni's bound over the terms of one combination, but never beyond the band."""
        terms = max(int(np.count_nonzero(self._by.matrix, axis=1).max()), 1)
        lower, upper = self._by.range_over(*self._whole.pointwise(alpha / terms))
        return np.clip(lower, *self.band(alpha)), np.clip(upper, *self.band(alpha))
