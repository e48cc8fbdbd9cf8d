"""Calls that release 0.3.0 was the first to answer, and every number that its results gave.

reference/freeze_release3.py ran them on that release; test_released3.py runs them on this one.
"""

import gzip
import json
import warnings
from functools import cache, partial
from itertools import product
from operator import methodcaller
from pathlib import Path

import numpy as np
import pandas as pd
import released
import released2
from released import CDF, KINK, MEAN, THREE
from released2 import ESTIMANDS, GROUPS, TWO, WIDE

from rdwald import RDModel, RDWarning

FOLDER = Path(__file__).parent / "reference" / "release3"
METHODS = (*released2.METHODS, "pushed", "ranks")
COVARIATES = "z + count"
FEW_DRAWS = {"n_boot": 499}


@cache
def data():
    """Simulated: the columns of release 0.2.0's data, and more for what 0.3.0 added."""
    return pd.concat([released2.data(), pd.read_csv(FOLDER / "simulated.csv.gz")], axis=1)


@cache
def frozen(name):
    return json.loads(gzip.decompress((FOLDER / f"{name}.json.gz").read_bytes()))


def top_gap(quantile):
    return quantile(0.9) - quantile(0.5)


def _for_each_estimand():
    designs = {
        "given bound": ("y ~ x", {}, {"curvature": 2}),
        "fuzzy bounds": ("y ~ x | d", GROUPS, {"curvature": (2, 0.3), "cluster": "school"}),
        "rule of thumb": ("curved ~ x | d", {}, {"curvature": "auto"}),
        "bound and correction": ("y ~ x", {}, WIDE | {"curvature": 1, "bias_correction": True}),
        "gap and bend": ("curved ~ x", {"donut": 0.15}, {}),
        "gap at a given bandwidth": ("curved ~ x", {"donut": 0.15}, {"bandwidth": 0.7}),
        "gap ignored": ("curved ~ x", {"donut": 0.15}, {"curvature": False}),
        "rounded": ("y ~ years | d", {"rounded": "down"}, {}),
        "given lags": ("serial ~ day", {"cutoff": "2001-09-01"}, hac(maxlags=6)),
        "selected lags": ("serial ~ day", {"cutoff": "2001-09-01"}, hac()),
        "few rows": ("y ~ x", {"subset": np.arange(200)}, {}),
        "covariates' error": ("y ~ x | | z + C(family)", {}, WIDE),
    }
    for design, estimand in product(designs, ESTIMANDS):
        formula, model, options = designs[design]
        kind, points = ESTIMANDS[estimand]
        yield f"{design}, {estimand}", (formula, model | kind, options | points | FEW_DRAWS)


def hac(**keywords):
    return {"cov_type": "HAC", "cov_kwds": keywords}


def _single_calls():
    ranges = methodcaller("ranges")
    inequality = methodcaller("inequality", ["gini", "sd", "q0.75/q0.25", {"top": top_gap}])
    two_ways = {"cluster": ["school", "year"], "cov_kwds": {"joint_repair": True}}
    calls = {
        "default grid": ("y ~ x | d", {}, {}),
        "discrete": ("count ~ x | d", {}, {}),
        "discrete groups": ("count ~ x", GROUPS, THREE),
        "weak": ("y ~ x | weak", {}, WIDE | THREE),
        "cdf": ("y ~ x | d", CDF, {}),
        "gaps": ("y + patchy ~ x | d", {"donut": 0.02, "weights": "w"}, THREE),
        "clusters": ("y ~ x | d | z", {}, THREE | {"cluster": "school"}),
        "unguarded": ("y ~ x", {"subset": np.arange(200)}, {"small_sample": False}),
        "joint repair": ("y ~ x", MEAN | GROUPS, two_ways),
        "known covariates": ("y ~ x | | C(family)", MEAN, {"cov_kwds": {"covariate_error": False}}),
        "bounds by outcome": ("y + curved ~ x", MEAN, {"curvature": {"y": 1, "curved": 9}}),
        "bound at a kink": ("bent ~ x", KINK | MEAN, {"curvature": 1}),
        "mean": ("y ~ x | d", GROUPS, THREE, methodcaller("mean")),
        "ranges": ("y ~ x | d", {}, {}, ranges),
        "ranges of counts": ("count ~ x", GROUPS, {"cluster": "school"}, ranges),
        "ranges of a CDF": ("y ~ x", CDF, {}, methodcaller("ranges", [0, 0.5, 1])),
        "ranges at a kink": ("bent ~ x | dose", KINK, {}, ranges),
        "ranges under a bound": ("y ~ x | d", {}, {"curvature": (2, 0.3)}, ranges),
        "inequality": ("pay ~ x | d", {}, {"detrend": False}, inequality),
        "default measures": ("pay ~ x", GROUPS, {}, methodcaller("inequality")),
        "lorenz": ("pay ~ x", {"weights": "w"}, {}, methodcaller("lorenz")),
    }
    return {name: (*call[:2], call[2] | FEW_DRAWS, *call[3:]) for name, call in calls.items()}


CALLS = dict(_for_each_estimand()) | _single_calls()
# The calls whose checks were frozen too.
CHECKED = [
    "default grid",
    "discrete groups",
    "gaps",
    "clusters",
    "ranges",
    "given bound, mean",
    "rule of thumb, mean",
    "gap and bend, mean",
    "rounded, mean",
    "bounds by outcome",
]

