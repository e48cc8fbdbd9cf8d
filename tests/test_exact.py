"""The estimators against brute force: one regression per threshold, and literal multipliers."""

import numpy as np
import pytest
import statsmodels.api as sm
from helpers import FEW_COMPLIERS, fit, make_data, quiet_fit
from scipy import stats

LEVELS = np.arange(1, 10) / 10
KERNELS = {
    "epanechnikov": lambda u: 1 - u**2,
    "triangular": lambda u: 1 - abs(u),
    "uniform": lambda u: 1 + 0 * u,
    "biweight": lambda u: (1 - u**2) ** 2,
    "triweight": lambda u: (1 - u**2) ** 3,
}


def regression(rows, g, h, kernel="epanechnikov", degree=2):
    """The interacted regression whose first two coefficients are the jump and the kink."""
    x = rows["x"].to_numpy()
    powers = np.vander(x, degree + 1, increasing=True)
    design = np.column_stack([powers * (x >= 0)[:, None], powers])
    return sm.WLS(np.asarray(g, dtype=float), design, weights=KERNELS[kernel](x / h))


def jump(rows, g, h, kernel="epanechnikov"):
    return regression(rows, g, h, kernel).fit().params[0]


def arm_quantiles(rows, in_arm, h, kernel):
    values = np.unique(rows["y"][in_arm])
    cdf = [jump(rows, in_arm & (rows["y"] <= value), h, kernel) for value in values]
    cdf = np.array(cdf) / jump(rows, in_arm, h, kernel)
    return np.array([values[min(len(values) - 1, np.sum(cdf < level))] for level in LEVELS])


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("decimals", [1, 9], ids=["ties", "continuous"])
@pytest.mark.parametrize("fuzzy", [False, True], ids=["sharp", "fuzzy"])
@FEW_COMPLIERS
def test_quantiles_equal_one_regression_per_threshold(fuzzy, decimals, kernel):
    data, h = make_data(400, seed=1).round({"y": decimals}), 0.6
    rows = data[data["x"].abs() < h]
    treated = rows["d"] == 1 if fuzzy else rows["x"] >= 0
    untreated, treated = (arm_quantiles(rows, arm, h, kernel) for arm in (~treated, treated))
    options = {"bandwidth": h, "detrend": False, "quantiles": LEVELS, "kernel": kernel}
    results = quiet_fit("y ~ x | d" if fuzzy else "y ~ x", data, **options)
    np.testing.assert_allclose(results.params, treated - untreated, rtol=0, atol=1e-9)
    np.testing.assert_allclose(results.potential_outcomes()["estimate"], [*untreated, *treated])


def test_arm_cdfs_equal_regressions(data):
    rows, grid = data[data["x"].abs() < 0.5], [0.0, 0.5, 1.0]
    results = fit(
        "y ~ x | d", data, {"estimand": "cdf"}, bandwidth=0.5, detrend=False, thresholds=grid
    )
    expected = [
        jump(rows, arm & (rows["y"] <= value), 0.5) / jump(rows, arm, 0.5)
        for arm in (rows["d"] == 0, rows["d"] == 1)
        for value in grid
    ]
    np.testing.assert_allclose(results.potential_outcomes("cdf")["estimate"], expected)
    np.testing.assert_allclose(results.params, np.diff(np.reshape(expected, (2, 3)), axis=0)[0])


@pytest.mark.parametrize("kink", [False, True])
@pytest.mark.parametrize(("cov_type", "correction"), [("CR0", False), ("CR1", True)])
def test_cluster_errors_equal_interacted_wls(data, kink, cov_type, correction):
    rows = data[data["x"].abs() < 0.5]
    keywords = {"groups": rows["school"], "use_correction": correction}
    wls = regression(rows, rows["y"], 0.5).fit(cov_type="cluster", cov_kwds=keywords)
    model = {"estimand": "mean", "kink": kink}
    results = fit("y ~ x", data, model, bandwidth=0.5, cluster="school", cov_type=cov_type)
    assert results.params.iloc[0] == pytest.approx(wls.params[int(kink)], rel=1e-9)
    assert results.bse.iloc[0] == pytest.approx(wls.bse[int(kink)], rel=1e-9)


