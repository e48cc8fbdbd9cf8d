"""A linear map of a result is again a result."""

import numpy as np
import pytest
from helpers import fit, limits, make_data, quiet_fit

from rdwald import RDError, RDResults
from rdwald._inference.index import Index, LinearMap

LEVELS = [0.25, 0.5, 0.75]
CURVE = Index(1, {}).crossed("quantile", LEVELS)


def mapped(results, matrix, index=CURVE):
    return RDResults(results._fit.mapped(LinearMap(np.array(matrix, dtype=float), index)))


def test_picking_a_group_equals_its_own_fit(data):
    options = {"bandwidth": 0.7, "quantiles": LEVELS}
    picked = mapped(fit("y ~ x | d", data, {"by": "g"}, **options), np.eye(6)[3:])
    alone = fit("y ~ x | d", data[data["g"] == "M"], **options)
    assert picked.params.index.tolist() == alone.params.index.tolist()
    np.testing.assert_allclose(limits(picked), limits(alone))
    assert picked.test_homogeneity().pvalue == alone.test_homogeneity().pvalue
    np.testing.assert_allclose(limits(picked.reduced_form()), limits(alone.reduced_form()))


def test_a_difference_of_ratios_is_statsmodels_t_test(data):
    results = fit("y ~ x | d", data, {"by": "g", "estimand": "mean"}, cluster="school")
    difference, test = mapped(results, [[1, -1]], Index(1, {})), results.t_test([1, -1])
    assert difference.params["effect"] == pytest.approx(test.effect.item())
    np.testing.assert_allclose(difference.conf_int(), test.conf_int())
    twice = mapped(difference, [[2]], Index(1, {}))
    np.testing.assert_allclose(limits(twice), 2 * limits(difference))


def test_an_inverted_difference_spans_the_differences_of_the_bands():
    data = make_data(6000).round({"y": 0})
    results = quiet_fit("y ~ x | d", data, {"by": "g"}, quantiles=LEVELS)
    difference = mapped(results, np.hstack([np.eye(3), -np.eye(3)]))
    _, lower, upper = limits(results, method="inversion").T
    expected = np.column_stack([lower[:3] - upper[3:], upper[:3] - lower[3:]])
    np.testing.assert_array_equal(limits(difference, method="inversion")[:, 1:], expected)
    assert difference.test_nullity(expected.max() + 1, method="inversion").pvalue < 0.05


def test_a_mapped_result_reports_and_saves(data, tmp_path):
    results = fit("y ~ x | d", data, {"by": "g"}, quantiles=LEVELS)
    difference = mapped(results, np.hstack([np.eye(3), -np.eye(3)]))
    assert len(difference.plot().axes) == 1
    difference.save(tmp_path / "results", remove_data=True)
    loaded = RDResults.load(tmp_path / "results")
    for method in ("auto", "inversion"):
        assert str(loaded.summary(method=method)) == str(difference.summary(method=method))
    with pytest.raises(RDError, match="no potential outcomes of its own"):
        difference.potential_outcomes()
