"""Floors and additions to variances that few observations, or few events, would understate.

None of this is in Chiang, Hsu and Sasaki (2019). With ``small_sample=False``, no side counts as
having few observations, and no pseudo-events are added.
"""

import numpy as np

from rdwald._base import tuning
from rdwald._base.aliases import Array
from rdwald._core.rare import RareEvents, variance_of_one_event
from rdwald._estimands.window import Window, once_per_window


@once_per_window
def least_rows(window: Window) -> float:
    """Count the thinner side's observations, as Kish (1965) does if weights are very unequal."""
    sample = window.local.sample
    counts = [float(rows) for rows in window.rows]
    for index, side in enumerate(sample.sides if sample.weights is not None else ()):
        own = sample.weights_or_ones()[side][window.local.kernel[side] > 0]
        kish = float(own.sum() ** 2 / (own @ own))
        if counts[index] > tuning.MAX_DESIGN_EFFECT * kish:
            counts[index] = kish
    return min(counts)


def has_few_rows(window: Window) -> bool:
    """Say whether a side has few observations, once the covariates have taken their share."""
    local = window.local
    inflation = local.inflation if local.adjustment.count else 1
    return least_rows(window) < local.smoother.ample_rows * inflation


def unexplained_share(window: Window, variances: Array, by_theory: Array) -> float:
    """Return the average share of some indicators' variances that the covariates leave."""
    if not (window.local.adjustment.count and by_theory.all()):
        return 1.0
    return min(float(np.mean(variances / by_theory)), 1.0)


def _arm_squares(window: Window, weights: Array) -> Array:
    """Return sum(w^2 1{D = d}) / (w'D)^2 for the untreated and for the treated."""
    sample = window.local.sample
    if sample.d is None:
        sides = sample.sides if window.first_stage > 0 else sample.sides[::-1]
        sums = np.array([weights[side] @ weights[side] for side in sides])
    else:
        squares = weights * weights
        sums = np.array([squares @ ~sample.d, squares @ sample.d])
    return np.asarray(sums / window.first_stage**2)


@once_per_window
def raw_scores(window: Window) -> Array:
    """Return the scores for a variance that theory gives, and that needs no residuals.

    Beside fixed effects with few observations, the scores are far larger than the estimate's
    weights, to make up for the shrunken residuals. Such a variance takes the weights instead.
    """
    weights, scores = window.local.weights, window.scores
    is_inflated = scores @ scores > tuning.MAX_SCORE_INFLATION * (weights @ weights)
    return weights if is_inflated and window.local.adjustment.count else scores


@once_per_window
def arm_noise(window: Window) -> Array:
    """Return the variance of each potential outcome's CDF, over that of one indicator."""
    return _arm_squares(window, window.local.weights)


def scored_arm_noise(window: Window) -> Array:
    """Return ``arm_noise`` with the leverage correction of the standard errors."""
    return _arm_squares(window, raw_scores(window))


def shortfall(cov: Array, least: Array) -> Array:
    """Return the matrix, a rescaled ``least``, that raises each variance to that in ``least``."""
    wanted = least.diagonal()
    lacking = np.maximum(wanted - cov.diagonal(), 0)
    scale = np.sqrt(np.divide(lacking, wanted, out=np.zeros(len(wanted)), where=wanted > 0))
    return np.asarray(least * np.outer(scale, scale))


def raise_variances(window: Window, cov: Array, least: Array | None, added: Array | None) -> None:
    """Raise a covariance in place to the floor ``least``, and then by the ``added`` variances."""
    if least is not None:
        cov += shortfall(cov, unexplained_share(window, cov.diagonal(), least.diagonal()) * least)
    if added is not None:
        cov += np.diag(added)


@once_per_window
def rare_events(window: Window) -> RareEvents | None:
    return RareEvents.of(window.local.sample)


def has_few_events(window: Window) -> bool:
    events = rare_events(window)
    return events is not None and events.are_few(window.local.weights)


def pseudo_variance(window: Window) -> float:
    """Return what pseudo-events of size one add to the variance of an effect."""
    local = window.local
    if not local.smoother.guards_rare_events:
        return 0.0
    of_one = [variance_of_one_event(local.weights[side]) for side in local.sample.sides]
    return tuning.PSEUDO_EVENTS * sum(of_one)


def arm_pseudo_variances(window: Window) -> Array:
    """Return what pseudo-events add to the variance of each potential outcome's mean or CDF."""
    added = np.zeros(2)
    for arm, rows in enumerate((~window.treated, window.treated)):
        weights = window.local.weights[rows]
        if window.local.smoother.guards_rare_events and weights.any():
            added[arm] = tuning.ARM_PSEUDO_EVENTS * variance_of_one_event(weights)
    return added
