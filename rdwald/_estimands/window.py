"""What every estimand starts from, and what it hands back."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rdwald._base import tuning
from rdwald._base.aliases import Array, Pair
from rdwald._base.progress import with_progress
from rdwald._core.distribution import Arm, PilotDistribution, arm_steps, quantile_ranks, rearranged
from rdwald._core.influence import Influence, Steps
from rdwald._core.rare import RareEvents, variance_of_one_event
from rdwald._core.residuals import ResidualFit
from rdwald._core.sample import SIGNS
from rdwald._core.sharing import consecutive_slices, sets_sharing_codes
from rdwald._core.trend import remove_trend
from rdwald._core.variance import Variance
from rdwald._core.weights import LocalWald, count_distinct
from rdwald._core.worst_bias import Bound, bias_per_curvature
from rdwald._exceptions import RDError
from rdwald._inference.index import Index
from rdwald._inference.joint import Joint

_NO_CHANGE = 1e-9  # a change this small beside its noise is zero
_SOME_CHANGE = 1e-3  # of the treatment's range


@dataclass(frozen=True)
class Estimate:
    """One cell's estimates. In a fuzzy design the influence ends with the first stage's."""

    values: Array
    influence: Influence
    ratio: bool  # whether the values are yet to be divided by the first stage
    least_cov: Array | None = None  # what theory gives, where the rows are too few to show less
    added_variance: Array | None = None  # of each value, for events that are too rare to show it


class FittedQuantiles(NamedTuple):
    """The compliers' quantiles in one window. Each field has the two arms in turn."""

    ranks: list[Array]  # among the arm's distinct outcomes
    moments: Steps  # 1{D = arm} (1{Y <= quantile} - level), whose contrast is about zero


class Sparsities(NamedTuple):
    """One over each arm's density, as arms by levels."""

    at_levels: Array
    at_flanks: Array  # the fixed levels at which modes are sought


def _advice_on_first_stage(local: LocalWald, d: Array) -> str:
    """Say so where the treatment kinks in the design of a jump, or the reverse."""
    advice = "Check the cutoff, the treatment and its covariates."
    other_derivative = 1 - local.smoother.derivative
    spread = np.ptp(d.astype(float))
    if other_derivative > local.smoother.order or spread == 0:
        return advice
    left, right = (fit.weights(other_derivative) @ d[side] for side, fit in local.side_fits)
    if abs(right - left) * local.fits[0].spread ** other_derivative <= _SOME_CHANGE * spread:
        return advice
    if other_derivative:
        return "Its slope changes there: use kink=True."
    return "It jumps there: drop kink=True."


def _first_stage(local: LocalWald, d: Array) -> float:
    change = local.contrast(d)
    noise = np.sqrt(local.weights @ local.weights) * (float(d.max()) - float(d.min()))
    if abs(change) <= _NO_CHANGE * noise or noise == 0:
        raise RDError(
            "The treatment does not change at the cutoff: the first stage is exactly zero "
            "within the bandwidth. " + _advice_on_first_stage(local, d)
        )
    return change


