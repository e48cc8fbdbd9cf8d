"""Step-down p-values, and the test that all the effects have one sign."""

from types import SimpleNamespace

import numpy as np
import pytest
from helpers import LEVELS, MEAN, fit, make_data, quiet_fit
from scipy import stats

from rdwald._inference.stepdown import adjusted_pvalues


@pytest.fixture(scope="module")
def outcomes():
    data = make_data(4000)
    noise = np.random.default_rng(1).normal(size=(4, 4000))
    for name, effect, own in zip("abce", (0.5, 0.27, -0.2, 0.0), noise, strict=True):
        data[name] = effect * (data["x"] >= 0) + 0.8 * data["z"] + 0.6 * own
    return data


def test_step_down_equals_the_textbook_algorithm(outcomes):
    results = fit("a + b + c + e ~ x", outcomes, MEAN, bandwidth=0.9, n_boot=100_000)
    t = results.tvalues.abs()
    correlation = results.cov_params() / np.outer(results.bse, results.bse)
    draws = np.abs(np.random.default_rng(0).multivariate_normal(np.zeros(4), correlation, 200_000))
    left, running = list(t.to_numpy().argsort()), 0.0
    adjusted = results.adjusted_pvalues()
    while left:
        running = max(running, np.mean(draws[:, left].max(axis=1) >= t.iloc[left[-1]]))
        assert adjusted.iloc[left.pop()] == pytest.approx(running, abs=0.004)
    assert (adjusted > results.pvalues + 0.005).sum() >= 2


@pytest.mark.parametrize("method", ["studentized", "constant", "woodruff", "pushed", "inversion"])
def test_it_starts_at_the_band_and_rejects_no_less(outcomes, method):
    results = fit("a + b + e ~ x", outcomes, quantiles=LEVELS, bandwidth=0.9)
    adjusted = results.adjusted_pvalues(method=method)
    least = adjusted.min()
    for alpha, excludes in ((1.3 * least + 0.001, True), (0.7 * least, False)):
        if alpha > 0.001:
            band = results.conf_band(alpha, method=method)
            assert ((band["lower"] > 0) | (band["upper"] < 0)).any() == excludes
    band = results.conf_band(0.2, method=method)
    assert (adjusted[(band["lower"] > 0) | (band["upper"] < 0)] <= 0.2).all()


def test_tables_show_adjusted_pvalues_on_request(outcomes):
    results = fit("a + b + e ~ x", outcomes, MEAN, cluster="school")
    adjusted = results.adjusted_pvalues()
    np.testing.assert_array_equal(
        results.summary_frame(adjusted_pvalues=True)["adjusted_pvalue"], adjusted
    )
    for slim in (True, False):
        text = str(results.summary(slim=slim, adjusted_pvalues=True))
        assert f"{adjusted.iloc[1]:.3f}" in text
        assert "Romano" in text
        assert "Adjusted" not in str(results.summary(slim=slim))


@pytest.mark.parametrize("options", [{}, {"cluster": "school"}, {"curvature": 3}])
def test_the_sign_test_takes_the_largest_one_sided_pvalue(outcomes, options):
    results = fit("a + b ~ x", outcomes, MEAN, bandwidth=0.5, **options)
    bias = 0 if results.max_bias is None else results.max_bias
    for sign, name in ((1, "positive"), (-1, "negative")):
        pvalues = stats.t.sf((sign * results.params - bias) / results.bse, results.df_resid)
        assert results.test_sign(name).pvalue == pytest.approx(pvalues.max())


@pytest.mark.parametrize("method", ["woodruff", "pushed"])
def test_the_sign_test_rejects_where_every_interval_has_the_sign(outcomes, method):
    results = fit("a ~ x", outcomes, quantiles=LEVELS, bandwidth=0.6)
    pvalue = results.test_sign("positive", method=method).pvalue
    assert results.conf_int(2.2 * pvalue, method=method)[0].min() > 0
    assert results.conf_int(1.8 * pvalue, method=method)[0].min() <= 0
    assert results.test_sign("negative", method=method).pvalue > 0.9


def test_a_weak_first_stage_counts_both_tails():
    data = make_data(3000, compliance=0.25).eval("y = y + 3 * d")
    results = quiet_fit("y ~ x | d", data, MEAN, bandwidth=1)
    assert results.first_stage.fvalue < 30
    assert results.test_sign("positive").pvalue == pytest.approx(
        results.summary_frame()["pvalue"].item(), rel=1e-4
    )


def test_few_clusters_put_every_step_on_the_t_distribution(outcomes):
    """The groups are independent, so each step is Sidak's."""
    outcomes = outcomes.assign(
        cluster=outcomes["region"].astype(str) + (outcomes["school"] % 4).astype(str)
    )
    model = MEAN | {"by": "region"}
    results = quiet_fit("a ~ x", outcomes, model, cluster="cluster", bandwidth=1, n_boot=100_000)
    sidak = 1 - (1 - results.pvalues.min()) ** 3
    assert results.adjusted_pvalues().min() == pytest.approx(sidak, rel=0.1)


def test_the_note_names_the_adjustment_that_was_made(outcomes):
    def note(results, **options):
        return " ".join(str(results.summary(adjusted_pvalues=True, **options)).split())

    curve = fit("a ~ x", outcomes, quantiles=LEVELS, bandwidth=0.9)
    assert "by the step-down" in note(curve)
    assert "by the first step" in note(curve, method="inversion")
    assert "needs no adjustment" in note(curve.mean())


def test_a_smaller_effect_never_gets_the_smaller_adjusted_pvalue(outcomes):
    """Two independent effects have t ratios of 1.01 and 1.00, so both get Sidak's p-value."""
    data = outcomes.assign(group=outcomes.index % 2)
    model = MEAN | {"by": "group"}
    first = fit("e ~ x", data, model, bandwidth=0.9)
    shifts = (np.array([1.01, 1.0]) * first.bse - first.params).to_numpy()
    data["e"] += shifts[data["group"]] * (data["x"] >= 0)
    results = fit("e ~ x", data, model, bandwidth=0.9, n_boot=100_000)
    sidak = 1 - (1 - 2 * stats.norm.sf(1.01)) ** 2
    np.testing.assert_allclose(results.adjusted_pvalues(), sidak, atol=0.005)


def test_the_step_down_takes_the_least_favourable_of_several_correlations():
    """One set of draws has two independent ratios, and in the other the two are the same."""
    ratios = np.abs(np.random.default_rng(0).normal(size=(2, 100_000)))
    inference = SimpleNamespace(
        t_statistics=np.array([2.0, 0.1]),
        draws=SimpleNamespace(df=np.inf, count=100_000),
        t_statistic_draws=lambda: [[ratios[[0, 0]]], [ratios]],
    )
    sidak = 1 - (1 - 2 * stats.norm.sf(2)) ** 2
    assert adjusted_pvalues(inference)[0] == pytest.approx(sidak, abs=0.003)
