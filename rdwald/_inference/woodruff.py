"""Woodruff's band: an interval for the level, carried through each arm's quantile function.

The level moves on the probit scale, so that it stays inside (0, 1) and the band is finite. No
density is estimated.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rdwald._base.aliases import Array
from rdwald._inference.draws import Draws, Reference, correlation_root, standard_errors
from rdwald._inference.inversion import Inversion, Radius

_STEP, _FINE, _COARSE = 0.04, 150, 60
_RADII = np.concatenate([_STEP * np.arange(1, _FINE), np.geomspace(_STEP * _FINE, 600, _COARSE)])
SHIFTS = np.concatenate([-_RADII[::-1], [0.0], _RADII])
_TIE = 1e-9  # a shift this near a tabulated one is that one


@dataclass(frozen=True)
class ShiftedQuantiles:
    """Each arm's quantiles at levels that are moved by each of ``SHIFTS`` standard errors."""

    levels: Array
    values: Array  # cells by arms by levels by shifts
    cov: Array  # of the levels on the probit scale, in that order

    def take(self, cells: Array) -> "ShiftedQuantiles":
        rows = np.arange(len(self.cov)).reshape(len(self.values), -1)[cells].ravel()
        return ShiftedQuantiles(self.levels, self.values[cells], self.cov[np.ix_(rows, rows)])


def _at_least(shifts: Array) -> Array:
    return np.asarray(np.minimum(np.searchsorted(SHIFTS, shifts - _TIE), len(SHIFTS) - 1))


class ArmWoodruff(Inversion):
    """One band for both arms' quantiles."""

    def __init__(self, shifted: ShiftedQuantiles, draws: Draws) -> None:
        self.shifted, self.draws = shifted, draws
        self._references: dict[int, Reference] = {}

    @cached_property
    def _root(self) -> Array:
        return correlation_root(self.shifted.cov)

    def reference(self, sign: int) -> Reference:
        tails = 1 if sign else 2
        if tails not in self._references:
            self._references[tails] = self.draws.reference(self._root, tails)
        return self._references[tails]

    def limits(self, radius: Radius) -> tuple[Array, Array]:
        values = self.shifted.values.reshape(-1, len(SHIFTS))
        rows, above = np.arange(len(values)), _at_least(np.asarray(radius))
        return values[rows, len(SHIFTS) - 1 - above], values[rows, above]


class EffectWoodruff(ArmWoodruff):
    """The range of the difference between the arms, as their two shifts cover an ellipse."""

    signed = True

    def __init__(self, shifted: ShiftedQuantiles, draws: Draws) -> None:
        super().__init__(shifted, draws)
        self._untreated, self._treated = shifted.values.swapaxes(0, 1).reshape(2, -1, len(SHIFTS))
        positions = np.arange(len(shifted.cov)).reshape(shifted.values.shape[:3])
        self._arms = zero, one = positions.swapaxes(0, 1).reshape(2, -1)
        se = standard_errors(shifted.cov)
        product = se[zero] * se[one]
        correlation = shifted.cov[zero, one] / np.where(product > 0, product, np.inf)
        self._correlation = correlation.clip(-1, 1)[:, None]

    @cached_property
    def _root(self) -> Array:
        zero, one = self._arms
        rows = self.shifted.cov[one] - self.shifted.cov[zero]
        return correlation_root(rows[:, one] - rows[:, zero])

    def moment_roots(self) -> list[Array]:
        return [self._root]

    def limits(self, radius: Radius) -> tuple[Array, Array]:
        """Every tabulated shift of one arm is tried, with the furthest that it leaves the other."""
        radii = np.minimum(np.reshape(radius, (-1, 1)), SHIFTS[-1])
        tried = np.abs(SHIFTS) <= radii.max()
        spare = radii**2 - SHIFTS[tried] ** 2
        half = np.sqrt(np.maximum(spare, 0) * (1 - self._correlation**2))
        above = _at_least(self._correlation * SHIFTS[tried] + half)
        # By symmetry, the opposite shifts give the lower limit.
        untreated, rows = self._untreated[:, tried], np.arange(len(above))[:, None]
        upper = self._treated[rows, above] - untreated
        lower = self._treated[rows, len(SHIFTS) - 1 - above] - untreated[:, ::-1]
        inside = spare >= 0
        return lower.min(1, where=inside, initial=np.inf), upper.max(
            1, where=inside, initial=-np.inf
        )
