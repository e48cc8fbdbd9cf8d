"""A fit's bounds on curvature, as its attributes and figures need them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

from rdwald._base.aliases import Pair
from rdwald._base.public import Label
from rdwald._core.worst_bias import Bound
from rdwald._curvature.bounds import Curvature
from rdwald._inputs.design import Design

Shown: TypeAlias = float | Pair | None


@dataclass(frozen=True)
class Allowance:
    """The bounds that were asked for, and those that were used."""

    design: Design
    asked: Curvature | None
    used: Curvature | None  # with a number for every bound

    @property
    def bounds(self) -> list[Bound | None]:
        """The bounds of each outcome and group, or an empty list where none has any."""
        if self.used is None:
            return []
        return [self.used.bound(cell, self.design) for cell in range(len(self.used.limits))]

    @property
    def is_fallback(self) -> bool:
        """Whether the fit took the automatic bias-aware fallback, for a gap and curvature."""
        return self.used is not None and self.asked is None

    def by_label(self, labels: Sequence[Label]) -> Shown | dict[Label, Shown]:
        """Return the common bound, or each label's if they differ. A fuzzy design's are pairs."""
        shown: list[Shown] = []
        for bound in self.bounds:
            shown.append(bound and (bound[:2] if self.design.fuzzy else bound.outcome))
        if len(set(shown)) > 1:
            return dict(zip(labels, shown, strict=True))
        return shown[0] if shown else None

    def on_trend(self, cell: int, *, of_treatment: bool) -> float:
        """Return the bound on the trend that an RD plot shows, or zero where there is none."""
        if self.used is None or (bound := self.bounds[cell]) is None:
            return 0.0
        if of_treatment:
            return bound.treatment
        return 0.0 if self.design.target.of_indicators else bound.outcome
