"""A fit's effects, and the statistics that need its data, as header entries and arrays."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from rdwald._base.aliases import Array
from rdwald._base.arguments import check_integer
from rdwald._base.limits import MAX_EFFECTS
from rdwald._estimands.base import Quantity
from rdwald._estimands.compliers import ARM_CDFS, ARM_QUANTILES
from rdwald._estimands.grids import DEFAULT_LEVELS, QUANTILES, THRESHOLDS
from rdwald._estimands.means import MEAN_EFFECTS, MEANS, PERCENT_RATIOS, Means
from rdwald._estimands.statistics import Statistic
from rdwald._estimands.unsmoothed import UNSMOOTHED
from rdwald._inference.index import ARM, ARMS, SCORE, Axis, Index
from rdwald._inference.joint import Joint
from rdwald._inputs.description import Description
from rdwald._methods.curve_scores import CURVE_SCORES
from rdwald._methods.pushing import FUNCTIONAL_DRAWS, FunctionalDraws
from rdwald._methods.quantile_sets import QUANTILE_SETS, REDUCED_FORM, QuantileSets
from rdwald._methods.ranks import RANK_DEPARTURES, RANK_JUMPS, SCORES
from rdwald._methods.woodruff import SHIFTED_QUANTILES, ShiftedQuantiles
from rdwald._storage.archive import Arrays, Header, Layout, listed, typed

_MOST_AXES = 4
_MOST_TABULATED = 1000  # critical values of the inverted band, or shifts of Woodruff's

# These statistics are sets of estimates, under these names in a file.
_JOINTS = {
    "reduced": REDUCED_FORM,
    "quantile": ARM_QUANTILES,
    "cdf": ARM_CDFS,
    "mean_effect": MEAN_EFFECTS,
    "ranks": RANK_JUMPS,
    "departures": RANK_DEPARTURES,
    "curves": CURVE_SCORES,
    "unsmoothed": UNSMOOTHED,
    "percent": PERCENT_RATIOS,
}
_NUMERIC_AXES = (QUANTILES.axis, THRESHOLDS.axis)
# The axes of each set of estimates, beside those of the outcomes and groups.
_OWN_AXES: dict[str, set[str]] = {
    "reduced": {QUANTILES.axis},
    "quantile": {ARM, QUANTILES.axis},
    "cdf": {ARM, THRESHOLDS.axis},
    "conventional": set(),
    "mean": {ARM},
    "mean_effect": set(),
    "percent": set(),
    "ranks": {SCORE},
    "departures": {SCORE},
    "curves": {SCORE},
    "unsmoothed": {QUANTILES.axis},
}


def _write_joint(name: str, joint: Joint, header: Header, arrays: Arrays) -> None:
    index = joint.index
    header["estimates"][name] = {
        "size": index.size,
        "axes": [{"name": key, "levels": axis.levels} for key, axis in index.axes.items()],
        "ratio": joint.is_ratio,
        "biased": joint.bias is not None,
    }
    codes = np.array([axis.codes for axis in index.axes.values()], dtype=np.int64)
    arrays[f"{name}.codes"] = codes.reshape(len(index.axes), index.size)
    arrays[f"{name}.values"] = joint.values
    arrays[f"{name}.first_stage"] = joint.first_stage
    arrays[f"{name}.cov"] = joint.cov
    if joint.bias is not None:
        arrays[f"{name}.bias"] = joint.bias
    if joint.first_stage_of is not None:
        arrays[f"{name}.first_stage_of"] = joint.first_stage_of


def write(effects: Joint, statistics: Mapping[Statistic[Any], Any]) -> tuple[Header, Arrays]:
    header: Header = {"estimates": {}, "tables": {}}
    arrays: Arrays = {}
    _write_joint("effect", effects, header, arrays)
    for name, statistic in _JOINTS.items():
        if statistic in statistics:
            _write_joint(name, statistics[statistic], header, arrays)
    if sets := statistics.get(QUANTILE_SETS):
        header["tables"]["sets"] = len(sets.radii)
        arrays["sets.radii"] = sets.radii
        arrays["sets.lower"] = sets.lower
        arrays["sets.upper"] = sets.upper
        arrays["sets.cov"] = sets.cov
    if shifted := statistics.get(SHIFTED_QUANTILES):
        header["tables"]["shifted"] = len(shifted.shifts)
        arrays["shifted.shifts"] = shifted.shifts
        arrays["shifted.values"] = shifted.values
        arrays["shifted.cov"] = shifted.cov
    if draws := statistics.get(FUNCTIONAL_DRAWS):
        header["tables"]["draws"] = len(draws.sample)
        arrays["draws"] = draws.sample
    if means := statistics.get(MEANS):
        _write_joint("conventional", means.conventional, header, arrays)
        arrays["conventional.df"] = means.df
        arrays["conventional.slopes"] = means.slopes
        if means.arms is not None:
            _write_joint("mean", means.arms, header, arrays)
    return header, arrays


def _joint_layout(name: str, entry: Header, cells: int, most: int) -> Layout:
    size = check_integer(f"the size of {name}", entry["size"], 1, most)
    axes = listed(entry, "axes", _MOST_AXES, dict)
    for axis in axes:
        typed(axis, "name", str)
        listed(axis, "levels", MAX_EFFECTS, str, int, float)
    layout: Layout = {
        f"{name}.codes": ((len(axes), size), "i"),
        f"{name}.values": ((size,), "f"),
        f"{name}.first_stage": ((cells,), "f"),
        f"{name}.cov": ((size + cells, size + cells), "f"),
    }
    if entry.get("biased"):
        layout[f"{name}.bias"] = (size + cells,), "f"
    if entry["ratio"]:
        layout[f"{name}.first_stage_of"] = (size,), "i"
    return layout


def _level_count(effect: Header, cells: int) -> int:
    for axis in effect["axes"]:
        if axis["name"] == QUANTILES.axis:
            if cells * len(axis["levels"]) != effect["size"]:
                raise ValueError("the effects do not match their quantiles")
            return len(axis["levels"])
    return len(DEFAULT_LEVELS)


def layout(header: Header, description: Description) -> Layout:
    """Return the arrays that go with a header, which must keep within the limits."""
    estimates = header["estimates"]
    cells = description.cell_count
    arrays = _joint_layout("effect", estimates["effect"], cells, MAX_EFFECTS)
    levels = _level_count(estimates["effect"], cells)
    largest_sizes = {
        "reduced": cells * levels,
        "unsmoothed": cells * levels,
        "quantile": 2 * cells * levels,
        "cdf": 2 * estimates["effect"]["size"],
        "conventional": cells,
        "mean": 2 * cells,
        "mean_effect": cells,
        "percent": cells,
        "ranks": len(SCORES) * cells,
        "departures": len(SCORES) * cells,
        "curves": len(SCORES) * cells,
    }
    for name, most in largest_sizes.items():
        if name in estimates:
            arrays |= _joint_layout(name, estimates[name], cells, most)
    if "conventional" in estimates:
        arrays["conventional.df"] = (cells,), "f"
        arrays["conventional.slopes"] = (cells, len(description.covariates)), "f"
    if "sets" in header["tables"]:
        radii = check_integer("the radii", header["tables"]["sets"], 1, _MOST_TABULATED)
        arrays["sets.radii"] = (radii,), "f"
        arrays["sets.lower"] = (cells, 2, levels, radii), "f"
        arrays["sets.upper"] = (cells, 2, levels, radii), "f"
        arrays["sets.cov"] = (cells, 2 * levels, 2 * levels), "f"
    if "shifted" in header["tables"]:
        shifts = check_integer("the shifts", header["tables"]["shifted"], 1, _MOST_TABULATED)
        arrays["shifted.shifts"] = (shifts,), "f"
        arrays["shifted.values"] = (cells, 2, levels, shifts), "f"
        arrays["shifted.cov"] = (2 * cells * levels, 2 * cells * levels), "f"
    if "draws" in header["tables"]:
        arrays["draws"] = (header["settings"]["n_boot"], estimates["effect"]["size"]), "f"
    return arrays


def _are_sound(axis: str, levels: list[Any]) -> bool:
    if axis in _NUMERIC_AXES:
        return not any(isinstance(level, str) for level in levels)
    return set(levels) <= set({ARM: ARMS, SCORE: SCORES}.get(axis, levels))


def check_axes(header: Header, description: Description, quantity: Quantity) -> None:
    """Raise an error if the estimates' axes do not match the rest of the header."""
    if quantity.has_draws != ("draws" in header["tables"]) and not header["design"]["kink"]:
        raise ValueError("the draws do not match the derivation")
    of_cells = description.cell_index.axes
    of_effect = set() if quantity.points is None else {quantity.points.axis}
    for name, entry in header["estimates"].items():
        axes = {axis["name"]: axis["levels"] for axis in entry["axes"]}
        if axes.keys() != of_cells.keys() | _OWN_AXES.get(name, of_effect):
            raise ValueError(f"the axes of {name} do not match the design")
        counts_match = all(len(axes[axis]) == len(of_cells[axis].levels) for axis in of_cells)
        if not (counts_match and all(map(_are_sound, axes, axes.values()))):
            raise ValueError(f"the levels of {name} do not match the design")


