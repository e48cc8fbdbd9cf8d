"""What all figures share: panels, labels, and a legend that covers no data."""

import textwrap
from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from rdwald._exceptions import RDError
from rdwald._report.limits import UNBOUNDED
from rdwald._report.tables import latex_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Series differ in more than colour, so that they read in greyscale.
_LINES = ("-", "--", "-.", ":")
_MARKERS = "os^Dv<>P"
_LINE_HEIGHT, _LETTER_WIDTH, _HANDLE_LETTERS = 1.45, 0.56, 8  # in font sizes, and in letters
_MOST_HEADROOM = 0.5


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


def _small() -> float:
    from matplotlib.font_manager import FontProperties

    return float(FontProperties(size="small").get_size_in_points())


def _extent(ax: "Axes") -> tuple[float, float]:
    """About how many small letters and lines fit, without drawing anything."""
    width, height = np.array(ax.bbox.size) * 72 / ax.figure.dpi / _small()
    return width / _LETTER_WIDTH, height / _LINE_HEIGHT


class Canvas:
    """The user's axes, or a new figure. Panels with equal ``scales`` share a vertical axis."""

    def __init__(self, ax: Any, scales: Sequence[Hashable] = (None,), height: float = 1.0) -> None:
        from matplotlib.axes import Axes

        self._is_new, self._scales = ax is None, list(scales)
        self._remarks: list[list[str]] = [[] for _ in scales]
        self.axes: list[Axes] = self._new_axes(height) if ax is None else list(np.ravel(ax))
        if len(self.axes) != len(scales) or not all(isinstance(a, Axes) for a in self.axes):
            raise RDError(
                f"ax must be {len(scales)} matplotlib Axes for this plot, one for each panel."
            )
        self.figure: Figure = self.axes[0].figure.figure

    def _new_axes(self, stretch: float) -> list["Axes"]:
        import matplotlib.pyplot as plt

        count, alike = len(self._scales), self._scales.count(self._scales[0])
        columns = alike if 1 < alike < min(count, 5) else 2 if count == 4 else min(count, 3)
        rows = -(-count // columns)
        width, height = plt.rcParams["figure.figsize"]
        size = width * (0.5 + columns / 2), height * (0.3 + 0.7 * rows) * stretch
        figure = plt.figure(figsize=size, layout="constrained")
        first: dict[Hashable, Axes] = {}
        axes = []
        for number, scale in enumerate(self._scales):
            axes.append(figure.add_subplot(rows, columns, number + 1, sharey=first.get(scale)))
            first.setdefault(scale, axes[-1])
        return axes

    def starts_scale(self, number: int) -> bool:
        return self._scales.index(self._scales[number]) == number

    def remark(self, number: int, text: str) -> None:
        """Words for the top of a panel."""
        self._remarks[number] += textwrap.wrap(text, max(int(_extent(self.axes[number])[0]), 20))

    def _legend(self, title: str | None) -> int:
        """Below a new figure, and in the user's first axes. It returns the lines taken there."""
        from matplotlib.transforms import offset_copy

        entries: dict[str, Any] = {}
        for ax in self.axes:
            handles, labels = ax.get_legend_handles_labels()
            entries |= dict(zip(labels, handles, strict=True))
        if UNBOUNDED in entries:
            entries[UNBOUNDED] = entries.pop(UNBOUNDED)  # after the series
        first, several = self.axes[0], self._is_new and len(self.axes) > 1
        room = _extent(first)[0] * (2 if several else 1.15 if self._is_new else 1)
        columns = int(np.clip(room // (max(map(len, entries)) + _HANDLE_LETTERS), 1, len(entries)))
        if sum(len(label) + _HANDLE_LETTERS for label in entries) <= room:
            columns = len(entries)
        rows = -(-len(entries) // columns)
        look: dict[str, Any] = {"fontsize": "small", "title": title, "title_fontsize": "small"}
        look |= {"ncols": -(-len(entries) // rows), "frameon": not self._is_new}
        look |= {"handles": list(entries.values()), "labels": list(entries)}
        if several:
            self.figure.legend(loc="outside lower center", **look)
        elif self._is_new:
            below = offset_copy(first.transAxes, self.figure, y=-4 * _small(), units="points")
            first.legend(loc="upper center", bbox_to_anchor=(0.5, 0), bbox_transform=below, **look)
        else:
            first.legend(loc="upper center", **look)
            return rows + bool(title) + 1
        return 0

    def finish(self, title: str | None = None) -> "Figure":
        """Add the legend and the remarks, and make room for them above the data."""
        taken = [self._legend(title), *[0] * (len(self.axes) - 1)]
        limits, lines = [ax.get_ylim() for ax in self.axes], dict.fromkeys(self._scales, 0)
        for ax, scale, above, remark in zip(
            self.axes, self._scales, taken, self._remarks, strict=True
        ):
            lines[scale] = max(lines[scale], above + len(remark) + bool(remark))
            if remark:
                ax.annotate(
                    "\n".join(map(plain, remark)),
                    (0, 1),
                    (5, -_small() * (1 + _LINE_HEIGHT * above)),
                    "axes fraction",
                    "offset points",
                    fontsize="small",
                    verticalalignment="top",
                )
        for ax, scale, (bottom, top) in zip(self.axes, self._scales, limits, strict=True):
            if lines[scale]:
                share = min(lines[scale] / _extent(ax)[1], _MOST_HEADROOM)
                ax.set_ylim(bottom, bottom + (top - bottom) / (1 - share))
        return self.figure


def zero_line(ax: "Axes") -> None:
    ax.axhline(0, color=ax.spines["left"].get_edgecolor(), linewidth=0.8, zorder=1)


def date_axis(ax: "Axes") -> None:
    import matplotlib.dates

    dates: Any = matplotlib.dates
    locator = dates.AutoDateLocator(minticks=3, maxticks=8)
    ax.xaxis.set_major_locator(locator)
    ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
