"""Every group's estimates with one covariance."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rdwald._core.influence import covariance
from rdwald._estimands.window import Estimate
from rdwald._typing import Array


@dataclass(frozen=True)
class Joint:
    """Values for each group and grid point, with each group's first stage."""

    grid: Array
    values: Array  # groups by points
    first_stage: Array
    cov: Array  # of the flattened values, then the first stages
    ratio: bool  # the values are yet to be divided by the first stage

    @classmethod
    def combine(cls, grid: Array, estimates: Sequence[Estimate]) -> "Joint":
        values = np.array([each.values for each in estimates])
        cov = covariance([each.influence for each in estimates])
        if len(cov) == values.size:  # a sharp design's first stage is known
            cov = np.pad(cov, (0, len(values)))
        else:
            position = np.arange(len(cov)).reshape(len(values), -1)
            order = np.append(position[:, :-1], position[:, -1])
            cov = cov[np.ix_(order, order)]
        first_stage = np.array([each.first_stage for each in estimates])
        return cls(grid, values, first_stage, cov, estimates[0].ratio)

    @property
    def owner(self) -> Array:
        """The group of each flattened value."""
        return np.repeat(np.arange(len(self.values)), self.values.shape[1])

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
        values = self.values.ravel()
        return np.asarray(values / self.first_stage[self.owner] + 0.0 if self.ratio else values)

    @cached_property
    def effect_cov(self) -> Array:
        if not self.ratio:
            return self.cov[: self.values.size, : self.values.size]
        divisor = self.first_stage[self.owner]
        return np.asarray(self.moment_cov(self.effects) / np.outer(divisor, divisor))

    def moment_cov(self, effects: Array) -> Array:
        """The covariance of ``values - effects * first_stage``."""
        size = self.values.size
        stage = size + self.owner
        rows = self.cov[:size] - effects[:, None] * self.cov[stage]
        cov = rows[:, :size] - rows[:, stage] * effects
        varies = np.diag(cov) > 1e-14 * np.diag(self.cov)[:size]
        return np.asarray((cov + cov.T) * np.outer(varies, varies / 2))
