"""One outcome's windows: its bandwidths are selected, and its trend removed where that helps."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from rdwald._core.bandwidth import group_bandwidths, pool_bandwidths, side_bins
from rdwald._core.bins import Bins
from rdwald._core.weights import LocalWald
from rdwald._estimands.window import Window
from rdwald._exceptions import RDError
from rdwald._fitting.covariate_checks import check_identified
from rdwald._fitting.detrending import floor_mass, smears
from rdwald._inference.index import GROUP, OUTCOME
from rdwald._inputs.bandwidths import Bandwidths, Pairs
from rdwald._inputs.dataset import Dataset
from rdwald._inputs.design import Design
from rdwald._inputs.options import Options, OutcomeOptions

Selected = tuple[float, float, float]  # the main and bias bandwidths, and the least bearable one


@dataclass(frozen=True)
class Outcome:
    """Each list has an entry for every group."""

    options: OutcomeOptions  # with ``detrend`` settled
    windows: list[Window]
    atoms: list[float]
    forced: list[float]  # the mass of an atom or a floor that was detrended on request
    selected: list[Selected]  # empty where the bandwidths were given


def _pooled(selected: Sequence[Selected], options: Options) -> tuple[Pairs, Pairs]:
    rule, smoother = str(options.bandwidths.h), options.smoother
    if GROUP in options.bandwidths.apart:
        found = [pool_bandwidths([each], smoother.degree, rule) for each in selected]
    else:
        found = [pool_bandwidths(selected, smoother.degree, rule)] * len(selected)
    main = tuple((h, h) for h, _ in found)
    return main, tuple((b, b) for _, b in found) if smoother.bias_correction else main


def _outcome(
    design: Design, dataset: Dataset, options: Options, number: int, bins: dict[int, list[Bins]]
) -> Outcome:
    """``bins`` keeps those of each array of running values, which outcomes may share."""
    about, own, given = dataset.about, options.outcomes[number], options.bandwidths
    name, part = about.outcome_names[number], about.cells_of(number)
    cells, selected = list(enumerate(dataset.samples))[part], []
    if isinstance(given.h, str):
        target = partial(design.target.bandwidth_target, detrend=own.detrend)
        for index, sample in cells:
            binned = bins.get(id(sample.x)) or side_bins(sample)
            if about.outcomes:
                bins[id(sample.x)] = binned
            with about.naming_cell(index):
                selected.append(group_bandwidths(sample, binned, options.smoother, given.h, target))
        del binned
        h, b = _pooled(selected, options)
    else:
        h = b = given.h[part]
    windows, atoms = [], []
    for (index, sample), *pairs in zip(cells, h, given.b[part] if given.b else b, strict=True):
        with about.naming_cell(index):
            local = LocalWald(sample, options.smoother, *pairs)
            check_identified(local, about)
            if np.ptp(local.sample.y) == 0:
                raise RDError(
                    f"The outcome {name!r} is constant within the bandwidth. Use a wider one."
                )
            windows.append(Window(local, options.variance, design.known_change))
            atoms.append(design.target.largest_atom(windows[-1], own.points, name))
    none = [0.0] * len(windows)
    if own.detrend is False or (own.detrend is None and any(atoms)):
        return Outcome(replace(own, detrend=False), windows, atoms, none, selected)
    flat = [window.detrended() for window in windows]
    floors = [floor_mass(window, design.target.grid, own.points) for window in windows]
    if own.detrend or design.kink or not any(map(smears, windows, flat, floors)):
        forced = list(map(max, atoms, floors)) if own.detrend else none
        return Outcome(replace(own, detrend=True), flat, atoms, forced, selected)
    del windows, flat, local  # the bandwidth was selected for the wrong outcome too
    outcomes = list(options.outcomes)
    outcomes[number] = replace(own, detrend=False, smeared=True)
    return _outcome(design, dataset, replace(options, outcomes=tuple(outcomes)), number, bins)


def outcome_windows(design: Design, dataset: Dataset, options: Options) -> list[Outcome]:
    given, numbers = options.bandwidths, range(len(options.outcomes))
    bins: dict[int, list[Bins]] = {}
    found = [_outcome(design, dataset, options, number, bins) for number in numbers]
    if len(found) == 1 or not isinstance(given.h, str) or OUTCOME in given.apart:
        return found
    h, b = _pooled([each for outcome in found for each in outcome.selected], options)
    outcomes = tuple(
        own.options if own.options.smeared else asked
        for own, asked in zip(found, options.outcomes, strict=True)
    )
    shared = replace(options, bandwidths=Bandwidths(h, given.b or b, ()), outcomes=outcomes)
    return outcome_windows(design, dataset, shared)
