"""Run the steps of a fit in order: bandwidths, weights, estimates, diagnostics."""

from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import replace
from functools import partial

import numpy as np

from rdwald._base.aliases import Array, Pair
from rdwald._base.arguments import sound_arithmetic
from rdwald._core.bandwidth import group_bandwidths, pool_bandwidths
from rdwald._core.weights import LocalWald
from rdwald._estimands.arms import Arms
from rdwald._estimands.base import Estimand
from rdwald._estimands.grids import THRESHOLDS, few_values
from rdwald._estimands.window import Window, combine
from rdwald._exceptions import RDError
from rdwald._fitting.automatic import choose
from rdwald._fitting.covariate_checks import check_identified
from rdwald._fitting.detrending import floor_mass, smears
from rdwald._fitting.diagnostics import diagnose
from rdwald._fitting.fit import Findings, Fit, Settings, window_builder
from rdwald._inference.index import group_index
from rdwald._inference.joint import Joint
from rdwald._inputs.dataset import Dataset, Description
from rdwald._inputs.design import Design
from rdwald._inputs.options import Options
from rdwald._inputs.rounding import snapped

_DF_PER_ROW, _LEAST_TAIL_DF, _MOST_TAIL_DF = 4.0, 12.0, 30.0  # set by simulation


def _at_typed_numbers(design: Design, dataset: Dataset, options: Options) -> Dataset:
    """With the rows that meet a given bandwidth or threshold, but for rounding, exactly at it."""
    pairs = [pair for pair in (options.h, options.b) if isinstance(pair, tuple)]
    edges = set() if design.dated else {end for left, right in pairs for end in (-left, right)}
    thresholds = options.points if design.target.grid is THRESHOLDS else None
    samples = list(dataset.samples)
    if edges:
        samples = [replace(s, x=snapped(s.x, edges, design.origin)) for s in samples]
    if thresholds is not None:
        samples = [replace(s, y=snapped(s.y, thresholds)) for s in samples]
    return dataset.with_samples(samples)


def _bandwidths(estimand: Estimand, dataset: Dataset, options: Options) -> tuple[Pair, Pair]:
    if not isinstance(options.h, str):
        return options.h, options.b or options.h
    target, found = partial(estimand.bandwidth_target, detrend=options.detrend), []
    for index, sample in enumerate(dataset.samples):
        with dataset.about.naming_group(index):
            found.append(group_bandwidths(sample, options.smoother, options.h, target))
    h, b = pool_bandwidths(found, options.smoother.degree, options.h)
    return (h, h), options.b or ((b, b) if options.smoother.bias_correction else (h, h))


def _raw_windows(
    design: Design, dataset: Dataset, options: Options, h: Pair, b: Pair
) -> tuple[list[Window], float]:
    """Each group's window before any detrending, and the largest atom that matters."""
    windows, atom, outcome = [], 0.0, dataset.about.outcome
    for index, sample in enumerate(dataset.samples):
        with dataset.about.naming_group(index):
            local = LocalWald(sample, options.smoother, h, b)
            check_identified(local, dataset.about)
            if np.ptp(local.sample.y) == 0:
                raise RDError(
                    f"The outcome {outcome!r} is constant within the bandwidth. Use a wider one."
                )
            windows.append(Window(local, options.variance, design.known_change))
            atom = max(atom, design.target.largest_atom(windows[-1], options.points, outcome))
    return windows, atom


def _effects(
    estimand: Estimand, about: Description, windows: Sequence[Window], points: Array | None
) -> Joint:
    index = group_index(about.groups)
    if estimand.grid is None:
        points = np.empty(0)
    else:
        points = estimand.grid.default(windows) if points is None else points
        index = index.crossed(estimand.grid.axis, points.tolist())
    effect = combine(index, windows, [estimand.estimate(window, points) for window in windows])
    if not np.isfinite(effect.effect_cov).all():
        raise FloatingPointError("the covariance is not finite")
    return effect


def _tail_df(effect: Joint, windows: Sequence[Window], options: Options) -> float:
    """Degrees of freedom for the default thresholds of an outcome with few values.

    They can lie far out in a tail, where an indicator's variance rests on the few rows beyond.
    """
    points = np.array(effect.index.levels(THRESHOLDS.axis))
    if not len(points) or not (options.points is None or options.rare_points):
        return np.inf
    if few_values(windows) is None:
        return np.inf
    df = _DF_PER_ROW * float(THRESHOLDS.effective_rows_beyond(windows, points).min())
    return max(df, _LEAST_TAIL_DF) if df < _MOST_TAIL_DF else np.inf


def _findings(
    estimand: Estimand, windows: Sequence[Window], atom: float, tail_df: float
) -> Findings:
    left, right = (sum(window.rows[side] for window in windows) for side in (0, 1))
    fits = [window.local for window in windows]
    codes = [f.sample.clusters[f.kernel > 0] for f in fits if f.sample.clusters is not None]
    clusters = int(np.count_nonzero(np.bincount(np.concatenate(codes)))) if codes else None
    df = min(window.df for window in windows)
    indicator_df = min(df, *(local.effective_rows() for local in fits))
    df = min(indicator_df, tail_df) if estimand.of_indicators else df
    return Findings((left, right), clusters, None if np.isinf(df) else df, indicator_df, atom)


def _detrended(
    design: Design, options: Options, raw: Sequence[Window]
) -> tuple[list[Window], float, bool]:
    """The windows without their trends, the largest floor, and whether "auto" finds harm."""
    flat = [window.detrended() for window in raw]
    floors = [floor_mass(window, design.target.grid, options.points) for window in raw]
    judged = options.detrend is None and not design.kink
    return flat, max(floors), judged and any(map(smears, raw, flat, floors))


@sound_arithmetic()
def estimate(design: Design, dataset: Dataset, options: Options) -> Fit:
    estimand, first = design.target, dataset.require_rows("Fitting")[0]
    dataset = _at_typed_numbers(design, dataset, options)
    h, b = _bandwidths(estimand, dataset, options)
    windows, atom = _raw_windows(design, dataset, options, h, b)
    detrend, floor = not atom if options.detrend is None else options.detrend, 0.0
    if detrend:
        windows, floor, harmful = _detrended(design, options, windows)
        if harmful:  # so the bandwidth was selected for the wrong outcome too
            del windows
            return estimate(design, dataset, replace(options, detrend=False, smeared=True))
    rule = options.h if isinstance(options.h, str) else None
    settings = Settings(
        options.smoother, options.variance, rule, h, b, detrend, options.n_boot, options.seed
    )
    effect, arms = _effects(estimand, dataset.about, windows, options.points), None
    if estimand.has_arms and (first.d is None or first.binary_treatment is not None):
        arms = Arms(effect.index, window_builder(design, dataset, settings))
    findings = _findings(estimand, windows, atom, _tail_df(effect, windows, options))
    findings = replace(findings, smeared=options.smeared)
    fit = Fit(design, dataset, settings, findings, effect, arms, {})
    with nullcontext() if arms is None else arms.holding(windows):
        choice = choose(fit, windows)
        fit = replace(
            fit, findings=replace(findings, reason=choice.reason), automatic=choice.methods
        )
        forced = max(atom, floor) if options.detrend else 0.0
        fit = replace(fit, findings=replace(fit.findings, warnings=diagnose(fit, windows, forced)))
        fit.analysis.inference(fit.analysis.automatic)  # while the windows are at hand
    return fit
