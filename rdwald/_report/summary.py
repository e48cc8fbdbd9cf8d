"""What a summary says."""

import html
from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from rdwald._base.aliases import Pair
from rdwald._base.numbers import format_pvalue, format_short, scaled_format
from rdwald._fitting.fit import Fit
from rdwald._fitting.hypotheses import dimensions, tests_distribution
from rdwald._inference.hypothesis import HypothesisTest
from rdwald._report import tables
from rdwald._report.tables import Table

DELTA_METHODS = ("studentized", "constant")
_ROUNDING = 1e-9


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
    return f"{text} {fit.design.unit}".strip()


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
        "Cutoff": design.cutoff_text,
        "At the cutoff": f"counts as {design.at_cutoff}",
        "Treatment": about.treatment,
        "Treated side": None if design.kink or about.reduced else _treated_side(fit),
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


def _effects(fit: Fit, frame: pd.DataFrame) -> Table:
    """Standard errors are shown where the limits are made of them."""
    text = scaled_format(frame["estimate"].to_numpy(), fit.analysis.delta.se)
    heads = {"estimate": "Estimate", "std_err": "Std. err."}
    if frame.attrs["method"] not in DELTA_METHODS:
        del heads["std_err"]
    heads |= {"ci_lower": "lower", "ci_upper": "upper", "lower": "lower", "upper": "upper"}
    level = f"{100 * (1 - frame.attrs['alpha']):g}%"
    return Table(
        [[label, *map(text, values)] for label, *values in frame[list(heads)].itertuples()],
        ["", *heads.values()],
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


def _band_note(fit: Fit, method: str, automatic: bool) -> str:
    source = f" from {fit.settings.n_boot:,} draws" if fit.effect.index.size > 1 else ""
    if not automatic:
        reason = "as requested"
    elif method == "studentized":
        reason = (
            "since the first stage is strong" if fit.design.fuzzy else "since the design is sharp"
        )
        if fit.estimand.needs_density:
            reason += " and no atom in the outcome matters"
    elif fit.findings.reason is None or any(
        fit.findings.reason in text for _, text in fit.findings.warnings
    ):
        reason = "for the reason in the warning below"
    else:
        reason = f"since {fit.findings.reason}"
    return f"Band: {method}{source}, {reason}."


def _notes(fit: Fit, frame: pd.DataFrame, automatic: bool) -> Iterator[str]:
    method, design = frame.attrs["method"], fit.design
    yield _band_note(fit, method, automatic)
    if design.kink and not (design.fuzzy or design.slope_change):
        yield "The estimates are the outcome's own change in slope, above less below."
    if len(frame) == 1:
        yield "Homogeneity does not apply to a single effect."
    elif not dimensions(fit):
        yield f"Homogeneity does not apply across {fit.estimand.points_in_words}."
    if unbounded := int(np.isinf(frame[["lower", "upper"]]).any(axis=1).sum()):
        way = "reduced_form() gives the effect of crossing the cutoff, which needs no first stage"
        yield (
            f"The band is unbounded (inf) for {unbounded} of {len(frame)} effects: there the data "
            "cannot rule out effects of any size. "
            f"{way if design.fuzzy else 'The default method gives a finite one'}."
        )
    if tests_distribution(fit, method):
        yield (
            "The test of no effect asks whether the outcome's distribution changes at the cutoff, "
            "at any quantile. It can reject where the band holds zero."
        )
    elif method == "inversion" and fit.combination is None:
        yield (
            "The test of no effect uses the reduced form, and can reject where the band holds zero."
        )
    of_shares = fit.estimand.of_indicators and fit.has_arms
    if of_shares and (impossible := int((frame["estimate"].abs() > 1 + _ROUNDING).sum())):
        yield (
            f"{impossible} of {len(frame)} estimates lie outside [-1, 1], where no difference of "
            "shares can. That is sampling error, which a weak first stage magnifies."
        )
    yield from fit.dataset.about.notes
    yield from (f"Warning: {message}" for _, message in fit.findings.warnings)


def summarize(
    fit: Fit, frame: pd.DataFrame, tests: Mapping[str, HypothesisTest], automatic: bool
) -> Summary:
    parts = [_facts(fit), *([_first_stage(fit)] if fit.design.fuzzy else [])]
    parts += [_effects(fit, frame), _tests(tests, frame.attrs["alpha"])]
    title = f"{fit.design.title}: {fit.estimand.title}"
    if fit.dataset.about.reduced:
        title += ", reduced form"
    return Summary(title, parts, list(_notes(fit, frame, automatic)))
