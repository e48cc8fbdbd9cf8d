"""The running variable's histogram, with its density on each side of the cutoff."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from rdwald._base.aliases import Array
from rdwald._base.numbers import format_pvalue
from rdwald._core.sample import SIGNS, Sample
from rdwald._density.group import GroupDensities
from rdwald._density.jumps import DensityJumps
from rdwald._inputs.description import Description
from rdwald._inputs.design import Design
from rdwald._report import canvas, names
from rdwald._report.canvas import Canvas, plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_INTERVALS = "Intervals, apart if the test rejects"
_BINS = 20  # on each side
_OFFSET = 0.04  # of a bandwidth: how far from the cutoff each side's interval stands
_WINDOW = 1.5  # bandwidths shown
_MOST_VALUES = 400  # of a discrete running variable, whose bins hold whole steps


def _histogram(distances: Array, shares: Array, sample: Sample) -> tuple[Array, Array]:
    """Return the edges and the heights of one side's bars.

    Where a few values are unevenly spaced, as scale scores are, each has its own bar. All take the
    whole sample's usual step as their width, as in the test of counts, so that the spacing makes no
    jump.
    """
    values, codes = np.unique(distances, return_inverse=True)
    steps = np.diff(values)
    step = np.median(steps) if 2 <= len(values) <= _MOST_VALUES else np.nan
    is_even = np.allclose(steps / step, np.round(steps / step), atol=0.01)
    if np.isnan(step) or not (is_even or len(distances) >= 3 * len(values)):
        edges = np.linspace(0, values[-1], _BINS + 1)
    elif not is_even and len(values) <= 2 * _BINS:
        ends = max(values[0] - steps[0] / 2, 0), values[-1] + steps[-1] / 2
        edges = np.array([ends[0], *(values[:-1] + steps / 2), ends[1]])
        return edges, np.bincount(codes, shares) / np.median(np.diff(np.unique(sample.x)))
    else:
        width = step * np.ceil(len(values) / _BINS / 2)
        edges = np.arange(values[0] - step / 2, values[-1] + 0.51 * step, width)
    return edges, np.histogram(distances, edges, weights=shares)[0] / np.diff(edges)


class _Side(NamedTuple):
    """What is drawn on one side of the cutoff. Each field has the x values, then the y values."""

    histogram: tuple[Any, Array]
    line: tuple[Any, Array]
    interval: tuple[Any, Array]


def _margins(group: GroupDensities, t: float, critical: float) -> Array:
    """Return the half-widths of two intervals that overlap unless the test rejects.

    The idea is Goldstein and Healy's (1995). We divide the jump's margin of error c * se between
    the sides as the roots of their densities, each taken as at least a tenth of the jump.
    """
    below, above = group.densities
    if not t:
        return np.full(2, np.nan)
    roots = np.sqrt(np.maximum(group.densities, abs(above - below) / 10))
    return np.asarray(critical * abs((above - below) / t) * roots / roots.sum())


def _side(
    design: Design, sample: Sample, group: GroupDensities, index: int, margin: float
) -> _Side:
    side = sample.sides[index]
    bandwidth = group.bandwidth[index]
    shares = sample.weights_or_ones()[side] / sample.weights_or_ones().sum()
    near = np.abs(sample.x[side]) <= _WINDOW * bandwidth
    x = sample.x[side][near]
    edges, heights = _histogram(np.abs(x), shares[near], sample)
    line = np.linspace(group.centre, SIGNS[index] * min(bandwidth, np.abs(x).max()), 50)
    beside_cutoff = group.centre + SIGNS[index] * _OFFSET * max(group.bandwidth)
    limits = group.densities[index] + margin * np.array([-1, 1])
    return _Side(
        histogram=(design.position(SIGNS[index] * edges.repeat(2)[1:-1]), heights.repeat(2)),
        line=(design.position(line), group.curve(line, index)),
        interval=(design.position(np.full(2, beside_cutoff)), limits),
    )


@dataclass(frozen=True)
class DensityFigure:
    """All that the density plot shows, without the data. Pickles hold its fields by name."""

    panels: list[list[_Side]]
    titles: list[str]
    cutoff: Any
    xlabel: str
    pvalue: float

    @classmethod
    def of(
        cls, design: Design, description: Description, jumps: DensityJumps, alpha: float
    ) -> "DensityFigure":
        critical = jumps.wald.draws.critical_t(alpha)
        tvalues = jumps.wald.draws.to_common(jumps.wald.tvalues)
        panels = []
        for sample, group, t in zip(jumps.samples, jumps.groups, tvalues, strict=True):
            margins = enumerate(_margins(group, t, critical))
            panels.append([_side(design, sample, group, index, own) for index, own in margins])
        test = jumps.test()
        return cls(
            panels=panels,
            titles=list(map(description.group_caption, description.groups)),
            cutoff=design.position(np.median([group.centre for group in jumps.groups])),
            xlabel=names.running_label(design, description),
            pvalue=test.reference.pvalue(test.statistic),
        )

    def _draw_panel(self, ax: "Axes", sides: Sequence[_Side]) -> None:
        for side in sides:
            ax.fill_between(*side.histogram, color="C0", alpha=0.25, linewidth=0, label="Histogram")
            ax.plot(*side.line, color="C0", label="Local fit")
            ax.plot(*side.interval, "_-", color="C1", linewidth=2, label=_INTERVALS)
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
