"""What every estimand starts from, and what it hands back."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rdwald._core.distribution import Arm
from rdwald._core.influence import Influence, Steps
from rdwald._core.trend import remove_trend
from rdwald._core.weights import LocalWald
from rdwald._exceptions import RDError
from rdwald._typing import Array


@dataclass(frozen=True)
class Estimate:
    """One group's estimates. In a fuzzy design the influence ends with the first stage's."""

    values: Array
    first_stage: float
    influence: Influence
    ratio: bool  # the values are yet to be divided by the first stage


class Window:
    """One group's rows near the cutoff: weights, outcome and first stage.

    ``known_change`` stands for the first stage in a sharp design.
    """

    def __init__(self, local: LocalWald, detrend: bool, known_change: float) -> None:
        self.local = local
        self.y, self.trend_kink = remove_trend(local) if detrend else (local.sample.y, 0.0)
        self.first_stage = known_change
        if (d := local.sample.d) is not None:
            self.first_stage = local.contrast(d)
            noise = np.sqrt(local.weights @ local.weights) * (float(d.max()) - float(d.min()))
            if abs(self.first_stage) <= 1e-9 * noise or noise == 0:
                raise RDError(
                    "The treatment does not change at the cutoff: the first stage is exactly zero "
                    "within the bandwidth. Check the cutoff, the treatment and its covariates."
                )

    @cached_property
    def side_arms(self) -> list[Arm]:
        """The rows below and above the cutoff, each sorted by outcome."""
        return [Arm(self.y, np.arange(side.start, side.stop)) for side in self.local.sample.sides]

    @cached_property
    def arms(self) -> list[Arm]:
        """The untreated and the treated rows, each sorted by outcome."""
        d = self.local.sample.d
        if d is None:
            return self.side_arms if self.first_stage > 0 else self.side_arms[::-1]
        return [Arm(self.y, np.flatnonzero(~d)), Arm(self.y, np.flatnonzero(d))]

    @property
    def arm_changes(self) -> tuple[float, float]:
        """The jump in each arm's share of the rows."""
        return -self.first_stage, self.first_stage

    def estimate(self, values: Array, source: Steps | Array, *, ratio: bool) -> Estimate:
        """Join values to their influence, which is that of step functions or of one column."""
        steps, columns = (source, []) if isinstance(source, Steps) else (None, [source])
        if self.local.sample.d is not None:
            columns.append(self.local.sample.d)
        return Estimate(values, self.first_stage, Influence(self.local, steps, columns), ratio)
