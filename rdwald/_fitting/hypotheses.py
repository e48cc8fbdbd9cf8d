"""The hypotheses that can be put to a fit."""

from typing import Any, get_args

import numpy as np
import pandas as pd

from rdwald._base.arguments import check_choice, check_numbers
from rdwald._base.choices import Across, Alternative
from rdwald._base.limits import MAX_EFFECTS
from rdwald._estimands.registry import names_where
from rdwald._exceptions import RDError
from rdwald._fitting.fit import Fit
from rdwald._inference.draws import Reference
from rdwald._inference.hypothesis import HypothesisTest
from rdwald._inference.index import GROUP, OUTCOME

_SIGNS = {"two-sided": 0, "larger": 1, "smaller": -1, "greater": 1, "less": -1}
_RELATIONS = {0: "equals", 1: "is at most", -1: "is at least"}
_SHIFTS = {
    0: "does not change",
    1: "nowhere shifts upward with treatment",
    -1: "nowhere shifts downward with treatment",
}


def check_alternative(alternative: object) -> int:
    return _SIGNS[check_choice("alternative", alternative, get_args(Alternative))]


def as_test(found: tuple[float, Reference], null: str, method: str) -> HypothesisTest:
    statistic, reference = found
    return HypothesisTest(statistic, reference.pvalue(statistic), null, method, reference)


def tests_distribution(fit: Fit, method: str) -> bool:
    """Whether the test of zero looks at the whole distribution, not just the fitted quantiles."""
    return method == "inversion" and fit.fitted.owner is None and fit.combination is None


def nullity(fit: Fit, value: Any, method: object, sign: int) -> HypothesisTest:
    count, chosen = fit.effect.index.size, fit.analysis.method(method)
    if isinstance(value, pd.Series):
        if sorted(map(str, value.index)) != sorted(fit.labels):
            raise RDError("value is a Series, so it must have the labels of params as its index.")
        value = value[list(fit.labels)]
    values = check_numbers("value", value, MAX_EFFECTS)
    if len(values) not in (1, count):
        raise RDError(f"value must be one number, or one for each of the {count} effects.")
    subject = "the effect" if count == 1 else "every effect"
    target = f"{values[0]:g}" if len(values) == 1 else "its given value"
    null = f"{subject} {_RELATIONS[sign]} {target}"
    if not values.any() and tests_distribution(fit, chosen):
        whose = "each" if fit.dataset.about.outcomes else "the"
        null = f"{whose} outcome's distribution {_SHIFTS[sign]} at the cutoff"
    return as_test(fit.analysis.inference(chosen).nullity(values, sign), null, chosen)


def dominance(fit: Fit, method: object) -> HypothesisTest:
    if not fit.estimand.upward_sign:
        noun = fit.estimand.noun
        raise RDError(
            f"Dominance does not apply to a {noun}: it needs "
            f"estimand={names_where(lambda each: each.upward_sign)}. For the sign of a {noun} "
            "effect use test_nullity(alternative='smaller')."
        )
    chosen = fit.analysis.method(method)
    found = fit.analysis.inference(chosen).nullity(np.zeros(1), -fit.estimand.upward_sign)
    null = "treatment shifts the outcome's distribution weakly upward"
    if fit.combination is not None:
        null = f"every effect ({fit.combination.name}) {_RELATIONS[-fit.estimand.upward_sign]} 0"
    return as_test(found, null, chosen)


def dimensions(fit: Fit) -> dict[str, str]:
    """The axes along which the effect could be constant, by their names in ``across``."""
    axes, grid = {"groups": GROUP}, fit.estimand.grid
    if grid is not None and fit.estimand.why_not_homogeneous is None:
        axes[grid.option] = grid.axis
    return {name: axis for name, axis in axes.items() if len(fit.effect.index.levels(axis)) > 1}


def _across_outcomes(fit: Fit) -> dict[str, str]:
    index = fit.effect.index
    if OUTCOME not in index.axes:
        raise RDError("across='outcomes' does not apply: this fit has one outcome.")
    if np.bincount(index.along([OUTCOME]).codes).min() < len(index.levels(OUTCOME)):
        raise RDError("across='outcomes' needs the same thresholds for each. Give thresholds=.")
    return {"outcomes": OUTCOME}


def _check_across(fit: Fit, across: object) -> dict[str, str]:
    """The axes that are meant."""
    available = dimensions(fit)
    chosen = None if across is None else check_choice("across", across, get_args(Across))
    if chosen == "outcomes":
        return _across_outcomes(fit)
    if not available and fit.dataset.about.outcomes:
        raise RDError(
            "Homogeneity needs several quantiles, or by=. To compare outcomes that are in the "
            "same units, say across='outcomes'."
        )
    if not available:
        what = "to a single effect"
        if fit.effect.index.size > 1:
            what = f"across {fit.estimand.points_in_words}, {fit.estimand.why_not_homogeneous}"
        raise RDError(f"Homogeneity does not apply {what}. It needs several quantiles, or by=.")
    first = next(iter(available))
    if len(available) == 1 and chosen not in (None, first):
        raise RDError(f"across={chosen!r} does not apply: this fit has only {first}.")
    return {name: axis for name, axis in available.items() if (chosen or first) in (name, "both")}


def homogeneity(fit: Fit, across: object, method: object) -> HypothesisTest:
    axes, how = _check_across(fit, across), fit.analysis.method(method)
    if is_automatic(method) and how == "studentized" and list(axes) == ["quantiles"]:
        how = "constant"  # the more powerful across quantiles
    found = fit.analysis.inference(how).homogeneity(fit.effect.index.along(axes.values()))
    subject = "each outcome's" if fit.dataset.about.outcomes and "outcomes" not in axes else "the"
    return as_test(found, f"{subject} effect is the same across {' and '.join(axes)}", how)


def is_automatic(method: object) -> bool:
    return str(method).lower() == "auto"


def standard_tests(fit: Fit, method: object) -> dict[str, HypothesisTest]:
    """The tests that a table reports."""
    tests = {"No effect": nullity(fit, 0, method, 0)}
    for across in dimensions(fit):
        tests[f"Homogeneity across {across}"] = homogeneity(fit, across, method)
    return tests
