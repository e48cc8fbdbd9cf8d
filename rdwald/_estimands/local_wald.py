"""The local Wald estimator and its uniform band: Algorithm 1 of Chiang, Hsu and Sasaki (2019).

Every estimand is a functional of ratios

    W(g) = [m_g(0+) - m_g(0-)] / [m_D(0+) - m_D(0-)],    where m_g(x) = E[g | X = x].

At a kink, the slopes of m take the place of its levels. A local polynomial estimate is linear in
g, so each change at the cutoff is w'g, with the one vector of weights w of ``LocalContrast``.

The six steps below are those of the algorithm, which the paper states for quantile effects. An
estimand that is linear in g, such as a mean, has no step 3.

Two defaults are not the paper's. The outcome of a distribution is first detrended, where that suits
it. The residuals of step 4 are corrected for their leverage (HC3), where the paper's are not (HC0).
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from rdwald._base import tuning
from rdwald._base.aliases import Array
from rdwald._base.progress import with_progress
from rdwald._core.distribution import (
    PilotDistribution,
    arm_steps,
    quantile_ranks,
    rearranged,
    threshold_steps,
)
from rdwald._core.influence import Influence, Steps
from rdwald._core.sample import SIGNS
from rdwald._core.sharing import consecutive_slices
from rdwald._core.variance import Variance
from rdwald._core.weights import LocalContrast
from rdwald._estimands.first_stage import checked_first_stage
from rdwald._estimands.small_samples import raise_variances
from rdwald._estimands.window import Window, once_per_window
from rdwald._inference.draws import Draws
from rdwald._inference.index import Index
from rdwald._inference.joint import Joint
from rdwald._inference.wald import ConstantWidth, Wald

_ROUNDING = 1e-9  # a change this small beside its terms is zero


@dataclass(frozen=True)
class Estimate:
    """One window's estimates. In a fuzzy design the influence ends with the first stage's."""

    values: Array
    influence: Influence
    ratio: bool  # whether the values are numerators, which are yet to be divided by w'D
    least_cov: Array | None = None  # a floor that theory gives, for small samples
    added_variance: Array | None = None  # of each value, for rare events


class FittedQuantiles(NamedTuple):
    """The compliers' quantiles. Each field has the untreated, and then the treated."""

    ranks: list[Array]  # among the distinct outcomes
    moments: Steps  # 1{D = d} (1{Y <= Q_d(t)} - t), whose change at the cutoff is about zero


class Sparsities(NamedTuple):
    """One over the density of each potential outcome, as outcomes by levels."""

    at_levels: Array
    at_flanks: Array  # the fixed levels at which modes are sought


# Step 1. Estimate the changes at the cutoff: the first stage w'D, and the numerators w'g.


def window_of(local: LocalContrast, variance: Variance, known_change: float) -> Window:
    """Estimate the first stage, w'D. In a sharp design it is the ``known_change``."""
    errors = variance.residual_fit(local)
    return Window(
        local=local,
        variance=variance,
        errors=errors,
        scores=variance.scores(errors),
        df=variance.degrees_of_freedom(errors),
        first_stage=known_change if local.sample.d is None else checked_first_stage(local),
        y=local.sample.y,
    )


def mean_effects(window: Window, *columns: Array) -> Estimate:
    """Estimate w'g for each column g. Over w'D, that is the effect on its mean."""
    changes = np.array([window.local.contrast(column) for column in columns])
    estimate = with_influence(window, changes, columns, ratio=True)
    for number, column in enumerate(columns):
        # A column without noise has no standard error to dwarf the error of rounding.
        if changes[number] and not estimate.influence.regressors[:, number].any():
            rounding = _ROUNDING * np.abs(window.local.weights) @ np.abs(column - column.mean())
            changes[number] *= abs(changes[number]) > rounding
    return replace(estimate, values=changes + 0.0)


def cdf_effects(window: Window, thresholds: Array) -> Estimate:
    """Estimate w'1{Y <= y} at each threshold y. Over w'D, that is the effect on the CDF."""
    steps = threshold_steps(window.y, thresholds)
    return with_influence(window, steps.contrasts(window.local), steps, ratio=True)


# Step 2. Form the ratios, and invert them for quantiles.
#
# A linear estimand keeps its numerators and its first stage apart, since Anderson and Rubin's test
# needs both. ``Joint.effects`` divides them.


@once_per_window
def complier_cdfs(window: Window) -> list[Array]:
    """Return F_d(y) = w'1{D = d, Y <= y} / w'1{D = d}, for d = 0 and 1.

    The paper's grid of y is here every distinct outcome, and each F_d is rearranged to rise.
    """
    cdfs = []
    for arm, first_stage in zip(window.arms, window.arm_changes, strict=True):
        cdf = arm.cumulative(window.local.weights)
        cdf /= first_stage
        cdfs.append(rearranged(cdf))
    return cdfs


@once_per_window
def complier_quantiles(window: Window, levels: Array) -> FittedQuantiles:
    """Return Q_d(t) = inf{y : F_d(y) >= t} at each level t, for d = 0 and 1."""
    ranks = [quantile_ranks(cdf, levels) for cdf in complier_cdfs(window)]
    return FittedQuantiles(ranks, arm_steps(window.arms, ranks, levels))


# Step 3. Estimate the densities of the potential outcomes at their quantiles.
#
# The paper also needs the density of X at the cutoff. The weights w hold sample moments in the
# place of their limits, so that density does not appear.


