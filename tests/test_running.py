"""The running variable at an edge, on a clock, with a gap, and with sorting."""

import numpy as np
import pandas as pd
import pytest
from helpers import assert_same, fit, limits, make_data, quiet_fit, warned

from rdwald import RDError, RDResults, SortingWarning, datasets

MEAN = {"estimand": "mean"}
ZONE = "America/New_York"


@pytest.fixture
def grades():
    data = make_data(6000)
    grade = (data["x"] + 2.3).round(2)
    return data.assign(g=grade, c=2.3, y=(data["z"] + (grade >= 2.3) + 2.7).round(1))


def rows(results):
    return results.nobs, results.nobs_left, results.nobs_right


@pytest.mark.parametrize("widen", [False, True])
@pytest.mark.parametrize(
    ("formula", "model"),
    [
        ("y ~ g", {"cutoff": 2.3}),
        ("y ~ g", {"cutoff": 2.3, "donut": 0.05}),
        ("y ~ g", {"cutoff": 2.4, "at_cutoff": "below"}),
        ("y ~ I(g - 2.3)", {}),
        ("y ~ I(g - c) | I(g >= c)", {}),
        ("y ~ g | I(g >= 2.3)", {"cutoff": 2.3}),
        ("y ~ centred", {"donut": 0.05}),
        ("y ~ g", {"cutoff": 2.3, "estimand": "cdf"}),
    ],
)
def test_single_precision_gives_the_result_of_double(grades, formula, model, widen):
    single = grades.astype({"g": "float32", "y": "float32"})
    single = single.astype({"g": float, "y": float}) if widen else single
    options = {"bandwidth": 0.3, "kernel": "uniform"}
    options |= {"thresholds": [2.7, 3.2]} if "estimand" in model else {}
    found, expected = (
        quiet_fit(formula, t.assign(centred=t["g"] - 2.3), MEAN | model, **options)
        for t in (single, grades)
    )
    assert rows(found) == rows(expected)
    assert_same(found, expected, 1e-5)
    place = [model.get("cutoff", 0) - 0.5]
    columns = ["estimate", "nobs_left", "nobs_right"]
    np.testing.assert_allclose(
        *(r.placebo_cutoffs(place)[columns] for r in (found, expected)), atol=1e-5
    )


def test_a_heap_at_the_cutoff_of_a_continuous_score(data):
    score = np.where(data.index < 100, 2.3, data["x"] + 2.3).astype("float32")
    results = quiet_fit("y ~ I(score - 2.3)", data.assign(score=score), MEAN, bandwidth=5)
    assert results.nobs_right == 100 + (data["x"].iloc[100:] >= 0).sum()


def test_a_computed_cutoff_meets_its_rows_and_a_deliberate_offset_does_not(data):
    data = data.assign(x=(data["x"] + 0.3).round(2))
    results = {
        c: quiet_fit("y ~ x", data, MEAN | {"cutoff": c}, bandwidth=5)
        for c in (0.1 + 0.2, 0.3 + 1e-9)
    }
    assert results[0.1 + 0.2].nobs_left == (data["x"] < 0.295).sum()
    assert "only by rounding" in " ".join(str(results[0.1 + 0.2].summary()).split())
    assert results[0.3 + 1e-9].nobs_left == (data["x"] < 0.305).sum()


@pytest.mark.parametrize("offset", [0, 1e9, 1e14])
def test_distinct_values_are_never_merged(data, offset):
    steps = np.floor(200 * data["x"])
    x = offset + np.where(data.index == 0, -1e-7 if not offset else -1, steps + (steps >= 0))
    results = quiet_fit("y ~ x", data.assign(x=x), MEAN | {"cutoff": offset}, bandwidth=500)
    assert results.nobs_left == (x < offset).sum()


@pytest.fixture
def days():
    data = make_data(4000)
    count = np.floor(200 * data["x"]).astype(int)
    return data.assign(x=count, day=pd.Timestamp("2021-03-10") + pd.to_timedelta(count, "D"))


@pytest.mark.parametrize("zone", [ZONE, f"dateutil/{ZONE}", "Europe/Berlin", "+09:00"])
def test_daylight_saving_does_not_move_days(days, zone, tmp_path):
    zoned = days.assign(day=days["day"].dt.tz_localize(zone))
    results = fit("y ~ day", zoned, MEAN | {"cutoff": "2021-03-10", "donut": 7}, bandwidth=60)
    expected = fit("y ~ x", days, MEAN | {"donut": 7}, bandwidth=60)
    assert_same(results, expected)
    results.save(tmp_path / "results")
    placebo = RDResults.load(tmp_path / "results").placebo_cutoffs(["2021-06-18"])
    assert placebo["estimate"].item() == pytest.approx(
        expected.placebo_cutoffs([100])["estimate"].item()
    )
    assert placebo["cutoff"].item() == pd.Timestamp("2021-06-18", tz=zone)
    assert results.plot_rd().axes[0].lines


