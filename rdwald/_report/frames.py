"""A fit's numbers as labelled pandas objects."""

from typing import Any

import numpy as np
import pandas as pd

from rdwald._base.aliases import Array, Pair
from rdwald._core.kernels import reach
from rdwald._estimands.grids import THRESHOLDS
from rdwald._exceptions import RDError
from rdwald._fitting.fit import Fit
from rdwald._fitting.hypotheses import is_automatic
from rdwald._inference.anderson_rubin import AndersonRubin
from rdwald._inference.draws import Reference, studentize
from rdwald._inference.index import ARM, GROUP, OUTCOME, Index
from rdwald._inputs.bandwidths import Pairs
from rdwald._inputs.description import Description
from rdwald._inputs.source import Source

DELTA_METHODS = ("studentized", "constant")


def axis_columns(index: Index) -> dict[str, Any]:
    """A column for each axis, with the group and the outcome last."""
    names = sorted(index.axes, key=lambda name: (name == OUTCOME, name == GROUP))
    return {
        name: pd.Series(index.levels(name)).to_numpy()[index.axes[name].codes] for name in names
    }


def cell_labels(about: Description) -> pd.Index:
    if about.groups and about.outcomes:
        return pd.MultiIndex.from_tuples(about.cells, names=[OUTCOME, about.by])
    return pd.Index(about.groups or about.outcomes, name=about.by or OUTCOME)


def distinct_bandwidths(fit: Fit, pairs: Pairs) -> dict[Any, Pair]:
    """By group, outcome or both, as far as they may differ; or under None, where they may not."""
    apart, cells = fit.settings.apart, fit.dataset.about.cells
    if not apart and len(set(pairs)) == 1:
        return {None: pairs[0]}
    for axis, position in ((OUTCOME, 0), (GROUP, -1)):
        found = {cell[position]: pair for cell, pair in zip(cells, pairs, strict=True)}
        same = all(found[cell[position]] == pair for cell, pair in zip(cells, pairs, strict=True))
        if len(cells[0]) == 1 or (same and apart == (axis,)):
            return found
    return dict(zip(cells, pairs, strict=True))


def _frame(fit: Fit, columns: dict[str, Any], method: str, alpha: float) -> pd.DataFrame:
    frame = pd.DataFrame(columns | axis_columns(fit.effect.index), index=list(fit.labels))
    frame.attrs.update(method=method, alpha=alpha)
    return frame


def band_frame(fit: Fit, method: object, alpha: float, sign: int = 0) -> pd.DataFrame:
    chosen = fit.analysis.method(method)
    lower, upper = fit.analysis.inference(chosen).band(alpha, sign)
    limits = {"lower": -np.inf if sign < 0 else lower, "upper": np.inf if sign > 0 else upper}
    return _frame(fit, {"estimate": fit.effect.effects, **limits}, chosen, alpha)


def _shows_delta(fit: Fit, method: object) -> bool:
    """Release 0.1.0 showed it beside inverted limits, and its calls and its files still do."""
    chosen = fit.analysis.method(method)
    if chosen == "inversion":
        return not is_automatic(method) or fit.findings.reason is None
    return chosen != "woodruff"


def summary_frame(fit: Fit, method: object, alpha: float) -> pd.DataFrame:
    chosen = fit.analysis.method(method)
    delta, inference = fit.analysis.delta, fit.analysis.inference(chosen)
    se, pvalues = delta.se, delta.pvalues
    if not _shows_delta(fit, method):  # the error that the 95% interval's width implies
        lower, upper = inference.pointwise(0.05)
        se = (upper - lower) / 2 / Reference(None, fit.draws.df).critical_value(0.05)
        pvalues = inference.pvalues
    columns = {"estimate": delta.values, "std_err": se}
    columns |= {"tvalue": studentize(delta.values, se), "pvalue": pvalues}
    columns |= dict(zip(("ci_lower", "ci_upper"), inference.pointwise(alpha), strict=True))
    columns |= dict(zip(("lower", "upper"), inference.band(alpha), strict=True))
    return _frame(fit, columns, chosen, alpha)


def conventional_frame(fit: Fit, method: str, alpha: float) -> pd.DataFrame | None:
    """A mean's estimates without bias correction, where it has one, with pointwise limits."""
    analysis = fit.conventional_means if fit.settings.smoother.bias_correction else None
    if analysis is None:
        return None
    lower, upper = analysis.inference(method).pointwise(alpha)
    columns = {"estimate": analysis.delta.values, "std_err": analysis.delta.se}
    labels = [label.replace("effect", "conventional", 1) for label in fit.labels]
    return pd.DataFrame(columns | {"ci_lower": lower, "ci_upper": upper}, index=labels)


def set_frame(fit: Fit, alpha: float) -> pd.DataFrame:
    if fit.effect.owner is None:
        what = "quantile effects at a jump" if fit.combination is None else "combined effects"
        raise RDError(
            f"conf_set() is for means, distribution functions and kinks. For {what} the inverted "
            "set is reported as a band: use conf_band(method='inversion')."
        )
    inference = AndersonRubin(fit.effect, fit.draws)
    low, high, between = inference.roots(inference.reference(0).critical_value(alpha))
    shape = np.where(between, np.where(np.isinf(low), "whole line", "interval"), "two rays")
    columns = {"estimate": fit.effect.effects, "shape": shape}
    columns |= {"lower": np.where(between, low, -np.inf), "upper": np.where(between, high, np.inf)}
    columns["gap_lower"], columns["gap_upper"] = np.where(between, np.nan, [low, high])
    return _frame(fit, columns, "inversion", alpha)


def potential_frame(fit: Fit, kind: str, method: object, alpha: float) -> pd.DataFrame:
    analysis = (
        fit.arm_means if kind == "mean" else fit.arm_cdfs if kind == "cdf" else fit.arm_quantiles
    )
    chosen, index = analysis.method(method), analysis.joint.index
    values: Array = np.array([analysis.joint.effects, *analysis.inference(chosen).band(alpha)])
    if kind == "cdf":  # rearranging and clipping a band keeps its coverage
        curves = index.along([THRESHOLDS.axis]).codes
        values = np.array([row[np.lexsort((row, curves))] for row in values]).clip(0, 1)
    axes = axis_columns(index)
    columns = dict(zip(("estimate", "lower", "upper"), values, strict=True))
    frame = pd.DataFrame({ARM: axes.pop(ARM)} | axes | columns)
    frame.attrs.update(method=chosen, alpha=alpha)
    return frame


def covariate_slopes(fit: Fit) -> pd.Series | pd.DataFrame:
    about, slopes = fit.dataset.about, fit.require_means("covariate_params").slopes
    if len(slopes) == 1 and about.by is None:
        return pd.Series(slopes[0], index=about.covariates, copy=True)
    return pd.DataFrame(slopes.T, about.covariates, cell_labels(about), copy=True)


def in_bandwidth(fit: Fit, source: Source | None) -> pd.Series:
    samples = fit.dataset.require_rows("in_bandwidth")
    if source is None:
        raise RDError(
            "in_bandwidth needs the data's index, which a loaded result lacks. Fit again."
        )
    inside = np.zeros(source.length, dtype=bool)
    for sample, h in zip(samples, fit.settings.h, strict=True):
        assert sample.rows is not None
        left, right = (reach(fit.settings.smoother.kernel, side) for side in h)
        inside[sample.rows[(sample.x >= -left) & (sample.x <= right)]] = True
    return pd.Series(inside, index=source.labels, name="in_bandwidth")
