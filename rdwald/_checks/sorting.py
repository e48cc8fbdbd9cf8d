"""Whether the running variable's density jumps at the cutoff."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, get_args

import numpy as np
import pandas as pd

from rdwald._base.aliases import Array
from rdwald._base.arguments import (
    check_alpha,
    check_choice,
    check_integer,
    known_keywords,
    sound_arithmetic,
)
from rdwald._base.choices import Kernel
from rdwald._base.limits import MAX_DEGREE
from rdwald._base.numbers import format_pvalue
from rdwald._base.public import Axs, Bandwidth
from rdwald._checks.base import Check, Finding, Inquiry
from rdwald._checks.densities import DensityOptions, GroupDensities
from rdwald._checks.density_plot import DensityFigure
from rdwald._core.clusters import two_way_covariance
from rdwald._core.sample import Sample
from rdwald._core.sharing import consecutive_slices
from rdwald._fitting.fit import Fit
from rdwald._inference.hypothesis import HypothesisTest, reported
from rdwald._inference.index import GROUP, OUTCOME
from rdwald._inference.wald import Wald
from rdwald._inputs.bandwidths import check_bandwidth
from rdwald._inputs.description import Description
from rdwald._report.names import joined
from rdwald._results.results import Results

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DEGREE = 2
_KERNEL: Kernel = "triangular"
_NULL = "the running variable's density does not jump at the cutoff"


def _covariance(groups: Sequence[GroupDensities]) -> Array:
    ways = len(groups[0].sample.ways)
    if not ways:
        return np.diag([each.influence @ each.influence for each in groups])
    by_way = []
    for way in range(ways):
        count = 1 + max(int(each.sample.ways[way].max()) for each in groups)
        sums = np.array([each.by_cluster(way, count) for each in groups])
        by_way.append(sums @ sums.T)
    if ways == 1:
        return np.asarray(by_way[0])
    first, second, crossed = by_way
    return two_way_covariance(first + second, crossed, True, consecutive_slices([1] * len(groups)))


def _jumps(fit: Fit, groups: Sequence[GroupDensities]) -> Wald:
    draws = replace(fit.draws, df=min(each.df for each in groups))
    return Wald(np.array([each.jump for each in groups]), _covariance(groups), draws)


def _densities(
    fit: Fit, samples: Sequence[Sample], options: DensityOptions
) -> list[GroupDensities]:
    groups = []
    for cell, sample in zip(fit.description.cells_of(0), samples, strict=True):
        with fit.description.naming_cell(cell, outcome=False):
            groups.append(GroupDensities(sample, options))
    return groups


def _entries(fit: Fit, groups: Sequence[GroupDensities], jumps: Wald) -> list[dict[str, Any]]:
    entries = []
    for number, own in enumerate(groups):
        below, above = (side.value for side in own.sides)
        entry: dict[str, Any] = {GROUP: fit.description.groups[number]} if len(groups) > 1 else {}
        entries.append(
            entry
            | {
                "density_below": below,
                "density_above": above,
                "ratio": above / below if below > 0 else np.nan,
                "tvalue": float(jumps.tvalues[number]),
                "pvalue": float(jumps.pvalues[number]),
                "bandwidth_below": own.bandwidth[0],
                "bandwidth_above": own.bandwidth[1],
                "nobs": len(own.sample),
            }
        )
    return entries


def _everyone(fit: Fit) -> Sequence[Sample]:
    """Return each group's rows that have a running value, as far as the result knows them."""
    fit.dataset.require_rows("The density")
    if fit.dataset.everyone:
        return fit.dataset.everyone
    outcomes = range(len(fit.description.outcome_names))
    return max(map(fit.dataset.samples_of, outcomes), key=lambda samples: sum(map(len, samples)))


@sound_arithmetic()
def _test(fit: Fit, options: DensityOptions) -> tuple[HypothesisTest, list[GroupDensities]]:
    """Test all the rows. Where the fit lacks some for missing values, its own are tested beside."""
    samples = _everyone(fit)
    groups = _densities(fit, samples, options)
    jumps = _jumps(fit, groups)
    entries = [{"rows": "all"} | each for each in _entries(fit, groups, jumps)]
    description = fit.description
    for number, name in enumerate(description.outcome_names):
        used = fit.dataset.samples_of(number)
        if sum(map(len, used)) + description.dropped.get("donut", 0) < sum(map(len, samples)):
            own = _densities(fit, used, options)
            label = {"rows": "used"} | ({OUTCOME: name} if description.outcomes else {})
            entries += [label | each for each in _entries(fit, own, _jumps(fit, own))]
    test = jumps.nullity(np.zeros(1), 0)._replace(details=tuple(entries))
    return reported(test, _NULL, "local polynomial density"), groups


