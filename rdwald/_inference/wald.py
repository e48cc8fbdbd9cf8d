"""Bands and tests from the delta method: studentized, or of constant width."""

from functools import cached_property

import numpy as np

from rdwald._base.aliases import Array
from rdwald._inference.base import Inference
from rdwald._inference.draws import (
    Draws,
    Reference,
    correlation_root,
    standard_errors,
    studentize,
    upper_tail,
)
from rdwald._inference.index import Partition

# Beside the largest estimate and the largest standard error, deviations this small are rounding.
_SAME_VALUE, _SAME_ERROR = 1e-12, 1e-7


class Wald(Inference):
    """Takes the estimates to be jointly normal."""

    def __init__(self, values: Array, cov: Array, draws: Draws, *, constant: bool) -> None:
        self.values, self.cov = values, cov
        self.draws, self.constant = draws, constant
        self.se = standard_errors(cov)
        self._references: dict[int, Reference] = {}

    @cached_property
    def _root(self) -> Array:
        return np.asarray(self.se[:, None] * correlation_root(self.cov))

    @property
    def tvalues(self) -> Array:
        return studentize(self.values, self.se)

    @property
    def pvalues(self) -> Array:
        return 2 * upper_tail(np.abs(self.tvalues), self.draws.df)

    def _sup(self, root: Array, se: Array, tails: int) -> Reference:
        unit = np.full(len(se), se.max()) if self.constant else se
        standard = root / np.where(unit > 0, unit, np.inf)[:, None]
        return self.draws.reference(standard, tails, float(se.max()) if self.constant else 1.0)

    def reference(self, sign: int) -> Reference:
        tails = 1 if sign else 2
        if tails not in self._references:
            self._references[tails] = self._sup(self._root, self.se, tails)
        return self._references[tails]

    def band(self, alpha: float, sign: int = 0) -> tuple[Array, Array]:
        margin = self.reference(sign).critical_value(alpha) * (1.0 if self.constant else self.se)
        return self.values - margin, self.values + margin

    def pointwise(self, alpha: float) -> tuple[Array, Array]:
        margin = Reference(None, self.draws.df).critical_value(alpha) * self.se
        return self.values - margin, self.values + margin

    def nullity(self, value: Array, sign: int) -> tuple[float, Reference]:
        gap = self.values - value
        gap = gap if self.constant else studentize(gap, self.se)
        return float(np.max(sign * gap if sign else np.abs(gap))), self.reference(sign)

    def homogeneity(self, parts: Partition) -> tuple[float, Reference]:
        """The largest deviation from the average of a part."""

        def centred(array: Array) -> Array:
            deviations = array - parts.means(array)[parts.codes]
            return np.asarray(deviations[:1] if len(array) == 2 else deviations)

        root, gap = centred(self._root), np.abs(centred(self.values[:, None])[:, 0])
        se = np.linalg.norm(root, axis=1)
        gap[gap <= _SAME_VALUE * np.abs(self.values).max()] = 0.0
        se[se <= _SAME_ERROR * self.se.max()] = 0.0
        statistic = np.max(gap if self.constant else studentize(gap, se))
        return float(statistic), self._sup(root, se, 2)
