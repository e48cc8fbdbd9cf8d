"""Influence functions in factored form, and their covariance.

The influence of row ``i`` on a set of contrasts is ``scores[i]`` times its residuals. For step
functions of the outcome those residuals are a table row, chosen by the cell in which the outcome
falls, less a few regressors times their coefficients. The covariance follows from sums over
cells, or from a block of rows at a time. No array of all the rows by contrasts is ever formed.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from rdwald._base.aliases import Array
from rdwald._core.blocks import blocks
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
        self, local: LocalWald, scores: Array, steps: Steps | None, columns: Sequence[Array]
    ) -> None:
        """``columns`` are residuals already."""
        self.local, self.scores, self.steps = local, scores, steps
        self.members: Any = None  # with ``effects``, what fixed effects explain of the steps
        regressors = [column[:, None] for column in columns]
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
                explained = local.adjustment.explain(steps.cells, self.table)
                self.loadings = np.vstack([self.loadings, -explained.slopes])
                regressors.append(local.polynomial_residuals(explained.z))
                if explained.members is not None:
                    self._absorb(explained.members, explained.effects)
        regressors = regressors or [np.empty((len(local.sample), 0))]
        self.regressors = regressors[0] if len(regressors) == 1 else np.hstack(regressors)

    def _absorb(self, members: Any, effects: Array) -> None:
        self.members, self.effects = members, effects
        pairs = zip(self.local.sample.sides, self.local.fits, strict=True)
        for slopes, (side, fit) in zip(self.polynomials, pairs, strict=True):
            slopes += fit.inverse @ (members[side].T @ (fit.basis * fit.kernel).T).T @ effects

    def _rows(self, side: int, span: slice) -> slice:
        whole = self.local.sample.sides[side]
        return slice(whole.start + span.start, min(whole.start + span.stop, whole.stop))

    def side_terms(self, side: int, span: slice) -> tuple[Array, Array, list[Array]]:
        """For a range of one side's rows: the steps' cells, the scores and the regressors."""
        assert self.steps is not None
        rows, basis = self._rows(side, span), self.local.fits[side].basis
        regressors = [*self.regressors[rows].T, *basis[:, span]]
        return self.steps.cells[rows], self.scores[rows], regressors

    def side_loadings(self, side: int) -> Array:
        """Of those regressors."""
        return np.vstack([self.loadings, self.polynomials[side]])

    def row_scores(self, side: int, span: slice) -> Array:
        """The influence of a range of one side's rows."""
        rows = self._rows(side, span)
        if self.steps is None:
            return np.asarray((self.regressors[rows] * self.scores[rows, None]) @ self.loadings)
        cells, scores, regressors = self.side_terms(side, span)
        found: Array = np.transpose(regressors) @ self.side_loadings(side)
        found += self.table.take(cells, axis=0)
        if self.members is not None:
            found -= self.members[rows] @ self.effects
        found *= scores[:, None]
        return found

    def _covariance_by_rows(self) -> Array:
        total = np.zeros((self.size, self.size))
        for side, fit in enumerate(self.local.fits):
            for span in blocks(len(fit.kernel)):
                scores = self.row_scores(side, span)
                total += scores.T @ scores
        return total

    def independent_covariance(self) -> Array:
        """The sum of the rows' outer products."""
        if self.members is not None:
            return self._covariance_by_rows()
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

    def cluster_scores(self, clusters: Clusters, scores: Array) -> Callable[[slice], Array]:
        """A function that gives the summed influence of a range of the window's clusters."""
        local = self.local
        sums = [cell_sums(clusters.index, clusters.count, scores, self.regressors)]
        if self.steps is None:
            return lambda span: sums[0][span] @ self.loadings
        from scipy.sparse import coo_array, csc_array

        for side, fit in zip(local.sample.sides, local.fits, strict=True):
            sums.append(cell_sums(clusters.index[side], clusters.count, scores[side], fit.basis.T))
        shape = clusters.count, len(self.table)
        cells = coo_array((scores, (clusters.index, self.steps.cells)), shape=shape)
        cells = cells.toarray() if shape[0] * shape[1] <= len(scores) else cells.tocsr()
        terms = [
            (cells, self.table),
            (np.hstack(sums), np.vstack([self.loadings, *self.polynomials])),
        ]
        if self.members is not None:
            layout = -scores, clusters.index, np.arange(len(scores) + 1)
            by_cluster = csc_array(layout, shape=(clusters.count, len(scores))).tocsr()
            terms.append((by_cluster @ self.members, self.effects))
        return lambda span: np.asarray(sum(rows[span] @ by for rows, by in terms))

    def rounding(self) -> Array:
        """The variances that cannot be told from zero."""
        if self.steps is None:
            return np.zeros(self.size)
        scores = self.scores
        return np.asarray(_CANCELLATION * (scores @ scores) * np.abs(self.table).max(axis=0) ** 2)
