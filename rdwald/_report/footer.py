"""The rows under the estimates in a paper's table. Semicolons separate outcomes and groups."""

from collections.abc import Mapping

import numpy as np

from rdwald._account.account import Account, choices
from rdwald._base.numbers import format_digits, format_pvalue, format_short
from rdwald._fitting.findings import rows_by_outcome
from rdwald._fitting.fit import Fit
from rdwald._inference.hypothesis import HypothesisTest
from rdwald._inference.index import ARM, GROUP
from rdwald._report.names import fvalue_text

FVALUE_ROW = "First-stage F"


def rows_text(fit: Fit, pattern: str = "d") -> str:
    """Give each outcome's count of observations within the main bandwidth."""
    counts = [sum(fit.findings.rows)]
    if fit.description.outcomes:
        counts = rows_by_outcome(fit.findings.cells, fit.description).sum(axis=1).tolist()
    return "; ".join(format(count, pattern) for count in counts)


def singletons_text(fit: Fit) -> str:
    """Give each outcome's count of singletons within the main bandwidth, if there are any."""
    counts = np.array([cell.singletons for cell in fit.findings.cells])
    if not counts.any():
        return ""
    if not fit.description.grouping.overlaps:  # in overlapping groups, counts do not add up
        counts = fit.description.cell_index.along([GROUP]).reduce(np.add, counts)
    return "; ".join(f"{count:,}" for count in counts)


def untreated_means(fit: Fit) -> list[str]:
    """Give the compliers' untreated mean in each outcome and group, where that is known."""
    means = fit.means
    if means is None or means.arms is None or fit.description.reduced:
        return []
    untreated = means.arms.effects[means.arms.index.codes(ARM) == 0]
    return [format_short(value) for value in untreated]


def first_stages_text(fit: Fit) -> str:
    joint = fit.effect
    stages = zip(joint.first_stage, np.sqrt(joint.first_stage_variance), strict=True)
    return "; ".join(f"{format_digits(jump, 3)} ({format_digits(se, 2)})" for jump, se in stages)


def on_treatment(fit: Fit) -> dict[str, str]:
    whose = "Compliers' untreated" if fit.design.fuzzy else "Untreated"
    rows = {f"{whose} mean": "; ".join(untreated_means(fit))}
    if fit.design.fuzzy:
        rows["First stage"] = first_stages_text(fit)
        rows[FVALUE_ROW] = "; ".join(map(fvalue_text, fit.effect.fvalues))
    return rows


def on_window(fit: Fit, account: Account) -> dict[str, str]:
    return {
        **dict.fromkeys(["Bandwidth", "Bias bandwidth", "Bound on curvature"], ""),
        **choices(account.bandwidth, account.bias_bandwidth, account.curvature),
        "Observations in bandwidth": rows_text(fit, ","),
        "Of which singletons": singletons_text(fit),
        "Clusters": " and ".join(f"{count:,}" for count in fit.findings.clusters),
    }


def on_tests(tests: Mapping[str, HypothesisTest]) -> dict[str, str]:
    return {f"{name}, p-value": format_pvalue(test.pvalue) for name, test in tests.items()}
