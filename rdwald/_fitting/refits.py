"""Refits that probe a result: the reduced form, other bandwidths and false cutoffs."""

import importlib.util
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any, TypeAlias, TypeVar

import numpy as np

from rdwald._base.aliases import Array
from rdwald._core.kernels import EDGE
from rdwald._core.sample import Sample
from rdwald._exceptions import RDError
from rdwald._fitting.estimation import estimate
from rdwald._fitting.fit import Fit
from rdwald._inputs.bandwidths import Bandwidths, Pairs, check_bandwidth
from rdwald._inputs.dataset import Dataset, check_sides
from rdwald._inputs.design import Design, check_signed_distance
from rdwald._inputs.options import Options, OutcomeOptions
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
    s, grid, about, outcomes = fit.settings, fit.estimand.grid, fit.dataset.about, []
    for number in range(len(about.outcome_names)):
        cells = about.cells_of(number)
        points = None if grid is None else fit.fitted.index.points(grid.axis, cells.start)
        found = fit.findings.cells[cells] or (fit.findings,)
        rare = fit.estimand.of_indicators and any(each.df != each.indicator_df for each in found)
        outcomes.append(OutcomeOptions(points, s.detrend[cells.start], found[0].smeared, rare))
    bandwidths = Bandwidths(s.h, s.b, s.apart)
    return Options(s.smoother, s.variance, bandwidths, tuple(outcomes), s.n_boot, s.seed)


def _as_sharp(fit: Fit) -> tuple[Design, Dataset]:
    """The design and data with crossing the cutoff as the treatment."""
    samples = [replace(s, d=None) for s in fit.dataset.require_rows("This")]
    design = replace(fit.design, fuzzy=False, slope_change=None)
    cautions = tuple(each for each in fit.dataset.about.cautions if each[0] != "treatment")
    return design, fit.dataset.with_samples(samples, treatment=None, cautions=cautions)


def _refit(fit: Fit, design: Design, dataset: Dataset, options: Options) -> Fit:
    refit = estimate(design, check_sides(dataset), options)
    return refit if fit.combination is None else replace(refit, combination=fit.combination)


def repeated(fit: Fit) -> Fit:
    refit = _refit(fit, fit.design, fit.dataset, _same_options(fit))
    return replace(refit, settings=fit.settings)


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


def conventional(fit: Fit) -> Fit:
    fit.dataset.require_rows("conventional()")
    return repeated(replace(fit, settings=fit.settings.conventional()))


def _pairs(table: Array) -> Pairs:
    return tuple((left, right) for left, right in table.tolist())


def by_multiples(fit: Fit, bandwidths: Any) -> bool:
    """Whether refits are told apart by a multiple, since each cell has its own bandwidth."""
    return bandwidths is None and len(set(fit.settings.h)) > 1


def sensitivity(fit: Fit, bandwidths: Any, progress: bool) -> Refits:
    fit.dataset.require_rows("A refit")
    options, (h, b) = _same_options(fit), np.array([fit.settings.h, fit.settings.b])
    if bandwidths is None:
        tables = [h * multiple for multiple in _MULTIPLES]
    else:
        given = _as_list(bandwidths, "bandwidths")
        pairs = [check_bandwidth("bandwidths", each, fit.design) for each in given]
        tables = [np.tile(pair, (len(h), 1)) for pair in pairs]
    for number, table in enumerate(_progress(tables, "Bandwidths", progress)):
        changed = replace(options.bandwidths, h=_pairs(table), b=_pairs(table * (b / h)))
        refit = _attempt(fit, fit.design, fit.dataset, replace(options, bandwidths=changed))
        yield _MULTIPLES[number] if by_multiples(fit, bandwidths) else table[0].mean(), refit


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
    if design.cutoff_column is not None:
        name = "cutoffs, which are distances from each row's own cutoff,"
        if (shift := check_signed_distance(name, value, design.unit)) == 0:
            raise RDError(f"{name} must not be zero.")
        return shift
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
        selected = Bandwidths(fit.settings.rule, None, fit.settings.apart)
        options = replace(options, bandwidths=selected)
    # Detrending may do harm elsewhere though it does none at the cutoff.
    outcomes = [replace(own, detrend=None) if own.detrend else own for own in options.outcomes]
    options = replace(options, outcomes=tuple(outcomes))
    for shift in _progress(shifts, "Placebo cutoffs", progress):
        samples = [_one_side(sample, shift, design) for sample in dataset.samples]
        moved = design if design.dated else replace(design, cutoff=design.origin + shift)
        yield design.position(shift), _attempt(fit, moved, dataset.with_samples(samples), options)
