"""Covariate adjustment, with one coefficient vector for both sides of the cutoff."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rdwald._base.aliases import Array
from rdwald._core.cells import cell_sums
from rdwald._core.polynomial import LocalPolynomial
from rdwald._core.sample import Sample
from rdwald._exceptions import RDError

_COLLINEAR = 1e-10  # share of a column's variance that the others must leave unexplained
_NO_CONTRAST = 1e-3  # in standard deviations: a dependent column's jump below this is rounding


@dataclass(frozen=True)
class Explained:
    """What covariates explain of some functions: ``z @ slopes + members @ effects``."""

    z: Array
    slopes: Array
    members: Any = None  # sparse, rows by the levels of fixed effects
    effects: Any = None

    def plus(self, other: "Explained") -> "Explained":
        effects = None if self.members is None else self.effects + other.effects
        z, slopes = np.hstack([self.z, other.z]), np.vstack([self.slopes, other.slopes])
        return Explained(z, slopes, self.members, effects)


class Adjustment:
    """What covariates do to a window's outcomes and weights. This one, for none, does nothing."""

    count = 0  # the coefficients in use
    dropped: tuple[int, ...] = ()  # the columns that the others determine
    # Those of them that leave the contrast unidentified; one past the last for fixed effects.
    absorbing: tuple[int, ...] = ()
    spreads = np.empty(0)  # each column's standard deviation about the polynomials, if in use

    def slopes(self, g: Array) -> Array:
        """An outcome's coefficients on the columns; zero on those that are dropped."""
        return np.empty(0)

    def net(self, g: Array) -> Array:
        """An outcome less its fit on the covariates."""
        return g

    def adjust(self, contrast: Array) -> Array:
        """Weights that take the contrast of an outcome less its fit on the covariates."""
        return contrast

    def mean_leverage(self, contrast: Array) -> float:
        """The covariates' leverage, averaged with the rows' shares of the variance."""
        return 0.0

    def explain(self, cells: Array, table: Array) -> Explained:
        """The fit of the functions ``table[cells]``."""
        return Explained(np.empty((len(cells), 0)), np.empty((0, table.shape[1])))


def _independent(gram: Array, variance: Array) -> Array:
    """Which columns the earlier ones do not determine, by a Cholesky that skips the rest."""
    factor = np.zeros_like(gram)
    for j in range(len(gram)):
        column = gram[j:, j] - factor[j:, :j] @ factor[j, :j]
        if variance[j] > 0 and column[0] > _COLLINEAR * variance[j]:
            factor[j:, j] = column / np.sqrt(column[0])
    return np.asarray(np.diag(factor) > 0)


