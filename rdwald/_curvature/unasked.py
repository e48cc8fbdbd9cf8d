"""Whether a gap at the cutoff and a bend in the trend call for a bound that nobody asked for."""

from collections.abc import Sequence

from rdwald._base import tuning
from rdwald._core.gaps import gap_at_cutoff
from rdwald._core.sample import Sample
from rdwald._curvature.quartics import Quartics, has_values_for_quartic
from rdwald._curvature.rule_of_thumb import trend_outcome
from rdwald._estimands.base import Estimand
from rdwald._estimands.window import Window
from rdwald._exceptions import RDError
from rdwald._inputs.dataset import Dataset
from rdwald._inputs.design import Design


def _has_gap(design: Design, dataset: Dataset, window: Window) -> bool:
    least = tuning.GAP_FOR_BIAS * max(window.local.h)
    if dataset.description.dropped.get("donut") and max(design.donuts) > least:
        return True
    return gap_at_cutoff(window.local.sample, least) > 0


def _bends(estimand: Estimand, sample: Sample, level: float) -> bool:
    if not has_values_for_quartic(sample):
        return False
    try:
        return Quartics(sample).bend_pvalue(trend_outcome(estimand, sample)) < level
    except RDError:  # the rows cannot bear a quartic, and so show no bend
        return False


def needs_bound(design: Design, dataset: Dataset, windows: Sequence[Window]) -> bool:
    """Say whether the fit reaches across a gap where the trend bends, and can allow for that."""
    if not (design.target.allows_for_bias and windows[0].local.smoother.order):
        return False
    cells = [cell for cell, window in enumerate(windows) if _has_gap(design, dataset, window)]
    level = tuning.BEND_LEVEL / max(len(cells), 1)
    if not any(_bends(design.target, dataset.samples[cell], level) for cell in cells):
        return False
    return all(map(has_values_for_quartic, dataset.samples))
