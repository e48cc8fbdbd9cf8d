"""The full sample: every observation that has a running value, before any exclusion.

The manipulation test uses all of it, and the test of attrition asks who in it lacks a value.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from rdwald._base.aliases import Array
from rdwald._core.sample import Sample
from rdwald._exceptions import RDError
from rdwald._inputs import roles
from rdwald._inputs.dataset import Dataset, build_dataset
from rdwald._inputs.design import Design
from rdwald._inputs.variables import Variables

USED = 0
LACKING = 1  # an outcome, the treatment or a covariate
IN_DONUT = 2
UNKNOWN = -1  # a treatment that is missing


def statuses_of(group: Sample) -> Array:
    """Return USED, LACKING or IN_DONUT for each observation, with a column for each outcome."""
    assert group.statuses is not None
    return group.statuses


def with_statuses(dataset: Dataset, groups: Sequence[Sample], design: Design) -> Dataset:
    """Attach the full sample, with each observation's status for each outcome."""
    full_sample = []
    for number, group in enumerate(groups):
        assert group.rows is not None
        cells = dataset.description.cells_in_group(number)
        statuses = np.empty((len(group), len(cells)), dtype=np.int8)
        statuses[:] = np.where(design.clears_donut(group.x), LACKING, IN_DONUT)[:, None]
        for outcome, cell in enumerate(cells):
            used = dataset.samples[cell].rows
            assert used is not None
            statuses[np.isin(group.rows, used, kind="table"), outcome] = USED
        full_sample.append(replace(group, y=group.x, statuses=statuses, sites=None))
    return replace(dataset, full_sample=tuple(full_sample))


def _treatments(dataset: Dataset, variables: Variables) -> Array | None:
    """Return the binary treatment for the whole table, coded as in the estimation sample."""
    if dataset.samples[0].binary_treatment is None:
        return None
    try:
        alone = variables.alone("treatment")
    except RDError:
        return None
    codes = np.full(variables.source.length, -1)
    rows = slice(None) if alone.rows is None else alone.rows
    codes[rows] = pd.factorize(alone.series["treatment"])[0]
    coding = np.full(codes.max() + 2, UNKNOWN, dtype=np.int8)
    for sample in dataset.samples:
        coding[codes[sample.rows]] = sample.d
    coding[-1] = UNKNOWN
    treatments = coding[codes]
    agrees = all((treatments[sample.rows] == sample.d).all() for sample in dataset.samples)
    return treatments if agrees else None


def _weightless_and_incomplete(full_sample: Variables, used: Variables) -> int:
    """Count the incomplete observations with a weight of zero, as nonrespondents often have."""
    weights = roles.read_weights(full_sample)
    if weights is None or weights.all():
        return 0
    own = roles.read_weights(used)
    assert own is not None
    is_complete = own == 0
    for _, present in used.outcomes.values():
        is_complete &= True if present is None else present
    return int(np.count_nonzero(weights == 0) - np.count_nonzero(is_complete))


def with_full_sample(dataset: Dataset, variables: Variables, design: Design) -> Dataset:
    """Attach the full sample, if a donut or missing values excluded any observations."""
    dropped = dataset.description.dropped
    is_complete = all(present is None for _, present in variables.outcomes.values())
    if is_complete and not (dropped.get("donut") or dropped.get("missing")):
        return dataset
    try:
        alone = variables.alone("running variable")
        whole = build_dataset(
            alone, replace(design, donut=0.0, fuzzy=False), dataset.description.along
        )
        if dataset.description.by or dataset.description.weights:
            unseen = variables.count_with_running_value() - len(alone.series["running variable"])
            unseen += _weightless_and_incomplete(alone, variables)
            dataset = replace(dataset, description=replace(dataset.description, unseen=unseen))
    except RDError:  # excluded observations hold unreadable values, so the checks do without
        return dataset
    groups = whole.samples
    if (treatments := _treatments(dataset, variables)) is not None:
        groups = tuple(replace(group, d=treatments[group.rows]) for group in groups)
    return with_statuses(dataset, groups, design)


def of_part(
    full_sample: Sequence[Sample], outcomes: Sequence[int], groups: Sequence[int]
) -> tuple[Sample, ...]:
    """Return the full sample of some groups, with the statuses for some outcomes."""
    if not full_sample:
        return ()
    kept = [full_sample[group] for group in groups]
    return tuple(replace(own, statuses=statuses_of(own)[:, list(outcomes)]) for own in kept)


def in_wider_donut(group: Sample, design: Design) -> Sample:
    """Give the status IN_DONUT to the observations inside a design's donut."""
    statuses = statuses_of(group).copy()
    statuses[~design.clears_donut(group.x)] = IN_DONUT
    return replace(group, statuses=statuses)