@once_per_window
def pilot_cdfs(window: Window) -> list[PilotDistribution]:
    """Return F_0 and F_1 from the local constant fit, which is far less noisy."""
    kernel = window.local.kernel
    contrast = kernel.copy()
    for sign, side in zip(SIGNS, window.local.sample.sides, strict=True):
        contrast[side] /= sign * kernel[side].sum()
    pilots = []
    for arm in window.arms:
        own = contrast.take(arm.rows)
        if own.sum() ** 2 > tuning.MIN_PILOT_T**2 * (own @ own):
            weights = contrast
        elif own.any():
            weights = kernel
        else:
            weights = np.ones(len(kernel))
        pilots.append(arm.pilot(weights))
    return pilots


@once_per_window
def complier_sparsities(window: Window, levels: Array) -> Sparsities:
    """Return s_d(t) = 1 / f_d(Q_d(t)), from spacings of quantiles. The paper uses a kernel."""
    points = np.append(levels, tuning.VALLEY_FLANKS)
    pairs = zip(window.arms, pilot_cdfs(window), strict=True)
    table = np.array([arm.sparsity(pilot, points) for arm, pilot in pairs])
    return Sparsities(table[:, : len(levels)], table[:, len(levels) :])


# Step 4. Form the multiplier process of each change, v(g) = sum of xi_i w_i e_i(g).
#
# Here e(g) are the residuals of g, and xi are independent standard normal multipliers. The terms
# w_i e_i(g) are the influence. Given the data, v is exactly normal with the covariance
# sum of w_i^2 e_i e_i', so that covariance stands for it, and no xi is drawn.


def step_influence(window: Window, steps: Steps) -> Influence:
    """Return the influence w_i e_i(g) of some step functions g of the outcome."""
    return Influence(window.errors, window.scores, steps, ())


def step_covariance(window: Window, steps: Steps) -> Array:
    """Return the covariance of the changes w'g in some step functions g of the outcome."""
    return window.variance.covariance([step_influence(window, steps)])


@once_per_window
def _treatment_residuals(window: Window) -> list[Array]:
    d = window.local.sample.d
    return [] if d is None else [window.variance.residuals(window.errors, d)]


def with_influence(
    window: Window, values: Array, source: Steps | Sequence[Array], *, ratio: bool
) -> Estimate:
    """Join values to the influence of their ``source``, which is step functions or columns."""
    steps = None
    residuals = []
    if isinstance(source, Steps):
        steps = source
    else:
        residuals = [window.variance.residuals(window.errors, column) for column in source]
    residuals += _treatment_residuals(window)
    return Estimate(values, Influence(window.errors, window.scores, steps, residuals), ratio)


def combine(
    index: Index,
    windows: Sequence[Window],
    estimates: Sequence[Estimate],
    *,
    pointwise: bool = False,
) -> Joint:
    """Put the windows' estimates one after another, with the covariance of their process v.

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
        raise_variances(window, cov[block, block], estimate.least_cov, estimate.added_variance)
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


def estimate_all(
    index: Index,
    windows: Sequence[Window],
    estimate: Callable[[Window, Array], Estimate],
    axis: str | None,
    points: Sequence[Array],
) -> Joint:
    """Estimate in each window at its own points, which go on a new axis if one is named."""
    if axis is not None:
        index = index.at_points(axis, points)
    estimates = list(map(estimate, with_progress(windows, "Estimates"), points))
    return combine(index, windows, estimates, pointwise=axis is not None)


# Step 5. Carry v through the estimand's derivative, to the process G of the effects.
#
# For a linear estimand W = w'g / w'D, that is G = v(g - W D) / w'D. ``Joint.effect_cov`` has its
# covariance.


def quantiles_and_steps(window: Window, levels: Array) -> tuple[Array, Steps]:
    """Return Q_0(t) and Q_1(t), with the step functions g_d whose process v(g_d) is their error.

    They are g_d = -s_d(t) 1{D = d} (1{Y <= Q_d(t)} - t) / w'1{D = d}. The paper has F_d(Q_d(t)) in
    the place of t, and the two are about equal where the outcome has no mass point.
    """
    ranks, steps = complier_quantiles(window, levels)
    quantiles = [arm.values[own] for arm, own in zip(window.arms, ranks, strict=True)]
    slopes = -complier_sparsities(window, levels).at_levels / np.array(window.arm_changes)[:, None]
    return np.concatenate(quantiles), steps.with_table(steps.table * slopes.ravel())


def quantile_effects(window: Window, levels: Array) -> Estimate:
    """Estimate Q_1(t) - Q_0(t), whose process is G(t) = v(g_1 - g_0)."""
    quantiles, steps = quantiles_and_steps(window, levels)
    untreated = slice(0, len(levels))
    treated = slice(len(levels), None)
    effects = quantiles[treated] - quantiles[untreated]
    table = steps.table[:, treated] - steps.table[:, untreated]
    return with_influence(window, effects, steps.with_table(table), ratio=False)


# Step 6. Draw G, and take a quantile of its largest absolute value as the critical value.


def uniform_band(joint: Joint, draws: Draws, *, studentized: bool) -> Wald:
    """Return the band effect(t) +- c, where c is a quantile of max |G(t)| over t, and its tests.

    That is the paper's band. The ``studentized`` one is effect(t) +- c se(t), where c is a quantile
    of max |G(t)| / se(t).
    """
    band = Wald if studentized else ConstantWidth
    return band(joint.effects, joint.effect_cov, draws, joint.index.units, joint.effect_bias)
