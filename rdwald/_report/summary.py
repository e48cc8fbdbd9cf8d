"""What a summary says."""

import html
from collections.abc import Mapping

import numpy as np
import pandas as pd

from rdwald._base.aliases import Pair
from rdwald._base.numbers import format_pvalue, format_short, scaled_format
from rdwald._fitting.fit import Fit
from rdwald._fitting.hypotheses import dimensions
from rdwald._inference.hypothesis import HypothesisTest
from rdwald._report import tables
from rdwald._report.tables import Table

_AMPLE_F = 100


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
        """Plain text, within 80 columns."""
        lines = [self._title, "=" * tables.WIDTH]
        for table in self._tables:
            lines += [*tables.as_text(table), "=" * tables.WIDTH]
        return "\n".join(lines + [line for n in self._notes for line in tables.wrap(n, "", "  ")])

    def as_latex(self) -> str:
        """Tabulars for the ``booktabs`` package, to go in the text or in a ``table`` float."""
        lines = [r"\begin{center}", r"\small", rf"\textbf{{{tables.latex_text(self._title)}}}"]
        for table in self._tables:
            lines += [r"\par\medskip", *tables.as_latex(table)]
        lines += [r"\par\medskip", r"\begin{minipage}{\linewidth}\footnotesize"]
        lines += [tables.latex_text(note) + r"\par" for note in self._notes]
        return "\n".join([*lines, r"\end{minipage}", r"\end{center}", ""])

    def as_html(self) -> str:
        """A fragment of HTML."""
        lines = [f"<p><strong>{html.escape(self._title)}</strong></p>"]
        lines += [line for table in self._tables for line in tables.as_html(table)]
        return "\n".join(lines + [f"<p>{html.escape(note)}</p>" for note in self._notes])

    def as_csv(self) -> str:
        """The tables one after another. For numbers at full precision use ``summary_frame``."""
        parts = [Table([[self._title]]), *self._tables, Table([[note] for note in self._notes])]
        return "\n".join(tables.as_csv(table) for table in parts)

    def __repr__(self) -> str:
        return self.as_text()

    def _repr_html_(self) -> str:
        return self.as_html()


def bandwidth_text(fit: Fit, pair: Pair) -> str:
    text = " / ".join(dict.fromkeys(format_short(side) for side in pair))
    return f"{text} days" if fit.design.dated else text


def _treated_side(fit: Fit) -> str:
    if not fit.design.fuzzy:
        return fit.design.treated
    rises = set(fit.effect.first_stage > 0)
    return "varies by group" if len(rises) > 1 else "above" if rises.pop() else "below"


def _facts(fit: Fit) -> Table:
    design, about, settings, found = fit.design, fit.dataset.about, fit.settings, fit.findings
    smoother, df = settings.smoother, fit.findings.df
    dropped = ", ".join(f"{count:,} {reason}" for reason, count in about.dropped.items())
    covariates = ", ".join(about.covariates[:8]) + (
        f" and {len(about.covariates) - 8} more" if len(about.covariates) > 8 else ""
    )
    facts = {
        "Outcome": about.outcome,
        "Running variable": about.running,
        "Cutoff": design.cutoff if design.dated else f"{design.cutoff:.12g}",
        "At the cutoff": f"counts as {design.at_cutoff}",
        "Treatment": about.treatment,
        "Treated side": None if design.kink else _treated_side(fit),
        "Slope change": design.slope_change and f"{design.slope_change:g}",
        "Donut": f"{design.donut:g}" if design.donut else None,
        "Groups": about.by and f"{about.by} ({len(about.groups)})",
        "Weights": about.weights,
        "Bandwidth": f"{bandwidth_text(fit, settings.h)} ({settings.rule or 'given'})",
        "Bias bandwidth": bandwidth_text(fit, settings.b) if smoother.bias_correction else "none",
        "Kernel": smoother.kernel,
        "Degree": f"{smoother.degree}" + (", bias-corrected" if smoother.bias_correction else ""),
        "Rows below": f"{found.rows[0]:,} in bandwidth",
        "Rows above": f"{found.rows[1]:,} in bandwidth",
        "Rows used": f"{about.nobs:,}",
        "Rows dropped": dropped or "0",
        "Covariance": settings.variance.name + ("" if df is None else f", t({df:.1f})"),
        "Clusters": about.cluster and f"{found.clusters:,} ({about.cluster})",
        "Detrended": fit.estimand.distributional and ("yes" if settings.detrend else "no"),
        "Covariates": covariates,
    }
    return Table([[key, str(value)] for key, value in facts.items() if value])


