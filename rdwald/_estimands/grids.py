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
_FEW_VALUES = 12
_RARE_ROWS = 10  # with fewer effective rows beyond it, a threshold's band is unreliable
_SCALE_POINTS = 5  # an outcome with no more values keeps even its rare ones


def few_values(windows: Sequence[Window]) -> Array | None:
    """The outcome's distinct values within the bandwidth, if they are few."""
    if any(len(np.unique(w.y[:1000][w.local.kernel[:1000] > 0])) > _FEW_VALUES for w in windows):
        return None
    values = np.unique(np.concatenate([np.unique(w.y[w.local.kernel > 0]) for w in windows]))
    return values if len(values) <= _FEW_VALUES else None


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

    def effective_rows_beyond(self, windows: Sequence[Window], points: Array) -> Array:
        """In the window that has fewest."""
        shares = [self.rows_beyond(window, points)[0] / sum(window.rows) for window in windows]
        sizes = np.array([window.local.effective_rows for window in windows])
        return np.asarray(np.min(sizes[:, None] * shares, axis=0))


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
        points = default_thresholds(windows, np.array(DEFAULT_LEVELS))
        if (values := few_values(windows)) is None:
            return points
        others = values[:-1]
        if len(values) > _SCALE_POINTS:
            others = others[self.effective_rows_beyond(windows, others) >= _RARE_ROWS]
        return np.union1d(points, others)

    def labels(self, points: Sequence[float]) -> list[str]:
        return [f"cdf({text})" for text in distinct_labels(np.array(points))]

    def rows_beyond(self, window: Window, points: Array) -> tuple[Array, str]:
        y = np.sort(window.y[window.local.kernel > 0])
        below = np.searchsorted(y, points, side="right")
        return np.minimum(below, len(y) - below), f"the {len(y):,} rows within the bandwidth lie"


QUANTILES, THRESHOLDS = _Quantiles(), _Thresholds()
