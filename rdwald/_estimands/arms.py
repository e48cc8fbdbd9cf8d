"""What a fit knows of the compliers' two distributions, computed when first needed."""

from collections.abc import Callable, Collection, Iterator, Sequence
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
from rdwald._estimands.window import Window, estimate_all
from rdwald._inference.analysis import Builders
from rdwald._inference.anderson_rubin import AndersonRubin
from rdwald._inference.draws import Draws
from rdwald._inference.index import ARM, GROUP, OUTCOME, Index, cell_index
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
        self.windows, self._index = windows, index
        self._cells = cell_index(index.levels(OUTCOME), index.levels(GROUP))
        self.levels = np.array(index.levels(QUANTILES.axis) or DEFAULT_LEVELS)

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

    def detached(self, windows: Windows) -> "Arms":
        """A complete copy that no longer refers to the rows."""
        self.complete()
        copy = Arms(self._index, windows)
        vars(copy).update({name: getattr(self, name) for name in _MEMBERS})
        return copy

    def _thresholds(self, windows: Sequence[Window]) -> list[Array]:
        """Each cell's. The groups of one outcome share them."""
        if THRESHOLDS.axis in self._index.axes:
            return [self._index.points(THRESHOLDS.axis, cell) for cell in range(len(windows))]
        found = []
        for _, cells in self._cells.split(OUTCOME):
            own = [windows[cell] for cell in cells]
            found += [compliers.default_thresholds(own, self.levels)] * len(own)
        return found

    @cached_property
    @sound_arithmetic()
    def quantiles(self) -> Joint:
        index, points = self._cells.crossed(ARM, ARMS), [self.levels] * self._cells.size
        return estimate_all(index, self.windows(), compliers.arm_quantiles, QUANTILES.axis, points)

    @cached_property
    @sound_arithmetic()
    def cdfs(self) -> Joint:
        index, windows = self._cells.crossed(ARM, ARMS), self.windows()
        points = self._thresholds(windows)
        return estimate_all(index, windows, compliers.arm_cdfs, THRESHOLDS.axis, points)

    @cached_property
    @sound_arithmetic()
    def reduced(self) -> Joint:
        """The effect on the distribution function, at each cell's own quantiles."""
        estimate, points = compliers.cdf_effect_at_quantiles, [self.levels] * self._cells.size
        return estimate_all(self._cells, self.windows(), estimate, QUANTILES.axis, points)

    @cached_property
    @sound_arithmetic()
    def sets(self) -> QuantileSets:
        return quantile_sets(self.windows(), self.levels)

    @cached_property
    @sound_arithmetic()
    def shifted(self) -> ShiftedQuantiles:
        return shifted_quantiles(self.windows(), self.levels)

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


class SomeArms(Arms):
    """Some cells of another fit's."""

    def __init__(
        self, index: Index, windows: Windows, whole: Arms, cells: Array, without: Collection[str]
    ) -> None:
        super().__init__(index, windows)
        self._whole, self._kept, self._without = whole, cells, without

    def complete(self) -> None:
        self._whole.complete()
        for name in _MEMBERS:
            getattr(self, name)

    @cached_property
    def quantiles(self) -> Joint:
        return self._whole.quantiles.take(self._kept, self._without)

    @cached_property
    def cdfs(self) -> Joint:
        return self._whole.cdfs.take(self._kept, self._without)

    @cached_property
    def reduced(self) -> Joint:
        return self._whole.reduced.take(self._kept, self._without)

    @cached_property
    def sets(self) -> QuantileSets:
        return self._whole.sets.take(self._kept)

    @cached_property
    def shifted(self) -> ShiftedQuantiles:
        return self._whole.shifted.take(self._kept)
