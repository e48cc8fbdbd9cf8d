"""The header's account of the design, the data, the settings and the findings, key by key.

What is read passes the checks that a user's arguments do.
"""

from dataclasses import replace
from types import NoneType
from typing import Any, get_args

from rdwald._base.arguments import check_choice, check_flag, check_integer
from rdwald._base.choices import BandwidthRule, Method, Missing
from rdwald._base.limits import MAX_COLUMNS, MAX_GROUPS
from rdwald._core.variance import VARIANCES, variance_named
from rdwald._fitting.fit import Findings, Fit, Settings
from rdwald._inputs import options
from rdwald._inputs.clock import Clock
from rdwald._inputs.dataset import Description
from rdwald._inputs.design import Design, check_design
from rdwald._storage.archive import Header

MAX_ROWS = 2**40


def write(fit: Fit) -> Header:
    design, about, settings, found = fit.design, fit.dataset.about, fit.settings, fit.findings
    return {
        "design": {
            "cutoff": design.cutoff,
            "estimand": design.estimand,
            "fuzzy": design.fuzzy,
            "kink": design.kink,
            "slope_change": design.slope_change,
            "treated": design.treated,
            "at_cutoff": design.at_cutoff,
            "donut": design.donut,
            "period": design.clock.period,
            "spans": design.clock.spans,
            "zone": design.clock.zone,
            "wall_clock": design.clock.wall,
        },
        "data": {
            "formula": about.formula,
            "outcome": about.outcome,
            "running": about.running,
            "treatment": about.treatment,
            "covariates": about.covariates,
            "weights": about.weights,
            "by": about.by,
            "groups": about.groups,
            "cluster": about.cluster,
            "nobs": about.nobs,
            "dropped": about.dropped,
            "missing": about.missing,
            "notes": about.notes,
            "reduced": about.reduced,
        },
        "settings": {
            "degree": settings.smoother.degree,
            "bias_correction": settings.smoother.bias_correction,
            "kernel": settings.smoother.kernel,
            "cov_type": settings.variance.name,
            "covariate_leverage": settings.variance.covariate_leverage,
            "bandwidth_rule": settings.rule,
            "bandwidth": settings.h,
            "bias_bandwidth": settings.b,
            "detrend": settings.detrend,
            "n_boot": settings.n_boot,
            "seed": settings.seed,
        },
        "findings": {
            "rows": found.rows,
            "clusters": found.clusters,
            "df": found.df,
            "indicator_df": found.indicator_df,
            "atom": found.atom,
            "smeared": found.smeared,
            "reason": found.reason,
            "warnings": found.warnings,
        },
        "auto": dict(fit.automatic),
    }


def typed(record: Header, key: str, *types: type) -> Any:
    if not isinstance(record[key], types):
        raise ValueError(f"{key} has the wrong type")
    return record[key]


def listed(record: Header, key: str, most: int, *types: type) -> list[Any]:
    values: list[Any] = typed(record, key, list)
    if len(values) > most or not all(isinstance(value, types) for value in values):
        raise ValueError(f"{key} is too long, or holds the wrong type")
    return values


def read_design(header: Header) -> Design:
    design = {"period": None, "spans": False, "zone": None, "wall_clock": False} | header["design"]
    clock = Clock(
        period=typed(design, "period", str, NoneType),
        spans=typed(design, "spans", bool),
        zone=typed(design, "zone", str, NoneType),
        wall=typed(design, "wall_clock", bool),
    )
    checked = check_design(
        fuzzy=check_flag("fuzzy", design["fuzzy"]),
        cutoff=design["cutoff"],
        estimand=design["estimand"],
        kink=design["kink"],
        slope_change=design["slope_change"],
        treated=design["treated"],
        at_cutoff=design["at_cutoff"],
        donut=design["donut"],
        clock=Clock(),
    )
    return replace(checked, clock=clock)


def read_description(header: Header) -> Description:
    data = {"reduced": False} | header["data"]
    return Description(
        formula=typed(data, "formula", str, NoneType),
        outcome=typed(data, "outcome", str),
        running=typed(data, "running", str),
        treatment=typed(data, "treatment", str, NoneType),
        covariates=listed(data, "covariates", MAX_COLUMNS, str),
        weights=typed(data, "weights", str, NoneType),
        by=typed(data, "by", str, NoneType),
        groups=listed(data, "groups", MAX_GROUPS, str, int, float),
        cluster=typed(data, "cluster", str, NoneType),
        nobs=check_integer("nobs", data["nobs"], 1, MAX_ROWS),
        dropped={reason: int(count) for reason, count in data["dropped"].items()},
        missing=check_choice("missing", data["missing"], get_args(Missing)),
        notes=listed(data, "notes", MAX_ROWS, str),
        reduced=typed(data, "reduced", bool),
    )


def read_settings(header: Header) -> Settings:
    given, design = header["settings"], read_design(header)
    rule = given["bandwidth_rule"]
    return Settings(
        smoother=options.check_smoother(
            design, given["degree"], given["bias_correction"], given["kernel"]
        ),
        variance=variance_named(
            check_choice("cov_type", given["cov_type"], list(VARIANCES)),
            typed(given, "covariate_leverage", bool),
        ),
        rule=None if rule is None else check_choice("rule", rule, get_args(BandwidthRule)),
        h=options.check_bandwidth("bandwidth", given["bandwidth"], design),
        b=options.check_bandwidth("bias_bandwidth", given["bias_bandwidth"], design),
        detrend=typed(given, "detrend", bool),
        n_boot=options.check_draws(given["n_boot"]),
        seed=options.check_seed(given["seed"]),
    )


def read_findings(header: Header) -> Findings:
    found = {"smeared": False, "reason": None} | header["findings"]
    left, right = listed(found, "rows", 2, int)
    return Findings(
        rows=(left, right),
        clusters=typed(found, "clusters", int, NoneType),
        df=typed(found, "df", float, NoneType),
        indicator_df=typed(found, "indicator_df", float),
        atom=typed(found, "atom", float),
        smeared=typed(found, "smeared", bool),
        reason=typed(found, "reason", str, NoneType),
        warnings=tuple((str(kind), str(message)) for kind, message in found["warnings"]),
    )


def read_automatic(header: Header) -> dict[str, str]:
    methods = [name for name in get_args(Method) if name != "auto"]
    targets = ("effect", "quantile", "cdf")
    return {target: check_choice("auto", header["auto"][target], methods) for target in targets}
