"""Seeded properties: ugly input gives a sound result or an RDError, and form does not matter."""

import contextlib
import os
import pickle
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import polars as pl
import pytest
from helpers import assert_same, make_data, quiet_fit

from rdwald import RDError, RDModel, RDWarning

CASES = int(os.environ.get("RDWALD_FUZZ_CASES", "60"))  # for each of ten seeds
PIECES = [
    *"yxdzgw~|+:*()01 -'\"",
    "C(g)",
    "I(",
    "np.log(",
    "Q('y')",
    "center(z)",
    "\n",
    "é",
    "[",
    ".",
]
FORMULAS = ["y ~ x", "y ~ x | d", "y ~ x | d | z", "y ~ x | | z * C(g)", "I(y > 0) ~ x | z"]


def one_of(rng, *options):
    return options[rng.integers(len(options))]


def seldom(rng, usual, *others):
    return usual if rng.uniform() < 0.7 else one_of(rng, *others)


def ugly(values, rng):
    column, few = pd.Series(values), rng.uniform(size=len(values)) < 0.1
    changes = [
        lambda: column.round(),
        lambda: column.round(1),
        lambda: column.mask(few),
        lambda: column.where(few, 0),
        lambda: column * 10.0 ** rng.integers(-35, 35),
        lambda: column.mask(few, 1e15),
        lambda: column + 1e14,
        lambda: column.astype("Float64").mask(few),
        lambda: column.astype(str),
        lambda: column.astype("category"),
        lambda: column.astype(object).mask(few, one_of(rng, "n/a", "", None, np.inf)),
        lambda: np.sign(column),
    ]
    return one_of(rng, *changes)() if rng.uniform() < 0.25 else column


def random_case(rng):
    n = one_of(rng, 0, 3, 12, 25, 60, 60, 200, 200)
    x = rng.uniform(-1, 1, n)
    d = 1.0 * (rng.uniform(size=n) < 0.5 + one_of(rng, 0, 0.8, 1) * ((x >= 0) - 0.5))
    y = x + d + seldom(rng, 1, 0, 1e-14) * rng.normal(size=n)
    columns = {"y": y, "x": x, "d": d, "z": rng.normal(size=n), "w": rng.exponential(size=n)}
    columns |= {"g": rng.integers(0, 2, n) * 1.0, "c": rng.integers(0, 9, n) * 1.0}
    data = pd.DataFrame({name: ugly(values, rng) for name, values in columns.items()})
    formula = one_of(rng, *FORMULAS)
    if rng.uniform() < 0.15:
        cut = rng.integers(len(formula) + 1)
        formula = formula[:cut] + "".join(rng.choice(PIECES, rng.integers(1, 4))) + formula[cut:]
    model = {
        "estimand": one_of(rng, "quantile", "quantile", "mean", "cdf"),
        "kink": seldom(rng, False, True),
        "by": seldom(rng, None, "g"),
        "weights": seldom(rng, None, "w"),
    }
    options = {
        "bandwidth": seldom(rng, "mse", "cer", "chs", 0.3, 5.0, (0.5, 1e6)),
        "degree": seldom(rng, None, 0, 2, 3),
        "kernel": seldom(rng, "epanechnikov", "uniform", "triweight"),
        "bias_correction": seldom(rng, True, False),
        "cluster": seldom(rng, None, "c"),
        "n_boot": 199,
    }
    return formula, data, model, options


def assert_sound(results):
    assert np.isfinite(results.params).all()
    assert np.isfinite(results.cov_params()).all().all()
    for method in ("auto", "constant", "inversion"):
        frame = results.summary_frame(method=method)
        assert not frame.isna().any().any()
        assert (frame["lower"] <= frame["upper"]).all()
        assert 0 <= results.test_nullity(0.5, method=method).pvalue <= 1
        text = str(results.summary(method=method))
        assert "nan" not in text
        assert max(map(len, text.splitlines())) <= 80
    for kind in ("quantile", "cdf"):
        with contextlib.suppress(RDError):
            assert not results.potential_outcomes(kind).isna().any().any()


@pytest.mark.parametrize("seed", range(10))
def test_sound_result_or_rderror(seed):
    fitted = 0
    for number in range(CASES):
        formula, data, model, options = random_case(np.random.default_rng([seed, number]))
        with warnings.catch_warnings(action="error"):
            warnings.simplefilter("ignore", RDWarning)
            try:
                results = RDModel.from_formula(formula, data, **model).fit(**options)
            except RDError:
                continue
            assert_sound(results)
        fitted += 1
    assert CASES / 10 < fitted < CASES


