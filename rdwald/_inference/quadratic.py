"""Tests from weighted sums of squared normal scores."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc, chdtri, ndtr, ndtri, stdtr

from rdwald._base.aliases import Array

_DEPENDENT = 1e-7  # the share of a variance that the earlier estimates must leave unexplained
_SAME_WEIGHT = 1e-9
_BISECTIONS = 44
_NEAR_MEAN = 1e-3  # in standard deviations, where the saddlepoint's formula is 0 / 0
_LARGEST_SCORE = 37.0  # whose tail probability a float can hold


def orthogonalised(cov: Array) -> Array:
    """Return the Gram-Schmidt matrix that makes estimates uncorrelated, with unit variances.

    Row k takes from estimate k what the earlier ones explain, and is zero if they explain it all.
    The leading axes of ``cov`` may hold many covariances.
    """
    size = cov.shape[-1]
    rows = np.zeros(cov.shape)
    for k in range(size):
        explained = np.einsum("...ji,...i->...j", rows, cov[..., k])
        row = -np.einsum("...j,...ji->...i", explained, rows)
        row[..., k] = 1.0
        variance = cov[..., k, k] - (explained**2).sum(axis=-1)
        is_new = variance > _DEPENDENT * cov[..., k, k]
        rows[..., k, :] = row / np.sqrt(np.where(is_new, variance, np.inf))[..., None]
    return rows


def normal_scores(t: Array, df: Array | float) -> Array:
    """Return the normal quantiles that have the tail probabilities of some t statistics."""
    size = np.abs(t) if np.all(df == np.inf) else -ndtri(stdtr(df, -np.abs(t)))
    return np.asarray(np.sign(t) * np.minimum(size, _LARGEST_SCORE))


@dataclass(frozen=True)
class ChiSquareSum:
    """The distribution of sum(weights * Z^2), for independent standard normal Z.

    It is exact for equal weights, and otherwise Kuonen's (1999) saddlepoint approximation. Pickled
    tests hold this class and its fields by name.
    """

    weights: Array

    @classmethod
    def of(cls, weights: Array, correlation: Array) -> "ChiSquareSum":
        """Return the distribution for correlated Z, whose weights are then eigenvalues."""
        if not len(weights):
            return cls(weights)
        roots = np.sqrt(weights)
        values = np.linalg.eigvalsh(correlation * roots * roots[:, None])
        return cls(values[values > _DEPENDENT * values.max()])

    @property
    def _is_chi_square(self) -> bool:
        return bool(np.ptp(self.weights) <= _SAME_WEIGHT * self.weights.max())

    def _at_saddlepoint(self, s: float) -> tuple[float, float]:
        """Return the value q = K'(s) and its p-value, where K is the cumulant function."""
        scaled = self.weights / (1 - 2 * s * self.weights)
        value = scaled.sum()
        v = s * np.sqrt(2 * scaled @ scaled)
        if abs(v) < _NEAR_MEAN:
            skewness = 8 * (scaled**3).sum() / (2 * scaled @ scaled) ** 1.5
            return float(value), float(ndtr(-v - skewness / 6))
        cumulant = -np.log1p(-2 * s * self.weights).sum() / 2
        w = np.copysign(np.sqrt(2 * (s * value - cumulant)), s)
        return float(value), float(ndtr(-w - np.log(v / w) / w))

    def _solve(self, value: float = np.inf, pvalue: float = 0.0) -> tuple[float, float]:
        """Return the value and the p-value at the saddlepoint that reaches the given one."""
        pole = 1 / (2 * self.weights.max())
        low = -30.0  # the saddlepoint is the pole times 1 - exp(-this)
        high = 30.0
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            reached = self._at_saddlepoint(-pole * np.expm1(-middle))
            if reached[0] < value and reached[1] >= pvalue:
                low = middle
            else:
                high = middle
        return reached

    def pvalue(self, statistic: float) -> float:
        if statistic == np.inf:
            return 0.0
        if not len(self.weights) or statistic <= 0:
            return 1.0
        if self._is_chi_square:
            return float(chdtrc(len(self.weights), statistic / self.weights[0]))
        _, pvalue = self._solve(value=statistic)
        return pvalue

    def critical_value(self, alpha: float) -> float:
        if not len(self.weights):
            return 0.0
        if self._is_chi_square:
            return float(self.weights[0] * chdtri(len(self.weights), alpha))
        value, _ = self._solve(pvalue=alpha)
        return value
