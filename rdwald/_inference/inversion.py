"""Nested confidence bands, whose test statistic is the least critical value that accepts a null."""

from abc import abstractmethod
from collections.abc import Callable, Iterable
from functools import cached_property
from typing import TypeAlias

import numpy as np

from rdwald._base.aliases import Array
from rdwald._inference.base import Inference, Test
from rdwald._inference.draws import Reference, upper_tail
from rdwald._inference.index import Partition

CriticalValue: TypeAlias = float | Array  # one for all the effects, or one for each

_ENDLESS = 1e12  # a test statistic beyond this is infinite
_FAR = 40.0  # and one beyond this has no p-value to speak of
_LARGEST_TABULATED = 600  # in a table
_BISECTIONS = 32  # for a test statistic
_SAME_VALUE = 1e-9  # a critical value this near a tabulated one is that one


def critical_value_grid(step: float, even: int, growing: int) -> Array:
    """Return critical values from 0: ``even`` at equal steps, then ``growing`` geometric ones."""
    steps = step * np.arange(even)
    return np.concatenate([steps, np.geomspace(step * even, _LARGEST_TABULATED, growing)])


def next_tabulated(table: Array, values: CriticalValue) -> Array:
    """Return the position of the least tabulated value that is as large, or of the last."""
    return np.asarray(np.minimum(np.searchsorted(table, values - _SAME_VALUE), len(table) - 1))


def last_accepted(
    accepts: Callable[[Array], Array], accepted: Array, rejected: Array, steps: int = 52
) -> Array:
    """Return the edge of each accepted set, by bisection. The default is a float's precision."""
    for _ in range(steps):
        middle = (accepted + rejected) / 2
        is_accepted = accepts(middle)
        accepted = np.where(is_accepted, middle, accepted)
        rejected = np.where(is_accepted, rejected, middle)
    return accepted


class NestedBands(Inference):
    """A family of nested confidence bands, one for each critical value."""

    signed = False  # whether only a t statistic of one sign can pass each end of the band

    @abstractmethod
    def limits(self, critical: CriticalValue) -> tuple[Array, Array]:
        """Return the band at a critical value."""

    def own_limits(self, critical: CriticalValue) -> tuple[Array, Array]:
        """Return the band at a critical value, converted to each effect's degrees of freedom."""
        return self.limits(self.draws.to_own(critical))

    def moment_roots(self) -> list[Array]:
        """Return roots of the t statistics' possible correlations, if each effect has just one."""
        return []

    def pointwise_critical_value(self, alpha: float) -> float:
        return self.draws.critical_t(alpha)

    def pointwise_pvalue(self, statistic: float) -> float:
        """Return the alpha at which ``statistic`` is the pointwise critical value."""
        return float(2 * upper_tail(statistic, self.draws.df))

    def pointwise(self, alpha: float) -> tuple[Array, Array]:
        return self.own_limits(self.pointwise_critical_value(alpha))

    def band(self, alpha: float, sign: int = 0) -> tuple[Array, Array]:
        return self.own_limits(self.reference(sign).critical_value(alpha))

    def _holds_zero(self, critical: CriticalValue) -> Array:
        lower, upper = self.own_limits(critical)
        return np.asarray((lower <= 0) & (upper >= 0))

    @cached_property
    def t_statistics(self) -> Array:
        lower, upper = self.limits(0.0)
        signs = 1.0 * (lower > 0) - (upper < 0)
        far = _FAR * np.abs(signs)
        sizes = last_accepted(self._holds_zero, far, np.zeros(len(far)), _BISECTIONS)
        return np.asarray(signs * sizes)

    @cached_property
    def pvalues(self) -> Array:
        """For each effect, the least alpha at which its confidence interval leaves out zero."""
        return np.array([self.pointwise_pvalue(t) for t in np.abs(self.t_statistics)])

    def t_statistic_draws(self) -> list[Iterable[Array]]:
        return [map(np.abs, self.draws.errors(root)) for root in self.moment_roots()]

    def least_signed(self, sign: int) -> Test:
        """Test by the least signed statistic, as a t statistic with the same pointwise p-value."""
        least = float((sign * self.t_statistics).min())
        size = min(self.draws.critical_t(self.pointwise_pvalue(abs(least))), abs(least))
        tails = self.reference(sign).tails
        return Test(float(np.sign(least) * size), Reference(None, self.draws.df, tails))

    def _least_critical_value(self, accepts: Callable[[Array, Array], bool]) -> float:
        """Return the least critical value whose band ``accepts`` the null, by bisection."""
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
        """Test that every effect is zero. A subclass may have a better test than the band's."""
        return self.excludes(np.zeros(1), sign)

    def excludes(self, value: Array, sign: int) -> Test:
        """Return the test that rejects when the band leaves out ``value``."""

        def holds_value(lower: Array, upper: Array) -> bool:
            low_enough = sign < 0 or np.all(lower <= value)
            high_enough = sign > 0 or np.all(value <= upper)
            return bool(low_enough and high_enough)

        return Test(self._least_critical_value(holds_value), self.reference(sign))

    def homogeneity(self, parts: Partition) -> Test:
        """Reject when no effect that is constant within each part fits inside the band."""

        def holds_constant(lower: Array, upper: Array) -> bool:
            return bool(np.all(parts.reduce(np.maximum, lower) <= parts.reduce(np.minimum, upper)))

        return Test(self._least_critical_value(holds_constant), self.reference(0))
