"""What a summary says."""

import html
import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from rdwald._base.arguments import known_keywords
from rdwald._base.numbers import format_pvalue, scaled_format
from rdwald._exceptions import RDError
from rdwald._fitting.fit import Fit
from rdwald._inference.hypothesis import HypothesisTest
from rdwald._inference.index import OUTCOME
from rdwald._inputs.description import Description
from rdwald._report import footer, names, notes, tables
from rdwald._report.frames import DELTA_METHODS, conventional_frame
from rdwald._report.names import bandwidth_text, fvalue_text
from rdwald._report.slim import slim_table
from rdwald._report.tables import Table

_LISTED = 8
_LABEL = re.compile(r"[A-Za-z0-9 :._/+-]+")


class Summary:
    """A fit's tables and notes. It prints as text, and shows as HTML in a notebook.

    Examples
    --------
    >>> from rdwald import RDModel, datasets
    >>> res = RDModel.from_formula("spelling ~ birthday | enrolled",
    ...                            datasets.load_prek_simulated(), cutoff="2001-09-01").fit()
    >>> "toprule" in res.summary().as_latex()
    True
    """

    def __init__(self, title: str, parts: list[Table], notes: list[str]) -> None:
        self._title, self._tables, self._notes = title, parts, notes

    def as_text(self) -> str:
        """The summary as it prints.

        Returns
        -------
        str
            Plain text, within 80 columns.
        """
        lines = [*tables.wrap(self._title), "=" * tables.WIDTH]
        for table in self._tables:
            lines += [*tables.as_text(table), "=" * tables.WIDTH]
        return "\n".join(lines + [line for n in self._notes for line in tables.wrap(n, "", "  ")])

    @known_keywords
    def as_latex(self, caption: str | None = None, label: str | None = None) -> str:
        """The summary for LaTeX, with the ``booktabs`` package.

        Parameters
        ----------
        caption : str, optional
            In place of the title. It is text, so LaTeX's special characters are escaped.
        label : str, optional
            The key by which to refer to the table.

        Returns
        -------
        str
            A ``table`` float if either is given, and otherwise a centred block.
        """
        if not isinstance(caption, str | None):
            raise RDError(f"caption must be text, not {caption!r}.")
        if label is not None and not (isinstance(label, str) and _LABEL.fullmatch(label)):
            raise RDError(f"label may hold letters, digits, spaces and :._/+- only, not {label!r}.")
        heading = tables.latex_text(self._title if caption is None else caption)
        lines, end = [r"\begin{center}", r"\small", rf"\textbf{{{heading}}}"], r"\end{center}"
        if caption is not None or label is not None:
            lines, end = [r"\begin{table}[htbp]", rf"\caption{{{heading}}}"], r"\end{table}"
            lines += [*([] if label is None else [rf"\label{{{label}}}"]), r"\centering\small"]
        for table in self._tables:
            lines += [r"\par\medskip", *tables.as_latex(table)]
        lines += [r"\par\medskip", r"\begin{minipage}{\linewidth}\footnotesize"]
        lines += [tables.latex_text(note) + r"\par" for note in self._notes]
        return "\n".join([*lines, r"\end{minipage}", end, ""])

    def as_html(self) -> str:
        """The summary for a web page.

        Returns
        -------
        str
            A fragment of HTML.
        """
        lines = [f"<p><strong>{html.escape(self._title)}</strong></p>"]
        lines += [line for table in self._tables for line in tables.as_html(table)]
        return "\n".join(lines + [f"<p>{html.escape(note)}</p>" for note in self._notes])

    def as_csv(self) -> str:
        """The summary for a spreadsheet. For full precision use :meth:`RDResults.summary_frame`.

        Returns
        -------
        str
            The tables one after another.
        """
        parts = [Table([[self._title]]), *self._tables, Table([[note] for note in self._notes])]
        return "\n".join(tables.as_csv(table) for table in parts)

    def __repr__(self) -> str:
        return self.as_text()

    def _repr_html_(self) -> str:
        return self.as_html()


def _treated_side(fit: Fit) -> str:
    if not fit.design.fuzzy:
        return fit.design.treated
    rises = set(fit.effect.first_stage > 0)
    return "varies" if len(rises) > 1 else "above" if rises.pop() else "below"


def _covariates(about: Description) -> str:
    terms = [f"{each.name} ({each.levels:,} levels)" for each in about.absorbed] + about.covariates
    more = f" and {len(terms) - _LISTED} more" if len(terms) > _LISTED else ""
    return ", ".join(terms[:_LISTED]) + more


def _by_cell(fit: Fit) -> bool:
    """Whether the bandwidths and rows need a table of their own."""
    pairs = set(zip(fit.settings.h, fit.settings.b, strict=True))
    return bool(fit.dataset.about.outcomes) or len(pairs) > 1


def _clusters(fit: Fit) -> str | None:
    name, counts = fit.dataset.about.cluster, " and ".join(f"{n:,}" for n in fit.findings.clusters)
    return f"{counts} ({name})" if counts else name


def _covariance(fit: Fit) -> str:
    variance, about, df = fit.settings.variance, fit.dataset.about, fit.findings.df
    text = variance.name
    if (about.covariates or about.absorbed) and variance.name in ("HC3", "CR2", "CR3"):
        text += f" {'with' if variance.covariate_leverage else 'without'} the covariates' leverage"
    return text if df is None else f"{text}, t({df:.1f})"


def _detrended(fit: Fit) -> str:
    about, detrend = fit.dataset.about, fit.settings.detrend
    if len(set(detrend)) == 1:
        return "yes" if detrend[0] else "no"
    flags = zip(about.outcomes, detrend[:: about.group_count], strict=True)
    return ", ".join(name for name, flag in flags if flag)


