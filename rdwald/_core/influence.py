"""Influence functions in factored form, and their covariance.

The influence of observation i on a set of contrasts is its score times its residuals. For step
functions of the outcome, those residuals are

    table[intervals[i]] + regressors[i] @ loadings + basis[i] @ polynomials - members[i] @ effects

where the last three terms take off the fit on the covariates, the side's polynomial and any fixed
effects. The covariance follows from sums over the intervals, or from a block of rows at a time. No
array of all the rows by contrasts is ever formed.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rdwald._base.aliases import Array, Sparse
from rdwald._core.blocks import blocks
from rdwald._core.clusters import Clusters
from rdwald._core.polynomial import moment_matrix
from rdwald._core.residuals import ResidualFit
from rdwald._core.sums import sums_by_code
from rdwald._core.weights import LocalContrast

_ROUNDING_OF_VARIANCE = 1e-11  # a variance this small beside its terms is zero
_ROUNDING_OF_CONTRAST = 1e-12  # and so is a contrast
_MANY_STEPS = 400
_FEW_JUMPS = 10  # of each function


@dataclass(frozen=True)
class Steps:
    """Functions that are constant on intervals of the outcome.

    Function t has the value ``table[intervals[i], t]`` at observation i of one window.
    """

    intervals: Array
    table: Array
    # Sums over the intervals are free of the table, so functions on the same intervals share them.
    sums: dict[tuple[str, int], Array] = field(default_factory=dict)

    def with_table(self, table: Array) -> "Steps":
        """Return other functions on the same intervals."""
        return Steps(self.intervals, table, self.sums)

    def contrasts(self, local: LocalContrast) -> Array:
        """Return each function's jump or kink at the cutoff."""
        changes = np.bincount(self.intervals, local.weights, len(self.table)) @ self.table
        largest = np.sqrt(len(self.intervals) * (local.weights @ local.weights))
        rounding = _ROUNDING_OF_CONTRAST * largest * np.abs(self.table).max(axis=0)
        return np.where(np.abs(changes) < rounding, 0.0, changes)


class SideTerms(NamedTuple):
    """The factors of the influence, for a range of one side's observations."""

    intervals: Array
    scores: Array
    regressors: list[Array]  # with the polynomial's basis last


def _side_by_side(matrices: Sequence[Array], rows: int) -> Array:
    if not matrices:
        return np.empty((rows, 0))
    if len(matrices) == 1:
        return matrices[0]
    return np.hstack(matrices)


