"""The running variable's histogram, with its density on each side of the cutoff."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from rdwald._base.aliases import Array
from rdwald._base.numbers import format_pvalue
from rdwald._checks.densities import DensityOptions, GroupDensities
from rdwald._core.kernels import kernel_weights
from rdwald._core.polynomial import LocalPolynomial
from rdwald._core.sample import SIGNS
from rdwald._fitting.fit import Fit
from rdwald._inference.hypothesis import HypothesisTest
from rdwald._inputs.design import Design
from rdwald._report import canvas, names
from rdwald._report.canvas import Canvas, plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_BINS = 20  # on each side
_WINDOW = 1.5  # bandwidths shown
_MOST_VALUES = 400  # that are taken for a lattice, whose bins hold whole steps


def _bin_edges(distances: Array) -> Array:
    values = np.unique(distances)
    if len(values) > _MOST_VALUES or len(distances) < 3 * len(values) or len(values) < 2:
        return np.linspace(0, values[-1], _BINS + 1)
    step = np.median(np.diff(values))
    width = step * np.ceil(len(values) / _BINS / 2)
    return np.arange(values[0] - step / 2, values[-1] + 0.51 * step, width)


def _fitted_density(x: Array, shares: Array, bandwidth: float, options: DensityOptions) -> Any:
    """Return the slope of the polynomial through the distribution function, as a function of x."""
    values, codes = np.unique(x, return_inverse=True)
    mass = np.bincount(codes, shares)
    kernel = kernel_weights(options.kernel, values, bandwidth, mass)
    fit = LocalPolynomial(values, kernel, options.degree + 1)
    slope = np.polynomial.Polynomial(fit.coefficients(mass.cumsum())).deriv() / fit.spread
    return lambda points: slope((points - fit.center) / fit.spread)


class _Side(NamedTuple):
    """What is drawn on one side of the cutoff. Each field has the x values, then the y values."""

    histogram: tuple[Any, Array]
    line: tuple[Any, Array]
    interval: tuple[Any, Array]


def _side(
    design: Design, group: GroupDensities, index: int, options: DensityOptions, alpha: float
) -> _Side:
    sample = group.sample
    side = sample.sides[index]
    bandwidth = group.bandwidth[index]
    shares = sample.weights_or_ones()[side] / sample.weights_or_ones().sum()
    near = np.abs(sample.x[side]) <= _WINDOW * bandwidth
    x = sample.x[side][near]
    edges = _bin_edges(np.abs(x))
    heights = np.histogram(np.abs(x), edges, weights=shares[near])[0] / np.diff(edges)
    line = SIGNS[index] * np.linspace(0, min(bandwidth, np.abs(x).max()), 50)
    density = _fitted_density(x, shares[near], bandwidth, options)
    margin = group.critical_value(alpha) * group.standard_error(index)
    limits = group.sides[index].value + margin * np.array([-1, 1])
    return _Side(
        histogram=(design.position(SIGNS[index] * edges.repeat(2)[1:-1]), heights.repeat(2)),
        line=(design.position(line), density(line)),
        interval=(design.position(np.full(2, line[1] / 2)), limits),
    )


@dataclass(frozen=True)
class DensityFigure:
    """All that the figure shows, without the rows. Pickled checks hold its fields by name."""

    panels: list[list[_Side]]
    titles: list[str]
    cutoff: Any
    xlabel: str
    pvalue: float

    @classmethod
    def of(
        cls,
        fit: Fit,
        test: HypothesisTest,
        groups: Sequence[GroupDensities],
        options: DensityOptions,
        alpha: float,
    ) -> "DensityFigure":
        design = fit.design
        return cls(
            panels=[[_side(design, own, i, options, alpha) for i in (0, 1)] for own in groups],
            titles=list(map(fit.description.group_caption, fit.description.groups)),
            cutoff=design.position(0.0),
            xlabel=names.running_label(fit),
            pvalue=test.pvalue,
        )

    def _draw_panel(self, ax: "Axes", sides: Sequence[_Side]) -> None:
        for side in sides:
            ax.fill_between(*side.histogram, color="C0", alpha=0.25, linewidth=0, label="Histogram")
            ax.plot(*side.line, color="C0", label="Local fit")
            ax.plot(*side.interval, color="C1", linewidth=2, label="Interval at the cutoff")
        ax.axvline(self.cutoff, color=canvas.ink(ax), linewidth=0.8)
        ax.set(xlabel=plain(self.xlabel), ylabel="Density", ylim=(0, None))
        if isinstance(self.cutoff, pd.Timestamp):
            canvas.date_axis(ax)

    def plot(self, ax: Any) -> "Figure":
        sheet = Canvas(ax, range(len(self.panels)))
        for number, sides in enumerate(self.panels):
            self._draw_panel(sheet.axes[number], sides)
            if len(self.panels) > 1:
                sheet.axes[number].set_title(plain(self.titles[number]))
        return sheet.finish(plain(f"P-value of no jump: {format_pvalue(self.pvalue)}"))
