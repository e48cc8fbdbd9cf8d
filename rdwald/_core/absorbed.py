"""Covariate adjustment with fixed effects, which gives the numbers of their dummies."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from rdwald._base.aliases import Array
from rdwald._core.adjustment import Explained, Regression
from rdwald._core.clusters import Clusters
from rdwald._core.levels import Levels, incidence
from rdwald._core.sample import Sample


def _nodes(factors: Array) -> tuple[Array, Array, int]:
    """Each row's two nodes, numbered over the levels that are present, and how many there are."""
    first = Clusters(factors[:, 0])
    if factors.shape[1] == 1:
        return first.index, np.full(len(factors), first.count, factors.dtype), first.count + 1
    second = Clusters(factors[:, 1])
    return first.index, second.index + first.count, first.count + second.count


class AbsorbedAdjustment(Regression):
    """The design is both sides' polynomials and then the columns, each net of the fixed effects.

    With ``main``, it fits what that leaves open: one shift for each of its connected parts.
    """

    def __init__(
        self,
        sample: Sample,
        kernel: Array,
        degree: int,
        derivative: int,
        variance: Array | None = None,
        main: "AbsorbedAdjustment | None" = None,
    ) -> None:
        assert sample.factors is not None
        super().__init__(sample, kernel, degree)
        self._main = main
        self._ends: tuple[Array, Array]
        if main is None:
            first, second, size = _nodes(sample.factors)
        else:
            parts = main._levels.parts
            first, second, size = parts[main._ends[0]], parts[main._ends[1]], parts.max() + 1
        self._ends, self._members = (first, second), incidence(first, second, size)
        first, second = first[self._rows], second[self._rows]
        self._inside = incidence(first, second, size)
        self._levels: Levels = Levels(first, second, size, self._kernel)
        self._terms = terms = 2 * (degree + 1)
        z, own = self._about_polynomials()
        spreads = np.sqrt(self._kernel @ z**2 / self._kernel.sum())
        design = np.hstack([self._polynomials(), z])
        own = np.append(
            self._kernel @ design[:, :terms] ** 2, own if variance is None else variance
        )
        effects = self._levels.solve(self._inside.T @ (design * self._kernel[:, None]))
        design -= self._inside @ effects
        self._factorize(design, own, self._levels.rank - terms)
        self._effects = effects[:, self._kept]  # of the design's columns
        self.spreads = spreads * self._kept[terms:]
        self.dropped = tuple(np.flatnonzero(~self._kept[terms:]).tolist())
        if main is None:
            combination = self._dependencies()
            self._leftovers = self._z @ combination[terms:] - self._members @ (
                effects @ combination
            )
            columns = self._with_contrast(self._leftovers, derivative) - terms
            self.absorbing = tuple(np.where(columns < 0, z.shape[1], columns).tolist())

    def _polynomials(self) -> Array:
        columns = np.zeros((len(self._rows), 2, self._degree + 1))
        for index, (side, fit) in enumerate(self._fits):
            columns[side, index] = fit.basis.T
        return columns.reshape(len(columns), -1)

    def _solve(self, level_sums: Array, column_sums: Array) -> tuple[Array, Array]:
        """The levels' effects and the columns' slopes."""
        slopes = np.zeros((len(self._kept), *column_sums.shape[1:]))
        slopes[self._kept] = self._inverse @ column_sums
        effects = self._levels.solve(level_sums)
        effects -= self._effects @ slopes[self._kept]
        return effects, slopes[self._terms :]

    def _fit(self, g: Array) -> tuple[Array, Array]:
        weighted = self._root_kernel * g[self._rows]
        return self._solve(self._inside.T @ (self._root_kernel * weighted), weighted @ self._design)

    def slopes(self, g: Array) -> Array:
        return self._fit(g)[1]

    def net(self, g: Array) -> Array:
        effects, slopes = self._fit(g)
        return np.asarray(g - self._members @ effects - self._z @ slopes)

    def adjust(self, contrast: Array) -> Array:
        sums = self._members.T @ contrast
        columns = np.append(np.zeros(self._terms), contrast @ self._z)[self._kept]
        direction = self._inverse @ (columns - sums @ self._effects)
        adjusted = contrast.copy()
        adjusted[self._rows] -= self._root_kernel * (self._design @ direction)
        adjusted[self._rows] -= self._kernel * (self._inside @ self._levels.solve(sums))
        return adjusted

    def mean_leverage(self, contrast: Array) -> float:
        """That of the whole regression, less that of the polynomials alone."""
        squares = contrast[self._rows] ** 2
        total = self._levels.leverage(squares * self._kernel) + self._column_leverage(contrast)
        total -= sum(squares[side] @ fit.leverage() for side, fit in self._fits)
        return float(total / (contrast @ contrast))

    @cached_property
    def _weighted_levels(self) -> Any:
        return self._inside.T.multiply(self._kernel).tocsr()

    @cached_property
    def _with_main_levels(self) -> tuple[Any, Array]:
        """The products of the levels, and of the design, with the main fit's levels."""
        assert self._main is not None
        members = self._main._members[self._rows]
        columns = members.T @ (self._design * self._root_kernel[:, None])
        return self._weighted_levels @ members, columns.T

    def explain(self, cells: Array, table: Array, less: Explained | None = None) -> Explained:
        count = len(self._rows)
        layout = self._kernel, cells[self._rows], np.arange(count + 1)
        sums = self._inside.T @ sparse.csr_array(layout, shape=(count, len(table))) @ table
        column_sums = self._column_sums(cells, table, less)
        if less is not None:
            levels, columns = self._with_main_levels
            sums -= self._weighted_levels @ less.z[self._rows] @ less.slopes + levels @ less.effects
            column_sums -= columns @ less.effects
        effects, slopes = self._solve(sums, column_sums)
        members, used = self._members, self._kept[self._terms :]
        if self._main is not None:
            members, effects = self._main._members, effects[self._main._levels.parts]
        return Explained(self._z[:, used], slopes[used], members, effects)

    def rest(self, wider: Array) -> Regression | None:
        # A polynomial that the fixed effects determine has no spread of its own to be judged by.
        polynomials = np.full(np.count_nonzero(~self._kept[: self._terms]), wider.sum())
        variance = np.append(polynomials, self._dropped_variance(wider))
        sample = replace(self._sample, z=self._leftovers)
        return AbsorbedAdjustment(sample, wider, self._degree + 1, 0, variance, self)
