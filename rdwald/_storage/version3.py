"""The reader of format version 3, which release 0.3.0 wrote. Do not edit it.

It turns a header and arrays into those of version 4. It imports nothing from the package, and has
its own copy of that release's limits and constants, so that no later change can reach it.
"""

from typing import Any

_Header = dict[str, Any]
_Layout = dict[str, tuple[tuple[int, ...], str]]

_MOST_CELLS = 500
_MOST_EFFECTS = 4000
_MOST_COLUMNS = 2000
_MOST_AXES = 4
_MOST_ROWS = 2**40
_MOST_TABULATED = 1000
_DEFAULT_LEVELS = 17
_SCORES = 5

# Releases 0.1.0 to 0.3.0 made bands and tests from their estimates by these constants.
_RULES = {
    "weak_f": 30.0,
    "very_weak_f": 8.0,
    "ample_kink_f": 100.0,
    "max_skew_of_ratio": 0.05,
    "max_skew_of_quantile": 0.035,
    "nullity_weights": (1.0, 0.5, 0.25),
    "homogeneity_weights": (1.0, 0.25),
    "staircase_steps": 64,
    "combined_radii": (0.04, 150, 60),
    "outer_draws": 3,
}

# A result of version 2 lacks these keys.
_DESIGN_DEFAULTS = {"period_step": 1, "rounded": None, "step": 0.0}
_SETTINGS_DEFAULTS = {"ample_rows": 0, "watches_gaps": False, "curvature": None}
_CELL_DEFAULTS = {"weight": None, "singletons": 0, "covariate_error": False, "lags": None}
_AUTO_DEFAULTS = {"pointwise": "studentized", "edition": 2}


def _within(name: str, value: Any, low: int, high: int) -> int:
    if not isinstance(value, int) or not low <= value <= high:
        raise ValueError(f"{name} lies outside {low:,} to {high:,}")
    return value


def _joint_layout(name: str, entry: _Header, cells: int, most: int) -> _Layout:
    size = _within(f"the size of {name}", entry["size"], 1, most)
    axes = _within(f"the number of axes of {name}", len(entry["axes"]), 0, _MOST_AXES)
    arrays: _Layout = {
        f"{name}.codes": ((axes, size), "i"),
        f"{name}.values": ((size,), "f"),
        f"{name}.first_stage": ((cells,), "f"),
        f"{name}.cov": ((size + cells, size + cells), "f"),
    }
    if entry.get("biased"):
        arrays[f"{name}.bias"] = (size + cells,), "f"
    if entry["ratio"]:
        arrays[f"{name}.first_stage_of"] = (size,), "i"
    return arrays


def _level_count(effect: _Header, cells: int) -> int:
    for axis in effect["axes"]:
        if axis["name"] == "quantile":
            if cells * len(axis["levels"]) != effect["size"]:
                raise ValueError("the effects do not match their quantiles")
            return len(axis["levels"])
    return _DEFAULT_LEVELS


def _estimates_layout(estimates: _Header, cells: int, levels: int) -> _Layout:
    largest_sizes = {
        "reduced": cells * levels,
        "quantile": 2 * cells * levels,
        "cdf": 2 * estimates["effect"]["size"],
        "conventional": cells,
        "mean": 2 * cells,
        "mean_effect": cells,
        "ranks": _SCORES * cells,
        "departures": _SCORES * cells,
        "curves": _SCORES * cells,
    }
    arrays: _Layout = {}
    for name, most in largest_sizes.items():
        if name in estimates:
            arrays |= _joint_layout(name, estimates[name], cells, most)
    return arrays


def _tables_layout(tables: _Header, cells: int, levels: int) -> _Layout:
    arrays: _Layout = {}
    if "sets" in tables:
        radii = _within("the number of radii", tables["sets"], 1, _MOST_TABULATED)
        arrays["sets.radii"] = (radii,), "f"
        arrays["sets.lower"] = (cells, 2, levels, radii), "f"
        arrays["sets.upper"] = (cells, 2, levels, radii), "f"
        arrays["sets.cov"] = (cells, 2 * levels, 2 * levels), "f"
    if "shifted" in tables:
        shifts = _within("the number of shifts", tables["shifted"], 1, _MOST_TABULATED)
        arrays["shifted.shifts"] = (shifts,), "f"
        arrays["shifted.values"] = (cells, 2, levels, shifts), "f"
        arrays["shifted.cov"] = (2 * cells * levels, 2 * cells * levels), "f"
    return arrays


def _samples_layout(header: _Header, cells: int) -> _Layout:
    data = header["data"]
    samples = header["samples"]
    if not samples:
        return {}
    nobs = _within("nobs", data["nobs"], 1, _MOST_ROWS)
    sizes = [_within("a group's rows", entry["rows"], 2, nobs) for entry in samples]
    if len(samples) != cells or not nobs <= sum(sizes) <= max(len(data["outcomes"]), 1) * nobs:
        raise ValueError("the groups' rows do not add up")
    arrays: _Layout = {}
    for number, size in enumerate(sizes):
        own: _Layout = {"x": ((size,), "f"), "y": ((size,), "f")}
        if header["design"]["fuzzy"]:
            own["d"] = (size,), "bf"
        if data["covariates"]:
            own["z"] = (size, len(data["covariates"])), "f"
        if data["weights"] is not None:
            own["weights"] = (size,), "f"
        if data["cluster"] is not None:
            own["clusters"] = (size,) if data["ways"] == 1 else (size, 3), "i"
        if data["absorbed"]:
            own["factors"] = (size, len(data["absorbed"])), "i"
        if data["outcomes"]:
            own["units"] = (size,), "i"
        arrays |= {f"sample{number}.{key}": value for key, value in own.items()}
    return arrays


