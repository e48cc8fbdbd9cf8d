"""Outcomes that nearly always have one value, such as a rare event, its cost, or a share near one.

A sample that happens to have no event beside the cutoff has a small estimate, and a small estimated
variance too. So the interval misses just where it is narrow. Counting pseudo-events in the variance
mends that, as Agresti and Caffo (2000) do for two proportions.
"""

from typing import NamedTuple

import numpy as np

from rdwald._base import tuning
from rdwald._base.aliases import Array
from rdwald._core.weights import effective_rows

_PROBED = 41  # rows, whose median is the usual value if there is one


class RareEvents(NamedTuple):
    sizes: Array  # each row's distance from the usual value, which is zero without an event

    @classmethod
    def of(cls, y: Array) -> "RareEvents | None":
        """Return the events, or None where the outcome has no usual value or no other."""
        probed = np.sort(y[:: max(len(y) // _PROBED, 1)])
        usual = probed[len(probed) // 2]
        if np.count_nonzero(probed == usual) < 2:
            return None
        sizes = np.abs(y - usual)
        return cls(sizes) if sizes.any() else None

    def are_few(self, weights: Array, rows: Array | slice = slice(None)) -> bool:
        """Say whether some rows have too few events for their variance to be estimated.

        Events of unequal size count for less, as rows of unequal weight do.
        """
        sizes = self.sizes[rows]
        if np.count_nonzero(sizes) > tuning.RARE_SHARE * len(sizes):
            return False
        share = effective_rows(sizes) / len(sizes) if sizes.any() else 0.0
        return share * effective_rows(weights[rows]) < tuning.RARE_EVENTS

    @property
    def mean_square(self) -> float:
        return float(self.sizes @ self.sizes / np.count_nonzero(self.sizes))


def variance_of_one_event(weights: Array) -> float:
    """Return the variance that one more event of size one adds among rows with these weights."""
    squares = weights * weights
    return float(squares @ squares / squares.sum())
