"""The options of a fit, checked against each other and against the design."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, get_args

import numpy as np

from rdwald._base.aliases import Array
from rdwald._base.arguments import check_choice, check_flag, check_integer
from rdwald._base.choices import CovType, Kernel
from rdwald._base.limits import MAX_DEGREE, MAX_DRAWS, MAX_EFFECTS, MAX_SEED, MIN_DRAWS
from rdwald._core.variance import VARIANCES, Independent, Variance, variance_named
from rdwald._core.weights import Smoother
from rdwald._estimands.grids import DEFAULT_LEVELS, QUANTILES, THRESHOLDS, Grid
from rdwald._estimands.registry import names_where
from rdwald._exceptions import RDError
from rdwald._inputs.bandwidths import Bandwidths
from rdwald._inputs.description import Description
from rdwald._inputs.design import Design

_INDEPENDENT = [name for name, kind in VARIANCES.items() if issubclass(kind, Independent)]
_CLUSTERED = [name for name in get_args(CovType) if name not in _INDEPENDENT]


@dataclass(frozen=True)
class OutcomeOptions:
    """None stands for what the data are to decide."""

    points: Array | None
    detrend: bool | None
    smeared: bool = False  # detrending is off because it was found to do harm
    rare_points: bool = False  # they were default ones, and few rows lay beyond some


@dataclass(frozen=True)
class Options:
    smoother: Smoother
    variance: Variance
    bandwidths: Bandwidths
    outcomes: tuple[OutcomeOptions, ...]
    n_boot: int
    seed: int


def _refuse_points(grid: Grid, design: Design) -> None:
    raise RDError(
        f"{grid.option} applies to estimand={names_where(lambda each: each.grid is grid)}, but "
        f"this model has estimand={design.estimand!r}."
    )


def _points_by_outcome(grid: Grid, given: Any, about: Description) -> list[Array | None]:
    if not isinstance(given, Mapping):
        return [None if given is None else grid.check(given)] * len(about.outcome_names)
    if grid is QUANTILES:
        raise RDError("quantiles takes one list: levels have no units, so outcomes share them.")
    found = {about.find_outcome(name): grid.check(values) for name, values in given.items()}
    return [found.get(number) for number in range(len(about.outcome_names))]


def check_points(
    design: Design, about: Description, quantiles: Any, thresholds: Any
) -> list[Array | None]:
    """Each outcome's."""
    own, given = design.target.grid, {QUANTILES: quantiles, THRESHOLDS: thresholds}
    for grid, values in given.items():
        if values is not None and grid is not own:
            _refuse_points(grid, design)
    if own is None:
        return [None] * len(about.outcome_names)
    points = _points_by_outcome(own, given.get(own), about)
    count = about.group_count * sum(
        len(DEFAULT_LEVELS if each is None else each) for each in points
    )
    if count > MAX_EFFECTS:
        curves = "groups and outcomes" if about.outcomes else "groups"
        raise RDError(
            f"{len(about.cells)} {curves} times the {own.option} make {count:,} effects; the limit "
            f"is {MAX_EFFECTS:,}. Ask for fewer {own.option} or {curves}."
        )
    return points


def check_smoother(design: Design, degree: Any, bias_correction: Any, kernel: Any) -> Smoother:
    derivative = int(design.kink)
    return Smoother(
        derivative,
        check_integer("degree", 1 if degree is None else degree, derivative, MAX_DEGREE),
        check_flag("bias_correction", bias_correction),
        check_choice("kernel", kernel, get_args(Kernel)),
    )


def check_variance(design: Design, kind: Any, keywords: Any, cluster: Any) -> tuple[Variance, Any]:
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
    if kind == "NN" and design.target.distributional:
        raise RDError(
            f"cov_type='NN' is for estimand={names_where(lambda each: not each.distributional)}. "
            "For a distribution leave it out: the default, HC3, is as robust."
        )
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
    return variance_named(kind or "HC3", kind in (None, "CR2")), cluster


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
    outcomes = (OutcomeOptions(None, detrend),)
    return Options(smoother, variance, Bandwidths("mse", None, ()), outcomes, 2500, 0)
