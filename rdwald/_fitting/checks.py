"""Refits that probe a result: other bandwidths, false cutoffs, and covariates as outcomes."""

import importlib.util
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from rdwald._core.influence import Influence
from rdwald._core.kernels import EDGE
from rdwald._core.sample import Sample
from rdwald._core.weights import LocalWald
from rdwald._estimands.joint import Joint
from rdwald._estimands.window import Estimate
from rdwald._exceptions import RDError
from rdwald._fitting.estimation import estimate
from rdwald._fitting.fit import Fit, naming_group
from rdwald._fitting.uniform_tests import nullity
from rdwald._inference.hypothesis import HypothesisTest
from rdwald._inference.wald import Wald
from rdwald._inputs.arguments import sound_arithmetic
from rdwald._inputs.dataset import Dataset, check_sides
from rdwald._inputs.design import DAY, Design, check_cutoff
from rdwald._inputs.options import MAX_EFFECTS, Options, check_bandwidth
from rdwald._report.frames import band_frame
from rdwald._typing import Array

T = TypeVar("T")
_MULTIPLES = (0.5, 0.75, 1.0, 1.25, 1.5, 2.0)


def _progress(items: Sequence[T], label: str, show: bool) -> Iterable[T]:
    """A bar that appears after two seconds, where tqdm is installed."""
    if not show or importlib.util.find_spec("tqdm") is None:
        return items
    from tqdm.auto import tqdm

    bar: Iterable[T] = tqdm(items, desc=label, delay=2, leave=False)
    return bar


def _as_list(values: Any, name: str) -> list[Any]:
    items = list(values) if np.iterable(values) and not isinstance(values, str) else [values]
    if not items:
        raise RDError(f"{name} is empty. Give at least one, or leave it out for the defaults.")
    return items


def same_options(fit: Fit) -> Options:
    """The options that repeat a fit at its own bandwidths."""
    s, grid = fit.settings, fit.effect.grid.tolist()
    return Options(s.smoother, grid, None, s.h, s.b, s.detrend, s.n_boot, s.seed)


def as_sharp(fit: Fit) -> tuple[Design, Dataset]:
    """The design and data with crossing the cutoff as the treatment."""
    samples = [replace(s, d=None) for s in fit.dataset.require_rows("This")]
    design = replace(fit.design, fuzzy=False, slope_change=None)
    return design, fit.dataset.with_samples(samples, treatment=None)


def _refit(design: Design, dataset: Dataset, options: Options, alpha: float) -> pd.DataFrame:
    """A refit's rows; or one row with the reason that it failed."""
    try:
        fit = estimate(design, check_sides(dataset), options)
    except RDError as error:
        return pd.DataFrame({"note": [f"Not estimated. {error}"]})
    method = fit.method("auto")
    frame = band_frame(fit, method, alpha).rename_axis("term").reset_index()
    return frame.assign(
        pvalue=nullity(fit, 0, method, 0).pvalue,
        method=method,
        nobs_left=fit.findings.rows[0],
        nobs_right=fit.findings.rows[1],
        note=" ".join(message for _, message in fit.findings.warnings),
        bandwidth=float(np.mean(fit.settings.h)),
    )


def _stack(frames: list[pd.DataFrame], first: str) -> pd.DataFrame:
    if not any("estimate" in frame for frame in frames):
        raise RDError(f"No {first} gave a fit. {frames[0]['note'][0]}")
    order = next(frame.columns for frame in frames if "estimate" in frame)
    return pd.concat(frames, ignore_index=True)[[first, *order.drop([first, "note"]), "note"]]


def sensitivity(fit: Fit, bandwidths: Any, alpha: float, progress: bool) -> pd.DataFrame:
    fit.dataset.require_rows("A refit")
    options, (h, b) = same_options(fit), np.array([fit.settings.h, fit.settings.b])
    if bandwidths is None:
        pairs = [h * multiple for multiple in _MULTIPLES]
    else:
        given = _as_list(bandwidths, "bandwidths")
        pairs = [np.array(check_bandwidth("bandwidths", each, fit.design)) for each in given]
    frames = []
    for pair in _progress(pairs, "Bandwidths", progress):
        wide = pair * (b / h)
        changed = replace(options, h=(pair[0], pair[1]), b=(wide[0], wide[1]))
        frame = _refit(fit.design, fit.dataset, changed, alpha)
        frames.append(frame.assign(bandwidth=pair.mean()))
    return _stack(frames, "bandwidth")