@dataclass(frozen=True, eq=False)
class Window:
    """One cell's rows near the cutoff, with their weights, their outcome and the first stage."""

    local: LocalWald
    variance: Variance
    errors: ResidualFit
    scores: Array
    df: float
    first_stage: float
    y: Array
    bound: Bound | None = None  # on curvature, where bands allow for the bias
    trend_kink: float = 0.0  # the change in slope of a trend that was taken out of ``y``
    _quantiles: dict[bytes, FittedQuantiles] = field(init=False, default_factory=dict)
    _sparsities: dict[bytes, Sparsities] = field(init=False, default_factory=dict)

    @classmethod
    def of(cls, local: LocalWald, variance: Variance, known_change: float) -> "Window":
        """``known_change`` stands for the first stage in a sharp design."""
        d = local.sample.d
        errors = variance.residual_fit(local)
        return cls(
            local=local,
            variance=variance,
            errors=errors,
            scores=variance.scores(errors),
            df=variance.degrees_of_freedom(errors),
            first_stage=known_change if d is None else _first_stage(local, d),
            y=local.sample.y,
        )

    def detrended(self) -> "Window":
        """Return the same window, with the outcome less its trend."""
        y, kink = remove_trend(self.local, self.local.sample.y)
        return replace(self, y=y, trend_kink=kink)

    def conventional(self) -> "Window":
        """Return the window of the same main bandwidth without bias correction or detrending."""
        local = self.local
        smoother = replace(local.smoother, bias_correction=False)
        b = local.b if self.variance.uses_bias_window else local.h
        plain = LocalWald(local.sample, smoother, local.h, b)
        return Window.of(plain, self.variance, self.first_stage)

    @cached_property
    def rows(self) -> tuple[int, int]:
        """How many rows lie inside the main bandwidth, below the cutoff and above it."""
        below, above = self.local.sample.sides
        inside = self.local.kernel > 0
        return int(np.count_nonzero(inside[below])), int(np.count_nonzero(inside[above]))

    @cached_property
    def worst_biases(self) -> Pair:
        """The worst bias of the change in the outcome, and that of the change in the treatment."""
        if self.bound is None:
            return 0.0, 0.0
        factor = bias_per_curvature(self.local.sample, self.local.weights, self.bound.step)
        return self.bound.outcome * factor, self.bound.treatment * factor

    @cached_property
    def least_rows(self) -> float:
        """The rows of the thinner side, or Kish's (1965) count where weights are very unequal."""
        weights = self.local.sample.weights
        counts = [float(rows) for rows in self.rows]
        for index, side in enumerate(self.local.sample.sides if weights is not None else ()):
            own = self.local.sample.weights_or_ones()[side][self.local.kernel[side] > 0]
            kish = float(own.sum() ** 2 / (own @ own))
            if counts[index] > tuning.MAX_DESIGN_EFFECT * kish:
                counts[index] = kish
        return min(counts)

    @property
    def has_few_rows(self) -> bool:
        """Whether a side has few rows, once the covariates have taken their share."""
        ample = self.local.smoother.ample_rows
        if self.local.adjustment.count:
            return self.least_rows < ample * self.local.inflation
        return self.least_rows < ample

    def unexplained_share(self, variances: Array, by_theory: Array) -> float:
        """Return the average share of some indicators' variances that the covariates leave."""
        if not (self.local.adjustment.count and by_theory.all()):
            return 1.0
        return min(float(np.mean(variances / by_theory)), 1.0)

    @cached_property
    def running_values(self) -> list[int]:
        """How many distinct running values each side has there. Only a small count is exact."""
        x = self.local.sample.x
        kernel = self.local.kernel
        enough = tuning.FEW_RUNNING_VALUES
        return [count_distinct(x[side], kernel[side], enough) for side in self.local.sample.sides]

    @cached_property
    def side_arms(self) -> list[Arm]:
        """The rows below and above the cutoff, each sorted by outcome."""
        return [Arm(self.y, np.arange(side.start, side.stop)) for side in self.local.sample.sides]

    @cached_property
    def treated(self) -> Array:
        """Whether each row is treated, in a design with two arms."""
        sample = self.local.sample
        if sample.d is not None:
            return sample.d
        is_above = np.arange(len(sample)) >= sample.n_left
        return is_above if self.first_stage > 0 else ~is_above

    @cached_property
    def arms(self) -> list[Arm]:
        """The untreated and the treated rows, each sorted by outcome."""
        return [Arm(self.y, np.flatnonzero(rows)) for rows in (~self.treated, self.treated)]

    @property
    def arm_changes(self) -> tuple[float, float]:
        """The jump in each arm's share of the rows."""
        return -self.first_stage, self.first_stage

    @cached_property
    def arm_cdfs(self) -> list[Array]:
        """The compliers' distribution functions at each arm's distinct outcomes, rearranged.

        For arm a, that is F_a(y) = w'1{D = a, Y <= y} / w'1{D = a}.
        """
        cdfs = []
        for arm, change in zip(self.arms, self.arm_changes, strict=True):
            cdf = arm.cumulative(self.local.weights)
            cdf /= change
            cdfs.append(rearranged(cdf))
        return cdfs

    def quantiles(self, levels: Array) -> FittedQuantiles:
        key = levels.tobytes()
        if key not in self._quantiles:
            ranks = [quantile_ranks(cdf, levels) for cdf in self.arm_cdfs]
            self._quantiles[key] = FittedQuantiles(ranks, arm_steps(self.arms, ranks, levels))
        return self._quantiles[key]

    @cached_property
    def pilots(self) -> list[PilotDistribution]:
        """The compliers' distributions from the local constant fit, which is far less noisy."""
        kernel = self.local.kernel
        contrast = kernel.copy()
        for sign, side in zip(SIGNS, self.local.sample.sides, strict=True):
            contrast[side] /= sign * kernel[side].sum()
        pilots = []
        for arm in self.arms:
            own = contrast.take(arm.rows)
            if own.sum() ** 2 > tuning.MIN_PILOT_T**2 * (own @ own):
                weights = contrast
            elif own.any():
                weights = kernel
            else:
                weights = np.ones(len(kernel))
            pilots.append(arm.pilot(weights))
        return pilots

    def sparsities(self, levels: Array) -> Sparsities:
        key = levels.tobytes()
        if key not in self._sparsities:
            points = np.append(levels, tuning.VALLEY_FLANKS)
            pairs = zip(self.arms, self.pilots, strict=True)
            table = np.array([arm.sparsity(pilot, points) for arm, pilot in pairs])
            self._sparsities[key] = Sparsities(table[:, : len(levels)], table[:, len(levels) :])
        return self._sparsities[key]

    def arm_squares(self, weights: Array) -> Array:
        """Return each arm's sum of squared weights, over the squared first stage."""
        sample = self.local.sample
        if sample.d is None:
            sides = sample.sides if self.first_stage > 0 else sample.sides[::-1]
            sums = np.array([weights[side] @ weights[side] for side in sides])
        else:
            squares = weights * weights
            sums = np.array([squares @ ~sample.d, squares @ sample.d])
        return np.asarray(sums / self.first_stage**2)

    @cached_property
    def raw_scores(self) -> Array:
        """The scores for a variance that theory gives, and that is not estimated from residuals.

        Beside fixed effects with few rows, the scores are far larger than the estimate's weights,
        to make up for the shrunken residuals. Such a variance takes the weights instead.
        """
        weights = self.local.weights
        is_inflated = self.scores @ self.scores > tuning.MAX_SCORE_INFLATION * (weights @ weights)
        return weights if is_inflated and self.local.adjustment.count else self.scores

    @cached_property
    def arm_noise(self) -> Array:
        """The variance of each arm's distribution function, over that of one row's indicator."""
        return self.arm_squares(self.local.weights)

    def influence(self, steps: Steps) -> Influence:
        return Influence(self.errors, self.scores, steps, ())

    def covariance(self, steps: Steps) -> Array:
        """Return the covariance of the contrasts of some step functions."""
        return self.variance.covariance([self.influence(steps)])

    @cached_property
    def _treatment_residuals(self) -> list[Array]:
        d = self.local.sample.d
        return [] if d is None else [self.variance.residuals(self.errors, d)]

    def estimate(self, values: Array, source: Steps | Sequence[Array], *, ratio: bool) -> Estimate:
        """Join values to their influence, which is that of step functions or of columns."""
        steps = None
        residuals = []
        if isinstance(source, Steps):
            steps = source
        else:
            residuals = [self.variance.residuals(self.errors, column) for column in source]
        residuals += self._treatment_residuals
        return Estimate(values, Influence(self.errors, self.scores, steps, residuals), ratio)

    @cached_property
    def rare_events(self) -> RareEvents | None:
        return RareEvents.of(self.local.sample)

    @property
    def has_few_events(self) -> bool:
        return self.rare_events is not None and self.rare_events.are_few(self.local.weights)

    @property
    def pseudo_variance(self) -> float:
        """What pseudo-events of size one add to the variance of an effect, where that is wanted."""
        local = self.local
        if not local.smoother.guards_rare_events:
            return 0.0
        of_one = [variance_of_one_event(local.weights[side]) for side in local.sample.sides]
        return tuning.PSEUDO_EVENTS * sum(of_one)

    @cached_property
    def arm_pseudo_variances(self) -> Array:
        """The same for each arm's own mean or share."""
        added = np.zeros(2)
        for arm, rows in enumerate((~self.treated, self.treated)):
            weights = self.local.weights[rows]
            if self.local.smoother.guards_rare_events and weights.any():
                added[arm] = tuning.ARM_PSEUDO_EVENTS * variance_of_one_event(weights)
        return added

    def outcome_effect(self) -> Estimate:
        """Estimate the effect on the outcome's mean."""
        estimate = self.mean_effects(self.local.sample.y)
        if self.rare_events is None or not self.has_few_events:
            return estimate
        added = self.rare_events.mean_square * self.pseudo_variance
        return replace(estimate, added_variance=np.array([added]))

    def mean_effects(self, *columns: Array) -> Estimate:
        """Estimate the effect on the mean of each column g, which is w'g / w'D."""
        changes = np.array([self.local.contrast(column) for column in columns])
        estimate = self.estimate(changes, columns, ratio=True)
        for number, column in enumerate(columns):
            # A column without noise has no standard error to dwarf the error of rounding.
            if changes[number] and not estimate.influence.regressors[:, number].any():
                rounding = _NO_CHANGE * np.abs(self.local.weights) @ np.abs(column - column.mean())
                changes[number] *= abs(changes[number]) > rounding
        return replace(estimate, values=changes + 0.0)


