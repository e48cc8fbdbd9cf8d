"""Format version 2: a fit as a header and arrays, and back.

A key that is added must be optional, with a default that gives version 1's behaviour.
"""

from typing import TypeAlias

import numpy as np

from rdwald._base.aliases import Array
from rdwald._base.arguments import check_integer
from rdwald._base.limits import MAX_EFFECTS
from rdwald._core.sample import Sample
from rdwald._estimands.arms import Arms
from rdwald._estimands.grids import DEFAULT_LEVELS, QUANTILES
from rdwald._estimands.means import Means
from rdwald._estimands.quantile_sets import RADII
from rdwald._fitting.fit import Fit, known_means, means_builder, window_builder
from rdwald._inference.index import Axis, Index
from rdwald._inference.joint import Joint
from rdwald._inference.quantile_inversion import QuantileSets
from rdwald._inference.woodruff import SHIFTS, ShiftedQuantiles
from rdwald._inputs.dataset import Dataset
from rdwald._inputs.description import Description
from rdwald._storage import facts
from rdwald._storage.archive import Header, Layout

Arrays: TypeAlias = dict[str, Array]
_MOST_AXES = 4


def _write_index(name: str, index: Index, arrays: Arrays) -> Header:
    codes = np.array([axis.codes for axis in index.axes.values()], dtype=np.int64)
    arrays[f"{name}.codes"] = codes.reshape(len(index.axes), index.size)
    axes = [{"name": key, "levels": axis.levels} for key, axis in index.axes.items()]
    return {"size": index.size, "axes": axes}


def _write_joint(name: str, joint: Joint, arrays: Arrays) -> Header:
    arrays[f"{name}.values"] = joint.values
    arrays[f"{name}.first_stage"] = joint.first_stage
    arrays[f"{name}.cov"] = joint.cov
    if joint.owner is not None:
        arrays[f"{name}.owner"] = joint.owner
    return _write_index(name, joint.index, arrays) | {"ratio": joint.owner is not None}


def _write_sample(name: str, sample: Sample, arrays: Arrays) -> Header:
    columns = {"x": sample.x, "y": sample.y, "d": sample.d, "z": sample.z}
    columns |= {"weights": sample.weights, "clusters": sample.clusters}
    columns |= {"factors": sample.factors, "units": sample.units}
    arrays |= {f"{name}.{key}": values for key, values in columns.items() if values is not None}
    return {"rows": len(sample), "below": sample.n_left}


def write(fit: Fit) -> tuple[Header, Arrays]:
    """Everything is computed first, so that later releases need not reproduce it."""
    header, joints = facts.write(fit), {"effect": fit.fitted}
    arrays: Arrays = {}
    if (arms := fit.arms) is not None:
        if fit.dataset.samples:
            arms.complete()
        header["shifted"] = arms.has_shifted
        if arms.has_shifted:
            arrays |= {"shifted.values": arms.shifted.values, "shifted.cov": arms.shifted.cov}
        joints |= {"reduced": arms.reduced, "quantile": arms.quantiles, "cdf": arms.cdfs}
        arrays |= {"sets.radii": arms.sets.radii, "sets.cov": arms.sets.cov}
        arrays |= {"sets.lower": arms.sets.lower, "sets.upper": arms.sets.upper}
    if (means := fit.means()) is not None:
        joints |= {"conventional": means.conventional}
        joints |= {} if means.arms is None else {"mean": means.arms}
        arrays |= {"conventional.df": means.df, "conventional.slopes": means.slopes}
    header["estimates"] = {name: _write_joint(name, each, arrays) for name, each in joints.items()}
    header["samples"] = [
        _write_sample(f"sample{number}", sample, arrays)
        for number, sample in enumerate(fit.dataset.samples)
    ]
    return header, arrays


def _index_layout(name: str, entry: Header, most: int) -> tuple[int, Layout]:
    size = check_integer(f"the size of {name}", entry["size"], 1, most)
    axes = facts.listed(entry, "axes", _MOST_AXES, dict)
    for axis in axes:
        facts.typed(axis, "name", str)
        facts.listed(axis, "levels", MAX_EFFECTS, str, int, float)
    return size, {f"{name}.codes": ((len(axes), size), "i")}


