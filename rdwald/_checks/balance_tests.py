"""From the covariates' jumps to their tests: of each column, of each term, and of them all."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from rdwald._base.aliases import Array
from rdwald._covariates.windows import COVARIATE
from rdwald._estimands.rank_scores import COMPONENTS
from rdwald._fitting.fit import Fit
from rdwald._inference.draws import standard_errors
from rdwald._inference.hypothesis import HypothesisTest, bonferroni, reported
from rdwald._inference.index import SCORE
from rdwald._inference.joint import Joint
from rdwald._inference.wald import Wald
from rdwald._methods.delta import STUDENTIZED
from rdwald._methods.ranks import RANKS, two_sided_test
from rdwald._report.frames import axis_columns

OF_TERMS = ["term", "term_pvalue", "testable"]
_OF_MEANS = "no covariate changes at the cutoff"
_OF_RANKS = "no covariate's distribution changes at the cutoff"


class Covariates(NamedTuple):
    """The term that each covariate column belongs to, and whether it can be tested."""

    terms: Array
    are_determined: Array  # by the running variable


def _rows_by_term(terms: Array, codes: Array) -> list[Array]:
    """Return each term's rows in each outcome and group, in which ``codes`` number the columns."""
    is_first = np.append(True, terms[1:] != terms[:-1]) | (codes == 0)
    return np.split(np.arange(len(terms)), np.flatnonzero(is_first)[1:])


def _with_terms(
    frame: pd.DataFrame, terms: Array, runs: list[Array], pvalue_of: Callable[[Array], float]
) -> pd.DataFrame:
    """Add each term's p-value, which is the joint one of its columns."""
    pvalues = frame["pvalue"].to_numpy(copy=True)
    for rows in runs:
        if len(known := rows[~np.isnan(pvalues[rows])]) and len(rows) > 1:
            pvalues[rows] = pvalue_of(known)
    return frame.assign(term=terms, term_pvalue=pvalues)


def of_means(
    fit: Fit, changes: Joint, df: Array, covariates: Covariates, alpha: float
) -> tuple[pd.DataFrame, HypothesisTest]:
    """Test the changes in means by the largest t ratio. Each has its own degrees of freedom."""
    codes = changes.index.codes(COVARIATE)
    own_df = df[codes]
    se = standard_errors(changes.effect_cov)
    is_determined = covariates.are_determined[codes]
    is_tested = ~is_determined | (se == 0)  # an exact jump, or none, needs no test to be believed
    runs = _rows_by_term(covariates.terms[codes], codes)
    # The draws go to a factor's categories by their variances, so that their names do not matter.
    order = np.concatenate([rows[se[rows].argsort(kind="stable")] for rows in runs])

    def wald(rows: Array, degrees: float) -> Wald:
        bias = None if changes.effect_bias is None else changes.effect_bias[rows]
        cov = changes.effect_cov[np.ix_(rows, rows)]
        return Wald(changes.effects[rows], cov, replace(fit.draws, df=float(degrees)), bias=bias)

    def pvalue_of(rows: Array) -> float:
        test = wald(order[np.isin(order, rows)], own_df[rows[0]]).nullity(np.zeros(1), 0)
        return test.reference.pvalue(test.statistic)

    tested = order[is_tested[order]]
    columns = {name: np.full(len(se), np.nan) for name in ("pvalue", "lower", "upper")}
    tests = []
    for each in np.unique(own_df[tested]):
        is_own = own_df[tested] == each
        joint = wald(tested, each)
        for name, values in zip(columns, (joint.pvalues, *joint.band(alpha)), strict=True):
            columns[name][tested[is_own]] = values[is_own]
        test = joint.nullity(np.where(is_own, 0.0, joint.values), 0)
        tests.append(reported(test, _OF_MEANS, STUDENTIZED.name))
    found = {"estimate": changes.effects, "std_err": se} | columns
    frame = pd.DataFrame(axis_columns(changes.index) | found)
    frame["testable"] = ~is_determined | (is_tested & (changes.effects != 0))
    frame = _with_terms(frame, covariates.terms[codes], runs, pvalue_of)
    if not tests:
        return frame, bonferroni([], _OF_MEANS)
    return frame, min(tests, key=lambda test: (test.pvalue, -test.statistic))


def of_ranks(
    fit: Fit, jumps: Joint, df: Array, covariates: Covariates
) -> tuple[pd.DataFrame, HypothesisTest]:
    """Test the jumps in the rank scores: of each column, of each term, and of them all."""
    own_df = df[jumps.index.codes(COVARIATE)]
    columns = jumps.index.along([SCORE])
    firsts = np.unique(columns.codes, return_index=True)[1]
    codes = jumps.index.codes(COVARIATE)[firsts]
    is_exact = columns.reduce(np.maximum, jumps.cov.diagonal()[: jumps.index.size]) == 0
    is_determined = covariates.are_determined[codes]
    is_tested = ~is_determined | is_exact

    def test_of(numbers: Array) -> HypothesisTest:
        rows = np.flatnonzero(np.isin(columns.codes, numbers))
        if not len(rows):
            return bonferroni([], _OF_RANKS)
        cov = jumps.cov[np.ix_(rows, rows)]
        own = Joint(jumps.index.take(rows), jumps.values[rows], np.empty(0), cov, None)
        return reported(two_sided_test(own, own_df[rows], fit.rules), _OF_RANKS, RANKS.name)

    entries = []
    for number in range(len(codes)):
        test = test_of(np.array([number] if is_tested[number] else []))
        zvalues = test.components.set_index("component")["zvalue"].reindex(COMPONENTS).to_dict()
        entries.append(zvalues | {"statistic": test.statistic, "pvalue": test.pvalue})
    places = pd.DataFrame(axis_columns(jumps.index.take(firsts))).drop(columns=SCORE)
    frame = places.join(pd.DataFrame(entries, dtype=float))
    frame["testable"] = ~is_determined | (frame["pvalue"] == 0)
    terms = covariates.terms[codes]
    runs = _rows_by_term(terms, codes)
    frame = _with_terms(frame, terms, runs, lambda rows: test_of(rows).pvalue)
    return frame, test_of(np.flatnonzero(is_tested))
