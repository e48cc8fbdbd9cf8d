"""Some of a fit's groups or outcomes, and differences and averages of its groups."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from rdwald._base.aliases import Array
from rdwald._base.arguments import check_numbers
from rdwald._base.limits import MAX_GROUPS
from rdwald._estimands.statistics import OfPart
from rdwald._exceptions import RDError, StandardErrorWarning
from rdwald._fitting import overlap, refits
from rdwald._fitting.conclusions import conclude
from rdwald._fitting.diagnostics import data_warnings, inherited_warnings
from rdwald._fitting.findings import Warnings, spreads_of
from rdwald._fitting.fit import Combination, Fit
from rdwald._fitting.settings import Settings
from rdwald._inference.index import GROUP, OUTCOME, Selection
from rdwald._inputs.dataset import Dataset, count_rows, group_sizes
from rdwald._inputs.description import Description
from rdwald._inputs.everyone import of_part
from rdwald._inputs.nearness import Nearness


def _count_once(fit: Fit, outcomes: Sequence[int], groups: Sequence[int]) -> int:
    """Count the rows of groups that overlap. Without rows, each piece has its fullest outcome's."""
    cells = fit.description.cells_in(outcomes, groups)
    if len(cells) == fit.description.cell_count:
        return fit.description.nobs
    if fit.dataset.samples:
        return count_rows([fit.dataset.samples[cell] for cell in cells], fit.description)
    return overlap.count(spreads_of(fit.findings.cells, cells), "nobs")


def _part_description(
    fit: Fit, outcomes: Sequence[int], groups: Sequence[int], sizes: Sequence[int]
) -> Description:
    whole = fit.description
    names = tuple(whole.outcome_names[outcome] for outcome in outcomes)
    in_groups = sum(whole.sizes[group] for group in groups)
    nobs = sum(sizes)
    if whole.along is not None:
        in_groups = _count_once(fit, range(len(whole.outcome_names)), groups)
        nobs = _count_once(fit, outcomes, groups)
    dropped = dict(whole.dropped)
    dropped["missing"] = dropped.get("missing", 0) + in_groups - nobs
    dropped["other groups"] = dropped.get("other groups", 0) + whole.nobs - in_groups
    part = replace(
        whole,
        outcome=", ".join(names),
        outcomes=names if len(names) > 1 else (),
        nobs=nobs,
        along=whole.along and whole.along.take(groups),
        sizes=tuple(sizes),
        cautions=whole.cautions_of(names),
        dropped={reason: count for reason, count in dropped.items() if count},
    )
    if not whole.groups:
        return part
    if len(groups) > 1:
        return replace(part, groups=[whole.groups[group] for group in groups])
    return replace(part, by=None, groups=[], selected=whole.group_caption(whole.groups[groups[0]]))


def _part_dataset(
    fit: Fit, outcomes: Sequence[int], groups: Sequence[int], cells: Array
) -> Dataset:
    whole = fit.description
    samples = []
    if fit.dataset.samples:
        samples = [fit.dataset.samples[cell] for cell in cells]
    sizes: Sequence[int]
    if len(outcomes) == 1:
        sizes = [fit.findings.cells[cell].nobs for cell in cells]
        if whole.along is None:
            samples = [replace(sample, units=None) for sample in samples]
    elif len(outcomes) == len(whole.outcomes):
        sizes = [whole.sizes[group] for group in groups]
    else:
        fit.dataset.require_rows("Selecting several outcomes")
        sizes = group_sizes(samples, whole.cell_index.take(cells))
    everyone = of_part(fit.dataset.everyone, outcomes, groups)
    return Dataset(tuple(samples), _part_description(fit, outcomes, groups, sizes), everyone)


def _data_warnings(fit: Fit, part: Dataset, settings: Settings) -> Warnings:
    """Look at a part's own rows. Without them, it keeps what the whole fit found."""
    if fit.rules.edition < 3 or not part.samples:
        return inherited_warnings(fit.findings, fit.rules)
    return data_warnings(fit.design, part, settings)


def _with_own_repair(part: Fit) -> Fit:
    """Estimate a two-way covariance again, where its repair depends on which cells are in it.

    The cells of a sum are repaired together, so that the sum has the error that it would alone.
    """
    variance = part.settings.variance
    description = part.description
    if description.ways == 1 or variance.repaired_together is None or description.cell_count == 1:
        return part
    if part.combination is None:
        return refits.repeated(part, part.settings, part.rules) if part.dataset.samples else part
    if variance.repaired_together == description.group_count:
        return part
    if part.dataset.samples:
        variance = replace(variance, repaired_together=description.group_count)
        return refits.repeated(part, part.settings.with_request(variance=variance), part.rules)
    message = (
        "With two-way clusters, the error of a sum over groups needs the rows, which were removed. "
        "This one may be too small. Combine the groups before removing the data."
    )
    warnings = (*part.findings.warnings, (StandardErrorWarning.__name__, message))
    return replace(part, findings=replace(part.findings, warnings=warnings))


