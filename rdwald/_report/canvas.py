"""What all figures share: panels, labels, and a legend that covers no data."""

import textwrap
from collections.abc import Hashable, Sequence
from math import ceil
from typing import TYPE_CHECKING, Any

import numpy as np

from rdwald._exceptions import RDError
from rdwald._report.limits import UNBOUNDED
from rdwald._tables.to_latex import latex_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Series differ in more than colour, so that they read in greyscale.
_LINES = ("-", "--", "-.", ":")
_MARKERS = "os^Dv<>P"
_LINE_HEIGHT = 1.45  # in font sizes
_LETTER_WIDTH = 0.56  # likewise
_HANDLE_LETTERS = 8  # the width of a legend's symbol, in letters
_MOST_HEADROOM = 0.5


def style(index: int) -> dict[str, Any]:
    return {"color": f"C{index}", "linestyle": _LINES[index % 4], "marker": _MARKERS[index % 8]}


def plain(text: object) -> str:
    """Return a label that matplotlib neither reads as markup nor hides from a legend."""
    from matplotlib import rcParams

    label = str(text)
    if rcParams["text.usetex"]:
        label = latex_text(label)
    elif rcParams["text.parse_math"]:
        label = label.replace("$", r"\$")
    return f" {label}" if label.startswith("_") else label


def _small_font() -> float:
    from matplotlib.font_manager import FontProperties

    return float(FontProperties(size="small").get_size_in_points())


def _extent(ax: "Axes") -> tuple[float, float]:
    """Estimate how many small letters and lines fit, without drawing anything."""
    width, height = np.array(ax.bbox.size) * 72 / ax.figure.dpi / _small_font()
    return width / _LETTER_WIDTH, height / _LINE_HEIGHT


class Canvas:
    """The user's axes, or a new figure. Panels with equal ``scales`` share a vertical axis."""

    def __init__(self, ax: Any, scales: Sequence[Hashable] = (None,), height: float = 1.0) -> None:
        from matplotlib.axes import Axes

        self._is_new = ax is None
        self._scales = list(scales)
        self._remarks: list[list[str]] = [[] for _ in scales]
        self.axes: list[Axes] = self._new_axes(height) if ax is None else list(np.ravel(ax))
        if len(self.axes) != len(scales) or not all(isinstance(a, Axes) for a in self.axes):
            raise RDError(
                f"ax must be {len(scales)} matplotlib Axes for this plot, one for each panel."
            )
        self.figure: Figure = self.axes[0].figure.figure

    def _column_count(self) -> int:
        """Give each scale a row of its own, where that makes a sensible grid."""
        count = len(self._scales)
        sharing = self._scales.count(self._scales[0])
        if 1 < sharing < min(count, 5):
            return sharing
        return 2 if count == 4 else min(count, 3)

    def _new_axes(self, stretch: float) -> list["Axes"]:
        import matplotlib.pyplot as plt

        columns = self._column_count()
        rows = ceil(len(self._scales) / columns)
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
        """Add a remark, which ``finish`` writes at the top of a panel."""
        letters, _ = _extent(self.axes[number])
        self._remarks[number] += textwrap.wrap(text, max(int(letters), 20))

    def _legend_entries(self) -> dict[str, Any]:
        entries: dict[str, Any] = {}
        for ax in self.axes:
            handles, labels = ax.get_legend_handles_labels()
            entries |= dict(zip(labels, handles, strict=True))
        if UNBOUNDED in entries:
            entries[UNBOUNDED] = entries.pop(UNBOUNDED)  # after the series
        return entries

    def _legend_rows(self, labels: Sequence[str]) -> int:
        room, _ = _extent(self.axes[0])
        if self._is_new:  # the legend lies under the figure, which is wider than one panel
            room *= 2 if len(self.axes) > 1 else 1.15
        widths = [len(label) + _HANDLE_LETTERS for label in labels]
        if sum(widths) <= room:
            return 1
        return ceil(len(labels) / max(room // max(widths), 1))

    def _legend(self, title: str | None) -> int:
        """Draw the legend, and count the lines that it takes from the user's first axes."""
        from matplotlib.transforms import offset_copy

        entries = self._legend_entries()
        rows = self._legend_rows(list(entries))
        look: dict[str, Any] = {
            "handles": list(entries.values()),
            "labels": list(entries),
            "ncols": ceil(len(entries) / rows),
            "title": title,
            "fontsize": "small",
            "title_fontsize": "small",
            "frameon": not self._is_new,
        }
        first = self.axes[0]
        if not self._is_new:
            first.legend(loc="upper center", **look)
            return rows + bool(title) + 1
        if len(self.axes) > 1:
            self.figure.legend(loc="outside lower center", **look)
        else:
            below = offset_copy(first.transAxes, self.figure, y=-4 * _small_font(), units="points")
            first.legend(loc="upper center", bbox_to_anchor=(0.5, 0), bbox_transform=below, **look)
        return 0

    def _write_remarks(self, number: int, lines_above: int) -> int:
        """Write a panel's remarks under ``lines_above`` of legend, and count all the lines."""
        remarks = self._remarks[number]
        if not remarks:
            return lines_above
        self.axes[number].annotate(
            "\n".join(map(plain, remarks)),
            xy=(0, 1),
            xytext=(5, -_small_font() * (1 + _LINE_HEIGHT * lines_above)),
            xycoords="axes fraction",
            textcoords="offset points",
            fontsize="small",
            verticalalignment="top",
            bbox={"facecolor": self.axes[number].get_facecolor(), "linewidth": 0, "pad": 1},
        )
        return lines_above + len(remarks) + 1

    def finish(self, title: str | None = None) -> "Figure":
        """Add the legend and the remarks, and make room for them above the data."""
        legend_lines = self._legend(title)
        limits = [ax.get_ylim() for ax in self.axes]
        lines = dict.fromkeys(self._scales, 0)
        for number, scale in enumerate(self._scales):
            taken = self._write_remarks(number, 0 if number else legend_lines)
            lines[scale] = max(lines[scale], taken)
        for ax, scale, (bottom, top) in zip(self.axes, self._scales, limits, strict=True):
            if lines[scale]:
                _, room = _extent(ax)
                share = min(lines[scale] / room, _MOST_HEADROOM)
                ax.set_ylim(bottom, bottom + (top - bottom) / (1 - share))
        return self.figure


def ink(ax: "Axes") -> Any:
    """Return the colour of the axes' frame, which suits light and dark styles alike."""
    return ax.spines["left"].get_edgecolor()


def zero_line(ax: "Axes") -> None:
    ax.axhline(0, color=ink(ax), linewidth=0.8, zorder=1)


def date_axis(ax: "Axes") -> None:
    import matplotlib.dates

    dates: Any = matplotlib.dates
    locator = dates.AutoDateLocator(minticks=3, maxticks=8)
    ax.xaxis.set_major_locator(locator)
    ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
