"""Covariates as outcomes: none should change at the cutoff."""

from dataclasses import replace

import numpy as np

from rdwald._base.aliases import Array
from rdwald._base.arguments import sound_arithmetic
from rdwald._base.limits import MAX_EFFECTS
from rdwald._core.sample import Sample
from rdwald._core.weights import LocalWald
from rdwald._estimands.window import Estimate, Window, combine
from rdwald._exceptions import RDError
from rdwald._fitting.fit import Fit
from rdwald._inference.analysis import Analysis
from rdwald._inference.index import cell_index
from rdwald._inputs.dataset import Dataset
from rdwald._inputs.description import Description

COVARIATE = "covariate"
_NO_CHANGE = 1e-9  # a change this small beside the largest possible one is rounding


def _names(about: Description) -> list[str]:
    names = list(about.covariates)
    for each in reversed(about.absorbed):
        names[each.position : each.position] = each.dummies
    return names


def _columns(sample: Sample, about: Description) -> Array:
    """The covariates, with the dummies of any fixed effects that have few enough."""
    z = np.empty((len(sample), 0)) if sample.z is None else sample.z
    for column, each in reversed(list(enumerate(about.absorbed))):
        assert sample.factors is not None
        dummies = sample.factors[:, column, None] == np.arange(1, len(each.dummies) + 1)
        z = np.hstack([z[:, : each.position], dummies, z[:, each.position :]])
    return z


def _window(fit: Fit, sample: Sample, about: Description, cell: int) -> Window:
    """The covariates ride in the place of the outcome, so that they are cut to the window."""
    settings = fit.settings
    bare = replace(sample, y=_columns(sample, about), z=None, d=None, factors=None)
    local = LocalWald(bare, settings.smoother, settings.h[cell], settings.b[cell])
    return Window(local, settings.variance, -1.0 if fit.design.treated == "below" else 1.0)


def _changes(window: Window) -> Estimate:
    changes = window.mean_effects(*window.y.T)
    rounding = _NO_CHANGE * np.abs(window.local.weights).sum() * np.ptp(window.y, axis=0)
    changes.values[(np.abs(changes.values) <= rounding) | (rounding == 0)] = 0.0
    return changes


@sound_arithmetic()
def balance(fit: Fit, dataset: Dataset) -> Analysis:
    """Each covariate's change at the cutoff, in each cell."""
    about, names, windows = dataset.about, _names(dataset.about), []
    if not names:
        beside = " beside its fixed effects" if about.absorbed else ""
        raise RDError(
            f"The model has no covariates{beside}. Name some: covariate_balance('age + C(sex)')."
        )
    if len(names) * len(dataset.samples) > MAX_EFFECTS:
        raise RDError(f"Covariates times groups exceed the limit of {MAX_EFFECTS:,}. Name fewer.")
    for number, sample in enumerate(dataset.require_rows("A balance check")):
        with about.naming_cell(number):
            windows.append(_window(fit, sample, about, number))
    index = cell_index(about.outcomes, about.groups).crossed(COVARIATE, names)
    joint = combine(index, windows, [_changes(window) for window in windows])
    draws = replace(fit.draws, df=min(window.df for window in windows))
    return fit.combined(Analysis(joint, draws, {}, "studentized"))