def test_statsmodels_keywords_give_the_same_estimators(data):
    def error(**options):
        return fit("y ~ x", data, {"estimand": "mean"}, **options).bse.iloc[0]

    plain = {"groups": data["school"], "use_correction": False}
    assert error(cov_type="cluster", cov_kwds=plain) == error(cluster="school", cov_type="CR0")
    assert error(cov_type="cluster", cov_kwds={"groups": "school"}) == error(cluster="school")


def test_default_cluster_error_is_the_jackknife(data):
    rows = data[data["x"].abs() < 0.5]
    whole = jump(rows, rows["y"], 0.5)
    others = (rows[rows["school"] != school] for school in rows["school"].unique())
    changes = np.array([jump(rest, rest["y"], 0.5) - whole for rest in others])
    results = fit("y ~ x", data, {"estimand": "mean"}, bandwidth=0.5, cluster="school")
    assert results.bse.iloc[0] == pytest.approx(np.sqrt(changes @ changes), rel=1e-8)


def jump_weights(model):
    return np.linalg.pinv(model.wexog)[0] * np.sqrt(model.weights)


@pytest.mark.parametrize("cluster", ["school", "outskirts"])
def test_cluster_degrees_of_freedom_are_satterthwaites(data, cluster):
    """Each count is once the smaller: the weights of the outskirts are many, but sum to little."""
    data = data.assign(outskirts=np.where(data["x"].abs() > 0.07, -1, data.index))
    rows = data[data["x"].abs() < 0.5]
    rows = rows.assign(weight=jump_weights(regression(rows, rows["y"], 0.5)))
    independent = (rows["weight"] ** 2).groupby(rows[cluster]).sum()
    common = (rows.groupby([cluster, rows["x"] >= 0])["weight"].sum() ** 2).groupby(cluster).sum()
    df = min(each.sum() ** 2 / (each**2).sum() for each in (independent, common)) - 1
    results = quiet_fit("y ~ x", data, {"estimand": "mean"}, bandwidth=0.5, cluster=cluster)
    assert results.pvalues.item() == pytest.approx(
        2 * stats.t.sf(abs(results.tvalues.item()), df), rel=1e-6, abs=0
    )


def test_default_errors_allow_for_the_covariates_leverage(data):
    """Their leverage is what they add to the diagonal of the main fit's hat matrix."""
    rows = data[data["x"].abs() < 0.5]
    bare = regression(rows, rows["y"], 0.5, degree=1)
    z = np.column_stack([rows["z"], *(rows["school"] % 30 == k for k in range(1, 30))])
    full = np.column_stack([bare.wexog, z * np.sqrt(bare.weights)[:, None]])
    extra = np.diag(full @ np.linalg.pinv(full) - bare.wexog @ np.linalg.pinv(bare.wexog))
    leverage = np.average(extra, weights=jump_weights(regression(rows, rows["y"], 0.5)) ** 2)
    default, plain = (
        fit("y ~ x | | z + C(school % 30)", data, {"estimand": "mean"}, bandwidth=0.5, cov_type=c)
        for c in (None, "HC3")
    )
    assert leverage > 0.02
    assert default.bse.item() == pytest.approx(plain.bse.item() / (1 - leverage), rel=1e-9)


def test_reduced_form_of_a_sharp_kink_is_the_outcomes_own_change_in_slope(data):
    rows = data[data["x"].abs() < 0.5]
    model = {"estimand": "mean", "kink": True, "slope_change": -4}
    reduced = fit("y ~ x", data, model, bandwidth=0.5).reduced_form()
    assert reduced.params.item() == pytest.approx(regression(rows, rows["y"], 0.5).fit().params[1])


