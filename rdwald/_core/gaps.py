"""Rows that are missing next to the cutoff, as in a donut."""

from dataclasses import replace

import numpy as np

from rdwald._base.aliases import Array
from rdwald._core.sample import Sample

_NEIGHBOURS = 30
_LATTICE_STEPS, _RANDOM_STEPS = 1.75, 8.0
_EVEN = 1.1  # most steps of a lattice are its least one
_WIDE = 0.2  # of a bandwidth: across a narrower gap, the plain rule's band covers as well


def _gap(x: Array, bandwidth: float) -> float:
    """The distance to a side's first row, if the spacing of the next ones does not explain it."""
    nearest = float(min(abs(x.min()), abs(x.max())))
    if nearest <= _WIDE * bandwidth:
        return 0.0
    steps = np.diff(np.unique(np.abs(x))[: _NEIGHBOURS + 1])
    even = np.median(steps) < _EVEN * steps.min()
    return nearest if nearest > (_LATTICE_STEPS if even else _RANDOM_STEPS) * steps.mean() else 0.0


def close_gap(sample: Sample, bandwidth: float) -> tuple[Sample, float]:
    """The sample with each side moved up to the cutoff, and the further move."""
    left, right = (_gap(sample.x[side], bandwidth) for side in sample.sides)
    if not (left or right):
        return sample, 0.0
    x = np.concatenate([sample.x[sample.sides[0]] + left, sample.x[sample.sides[1]] - right])
    return replace(sample, x=x), max(left, right)
