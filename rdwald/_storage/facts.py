"""The header's account of the design, the data, the settings and the findings, key by key.

What is read passes the checks that a user's arguments do.
"""

from dataclasses import replace
from types import NoneType
from typing import Any, get_args

from rdwald._base.arguments import check_choice, check_flag, check_integer, check_numbers
from rdwald._base.choices import BandwidthRule, Method, Missing
from rdwald._base.limits import MAX_COLUMNS, MAX_GROUPS
from rdwald._core.variance import VARIANCES, variance_named
from rdwald._fitting.findings import CellFindings, Findings, Warnings
from rdwald._fitting.fit import Combination, Fit, Settings
from rdwald._inference.index import GROUP, OUTCOME
from rdwald._inputs import options
from rdwald._inputs.bandwidths import check_bandwidth
from rdwald._inputs.clock import Clock
from rdwald._inputs.description import Absorbed, Description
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
            "cutoff_column": design.cutoff_column,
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
            "outcomes": about.outcomes,
            "absorbed": [
                {"name": a.name, "levels": a.levels, "dummies": a.dummies, "position": a.position}
                for a in about.absorbed
            ],
            "sizes": about.sizes,
            "ways": about.ways,
            "selected": about.selected,
        },
        "settings": {
            "degree": settings.smoother.degree,
            "bias_correction": settings.smoother.bias_correction,
            "kernel": settings.smoother.kernel,
            "cov_type": settings.variance.name,
            "covariate_leverage": settings.variance.covariate_leverage,
            "bandwidth_rule": settings.rule,
            "bandwidth": settings.h[0],
            "bias_bandwidth": settings.b[0],
            "apart": settings.apart,
            "detrend": settings.detrend[0],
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
        "cells": [_cell(fit, number) for number in range(len(found.cells))],
        "combination": None
        if fit.combination is None
        else {"name": fit.combination.name, "weights": fit.combination.weights.tolist()},
    }


def _cell(fit: Fit, number: int) -> Header:
    settings, found = fit.settings, fit.findings.cells[number]
    return {
        "bandwidth": settings.h[number],
        "bias_bandwidth": settings.b[number],
        "detrend": settings.detrend[number],
        "nobs": found.nobs,
        "rows": found.rows,
        "clusters": found.clusters,
        "df": found.df,
        "indicator_df": found.indicator_df,
        "atom": found.atom,
        "smeared": found.smeared,
        "values": found.values,
        "doubt": found.doubt,
        "warnings": found.warnings,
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
    column = typed({"cutoff_column": None} | design, "cutoff_column", str, NoneType)
    return replace(checked, clock=clock, cutoff_column=column)


def _absorbed(entry: Header) -> Absorbed:
    return Absorbed(
        name=typed(entry, "name", str),
        levels=check_integer("levels", entry["levels"], 1, MAX_ROWS),
        dummies=listed(entry, "dummies", MAX_COLUMNS, str),
        position=check_integer("position", entry["position"], 0, MAX_COLUMNS),
    )


def read_description(header: Header) -> Description:
    data: Header = {"reduced": False, "outcomes": [], "absorbed": [], "sizes": [], "ways": 1}
    data = data | {"selected": None} | header["data"]
    about = Description(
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
        outcomes=tuple(listed(data, "outcomes", MAX_GROUPS, str)),
        absorbed=tuple(map(_absorbed, listed(data, "absorbed", 2, dict))),
        sizes=tuple(listed(data, "sizes", MAX_GROUPS, int)),
        ways=check_integer("ways", data["ways"], 1, 2),
        selected=typed(data, "selected", str, NoneType),
    )
    check_integer("the cells", len(about.outcome_names) * about.group_count, 1, MAX_GROUPS)
    return about


def _cells(header: Header) -> list[Header]:
    """One entry for each cell, or none."""
    cells = listed({"cells": []} | header, "cells", MAX_GROUPS, dict)
    if cells and len(cells) != len(read_description(header).cells):
        raise ValueError("the cells do not match the outcomes and groups")
    return cells


def read_settings(header: Header) -> Settings:
    given, design = header["settings"], read_design(header)
    rule, apart = given["bandwidth_rule"], listed({"apart": []} | given, "apart", 2, str)
    cells = _cells(header) or [given] * len(read_description(header).cells)
    return Settings(
        smoother=options.check_smoother(
            design, given["degree"], given["bias_correction"], given["kernel"]
        ),
        variance=variance_named(
            check_choice("cov_type", given["cov_type"], list(VARIANCES)),
            typed(given, "covariate_leverage", bool),
        ),
        rule=None if rule is None else check_choice("rule", rule, get_args(BandwidthRule)),
        h=tuple(check_bandwidth("bandwidth", cell["bandwidth"], design) for cell in cells),
        b=tuple(check_bandwidth("bias_bandwidth", c["bias_bandwidth"], design) for c in cells),
        apart=tuple(check_choice("apart", axis, (OUTCOME, GROUP)) for axis in apart),
        detrend=tuple(typed(cell, "detrend", bool) for cell in cells),
        n_boot=options.check_draws(given["n_boot"]),
        seed=options.check_seed(given["seed"]),
    )


def _warnings(found: Header) -> Warnings:
    return tuple((str(kind), str(message)) for kind, message in found["warnings"])


def _cell_findings(found: Header) -> CellFindings:
    left, right = listed(found, "rows", 2, int)
    return CellFindings(
        nobs=typed(found, "nobs", int),
        rows=(left, right),
        clusters=tuple(listed(found, "clusters", 2, int)),
        df=typed(found, "df", float, NoneType),
        indicator_df=typed(found, "indicator_df", float),
        atom=typed(found, "atom", float),
        smeared=typed(found, "smeared", bool),
        values=typed(found, "values", int, NoneType),
        doubt=typed(found, "doubt", str, NoneType),
        warnings=_warnings(found),
    )


def read_findings(header: Header) -> Findings:
    found = {"smeared": False, "reason": None} | header["findings"]
    if not isinstance(found["clusters"], list):  # as in version 1
        found["clusters"] = [] if found["clusters"] is None else [found["clusters"]]
    left, right = listed(found, "rows", 2, int)
    return Findings(
        rows=(left, right),
        clusters=tuple(listed(found, "clusters", 2, int)),
        df=typed(found, "df", float, NoneType),
        indicator_df=typed(found, "indicator_df", float),
        atom=typed(found, "atom", float),
        smeared=typed(found, "smeared", bool),
        reason=typed(found, "reason", str, NoneType),
        warnings=_warnings(found),
        cells=tuple(map(_cell_findings, _cells(header))),
    )


def read_combination(header: Header) -> Combination | None:
    if (entry := header.get("combination")) is None:
        return None
    weights = check_numbers("weights", entry["weights"], MAX_GROUPS)
    if len(weights) != len(read_description(header).cells) or not weights.all():
        raise ValueError("the combination does not match the cells")
    return Combination(typed(entry, "name", str), weights)


def read_automatic(header: Header) -> dict[str, str]:
    methods = [name for name in get_args(Method) if name != "auto"]
    targets = ("effect", "quantile", "cdf")
    return {target: check_choice("auto", header["auto"][target], methods) for target in targets}
