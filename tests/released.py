"""Calls that release 0.1.0 answered, and every number that its results gave.

reference/freeze_release1.py ran them on that release; test_released.py runs them on this one.
"""

import gzip
import json
import warnings
from functools import cache, partial
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

from rdwald import RDError, RDModel, RDWarning

FOLDER = Path(__file__).parent / "reference" / "release1"
METHODS = ("auto", "studentized", "constant", "inversion")
MEAN, CDF, KINK = {"estimand": "mean"}, {"estimand": "cdf"}, {"kink": True}
THREE = {"quantiles": [0.3, 0.5, 0.7]}


@cache
def data():
    """Simulated. `weak` is a treatment with a first-stage F near 10; `count` is discrete."""
    return pd.read_csv(FOLDER / "simulated.csv.gz", parse_dates=["day"])


@cache
def frozen(name):
    return json.loads(gzip.decompress((FOLDER / f"{name}.json.gz").read_bytes()))


def _default_calls():
    designs = {
        "sharp": ("y ~ x | 0", {}),
        "fuzzy": ("y ~ x | d", {}),
        "sharp kink": ("bent ~ x | 0", KINK | {"slope_change": 2}),
        "fuzzy kink": ("bent ~ x | dose", KINK),
    }
    features = {
        "plain": ("", {}, {}),
        "covariates": (" | z + region", {}, {}),
        "weights": ("", {"weights": "w"}, {}),
        "clusters": ("", {}, {"cluster": "school"}),
        "everything": (" | z", {"by": "g", "weights": "w"}, {"cluster": "school"}),
    }
    for estimand, design, feature in product(("quantile", "mean", "cdf"), designs, features):
        (formula, model), (terms, more, options) = designs[design], features[feature]
        model = model | more | {"estimand": estimand}
        yield f"{design} {estimand}, {feature}", (formula + terms, model, options)
    for estimand in ("quantile", "mean", "cdf"):
        model = {"estimand": estimand}
        yield f"weak {estimand}", ("y ~ x | weak", model, {})
        yield f"discrete {estimand}", ("count ~ x | d", model, {})
        yield f"skewed {estimand}", ("np.exp(y) ~ x", model, {})
        yield f"dated {estimand}", ("y ~ day | d", model | {"cutoff": "2001-09-01"}, {})
        yield f"treated below {estimand}", ("y ~ x", model | {"treated": "below"}, {})


def _explicit_calls():
    choices = {
        "bandwidth": ["cer", "chs", 0.6, (0.5, 0.8)],
        "bias_bandwidth": [0.9],
        "degree": [0, 2],
        "bias_correction": [False],
        "kernel": ["triangular", "uniform", "biweight", "triweight"],
        "cov_type": ["HC0", "HC1", "HC2", "HC3"],
        "n_boot": [499],
        "seed": [7],
    }
    changes = [{name: value} for name, values in choices.items() for value in values]
    changes += [{"cluster": "school", "cov_type": kind} for kind in ("CR0", "CR1", "CR3")]
    for change in changes:
        name = ", ".join(f"{key}={value}" for key, value in change.items())
        yield f"mean, {name}", ("y ~ x | d | z", MEAN, change)
        yield f"quantile, {name}", ("y ~ x | d | z", {}, change | THREE | {"detrend": True})
    for outcome, detrend in product(("y", "count", "np.exp(y)"), (True, False)):
        formula, name = f"{outcome} ~ x | d", f"of {outcome}, detrend={detrend}"
        yield f"quantile {name}", (formula, {}, {"detrend": detrend})
        yield f"cdf {name}", (formula, CDF, {"detrend": detrend, "thresholds": [1, 2]})
    for name, model in {
        "at_cutoff": {"at_cutoff": "below", "cutoff": 0.1},
        "subset": {"subset": range(500, 3500)},
        "donut": {"donut": 0.05},
    }.items():
        yield name, ("y ~ np.round(x, 2)", model, THREE | {"bandwidth": 0.6, "detrend": True})
    yield "continuous treatment", ("y ~ x | I(2 * d + w)", CDF, {"detrend": False})
    yield "own kink", ("bent ~ x", KINK, THREE | {"detrend": False})


CALLS = dict(_default_calls()) | dict(_explicit_calls())

