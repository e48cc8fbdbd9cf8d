"""Neyman's (1937) smooth tests, which add up components of location, spread and skew."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from rdwald._base.aliases import Array
from rdwald._inference.base import Component, Test
from rdwald._inference.draws import standard_errors
from rdwald._inference.index import SCORE, Index, Partition
from rdwald._inference.quadratic import ChiSquareSum, normal_scores, orthogonalised


def step_down(values: Array, cov: Array, df: float) -> tuple[Array, Array]:
    """Return independent normal scores of some estimates in order, and the whitening matrix.

    Each is the t statistic of what the earlier estimates leave unexplained. Where the covariance
    has df degrees of freedom, the statistic after k others, times sqrt((df - k) / (df + their sum
    of squares)), has a t distribution with df - k (Roy 1958).
    """
    whitening = orthogonalised(cov)
    t = whitening @ values
    if df == np.inf:
        return t, whitening
    is_used = whitening.any(axis=1)
    remaining = np.maximum(df - (is_used.cumsum() - is_used), 1.0)
    earlier = (t**2).cumsum() - t**2
    return normal_scores(t * np.sqrt(remaining / (df + earlier)), remaining), whitening


def place_of(index: Index, row: int) -> tuple[tuple[str, Any], ...]:
    """Return a score's outcome and group, where the fit has several."""
    others = {name: axis for name, axis in index.axes.items() if name != SCORE}
    return tuple((name, axis.levels[axis.codes[row]]) for name, axis in others.items())


def weighted_sum(index: Index, z: Array, cov: Array, weights: Mapping[str, float]) -> Test:
    """Test by sum(weight z^2), for normal scores that have the correlations of ``cov``."""
    se = standard_errors(cov)
    rows = np.flatnonzero((se > 0) | (z != 0))
    se[se == 0] = 1.0
    names = [index.levels(SCORE)[code] for code in index.codes(SCORE)[rows]]
    row_weights = np.array([weights[name] for name in names])
    correlation = cov[np.ix_(rows, rows)] / np.outer(se[rows], se[rows])
    np.fill_diagonal(correlation, 1.0)
    components = []
    squares = dict.fromkeys(names, 0.0)
    for row, name in zip(rows, names, strict=True):
        components.append(Component(name, float(z[row]), place_of(index, int(row))))
        squares[name] += float(z[row]) ** 2
    return Test(
        statistic=float(row_weights @ z[rows] ** 2),
        reference=ChiSquareSum.of(row_weights, correlation),
        components=tuple(components),
        driver=max(squares, key=squares.__getitem__, default=None),
    )


def smooth_test(
    index: Index,
    values: Array,
    cov: Array,
    blocks: Partition,
    df: float | Array,
    weights: Mapping[str, float],
) -> Test:
    """Test that some scores are zero, by sum(weight z^2) of each block's step-down scores z."""
    dfs = np.broadcast_to(df, index.size)  # it may be given for each score
    z = np.zeros(index.size)
    whitening = np.zeros(cov.shape)
    for block in range(len(blocks.sizes)):
        rows = np.flatnonzero(blocks.codes == block)
        rows = rows[index.codes(SCORE)[rows].argsort(kind="stable")]
        square = np.ix_(rows, rows)
        z[rows], whitening[square] = step_down(values[rows], cov[square], float(dfs[rows].min()))
    test = weighted_sum(index, z, whitening @ cov @ whitening.T, weights)
    if values[cov.diagonal() == 0].any():  # a score that has no error is not zero
        return test._replace(statistic=np.inf)
    return test
