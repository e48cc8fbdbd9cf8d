"""A fit's observations, as header entries and arrays."""

from collections.abc import Sequence

import numpy as np

from rdwald._base.arguments import check_integer
from rdwald._core.sample import Sample
from rdwald._inputs.dataset import Dataset
from rdwald._inputs.description import Description
from rdwald._storage.archive import Arrays, Header, Layout
from rdwald._storage.estimates import check_codes

_SHARED = ("x", "d", "weights", "clusters", "units", "along")
_COLUMNS = {
    "sample": (*_SHARED, "y", "z", "factors", "sites"),
    "full_sample": (*_SHARED, "statuses"),
}


def _write(prefix: str, samples: Sequence[Sample], arrays: Arrays) -> list[Header]:
    entries = []
    for number, sample in enumerate(samples):
        entries.append({"rows": len(sample), "below": sample.n_left})
        for column in _COLUMNS[prefix]:
            if getattr(sample, column) is not None:
                arrays[f"{prefix}{number}.{column}"] = getattr(sample, column)
    return entries


def write(dataset: Dataset) -> tuple[Header, Arrays]:
    arrays: Arrays = {}
    header = {
        "samples": _write("sample", dataset.samples, arrays),
        "full_sample": _write("full_sample", dataset.full_sample, arrays),
    }
    for entry, sample in zip(header["samples"], dataset.samples, strict=True):
        entry["has_sites"] = sample.sites is not None
    for entry, group in zip(header["full_sample"], dataset.full_sample, strict=True):
        entry["has_treatment"] = group.d is not None
    return header, arrays


def _shared_layout(entry: Header, description: Description, most: int) -> tuple[int, Layout]:
    """Return the sample size, and the layout of the columns that the full sample has too."""
    size = check_integer("a group's rows", entry["rows"], 2, most)
    check_integer("a group's rows below the cutoff", entry["below"], 1, size - 1)
    columns: Layout = {"x": ((size,), "f")}
    if description.weights is not None:
        columns["weights"] = (size,), "f"
    if description.grouping.overlaps:
        columns |= {"weights": ((size,), "f"), "units": ((size,), "i"), "along": ((size,), "f")}
    if description.cluster is not None:
        columns["clusters"] = (size,) if description.ways == 1 else (size, 3), "i"
    return size, columns


def _sample_layout(entry: Header, description: Description, fuzzy: bool) -> Layout:
    size, columns = _shared_layout(entry, description, description.nobs)
    columns["y"] = (size,), "f"
    if fuzzy:
        columns["d"] = (size,), "bf"
    if description.covariates:
        columns["z"] = (size, len(description.covariates)), "f"
    if description.absorbed:
        columns["factors"] = (size, len(description.absorbed)), "i"
    if description.outcomes:
        columns["units"] = (size,), "i"
    if entry.get("has_sites"):
        columns["sites"] = (size,), "i"
    return columns


def _full_sample_layout(entry: Header, description: Description) -> Layout:
    most = description.nobs + sum(description.dropped.values())
    size, columns = _shared_layout(entry, description, most)
    if entry["has_treatment"]:
        columns["d"] = (size,), "i"
    return columns | {"statuses": ((size, len(description.outcome_names)), "i")}


def layout(header: Header, description: Description, fuzzy: bool) -> Layout:
    entries = header["samples"]
    if len(header["full_sample"]) not in (0, description.group_count if entries else 0):
        raise ValueError("the rows that were left out do not match the groups")
    if not entries:
        return {}
    rows = sum(entry["rows"] for entry in entries)
    sharing = len(description.outcome_names)
    if description.grouping.overlaps:
        sharing = description.cell_count
    most_rows = sharing * description.nobs
    if len(entries) != description.cell_count or not description.nobs <= rows <= most_rows:
        raise ValueError("the groups' rows do not add up")
    arrays = {}
    for number, entry in enumerate(entries):
        for column, expected in _sample_layout(entry, description, fuzzy).items():
            arrays[f"sample{number}.{column}"] = expected
    for number, entry in enumerate(header["full_sample"]):
        for column, expected in _full_sample_layout(entry, description).items():
            arrays[f"full_sample{number}.{column}"] = expected
    return arrays


def _with_small_codes(arrays: Arrays) -> Arrays:
    """Renumber clusters, units and sites from zero, as a refit allocates up to the largest code."""
    arrays = dict(arrays)
    for column in ("clusters", "units", "sites"):
        if keys := [key for key in arrays if key.endswith(f".{column}")]:
            present = np.unique(np.concatenate([arrays[key] for key in keys]))
            for key in keys:
                arrays[key] = np.searchsorted(present, arrays[key])
    return arrays


def _check(sample: Sample, description: Description) -> None:
    for column, factor in enumerate(description.absorbed):
        assert sample.factors is not None
        check_codes(sample.factors[:, column], min(factor.levels, np.iinfo(np.int32).max))
    if sample.units is not None:
        for side in sample.sides:
            if (np.diff(sample.units[side]) <= 0).any():
                raise ValueError("the rows that cells share are out of order")


def _read(prefix: str, entries: Sequence[Header], arrays: Arrays) -> tuple[Sample, ...]:
    samples = []
    for number, entry in enumerate(entries):
        keys = {column: f"{prefix}{number}.{column}" for column in _COLUMNS[prefix]}
        columns = {column: arrays[key] for column, key in keys.items() if key in arrays}
        samples.append(Sample(n_left=entry["below"], **{"y": columns["x"]} | columns))
    return tuple(samples)


def read(header: Header, arrays: Arrays, description: Description) -> Dataset:
    arrays = _with_small_codes(arrays)
    samples = _read("sample", header["samples"], arrays)
    for sample in samples:
        _check(sample, description)
    return Dataset(samples, description, _read("full_sample", header["full_sample"], arrays))
