"""What a reader of the results should be warned about."""

from collections.abc import Iterator, Sequence
from typing import TypeAlias

import numpy as np

from rdwald import _exceptions as kinds
from rdwald._core.distribution import Arm, arm_steps
from rdwald._core.influence import Influence, covariance
from rdwald._core.sample import SIDES
from rdwald._core.weights import distinct_up_to
from rdwald._estimands.window import Window
from rdwald._fitting.fit import Fit
from rdwald._inference.anderson_rubin import WEAK_F
from rdwald._typing import Array

_FEW_VALUES = 10  # distinct running values on a side
_FEW_CLUSTERS = 15  # on a side
_FEW_EFFECTIVE_CLUSTERS = 4
_TAIL_ROWS = 5
_HEAP_ROWS = 10
_MONOTONE_T = 4.0
_MONOTONE_KNOTS = 12

Notes: TypeAlias = Iterator[tuple[type[kinds.RDWarning], str]]


def _running(fit: Fit, window: Window) -> Notes:
    local, name = window.local, fit.dataset.about.running
    sides = [(local.sample.x[side], local.kernel[side]) for side in local.sample.sides]
    left, right = (distinct_up_to(x, kernel, _FEW_VALUES) for x, kernel in sides)
    if (fewest := min(left, right)) < _FEW_VALUES:
        yield (
            kinds.DiscreteRunningWarning,
            f"{name!r} takes only {fewest} distinct values {SIDES[left != fewest]} the cutoff "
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
    elif local.df + 1 < _FEW_EFFECTIVE_CLUSTERS:
        problem = f"About {local.df + 1:.0f} clusters carry most of the estimate's variance"
    else:
        return
    yield kinds.FewClustersWarning, f"{problem}, so the bands are unreliable."


def _tails(fit: Fit, window: Window) -> Notes:
    local, grid = window.local, fit.effect.grid
    if fit.design.estimand == "quantile":
        rows = min(np.count_nonzero(local.kernel[side]) for side in local.sample.sides)
        far = grid[rows * np.minimum(grid, 1 - grid) < _TAIL_ROWS]
        subject = f"the {rows:,} rows on one side within the bandwidth are expected beyond quantile"
    elif fit.design.estimand == "cdf":
        y = np.sort(window.y[local.kernel > 0])
        below = np.searchsorted(y, grid, side="right")
        far = grid[np.minimum(below, len(y) - below) < _TAIL_ROWS]
        subject = f"the {len(y):,} rows within the bandwidth lie beyond threshold"
    else:
        return
    if len(far):
        listed = ", ".join(f"{value:.4g}" for value in far[:4]) + ", ..." * (len(far) > 4)
        yield (
            kinds.TailWarning,
            f"Fewer than {_TAIL_ROWS} of {subject} {listed}, so the band is unreliable there. "
            "Stay nearer the middle, or use a wider bandwidth.",
        )


def _steepest_fall(cdf: Array, cov: Array) -> tuple[float, float]:
    """The t ratio and the size of the most significant fall between two points."""
    fall = np.triu(cdf[:, None] - cdf)
    variance = np.diag(cov)[:, None] + np.diag(cov) - 2 * cov
    t = fall / np.sqrt(np.where(variance > 1e-12 * cov.max(), variance, np.inf))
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
        cov = covariance([Influence(local, arm_steps(window.arms, knots))])[block, block]
        t, fall = _steepest_fall(cdf, cov)
        if t > _MONOTONE_T:
            yield (
                kinds.MonotonicityWarning,
                f"The {('untreated', 'treated')[index]} compliers' distribution function falls by "
                f"{fall / abs(change):.2f}, or {t:.1f} standard errors. That cannot happen in a "
                "valid design: suspect defiers, or another change at the cutoff.",
            )


def _collinearity(fit: Fit, window: Window) -> Notes:
    covariates = window.local.covariates
    if covariates is not None and not covariates.kept.all():
        names = [fit.dataset.about.covariates[j] for j in np.flatnonzero(~covariates.kept)]
        yield (
            kinds.CollinearityWarning,
            "Dropped as constant or collinear with the other terms within the bandwidth: "
            f"{', '.join(names)}.",
        )


def _inversion(fit: Fit) -> Notes:
    """One warning, whatever the number of reasons."""
    if fit.method("auto") != "inversion":
        return
    about, fvalues, reasons = fit.dataset.about, fit.effect.fvalues, []
    if fit.is_weak:
        where = "" if about.by is None else f" for {about.groups[fvalues.argmin()]!r}"
        reasons.append(f"the first stage is weak{where} (F = {fvalues.min():.1f} < {WEAK_F:g})")
    if fit.findings.atom and not fit.effect.ratio:
        reasons.append(
            f"{about.outcome!r} is discrete (an atom holds {fit.findings.atom:.0%} of a side)"
        )
    yield (
        kinds.WeakFirstStageWarning if fit.is_weak else kinds.DiscreteOutcomeWarning,
        f"Bands and tests are by inversion, because {' and '.join(reasons)}. Do not rely on the "
        "standard errors, or on conf_int(), pvalues, t_test() and wald_test(), which use them.",
    )


def diagnose(fit: Fit, windows: Sequence[Window]) -> list[tuple[str, str]]:
    """One warning of each class; groups that differ are named, up to a few."""
    found: dict[str, list[str]] = {kind.__name__: [message] for kind, message in _inversion(fit)}
    for index, window in enumerate(windows):
        for check in (_running, _clusters, _tails, _monotonicity, _collinearity):
            for kind, message in check(fit, window):
                found.setdefault(kind.__name__, []).append(
                    fit.dataset.about.in_group(index) + message
                )
    return [
        (kind, " ".join(messages[:3]) + f" And {len(messages) - 3} more." * (len(messages) > 3))
        for kind, messages in found.items()
    ]
