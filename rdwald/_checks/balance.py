"""Covariates as outcomes: none should change at the cutoff."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import patsy

from rdwald._base.aliases import Array
from rdwald._base.arguments import check_alpha, check_flag, known_keywords, sound_arithmetic
from rdwald._base.limits import MAX_EFFECTS
from rdwald._base.numbers import format_pvalue
from rdwald._base.public import Columns
from rdwald._checks.balance_frame import BalanceFrame
from rdwald._checks.base import Check, Finding, Inquiry
from rdwald._checks.frame import attributes_of
from rdwald._core.sample import Sample
from rdwald._core.weights import LocalWald
from rdwald._core.worst_bias import bias_per_curvature
from rdwald._curvature.quartics import Quartics
from rdwald._estimands.rank_scores import COMPONENTS, RankScores
from rdwald._estimands.window import Estimate, Window, combine
from rdwald._exceptions import RDError
from rdwald._fitting.fit import Fit
from rdwald._fitting.settings import Settings
from rdwald._inference.draws import Draws
from rdwald._inference.hypothesis import reported
from rdwald._inference.index import SCORE
from rdwald._inference.joint import Joint
from rdwald._inputs.dataset import Dataset, swap_covariates
from rdwald._inputs.description import Description
from rdwald._inputs.formula import caller_scope
from rdwald._methods.analysis import Analysis
from rdwald._methods.delta import STUDENTIZED
from rdwald._methods.ranks import RANKS, SCORES, jumps_in_window, two_sided_test
from rdwald._report.frames import axis_columns
from rdwald._results.results import Results

COVARIATE = "covariate"
_WHOLE_RANGE = np.array([0.0, 0.5, 1.0])  # of quantiles, so that a rare category counts too
_ROUNDING = 1e-9  # a change this small beside the largest possible one is zero


def _names(description: Description) -> list[str]:
    names = list(description.covariates)
    for factor in reversed(description.absorbed):
        names[factor.position : factor.position] = factor.dummies
    return names


def _columns(sample: Sample, description: Description) -> Array:
    """Return the covariates, with the dummies of any fixed effects that have few enough."""
    z = np.empty((len(sample), 0)) if sample.z is None else sample.z
    for column, factor in reversed(list(enumerate(description.absorbed))):
        assert sample.factors is not None
        dummies = sample.factors[:, column, None] == np.arange(1, len(factor.dummies) + 1)
        z = np.hstack([z[:, : factor.position], dummies, z[:, factor.position :]])
    return z


def _window(
    fit: Fit, settings: Settings, sample: Sample, description: Description, cell: int
) -> Window:
    """Put the covariates in the place of the outcome, so that they are cut to the window."""
    bare = replace(sample, y=_columns(sample, description), z=None, d=None, factors=None)
    local = LocalWald(bare, settings.smoother, settings.h[cell], settings.b[cell])
    direction = -1.0 if fit.design.treated == "below" else 1.0
    return Window.of(local, settings.variance, direction)


def _changes(window: Window) -> Estimate:
    changes = window.mean_effects(*window.y.T)
    rounding = _ROUNDING * np.abs(window.local.weights).sum() * np.ptp(window.y, axis=0)
    changes.values[(np.abs(changes.values) <= rounding) | (rounding == 0)] = 0.0
    return changes


def _worst_biases(fit: Fit, dataset: Dataset, windows: Sequence[Window]) -> Array:
    """Give each covariate the bound of its own rule of thumb. There is no first stage to bias."""
    biases = []
    for sample, window in zip(dataset.samples, windows, strict=True):
        quartics = Quartics(replace(sample, z=None, factors=None))
        factor = bias_per_curvature(window.local.sample, window.local.weights, fit.design.step)
        columns = _columns(sample, dataset.description).T
        biases += [factor * quartics.rule_of_thumb(column) for column in columns]
    return np.append(biases, np.zeros(len(windows)))


def _checked_windows(fit: Fit, dataset: Dataset, settings: Settings) -> list[Window]:
    description = dataset.description
    names = _names(description)
    if not names:
        beside = " beside its fixed effects" if description.absorbed else ""
        raise RDError(
            f"The model has no covariates{beside}. Name some: covariate_balance('age + C(sex)')."
        )
    if len(names) * len(dataset.samples) > MAX_EFFECTS:
        raise RDError(f"Covariates times groups exceed the limit of {MAX_EFFECTS:,}. Name fewer.")
    windows = []
    for cell, sample in enumerate(dataset.require_rows("A balance check")):
        with description.naming_cell(cell):
            windows.append(_window(fit, settings, sample, description, cell))
    return windows


@sound_arithmetic()
def _mean_changes(fit: Fit, dataset: Dataset) -> Analysis:
    """Estimate each covariate's change at the cutoff, in each cell."""
    windows = _checked_windows(fit, dataset, fit.settings)
    index = dataset.description.cell_index.crossed(COVARIATE, _names(dataset.description))
    joint = combine(index, windows, [_changes(window) for window in windows])
    if fit.settings.curvature is not None:
        joint = replace(joint, bias=_worst_biases(fit, dataset, windows))
    draws = replace(fit.draws, df=min(window.df for window in windows))
    return fit.analyse(joint, draws, STUDENTIZED)


