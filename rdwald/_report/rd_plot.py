"""The RD plot: a variable binned along the running variable, with the local fits."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from rdwald._base.aliases import Array, Pair
from rdwald._base.arguments import check_alpha, check_flag, check_integer, sound_arithmetic
from rdwald._core.covariates import adjustment_for
from rdwald._core.kernels import kernel_weights, reach
from rdwald._core.sample import Sample
from rdwald._exceptions import RDError
from rdwald._fitting.fit import Fit
from rdwald._inputs.bandwidths import check_bandwidth
from rdwald._report import canvas, names
from rdwald._report.binning import bin_height, bin_numbers
from rdwald._report.canvas import Canvas, plain
from rdwald._report.limits import View

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_WINDOW = 2.5  # bandwidths shown on each side
_REWEIGHTINGS, _SMOOTHING = 100, 1e-5  # of a quantile's fit; the second in standard deviations


@dataclass(frozen=True)
class Request:
    """What the user asked to see."""

    treatment: bool  # in place of the outcome
    levels: Array | None
    bins: list[int | None]  # for each side
    window: Any
    adjust: bool
    alpha: float | None  # None for no intervals

    @classmethod
    def checked(
        cls, treatment: bool, levels: Array | None, bins: Any, window: Any, adjust: Any, alpha: Any
    ) -> "Request":
        if check_flag("adjust", adjust) and levels is not None:
            raise RDError(
                "adjust=True is for means: an adjusted outcome's quantiles are not the outcome's."
            )
        level = None if alpha is None else check_alpha(alpha)
        return cls(treatment, levels, _bins(bins), window, adjust, level)


def _bins(bins: Any) -> list[int | None]:
    sides = list(bins) if np.ndim(bins) == 1 else [bins, bins]
    if len(sides) != 2:
        raise RDError(f"bins must be a count, or a pair (left, right), not {bins!r}.")
    return [None if each is None else check_integer("bins", each, 1, 1000) for each in sides]


@sound_arithmetic()
def _rows(fit: Fit, cell: int, request: Request, shown: Pair) -> tuple[Sample, Array]:
    """Those that are shown or fitted, with the plotted variable as ``y``; and the main kernel."""
    smoother, h = fit.settings.smoother, fit.settings.h[cell]
    left, right = (max(reach(smoother.kernel, a), b) for a, b in zip(h, shown, strict=True))
    sample = fit.dataset.samples[cell].within((left, right))
    weights = np.ones(len(sample)) if sample.weights is None else sample.weights
    pairs = zip(sample.sides, h, strict=True)
    kernel = weights * np.concatenate(
        [kernel_weights(smoother.kernel, sample.x[s], a) for s, a in pairs]
    )
    y = np.asarray(sample.d if request.treatment else sample.y, dtype=float)
    if request.adjust:
        wider = None if kernel.all() else weights
        net = adjustment_for(sample, kernel, smoother.degree, smoother.derivative, wider).net(y)
        y = net + np.average(y - net, weights=kernel)  # so that the level stays
    return replace(sample, y=y, weights=weights), kernel


def _binned(rows: Sample, bins: int | None, level: float | None, alpha: float) -> Array:
    """For each bin: its position, its height and that height's limits."""
    assert rows.weights is not None
    points, ways = [], rows.ways[:2]
    numbers = bin_numbers(rows.x, bins)
    for own in pd.Series(numbers).groupby(numbers).indices.values():
        w = rows.weights[own]
        height = bin_height(rows.y[own], w, [codes[own] for codes in ways], level, alpha)
        points.append([np.average(rows.x[own], weights=w), *height])
    return np.array(points)


def _local_fit(u: Array, y: Array, kernel: Array, degree: int, level: float | None) -> Array:
    """Coefficients on the powers of ``u``, for the mean or for one quantile."""
    basis = np.vander(u, degree + 1)

    def least_squares(weights: Array) -> Array:
        weighted = basis.T * weights
        return np.asarray(np.linalg.lstsq(weighted @ basis, weighted @ y, rcond=None)[0])

    coefficients = least_squares(kernel)
    if level is None:
        return coefficients
    # statsmodels' QuantReg does the same, but warns on ties, and only a global filter can stop it.
    least = _SMOOTHING * (np.std(y) or 1.0)
    for _ in range(_REWEIGHTINGS):
        errors = y - basis @ coefficients
        check = np.where(errors < 0, 1 - level, level)
        coefficients = least_squares(kernel * check / np.maximum(np.abs(errors), least))
    return coefficients


