"""What an estimand declares. Whatever it leaves at the default is refused, with a reason."""

from abc import ABC, abstractmethod

from rdwald._base.aliases import Array, Pair
from rdwald._core.atoms import ATOM_LIMIT, atom_size
from rdwald._core.bins import Columns
from rdwald._core.pilots import Pilots
from rdwald._estimands.arms import Arms
from rdwald._estimands.grids import Grid
from rdwald._estimands.window import Estimate, Window
from rdwald._inference.analysis import Builders, ratio_methods
from rdwald._inference.draws import Draws
from rdwald._inference.joint import Joint

# Kinks and clustered rows have larger standard errors, beside which an atom matters less.
_KINK_SLACK, _CLUSTER_SLACK = 2.0, 1.5


class Estimand(ABC):
    name: str  # the value of estimand=
    title: str  # in the summary's first line
    at_jump = False
    at_kink = False
    grid: Grid | None = None  # None for a single effect
    distributional = False
    needs_binary_treatment = False
    needs_density = False  # the delta method does, so that atoms defeat it
    has_arms = False  # it comes with the compliers' two distributions
    has_means = False  # it comes with its conventional estimate and the compliers' two means
    of_indicators = False  # their variance is poorly estimated, so critical values are t
    upward_sign = 0  # of every effect, where treatment shifts the distribution upward
    why_not_detrended: str | None = "the estimand does not allow for it"
    why_not_homogeneous: str | None = "whose effect need not be constant"
    points_in_words = "the points of this estimand"

    @property
    def noun(self) -> str:
        return self.name.replace("_", " ")

    @abstractmethod
    def estimate(self, window: Window, points: Array) -> Estimate: ...

    def bandwidth_target(self, pilots: Pilots, detrend: bool | None) -> list[Columns]:
        """The outcomes whose mean squared error a selected bandwidth minimises."""
        return pilots.mean()

    def largest_atom(self, window: Window, points: Array | None, outcome: str) -> float:
        """The mass of the outcome's largest atom that matters, or zero."""
        return 0.0

    def methods(
        self, joint: Joint, arms: Arms | None, draws: Draws, indicator_draws: Draws
    ) -> Builders:
        """The methods of inference that it has beside the delta method."""
        return ratio_methods(joint, draws)

    def subject(self, outcome: str) -> str:
        """What the effect is on, for the label of an axis."""
        return f"the {self.noun} of {outcome}"


class Distributional(Estimand):
    """An estimand that is made from distribution functions."""

    distributional = True
    why_not_detrended: str | None = None

    def bandwidth_target(self, pilots: Pilots, detrend: bool | None) -> list[Columns]:
        return pilots.distribution(detrend)

    def span(self, window: Window, points: Array | None) -> Pair:
        """The quantiles of a side's rows on which the estimates depend."""
        return 0.0, 1.0

    def largest_atom(self, window: Window, points: Array | None, outcome: str) -> float:
        local, sample, span = window.local, window.local.sample, self.span(window, points)
        limit = ATOM_LIMIT
        if local.smoother.derivative:
            limit *= _KINK_SLACK
        elif local.clusterings:
            limit *= _CLUSTER_SLACK
        sizes = [atom_size(sample.x[s], sample.y[s], local.kernel[s], span) for s in sample.sides]
        return max((mass for mass, size in sizes if size > limit), default=0.0)
