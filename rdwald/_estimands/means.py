"""What a paper reports beside a mean effect."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from rdwald._base.aliases import Array
from rdwald._estimands.arms import ARMS
from rdwald._estimands.window import Estimate, Window, combine
from rdwald._inference.index import ARM, Index
from rdwald._inference.joint import Joint


@dataclass(frozen=True)
class Means:
    conventional: Joint  # the effects without bias correction
    df: Array  # each cell's, for those
    slopes: Array  # cells by covariates; NaN where one was dropped
    arms: Joint | None  # the compliers' two means, where they are identified

    def take(self, cells: Array, without: Collection[str]) -> "Means":
        arms = None if self.arms is None else self.arms.take(cells, without)
        conventional = self.conventional.take(cells, without)
        return Means(conventional, self.df[cells], self.slopes[cells], arms)


def _arm_means(window: Window) -> Estimate:
    sample = window.local.sample
    above = np.arange(len(sample)) >= sample.n_left
    treated = above == (window.first_stage > 0) if sample.d is None else sample.d
    return window.mean_effects(np.where(treated, 0.0, -window.y), np.where(treated, window.y, 0.0))


def _slopes(window: Window, effect: float) -> Array:
    """Those of the outcome less the treatment's effect, as in two-stage least squares."""
    adjustment, d = window.local.adjustment, window.local.sample.d
    outcome = window.y if d is None else window.y - effect * d
    slopes = adjustment.slopes(outcome - outcome.mean())
    slopes[list(adjustment.dropped)] = np.nan
    return slopes


def means(index: Index, windows: Sequence[Window], plain: Sequence[Window]) -> Means:
    """``plain`` are the same windows without bias correction."""
    conventional = combine(index, plain, [window.mean_effects(window.y) for window in plain])
    slopes = np.array(list(map(_slopes, plain, conventional.effects)))
    local, arms = windows[0].local, None
    binary = local.sample.d is None or local.sample.binary_treatment is not None
    if binary and not local.smoother.derivative:
        arms = combine(index.crossed(ARM, ARMS), windows, list(map(_arm_means, windows)))
    return Means(conventional, np.array([window.df for window in plain]), slopes, arms)