def _joint_layout(name: str, entry: Header, stages: int, most: int) -> Layout:
    size, found = _index_layout(name, entry, most)
    found[f"{name}.values"] = (size,), "f"
    found[f"{name}.first_stage"] = (stages,), "f"
    found[f"{name}.cov"] = (size + stages, size + stages), "f"
    if entry["ratio"]:
        found[f"{name}.owner"] = (size,), "i"
    return found


def _arms_layout(header: Header, cells: int) -> Layout:
    estimates, effect = header["estimates"], header["estimates"]["effect"]
    axes = {axis["name"]: axis["levels"] for axis in effect["axes"]}
    levels = len(axes.get(QUANTILES.axis, DEFAULT_LEVELS))
    if QUANTILES.axis in axes and cells * levels != effect["size"]:
        raise ValueError("the effects do not match their quantiles")
    found = _joint_layout("reduced", estimates["reduced"], cells, cells * levels)
    found |= _joint_layout("quantile", estimates["quantile"], cells, 2 * cells * levels)
    found |= _joint_layout("cdf", estimates["cdf"], cells, 2 * effect["size"])
    found["sets.radii"] = (len(RADII),), "f"
    found["sets.lower"] = found["sets.upper"] = (cells, 2, levels, len(RADII)), "f"
    found["sets.cov"] = (cells, 2 * levels, 2 * levels), "f"
    if header.get("shifted"):
        found["shifted.values"] = (cells, 2, levels, len(SHIFTS)), "f"
        found["shifted.cov"] = (2 * cells * levels, 2 * cells * levels), "f"
    return found


def _sample_layout(name: str, entry: Header, about: Description, fuzzy: bool) -> Layout:
    size = check_integer("a group's rows", entry["rows"], 2, about.nobs)
    check_integer("a group's rows below the cutoff", entry["below"], 1, size - 1)
    found: Layout = {"x": ((size,), "f"), "y": ((size,), "f")}
    if fuzzy:
        found["d"] = (size,), "bf"
    if about.covariates:
        found["z"] = (size, len(about.covariates)), "f"
    if about.weights is not None:
        found["weights"] = (size,), "f"
    if about.cluster is not None:
        found["clusters"] = (size,) if about.ways == 1 else (size, 3), "i"
    if about.absorbed:
        found["factors"] = (size, len(about.absorbed)), "i"
    if about.outcomes:
        found["units"] = (size,), "i"
    return {f"{name}.{key}": value for key, value in found.items()}


def layout(header: Header) -> Layout:
    """The arrays that go with a header, once that is seen to keep within the limits."""
    for read_part in (facts.read_settings, facts.read_findings, facts.read_automatic):
        read_part(header)
    facts.read_combination(header)
    design, about = facts.read_design(header), facts.read_description(header)
    cells, estimates, samples = len(about.cells), header["estimates"], header["samples"]
    found = _joint_layout("effect", estimates["effect"], cells, MAX_EFFECTS)
    if "quantile" in estimates:
        found |= _arms_layout(header, cells)
    if "conventional" in estimates:
        found |= _joint_layout("conventional", estimates["conventional"], cells, cells)
        found["conventional.df"] = (cells,), "f"
        found["conventional.slopes"] = (cells, len(about.covariates)), "f"
    if "mean" in estimates:
        found |= _joint_layout("mean", estimates["mean"], cells, 2 * cells)
    rows = sum(each["rows"] for each in samples)
    if samples and not (
        len(samples) == cells
        and 0 <= rows - about.nobs <= (len(about.outcome_names) - 1) * about.nobs
    ):
        raise ValueError("the groups' rows do not add up")
    for number, entry in enumerate(samples):
        found |= _sample_layout(f"sample{number}", entry, about, design.fuzzy)
    return found


def _positions(codes: Array, count: int) -> Array:
    if codes.min() < 0 or codes.max() >= count:
        raise ValueError("a code refers to a level or first stage that is not there")
    return codes


