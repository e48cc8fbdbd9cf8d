"""The tables of the full summary, which is for the analyst."""

from collections.abc import Callable, Iterable

import numpy as np
import pandas as pd

from rdwald._base.numbers import format_pvalue, scaled_format
from rdwald._fitting.fit import Fit
from rdwald._inference.hypothesis import HypothesisTest
from rdwald._inference.index import OUTCOME
from rdwald._inputs.description import Description
from rdwald._report import footer
from rdwald._report.contents import Contents
from rdwald._report.names import (
    bandwidth_text,
    cutoff_text,
    donut_text,
    fvalue_text,
    level_text,
    row_names,
)
from rdwald._report.tables import Table

_LISTED = 8


def _treated_side(fit: Fit) -> str | None:
    if fit.design.kink or fit.description.reduced:
        return None
    if not fit.design.fuzzy:
        return fit.design.treated
    rises = fit.effect.first_stage > 0
    if rises.all():
        return "above"
    return "varies" if rises.any() else "below"


def _covariates(description: Description) -> str:
    name = description.captions.or_as_written
    terms = [f"{name(each.name)} ({each.levels:,} levels)" for each in description.absorbed]
    terms += map(name, description.covariates)
    text = ", ".join(terms[:_LISTED])
    if len(terms) > _LISTED:
        text += f" and {len(terms) - _LISTED} more"
    return text


def _needs_table_of_cells(fit: Fit) -> bool:
    pairs = set(zip(fit.settings.h, fit.settings.b, strict=True))
    return bool(fit.description.outcomes) or len(pairs) > 1


def _clusters(fit: Fit) -> str:
    counts = " and ".join(f"{count:,}" for count in fit.findings.clusters)
    if not counts:
        return fit.description.cluster_caption
    return f"{counts} ({fit.description.cluster_caption})"


def _covariance(fit: Fit) -> str:
    variance = fit.settings.variance
    text = variance.name
    if lags := sorted({cell.lags for cell in fit.findings.cells if cell.lags is not None}):
        text += f", {' to '.join(map(str, dict.fromkeys([lags[0], lags[-1]])))} lags"
    elif any(cell.covariate_error for cell in fit.findings.cells):
        text += " with the covariates' error"
    elif variance.uses_leverage and (fit.description.covariates or fit.description.absorbed):
        text += f" {'with' if variance.covariate_leverage else 'without'} the covariates' leverage"
    if fit.findings.df is not None:
        draws = fit.analysis.estimates.draws
        ends = dict.fromkeys(f"{df:.1f}" for df in (draws.least_df, draws.df))
        text += f", t({' to '.join(ends)})"
    return text


def _detrended(fit: Fit) -> str | None:
    if not fit.estimand.distributional:
        return None
    detrend = fit.settings.detrend
    if all(detrend):
        return "yes"
    outcomes = fit.description.cell_index.split(OUTCOME)
    names = [name for name, cells in outcomes if detrend[cells[0]]]
    return ", ".join(map(fit.description.captions.or_as_written, names)) or "no"


def _bias_bandwidth(fit: Fit, cell: int) -> str:
    if not fit.settings.smoothers[cell].bias_correction:
        return "none"
    return bandwidth_text(fit, fit.settings.b[cell])


def _facts(fit: Fit) -> Table:
    design = fit.design
    description = fit.description
    smoother = fit.settings.smoother
    rule = fit.settings.rule or "given"
    dropped = ", ".join(f"{count:,} {reason}" for reason, count in description.dropped.items())
    correction = ", bias-corrected" if smoother.bias_correction else ""
    name = description.captions.or_as_written
    outcomes = ", ".join(map(name, description.outcome_names))
    facts = {
        "Outcomes" if description.outcomes else "Outcome": outcomes,
        "Running variable": name(description.running),
        "Cutoff": cutoff_text(fit),
        "At the cutoff": not design.rounded and f"counts as {design.at_cutoff}",
        "Rounded": design.rounded and f"{design.rounded}, in steps of {design.step:.4g}",
        "Treatment": description.treatment and name(description.treatment),
        "Treated side": _treated_side(fit),
        "Slope change": design.slope_change and f"{design.slope_change:g}",
        "Donut": design.has_donut and donut_text(design.donuts),
        "Groups": description.by and f"{description.by_caption} ({len(description.groups)})",
        "Group": description.selected,
        "Weights": description.weights and description.captions.column(description.weights),
        "Bandwidth": f"{bandwidth_text(fit, fit.settings.h[0])} ({rule})",
        "Bias bandwidth": _bias_bandwidth(fit, 0),
        "Bound on curvature": fit.allowance.in_footer(),
        "Kernel": smoother.kernel,
        "Degree": f"{smoother.degree}{correction}",
        "Rows below": f"{fit.findings.rows[0]:,} in bandwidth",
        "Rows above": f"{fit.findings.rows[1]:,} in bandwidth",
        "Singletons": footer.singletons_text(fit),
        "Rows used": f"{description.nobs:,}",
        "Rows dropped": dropped or "0",
        "Covariance": _covariance(fit),
        "Clusters": _clusters(fit),
        "Detrended": _detrended(fit),
        "Untreated mean": "; ".join(footer.untreated_means(fit)),
        "Covariates": _covariates(description),
    }
    if _needs_table_of_cells(fit):
        facts["Bandwidth"] = rule
        del facts["Bias bandwidth"], facts["Rows below"], facts["Rows above"]
    return Table([[key, str(value)] for key, value in facts.items() if value])


