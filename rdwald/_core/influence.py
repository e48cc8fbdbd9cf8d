"""Influence functions in factored form, and their covariance.

The influence of row ``i`` on a set of contrasts is ``scores[i]`` times its residuals. For step
functions of the outcome those residuals are a table row, chosen by the cell in which the outcome
falls, less a few regressors times their coefficients. The covariance follows from sums over
cells, and no array of rows by contrasts is ever formed.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from rdwald._core.covariates import cell_sums
from rdwald._core.polynomial import moment_matrix
from rdwald._core.weights import LocalWald
from rdwald._typing import Array

_CANCELLATION = 1e-11  # a variance this small beside its terms is rounding
_BLOCK = 2**17  # entries in one block of cluster scores


@dataclass(frozen=True)
class Steps:
    """Functions that are constant on cells: function ``t`` is ``table[cells[i], t]`` at row i."""

    cells: Array
    table: Array

    def contrasts(self, local: LocalWald) -> Array:
        sums = np.bincount(self.cells, local.weights, len(self.table)) @ self.table
        rounding = 1e-12 * np.sqrt(len(self.cells) * (local.weights @ local.weights))
        return np.where(np.abs(sums) < rounding * np.abs(self.table).max(axis=0), 0.0, sums)


class Influence:
    """The influence on the contrasts of some step functions, then of some plain columns."""

    def __init__(
        self, local: LocalWald, steps: Steps | None = None, columns: Sequence[Array] = ()
    ) -> None:
        self.local, self.steps = local, steps
        regressors = [local.residuals(column)[:, None] for column in columns]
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
            if local.covariates is not None and local.sample.z is not None:
                slopes = local.covariates.cell_coefficients(steps.cells, len(self.table))
                self.loadings = np.vstack([self.loadings, -slopes @ self.table])
                z = local.covariates.select(local.sample.z)
                regressors.append(local.polynomial_residuals(z))
        regressors = regressors or [np.empty((len(local.sample), 0))]
        self.regressors = regressors[0] if len(regressors) == 1 else np.hstack(regressors)

    def independent_covariance(self) -> Array:
        """The sum of the rows' outer products."""
        local, scores = self.local, self.local.scores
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

    def cluster_scores(self) -> Callable[[int, int], Array]:
        """A function that gives the summed influence of a range of the window's clusters."""
        local, clusters = self.local, self.local.clusters
        assert clusters is not None
        sums = [cell_sums(clusters.index, clusters.count, local.scores, self.regressors)]
        if self.steps is None:
            return lambda start, stop: sums[0][start:stop] @ self.loadings
        from scipy.sparse import coo_array

        for side, fit in zip(local.sample.sides, local.fits, strict=True):
            sums.append(
                cell_sums(clusters.index[side], clusters.count, local.scores[side], fit.basis.T)
            )
        dense, loadings = np.hstack(sums), np.vstack([self.loadings, *self.polynomials])
        shape = clusters.count, len(self.table)
        cells = coo_array((local.scores, (clusters.index, self.steps.cells)), shape=shape)
        cells = cells.toarray() if shape[0] * shape[1] <= len(local.scores) else cells.tocsr()
        return lambda start, stop: cells[start:stop] @ self.table + dense[start:stop] @ loadings

    def rounding(self) -> Array:
        """The variances that cannot be told from zero."""
        if self.steps is None:
            return np.zeros(self.size)
        scores = self.local.scores
        return np.asarray(_CANCELLATION * (scores @ scores) * np.abs(self.table).max(axis=0) ** 2)


def _cluster_covariance(influences: Sequence[Influence], blocks: Sequence[slice]) -> Array:
    size = blocks[-1].stop
    scorers = [influence.cluster_scores() for influence in influences]
    codes = [c.codes for influence in influences if (c := influence.local.clusters) is not None]
    everyone = codes[0] if len(codes) == 1 else np.unique(np.concatenate(codes))
    total, step = np.zeros((size, size)), max(_BLOCK // size, 256)
    for start in range(0, len(everyone), step):
        chunk = everyone[start : start + step]
        if len(codes) == 1:
            scores = scorers[0](start, start + len(chunk))
        else:
            scores = np.zeros((len(chunk), size))
            for own, scorer, block in zip(codes, scorers, blocks, strict=True):
                first, last = np.searchsorted(own, [chunk[0], chunk[-1] + 1])
                scores[np.searchsorted(chunk, own[first:last]), block] = scorer(first, last)
        total += scores.T @ scores
    return total


def covariance(influences: Sequence[Influence]) -> Array:
    """The joint covariance of every group's contrasts. Only clusters tie groups together."""
    ends = np.cumsum([influence.size for influence in influences])
    blocks = [slice(end - each.size, end) for end, each in zip(ends, influences, strict=True)]
    if influences[0].local.clusters is not None:
        total = _cluster_covariance(influences, blocks)
    else:
        total = np.zeros((ends[-1], ends[-1]))
        for block, influence in zip(blocks, influences, strict=True):
            total[block, block] = influence.independent_covariance()
    varies = np.diag(total) > np.concatenate([each.rounding() for each in influences])
    return np.asarray((total + total.T) * np.outer(varies, varies / 2))
