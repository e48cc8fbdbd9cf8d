"""One table of effects for a paper."""

from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd

from rdwald._base.numbers import distinct_labels, format_pvalue, scaled_format
from rdwald._estimands.grids import QUANTILES
from rdwald._fitting.fit import Fit
from rdwald._inference.hypothesis import HypothesisTest
from rdwald._inference.index import GROUP, OUTCOME
from rdwald._report import footer
from rdwald._report.frames import DELTA_METHODS
from rdwald._report.names import fvalue_text, group_title, level_text, variable
from rdwald._report.tables import Table


def _numbers(row: pd.Series, heads: Mapping[str, str], text: Callable[[float], str]) -> list[str]:
    cells = []
    for name in heads:
        if name not in row:
            cells.append("")
        elif name.endswith("lower"):
            cells.append(f"[{text(row[name])}, {text(row[name.replace('lower', 'upper')])}]")
        else:
            cells.append(text(row[name]))
    return cells


def _point_labels(fit: Fit, rows: pd.DataFrame, both: bool) -> list[str]:
    if (grid := fit.estimand.grid) is None:
        return ["Bias-corrected" if both else "Effect"]
    points = rows[grid.axis].to_numpy()
    if grid is QUANTILES:
        return [label.removeprefix("q") for label in grid.labels(points)]
    return distinct_labels(points)


def _heading(fit: Fit, row: pd.Series) -> str:
    parts = variable(row.get(OUTCOME, "")), group_title(fit.dataset.about, row.get(GROUP))
    return ", ".join(filter(None, parts))


def _footer(fit: Fit, tests: Mapping[str, HypothesisTest]) -> list[list[str]]:
    joint, settings, fuzzy = fit.effect, fit.settings, fit.design.fuzzy
    stages = zip(joint.first_stage, np.sqrt(joint.first_stage_variance), strict=True)
    whose = "Compliers' untreated" if fuzzy else "Untreated"
    bias = settings.smoother.bias_correction and footer.bandwidths_text(fit, settings.b)
    rows = {
        f"{whose} mean": "; ".join(footer.untreated_means(fit)),
        "First stage": fuzzy and "; ".join(f"{jump:#.3g} ({se:.2g})" for jump, se in stages),
        "First-stage F": fuzzy and "; ".join(map(fvalue_text, joint.fvalues)),
        "Bandwidth": footer.bandwidths_text(fit, settings.h),
        "Bias bandwidth": bias,
        "Observations in bandwidth": footer.rows_text(fit, ","),
        "Clusters": " and ".join(f"{count:,}" for count in fit.findings.clusters),
    }
    rows |= {f"{name}, p-value": format_pvalue(test.pvalue) for name, test in tests.items()}
    return [[label, str(value)] for label, value in rows.items() if value]


def slim_table(
    fit: Fit, frame: pd.DataFrame, plain: pd.DataFrame | None, tests: Mapping[str, HypothesisTest]
) -> Table:
    """``plain`` holds the conventional estimates."""
    level, index, grid = level_text(frame.attrs["alpha"]), fit.effect.index, fit.estimand.grid
    heads = {"estimate": "Estimate", "std_err": "Std. err.", "ci_lower": f"{level} interval"}
    if frame.attrs["method"] not in DELTA_METHODS:
        del heads["std_err"]
    if len(frame) > 1:
        heads |= {"ci_lower": f"{level} pointwise", "lower": f"{level} uniform"}
    rows = []
    for _, outcome in index.split(OUTCOME):
        text = scaled_format(fit.effect.effects[outcome], fit.analysis.delta.se[outcome])
        for cell in np.unique(index.cells[outcome]):
            own = frame[index.cells == cell].astype(object)
            if heading := _heading(fit, own.iloc[0]):
                rows.append([heading])
            if plain is not None:
                rows.append(["Conventional", *_numbers(plain.iloc[cell], heads, text)])
            labels = _point_labels(fit, frame[index.cells == cell], plain is not None)
            for label, (_, row) in zip(labels, own.iterrows(), strict=True):
                rows.append([label, *_numbers(row, heads, text)])
    header = ["" if grid is None else grid.axis.capitalize(), *heads.values()]
    return Table(rows, header, footer=_footer(fit, tests))
