"""Errors that are correlated along the running variable, whose distinct values are the times."""

from typing import NamedTuple

import numpy as np

from rdwald._base import tuning
from rdwald._base.aliases import Array
from rdwald._core.clusters import Clusters

_ANDREWS = 1.1447  # the constant of the best bandwidth for Bartlett's kernel


class Times(NamedTuple):
    values: Array  # the distinct running values, rising
    rows: Clusters  # each observation's position among them

    @classmethod
    def of(cls, x: Array) -> "Times":
        values, codes = np.unique(x, return_inverse=True)
        return cls(values, Clusters(codes))


class Correlation(NamedTuple):
    """The first autocorrelation of residuals that were summed at each time, or block of times."""

    size: float
    t: float  # its t statistic, robust to heteroskedasticity

    @classmethod
    def of(cls, sums: Array, known: Array | float = 0.0) -> "Correlation":
        """Estimate it net of ``known``, the part of each product that clustering allows for."""
        products = sums[1:] * sums[:-1] - known
        if not products.any():
            return cls(0.0, 0.0)
        total = products.sum()
        return cls(float(total / (sums @ sums)), float(total / np.linalg.norm(products)))


def _andrews_lags(autocorrelation: float, times: int) -> int:
    """Return Andrews' (1991) number of lags for Bartlett's kernel, if the errors are AR(1)."""
    rho = min(abs(autocorrelation), tuning.MAX_AUTOCORRELATION)
    curvature = (2 * rho / (1 - rho**2)) ** 2
    return min(int(_ANDREWS * (curvature * times) ** (1 / 3)), times - 1)


def select_lags(sums: Array) -> int:
    """Return the number of HAC lags, from residuals that were summed at each time.

    Where noise lies over a lasting shock, the first autocorrelation is small, and Andrews' lags far
    too few. In sums over blocks of times the noise averages out. So we also apply his rule to ever
    longer blocks, and take that where their correlation is evident and needs far more lags.
    """
    by_first_lag = _andrews_lags(Correlation.of(sums).size, len(sums))
    by_blocks = 0
    totals = np.append(0.0, sums.cumsum())
    length = 2
    while len(sums) >= tuning.FEWEST_BLOCKS * length:
        blocks = totals[length:] - totals[:-length]  # one starts at every time
        products = blocks[length:] * blocks[:-length]
        correlation = products.mean() / max(np.mean(blocks**2), np.finfo(float).tiny)
        count = len(sums) // length
        if correlation * np.sqrt(count) > tuning.EVIDENT_CORRELATION:
            by_blocks = max(by_blocks, length * _andrews_lags(correlation, count))
        length *= 2
    if by_blocks > tuning.FAR_MORE_LAGS * (by_first_lag + 1):
        return min(by_blocks, len(sums) - 1)
    return by_first_lag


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
