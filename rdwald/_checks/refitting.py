"""What the checks by refits share: their progress bar, their frame and their row of the table."""

import importlib.util
from abc import abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import Any, TypeAlias, TypeVar

import numpy as np
import pandas as pd

from rdwald._base.aliases import Array
from rdwald._base.numbers import format_pvalue, format_short
from rdwald._checks.base import Check, Finding, Inquiry
from rdwald._checks.frame import attributes_of
from rdwald._checks.refit_frame import RefitFrame
from rdwald._exceptions import RDError
from rdwald._fitting.findings import rows_by_outcome
from rdwald._fitting.fit import Fit
from rdwald._fitting.hypotheses import nullity
from rdwald._fitting.refits import Refit
from rdwald._inference.index import GROUP, OUTCOME
from rdwald._methods.base import Method
from rdwald._methods.registry import band_of
from rdwald._report import names
from rdwald._report.frames import band_frame

# Each bandwidth, cutoff, donut or bound, with its refit.
Refits: TypeAlias = Iterator[tuple[Any, Refit]]
T = TypeVar("T")


def with_progress(items: Sequence[T], label: str, show: bool) -> Iterable[T]:
    """Show a bar after two seconds, where tqdm is installed."""
    if not show or importlib.util.find_spec("tqdm") is None:
        return items
    from tqdm.auto import tqdm

    bar: Iterable[T] = tqdm(items, desc=label, delay=2, leave=False)
    return bar


def as_list(values: Any, name: str) -> list[Any]:
    if isinstance(values, str) or not np.iterable(values):
        return [values]
    items = list(values)
    if not items:
        raise RDError(f"{name} is empty. Give at least one, or leave it out for the defaults.")
    return items


def _bandwidths(fit: Fit) -> Array:
    """Return each effect's bandwidth. A pair, or a combination's several, stand as their mean."""
    widths = np.mean(fit.settings.h, axis=1, keepdims=True)
    if fit.combination is not None:
        widths = fit.description.cell_index.along([GROUP]).means(widths)
    return np.asarray(widths[fit.effect.index.cells, 0])


def _rows(refit: Refit, method: Method | None, alpha: float) -> pd.DataFrame:
    if isinstance(refit, RDError):
        return pd.DataFrame({"note": [f"Not estimated. {refit}"]})
    frame = band_frame(refit, band_of(method), alpha)
    if (bias := refit.effect.effect_bias) is not None:
        frame.insert(1, "max_bias", bias)
    test = nullity(refit, method=method)
    counts = rows_by_outcome(refit.findings.cells, refit.description)
    left, right = counts[refit.effect.index.codes(OUTCOME)].T
    return (
        frame.rename_axis("term")
        .reset_index()
        .assign(
            pvalue=test.pvalue,
            method=frame.attrs["method"],
            test_method=test.method,
            nobs_left=left,
            nobs_right=right,
            note=" ".join(message for _, message in refit.findings.warnings),
            bandwidth=_bandwidths(refit),
        )
    )


def _stack(refits: Refits, varied: str, method: Method | None, alpha: float) -> RefitFrame:
    """Stack the refits, with the column ``varied`` first and their notes last."""
    frames = [_rows(refit, method, alpha).assign(**{varied: value}) for value, refit in refits]
    estimated = [frame for frame in frames if "estimate" in frame]
    if not estimated:
        raise RDError(f"No {varied} gave a fit. {frames[0]['note'][0]}")
    fullest = max(estimated, key=lambda frame: len(frame.columns))
    columns = [varied, *fullest.columns.drop([varied, "note"]), "note"]
    if all(frame["test_method"].equals(frame["method"]) for frame in estimated):
        columns.remove("test_method")
    return RefitFrame(pd.concat(frames, ignore_index=True)[columns])


def refit_frame(
    fit: Fit,
    refits: Refits,
    varied: str,
    method: Method | None,
    alpha: float,
    ylabel: Callable[[str], str] | None = None,
) -> RefitFrame:
    """Return the refits as users get them. ``ylabel`` names the effect on an outcome."""
    ylabel = ylabel or partial(names.effect_label, fit)
    frame = _stack(refits, varied, method, alpha)
    frame.attrs = attributes_of(fit, alpha) | {
        "ylabel": ylabel(fit.description.outcome),
        "ylabels": {name: ylabel(name) for name in fit.description.outcomes},
    }
    return frame


def not_estimated(frame: RefitFrame) -> str:
    count = frame["estimate"].isna().sum()
    return f" {count} could not be estimated." if count else ""


def _note_on_sensitivity(frame: RefitFrame) -> str:
    varied = frame.iloc[:, 0]
    span = f"{format_short(varied.min())} to {format_short(varied.max())}"
    pvalues = dict.fromkeys(map(format_pvalue, [frame["pvalue"].min(), frame["pvalue"].max()]))
    text = f"With a {varied.name} of {span}, the p-value of no effect is {' to '.join(pvalues)}."
    if frame.breakdown is not None:
        text += f" The band holds zero from {format_short(frame.breakdown)}."
    return text + not_estimated(frame)


class Sensitivity(Check):
    """A check of how the result moves with one of the analyst's choices."""

    @abstractmethod
    def refits(self, fit: Fit, alpha: float) -> RefitFrame:
        """Refit at the default values."""

    def run(self, inquiry: Inquiry) -> Finding:
        frame = self.refits(inquiry.fit, inquiry.alpha)
        panels = len(inquiry.fit.description.outcome_names)
        return Finding(self.name, frame, np.nan, _note_on_sensitivity(frame), frame.plot, panels)
