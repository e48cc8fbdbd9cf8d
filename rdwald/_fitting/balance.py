"""Covariates as outcomes: none should change at the cutoff."""

from dataclasses import replace

import numpy as np

from rdwald._base.arguments import sound_arithmetic
from rdwald._base.limits import MAX_EFFECTS
from rdwald._core.sample import Sample
from rdwald._core.weights import LocalWald
from rdwald._estimands.window import Estimate, Window, combine
from rdwald._exceptions import RDError
from rdwald._fitting.fit import Fit
from rdwald._inference.analysis import Analysis
from rdwald._inference.index import group_index
from rdwald._inputs.dataset import Dataset

COVARIATE = "covariate"
_NO_CHANGE = 1e-9  # a change this small beside the largest possible one is rounding


def _window(fit: Fit, sample: Sample) -> Window:
    """The covariates ride in the place of the outcome, so that they are cut to the window."""
    assert sample.z is not None
    settings, bare = fit.settings, replace(sample, y=sample.z, z=None, d=None)
    local = LocalWald(bare, settings.smoother, settings.h, settings.b)
    return Window(local, settings.variance, -1.0 if fit.design.treated == "below" else 1.0)


def _changes(window: Window) -> Estimate:
    changes = window.mean_effects(*window.y.T)
    rounding = _NO_CHANGE * np.abs(window.local.weights).sum() * np.ptp(window.y, axis=0)
    changes.values[(np.abs(changes.values) <= rounding) | (rounding == 0)] = 0.0
    return changes


@sound_arithmetic()
def balance(fit: Fit, dataset: Dataset) -> Analysis:
    """Each covariate's change at the cutoff, in each group."""
    about, windows = dataset.about, []
    if not about.covariates:
        raise RDError("The model has no covariates. Name some: covariate_balance('age + C(sex)').")
    if len(about.covariates) * len(dataset.samples) > MAX_EFFECTS:
        raise RDError(f"Covariates times groups exceed the limit of {MAX_EFFECTS:,}. Name fewer.")
    for number, sample in enumerate(dataset.require_rows("A balance check")):
        with about.naming_group(number):
            windows.append(_window(fit, sample))
    index = group_index(about.groups).crossed(COVARIATE, about.covariates)
    joint = combine(index, windows, [_changes(window) for window in windows])
    draws = replace(fit.draws, df=min(window.df for window in windows))
    return Analysis(joint, draws, {}, "studentized")
