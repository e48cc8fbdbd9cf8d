"""What a reader of the results should be warned about, in a cell or in the data as a whole."""

from typing import NamedTuple

import numpy as np

from rdwald import _exceptions as kinds
from rdwald._base import tuning
from rdwald._base.aliases import Array
from rdwald._base.rules import Rules
from rdwald._core.distribution import arm_steps
from rdwald._core.sample import SIDES
from rdwald._core.sharing import consecutive_slices
from rdwald._core.weights import count_distinct
from rdwald._density.alarm import sorting_alarms
from rdwald._density.spike import find_spike
from rdwald._estimands.grids import Grid
from rdwald._estimands.local_wald import step_covariance
from rdwald._estimands.small_samples import has_few_events
from rdwald._estimands.window import Window
from rdwald._fitting.attrition import attrition_alarms
from rdwald._fitting.covariate_checks import covariate_notices
from rdwald._fitting.findings import Findings, Warnings
from rdwald._fitting.notices import Notice, Notices, recorded
from rdwald._fitting.serial_checks import serial_notices
from rdwald._fitting.settings import Settings
from rdwald._inference.index import ARMS
from rdwald._inputs.dataset import Dataset
from rdwald._inputs.design import Design

_FEW_CLUSTERS = 15  # on a side
_FEW_EFFECTIVE_CLUSTERS = 4
_TAIL_ROWS = 5
_FEW_ROWS = 80  # on a side
_SIDE_TAIL_ROWS = 3
_LISTED_POINTS = 4
_HEAP_ROWS = 10
_HEAP_SHARE = 0.02  # of a side
_MONOTONE_T = 4.0
_MONOTONE_KNOTS = 12
_ROUNDING = 1e-12  # a difference's variance this small beside the largest is zero


def _few_running_values(window: Window, name: str, design: Design) -> Notices:
    fewest = min(window.running_values)
    advice = []
    if window.bound is None:
        advice.append("curvature= gives a band that allows for the bias.")
    if design.rounded is None:
        advice.append("If the values were rounded, as age in years is, say how with rounded=.")
    if fewest < tuning.FEW_RUNNING_VALUES and advice:
        where = SIDES[window.running_values.index(fewest)]
        yield (
            kinds.DiscreteRunningWarning,
            f"{name!r} takes only {fewest} distinct values {where} the cutoff within the "
            f"bandwidth, so the estimate extrapolates. {' '.join(advice)}",
        )


def _heaps(window: Window, name: str) -> Notices:
    x = window.local.sample.x
    for index, side in enumerate(window.local.sample.sides):
        nearest = x[side].min() if index else x[side].max()
        heap = np.count_nonzero(x[side] == nearest)
        if heap < max(_HEAP_ROWS, _HEAP_SHARE * window.rows[index]):
            continue
        values, counts = np.unique(x[window.local.kernel > 0], return_counts=True)
        usual = np.quantile(counts[values != nearest], 0.9)
        spike = find_spike(window.local.sample) if heap > usual else None
        if heap > 2 * usual + 3 * np.sqrt(usual) or (spike and spike.side == index):
            yield (
                kinds.HeapingWarning,
                f"{heap:,} rows heap on the value of {name!r} nearest the cutoff from "
                f"{SIDES[index]}, where most values have at most {usual:,.0f}. Rounding or "
                "manipulation can bias the estimate: try donut=.",
            )


def _few_clusters(window: Window) -> Notices:
    local = window.local
    if not local.clusterings:
        return
    count = min(
        count_distinct(way.index[side], local.kernel[side], _FEW_CLUSTERS)
        for way in local.clusterings
        for side in local.sample.sides
    )
    if count < _FEW_CLUSTERS:
        problem = f"Only {count} clusters lie on one side of the cutoff within the bandwidth"
    elif window.df + 1 < _FEW_EFFECTIVE_CLUSTERS:
        problem = f"About {window.df + 1:.0f} clusters carry most of the estimate's variance"
    else:
        return
    yield kinds.FewClustersWarning, f"{problem}, so the bands are unreliable."


def _thin_tails(grid: Grid, window: Window, points: Array) -> Notices:
    tails = grid.tails(window, points)
    far = [f"{value:.4g}" for value in points[tails.rows < _TAIL_ROWS]]
    if len(far) > _LISTED_POINTS:
        far = [*far[:_LISTED_POINTS], "..."]
    if far:
        yield (
            kinds.TailWarning,
            f"Fewer than {_TAIL_ROWS} of {tails.counted} beyond {grid.axis} {', '.join(far)}, so "
            "the band is unreliable there. Stay nearer the middle, or use a wider bandwidth.",
        )


def _empty_tail_of_side(window: Window, thresholds: Array) -> Notices:
    """A large effect can leave one side of a small sample no rows from which to tell a variance."""
    local = window.local
    for name, side, rows in zip(SIDES, local.sample.sides, window.rows, strict=True):
        if rows >= _FEW_ROWS:
            continue
        below = (window.y[side][local.kernel[side] > 0, None] <= thresholds).sum(axis=0)
        beyond = np.minimum(below, rows - below)
        if beyond.min() < _SIDE_TAIL_ROWS:
            yield (
                kinds.TailWarning,
                f"Of the {rows} rows {name} the cutoff, {beyond.min()} lie beyond the threshold "
                f"{thresholds[beyond.argmin()]:.4g}, so the band is often too narrow there. "
                "Quantile effects hold their level better with so few rows.",
            )
            return


