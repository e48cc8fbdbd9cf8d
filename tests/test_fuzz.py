"""Small, ugly frames and formulas: each call gives a sound result or an RDError."""

import contextlib
import os
import warnings

import numpy as np
import pandas as pd
import pytest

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
