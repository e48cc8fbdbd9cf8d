"""Run the steps of a fit in order: windows, estimates, findings and the choice of method."""

from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from dataclasses import replace

import numpy as np

from rdwald._base.aliases import Array
from rdwald._base.arguments import sound_arithmetic
from rdwald._estimands.arms import Arms
from rdwald._estimands.base import Estimand
from rdwald._estimands.grids import THRESHOLDS, few_values
from rdwald._estimands.window import Window, estimate_all
from rdwald._fitting.automatic import choose, doubt
from rdwald._fitting.diagnostics import all_warnings, cell_warnings, data_warnings
from rdwald._fitting.findings import CellFindings, Findings, Warnings
from rdwald._fitting.fit import Fit, Settings, means_builder, window_builder
from rdwald._fitting.windows import Outcome, outcome_windows
from rdwald._inference.index import cell_index
from rdwald._inference.joint import Joint
from rdwald._inputs.dataset import Dataset
from rdwald._inputs.description import Description
from rdwald._inputs.design import Design
from rdwald._inputs.options import Options
from rdwald._inputs.rounding import snapped

_DF_PER_ROW, _LEAST_TAIL_DF, _MOST_TAIL_DF = 4.0, 12.0, 30.0  # set by simulation


def _at_typed_numbers(design: Design, dataset: Dataset, options: Options) -> Dataset:
    """With the rows that meet a given bandwidth or threshold, but for rounding, exactly at it."""
    given = [
        each for each in (options.bandwidths.h, options.bandwidths.b) if isinstance(each, tuple)
    ]
    samples = []
    for cell, sample in enumerate(dataset.samples):
        if given and not design.dated:
            edges = {end for pairs in given for end in (-pairs[cell][0], pairs[cell][1])}
            sample = replace(sample, x=snapped(sample.x, edges, design.origin))
        points = options.outcomes[cell // dataset.about.group_count].points
        if points is not None and design.target.grid is THRESHOLDS:
            sample = replace(sample, y=snapped(sample.y, points))
        samples.append(sample)
    return dataset.with_samples(samples)


def _points(estimand: Estimand, outcome: Outcome) -> Array:
    if estimand.grid is None:
        return np.empty(0)
    given = outcome.options.points
    return estimand.grid.default(outcome.windows) if given is None else given


def _effects(
    estimand: Estimand, about: Description, windows: Sequence[Window], points: Sequence[Array]
) -> Joint:
    index = cell_index(about.outcomes, about.groups)
    axis = None if estimand.grid is None else estimand.grid.axis
    each_cell = [own for own in points for _ in range(about.group_count)]
    effect = estimate_all(index, windows, estimand.estimate, axis, each_cell)
    if not np.isfinite(effect.effect_cov).all():
        raise FloatingPointError("the covariance is not finite")
    return effect


def _tail_df(outcome: Outcome, thresholds: Array) -> float:
    """Degrees of freedom for the default thresholds of an outcome with few values.

    They can lie far out in a tail, where an indicator's variance rests on the few rows beyond.
    """
    if not (outcome.options.points is None or outcome.options.rare_points):
        return np.inf
    df = _DF_PER_ROW * float(THRESHOLDS.effective_rows_beyond(outcome.windows, thresholds).min())
    return max(df, _LEAST_TAIL_DF) if df < _MOST_TAIL_DF else np.inf


def _cluster_counts(windows: Sequence[Window]) -> tuple[int, ...]:
    """In each way, within the main bandwidth."""
    fits = [window.local for window in windows]
    codes = [[way[fit.kernel > 0] for way in fit.sample.ways[:2]] for fit in fits]
    ways = zip(*codes, strict=True)
    return tuple(int(np.count_nonzero(np.bincount(np.concatenate(way)))) for way in ways)


def _cell_findings(
    fit: Fit, number: int, outcome: Outcome, points: Array
) -> Iterator[CellFindings]:
    estimand, about = fit.estimand, fit.dataset.about
    values = few_values(outcome.windows) if estimand.distributional else None
    tail_df = np.inf
    if values is not None and estimand.grid is THRESHOLDS:
        tail_df = _tail_df(outcome, points)
    against, samples = doubt(fit, number, outcome), fit.dataset.samples[about.cells_of(number)]
    for group, window in enumerate(outcome.windows):
        indicator_df = min(window.df, window.local.effective_rows)
        df = min(indicator_df, tail_df) if estimand.of_indicators else window.df
        yield CellFindings(
            len(samples[group]),
            (window.rows[0], window.rows[1]),
            _cluster_counts([window]),
            None if np.isinf(df) else df,
            indicator_df,
            outcome.atoms[group],
            outcome.options.smeared,
            None if values is None else len(values),
            against,
            cell_warnings(fit, window, points, about.outcome_names[number], outcome.forced[group]),
        )


def concluded(
    fit: Fit, cells: Sequence[CellFindings], clusters: tuple[int, ...], of_data: Warnings
) -> Fit:
    """The fit with the findings, the methods and the warnings that follow from its cells'."""
    clusters = cells[0].clusters if len(cells) == 1 else clusters
    fit = replace(fit, findings=Findings.of(cells, fit.dataset.about.group_count, clusters))
    choice = choose(fit)
    fit = replace(
        fit, findings=replace(fit.findings, reason=choice.reason), automatic=choice.methods
    )
    return replace(fit, findings=replace(fit.findings, warnings=all_warnings(fit, of_data)))


def _settings(options: Options, outcomes: Sequence[Outcome]) -> Settings:
    fits = [window.local for outcome in outcomes for window in outcome.windows]
    return Settings(
        options.smoother,
        options.variance,
        options.bandwidths.h if isinstance(options.bandwidths.h, str) else None,
        tuple(local.h for local in fits),
        tuple(local.b for local in fits),
        options.bandwidths.apart,
        tuple(bool(each.options.detrend) for each in outcomes for _ in each.windows),
        options.n_boot,
        options.seed,
    )


@sound_arithmetic()
def estimate(design: Design, dataset: Dataset, options: Options) -> Fit:
    estimand, first = design.target, dataset.require_rows("Fitting")[0]
    dataset = _at_typed_numbers(design, dataset, options)
    outcomes = outcome_windows(design, dataset, options)
    windows = [window for outcome in outcomes for window in outcome.windows]
    settings, points = _settings(options, outcomes), [_points(estimand, each) for each in outcomes]
    effect, arms = _effects(estimand, dataset.about, windows, points), None
    if estimand.has_arms and (first.d is None or first.binary_treatment is not None):
        arms = Arms(effect.index, window_builder(design, dataset, settings))
    blank, means = Findings((0, 0), (), None, np.inf, 0.0), means_builder(design, dataset, settings)
    fit = Fit(design, dataset, settings, blank, effect, arms, means, {})
    with nullcontext() if arms is None else arms.holding(windows):
        cells = [
            cell
            for number, outcome in enumerate(outcomes)
            for cell in _cell_findings(fit, number, outcome, points[number])
        ]
        clusters = _cluster_counts(windows) if len(windows) > 1 else ()
        fit = concluded(fit, cells, clusters, data_warnings(dataset))
        fit.analysis.inference(fit.analysis.automatic)  # while the windows are at hand
    return fit
