"""The rows under a fit's estimates in a paper's table. Semicolons part outcomes and groups."""

import numpy as np

from rdwald._base.aliases import Pairs
from rdwald._base.numbers import format_short
from rdwald._fitting.findings import rows_by_outcome
from rdwald._fitting.fit import Fit
from rdwald._inference.index import ARM, GROUP
from rdwald._report.frames import distinct_bandwidths
from rdwald._report.names import bandwidth_text


def rows_text(fit: Fit, pattern: str = "d") -> str:
    """Give each outcome's count of rows within the main bandwidth."""
    counts = [sum(fit.findings.rows)]
    if fit.description.outcomes:
        counts = rows_by_outcome(fit.findings.cells, fit.description).sum(axis=1).tolist()
    return "; ".join(format(count, pattern) for count in counts)


def singletons_text(fit: Fit) -> str:
    """Give each outcome's count of rows within it that their fixed effects explain, if any do."""
    counts = np.array([cell.singletons for cell in fit.findings.cells])
    if not counts.any():
        return ""
    if fit.description.along is None:  # or else a row may be alone in one group and not in the next
        counts = fit.description.cell_index.along([GROUP]).reduce(np.add, counts)
    return "; ".join(f"{count:,}" for count in counts)


def bandwidths_text(fit: Fit, pairs: Pairs) -> str:
    return "; ".join(bandwidth_text(fit, pair) for pair in distinct_bandwidths(fit, pairs).values())


def untreated_means(fit: Fit) -> list[str]:
    """Give the compliers' mean without treatment in each cell, where that is known."""
    means = fit.means
    if means is None or means.arms is None or fit.description.reduced:
        return []
    untreated = means.arms.effects[means.arms.index.codes(ARM) == 0]
    return [format_short(value) for value in untreated]
