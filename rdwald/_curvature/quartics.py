"""Global quartics, which give the rule of thumb of Armstrong and Kolesár (2020)."""

import numpy as np
from numpy.polynomial import Polynomial
from scipy.special import chdtrc

from rdwald._base.aliases import Array
from rdwald._base.errors import advised
from rdwald._core.bins import Bins
from rdwald._core.covariates import adjustment_for
from rdwald._core.distribution import winsorize
from rdwald._core.polynomial import LocalPolynomial
from rdwald._core.sample import SIDES, Sample, pick
from rdwald._core.weights import count_distinct
from rdwald._estimands.base import Estimand

_QUARTIC = 4
_ROUNDING = 1e-10  # residuals this small beside the outcome's range are rounding


def trend_outcome(estimand: Estimand, sample: Sample) -> Array:
    """Return the outcome whose mean stands for the trend, winsorized for a distribution."""
    if not estimand.distributional:
        return sample.y
    return np.concatenate([winsorize(sample.y[side]) for side in sample.sides])


def has_values_for_quartic(sample: Sample) -> bool:
    weights = sample.weights_or_ones()
    counts = [count_distinct(sample.x[side], weights[side], _QUARTIC + 1) for side in sample.sides]
    return min(counts) > _QUARTIC


def _largest_second_derivative(fit: LocalPolynomial, g: Array) -> float:
    """Return a fitted quartic's largest |f''|, which is at an end or at the vertex of f''."""
    second = Polynomial(fit.coefficients(g)).deriv(2)
    points = [fit.basis[1].min(), fit.basis[1].max()]
    if second.degree() == 2 and second.coef[2]:  # few bins allow only a cubic
        points.append(np.clip(-second.coef[1] / (2 * second.coef[2]), *points))
    return float(np.abs(second(np.array(points))).max() / fit.spread**2)


class Quartics:
    """A polynomial of degree 4 through all of each side's observations."""

    def __init__(self, sample: Sample) -> None:
        if not has_values_for_quartic(sample):
            raise advised(
                f"The rule of thumb for curvature needs {_QUARTIC + 1} distinct running values "
                f"{' and '.join(SIDES)} the cutoff.",
                "Give curvature a number.",
            )
        self._sample = sample
        weights = sample.weights_or_ones()
        self._fits = [LocalPolynomial(sample.x[s], weights[s], _QUARTIC) for s in sample.sides]
        self._adjustment = adjustment_for(sample, weights, _QUARTIC, 0, None)

    def largest_bend(self, g: Array) -> float:
        """Return the largest absolute second derivative on either side."""
        sides = zip(self._sample.sides, self._fits, strict=True)
        return max(_largest_second_derivative(fit, g[side]) for side, fit in sides)

    def rule_of_thumb(self, g: Array) -> float:
        """Return the largest |f''| net of the covariates, fitted on all the observations."""
        return self.largest_bend(self._adjustment.net(g - g.mean()))

    def bend_pvalue(self, g: Array) -> float:
        """Return the Wald p-value of the cubic and quartic terms, by HC3 summed within clusters."""
        g = self._adjustment.net(g - g.mean())
        statistic = 0.0
        for side, fit in zip(self._sample.sides, self._fits, strict=True):
            weights = fit.inverse[-2:] @ fit.basis * fit.kernel
            errors = fit.residuals(g[side]) / np.maximum(1 - fit.leverage(), _ROUNDING)
            influence = weights * np.copysign(np.abs(errors) + _ROUNDING * np.ptp(g), errors)
            for codes in self._sample.ways[:1]:
                influence = np.array([np.bincount(codes[side], each) for each in influence])
            terms = weights @ g[side]
            statistic += terms @ np.linalg.pinv(influence @ influence.T) @ terms
        return float(chdtrc(4, statistic))


def rule_of_thumb_for_indicators(sample: Sample, thresholds: Array) -> float:
    """Return the largest rule of thumb over the outcomes 1{Y <= y}, from fits through fine bins."""
    largest = 0.0
    for side in sample.sides:
        bins = Bins(sample.x[side], pick(sample.weights, side))
        fit = LocalPolynomial(bins.x, bins.weight, min(_QUARTIC, bins.size - 1))
        for threshold in thresholds:
            shares = bins.means(sample.y[side] <= threshold)
            largest = max(largest, _largest_second_derivative(fit, shares))
    return largest