class Regression(Adjustment):
    """The Frisch-Waugh step of a local fit, on the rows where ``kernel`` is positive."""

    def __init__(self, sample: Sample, kernel: Array, degree: int) -> None:
        self._sample, self._degree = sample, degree
        self._z = np.empty((len(sample), 0)) if sample.z is None else sample.z
        self._rows = np.flatnonzero(kernel)
        split = int(np.searchsorted(self._rows, sample.n_left))
        x, self._kernel = sample.x[self._rows], kernel[self._rows]
        self._root_kernel = np.sqrt(self._kernel)
        sides = slice(0, split), slice(split, None)
        self._fits = [(s, LocalPolynomial(x[s], self._kernel[s], degree)) for s in sides]

    def _about_polynomials(self) -> tuple[Array, Array]:
        """The columns less each side's polynomial, and their sums of squares before that."""
        z = self._z[self._rows]
        z -= z[0].copy()  # a constant column becomes exactly zero
        variance = np.einsum("i,ij,ij->j", self._kernel, z, z)
        for side, fit in self._fits:
            z[side] = fit.residuals(z[side])
        return z, variance

    def _factorize(self, design: Array, variance: Array, other_terms: int) -> Array:
        """Keep and invert the independent columns. It returns every column's sum of squares."""
        design *= self._root_kernel[:, None]
        gram = design.T @ design
        squares, self._variance = np.diag(gram), variance
        self._kept = _independent(gram, variance)
        self._overlap = gram[np.ix_(self._kept, ~self._kept)]
        self.count = int(self._kept.sum()) + other_terms
        if not self._kept.all():
            design, gram = design[:, self._kept], gram[np.ix_(self._kept, self._kept)]
        if self.count + 2 * (self._degree + 2) >= len(design):
            raise RDError(
                f"{len(self._kept) + other_terms} covariate columns are too many for the "
                f"{len(design)} rows inside the bandwidth. Use fewer covariates or a wider "
                "bandwidth."
            )
        scale = np.sqrt(np.outer(np.diag(gram), np.diag(gram)))
        self._inverse, self._design = np.linalg.inv(gram / scale) / scale, design
        return squares

    def _dependencies(self) -> Array:
        """For each column that is not kept, the combination that is zero on these rows."""
        combination = np.zeros((len(self._kept), self._overlap.shape[1]))
        combination[self._kept] = -self._inverse @ self._overlap
        combination[~self._kept] = np.eye(self._overlap.shape[1])
        return combination

    def _with_contrast(self, leftovers: Array, derivative: int) -> Array:
        """The columns, of those not kept, whose leftover has a jump or a kink of its own."""
        inside = leftovers[self._rows]
        inside -= inside[0].copy()
        left, right = (fit.weights(derivative) @ inside[side] for side, fit in self._fits)
        size = np.abs(right - left) * min(fit.spread for _, fit in self._fits) ** derivative
        spread = np.sqrt(self._variance[~self._kept] / self._kernel.sum())
        return np.asarray(
            np.flatnonzero(~self._kept)[(size > _NO_CONTRAST * spread) & (spread > 0)]
        )

    def _dropped_variance(self, kernel: Array) -> Array:
        """The dropped columns' sums of squares under another kernel."""
        return np.asarray(
            kernel @ (self._z[:, self.dropped] - self._z[kernel.argmax(), self.dropped]) ** 2
        )

    def _column_leverage(self, contrast: Array) -> float:
        scaled = self._design * contrast[self._rows, None]
        return float(np.sum(self._inverse * (scaled.T @ scaled)))

    def _column_sums(self, cells: Array, table: Array, less: Explained | None) -> Array:
        """The design's products with ``table[cells]``, less an earlier fit's columns."""
        sums = cell_sums(cells[self._rows], len(table), self._root_kernel, self._design).T @ table
        if less is not None and less.z.size:
            weighted = self._design * self._root_kernel[:, None]
            sums -= weighted.T @ less.z[self._rows] @ less.slopes
        return np.asarray(sums)

    @abstractmethod
    def explain(self, cells: Array, table: Array, less: Explained | None = None) -> Explained:
        """The fit of what is left of the functions after ``less``."""

    @abstractmethod
    def rest(self, wider: Array) -> "Regression | None":
        """The fit, of the next degree and under another kernel, of what this one leaves open."""


class DenseAdjustment(Regression):
    """For covariates that are columns of a matrix."""

    def __init__(
        self,
        sample: Sample,
        kernel: Array,
        degree: int,
        derivative: int,
        variance: Array | None = None,
    ) -> None:
        """A column's unexplained part is judged against ``variance``; by default, its own."""
        super().__init__(sample, kernel, degree)
        z, own = self._about_polynomials()
        squares = self._factorize(z, own if variance is None else variance, 0)
        self.spreads = np.sqrt(squares / self._kernel.sum()) * self._kept
        self.dropped = tuple(np.flatnonzero(~self._kept).tolist())
        if self.dropped:  # each less its fit on the others is a polynomial within the bandwidth
            self._leftovers = self._z @ self._dependencies()
            self.absorbing = tuple(self._with_contrast(self._leftovers, derivative).tolist())

    def slopes(self, g: Array) -> Array:
        slopes = np.zeros(len(self._kept))
        slopes[self._kept] = self._inverse @ ((self._root_kernel * g[self._rows]) @ self._design)
        return slopes

    def net(self, g: Array) -> Array:
        return np.asarray(g - self._z @ self.slopes(g))

    def adjust(self, contrast: Array) -> Array:
        direction = self._inverse @ (contrast @ self._z)[self._kept]
        adjusted = contrast.copy()
        adjusted[self._rows] -= self._root_kernel * (self._design @ direction)
        return adjusted

    def mean_leverage(self, contrast: Array) -> float:
        return self._column_leverage(contrast) / float(contrast @ contrast)

    def explain(self, cells: Array, table: Array, less: Explained | None = None) -> Explained:
        z = self._z[:, self._kept] if self.dropped else self._z
        return Explained(z, self._inverse @ self._column_sums(cells, table, less))

    def rest(self, wider: Array) -> Regression | None:
        if not self.dropped:
            return None
        sample, variance = replace(self._sample, z=self._leftovers), self._dropped_variance(wider)
        return DenseAdjustment(sample, wider, self._degree + 1, 0, variance)
