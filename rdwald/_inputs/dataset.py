"""From named columns to each cell's validated sample."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import patsy

from rdwald._base.aliases import Array
from rdwald._base.limits import MAX_GROUPS
from rdwald._core.sample import SIDES, Sample, pick
from rdwald._exceptions import RDError
from rdwald._inputs import columns, roles
from rdwald._inputs.description import Description  # pickles of 0.1.0 look for it here
from rdwald._inputs.design import Design
from rdwald._inputs.source import Source
from rdwald._inputs.variables import Variables, other_covariates


def group_sizes(samples: Sequence[Sample], groups: int) -> tuple[int, ...]:
    """Each group's rows that have any outcome."""
    if len(samples) == groups:
        return tuple(len(sample) for sample in samples)
    sizes = []
    for group in range(groups):
        units = [sample.units for sample in samples[group::groups] if sample.units is not None]
        shared = all(each is units[0] for each in units)
        sizes.append(len(units[0] if shared else pd.unique(np.concatenate(units))))
    return tuple(sizes)


@dataclass(frozen=True)
class Dataset:
    samples: tuple[Sample, ...]  # one for each cell; empty once the rows have been removed
    about: Description

    def require_rows(self, purpose: str) -> tuple[Sample, ...]:
        if not self.samples:
            raise RDError(f"{purpose} needs the rows of the data, which were removed. Fit again.")
        return self.samples

    def with_samples(self, samples: list[Sample], **changes: Any) -> "Dataset":
        sizes = group_sizes(samples, self.about.group_count)
        return Dataset(tuple(samples), replace(self.about, nobs=sum(sizes), sizes=sizes, **changes))


def _group_rows(variables: Variables, keep: Array) -> tuple[list[Any], list[Array]]:
    """The groups' labels, and the rows of each."""
    if len(variables.all_groups) > MAX_GROUPS:
        raise RDError(
            f"by has {len(variables.all_groups):,} groups; the limit is {MAX_GROUPS}. Bin a "
            "continuous column first, as with pandas.qcut."
        )
    codes, labels = columns.as_groups(variables.series["by"], "by")
    if empty := [label for label in variables.all_groups if label not in labels]:
        raise RDError(
            f"by: the group {empty[0]!r} is empty once rows with missing values are dropped. "
            "Leave it out with subset=."
        )
    rows = np.flatnonzero(keep)
    codes = codes.astype(np.int16).take(rows)
    ends = np.cumsum(np.bincount(codes, minlength=len(labels)))
    return labels, np.split(rows.take(np.argsort(codes, kind="stable")), ends[:-1])


def _describe(
    variables: Variables, labels: list[Any], nobs: int, dropped: dict[str, int]
) -> Description:
    names, matrix, outcomes = variables.names, variables.covariates, list(variables.outcomes)
    if matrix is not None and not (matrix.names or matrix.absorbed):
        raise RDError("Each covariate has a single category, so none can adjust. Leave them out.")
    if len(outcomes) * len(labels) > MAX_GROUPS or len(outcomes) > MAX_GROUPS:
        raise RDError(f"Outcomes times groups exceed the limit of {MAX_GROUPS}. Fit fewer at once.")
    return Description(
        names.get("formula"),
        ", ".join(outcomes),
        names["running variable"],
        names.get("treatment"),
        [] if matrix is None else matrix.names,
        names.get("weights"),
        names.get("by"),
        labels,
        nobs,
        {reason: count for reason, count in dropped.items() if count},
        variables.missing,
        list(dict.fromkeys(variables.notes)),
        cautions=tuple(dict.fromkeys(variables.cautions)),
        outcomes=tuple(outcomes) if len(outcomes) > 1 else (),
        absorbed=() if matrix is None else matrix.absorbed,
    )


def _for_each_outcome(
    shared: list[Sample], rows: list[Array], outcomes: list[Array]
) -> list[Sample]:
    """The groups' samples again for each outcome, less the rows where it is missing (NaN)."""
    ends = np.cumsum([len(sample) for sample in shared])
    shared = [
        replace(sample, units=np.arange(end - len(sample), end))
        for sample, end in zip(shared, ends, strict=True)
    ]
    samples = []
    for y in outcomes:
        for sample, own in zip(shared, rows, strict=True):
            sample = replace(sample, y=y.take(own))
            absent = np.isnan(sample.y)
            samples.append(sample.take(np.flatnonzero(~absent)) if absent.any() else sample)
    return samples


