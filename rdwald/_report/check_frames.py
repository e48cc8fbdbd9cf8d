"""The tidy frames that the checks return. Each knows how to plot itself."""

from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from rdwald._base.arguments import known_keywords, suggestion
from rdwald._base.numbers import format_pvalue
from rdwald._exceptions import RDError
from rdwald._inference.draws import studentize
from rdwald._report import canvas
from rdwald._report.canvas import plain

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SHOWN = 3  # effects plotted unless the user chooses


class RefitFrame(pd.DataFrame):  # type: ignore[misc]
    """A DataFrame of refits, with a row for each bandwidth or cutoff and each effect.

    ``lower`` and ``upper`` are each refit's uniform band, and ``pvalue`` is its test of no effect.
    ``note`` holds its warnings, or the reason that it could not be estimated.
    """

    @known_keywords
    def plot(self, ax: Any = None, *, terms: Any = None) -> "Figure":
        """Plot the effects labelled ``terms``, by default up to three, with their intervals."""
        along, known = self.columns[0], list(self["term"].dropna().unique())
        if terms is None:
            middles = (np.arange(_SHOWN) + 1) / (_SHOWN + 1) * (len(known) - 1)
            terms = known if len(known) <= _SHOWN else [known[round(i)] for i in middles]
        terms = [terms] if isinstance(terms, str) else list(terms)
        for term in terms or [None]:
            if term not in known:
                raise RDError(f"terms: there is no effect {term!r}.{suggestion(term, known)}")
        figure, (panel,) = canvas.get_axes(ax)
        shown = self.loc[self["term"].isin(terms), ["estimate", "lower", "upper"]]
        far = canvas.frame_view(panel, [shown.to_numpy(), np.zeros(1)])
        positions = np.unique(self[along].to_numpy())
        step = np.ptp(positions) / 80  # sets the effects of one refit side by side
        for index, term in enumerate(terms):
            rows, look = self[self["term"] == term], canvas.style(index)
            x = rows[along].to_numpy() + step * (index - (len(terms) - 1) / 2)
            lower, upper = rows["lower"].to_numpy(), rows["upper"].to_numpy()
            panel.plot(x, rows["estimate"], look["marker"], color=look["color"], label=plain(term))
            canvas.draw_intervals(panel, x, lower, upper, far, color=look["color"])
            canvas.mark_unbounded(panel, x, lower, upper, look["color"])
        name = "Fitted bandwidth" if along == "bandwidth" else "True cutoff"
        actual = self.attrs["actual"]
        actual = pd.Timestamp(actual) if isinstance(actual, str) else actual
        panel.axvline(actual, color="grey", linestyle=":", label=name)
        canvas.zero_line(panel)
        panel.set(xlabel=plain(self.attrs["xlabel"]), ylabel=plain(self.attrs["ylabel"]))
        if isinstance(actual, pd.Timestamp):
            canvas.date_axis(panel)
        canvas.add_legend(panel, plain(f"{100 * (1 - self.attrs['alpha']):g}% uniform limits"))
        return figure


class BalanceFrame(pd.DataFrame):  # type: ignore[misc]
    """A DataFrame with a row for each covariate column, and the joint test as ``.test``.

    ``pvalue`` is pointwise; ``lower`` and ``upper`` hold for all the covariates at once.
    """

    _metadata: ClassVar[list[str]] = ["test"]

    @known_keywords
    def plot(self, ax: Any = None) -> "Figure":
        """Plot each covariate's t ratio against the joint critical value."""
        figure, (panel,) = canvas.get_axes(ax)
        alpha, names = self.attrs["alpha"], self["covariate"]
        if "group" in self:
            names = [f"{name} [{group}]" for name, group in zip(names, self["group"], strict=True)]
        critical = self.test.critical_value(alpha)
        t = studentize(self["estimate"].to_numpy(), self["std_err"].to_numpy())
        edge = 1.2 * np.abs(t[np.isfinite(t)]).max(initial=critical)
        label = plain(f"Joint {100 * (1 - alpha):g}% region")
        panel.axvspan(-critical, critical, color="C0", alpha=0.18, linewidth=0, label=label)
        panel.plot(t.clip(-edge, edge), np.arange(len(t)), "o", color="C0", clip_on=False)
        panel.axvline(0, color=panel.spines["left"].get_edgecolor(), linewidth=0.8)
        panel.set_yticks(np.arange(len(t)), [plain(name) for name in names])
        panel.set(xlim=(-edge, edge), ylim=(len(t) - 0.4, -0.6))
        change = self.attrs.get("contrast", "change at the cutoff")  # 0.1.0's frames have none
        panel.set_xlabel(f"{change.capitalize()}, in standard errors")
        canvas.add_legend(panel, plain(f"Joint p-value: {format_pvalue(self.test.pvalue)}"))
        return figure
