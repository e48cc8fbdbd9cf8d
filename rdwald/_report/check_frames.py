"""The tidy frames that the checks return. Each knows how to plot itself."""

from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from rdwald._base.arguments import known_keywords, suggestion
from rdwald._base.numbers import format_pvalue
from rdwald._exceptions import RDError
from rdwald._inference.draws import studentize
from rdwald._inference.index import GROUP, OUTCOME
from rdwald._report import canvas
from rdwald._report.canvas import Canvas, plain
from rdwald._report.limits import View
from rdwald._report.names import level_text, readable, variable
from rdwald._report.plots import parts

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_SHOWN = 3  # points of a curve that are plotted unless the user chooses
_ROWS_PER_HEIGHT = 22  # covariates that fit in a figure of the usual height


def _default_terms(frame: pd.DataFrame) -> list[str]:
    """The same few points of every group's curve."""
    terms = []
    for _, own in parts(frame, OUTCOME):
        for _, rows in parts(own, GROUP):
            known = list(rows["term"].dropna().unique())
            middles = (np.arange(_SHOWN) + 1) / (_SHOWN + 1) * (len(known) - 1)
            terms += known if len(known) <= _SHOWN else [known[round(i)] for i in middles]
    return terms


def _series_name(rows: pd.DataFrame, by: str, named: bool) -> str:
    """``named`` says whether the panel's title has the group."""
    term = str(rows["term"].iloc[0])
    point = term.partition("[")[0]
    if named or GROUP not in rows:
        return point
    group = f"{by} = {rows[GROUP].iloc[0]}"
    return group if point == "effect" else f"{point}, {group}"


def _draw_refits(ax: "Axes", rows: pd.DataFrame, view: View, labels: list[str]) -> None:
    along, series = rows.columns[0], parts(rows, "term")
    step = np.ptp(np.unique(rows[along].to_numpy())) / 80  # sets one refit's effects side by side
    for index, ((_, own), label) in enumerate(zip(series, labels, strict=True)):
        look = canvas.style(index)
        x = own[along].to_numpy() + step * (index - (len(series) - 1) / 2)
        lower, upper = own["lower"].to_numpy(), own["upper"].to_numpy()
        ax.plot(x, own["estimate"], look["marker"], color=look["color"], label=plain(label))
        view.intervals(ax, x, lower, upper, color=look["color"])
        for i in range(len(x)):
            view.mark_open(ax, x[i : i + 1], lower[i : i + 1], upper[i : i + 1], look["color"])


