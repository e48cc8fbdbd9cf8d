"""A fit's request with what the rows decided, and the windows that these give."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from rdwald._base.aliases import Array, Pairs
from rdwald._base.arguments import sound_arithmetic
from rdwald._base.progress import with_progress
from rdwald._core.variance import Variance
from rdwald._core.weights import LocalContrast, Smoother
from rdwald._curvature.bounds import Curvature
from rdwald._estimands.local_wald import window_of
from rdwald._estimands.statistics import Cells
from rdwald._estimands.window import Window
from rdwald._fitting.request import Request
from rdwald._inference.index import Index, Selection
from rdwald._inputs.bandwidths import Bandwidths
from rdwald._inputs.dataset import Dataset
from rdwald._inputs.design import Design


@dataclass(frozen=True)
class Settings:
    request: Request
    h: Pairs
    b: Pairs
    detrend: tuple[bool, ...]  # for each cell
    curvature: Curvature | None  # with every bound settled
    drops_correction: tuple[bool, ...]  # for each cell, whether the bias-aware fallback replaced it

    @property
    def smoothers(self) -> list[Smoother]:
        return self.request.smoothers(self.drops_correction)

    @property
    def smoother(self) -> Smoother:
        """What the cells have in common. It corrects the bias if any cell does."""
        return max(self.smoothers, key=lambda each: each.bias_correction)

    @property
    def variance(self) -> Variance:
        return self.request.variance

    @property
    def rule(self) -> str | None:
        """The rule that selected the bandwidths, or None where they were given."""
        return self.request.bandwidths.rule

    @property
    def bandwidths(self) -> Bandwidths:
        return Bandwidths(self.h, self.b, self.request.bandwidths.separate_by)

    def with_request(self, **changes: Any) -> "Settings":
        return replace(self, request=replace(self.request, **changes))

    def conventional(self) -> "Settings":
        """Return the settings without bias correction, and without the bias-aware fallback."""
        request = self.request.with_smoother(bias_correction=False)
        return replace(
            self,
            request=request,
            b=self.b if self.variance.uses_bias_window else self.h,
            detrend=tuple(flag and request.smoother.order > 0 for flag in self.detrend),
            curvature=request.curvature and self.curvature,
            drops_correction=(False,) * len(self.h),
        )

    def corrected(self) -> "Settings":
        """Return the settings with a bias correction in place of any bound on curvature."""
        if self.curvature is None:
            return self
        request = replace(self.request.with_smoother(bias_correction=True), curvature=None)
        return replace(
            self, request=request, curvature=None, drops_correction=(False,) * len(self.h)
        )

    def take(self, outcomes: Sequence[int], selection: Selection) -> "Settings":
        return replace(
            self,
            request=self.request.take(outcomes, selection),
            h=tuple(self.h[cell] for cell in selection.cells),
            b=tuple(self.b[cell] for cell in selection.cells),
            detrend=tuple(self.detrend[cell] for cell in selection.cells),
            curvature=self.curvature and self.curvature.take(selection.cells),
            drops_correction=tuple(self.drops_correction[cell] for cell in selection.cells),
        )


@sound_arithmetic()
def build_cells(
    design: Design, dataset: Dataset, settings: Settings, effects: Index, levels: Array
) -> Cells:
    """Build again the windows on which a fit's effects were estimated."""
    return Cells(effects, _windows(design, dataset, settings), levels)


def corrected_windows(design: Design, dataset: Dataset, settings: Settings) -> list[Window]:
    """Build windows for a check that cannot allow for bias, and so must correct it."""
    return _windows(design, dataset, settings.corrected())


def _windows(design: Design, dataset: Dataset, settings: Settings) -> list[Window]:
    windows = []
    for cell, smoother in enumerate(with_progress(settings.smoothers, "Groups")):
        local = LocalContrast(dataset.samples[cell], smoother, settings.h[cell], settings.b[cell])
        window = window_of(local, settings.variance, design.known_change)
        if settings.detrend[cell]:
            window = window.detrended()
        if settings.curvature is not None:
            window = replace(window, bound=settings.curvature.bound(cell, design))
        windows.append(window)
    return windows