def _first_stage(fit: Fit) -> Table:
    joint, about = fit.effect, fit.dataset.about
    errors = np.sqrt(joint.first_stage_variance)
    text = scaled_format(joint.first_stage, errors)
    names = [f"{about.treatment}[{group}]" for group in about.groups] or [str(about.treatment)]
    columns = zip(names, joint.first_stage, errors, joint.fvalues, strict=True)
    rows = [[name, text(jump), text(se), fvalue_text(f)] for name, jump, se, f in columns]
    return Table(rows, ["First stage", "Estimate", "Std. err.", "F"])


def fvalue_text(fvalue: float) -> str:
    return f"{fvalue:.1f}" if fvalue < 1e7 else f"{fvalue:.2e}"


def _effects(frame: pd.DataFrame) -> Table:
    text = scaled_format(frame["estimate"].to_numpy(), frame["std_err"].to_numpy())
    columns = frame[["estimate", "std_err", "ci_lower", "ci_upper", "lower", "upper"]]
    level = f"{100 * (1 - frame.attrs['alpha']):g}%"
    return Table(
        [[label, *map(text, values)] for label, *values in columns.itertuples()],
        ["", "Estimate", "Std. err.", *["lower", "upper"] * 2],
        (f"{level} pointwise", f"{level} uniform"),
    )


def _tests(tests: Mapping[str, HypothesisTest], alpha: float) -> Table:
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
    return Table(rows, ["Uniform test", "Method", "Statistic", "Critical value", "P-value"])


def _notes(fit: Fit, frame: pd.DataFrame, automatic: bool) -> list[str]:
    method, design = frame.attrs["method"], fit.design
    source = f" from {fit.settings.n_boot:,} draws" if len(frame) > 1 else ""
    reason = "as requested"
    if automatic and method == "inversion":
        reason = "for the reason in the warning below"
    elif automatic:
        grounds = ["the first stage is strong"] if design.fuzzy else ["the design is sharp"]
        if fit.estimand.needs_density:
            grounds.append("no atom in the outcome matters")
        reason = "since " + " and ".join(grounds)
    notes = [f"Band: {method}{source}, {reason}."]
    if method != "inversion" and fit.effect.fvalues.min() < _AMPLE_F:
        notes.append(
            f"With F below {_AMPLE_F}, method='inversion' is safer if take-up depends strongly on "
            "the outcome."
        )
    if design.kink and not (design.fuzzy or design.slope_change):
        notes.append("The estimates are the outcome's own change in slope, above less below.")
    if len(frame) == 1:
        notes.append("Homogeneity does not apply to a single effect.")
    elif not dimensions(fit):
        notes.append(f"Homogeneity does not apply across {fit.estimand.points_in_words}.")
    if unbounded := int(np.isinf(frame[["lower", "upper"]]).any(axis=1).sum()):
        notes.append(
            f"The band is unbounded (inf) for {unbounded} of {len(frame)} effects: there the data "
            "cannot rule out effects of any size."
        )
    if method == "inversion":
        notes.append(
            "The test of no effect uses the reduced form, and can reject where the band holds zero."
        )
    return notes + fit.dataset.about.notes + [f"Warning: {m}" for _, m in fit.findings.warnings]


def summarize(
    fit: Fit, frame: pd.DataFrame, tests: Mapping[str, HypothesisTest], automatic: bool
) -> Summary:
    parts = [_facts(fit), *([_first_stage(fit)] if fit.design.fuzzy else [])]
    parts += [_effects(frame), _tests(tests, frame.attrs["alpha"])]
    title = f"{fit.design.title}: {fit.estimand.title}"
    return Summary(title, parts, _notes(fit, frame, automatic))
