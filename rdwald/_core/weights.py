"""The weights that turn any outcome into its jump or kink at the cutoff."""

from dataclasses import dataclass

import numpy as np

from rdwald._core.clusters import Clusters, degrees_of_freedom, jackknife_weights
from rdwald._core.covariates import Covariates
from rdwald._core.kernels import kernel_weights, reach
from rdwald._core.polynomial import LocalPolynomial
from rdwald._core.sample import SIDES, Sample, pick
from rdwald._exceptions import RDError
from rdwald._typing import Array, Pair

_EXACT_FIT = 1e-12  # residuals this small beside the outcome's range are rounding
_MIN_CLUSTERS = 3


@dataclass(frozen=True)
class Smoother:
    """How the limits at the cutoff are estimated, bandwidths apart."""

    derivative: int  # 0 for a jump, 1 for a kink
    degree: int
    bias_correction: bool
    kernel: str
    cov_type: str  # HC0 to HC3, CR0, CR1 or CR3
    covariate_correction: bool

    @property
    def order(self) -> int:
        """The highest degree of polynomial that the weights reproduce exactly."""
        return self.degree + self.bias_correction


def distinct_up_to(values: Array, kernel: Array, count: int) -> int:
    """How many distinct values have weight, exact below ``count``."""
    head = slice(0, 64 * count)
    found = len(np.unique(values[head][kernel[head] > 0]))
    return found if found >= count else len(np.unique(values[kernel > 0]))


def _checked_fit(x: Array, kernel: Array, degree: int, where: str) -> LocalPolynomial:
    rows = np.count_nonzero(kernel)
    if rows < degree + 3 or distinct_up_to(x, kernel, degree + 1) <= degree:
        raise RDError(
            f"Too few rows {where}: {rows} rows with {len(np.unique(x[kernel > 0]))} distinct "
            f"running values, where a fit of degree {degree} needs {degree + 3} rows and "
            f"{degree + 1} values. Use a wider bandwidth or a lower degree."
        )
    return LocalPolynomial(x, kernel, degree)


class LocalWald:
    """One group's rows near the cutoff, with the weights of the robust contrast.

    Attributes
    ----------
    weights
        ``weights @ g`` is the bias-corrected, covariate-adjusted change in the mean of ``g``.
    scores
        Times a row's residual, its influence on that change.
    kernel
        The kernel at the main bandwidth.
    fits
        Each side's regression of the highest degree, which gives the residuals.
    """

    def __init__(self, sample: Sample, smoother: Smoother, h: Pair, b: Pair) -> None:
        left, right = (reach(smoother.kernel, max(pair)) for pair in zip(h, b, strict=True))
        self.sample = sample = sample.within((left, right))
        self.smoother, self.h, self.b = smoother, h, b
        self.kernel, self.weights = np.empty(len(sample)), np.empty(len(sample))
        self.fits = [self._fit_side(index) for index in (0, 1)]
        self.clusters = None if sample.clusters is None else self._checked_clusters(sample.clusters)
        self.covariates = None
        if sample.z is not None:
            self.covariates = Covariates(sample, self.kernel, smoother.degree)
        self.df = np.inf
        self.scores = self._scores(self.weights)
        if self.covariates is not None and sample.z is not None:
            if smoother.covariate_correction:
                self.scores = self.scores / (1 - self.covariates.mean_leverage(self.weights))
            self.weights = self.covariates.adjust(self.weights, sample.z)

    def _fit_side(self, index: int) -> LocalPolynomial:
        smoother, side = self.smoother, self.sample.sides[index]
        x, sampling = self.sample.x[side], pick(self.sample.weights, side)
        h, b = self.h[index], self.b[index]
        self.kernel[side] = kernel_weights(smoother.kernel, x, h, sampling)
        where = f"{SIDES[index]} the cutoff within a bandwidth of "
        if not smoother.bias_correction or h == b:
            fit = _checked_fit(x, self.kernel[side], smoother.order, f"{where}{h:.4g}")
            w = fit.weights(smoother.derivative)
        else:
            w = _checked_fit(x, self.kernel[side], smoother.degree, f"{where}{h:.4g}").weights(
                smoother.derivative
            )
            wide = kernel_weights(smoother.kernel, x, b, sampling)
            fit = _checked_fit(x, wide, smoother.order, f"{where}{b:.4g}")
            bias = (w @ fit.basis[-1] - fit.taylor(smoother.derivative)[-1]) / fit.taylor(
                smoother.order
            )[-1]
            w -= bias * fit.weights(smoother.order)
        np.multiply(w, 1 if index else -1, out=self.weights[side])
        return fit

    def _checked_clusters(self, codes: Array) -> Clusters:
        for name, side in zip(SIDES, self.sample.sides, strict=True):
            if distinct_up_to(codes[side], self.kernel[side], _MIN_CLUSTERS) < _MIN_CLUSTERS:
                raise RDError(
                    f"cluster: fewer than {_MIN_CLUSTERS} clusters lie {name} the cutoff within "
                    "the bandwidth. Use a wider bandwidth or cluster at a finer level."
                )
        return Clusters(codes)

    def _scores(self, w: Array) -> Array:
        kind, sides = self.smoother.cov_type, self.sample.sides
        if kind in ("HC0", "CR0"):
            return w
        size = self.smoother.order + 1
        covariates = 0 if self.covariates is None else int(self.covariates.kept.sum())
        if self.clusters is not None and kind == "CR1":
            n, count = len(w), self.clusters.count
            spare = max(n - 2 * size - covariates, 1)
            return np.asarray(w * np.sqrt(count / (count - 1) * (n - 1) / spare))
        scores = np.empty_like(w)
        for side, fit in zip(sides, self.fits, strict=True):
            if self.clusters is not None:
                scores[side] = jackknife_weights(w[side], fit, self.clusters, side)
            elif kind == "HC1":
                n = len(fit.kernel)
                scores[side] = w[side] * np.sqrt(n / max(n - size - covariates, 1))
            else:
                spare_share = np.maximum(1 - fit.leverage(), 1e-6)
                scores[side] = w[side] / (spare_share if kind == "HC3" else np.sqrt(spare_share))
        if self.clusters is not None:
            self.df = degrees_of_freedom(w, self.clusters, sides)
        return scores

    def effective_rows(self) -> float:
        """Satterthwaite's count of the rows that carry a contrast's variance."""
        squares = self.weights * self.weights
        return float(squares.sum() ** 2 / (squares @ squares))

    def contrast(self, g: Array) -> float:
        """The jump or kink in the mean of ``g``."""
        return float(self.weights @ (g - g.mean()))

    def polynomial_residuals(self, g: Array) -> Array:
        """Residuals of an outcome, or of each column of a matrix, from each side's fit."""
        e = np.empty(g.shape)
        for side, fit in zip(self.sample.sides, self.fits, strict=True):
            fit.residuals(g[side], out=e[side])
        return e

    def residuals(self, g: Array) -> Array:
        """What the polynomials and the covariates leave of ``g``."""
        g = g - g.mean()
        spread = np.ptp(g)
        if self.covariates is not None and self.sample.z is not None:
            g -= self.covariates.select(self.sample.z) @ self.covariates.coefficients(g)
        e = self.polynomial_residuals(g)
        if np.ptp(e) <= _EXACT_FIT * spread:
            e.fill(0.0)
        return e
