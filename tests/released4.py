"""Calls that release 0.4.0 was the first to answer, and every number that its results gave.

reference/freeze_release4.py ran them on that release; test_released4.py runs them on this one.
"""

import gzip
import json
import warnings
from functools import cache, partial
from operator import methodcaller
from pathlib import Path

import pandas as pd
import released
import released3
from released import CDF, KINK, MEAN, THREE
from released2 import GROUPS, TWO, WIDE
from released3 import FEW_DRAWS

from rdwald import Along, RDModel, RDWarning

FOLDER = Path(__file__).parent / "reference" / "release4"
ALONG = {"by": Along("z", at=[-0.8, 0, 0.9], width=1.3)}
MSERD = {"bandwidth": "mserd", "kernel": "triangular"}
COVARIATES = "z + count + region"


@cache
def data():
    """Simulated: the columns of release 0.3.0's data, and more for what 0.4.0 added."""
    return pd.concat([released3.data(), pd.read_csv(FOLDER / "simulated.csv.gz")], axis=1)


@cache
def frozen(name):
    return json.loads(gzip.decompress((FOLDER / f"{name}.json.gz").read_bytes()))


def _steps(*steps):
    def then(results):
        for name, *arguments in steps:
            results = getattr(results, name)(*arguments)
        return results

    return then


SMOOTHED, SLOPE = methodcaller("smoothed"), methodcaller("slope")
IN_SD, IN_PERCENT = methodcaller("scaled", "sd"), methodcaller("scaled", "percent")
OF_OUTCOMES = methodcaller("difference", "y", "patchy", across="outcomes")
OVER_OUTCOMES = methodcaller("average", across="outcomes")
CLUSTERS = {"cluster": "school"}


def _calls():
    calls = {
        "default grid": ("y ~ x | d", {}, {}),
        "mean": ("y ~ x | d | z + region", MEAN, {}),
        "sharp mean": ("y ~ x", MEAN | {"treated": "below"}, {}),
        "cdf": ("y ~ x | d", CDF, {}),
        "weak mean": ("y ~ x | weak", MEAN, WIDE),
        "groups": ("y ~ x | d", GROUPS, THREE),
        "groups of counts": ("count ~ x", GROUPS, THREE),
        "clustered groups": ("y ~ x", MEAN | GROUPS, CLUSTERS),
        "missing outcomes": ("patchy ~ x | d", {"weights": "w"}, THREE),
        "attriters": ("leaves ~ x", MEAN, CLUSTERS),
        "attriters in groups": ("leaves ~ x | d", GROUPS, THREE | WIDE),
        "rare events": ("rare ~ x", MEAN, {}),
        "rare events, cdf": ("rare ~ x | d", CDF, {}),
        "unequal weights": ("y ~ x", {"weights": "population"}, THREE),
        "unequal weights, mean": ("y ~ x", MEAN | {"weights": "population"}, {}),
        "donut by side": ("y ~ x", MEAN | {"donut": (0.01, 0.04)}, {}),
        "whole scores": ("y ~ years | d", MEAN, {}),
        "own cutoffs": ("y ~ score", MEAN | {"cutoff": "mark"}, {}),
        "fixed effects": ("y ~ x | | z + C(school)", MEAN, {}),
        "two ways": ("y ~ x", GROUPS, THREE | WIDE | {"cluster": ["school", "year"]}),
        "serial": ("serial ~ day", {"cutoff": "2001-09-01"}, THREE | {"cov_type": "HAC"}),
        "one outcome bends": ("curved + y ~ x", MEAN | {"donut": 0.15}, {}),
        "mserd": ("y ~ x", MEAN, MSERD),
        "mserd, fuzzy": ("y ~ x | d | z + region", MEAN | {"weights": "w"}, MSERD),
        "mserd, clusters": ("y ~ x | d", {}, THREE | MSERD | CLUSTERS),
        "mserd, kink": ("bent ~ x | dose", KINK | MEAN, MSERD),
        "mserd, fixed effects": ("y ~ years | | C(school)", MEAN, MSERD),
        "along": ("y ~ x | d", MEAN | {"by": Along("z")}, {}),
        "along, quantiles": ("patchy ~ x", ALONG, THREE),
        "along, outcomes": ("y + patchy ~ x", MEAN | ALONG | {"weights": "w"}, CLUSTERS),
        "along a date": ("y ~ x", MEAN | {"by": Along("start", width=900)}, WIDE),
        "slope": ("y ~ x | d", MEAN | {"by": Along("z")}, {}, SLOPE),
        "slope of counts": ("count ~ x", ALONG, THREE | WIDE, SLOPE),
        "smoothed": ("y ~ x | d", {}, {}, SMOOTHED),
        "smoothed counts": ("count ~ x", GROUPS, THREE | CLUSTERS, methodcaller("smoothed", 0.5)),
        "smoothed kink": ("bent ~ x | dose", KINK, THREE, SMOOTHED),
        "smoothed under a bound": ("y ~ x", {}, THREE | {"curvature": 2}, SMOOTHED),
        "mean in sd": ("y ~ x | d", MEAN | GROUPS, {}, IN_SD),
        "skewed mean in sd": ("pay ~ x", MEAN | {"weights": "w"}, CLUSTERS, IN_SD),
        "count in sd": ("count ~ x", MEAN, {}, IN_SD),
        "mean in percent": ("pay ~ x | d", MEAN | GROUPS, {}, IN_PERCENT),
        "count in percent": ("count ~ x", MEAN, CLUSTERS, IN_PERCENT),
        "quantiles in sd": ("y ~ x | d", {}, THREE, IN_SD),
        "quantiles in percent": ("pay ~ x", GROUPS, THREE, IN_PERCENT),
        "smoothed in sd": ("count ~ x", {}, THREE, _steps(("smoothed",), ("scaled", "sd"))),
        "ranges in percent": ("pay ~ x", {}, {}, _steps(("ranges",), ("scaled", "percent"))),
        "outcomes' difference": ("y + patchy ~ x | d", {}, THREE, OF_OUTCOMES),
        "outcomes' average": ("y + count ~ x", MEAN | GROUPS, CLUSTERS, OVER_OUTCOMES),
    }
    return {name: (*call[:2], call[2] | FEW_DRAWS, *call[3:]) for name, call in calls.items()}


