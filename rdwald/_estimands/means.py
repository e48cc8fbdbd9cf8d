"""The mean effect, its conventional estimate, and the compliers' mean potential outcomes."""

from dataclasses import dataclass, replace

import numpy as np

from rdwald._base.aliases import Array
from rdwald._core.weights import LocalContrast
from rdwald._estimands.local_wald import Estimate, combine, mean_effects, window_of
from rdwald._estimands.small_samples import (
    arm_pseudo_variances,
    has_few_events,
    pseudo_variance,
    rare_events,
)
from rdwald._estimands.statistics import Cells, Statistic
from rdwald._estimands.window import Window
from rdwald._estimands.worst_biases import with_bias, worst_biases
from rdwald._exceptions import RDError
from rdwald._inference.index import ARM, ARMS, Selection
from rdwald._inference.joint import Joint


@dataclass(frozen=True)
class Means:
    conventional: Joint  # the effects without bias correction
    df: Array  # their degrees of freedom, for each outcome and group
    slopes: Array  # the covariates' coefficients, a row for each outcome and group; NaN if dropped
    arms: Joint | None  # the compliers' two means, where they are identified

    def take(self, selection: Selection) -> "Means":
        return Means(
            conventional=self.conventional.take(selection),
            df=self.df[selection.cells],
            slopes=self.slopes[selection.cells],
            arms=None if self.arms is None else self.arms.take(selection),
        )


def mean_effect(window: Window) -> Estimate:
    """Estimate the effect on the outcome's mean, with a larger variance where events are rare."""
    estimate = mean_effects(window, window.local.sample.y)
    if (events := rare_events(window)) is None or not has_few_events(window):
        return estimate
    added = events.mean_square * pseudo_variance(window)
    return replace(estimate, added_variance=np.array([added]))


def _conventional(window: Window) -> Window:
    """Return the window of the same main bandwidth without bias correction or detrending."""
    local = window.local
    if not local.smoother.bias_correction:
        return window
    smoother = replace(local.smoother, bias_correction=False)
    b = local.b if window.variance.uses_bias_window else local.h
    plain = LocalContrast(local.sample, smoother, local.h, b)
    return window_of(plain, window.variance, window.first_stage)


def _arm_means(window: Window) -> Estimate:
    """Estimate the compliers' means, -w'[(1 - D) Y] / w'D and w'[D Y] / w'D (Abadie 2002)."""
    untreated = np.where(window.treated, 0.0, -window.y)
    treated = np.where(window.treated, window.y, 0.0)
    estimate = mean_effects(window, untreated, treated)
    if (events := rare_events(window)) is None:
        return estimate
    arms = (~window.treated, window.treated)
    are_few = np.array([events.are_few(window.local.weights, rows) for rows in arms])
    added = are_few * events.mean_square * arm_pseudo_variances(window)
    return replace(estimate, added_variance=added)


def _slopes(window: Window, effect: float) -> Array:
    """Return the covariates' coefficients for Y - effect D, as in two-stage least squares."""
    adjustment = window.local.adjustment
    outcome = window.y
    if window.local.sample.d is not None:
        outcome = outcome - effect * window.local.sample.d
    slopes = adjustment.slopes(outcome - outcome.mean())
    slopes[list(adjustment.dropped)] = np.nan
    return slopes


def _means(cells: Cells) -> Means:
    local = cells.windows[0].local
    plain = list(map(_conventional, cells.windows))
    conventional = combine(cells.index, plain, [mean_effect(each) for each in plain])
    arms = None
    if local.sample.has_two_arms and not local.smoother.derivative:
        estimates = [_arm_means(window) for window in cells.windows]
        arms = combine(cells.index.crossed(ARM, ARMS), cells.windows, estimates)
    return Means(
        conventional=conventional,
        df=np.array([window.df for window in plain]),
        slopes=np.array(list(map(_slopes, plain, conventional.effects))),
        arms=arms,
    )


MEANS = Statistic("The conventional estimate", _means)


def _mean_effects(cells: Cells) -> Joint:
    """Estimate the effects on the raw outcome's mean, in windows made for a distribution."""
    estimates = [mean_effect(window) for window in cells.windows]
    biases = (np.array(worst_biases(window)[:1]) for window in cells.windows)
    return with_bias(combine(cells.index, cells.windows, estimates), cells.windows, biases)


MEAN_EFFECTS = Statistic("The mean effect", _mean_effects)


def _made_with_the_estimates(_: Cells) -> Joint:
    raise RDError("These results lack the terms of their percentages. Call scaled() again.")


# Effects in percent, as ratios to an untreated mean that is too near zero for the delta method.
PERCENT_RATIOS = Statistic("Fieller's confidence set", _made_with_the_estimates)