def _cell_names(fit: Fit) -> list[str]:
    return fit.description.cell_captions(fit.description.cell_index)


def _cells(fit: Fit) -> Table:
    rows = []
    for cell, label in enumerate(_cell_names(fit)):
        findings = fit.findings.cells[cell]
        bandwidths = bandwidth_text(fit, fit.settings.h[cell]), _bias_bandwidth(fit, cell)
        counts = [f"{count:,}" for count in (*findings.rows, findings.nobs)]
        rows.append([label, *bandwidths, *counts])
    return Table(rows, ["", "Bandwidth", "Bias bandwidth", "Rows below", "Rows above", "Rows used"])


def _first_stage(fit: Fit) -> Table:
    joint = fit.effect
    errors = np.sqrt(joint.first_stage_variance)
    text = scaled_format(joint.first_stage, errors)
    rows = []
    for cell, label in enumerate(_cell_names(fit)):
        name = fit.description.captions.or_as_written(str(fit.description.treatment))
        if label:
            name += f"[{label}]"
        fvalue = fvalue_text(joint.fvalues[cell])
        rows.append([name, text(joint.first_stage[cell]), text(errors[cell]), fvalue])
    return Table(rows, ["First stage", "Estimate", "Std. err.", "F"])


def _effect_row(row: pd.Series, columns: Iterable[str], text: Callable[[float], str]) -> list[str]:
    formats = {name: format_pvalue if name.endswith("pvalue") else text for name in columns}
    return [
        str(row.name),
        *(own(row[name]) if name in row else "" for name, own in formats.items()),
    ]


def _effects(contents: Contents) -> Table:
    """Standard errors are shown where the limits are made of them."""
    fit = contents.fit
    level = level_text(contents.alpha)
    heads = {"estimate": "Estimate"}
    if contents.method.uses_standard_errors:
        heads["std_err"] = "Std. err."
    if "max_bias" in contents.effects:
        heads["max_bias"] = "Worst bias"
    if "adjusted_pvalue" in contents.effects:
        heads["adjusted_pvalue"] = "Adjusted p"
    heads |= {"ci_lower": "lower", "ci_upper": "upper"}
    spans: tuple[str, ...] = (f"{level} interval",)
    if contents.has_several_effects:
        heads |= {"lower": "lower", "upper": "upper"}
        spans = f"{level} pointwise", f"{level} uniform"
    index = fit.effect.index
    formats = contents.formats()
    beside = contents.means if contents.conventional is None else contents.conventional
    effects = contents.effects.set_axis(row_names(fit.description, fit.labels, index))
    if beside is not None:
        beside = beside.set_axis(row_names(fit.description, list(beside.index), index.cell_index))
    rows = []
    for _, outcome in index.split(OUTCOME):
        for row in outcome:
            rows.append(_effect_row(effects.iloc[row], heads, formats[row]))
        if beside is not None:
            for cell in np.unique(index.cells[outcome]):
                rows.append(_effect_row(beside.iloc[cell], heads, formats[outcome[0]]))
    return Table(rows, ["", *heads.values()], spans)


def _test_row(name: str, test: HypothesisTest, alpha: float) -> list[str]:
    statistic = f"{test.statistic:.4g}"
    critical_value = f"{test.critical_value(alpha):.4g}"
    return [name, test.method, statistic, critical_value, format_pvalue(test.pvalue)]


def _tests(contents: Contents) -> Table:
    rows = [_test_row(name, test, contents.alpha) for name, test in contents.tests.items()]
    first_head = "Uniform test" if contents.has_several_effects else "Test"
    return Table(rows, [first_head, "Method", "Statistic", "Critical value", "P-value"])


def full_tables(contents: Contents) -> list[Table]:
    fit = contents.fit
    tables = [_facts(fit)]
    if _needs_table_of_cells(fit):
        tables.append(_cells(fit))
    if fit.design.fuzzy:
        tables.append(_first_stage(fit))
    return [*tables, _effects(contents), _tests(contents)]
