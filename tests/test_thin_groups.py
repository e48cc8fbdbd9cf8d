"""A thin or a weak group takes no power from the others, or from their average."""

import numpy as np
import pandas as pd
import pytest
from helpers import LEVELS, MEAN, quiet_fit, reloaded
from scipy import stats

BY = {"by": "region"}
GIVEN = {"bandwidth": 1.5, "cluster": "school"}


@pytest.fixture(scope="module")
def schools():
    """The regions have 50, 40, 25 and 5 schools."""
    rng = np.random.default_rng(6)
    school, x = np.arange(120).repeat(50), rng.normal(size=6000)
    y = 0.5 * x + 0.3 * rng.normal(size=120)[school] + 0.4 * (x >= 0) + rng.normal(size=6000)
    region = np.searchsorted([50, 90, 115], school, "right")
    lacks = rng.uniform(size=6000) < 0.2 * (x < 0)
    columns = {"x": x, "y": y, "leaves": np.where(lacks, np.nan, y), "school": school}
    return pd.DataFrame(columns | {"region": region})


def widths(results):
    return np.ptp(results.conf_int().to_numpy(), axis=1)


@pytest.mark.parametrize("estimand", ["mean", "quantile", "cdf"])
def test_a_group_s_interval_is_that_of_select(schools, estimand, tmp_path):
    results = quiet_fit("y ~ x", schools, BY | {"estimand": estimand}, **GIVEN)
    method = results.conf_band().attrs["method"]
    alone = pd.concat([results.select(k).conf_int(method=method) for k in range(4)])
    np.testing.assert_allclose(reloaded(results, tmp_path, True).conf_int(method=method), alone)


def test_the_band_gives_each_group_the_same_tail_probability(schools):
    results = quiet_fit("y ~ x", schools, MEAN | BY, **GIVEN, n_boot=50_000)
    df = [results.select(k).df_resid for k in range(4)]
    ratios = (results.conf_band()["upper"] - results.params) / results.bse
    np.testing.assert_allclose(2 * stats.t.sf(ratios, df), 1 - 0.95**0.25, rtol=0.05)


def test_an_average_has_satterthwaite_s_degrees_of_freedom(schools):
    results = quiet_fit("y ~ x", schools, MEAN | BY, **GIVEN)
    shares = np.array([0.4, 0.3, 0.2, 0.1])
    variances = (shares * results.bse.to_numpy()) ** 2
    df = np.array([results.select(k).df_resid for k in range(4)])
    expected = variances.sum() ** 2 / (variances**2 / df).sum()
    assert results.average(shares).df_resid == pytest.approx(expected)


def test_common_df_gives_every_effect_the_least(schools):
    results = quiet_fit("y ~ x", schools, MEAN | BY, **GIVEN, cov_kwds={"common_df": True})
    critical_value = stats.t.isf(0.025, results.select(3).df_resid)
    for each in (results, results.average()):
        np.testing.assert_allclose(widths(each), 2 * critical_value * each.bse)


def test_a_group_s_bounds_are_as_tight_as_alone(schools):
    results = quiet_fit("leaves ~ x", schools, MEAN | BY, **GIVEN, n_boot=20_000)
    alone = widths(results.select(0).bounds("attrition")).item()
    assert widths(results.bounds("attrition"))[0] == pytest.approx(alone, rel=0.02)


def fuzzy_groups(n, compliers):
    rng = np.random.default_rng(1)
    x, taste, group = rng.uniform(-1, 1, n), rng.uniform(size=n), rng.integers(0, len(compliers), n)
    d = taste < 0.15 + (x >= 0) * np.array(compliers)[group]
    y = 0.5 * x - taste + rng.normal(size=n) + 0.3 * d
    return pd.DataFrame({"x": x, "d": 1 * d, "y": y, "region": group})


@pytest.mark.parametrize(("model", "options"), [(MEAN, {}), ({}, {"quantiles": LEVELS})])
def test_an_average_of_ten_fuzzy_groups_is_nearly_as_tight_as_the_pooled_fit(model, options):
    data = fuzzy_groups(15_000, [0.57] * 9 + [0.35])
    groups, pooled = (
        quiet_fit("y ~ x | d", data, model | by, bandwidth=0.7, **options) for by in (BY, {})
    )
    assert groups.first_stage.fvalue.min() < 30
    assert (widths(groups.average()) < 1.3 * widths(pooled)).all()


def test_a_strong_group_keeps_its_quantile_intervals_beside_a_very_weak_one():
    data = fuzzy_groups(8000, [0.8, 0.02])
    results = quiet_fit("y ~ x | d", data, BY, bandwidth=0.7, quantiles=LEVELS)
    alone = pd.concat([results.select(k).conf_int() for k in range(2)])
    np.testing.assert_allclose(results.conf_int(), alone)
    assert np.isfinite(widths(results)).tolist() == [True] * 3 + [False] * 3


@pytest.mark.parametrize(("values", "method"), [(2, "woodruff"), (5, "pushed")])
def test_an_average_of_a_binary_outcome_s_quantiles_keeps_woodruff_s_band(values, method):
    rng = np.random.default_rng(0)
    columns = {"x": rng.uniform(-1, 1, 6000), "region": rng.integers(3, size=6000)}
    data = pd.DataFrame(columns).assign(y=rng.integers(values, size=6000))
    assert quiet_fit("y ~ x", data, BY).average().conf_band().attrs["method"] == method
