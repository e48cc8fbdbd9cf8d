"""Every cell's estimates with one covariance."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rdwald._base.aliases import Array
from rdwald._inference.index import Index, LinearMap

_CANCELLATION = 1e-14  # a moment's variance this small beside its numerator's is rounding


@dataclass(frozen=True)
class Joint:
    """Values over an index, with the first stage of each window that they come from."""

    index: Index
    values: Array
    first_stage: Array
    cov: Array  # of the values, then the first stages
    owner: Array | None  # the first stage by which each value is yet to be divided, if any

    @property
    def first_stage_variance(self) -> Array:
        return np.diag(self.cov)[self.values.size :]

    @property
    def fvalues(self) -> Array:
        variance = self.first_stage_variance
        fvalues = np.full(len(variance), np.inf)
        return np.asarray(np.divide(self.first_stage**2, variance, fvalues, where=variance > 0))

    @cached_property
    def effects(self) -> Array:
        if self.owner is None:
            return self.values
        return np.asarray(self.values / self.first_stage[self.owner] + 0.0)  # never minus zero

    @cached_property
    def effect_cov(self) -> Array:
        if self.owner is None:
            return self.cov[: self.values.size, : self.values.size]
        divisor = self.first_stage[self.owner]
        return np.asarray(self.moment_cov(self.effects) / np.outer(divisor, divisor))

    def moment_cov(self, effects: Array) -> Array:
        """The covariance of ``values - effects * first_stage``."""
        assert self.owner is not None
        size = self.values.size
        stage = size + self.owner
        rows = self.cov[:size] - effects[:, None] * self.cov[stage]
        cov = rows[:, :size] - rows[:, stage] * effects
        varies = np.diag(cov) > _CANCELLATION * np.diag(self.cov)[:size]
        return np.asarray((cov + cov.T) * np.outer(varies, varies / 2))

    @property
    def stage_cov(self) -> Array:
        """The covariance of the effects with the first stages."""
        size = self.values.size
        cross, stages = self.cov[:size, size:], self.cov[size:, size:]
        if self.owner is None:
            return cross
        cross = cross - self.effects[:, None] * stages[self.owner]
        return np.asarray(cross / self.first_stage[self.owner, None])

    def take(self, cells: Array, without: Collection[str]) -> "Joint":
        """The estimates of some cells, less the axes that no longer tell them apart."""
        rows = np.flatnonzero(np.isin(self.index.cells, cells))
        kept = np.append(rows, self.index.size + cells)
        owner = None if self.owner is None else np.searchsorted(cells, self.owner[rows])
        index, cov = self.index.take(rows, without), self.cov[np.ix_(kept, kept)]
        return Joint(index, self.values[rows], self.first_stage[cells], cov, owner)

    def mapped(self, by: LinearMap) -> "Joint":
        """Linear combinations of the effects, by the delta method, beside the same first stages."""
        cross, stages = by.matrix @ self.stage_cov, self.cov[self.index.size :, self.index.size :]
        cov = np.block([[by.matrix @ self.effect_cov @ by.matrix.T, cross], [cross.T, stages]])
        return Joint(by.index, by.matrix @ self.effects, self.first_stage, cov, None)