def check_codes(codes: Array, count: int) -> Array:
    if codes.min() < 0 or codes.max() >= count:
        raise ValueError("a code refers to a level or first stage that is not there")
    return codes


def read_joint(name: str, header: Header, arrays: Arrays) -> Joint:
    entry = header["estimates"][name]
    axes = {}
    for axis, codes in zip(entry["axes"], arrays[f"{name}.codes"], strict=True):
        axes[axis["name"]] = Axis(axis["levels"], check_codes(codes, len(axis["levels"])))
    first_stage = arrays[f"{name}.first_stage"]
    first_stage_of = None
    if entry["ratio"]:
        first_stage_of = check_codes(arrays[f"{name}.first_stage_of"], len(first_stage))
    return Joint(
        index=Index(entry["size"], axes),
        values=arrays[f"{name}.values"],
        first_stage=first_stage,
        cov=arrays[f"{name}.cov"],
        first_stage_of=first_stage_of,
        bias=arrays[f"{name}.bias"] if entry.get("biased") else None,
    )


def read_statistics(header: Header, arrays: Arrays) -> dict[Statistic[Any], Any]:
    estimates = header["estimates"]
    statistics: dict[Statistic[Any], Any] = {}
    for name, statistic in _JOINTS.items():
        if name in estimates:
            statistics[statistic] = read_joint(name, header, arrays)
    if "sets" in header["tables"]:
        statistics[QUANTILE_SETS] = QuantileSets(
            levels=np.array(statistics[ARM_QUANTILES].index.levels(QUANTILES.axis)),
            radii=arrays["sets.radii"],
            lower=arrays["sets.lower"],
            upper=arrays["sets.upper"],
            cov=arrays["sets.cov"],
        )
    if "shifted" in header["tables"]:
        statistics[SHIFTED_QUANTILES] = ShiftedQuantiles(
            shifts=arrays["shifted.shifts"],
            values=arrays["shifted.values"],
            cov=arrays["shifted.cov"],
        )
    if "draws" in header["tables"]:
        cells = len(arrays["effect.first_stage"])
        statistics[FUNCTIONAL_DRAWS] = FunctionalDraws(arrays["draws"], cells)
    if "conventional" in estimates:
        statistics[MEANS] = Means(
            conventional=read_joint("conventional", header, arrays),
            df=arrays["conventional.df"],
            slopes=arrays["conventional.slopes"],
            arms=read_joint("mean", header, arrays) if "mean" in estimates else None,
        )
    return statistics
