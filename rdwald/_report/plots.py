"""Figures of effects and of the compliers' distributions."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from rdwald._base.aliases import Array
from rdwald._estimands.grids import QUANTILES, THRESHOLDS
from rdwald._exceptions import RDError
from rdwald._fitting.fit import Fit
from rdwald._inference.index import ARM, GROUP, OUTCOME
from rdwald._report import canvas, names
from rdwald._report.canvas import Canvas, plain
from rdwald._report.limits import View, unbounded_in_words

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_LIMITS = ["lower", "upper", "ci_lower", "ci_upper"]
_MARKED = 40  # a curve with more points has no markers


def parts(frame: pd.DataFrame, column: str) -> list[tuple[Any, pd.DataFrame]]:
    """Each level with its rows; without the column, None with them all."""
    if column not in frame:
        return [(None, frame)]
    return [(level, frame[frame[column] == level]) for level in frame[column].dropna().unique()]


def _limits(rows: pd.DataFrame) -> list[Array]:
    return [rows[name].to_numpy() for name in _LIMITS if name in rows]


def _view(rows: pd.DataFrame, *, zero: bool) -> View:
    return View.of(np.append(rows["estimate"], [0.0] if zero else []), _limits(rows))


def _level(frame: pd.DataFrame) -> str:
    return plain(names.level_text(frame.attrs["alpha"]))


def _steps(fit: Fit, outcome: int, axis: str) -> str | None:
    """Where a discrete outcome's curve steps. A CDF keeps its value up to the next threshold."""
    cells = fit.findings.cells[fit.dataset.about.cells_of(outcome)]
    if not (any(cell.atom or cell.values for cell in cells) if cells else fit.findings.atom):
        return None
    return "post" if axis == THRESHOLDS.axis else "mid"


def _points(
    ax: "Axes", rows: pd.DataFrame, view: View, labels: Sequence[str], joint: bool
) -> list[str]:
    """``joint`` says whether the limits are uniform over several effects. It returns remarks."""
    x, level = np.arange(len(rows)), _level(rows)
    lower, upper, *inner = _limits(rows)
    label = f"{level} uniform" if joint else f"{level} interval"
    view.intervals(ax, x, lower, upper, color="C0", linewidth=1.2, label=label)
    if joint and inner:
        look: dict[str, Any] = {"color": "C0", "linewidth": 5, "alpha": 0.5}
        view.intervals(ax, x, inner[0], inner[1], label=f"{level} pointwise", **look)
    for i in x:
        view.mark_open(ax, x[i : i + 1], lower[i : i + 1], upper[i : i + 1], "C0")
    ax.plot(x, rows["estimate"], "o", color="C0", label="Estimate")
    ax.set_xticks(x, [plain(label) for label in labels])
    ax.set_xlim(-0.6, len(x) - 0.4)
    return unbounded_in_words("The interval", labels, lower, upper, ordered=False)


def _curve(
    ax: "Axes", rows: pd.DataFrame, axis: str, view: View, step: str | None, name: str, index: int
) -> list[str]:
    """One curve. With a name it shares its axes, so its band is outlined and stands alone."""
    x, (lower, upper, *inner) = rows[axis].to_numpy(dtype=float), _limits(rows)
    look, level = canvas.style(index), _level(rows)
    look["drawstyle"] = f"steps-{step}" if step else "default"
    fill: dict[str, Any] = {"color": look["color"], "step": step}
    label = None if name else f"{level} uniform band"
    view.band(ax, x, lower, upper, alpha=0.18, label=label, **fill)
    if name:
        edges = np.column_stack([lower, upper])
        edges = np.where(view.clip(edges) == edges, edges, np.nan)
        ax.plot(x, edges, linewidth=0.7, **{k: v for k, v in look.items() if k != "marker"})
    else:
        view.band(ax, x, inner[0], inner[1], alpha=0.3, label=f"{level} pointwise", **fill)
    size = 3.5 if len(x) <= _MARKED else 0
    ax.plot(x, rows["estimate"], markersize=size, label=plain(name or "Estimate"), **look)
    view.mark_open(ax, x, lower, upper, look["color"])
    labels = [f"{value:.4g}" for value in x]
    remarks = unbounded_in_words(
        f"{name}: the band" if name else "The uniform band", labels, lower, upper
    )
    if inner and not name:
        pointwise = unbounded_in_words("The pointwise band", labels, inner[0], inner[1])
        same = pointwise and np.array_equal(np.isinf(inner), np.isinf([lower, upper]))
        remarks += ["So is the pointwise band."] if same else pointwise
    return remarks


