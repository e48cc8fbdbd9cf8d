"""The options of a fit, checked against each other and against the design."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from rdwald._core.bandwidth import RULES
from rdwald._core.kernels import KERNELS
from rdwald._core.weights import Smoother
from rdwald._exceptions import RDError
from rdwald._inputs.arguments import check_choice, check_flag, check_integer, check_numbers
from rdwald._inputs.design import Design, check_distance
from rdwald._typing import Array, Pair

DEFAULT_QUANTILES = [level / 100 for level in range(10, 91, 5)]
MAX_GRID = 1000
MAX_EFFECTS = 4000
MAX_DRAWS = 1_000_000
_KINK_DEGREE = 1
_INDEPENDENT = ("HC0", "HC1", "HC2", "HC3")
_CLUSTERED = ("cluster", "CR0", "CR1", "CR3")


@dataclass(frozen=True)
class Options:
    """None stands for what the data are to decide."""

    smoother: Smoother
    grid: list[float] | None
    rule: str | None  # None where the user gave the bandwidth
    h: Pair | None
    b: Pair | None
    detrend: bool | None
    n_boot: int
    seed: int


def _distinct(name: str, values: Array) -> Array:
    if len(np.unique(values)) < len(values):
        raise RDError(f"{name} repeats a value. List each once.")
    return np.sort(values)


def _check_thresholds(given: Any) -> Array:
    return _distinct("thresholds", check_numbers("thresholds", given, MAX_GRID))


def check_quantiles(given: Any) -> Array:
    values = check_numbers("quantiles", given, MAX_GRID)
    if np.abs(values).max() < 2:  # so that np.arange's 0.30000000000000004 is 0.3
        values = values.round(7 if np.asarray(given).dtype == np.float32 else 10)
    if values.min() <= 0 or values.max() >= 1:
        raise RDError(
            "quantiles must lie strictly between 0 and 1, as in [0.25, 0.5], but run from "
            f"{values.min():g} to {values.max():g}. Divide percentages by 100."
        )
    return _distinct("quantiles", values)


def _grid(design: Design, groups: int, given: Mapping[str, Any]) -> list[float] | None:
    for name, owner in (("quantiles", "quantile"), ("thresholds", "cdf")):
        if given[name] is not None and design.estimand != owner:
            raise RDError(
                f"{name} applies to estimand={owner!r}, but this model has "
                f"estimand={design.estimand!r}."
            )
    name = "quantiles" if design.estimand == "quantile" else "thresholds"
    grid = {"quantile": DEFAULT_QUANTILES, "mean": [0.0], "cdf": None}[design.estimand]
    if given[name] is not None:
        check = check_quantiles if name == "quantiles" else _check_thresholds
        grid = check(given[name]).tolist()
    if (count := groups * len(grid or DEFAULT_QUANTILES)) > MAX_EFFECTS:
        raise RDError(
            f"{groups} groups times the {name} make {count:,} effects; the limit is "
            f"{MAX_EFFECTS:,}. Ask for fewer {name} or groups."
        )
    return grid


def check_bandwidth(name: str, value: Any, design: Design) -> Pair:
    many = isinstance(value, list | tuple) or np.ndim(value) == 1
    sides = [check_distance(name, v, design.dated) for v in (value if many else [value, value])]
    if len(sides) != 2 or min(sides) == 0:
        raise RDError(f"{name} must be a positive number or a pair (left, right), not {value!r}.")
    return sides[0], sides[1]


def _covariance(given: Mapping[str, Any]) -> tuple[str, bool, Any]:
    """The estimator, whether it is the default one, and the clusters."""
    kind, cluster, keywords = given["cov_type"], given["cluster"], given["cov_kwds"]
    keywords = {} if keywords is None else keywords
    if not isinstance(keywords, Mapping) or set(keywords) - {"groups", "use_correction"}:
        raise RDError("cov_kwds must be a dict with the keys 'groups' and 'use_correction' only.")
    if "groups" in keywords:
        if cluster is not None:
            raise RDError("Give the clusters once: as cluster= or in cov_kwds, not both.")
        cluster = keywords["groups"]
    if kind is None:
        kind = "cluster" if cluster is not None or keywords else None
    else:
        kind = check_choice("cov_type", kind, _INDEPENDENT + _CLUSTERED)
    if kind in _CLUSTERED and cluster is None:
        raise RDError(f"cov_type={kind!r} needs cluster= or cov_kwds={{'groups': ...}}.")
    if kind in _INDEPENDENT and (cluster is not None or keywords):
        raise RDError(
            f"cov_type={kind!r} treats rows as independent, so it takes no cluster or cov_kwds. "
            f"With clusters use one of {', '.join(_CLUSTERED)}."
        )
    if "use_correction" in keywords and kind != "cluster":
        raise RDError(
            f"use_correction goes with cov_type='cluster'; {kind!r} fixes the correction."
        )
    if kind == "cluster":
        corrected = check_flag("use_correction", keywords.get("use_correction", True))
        return "CR3" if corrected else "CR0", corrected, cluster
    return kind or "HC3", kind is None, cluster


def _detrend(value: Any, design: Design, smoother: Smoother) -> bool | None:
    reason = None
    if design.estimand == "mean":
        reason = "the local polynomial already removes the trend from a mean"
    elif design.estimand == "cdf" and design.kink:
        reason = "the trend is part of a distribution function's change in slope"
    elif smoother.order == 0:
        reason = "a fit of degree 0 without bias correction has no trend"
    if isinstance(value, str):
        check_choice("detrend", value, ("auto",))
        return False if reason else None
    if check_flag("detrend", value) and reason:
        raise RDError(f"detrend=True does not apply here: {reason}. Leave it out.")
    return bool(value)


def check_seed(seed: Any) -> int:
    if isinstance(seed, np.random.Generator):
        return int(seed.integers(2**63))
    return check_integer("seed (or a numpy Generator)", seed, 0, 2**64 - 1)


def check_options(design: Design, groups: int, given: Mapping[str, Any]) -> tuple[Options, Any]:
    """The options, and the clusters as they were given."""
    cov_type, is_default, cluster = _covariance(given)
    degree = (_KINK_DEGREE if design.kink else 1) if given["degree"] is None else given["degree"]
    smoother = Smoother(
        int(design.kink),
        check_integer("degree", degree, int(design.kink), 4),
        check_flag("bias_correction", given["bias_correction"]),
        check_choice("kernel", given["kernel"], KERNELS),
        cov_type,
        is_default,
    )
    rule = h = b = None
    if isinstance(given["bandwidth"], str):
        rule = check_choice("bandwidth (or a number, or a pair)", given["bandwidth"], RULES)
    else:
        h = check_bandwidth("bandwidth", given["bandwidth"], design)
    if given["bias_bandwidth"] is not None:
        if not smoother.bias_correction:
            raise RDError("bias_bandwidth has no use with bias_correction=False. Drop one of them.")
        b = check_bandwidth("bias_bandwidth", given["bias_bandwidth"], design)
    options = Options(
        smoother,
        _grid(design, groups, given),
        rule,
        h,
        b,
        _detrend(given["detrend"], design, smoother),
        check_integer("n_boot", given["n_boot"], 99, MAX_DRAWS),
        check_seed(given["seed"]),
    )
    return options, cluster
