"""Bands and tests for estimates that are taken to be jointly normal."""

from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property

import numpy as np

from rdwald._base.aliases import Array
from rdwald._inference.base import Inference, Test
from rdwald._inference.bias import BiasedRatio, biased_margin, biased_tail
from rdwald._inference.draws import (
    Draws,
    Reference,
    correlation_root,
    standard_errors,
    studentize,
    tails_of,
    upper_tail,
    without_rounding,
)
from rdwald._inference.index import Partition

_ROUNDING_OF_VALUE = 1e-12  # beside the largest estimate
_ROUNDING_OF_ERROR = 1e-7  # beside the largest standard error


class Wald(Inference):
    """The sup-t band, estimate ± c se, where c is a quantile of the largest absolute t statistic.

    ``scales`` groups the values by their units of measurement. Bands and tests allow for any
    ``bias``, which is the worst that each value can have.
    """

    def __init__(
        self,
        values: Array,
        cov: Array,
        draws: Draws,
        scales: Partition | None = None,
        bias: Array | None = None,
    ) -> None:
        self.bias = bias
        self.values = values
        self.cov = cov
        self.draws = draws
        self.se = standard_errors(cov)
        self._scales = scales or Partition(np.zeros(len(values), dtype=int))
        self._references: dict[int, Reference] = {}

    @cached_property
    def _root(self) -> Array:
        return np.asarray(self.se[:, None] * correlation_root(self.cov))

    @property
    def tvalues(self) -> Array:
        return studentize(self.values, self.se)

    @property
    def pvalues(self) -> Array:
        if self.bias is not None:
            return biased_tail(np.abs(self.values), self.se, self.bias, self.draws.each_df)
        return 2 * upper_tail(np.abs(self.tvalues), self.draws.each_df)

    def _largest(self, values: Array) -> Array:
        """Return, for each value, the largest that has the same units."""
        return np.asarray(self._scales.reduce(np.maximum, values)[self._scales.codes])

    def _widths(self, se: Array) -> Array:
        """Return what the band's width is proportional to."""
        return se

    def _statistic_unit(self, se: Array) -> float | None:
        """Return the common width if test statistics are in the outcome's units, or else None."""
        return None

    def _measured(self, gap: Array, se: Array, draws: Draws) -> Array:
        """Return departures from the null in the units of the test statistic."""
        unit = self._statistic_unit(se)
        if unit is not None and draws.own_df is None:
            return gap
        return draws.to_common(studentize(gap, self._widths(se))) * (unit or 1.0)

    def _supremum(self, root: Array, se: Array, tails: int, rows: slice = slice(None)) -> Reference:
        """Return the null distribution of the largest ``root @ normals`` over the band's width."""
        widths = self._widths(se)
        standardized = root / np.where(widths > 0, widths, np.inf)[:, None]
        unit = self._statistic_unit(se)
        return self.draws.reference(standardized[rows], tails, 1.0 if unit is None else unit)

    def reference(self, sign: int) -> Reference:
        tails = tails_of(sign)
        if tails not in self._references:
            self._references[tails] = self._supremum(self._root, self.se, tails)
        return self._references[tails]

    def _beyond_bias(self, sizes: Array) -> Array:
        return sizes if self.bias is None else sizes - self.bias

    @property
    def t_statistics(self) -> Array:
        sizes = np.maximum(self._beyond_bias(np.abs(self.values)), 0)
        ratios = self.draws.to_common(studentize(sizes, self._widths(self.se)))
        return np.asarray(np.sign(self.values) * ratios)

    def t_statistic_draws(self) -> list[Iterable[Array]]:
        widths = self._widths(self.se)
        divisors = np.where(widths > 0, widths, np.inf)[:, None]
        return [(np.abs(block) / divisors for block in self.error_draws())]

    def error_draws(self) -> Iterable[Array]:
        """Return draws of the estimates' errors, in blocks of effects by draws."""
        return self.draws.errors(self._root)

    def least_signed(self, sign: int) -> Test:
        ratios = self.draws.to_common(studentize(self._beyond_bias(sign * self.values), self.se))
        return Test(float(ratios.min()), Reference(None, self.draws.df, tails=1))

    def _has_one_biased_ratio(self, sign: int) -> bool:
        return self.bias is not None and not sign and len(self.se) == 1 and bool(self.se[0])

    def band(self, alpha: float, sign: int = 0) -> tuple[Array, Array]:
        if self._has_one_biased_ratio(sign):
            return self.pointwise(alpha)
        in_widths = replace(self.reference(sign), scale=1.0).critical_value(alpha)
        margin = self.draws.to_own(in_widths) * self._widths(self.se)
        if self.bias is not None:
            margin = margin + self.bias
        return self.values - margin, self.values + margin

    def pointwise(self, alpha: float) -> tuple[Array, Array]:
        margin = self.draws.to_own(self.draws.critical_t(alpha)) * self.se
        if self.bias is not None:
            margin = biased_margin(self.se, self.bias, alpha, self.draws.each_df)
        return self.values - margin, self.values + margin

    def nullity(self, value: Array, sign: int) -> Test:
        gap = without_rounding(self.values - value, np.abs(value))
        departure = sign * gap if sign else np.abs(gap)
        if self.bias is not None:
            if self._has_one_biased_ratio(sign):
                reference = BiasedRatio(float(self.bias[0] / self.se[0]), self.draws.df)
                return Test(float(departure[0] / self.se[0]), reference)
            departure = departure - self.bias if sign else np.maximum(departure - self.bias, 0)
        statistic = float(self._measured(departure, self.se, self.draws).max())
        return Test(statistic, self.reference(sign))

    def homogeneity(self, parts: Partition) -> Test:
        """Test by the largest deviation from the average of a part."""

        def centred(columns: Array) -> Array:
            return np.asarray(columns - parts.means(columns)[parts.codes])

        root = centred(self._root)
        se = np.linalg.norm(root, axis=1)
        se[se <= _ROUNDING_OF_ERROR * self._largest(self.se)] = 0.0
        gap = np.abs(centred(self.values[:, None])[:, 0])
        gap[gap <= _ROUNDING_OF_VALUE * self._largest(np.abs(self.values))] = 0.0
        if self.bias is not None:
            gap = np.maximum(gap - np.abs(centred(np.eye(len(gap)))) @ self.bias, 0)
        rows = slice(1) if len(gap) == 2 else slice(None)  # two deviations mirror each other
        draws = self.draws.least_within(parts)
        statistic = float(self._measured(gap, se, draws)[rows].max())
        return Test(statistic, replace(self._supremum(root, se, 2, rows), df=draws.df))


class ConstantWidth(Wald):
    """The band of Chiang, Hsu and Sasaki (2019), which has one width for each unit of measure."""

    def _widths(self, se: Array) -> Array:
        return self._largest(se)

    def _statistic_unit(self, se: Array) -> float | None:
        if self._scales.codes.any():
            return None
        return float(se.max())