def _read_index(name: str, entry: Header, arrays: Arrays) -> Index:
    axes = {
        axis["name"]: Axis(axis["levels"], _positions(codes, len(axis["levels"])))
        for axis, codes in zip(entry["axes"], arrays[f"{name}.codes"], strict=True)
    }
    return Index(entry["size"], axes)


def _read_joint(name: str, header: Header, arrays: Arrays) -> Joint:
    entry, stages = header["estimates"][name], arrays[f"{name}.first_stage"]
    owner = _positions(arrays[f"{name}.owner"], len(stages)) if entry["ratio"] else None
    index = _read_index(name, entry, arrays)
    return Joint(index, arrays[f"{name}.values"], stages, arrays[f"{name}.cov"], owner)


def _read_samples(header: Header, arrays: Arrays) -> tuple[Sample, ...]:
    arrays = _with_small_codes(arrays, len(header["samples"]))
    samples = [
        Sample(
            x=arrays[f"sample{number}.x"],
            y=arrays[f"sample{number}.y"],
            n_left=entry["below"],
            d=arrays.get(f"sample{number}.d"),
            z=arrays.get(f"sample{number}.z"),
            weights=arrays.get(f"sample{number}.weights"),
            clusters=arrays.get(f"sample{number}.clusters"),
            factors=arrays.get(f"sample{number}.factors"),
            units=arrays.get(f"sample{number}.units"),
        )
        for number, entry in enumerate(header["samples"])
    ]
    return tuple(samples)


def _with_small_codes(arrays: Arrays, count: int) -> Arrays:
    """Clusters and rows numbered from zero again: a refit allocates up to the largest code."""
    found = dict(arrays)
    for kind in ("clusters", "units"):
        if f"sample0.{kind}" in arrays:
            keys = [f"sample{number}.{kind}" for number in range(count)]
            present = np.unique(np.concatenate([arrays[key] for key in keys]))
            found |= {key: np.searchsorted(present, arrays[key]) for key in keys}
    return found


def _check_codes(sample: Sample, about: Description) -> None:
    for column, each in enumerate(about.absorbed):
        assert sample.factors is not None
        _positions(sample.factors[:, column], min(each.levels, np.iinfo(np.int32).max))
    units = sample.units
    if units is not None and any((np.diff(units[side]) <= 0).any() for side in sample.sides):
        raise ValueError("the rows that outcomes share are out of order")


def _restore(arms: Arms, header: Header, arrays: Arrays) -> None:
    arms.reduced = _read_joint("reduced", header, arrays)
    arms.quantiles = _read_joint("quantile", header, arrays)
    arms.cdfs = _read_joint("cdf", header, arrays)
    arms.sets = QuantileSets(
        levels=np.array(arms.quantiles.index.levels(QUANTILES.axis)),
        radii=arrays["sets.radii"],
        lower=arrays["sets.lower"],
        upper=arrays["sets.upper"],
        cov=arrays["sets.cov"],
    )
    if header.get("shifted"):
        values, cov = arrays["shifted.values"], arrays["shifted.cov"]
        arms.shifted = ShiftedQuantiles(arms.sets.levels, values, cov)


def _read_means(header: Header, arrays: Arrays) -> Means:
    arms = _read_joint("mean", header, arrays) if "mean" in header["estimates"] else None
    conventional = _read_joint("conventional", header, arrays)
    return Means(conventional, arrays["conventional.df"], arrays["conventional.slopes"], arms)


def read(header: Header, arrays: Arrays) -> Fit:
    design, settings = facts.read_design(header), facts.read_settings(header)
    dataset = Dataset(_read_samples(header, arrays), facts.read_description(header))
    for sample in dataset.samples:
        _check_codes(sample, dataset.about)
    effect, arms = _read_joint("effect", header, arrays), None
    if "quantile" in header["estimates"]:
        arms = Arms(effect.index, window_builder(design, dataset, settings))
        _restore(arms, header, arrays)
    means = means_builder(design, dataset, settings)
    if "conventional" in header["estimates"]:
        means = known_means(_read_means(header, arrays))
    combination = facts.read_combination(header)
    findings, automatic = facts.read_findings(header), facts.read_automatic(header)
    return Fit(design, dataset, settings, findings, effect, arms, means, automatic, combination)
