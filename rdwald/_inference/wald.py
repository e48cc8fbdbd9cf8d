"""Bands and tests from the delta method: studentized, or of constant width."""

from functools import cached_property

import numpy as np

from rdwald._inference.draws import (
    Draws,
    Reference,
    correlation_root,
    standard_errors,
    studentize,
    upper_tail,
)
from rdwald._typing import Array


class Wald:
    """Inference on estimates arranged as groups by grid points.

    Here and in the inversions, ``sign`` is 0 for two sides, and 1 or -1 for the alternative that
    some effect is larger or smaller than the null has it.
    """

    def __init__(self, values: Array, cov: Array, draws: Draws, *, constant: bool) -> None:
        self.shape, self.values, self.cov = values.shape, values.ravel(), cov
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

    def homogeneity(self, axes: tuple[int, ...]) -> tuple[float, Reference]:
        """The largest deviation from the average along ``axes``."""

        def centred(array: Array) -> Array:
            cube = array.reshape(*self.shape, -1)
            deviations = (cube - cube.mean(axis=axes, keepdims=True)).reshape(len(array), -1)
            return np.asarray(deviations[:1] if len(array) == 2 else deviations)

        root, gap = centred(self._root), np.abs(centred(self.values)[:, 0])
        se = np.linalg.norm(root, axis=1)
        gap[gap <= 1e-12 * np.abs(self.values).max()] = 0.0
        se[se <= 1e-7 * self.se.max()] = 0.0
        statistic = np.max(gap if self.constant else studentize(gap, se))
        return float(statistic), self._sup(root, se, 2)
