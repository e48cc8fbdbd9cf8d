"""Inversion, one-sided tests, homogeneity, and the compliers' distributions."""

import numpy as np
import pandas as pd
import pytest
from helpers import fit, limits, make_data, quiet_fit
from scipy import stats

from rdwald import simulate

MEAN = {"estimand": "mean"}


@pytest.mark.parametrize(
    ("compliance", "direct", "shape"),
    [(0.4, 0, "interval"), (0.0, 1, "two rays"), (0.0, 0, "whole line")],
)
def test_anderson_rubin_set_equals_a_search_over_sharp_fits(compliance, direct, shape):
    data = make_data(3000, compliance=compliance).assign(
        y=lambda t: t["y"] + direct * (t["x"] >= 0)
    )
    results = quiet_fit("y ~ x | d", data, MEAN, bandwidth=0.6)
    found = results.conf_set().iloc[0]
    assert found["shape"] == shape
    ends = found[["lower", "upper", "gap_lower", "gap_upper"]].to_numpy(dtype=float)
    near = np.add.outer(ends[np.isfinite(ends)], [-1e-6, 1e-6]).ravel()
    for effect in (*near, -1e4, -3, 0, 1, 3, 1e4):
        sharp = fit("y ~ x", data.assign(y=data["y"] - effect * data["d"]), MEAN, bandwidth=0.6)
        inside = found["lower"] <= effect <= found["upper"]
        assert (inside and not found["gap_lower"] < effect < found["gap_upper"]) == (
            sharp.pvalues.iloc[0] > 0.05
        )
    assert np.isinf(limits(results)[0, 1:]).all() == (shape != "interval")
    reduced = results.reduced_form()
    assert results.test_nullity(method="inversion").pvalue == pytest.approx(reduced.pvalues.iloc[0])
    assert reduced.params.iloc[0] / results.first_stage.estimate == pytest.approx(
        results.params.iloc[0]
    )


def test_no_jump_gives_an_unbounded_band_and_says_so():
    results = quiet_fit("y ~ x | d", make_data(3000, compliance=0))
    band = results.conf_band()
    assert band.attrs["method"] == "inversion"
    assert (band["lower"] == -np.inf).all()
    assert (band["upper"] == np.inf).all()
    assert "unbounded (inf) for 17 of 17" in str(results.summary())
    assert "Unbounded" in results.plot().axes[0].get_legend_handles_labels()[1]


def test_inverted_band_is_at_most_70_percent_wider_with_a_strong_jump():
    process = simulate.fuzzy_quantile_rd()
    results = fit(process.formula, process.sample(5000), **process.fit_options)
    inverted, studentized = (
        np.diff(limits(results, method=m)[:, 1:]).mean() for m in ("inversion", "studentized")
    )
    assert 1 < inverted / studentized < 1.7


def test_inverted_band_pins_down_the_effect_on_a_coarse_outcome():
    data = make_data(100_000).assign(y=lambda t: 3 * t["d"] + (t["z"] > 0) + (t["z"] > 0.8))
    results = quiet_fit("y ~ x | d", data, quantiles=[0.25, 0.65, 0.9])
    np.testing.assert_array_equal(limits(results), 3.0)
    assert results.test_homogeneity(method="woodruff").pvalue == 1


@pytest.mark.parametrize("method", ["studentized", "constant", "inversion"])
@pytest.mark.parametrize("estimand", ["quantile", "cdf"])
@pytest.mark.parametrize("running", ["x", "I(-x)"])
def test_dominance(running, estimand, method):
    data, model = make_data(6000), {"estimand": estimand}
    up, down = (fit(f"{y} ~ {running} | d", data, model) for y in ("y", "I(-y)"))
    assert up.test_dominance(method=method).pvalue > 0.5
    assert down.test_dominance(method=method).pvalue < 0.01


