"""A robust trend that is zero at the cutoff, so that removing it keeps the estimand."""

import numpy as np

from rdwald._core.distribution import winsorize
from rdwald._core.polynomial import LocalPolynomial, moment_matrix
from rdwald._core.sample import pick
from rdwald._core.weights import LocalWald
from rdwald._typing import Array

_HUBER = 1.3  # in mean absolute residuals
_REWEIGHTINGS = 2


def _least_squares(
    basis: Array, dummy: Array | None, y: Array, weights: Array
) -> tuple[Array, Array]:
    """The polynomial's coefficients and the residuals, with a dummy where it can be told apart."""
    gram = moment_matrix(basis, weights)
    coefficients = np.linalg.solve(gram, basis @ (weights * y))
    residuals = coefficients @ basis
    np.subtract(y, residuals, out=residuals)
    if dummy is not None:
        marked = weights * dummy
        sums = basis @ marked
        slopes = np.linalg.solve(gram, sums)
        spare = sums[0] - sums @ slopes
        if spare > 1e-8 * sums[0]:
            effect = marked @ residuals / spare
            coefficients -= effect * slopes
            residuals += (effect * slopes) @ basis
            residuals -= effect * dummy
    return coefficients, residuals


def _huber(fit: LocalPolynomial, kernel: Array, y: Array, dummy: Array | None) -> Array:
    coefficients, residuals = _least_squares(fit.basis, dummy, y, kernel)
    for _ in range(_REWEIGHTINGS):
        size = np.abs(residuals, out=residuals)
        limit = _HUBER * (kernel @ size) / kernel.sum()
        if limit == 0:
            break
        np.maximum(size, limit, out=size)
        size /= limit
        coefficients, residuals = _least_squares(fit.basis, dummy, y, kernel / size)
    return coefficients


def remove_trend(local: LocalWald) -> tuple[Array, float]:
    """The outcome less its trend on each side, and the trend's own change in slope.

    The trend has the degree that the weights reproduce, so its estimation error cancels from
    every contrast to first order.
    """
    sample = local.sample
    flat, kink = np.empty(len(sample)), 0.0
    treatment = None if local.smoother.derivative else sample.binary_treatment
    for index, (side, fit) in enumerate(zip(sample.sides, local.fits, strict=True)):
        y = winsorize(sample.y[side], pick(sample.weights, side))
        y -= y.min()
        kernel = local.kernel[side] if local.h[index] > local.b[index] else fit.kernel
        coefficients = _huber(fit, kernel, y, pick(treatment, side))
        coefficients[0] -= fit.taylor(0) @ coefficients
        # Horner's rule, not a matrix product, so that equal rows stay exactly tied.
        trend = np.full(len(y), coefficients[-1])
        for coefficient in coefficients[-2::-1]:
            trend *= fit.basis[1]
            trend += coefficient
        np.subtract(sample.y[side], trend, out=flat[side])
        kink += (1 if index else -1) * float(fit.taylor(1) @ coefficients)
    return flat, kink
