"""Every check of a design, as one table and one figure."""

from collections.abc import Sequence
from math import ceil
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from rdwald._base.arguments import check_alpha, check_flag, known_keywords
from rdwald._base.numbers import format_pvalue
from rdwald._base.public import Columns
from rdwald._checks import registry
from rdwald._checks.balance import with_covariates
from rdwald._checks.balance_frame import BalanceFrame
from rdwald._checks.base import Finding, Inquiry
from rdwald._checks.refit_frame import RefitFrame
from rdwald._checks.refitting import with_progress
from rdwald._exceptions import RDError
from rdwald._inference.hypothesis import HypothesisTest
from rdwald._inputs.formula import caller_scope
from rdwald._report.summary import Summary
from rdwald._report.tables import Table
from rdwald._results.results import Results

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COLUMNS = 3  # of panels
_PANEL_INCHES = 5.2, 4.2
_CAUTION = (
    "A small p-value casts doubt on the design, and a large one does not show that it holds. Among "
    "several checks, one p-value below 0.05 is often chance."
)


class DesignChecks(Summary):
    """All the checks of a design. It prints as one table, and has the forms of a :class:`Summary`.

    ``checks["Sorting"]`` gives one check's own result, by its name in the table.

    Attributes
    ----------
    frame : DataFrame
        A row for each check, with whether it ``applies``, any ``pvalue``, and a ``note``.
    """

    def __init__(self, title: str, findings: Sequence[Finding]) -> None:
        self._findings = {each.name: each for each in findings}
        rows = []
        for each in findings:
            pvalue = "see note" if np.isnan(each.pvalue) else format_pvalue(each.pvalue)
            rows.append([each.name, "does not apply" if each.result is None else pvalue])
        notes = [f"{each.name}: {each.note}" for each in findings if each.note]
        super().__init__(title, [Table(rows, ["Check", "P-value"])], [*notes, _CAUTION])
        entries = [(each.result is not None, each.pvalue, each.note) for each in findings]
        index = pd.Index(list(self._findings), name="check")
        self.frame = pd.DataFrame(entries, index, ["applies", "pvalue", "note"])

    def __getitem__(self, name: str) -> HypothesisTest | BalanceFrame | RefitFrame:
        if name not in self._findings:
            raise RDError(f"There is no check {name!r}. They are {', '.join(self._findings)}.")
        finding = self._findings[name]
        if finding.result is None:
            raise RDError(f"{name} does not apply. {finding.note}")
        return finding.result

    def plot(self) -> "Figure":
        """Plot every check that has a figure.

        Returns
        -------
        Figure
            It is not shown or saved.
        """
        import matplotlib.pyplot as plt

        drawn = [each for each in self._findings.values() if each.plot is not None]
        count = sum(each.panels for each in drawn)
        if not count:
            raise RDError("No check that has a figure applies.")
        columns = 2 if count == 4 else min(count, _COLUMNS)
        rows = ceil(count / columns)
        size = _PANEL_INCHES[0] * columns, _PANEL_INCHES[1] * rows
        figure = plt.figure(figsize=size, layout="constrained")
        for each in drawn:
            start = len(figure.axes) + 1
            axes = [figure.add_subplot(rows, columns, start + k) for k in range(each.panels)]
            assert each.plot is not None
            each.plot(axes)
            for ax in axes:
                ax.set_title(": ".join(filter(None, [each.name, ax.get_title()])))
        return figure


@known_keywords
def checks(
    self: Results, covariates: Columns | None = None, *, alpha: float = 0.05, progress: bool = True
) -> DesignChecks:
    """Run every check of the design that applies, and say why the others do not.

    Parameters
    ----------
    covariates : str, list or DataFrame, optional
        Those whose balance is checked, as in :meth:`covariate_balance`.
    alpha : float
        One minus the confidence level of the limits in the figure.
    progress : bool
        Show a bar after two seconds, if tqdm is installed.

    Returns
    -------
    DesignChecks
        It prints as one table, and its ``plot()`` is one figure.

    Examples
    --------
    >>> from rdwald import RDModel, datasets
    >>> model = RDModel.from_formula("score ~ demvoteshare", datasets.load_house(),
    ...                              cutoff=0.5, estimand="mean")
    >>> model.fit(cluster="seat").checks("year").frame.loc["Validity", "applies"].item()
    False
    """
    alpha = check_alpha(alpha)
    self._fit.dataset.require_rows("checks()")
    inquiry = Inquiry(self._fit, with_covariates(self, covariates, caller_scope(2)), alpha)
    findings = []
    for check in with_progress(registry.CHECKS, "Checks", check_flag("progress", progress)):
        try:
            findings.append(check.run(inquiry))
        except RDError as error:
            findings.append(Finding(check.name, None, note=str(error)))
    return DesignChecks(f"{self._fit.design.title}: checks of the design", findings)
