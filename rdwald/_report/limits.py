"""Confidence intervals and bands on a figure, where some ends are infinite or far off."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from rdwald._base.aliases import Array
from rdwald._base.numbers import format_short

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MARGIN = 0.06
_TYPICAL = 0.2, 0.8  # these quantiles of the lower ends, and of the upper, are always shown
_FENCE = 1.0  # and so is any end within this share of their span beyond them
_FEWEST = 5  # with fewer ends, none counts as far from the rest
_NAMED = 4
UNBOUNDED = "Unbounded"  # in a legend


@dataclass(frozen=True)
class View:
    """The vertical range of a panel. Its ``edges`` add a margin."""

    low: float
    high: float

    @classmethod
    def of(cls, always: Array, limits: Sequence[Array]) -> "View":
        """Return a range that holds ``always``, and the intervals' ends that are not far off."""
        finite = [each[np.isfinite(each)] for each in limits]
        typical = [np.quantile(each, _TYPICAL) if len(each) >= _FEWEST else each for each in finite]
        core = np.concatenate([always, *typical])
        values = np.concatenate([always, *finite])
        reach = _FENCE * np.ptp(core) or np.inf
        values = values[(values >= core.min() - reach) & (values <= core.max() + reach)]
        return cls(float(values.min()), float(values.max()))

    @property
    def edges(self) -> tuple[float, float]:
        margin = _MARGIN * (self.high - self.low or abs(self.high) or 1.0)
        return self.low - margin, self.high + margin

    def show(self, ax: "Axes") -> None:
        """Bring this range into view, beside whatever the user has drawn on the axes."""
        low, high = self.edges
        pad = (high - low) / 50
        ax.update_datalim([(0, low - pad), (0, high + pad)], updatex=False)
        ax.set_ymargin(0)
        ax.autoscale_view(scalex=False)

    def clip(self, values: Array) -> Array:
        return np.asarray(values.clip(*self.edges))

    def intervals(self, ax: "Axes", x: Array, lower: Array, upper: Array, **look: Any) -> None:
        ax.vlines(x, self.clip(lower), self.clip(upper), **look)

    def band(self, ax: "Axes", x: Array, lower: Array, upper: Array, **look: Any) -> None:
        """Shade a band wherever at least one of its ends is finite."""
        if look["step"] == "post":  # the last step needs a width too
            x = np.append(x, x[-1] + (x[-1] - x[max(len(x) - 2, 0)]) / 2)
            lower = np.append(lower, lower[-1])
            upper = np.append(upper, upper[-1])
        known = np.isfinite(lower) | np.isfinite(upper)
        label = look.pop("label", None)
        if not known.any():
            return
        ends = self.clip(lower), self.clip(upper)
        ax.fill_between(x, *ends, where=known.tolist(), linewidth=0, label=label, **look)
        beside = np.pad(known, 1)
        alone = known & ~beside[:-2] & ~beside[2:]
        if alone.any():
            look.pop("step", None)
            self.intervals(ax, x[alone], lower[alone], upper[alone], linewidth=6, **look)

    def mark_open(self, ax: "Axes", x: Array, lower: Array, upper: Array, color: str) -> None:
        """Draw an arrow and a dotted line along each stretch where a band leaves the scale."""
        for limit, edge, marker in zip((lower, upper), self.edges, "v^", strict=True):
            infinite = np.isinf(limit)
            far = (self.clip(limit) != limit) & ~infinite
            for run in _runs(infinite):
                _, labels = ax.get_legend_handles_labels()
                label = None if UNBOUNDED in labels else UNBOUNDED
                _arrow(ax, x[run], edge, marker=marker, color=color, label=label)
            for run in _runs(far):
                _arrow(ax, x[run], edge, marker=marker, color=color, markerfacecolor="none")

    def mark_each_open(self, ax: "Axes", x: Array, lower: Array, upper: Array, color: str) -> None:
        """Mark the open ends of separate intervals, with no line between them."""
        for position in range(len(x)):
            one = slice(position, position + 1)
            self.mark_open(ax, x[one], lower[one], upper[one], color)

    def off_scale(self, limits: Sequence[Array]) -> list[str]:
        """Say how far any finite intervals run off the scale."""
        values = np.concatenate(limits)
        far = values[np.isfinite(values) & (self.clip(values) != values)]
        lowest = far[far < self.low].min(initial=np.inf)
        highest = far[far > self.high].max(initial=-np.inf)
        ends = [format_short(end) for end in (lowest, highest) if np.isfinite(end)]
        if not ends:
            return []
        return [f"Limits run off the scale, to {' and '.join(ends)}."]


def _arrow(ax: "Axes", x: Array, height: float, **look: Any) -> None:
    ax.plot(x, np.full(len(x), height), linestyle=":", markevery=[len(x) // 2], **look)


def _runs(flags: Array) -> list[slice]:
    changes = np.flatnonzero(np.diff(np.pad(flags, 1)))
    return [slice(start, stop) for start, stop in changes.reshape(-1, 2).tolist()]


def _places(labels: Sequence[str], flags: Array, ordered: bool) -> str:
    if flags.all():
        return " throughout" if len(flags) > 1 else ""
    if ordered:
        ends = [(labels[run.start], labels[run.stop - 1]) for run in _runs(flags)]
        places = [" to ".join(dict.fromkeys(pair)) for pair in ends]
    else:
        places = [labels[position] for position in np.flatnonzero(flags).tolist()]
    if len(places) > _NAMED:
        return f" at {flags.sum()} points"
    return f" at {', '.join(places)}"


def unbounded_in_words(
    what: str, labels: Sequence[str], lower: Array, upper: Array, *, ordered: bool = True
) -> list[str]:
    """Return a sentence on where a band or intervals are unbounded, if they are anywhere."""
    below = np.isinf(lower)
    above = np.isinf(upper)
    if not (below | above).any():
        return []
    side = ""
    if below.any() != above.any():
        side = " below" if below.any() else " above"
    return [f"{what} is unbounded{side}{_places(labels, below | above, ordered)}."]
