"""Weighted polynomial regression on one side of the cutoff, as linear weights."""

from math import comb

import numpy as np

from rdwald._base.aliases import Array
from rdwald._core.blocks import blocks
from rdwald._exceptions import RDError

_MAX_CONDITION = 1e13


def moment_matrix(basis: Array, weights: Array) -> Array:
    """``basis @ diag(weights) @ basis.T`` for rows that are successive powers."""
    sums = np.zeros(2 * len(basis) - 1)
    for rows in blocks(len(weights)):
        part, w = basis[:, rows], weights[rows]
        sums += np.concatenate([part @ w, part[1:] @ (w * part[-1])])
    powers = np.arange(len(basis))
    return np.asarray(sums[powers[:, None] + powers])


class LocalPolynomial:
    """A kernel-weighted fit. Its basis is centred and scaled, so units do not matter."""

    def __init__(self, x: Array, kernel: Array, degree: int) -> None:
        total = kernel.sum()
        self.kernel = kernel
        self.degree = degree
        self.center = float(kernel @ x / total)
        self.spread = 1.0
        self.basis = np.empty((degree + 1, len(x)))
        self.basis[0] = 1.0
        if degree:
            t = np.subtract(x, self.center, out=self.basis[1])
            self.spread = float(np.sqrt((kernel * t) @ t / total)) or 1.0
            t /= self.spread
            for power in range(2, degree + 1):
                np.multiply(self.basis[power - 1], t, out=self.basis[power])
        self.gram = moment_matrix(self.basis, kernel)
        values, vectors = np.linalg.eigh(self.gram)
        if not values[0] * _MAX_CONDITION > values[-1]:
            raise RDError(
                f"The running variable has too few well-separated values near the cutoff for a "
                f"polynomial of degree {degree}. Use a wider bandwidth or a lower degree."
            )
        self.root = vectors / np.sqrt(values)
        self.inverse = self.root @ self.root.T

    def taylor(self, power: int) -> Array:
        """Maps the fit's coefficients to the coefficient on ``x ** power``."""
        origin = -self.center / self.spread
        terms = [
            comb(j, power) * origin ** (j - power) if j >= power else 0.0
            for j in range(self.degree + 1)
        ]
        return np.asarray(np.array(terms) / self.spread**power)

    def weights(self, power: int) -> Array:
        """Row weights whose product with an outcome is its coefficient on ``x ** power``."""
        w: Array = (self.inverse @ self.taylor(power)) @ self.basis
        w *= self.kernel
        return w

    def coefficients(self, g: Array) -> Array:
        """Coefficients for an outcome, or for each column of a matrix."""
        sums = sum((self.basis[:, rows] * self.kernel[rows]) @ g[rows] for rows in blocks(len(g)))
        return np.asarray(self.inverse @ sums)

    def residuals(self, g: Array, out: Array | None = None) -> Array:
        coefficients, out = self.coefficients(g), np.empty(g.shape) if out is None else out
        for rows in blocks(len(g)):
            np.subtract(g[rows], self.basis[:, rows].T @ coefficients, out=out[rows])
        return out

    def leverage(self) -> Array:
        total = np.empty(len(self.kernel))
        for rows in blocks(len(total)):
            components = self.root.T @ self.basis[:, rows]
            total[rows] = np.square(components, out=components).sum(axis=0) * self.kernel[rows]
        return total
