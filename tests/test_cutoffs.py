"""A cutoff for each row, crossed groups, and a bandwidth for each group."""

import numpy as np
import pandas as pd
import pytest
from helpers import (
    LEVELS,
    MEAN,
    RDROBUST_DEFAULTS,
    as_rdrobust,
    assert_same,
    fit,
    make_data,
    mean_row,
    quiet_fit,
    reloaded,
)

from rdwald import RDError, RDModel


@pytest.fixture
def sites():
    data = make_data(6000)
    data["c"] = data["region"].map({"east": 10.0, "north": 20.5, "west": -3.0})
    return data.assign(score=data["x"] + data["c"])


@pytest.mark.parametrize("model", [{}, MEAN, {"estimand": "cdf"}, {"weights": "w", "donut": 0.02}])
def test_pooling_is_centring(sites, model):
    pooled = fit("y ~ score | d | z", sites, model | {"cutoff": "c"}, cluster="school")
    assert_same(pooled, fit("y ~ x | d | z", sites, model, cluster="school"), 1e-6)


def test_arrays_and_missing_cutoffs(sites):
    sites.loc[:4, "c"] = np.nan
    expected = fit("y ~ x", sites[5:])
    for cutoff in (sites["c"].to_numpy(), sites["c"][::-1]):
        assert_same(RDModel(sites["y"], sites["score"], cutoff=cutoff).fit(), expected, 1e-6)


@pytest.mark.parametrize("kind", ["dates", "zoned", "periods"])
def test_dates(sites, kind):
    days = (sites["x"] * 200).round()
    starts = pd.to_datetime(
        sites["region"].map({"east": "2001-09-01", "north": "2002-12-01", "west": "2003-03-15"})
    )
    columns = {"born": starts + pd.to_timedelta(days, "D"), "start": starts}
    if kind == "zoned":
        columns = {name: each.dt.tz_localize("Europe/Rome") for name, each in columns.items()}
    if kind == "periods":
        columns = {name: each.dt.to_period("D") for name, each in columns.items()}
    data = sites.assign(days=days, **columns)
    assert_same(fit("y ~ born", data, {"cutoff": "start"}), fit("y ~ days", data))


@pytest.mark.parametrize("form", ["%d/%m/%Y", "%d %b %Y"])
def test_dates_as_ambiguous_text_are_refused_with_the_way_out(data, form):
    born = pd.Timestamp("2001-09-01") + pd.to_timedelta((data["x"] * 200).round(), "D")
    with pytest.raises(RDError, match="to_datetime"):
        fit("y ~ born", data.assign(born=born.dt.strftime(form), c="01/09/2001"), {"cutoff": "c"})


def test_each_cutoff_is_its_own_fit(sites, tmp_path):
    model = {"cutoff": "c", "by": "c"}
    results = fit("y ~ score | d", sites, model, common_bandwidth=False, quantiles=LEVELS)
    for cutoff, rows in sites.groupby("c"):
        alone = fit("y ~ score | d", rows, {"cutoff": cutoff}, quantiles=LEVELS)
        assert results.bandwidth[cutoff] == pytest.approx(alone.bandwidth)
        assert_same(results.select(cutoff), alone)
    loaded = reloaded(results, tmp_path)
    assert str(loaded.summary()) == str(results.summary())
    assert loaded.placebo_cutoffs([0.5])["cutoff"].unique().tolist() == [0.5]
    assert "multiple" in loaded.bandwidth_sensitivity()


def test_the_scholarships_cutoffs_equal_rdrobust(real):
    data, frozen = real("scholarship_cutoffs"), RDROBUST_DEFAULTS["scholarship"]
    formula, model = "spadies_any ~ sisben_score", MEAN | {"cutoff": "cutoff"}
    pooled = quiet_fit(formula, data, model, **as_rdrobust([[9.0417275] * 2, [14.40381074] * 2]))
    assert mean_row(pooled)[:2] == pytest.approx([0.27406183, 0.02727445], abs=1e-8)
    assert mean_row(pooled.conventional())[:2] == pytest.approx([0.2690372, 0.02297522], abs=1e-8)
    h, b = ({each["cutoff"]: each["bws"][row] for each in frozen} for row in (0, 1))
    options = {"bandwidth": h, "bias_bandwidth": b, "kernel": "triangular", "cov_type": "NN"}
    results = quiet_fit(formula, data, model | {"by": "cutoff"}, **options)
    for each in frozen:
        own = results.select(each["cutoff"])
        assert mean_row(own) == pytest.approx(each["robust"], rel=0, abs=1e-8)
        assert mean_row(own.conventional()) == pytest.approx(each["conventional"], rel=0, abs=1e-8)


def test_crossed_groups(sites):
    results = fit("y ~ x", sites, MEAN | {"by": ["g", "region"]}, bandwidth=0.6)
    assert results.params.index[:2].tolist() == ["effect[F, east]", "effect[F, north]"]
    alone = fit("y ~ x", sites.query("g == 'M' and region == 'north'"), MEAN, bandwidth=0.6)
    for label in (("M", "north"), "M, north"):
        assert_same(results.select(label), alone)


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        ({"cutoff": [0.0, 0.5]}, {}, "cutoff has 2 values"),
        ({"cutoff": "cutof"}, {}, "no column 'cutof'"),
        ({"by": "g"}, {"bandwidth": {"F": 0.5}}, "no value for the group 'M'"),
        ({"by": "g"}, {"bandwidth": {"F": 0.5, "M": 1, "X": 1}}, "'X'"),
        ({}, {"bandwidth": {"F": 0.5}}, "neither by= nor several outcomes"),
        ({"by": "g"}, {"bandwidth": 0.5, "common_bandwidth": False}, "Drop one"),
    ],
)
def test_refusals(data, model, options, message):
    with pytest.raises(RDError, match=message):
        fit("y ~ x", data, model, **options)