def _one_side(sample: Sample, shift: float, design: Design) -> Sample:
    """The rows on the side where a false cutoff lies, centred on it."""
    side = sample.sides[shift > 0]
    rows = np.arange(side.start, side.stop)
    x = sample.x[side] - shift
    x[np.abs(x) <= EDGE * abs(shift)] = 0.0
    below = design.is_below(x)
    order = np.argsort(~below, kind="stable")
    return replace(sample.take(rows[order]), x=x[order], n_left=int(below.sum()))


def _shift(design: Design, value: Any) -> float:
    cutoff = check_cutoff(value, "cutoffs")
    if isinstance(cutoff, str) != design.dated:
        raise RDError("cutoffs must be dates where the cutoff is a date, and numbers otherwise.")
    if isinstance(cutoff, str):
        own, other = pd.Timestamp(design.cutoff), pd.Timestamp(cutoff)
        if own.tz is None and other.tz is not None:
            raise RDError("cutoffs have a time zone, but the cutoff has none.")
        shift = float(((other.tz_localize(own.tz) if other.tz is None else other) - own) / DAY)
    else:
        shift = cutoff - float(design.cutoff)
    if shift == 0:
        raise RDError(f"cutoffs must differ from the true cutoff, {design.cutoff}.")
    return shift


def placebos(fit: Fit, cutoffs: Any, alpha: float, progress: bool) -> pd.DataFrame:
    design, dataset = as_sharp(fit)
    if cutoffs is None:
        sides = [np.concatenate([s.x[s.sides[i]] for s in dataset.samples]) for i in (0, 1)]
        marks = np.unique([np.quantile(x, [0.25, 0.5, 0.75], method="lower") for x in sides])
        shifts = marks[marks != 0].tolist()
    else:
        shifts = [_shift(design, value) for value in _as_list(cutoffs, "cutoffs")]
    options, frames = same_options(fit), []
    if fit.settings.rule is not None:
        options = replace(options, rule=fit.settings.rule, h=None, b=None)
    if options.detrend:  # atoms may matter elsewhere though they do not at the cutoff
        options = replace(options, detrend=None)
    for shift in _progress(shifts, "Placebo cutoffs", progress):
        samples = [_one_side(sample, shift, design) for sample in dataset.samples]
        frame = _refit(design, dataset.with_samples(samples), options, alpha)
        frames.append(frame.assign(cutoff=design.position(shift)))
    return _stack(frames, "cutoff")


def _covariate_changes(fit: Fit, sample: Sample) -> Estimate:
    # The covariates ride in the place of the outcome, so that they are cut to the window.
    assert sample.z is not None
    bare = replace(sample, y=sample.z, z=None, d=None)
    local = LocalWald(bare, fit.settings.smoother, fit.settings.h, fit.settings.b)
    columns = list(local.sample.y.T)
    influence = Influence(local, None, columns)
    values = np.array([local.contrast(column) for column in columns])
    rounding = 1e-9 * np.abs(local.weights).sum() * np.ptp(local.sample.y, axis=0)
    values[(np.abs(values) <= rounding) | (rounding == 0)] = 0.0
    return Estimate(values, -1.0 if fit.design.treated == "below" else 1.0, influence, ratio=True)


def balance(fit: Fit, dataset: Dataset, alpha: float) -> tuple[pd.DataFrame, HypothesisTest]:
    """Each covariate's change at the cutoff, with one band and one test for them all."""
    about, estimates = dataset.about, []
    if not about.covariates:
        raise RDError("The model has no covariates. Name some: covariate_balance('age + C(sex)').")
    if len(about.covariates) * len(dataset.samples) > MAX_EFFECTS:
        raise RDError(f"Covariates times groups exceed the limit of {MAX_EFFECTS:,}. Name fewer.")
    with sound_arithmetic():
        for index, sample in enumerate(dataset.require_rows("A balance check")):
            with naming_group(about, index):
                estimates.append(_covariate_changes(fit, sample))
        joint = Joint.combine(np.zeros(1), estimates)
    draws = replace(fit.draws, df=min(each.influence.local.df for each in estimates))
    wald = Wald(joint.effects, joint.effect_cov, draws, constant=False)
    statistic, reference = wald.nullity(np.zeros(1), 0)
    null = "no covariate changes at the cutoff"
    test = HypothesisTest(statistic, reference.pvalue(statistic), null, "studentized", reference)
    columns: dict[str, Array | list[Any]] = {"covariate": about.covariates * len(estimates)}
    if about.by is not None:
        columns["group"] = [about.groups[index] for index in joint.owner]
    lower, upper = wald.band(alpha)
    columns |= {"estimate": wald.values, "std_err": wald.se, "pvalue": wald.pvalues}
    frame = pd.DataFrame(columns)
    return frame.assign(lower=lower, upper=upper, joint_pvalue=test.pvalue, nobs=about.nobs), test
