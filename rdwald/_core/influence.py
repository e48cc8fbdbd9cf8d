"""Influence functions in factored form, and their covariance.

The influence of row ``i`` on a set of contrasts is ``scores[i]`` times its residuals. For step
functions of the outcome those residuals are a table row, chosen by the cell in which the outcome
falls, less a few regressors times their coefficients. The covariance follows from sums over
cells, and no array of rows by contrasts is ever formed.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from rdwald._base.aliases import Array
from rdwald._core.cells import cell_sums
from rdwald._core.clusters import Clusters
from rdwald._core.polynomial import moment_matrix
from rdwald._core.weights import LocalWald

_CANCELLATION = 1e-11  # a variance this small beside its terms is rounding
_ROUNDING = 1e-12  # and so is a contrast


@dataclass(frozen=True)
class Steps:
    """Functions that are constant on cells: function ``t`` is ``table[cells[i], t]`` at row i."""

    cells: Array
    table: Array

    def contrasts(self, local: LocalWald) -> Array:
        sums = np.bincount(self.cells, local.weights, len(self.table)) @ self.table
        rounding = _ROUNDING * np.sqrt(len(self.cells) * (local.weights @ local.weights))
        return np.where(np.abs(sums) < rounding * np.abs(self.table).max(axis=0), 0.0, sums)


class Influence:
    """The influence on the contrasts of some step functions, then of some plain columns."""

    def __init__(
        self,
        local: LocalWald,
        scores: Array,
        steps: Steps | None,
        columns: Sequence[Array],
        *,
        net: bool = True,
    ) -> None:
        """Without ``net``, the columns are not adjusted for the covariates."""
        self.local, self.scores, self.steps = local, scores, steps
        residuals = local.residuals if net else local.polynomial_residuals
        regressors = [residuals(column)[:, None] for column in columns]
        width = 0 if steps is None else steps.table.shape[1]
        self.size = width + len(columns)
        self.loadings = np.eye(len(columns), self.size, width)
        if steps is not None:
            self.table = np.pad(steps.table, ((0, 0), (0, len(columns))))
            self.polynomials = [
                -fit.inverse
                @ cell_sums(steps.cells[side], len(self.table), fit.kernel, fit.basis.T).T
                @ self.table
                for side, fit in zip(local.sample.sides, local.fits, strict=True)
            ]
            if local.adjustment.count:
                z, slopes = local.adjustment.fit_cells(steps.cells, len(self.table))
                self.loadings = np.vstack([self.loadings, -slopes @ self.table])
                regressors.append(local.polynomial_residuals(z))
        regressors = regressors or [np.empty((len(local.sample), 0))]
        self.regressors = regressors[0] if len(regressors) == 1 else np.hstack(regressors)

    def independent_covariance(self) -> Array:
        """The sum of the rows' outer products."""
        local, scores = self.local, self.scores
        scaled = self.regressors * scores[:, None]
        total: Array = self.loadings.T @ (scaled.T @ scaled) @ self.loadings
        if self.steps is None:
            return total
        count = len(self.table)
        for side, fit, slopes in zip(local.sample.sides, local.fits, self.polynomials, strict=True):
            cells, square = self.steps.cells[side], scores[side] ** 2
            by_cell = cell_sums(cells, count, square, fit.basis.T)
            cross = self.table.T @ (
                by_cell @ slopes
                + cell_sums(cells, count, scores[side], scaled[side]) @ self.loadings
            )
            cross += slopes.T @ (fit.basis @ (scaled[side] * scores[side, None])) @ self.loadings
            total += cross + cross.T + (self.table.T * by_cell[:, 0]) @ self.table
            total += slopes.T @ moment_matrix(fit.basis, square) @ slopes
        return total

    def cluster_scores(self, clusters: Clusters) -> Callable[[int, int], Array]:
        """A function that gives the summed influence of a range of the window's clusters."""
        local = self.local
        sums = [cell_sums(clusters.index, clusters.count, self.scores, self.regressors)]
        if self.steps is None:
            return lambda start, stop: sums[0][start:stop] @ self.loadings
        from scipy.sparse import coo_array

        for side, fit in zip(local.sample.sides, local.fits, strict=True):
            sums.append(
                cell_sums(clusters.index[side], clusters.count, self.scores[side], fit.basis.T)
            )
        dense, loadings = np.hstack(sums), np.vstack([self.loadings, *self.polynomials])
        shape = clusters.count, len(self.table)
        cells = coo_array((self.scores, (clusters.index, self.steps.cells)), shape=shape)
        cells = cells.toarray() if shape[0] * shape[1] <= len(self.scores) else cells.tocsr()
        return lambda start, stop: cells[start:stop] @ self.table + dense[start:stop] @ loadings

    def rounding(self) -> Array:
        """The variances that cannot be told from zero."""
        if self.steps is None:
            return np.zeros(self.size)
        scores = self.scores
        return np.asarray(_CANCELLATION * (scores @ scores) * np.abs(self.table).max(axis=0) ** 2)