# The fits that were saved and pickled, on the first SAVED_ROWS rows.
SAVED_ROWS = 900
SAVED = {
    "mean": ("y ~ x | d | z + region", MEAN | {"weights": "w"}, {}),
    "cdf": ("y ~ x | d", CDF, {"thresholds": [0.5, 1], "bandwidth": 1}),
    "kink": ("bent ~ x | dose", KINK, THREE),
    "sharp_kink": ("bent ~ x", KINK | CDF | {"slope_change": 2}, {}),
    "sharp": ("y ~ x", {"treated": "below", "at_cutoff": "below"}, {}),
    "dated": ("y ~ day", {"cutoff": "2001-09-01", "donut": 2}, THREE | {"bandwidth": 150}),
    "grouped": ("y ~ x | d", {"by": "g"}, THREE | {"bandwidth": (0.9, 1)}),
    "clustered": ("y ~ x | d", {}, THREE | {"cluster": "school", "seed": 2**63 + 1}),
    "weak": ("y ~ x | weak", {}, THREE),
    "weak_mean": ("y ~ x | weak", MEAN | {"by": "w"}, {"bandwidth": 1}),
    "discrete": ("count ~ x", {}, THREE),
    "discrete_cdf": ("count ~ x", CDF, {}),
}


def run(formula, model, options, rows=None):
    with warnings.catch_warnings(action="ignore", category=RDWarning):
        return RDModel.from_formula(formula, data().iloc[:rows], **model).fit(**options)


def _plain(value):
    if isinstance(value, pd.DataFrame):
        columns = value.select_dtypes("number").astype(float)
        return {name: column.tolist() for name, column in columns.items()}
    if hasattr(value, "critical_value"):
        return {"test": [value.statistic, value.pvalue, value.critical_value(0.05)]}
    return {"values": np.asarray(value, dtype=float).ravel().tolist()}


def _answers(questions):
    """A refused question is left out: a later release may answer it."""
    found = {}
    for name, ask in questions.items():
        try:
            with warnings.catch_warnings(action="ignore", category=RDWarning):
                found[name] = _plain(ask())
        except RDError:
            continue
    return found


def numbers(results):
    """What a result gives without its rows. Names start with the method, where there is one."""
    stage = results.first_stage
    questions = {
        "params": lambda: results.params,
        "bse": lambda: results.bse,
        "pvalues": lambda: results.pvalues,
        "cov_params": lambda: results.cov_params().iloc[-1],
        "conf_int": lambda: results.conf_int().to_numpy(),
        "conf_set": results.conf_set,
        "bandwidths": lambda: [results.bandwidth, results.bias_bandwidth],
        "rows": lambda: [results.nobs, results.nobs_left, results.nobs_right],
        "first_stage": lambda: [stage.estimate, stage.bse, stage.fvalue] if stage else [],
        "t_test": lambda: results.t_test(np.ones(len(results.params))).pvalue,
    }
    asked = {
        "limits": lambda **how: results.summary_frame(0.1, **how).filter(regex="lower|upper"),
        "one side": lambda **how: results.conf_band(alternative="larger", **how)["lower"],
        "no effect": results.test_nullity,
        "at least 0.9": partial(results.test_nullity, 0.9, alternative="smaller"),
        "homogeneity": results.test_homogeneity,
        "homogeneity of both": partial(results.test_homogeneity, across="both"),
        "dominance": results.test_dominance,
        "arm quantiles": partial(results.potential_outcomes, "quantile"),
        "arm cdfs": partial(results.potential_outcomes, "cdf"),
    }
    for method, (name, ask) in product(METHODS, asked.items()):
        questions[f"{method}: {name}"] = partial(ask, method=method)
    labels = {"labels": {"text": results.params.index.tolist()}}
    chosen = {"auto: method": {"text": [results.conf_band().attrs["method"]]}}
    return labels | chosen | _answers(questions)


def refits(results):
    """What a result gives from its rows."""
    dated = "day" in results.model.formula
    questions = {
        "reduced form": lambda: results.reduced_form().summary_frame(method="studentized"),
        "balance": results.covariate_balance,
        "auto: sensitivity": lambda: results.bandwidth_sensitivity([180 if dated else 0.9]),
        "auto: placebo": lambda: results.placebo_cutoffs(["2001-12-01" if dated else 0.5]),
    }
    return _answers(questions)
