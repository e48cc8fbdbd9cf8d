"""Many groups, large requests, and tests across groups."""

import numpy as np
import pytest
from helpers import LEVELS, fit, make_data, quiet_fit, reloaded

from rdwald import RDError


def test_groups_that_share_no_cluster_are_drawn_apart():
    data = make_data(30_000).eval("pay = exp(y / 3)")
    data["site"] = np.arange(len(data)) % 60
    data["room"] = data["site"] * 100 + data["school"]
    options = {"quantiles": [0.5], "cluster": "room", "bandwidth": 1, "n_boot": 999}
    results = quiet_fit("pay ~ x | d", data, {"by": "site"}, **options)
    alone = quiet_fit("pay ~ x | d", data[data["site"] == 7], **options)
    spread = results.inequality("sd")
    assert spread.params.iloc[7] == pytest.approx(alone.inequality("sd").params.item())
    assert spread.bse.iloc[7] == pytest.approx(alone.inequality("sd").bse.item(), rel=0.15)
    assert results.test_validity().statistic >= alone.test_validity().statistic


def test_sizes_that_together_take_gigabytes_are_refused():
    levels = np.linspace(0.05, 0.95, 91)
    results = quiet_fit("y ~ x", make_data(4000), {"by": "g"}, quantiles=levels, n_boot=10**6)
    for ask in (lambda: results.test_homogeneity(method="pushed"), lambda: results.ranges(levels)):
        with pytest.raises(RDError, match="numbers to hold at once"):
            ask()


def test_the_default_finds_groups_whose_whole_scores_differ(tmp_path):
    data = make_data(4000)
    data["y"] = np.rint(2 * data["y"] + 3 * (data["g"] == "F") * (data["x"] >= 0))
    results = reloaded(quiet_fit("y ~ x", data, {"by": "g"}), tmp_path, remove_data=True)
    for test in (
        results.test_homogeneity(across="groups"),
        results.difference("F", "M").test_nullity(),
    ):
        assert (test.method, test.pvalue < 0.05) == ("pushed", True)


@pytest.mark.parametrize("model", [{}, {"estimand": "cdf"}])
def test_a_two_way_error_is_the_same_on_any_grid(model):
    data = make_data(3000).assign(year=lambda rows: rows.index % 15)
    name = "thresholds" if model else "quantiles"

    def errors(points):
        return fit(
            "y ~ x", data, model, cluster=["school", "year"], bandwidth=0.7, **{name: points}
        ).bse

    assert errors(np.linspace(0.25, 0.75, 21)).iloc[10] == pytest.approx(errors([0.5]).item())
    assert errors(LEVELS).iloc[1] == pytest.approx(errors([0.5]).item())


def test_curves_of_a_binary_outcome_are_compared_by_their_location_alone():
    data = make_data(4000).eval("y = 1.0 * (z > 0)")
    test = quiet_fit("y ~ x", data, {"by": "g"}).test_homogeneity(across="groups")
    assert test.components["component"].tolist() == ["location"]


def test_a_weak_first_stage_alone_keeps_the_band_s_test_across_groups():
    results = quiet_fit("y ~ x | d", make_data(6000, compliance=0.3), {"by": "g"}, bandwidth=1)
    assert results.conf_band().attrs["method"] == "woodruff"
    assert results.test_homogeneity(across="groups").method == "woodruff"


def test_groups_that_share_only_the_second_way_are_drawn_together():
    data = make_data(8000)
    data["room"] = data["school"] + 100 * (data["g"] == "F")
    data["year"] = data.index % 30
    data["y"] += 2 * np.random.default_rng(1).normal(size=30)[data["year"]] * (data["x"] >= 0)
    results = quiet_fit("y ~ x", data, {"by": "g"}, cluster=["room", "year"], bandwidth=1)
    cov = results.ranges([0.25, 0.75]).cov_params().to_numpy()
    assert cov[0, 1] > 0.5 * np.sqrt(cov[0, 0] * cov[1, 1])
