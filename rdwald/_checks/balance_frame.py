"""The frame that a check of balance returns, which knows how to plot itself."""

from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from rdwald._base.aliases import Array
from rdwald._base.arguments import known_keywords
from rdwald._base.numbers import format_pvalue, scaled_format
from rdwald._base.public import Axs
from rdwald._checks.frame import CheckFrame, with_its_columns
from rdwald._estimands.rank_scores import COMPONENTS
from rdwald._inference.draws import Reference, studentize
from rdwald._inference.index import GROUP, OUTCOME
from rdwald._report import canvas
from rdwald._report.canvas import Canvas, plain
from rdwald._report.names import joined, level_text
from rdwald._report.summary import Summary
from rdwald._report.tables import Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ROWS_PER_HEIGHT = 22  # covariates that fit in a figure of the usual height
_MOST_ROWS = 200  # beyond these, a taller figure would not help
_HEADS = {
    "mean_below": "Mean below",
    "estimate": "Change",
    "std_err": "Std. err.",
    **{name: name.capitalize() for name in COMPONENTS},
    "pvalue": "P-value",
    "nobs_in_bandwidth": "Observations",
}


def _zvalue_text(value: float) -> str:
    return "" if np.isnan(value) else f"{value:z.2f}"


class BalanceFrame(CheckFrame):
    """A DataFrame with a row for each covariate column, and the joint test as ``.test``.

    ``pvalue`` is pointwise; ``lower`` and ``upper`` hold for all the covariates at once. For
    whole distributions, ``location``, ``spread`` and ``skew`` hold the rank test's z values.
    ``mean_below`` is the mean just below the cutoff, before any bias correction.
    """

    _metadata: ClassVar[list[str]] = ["test"]

    @known_keywords
    @with_its_columns
    def plot(self, ax: Axs = None) -> "Figure":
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
        height = max(len(self) / _ROWS_PER_HEIGHT, 1.0) if len(self) < _MOST_ROWS else 1.0
        sheet = Canvas(ax, height=height)
        axes = sheet.axes[0]
        series, critical = self._ratios()
        ratios = np.concatenate(list(series.values()))
        edge = 1.2 * np.abs(ratios[np.isfinite(ratios)]).max(initial=critical)
        label = plain(f"Joint {level_text(self.attrs['alpha'])} region")
        axes.axvspan(-critical, critical, color="C0", alpha=0.18, linewidth=0, label=label)
        for index, (name, t) in enumerate(series.items()):
            look: dict[str, Any] = canvas.style(index) | {"linestyle": "none", "label": name}
            axes.plot(t.clip(-edge, edge), np.arange(len(t)), clip_on=False, **look)
        axes.axvline(0, color=canvas.ink(axes), linewidth=0.8)
        axes.set_yticks(np.arange(len(t)), [plain(name) for name in self._row_names()])
        axes.set(xlim=(-edge, edge), ylim=(len(t) - 0.4, -0.6))
        change = self.attrs.get("contrast", "change at the cutoff")
        axes.set_xlabel(f"{change.capitalize()}, in standard errors")
        if title := self.attrs.get("title"):
            axes.set_title(plain(title))
        return sheet.finish(plain(f"Joint p-value: {format_pvalue(self.test.pvalue)}"))

    @with_its_columns
    def summary(self) -> Summary:
        """Tabulate the balance of the covariates for a paper.

        Returns
        -------
        Summary
            Each covariate's mean below the cutoff, its change with its error and p-value, its rows
            within the bandwidth, and the joint test.
        """
        heads = {name: head for name, head in _HEADS.items() if name in self}
        if "estimate" in heads:
            heads["estimate"] = self.attrs.get("change", heads["estimate"])
        rows = []
        for heading, own in self._cells():
            rows += [[heading]] if heading else []
            rows += [self._table_row(row, heads) for _, row in own.astype(object).iterrows()]
        test = getattr(self, "test", None)  # frames that were joined have none
        footer = [["Joint test, p-value", format_pvalue(test.pvalue)]] if test else []
        table = Table(rows, ["", *heads.values()], footer=footer)
        title = joined("Balance of covariates", self.attrs.get("title"))
        return Summary(title, [table], self._notes)

    def _table_row(self, row: pd.Series, columns: Iterable[str]) -> list[str]:
        """Each covariate has its own units, and so its own digits."""
        sizes = row.reindex(["mean_below", "std_err"]).to_numpy(dtype=float)
        own = scaled_format(sizes[:1], sizes[1:], digits=2 if "std_err" in row else 3)
        formats: dict[str, Callable[[float], str]] = dict.fromkeys(COMPONENTS, _zvalue_text)
        formats |= {"pvalue": format_pvalue, "nobs_in_bandwidth": "{:,.0f}".format}
        entries = [formats.get(name, own)(row[name]) for name in columns]
        return [self._captions.term(row["covariate"]), *entries]

    def _ratios(self) -> tuple[dict[str | None, Array], float]:
        """Return the t ratios or the components, and a critical value for all of them at once."""
        alpha = self.attrs["alpha"]
        if "estimate" in self:
            t = studentize(self["estimate"].to_numpy(), self["std_err"].to_numpy())
            return {None: t}, self.test.critical_value(alpha)
        count = max(len(self.test.components), 1)
        series: dict[str | None, Array]
        series = {name.capitalize(): self[name].to_numpy() for name in COMPONENTS}
        return series, Reference(None, np.inf, 2 * count).critical_value(alpha)

    def _row_names(self) -> pd.Series:
        names = self["covariate"].map(self._captions.term)
        if OUTCOME in self:
            names = names + ", with " + self[OUTCOME].map(self._captions.variable)
        if GROUP in self:
            names = names + " (" + self[GROUP].map(self._group_caption) + ")"
        return names