def build_dataset(variables: Variables, design: Design) -> Dataset:
    x = roles.read_distance(variables, design)
    outcomes, d = roles.read_outcomes(variables), roles.read_treatment(variables, design)
    weights, dropped = roles.read_weights(variables), dict(variables.dropped)
    keep = design.outside_donut(x) if design.donut else np.ones(len(x), dtype=bool)
    dropped["donut"] = len(x) - int(np.count_nonzero(keep))
    if weights is not None:
        dropped["zero weight"] = int(np.count_nonzero(keep & (weights == 0)))
        keep &= weights > 0
    below = design.is_below(x)
    labels: list[Any] = []
    if "by" in variables.names:
        labels, groups = _group_rows(variables, keep)
        sides = [(rows[below[rows]], rows[~below[rows]]) for rows in groups]
    else:
        sides = [(np.flatnonzero(below & keep), np.flatnonzero(~below & keep))]
    groups, matrix = [np.concatenate(pair) for pair in sides], variables.covariates
    roles.note_pooling(variables, groups)
    about = _describe(variables, labels, int(np.count_nonzero(keep)), dropped)
    samples = [
        Sample(
            x.take(rows),
            outcomes[0].take(rows),
            len(left),
            pick(d, rows),
            None if matrix is None else matrix.take(rows),
            pick(weights, rows),
            rows=rows if variables.rows is None else variables.rows.take(rows),
            factors=None if matrix is None else pick(matrix.factors, rows),
        )
        for rows, (left, _) in zip(groups, sides, strict=True)
    ]
    if about.outcomes:
        samples = _for_each_outcome(samples, groups, outcomes)
    return check_sides(Dataset(tuple(samples), about))


def check_sides(dataset: Dataset) -> Dataset:
    for index, sample in enumerate(dataset.samples):
        for name, side in zip(SIDES, sample.sides, strict=True):
            if side.start == side.stop:
                raise RDError(
                    f"{dataset.about.in_cell(index)}No rows are left {name} the cutoff. Check "
                    "by, subset, donut, the weights and missing values."
                )
    return dataset


def _cluster_codes(ways: Sequence[pd.Series]) -> Array:
    codes = [columns.as_codes(series, "cluster") for series in ways]
    if len(codes) == 1:
        return codes[0]
    crossed = pd.factorize(codes[0] * (codes[1].max() + 2) + codes[1])[0]
    return np.column_stack([*codes, crossed])


def add_clusters(dataset: Dataset, source: Source | None, cluster: Any) -> Dataset:
    """Attach cluster codes, dropping the rows that have none."""
    if source is None:
        raise RDError("cluster cannot be matched to the rows of a loaded model. Build it again.")
    ways = source.resolve_several(cluster, "cluster")
    if len(ways) > 2:
        raise RDError(
            f"cluster names {len(ways)} columns, and clustering in more than two ways is not "
            "offered. Where one is nested in another, the coarser alone is enough."
        )
    name, samples = " and ".join(name for _, name in ways), []
    absent = np.any([columns.is_missing(series, "cluster") for series, _ in ways], axis=0)
    codes = _cluster_codes([series for series, _ in ways])
    for sample in dataset.samples:
        assert sample.rows is not None
        coded = replace(sample, clusters=codes.take(sample.rows, axis=0))
        samples.append(coded.take(np.flatnonzero(~absent[sample.rows])) if absent.any() else coded)
    dropped = dict(dataset.about.dropped)
    if lost := dataset.about.nobs - sum(group_sizes(samples, dataset.about.group_count)):
        if dataset.about.missing == "raise":
            raise RDError(
                f"cluster {name!r} is missing in {lost:,} rows and missing='raise'. Fill them, or "
                "use missing='drop'."
            )
        dropped["missing"] = dropped.get("missing", 0) + lost
    found = (columns.rounded_labels(series, f"cluster {own!r}") for series, own in ways)
    cautions = (*dataset.about.cautions, *(("cluster", each) for each in found if each))
    return check_sides(
        dataset.with_samples(
            samples, cluster=name, ways=len(ways), dropped=dropped, cautions=cautions
        )
    )


def swap_covariates(
    dataset: Dataset, source: Source | None, covariates: Any, scope: patsy.EvalEnvironment
) -> Dataset:
    """The same rows with other covariates, less the rows that lack one."""
    if source is None:
        raise RDError("New covariates cannot be matched to the rows of a loaded result. Fit again.")
    in_use = np.zeros(source.length, dtype=bool)
    for sample in dataset.require_rows("A balance check"):
        in_use[sample.rows] = True
    variables = other_covariates(covariates, source, scope, in_use)
    if (matrix := variables.covariates) is None or not matrix.names:
        raise RDError(f"covariates names no variable that varies: {covariates!r}.")
    kept = np.arange(source.length) if variables.rows is None else variables.rows
    position = np.full(source.length, -1)
    position[kept] = np.arange(len(kept))
    samples = []
    for sample in dataset.samples:
        complete = sample.take(np.flatnonzero(position[sample.rows] >= 0))
        samples.append(replace(complete, z=matrix.take(position[complete.rows]), factors=None))
    return check_sides(dataset.with_samples(samples, covariates=matrix.names, absorbed=()))