def _facts(fit: Fit) -> Table:
    design, about, settings, found = fit.design, fit.dataset.about, fit.settings, fit.findings
    smoother, rule = settings.smoother, settings.rule or "given"
    dropped = ", ".join(f"{count:,} {reason}" for reason, count in about.dropped.items())
    bias = bandwidth_text(fit, settings.b[0]) if smoother.bias_correction else "none"
    facts = {
        "Outcomes" if about.outcomes else "Outcome": about.outcome,
        "Running variable": about.running,
        "Cutoff": design.cutoff_text,
        "At the cutoff": f"counts as {design.at_cutoff}",
        "Treatment": about.treatment,
        "Treated side": None if design.kink or about.reduced else _treated_side(fit),
        "Slope change": design.slope_change and f"{design.slope_change:g}",
        "Donut": f"{design.donut:g}" if design.donut else None,
        "Groups": about.by and f"{about.by} ({len(about.groups)})",
        "Group": about.selected,
        "Weights": about.weights,
        "Bandwidth": f"{bandwidth_text(fit, settings.h[0])} ({rule})",
        "Bias bandwidth": bias,
        "Kernel": smoother.kernel,
        "Degree": f"{smoother.degree}" + (", bias-corrected" if smoother.bias_correction else ""),
        "Rows below": f"{found.rows[0]:,} in bandwidth",
        "Rows above": f"{found.rows[1]:,} in bandwidth",
        "Rows used": f"{about.nobs:,}",
        "Rows dropped": dropped or "0",
        "Covariance": _covariance(fit),
        "Clusters": _clusters(fit),
        "Detrended": fit.estimand.distributional and _detrended(fit),
        "Untreated mean": "; ".join(footer.untreated_means(fit)),
        "Covariates": _covariates(about),
    }
    if _by_cell(fit):
        facts |= dict.fromkeys(["Bias bandwidth", "Rows below", "Rows above"]) | {"Bandwidth": rule}
    return Table([[key, str(value)] for key, value in facts.items() if value])


def _cells(fit: Fit) -> Table:
    settings, rows = fit.settings, []
    columns = fit.dataset.about.cell_labels, settings.h, settings.b, fit.findings.cells
    for label, h, b, found in zip(*columns, strict=True):
        bias = bandwidth_text(fit, b) if settings.smoother.bias_correction else "none"
        counts = (f"{count:,}" for count in (*found.rows, found.nobs))
        rows.append([label, bandwidth_text(fit, h), bias, *counts])
    return Table(rows, ["", "Bandwidth", "Bias bandwidth", "Rows below", "Rows above", "Rows used"])


def _first_stage(fit: Fit) -> Table:
    joint, about = fit.effect, fit.dataset.about
    errors = np.sqrt(joint.first_stage_variance)
    text = scaled_format(joint.first_stage, errors)
    labels = [f"{about.treatment}" + (f"[{cell}]" if cell else "") for cell in about.cell_labels]
    columns = zip(labels, joint.first_stage, errors, joint.fvalues, strict=True)
    rows = [[name, text(jump), text(se), fvalue_text(f)] for name, jump, se, f in columns]
    return Table(rows, ["First stage", "Estimate", "Std. err.", "F"])


def _effects(fit: Fit, frame: pd.DataFrame, plain: pd.DataFrame | None) -> Table:
    """Standard errors are shown where the limits are made of them."""
    level = names.level_text(frame.attrs["alpha"])
    heads = {
        "estimate": "Estimate",
        "std_err": "Std. err.",
        "ci_lower": "lower",
        "ci_upper": "upper",
    }
    spans: tuple[str, ...] = (f"{level} interval",)
    if frame.attrs["method"] not in DELTA_METHODS:
        del heads["std_err"]
    if len(frame) > 1:
        heads |= {"lower": "lower", "upper": "upper"}
        spans = f"{level} pointwise", f"{level} uniform"
    rows = []
    for _, own in fit.effect.index.split(OUTCOME):
        text = scaled_format(fit.effect.effects[own], fit.analysis.delta.se[own])
        for part in (frame,) if plain is None else (frame, plain):
            for label, *values in part.iloc[own].reindex(columns=list(heads)).itertuples():
                rows.append([label, *("" if np.isnan(v) else text(v) for v in values)])
    return Table(rows, ["", *heads.values()], spans)


def _tests(tests: Mapping[str, HypothesisTest], alpha: float, several: bool) -> Table:
    rows = [
        [
            name,
            test.method,
            f"{test.statistic:.4g}",
            f"{test.critical_value(alpha):.4g}",
            format_pvalue(test.pvalue),
        ]
        for name, test in tests.items()
    ]
    first = "Uniform test" if several else "Test"
    return Table(rows, [first, "Method", "Statistic", "Critical value", "P-value"])


def summarize(
    fit: Fit, frame: pd.DataFrame, tests: Mapping[str, HypothesisTest], automatic: bool, slim: bool
) -> Summary:
    plain = conventional_frame(fit, frame.attrs["method"], frame.attrs["alpha"])
    if slim:
        note = notes.paper_note(fit, frame, plain is not None)
        return Summary(names.title(fit), [slim_table(fit, frame, plain, tests)], [note])
    parts = [_facts(fit), *([_cells(fit)] if _by_cell(fit) else [])]
    parts += [_first_stage(fit)] if fit.design.fuzzy else []
    parts += [_effects(fit, frame, plain), _tests(tests, frame.attrs["alpha"], len(frame) > 1)]
    return Summary(
        names.title(fit), parts, list(notes.analyst_notes(fit, frame, automatic, plain is not None))
    )
