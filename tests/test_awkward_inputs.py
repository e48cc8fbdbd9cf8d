"""Data and arguments that are ordinary, and that easily give a wrong number or the wrong error."""

import numpy as np
import pandas as pd
import pytest
from helpers import MEAN, assert_same, fit, make_data, quiet_fit, warned

from rdwald import Along, AttritionWarning, CodingWarning, FixedEffectsWarning, RDError

MSERD = {"bandwidth": "mserd", "kernel": "triangular"}


# Fixed effects


def firms(sizes, rng):
    firm = np.arange(len(sizes)).repeat(sizes)
    x = rng.uniform(-1, 1, len(firm))
    effect = 1.0 * (sizes <= 7)[firm]
    y = x + rng.normal(size=len(sizes))[firm] + 0.3 * rng.normal(size=len(x)) + effect * (x >= 0)
    return pd.DataFrame({"x": x, "y": y, "firm": firm})


def test_the_warning_on_fixed_effects_gives_the_weight_that_small_levels_get():
    """The effect is 1 in small firms and 0 in others, so the estimate is the small ones' weight."""
    rng = np.random.default_rng(5)
    data = firms(rng.choice([3, 30], 30_000, p=[10 / 11, 1 / 11]), rng)
    with pytest.warns(FixedEffectsWarning, match="at most 3 observations hold (49|50|51)%") as told:
        results = fit("y ~ x | | C(firm)", data, MEAN, bandwidth=0.4, cluster="firm")
    weight = int(str(told[0].message).partition("but get ")[2][:2]) / 100
    assert results.params.item() == pytest.approx(weight, abs=0.03)
    assert weight < 0.35


