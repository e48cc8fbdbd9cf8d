"""The hypotheses that can be put to a fit."""

from typing import Any

import numpy as np
import pandas as pd

from rdwald._exceptions import RDError
from rdwald._fitting.fit import Fit
from rdwald._inference.draws import Reference
from rdwald._inference.hypothesis import HypothesisTest
from rdwald._inputs.arguments import check_choice, check_numbers
from rdwald._inputs.options import MAX_EFFECTS
from rdwald._report.frames import labels

_SIGNS = {"two-sided": 0, "larger": 1, "smaller": -1, "greater": 1, "less": -1}
_AXES = {"quantiles": (1,), "groups": (0,), "both": (0, 1)}


def check_alternative(alternative: object) -> int:
    return _SIGNS[check_choice("alternative", alternative, tuple(_SIGNS))]


def _result(found: tuple[float, Reference], null: str, method: str) -> HypothesisTest:
    statistic, reference = found
    return HypothesisTest(statistic, reference.pvalue(statistic), null, method, reference)


def nullity(fit: Fit, value: Any, method: object, sign: int) -> HypothesisTest:
    count, chosen = fit.effect.values.size, fit.method(method)
    if isinstance(value, pd.Series):
        if sorted(map(str, value.index)) != sorted(labels(fit)):
            raise RDError("value is a Series, so it must have the labels of params as its index.")
        value = value[labels(fit)]
    values = check_numbers("value", value, MAX_EFFECTS)
    if len(values) not in (1, count):
        raise RDError(f"value must be one number, or one for each of the {count} effects.")
    subject = "the effect" if count == 1 else "every effect"
    relation = ("equals", "is at most", "is at least")[sign]
    null = f"{subject} {relation} {f'{values[0]:g}' if len(values) == 1 else 'its given value'}"
    return _result(fit.inference(chosen).nullity(values, sign), null, chosen)


def dominance(fit: Fit, method: object) -> HypothesisTest:
    if fit.design.estimand == "mean":
        raise RDError(
            "Dominance does not apply to a mean: it needs estimand='quantile' or 'cdf'. For the "
            "sign of a mean effect use test_nullity(alternative='smaller')."
        )
    chosen, sign = fit.method(method), 1 if fit.design.estimand == "cdf" else -1
    null = "treatment shifts the outcome's distribution weakly upward"
    return _result(fit.inference(chosen).nullity(np.zeros(1), sign), null, chosen)


def dimensions(fit: Fit) -> list[str]:
    """Along what the effect could vary."""
    groups, points = fit.effect.values.shape
    return ["groups"] * (groups > 1) + ["quantiles"] * (points > 1 and fit.design.estimand != "cdf")


def homogeneity(fit: Fit, across: object, method: object) -> HypothesisTest:
    available = dimensions(fit)
    if not available:
        what = (
            "across the thresholds of a CDF, whose effect must vanish in both tails"
            if fit.effect.values.size > 1
            else "to a single effect"
        )
        raise RDError(f"Homogeneity does not apply {what}. It needs several quantiles, or by=.")
    chosen = available[0] if across is None else check_choice("across", across, tuple(_AXES))
    if chosen not in available + ["both"] * (len(available) == 2):
        raise RDError(f"across={chosen!r} does not apply: this fit has only {available[0]}.")
    how = fit.method(method)
    if how == "studentized" != str(method).lower() and chosen == "quantiles":
        how = "constant"  # the more powerful across quantiles
    null = f"the effect is the same across {'groups and quantiles' if chosen == 'both' else chosen}"
    return _result(fit.inference(how).homogeneity(_AXES[chosen]), null, how)


def standard_tests(fit: Fit, method: object) -> dict[str, HypothesisTest]:
    """The tests that a table reports."""
    tests = {"No effect": nullity(fit, 0, method, 0)}
    for across in dimensions(fit):
        tests[f"Homogeneity across {across}"] = homogeneity(fit, across, method)
    return tests
