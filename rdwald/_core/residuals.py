"""The regression whose residuals stand for the errors, with the weights that score them.

Beside covariates there are two. The *two-step* one is that of Calonico, Cattaneo, Farrell and
Titiunik (2019): it takes the covariates' coefficients as known. The *joint* one allows for their
error, as least squares does. That matters where a fixed effect has few observations, or where
covariates predict the side of the cutoff well.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from rdwald._base import tuning
from rdwald._base.aliases import Array
from rdwald._core.adjustment import Adjustment
from rdwald._core.clusters import Clusters
from rdwald._core.covariates import adjustment_for
from rdwald._core.neighbours import neighbour_residuals
from rdwald._core.polynomial import LocalPolynomial
from rdwald._core.serial import Times, select_lags
from rdwald._core.weights import LocalContrast

_EXACT_FIT = 1e-12  # residuals this small beside the outcome's range are rounding


class ResidualFit:
    """One window's regression on the covariates, and then on each side's polynomial."""

    def __init__(
        self,
        local: LocalContrast,
        weights: Array,
        fits: list[LocalPolynomial],
        adjustment: Adjustment,
        *,
        is_joint: bool,
    ) -> None:
        self.sample = local.sample
        self.clusterings = local.clusterings
        self.weights = weights
        self.fits = fits
        self.side_fits = list(zip(local.sample.sides, fits, strict=True))
        self.adjustment = adjustment
        self.is_joint = is_joint

    @classmethod
    def two_step(cls, local: LocalContrast) -> "ResidualFit":
        """Score by the weights from before the adjustment, and keep the estimate's coefficients."""
        return cls(local, local.unadjusted, local.fits, local.adjustment, is_joint=False)

    @classmethod
    def joint(cls, local: LocalContrast) -> "ResidualFit":
        """Score by the estimate's own weights, and fit all the terms at the wider bandwidth."""
        smoother = local.smoother
        if not smoother.bias_correction:
            return cls(local, local.weights, local.fits, local.adjustment, is_joint=True)
        fits = list(local.fits)
        for index, side in enumerate(local.sample.sides):
            if local.h[index] > local.b[index]:
                x = local.sample.x[side]
                fits[index] = LocalPolynomial(x, local.kernel[side], smoother.order)
        kernel = np.concatenate([fit.kernel for fit in fits])
        adjustment = adjustment_for(local.sample, kernel, smoother.order, smoother.derivative, None)
        return cls(local, local.weights, fits, adjustment, is_joint=True)

    @cached_property
    def row_leverage(self) -> float:
        """The covariates' leverage h, averaged as sum(w^2 h) / w'w."""
        return self.adjustment.mean_leverage(self.weights)

    @cached_property
    def times(self) -> Times:
        return Times.of(self.sample.x)

    @cached_property
    def sums_by_time(self) -> list[Array]:
        """The residuals of the outcome, or of each of several, summed at each running value."""
        columns = self.sample.y.reshape(len(self.sample), -1).T
        return [self.times.rows.sums(self.weighted_residuals(column)) for column in columns]

    @cached_property
    def selected_lags(self) -> int:
        return max(map(select_lags, self.sums_by_time))

    def weighted_residuals(self, g: Array) -> Array:
        """Return residuals times any sampling weights, without which their mean is not zero."""
        residuals = self.residuals(g, self.polynomial_residuals)
        return residuals if self.sample.weights is None else residuals * self.sample.weights

    def leverage(self, clusters: Clusters | None) -> float:
        """Return the share of the variance that fitting the covariates takes from the residuals."""
        if clusters is None:
            return self.row_leverage
        return self.adjustment.cluster_leverage(self.weights, clusters)

    def polynomial_residuals(self, g: Array) -> Array:
        """Return the residuals of an outcome, or of each column of a matrix, on each side."""
        residuals = np.empty(g.shape)
        for side, fit in self.side_fits:
            fit.residuals(g[side], out=residuals[side])
        return residuals

    def neighbour_residuals(self, g: Array) -> Array:
        x = self.sample.x
        return np.concatenate([neighbour_residuals(x[s], g[s]) for s in self.sample.sides])

    def residuals(self, g: Array, remove_trend: Callable[[Array], Array]) -> Array:
        """Return what is left of ``g`` after the covariates, and then after ``remove_trend``."""
        g = g - g.mean()
        spread = np.ptp(g)
        residuals = remove_trend(self.adjustment.net(g))
        if np.ptp(residuals) <= _EXACT_FIT * spread:
            residuals.fill(0.0)
        return residuals


def covariates_may_matter(local: LocalContrast) -> bool:
    """Say, at little cost, whether the error in the covariates' coefficients may matter."""
    if not local.adjustment.count:
        return False
    units = min([local.effective_rows, *(way.count for way in local.clusterings)])
    return max(local.inflation - 1, local.adjustment.count / units) > tuning.SLIGHT_COVARIATES


def understatement(local: LocalContrast, two_step: ResidualFit, scores: Array) -> float:
    """Return the true standard error over the one from ``scores``, if errors are independent.

    Both follow from the design alone, and are averaged over fixed draws of errors that are 1 or -1.
    The draws are assigned by distance from the cutoff, so the data's order does not matter.
    """
    rows = len(scores)
    order = np.abs(local.sample.x).argsort(kind="stable")
    ways = local.clusterings[:2] or [Clusters(np.arange(rows))]
    true = np.zeros(len(ways))
    estimated = np.zeros(len(ways))
    stream = np.random.RandomState(np.random.PCG64(0))
    errors = np.empty(rows)
    probes = int(np.clip(tuning.PROBED_ROWS // rows, tuning.FEWEST_PROBES, tuning.MOST_PROBES))
    for _ in range(probes):
        errors[order] = 2.0 * stream.randint(0, 2, rows) - 1
        residuals = two_step.polynomial_residuals(two_step.adjustment.net(errors))
        for number, way in enumerate(ways):
            true[number] += np.square(way.sums(local.weights * errors)).sum()
            estimated[number] += np.square(way.sums(scores * residuals)).sum()
    return float(np.sqrt(np.max(true / np.maximum(estimated, _EXACT_FIT * true))))
