"""Refits and balance checks as the frames that users get."""

import numpy as np
import pandas as pd

from rdwald._exceptions import RDError
from rdwald._fitting.fit import Fit
from rdwald._fitting.hypotheses import as_test, nullity
from rdwald._fitting.refits import Refits
from rdwald._inference.analysis import Analysis
from rdwald._report.check_frames import BalanceFrame, RefitFrame
from rdwald._report.frames import axis_columns, band_frame
from rdwald._report.plots import effect_label


def _rows(refit: Fit | RDError, alpha: float) -> pd.DataFrame:
    if isinstance(refit, RDError):
        return pd.DataFrame({"note": [f"Not estimated. {refit}"]})
    frame = band_frame(refit, "auto", alpha).rename_axis("term").reset_index()
    return frame.assign(
        pvalue=nullity(refit, 0, "auto", 0).pvalue,
        method=refit.analysis.automatic,
        nobs_left=refit.findings.rows[0],
        nobs_right=refit.findings.rows[1],
        note=" ".join(message for _, message in refit.findings.warnings),
        bandwidth=float(np.mean(refit.settings.h)),
    )


def _stack(refits: Refits, first: str, alpha: float) -> RefitFrame:
    frames = [_rows(refit, alpha).assign(**{first: value}) for value, refit in refits]
    if not any("estimate" in frame for frame in frames):
        raise RDError(f"No {first} gave a fit. {frames[0]['note'][0]}")
    order = next(frame.columns for frame in frames if "estimate" in frame)
    columns = [first, *order.drop([first, "note"]), "note"]
    return RefitFrame(pd.concat(frames, ignore_index=True)[columns])


def sensitivity_frame(fit: Fit, refits: Refits, alpha: float) -> RefitFrame:
    frame = _stack(refits, "bandwidth", alpha)
    frame.attrs = {
        "alpha": alpha,
        "actual": float(np.mean(fit.settings.h)),
        "xlabel": f"Bandwidth in {fit.design.unit}" if fit.design.unit else "Bandwidth",
        "ylabel": effect_label(fit),
    }
    return frame


def placebo_frame(fit: Fit, refits: Refits, alpha: float) -> RefitFrame:
    frame, about = _stack(refits, "cutoff", alpha), fit.dataset.about
    actual, what = fit.design.position(0.0), "Kink" if fit.design.kink else "Jump"
    frame.attrs = {
        "alpha": alpha,
        "actual": actual.isoformat() if fit.design.dated else actual,  # Parquet needs JSON
        "xlabel": f"Placebo cutoff of {about.running}",
        "ylabel": f"{what} in {about.outcome}, {fit.design.contrast}",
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
    frame.test, frame.attrs = test, {"alpha": alpha, "contrast": fit.design.contrast}
    return frame
