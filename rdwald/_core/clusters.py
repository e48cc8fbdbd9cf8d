"""Small-sample corrections for cluster-robust covariances."""

from collections.abc import Sequence

import numpy as np

from rdwald._base.aliases import Array
from rdwald._core.polynomial import LocalPolynomial
from rdwald._core.sample import Sample

# A cluster that alone determines a coefficient has leverage one and residuals of zero.
_PIVOT_FLOOR = 1e-6
_SINGULAR = 1e-12  # an eigenvalue of a correlation matrix below this is zero


class Clusters:
    """The clusters present in a window.

    Attributes
    ----------
    codes
        The codes that occur, in rising order.
    index
        Each observation's position among those.
    """

    def __init__(self, codes: Array) -> None:
        present = np.zeros(int(codes.max()) + 1, dtype=bool)
        present[codes] = True
        self.codes = np.flatnonzero(present)
        self.count = len(self.codes)
        self.index = codes
        if self.count < len(present):
            self.index = (np.cumsum(present) - 1).take(codes)

    def sums(self, values: Array, rows: slice = slice(None)) -> Array:
        return np.bincount(self.index[rows], values, self.count)


def _solve_each(matrix: list[list[Array]], rhs: list[Array], least_pivots: Array) -> list[Array]:
    """Solve many small symmetric systems by elimination. Each entry has a value per system."""
    size = len(rhs)
    for j in range(size):
        matrix[j][j] = np.maximum(matrix[j][j], least_pivots[j])
        for i in range(j + 1, size):
            ratio = matrix[j][i] / matrix[j][j]
            rhs[i] = rhs[i] - ratio * rhs[j]
            for k in range(i, size):
                matrix[i][k] = matrix[i][k] - ratio * matrix[j][k]
    for j in reversed(range(size)):
        for k in range(j + 1, size):
            rhs[j] -= matrix[j][k] * rhs[k]
        rhs[j] /= matrix[j][j]
    return rhs


def jackknife_weights(w: Array, fit: LocalPolynomial, clusters: Clusters, side: slice) -> Array:
    """Return weights that turn a side's residuals into leave-one-cluster-out residuals (CR3).

    Within cluster g, w' (I - H_gg)^-1 e is (w + K R (R'KR - R_g'K_g R_g)^-1 R_g' w)' e. So the
    correction costs one small system for each cluster, whatever the outcome.
    """
    size = fit.degree + 1
    moments_without_cluster = []
    weighted_power = fit.kernel
    for power in range(2 * size - 1):
        if power:
            weighted_power = weighted_power * fit.basis[1]
        total = fit.gram[power // 2, power - power // 2]
        moments_without_cluster.append(total - clusters.sums(weighted_power, side))
    coefficients = _solve_each(
        matrix=[moments_without_cluster[j : j + size] for j in range(size)],
        rhs=[clusters.sums(w * row, side) for row in fit.basis],
        least_pivots=_PIVOT_FLOOR * np.diag(np.linalg.cholesky(fit.gram)) ** 2,
    )
    index = clusters.index[side]
    polynomial = coefficients[-1].take(index)
    for coefficient in coefficients[-2::-1]:
        polynomial *= fit.basis[1]
        polynomial += coefficient.take(index)
    return np.asarray(w + fit.kernel * polynomial)


def satterthwaite_df(w: Array, clusters: Clusters, sides: tuple[slice, slice]) -> float:
    """Return the effective number of clusters, sum(v)^2 / sum(v^2), less one.

    A cluster's share v of the variance is taken under independent errors, and under shocks that are
    common to a cluster on each side. The smaller count stands.
    """
    below, above = sides
    independent = clusters.sums(w * w)
    common = clusters.sums(w[below], below) ** 2 + clusters.sums(w[above], above) ** 2
    count = np.inf
    for shares in (independent, common):
        if shares.any():
            count = min(count, shares.sum() ** 2 / np.square(shares).sum())
    return max(float(count) - 1, 1.0)


def _semidefinite_difference(both: Array, crossed: Array, guarded: bool) -> Array:
    """Return V_a + V_b - V_ab (Cameron, Gelbach and Miller 2011), made positive semidefinite.

    ``both`` is V_a + V_b, and ``crossed`` is V_ab. Under independence, their difference is about
    half of ``both``. Our own repair raises it to that half in each direction in which it is
    negative or, if ``guarded``, in which it falls short at all.
    """
    errors = np.sqrt(np.diag(both))
    inverse = np.divide(1.0, errors, out=np.zeros(len(errors)), where=errors > 0)
    values, vectors = np.linalg.eigh(both * inverse * inverse[:, None])
    vectors = vectors[:, values > _SINGULAR]
    roots = np.sqrt(values[values > _SINGULAR])
    whiten = inverse[:, None] * vectors / roots
    taken, directions = np.linalg.eigh(whiten.T @ crossed @ whiten)
    most_taken = 0.5 if guarded else 1.0
    remaining = np.where(taken < most_taken, 1 - taken, 0.5)
    factor = (errors[:, None] * vectors * roots) @ directions
    return np.asarray((factor * remaining) @ factor.T)


def _power(cov: Array, power: float) -> Array:
    """Return a symmetric power of a matrix that may be singular."""
    values, vectors = np.linalg.eigh(cov)
    kept = values > _SINGULAR
    return np.asarray((vectors[:, kept] * values[kept] ** power) @ vectors[:, kept].T)


def with_own_blocks(
    cov: Array,
    blocks: Sequence[Array | slice],
    wanted: Sequence[Array],
    errors: Array | None = None,
) -> Array:
    """Transform ``cov`` in place, so that each diagonal block is the ``wanted`` covariance.

    The whole stays positive semidefinite, and keeps the dependence between the blocks. ``errors``
    are the standard errors that set the units, by default those of ``cov``.
    """
    errors = np.sqrt(cov.diagonal()) if errors is None else errors
    errors = np.where(errors > 0, errors, 1.0)
    for block, own in zip(blocks, wanted, strict=True):
        units = np.outer(errors[block], errors[block])
        standardized = _power(own / units, 0.5) @ _power(cov[block][:, block] / units, -0.5)
        transform = errors[block, None] * standardized / errors[block]
        cov[block] = transform @ cov[block]
        cov[:, block] = cov[:, block] @ transform.T
    return cov


def two_way_covariance(
    both: Array, crossed: Array, guarded: bool, partitions: Sequence[Sequence[Array]]
) -> Array:
    """Return the two-way covariance, with each block of the partitions as it would be alone.

    The repair of a negative direction raises every variance that has a part in it, and the more so
    the more estimates there are. So the whole is repaired, and then each block gets its own repair.
    """
    cov = _semidefinite_difference(both, crossed, guarded)
    for blocks in partitions:
        if len(blocks) > 1:
            squares = [np.ix_(block, block) for block in blocks]
            own = [_semidefinite_difference(both[s], crossed[s], guarded) for s in squares]
            cov = with_own_blocks(cov, blocks, own, np.sqrt(both.diagonal()))
    return cov


def cluster_counts(samples: Sequence[Sample], kernels: Sequence[Array]) -> tuple[int, ...]:
    """Count the clusters with kernel weight in any of the samples, in each way of clustering."""
    pairs = zip(samples, kernels, strict=True)
    inside = [[codes[kernel > 0] for codes in sample.ways[:2]] for sample, kernel in pairs]
    ways = map(np.concatenate, zip(*inside, strict=True))
    return tuple(int(np.count_nonzero(np.bincount(codes))) for codes in ways)
