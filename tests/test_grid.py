"""Design x estimand x clusters x weights x covariates x groups, each against the known truth."""

from functools import cache
from itertools import product

import numpy as np
import pandas as pd
import pytest
from helpers import fit
from scipy.stats import norm

EFFECTS = {"a": 0.5, "b": 1.5}
LEVELS, THRESHOLDS = np.array([0.25, 0.5, 0.75]), np.array([-0.5, 0.2, 1.0])


@cache
def simulated(kink, fuzzy, weights, groups, n=100_000):
    """The error is standard normal once the weights undo the oversampling of its top half."""
    rng = np.random.default_rng([kink, fuzzy, weights, groups])
    x, g, school = rng.uniform(-1, 1, n), rng.choice(["a", "b"], n), rng.integers(0, 2000, n)
    z, rest = rng.standard_normal((2, n))
    top = rng.uniform(size=n) < np.where(weights & (x >= 0), 0.75, 0.5)
    error = 0.6 * z + 0.8 * np.abs(rest) * np.where(top, 1, -1)
    if kink:
        d = 0.8 * np.maximum(x, 0) + 0.02 * fuzzy * rng.standard_normal(n)
    else:
        d = np.where(fuzzy & (rng.uniform(size=n) < 0.3), rng.integers(0, 2, n), x >= 0)
    y = np.where(groups & (g == "b"), EFFECTS["b"], EFFECTS["a"]) * d + error
    w = np.where(x >= 0, np.where(top, 2 / 3, 2), 1)
    return pd.DataFrame({"y": y, "x": x, "d": d, "z": z, "g": g, "school": school, "w": w})


def truth(estimand, kink, effect):
    if estimand != "cdf":
        return np.full(3 if estimand == "quantile" else 1, effect)
    if kink:
        return -effect * norm.pdf(THRESHOLDS)
    return norm.cdf(THRESHOLDS - effect) - norm.cdf(THRESHOLDS)


@pytest.mark.parametrize("estimand", ["quantile", "mean", "cdf"])
@pytest.mark.parametrize(
    ("kink", "fuzzy", "weights", "groups", "clusters", "covariates"),
    list(product([0, 1], repeat=6)),
)
def test_recovers_the_truth(estimand, kink, fuzzy, weights, groups, clusters, covariates):
    model = {
        "estimand": estimand,
        "kink": bool(kink),
        "slope_change": 0.8 if kink and not fuzzy else None,
        "weights": "w" if weights else None,
        "by": "g" if groups else None,
    }
    grid = {"quantile": {"quantiles": LEVELS}, "cdf": {"thresholds": THRESHOLDS}, "mean": {}}
    results = fit(
        f"y ~ x | {'d' if fuzzy else 0}" + " | z" * covariates,
        simulated(kink, fuzzy, weights, groups),
        model,
        cluster="school" if clusters else None,
        bandwidth=1.0 if kink else "mse",  # a kink needs every row to be told from zero
        n_boot=20_000,
        **grid[estimand],
    )
    expected = np.concatenate([truth(estimand, kink, EFFECTS[g]) for g in "ab"[: 1 + groups]])
    # 4.5 standard errors: the 672 estimates of the grid all pass with probability above 0.99.
    assert (np.abs(results.params - expected) < 4.5 * results.bse).all()
    assert (results.bse < (0.35 if kink else 0.12) * (0.4 if estimand == "cdf" else 1)).all()
    # Likewise, the 192 inverted bands all hold the truth with probability above 0.98.
    inverted = results.conf_band(0.0001, "inversion")
    assert ((inverted["lower"] <= expected) & (expected <= inverted["upper"])).all()
    assert (inverted["upper"] - inverted["lower"] < 16 * results.bse).all()
    assert "No effect" in str(results.summary())
