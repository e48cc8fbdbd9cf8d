"""Small-sample corrections for cluster-robust covariances."""

import numpy as np

from rdwald._base.aliases import Array
from rdwald._core.polynomial import LocalPolynomial

# A cluster that alone determines a coefficient has leverage one and residuals of zero.
_PIVOT_FLOOR = 1e-6
_SINGULAR = 1e-12  # an eigenvalue of a correlation matrix below this is zero


class Clusters:
    """The clusters present in a window, numbered from zero in the order of their codes."""

    def __init__(self, codes: Array) -> None:
        present = np.zeros(int(codes.max()) + 1, dtype=bool)
        present[codes] = True
        self.codes = np.flatnonzero(present)
        self.count = len(self.codes)
        self.index = codes if self.count == len(present) else (np.cumsum(present) - 1).take(codes)

    def sums(self, values: Array, rows: slice = slice(None)) -> Array:
        return np.bincount(self.index[rows], values, self.count)


def _solve_each(matrix: list[list[Array]], rhs: list[Array], floor: Array) -> list[Array]:
    """Solve many small symmetric systems, each entry an array over the systems."""
    size = len(rhs)
    for j in range(size):
        matrix[j][j] = np.maximum(matrix[j][j], floor[j])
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
    """Weights that turn a side's residuals into leave-one-cluster-out residuals (CR3).

    ``w' (I - H_gg)^-1 e`` is ``(w + K R (R'KR - R_g'K_g R_g)^-1 R_g' w)' e`` within cluster
    ``g``, so the correction costs one small system per cluster, whatever the outcome.
    """
    basis, size = fit.basis, fit.degree + 1
    without, power = [], fit.kernel
    for j in range(2 * size - 1):
        power = power * basis[1] if j else power
        without.append(fit.gram[j // 2, j - j // 2] - clusters.sums(power, side))
    solution = _solve_each(
        [without[j : j + size] for j in range(size)],
        [clusters.sums(w * row, side) for row in basis],
        _PIVOT_FLOOR * np.diag(np.linalg.cholesky(fit.gram)) ** 2,
    )
    index = clusters.index[side]
    extra = solution[-1].take(index)
    for coefficient in solution[-2::-1]:
        extra *= basis[1]
        extra += coefficient.take(index)
    return np.asarray(w + fit.kernel * extra)


def degrees_of_freedom(w: Array, clusters: Clusters, sides: tuple[slice, slice]) -> float:
    """Satterthwaite's effective number of clusters, less one.

    A cluster's share of the variance is taken under independent rows and under shocks common to
    a cluster's rows on a side; the smaller count stands.
    """
    shares = clusters.sums(w * w), sum(clusters.sums(w[side], side) ** 2 for side in sides)
    counts = [np.sum(share) ** 2 / np.sum(np.square(share)) for share in shares if np.any(share)]
    return max(float(min(counts)) - 1, 1.0)


def two_way(both: Array, crossed: Array, guarded: bool) -> Array:
    """``both - crossed``, the two one-way covariances less that of their crossing, made definite.

    Where rows are independent that is about half of ``both``. It is raised to that half in each
    direction in which it is negative or, if ``guarded``, in which it falls short at all.
    """
    se = np.sqrt(np.diag(both))
    inverse = np.divide(1.0, se, out=np.zeros(len(se)), where=se > 0)
    values, vectors = np.linalg.eigh(both * inverse * inverse[:, None])
    vectors, root = vectors[:, values > _SINGULAR], np.sqrt(values[values > _SINGULAR])
    whiten = inverse[:, None] * vectors / root
    taken, directions = np.linalg.eigh(whiten.T @ crossed @ whiten)
    left = np.where(taken < (0.5 if guarded else 1.0), 1 - taken, 0.5)
    factor = (se[:, None] * vectors * root) @ directions
    return np.asarray((factor * left) @ factor.T)