def _panels(
    frame: pd.DataFrame, by_group: bool
) -> list[tuple[int, pd.DataFrame, Any, pd.DataFrame]]:
    """For each: its outcome's number and rows, and its group and rows."""
    return [
        (number, own, group, rows)
        for number, (_, own) in enumerate(parts(frame, OUTCOME))
        for group, rows in (parts(own, GROUP) if by_group else [(None, own)])
    ]


def _close(sheet: Canvas, number: int, view: View, rows: pd.DataFrame, remarks: list[str]) -> None:
    view.show(sheet.axes[number])
    if remarks := remarks + view.off_scale(_limits(rows)):
        sheet.remark(number, " ".join(remarks))


def plot_effects(fit: Fit, frame: pd.DataFrame, ax: Any, layout: str | None) -> "Figure":
    about, grid = fit.dataset.about, fit.estimand.grid
    single = len(frame) == fit.effect.index.cells.max() + 1
    if layout is not None and (single or GROUP not in frame):
        raise RDError("layout arranges the curves of several groups, and this fit has none.")
    few_axes = ax is not None and np.size(ax) == len(about.outcome_names)
    overlay = layout == "overlay" or (layout is None and few_axes)
    overlay = overlay and not single and len(fit.effect.index.levels(GROUP)) > 1
    panels = _panels(frame, not (single or overlay))
    sheet = Canvas(ax, [outcome for outcome, *_ in panels])
    for number, (outcome, own, group, rows) in enumerate(panels):
        panel, view = sheet.axes[number], _view(own, zero=True)
        name = names.variable(about.outcome_names[outcome])
        if single or grid is None:
            labels = list(map(str, rows.get(GROUP, rows.index)))
            remarks = _points(panel, rows, view, labels, len(frame) > 1)
            panel.set_xlabel(plain(about.by) if GROUP in rows else "")
        else:
            step, remarks = _steps(fit, outcome, grid.axis), []
            for index, (each, curve) in enumerate(
                parts(rows, GROUP) if overlay else [(None, rows)]
            ):
                label = names.group_title(about, each)
                remarks += _curve(panel, curve, grid.axis, view, step, label, index)
            panel.set_xlabel(plain(f"{grid.axis.capitalize()} of {name}"))
        canvas.zero_line(panel)
        _close(sheet, number, view, rows, remarks)
        _titles(sheet, number, fit, name, group, names.effect_label(fit, name))
    return sheet.finish(f"{_level(frame)} uniform bands" if overlay else None)


def _titles(sheet: Canvas, number: int, fit: Fit, outcome: str, group: Any, label: str) -> None:
    about, panel = fit.dataset.about, sheet.axes[number]
    words = (
        outcome if about.outcomes else "",
        names.group_title(about, group),
        names.part_title(fit),
    )
    if any(words):
        panel.set_title(plain(", ".join(filter(None, words))))
    if sheet.starts_scale(number):
        panel.set_ylabel(plain(label))


def plot_potential(fit: Fit, frame: pd.DataFrame, ax: Any) -> "Figure":
    panels, whose = _panels(frame, True), " compliers" if fit.design.fuzzy else ""
    sheet = Canvas(ax, [outcome for outcome, *_ in panels])
    axis = next((grid.axis for grid in (QUANTILES, THRESHOLDS) if grid.axis in frame), None)
    for number, (outcome, own, group, rows) in enumerate(panels):
        panel, view = sheet.axes[number], _view(own, zero=False)
        name, remarks = names.variable(fit.dataset.about.outcome_names[outcome]), []
        if axis is None:
            remarks = _points(panel, rows, view, [a.capitalize() + whose for a in rows[ARM]], True)
        else:
            for index, (arm, curve) in enumerate(reversed(parts(rows, ARM))):
                step, label = _steps(fit, outcome, axis), arm.capitalize() + whose
                remarks += _curve(panel, curve, axis, view, step, label, index)
            panel.set_xlabel(plain(name) if axis == THRESHOLDS.axis else "Quantile")
        _close(sheet, number, view, rows, remarks)
        label = {None: f"Mean of {name}", THRESHOLDS.axis: "Share at or below"}.get(axis, name)
        _titles(sheet, number, fit, name, group, label)
    return sheet.finish(None if axis is None else f"{_level(frame)} uniform band")
