"""Cases in which a check or a test is easily blind, or easily raises a false alarm."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from awkward import Generator
from runs import rejects
from scipy import stats

from rdwald import RDModel, RDResults


def mean_fit(y: np.ndarray, x: np.ndarray, cluster: np.ndarray | None = None, **model) -> RDResults:
    return RDModel(y, x, estimand="mean", **model).fit(cluster=cluster)


def binomial_score(rng: Generator, n: int) -> bool:
    return rejects(mean_fit(rng.normal(size=n), rng.binomial(20, 0.6, n), cutoff=13).test_sorting())


def lost_rows(rng: Generator, as_cells: bool) -> bool:
    score = rng.integers(-30, 30, 30_000)
    score = score[(score >= 0) | (rng.uniform(size=len(score)) >= 0.3)]
    if not as_cells:
        return rejects(mean_fit(rng.normal(size=len(score)), score, cluster=score).test_sorting())
    values, counts = np.unique(score, return_counts=True)
    y = rng.normal(size=len(values)) / np.sqrt(counts)
    return rejects(mean_fit(y, values, weights=counts).test_sorting())


def tracking_covariate(rng: Generator, n: int, noise: float) -> bool:
    x = rng.uniform(-1, 1, n)
    data = pd.DataFrame({"x": x, "z": x + noise * rng.normal(size=n), "y": x + rng.normal(size=n)})
    results = RDModel.from_formula("y ~ x", data, estimand="mean").fit()
    return rejects(results.covariate_balance("z", distribution=True).test)


def lowest_outcomes_missing(rng: Generator) -> bool:
    x, y = rng.uniform(-1, 1, 5000), rng.normal(size=5000)
    y[(x < 0) & (y < stats.norm.ppf(0.15))] = np.nan
    return rejects(mean_fit(y, x).test_attrition())


def second_jump(rng: Generator, at_placebo: bool) -> bool:
    x = rng.uniform(-1, 1, 5000)
    y = x / 2 + 0.4 * (x >= 0) + rng.normal(size=len(x))
    if not at_placebo:
        return rejects(mean_fit(y, x).test_nullity())
    results = mean_fit(y + 0.4 * (x >= 0.3), x)
    return rejects(results.placebo_cutoffs([0.3], same_bandwidth=True).test)


# Each case, with whether its null is true.
CASES: dict[str, tuple[bool, Callable[[Generator], bool]]] = {
    "Sorting: a binomial score out of 20, 5,000 rows": (True, partial(binomial_score, n=5000)),
    "Sorting: the same, 100,000 rows": (True, partial(binomial_score, n=100_000)),
    "Sorting: 30% lost on one side, clustered by the score": (
        False,
        partial(lost_rows, as_cells=False),
    ),
    "Sorting: the same, as 60 cells with counts": (False, partial(lost_rows, as_cells=True)),
    "Balance of distributions: a correlation of 0.997 with the running variable, 5,000 rows": (
        True,
        partial(tracking_covariate, n=5000, noise=0.05),
    ),
    "Balance of distributions: one of 0.986, 50,000 rows": (
        True,
        partial(tracking_covariate, n=50_000, noise=0.1),
    ),
    "Attrition: the lowest 15% of outcomes missing on one side": (False, lowest_outcomes_missing),
    "A jump of 0.4 at the cutoff": (False, partial(second_jump, at_placebo=False)),
    "Placebo: the same jump at a false cutoff": (False, partial(second_jump, at_placebo=True)),
}
