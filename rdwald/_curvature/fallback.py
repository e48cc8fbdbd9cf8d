"""The automatic bias-aware fallback, for a gap at the cutoff together with a curved trend."""

from collections.abc import Sequence

import numpy as np

from rdwald._base import tuning
from rdwald._core.gaps import gap_at_cutoff
from rdwald._core.sample import Sample
from rdwald._curvature.bounds import Curvature, CurvatureBounds
from rdwald._curvature.quartics import Quartics, has_values_for_quartic, trend_outcome
from rdwald._estimands.base import Estimand
from rdwald._estimands.window import Window
from rdwald._exceptions import RDError
from rdwald._inference.index import Partition
from rdwald._inputs.dataset import Dataset
from rdwald._inputs.design import Design


def has_gap(design: Design, dataset: Dataset, window: Window, share: float) -> bool:
    """Say whether a gap at the cutoff exceeds a share of the bandwidth."""
    least = share * max(window.local.h)
    if dataset.description.dropped.get("donut") and max(design.donuts) > least:
        return True
    return gap_at_cutoff(window.local.sample, least) > 0


def _bends(estimand: Estimand, sample: Sample, level: float) -> bool:
    try:
        return Quartics(sample).bend_pvalue(trend_outcome(estimand, sample)) < level
    except RDError:  # a quartic cannot be fitted, so no curvature shows
        return False


def fallback_bounds(
    design: Design, dataset: Dataset, windows: Sequence[Window], together: Partition
) -> Curvature | None:
    """Ask for the rule of thumb in each outcome and group that has a gap and a curved trend.

    Those that are ``together`` share a selected bandwidth, and so take a bound together.
    """
    if not (design.target.allows_for_bias and windows[0].local.smoother.order):
        return None
    gapped = np.array([has_gap(design, dataset, each, tuning.GAP_FOR_BIAS) for each in windows])
    limits: list[CurvatureBounds | None] = [None] * len(windows)
    for part in np.unique(together.codes[gapped]):
        cells = np.flatnonzero(together.codes == part)
        samples = [dataset.samples[cell] for cell in cells]
        level = tuning.BEND_LEVEL / gapped[cells].sum()
        bends = any(_bends(design.target, dataset.samples[c], level) for c in cells[gapped[cells]])
        if bends and all(map(has_values_for_quartic, samples)):
            for cell in cells:
                limits[cell] = CurvatureBounds()
    return Curvature(tuple(limits)) if any(limits) else None