class RefitFrame(pd.DataFrame):  # type: ignore[misc]
    """A DataFrame of refits, with a row for each bandwidth or cutoff and each effect.

    ``lower`` and ``upper`` are each refit's uniform band, and ``pvalue`` is its test of no effect.
    ``note`` holds its warnings, or the reason that it could not be estimated.
    """

    @known_keywords
    def plot(self, ax: Any = None, *, terms: Any = None) -> "Figure":
        """Plot the refits' effects with their limits.

        Parameters
        ----------
        ax : Axes or array of Axes, optional
            Where to draw: one Axes for each panel. By default, a new figure.
        terms : str or list, optional
            The effects' labels. By default, up to three points of each curve.

        Returns
        -------
        Figure
            It is not shown or saved.
        """
        known, by = list(self["term"].dropna().unique()), self.attrs.get("by") or GROUP
        terms = _default_terms(self) if terms is None else terms
        terms = [terms] if isinstance(terms, str) else list(terms)
        for term in terms or [None]:
            if term not in known:
                raise RDError(f"terms: there is no effect {term!r}.{suggestion(term, known)}")
        shown = self[self["term"].isin(terms)]
        outcomes = parts(shown, OUTCOME)
        curves = any(
            rows["term"].nunique() > 1 for _, own in outcomes for _, rows in parts(own, GROUP)
        )
        by_group = curves if ax is None else np.size(ax) > len(outcomes)
        panels = [
            (outcome, own, group, rows)
            for outcome, own in outcomes
            for group, rows in (parts(own, GROUP) if by_group else [(None, own)])
        ]
        sheet = Canvas(ax, [outcome for outcome, *_ in panels])
        for number, (outcome, own, group, rows) in enumerate(panels):
            panel, limits = sheet.axes[number], list(rows[["lower", "upper"]].to_numpy().T)
            view = View.of(
                np.append(own["estimate"], 0.0), list(own[["lower", "upper"]].to_numpy().T)
            )
            labels = [_series_name(each, by, by_group) for _, each in parts(rows, "term")]
            _draw_refits(panel, rows, view, labels)
            self._mark_actual(panel)
            canvas.zero_line(panel)
            view.show(panel)
            if remarks := view.off_scale(limits):
                sheet.remark(number, remarks[0])
            words = (
                outcome and variable(outcome),
                None if group is None else f"{by} = {group}",
                self.attrs.get("title"),
            )
            if any(words):
                panel.set_title(plain(", ".join(filter(None, words))))
            panel.set_xlabel(plain(self.attrs["xlabel"]))
            if sheet.starts_scale(number):
                label = self.attrs.get("ylabels", {}).get(outcome, self.attrs["ylabel"])
                panel.set_ylabel(plain(label))
        return sheet.finish(plain(f"{level_text(self.attrs['alpha'])} uniform limits"))

    def _mark_actual(self, ax: "Axes") -> None:
        actual = self.attrs["actual"]
        if actual is None:  # each panel's fit has several
            return
        name = "True cutoff" if self.columns[0] == "cutoff" else "Fitted bandwidth"
        actual = pd.Timestamp(actual) if isinstance(actual, str) else actual
        ax.axvline(actual, color="grey", linestyle=":", label=name)
        if isinstance(actual, pd.Timestamp):
            canvas.date_axis(ax)


class BalanceFrame(pd.DataFrame):  # type: ignore[misc]
    """A DataFrame with a row for each covariate column, and the joint test as ``.test``.

    ``pvalue`` is pointwise; ``lower`` and ``upper`` hold for all the covariates at once.
    """

    _metadata: ClassVar[list[str]] = ["test"]

    @known_keywords
    def plot(self, ax: Any = None) -> "Figure":
        """Plot each covariate's t ratio against the joint critical value.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw. By default, a new figure.

        Returns
        -------
        Figure
            It is not shown or saved.
        """
        sheet = Canvas(
            ax, height=max(len(self) / _ROWS_PER_HEIGHT, 1.0) if len(self) < 200 else 1.0
        )
        panel, alpha, names = sheet.axes[0], self.attrs["alpha"], self["covariate"].map(readable)
        if OUTCOME in self:
            names = names + ", with " + self[OUTCOME]
        if GROUP in self:
            names = names + f" ({self.attrs.get('by') or GROUP} = " + self[GROUP].astype(str) + ")"
        critical = self.test.critical_value(alpha)
        t = studentize(self["estimate"].to_numpy(), self["std_err"].to_numpy())
        edge = 1.2 * np.abs(t[np.isfinite(t)]).max(initial=critical)
        label = plain(f"Joint {level_text(alpha)} region")
        panel.axvspan(-critical, critical, color="C0", alpha=0.18, linewidth=0, label=label)
        panel.plot(t.clip(-edge, edge), np.arange(len(t)), "o", color="C0", clip_on=False)
        panel.axvline(0, color=panel.spines["left"].get_edgecolor(), linewidth=0.8)
        panel.set_yticks(np.arange(len(t)), [plain(name) for name in names])
        panel.set(xlim=(-edge, edge), ylim=(len(t) - 0.4, -0.6))
        change = self.attrs.get("contrast", "change at the cutoff")  # 0.1.0's frames have none
        panel.set_xlabel(f"{change.capitalize()}, in standard errors")
        if title := self.attrs.get("title"):
            panel.set_title(plain(title))
        return sheet.finish(plain(f"Joint p-value: {format_pvalue(self.test.pvalue)}"))
