"""Covariate adjustment, with one coefficient vector for both sides of the cutoff."""

import numpy as np

from rdwald._base.aliases import Array
from rdwald._core.cells import cell_sums
from rdwald._core.polynomial import LocalPolynomial
from rdwald._core.sample import Sample
from rdwald._exceptions import RDError

_COLLINEAR = 1e-10  # share of a column's variance that the others must leave unexplained


class Adjustment:
    """What covariates do to a window's outcomes and weights. This one, for none, does nothing."""

    count = 0  # the columns in use
    dropped: tuple[int, ...] = ()  # the columns that the others determine

    def net(self, g: Array) -> Array:
        """An outcome less its fit on the covariates."""
        return g

    def adjust(self, contrast: Array) -> Array:
        """Weights that take the contrast of an outcome less its fit on the covariates."""
        return contrast

    def mean_leverage(self, contrast: Array) -> float:
        """The covariates' leverage, averaged with the rows' shares of the variance."""
        return 0.0

    def fit_cells(self, cells: Array, count: int) -> tuple[Array, Array]:
        """Regressors (rows by terms) and slopes (terms by cells) that fit each cell's indicator."""
        return np.empty((len(cells), 0)), np.empty((0, count))


def _independent(gram: Array, variance: Array) -> Array:
    """Which columns the earlier ones do not determine, by a Cholesky that skips the rest."""
    factor = np.zeros_like(gram)
    for j in range(len(gram)):
        column = gram[j:, j] - factor[j:, :j] @ factor[j, :j]
        if column[0] > _COLLINEAR * variance[j]:
            factor[j:, j] = column / np.sqrt(column[0])
    return np.asarray(np.diag(factor) > 0)


class DenseAdjustment(Adjustment):
    """The Frisch-Waugh step of the main fit, on the rows inside the main bandwidth."""

    def __init__(self, sample: Sample, kernel: Array, degree: int) -> None:
        assert sample.z is not None
        self._z, self._rows = sample.z, np.flatnonzero(kernel)
        split = int(np.searchsorted(self._rows, sample.n_left))
        x, k = sample.x[self._rows], kernel[self._rows]
        z = sample.z[self._rows]
        z -= z[0].copy()  # a constant column becomes exactly zero
        variance = np.einsum("i,ij,ij->j", k, z, z)
        for side in (slice(0, split), slice(split, None)):
            z[side] = LocalPolynomial(x[side], k[side], degree).residuals(z[side])
        self._root_kernel = np.sqrt(k)
        z *= self._root_kernel[:, None]
        gram = z.T @ z
        self._kept = _independent(gram, variance)
        self.count = int(self._kept.sum())
        self.dropped = tuple(np.flatnonzero(~self._kept).tolist())
        if self.dropped:
            z, gram = z[:, self._kept], gram[np.ix_(self._kept, self._kept)]
        if self.count + 2 * (degree + 2) >= len(z):
            raise RDError(
                f"{len(self._kept)} covariate columns are too many for the {len(z)} rows inside "
                "the bandwidth. Use fewer covariates or a wider bandwidth."
            )
        scale = np.sqrt(np.outer(np.diag(gram), np.diag(gram)))
        self._inverse = np.linalg.inv(gram / scale) / scale
        self._design = z

    def coefficients(self, g: Array) -> Array:
        """One for each column of the covariates: zero for those that were dropped."""
        slopes = np.zeros(len(self._kept))
        slopes[self._kept] = self._inverse @ ((self._root_kernel * g[self._rows]) @ self._design)
        return slopes

    def net(self, g: Array) -> Array:
        return np.asarray(g - self._z @ self.coefficients(g))

    def adjust(self, contrast: Array) -> Array:
        direction = self._inverse @ (contrast @ self._z)[self._kept]
        adjusted = contrast.copy()
        adjusted[self._rows] -= self._root_kernel * (self._design @ direction)
        return adjusted

    def mean_leverage(self, contrast: Array) -> float:
        scaled = self._design * contrast[self._rows, None]
        return float(np.sum(self._inverse * (scaled.T @ scaled)) / (contrast @ contrast))

    def fit_cells(self, cells: Array, count: int) -> tuple[Array, Array]:
        sums = cell_sums(cells[self._rows], count, self._root_kernel, self._design)
        return self._z[:, self._kept] if self.dropped else self._z, self._inverse @ sums.T


def adjustment_for(sample: Sample, kernel: Array, degree: int) -> Adjustment:
    return Adjustment() if sample.z is None else DenseAdjustment(sample, kernel, degree)