def _with_units(dataset: Dataset) -> Dataset:
    """Number the rows, by which the covariates of one row are known to covary."""
    if dataset.samples[0].units is not None:
        return dataset
    samples = []
    start = 0
    for sample in dataset.samples:
        samples.append(replace(sample, units=np.arange(start, start + len(sample))))
        start += len(sample)
    return replace(dataset, samples=tuple(samples))


@sound_arithmetic()
def _rank_jumps(fit: Fit, dataset: Dataset) -> tuple[Joint, Draws]:
    """Return the jumps in the scores of each covariate's ranks, and the draws to test them."""
    if fit.design.kink:
        raise RDError("The rank tests look for a jump, and this is a kink. Leave distribution out.")
    dataset.require_rows("A balance check")
    shared = _checked_windows(fit, _with_units(dataset), fit.settings.corrected())
    windows = [replace(window, y=column) for window in shared for column in window.y.T]
    if len(windows) * len(SCORES) > MAX_EFFECTS:
        most = MAX_EFFECTS // len(SCORES)
        raise RDError(f"Covariates times groups exceed the limit of {most:,}. Name fewer.")
    estimates = [jumps_in_window(RankScores(window, _WHOLE_RANGE), 0.0) for window in windows]
    index = dataset.description.cell_index.crossed(COVARIATE, _names(dataset.description))
    df = min(min(window.df, window.local.effective_rows) for window in shared)
    return combine(index.crossed(SCORE, SCORES), windows, estimates), replace(fit.draws, df=df)


def _frame_of_means(fit: Fit, changes: Analysis, nobs: int, alpha: float) -> BalanceFrame:
    wald = changes.delta
    null = "no covariate changes at the cutoff"
    test = reported(wald.nullity(np.zeros(1), 0), null, changes.automatic.name)
    lower, upper = wald.band(alpha)
    columns = axis_columns(changes.joint.index) | {
        "estimate": wald.values,
        "std_err": wald.se,
        "pvalue": wald.pvalues,
        "lower": lower,
        "upper": upper,
        "joint_pvalue": test.pvalue,
        "nobs": nobs,
    }
    frame = BalanceFrame(columns)
    frame.test = test
    frame.attrs = attributes_of(fit, alpha) | {"contrast": fit.design.contrast}
    return frame


