"""From named columns to each group's validated sample."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import patsy

from rdwald._base.aliases import Array
from rdwald._base.limits import MAX_GROUPS
from rdwald._core.kernels import EDGE
from rdwald._core.sample import SIDES, Sample, pick
from rdwald._exceptions import RDError
from rdwald._inputs import columns, roles
from rdwald._inputs.design import Design
from rdwald._inputs.source import Source
from rdwald._inputs.variables import Variables, other_covariates


@dataclass(frozen=True)
class Description:
    """What the data are called, and which rows were left out. It holds no row."""

    formula: str | None
    outcome: str
    running: str
    treatment: str | None
    covariates: list[str]
    weights: str | None
    by: str | None
    groups: list[Any]
    nobs: int
    dropped: dict[str, int]
    missing: str
    notes: list[str]
    cluster: str | None = None
    cautions: tuple[tuple[str, str], ...] = ()  # a role, and how its column was read
    reduced: bool = False  # the effects are those of crossing the cutoff

    def in_group(self, index: int) -> str:
        """The start of a message about one group."""
        return "" if self.by is None else f"In the group {self.by} = {self.groups[index]!r}: "

    @contextmanager
    def naming_group(self, index: int) -> Iterator[None]:
        try:
            yield
        except RDError as error:
            raise RDError(f"{self.in_group(index)}{error}") from None


@dataclass(frozen=True)
class Dataset:
    samples: tuple[Sample, ...]  # empty once the rows have been removed
    about: Description

    def require_rows(self, purpose: str) -> tuple[Sample, ...]:
        if not self.samples:
            raise RDError(f"{purpose} needs the rows of the data, which were removed. Fit again.")
        return self.samples

    def with_samples(self, samples: list[Sample], **changes: Any) -> "Dataset":
        nobs = sum(len(sample) for sample in samples)
        return Dataset(tuple(samples), replace(self.about, nobs=nobs, **changes))


def _group_rows(variables: Variables, keep: Array) -> tuple[list[Any], list[Array]]:
    """The groups' labels, and the rows of each."""
    if len(variables.all_groups) > MAX_GROUPS:
        raise RDError(
            f"by has {len(variables.all_groups):,} groups; the limit is {MAX_GROUPS}. Bin a "
            "continuous column first, as with pandas.qcut."
        )
    codes, labels = columns.as_groups(variables.series["by"], "by")
    if caution := columns.rounded_labels(variables.series["by"], "by"):
        variables.cautions.append(("by", caution))
    if empty := [label for label in variables.all_groups if label not in labels]:
        raise RDError(
            f"by: the group {empty[0]!r} is empty once rows with missing values are dropped. "
            "Leave it out with subset=."
        )
    rows = np.flatnonzero(keep)
    codes = codes.astype(np.int16).take(rows)
    ends = np.cumsum(np.bincount(codes, minlength=len(labels)))
    return labels, np.split(rows.take(np.argsort(codes, kind="stable")), ends[:-1])


def build_dataset(variables: Variables, design: Design) -> Dataset:
    names, notes = variables.names, variables.notes
    x = roles.read_distance(variables, design)
    y, d = roles.read_varying(variables, "outcome"), roles.read_treatment(variables, design)
    weights, dropped = roles.read_weights(variables), dict(variables.dropped)
    keep = np.abs(x) >= design.donut * (1 - EDGE) if design.donut else np.ones(len(x), dtype=bool)
    dropped["donut"] = len(x) - int(np.count_nonzero(keep))
    if weights is not None:
        dropped["zero weight"] = int(np.count_nonzero(keep & (weights == 0)))
        keep &= weights > 0
    below = design.is_below(x)
    labels: list[Any] = []
    if "by" in names:
        labels, groups = _group_rows(variables, keep)
        sides = [(rows[below[rows]], rows[~below[rows]]) for rows in groups]
    else:
        sides = [(np.flatnonzero(below & keep), np.flatnonzero(~below & keep))]
    matrix = variables.covariates
    about = Description(
        names.get("formula"),
        names["outcome"],
        names["running variable"],
        names.get("treatment"),
        [] if matrix is None else matrix.names,
        names.get("weights"),
        names.get("by"),
        labels,
        int(np.count_nonzero(keep)),
        {reason: count for reason, count in dropped.items() if count},
        variables.missing,
        list(dict.fromkeys(notes)),
        cautions=tuple(dict.fromkeys(variables.cautions)),
    )
    if matrix is not None and not matrix.names:
        raise RDError("Each covariate has a single category, so none can adjust. Leave them out.")
    samples = []
    for pair in sides:
        rows = np.concatenate(pair)
        samples.append(
            Sample(
                x.take(rows),
                y.take(rows),
                len(pair[0]),
                pick(d, rows),
                None if matrix is None else matrix.take(rows),
                pick(weights, rows),
                rows=rows if variables.rows is None else variables.rows.take(rows),
            )
        )
    return check_sides(Dataset(tuple(samples), about))


def check_sides(dataset: Dataset) -> Dataset:
    for index, sample in enumerate(dataset.samples):
        for name, side in zip(SIDES, sample.sides, strict=True):
            if side.start == side.stop:
                raise RDError(
                    f"{dataset.about.in_group(index)}No rows are left {name} the cutoff. Check "
                    "by, subset, donut, the weights and missing values."
                )
    return dataset


def add_clusters(dataset: Dataset, source: Source | None, cluster: Any) -> Dataset:
    """Attach cluster codes, dropping the rows that have none."""
    if source is None:
        raise RDError("cluster cannot be matched to the rows of a loaded model. Build it again.")
    series, name = source.resolve(cluster, "cluster")
    absent, samples = columns.is_missing(series, "cluster"), []
    codes = columns.as_codes(series, "cluster")
    for sample in dataset.samples:
        assert sample.rows is not None
        coded = replace(sample, clusters=codes.take(sample.rows))
        samples.append(coded.take(np.flatnonzero(~absent[sample.rows])) if absent.any() else coded)
    dropped = dict(dataset.about.dropped)
    if lost := dataset.about.nobs - sum(len(sample) for sample in samples):
        if dataset.about.missing == "raise":
            raise RDError(
                f"cluster {name!r} is missing in {lost:,} rows and missing='raise'. Fill them, or "
                "use missing='drop'."
            )
        dropped["missing"] = dropped.get("missing", 0) + lost
    cautions = dataset.about.cautions
    if caution := columns.rounded_labels(series, f"cluster {name!r}"):
        cautions = (*cautions, ("cluster", caution))
    return check_sides(
        dataset.with_samples(samples, cluster=name, dropped=dropped, cautions=cautions)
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
    if variables.covariates is None or not variables.covariates.names:
        raise RDError(f"covariates names no variable that varies: {covariates!r}.")
    kept = np.arange(source.length) if variables.rows is None else variables.rows
    position = np.full(source.length, -1)
    position[kept] = np.arange(len(kept))
    samples = []
    for sample in dataset.samples:
        complete = sample.take(np.flatnonzero(position[sample.rows] >= 0))
        samples.append(replace(complete, z=variables.covariates.take(position[complete.rows])))
    return check_sides(dataset.with_samples(samples, covariates=variables.covariates.names))
