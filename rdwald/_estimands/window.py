"""What every estimand starts from, and what it hands back."""

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rdwald._base.aliases import Array
from rdwald._core.distribution import Arm, rearranged
from rdwald._core.influence import Influence, Steps
from rdwald._core.trend import remove_trend
from rdwald._core.variance import Variance
from rdwald._core.weights import LocalWald, distinct_up_to
from rdwald._exceptions import RDError
from rdwald._inference.index import Index
from rdwald._inference.joint import Joint

_NO_CHANGE = 1e-9  # a first stage this small beside its noise is zero
_SOME_CHANGE = 1e-3  # of the treatment's range
_PILOT_T = 3.0  # below this t ratio the pilot cannot tell the compliers from the rest of the arm


@dataclass(frozen=True)
class Estimate:
    """One cell's estimates. In a fuzzy design the influence ends with the first stage's."""

    values: Array
    influence: Influence
    ratio: bool  # the values are yet to be divided by the first stage


def _other_change(local: LocalWald, d: Array) -> str:
    """Advice, where the treatment kinks in a design of a jump or the reverse."""
    other, advice = (
        1 - local.smoother.derivative,
        "Check the cutoff, the treatment and its covariates.",
    )
    if other > local.smoother.order:
        return advice
    pairs = zip(local.fits, local.sample.sides, strict=True)
    left, right = (fit.weights(other) @ d[side] for fit, side in pairs)
    change, spread = abs(right - left) * local.fits[0].spread ** other, np.ptp(d.astype(float))
    if spread == 0 or change <= _SOME_CHANGE * spread:
        return advice
    return "Its slope changes there: use kink=True." if other else "It jumps there: drop kink=True."


class Window:
    """One cell's rows near the cutoff: weights, outcome and first stage.

    ``known_change`` stands for the first stage in a sharp design.
    """

    def __init__(self, local: LocalWald, variance: Variance, known_change: float) -> None:
        self.local, self.variance = local, variance
        self.scores, self.df = variance.scores(local), variance.degrees_of_freedom(local)
        self.y, self.trend_kink = local.sample.y, 0.0
        self.first_stage = known_change
        if (d := local.sample.d) is not None:
            self.first_stage = local.contrast(d)
            noise = np.sqrt(local.weights @ local.weights) * (float(d.max()) - float(d.min()))
            if abs(self.first_stage) <= _NO_CHANGE * noise or noise == 0:
                raise RDError(
                    "The treatment does not change at the cutoff: the first stage is exactly zero "
                    "within the bandwidth. " + _other_change(local, d)
                )

    def detrended(self) -> "Window":
        """The same window, with the outcome less its trend."""
        flat = copy(self)
        flat.y, flat.trend_kink = remove_trend(self.local)
        for sorted_rows in ("side_arms", "arms", "arm_cdfs", "pilot_cdfs"):
            vars(flat).pop(sorted_rows, None)
        return flat

    @cached_property
    def rows(self) -> list[int]:
        """How many lie inside the main bandwidth, below the cutoff and above it."""
        return [int(np.count_nonzero(self.local.kernel[side])) for side in self.local.sample.sides]

    def running_values(self, most: int) -> list[int]:
        """How many distinct values those rows have on each side, exact below ``most``."""
        x, kernel = self.local.sample.x, self.local.kernel
        return [distinct_up_to(x[side], kernel[side], most) for side in self.local.sample.sides]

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

    @cached_property
    def arm_cdfs(self) -> list[Array]:
        """The compliers' distribution functions at each arm's distinct outcomes, rearranged."""
        pairs = zip(self.arms, self.arm_changes, strict=True)
        return [rearranged(arm.cumulative(self.local.weights) / change) for arm, change in pairs]

    @cached_property
    def pilot_cdfs(self) -> list[tuple[Array, float]]:
        """The same from the local constant fit, which is far less noisy than the main one."""
        kernel = self.local.kernel
        pilot = kernel.copy()
        for sign, side in zip((-1, 1), self.local.sample.sides, strict=True):
            pilot[side] /= sign * kernel[side].sum()

        def weights(arm: Arm) -> Array:
            own = pilot.take(arm.rows)
            if own.sum() ** 2 > _PILOT_T**2 * (own @ own):
                return pilot
            return kernel if own.any() else np.ones(len(kernel))

        return [arm.pilot_cdf(weights(arm)) for arm in self.arms]

    @property
    def arm_changes(self) -> tuple[float, float]:
        """The jump in each arm's share of the rows."""
        return -self.first_stage, self.first_stage

    def arm_squares(self, weights: Array) -> Array:
        """Each arm's sum of squared weights, over the squared first stage."""
        sample = self.local.sample
        if sample.d is None:
            sums = np.array([weights[side] @ weights[side] for side in sample.sides])
            sums = sums if self.first_stage > 0 else sums[::-1]
        else:
            squares = weights * weights
            sums = np.array([squares @ ~sample.d, squares @ sample.d])
        return np.asarray(sums / self.first_stage**2)

    @cached_property
    def arm_noise(self) -> Array:
        return self.arm_squares(self.local.weights)

    def covariance(self, steps: Steps) -> Array:
        """Of the contrasts of some step functions."""
        return self.variance.covariance([Influence(self.local, self.scores, steps, ())])

    def estimate(self, values: Array, source: Steps | Sequence[Array], *, ratio: bool) -> Estimate:
        """Join values to their influence, which is that of step functions or of columns."""
        steps, columns = (source, []) if isinstance(source, Steps) else (None, list(source))
        if self.local.sample.d is not None:
            columns.append(self.local.sample.d)
        residuals = [self.variance.residuals(self.local, column) for column in columns]
        return Estimate(values, Influence(self.local, self.scores, steps, residuals), ratio)

    def mean_effects(self, *columns: Array) -> Estimate:
        """The effect on the mean of each column: its change over the first stage."""
        changes = np.array([self.local.contrast(column) for column in columns])
        return self.estimate(changes, columns, ratio=True)


def combine(index: Index, windows: Sequence[Window], estimates: Sequence[Estimate]) -> Joint:
    """Each window's estimate in turn, with one covariance for them all."""
    sizes = [len(each.values) for each in estimates]
    cov = windows[0].variance.covariance([each.influence for each in estimates])
    if len(cov) == sum(sizes):  # a sharp design's first stage is known
        cov = np.pad(cov, (0, len(windows)))
    else:
        stages = np.cumsum(np.add(sizes, 1)) - 1
        order = np.append(np.delete(np.arange(len(cov)), stages), stages)
        cov = cov[np.ix_(order, order)]
    owner = np.repeat(np.arange(len(windows)), sizes) if estimates[0].ratio else None
    values = np.concatenate([each.values for each in estimates])
    return Joint(index, values, np.array([each.first_stage for each in windows]), cov, owner)


def estimate_all(
    index: Index,
    windows: Sequence[Window],
    estimate: Callable[[Window, Array], Estimate],
    axis: str | None,
    points: Sequence[Array],
) -> Joint:
    """Each cell's estimates at its own points, which go on a new axis if one is named."""
    index = index if axis is None else index.at_points(axis, points)
    return combine(index, windows, list(map(estimate, windows, points)))
