"""Bands for linear combinations of effects, from the effects' own inverted bands."""

from functools import cached_property

import numpy as np

from rdwald._base.aliases import Array
from rdwald._inference.draws import Reference
from rdwald._inference.index import LinearMap
from rdwald._inference.inversion import Inversion, Radius
from rdwald._inference.woodruff import SHIFTS

_RADII = SHIFTS[SHIFTS >= 0]
_TIE = 1e-9  # a radius this near a tabulated one is that one


def combined(whole: Inversion, by: LinearMap) -> Inversion:
    return Ball(whole, by) if whole.moment_roots() else Projection(whole, by)


def _at_least(radii: Radius) -> Array:
    return np.asarray(np.minimum(np.searchsorted(_RADII, radii - _TIE), len(_RADII) - 1))


def _greatest_sum(tables: Array) -> Array:
    """Of terms that grow with their radii, as the radii cover a ball: terms by rows by radii.

    Halves are joined in turn, so that rounding the radii up does not pile up.
    """
    if len(tables) == 1:
        return np.asarray(tables[0])
    first, second = (_greatest_sum(half) for half in np.array_split(tables, 2))
    found = np.empty(first.shape)
    for index, radius in enumerate(_RADII):
        spare = _at_least(np.sqrt(radius**2 - _RADII[: index + 1] ** 2))
        found[:, index] = (first[:, : index + 1] + second[:, spare]).max(axis=1)
    return found


class Ball(Inversion):
    """The range of each combination as the t ratios of its terms cover a ball.

    The radius bounds their norm over all the combinations. So the band is valid however the
    effects depend on their ratios, as in steps. Every combination has the same number of terms.
    """

    def __init__(self, whole: Inversion, by: LinearMap) -> None:
        self._whole, self.draws = whole, whole.draws
        self._terms = np.nonzero(by.matrix)[1].reshape(len(by.matrix), -1).T
        self._weights = by.matrix[np.arange(len(by.matrix)), self._terms][..., None]

    @cached_property
    def _table(self) -> tuple[Array, Array]:
        ends = np.stack([self._whole.limits(radius) for radius in _RADII], axis=-1)
        ends = self._weights * ends[:, self._terms]
        return -_greatest_sum(-ends.min(axis=0)), _greatest_sum(ends.max(axis=0))

    def limits(self, radius: Radius) -> tuple[Array, Array]:
        lower, upper = self._table
        rows, columns = np.arange(len(lower)), _at_least(radius)
        return lower[rows, columns], upper[rows, columns]

    def _reference(self, rows: Array) -> Reference:
        terms, signs = self._terms[:, rows], np.sign(self._weights[:, rows])

        def norms(ratios: Array) -> Array:
            ratios = signs * ratios.reshape(*terms.shape, -1)
            if not self._whole.signed:
                return np.asarray(np.linalg.norm(ratios, axis=0))
            parts = np.maximum(ratios, 0), np.minimum(ratios, 0)
            return np.asarray(np.maximum(*(np.linalg.norm(part, axis=0) for part in parts)))

        roots = self._whole.moment_roots()
        maxima = [self.draws.maxima(root[terms.ravel()], norms) for root in roots]
        return Reference(np.max(maxima, axis=0), self.draws.df)

    @cached_property
    def _uniform(self) -> Reference:
        return self._reference(np.arange(self._terms.shape[1]))

    @cached_property
    def _pointwise(self) -> Reference:
        """That of the combination whose terms err together most."""
        root = self._whole.moment_roots()[0]
        variance = np.square((np.sign(self._weights) * root[self._terms]).sum(axis=0)).sum(axis=1)
        together = variance if self._whole.signed else np.abs(variance - len(self._terms))
        return self._reference(together.argmax(keepdims=True))

    def reference(self, sign: int) -> Reference:
        return self._uniform

    def pointwise_radius(self, alpha: float) -> float:
        return self._pointwise.critical_value(alpha)

    def pointwise_pvalue(self, radius: float) -> float:
        return self._pointwise.pvalue(radius)


class Projection(Inversion):
    """The range of a linear map over another band: valid wherever that is, and conservative."""

    def __init__(self, whole: Inversion, by: LinearMap) -> None:
        self._whole, self._by, self.draws = whole, by, whole.draws
        self._terms = max(int(np.count_nonzero(by.matrix, axis=1).max()), 1)

    def limits(self, radius: Radius) -> tuple[Array, Array]:
        radii = np.broadcast_to(radius, self._by.index.size)
        found = np.empty((2, len(radii)))
        for each in np.unique(radii):
            rows = radii == each
            found[:, rows] = range_over(self._by.matrix[rows], *self._whole.limits(each))
        return found[0], found[1]

    def reference(self, sign: int) -> Reference:
        return self._whole.reference(0)

    def pointwise_radius(self, alpha: float) -> float:
        """Bonferroni's bound over the terms of one combination, but never beyond the band."""
        bound = self._whole.pointwise_radius(alpha / self._terms)
        return min(bound, self.reference(0).critical_value(alpha))

    def pointwise_pvalue(self, radius: float) -> float:
        bound = self._terms * self._whole.pointwise_pvalue(radius)
        return min(bound, self.reference(0).pvalue(radius))


def range_over(matrix: Array, lower: Array, upper: Array) -> tuple[Array, Array]:
    """The least and greatest image of a box, whose sides may be infinite."""
    rows, columns = np.nonzero(matrix)
    ends = matrix[rows, columns] * np.array([lower, upper])[:, columns]
    least, most = (np.bincount(rows, end, len(matrix)) for end in np.sort(ends, axis=0))
    return least, most
