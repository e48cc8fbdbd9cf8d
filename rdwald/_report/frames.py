"""A fit's numbers as labelled pandas objects."""

from typing import Any

import numpy as np
import pandas as pd

from rdwald._exceptions import RDError
from rdwald._fitting.fit import Fit
from rdwald._inference.anderson_rubin import AndersonRubin
from rdwald._inference.wald import Wald
from rdwald._report.numbers import distinct_labels
from rdwald._typing import Array

GRID_NAMES = {"quantile": "quantile", "cdf": "threshold"}


def labels(fit: Fit) -> list[str]:
    grid, about = fit.effect.grid, fit.dataset.about
    if fit.design.estimand == "quantile":
        stems = ["q" + f"{level:.10f}".rstrip("0").ljust(4, "0") for level in grid]
    elif fit.design.estimand == "cdf":
        stems = [f"cdf({text})" for text in distinct_labels(grid)]
    else:
        stems = ["effect"]
    return stems if about.by is None else [f"{s}[{g}]" for g in about.groups for s in stems]


def wald(fit: Fit) -> Wald:
    inference = fit.inference("studentized")
    assert isinstance(inference, Wald)
    return inference


def _grid_columns(fit: Fit, target: str) -> dict[str, Any]:
    joint, about, columns = fit.joint(target), fit.dataset.about, {}
    kind = fit.design.estimand if target == "effect" else target
    if kind in GRID_NAMES:
        columns[GRID_NAMES[kind]] = np.resize(joint.grid, joint.values.size)
    if about.by is not None:
        columns["group"] = pd.Series(about.groups).to_numpy()[joint.owner]
    return columns


def _frame(fit: Fit, columns: dict[str, Any], method: str, alpha: float) -> pd.DataFrame:
    frame = pd.DataFrame(columns | _grid_columns(fit, "effect"), index=labels(fit))
    frame.attrs.update(method=method, alpha=alpha)
    return frame


def band_frame(fit: Fit, method: str, alpha: float, sign: int = 0) -> pd.DataFrame:
    lower, upper = fit.inference(method).band(alpha, sign)
    limits = {"lower": -np.inf if sign < 0 else lower, "upper": np.inf if sign > 0 else upper}
    return _frame(fit, {"estimate": fit.effect.effects, **limits}, method, alpha)


def summary_frame(fit: Fit, method: str, alpha: float) -> pd.DataFrame:
    delta, inference = wald(fit), fit.inference(method)
    columns = {"estimate": delta.values, "std_err": delta.se}
    columns |= {"tvalue": delta.tvalues, "pvalue": delta.pvalues}
    columns |= dict(zip(("ci_lower", "ci_upper"), inference.pointwise(alpha), strict=True))
    columns |= dict(zip(("lower", "upper"), inference.band(alpha), strict=True))
    return _frame(fit, columns, method, alpha)


def set_frame(fit: Fit, alpha: float) -> pd.DataFrame:
    if not fit.effect.ratio:
        raise RDError(
            "conf_set() is for means, distribution functions and kinks. For quantile effects at a "
            "jump the inverted set is reported as a band: use conf_band(method='inversion')."
        )
    inference = fit.inference("inversion")
    assert isinstance(inference, AndersonRubin)
    low, high, between = inference.roots(inference.reference(0).critical_value(alpha))
    shape = np.where(between, np.where(np.isinf(low), "whole line", "interval"), "two rays")
    columns = {"estimate": fit.effect.effects, "shape": shape}
    columns |= {"lower": np.where(between, low, -np.inf), "upper": np.where(between, high, np.inf)}
    columns["gap_lower"], columns["gap_upper"] = np.where(between, np.nan, [low, high])
    return _frame(fit, columns, "inversion", alpha)


def potential_frame(fit: Fit, kind: str, method: object, alpha: float) -> pd.DataFrame:
    if not fit.has_arms:
        raise RDError(
            "The two potential-outcome distributions need a jump (not a kink), a binary treatment, "
            "and estimand='quantile' or 'cdf'."
        )
    chosen, joint = fit.method(method, kind), fit.joint(kind)
    values: Array = np.array([joint.effects, *fit.inference(chosen, kind).band(alpha)])
    if kind == "cdf":  # rearranging and clipping a band keeps its coverage
        values = np.sort(values.reshape(-1, len(joint.grid)), axis=1).reshape(3, -1).clip(0, 1)
    arm = np.resize(np.repeat(["untreated", "treated"], len(joint.grid)), joint.values.size)
    columns = dict(zip(("estimate", "lower", "upper"), values, strict=True))
    frame = pd.DataFrame({"arm": arm} | _grid_columns(fit, kind) | columns)
    frame.attrs.update(method=chosen, alpha=alpha)
    return frame
