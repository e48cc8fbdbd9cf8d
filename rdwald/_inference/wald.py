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

    def __init__(
        self,
        values: Array,
        cov: Array,
        draws: Draws,
        *,
        constant: bool,
        scales: Partition | None = None,
    ) -> None:
        """``scales`` parts the values by their units. A constant width is so within each part."""
        self.values, self.cov = values, cov
        self.draws, self.constant = draws, constant
        self._scales = scales or Partition(np.zeros(len(values), dtype=int))
        self._in_own_units = constant and not self._scales.codes.any()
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

    def _largest(self, values: Array) -> Array:
        """For each value, the largest in the same units."""
        return np.asarray(self._scales.reduce(np.maximum, values)[self._scales.codes])

    def _units(self, se: Array) -> Array:
        return self._largest(se) if self.constant else se

    def _measured(self, gap: Array, se: Array) -> Array:
        return gap if self._in_own_units else studentize(gap, self._units(se))

    def _sup(self, root: Array, se: Array, tails: int, rows: slice = slice(None)) -> Reference:
        unit = self._units(se)
        standard = (root / np.where(unit > 0, unit, np.inf)[:, None])[rows]
        return self.draws.reference(standard, tails, float(se.max()) if self._in_own_units else 1.0)

    def reference(self, sign: int) -> Reference:
        tails = 1 if sign else 2
        if tails not in self._references:
            self._references[tails] = self._sup(self._root, self.se, tails)
        return self._references[tails]

    def band(self, alpha: float, sign: int = 0) -> tuple[Array, Array]:
        margin = self.reference(sign).critical_value(alpha) * (
            1.0 if self._in_own_units else self._units(self.se)
        )
        return self.values - margin, self.values + margin

    def pointwise(self, alpha: float) -> tuple[Array, Array]:
        margin = Reference(None, self.draws.df).critical_value(alpha) * self.se
        return self.values - margin, self.values + margin

    def nullity(self, value: Array, sign: int) -> tuple[float, Reference]:
        gap = self._measured(self.values - value, self.se)
        return float(np.max(sign * gap if sign else np.abs(gap))), self.reference(sign)

    def homogeneity(self, parts: Partition) -> tuple[float, Reference]:
        """The largest deviation from the average of a part."""

        def centred(array: Array) -> Array:
            return np.asarray(array - parts.means(array)[parts.codes])

        root, gap = centred(self._root), np.abs(centred(self.values[:, None])[:, 0])
        se = np.linalg.norm(root, axis=1)
        gap[gap <= _SAME_VALUE * self._largest(np.abs(self.values))] = 0.0
        se[se <= _SAME_ERROR * self._largest(self.se)] = 0.0
        rows = slice(1) if len(gap) == 2 else slice(None)  # two deviations mirror each other
        return float(np.max(self._measured(gap, se)[rows])), self._sup(root, se, 2, rows)
