"""Gaussian draws from a covariance, and the distribution of their maximum.

Given the data, the multiplier bootstrap of Chiang, Hsu and Sasaki (2019) is exactly normal with the
estimates' covariance. So it is drawn from that covariance, at a cost that is free of the rows.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.special import ndtr, ndtri, stdtr, stdtrit

from rdwald._base.aliases import Array
from rdwald._base.rules import Rules
from rdwald._exceptions import RDError

_BLOCK = 2**19  # normal deviates held at once
_SMALL_PRODUCT = 2**18  # multiplications in a product that is faster without BLAS's threads
_SINGULAR = 1e-9  # an eigenvalue of a correlation matrix below this is zero
_WHOLE = 1e-9  # a count of draws this near a whole number is that number


def _stream(seed: int) -> np.random.RandomState:
    """NumPy never changes this stream, so a saved result keeps its bands."""
    return np.random.RandomState(np.random.PCG64(seed))


@lru_cache(maxsize=4)
def _one_block(seed: int, count: int, width: int) -> Array:
    return _stream(seed).standard_normal((count, width))


def standard_errors(cov: Array) -> Array:
    return np.asarray(np.sqrt(np.maximum(cov.diagonal(), 0.0)))


def studentize(values: Array, se: Array) -> Array:
    """Return ``values / se``. A value known without error is zero, or infinitely far from it."""
    exact = np.where(values == 0, 0.0, np.copysign(np.inf, values))
    return np.asarray(np.divide(values, se, out=exact, where=se > 0))


def correlation_root(cov: Array) -> Array:
    """Return the symmetric root of the correlations, which has no arbitrary signs."""
    se = standard_errors(cov)
    inverse = np.divide(1.0, se, out=np.zeros(len(se)), where=se > 0)
    values, vectors = np.linalg.eigh(cov * inverse * inverse[:, None])
    values[values < _SINGULAR] = 0.0
    return np.asarray((vectors * np.sqrt(values)) @ vectors.T)


def student(z: float, df: float) -> float:
    """Return the t quantile that has the tail probability of the normal quantile ``z``."""
    if df == np.inf:
        return float(z)
    return float(-stdtrit(df, ndtr(-z)))


def upper_tail(t: Array | float, df: float) -> Array:
    if df == np.inf:
        return np.asarray(ndtr(-t))
    return np.asarray(stdtr(df, -t))


def tails_of(sign: int) -> int:
    return 1 if sign else 2


@dataclass(frozen=True)
class Reference:
    """The null distribution of a largest t ratio, times ``scale``.

    ``maxima`` are sorted draws on the normal scale. Without them there is one ratio, whose
    distribution is exact. No critical value falls below that of one ratio. Pickled tests hold this
    class and its fields by name.
    """

    maxima: Array | None
    df: float
    tails: int = 2
    scale: float = 1.0

    def critical_value(self, alpha: float) -> float:
        z = float(-ndtri(alpha / self.tails))
        if self.maxima is not None:
            z = max(z, float(self.maxima[-draws_beyond(alpha, len(self.maxima))]))
        return self.scale * student(z, self.df)

    def pvalue(self, statistic: float) -> float:
        """Return (1 + exceedances) / (1 + draws), or one ratio's p-value if that is larger."""
        ratio = studentize(np.array(statistic), np.array(self.scale))
        tail = float(upper_tail(float(ratio), self.df))
        pvalue = self.tails * tail
        if self.maxima is not None:
            beyond = len(self.maxima) - int(np.searchsorted(self.maxima, -ndtri(tail)))
            pvalue = max(pvalue, (1 + beyond) / (len(self.maxima) + 1))
        return min(pvalue, 1.0)


def draws_beyond(alpha: float, count: int) -> int:
    """Return how many draws lie at or beyond the critical value."""
    beyond = int(alpha * (count + 1) + _WHOLE)
    if beyond < 1:
        raise RDError(
            f"alpha={alpha:g} is too small for n_boot={count} draws. Fit with "
            f"n_boot of {int(np.ceil(10 / alpha))} or more."
        )
    return beyond


@dataclass(frozen=True)
class Draws:
    """The one set of draws behind all of a fit's bands and tests, with the rules they follow."""

    count: int
    seed: int
    df: float
    rules: Rules

    def critical_t(self, alpha: float) -> float:
        """Return the two-sided critical value of a single t ratio."""
        return Reference(None, self.df).critical_value(alpha)

    def normals(self, width: int, least: int = 1) -> Iterator[Array]:
        """Yield blocks of standard normal deviates, with a row for each draw.

        A block has at ``least`` so many draws. The deviates do not depend on how they are blocked.
        """
        step = max(_BLOCK // width, least)
        if _BLOCK // width >= self.count:
            yield _one_block(self.seed, self.count, width)
            return
        stream = _stream(self.seed)
        for start in range(0, self.count, step):
            yield stream.standard_normal((min(step, self.count - start), width))

    def maxima(self, root: Array, measure: Callable[[Array], Array] = np.abs) -> Array:
        """Return the sorted maxima of ``measure(root @ normals)``, where a draw is a column."""
        step = max(_SMALL_PRODUCT // root.size, 256)
        maxima = []
        for block in self.normals(root.shape[1]):
            for start in range(0, len(block), step):
                draws = root @ block[start : start + step].T
                maxima.append(measure(draws).max(axis=0))
        return np.sort(np.concatenate(maxima))

    def errors(self, root: Array) -> Iterator[Array]:
        """Yield blocks of ``root @ normals``, where a draw is a column."""
        return (root @ block.T for block in self.normals(root.shape[1]))

    def reference(self, root: Array, tails: int = 2, scale: float = 1.0) -> Reference:
        """Simulate the maximum over the rows of ``root``, none of which has a norm above one."""
        if len(root) == 1:
            return Reference(None, self.df, tails, scale)
        measure = np.abs if tails == 2 else np.positive
        return Reference(self.maxima(root, measure), self.df, tails, scale)
