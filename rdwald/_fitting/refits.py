"""Refits that probe a result: the reduced form, other bandwidths and false cutoffs."""

import importlib.util
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any, TypeAlias, TypeVar

import numpy as np

from rdwald._core.kernels import EDGE
from rdwald._core.sample import Sample
from rdwald._exceptions import RDError
from rdwald._fitting.estimation import estimate
from rdwald._fitting.fit import Fit
from rdwald._inputs.dataset import Dataset, check_sides
from rdwald._inputs.design import Design
from rdwald._inputs.options import Options, check_bandwidth
from rdwald._inputs.rounding import snapped

# Each bandwidth or cutoff, with its fit or the reason that there is none.
Refits: TypeAlias = Iterator[tuple[Any, Fit | RDError]]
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


def _same_options(fit: Fit) -> Options:
    """The options that repeat a fit at its own bandwidths."""
    s, grid = fit.settings, fit.estimand.grid
    points = None if grid is None else np.array(fit.fitted.index.levels(grid.axis))
    rare = fit.estimand.of_indicators and fit.findings.df != fit.findings.indicator_df
    return Options(
        s.smoother,
        s.variance,
        points,
        s.h,
        s.b,
        s.detrend,
        s.n_boot,
        s.seed,
        fit.findings.smeared,
        rare,
    )


def _as_sharp(fit: Fit) -> tuple[Design, Dataset]:
    """The design and data with crossing the cutoff as the treatment."""
    samples = [replace(s, d=None) for s in fit.dataset.require_rows("This")]
    design = replace(fit.design, fuzzy=False, slope_change=None)
    cautions = tuple(each for each in fit.dataset.about.cautions if each[0] != "treatment")
    return design, fit.dataset.with_samples(samples, treatment=None, cautions=cautions)


def _refit(fit: Fit, design: Design, dataset: Dataset, options: Options) -> Fit:
    refit = estimate(design, check_sides(dataset), options)
    return refit if fit.combination is None else refit.mapped(fit.combination)


def _attempt(fit: Fit, design: Design, dataset: Dataset, options: Options) -> Fit | RDError:
    try:
        return _refit(fit, design, dataset, options)
    except RDError as error:
        return error


def _direction(fit: Fit) -> str:
    """Which way a reduced form's sign runs."""
    if not fit.design.fuzzy and not fit.design.kink:
        other = "below" if fit.design.treated == "above" else "above"
        return f"{fit.design.treated} the cutoff less {other} it, as in the fit itself."
    positive, what = fit.fitted.first_stage > 0, "slope" if fit.design.kink else "outcome"
    if positive.all():
        sign = "is positive, so the treatment's effect has the same sign"
    elif positive.any():
        sign = "is negative in some groups, where the treatment's effect has the opposite sign"
    else:
        sign = "is negative, so the treatment's effect has the opposite sign"
    return f"the {what} above the cutoff less that below it. The first stage {sign}."


def reduced_form(fit: Fit) -> Fit:
    design, dataset = _as_sharp(fit)
    if not dataset.about.reduced:
        notes = [*dataset.about.notes, f"Reduced form: {_direction(fit)}"]
        dataset = replace(dataset, about=replace(dataset.about, notes=notes, reduced=True))
    return _refit(fit, design, dataset, _same_options(fit))


def sensitivity(fit: Fit, bandwidths: Any, progress: bool) -> Refits:
    fit.dataset.require_rows("A refit")
    options, (h, b) = _same_options(fit), np.array([fit.settings.h, fit.settings.b])
    if bandwidths is None:
        pairs = [h * multiple for multiple in _MULTIPLES]
    else:
        given = _as_list(bandwidths, "bandwidths")
        pairs = [np.array(check_bandwidth("bandwidths", each, fit.design)) for each in given]
    for pair in _progress(pairs, "Bandwidths", progress):
        wide = pair * (b / h)
        changed = replace(options, h=(pair[0], pair[1]), b=(wide[0], wide[1]))
        yield pair.mean(), _attempt(fit, fit.design, fit.dataset, changed)


def _one_side(sample: Sample, shift: float, design: Design) -> Sample:
    """The rows on the side where a false cutoff lies, centred on it."""
    side = sample.sides[1 if shift > 0 else 0]
    rows = np.arange(side.start, side.stop)
    x = sample.x[side] - shift
    x[np.abs(x) <= EDGE * abs(shift)] = 0.0
    x = x if design.dated else snapped(x, [0.0], design.origin + shift)
    below = design.is_below(x)
    order = np.argsort(~below, kind="stable")
    return replace(sample.take(rows[order]), x=x[order], n_left=int(below.sum()))


def _shift(design: Design, value: Any) -> float:
    cutoff = design.clock.check_point(value, "cutoffs")
    if isinstance(cutoff, str) != design.dated:
        raise RDError("cutoffs must be dates where the cutoff is a date, and numbers otherwise.")
    if isinstance(cutoff, str):
        shift = design.clock.between(str(design.cutoff), cutoff)
    else:
        shift = cutoff - float(design.cutoff)
    if shift == 0:
        raise RDError(f"cutoffs must differ from the true cutoff, {design.cutoff_text}.")
    return shift


def placebos(fit: Fit, cutoffs: Any, progress: bool) -> Refits:
    design, dataset = _as_sharp(fit)
    if cutoffs is None:
        sides = [np.concatenate([s.x[s.sides[i]] for s in dataset.samples]) for i in (0, 1)]
        marks = np.unique([np.quantile(x, [0.25, 0.5, 0.75], method="lower") for x in sides])
        shifts = marks[marks != 0].tolist()
    else:
        shifts = [_shift(design, value) for value in _as_list(cutoffs, "cutoffs")]
    options = _same_options(fit)
    if fit.settings.rule is not None:
        options = replace(options, h=fit.settings.rule, b=None)
    if options.detrend:  # it may do harm elsewhere though it does none at the cutoff
        options = replace(options, detrend=None)
    for shift in _progress(shifts, "Placebo cutoffs", progress):
        samples = [_one_side(sample, shift, design) for sample in dataset.samples]
        moved = design if design.dated else replace(design, cutoff=design.origin + shift)
        yield design.position(shift), _attempt(fit, moved, dataset.with_samples(samples), options)
