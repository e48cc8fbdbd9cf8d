"""Warnings about the bands of the two potential outcomes."""

import numpy as np

from rdwald._exceptions import StandardErrorWarning
from rdwald._fitting.fit import Fit
from rdwald._fitting.notices import Notices
from rdwald._methods.base import BandMethod


def _few_compliers(fit: Fit) -> Notices:
    """An arm's quantile has no other arm's error beside its own, so its skew shows in the band."""
    if fit.settings.variance.clustered and not fit.design.fuzzy:  # t critical values allow for it
        return
    cells = fit.findings.cells
    counts = np.array([cell.indicator_df for cell in cells] or [fit.findings.indicator_df])
    counts = counts * np.minimum(fit.fitted.first_stage**2, 1)
    if counts.min() < fit.rules.few_compliers:
        place = fit.description.in_cell(int(counts.argmin())) if cells else ""
        unit = "compliers" if fit.design.fuzzy else "observations"
        yield (
            StandardErrorWarning,
            f"{place}The band of the potential outcomes' quantiles may be too narrow. It rests on "
            f"an effective sample of only about {counts.min():.0f} {unit}. Use "
            "method='inversion', which is wider.",
        )


def arm_notices(fit: Fit, kind: str, method: BandMethod | None) -> Notices:
    if fit.effect.bias is not None:
        yield (
            StandardErrorWarning,
            "The limits of potential outcomes leave out the bias that the effects' allow for.",
        )
    elif kind == "quantile" and not (method or fit.automatic.arm_quantiles).inverts_tests:
        yield from _few_compliers(fit)
