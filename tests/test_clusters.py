"""Two-way clusters and CR2, against statsmodels and their textbook formulas."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from helpers import fit, limits, make_data, quiet_fit
from scipy import linalg
from statsmodels.stats.sandwich_covariance import cov_cluster_2groups

from rdwald import RDError, RDResults

MEAN = {"estimand": "mean"}


@pytest.fixture
def crossed():
    rng, data = np.random.default_rng(3), make_data(3000)
    a, b = np.floor(data["x"] * 20).astype(int) + 20, rng.integers(0, 30, len(data))
    shocks = rng.normal(size=40)[a] + rng.normal(size=30)[b] * (data["x"] >= 0)
    return data.assign(a=a, b=b, y=data["y"] + shocks / 2)


def regression(data, h, degree):
    """The rows in the bandwidth, each side's powers of x, and the triangular kernel."""
    rows = data[data["x"].abs() < h]
    powers = np.vander(rows["x"], degree + 1, increasing=True)
    above = (rows["x"] >= 0).to_numpy()[:, None]
    return rows, np.hstack([powers * above, powers]), 1 - rows["x"].abs().to_numpy() / h


@pytest.mark.parametrize("cov_type", ["CR0", "CR1"])
def test_two_ways_equal_statsmodels(crossed, cov_type):
    rows, design, kernel = regression(crossed, 0.9, 2)
    theirs = sm.WLS(rows["y"].to_numpy(), design, kernel * rows["w"].to_numpy()).fit()
    groups = rows[["a", "b"]].to_numpy()
    cov = cov_cluster_2groups(theirs, groups, use_correction=cov_type == "CR1")[0]
    options = {"bandwidth": 0.9, "kernel": "triangular", "cov_type": cov_type}
    for given in (
        {"cluster": ["a", "b"]},
        {"cluster": (crossed["b"], crossed["a"].to_numpy())},
        {"cov_kwds": {"groups": crossed[["a", "b"]]}},
        {"cov_kwds": {"groups": crossed[["a", "b"]].to_numpy()}},
    ):
        ours = fit("y ~ x", crossed, MEAN | {"weights": "w"}, **given, **options)
        assert ours.bse.item() == pytest.approx(np.sqrt(cov[0, 0]), rel=1e-9)


def test_the_default_is_the_jackknife_in_each_way(crossed):
    def variance(cluster):
        return quiet_fit("y ~ x", crossed, MEAN, cluster=cluster, bandwidth=0.9).bse.item() ** 2

    expected = variance("a") + variance("b") - variance(crossed["a"] * 100 + crossed["b"])
    assert variance(["a", "b"]) == pytest.approx(expected)


@pytest.mark.parametrize("cov_type", ["CR0", "CR2", "CR3"])
def test_two_ways_are_positive_semidefinite(data, cov_type):
    data = data.assign(a=np.arange(len(data)) % 20, b=np.arange(len(data)) // 100)

    def cov(cluster):
        options = {"cluster": cluster, "cov_type": cov_type, "bandwidth": 0.8}
        return fit("y ~ x", data, **options).cov_params().to_numpy()

    both, found = cov("a") + cov("b"), cov(["a", "b"])
    assert np.linalg.eigvalsh(both - cov(data["a"] * 100 + data["b"])).min() < 0
    assert np.linalg.eigvalsh(found).min() > 0
    assert (both - found).diagonal().min() > -1e-12
    if cov_type != "CR0":
        assert (found - both / 2).diagonal().min() > -1e-12


def test_two_ways_are_saved_and_reported(crossed, tmp_path):
    crossed["b"] = crossed["b"].mask(crossed.index < 5)
    results = quiet_fit("y ~ x | d", crossed, cluster=["a", "b"], bandwidth=2)
    assert results.nobs == len(crossed) - 5
    assert "40 and 30 (a and b)" in str(results.summary())
    results.save(tmp_path / "results")
    loaded = RDResults.load(tmp_path / "results")
    np.testing.assert_allclose(limits(loaded.reduced_form()), limits(results.reduced_form()))
    for cluster, reason in ((["a", "b", "g"], "more than two ways"), (["a", "a"], "twice")):
        with pytest.raises(RDError, match=reason):
            fit("y ~ x", crossed, cluster=cluster)


@pytest.mark.parametrize("cluster", ["a", "b"])
@pytest.mark.parametrize("kernel", ["uniform", "triangular"])
def test_cr2_is_the_textbook_formula(crossed, cluster, kernel):
    rows, design, weights = regression(crossed.iloc[:700], 0.9, 2)
    root = np.sqrt(weights) if kernel == "triangular" else np.ones(len(rows))
    x, y = design * root[:, None], rows["y"].to_numpy() * root
    contrast = np.linalg.pinv(x)[0]
    maker = np.eye(len(x)) - x @ np.linalg.pinv(x)
    columns = []
    for own in (
        pd.Series(rows[cluster].to_numpy()).groupby(rows[cluster].to_numpy()).indices.values()
    ):
        adjustment = linalg.fractional_matrix_power(maker[np.ix_(own, own)], -0.5).real
        columns.append(maker[own].T @ adjustment @ contrast[own])
    scores = np.column_stack(columns)
    errors = scores * root[:, None]  # for outcomes of one variance
    values = np.linalg.eigvalsh(errors.T @ errors)
    options = {"cluster": cluster, "cov_type": "CR2", "bandwidth": 0.9, "kernel": kernel}
    results = quiet_fit("y ~ x", crossed.iloc[:700], MEAN, **options)
    assert results.bse.item() == pytest.approx(np.linalg.norm(y @ scores), rel=1e-8)
    assert results.df_resid == pytest.approx(values.sum() ** 2 / (values @ values), rel=1e-8)


def test_cr2_of_single_rows_is_hc2(data):
    options = {"bandwidth": 0.5, "bias_bandwidth": 0.8}
    single = fit("y ~ x | d", data, cluster=data.index, cov_type="CR2", **options)
    np.testing.assert_allclose(single.bse, fit("y ~ x | d", data, cov_type="HC2", **options).bse)