def _take(
    fit: Fit, outcomes: Sequence[int], groups: Sequence[int], combination: Combination | None
) -> Fit:
    """Keep some cells' estimates, with the inference and the method that suit them alone."""
    fit = fit.divisible()
    cells = fit.description.cells_in(outcomes, groups)
    kept = {OUTCOME: outcomes, GROUP: groups}
    selection = Selection(cells, without=[axis for axis in kept if len(kept[axis]) == 1])
    dataset = _part_dataset(fit, outcomes, groups, cells)
    settings = fit.settings.take(outcomes, selection)
    fitted = fit.fitted.take(selection)
    if settings.curvature is None:  # only the other cells had turned to a bound
        fitted = replace(fitted, bias=None)
    if combination is not None:
        combination = replace(combination, weights=combination.weights[cells])
    findings, automatic = conclude(
        design=fit.design,
        quantity=fit.estimand,
        description=dataset.description,
        effects=fitted,
        cells=[fit.findings.cells[cell] for cell in cells],
        clusters=fit.findings.clusters if len(cells) == len(fit.findings.cells) else (),
        of_data=_data_warnings(fit, dataset, settings),
        combined=combination is not None,
        rules=fit.rules,
    )
    part = Fit(
        design=fit.design,
        dataset=dataset,
        settings=settings,
        rules=fit.rules,
        findings=findings,
        automatic=automatic,
        fitted=fitted,
        statistics=OfPart(fit.statistics, selection, fitted.index),
        identifies_arms=fit.identifies_arms,
        combination=combination,
        derivation=fit.derivation,
        release=fit.release,
    )
    return _with_own_repair(part)


def _listed(labels: Any, name: str) -> list[Any]:
    """Return one label or several as a list. A tuple is one crossed label."""
    if not isinstance(labels, list | np.ndarray | pd.Index):
        return [labels]
    if not len(labels):
        raise RDError(f"{name} is empty. Name at least one.")
    return list(labels)


def select(fit: Fit, group: object, outcome: object) -> Fit:
    description = fit.description
    if group is None and outcome is None:
        raise RDError("select() needs group=, outcome= or both.")
    outcomes = list(range(len(description.outcome_names)))
    if outcome is not None:
        outcomes = sorted({description.find_outcome(each) for each in _listed(outcome, "outcome")})
    groups = list(range(description.group_count))
    if group is not None:
        if fit.combination is not None:
            _require_groups(fit, "select(group=)")
        groups = sorted({description.find_group(each) for each in _listed(group, "group")})
    return _take(fit, outcomes, groups, fit.combination)


def _require_groups(fit: Fit, call: str) -> None:
    if fit.combination is not None:
        raise RDError(
            f"{call} needs groups, and in this result they are already combined "
            f"({fit.combination.name}). Call it on the result of fit()."
        )
    if len(fit.description.groups) < 2:
        raise RDError(f"{call} needs two groups or more. Build the model with by=.")


def _combined(fit: Fit, name: str, weights: Array, *, is_slope: bool = False) -> Fit:
    """Combine the cells. Groups whose ``weights`` are all zero do not affect the inference."""
    description = fit.description
    groups = np.unique(description.cell_index.codes(GROUP)[weights != 0]).tolist()
    combination = Combination(name, weights, is_slope) if len(groups) > 1 else None
    return _take(fit, range(len(description.outcome_names)), groups, combination)


def difference(fit: Fit, a: object, b: object) -> Fit:
    _require_groups(fit, "difference()")
    description = fit.description
    first = description.find_group(a)
    second = description.find_group(b)
    if first == second:
        raise RDError(f"difference() needs two different groups, not {a!r} twice.")
    weights = np.zeros(description.cell_index.size)
    weights[description.cells_in_group(first)] = 1.0
    weights[description.cells_in_group(second)] = -1.0
    groups = description.groups
    name = description.captions.difference(str(description.by), groups[first], groups[second])
    return _combined(fit, name, weights)


def _check_group_weights(weights: object, description: Description) -> Array:
    if isinstance(weights, Mapping | pd.Series):
        given = {description.find_group(label): value for label, value in weights.items()}
        for group, label in enumerate(description.groups):
            if group not in given:
                raise RDError(f"weights has none for the group {label!r}. Give it one, or zero.")
        weights = [given[group] for group in sorted(given)]
    values = check_numbers("weights", weights, MAX_GROUPS)
    if len(values) != description.group_count or values.min() < 0 or not values.any():
        raise RDError(
            f"weights must be {description.group_count} numbers, one for each group: none "
            "negative, and not all zero. For a contrast use difference()."
        )
    return values


def _for_each_outcome(
    fit: Fit, weigh: Callable[[Sequence[overlap.Spread], Nearness], Array]
) -> Array:
    """Return a weight for each cell, from how its outcome's groups lie along the covariate."""
    nearness = fit.description.along
    assert nearness is not None
    outcomes = fit.description.cell_index.split(OUTCOME)
    return np.concatenate(
        [weigh(spreads_of(fit.findings.cells, own), nearness) for _, own in outcomes]
    )


def slope(fit: Fit) -> Fit:
    description = fit.description
    if description.along is None:
        raise RDError("slope() is for effects along a covariate. Build the model with by=Along().")
    _require_groups(fit, "slope()")
    unit = "day" if description.along.dated else "unit"
    name = f"change for each {unit} of {description.by_caption}"
    return _combined(fit, name, _for_each_outcome(fit, overlap.slope_weights), is_slope=True)


def average(fit: Fit, weights: object) -> Fit:
    _require_groups(fit, "average()")
    index = fit.description.cell_index
    if weights is None and fit.description.along is not None:
        sizes = _for_each_outcome(fit, overlap.shares)
    elif weights is None:
        fit = fit.divisible()
        sizes = np.array([cell.weight or sum(cell.rows) for cell in fit.findings.cells])
    else:
        sizes = _check_group_weights(weights, fit.description)[index.codes(GROUP)]
    outcomes = index.along([GROUP])
    shares = sizes / outcomes.reduce(np.add, sizes)[outcomes.codes]
    return _combined(fit, f"average over {fit.description.by_caption}", shares)
