"""Running variables that were rounded, and errors that are correlated along time."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from helpers import MEAN, assert_same, fit, make_data, quiet_fit, reloaded, warned
from scipy.signal import lfilter

from rdwald import RDError, StandardErrorWarning

PLAIN = {"bandwidth": (150, 220), "bias_correction": False}


@pytest.mark.parametrize(
    ("rounded", "rounding"), [("down", np.floor), ("up", np.ceil), ("nearest", np.rint)]
)
@pytest.mark.parametrize("step", [1, 1 / 12])
def test_midpoints_give_the_effect_beside_a_change_of_slope(rounded, rounding, step, tmp_path):
    exact = np.arange(-20 * 64 + 0.5, 20 * 64) / 64  # in steps, and evenly spread within them
    y = (
        0.7 * (exact > 0)
        + np.where(exact > 0, 3, -1) * exact
        + 1e-6 * (-1) ** np.arange(len(exact))
    )
    data = {"age": 65 + step * rounding(exact), "y": y}
    model = MEAN | {"cutoff": 65, "rounded": rounded}
    results = reloaded(quiet_fit("y ~ age", data, model, bandwidth=8 * step), tmp_path)
    assert results.params.item() == pytest.approx(0.7, abs=1e-5)
    assert results.nobs == len(y) - 64 * (rounded == "nearest")
    assert f"{rounded}, in steps of {step:.4g}" in str(results.summary())


def test_a_step_that_holds_the_cutoff_is_left_out_and_counted(data):
    data = data.assign(x=np.floor(20 * data["x"]))
    results = quiet_fit("y ~ x", data, MEAN | {"cutoff": 0.25, "rounded": "down"})
    assert results.nobs == (data["x"] != 0).sum()
    assert "rounded across the cutoff" in str(results.summary())


def test_rounding_adds_to_the_worst_bias(data):
    data = data.assign(x=np.floor(10 * data["x"]))
    options = {"curvature": 24, "bandwidth": 2, "kernel": "uniform"}
    rounded = quiet_fit("y ~ x", data, MEAN | {"rounded": "down"}, **options)
    exact = quiet_fit("y ~ I(x + 0.5)", data, MEAN, **options)
    # Two midpoints on a side have the weights 1.5 and -0.5.
    assert rounded.max_bias.item() == pytest.approx(exact.max_bias.item() + 2 * (1.5 + 0.5))


def test_rounding_that_cannot_be_is_refused(data):
    with pytest.raises(RDError, match="needs evenly spaced values"):
        fit("y ~ x", data, {"rounded": "down"})
    with pytest.raises(RDError, match="drop at_cutoff"):
        fit("y ~ x", data.round(1), {"rounded": "down", "at_cutoff": "below"})


def series(seed=0, autocorrelation=0.7, days=1000):
    """Simulated: no effect, in shuffled rows."""
    rng = np.random.default_rng(seed)
    data = make_data(days, seed).assign(x=np.arange(days) - days // 2)
    data["t"] = 1 * (data["x"] >= 0)
    data["y"] = lfilter([1], [1, -autocorrelation], rng.normal(size=days)) + data["z"] / 3
    return data.sample(frac=1, random_state=0)


def least_squares(data, terms):
    near = data.query("-150 < x < 220").sort_values("x")
    kernel = 1 - (near["x"] / np.where(near["t"], 220, 150)) ** 2
    return smf.wls(f"y ~ t * x + {terms}", near, weights=kernel * near["w"]), near


@pytest.mark.parametrize("keywords", [{"maxlags": 0}, {"maxlags": 9, "use_correction": True}])
@pytest.mark.parametrize("terms", ["1", "z + C(region)"])
def test_hac_equals_statsmodels(terms, keywords):
    data = series()
    expected = least_squares(data, terms)[0].fit(cov_type="HAC", cov_kwds=keywords)
    formula = "y ~ x" if terms == "1" else f"y ~ x | | {terms}"
    results = fit(
        formula, data, MEAN | {"weights": "w"}, cov_type="HAC", cov_kwds=keywords, **PLAIN
    )
    found = [results.params.item(), results.bse.item(), results.pvalues.item()]
    assert found == pytest.approx([expected.params["t"], expected.bse["t"], expected.pvalues["t"]])


def test_rows_that_share_a_day_are_summed_as_in_driscoll_and_kraay():
    data = pd.concat([series(0), series(1), series(2)[:300]], ignore_index=True)
    model, near = least_squares(data, "1")
    keywords = {"time": near["x"].to_numpy() + 149, "maxlags": 6, "use_correction": False}
    expected = model.fit(cov_type="hac-groupsum", cov_kwds=keywords).bse["t"]
    options = PLAIN | {"cov_type": "hac", "cov_kwds": {"maxlags": 6}}
    assert fit("y ~ x", data, MEAN | {"weights": "w"}, **options).bse.item() == pytest.approx(
        expected
    )


def test_groups_covary_through_their_days_and_keep_their_own_lags(tmp_path):
    first = series(0).sort_index().assign(g="a")
    second = first.assign(y=first["y"] + series(1, 0.0)["y"], g="b")
    data = pd.concat([first, second], ignore_index=True)
    options = PLAIN | {"cov_type": "HAC", "cov_kwds": {"maxlags": 11}}
    change = fit("y ~ x", data, MEAN | {"by": "g"}, **options).difference("b", "a")
    direct = fit("y ~ x", second.assign(y=second["y"] - first["y"]), MEAN, **options)
    assert change.bse.item() == pytest.approx(direct.bse.item())
    options = PLAIN | {"cov_type": "HAC", "detrend": False}
    selected = reloaded(quiet_fit("y ~ x", data, {"by": "g"}, **options), tmp_path)
    assert_same(selected.select("b"), quiet_fit("y ~ x", second, **options))
    assert len({cell.lags for cell in selected._fit.findings.cells}) == 2
    assert " lags, t(" in str(selected.summary())


def test_selected_lags_are_andrews_and_the_variance_is_corrected_for_leverage():
    data = series().assign(w=1)
    model, near = least_squares(data, "1")
    residuals = model.fit().resid.to_numpy()
    rho = residuals[1:] @ residuals[:-1] / (residuals @ residuals)
    lags = int(1.1447 * (len(near) * 4 * rho**2 / (1 - rho**2) ** 2) ** (1 / 3))
    solver = np.linalg.pinv(model.wexog) * np.sqrt(model.weights)
    weights = solver[1]
    bartlett = np.maximum(
        1 - np.abs(np.subtract.outer(*[near["x"].to_numpy()] * 2)) / (lags + 1), 0
    )
    leverage = weights @ (bartlett * (model.exog @ solver)) @ weights / (weights @ weights)
    plain = model.fit(cov_type="HAC", cov_kwds={"maxlags": lags}).bse["t"]
    results = fit("y ~ x", data, MEAN, cov_type="HAC", **PLAIN)
    assert results.bse.item() == pytest.approx(plain / np.sqrt(1 - leverage))
    times = (weights @ weights) ** 2 / (weights**4).sum()
    kernel = 1 - np.abs(np.arange(-lags, lags + 1)) / (lags + 1)
    assert results.df_resid == pytest.approx(times / (kernel @ kernel))


def test_selected_lags_cover_where_the_default_warns():
    covered = []
    for seed in range(150):
        band = fit("y ~ x", series(seed), MEAN, cov_type="HAC").conf_band().iloc[0]
        covered.append(band["lower"] < 0 < band["upper"])
    assert np.mean(covered) > 0.88
    with pytest.warns(StandardErrorWarning, match="correlation of 0.[56].*cov_type='HAC'"):
        fit("y ~ x", series(), MEAN)
    assert not any(warned("y ~ x", series(seed, 0.0), MEAN)[1] for seed in range(20))
    assert not warned("y ~ x", series(), MEAN, cluster=series()["x"] // 5, bandwidth=400)[1]


@pytest.mark.parametrize("model", [{}, {"estimand": "cdf"}, {"kink": True}])
def test_hac_serves_every_estimand_and_its_checks(model):
    arguments = "y ~ x | | z", series(days=3000), model
    options = {"bandwidth": 900, "cov_type": "HAC"}
    no_lags = fit(*arguments, cov_kwds={"maxlags": 0}, **options)
    white = quiet_fit(*arguments, bandwidth=900, cov_type="HC0", cov_kwds={"covariate_error": True})
    np.testing.assert_allclose(no_lags.cov_params(), white.cov_params(), atol=1e-12)
    results = fit(*arguments, **options)
    assert (results.bse / white.bse).mean() > 1.4
    assert "HAC" in str(results.summary())
    assert results.covariate_balance().test.pvalue > 0.001


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cov_type": "HAC", "cluster": "school"}, "takes no clusters"),
        ({"cov_type": "HAC", "cov_kwds": {"maxlags": -1}}, "maxlags must be"),
        ({"cov_kwds": {"maxlags": 3}}, "goes with cov_type='HAC'"),
    ],
)
def test_options_that_do_not_go_with_hac_are_refused(data, options, message):
    with pytest.raises(RDError, match=message):
        fit("y ~ x", data, **options)
