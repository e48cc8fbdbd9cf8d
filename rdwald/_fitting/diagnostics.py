"""What a reader of the results should be warned about."""

import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeAlias

import numpy as np

from rdwald import _exceptions as kinds
from rdwald._base.aliases import Array
from rdwald._core.distribution import Arm, arm_steps
from rdwald._core.sample import SIDES
from rdwald._core.weights import distinct_up_to
from rdwald._estimands.window import Window
from rdwald._fitting.automatic import FEW_RUNNING_VALUES
from rdwald._fitting.covariate_checks import covariate_notes
from rdwald._fitting.findings import Warnings
from rdwald._fitting.fit import Fit
from rdwald._fitting.sorting import count_ratio
from rdwald._inference.anderson_rubin import WEAK_F
from rdwald._inputs.dataset import Dataset

_FEW_CLUSTERS = 15  # on a side
_FEW_EFFECTIVE_CLUSTERS = 4
_TAIL_ROWS = 5
_HEAP_ROWS = 10
_MONOTONE_T = 4.0
_MONOTONE_KNOTS = 12
_CANCELLATION = 1e-12  # a difference's variance this small beside the largest is rounding
_NAMED = 3  # cells named in one warning
OF_DATA = kinds.CodingWarning.__name__, kinds.SortingWarning.__name__

_QUIET = ContextVar("quiet", default=False)

Notes: TypeAlias = Iterator[tuple[type[kinds.RDWarning], str]]


def _running(fit: Fit, window: Window) -> Notes:
    local, name = window.local, fit.dataset.about.running
    sides = [(local.sample.x[side], local.kernel[side]) for side in local.sample.sides]
    left, right = window.running_values(FEW_RUNNING_VALUES)
    if (fewest := min(left, right)) < FEW_RUNNING_VALUES:
        where = "below" if left == fewest else "above"
        yield (
            kinds.DiscreteRunningWarning,
            f"{name!r} takes only {fewest} distinct values {where} the cutoff "
            "within the bandwidth, so the estimate leans on the polynomial's shape. Check it with "
            "bandwidth_sensitivity().",
        )
    for where, (x, kernel), nearest in zip(SIDES, sides, (np.max, np.min), strict=True):
        heap = np.count_nonzero(x == nearest(x))
        if heap < max(_HEAP_ROWS, 0.02 * np.count_nonzero(kernel)):
            continue
        values, counts = np.unique(local.sample.x[local.kernel > 0], return_counts=True)
        usual = np.quantile(counts[values != nearest(x)], 0.9)
        if heap > 2 * usual + 3 * np.sqrt(usual):
            yield (
                kinds.HeapingWarning,
                f"{heap:,} rows heap on the value of {name!r} nearest the cutoff from {where}, "
                f"where most values have at most {usual:,.0f}. Rounding or manipulation can bias "
                "the estimate: try donut=.",
            )


