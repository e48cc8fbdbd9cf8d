"""What an estimand declares. A feature that it does not declare raises an error, with a reason."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from rdwald._base.aliases import Array, Pair
from rdwald._core.bins import BinnedOutcomes
from rdwald._core.pilots import Pilots
from rdwald._estimands.grids import Grid, Points
from rdwald._estimands.local_wald import Estimate
from rdwald._estimands.window import Window
from rdwald._estimands.worst_biases import worst_biases


class Quantity:
    """What a result's effects are on, as far as its tests, tables and figures need to know."""

    name: str  # the value of estimand=, for one that can be fitted
    title: str  # in the summary's first line
    distributional = False
    in_outcome_units = False  # whether its effects are comparable with the mean's
    is_relative = False  # whether they are divided by something of the untreated outcome
    needs_density = False  # whether the delta method does, so that mass points defeat it
    of_arm_quantiles = False  # whether its effects are differences of the compliers' quantiles
    has_means = False  # whether it comes with a conventional estimate and the compliers' means
    of_indicators = False  # their variance is poorly estimated, so critical values are t
    has_draws = False  # whether its effects have a simulated percentile band
    has_ranks = False  # whether, with draws, the rank tests apply to it
    moves_in_steps = False  # whether its curve does, where the outcome has few values
    smoothing = 0.0  # the width of the kernel over the quantiles, for a smoothed curve
    upward_sign = 0  # of every effect, where treatment shifts the distribution upward
    why_not_homogeneous: str | None = "whose effect need not be constant"
    points_in_words = "the points of this estimand"

    @property
    def points(self) -> Points | None:
        """What tells the effects of one outcome and group apart, or None for a single effect."""
        return None

    @property
    def definition(self) -> str | None:
        """A sentence that says what an estimate is, where the title leaves that open."""
        return None

    @property
    def edges(self) -> Sequence[float]:
        """The ends of the ranges over which its effects hold, if they are not at points."""
        return ()

    @property
    def noun(self) -> str:
        return self.name.replace("_", " ")

    def subject(self, outcome: str) -> str:
        """Say what the effect is on, for the label of an axis."""
        return f"the {self.noun} of {outcome}"


class Estimand(Quantity, ABC):
    """A quantity that a model can be fitted for."""

    moves_in_steps = True
    at_jump = False
    at_kink = False
    grid: Grid | None = None  # None for a single effect
    needs_binary_treatment = False
    has_arms = False  # whether it comes with the compliers' two distributions
    allows_for_bias = False  # whether worst_bias() holds, and so curvature= is taken
    why_not_detrended: str | None = "the estimand does not allow for it"

    @property
    def points(self) -> Points | None:
        return self.grid

    @abstractmethod
    def estimate(self, window: Window, points: Array) -> Estimate:
        """Estimate the effects of one outcome and group at the points of the grid."""

    def worst_bias(self, window: Window, points: Array) -> Array:
        """Return the worst bias of each estimated value. A ratio's value is its numerator."""
        return np.full(max(len(points), 1), worst_biases(window)[0])

    def bandwidth_target(self, pilots: Pilots, detrend: bool | None) -> list[BinnedOutcomes]:
        """Return the outcomes whose mean squared error a selected bandwidth minimises."""
        return pilots.mean()

    def span(self, window: Window, points: Array | None) -> Pair:
        """Return the range of a side's quantile levels that bears on the estimates."""
        return 0.0, 1.0

    def check_atom(self, mass: float, outcome: str) -> None:
        """Raise an error for an outcome with a mass point, if the estimand allows none."""


class Distributional(Estimand):
    """An estimand that is made from distribution functions."""

    distributional = True
    why_not_detrended: str | None = None

    def bandwidth_target(self, pilots: Pilots, detrend: bool | None) -> list[BinnedOutcomes]:
        return pilots.distribution(detrend)
