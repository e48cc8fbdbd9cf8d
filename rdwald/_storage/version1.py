"""The reader of format version 1, which release 0.1.0 wrote. Do not edit it.

It turns a header and arrays into those of version 2. It imports nothing from the package, and has
its own copy of that release's limits and rules, so that no later change can reach it.
"""

from typing import Any

import numpy as np

_MOST_POINTS, _MOST_GROUPS, _MOST_EFFECTS, _MOST_COLUMNS = 1000, 500, 4000, 2000
_DEFAULT_LEVELS, _RADII, _WEAK_F = 17, 420, 30.0
_POINT_AXES = {"quantile": "quantile", "cdf": "threshold", "mean": None}
_ARM_PARTS = ["cdf", "effect", "quantile", "reduced", "sets"]


def _within(name: str, value: Any, low: int, high: int) -> int:
    if not isinstance(value, int) or not low <= value <= high:
        raise ValueError(f"{name} lies outside {low:,} to {high:,}")
    return value


def layout(header: dict[str, Any]) -> dict[str, tuple[tuple[int, ...], str]]:
    """The shape and the dtype kinds that each array must have."""
    about, listed = header["about"], header["arrays"]
    _within("n_boot", header["settings"]["n_boot"], 99, 1_000_000)
    groups = _within("the number of groups", len(about["groups"]) or 1, 1, _MOST_GROUPS)
    points = _within("the grid", listed["effect.grid"][0], 1, _MOST_POINTS)
    _within("the number of effects", groups * points, 1, _MOST_EFFECTS)
    joints, shapes = {"effect": (points, 1)}, {}
    if sorted(header["parts"]) == _ARM_PARTS:
        of_quantiles = header["design"]["estimand"] == "quantile"
        levels = points if of_quantiles else _DEFAULT_LEVELS
        thresholds = _within("the thresholds", listed["cdf.grid"][0], 1, points)
        joints |= {"reduced": (levels, 1), "quantile": (levels, 2), "cdf": (thresholds, 2)}
        shapes = {
            "sets.radii": (_RADII,),
            "sets.lower": (groups, 2, levels, _RADII),
            "sets.upper": (groups, 2, levels, _RADII),
            "sets.cov": (groups, 2 * levels, 2 * levels),
        }
    found: dict[str, tuple[tuple[int, ...], str]] = {k: (v, "f") for k, v in shapes.items()}
    for name, (count, arms) in joints.items():
        side = groups * (arms * count + 1)
        found[f"{name}.grid"] = (count,), "f"
        found[f"{name}.values"] = (groups, arms * count), "f"
        found[f"{name}.first_stage"] = (groups,), "f"
        found[f"{name}.cov"] = (side, side), "f"
        found[f"{name}.ratio"] = (), "b"
    return found | _sample_layout(header, groups)


def _sample_layout(header: dict[str, Any], groups: int) -> dict[str, tuple[tuple[int, ...], str]]:
    about = header["about"]
    if not header["samples"]:
        return {}
    columns = _within("the number of covariates", len(about["covariates"]), 0, _MOST_COLUMNS)
    sizes = [header["arrays"][f"sample{index}.x"][0] for index in range(groups)]
    if sum(_within("a group's rows", size, 2, about["nobs"]) for size in sizes) != about["nobs"]:
        raise ValueError("the groups' rows do not add up")
    found: dict[str, tuple[tuple[int, ...], str]] = {}
    for index, size in enumerate(sizes):
        own = {"x": ((size,), "f"), "y": ((size,), "f"), "n_left": ((), "i")}
        if header["design"]["fuzzy"]:
            own["d"] = (size,), "bf"
        if columns:
            own["z"] = (size, columns), "f"
        if about["weights"] is not None:
            own["weights"] = (size,), "f"
        if about["cluster"] is not None:
            own["clusters"] = (size,), "i"
        found |= {f"sample{index}.{name}": value for name, value in own.items()}
    return found


def _joint(
    name: str, axes: dict[str, list[Any]], old: dict[str, Any]
) -> tuple[dict[str, Any], dict[str, Any]]:
    values, ratio = old[f"{name}.values"], bool(old[f"{name}.ratio"])
    codes = np.indices([len(levels) for levels in axes.values()]).reshape(len(axes), values.size)
    arrays = {
        f"{name}.codes": codes,
        f"{name}.values": values.ravel(),
        f"{name}.first_stage": old[f"{name}.first_stage"],
        f"{name}.cov": old[f"{name}.cov"],
    }
    if ratio:
        arrays[f"{name}.owner"] = np.repeat(np.arange(len(values)), values.shape[1])
    listed = [{"name": axis, "levels": levels} for axis, levels in axes.items()]
    return {"size": values.size, "axes": listed, "ratio": ratio}, arrays


def _automatic(header: dict[str, Any], old: dict[str, Any]) -> dict[str, str]:
    """Release 0.1.0 inverted for a weak first stage, and for quantiles of an outcome with atoms."""
    stage = old["effect.first_stage"]
    variance = np.diag(old["effect.cov"])[-len(stage) :]
    weak = bool((stage[variance > 0] ** 2 / variance[variance > 0] < _WEAK_F).any())
    atom = header["findings"]["atom"] > 0
    inverts = {"effect": atom and not old["effect.ratio"], "quantile": atom, "cdf": False}
    return {name: "inversion" if weak or own else "studentized" for name, own in inverts.items()}


def upgrade(header: dict[str, Any], old: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    about, settings, smoother = header["about"], header["settings"], header["settings"]["smoother"]
    arrays = {key: value for key, value in old.items() if key.startswith(("sets.", "sample"))}
    point_axes = {"effect": _POINT_AXES[header["design"]["estimand"]]}
    if "sets.radii" in old:
        point_axes |= {"reduced": "quantile", "quantile": "quantile", "cdf": "threshold"}
    estimates = {}
    for name, axis in point_axes.items():
        axes = {"group": about["groups"]} if about["groups"] else {}
        if name in ("quantile", "cdf"):
            axes["arm"] = ["untreated", "treated"]
        if axis is not None:
            axes[axis] = old[f"{name}.grid"].tolist()
        estimates[name], own = _joint(name, axes, old)
        arrays |= own
    samples = [
        {"rows": len(old[f"sample{index}.x"]), "below": int(arrays.pop(f"sample{index}.n_left"))}
        for index in range(header["samples"])
    ]
    upgraded = {
        "format": header["format"],
        "version": 2,
        "written_by": header["written_by"],
        "design": header["design"],
        "data": about,
        "settings": {
            "degree": smoother["degree"],
            "bias_correction": smoother["bias_correction"],
            "kernel": smoother["kernel"],
            "cov_type": smoother["cov_type"],
            "covariate_leverage": smoother["covariate_correction"],
            "bandwidth_rule": settings["rule"],
            "bandwidth": settings["h"],
            "bias_bandwidth": settings["b"],
            "detrend": settings["detrend"],
            "n_boot": settings["n_boot"],
            "seed": settings["seed"],
        },
        "findings": {key: value for key, value in header["findings"].items() if key != "binary"},
        "auto": _automatic(header, old),
        "estimates": estimates,
        "samples": samples,
    }
    return upgraded, arrays
