"""The estimates of every outcome and group, with their joint covariance."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rdwald._base.aliases import Array
from rdwald._inference.draws import without_rounding
from rdwald._inference.index import Index, LinearMap, Selection

_ROUNDING = 1e-14  # a moment's variance this small beside its numerator's is zero


@dataclass(frozen=True)
class Joint:
    """Estimates or their numerators, with the first stage of each outcome and group."""

    index: Index
    values: Array
    first_stage: Array
    cov: Array  # of the values, then the first stages
    first_stage_of: Array | None  # for ratios, the first stage that is to divide each value
    bias: Array | None = None  # the worst bias of each value and first stage, if allowed for

    @property
    def is_ratio(self) -> bool:
        return self.first_stage_of is not None

    @property
    def value_cov(self) -> Array:
        return self.cov[: self.index.size, : self.index.size]

    @property
    def first_stage_variance(self) -> Array:
        return self.cov.diagonal()[self.index.size :]

    @cached_property
    def fvalues(self) -> Array:
        """Each first stage's F statistic (its squared t), which is infinite in a sharp design."""
        variance = self.first_stage_variance
        fvalues = np.full(len(variance), np.inf)
        return np.asarray(np.divide(self.first_stage**2, variance, fvalues, where=variance > 0))

    @cached_property
    def effects(self) -> Array:
        if self.first_stage_of is None:
            return self.values
        ratios = self.values / self.first_stage[self.first_stage_of]
        return np.asarray(ratios + 0.0)  # never minus zero

    @cached_property
    def effect_cov(self) -> Array:
        """The effects' covariance. By the delta method, t = a / b varies as (a - t b) / b."""
        if self.first_stage_of is None:
            return self.value_cov
        divisor = self.first_stage[self.first_stage_of]
        return np.asarray(self.moment_cov(self.effects) / np.outer(divisor, divisor))

    @property
    def effect_bias(self) -> Array | None:
        """Each effect's worst bias. For t = a / b, the delta method gives (B_a + |t| B_b) / |b|."""
        if self.bias is None:
            return None
        if self.first_stage_of is None:
            return self.bias[: self.index.size]
        return np.asarray(
            self.moment_bias(self.effects) / abs(self.first_stage[self.first_stage_of])
        )

    def moment_bias(self, effects: Array) -> Array:
        """Return the worst bias of ``values - effects * first_stage``."""
        assert self.bias is not None
        assert self.first_stage_of is not None
        size = self.index.size
        return np.asarray(
            self.bias[:size] + np.abs(effects) * self.bias[size + self.first_stage_of]
        )

    def moment_cov(self, effects: Array) -> Array:
        """Return the covariance of ``values - effects * first_stage``."""
        assert self.first_stage_of is not None
        size = self.index.size
        stage = size + self.first_stage_of
        rows = self.cov[:size] - effects[:, None] * self.cov[stage]
        cov = rows[:, :size] - rows[:, stage] * effects
        varies = cov.diagonal() > _ROUNDING * self.value_cov.diagonal()
        return np.asarray((cov + cov.T) * np.outer(varies, varies / 2))

    @property
    def cov_with_first_stage(self) -> Array:
        """The covariance of the effects with the first stages."""
        size = self.index.size
        cross = self.cov[:size, size:]
        if self.first_stage_of is None:
            return cross
        cross = cross - self.effects[:, None] * self.cov[size + self.first_stage_of, size:]
        return np.asarray(cross / self.first_stage[self.first_stage_of, None])

    def take(self, selection: Selection) -> "Joint":
        cells = selection.cells
        rows = np.flatnonzero(np.isin(self.index.cells, cells))
        kept = np.append(rows, self.index.size + cells)
        first_stage_of = None
        if self.first_stage_of is not None:
            first_stage_of = np.searchsorted(cells, self.first_stage_of[rows])
        return Joint(
            index=self.index.take(rows, selection.without),
            values=self.values[rows],
            first_stage=self.first_stage[cells],
            cov=self.cov[np.ix_(kept, kept)],
            first_stage_of=first_stage_of,
            bias=None if self.bias is None else self.bias[kept],
        )

    def mapped(self, by: LinearMap) -> "Joint":
        """Return linear combinations of the effects, with the delta method's covariance."""
        size = self.index.size
        effect_cov = by.matrix @ self.effect_cov @ by.matrix.T
        cross = by.matrix @ self.cov_with_first_stage
        bias = None
        if self.bias is not None:
            bias = np.append(np.abs(by.matrix) @ self.effect_bias, self.bias[size:])
        return Joint(
            index=by.index,
            values=without_rounding(by.matrix @ self.effects, abs(by.matrix) @ abs(self.effects)),
            first_stage=self.first_stage,
            cov=np.block([[effect_cov, cross], [cross.T, self.cov[size:, size:]]]),
            first_stage_of=None,
            bias=bias,
        )