def test_quantile_kink_recovers_a_steep_kink_under_little_noise(data):
    """Nearly all of this estimate comes from the trend that was removed."""
    bent = data.assign(y=3 * np.maximum(data["x"], 0) + 0.01 * data["z"])
    results = fit("y ~ x", bent, {"kink": True}, bandwidth=1.0)
    assert results.bse.max() < 0.02
    assert (np.abs(results.params - 3) < 4.5 * results.bse).all()


def influence_matrix(data, h, thresholds):
    """Rows by thresholds, for the fuzzy CDF effect."""
    rows = data[data["x"].abs() < h]
    stage = regression(rows, rows["d"], h)
    weights = jump_weights(stage)
    stage, columns = stage.fit(), []
    for value in thresholds:
        reduced = regression(rows, rows["y"] <= value, h).fit()
        effect = reduced.params[0] / stage.params[0]
        columns.append(weights * (reduced.resid - effect * stage.resid) / stage.params[0])
    return np.transpose(columns), rows


def test_covariance_across_groups_when_clusters_span_them(data):
    grid, sums = [0.0, 0.6, 1.2], []
    for group in "FM":
        psi, rows = influence_matrix(data[data["g"] == group], 0.7, grid)
        sums.append([psi[rows["school"] == school].sum(axis=0) for school in range(80)])
    scores = np.hstack(sums)
    options = {"bandwidth": 0.7, "thresholds": grid, "detrend": False, "cov_type": "CR0"}
    results = fit("y ~ x | d", data, {"estimand": "cdf", "by": "g"}, cluster="school", **options)
    np.testing.assert_allclose(results.cov_params(), scores.T @ scores, atol=1e-12)


@pytest.mark.parametrize("cluster", [None, "school"])
def test_covariate_adjusted_steps_equal_means_of_indicators(data, cluster):
    """The covariance from cell sums against the dense route, which rdrobust vouches for."""
    options, model = {"bandwidth": 0.5, "bias_bandwidth": 0.8, "cluster": cluster}, {"weights": "w"}
    right = " ~ x | d | z + C(school % 12)"
    cdf = fit(
        "y" + right, data, model | {"estimand": "cdf"}, thresholds=[0, 1], detrend=False, **options
    )
    for value in (0, 1):
        mean = fit(f"I(y <= {value})" + right, data, model | {"estimand": "mean"}, **options)
        assert cdf.params.iloc[value] == pytest.approx(mean.params.iloc[0], rel=1e-9)
        assert cdf.bse.iloc[value] == pytest.approx(mean.bse.iloc[0], rel=1e-9)


@pytest.mark.parametrize("method", ["studentized", "constant"])
def test_draws_agree_with_literal_multipliers(data, method):
    grid, count = np.linspace(-0.5, 1.5, 9), 20_000
    psi, _ = influence_matrix(data, 0.5, grid)
    options = {"bandwidth": 0.5, "thresholds": grid, "detrend": False, "cov_type": "HC0"}
    results = fit("y ~ x | d", data, {"estimand": "cdf"}, n_boot=count, **options)
    np.testing.assert_allclose(results.cov_params(), psi.T @ psi, atol=1e-12)
    literal = np.abs(np.random.default_rng(1).standard_normal((count, len(psi))) @ psi)
    literal = (literal / (results.bse.to_numpy() if method == "studentized" else 1)).max(axis=1)
    reference = results.test_nullity(method=method)._reference
    assert stats.ks_2samp(literal, reference.maxima * reference.scale).pvalue > 0.001


def test_quantile_errors_follow_from_the_cdf_and_the_known_density():
    data = make_data(400_000, seed=2)
    results = fit("y ~ x | d", data, bandwidth=0.5, quantiles=[0.2, 0.5, 0.8])
    mean = fit("y ~ x | d", data, {"estimand": "mean"}, bandwidth=0.5)
    levels = np.array([0.2, 0.5, 0.8])
    ratio = np.sqrt(levels * (1 - levels)) / stats.norm.pdf(stats.norm.ppf(levels))
    np.testing.assert_allclose(results.bse, ratio * mean.bse.iloc[0], rtol=0.03)
