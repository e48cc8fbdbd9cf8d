"""What a reader of the results should be warned about."""

import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeAlias

import numpy as np

from rdwald import _exceptions as kinds
from rdwald._base.aliases import Array
from rdwald._core.distribution import Arm, arm_steps
from rdwald._core.sample import SIDES
from rdwald._core.weights import distinct_up_to
from rdwald._estimands.grids import few_values
from rdwald._estimands.window import Window
from rdwald._fitting.automatic import FEW_RUNNING_VALUES
from rdwald._fitting.covariate_checks import covariate_notes
from rdwald._fitting.fit import Fit
from rdwald._fitting.sorting import count_ratio
from rdwald._inference.anderson_rubin import WEAK_F

_FEW_CLUSTERS = 15  # on a side
_FEW_EFFECTIVE_CLUSTERS = 4
_TAIL_ROWS = 5
_HEAP_ROWS = 10
_MONOTONE_T = 4.0
_MONOTONE_KNOTS = 12
_CANCELLATION = 1e-12  # a difference's variance this small beside the largest is rounding
_NAMED = 3  # groups named in one warning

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


def _clusters(fit: Fit, window: Window) -> Notes:
    local, codes = window.local, window.local.sample.clusters
    if codes is None:
        return
    count = min(
        distinct_up_to(codes[s], local.kernel[s], _FEW_CLUSTERS) for s in local.sample.sides
    )
    if count < _FEW_CLUSTERS:
        problem = f"Only {count} clusters lie on one side of the cutoff within the bandwidth"
    elif window.df + 1 < _FEW_EFFECTIVE_CLUSTERS:
        problem = f"About {window.df + 1:.0f} clusters carry most of the estimate's variance"
    else:
        return
    yield kinds.FewClustersWarning, f"{problem}, so the bands are unreliable."


def _tails(fit: Fit, window: Window) -> Notes:
    if (grid := fit.estimand.grid) is None:
        return
    points = np.array(fit.fitted.index.levels(grid.axis))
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


def _covariates(fit: Fit, window: Window) -> Notes:
    return covariate_notes(window, fit.dataset.about)


def _data(fit: Fit) -> Notes:
    about = fit.dataset.about
    for _, caution in about.cautions:
        yield kinds.CodingWarning, caution
    if (ratio := count_ratio(fit.dataset.samples)) is not None:
        more, fewer = SIDES[::-1] if ratio > 1 else SIDES
        yield (
            kinds.SortingWarning,
            f"Rows are about {max(ratio, 1 / ratio):.1f} times as dense just {more} the cutoff as "
            f"just {fewer} it, far beyond chance. If units sort along {about.running!r}, the "
            "design fails. Test it with rddensity, as the manual's page on checks shows.",
        )


def _method(fit: Fit, windows: Sequence[Window]) -> Notes:
    """One warning where the delta method fails outright, whatever the number of reasons."""
    weak, found = fit.fitted.fvalues.min() < WEAK_F, fit.findings
    discrete = found.atom and fit.estimand.needs_density
    if not (weak or discrete):
        return
    how = "by inversion" if fit.analysis.automatic == "inversion" else "Woodruff's"
    message = (
        f"Default bands and tests are {how}, because {found.reason}. Use summary_frame() in place "
        "of bse, conf_int(), pvalues, t_test() and wald_test(), which rest on the delta method."
    )
    if discrete and (values := few_values(windows)) is not None:
        message += (
            f" With only {len(values)} values, {fit.dataset.about.outcome!r} has quantiles that "
            "move in steps: estimand='cdf' or 'mean' says more."
        )
    yield kinds.WeakFirstStageWarning if weak else kinds.DiscreteOutcomeWarning, message


def diagnose(fit: Fit, windows: Sequence[Window], forced: float) -> tuple[tuple[str, str], ...]:
    """One warning of each class; groups that differ are named, up to a few.

    ``forced`` is the mass of an atom or a floor that was detrended on request.
    """
    found = {kind.__name__: [message] for kind, message in _method(fit, windows)}
    for kind, message in _data(fit):
        found.setdefault(kind.__name__, []).append(message)
    if forced:
        found.setdefault(kinds.DiscreteOutcomeWarning.__name__, []).append(
            f"One value of {fit.dataset.about.outcome!r} holds {forced:.1%} of a side, and "
            "detrending smears it, which biases the estimates near it. Use detrend=False."
        )
    for index, window in enumerate(windows):
        for check in (_running, _clusters, _tails, _monotonicity, _covariates):
            for kind, message in check(fit, window):
                found.setdefault(kind.__name__, []).append(
                    fit.dataset.about.in_group(index) + message
                )
    return tuple((kind, _first_few(messages)) for kind, messages in found.items())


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
