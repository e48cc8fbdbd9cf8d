"""Gaussian draws from a covariance, and the distribution of their maximum."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.special import ndtr, ndtri, stdtr, stdtrit

from rdwald._base.aliases import Array
from rdwald._exceptions import RDError

_BLOCK = 2**19  # normal deviates held at once
_SINGULAR = 1e-9  # an eigenvalue of a correlation matrix below this is zero
_WHOLE = 1e-9  # a count of draws this near a whole number is that number


def _stream(seed: int) -> np.random.RandomState:
    """NumPy never changes this stream, so a saved result keeps its bands."""
    return np.random.RandomState(np.random.PCG64(seed))


@lru_cache(maxsize=4)
def _one_block(seed: int, count: int, width: int) -> Array:
    return _stream(seed).standard_normal((count, width))


def standard_errors(cov: Array) -> Array:
    return np.asarray(np.sqrt(np.maximum(np.diag(cov), 0.0)))


def studentize(values: Array, se: Array) -> Array:
    """``values / se``, where a value known without error is zero or infinitely far from it."""
    exact = np.where(values == 0, 0.0, np.copysign(np.inf, values))
    return np.asarray(np.divide(values, se, out=exact, where=se > 0))


def correlation_root(cov: Array) -> Array:
    """The symmetric root of the correlations, which may be singular. It has no arbitrary signs."""
    se = standard_errors(cov)
    inverse = np.divide(1.0, se, out=np.zeros(len(se)), where=se > 0)
    values, vectors = np.linalg.eigh(cov * inverse * inverse[:, None])
    values[values < _SINGULAR] = 0.0
    return np.asarray((vectors * np.sqrt(values)) @ vectors.T)


def student(z: float, df: float) -> float:
    """The t quantile that has the tail probability of the normal quantile ``z``."""
    return float(z if np.isinf(df) else -stdtrit(df, ndtr(-z)))


def upper_tail(t: Array | float, df: float) -> Array:
    return np.asarray(ndtr(-t) if np.isinf(df) else stdtr(df, -t))


@dataclass(frozen=True)
class Reference:
    """The null distribution of a largest t ratio, times ``scale``.

    ``maxima`` are sorted draws on the normal scale; without them there is one ratio, whose
    distribution is exact. No critical value falls below that of one ratio.
    """

    maxima: Array | None
    df: float
    tails: int = 2
    scale: float = 1.0

    def critical_value(self, alpha: float) -> float:
        z = float(-ndtri(alpha / self.tails))
        if self.maxima is not None:
            beyond = int(alpha * (len(self.maxima) + 1) + _WHOLE)
            if beyond < 1:
                raise RDError(
                    f"alpha={alpha:g} is too small for n_boot={len(self.maxima)} draws. Fit with "
                    f"n_boot of {int(np.ceil(10 / alpha))} or more."
                )
            z = max(z, float(self.maxima[-beyond]))
        return self.scale * student(z, self.df)

    def pvalue(self, statistic: float) -> float:
        ratio = studentize(np.array(statistic), np.array(self.scale))
        tail = float(upper_tail(float(ratio), self.df))
        if self.maxima is None:
            return min(self.tails * tail, 1.0)
        beyond = len(self.maxima) - int(np.searchsorted(self.maxima, -ndtri(tail)))
        return min(max((1 + beyond) / (len(self.maxima) + 1), self.tails * tail), 1.0)


@dataclass(frozen=True)
class Draws:
    """The one set of draws behind all of a fit's bands and tests."""

    count: int
    seed: int
    df: float

    def _blocks(self, width: int) -> Iterator[Array]:
        step = max(_BLOCK // width, 1)
        if step >= self.count:
            yield _one_block(self.seed, self.count, width)
            return
        stream = _stream(self.seed)
        for start in range(0, self.count, step):
            yield stream.standard_normal((min(step, self.count - start), width))

    def maxima(self, root: Array, measure: Callable[[Array], Array] = np.abs) -> Array:
        """Sorted maxima of ``measure`` over draws of ``root @ normals``, one draw to a column."""
        step = max(2**18 // root.size, 256)  # small products are faster without BLAS's threads
        found = [
            measure(root @ block[start : start + step].T).max(axis=0)
            for block in self._blocks(root.shape[1])
            for start in range(0, len(block), step)
        ]
        return np.sort(np.concatenate(found))

    def reference(self, root: Array, tails: int = 2, scale: float = 1.0) -> Reference:
        """For the maximum over rows of ``root``, none of which has a norm above one."""
        if len(root) == 1:
            return Reference(None, self.df, tails, scale)
        maxima = self.maxima(root, np.abs if tails == 2 else np.positive)
        return Reference(maxima, self.df, tails, scale)
