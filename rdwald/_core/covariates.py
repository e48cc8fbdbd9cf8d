"""Covariate adjustment with one coefficient vector for both sides of the cutoff."""

import numpy as np

from rdwald._core.blocks import blocks
from rdwald._core.polynomial import LocalPolynomial
from rdwald._core.sample import Sample
from rdwald._exceptions import RDError
from rdwald._typing import Array

_COLLINEAR = 1e-10  # share of a column's variance that the others must leave unexplained


def _independent(gram: Array, variance: Array) -> Array:
    """Which columns the earlier ones do not determine, by a Cholesky that skips the rest."""
    factor = np.zeros_like(gram)
    for j in range(len(gram)):
        column = gram[j:, j] - factor[j:, :j] @ factor[j, :j]
        if column[0] > _COLLINEAR * variance[j]:
            factor[j:, j] = column / np.sqrt(column[0])
    return np.asarray(np.diag(factor) > 0)


class Covariates:
    """The Frisch-Waugh step of the main fit, on the rows inside the main bandwidth."""

    def __init__(self, sample: Sample, kernel: Array, degree: int) -> None:
        assert sample.z is not None
        self.rows = np.flatnonzero(kernel)
        split = int(np.searchsorted(self.rows, sample.n_left))
        x, k = sample.x[self.rows], kernel[self.rows]
        z = sample.z[self.rows]
        z -= z[0].copy()  # a constant column becomes exactly zero
        variance = np.einsum("i,ij,ij->j", k, z, z)
        for side in (slice(0, split), slice(split, None)):
            z[side] = LocalPolynomial(x[side], k[side], degree).residuals(z[side])
        self._root_kernel = np.sqrt(k)
        z *= self._root_kernel[:, None]
        gram = z.T @ z
        self.kept = _independent(gram, variance)
        if not self.kept.all():
            z, gram = z[:, self.kept], gram[np.ix_(self.kept, self.kept)]
        if len(gram) + 2 * (degree + 2) >= len(z):
            raise RDError(
                f"{len(self.kept)} covariate columns are too many for the {len(z)} rows inside the "
                "bandwidth. Use fewer covariates or a wider bandwidth."
            )
        scale = np.sqrt(np.outer(np.diag(gram), np.diag(gram)))
        self._inverse = np.linalg.inv(gram / scale) / scale
        self._design = z

    def select(self, z: Array) -> Array:
        """The columns that are in use."""
        return z if self.kept.all() else z[:, self.kept]

    def coefficients(self, g: Array) -> Array:
        return np.asarray(self._inverse @ ((self._root_kernel * g[self.rows]) @ self._design))

    def cell_coefficients(self, cells: Array, count: int) -> Array:
        """Coefficients for the indicator of each cell: covariates by cells."""
        sums = cell_sums(cells[self.rows], count, self._root_kernel, self._design)
        return np.asarray(self._inverse @ sums.T)

    def adjust(self, contrast: Array, z: Array) -> Array:
        """Weights that take the contrast of an outcome less its fit on the covariates."""
        direction = self._inverse @ (contrast @ self.select(z))
        adjusted = contrast.copy()
        adjusted[self.rows] -= self._root_kernel * (self._design @ direction)
        return adjusted

    def mean_leverage(self, contrast: Array) -> float:
        """The covariates' leverage, averaged with the rows' shares of the variance."""
        scaled = self._design * contrast[self.rows, None]
        return float(np.sum(self._inverse * (scaled.T @ scaled)) / (contrast @ contrast))


def cell_sums(cells: Array, count: int, weights: Array, columns: Array) -> Array:
    """Weighted sums of each column of a matrix within cells: cells by columns."""
    if columns.shape[1] <= 8:
        sums = np.zeros((columns.shape[1], count))
        for rows in blocks(len(cells), 16 * count):
            for total, column in zip(sums, columns[rows].T, strict=True):
                total += np.bincount(cells[rows], weights[rows] * column, count)
        return sums.T
    from scipy.sparse import csc_array

    members = csc_array((weights, cells, np.arange(len(cells) + 1)), shape=(count, len(cells)))
    return np.asarray(members @ columns)
