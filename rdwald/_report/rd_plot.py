"""The RD plot: a variable binned along the running variable, with the local fits."""

from typing import TYPE_CHECKING, Any

import numpy as np

from rdwald._base.aliases import Array
from rdwald._base.arguments import check_integer, suggestion
from rdwald._core.distribution import weighted_quantiles
from rdwald._core.kernels import kernel_weights
from rdwald._exceptions import RDError
from rdwald._fitting.fit import Fit
from rdwald._inputs.options import check_bandwidth
from rdwald._report import canvas
from rdwald._report.canvas import plain

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_WINDOW = 2.5  # bandwidths shown on each side
_REWEIGHTINGS, _SMOOTHING = 100, 1e-5  # of a quantile's fit; the second in standard deviations


def _side_rows(fit: Fit, variable: str, group: Any, index: int) -> tuple[Array, Array, Array]:
    samples, groups = fit.dataset.require_rows("The RD plot"), fit.dataset.about.groups
    if group is not None:
        if group not in groups:
            raise RDError(
                f"group {group!r} is not one of the fit's groups.{suggestion(group, groups)}"
            )
        samples = (samples[groups.index(group)],)
    pieces = [
        [values[s.sides[index]] for values in (s.x, getattr(s, variable), weights)]
        for s in samples
        for weights in [np.ones(len(s)) if s.weights is None else s.weights]
    ]
    x, y, w = (np.concatenate(each).astype(float) for each in zip(*pieces, strict=True))
    return x, y, w


def _binned(x: Array, y: Array, w: Array, bins: int, levels: Array | None) -> Array:
    """Rows of position and heights: bins of equal width, or one for each of a few values."""
    values, cells = np.unique(x, return_inverse=True)
    if len(values) > 2 * bins:
        cells = np.minimum((x - values[0]) / np.ptp(x) * bins, bins - 1).astype(int)
    points = []
    for cell in np.unique(cells):
        own = cells == cell
        if levels is None:
            heights = np.atleast_1d(np.average(y[own], weights=w[own]))
        else:
            heights = weighted_quantiles(y[own], levels, w[own])
        points.append([np.average(x[own], weights=w[own]), *heights])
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


def plot_binned(
    fit: Fit, variable: str, ax: Any, levels: Array | None, bins: Any, window: Any, group: Any
) -> "Figure":
    design, settings, about = fit.design, fit.settings, fit.dataset.about
    count, h = check_integer("bins", bins, 1, 1000), settings.h
    shown = (_WINDOW * h[0], _WINDOW * h[1])
    if window is not None:
        shown = check_bandwidth("window", window, design)
    sides = [_side_rows(fit, variable, group, index) for index in (0, 1)]
    if any(np.abs(x).min() > reach for (x, _, _), reach in zip(sides, shown, strict=True)):
        raise RDError(f"window={window!r} holds no rows on one side of the cutoff. Widen it.")
    figure, (panel,) = canvas.get_axes(ax)
    series = [None] if levels is None else list(levels)
    edges = []
    for index, (x, y, w) in enumerate(sides):
        near = np.abs(x) <= shown[index]
        points = _binned(x[near], y[near], w[near], count, levels)
        kernel = kernel_weights(settings.smoother.kernel, x, h[index], w)
        inside, unit = kernel > 0, min(h[index], float(np.abs(x).max()))
        edges.append((2 * index - 1) * unit)
        line = np.linspace(0, edges[-1], 50)
        for number, level in enumerate(series):
            look, degree = canvas.style(number), settings.smoother.degree
            name = "Bin means" if level is None else f"Quantile {level:g}"
            panel.plot(
                design.position(points[:, 0]),
                points[:, number + 1],
                look["marker"],
                color=look["color"],
                markersize=4,
                alpha=0.7,
                label=name if index else None,
            )
            polynomial = _local_fit(x[inside] / unit, y[inside], kernel[inside], degree, level)
            label = "Local fit" if index and number == len(series) - 1 else None
            heights = np.polyval(polynomial, line / unit)
            panel.plot(design.position(line), heights, color=look["color"], label=label)
    ink = panel.spines["left"].get_edgecolor()
    panel.axvspan(*design.position(np.array(edges)), color=ink, alpha=0.07, lw=0, label="Bandwidth")
    panel.axvline(design.position(0.0), color=ink, linewidth=0.8)
    name = about.outcome if variable == "y" else str(about.treatment)
    panel.set(xlabel=plain(about.running), ylabel=plain(name))
    if design.dated:
        canvas.date_axis(panel)
    canvas.add_legend(panel)
    return figure
