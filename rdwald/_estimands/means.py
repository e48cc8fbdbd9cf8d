"""What a paper reports beside a mean effect."""

from dataclasses import dataclass, replace

import numpy as np

from rdwald._base.aliases import Array
from rdwald._estimands.statistics import Cells, Statistic
from rdwald._estimands.window import Estimate, Window, combine, with_bias
from rdwald._exceptions import RDError
from rdwald._inference.index import ARM, ARMS, Selection
from rdwald._inference.joint import Joint


@dataclass(frozen=True)
class Means:
    conventional: Joint  # the effects without bias correction
    df: Array  # each cell's degrees of freedom, for those
    slopes: Array  # cells by covariates; NaN where one was dropped
    arms: Joint | None  # the compliers' two means, where they are identified

    def take(self, selection: Selection) -> "Means":
        return Means(
            conventional=self.conventional.take(selection),
            df=self.df[selection.cells],
            slopes=self.slopes[selection.cells],
            arms=None if self.arms is None else self.arms.take(selection),
        )


def _arm_means(window: Window) -> Estimate:
    """Estimate the compliers' means, -w'[(1 - D) Y] / w'D and w'[D Y] / w'D (Abadie 2002)."""
    untreated = np.where(window.treated, 0.0, -window.y)
    treated = np.where(window.treated, window.y, 0.0)
    estimate = window.mean_effects(untreated, treated)
    if (events := window.rare_events) is None:
        return estimate
    arms = (~window.treated, window.treated)
    are_few = np.array([events.are_few(window.local.weights, rows) for rows in arms])
    added = are_few * events.mean_square * window.arm_pseudo_variances
    return replace(estimate, added_variance=added)


def _slopes(window: Window, effect: float) -> Array:
    """Regress the outcome less the effect on the covariates, as in two-stage least squares."""
    adjustment = window.local.adjustment
    outcome = window.y
    if window.local.sample.d is not None:
        outcome = outcome - effect * window.local.sample.d
    slopes = adjustment.slopes(outcome - outcome.mean())
    slopes[list(adjustment.dropped)] = np.nan
    return slopes


def _means(cells: Cells) -> Means:
    local = cells.windows[0].local
    plain = [w.conventional() if w.local.smoother.bias_correction else w for w in cells.windows]
    conventional = combine(cells.index, plain, [each.outcome_effect() for each in plain])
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
    """Estimate the mean effects in windows that were made for a distribution, and so detrended."""
    estimates = [window.outcome_effect() for window in cells.windows]
    biases = (np.array(window.worst_biases[:1]) for window in cells.windows)
    return with_bias(combine(cells.index, cells.windows, estimates), cells.windows, biases)


MEAN_EFFECTS = Statistic("The mean effect", _mean_effects)


def _made_with_the_estimates(_: Cells) -> Joint:
    raise RDError("These results lack the terms of their percentages. Call scaled() again.")


# Effects in percent, in which the untreated mean stands in a first stage's place where it is low.
PERCENT_RATIOS = Statistic("Fieller's confidence set", _made_with_the_estimates)
