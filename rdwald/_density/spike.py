"""A spike: far more observations at the value beside the cutoff than at any value near it.

A density estimate spreads a spike over its whole bandwidth, and so takes it for a large jump.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rdwald._base import tuning
from rdwald._base.aliases import Array
from rdwald._core.sample import SIDES, Sample
from rdwald._density.values import nearest_values

_FEWEST = 10  # observations in a spike
_COMPARED = 10  # values on each side, so that a cycle of heaps shows
_USUAL = 5  # values on its own side, which say how many it would have


class Spike(NamedTuple):
    side: int
    x: float
    size: float  # in observations
    usual: float

    @property
    def excess_share(self) -> float:
        return 1 - self.usual / self.size

    def rows_of(self, sample: Sample) -> Array:
        side = sample.sides[self.side]
        return np.asarray(side.start + np.flatnonzero(sample.x[side] == self.x))

    def levelled(self, sample: Sample) -> Sample:
        """Return the sample with the spike weighted down to the size of its neighbours."""
        weights = sample.weights_or_ones().copy()
        weights[self.rows_of(sample)] *= 1 - self.excess_share
        return replace(sample, weights=weights)

    def in_words(self) -> str:
        place = "exactly at the cutoff"
        if self.x != 0:
            place = f"at the first value {SIDES[self.side]} the cutoff"
        return (
            f"There is a spike {place}: {self.size:,.0f} observations, against about "
            f"{self.usual:,.0f} at each of the next values."
        )


def find_spike(sample: Sample) -> Spike | None:
    below, above = (sample.x[side] for side in sample.sides)
    if not (len(below) and len(above)):
        return None
    ties = max(np.count_nonzero(below == below.max()), np.count_nonzero(above == above.min()))
    if ties < _FEWEST and sample.weights is None:
        return None
    near = nearest_values(sample)
    sizes = near.units  # one large cluster is no spike
    observations: Array = near.rows
    if near.person is not None:
        sizes = observations = np.bincount(near.codes, near.sample.weights) / near.person
    side = int(sizes[near.n_left] >= sizes[near.n_left - 1])
    position = near.n_left - 1 + side
    steps = (np.arange(len(sizes)) - position) * (1 if side else -1)
    is_compared = ((np.abs(steps) <= _COMPARED) | np.isin(near.x, near.heaps)) & (steps != 0)
    size, rival = sizes[position], sizes[is_compared].max()
    errors = 2 * (np.sqrt(size) - np.sqrt(rival))
    following = observations[(steps > 0) & (steps <= _USUAL)]
    is_large = size >= max(_FEWEST, tuning.GROSS_SORTING * rival)
    if not (is_large and errors > tuning.DENSITY_SPIKE_ERRORS and len(following)):
        return None
    usual = min(np.median(following), observations[position])
    return Spike(side, float(near.x[position]), float(observations[position]), float(usual))