def _clusters(window: Window) -> Notes:
    local = window.local
    if not local.clusterings:
        return
    count = min(
        distinct_up_to(way.index[side], local.kernel[side], _FEW_CLUSTERS)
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


def _tails(fit: Fit, window: Window, points: Array) -> Notes:
    if (grid := fit.estimand.grid) is None:
        return
    rows, counted = grid.rows_beyond(window, points)
    if far := [f"{value:.4g}" for value in points[rows < _TAIL_ROWS]]:
        listed = ", ".join(far if len(far) <= 4 else [*far[:4], "..."])
        yield (
            kinds.TailWarning,
            f"Fewer than {_TAIL_ROWS} of {counted} beyond {grid.axis} {listed}, so the band is "
            "unreliable there. Stay nearer the middle, or use a wider bandwidth.",
        )


def _steepest_fall(cdf: Array, cov: Array) -> tuple[float, float]:
    """The t ratio and the size of the most significant fall between two points."""
    fall = np.triu(cdf[:, None] - cdf)
    variance = np.diag(cov)[:, None] + np.diag(cov) - 2 * cov
    t = fall / np.sqrt(np.where(variance > _CANCELLATION * cov.max(), variance, np.inf))
    return float(t.max()), float(fall.flat[t.argmax()])


def _monotonicity(fit: Fit, window: Window) -> Notes:
    if not (fit.design.fuzzy and fit.has_arms):
        return
    local = window.local

    def at(arm: Arm, ranks: Array, weights: Array) -> Array:
        starts = arm.rows_through(ranks[:-1])
        return np.append(0.0, np.cumsum(np.add.reduceat(weights.take(arm.rows), starts)))

    knots = [arm.spread_ranks(_MONOTONE_KNOTS) for arm in window.arms]
    for index, (arm, ranks) in enumerate(zip(window.arms, knots, strict=True)):
        change = window.arm_changes[index]
        cdf = at(arm, ranks, local.weights) * np.sign(change)
        if (np.diff(cdf) >= 0).all():
            continue
        # Screen with the variance of independent rows before paying for the exact one.
        squares = at(arm, ranks, local.weights**2)
        rough = np.minimum.outer(squares, squares)
        if _steepest_fall(cdf, rough)[0] < _MONOTONE_T:
            continue
        block = slice(0, len(ranks)) if index == 0 else slice(-len(ranks), None)
        cov = window.covariance(arm_steps(window.arms, knots))[block, block]
        t, fall = _steepest_fall(cdf, cov)
        if t > _MONOTONE_T:
            yield (
                kinds.MonotonicityWarning,
                f"The {('untreated', 'treated')[index]} compliers' distribution function falls by "
                f"{fall / abs(change):.2f}, or {t:.1f} standard errors. That cannot happen in a "
                "valid design: suspect defiers, or another change at the cutoff.",
            )


def cell_warnings(fit: Fit, window: Window, points: Array, outcome: str, forced: float) -> Warnings:
    """``forced`` is the mass of an atom or a floor that was detrended on request."""
    found = [*_running(fit, window), *_clusters(window), *_tails(fit, window, points)]
    found += [*_monotonicity(fit, window), *covariate_notes(window, fit.dataset.about)]
    if forced:
        message = (
            f"One value of {outcome!r} holds {forced:.1%} of a side, and detrending smears it, "
            "which biases the estimates near it. Use detrend=False."
        )
        found.insert(0, (kinds.DiscreteOutcomeWarning, message))
    return tuple((kind.__name__, message) for kind, message in found)


def data_warnings(dataset: Dataset) -> Warnings:
    return tuple((kind.__name__, message) for kind, message in _data(dataset))


def _data(dataset: Dataset) -> Notes:
    about = dataset.about
    for _, caution in about.cautions:
        yield kinds.CodingWarning, caution
    outcomes = (dataset.samples[about.cells_of(i)] for i in range(len(about.outcome_names)))
    fullest = max(outcomes, key=lambda samples: sum(map(len, samples)))
    if (ratio := count_ratio(fullest)) is not None:
        more, fewer = SIDES[::-1] if ratio > 1 else SIDES
        yield (
            kinds.SortingWarning,
            f"Rows are about {max(ratio, 1 / ratio):.1f} times as dense just {more} the cutoff as "
            f"just {fewer} it, far beyond chance. If units sort along {about.running!r}, the "
            "design fails. Test it with rddensity, as the manual's page on checks shows.",
        )


def _method(fit: Fit) -> Notes:
    """One warning where the delta method fails outright, whatever the number of reasons."""
    weak, found = fit.fitted.fvalues.min() < WEAK_F, fit.findings
    discrete = found.atom and fit.estimand.needs_density
    if not (weak or discrete):
        return
    how = "by inversion" if fit.automatic["effect"] == "inversion" else "Woodruff's"
    message = (
        f"Default bands and tests are {how}, because {found.reason}. Use summary_frame() in place "
        "of bse, conf_int(), pvalues, t_test() and wald_test(), which rest on the delta method."
    )
    about = fit.dataset.about
    coarse = [(cell.values, i) for i, cell in enumerate(found.cells) if cell.values and cell.atom]
    if discrete and coarse:
        values, cell = min(coarse)
        message += (
            f" With only {values} values, {about.outcome_names[cell // about.group_count]!r} has "
            "quantiles that move in steps: estimand='cdf' or 'mean' says more."
        )
    yield kinds.WeakFirstStageWarning if weak else kinds.DiscreteOutcomeWarning, message


def all_warnings(fit: Fit, of_data: Warnings) -> Warnings:
    """One warning of each class; cells that differ are named, up to a few."""
    about, cells = fit.dataset.about, fit.findings.cells
    found = {kind.__name__: [message] for kind, message in _method(fit)}
    for kind, message in of_data:
        found.setdefault(kind, []).append(message)
    for index, cell in enumerate(cells):
        alike = cells[index % about.group_count :: about.group_count]
        for kind, message in cell.warnings:
            shared = all((kind, message) in other.warnings for other in alike)
            found.setdefault(kind, []).append(about.in_cell(index, outcome=not shared) + message)
    return tuple((kind, _first_few(list(dict.fromkeys(texts)))) for kind, texts in found.items())


def _first_few(messages: list[str]) -> str:
    if len(messages) > _NAMED:
        messages = [*messages[:_NAMED], f"And {len(messages) - _NAMED} more."]
    return " ".join(messages)


@contextmanager
def quietly() -> Iterator[None]:
    """Hold back our warnings in this thread, and leave the process's filters alone."""
    token = _QUIET.set(True)
    try:
        yield
    finally:
        _QUIET.reset(token)


def give_warnings(found: Iterable[tuple[str, str]], stacklevel: int) -> None:
    """``stacklevel`` counts from the caller, as if it had given them itself."""
    if _QUIET.get():
        return
    for kind, message in found:
        warnings.warn(message, getattr(kinds, kind), stacklevel=stacklevel + 1)
