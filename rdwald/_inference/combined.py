"""Bands for linear combinations of effects, from the effects' own nested bands."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from rdwald._base.aliases import Array
from rdwald._inference.draws import Reference, without_rounding
from rdwald._inference.index import LinearMap
from rdwald._inference.inversion import (
    CriticalValue,
    NestedBands,
    critical_value_grid,
    next_tabulated,
)

_DECIMALS = 9  # of a dependence, so that rounding does not choose among equal ones


def combined(whole: NestedBands, by: LinearMap) -> NestedBands:
    if whole.moment_roots():
        return Ball(whole, by)
    return Projection(whole, by)


def _greatest_sum(tables: Array, radii: Array) -> Array:
    """Return the maximum of sum_g f_g(t_g) over sum_g t_g^2 <= r^2, at each radius r.

    ``tables`` holds the rising f_g, as terms by combinations by radii. Halves are joined in turn,
    so that rounding the radii up does not pile up.
    """
    if len(tables) == 1:
        return np.asarray(tables[0])
    first_half, second_half = np.array_split(tables, 2)
    first = _greatest_sum(first_half, radii)
    second = _greatest_sum(second_half, radii)
    greatest = np.empty(first.shape)
    for index, radius in enumerate(radii):
        spare = next_tabulated(radii, np.sqrt(radius**2 - radii[: index + 1] ** 2))
        greatest[:, index] = (first[:, : index + 1] + second[:, spare]).max(axis=1)
    return greatest


def _finite_sizes(terms: Array) -> Array:
    return np.abs(np.where(np.isfinite(terms), terms, 0.0))


class Ball(NestedBands):
    """The range of each combination as its terms' t statistics cover the ball sum(t^2) <= c^2.

    The critical value c bounds that norm over all the combinations. So the band holds even where
    quantiles move in steps. Every combination has the same number of terms.
    """

    def __init__(self, whole: NestedBands, by: LinearMap) -> None:
        self._whole = whole
        self.draws = replace(whole.draws, own_df=None)  # each term has its own
        self._radii = critical_value_grid(*self.draws.rules.combined_radii)
        count = len(by.matrix)
        _, columns = np.nonzero(by.matrix)
        self._terms = columns.reshape(count, -1).T  # terms by combinations
        self._weights = by.matrix[np.arange(count), self._terms][..., None]

    @cached_property
    def _table(self) -> tuple[Array, Array]:
        ends = np.stack([self._whole.own_limits(radius) for radius in self._radii], axis=-1)
        ends = self._weights * ends[:, self._terms]
        lower = -_greatest_sum(-ends.min(axis=0), self._radii)
        upper = _greatest_sum(ends.max(axis=0), self._radii)
        # Whole numbers can cancel exactly, and rounding must not decide if a limit is then zero.
        sizes = _finite_sizes(ends).sum(axis=(0, 1))
        return without_rounding(lower, sizes), without_rounding(upper, sizes)

    def limits(self, critical: CriticalValue) -> tuple[Array, Array]:
        lower, upper = self._table
        rows = np.arange(len(lower))
        columns = next_tabulated(self._radii, critical)
        return lower[rows, columns], upper[rows, columns]

    def _reference(self, combinations: Array) -> Reference:
        """Return the null distribution of the largest norm among some combinations."""
        terms = self._terms[:, combinations]
        signs = np.sign(self._weights[:, combinations])

        def norms(ratios: Array) -> Array:
            ratios = signs * ratios.reshape(*terms.shape, -1)
            if not self._whole.signed:
                return np.asarray(np.linalg.norm(ratios, axis=0))
            upward = np.linalg.norm(np.maximum(ratios, 0), axis=0)
            downward = np.linalg.norm(np.minimum(ratios, 0), axis=0)
            return np.asarray(np.maximum(upward, downward))

        roots = self._whole.moment_roots()
        maxima = [self.draws.maxima(root[terms.ravel()], norms) for root in roots]
        return Reference(np.max(maxima, axis=0), self.draws.df)

    @cached_property
    def _uniform(self) -> Reference:
        return self._reference(np.arange(self._terms.shape[1]))

    @cached_property
    def _pointwise(self) -> Reference:
        """The null distribution of the norm, for the combination whose terms are most dependent."""
        root = self._whole.moment_roots()[0]
        summed = (np.sign(self._weights) * root[self._terms]).sum(axis=0)
        dependence = np.square(summed).sum(axis=1)
        if not self._whole.signed:
            dependence = np.abs(dependence - len(self._terms))
        return self._reference(dependence.round(_DECIMALS).argmax(keepdims=True))

    def reference(self, sign: int) -> Reference:
        return self._uniform

    def pointwise_critical_value(self, alpha: float) -> float:
        return self._pointwise.critical_value(alpha)

    def pointwise_pvalue(self, statistic: float) -> float:
        return self._pointwise.pvalue(statistic)


class Projection(NestedBands):
    """The range of a linear map over another band: valid wherever that is, and conservative."""

    def __init__(self, whole: NestedBands, by: LinearMap) -> None:
        self._whole = whole
        self._by = by
        self.draws = replace(whole.draws, own_df=None)  # each term has its own
        self._term_count = max(int(np.count_nonzero(by.matrix, axis=1).max()), 1)

    def limits(self, critical: CriticalValue) -> tuple[Array, Array]:
        critical = np.broadcast_to(critical, self._by.index.size)
        limits = np.empty((2, len(critical)))
        for each in np.unique(critical):
            rows = critical == each
            limits[:, rows] = _range_over(self._by.matrix[rows], *self._whole.own_limits(each))
        return limits[0], limits[1]

    def reference(self, sign: int) -> Reference:
        return self._whole.reference(0)

    def pointwise_critical_value(self, alpha: float) -> float:
        """Return Bonferroni's critical value for one combination's terms, or the band's if less."""
        bound = self._whole.pointwise_critical_value(alpha / self._term_count)
        return min(bound, self.reference(0).critical_value(alpha))

    def pointwise_pvalue(self, statistic: float) -> float:
        bound = self._term_count * self._whole.pointwise_pvalue(statistic)
        return min(bound, self.reference(0).pvalue(statistic))


def _range_over(matrix: Array, lower: Array, upper: Array) -> tuple[Array, Array]:
    """Return the range of ``matrix @ x`` over lower <= x <= upper, which may be infinite."""
    rows, columns = np.nonzero(matrix)
    ends = matrix[rows, columns] * np.array([lower, upper])[:, columns]
    least = np.bincount(rows, ends.min(axis=0), len(matrix))
    greatest = np.bincount(rows, ends.max(axis=0), len(matrix))
    sizes = np.bincount(rows, _finite_sizes(ends).sum(axis=0), len(matrix))
    return without_rounding(least, sizes), without_rounding(greatest, sizes)
