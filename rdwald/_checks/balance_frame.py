"""The frame that a check of balance returns, which knows how to plot itself."""

from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from rdwald._base.aliases import Array
from rdwald._base.arguments import known_keywords
from rdwald._base.numbers import format_pvalue
from rdwald._base.public import Axs
from rdwald._checks.frame import CheckFrame
from rdwald._estimands.rank_scores import COMPONENTS
from rdwald._inference.draws import Reference, studentize
from rdwald._inference.index import GROUP, OUTCOME
from rdwald._report import canvas
from rdwald._report.canvas import Canvas, plain
from rdwald._report.names import level_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ROWS_PER_HEIGHT = 22  # covariates that fit in a figure of the usual height
_MOST_ROWS = 200  # beyond these, a taller figure would not help


class BalanceFrame(CheckFrame):
    """A DataFrame with a row for each covariate column, and the joint test as ``.test``.

    ``pvalue`` is pointwise; ``lower`` and ``upper`` hold for all the covariates at once. For
    whole distributions, ``location``, ``spread`` and ``skew`` hold the rank test's z values.
    """

    _metadata: ClassVar[list[str]] = ["test"]

    @known_keywords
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
