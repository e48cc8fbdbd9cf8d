"""From named columns to each group's validated sample."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import patsy

from rdwald._base.aliases import Array
from rdwald._base.limits import MAX_GROUPS
from rdwald._core.kernels import EDGE
from rdwald._core.sample import SIDES, Sample, pick
from rdwald._exceptions import RDError
from rdwald._inputs import columns
from rdwald._inputs.clock import DAY, Clock, clock_of
from rdwald._inputs.design import Design
from rdwald._inputs.rounding import snapped
from rdwald._inputs.source import Source
from rdwald._inputs.variables import Variables, other_covariates

_RECODE = "the effects have the wrong sign: say which value is 1, as in I(column == value)."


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


def _running_name(variables: Variables) -> str:
    return f"The running variable {variables.names['running variable']!r}"


def running_clock(variables: Variables) -> Clock:
    return clock_of(variables.series["running variable"], _running_name(variables))


def _distance(variables: Variables, design: Design) -> Array:
    """The running variable less the cutoff, which must lie inside its range."""
    series, name = variables.series["running variable"], _running_name(variables)
    if design.clock.period is None and columns.is_dates(series) != design.dated:
        if design.dated:
            raise RDError(
                f"{name} does not hold dates, though cutoff is one: it has values such as "
                f"{str(series.iloc[0])!r}. Convert it with pandas.to_datetime and its format=."
            )
        raise RDError(f"{name} holds dates, so give cutoff as one, such as cutoff='2001-09-01'.")
    if isinstance(design.cutoff, str):
        values, x = series, design.clock.distances(series, design.cutoff, name)
    else:
        values = columns.as_numbers(
            series / DAY if design.clock.spans else series, name, variables.notes
        )
        exact = values - design.cutoff
        x = snapped(exact, {0.0, design.donut, -design.donut}, design.cutoff)
        if x is not exact and (moved := np.count_nonzero((x == 0) & (exact != 0))):
            variables.notes.append(
                f"{moved:,} rows differ from the cutoff only by rounding, and count as at it."
            )
    low, high = x.min(), x.max()
    if not design.is_below(low) or design.is_below(high):
        ends = pd.Series(values).take([x.argmin(), x.argmax()])
        raise RDError(
            f"cutoff={design.cutoff_text} leaves no rows on one side. {name} runs from "
            f"{ends.iloc[0]} to {ends.iloc[1]}. Set cutoff= to the threshold."
        )
    _check_scale(high - low, name)
    return np.asarray(x)


def _check_scale(spread: float, name: str) -> None:
    if spread < 1 / columns.LARGEST:
        raise RDError(f"{name} varies by only {spread:g}. Rescale it.")


def _varying(variables: Variables, role: str) -> Array:
    name = f"The {role} {variables.names[role]!r}"
    readings: list[str] = []
    values = columns.as_numbers(variables.series[role], name, readings)
    for reading in readings:
        variables.cautions.append((role, f"{reading} If that is the wrong way round, {_RECODE}"))
    spread = np.ptp(values)
    if spread == 0:
        raise RDError(
            f"{name} does not vary: it is constant at {values[0]:g} in the rows used. Check the "
            "column and any subset."
        )
    _check_scale(spread, name)
    return values


def _treatment(variables: Variables, design: Design) -> Array | None:
    if not design.fuzzy:
        return None
    d = _varying(variables, "treatment")
    treated: Array = d == 1
    if np.count_nonzero(treated) == np.count_nonzero(d):
        return treated
    if design.target.needs_binary_treatment:
        name, odd = variables.names["treatment"], d[(d != 0) & ~treated][0]
        raise RDError(
            f"The treatment {name!r} must be binary (0 or 1) for {design.target.title} at a jump, "
            f"but takes values such as {odd:g}. Recode it, or use estimand='mean'. If it is a "
            f"covariate, as after the first bar in R's RDHonest, write 'y ~ x | | {name}'."
        )
    low, high = d.min(), d.max()
    if np.all((d == low) | (d == high)):
        name = variables.names["treatment"]
        caution = (
            f"The treatment {name!r} takes only the values {low:g} and {high:g}, and is read as a "
            f"dose: the effect is for each unit from {low:g} up to {high:g}. If one of them means "
            f"treated, say which, as in I({name} == {low:g})."
        )
        variables.cautions.append(("treatment", caution))
    return d


def _weights(variables: Variables) -> Array | None:
    if "weights" not in variables.series:
        return None
    name = f"weights {variables.names['weights']!r}"
    weights = columns.as_numbers(variables.series["weights"], name, variables.notes)
    if weights.min() < 0:
        raise RDError(
            f"{name} are negative in {(weights < 0).sum():,} rows. Sampling weights must be zero "
            "or more: recode them or leave the rows out."
        )
    if not weights.any():
        raise RDError(f"{name} are all zero. Some must be positive.")
    return np.asarray(weights / weights.max())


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
    x = _distance(variables, design)
    y, d = _varying(variables, "outcome"), _treatment(variables, design)
    weights, dropped = _weights(variables), dict(variables.dropped)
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
