"""The points at which a curve is estimated: quantiles, or thresholds of the outcome."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np

from rdwald._base.aliases import Array
from rdwald._base.arguments import check_numbers
from rdwald._base.limits import MAX_GRID
from rdwald._base.numbers import distinct_labels
from rdwald._estimands.compliers import default_thresholds
from rdwald._estimands.window import Window
from rdwald._exceptions import RDError

DEFAULT_LEVELS = [level / 100 for level in range(10, 91, 5)]


class Grid(ABC):
    option: str  # the keyword of fit()
    axis: str  # the name in an index, and in frames

    def check(self, given: Any) -> Array:
        """The user's points, in order."""
        values = self._valid(given, check_numbers(self.option, given, MAX_GRID))
        if len(np.unique(values)) < len(values):
            raise RDError(f"{self.option} repeats a value. List each once.")
        return np.sort(values)

    def _valid(self, given: Any, values: Array) -> Array:
        return values

    @abstractmethod
    def default(self, windows: Sequence[Window]) -> Array: ...

    @abstractmethod
    def labels(self, points: Sequence[float]) -> list[str]: ...

    @abstractmethod
    def rows_beyond(self, window: Window, points: Array) -> tuple[Array, str]:
        """How many rows lie in the tail beyond each point, and words for what was counted."""


class _Quantiles(Grid):
    option, axis = "quantiles", "quantile"

    def _valid(self, given: Any, values: Array) -> Array:
        if np.abs(values).max() < 2:  # so that np.arange's 0.30000000000000004 is 0.3
            values = values.round(7 if np.asarray(given).dtype == np.float32 else 10)
        if values.min() <= 0 or values.max() >= 1:
            raise RDError(
                "quantiles must lie strictly between 0 and 1, as in [0.25, 0.5], but run from "
                f"{values.min():g} to {values.max():g}. Divide percentages by 100."
            )
        return values

    def default(self, windows: Sequence[Window]) -> Array:
        return np.array(DEFAULT_LEVELS)

    def labels(self, points: Sequence[float]) -> list[str]:
        return ["q" + f"{level:.10f}".rstrip("0").ljust(4, "0") for level in points]

    def rows_beyond(self, window: Window, points: Array) -> tuple[Array, str]:
        rows = min(window.rows)
        counted = f"the {rows:,} rows on one side within the bandwidth are expected"
        return rows * np.minimum(points, 1 - points), counted


class _Thresholds(Grid):
    option, axis = "thresholds", "threshold"

    def default(self, windows: Sequence[Window]) -> Array:
        return default_thresholds(windows, np.array(DEFAULT_LEVELS))

    def labels(self, points: Sequence[float]) -> list[str]:
        return [f"cdf({text})" for text in distinct_labels(np.array(points))]

    def rows_beyond(self, window: Window, points: Array) -> tuple[Array, str]:
        y = np.sort(window.y[window.local.kernel > 0])
        below = np.searchsorted(y, points, side="right")
        return np.minimum(below, len(y) - below), f"the {len(y):,} rows within the bandwidth lie"


QUANTILES, THRESHOLDS = _Quantiles(), _Thresholds()