# The fits that were saved and pickled, on the first SAVED_ROWS rows, and any step after the fit.
SAVED_ROWS = 1000
LABELS = {"y": "Pay & <b>", "g": {"F": "Women", "M": "Men"}}
SAVED = {
    "labelled": ("y ~ x | d", GROUPS | {"labels": LABELS}, TWO | WIDE, None),
    "ranks": ("count ~ x | d", {}, THREE, None),
    "pushed": ("count ~ x", GROUPS, THREE | WIDE, None),
    "weak": ("y ~ x | weak", GROUPS, TWO | WIDE, None),
    "fairly_weak": ("y ~ x | halting", GROUPS, TWO | WIDE, None),
    "selective": ("selective ~ x | chosen", GROUPS, TWO | WIDE, None),
    "cdf": ("count ~ x | d", CDF, {}, None),
    "kink": ("bent ~ x | dose", KINK | MEAN | GROUPS, WIDE, None),
    "bounds": ("y ~ x | d", GROUPS, TWO | {"curvature": (2, 0.3)}, None),
    "rule_of_thumb": ("y + curved ~ x", MEAN, {"curvature": "auto"}, None),
    "gap": ("curved ~ x", MEAN | {"donut": 0.15}, {}, None),
    "gap_kept": ("curved ~ x", MEAN | {"donut": 0.15}, {"bandwidth": 0.7}, None),
    "rounded": ("patchy ~ years", MEAN | {"rounded": "down"}, {}, None),
    "serial": ("serial ~ day", MEAN | {"cutoff": "2001-09-01"}, hac(), None),
    "families": ("y ~ x | | z + C(family)", MEAN, WIDE, None),
    "two_ways": ("y ~ x", MEAN | GROUPS, {"cluster": ["school", "year"]}, None),
    "mean": ("y ~ x | d", {}, TWO, methodcaller("mean")),
    "ranges": ("count ~ x | d", GROUPS, WIDE, methodcaller("ranges", [0.1, 0.5, 0.9])),
    "kink_ranges": ("bent ~ x", KINK, THREE, methodcaller("ranges", [0.3, 0.45, 0.7])),
    "inequality": ("pay ~ x", {}, WIDE, methodcaller("inequality", ["sd", {"top": top_gap}])),
    "lorenz": ("pay ~ x", CDF, WIDE, methodcaller("lorenz", [0.3, 0.6])),
}
# Files of release 0.2.0, and one of 0.1.0, that release 0.3.0 loaded and saved again.
SAVED_AGAIN = ["woodruff", "outcomes_bare", "weak_difference", "again_grouped"]


def run(formula, model, options, then=None, rows=None):
    with warnings.catch_warnings(action="ignore", category=RDWarning):
        results = RDModel.from_formula(formula, data().iloc[:rows], **model).fit(**options)
        return results if then is None else then(results)


def run_saved(name):
    formula, model, options, then = SAVED[name]
    return run(formula, model, options | FEW_DRAWS, then, SAVED_ROWS)


def _mean_beside(results):
    """The mean's rows of the summary, which a result has without its rows too."""
    rows = [row for row in str(results.summary(slim=True)).splitlines() if row.startswith("Mean ")]
    return {"mean beside": {"text": rows}}


def numbers(results):
    """What a result gives without its rows. Names start with the method, where there is one."""
    curvature = results.curvature
    questions = {
        "curvature": lambda: list(curvature.values()) if isinstance(curvature, dict) else curvature,
        "max_bias": lambda: results.max_bias,
        "ranks: components": lambda: results.test_nullity(method="ranks").components,
        "ranks: one side": partial(results.test_nullity, method="ranks", alternative="larger"),
        "ranks: shapes": lambda: results.test_homogeneity(method="ranks").components,
    }
    found = released2.numbers(results, METHODS) | released._answers(questions)
    found.pop("ranks: at least 0.9", None)  # it needs the rows
    return found | _mean_beside(results)


def parts(results):
    """What the result's parts give, by the default method and by the pushed one."""
    band = results.conf_band()
    questions = {}
    if "group" in band:
        first, last = band["group"].iloc[[0, -1]]
        for name in ("conf_band", "test_nullity", "test_homogeneity"):
            ask = methodcaller(name, method="pushed")
            questions[f"pushed difference: {name}"] = lambda ask=ask: ask(
                results.difference(first, last)
            )
    return released2.parts(results) | released._answers(questions)


def refits(results):
    """What a result gives from its rows."""
    questions = {
        "mean": lambda: results.mean().summary_frame(),
        "ranges": lambda: results.ranges().summary_frame(),
        "ranks: at 0.9": partial(results.test_nullity, 0.9, method="ranks"),
    }
    return released2.refits(results) | released._answers(questions)


def checks(results):
    """What the checks of the design give."""
    balance = partial(results.covariate_balance, COVARIATES)
    questions = {
        "sorting": results.test_sorting,
        "densities": lambda: results.test_sorting().details,
        "sorting at a bandwidth": partial(results.test_sorting, 0.5, degree=1, kernel="uniform"),
        "validity": results.test_validity,
        "balance": balance,
        "balance of distributions": partial(balance, distribution=True),
        "donuts": results.donut_sensitivity,
        "bandwidths": results.bandwidth_sensitivity,
        "placebos": results.placebo_cutoffs,
        "near placebos": partial(results.placebo_cutoffs, "near"),
    }
    if results.curvature is not None:
        sensitivity = results.curvature_sensitivity()
        questions |= {"bounds": lambda: sensitivity, "breakdown": lambda: sensitivity.breakdown}
    return released._answers(questions)