class _Fall(NamedTuple):
    t: float
    size: float


def _steepest_fall(cdf: Array, cov: Array) -> _Fall:
    """Find the most significant fall between two points."""
    falls = np.triu(cdf[:, None] - cdf)
    variance = cov.diagonal()[:, None] + cov.diagonal() - 2 * cov
    t = falls / np.sqrt(np.where(variance > _ROUNDING * cov.max(), variance, np.inf))
    return _Fall(float(t.max()), float(falls.flat[t.argmax()]))


def _sums_through(weights: Array, starts: Array) -> Array:
    return np.append(0.0, np.add.reduceat(weights, starts).cumsum())


def _falling_distributions(window: Window) -> Notices:
    knots = [arm.spread_ranks(_MONOTONE_KNOTS) for arm in window.arms]
    blocks = consecutive_slices([len(ranks) for ranks in knots])
    for index, arm in enumerate(window.arms):
        change = window.arm_changes[index]
        weights = window.local.weights.take(arm.rows)
        starts = arm.rows_through(knots[index][:-1])
        cdf = _sums_through(weights, starts) * np.sign(change)
        if (cdf[1:] >= cdf[:-1]).all():
            continue
        # Screen with the variance of independent rows before paying for the exact one.
        squares = _sums_through(weights**2, starts)
        if _steepest_fall(cdf, np.minimum.outer(squares, squares)).t < _MONOTONE_T:
            continue
        cov = step_covariance(window, arm_steps(window.arms, knots))
        fall = _steepest_fall(cdf, cov[blocks[index], blocks[index]])
        if fall.t > _MONOTONE_T:
            yield (
                kinds.MonotonicityWarning,
                f"The {ARMS[index]} compliers' distribution function falls by "
                f"{fall.size / abs(change):.2f}, or {fall.t:.1f} standard errors. That cannot "
                "happen in a valid design: suspect defiers, or another change at the cutoff. "
                "See test_validity().",
            )


def _unguarded_events(window: Window, name: str) -> Notices:
    if not window.local.smoother.guards_rare_events and has_few_events(window):
        yield (
            kinds.TailWarning,
            f"Few rows near the cutoff differ from the usual value of {name!r}, so these errors "
            "are often too small. The default ones, with small_sample=True, allow for that.",
        )


def _thin_value(window: Window) -> Notices:
    rows = window.local.effective_rows
    if rows < tuning.THIN_VALUE_ROWS:
        yield (
            kinds.StandardErrorWarning,
            f"The effect rests on about {rows:.0f} effective rows, so its limits may be too "
            "narrow. Give Along another at= or a larger width=.",
        )


def _smeared_mass(name: str, mass: float) -> Notices:
    if mass:
        yield (
            kinds.DiscreteOutcomeWarning,
            f"One value of {name!r} holds {mass:.1%} of a side, and detrending smears it, "
            "which biases the estimates near it. Use detrend=False.",
        )


def cell_warnings(
    design: Design,
    dataset: Dataset,
    cell: int,
    window: Window,
    points: Array,
    detrended_mass: float,
) -> Warnings:
    """``detrended_mass`` is that of an atom or a floor that was detrended on request."""
    estimand = design.target
    description = dataset.description
    name = description.outcome_names[description.outcome_of(cell)]
    notices: list[Notice] = [
        (kinds.CodingWarning, text) for _, text in description.cautions_of([name])
    ]
    notices += _smeared_mass(name, detrended_mass)
    notices += _few_running_values(window, description.running, design)
    notices += serial_notices(window, description.running)
    notices += _heaps(window, description.running)
    notices += _few_clusters(window)
    if estimand.grid is not None:
        notices += _thin_tails(estimand.grid, window, points)
    if estimand.of_indicators and estimand.has_arms and not has_few_events(window):
        notices += _empty_tail_of_side(window, points)
    if estimand.has_means and description.along is not None:
        notices += _thin_value(window)
    if estimand.has_means or estimand.of_indicators:
        notices += _unguarded_events(window, name)
    if estimand.has_arms and window.local.sample.binary_treatment is not None:
        notices += _falling_distributions(window)
    notices += covariate_notices(window, dataset.samples[cell], description)
    return recorded(notices)


def data_warnings(design: Design, dataset: Dataset, settings: Settings) -> Warnings:
    """Return the warnings about the rows that a fit left out, as well as those that it used."""
    notices: list[Notice] = [(kinds.SortingWarning, m) for m in sorting_alarms(design, dataset)]
    notices += [(kinds.AttritionWarning, m) for m in attrition_alarms(design, dataset, settings)]
    return recorded(notices)


def inherited_warnings(findings: Findings, rules: Rules) -> Warnings:
    """Return those of a fit's warnings that are about its data, and so hold for what it derives."""
    classes: list[type] = [kinds.SortingWarning, kinds.AttritionWarning]
    if rules.edition < 3:  # its cells do not say how their columns were read
        classes.append(kinds.CodingWarning)
    names = [each.__name__ for each in classes]
    return tuple(each for each in findings.warnings if each[0] in names)
