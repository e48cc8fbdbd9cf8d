"""What a fit knows of the compliers' two distributions, computed when first needed."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property, partial
from typing import TypeAlias

import numpy as np

from rdwald._base.aliases import Array
from rdwald._base.arguments import sound_arithmetic
from rdwald._estimands import compliers
from rdwald._estimands.grids import DEFAULT_LEVELS, QUANTILES, THRESHOLDS
from rdwald._estimands.quantile_sets import quantile_sets
from rdwald._estimands.shifted_quantiles import shifted_quantiles
from rdwald._estimands.window import Estimate, Window, combine
from rdwald._inference.analysis import Builders
from rdwald._inference.anderson_rubin import AndersonRubin
from rdwald._inference.draws import Draws
from rdwald._inference.index import ARM, GROUP, Index, group_index
from rdwald._inference.joint import Joint
from rdwald._inference.quantile_inversion import ArmInversion, EffectInversion, QuantileSets
from rdwald._inference.woodruff import ArmWoodruff, EffectWoodruff, ShiftedQuantiles

_MEMBERS = ("sets", "reduced", "quantiles", "cdfs", "shifted")
ARMS = ("untreated", "treated")
Windows: TypeAlias = Callable[[], Sequence[Window]]


class Arms:
    """The distributions at the points of ``index``, or at the default ones that it lacks.

    Windows are large, so they are built again for each member and not kept. A member that was
    saved is restored by assigning it.
    """

    def __init__(self, index: Index, windows: Windows) -> None:
        self.windows, self._groups = windows, group_index(index.levels(GROUP))
        self._levels = np.array(index.levels(QUANTILES.axis) or DEFAULT_LEVELS)
        self._thresholds = np.array(index.levels(THRESHOLDS.axis))

    @contextmanager
    def holding(self, windows: Sequence[Window]) -> Iterator[None]:
        """Lets several members be computed from windows that are at hand."""
        build, self.windows = self.windows, lambda: windows
        try:
            yield
        finally:
            self.windows = build

    @property
    def has_shifted(self) -> bool:
        """False for a result of format version 1 whose rows were removed."""
        return "shifted" in vars(self)

    def complete(self) -> None:
        """Compute every member, so that the rows are no longer needed."""
        missing = [name for name in _MEMBERS if name not in vars(self)]
        if missing:
            with self.holding(self.windows()):
                for name in missing:
                    getattr(self, name)

    @cached_property
    @sound_arithmetic()
    def quantiles(self) -> Joint:
        index = self._groups.crossed(ARM, ARMS).crossed(QUANTILES.axis, self._levels.tolist())
        return _joint(index, self.windows(), compliers.arm_quantiles, self._levels)

    @cached_property
    @sound_arithmetic()
    def cdfs(self) -> Joint:
        windows, points = self.windows(), self._thresholds
        if not len(points):
            points = compliers.default_thresholds(windows, self._levels)
        index = self._groups.crossed(ARM, ARMS).crossed(THRESHOLDS.axis, points.tolist())
        return _joint(index, windows, compliers.arm_cdfs, points)

    @cached_property
    @sound_arithmetic()
    def reduced(self) -> Joint:
        """The effect on the distribution function, at each group's own quantiles."""
        index = self._groups.crossed(QUANTILES.axis, self._levels.tolist())
        return _joint(index, self.windows(), compliers.cdf_effect_at_quantiles, self._levels)

    @cached_property
    @sound_arithmetic()
    def sets(self) -> QuantileSets:
        return quantile_sets(self.windows(), self._levels)

    @cached_property
    @sound_arithmetic()
    def shifted(self) -> ShiftedQuantiles:
        return shifted_quantiles(self.windows(), self._levels)

    def quantile_methods(self, joint: Joint, draws: Draws, indicator_draws: Draws) -> Builders:
        """For ``joint``, which holds the two arms' quantiles or their differences."""
        by_arm, reduced = ARM in joint.index.axes, partial(self._reduced_form, indicator_draws)
        woodruff = ArmWoodruff if by_arm else EffectWoodruff
        inversion = ArmInversion if by_arm else EffectInversion
        return {
            "woodruff": lambda: woodruff(self.shifted, draws),
            "inversion": lambda: inversion(self.sets, joint, reduced, draws),
        }

    def _reduced_form(self, draws: Draws) -> AndersonRubin:
        return AndersonRubin(self.reduced, draws)


def _joint(
    index: Index,
    windows: Sequence[Window],
    estimate: Callable[[Window, Array], Estimate],
    points: Array,
) -> Joint:
    return combine(index, windows, [estimate(window, points) for window in windows])
