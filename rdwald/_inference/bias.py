"""Inference that allows for a bias of bounded size.

One estimate has the exact interval of Armstrong and Kolesár (2018). A band over several is widened
by each one's worst bias, which is valid whatever signs the biases have.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from rdwald._base.aliases import Array
from rdwald._inference.draws import Reference, upper_tail
from rdwald._inference.inversion import NestedBands, Radius

_BISECTIONS = 52


def last_accepted(accepts: Callable[[Array], Array], low: Array, high: Array) -> Array:
    """Bisect between values that are accepted and values that are not, all at once."""
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        is_accepted = accepts(middle)
        low = np.where(is_accepted, middle, low)
        high = np.where(is_accepted, high, middle)
    return low


def biased_tail(size: Array, se: Array, bias: Array, df: Array | float) -> Array:
    """Return the probability that an error with this bias is as large as ``size``."""
    scale = np.where(se > 0, se, 1.0)
    tails = upper_tail((size - bias) / scale, df) + upper_tail((size + bias) / scale, df)
    return np.asarray(np.where(se > 0, tails, size <= bias))


def biased_margin(se: Array, bias: Array, alpha: float, df: Array | float) -> Array:
    """Return se times the 1 - alpha quantile of |T + bias / se|."""
    most = bias + Reference(None, float(np.min(df))).critical_value(alpha) * se
    return last_accepted(lambda size: biased_tail(size, se, bias, df) >= alpha, bias, most)


@dataclass(frozen=True)
class BiasedRatio:
    """The null distribution of an absolute t ratio whose mean is ``bias``."""

    bias: float
    df: float

    def critical_value(self, alpha: float) -> float:
        return float(biased_margin(np.array(1.0), np.array(self.bias), alpha, self.df))

    def pvalue(self, statistic: float) -> float:
        return float(biased_tail(np.array(statistic), np.array(1.0), np.array(self.bias), self.df))


class Widened(NestedBands):
    """Other bands, with each limit moved out by its effect's worst bias."""

    def __init__(self, bands: NestedBands, bias: Array) -> None:
        self._bands = bands
        self._bias = bias
        self.draws = bands.draws

    def limits(self, radius: Radius) -> tuple[Array, Array]:
        lower, upper = self._bands.limits(radius)
        return lower - self._bias, upper + self._bias

    def reference(self, sign: int) -> Reference:
        return self._bands.reference(sign)

    def radius_draws(self) -> list[Iterable[Array]]:
        return self._bands.radius_draws()

    def pointwise_radius(self, alpha: float) -> float:
        return self._bands.pointwise_radius(alpha)

    def pointwise_pvalue(self, radius: float) -> float:
        return self._bands.pointwise_pvalue(radius)