class Influence:
    """The influence on the contrasts of some step functions, and then of some plain columns."""

    def __init__(
        self, errors: ResidualFit, scores: Array, steps: Steps | None, residuals: Sequence[Array]
    ) -> None:
        """Build it from the ``steps`` and from the ``residuals`` of the plain columns."""
        self.errors = errors
        self.scores = scores
        self.steps = steps
        self.members: Sparse = None  # the dummies of fixed effects, where steps have any
        step_count = 0 if steps is None else steps.table.shape[1]
        self.size = step_count + len(residuals)
        self.loadings = np.eye(len(residuals), self.size, step_count)
        regressors = [column[:, None] for column in residuals]
        if steps is not None:
            self.table = np.zeros((len(steps.table), self.size))
            self.table[:, :step_count] = steps.table
            self.polynomials = self._minus_polynomial_fits()
            if errors.adjustment.count:
                explained = errors.adjustment.explain(steps.intervals, self.table)
                self.loadings = np.vstack([self.loadings, -explained.slopes])
                regressors.append(errors.polynomial_residuals(explained.z))
                if explained.members is not None:
                    self._absorb(explained.members, explained.effects)
        self.regressors = _side_by_side(regressors, len(errors.sample))

    def _basis_sums(self, name: str, index: int, weights: Array) -> Array:
        """Sum one side's polynomial basis over each interval, under the weights called ``name``."""
        assert self.steps is not None
        if (name, index) not in self.steps.sums:
            side, fit = self.errors.side_fits[index]
            intervals = self.steps.intervals[side]
            sums = sums_by_code(intervals, len(self.table), weights, fit.basis.T)
            self.steps.sums[name, index] = sums
        return self.steps.sums[name, index]

    def _minus_polynomial_fits(self) -> list[Array]:
        coefficients = []
        for index, fit in enumerate(self.errors.fits):
            sums = self._basis_sums("kernel", index, fit.kernel)
            coefficients.append(-fit.inverse @ sums.T @ self.table)
        return coefficients

    def _absorb(self, members: Sparse, effects: Array) -> None:
        """Take off the fixed effects, of which each side's polynomial explains a part."""
        self.members = members
        self.effects = effects
        for coefficients, (side, fit) in zip(self.polynomials, self.errors.side_fits, strict=True):
            sums = members[side].T @ (fit.basis * fit.kernel).T
            coefficients += fit.inverse @ sums.T @ effects

    def _rows(self, side: int, span: slice) -> slice:
        """Turn a range of one side's observations into a range of the window's."""
        whole = self.errors.sample.sides[side]
        return slice(whole.start + span.start, min(whole.start + span.stop, whole.stop))

    def side_terms(self, side: int, span: slice) -> SideTerms:
        assert self.steps is not None
        rows = self._rows(side, span)
        basis = self.errors.fits[side].basis
        regressors = [*self.regressors[rows].T, *basis[:, span]]
        return SideTerms(self.steps.intervals[rows], self.scores[rows], regressors)

    def side_loadings(self, side: int) -> Array:
        """Return the coefficients on the regressors of ``side_terms``."""
        return np.vstack([self.loadings, self.polynomials[side]])

    def by_row(self, side: int, span: slice) -> Array:
        """Return the influence in a range of one side, as observations by contrasts."""
        rows = self._rows(side, span)
        if self.steps is None:
            return np.asarray((self.regressors[rows] * self.scores[rows, None]) @ self.loadings)
        terms = self.side_terms(side, span)
        influence: Array = np.transpose(terms.regressors) @ self.side_loadings(side)
        influence += self.table.take(terms.intervals, axis=0)
        if self.members is not None:
            influence -= self.members[rows] @ self.effects
        influence *= terms.scores[:, None]
        return influence

    def _covariance_by_rows(self) -> Array:
        total = np.zeros((self.size, self.size))
        for side, fit in enumerate(self.errors.fits):
            for span in blocks(len(fit.kernel)):
                influence = self.by_row(side, span)
                total += influence.T @ influence
        return total

    @cached_property
    def _jumps(self) -> Sparse:
        """The table's changes from one interval to the next, if it is large and they are few."""
        if self.size < _MANY_STEPS:
            return None
        from scipy.sparse import csr_array

        jumps = csr_array(np.diff(self.table, axis=0, prepend=0.0).T)
        return jumps if jumps.nnz < _FEW_JUMPS * self.size else None

    def _table_product(self, matrix: Array) -> Array:
        """Return ``table.T @ matrix``. Summing by parts spares a cubic cost."""
        if self._jumps is None:
            return np.asarray(self.table.T @ matrix)
        return np.asarray(self._jumps @ matrix[::-1].cumsum(axis=0)[::-1])

    def independent_covariance(self) -> Array:
        """Return the sum of the observations' outer products, expanded term by term."""
        if self.members is not None:
            return self._covariance_by_rows()
        scored = self.regressors * self.scores[:, None]
        total: Array = self.loadings.T @ (scored.T @ scored) @ self.loadings
        if self.steps is None:
            return total
        count = len(self.table)
        for index, (side, fit) in enumerate(self.errors.side_fits):
            polynomial = self.polynomials[index]
            intervals = self.steps.intervals[side]
            scores = self.scores[side]
            squares = scores * scores
            basis_sums = self._basis_sums("squared scores", index, squares)
            by_interval = basis_sums @ polynomial
            if len(self.loadings):
                by_interval += sums_by_code(intervals, count, scores, scored[side]) @ self.loadings
            cross = self._table_product(by_interval)
            if len(self.loadings):
                with_basis = fit.basis @ (scored[side] * scores[:, None])
                cross += polynomial.T @ with_basis @ self.loadings
            total += cross + cross.T + self._table_product(basis_sums[:, :1] * self.table)
            total += polynomial.T @ moment_matrix(fit.basis, squares) @ polynomial
        return total

    def by_cluster(self, clusters: Clusters, scores: Array) -> Callable[[slice], Array]:
        """Return a function that gives the summed influence of a range of the clusters."""
        sums = [sums_by_code(clusters.index, clusters.count, scores, self.regressors)]
        if self.steps is None:
            return lambda span: sums[0][span] @ self.loadings
        from scipy.sparse import coo_array, csc_array

        for side, fit in self.errors.side_fits:
            index = clusters.index[side]
            sums.append(sums_by_code(index, clusters.count, scores[side], fit.basis.T))
        shape = clusters.count, len(self.table)
        by_interval = coo_array((scores, (clusters.index, self.steps.intervals)), shape=shape)
        is_small = clusters.count * len(self.table) <= len(scores)
        products = [
            (by_interval.toarray() if is_small else by_interval.tocsr(), self.table),
            (np.hstack(sums), np.vstack([self.loadings, *self.polynomials])),
        ]
        if self.members is not None:
            layout = -scores, clusters.index, np.arange(len(scores) + 1)
            cluster_rows = csc_array(layout, shape=(clusters.count, len(scores))).tocsr()
            products.append((cluster_rows @ self.members, self.effects))
        return lambda span: np.asarray(sum(left[span] @ right for left, right in products))

    def rounding(self) -> Array:
        """Return, for each contrast, the variance that cannot be told from zero."""
        if self.steps is None:
            return np.zeros(self.size)
        largest = (self.scores @ self.scores) * np.abs(self.table).max(axis=0) ** 2
        return np.asarray(_ROUNDING_OF_VARIANCE * largest)
