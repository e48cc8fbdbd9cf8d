"""The weights that turn any outcome into its jump or kink at the cutoff."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rdwald._base.aliases import Array, Pair
from rdwald._core.clusters import Clusters
from rdwald._core.covariates import adjustment_for
from rdwald._core.kernels import kernel_weights, reach
from rdwald._core.neighbours import neighbour_residuals
from rdwald._core.polynomial import LocalPolynomial
from rdwald._core.sample import SIDES, Sample, pick
from rdwald._exceptions import RDError

_EXACT_FIT = 1e-12  # residuals this small beside the outcome's range are rounding
_MIN_CLUSTERS = 3


@dataclass(frozen=True)
class Smoother:
    """How the limits at the cutoff are estimated, bandwidths apart."""

    derivative: int  # 0 for a jump, 1 for a kink
    degree: int
    bias_correction: bool
    kernel: str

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
    unadjusted
        The weights before the covariates' adjustment.
    kernel
        The kernel at the main bandwidth.
    fits
        Each side's regression of the highest degree, which gives the residuals.
    """

    def __init__(self, sample: Sample, smoother: Smoother, h: Pair, b: Pair) -> None:
        left, right = (reach(smoother.kernel, max(pair)) for pair in zip(h, b, strict=True))
        self.sample = sample = sample.within((left, right))
        self.smoother, self.h, self.b = smoother, h, b
        self.kernel, self.unadjusted = np.empty(len(sample)), np.empty(len(sample))
        self.fits = [self._fit_side(index) for index in (0, 1)]
        self.clusterings = [self._checked_clusters(codes) for codes in sample.ways]
        wider = None
        if sample.has_covariates and not self.kernel.all():
            wider = np.concatenate([self._kernel(index, b[index]) for index in (0, 1)])
        self.adjustment = adjustment_for(
            sample, self.kernel, smoother.degree, smoother.derivative, wider
        )
        self.weights = self.adjustment.adjust(self.unadjusted)

    def _kernel(self, index: int, bandwidth: float) -> Array:
        sample, side = self.sample, self.sample.sides[index]
        weights = pick(sample.weights, side)
        return kernel_weights(self.smoother.kernel, sample.x[side], bandwidth, weights)

    def _fit_side(self, index: int) -> LocalPolynomial:
        smoother, side = self.smoother, self.sample.sides[index]
        x, h, b = self.sample.x[side], self.h[index], self.b[index]
        self.kernel[side] = self._kernel(index, h)
        where = f"{SIDES[index]} the cutoff within a bandwidth of "
        if not smoother.bias_correction or h == b:
            fit = _checked_fit(x, self.kernel[side], smoother.order, f"{where}{h:.4g}")
            w = fit.weights(smoother.derivative)
        else:
            w = _checked_fit(x, self.kernel[side], smoother.degree, f"{where}{h:.4g}").weights(
                smoother.derivative
            )
            fit = _checked_fit(x, self._kernel(index, b), smoother.order, f"{where}{b:.4g}")
            bias = (w @ fit.basis[-1] - fit.taylor(smoother.derivative)[-1]) / fit.taylor(
                smoother.order
            )[-1]
            w -= bias * fit.weights(smoother.order)
        np.multiply(w, 1 if index else -1, out=self.unadjusted[side])
        return fit

    def _checked_clusters(self, codes: Array) -> Clusters:
        for name, side in zip(SIDES, self.sample.sides, strict=True):
            if distinct_up_to(codes[side], self.kernel[side], _MIN_CLUSTERS) < _MIN_CLUSTERS:
                raise RDError(
                    f"cluster: fewer than {_MIN_CLUSTERS} clusters lie {name} the cutoff within "
                    "the bandwidth. Use a wider bandwidth or cluster at a finer level."
                )
        return Clusters(codes)

    @cached_property
    def covariate_leverage(self) -> float:
        return self.adjustment.mean_leverage(self.unadjusted)

    @cached_property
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

    def neighbour_residuals(self, g: Array) -> Array:
        return np.concatenate(
            [neighbour_residuals(self.sample.x[s], g[s]) for s in self.sample.sides]
        )

    def residuals(self, g: Array, smooth: Callable[[Array], Array]) -> Array:
        """What the covariates, and then one of the two kinds of residuals, leave of ``g``."""
        g = g - g.mean()
        spread = np.ptp(g)
        e = smooth(self.adjustment.net(g))
        if np.ptp(e) <= _EXACT_FIT * spread:
            e.fill(0.0)
        return e
