"""Some of a fit's groups or outcomes, and differences and averages of its groups."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from rdwald._base.aliases import Array
from rdwald._base.arguments import check_numbers
from rdwald._base.limits import MAX_GROUPS
from rdwald._estimands.arms import SomeArms
from rdwald._estimands.means import Means
from rdwald._exceptions import RDError
from rdwald._fitting.diagnostics import OF_DATA
from rdwald._fitting.estimation import concluded
from rdwald._fitting.findings import CellFindings
from rdwald._fitting.fit import Combination, Fit, window_builder
from rdwald._fitting.refits import repeated
from rdwald._inference.index import GROUP, OUTCOME
from rdwald._inputs.dataset import Dataset, group_sizes
from rdwald._inputs.description import Description


def _with_cells(fit: Fit) -> Fit:
    if fit.findings.cells:
        return fit
    fit.dataset.require_rows("Taking apart a result of rdwald 0.1.0")
    return repeated(fit)


def _description(
    about: Description, outcomes: Sequence[int], groups: Sequence[int], sizes: Sequence[int]
) -> Description:
    names, dropped = tuple(about.outcome_names[i] for i in outcomes), dict(about.dropped)
    in_groups = sum(about.sizes[i] for i in groups)
    dropped["missing"] = dropped.get("missing", 0) + in_groups - sum(sizes)
    dropped["other groups"] = dropped.get("other groups", 0) + about.nobs - in_groups
    part = replace(
        about,
        outcome=", ".join(names),
        outcomes=names if len(names) > 1 else (),
        nobs=sum(sizes),
        sizes=tuple(sizes),
        dropped={reason: count for reason, count in dropped.items() if count},
    )
    if len(groups) > 1:
        return replace(part, groups=[about.groups[i] for i in groups])
    if not about.groups:
        return part
    return replace(part, by=None, groups=[], selected=f"{about.by} = {about.groups[groups[0]]}")


def _dataset(
    fit: Fit, outcomes: Sequence[int], groups: Sequence[int], cells: Sequence[CellFindings]
) -> Dataset:
    about, whole = fit.dataset.about, fit.dataset.samples
    samples = [whole[o * about.group_count + g] for o in outcomes for g in groups] if whole else []
    sizes: Sequence[int]
    if len(outcomes) == 1:
        sizes, samples = [cell.nobs for cell in cells], [replace(s, units=None) for s in samples]
    elif len(outcomes) == len(about.outcomes):
        sizes = [about.sizes[group] for group in groups]
    else:
        fit.dataset.require_rows("Selecting several outcomes")
        sizes = group_sizes(samples, len(groups))
    return Dataset(tuple(samples), _description(about, outcomes, groups, sizes))


def _take(fit: Fit, outcomes: Sequence[int], groups: Sequence[int]) -> Fit:
    """The same estimates, with the inference and the method that suit them alone."""
    fit = _with_cells(fit)
    cells = np.add.outer(np.multiply(outcomes, fit.dataset.about.group_count), groups).ravel()
    found = [fit.findings.cells[cell] for cell in cells]
    without = [axis for axis, kept in ((OUTCOME, outcomes), (GROUP, groups)) if len(kept) == 1]
    dataset, settings = _dataset(fit, outcomes, groups, found), fit.settings.take(cells, without)
    fitted, arms, combination = fit.fitted.take(cells, without), None, fit.combination
    if fit.arms is not None:
        windows = window_builder(fit.design, dataset, settings)
        arms = SomeArms(fitted.index, windows, fit.arms, cells, without)
    if combination is not None:
        combination = replace(combination, weights=combination.weights[cells])

    def means() -> Means | None:
        whole = fit.means()
        return None if whole is None else whole.take(cells, without)

    part = Fit(fit.design, dataset, settings, fit.findings, fitted, arms, means, {}, combination)
    clusters = fit.findings.clusters if len(cells) == len(fit.findings.cells) else ()
    of_data = tuple(each for each in fit.findings.warnings if each[0] in OF_DATA)
    return concluded(part, found, clusters, of_data)


def _listed(labels: Any, name: str) -> list[Any]:
    """A tuple is one crossed label."""
    if not isinstance(labels, list | np.ndarray | pd.Index):
        return [labels]
    if not len(labels):
        raise RDError(f"{name} is empty. Name at least one.")
    return list(labels)


def select(fit: Fit, group: Any, outcome: Any) -> Fit:
    about = fit.dataset.about
    if group is None and outcome is None:
        raise RDError("select() needs group=, outcome= or both.")
    outcomes, groups = list(range(len(about.outcome_names))), list(range(about.group_count))
    if outcome is not None:
        outcomes = sorted({about.find_outcome(each) for each in _listed(outcome, "outcome")})
    if group is not None:
        if fit.combination is not None:
            _require_groups(fit, "select(group=)")
        groups = sorted({about.find_group(each) for each in _listed(group, "group")})
    return _take(fit, outcomes, groups)


def _require_groups(fit: Fit, call: str) -> None:
    if fit.combination is not None:
        raise RDError(
            f"{call} needs groups, and in this result they are already combined "
            f"({fit.combination.name}). Call it on the result of fit()."
        )
    if len(fit.dataset.about.groups) < 2:
        raise RDError(f"{call} needs two groups or more. Build the model with by=.")


def _combined(fit: Fit, name: str, weights: Array) -> Fit:
    """``weights`` are outcomes by groups. Groups without any do not affect the inference."""
    groups = np.flatnonzero(weights.any(axis=0))
    part = _take(fit, range(len(weights)), groups.tolist())
    if len(groups) == 1:
        return part
    return replace(part, combination=Combination(name, weights[:, groups].ravel()))


def difference(fit: Fit, a: Any, b: Any) -> Fit:
    _require_groups(fit, "difference()")
    about = fit.dataset.about
    first, second = about.find_group(a), about.find_group(b)
    if first == second:
        raise RDError(f"difference() needs two different groups, not {a!r} twice.")
    weights = np.zeros((len(about.outcome_names), about.group_count))
    weights[:, [first, second]] = 1.0, -1.0
    return _combined(
        fit, f"{about.by} = {about.groups[first]} less {about.groups[second]}", weights
    )


def _given_weights(weights: Any, about: Description) -> Array:
    if isinstance(weights, Mapping | pd.Series):
        given = {about.find_group(label): value for label, value in weights.items()}
        if lacking := [label for i, label in enumerate(about.groups) if i not in given]:
            raise RDError(f"weights has none for the group {lacking[0]!r}. Give it one, or zero.")
        weights = [given[number] for number in range(about.group_count)]
    values = check_numbers("weights", weights, MAX_GROUPS)
    if len(values) != about.group_count or values.min() < 0 or not values.any():
        raise RDError(
            f"weights must be {about.group_count} numbers, one for each group: none negative, and "
            "not all zero. For a contrast use difference()."
        )
    return values


def average(fit: Fit, weights: Any) -> Fit:
    _require_groups(fit, "average()")
    about = fit.dataset.about
    if weights is None:
        fit = _with_cells(fit)
        shares = np.reshape(
            [sum(cell.rows) for cell in fit.findings.cells], (-1, about.group_count)
        )
    else:
        shares = np.tile(_given_weights(weights, about), (len(about.outcome_names), 1))
    return _combined(fit, f"average over {about.by}", shares / shares.sum(axis=1, keepdims=True))
