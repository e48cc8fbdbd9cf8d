"""The reader of format version 4, which release 0.4.0 wrote. Do not edit it.

It turns a header and arrays into those of version 5. It imports nothing from the package, and has
its own copy of that release's limits, so that no later change can reach it.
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

# A result of version 4 lacks these constants. These values keep its numbers.
_LATER_RULES = {
    "least_f_in_average": 3.84,
    "max_cost_of_common_df": 1.05,
    "few_compliers": 60,
    "ample_arm_df": 1,
    "least_arm_df": 3,
}
_RENAMED = {"smeared": "is_blurred", "rests_on_no_bend": "ignores_bias_in_gap"}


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
        "unsmoothed": cells * levels,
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


def _shared_columns(entry: _Header, data: _Header, most: int) -> tuple[int, _Layout]:
    size = _within("a group's rows", entry["rows"], 2, most)
    columns: _Layout = {"x": ((size,), "f")}
    if data["weights"] is not None:
        columns["weights"] = (size,), "f"
    if data.get("along"):
        columns |= {"weights": ((size,), "f"), "units": ((size,), "i"), "along": ((size,), "f")}
    if data["cluster"] is not None:
        columns["clusters"] = (size,) if data["ways"] == 1 else (size, 3), "i"
    return size, columns


def _samples_layout(header: _Header, cells: int) -> _Layout:
    data = header["data"]
    samples = header["samples"]
    nobs = _within("nobs", data["nobs"], 1, _MOST_ROWS)
    sharing = cells if data.get("along") else max(len(data["outcomes"]), 1)
    if len(samples) != cells or not nobs <= sum(each["rows"] for each in samples) <= sharing * nobs:
        raise ValueError("the groups' rows do not add up")
    arrays: _Layout = {}
    for number, entry in enumerate(samples):
        size, own = _shared_columns(entry, data, nobs)
        own["y"] = (size,), "f"
        if header["design"]["fuzzy"]:
            own["d"] = (size,), "bf"
        if data["covariates"]:
            own["z"] = (size, len(data["covariates"])), "f"
        if data["absorbed"]:
            own["factors"] = (size, len(data["absorbed"])), "i"
        if data["outcomes"]:
            own["units"] = (size,), "i"
        arrays |= {f"sample{number}.{key}": value for key, value in own.items()}
    return arrays


def _everyone_layout(header: _Header) -> _Layout:
    data = header["data"]
    if len(header["everyone"]) not in (0, max(len(data["groups"]), 1)):
        raise ValueError("the rows that were left out do not match the groups")
    most = min(data["nobs"] + sum(data["dropped"].values()), _MOST_ROWS)
    arrays: _Layout = {}
    for number, entry in enumerate(header["everyone"]):
        size, own = _shared_columns(entry, data, most)
        own["y"] = (size, max(len(data["outcomes"]), 1)), "i"
        if entry["has_treatment"]:
            own["d"] = (size,), "i"
        arrays |= {f"everyone{number}.{key}": value for key, value in own.items()}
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
    if header["samples"]:
        arrays |= _samples_layout(header, cells) | _everyone_layout(header)
    return arrays


def _findings(old: _Header) -> _Header:
    """Rename what was found. A warning was one text, which now stands as its danger."""
    warnings = [{"category": kind, "danger": text, "advice": ""} for kind, text in old["warnings"]]
    return {_RENAMED.get(key, key): entry for key, entry in old.items()} | {"warnings": warnings}


def _settings(header: _Header) -> _Header:
    """Give all the effects the least degrees of freedom of any, as they had until then."""
    settings = dict(header["settings"])
    settings["cov_parameters"] = settings["cov_parameters"] | {"common_df": True}
    if header["rules"]["edition"] < 4:  # such a file does not say which options were named
        is_usual = settings["degree"] == 1 and settings["bias_correction"]
        settings["may_drop_correction"] = is_usual and settings["bandwidths"]["h"] == "mse"
    return settings


def _array_name(old: str) -> str:
    owner, _, column = old.partition(".")
    if not owner.startswith("everyone"):
        return old
    return f"{owner.replace('everyone', 'full_sample')}.{'statuses' if column == 'y' else column}"


def upgrade(header: _Header, arrays: dict[str, Any]) -> tuple[_Header, dict[str, Any]]:
    """Return the header and the arrays of version 5."""
    data = header["data"]
    absorbed = [{key: own[key] for key in ("name", "levels")} for own in data["absorbed"]]
    cells = [_findings(own) for own in header["findings"]["cells"]]
    changed = {
        "version": 5,
        "data": data | {"absorbed": absorbed},
        "settings": _settings(header),
        "decided": header["decided"] | {"inherits_bandwidths": data["reduced"]},
        "rules": _LATER_RULES | header["rules"],
        "findings": _findings(header["findings"]) | {"cells": cells},
        "exponentiated": False,
        "full_sample": header["everyone"],
    }
    return header | changed, {_array_name(name): array for name, array in arrays.items()}
