"""The rows under a fit's estimates in a paper's table. Semicolons part outcomes and groups."""

from collections.abc import Iterable

import numpy as np

from rdwald._base.aliases import Pair
from rdwald._base.numbers import format_short
from rdwald._fitting.fit import Fit
from rdwald._inference.index import ARM
from rdwald._inputs.bandwidths import Pairs
from rdwald._report.frames import distinct_bandwidths
from rdwald._report.names import bandwidth_text


def rows_text(fit: Fit, pattern: str = "d") -> str:
    """Within the main bandwidth, for each outcome."""
    about = fit.dataset.about
    parts = (fit.findings.cells[about.cells_of(i)] for i in range(len(about.outcomes)))
    counts = [sum(sum(cell.rows) for cell in own) for own in parts] or [sum(fit.findings.rows)]
    return "; ".join(format(count, pattern) for count in counts)


def bandwidths_text(fit: Fit, pairs: Pairs) -> str:
    distinct: Iterable[Pair] = distinct_bandwidths(fit, pairs).values()
    return "; ".join(bandwidth_text(fit, pair) for pair in distinct)


def untreated_means(fit: Fit) -> list[str]:
    """The compliers', in each cell; none where they are not known."""
    means = fit.means()
    if means is None or means.arms is None or fit.dataset.about.reduced:
        return []
    (_, untreated), _ = means.arms.index.split(ARM)
    return [format_short(value) for value in np.take(means.arms.effects, untreated)]