def _place(row: pd.Series, description: Description) -> str:
    known = row.dropna()
    outcome = description.captions.variable(known.get(OUTCOME, ""))
    return joined(outcome, description.group_caption(known.get(GROUP)))


def _note(test: HypothesisTest, description: Description) -> str:
    details = test.details
    sentences = []
    for rows, own in details.groupby("rows", sort=False):
        worst = own.loc[own["pvalue"].idxmin()]
        whose = "The density" if rows == "all" else "Among the rows that the fit used, it"
        place = _place(worst, description)
        where = f", at its most uneven for {place}" if place else ""
        sentences.append(
            f"{whose} is {worst['ratio']:.2f} times as high above the cutoff as below it "
            f"(p-value {format_pvalue(worst['pvalue'])}){where}."
        )
    return " ".join(sentences)


class Sorting(Check):
    name = "Sorting"

    def run(self, inquiry: Inquiry) -> Finding:
        fit = inquiry.fit
        options = DensityOptions(None, _DEGREE, _KERNEL)
        test, groups = _test(fit, options)
        figure = DensityFigure.of(fit, test, groups, options, inquiry.alpha)
        note = _note(test, fit.description)
        return Finding(self.name, test, test.pvalue, note, figure.plot, len(groups))


def _check_options(fit: Fit, bandwidth: object, degree: object, kernel: object) -> DensityOptions:
    pair = None if bandwidth is None else check_bandwidth("bandwidth", bandwidth, fit.design)
    return DensityOptions(
        bandwidth=pair,
        degree=check_integer("degree", degree, 1, MAX_DEGREE),
        kernel=check_choice("kernel", kernel, get_args(Kernel)),
    )


@known_keywords
def test_sorting(
    self: Results,
    bandwidth: Bandwidth | None = None,
    *,
    degree: int = _DEGREE,
    kernel: Kernel = _KERNEL,
) -> HypothesisTest:
    """Test that the running variable's density does not jump at the cutoff.

    It uses the fit's weights, clusters and groups, and every row that has a running value, also
    inside a donut or without an outcome.

    Parameters
    ----------
    bandwidth : float or (left, right), optional
        By default, one is selected for the density of each group.
    degree : int
        Of the polynomial that the bandwidth suits. The test corrects its bias with the next.
    kernel : str
        As in :meth:`RDModel.fit`.

    Returns
    -------
    HypothesisTest
        Its ``details`` have both densities and their ratio. Where missing values took rows from
        the fit, they show the rows ``"used"`` too. A jump in those alone is attrition.

    References
    ----------
    Cattaneo, Jansson and Ma (2020). :doc:`Full references </references>`.

    Examples
    --------
    >>> from rdwald import RDModel, datasets
    >>> model = RDModel.from_formula("score ~ demvoteshare", datasets.load_house(), cutoff=0.5)
    >>> model.fit(cluster="seat").test_sorting().pvalue > 0.05
    True
    """
    options = _check_options(self._fit, bandwidth, degree, kernel)
    test, _ = _test(self._fit, options)
    return test


@known_keywords
def plot_density(
    self: Results,
    ax: Axs = None,
    alpha: float = 0.05,
    *,
    bandwidth: Bandwidth | None = None,
    degree: int = _DEGREE,
    kernel: Kernel = _KERNEL,
) -> "Figure":
    """Plot the running variable's histogram, with the densities of :meth:`test_sorting`.

    Parameters
    ----------
    ax : Axes or array of Axes, optional
        Where to draw: one Axes for each group. By default, a new figure.
    alpha : float
        One minus the level of the densities' intervals at the cutoff.
    bandwidth : float or (left, right), optional
        As in :meth:`test_sorting`.
    degree : int
        As in :meth:`test_sorting`.
    kernel : str
        As in :meth:`test_sorting`.

    Returns
    -------
    Figure
        It is not shown or saved.
    """
    options = _check_options(self._fit, bandwidth, degree, kernel)
    test, groups = _test(self._fit, options)
    return DensityFigure.of(self._fit, test, groups, options, check_alpha(alpha)).plot(ax)
