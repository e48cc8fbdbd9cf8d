"""Refits and balance checks as the frames that users get."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from rdwald._base.aliases import Array
from rdwald._exceptions import RDError
from rdwald._fitting.fit import Fit
from rdwald._fitting.hypotheses import as_test, nullity
from rdwald._fitting.refits import Refits
from rdwald._inference.analysis import Analysis
from rdwald._inference.index import OUTCOME
from rdwald._report import names
from rdwald._report.check_frames import BalanceFrame, RefitFrame
from rdwald._report.frames import axis_columns, band_frame


def _row_counts(fit: Fit) -> Array:
    """For each effect, its outcome's rows below and above the cutoff."""
    about, index = fit.dataset.about, fit.effect.index
    if not about.outcomes:
        return np.tile(fit.findings.rows, (index.size, 1))
    counts = np.reshape([cell.rows for cell in fit.findings.cells], (-1, about.group_count, 2))
    return np.asarray(counts.sum(axis=1)[index.axes[OUTCOME].codes])


def _bandwidths(fit: Fit) -> Array:
    """For each effect. A pair, or a combination's several, stand as their mean."""
    widths = np.mean(fit.settings.h, axis=1)
    if fit.combination is not None:
        widths = widths.reshape(-1, fit.dataset.about.group_count).mean(axis=1)
    return np.asarray(widths[fit.effect.index.cells])


def _rows(refit: Fit | RDError, alpha: float) -> pd.DataFrame:
    if isinstance(refit, RDError):
        return pd.DataFrame({"note": [f"Not estimated. {refit}"]})
    frame = band_frame(refit, "auto", alpha).rename_axis("term").reset_index()
    left, right = _row_counts(refit).T
    return frame.assign(
        pvalue=nullity(refit, 0, "auto", 0).pvalue,
        method=refit.analysis.automatic,
        nobs_left=left,
        nobs_right=right,
        note=" ".join(message for _, message in refit.findings.warnings),
        bandwidth=_bandwidths(refit),
    )


def _stack(refits: Refits, first: str, alpha: float) -> RefitFrame:
    frames = [_rows(refit, alpha).assign(**{first: value}) for value, refit in refits]
    if not any("estimate" in frame for frame in frames):
        raise RDError(f"No {first} gave a fit. {frames[0]['note'][0]}")
    order = next(frame.columns for frame in frames if "estimate" in frame)
    columns = [first, *order.drop([first, "note"]), "note"]
    return RefitFrame(pd.concat(frames, ignore_index=True)[columns])


def _attributes(fit: Fit, alpha: float) -> dict[str, Any]:
    return {"alpha": alpha, "by": fit.dataset.about.by, "title": names.part_title(fit)}


def _y_labels(fit: Fit, label: Callable[[str], str]) -> dict[str, Any]:
    about = fit.dataset.about
    return {
        "ylabel": label(about.outcome),
        "ylabels": {name: label(name) for name in about.outcomes},
    }


def sensitivity_frame(fit: Fit, refits: Refits, alpha: float, multiples: bool) -> RefitFrame:
    frame, unit = _stack(refits, "multiple" if multiples else "bandwidth", alpha), fit.design.unit
    frame.attrs = _attributes(fit, alpha) | _y_labels(fit, lambda y: names.effect_label(fit, y))
    if multiples:
        frame.attrs |= {"actual": 1.0, "xlabel": "Multiple of the fitted bandwidth"}
    else:
        actual = float(np.mean(fit.settings.h[0])) if len(set(fit.settings.h)) == 1 else None
        frame.attrs |= {"actual": actual, "xlabel": f"Bandwidth in {unit}" if unit else "Bandwidth"}
    return frame


def placebo_frame(fit: Fit, refits: Refits, alpha: float) -> RefitFrame:
    frame, design = _stack(refits, "cutoff", alpha), fit.design
    actual, what = design.position(0.0), "Kink" if design.kink else "Jump"
    frame.attrs = _attributes(fit, alpha) | {
        "actual": actual.isoformat() if design.dated else actual,  # Parquet needs JSON
        "xlabel": f"Placebo cutoff of {names.running_label(fit)}",
        **_y_labels(fit, lambda y: f"{what} in {names.variable(y)}, {design.contrast}"),
    }
    return frame


def balance_frame(fit: Fit, changes: Analysis, nobs: int, alpha: float) -> BalanceFrame:
    wald, null = changes.delta, "no covariate changes at the cutoff"
    test = as_test(wald.nullity(np.zeros(1), 0), null, "studentized")
    lower, upper = wald.band(alpha)
    columns = axis_columns(changes.joint.index)
    columns |= {"estimate": wald.values, "std_err": wald.se, "pvalue": wald.pvalues}
    columns |= {"lower": lower, "upper": upper, "joint_pvalue": test.pvalue, "nobs": nobs}
    frame = BalanceFrame(columns)
    frame.test, frame.attrs = test, _attributes(fit, alpha) | {"contrast": fit.design.contrast}
    return frame