def _frame_of_ranks(fit: Fit, jumps: Joint, draws: Draws, nobs: int, alpha: float) -> BalanceFrame:
    null = "no covariate's distribution changes at the cutoff"
    joint_test = reported(two_sided_test(jumps, draws), null, RANKS.name)
    columns = jumps.index.along([SCORE])
    entries = []
    for column in range(len(columns.sizes)):
        rows = np.flatnonzero(columns.codes == column)
        own = Joint(
            jumps.index.take(rows),
            jumps.values[rows],
            np.empty(0),
            jumps.cov[np.ix_(rows, rows)],
            None,
        )
        test = reported(two_sided_test(own, draws), null, RANKS.name)
        place = {
            name: values[0] for name, values in axis_columns(own.index).items() if name != SCORE
        }
        zvalues = test.components.set_index("component")["zvalue"].reindex(COMPONENTS).to_dict()
        entries.append(place | zvalues | {"statistic": test.statistic, "pvalue": test.pvalue})
    frame = BalanceFrame(pd.DataFrame(entries).assign(joint_pvalue=joint_test.pvalue, nobs=nobs))
    frame.test = joint_test
    frame.attrs = attributes_of(fit, alpha) | {"contrast": fit.design.contrast}
    return frame


def _frame(fit: Fit, dataset: Dataset, alpha: float, distribution: bool) -> BalanceFrame:
    nobs = dataset.description.nobs
    if distribution:
        return _frame_of_ranks(fit, *_rank_jumps(fit, dataset), nobs, alpha)
    return _frame_of_means(fit, _mean_changes(fit, dataset), nobs, alpha)


def _note(frame: BalanceFrame, description: Description) -> str:
    worst = frame.loc[frame["pvalue"].idxmin()]
    count = frame["covariate"].nunique()
    pvalue = format_pvalue(worst["pvalue"])
    name = description.captions.term(worst["covariate"])
    if count == 1:
        return f"The only column is {name}."
    return f"Of {count} columns, {name} has the least p-value ({pvalue})."


class BalanceOfMeans(Check):
    name = "Balance of means"
    distribution = False

    def run(self, inquiry: Inquiry) -> Finding:
        frame = _frame(inquiry.fit, inquiry.with_covariates, inquiry.alpha, self.distribution)
        note = _note(frame, inquiry.fit.description)
        return Finding(self.name, frame, frame.test.pvalue, note, frame.plot)


class BalanceOfDistributions(BalanceOfMeans):
    name = "Balance of distributions"
    distribution = True


def with_covariates(results: Results, covariates: object, scope: patsy.EvalEnvironment) -> Dataset:
    """Return a result's rows with the covariates that a user names, or else with its own."""
    if covariates is None:
        return results._fit.dataset
    return swap_covariates(results._fit.dataset, results._source, covariates, scope)


@known_keywords
def covariate_balance(
    self: Results,
    covariates: Columns | None = None,
    *,
    alpha: float = 0.05,
    distribution: bool = False,
) -> BalanceFrame:
    """Estimate each covariate's change in mean at the cutoff, with a joint test.

    The fit's bandwidths, weights and clusters apply, and rows that lack one of the covariates
    are left out.

    Parameters
    ----------
    covariates : str, list or DataFrame, optional
        A formula part such as ``"age + C(region)"``, column names or a table. By default, the
        model's own.
    alpha : float
        One minus the confidence level: 0.05 gives 95%.
    distribution : bool
        Compare each covariate's whole distribution by the rank test, in place of its mean.

    Returns
    -------
    BalanceFrame
        Changes are above less below, or the reverse with ``treated="below"``.

    Examples
    --------
    >>> from rdwald import RDModel, datasets
    >>> model = RDModel.from_formula("score ~ demvoteshare", datasets.load_house(),
    ...                              cutoff=0.5, estimand="mean")
    >>> model.fit(cluster="seat").covariate_balance("year")["covariate"].tolist()
    ['year']
    """
    dataset = with_covariates(self, covariates, caller_scope(2))
    return _frame(self._fit, dataset, check_alpha(alpha), check_flag("distribution", distribution))
