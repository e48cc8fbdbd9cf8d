"""Errors that are correlated along the running variable, whose distinct values are the times."""

from typing import NamedTuple

import numpy as np

from rdwald._base import tuning
from rdwald._base.aliases import Array
from rdwald._core.clusters import Clusters

_ANDREWS = 1.1447  # the constant of the best bandwidth for Bartlett's kernel


class Times(NamedTuple):
    values: Array  # distinct and rising
    rows: Clusters  # each row's position among them

    @classmethod
    def of(cls, x: Array) -> "Times":
        values, codes = np.unique(x, return_inverse=True)
        return cls(values, Clusters(codes))

    def autocorrelation(self, residuals: Array) -> float:
        """Return the correlation between the summed residuals of neighbouring times."""
        sums = self.rows.sums(residuals)
        return float(sums[1:] @ sums[:-1] / (sums @ sums)) if sums.any() else 0.0

    def robust_t(self, residuals: Array) -> float:
        """Return the t ratio of that correlation, which allows for unequal variances."""
        sums = self.rows.sums(residuals)
        products = sums[1:] * sums[:-1]
        return float(products.sum() / np.linalg.norm(products))


def andrews_lags(autocorrelation: float, times: int) -> int:
    """Return Andrews' (1991) number of lags for Bartlett's kernel, if the errors are AR(1)."""
    rho = min(abs(autocorrelation), tuning.MAX_AUTOCORRELATION)
    curvature = (2 * rho / (1 - rho**2)) ** 2
    return min(int(_ANDREWS * (curvature * times) ** (1 / 3)), times - 1)


def moving_sums(by_time: Array, lags: int) -> Array:
    """Return sums whose outer products weight lag j by 1 - j / (lags + 1), as Bartlett's do.

    They are those over every run of lags + 1 times, also where it reaches past an end.
    """
    totals = np.pad(by_time, ((lags + 1, lags), (0, 0))).cumsum(axis=0)
    return np.asarray((totals[lags + 1 :] - totals[: -lags - 1]) / np.sqrt(lags + 1))


def centres(positions: Array, lags: int) -> Array:
    """Return the position of the middle of each moving sum, for times at rising ``positions``."""
    before = positions[0] - np.arange(lags // 2, 0, -1)
    after = positions[-1] + np.arange(1, lags - lags // 2 + 1)
    return np.concatenate([before, positions, after])
