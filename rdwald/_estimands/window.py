"""The observations within the bandwidth, for one outcome in one group."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, wraps
from typing import Any, TypeVar, cast

import numpy as np

from rdwald._base import tuning
from rdwald._base.aliases import Array
from rdwald._core.distribution import Arm
from rdwald._core.residuals import ResidualFit
from rdwald._core.sharing import sets_sharing_codes
from rdwald._core.trend import remove_trend
from rdwald._core.variance import Variance
from rdwald._core.weights import LocalContrast, count_distinct
from rdwald._core.worst_bias import Bound

F = TypeVar("F", bound=Callable[..., Any])


@dataclass(frozen=True, eq=False)
class Window:
    """The observations near the cutoff, with their weights, their outcome and the first stage."""

    local: LocalContrast
    variance: Variance
    errors: ResidualFit
    scores: Array  # the weights of the residuals in the variance, with any leverage correction
    df: float
    first_stage: float
    y: Array
    bound: Bound | None = None  # on curvature, where bands allow for the bias
    trend_kink: float = 0.0  # the change in slope of a trend that was taken out of ``y``
    _computed: dict[tuple[Any, ...], Any] = field(init=False, default_factory=dict)

    def detrended(self) -> "Window":
        """Return the same window, with the outcome less its trend."""
        y, kink = remove_trend(self.local, self.local.sample.y)
        return replace(self, y=y, trend_kink=kink)

    @cached_property
    def rows(self) -> tuple[int, int]:
        """The number of observations within the main bandwidth, below the cutoff and above it."""
        below, above = self.local.sample.sides
        inside = self.local.kernel > 0
        return int(np.count_nonzero(inside[below])), int(np.count_nonzero(inside[above]))

    @cached_property
    def running_values(self) -> list[int]:
        """The number of distinct running values on each side. Only a small count is exact."""
        x = self.local.sample.x
        kernel = self.local.kernel
        enough = tuning.FEW_RUNNING_VALUES
        return [count_distinct(x[side], kernel[side], enough) for side in self.local.sample.sides]

    @cached_property
    def side_arms(self) -> list[Arm]:
        """The observations below and above the cutoff, each sorted by outcome."""
        return [Arm(self.y, np.arange(side.start, side.stop)) for side in self.local.sample.sides]

    @cached_property
    def treated(self) -> Array:
        """Whether each observation is treated, where the treatment is binary."""
        sample = self.local.sample
        if sample.d is not None:
            return sample.d
        is_above = sample.is_above
        return is_above if self.first_stage > 0 else ~is_above

    @cached_property
    def arms(self) -> list[Arm]:
        """The untreated and the treated observations, each sorted by outcome."""
        return [Arm(self.y, np.flatnonzero(rows)) for rows in (~self.treated, self.treated)]

    @property
    def arm_changes(self) -> tuple[float, float]:
        """The jumps in the shares of the untreated and of the treated."""
        return -self.first_stage, self.first_stage


def once_per_window(function: F) -> F:
    """Keep a function's value with the window that is its first argument. Any others are arrays."""

    @wraps(function)
    def kept(window: Window, *arrays: Array) -> Any:
        key = function.__name__, *(each.tobytes() for each in arrays)
        if key not in window._computed:
            window._computed[key] = function(window, *arrays)
        return window._computed[key]

    return cast(F, kept)


def dependent_sets(windows: Sequence[Window]) -> list[Array]:
    """Split the windows into independent sets, which share no observation and no cluster."""
    variance = windows[0].variance
    if len(windows) == 1 or (variance.ties_groups and not variance.clustered):
        return [np.arange(len(windows))]
    codes = []
    for window in windows:
        units = window.local.sample.units
        own = [way.codes for way in window.local.clusterings[:2]]
        codes.append(own or ([] if units is None else [units]))
    if not any(codes):
        return list(np.arange(len(windows))[:, None])
    return sets_sharing_codes(codes)