def layout(header: _Header) -> _Layout:
    """Return the shape and the dtype kinds that each array must have."""
    data = header["data"]
    estimates = header["estimates"]
    draws = _within("n_boot", header["settings"]["n_boot"], 99, 1_000_000)
    _within("the number of fixed effects", len(data["absorbed"]), 0, 2)
    columns = _within("the number of covariates", len(data["covariates"]), 0, _MOST_COLUMNS)
    cells = max(len(data["outcomes"]), 1) * max(len(data["groups"]), 1)
    _within("the number of cells", cells, 1, _MOST_CELLS)
    arrays = _joint_layout("effect", estimates["effect"], cells, _MOST_EFFECTS)
    levels = _level_count(estimates["effect"], cells)
    arrays |= _estimates_layout(estimates, cells, levels)
    arrays |= _tables_layout(header["tables"], cells, levels)
    if "conventional" in estimates:
        arrays["conventional.df"] = (cells,), "f"
        arrays["conventional.slopes"] = (cells, columns), "f"
    if "draws" in header["tables"]:
        arrays["draws"] = (draws, estimates["effect"]["size"]), "f"
    return arrays | _samples_layout(header, cells)


def _design(old: _Header) -> _Header:
    design = _DESIGN_DEFAULTS | old
    keys = {
        "period": "period",
        "step": "period_step",
        "spans": "spans",
        "zone": "zone",
        "wall": "wall_clock",
    }
    clock = {key: design.pop(old_key) for key, old_key in keys.items()}
    return design | {"clock": clock}


def _quantiles(header: _Header) -> list[float] | None:
    """Return the quantiles that were fitted, if any were."""
    if derivation := header.get("derivation"):
        return list(derivation["quantiles"]) or None
    for axis in header["estimates"]["effect"]["axes"]:
        if axis["name"] == "quantile":
            return list(axis["levels"])
    return None


def _request_and_decisions(header: _Header) -> tuple[_Header, _Header]:
    """Version 3 did not keep the request, so this one is the nearest that gives the same refits."""
    old = _SETTINGS_DEFAULTS | header["settings"]
    source = old["curvature"]["source"] if old["curvature"] else None
    bounds = old["curvature"] and {"limits": old["curvature"]["bounds"]}
    asked = bounds if source == "given" else None
    if source == "auto":
        asked = {"limits": [[None, None]] * len(bounds["limits"])}
    drops_correction = source == "gap, reselected"
    rule = old["bandwidth_rule"]
    groups = max(len(header["data"]["groups"]), 1)
    kept = ("degree", "kernel", "ample_rows", "cov_type", "cov_parameters", "n_boot", "seed")
    request = {key: old[key] for key in kept} | {
        "guards_rare_events": False,
        "bias_correction": drops_correction or old["bias_correction"],
        "bandwidths": {
            "h": rule or old["bandwidths"],
            "b": None if rule else old["bias_bandwidths"],
            "separate_by": old["separate_by"],
        },
        "outcomes": [
            {"points": _quantiles(header), "detrend": flag} for flag in old["detrend"][::groups]
        ],
        "curvature": asked,
        "watches_gaps": old["watches_gaps"],
        "may_drop_correction": drops_correction,
    }
    decided = {
        "h": old["bandwidths"],
        "b": old["bias_bandwidths"],
        "detrend": old["detrend"],
        "curvature": bounds,
        "drops_correction": [drops_correction] * len(old["detrend"]),
    }
    return request, decided


def upgrade(header: _Header, arrays: dict[str, Any]) -> tuple[_Header, dict[str, Any]]:
    data = dict(header["data"])
    data["captions"] = data.pop("labels", {"names": {}, "values": {}})
    automatic = _AUTO_DEFAULTS | header["auto"]
    automatic["across_groups"] = automatic["effect"]
    rules = _RULES | {"edition": automatic.pop("edition")}
    request, decided = _request_and_decisions(header)
    cells = [_CELL_DEFAULTS | cell | {"rests_on_no_bend": False} for cell in header["cells"]]
    kept = ("format", "written_by", "estimated_by", "combination", "estimates", "tables", "samples")
    upgraded: _Header = {key: header[key] for key in kept} | {
        "version": 4,
        "design": _design(header["design"]),
        "data": data,
        "settings": request,
        "decided": decided,
        "rules": rules,
        "findings": header["findings"] | {"cells": cells},
        "auto": automatic,
        "derivation": header.get("derivation"),
        "everyone": [],
    }
    return upgraded, arrays
