"""The options of a fit, checked against each other and against the design."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, get_args

import numpy as np

from rdwald._base.aliases import Array, Pair
from rdwald._base.arguments import check_choice, check_flag, check_integer
from rdwald._base.choices import BandwidthRule, CovType, Kernel
from rdwald._base.limits import MAX_DEGREE, MAX_DRAWS, MAX_EFFECTS, MAX_SEED, MIN_DRAWS
from rdwald._core.variance import VARIANCES, Independent, Variance, variance_named
from rdwald._core.weights import Smoother
from rdwald._estimands.grids import DEFAULT_LEVELS, QUANTILES, THRESHOLDS, Grid
from rdwald._estimands.registry import names_where
from rdwald._exceptions import RDError
from rdwald._inputs.design import Design, check_distance

_INDEPENDENT = [name for name, kind in VARIANCES.items() if kind is Independent]
_CLUSTERED = [name for name in get_args(CovType) if name not in _INDEPENDENT]


@dataclass(frozen=True)
class Options:
    """None stands for what the data are to decide."""

    smoother: Smoother
    variance: Variance
    points: Array | None
    h: Pair | str  # or the rule that selects it
    b: Pair | None
    detrend: bool | None
    n_boot: int
    seed: int
    smeared: bool = False  # detrending is off because it was found to do harm
    rare_points: bool = False  # they were default ones, and few rows lay beyond some


def _refuse_points(grid: Grid, design: Design) -> None:
    raise RDError(
        f"{grid.option} applies to estimand={names_where(lambda each: each.grid is grid)}, but "
        f"this model has estimand={design.estimand!r}."
    )


def check_points(design: Design, groups: int, quantiles: Any, thresholds: Any) -> Array | None:
    own, given = design.target.grid, {QUANTILES: quantiles, THRESHOLDS: thresholds}
    for grid, values in given.items():
        if values is not None and grid is not own:
            _refuse_points(grid, design)
    if own is None:
        return None
    points = None if given.get(own) is None else own.check(given[own])
    if (count := groups * len(DEFAULT_LEVELS if points is None else points)) > MAX_EFFECTS:
        raise RDError(
            f"{groups} groups times the {own.option} make {count:,} effects; the limit is "
            f"{MAX_EFFECTS:,}. Ask for fewer {own.option} or groups."
        )
    return points


def check_bandwidth(name: str, value: Any, design: Design) -> Pair:
    many = isinstance(value, list | tuple) or np.ndim(value) == 1
    sides = [check_distance(name, v, design.unit) for v in (value if many else [value, value])]
    if len(sides) != 2 or min(sides) == 0:
        raise RDError(f"{name} must be a positive number or a pair (left, right), not {value!r}.")
    return sides[0], sides[1]


def _beyond_donut(name: str, value: Any, design: Design) -> Pair:
    pair = check_bandwidth(name, value, design)
    if min(pair) <= design.donut:
        raise RDError(
            f"The donut ({design.donut:g}) is wider than the {name} ({min(pair):g}), so no rows "
            "are left. Both are measured from the cutoff."
        )
    return pair


def check_main_bandwidth(value: Any, design: Design) -> Pair | str:
    if isinstance(value, str):
        return check_choice("bandwidth (or a number, or a pair)", value, get_args(BandwidthRule))
    return _beyond_donut("bandwidth", value, design)


def check_bias_bandwidth(value: Any, design: Design, smoother: Smoother) -> Pair | None:
    if value is None:
        return None
    if not smoother.bias_correction:
        raise RDError("bias_bandwidth has no use with bias_correction=False. Drop one of them.")
    return _beyond_donut("bias_bandwidth", value, design)


def check_smoother(design: Design, degree: Any, bias_correction: Any, kernel: Any) -> Smoother:
    derivative = int(design.kink)
    return Smoother(
        derivative,
        check_integer("degree", 1 if degree is None else degree, derivative, MAX_DEGREE),
        check_flag("bias_correction", bias_correction),
        check_choice("kernel", kernel, get_args(Kernel)),
    )


def check_variance(kind: Any, keywords: Any, cluster: Any) -> tuple[Variance, Any]:
    """The estimator, and the clusters as they were given."""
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
        kind = check_choice("cov_type", kind, get_args(CovType))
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
        return variance_named("CR3" if corrected else "CR0", corrected), cluster
    return variance_named(kind or "HC3", kind is None), cluster


def check_detrend(value: Any, design: Design, smoother: Smoother) -> bool | None:
    reason = design.target.why_not_detrended
    if reason is None and smoother.order == 0:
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
    return check_integer("seed (or a numpy Generator)", seed, 0, MAX_SEED)


def check_draws(n_boot: Any) -> int:
    return check_integer("n_boot", n_boot, MIN_DRAWS, MAX_DRAWS)


def default_options(design: Design) -> Options:
    """Those of ``fit()`` without arguments, for a first look at the data."""
    smoother, variance = (
        check_smoother(design, None, True, "epanechnikov"),
        variance_named("HC3", True),
    )
    detrend = check_detrend("auto", design, smoother)
    return Options(smoother, variance, None, "mse", None, detrend, 2500, 0)
