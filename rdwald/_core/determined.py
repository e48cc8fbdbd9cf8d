"""Covariates that are functions of the running variable, such as its log, its rank or the season.

Such a covariate cannot show sorting, and its jump has no sampling error to be judged by. It is told
by von Neumann's (1941) ratio: the variance between neighbours along the running variable, over the
variance about a trend. That is near one for a covariate with any noise of its own.
"""

from collections.abc import Iterator

import numpy as np

from rdwald._base import tuning
from rdwald._base.aliases import Array
from rdwald._core.variance import Variance
from rdwald._core.weights import LocalWald

_LEAST_SHARE = 1e-4  # of the variance that counts as left by the trend, if that fits exactly
_TREND_TERMS = 3


def _neighbours(local: LocalWald, variance: Variance) -> Iterator[Array]:
    """Yield each side's rows in order. Rows that share a running value and a unit count once."""
    sample = local.sample
    units = sample.ways[:2]
    if variance.ties_groups and not units:  # serial errors take each running value as one unit
        units = [np.zeros(len(sample))]
    for side in sample.sides:
        rows = side.start + np.flatnonzero(local.kernel[side])
        rows = rows[sample.x[rows].argsort(kind="stable")]
        for codes in units:
            rows = rows[np.lexsort((codes[rows], sample.x[rows]))]
            rows = rows[
                np.append(True, (np.diff(sample.x[rows]) != 0) | (np.diff(codes[rows]) != 0))
            ]
        yield rows


def variations(local: LocalWald, variance: Variance, columns: Array) -> Array:
    """Return each column's sum of squares between neighbours, and that about the trend."""
    sums = np.zeros((2, columns.shape[1]))
    for rows in _neighbours(local, variance):
        values = columns[rows] - columns[rows[0]]
        is_dummy = ((values == values.min(axis=0)) | (values == values.max(axis=0))).all(axis=0)
        values -= values.mean(axis=0)
        x = local.sample.x[rows]
        basis, _ = np.linalg.qr(np.vander((x - x[0]) / (np.ptp(x) or 1), _TREND_TERMS))
        residuals = values - basis @ (basis.T @ values) * ~is_dummy
        sums[0] += np.square(np.diff(residuals, axis=0)).sum(axis=0) / 2
        if len(rows) > _TREND_TERMS:
            least = _LEAST_SHARE * np.square(values).sum(axis=0)
            sums[1] += np.maximum(np.square(residuals).sum(axis=0), least)
    return sums


def variations_of_levels(local: LocalWald, variance: Variance, codes: Array) -> Array:
    """Return the same, added up over the dummies of a factor."""
    sums = np.zeros(2)
    for rows in _neighbours(local, variance):
        counts = np.bincount(codes[rows])
        sums += np.count_nonzero(np.diff(codes[rows])), len(rows) - counts @ counts / len(rows)
    return sums


def is_determined(sums: Array) -> Array:
    return np.asarray(sums[0] < tuning.LEAST_NEIGHBOUR_RATIO * sums[1])


def determined_terms(sums: Array, terms: list[str]) -> Array:
    """Mark the columns of the terms that the running variable determines, each term as a whole."""
    codes = np.unique(terms, return_inverse=True)[1]
    return is_determined(np.array([np.bincount(codes, each)[codes] for each in sums]))
