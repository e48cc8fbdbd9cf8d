"""Every row that has a running value, whether or not a fit can use it.

Sorting shows in all of these rows, and attrition in those that lack a value.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rdwald._core.sample import Sample
from rdwald._exceptions import RDError
from rdwald._inputs.dataset import Dataset, build_dataset
from rdwald._inputs.design import Design
from rdwald._inputs.variables import Variables

USED = 0
LACKING = 1  # an outcome, the treatment or a covariate
IN_DONUT = 2


def with_statuses(dataset: Dataset, groups: Sequence[Sample], design: Design) -> Dataset:
    """Add each group's rows, marked by what becomes of them for each outcome."""
    everyone = []
    for number, group in enumerate(groups):
        assert group.rows is not None
        cells = dataset.description.cells_in_group(number)
        statuses = np.empty((len(group), len(cells)), dtype=np.int8)
        statuses[:] = np.where(design.clears_donut(group.x), LACKING, IN_DONUT)[:, None]
        for outcome, cell in enumerate(cells):
            used = dataset.samples[cell].rows
            assert used is not None
            statuses[np.isin(group.rows, used, kind="table"), outcome] = USED
        everyone.append(replace(group, y=statuses))
    return replace(dataset, everyone=tuple(everyone))


def with_everyone(dataset: Dataset, variables: Variables, design: Design) -> Dataset:
    """Add the rows that a donut or missing values took away, if they took any."""
    dropped = dataset.description.dropped
    is_complete = all(present is None for _, present in variables.outcomes.values())
    if is_complete and not (dropped.get("donut") or dropped.get("missing")):
        return dataset
    try:
        whole = build_dataset(variables.of_running_alone(), replace(design, donut=0.0, fuzzy=False))
    except RDError:  # the other rows hold values that cannot be read, so the checks do without
        return dataset
    return with_statuses(dataset, whole.samples, design)


def of_part(
    everyone: Sequence[Sample], outcomes: Sequence[int], groups: Sequence[int]
) -> tuple[Sample, ...]:
    """Keep some groups' rows, with their statuses for some outcomes."""
    if not everyone:
        return ()
    return tuple(replace(everyone[g], y=everyone[g].y[:, list(outcomes)]) for g in groups)


def in_wider_donut(group: Sample, design: Design) -> Sample:
    """Mark the rows that a design's donut holds."""
    statuses = group.y.copy()
    statuses[~design.clears_donut(group.x)] = IN_DONUT
    return replace(group, y=statuses)
