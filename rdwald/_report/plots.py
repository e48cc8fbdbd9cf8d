"""Figures of effects and of the compliers' distributions."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from rdwald._estimands.grids import QUANTILES, THRESHOLDS
from rdwald._exceptions import RDError
from rdwald._fitting.fit import Fit
from rdwald._inference.index import ARM, GROUP, Index
from rdwald._report import canvas
from rdwald._report.canvas import plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_LIMITS = ["estimate", "lower", "upper"]
_MARKED = 40  # a curve with more points has no markers


def effect_label(fit: Fit) -> str:
    about, design = fit.dataset.about, fit.design
    subject = fit.estimand.subject(about.outcome)
    if design.fuzzy:
        return f"Effect of {about.treatment} on {subject}"
    if design.kink and not design.slope_change:
        return f"Change in slope of {subject}"
    return f"Effect on {subject}"


def _level(frame: pd.DataFrame) -> str:
    return plain(f"{100 * (1 - frame.attrs['alpha']):g}%")


def _groups(fit: Fit, index: Index, frame: pd.DataFrame) -> list[tuple[str, pd.DataFrame]]:
    """Each group's title and rows. Without groups the title is empty."""
    return [
        ("" if group is None else plain(f"{fit.dataset.about.by} = {group}"), frame.iloc[rows])
        for group, rows in index.split(GROUP)
    ]


def _points(fit: Fit, frame: pd.DataFrame, ax: "Axes") -> None:
    x, level = np.arange(len(frame)), _level(frame)
    estimate, lower, upper = frame[_LIMITS].to_numpy().T
    far = canvas.frame_view(ax, [estimate, lower, upper, np.zeros(1)])
    label = f"{level} uniform" if len(frame) > 1 else f"{level} interval"
    canvas.draw_intervals(ax, x, lower, upper, far, color="C0", linewidth=1.2, label=label)
    if len(frame) > 1:
        inner = frame["ci_lower"].to_numpy(), frame["ci_upper"].to_numpy()
        look: dict[str, Any] = {
            "color": "C0",
            "linewidth": 5,
            "alpha": 0.5,
            "label": f"{level} pointwise",
        }
        canvas.draw_intervals(ax, x, *inner, far, **look)
    canvas.mark_unbounded(ax, x, lower, upper, "C0")
    ax.plot(x, estimate, "o", color="C0", label="Estimate")
    groups = fit.effect.index.levels(GROUP)
    ax.set_xticks(x, [plain(name) for name in groups or frame.index])
    ax.set(xlim=(-0.6, len(x) - 0.4), xlabel=plain(fit.dataset.about.by) if groups else "")


def _curve(
    ax: "Axes", rows: pd.DataFrame, grid: str, far: tuple[float, float], name: str, index: int
) -> None:
    """One curve. With a name it shares its axes, so its band is outlined and stands alone."""
    x, estimate, lower, upper = rows[[grid, *_LIMITS]].to_numpy(dtype=float).T
    look, level = canvas.style(index), _level(rows)
    color = look["color"]
    if len(x) == 1:
        canvas.draw_intervals(ax, x, lower, upper, far, color=color)
    label = None if name else f"{level} uniform band"
    canvas.draw_band(ax, x, lower, upper, far, color=color, alpha=0.18, label=label)
    if name:
        edges = np.column_stack([lower, upper]).clip(*far)
        ax.plot(x, edges, color=color, linestyle=look["linestyle"], linewidth=0.7)
    else:
        inner = rows["ci_lower"].to_numpy(), rows["ci_upper"].to_numpy()
        canvas.draw_band(ax, x, *inner, far, color=color, alpha=0.3, label=f"{level} pointwise")
    ax.plot(
        x, estimate, markersize=3.5 if len(x) <= _MARKED else 0, label=name or "Estimate", **look
    )
    canvas.mark_unbounded(ax, x, lower, upper, color)


def plot_effects(fit: Fit, frame: pd.DataFrame, ax: Any, layout: str | None) -> "Figure":
    groups, grid = _groups(fit, fit.effect.index, frame), fit.estimand.grid
    single = len(frame) == len(groups)
    if layout is not None and (single or GROUP not in fit.effect.index.axes):
        raise RDError("layout arranges the curves of several groups, and this fit has none.")
    overlay = layout == "overlay" or (layout is None and ax is not None and np.ndim(ax) == 0)
    overlay = overlay and len(groups) > 1
    figure, axes = canvas.get_axes(ax, 1 if single or overlay else len(groups))
    if single or grid is None:
        _points(fit, frame, axes[0])
    else:
        for index, (name, rows) in enumerate(groups):
            panel = axes[0 if overlay else index]
            far = canvas.frame_view(panel, [frame[_LIMITS].to_numpy(), np.zeros(1)])
            if overlay:
                _curve(panel, rows, grid.axis, far, name, index)
            else:
                _curve(panel, rows, grid.axis, far, "", 0)
            if name and not overlay:
                panel.set_title(name)
            panel.set_xlabel(plain(f"{grid.axis.capitalize()} of {fit.dataset.about.outcome}"))
    for panel in axes:
        canvas.zero_line(panel)
    axes[0].set_ylabel(plain(effect_label(fit)))
    canvas.add_legend(axes[0], f"{_level(frame)} uniform bands" if overlay and not single else None)
    return figure


def plot_potential(fit: Fit, frame: pd.DataFrame, kind: str, ax: Any) -> "Figure":
    analysis, grid = (fit.arm_cdfs, THRESHOLDS) if kind == "cdf" else (fit.arm_quantiles, QUANTILES)
    groups, outcome = _groups(fit, analysis.joint.index, frame), plain(fit.dataset.about.outcome)
    figure, axes = canvas.get_axes(ax, len(groups))
    whose = " compliers" if fit.design.fuzzy else ""
    for panel, (name, rows) in zip(axes, groups, strict=True):
        far = canvas.frame_view(panel, [frame[_LIMITS].to_numpy()])
        for index, arm in enumerate(("treated", "untreated")):
            own = rows[rows[ARM] == arm]
            _curve(panel, own, grid.axis, far, arm.capitalize() + whose, index)
        panel.set_xlabel("Quantile" if kind == "quantile" else outcome)
        if name:
            panel.set_title(name)
    axes[0].set_ylabel(outcome if kind == "quantile" else "Share at or below")
    canvas.add_legend(axes[0], f"{_level(frame)} uniform band")
    return figure
