"""What all inverted bands share: a test is the least radius at which the band accepts."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from rdwald._inference.draws import Reference
from rdwald._typing import Array


class Inversion(ABC):
    """A family of nested bands, indexed by a radius in standard errors."""

    shape: tuple[int, ...]

    @abstractmethod
    def limits(self, radius: float) -> tuple[Array, Array]: ...

    @abstractmethod
    def reference(self, sign: int) -> Reference: ...

    @abstractmethod
    def pointwise(self, alpha: float) -> tuple[Array, Array]: ...

    @abstractmethod
    def no_effect(self, sign: int) -> tuple[float, Reference]:
        """The test on the reduced form."""

    def band(self, alpha: float, sign: int = 0) -> tuple[Array, Array]:
        return self.limits(self.reference(sign).critical_value(alpha))

    def _least_radius(self, accepts: Callable[[Array, Array], bool | np.bool_]) -> float:
        low, high = 0.0, 1.0
        if accepts(*self.limits(low)):
            return low
        while not accepts(*self.limits(high)):
            low, high = high, 4 * high
            if high > 1e12:
                return np.inf
        for _ in range(32):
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

    def homogeneity(self, axes: tuple[int, ...]) -> tuple[float, Reference]:
        """Rejects when no effect that is constant along ``axes`` fits inside the band."""
        radius = self._least_radius(
            lambda lower, upper: np.all(
                lower.reshape(self.shape).max(axes) <= upper.reshape(self.shape).min(axes)
            )
        )
        return radius, self.reference(0)