def test_hourly_data_keep_elapsed_time_and_refuse_a_cutoff_at_a_clock_change():
    times = pd.Series(pd.date_range("2020-01-01", "2020-12-31", freq="h", tz=ZONE))
    data = pd.DataFrame({"t": times, "y": np.random.default_rng(0).standard_normal(len(times))})
    data["x"] = (times - pd.Timestamp("2020-03-08", tz=ZONE)) / pd.Timedelta(days=1)
    results = fit("y ~ t", data, MEAN | {"cutoff": "2020-03-08"}, bandwidth=20)
    assert_same(results, fit("y ~ x", data, MEAN, bandwidth=20))
    direct = fit("y ~ t", data, MEAN | {"cutoff": "2020-06-01"}, bandwidth=20)
    placebo = results.placebo_cutoffs([pd.Timestamp("2020-06-01", tz=ZONE)])
    np.testing.assert_allclose(placebo[["estimate", "lower", "upper"]], limits(direct))
    for cutoff in ("2020-03-08 02:00", "2020-11-01 01:00"):
        with pytest.raises(RDError, match="clocks change"):
            fit("y ~ t", data, MEAN | {"cutoff": cutoff})


@pytest.mark.parametrize("dtype", ["date32[pyarrow]", "timestamp[us][pyarrow]"])
def test_arrow_dates(days, dtype, tmp_path):
    results = fit("y ~ day", days.astype({"day": dtype}), {"cutoff": "2021-03-10"})
    assert_same(results, fit("y ~ x", days))
    results.placebo_cutoffs(["2021-06-18"]).to_parquet(tmp_path / "placebos")


@pytest.mark.parametrize("cutoff", ["2021-03", "2021-03-01", pd.Period("2021-03")])
def test_periods_are_counted(days, cutoff, tmp_path):
    months = days.assign(month=pd.PeriodIndex([pd.Period("2021-03") + k for k in days["x"]]))
    results, expected = (
        fit("y ~ month", months, MEAN | {"cutoff": cutoff}),
        fit("y ~ x", days, MEAN),
    )
    assert_same(results, expected)
    results.save(tmp_path / "results")
    loaded = RDResults.load(tmp_path / "results")
    assert " periods (mse)" in str(loaded.summary())
    placebo = loaded.placebo_cutoffs(["2029-07"])
    assert placebo["estimate"].item() == pytest.approx(
        expected.placebo_cutoffs([100])["estimate"].item()
    )
    assert placebo.plot().axes
    assert loaded.plot_rd().axes


def test_time_spans_are_in_days(days):
    ages = days.assign(age=pd.to_timedelta(days["x"] + 365, "D"))
    model = {"cutoff": pd.Timedelta(days=365)}
    assert_same(
        fit("y ~ age", ages, model, bandwidth=pd.Timedelta(weeks=10)),
        fit("y ~ x", days, bandwidth=70),
    )
    with pytest.raises(RDError, match="holds time spans"):
        fit("y ~ age", ages, {"cutoff": 365})


@pytest.mark.parametrize("hole", [0.05, 0.2])
@pytest.mark.parametrize("estimand", ["mean", "quantile"])
def test_a_selected_bandwidth_reaches_well_beyond_a_gap(hole, estimand):
    data = make_data(4000)
    whole = fit("y ~ x", data, {"estimand": estimand})
    donut = fit("y ~ x", data, {"estimand": estimand, "donut": hole})
    assert donut.bandwidth[0] - hole > whole.bandwidth[0] / 2
    assert_same(donut, fit("y ~ x", data[data["x"].abs() >= hole], {"estimand": estimand}))


@pytest.mark.parametrize(
    ("hole", "bandwidth", "effect"),
    [
        (0.01, 0.1791213836793275, 1.2052645996417615),
        (0.03, 0.19714547951229175, 0.9965626666231153),
    ],
)
def test_a_narrow_gap_keeps_the_numbers_of_the_first_release(hole, bandwidth, effect):
    x = np.linspace(-1, 1, 4000)
    y = x + (x >= 0) + 0.7 * np.random.default_rng(0).standard_normal(len(x))
    results = fit("y ~ x", {"y": y, "x": x}, MEAN | {"donut": hole})
    assert (results.bandwidth[0], results.params.item()) == pytest.approx((bandwidth, effect), 1e-9)


def test_the_house_effect_survives_a_donut():
    house, model = datasets.load_house(), MEAN | {"cutoff": 0.5}
    for hole in (0.01, 0.03, 0.05):
        results = quiet_fit("score ~ demvoteshare", house, model | {"donut": hole}, cluster="seat")
        assert results.conf_int().iloc[0, 0] < 46 < results.conf_int().iloc[0, 1]
        results = results.model.fit(cluster="seat", curvature=False)
        assert abs(results.params.item() - 46) < 2 * results.bse.item() < 30


@pytest.mark.parametrize("decimals", [9, 2])
def test_gross_sorting_warns_unless_weights_undo_it(decimals):
    data = make_data(8000).round({"x": decimals})
    data = data[(data["x"] >= 0) | (data.index % 3 == 0)]
    assert warned("y ~ x", data, MEAN)[1] == [SortingWarning]
    assert warned("y ~ x", data, MEAN | {"weights": np.where(data["x"] >= 0, 1, 3)})[1] == []
