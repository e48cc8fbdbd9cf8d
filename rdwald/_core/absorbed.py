"""Covariate adjustment with absorbed fixed effects, which equals that with their dummies."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse

from rdwald._base.aliases import Array, Sparse
from rdwald._core.adjustment import Explained, Regression
from rdwald._core.clusters import Clusters
from rdwald._core.levels import Edges, Levels
from rdwald._core.sample import Sample


def _edges_of(factors: Array) -> Edges:
    """Return each observation's two categories as nodes. With one factor, all share the second."""
    first = Clusters(factors[:, 0])
    if factors.shape[1] == 1:
        shared = np.full(len(factors), first.count, factors.dtype)
        return Edges(first.index, shared, first.count + 1)
    second = Clusters(factors[:, 1])
    return Edges(first.index, second.index + first.count, first.count + second.count)


class AbsorbedAdjustment(Regression):
    """The adjustment for fixed effects and any other covariates.

    The regressors are both sides' polynomials and then the covariates, net of the fixed effects.
    With ``main``, it fits what that leaves unidentified: one shift for each connected set.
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
        self._edges: Edges
        if main is None:
            self._edges = _edges_of(sample.factors)
        else:
            self._edges = main._edges.between(main._levels.parts)
        inside = self._edges.take(self._rows)
        self._members = self._edges.incidence()
        self._members_inside = inside.incidence()
        self._levels: Levels = Levels(inside, self._kernel)
        self._polynomial_terms = terms = 2 * (degree + 1)

        z, own_variance = self._net_of_polynomials()
        spreads = np.sqrt(self._kernel @ z**2 / self._kernel.sum())
        design = np.hstack([self._polynomials(), z])
        if variance is None:
            variance = own_variance
        variance = np.append(self._kernel @ design[:, :terms] ** 2, variance)
        effects = self._levels.solve(self._members_inside.T @ (design * self._kernel[:, None]))
        design -= self._members_inside @ effects
        self._factorize(design, variance, self._levels.rank - terms)
        self._design_effects = effects[:, self._kept]
        self.spreads = spreads * self._kept[terms:]
        self.dropped = tuple(np.flatnonzero(~self._kept[terms:]).tolist())
        if main is None:
            combination = self._dependencies()
            explained = self._members @ (effects @ combination)
            self._leftovers = self._z @ combination[terms:] - explained
            columns = self._columns_with_contrast(self._leftovers, derivative) - terms
            self.absorbing = tuple(np.where(columns < 0, z.shape[1], columns).tolist())

    def _polynomials(self) -> Array:
        columns = np.zeros((len(self._rows), 2, self._degree + 1))
        for index, (side, fit) in enumerate(self._side_fits):
            columns[side, index] = fit.basis.T
        return columns.reshape(len(columns), -1)

    def _solve(self, level_sums: Array, column_sums: Array) -> tuple[Array, Array]:
        """Return the estimated fixed effects and the covariates' coefficients."""
        slopes = np.zeros((len(self._kept), *column_sums.shape[1:]))
        slopes[self._kept] = self._inverse @ column_sums
        effects = self._levels.solve(level_sums)
        effects -= self._design_effects @ slopes[self._kept]
        return effects, slopes[self._polynomial_terms :]

    def _fit(self, g: Array) -> tuple[Array, Array]:
        weighted = self._root_kernel * g[self._rows]
        level_sums = self._members_inside.T @ (self._root_kernel * weighted)
        return self._solve(level_sums, weighted @ self._design)

    def slopes(self, g: Array) -> Array:
        _, slopes = self._fit(g)
        return slopes

    def net(self, g: Array) -> Array:
        effects, slopes = self._fit(g)
        return np.asarray(g - self._members @ effects - self._z @ slopes)

    def adjust(self, contrast: Array) -> Array:
        level_sums = self._members.T @ contrast
        column_sums = np.append(np.zeros(self._polynomial_terms), contrast @ self._z)[self._kept]
        direction = self._inverse @ (column_sums - level_sums @ self._design_effects)
        level_effects = self._members_inside @ self._levels.solve(level_sums)
        adjusted = contrast.copy()
        adjusted[self._rows] -= self._root_kernel * (self._design @ direction)
        adjusted[self._rows] -= self._kernel * level_effects
        return adjusted

    def mean_leverage(self, contrast: Array) -> float:
        """Return the mean leverage of the whole regression, less that of the polynomials alone."""
        squares = contrast[self._rows] ** 2
        total = self._levels.leverage(squares * self._kernel) + self._column_leverage(contrast)
        for side, fit in self._side_fits:
            total -= squares[side] @ fit.leverage()
        return float(total / (contrast @ contrast))

    def cluster_leverage(self, contrast: Array, clusters: Clusters) -> float:
        count = len(self._rows)
        layout = contrast[self._rows], clusters.index[self._rows], np.arange(count + 1)
        by_cluster = sparse.csc_array(layout, shape=(clusters.count, count)).tocsr()
        total = self._levels.trace(
            by_cluster @ self._members_inside, by_cluster @ self._weighted_levels.T
        )
        total += np.sum(self._inverse * self._cluster_products(contrast, clusters, self._design))
        polynomials = self._polynomials() * self._root_kernel[:, None]
        products = self._cluster_products(contrast, clusters, polynomials)
        total -= np.trace(np.linalg.solve(polynomials.T @ polynomials, products))
        return float(total / (contrast @ contrast))

    @cached_property
    def _weighted_levels(self) -> Sparse:
        return self._members_inside.T.multiply(self._kernel).tocsr()

    @cached_property
    def _products_with_main_levels(self) -> tuple[Sparse, Array]:
        """The cross products of this fit's dummies, and of its design, with the main dummies."""
        assert self._main is not None
        members = self._main._members[self._rows]
        with_design = members.T @ (self._design * self._root_kernel[:, None])
        return self._weighted_levels @ members, with_design.T

    def explain(self, intervals: Array, table: Array, less: Explained | None = None) -> Explained:
        count = len(self._rows)
        layout = self._kernel, intervals[self._rows], np.arange(count + 1)
        weighted_intervals = sparse.csr_array(layout, shape=(count, len(table)))
        level_sums = self._members_inside.T @ weighted_intervals @ table
        column_sums = self._column_sums(intervals, table, less)
        if less is not None:
            with_levels, with_design = self._products_with_main_levels
            of_columns = self._weighted_levels @ less.z[self._rows] @ less.slopes
            level_sums -= of_columns + with_levels @ less.effects
            column_sums -= with_design @ less.effects
        effects, slopes = self._solve(level_sums, column_sums)
        members = self._members
        if self._main is not None:
            members = self._main._members
            effects = effects[self._main._levels.parts]
        used = self._kept[self._polynomial_terms :]
        return Explained(self._z[:, used], slopes[used], members, effects)

    def rest(self, wider: Array) -> Regression | None:
        # A polynomial that the fixed effects determine has no spread of its own to be judged by.
        lost_terms = np.count_nonzero(~self._kept[: self._polynomial_terms])
        variance = np.append(np.full(lost_terms, wider.sum()), self._dropped_variance(wider))
        sample = replace(self._sample, z=self._leftovers)
        return AbsorbedAdjustment(sample, wider, self._degree + 1, 0, variance, self)