def shortfall(cov: Array, least: Array) -> Array:
    """Return what raises each variance to that in ``least``, with the same correlations."""
    wanted = least.diagonal()
    lacking = np.maximum(wanted - cov.diagonal(), 0)
    scale = np.sqrt(np.divide(lacking, wanted, out=np.zeros(len(wanted)), where=wanted > 0))
    return np.asarray(least * np.outer(scale, scale))


def combine(
    index: Index,
    windows: Sequence[Window],
    estimates: Sequence[Estimate],
    *,
    pointwise: bool = False,
) -> Joint:
    """Put the windows' estimates one after another, with one covariance for them all.

    ``pointwise`` says that they lie along curves, as in ``Variance.covariance``.
    """
    sizes = [len(each.values) for each in estimates]
    cov = windows[0].variance.covariance(
        [each.influence for each in estimates], pointwise=pointwise
    )
    if len(cov) == sum(sizes):  # a sharp design's first stage is known
        cov = np.pad(cov, (0, len(windows)))
    elif len(windows) > 1:  # the first stages go last
        stages = np.cumsum(np.add(sizes, 1)) - 1
        order = np.append(np.delete(np.arange(len(cov)), stages), stages)
        cov = cov[np.ix_(order, order)]
    for block, window, estimate in zip(consecutive_slices(sizes), windows, estimates, strict=True):
        if (least := estimate.least_cov) is not None:
            share = window.unexplained_share(cov.diagonal()[block], least.diagonal())
            cov[block, block] += shortfall(cov[block, block], share * least)
        if estimate.added_variance is not None:
            cov[block, block] += np.diag(estimate.added_variance)
    first_stage_of = None
    if estimates[0].ratio:
        first_stage_of = np.repeat(np.arange(len(windows)), sizes)
    return Joint(
        index=index,
        values=np.concatenate([each.values for each in estimates]),
        first_stage=np.array([window.first_stage for window in windows]),
        cov=cov,
        first_stage_of=first_stage_of,
    )


