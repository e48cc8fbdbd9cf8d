"""The change at the cutoff in the share of rows that lack a value which the fit needs."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from rdwald._base import tuning
from rdwald._base.aliases import Array, Pair
from rdwald._base.arguments import sound_arithmetic
from rdwald._core.weights import LocalContrast
from rdwald._estimands.local_wald import combine, mean_effects, window_of
from rdwald._estimands.window import Window
from rdwald._exceptions import AttritionWarning, RDError
from rdwald._fitting.findings import Warnings
from rdwald._fitting.settings import Settings
from rdwald._inference.draws import standard_errors, studentize, upper_tail
from rdwald._inputs.dataset import Dataset
from rdwald._inputs.design import Design
from rdwald._inputs.everyone import IN_DONUT, LACKING


def units_of(dataset: Dataset, group: int) -> Array:
    """Number a group's rows among everyone, so that windows can tell which rows they share."""
    if (units := dataset.everyone[group].units) is not None:  # the groups overlap
        return units
    start = sum(map(len, dataset.everyone[:group]))
    return start + np.arange(len(dataset.everyone[group]))


def window_of_everyone(design: Design, dataset: Dataset, settings: Settings, cell: int) -> Window:
    """Return the full sample's window, whose outcome is 1 where a value is missing."""
    description = dataset.description
    group = description.group_of(cell)
    everyone = dataset.everyone[group]
    statuses = everyone.y[:, description.outcome_of(cell)]
    sample = replace(
        everyone, y=(statuses == LACKING).astype(float), d=None, units=units_of(dataset, group)
    )
    if design.has_donut:
        sample = sample.take(np.flatnonzero(statuses != IN_DONUT))
    local = LocalContrast(sample, settings.smoother, settings.h[cell], settings.b[cell])
    return window_of(local, settings.variance, 1.0)


def _share_at_cutoff(window: Window, index: int) -> float:
    side, fit = window.local.side_fits[index]
    return float(np.clip(fit.weights(0) @ window.y[side], 0, 1))


class MissingShares:
    """Each cell's change in the share, above less below, at the fit's own bandwidths."""

    def __init__(self, design: Design, dataset: Dataset, settings: Settings) -> None:
        corrected = settings.corrected()
        self.windows = []
        for cell in range(dataset.description.cell_count):
            with dataset.description.naming_cell(cell):
                self.windows.append(window_of_everyone(design, dataset, corrected, cell))
        estimates = [mean_effects(window, window.y) for window in self.windows]
        joint = combine(dataset.description.cell_index, self.windows, estimates)
        self.changes = joint.values
        # Where few rows lack a value, the estimated variance is often near zero. It is raised to
        # what it would be if the two sides had the same share.
        shares = np.array([np.average(each.y, weights=each.local.kernel) for each in self.windows])
        least = (
            shares
            * (1 - shares)
            * [each.local.weights @ each.local.weights for each in self.windows]
        )
        self.cov = joint.value_cov + np.diag(np.maximum(least - joint.value_cov.diagonal(), 0))
        self.df = min(min(each.df, each.local.effective_rows) for each in self.windows)

    def shares(self, cell: int) -> Pair:
        """Return the share just below the cutoff, and that just above it."""
        return _share_at_cutoff(self.windows[cell], 0), _share_at_cutoff(self.windows[cell], 1)


def has_lacking_rows(dataset: Dataset) -> bool:
    return any((group.y == LACKING).any() for group in dataset.everyone)


def on_unseen_rows(dataset: Dataset) -> str:
    """Return a sentence on the rows that no share of missing values can count, if there are any."""
    if count := dataset.description.unseen:
        return (
            f"The {count:,} incomplete observations that lack a group, a cluster or a positive "
            "weight are not counted."
        )
    return ""


def unseen_warning(dataset: Dataset, danger: str) -> Warnings:
    if unseen := on_unseen_rows(dataset):
        message = f"{unseen} If they are attriters, {danger}. Fill those values in."
        return ((AttritionWarning.__name__, message),)
    return ()


def attrition_alarms(design: Design, dataset: Dataset, settings: Settings) -> Iterator[str]:
    """Say where the change is clear, after Bonferroni's correction for the cells."""
    if not has_lacking_rows(dataset):
        return
    try:
        with sound_arithmetic():
            found = MissingShares(design, dataset, settings)
    except RDError:  # the fit itself needs less of the rows than a bias correction does
        return
    t = studentize(found.changes, standard_errors(found.cov))
    pvalues = 2 * upper_tail(np.abs(t), found.df) * len(t)
    for cell in np.flatnonzero(pvalues < tuning.ATTRITION_LEVEL).tolist():
        below, above = found.shares(cell)
        change = f"goes from about {below:.0%} to {above:.0%}"
        if design.kink:
            change = "changes its slope"
        yield dataset.description.in_cell(cell) + (
            f"The share of rows with a missing value {change} at the cutoff. The rows that are "
            "left may then differ between the sides, which can pass for an effect. See "
            "test_attrition() and bounds('attrition')."
        )
