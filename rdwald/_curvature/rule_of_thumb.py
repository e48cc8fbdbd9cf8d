"""The bounds on curvature that are left to the data."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rdwald._base import tuning
from rdwald._base.aliases import Array
from rdwald._core.distribution import winsorize
from rdwald._core.sample import Sample
from rdwald._curvature.bounds import Curvature, Limits
from rdwald._curvature.quartics import Quartics, rule_of_thumb_for_indicators
from rdwald._estimands.base import Estimand
from rdwald._estimands.window import Window
from rdwald._inputs.dataset import Dataset
from rdwald._inputs.design import Design

_LEVELS = np.array(tuning.PILOT_LEVELS)


def trend_outcome(estimand: Estimand, sample: Sample) -> Array:
    """Return the outcome whose mean stands for the trend. Outliers move no distribution's."""
    if not estimand.distributional:
        return sample.y
    return np.concatenate([winsorize(sample.y[side]) for side in sample.sides])


def _filled(limits: Limits, estimand: Estimand, sample: Sample) -> Limits:
    outcome, treatment = limits
    if sample.d is None:
        treatment = 0.0
    if outcome is not None and treatment is not None:
        return Limits(outcome, treatment)
    quartics = Quartics(sample)
    if outcome is None:
        outcome = quartics.rule_of_thumb(trend_outcome(estimand, sample))
    if treatment is None and sample.d is not None:
        treatment = quartics.rule_of_thumb(sample.d)
    return Limits(outcome, treatment)


def with_rule_of_thumb(asked: Curvature, estimand: Estimand, dataset: Dataset) -> Curvature:
    """Fill in the bounds that were left to the data. The outcome's is that of its trend."""
    filled = []
    for cell, sample in enumerate(dataset.samples):
        with dataset.description.naming_cell(cell):
            filled.append(_filled(asked.limits[cell], estimand, sample))
    return replace(asked, limits=tuple(filled))


def _bound_for_indicators(
    trend_bound: float, sample: Sample, window: Window, thresholds: Array
) -> float:
    """Return the rule of thumb for a distribution function.

    Once the trend is out, a bend in what is left moves it by at most the greatest density times
    that bend. Otherwise each indicator has a rule of thumb of its own, and the largest stands.
    """
    if window.y is window.local.sample.y:
        return rule_of_thumb_for_indicators(sample, thresholds)
    pilots = [arm.sparsity(arm.pilot(window.local.kernel), _LEVELS) for arm in window.side_arms]
    return trend_bound / float(np.min(pilots))


def settled_bounds(
    asked: Curvature,
    trend_bounds: Curvature,
    design: Design,
    dataset: Dataset,
    windows: Sequence[Window],
    points: Sequence[Array],
) -> Curvature:
    """Put a distribution function's rule of thumb in place of the trend's, where one is wanted."""
    limits = list(trend_bounds.limits)
    for cell, window in enumerate(windows):
        if design.target.of_indicators and asked.limits[cell].outcome is None:
            trend_bound = trend_bounds.bound(cell, design).outcome
            thresholds = points[dataset.description.outcome_of(cell)]
            bound = _bound_for_indicators(trend_bound, dataset.samples[cell], window, thresholds)
            limits[cell] = limits[cell]._replace(outcome=bound)
    return replace(trend_bounds, limits=tuple(limits))
