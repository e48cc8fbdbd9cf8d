"""The density test on running variables that are coarse, heaped or given as cells."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from helpers import MEAN, make_data, quiet_fit, warned

from rdwald import RDError, SortingWarning

COUNTS = "Poisson regression of counts"


def scores(x, rng=None, **columns):
    noise = (rng or np.random.default_rng(0)).normal(size=len(x))
    return pd.DataFrame({"x": x, "y": noise, **columns})


def sorting(data, model=None, cluster=None, **options):
    fitted = quiet_fit(
        "y ~ x", data, MEAN | (model or {}), cluster=cluster, bandwidth=np.ptp(data.x)
    )
    return fitted.test_sorting(**options)


def thinned(x, share, rng):
    return x[(x >= 0) | (rng.uniform(size=len(x)) >= share)]


def heaped(rng, n):
    score = 55 + 15 * rng.normal(size=n)
    grain = rng.choice([1, 5, 10], n, p=[0.65, 0.2, 0.15])
    return grain * np.round(score / grain) - 60


def mixed(rng, n):
    x = rng.normal(size=n) - 0.3
    return np.where(rng.uniform(size=n) < 0.25, x.round(1), x)


RUNNING = {
    "binomial": lambda rng, n: rng.binomial(20, 0.6, n) - 13.0,
    "skewed": lambda rng, n: np.floor(10 * rng.lognormal(size=n)) - 8,
    "heaped": heaped,
    "heaps among continuous values": mixed,
}


@pytest.mark.parametrize("name", RUNNING)
def test_size_and_power_on_awkward_running_variables(name):
    rng = np.random.default_rng(1)
    rejected = []
    for _ in range(30):
        x = RUNNING[name](rng, 12_000)
        tests = [sorting(scores(each)) for each in (x, thinned(x, 0.3, rng))]
        rejected.append([test.pvalue < 0.05 for test in tests])
    assert tests[0].method == COUNTS
    size, power = np.mean(rejected, axis=0)
    assert size <= 5 / 30  # a true size of 0.05 exceeds this once in 300 times
    assert power >= 0.85


def test_the_statistic_is_the_score_test_of_a_poisson_regression():
    rng = np.random.default_rng(2)
    x = thinned(rng.binomial(60, 0.5, 9000) - 32.0, 0.1, rng)
    test = sorting(scores(x), bandwidth=6, kernel="uniform")
    values, counts = np.unique(x[np.abs(x + 0.5) < 6], return_counts=True)
    u = values + 0.5
    smooth = np.column_stack([u**0, np.abs(u), u, u**2, u**3])
    null = sm.GLM(counts, smooth, sm.families.Poisson()).fit(tol=1e-12)
    statistic, *_ = null.score_test(exog_extra=(u[:, None] > 0) * 1.0, observed=False)
    assert test.statistic**2 == pytest.approx(np.ravel(statistic)[0])
    full = sm.GLM(counts, np.column_stack([smooth, u > 0]), sm.families.Poisson()).fit(tol=1e-12)
    below, jump = np.exp(full.params[[0, -1]])
    row = test.details.iloc[0]
    assert [row["density_below"], row["ratio"]] == pytest.approx([below / len(x), jump])


@pytest.mark.parametrize("bandwidth", [None, 15])
@pytest.mark.parametrize("is_continuous", [False, True])
def test_a_heap_at_the_pass_mark_is_seen_from_either_direction(bandwidth, is_continuous):
    base = np.random.default_rng(0).uniform(-30, 30, 30_000)
    x = np.append(base if is_continuous else np.floor(base), np.zeros(600))
    test = sorting(scores(x), bandwidth=bandwidth)
    mirrored = sorting(scores(-x), {"treated": "below", "at_cutoff": "below"}, bandwidth=bandwidth)
    assert test.pvalue < 1e-4
    assert mirrored.statistic == pytest.approx(test.statistic)
    assert mirrored.details["ratio"].item() == pytest.approx(1 / test.details["ratio"].item())


def test_cells_with_counts_and_clusters_by_the_score_give_the_test_of_the_people():
    rng = np.random.default_rng(3)
    people = scores(thinned(rng.integers(-30, 30, 9000), 0.3, rng))
    cells = people.groupby("x")["y"].agg(y="mean", n="size").reset_index()
    expected = sorting(people)
    assert expected.pvalue < 0.01
    for test in (sorting(cells, {"weights": "n"}), sorting(people, cluster="x")):
        assert test.statistic == pytest.approx(expected.statistic)
        assert test.details["ratio"].item() == pytest.approx(expected.details["ratio"].item())
    assert sorting(people, cluster=people["x"] // 5).pvalue < 0.01
    assert sorting(cells, {"weights": "n"}, method="density").pvalue > 0.3


def test_cells_whose_weights_are_no_counts_take_their_noise_from_the_cells():
    rng = np.random.default_rng(4)
    x = np.arange(-40, 40)
    weights = rng.lognormal(sigma=0.05, size=80)
    assert sorting(scores(x, w=weights), {"weights": "w"}).pvalue > 0.05
    assert sorting(scores(x, w=weights * (1 + 0.3 * (x < 0))), {"weights": "w"}).pvalue < 0.001
    with pytest.raises(RDError, match="weights are not counts"):
        sorting(scores(x[35:45], w=weights[35:45]), {"weights": "w"})


def test_copies_in_a_cluster_and_days_of_unequal_size_add_no_evidence():
    rng = np.random.default_rng(5)
    data = scores(thinned(rng.integers(-12, 12, 3000), 0.2, rng)).reset_index(names="unit")
    copies = pd.concat([data] * 4, ignore_index=True)
    once = sorting(data, bandwidth=8).statistic
    assert sorting(copies, cluster="unit", bandwidth=8).statistic == pytest.approx(once, rel=0.1)
    days = np.arange(-50, 50)
    uneven = [days.repeat(rng.poisson(300 * rng.gamma(10, 0.1, 100))) for _ in range(20)]
    assert sum(sorting(scores(x)).pvalue < 0.05 for x in uneven) <= 4


def test_a_value_that_cannot_occur_is_no_hole_in_the_density():
    x = np.random.default_rng(6).integers(-15, 15, 20_000)
    assert sorting(scores(x[~np.isin(x, [0, 3])])).pvalue > 0.05


@pytest.mark.parametrize("name", ["continuous", "binomial", "cells", "one group"])
def test_the_warning_follows_the_test(name):
    rng = np.random.default_rng(7)
    x = rng.uniform(-1, 1, 40_000) if name == "continuous" else RUNNING["binomial"](rng, 40_000)
    for lost in (0, 0.4):
        data, model = scores(thinned(x, lost, rng)), MEAN
        if name == "cells":
            data = data.groupby("x")["y"].agg(y="mean", n="size").reset_index()
            model = MEAN | {"weights": "n"}
        if name == "one group":
            few = scores(thinned(x[:4000], lost * 1.5, rng), g="few")
            data, model = pd.concat([scores(x, g="many"), few]), MEAN | {"by": "g"}
        results, kinds = warned("y ~ x", data, model, bandwidth=np.ptp(x))
        worst = results.test_sorting().details.sort_values("pvalue").iloc[0]
        is_gross = worst["pvalue"] < 0.001 and not 0.8 < worst["ratio"] < 1.25
        assert (SortingWarning in kinds) == is_gross == bool(lost)


def test_sorting_that_stays_inside_the_donut_gives_no_warning_and_shows_in_the_test():
    data = make_data(20_000)
    data["x"] = data["x"].mask(data["x"].between(-0.04, 0) & (data["w"] > 1), -data["x"])
    assert SortingWarning in warned("y ~ x", data, MEAN)[1]
    results, kinds = warned("y ~ x", data, MEAN | {"donut": 0.05})
    assert not kinds
    assert results.reduced_form().test_sorting().pvalue == results.test_sorting().pvalue < 1e-4


@pytest.mark.parametrize("cluster", [None, "school"])
@pytest.mark.parametrize("running", ["x", "np.floor(12 * x)"])
def test_the_intervals_stand_apart_and_overlap_unless_the_test_rejects(running, cluster):
    data = make_data(8000).query("x > 0 or z < 0.9")
    results = quiet_fit(f"y ~ {running}", data, MEAN, cluster=cluster)
    pvalue = results.test_sorting().pvalue
    for alpha, overlap in ((pvalue * 1.05, False), (pvalue / 1.05, True)):
        lines = results.plot_density(alpha=alpha).axes[0].lines
        below, above = (line for line in lines if line.get_label().startswith("Interval"))
        assert (below.get_ydata().max() > above.get_ydata().min()) == overlap
        assert above.get_xdata()[0] - below.get_xdata()[0] > 0.02 * np.ptp(lines[0].get_xdata())


def test_values_that_everyone_left_count_as_empty():
    x = np.floor(np.random.default_rng(0).normal(0, 15, 5000))
    crossed = scores(np.where((x < 0) & (x >= -5), -x - 1, x))
    assert sorting(crossed).pvalue < 1e-6
    assert sorting(scores(x[np.abs(x + 0.5) > 3])).pvalue > 0.01


def test_cells_are_known_though_the_tails_lack_some():
    rng = np.random.default_rng(0)
    people = scores(np.floor(rng.normal(0, 15, 60_000)), stratum=rng.integers(6, size=60_000))
    people = people[(people["x"] >= 0) | (rng.uniform(size=len(people)) > 0.15)]
    cells = people.groupby(["x", "stratum"])["y"].agg(y="mean", w="size").reset_index()
    found = sorting(cells, {"weights": "w"}).statistic
    assert found == pytest.approx(sorting(people, method="counts").statistic, rel=0.1)


def test_heaps_that_lie_far_apart_raise_no_false_alarm():
    rejected = []
    for seed in range(30):
        rng = np.random.default_rng(seed)
        x = rng.normal(0, 30, 5000)
        x = np.where(rng.uniform(size=len(x)) < 0.2, x.round(-1), x)
        rejected.append(sorting(scores(x)).pvalue < 0.05)
    assert sum(rejected) <= 5


def test_values_rounded_up_are_the_mirror_image_of_values_rounded_down():
    x = np.floor(np.random.default_rng(0).normal(0, 300, 4000))
    down = sorting(scores(x), {"rounded": "down"})
    assert down.method != COUNTS
    assert sorting(scores(-x), {"rounded": "up"}).pvalue == pytest.approx(down.pvalue, rel=1e-9)


def test_rows_that_come_in_clusters_count_as_their_clusters():
    rng = np.random.default_rng(0)
    x = thinned(rng.binomial(20, 0.5, 1500) - 10.0, 0.2, rng)
    tenfold = scores(x.repeat(10), family=np.arange(len(x)).repeat(10))
    test = sorting(tenfold, cluster="family")
    assert test.statistic == pytest.approx(sorting(scores(x)).statistic, rel=0.15)


def test_the_density_test_allows_for_both_ways_of_clustering():
    """Families share a running value, so their way is the one that matters, in either place."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=3000).repeat(4) + 1e-6 * rng.normal(size=12_000)
    data = pd.DataFrame({"x": x, "y": rng.normal(size=12_000), "family": np.arange(12_000) // 4})
    data["year"] = rng.integers(400, size=12_000)

    def statistic(cluster):
        results = quiet_fit("y ~ x", data, MEAN, bandwidth=1, cluster=cluster)
        return results.test_sorting(1.0, method="density").statistic

    assert statistic(["year", "family"]) == pytest.approx(statistic(["family", "year"]))
    assert statistic(["year", "family"]) == pytest.approx(statistic("family"), rel=0.1)
    assert statistic("year") > 1.6 * statistic("family")