def test_one_sided_pvalue_of_a_mean_is_the_normal_tail(data):
    results = fit("y ~ x", data, MEAN)
    t = (results.params.iloc[0] - 0.7) / results.bse.iloc[0]
    assert results.test_nullity(0.7, alternative="larger").pvalue == pytest.approx(stats.norm.sf(t))
    assert results.test_nullity(0.7, alternative="smaller").pvalue == pytest.approx(
        stats.norm.cdf(t)
    )


@pytest.mark.parametrize("method", ["auto", "inversion"])
def test_homogeneity_tells_groups_from_quantiles(method):
    data = make_data(60_000)
    by_group = data.assign(y=data["y"] + data["d"] * (data["g"] == "F"))
    by_rank = data.assign(y=data["z"] * (1 + data["d"]))
    for frame, varies, constant in (
        (by_group, "groups", "quantiles"),
        (by_rank, "quantiles", "groups"),
    ):
        results = fit("y ~ x | d", frame, {"by": "g"})
        assert results.test_homogeneity(across=varies, method=method).pvalue < 0.001
        assert results.test_homogeneity(across="both", method=method).pvalue < 0.001
        assert results.test_homogeneity(across=constant, method=method).pvalue > 0.001


def test_homogeneity_of_two_means_is_their_t_test(data):
    results = fit("y ~ x | d", data, MEAN | {"by": "g"}, cluster="school")
    t_test = results.t_test("effect[F] = effect[M]")
    assert results.test_homogeneity().pvalue == pytest.approx(float(t_test.pvalue))


def test_a_series_of_null_values_is_matched_by_label(data):
    results = fit("y ~ x", data)
    assert results.test_nullity(results.params.iloc[::-1]).statistic == 0


@pytest.mark.parametrize("method", ["studentized", "inversion"])
def test_potential_outcomes_are_the_compliers(method):
    process = simulate.hard_case("unlike_compliers")
    results = fit(process.formula, process.sample(100_000))
    for kind, grid, function in (("quantile", "quantile", "ppf"), ("cdf", "threshold", "cdf")):
        frame = results.potential_outcomes(kind, alpha=0.001, method=method)
        treated = frame["arm"] == "treated"
        truth = getattr(stats.norm(0.13 + 0.6 * treated, 1 + 0.25 * treated), function)(frame[grid])
        assert ((frame["lower"] < truth) & (truth < frame["upper"])).all()
        assert (frame["upper"] - frame["lower"]).median() < (0.5 if kind == "quantile" else 0.15)


def test_sharp_kink_scales_by_the_slope_change(data):
    own, scaled = (fit("y ~ x", data, {"kink": True, "slope_change": s}) for s in (None, -4))
    pd.testing.assert_series_equal(scaled.params, own.params / -4)
    pd.testing.assert_series_equal(scaled.bse, own.bse / 4)


def test_selected_bandwidth_nears_the_known_optimum():
    """For the uniform kernel, h^5 = 144 * 2 sigma^2 / (n f (m''+ - m''-)^2)."""
    rng, n = np.random.default_rng(0), 1_000_000
    x = rng.uniform(-1, 1, n)
    data = {"x": x, "y": 2 * x * np.abs(x) + rng.standard_normal(n)}
    mse, cer = (
        fit("y ~ x", data, MEAN, kernel="uniform", bandwidth=r).bandwidth[0] for r in ("mse", "cer")
    )
    assert mse == pytest.approx((288 / (n * 0.5 * 8**2)) ** 0.2, rel=0.1)
    assert cer == pytest.approx(mse * n**-0.05)


@pytest.mark.parametrize("estimand", ["mean", "quantile"])
def test_binning_barely_moves_the_bandwidth(estimand, monkeypatch):
    process = simulate.fuzzy_quantile_rd()
    data = process.sample(50_000)
    coarse = fit(process.formula, data, {"estimand": estimand})
    monkeypatch.setattr("rdwald._base.tuning.BIN_BITS", 14)  # nearly one row to a bin
    fine = fit(process.formula, data, {"estimand": estimand})
    assert coarse.bandwidth != fine.bandwidth
    np.testing.assert_allclose(
        coarse.bandwidth + coarse.bias_bandwidth, fine.bandwidth + fine.bias_bandwidth, 0.02
    )
