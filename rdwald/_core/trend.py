"""A robust trend that is zero at the cutoff, so that removing it keeps the estimand."""

import numpy as np

from rdwald._base.aliases import Array
from rdwald._core.blocks import blocks
from rdwald._core.distribution import winsorize
from rdwald._core.polynomial import LocalPolynomial
from rdwald._core.sample import pick
from rdwald._core.weights import LocalWald

_HUBER = 1.3  # in mean absolute residuals
_REWEIGHTINGS = 2
_COLLINEAR = 1e-8  # share of the dummy that the polynomial must leave unexplained


def _least_squares(sums: Array, size: int) -> Array:
    """Coefficients on the polynomial, then on the dummy where that can be told apart."""
    solved = np.linalg.solve(sums[:size, :size], sums[:size, size:])
    if len(sums) == size:
        return np.asarray(solved[:, 0])
    spare, cross = sums[size, size:] - sums[size, :size] @ solved
    effect = cross / spare if spare > _COLLINEAR * sums[size, size] else 0.0
    return np.append(solved[:, 1] - effect * solved[:, 0], effect)


def _huber(fit: LocalPolynomial, kernel: Array, y: Array, dummy: Array | None) -> Array:
    def columns(rows: slice) -> Array:
        return np.vstack([fit.basis[:, rows], *([] if dummy is None else [dummy[rows]]), y[rows]])

    errors, limit = np.zeros(len(y)), 1.0
    for step in range(_REWEIGHTINGS + 1):
        sums: Array = np.zeros(())
        for rows in blocks(len(y)):
            part = columns(rows)
            weights = kernel[rows] * (limit / np.maximum(errors[rows], limit))
            sums = sums + (part[:-1] * weights) @ part.T
        coefficients = _least_squares(sums, fit.degree + 1)
        if step == _REWEIGHTINGS:
            break
        for rows in blocks(len(y)):
            np.abs(np.append(-coefficients, 1.0) @ columns(rows), out=errors[rows])
        if (limit := _HUBER * (kernel @ errors) / kernel.sum()) == 0:
            break
    return coefficients[: fit.degree + 1]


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