def real_design(rng):
    """Outcomes, cutoffs, groups, fixed effects and clusters in any mixture."""
    data = make_data(2500, rng.integers(10**6), one_of(rng, 0.9, 0.9, 0.3))
    data["v"] = one_of(rng, np.exp, np.round)(data["y"]).mask(rng.uniform(size=2500) < 0.1)
    data["year"], data["c"] = rng.integers(0, 20, 2500), 10.0 * (data["g"] == "F")
    data["score"], kink = data["x"] + data["c"], seldom(rng, False, True)
    treatment = one_of(rng, "0", "dose" if kink else "d")
    covariates = one_of(rng, "", "| z", "| C(school)", "| z + C(school) + C(year)")
    formula = f"{one_of(rng, 'y', 'v', 'y + v')} ~ score | {treatment} {covariates}"
    model = {"cutoff": "c", "kink": kink, "estimand": one_of(rng, "quantile", "mean", "cdf")}
    small = () if "school" in covariates else ("region", ["g", "region"])  # too few rows a school
    model |= {"by": one_of(rng, None, "c", *small)}
    model |= {"weights": seldom(rng, None, "w")}
    cluster = one_of(rng, None, "school", ["school", "year"])
    others = ("CR1", "CR2") if cluster else ("NN" if model["estimand"] == "mean" else "HC1",)
    options = {"cluster": cluster, "cov_type": one_of(rng, None, *others), "n_boot": 199}
    options |= {"quantiles": [0.3, 0.6] if model["estimand"] == "quantile" else None}
    return formula, data, model, options | {"common_bandwidth": one_of(rng, None, True, False)}


@pytest.mark.parametrize("seed", range(CASES // 5))
def test_real_designs_work_throughout(seed):
    rng = np.random.default_rng(seed)
    formula, data, model, options = real_design(rng)
    with warnings.catch_warnings(action="error"):
        warnings.simplefilter("ignore", RDWarning)
        if model["kink"] and model["estimand"] == "quantile":
            data["v"] += rng.normal(size=len(data))  # a quantile kink needs a density
        results = RDModel.from_formula(formula, data, **model).fit(**options)
        if model["by"]:
            a, b = results.conf_band()["group"].unique()[:2]
            parts = results.difference(a, b), results.average(), results.select(b)
            results = one_of(rng, results, *parts)
        assert_sound(results)
        loaded = pickle.loads(pickle.dumps(results))
        assert str(loaded.summary(slim=True)) == str(results.summary(slim=True))
        assert_same(loaded.conventional(), results.conventional())
        checks = results.bandwidth_sensitivity([0.9]), results.covariate_balance("z")
        for each in (results, *checks, results.placebo_cutoffs([0.5])):
            plt.close(each.plot())
        plt.close(results.plot_rd(bins=3))


def study(rng, n=1200):
    """Decimal data with gaps, and a category so rare that the bandwidth often lacks it."""
    score = np.round(2.3 + rng.uniform(-1, 1, n), 2)
    works = rng.uniform(size=n) < 0.7
    site = np.where(rng.uniform(size=n) < 0.01, rng.integers(4, 9, n), rng.integers(0, 4, n))
    wage = np.round(2 + (score >= 2.3) + site + rng.standard_normal(n), 1)
    columns = {"score": score, "site": site, "wage": np.where(works, wage, np.nan)}
    ids = pd.array([None, *(10**17 + rng.integers(0, 60, n - 1))], dtype="Int64")
    return pd.DataFrame(columns | {"filled": np.where(works, wage, 0), "id": ids})


def renamed(data, rng):
    return data.assign(site=rng.permutation(list("abcdefghi"))[data["site"]]), {}


def restored(data, rng):
    kinds = "float32", "Float32", "float32[pyarrow]", "double[pyarrow]", "category", object, str
    data = data.astype({name: one_of(rng, *kinds) for name in ("score", "filled")})
    return data.astype({"site": one_of(rng, "int8", "Int64", float, "category")}), {}


def in_polars(data, rng):
    return pl.from_pandas(data).cast({"score": pl.Float32, "filled": pl.Float32}), {}


def in_the_formula(data, rng):
    outcome = one_of(rng, "wage.fillna(0)", "np.where(wage.isna(), 0, wage)")
    data = data.astype({"score": one_of(rng, "float32", float)})
    return data, {"outcome": outcome, "running": "I(score - 2.3)", "cutoff": 0}


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("change", [renamed, restored, in_polars, in_the_formula])
def test_names_storage_and_where_a_term_is_computed_do_not_matter(change, seed):
    rng = np.random.default_rng(seed)
    data, estimand = study(rng), one_of(rng, "mean", "cdf")
    model = {
        "estimand": estimand,
        "donut": one_of(rng, 0, 0.05),
        "at_cutoff": one_of(rng, "above", "below"),
    }
    options = {"cluster": "id", "kernel": one_of(rng, "uniform", "triangular")}
    if change is not renamed or seed % 2:  # single precision moves a selected bandwidth a little
        options |= {"bandwidth": 0.3, "bias_bandwidth": 0.7}
    if estimand == "cdf":
        options |= {"thresholds": [2.7, 4.1], "detrend": False}

    def results(table, outcome="filled", running="score", cutoff=2.3):
        formula = f"{outcome} ~ {running} | | C(site)"
        return quiet_fit(formula, table, model | {"cutoff": cutoff}, **options)

    table, terms = change(data, rng)
    expected, found = results(data), results(table, **terms)
    assert (found.nobs_left, found.nobs_right) == (expected.nobs_left, expected.nobs_right)
    assert_same(found, expected, 1e-4)