def _series(
    ax: "Axes", fit: Fit, cell: int, request: Request, first: int, name: str
) -> tuple[list[Array], list[float]]:
    """Draw one cell in the styles from ``first`` on. It returns the bins and the fits' ends."""
    design, h, degree = fit.design, fit.settings.h[cell], fit.settings.smoother.degree
    shown = (_WINDOW * h[0], _WINDOW * h[1])
    if request.window is not None:
        shown = check_bandwidth("window", request.window, design)
    sample, kernel = _rows(fit, cell, request, shown)
    levels, found, edges = [None] if request.levels is None else list(request.levels), [], []
    for index, (side, bins) in enumerate(zip(sample.sides, request.bins, strict=True)):
        x, y, inside = sample.x[side], sample.y[side], kernel[side] > 0
        near = side.start + np.flatnonzero(np.abs(x) <= shown[index])
        if not len(near):
            raise RDError(
                f"window={request.window!r} holds no rows on one side of the cutoff. Widen it."
            )
        whole = fit.dataset.samples[cell]
        unit = min(h[index], float(np.abs(whole.x[whole.sides[index]]).max()))
        edges.append((2 * index - 1) * unit)
        line = np.linspace(0, edges[-1], 50)
        for number, level in enumerate(levels):
            look = canvas.style(first + number)
            found.append(_binned(sample.take(near), bins, level, request.alpha or 0.05))
            what = "Bin means" if level is None else f"Quantile {level:g}"
            what = ", ".join(filter(None, [name, "" if name and level is None else what]))
            dots: dict[str, Any] = {"color": look["color"], "markersize": 4, "alpha": 0.8}
            label = plain(what) if index else None
            where = design.position(found[-1][:, 0])
            ax.plot(where, found[-1][:, 1], look["marker"], label=label, **dots)
            polynomial = _local_fit(
                x[inside] / unit, y[inside], kernel[side][inside], degree, level
            )
            label = "Local fit" if index and number == len(levels) - 1 and not name else None
            heights = np.polyval(polynomial, line / unit)
            ax.plot(design.position(line), heights, color=look["color"], label=label)
    return found, edges


def _intervals(ax: "Axes", fit: Fit, drawn: list[list[Array]], alpha: float) -> None:
    """A sparse bin's interval is cut short, so that it does not flatten the rest."""
    everything = np.vstack([points for cell in drawn for points in cell])
    view, count = View.of(everything[:, 1], list(everything[:, 2:].T)), len(drawn[0]) // 2
    label: str | None = plain(f"{names.level_text(alpha)} pointwise")
    for number, cell in enumerate(drawn):
        for index, points in enumerate(cell):
            x, _, lower, upper = points[~np.isnan(points).any(axis=1)].T
            look: dict[str, Any] = {"color": f"C{number * count + index % count}", "alpha": 0.45}
            view.intervals(
                ax, fit.design.position(x), lower, upper, linewidth=1, label=label, **look
            )
            label = None


def _cells(fit: Fit, ax: Any, group: Any, outcome: Any) -> list[list[int]]:
    """Those of each panel. Groups share one where the user's axes are too few for more."""
    about = fit.dataset.about
    groups = range(about.group_count) if group is None else [about.find_group(group)]
    outcomes = range(len(about.outcome_names)) if outcome is None else [about.find_outcome(outcome)]
    cells = [[o * about.group_count + g for g in groups] for o in outcomes]
    if ax is not None and np.size(ax) == len(cells):
        return cells
    return [[cell] for own in cells for cell in own]


def plot_binned(fit: Fit, request: Request, ax: Any, group: Any, outcome: Any) -> "Figure":
    design, about = fit.design, fit.dataset.about
    first = fit.dataset.require_rows("The RD plot")[0]
    if request.adjust and not first.has_covariates:
        raise RDError("adjust=True needs covariates, and the model has none.")
    panels, count = (
        _cells(fit, ax, group, outcome),
        1 if request.levels is None else len(request.levels),
    )
    sheet = Canvas(ax, [cells[0] // about.group_count for cells in panels])
    for number, (panel, cells) in enumerate(zip(sheet.axes, panels, strict=True)):
        name = names.variable(about.outcome_names[cells[0] // about.group_count])
        groups = [names.group_title(about, about.cells[c][-1]) if about.by else "" for c in cells]
        found = [
            _series(panel, fit, cell, request, i * count, groups[i] if len(cells) > 1 else "")
            for i, cell in enumerate(cells)
        ]
        if request.alpha is not None:
            _intervals(panel, fit, [points for points, _ in found], request.alpha)
        ink = panel.spines["left"].get_edgecolor()
        for edges in dict.fromkeys(tuple(edges) for _, edges in found):
            span = design.position(np.array(edges))
            panel.axvspan(*span, color=ink, alpha=0.07, linewidth=0, label="Bandwidth")
        panel.axvline(design.position(0.0), color=ink, linewidth=0.8)
        words = name if about.outcomes else "", groups[0] if len(cells) == 1 else "", about.selected
        if any(words):
            panel.set_title(plain(", ".join(filter(None, words))))
        label = names.variable(about.treatment) if request.treatment else name
        panel.set_xlabel(plain(names.running_label(fit)))
        if sheet.starts_scale(number):
            panel.set_ylabel(plain(label + (", net of covariates" if request.adjust else "")))
        if design.dated:
            canvas.date_axis(panel)
    return sheet.finish()