def with_bias(joint: Joint, windows: Sequence[Window], of_values: Iterable[Array]) -> Joint:
    """Add the worst biases, if any window has a bound. ``of_values`` has those of each window."""
    if all(window.bound is None for window in windows):
        return joint
    of_first_stages = [window.worst_biases[1] for window in windows]
    return replace(joint, bias=np.concatenate([*of_values, of_first_stages]))


def estimate_all(
    index: Index,
    windows: Sequence[Window],
    estimate: Callable[[Window, Array], Estimate],
    axis: str | None,
    points: Sequence[Array],
) -> Joint:
    """Estimate each cell at its own points, which go on a new axis if one is named."""
    if axis is not None:
        index = index.at_points(axis, points)
    estimates = list(map(estimate, with_progress(windows, "Estimates"), points))
    return combine(index, windows, estimates, pointwise=axis is not None)


def dependent_sets(windows: Sequence[Window]) -> list[Array]:
    """Part the windows into sets whose errors are independent: they share no row or cluster."""
    variance = windows[0].variance
    if len(windows) == 1 or (variance.ties_groups and not variance.clustered):
        return [np.arange(len(windows))]
    codes = []
    for window in windows:
        units = window.local.sample.units
        own = [way.codes for way in window.local.clusterings[:2]]
        codes.append(own or ([] if units is None else [units]))
    if not any(codes):
        return list(np.arange(len(windows))[:, None])
    return sets_sharing_codes(codes)