@pytest.mark.parametrize("sizes", [[4], [150, 900]])
def test_equal_or_large_levels_get_no_such_warning(sizes):
    rng = np.random.default_rng(6)
    data = firms(rng.choice(sizes, 60_000 // max(sizes)), rng)
    assert FixedEffectsWarning not in warned("y ~ x | | C(firm)", data, MEAN)[1]


# Cutoffs that the data set


def sites():
    rng = np.random.default_rng(12)
    site = np.arange(300).repeat(np.clip(rng.lognormal(3, 0.9, 300).astype(int), 4, 400))
    data = pd.DataFrame({"site": site, "x": rng.normal(size=len(site))})
    middle = data.groupby("site")["x"].transform("quantile", 0.5, interpolation="higher")
    return data.assign(last=middle, y=data["x"] + rng.normal(size=len(site)))


@pytest.mark.parametrize(
    ("formula", "model", "is_warned"),
    [
        ("y ~ x", {}, True),
        ("y ~ x | | C(site)", {}, False),
        ("y ~ x", {"donut": 1e-9}, False),
        ("y ~ x", {"cutoff": "announced"}, False),
        ("y ~ whole", {"cutoff": "whole_mark"}, False),
    ],
)
def test_cutoffs_that_are_the_last_admitted_score_are_named(formula, model, is_warned):
    data = sites().eval("announced = last - 0.001")
    data = data.assign(whole=(8 * data["x"]).round(), whole_mark=data["site"] % 9 - 4)
    results, kinds = warned(formula, data, MEAN | {"cutoff": "last"} | model)
    assert (CodingWarning in kinds) == is_warned
    assert ("last admitted" in " ".join(str(results.summary()).split())) == is_warned


@pytest.mark.parametrize("change", ["whole numbers", "a subsample"])
def test_last_admitted_scores_are_named_where_other_values_tie_or_some_are_lost(change):
    data = sites().sample(frac=0.45, random_state=0)
    if change == "whole numbers":
        data = sites().assign(x=lambda t: (10 * t["x"]).round())
        data["last"] = (10 * data["last"]).round() + 100 * data["site"]
        data["x"] += 100 * data["site"]
    assert CodingWarning in warned("y ~ x", data, MEAN | {"cutoff": "last"})[1]


@pytest.mark.parametrize("column", ["x", "last"])
def test_a_score_meets_its_cutoff_though_one_is_in_single_precision(column):
    data = sites().eval("y = y + 5 * (x >= last)")
    double, single = (
        quiet_fit("y ~ x", each, MEAN | {"cutoff": "last"}, bandwidth=0.5)
        for each in (data, data.astype({column: "float32"}))
    )
    assert_same(single, double, rtol=1e-5)


# Weights of zero


@pytest.mark.parametrize("formula", ["y ~ x", "y + z ~ x"])
def test_nonrespondents_without_weight_are_not_lost_silently(formula):
    data = make_data(4000)
    responds = (data["z"] > -0.8) | (data["x"] >= 0)
    data = data.assign(y=data["y"].where(responds & (data.index % 30 > 0)), w=1.0 * responds)
    data.loc[data.index % 30 == 1, "w"] = 0.0
    lost = np.count_nonzero(data["y"].isna() & (data["w"] == 0))
    results = quiet_fit(formula, data, MEAN | {"weights": "w"})
    for call in (results.test_attrition, lambda: results.bounds("attrition")):
        with pytest.warns(AttritionWarning, match=f"The {lost} incomplete observations"):
            call()


def test_attrition_has_no_p_value_where_no_incomplete_row_counts(data):
    data = data.assign(y=data["y"].where(data["z"] > -1), w=1.0 * (data["z"] > -1))
    with pytest.warns(AttritionWarning):
        assert np.isnan(fit("y ~ x", data, MEAN | {"weights": "w"}).test_attrition().pvalue)


# Rounding


@pytest.mark.parametrize("formula", ["levy ~ income", "z ~ income | | z"])
def test_an_error_of_rounding_is_no_effect(formula):
    data = make_data(5000).eval("income = 10_000 * exp(x)").eval("levy = 0.3 * income + 17.1")
    results = quiet_fit(formula, data, MEAN | {"cutoff": 10_000})
    assert (results.params.item(), results.pvalues.item()) == (0, 1)


@pytest.mark.parametrize("outcome", ["0.1 + 0.3 * x", "1000 * x + 7"])
def test_an_error_of_rounding_is_no_quantile_effect(data, outcome):
    results = quiet_fit(f"I({outcome}) ~ x", data)
    assert not results.params.any()
    assert results.test_nullity().pvalue == results.pvalues.min() == 1


def test_exact_effects_that_are_equal_do_not_differ():
    data = make_data(3000).eval("y = 0.7 * x + 0.3 * (x >= 0)")
    results = quiet_fit("y ~ x", data, MEAN | {"by": "g"}, bandwidth=0.5)
    assert results.pvalues.tolist() == [0, 0]
    assert results.difference("F", "M").pvalues.item() == 1
    assert results.test_nullity(0.3).pvalue == 1


@pytest.mark.parametrize("kind", [float, np.float32])
def test_along_takes_single_precision_as_it_was_typed(kind):
    data = make_data(20_000).assign(gpa=lambda t: (20 + t.index % 21) / 10)
    typed = Along("gpa", at=[2.3, 3.0, 3.7], width=0.1)
    given = Along("gpa", at=np.array(typed.at, dtype=kind), width=kind(0.1))
    double = fit("y ~ x", data, MEAN | {"by": typed})
    single = fit("y ~ x", data.astype({"gpa": "float32"}), MEAN | {"by": given})
    assert single.nobs == data["gpa"].isin(typed.at).sum()
    assert_same(single, double, rtol=1e-5)


# rdrobust's rule


def test_mserd_keeps_a_covariate_that_is_far_from_zero():
    data = make_data(3000).assign(t=lambda t: t.index % 3 - 1.0).eval("y = y + t + 3 * t**2")
    centred, years = (
        fit("y ~ x | | t + I(t**2)", data.assign(t=data["t"] + shift), MEAN, **MSERD)
        for shift in (0, 2010)
    )
    np.testing.assert_allclose(years.bandwidth, centred.bandwidth, rtol=1e-5)


@pytest.mark.parametrize("sign", [1, -1])
def test_mserd_ignores_one_far_noncomplier(sign):
    data = make_data(10_000)
    data.loc[sign * data["x"] > 0, "d"] = int(sign > 0)
    stray = data.copy()
    stray.loc[(sign * data["x"]).idxmax(), "d"] = int(sign < 0)
    expected = fit("y ~ x", data, MEAN, **MSERD).bandwidth
    assert fit("y ~ x | d", stray, MEAN, **MSERD).bandwidth == expected


# Errors name their cause


def test_annual_periods_are_years():
    data = make_data(2000).assign(n=lambda t: 2000 + np.floor(20 * t["x"]).astype(int))
    data["year"] = pd.PeriodIndex(data["n"].astype(str), freq="Y")
    periods = quiet_fit("y ~ year", data, MEAN | {"cutoff": pd.Period("2000", "Y")})
    assert_same(periods, quiet_fit("y ~ n", data, MEAN | {"cutoff": 2000}))
    assert "2000" in str(periods.summary())


MONTHS = np.timedelta64(6, "M")


@pytest.mark.parametrize(
    ("formula", "model", "cause"),
    [
        ("y ~ x", {"by": Along("born", width=MONTHS)}, "fixed length"),
        ("y ~ born", {"cutoff": "1990-01-01", "donut": MONTHS}, "fixed length"),
        ("y ~ span", {"cutoff": MONTHS}, "fixed length"),
        ("y ~ x", {"by": Along("z", width=np.timedelta64(5, "D"))}, "finite number"),
        ("y ~ x", {"by": Along("z", at=[10**400])}, "finite number"),
        ("y ~ x", {"by": Along("text", at=["1990-01-01"], width=300)}, "to_datetime"),
        ("y ~ x", {"by": Along("late")}, "'late' is missing on all of that side"),
        ("y ~ x | | late", {}, "'late' is missing on all of that side"),
    ],
)
def test_an_error_names_its_cause(data, formula, model, cause):
    data["span"] = pd.to_timedelta((400 * data["x"]).round(), "D")
    data["born"] = pd.Timestamp("1990-01-01") + data["span"]
    data = data.assign(text=data["born"].dt.strftime("%d/%m/%Y"), late=data["z"][data["x"] > 0])
    with pytest.raises(RDError, match=cause):
        fit(formula, data, MEAN | model)


def test_a_slope_along_one_value_asks_for_more(data):
    results = fit("y ~ x", data.eval("z = z * (z > 1.7)"), MEAN | {"by": Along("z")})
    with pytest.raises(RDError, match="at="):
        results.slope()


def test_a_check_s_frame_has_its_table_after_set_index(data):
    results = fit("y ~ x | d | z", data, MEAN)
    for frame in (results.compliers("z"), results.covariate_balance()):
        assert str(frame.set_index("covariate").summary()) == str(frame.summary())
        del frame["covariate"]
        with pytest.raises(RDError, match="needs the column 'covariate'"):
            frame.summary()
    assert results.bandwidth_sensitivity().set_index("bandwidth").plot().axes[0].lines


def test_tiny_levels_do_not_inflate_the_bands_that_have_floors():
    rng = np.random.default_rng(8)
    data = make_data(30_000, compliance=0.6).assign(firm=rng.integers(0, 10_000, 30_000))
    results = quiet_fit("y ~ x | d | C(firm)", data, bandwidth=0.08, bias_bandwidth=0.08)
    half_widths = np.ptp(results.smoothed().conf_int().to_numpy(), axis=1) / 2
    assert np.median(half_widths / (1.96 * results.bse)) < 1.3


def test_errors_beside_tiny_levels_and_unequal_weights_match_the_spread():
    found = []
    for seed in range(120):
        rng = np.random.default_rng([9, seed])
        data = make_data(6000, seed).assign(
            firm=np.arange(6000) // 5, w=rng.lognormal(0, 1.5, 6000)
        )
        results = quiet_fit("y ~ x | | C(firm)", data, MEAN | {"weights": "w"}, bandwidth=0.3)
        found.append([results.params.item(), results.bse.item()])
    estimates, errors = np.transpose(found)
    assert np.sqrt(np.mean(errors**2)) == pytest.approx(estimates.std(), rel=0.25)
