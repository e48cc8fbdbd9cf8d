"""What all figures share: axes, labels, and bands that may be unbounded."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from rdwald._base.aliases import Array
from rdwald._exceptions import RDError
from rdwald._report.tables import latex_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Series differ in more than colour, so that they read in greyscale.
_LINES = ("-", "--", "-.", ":")
_MARKERS = "os^Dv<>P"


def style(index: int) -> dict[str, Any]:
    return {"color": f"C{index}", "linestyle": _LINES[index % 4], "marker": _MARKERS[index % 8]}


def plain(text: object) -> str:
    """A label that matplotlib neither reads as markup nor hides from a legend."""
    from matplotlib import rcParams

    label = str(text)
    if rcParams["text.usetex"]:
        label = latex_text(label)
    elif rcParams["text.parse_math"]:
        label = label.replace("$", r"\$")
    return f" {label}" if label.startswith("_") else label


def get_axes(ax: Any, count: int = 1, *, share_y: bool = True) -> tuple["Figure", list["Axes"]]:
    """The user's axes, or a new figure with ``count`` panels."""
    import matplotlib.pyplot as plt
    from matplotlib.axes import Axes

    if ax is None:
        columns = min(count, 3)
        rows = -(-count // columns)
        width, height = plt.rcParams["figure.figsize"]
        size = width * (0.5 + columns / 2), height * (0.3 + 0.7 * rows)
        figure = plt.figure(figsize=size, layout="constrained")
        first = figure.add_subplot(rows, columns, 1)
        shared = first if share_y else None
        others = [figure.add_subplot(rows, columns, i + 1, sharey=shared) for i in range(1, count)]
        return figure, [first, *others]
    axes = list(np.ravel(ax))
    if len(axes) != count or not all(isinstance(each, Axes) for each in axes):
        raise RDError(f"ax must be {count} matplotlib Axes for this plot, one for each panel.")
    return axes[0].figure.figure, axes


def frame_view(ax: "Axes", values: Sequence[Array]) -> tuple[float, float]:
    """Scale the vertical axis to the finite values, and return where to draw an infinite one."""
    everything = np.concatenate([np.ravel(each) for each in values])
    finite = everything[np.isfinite(everything)]
    low, high = float(finite.min()), float(finite.max())
    span = high - low or abs(high) or 1.0
    ax.update_datalim([(0, low - 0.02 * span), (0, high + 0.02 * span)], updatex=False)
    if not np.isinf(everything).any():
        return low, high
    ax.set_ylim(low - 0.25 * span, high + 0.25 * span)
    return low - 1000 * span, high + 1000 * span


def mark_unbounded(ax: "Axes", x: Array, lower: Array, upper: Array, color: str) -> None:
    """Arrows at the edge of the axes, wherever a limit is infinite."""
    for limit, height, marker in ((lower, 0.02, "v"), (upper, 0.98, "^")):
        if (infinite := np.isinf(limit)).any():
            labelled = "unbounded" in ax.get_legend_handles_labels()[1]
            ax.plot(
                x[infinite],
                np.full(infinite.sum(), height),
                marker,
                color=color,
                markerfacecolor="none",
                transform=ax.get_xaxis_transform(),
                label=None if labelled else "unbounded",
            )


def draw_band(
    ax: "Axes", x: Array, lower: Array, upper: Array, far: tuple[float, float], **look: Any
) -> None:
    ax.fill_between(x, lower.clip(*far), upper.clip(*far), linewidth=0, **look)


def draw_intervals(
    ax: "Axes", x: Array, lower: Array, upper: Array, far: tuple[float, float], **look: Any
) -> None:
    ax.vlines(x, lower.clip(*far), upper.clip(*far), **look)


def zero_line(ax: "Axes") -> None:
    ax.axhline(0, color=ax.spines["left"].get_edgecolor(), linewidth=0.8, zorder=1)


def add_legend(ax: "Axes", title: str | None = None) -> None:
    ax.legend(fontsize="small", title=title, title_fontsize="small")


def date_axis(ax: "Axes") -> None:
    import matplotlib.dates

    dates: Any = matplotlib.dates
    locator = dates.AutoDateLocator(minticks=3, maxticks=8)
    ax.xaxis.set_major_locator(locator)
    ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
