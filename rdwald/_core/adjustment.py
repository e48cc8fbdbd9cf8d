"""Covariate adjustment, with one coefficient vector for both sides of the cutoff."""

from dataclasses import replace

import numpy as np

from rdwald._base.aliases import Array
from rdwald._core.cells import cell_sums
from rdwald._core.polynomial import LocalPolynomial
from rdwald._core.sample import Sample
from rdwald._exceptions import RDError

_COLLINEAR = 1e-10  # share of a column's variance that the others must leave unexplained
_NO_CONTRAST = 1e-3  # in standard deviations: a dependent column's jump below this is rounding


class Adjustment:
    """What covariates do to a window's outcomes and weights. This one, for none, does nothing."""

    count = 0  # the columns in use
    dropped: tuple[int, ...] = ()  # the columns that the others determine
    absorbing: tuple[int, ...] = ()  # those of them that leave the contrast unidentified
    spreads = np.empty(0)  # each column's standard deviation about the polynomials, if in use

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
        if variance[j] > 0 and column[0] > _COLLINEAR * variance[j]:
            factor[j:, j] = column / np.sqrt(column[0])
    return np.asarray(np.diag(factor) > 0)


class DenseAdjustment(Adjustment):
    """The Frisch-Waugh step of the main fit, on the rows inside the main bandwidth."""

    def __init__(
        self, sample: Sample, kernel: Array, degree: int, variance: Array | None = None
    ) -> None:
        """A column's unexplained part is judged against ``variance``; by default, its own."""
        assert sample.z is not None
        self._z, self._rows = sample.z, np.flatnonzero(kernel)
        split = int(np.searchsorted(self._rows, sample.n_left))
        x, k = sample.x[self._rows], kernel[self._rows]
        z = sample.z[self._rows]
        z -= z[0].copy()  # a constant column becomes exactly zero
        self._variance = np.einsum("i,ij,ij->j", k, z, z) if variance is None else variance
        sides = slice(0, split), slice(split, None)
        self._fits = [(side, LocalPolynomial(x[side], k[side], degree)) for side in sides]
        for side, fit in self._fits:
            z[side] = fit.residuals(z[side])
        self._root_kernel = np.sqrt(k)
        z *= self._root_kernel[:, None]
        gram = z.T @ z
        self._kept = _independent(gram, self._variance)
        self.spreads = np.sqrt(np.diag(gram) / k.sum()) * self._kept
        self._overlap = gram[np.ix_(self._kept, ~self._kept)]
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

    def net(self, g: Array) -> Array:
        """``g`` may have several columns."""
        slopes = np.zeros((len(self._kept), *g.shape[1:]))
        slopes[self._kept] = (
            self._inverse @ ((self._root_kernel * g[self._rows].T) @ self._design).T
        )
        return np.asarray(g - self._z @ slopes)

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

    def leftovers(self) -> Array:
        """Each dropped column less its fit on the others: a polynomial within the bandwidth."""
        combination = np.zeros((len(self._kept), len(self.dropped)))
        combination[self._kept] = -self._inverse @ self._overlap
        combination[~self._kept] = np.eye(len(self.dropped))
        return np.asarray(self._z @ combination)

    def find_absorbing(self, leftovers: Array, derivative: int) -> tuple[int, ...]:
        """The dropped columns whose leftover has a jump, or a kink, of its own."""
        inside, total = leftovers[self._rows], sum(fit.kernel.sum() for _, fit in self._fits)
        inside -= inside[0].copy()
        left, right = (fit.weights(derivative) @ inside[side] for side, fit in self._fits)
        size = np.abs(right - left) * min(fit.spread for _, fit in self._fits) ** derivative
        spread = np.sqrt(self._variance[~self._kept] / total)
        return tuple(np.array(self.dropped)[(size > _NO_CONTRAST * spread) & (spread > 0)].tolist())


class _Extended(Adjustment):
    """Coefficients that the main fit leaves open are fitted on the rows of a wider one.

    Otherwise a category that appears only there would be taken for whichever was named first.
    """

    def __init__(self, main: DenseAdjustment, rest: DenseAdjustment) -> None:
        self._main, self._rest = main, rest
        self.count, self.dropped, self.spreads = main.count + rest.count, main.dropped, main.spreads
        self.absorbing = main.absorbing

    def net(self, g: Array) -> Array:
        return self._rest.net(self._main.net(g))

    def adjust(self, contrast: Array) -> Array:
        return self._main.adjust(self._rest.adjust(contrast))

    def mean_leverage(self, contrast: Array) -> float:
        return self._main.mean_leverage(contrast)

    def fit_cells(self, cells: Array, count: int) -> tuple[Array, Array]:
        (z, slopes), (more, others) = (
            each.fit_cells(cells, count) for each in (self._main, self._rest)
        )
        return np.hstack([self._rest.net(z), more]), np.vstack([slopes, others])


def adjustment_for(
    sample: Sample, kernel: Array, degree: int, derivative: int, wider: Array | None
) -> Adjustment:
    """``wider`` is the kernel of a fit of the next degree, if that has rows beyond ``kernel``."""
    if sample.z is None:
        return Adjustment()
    main = DenseAdjustment(sample, kernel, degree)
    if not main.dropped:
        return main
    leftovers = main.leftovers()
    main.absorbing = main.find_absorbing(leftovers, derivative)
    if wider is None or main.absorbing:
        return main
    columns = sample.z[:, main.dropped] - sample.z[wider.argmax(), main.dropped]
    rest = DenseAdjustment(replace(sample, z=leftovers), wider, degree + 1, wider @ columns**2)
    return _Extended(main, rest) if rest.count else main