CALLS = _calls()
# The calls whose checks were frozen too, and those whose bounds were.
CHECKED = [
    "default grid",
    "mean",
    "groups",
    "attriters",
    "missing outcomes",
    "donut by side",
    "whole scores",
    "own cutoffs",
    "fixed effects",
    "two ways",
    "along",
]
BOUNDED = ["attriters", "attriters in groups", "missing outcomes", "clustered groups", "smoothed"]

# The fits that were saved and pickled, on the first SAVED_ROWS rows, and any step after the fit.
SAVED_ROWS = 1000
SAVED = {
    "along": ("patchy ~ x | d", ALONG, TWO | WIDE, None),
    "slope": ("y + patchy ~ x", MEAN | ALONG, CLUSTERS, SLOPE),
    "smoothed": ("count ~ x | d", GROUPS, TWO | WIDE, SMOOTHED),
    "mean_in_sd": ("count ~ x | d", MEAN | GROUPS, WIDE, IN_SD),
    "mean_in_percent": ("pay ~ x", MEAN, {}, IN_PERCENT),
    "curve_in_sd": ("y ~ x", {}, TWO, _steps(("smoothed",), ("scaled", "sd"))),
    "outcomes": ("y + patchy ~ x", GROUPS, TWO | WIDE, OF_OUTCOMES),
    "attriters": ("leaves ~ x | d", MEAN | {"donut": (0, 0.02), "weights": "w"}, WIDE, None),
    "rare": ("rare ~ x", MEAN, MSERD, None),
    "clustered": ("y ~ x", MEAN | {"by": "region"}, CLUSTERS, None),
    "weak_group": ("y ~ x | uneven", MEAN | {"by": "region"}, WIDE, None),
    "weighted": ("y ~ x", {"weights": "population"}, TWO, None),
    "bends": ("curved + y ~ x", MEAN | {"donut": 0.15}, {}, None),
    "cutoffs": ("y ~ score | | region", MEAN | {"cutoff": "mark"}, {}, None),
}
# Files of earlier releases that release 0.4.0 loaded and saved again.
SAVED_AGAIN = ["again_again_grouped", "ranges_bare", "gap", "two_ways"]


def run(formula, model, options, then=None, rows=None):
    with warnings.catch_warnings(action="ignore", category=RDWarning):
        results = RDModel.from_formula(formula, data().iloc[:rows], **model).fit(**options)
        return results if then is None else then(results)


def run_saved(name):
    formula, model, options, then = SAVED[name]
    return run(formula, model, options | FEW_DRAWS, then, SAVED_ROWS)


def numbers(results):
    """What a result gives without its rows. Names start with the method, where there is one."""
    questions = {
        "auto: adjusted": results.adjusted_pvalues,
        "auto: sign": partial(results.test_sign, "positive"),
        "auto: power": lambda: results.power(results.params / 2),
        "auto: detectable": results.detectable_effect,
        "studentized: power": lambda: results.power(results.params / 2, method="studentized"),
    }
    return released3.numbers(results) | released._answers(questions)


parts = released3.parts


def refits(results):
    """What a result gives from its rows."""
    questions = {
        "smoothed": lambda: results.smoothed().summary_frame(),
        "attrition": results.test_attrition,
        "shares missing": lambda: results.test_attrition().details,
    }
    return released3.refits(results) | released._answers(questions)


def checks(results):
    """What the checks of the design give."""
    questions = {
        "counts": partial(results.test_sorting, method="counts"),
        "compliers": partial(results.compliers, "z + count"),
        "compliers' categories": partial(results.compliers, "region"),
        "balance of categories": partial(results.covariate_balance, COVARIATES),
        "detrended": partial(results.covariate_balance, "z", distribution=True, detrend=True),
        "same bandwidth": partial(results.placebo_cutoffs, "near", same_bandwidth=True),
        "same method": partial(results.bandwidth_sensitivity, method="same"),
        "table": lambda: results.checks("z + count", progress=False).frame,
    }
    return released3.checks(results) | released._answers(questions)


BOUNDS = {
    "attrition": ("attrition", {}),
    "either way": ("attrition", {"monotone": False}),
    "sorting": ("sorting", {}),
    "given share": ("sorting", {"share": 0.1, "side": "above"}),
}


def of_bounds(found):
    questions = {
        "band": found.conf_band,
        "intervals": lambda: found.conf_int(0.1).to_numpy(),
        "share": lambda: found.share,
    }
    return released._answers(questions)


def bounds(results):
    """What each kind of bounds gives."""
    questions = {}
    for name, (cause, options) in BOUNDS.items():
        ask = cache(partial(results.bounds, cause, **options))
        questions[f"{name}: band"] = lambda ask=ask: ask().conf_band()
        questions[f"{name}: intervals"] = lambda ask=ask: ask().conf_int(0.1).to_numpy()
        questions[f"{name}: share"] = lambda ask=ask: ask().share
    questions["breakdown"] = lambda: results.bounds("sorting", 0.1, side="above").breakdown()
    return released._answers(questions)
