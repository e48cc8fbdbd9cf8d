"""Limits on a figure, where some may be infinite or far beyond the rest."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from rdwald._base.aliases import Array
from rdwald._base.numbers import format_short

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MARGIN = 0.06
_TYPICAL = 0.2, 0.8  # these quantiles of each kind of limit are always shown
_FENCE = 1.0  # and so are limits within this share of their span beyond them
_FEWEST = 5  # with fewer limits, none is far from the rest
_NAMED = 4
UNBOUNDED = "Unbounded"  # in a legend


@dataclass(frozen=True)
class View:
    """The vertical range that is shown. ``edges`` lie beyond the limits inside it."""

    low: float
    high: float

    @classmethod
    def of(cls, always: Array, limits: Sequence[Array]) -> "View":
        finite = [each[np.isfinite(each)] for each in limits]
        typical = [np.quantile(each, _TYPICAL) if len(each) >= _FEWEST else each for each in finite]
        core, values = np.concatenate([always, *typical]), np.concatenate([always, *finite])
        reach = _FENCE * np.ptp(core) or np.inf
        values = values[(values >= core.min() - reach) & (values <= core.max() + reach)]
        return cls(float(values.min()), float(values.max()))

    @property
    def edges(self) -> tuple[float, float]:
        margin = _MARGIN * (self.high - self.low or abs(self.high) or 1.0)
        return self.low - margin, self.high + margin

    def show(self, ax: "Axes") -> None:
        """Axes that the user has drawn on keep what they hold in view."""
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
        """Nothing is filled where neither limit is finite."""
        if look["step"] == "post":  # the last step needs a width too
            x = np.append(x, x[-1] + (x[-1] - x[max(len(x) - 2, 0)]) / 2)
            lower, upper = (np.append(limit, limit[-1]) for limit in (lower, upper))
        known = np.isfinite(lower) | np.isfinite(upper)
        label = look.pop("label", None)
        if not known.any():
            return
        ends = self.clip(lower), self.clip(upper)
        ax.fill_between(x, *ends, where=known.tolist(), linewidth=0, label=label, **look)
        beside = np.pad(known, 1)
        if (alone := known & ~beside[:-2] & ~beside[2:]).any():
            look.pop("step", None)
            self.intervals(ax, x[alone], lower[alone], upper[alone], linewidth=6, **look)

    def mark_open(self, ax: "Axes", x: Array, lower: Array, upper: Array, color: str) -> None:
        """An arrow for each stretch of limits that run off the scale, with a line along it."""
        for limit, edge, marker in zip((lower, upper), self.edges, "v^", strict=True):
            beyond = self.clip(limit) != limit
            for name, rows in ((UNBOUNDED, np.isinf(limit)), (None, beyond & ~np.isinf(limit))):
                for run in _runs(rows):
                    labelled = name in ax.get_legend_handles_labels()[1]
                    middle = [len(x[run]) // 2]
                    ax.plot(
                        x[run],
                        np.full(len(x[run]), edge),
                        color=color,
                        linestyle=":",
                        marker=marker,
                        markevery=middle,
                        markerfacecolor=color if name else "none",
                        label=None if labelled else name,
                    )

    def off_scale(self, limits: Sequence[Array]) -> list[str]:
        values = np.concatenate(limits)
        far = values[np.isfinite(values) & (self.clip(values) != values)]
        ends = [far[far < self.low].min(initial=np.inf), far[far > self.high].max(initial=-np.inf)]
        reached = " and ".join(format_short(end) for end in ends if np.isfinite(end))
        return [f"Limits run off the scale, to {reached}."] if reached else []


def _runs(flags: Array) -> list[slice]:
    changes = np.flatnonzero(np.diff(np.pad(flags, 1)))
    return [slice(start, stop) for start, stop in changes.reshape(-1, 2).tolist()]


def unbounded_in_words(
    what: str, labels: Sequence[str], lower: Array, upper: Array, *, ordered: bool = True
) -> list[str]:
    """A sentence on where limits are infinite, if they are anywhere."""
    below, above = np.isinf(lower), np.isinf(upper)
    if not (rows := below | above).any():
        return []
    side = "" if below.any() and above.any() else " below" if below.any() else " above"
    runs = _runs(rows) if ordered else [slice(i, i + 1) for i in np.flatnonzero(rows).tolist()]
    places = [" to ".join(dict.fromkeys([labels[run.start], labels[run.stop - 1]])) for run in runs]
    where = f" at {', '.join(places)}" if len(places) <= _NAMED else f" at {rows.sum()} points"
    if rows.all():
        where = " throughout" if len(rows) > 1 else ""
    return [f"{what} is unbounded{side}{where}."]
