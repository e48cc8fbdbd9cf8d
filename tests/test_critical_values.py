"""Critical values, degrees of freedom and inverted limits, against formulas and fresh draws."""

import numpy as np
import pytest
from helpers import fit, make_data, quiet_fit
from scipy import stats

MEAN = {"estimand": "mean"}


def sharp_pvalue(data, effect):
    """The Anderson-Rubin test of one effect, as a sharp fit."""
    net = data.assign(y=data["y"] - effect * data["d"])
    return fit("y ~ x", net, MEAN, bandwidth=0.6).pvalues.iloc[0]


def test_inverted_pointwise_limits_of_a_ratio_have_the_pvalue_alpha():
    data = make_data(6000, compliance=0.5)
    results = quiet_fit("y ~ x | d", data, MEAN | {"by": "g"}, bandwidth=0.6)
    for group, limits in zip("FM", results.conf_int(0.1, method="inversion").values, strict=True):
        found = [sharp_pvalue(data[data["g"] == group], limit) for limit in limits]
        np.testing.assert_allclose(found, 0.1, rtol=1e-6)


def test_inverted_pointwise_limits_of_a_quantile_span_a_chi_square_circle():
    """The limits are rounded outwards three times: the radius, the circle and the outcome."""
    results = fit("y ~ x | d", make_data(400_000), bandwidth=0.5)
    half = np.diff(results.conf_int(method="inversion"))[:, 0] / 2
    assert 1 < np.mean(half / results.bse) / stats.chi2.ppf(0.95, 2) ** 0.5 < 1.1


@pytest.mark.parametrize("method", ["studentized", "inversion"])
@pytest.mark.parametrize(("alternative", "tails"), [("larger", 1), ("two-sided", 2)])
def test_independent_groups_have_sidaks_critical_value(alternative, tails, method):
    results = fit("y ~ x | d", make_data(20_000), MEAN | {"by": "w"}, n_boot=200_000)
    test = results.test_nullity(0.5, method=method, alternative=alternative)
    expected = stats.norm.isf((1 - 0.95 ** (1 / 3)) / tails)
    assert test.critical_value(0.05) == pytest.approx(expected, abs=0.02)


@pytest.mark.parametrize(("compliance", "pvalue"), [(0.9, 0.10), (0.3, 0.05)])
def test_a_one_sided_limit_spends_both_tails_where_the_first_stage_is_weak(compliance, pvalue):
    """A weak first stage can have the wrong sign, which turns one tail into the other."""
    data = make_data(3000, compliance=compliance)
    results = quiet_fit("y ~ x | d", data, MEAN, bandwidth=0.6)
    lower = results.conf_band(0.05, "inversion", alternative="larger")["lower"].item()
    assert sharp_pvalue(data, lower) == pytest.approx(pvalue)


@pytest.mark.parametrize("method", ["studentized", "constant"])
@pytest.mark.parametrize(
    ("across", "axes"), [("groups", (1,)), ("quantiles", (2,)), ("both", (1, 2))]
)
def test_homogeneity_against_fresh_draws(across, axes, method):
    results = fit("y ~ x | d", make_data(6000), {"by": "w"}, n_boot=100_000)
    rng, shape = np.random.default_rng(5), (-1, 3, 17)
    draws = rng.multivariate_normal(np.zeros(51), results.cov_params(), 100_000).reshape(shape)
    estimates = results.params.to_numpy().reshape(shape)
    draws, estimates = (each - each.mean(axes, keepdims=True) for each in (draws, estimates))
    unit = draws.std(axis=0) if method == "studentized" else 1
    test = results.test_homogeneity(across=across, method=method)
    assert test.statistic == pytest.approx(np.abs(estimates / unit).max(), rel=0.01)
    expected = np.quantile(np.abs(draws / unit).max(axis=(1, 2)), 0.95)
    assert test.critical_value(0.05) == pytest.approx(expected, rel=0.01)


def test_twenty_identical_clusters_have_nineteen_degrees_of_freedom():
    x, school = np.tile(np.linspace(-1, 1, 40), 20), np.repeat(np.arange(20), 40)
    data = {"x": x, "y": np.random.default_rng(0).standard_normal(800), "school": school}
    results = fit("y ~ x", data, MEAN, bandwidth=2, cluster="school")
    half = np.diff(results.conf_int()).item() / 2
    assert half / results.bse.item() == pytest.approx(stats.t.ppf(0.975, 19))
