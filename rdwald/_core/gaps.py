"""Gaps in the running variable next to the cutoff, as in a donut."""

from dataclasses import replace

import numpy as np

from rdwald._base import tuning
from rdwald._base.aliases import Array
from rdwald._core.sample import Sample


def _gap(x: Array, least: float) -> float:
    """Return the distance to a side's nearest observation, or zero if that spacing is usual."""
    nearest = float(min(abs(x.min()), abs(x.max())))
    if nearest <= least:
        return 0.0
    steps = np.diff(np.unique(np.abs(x))[: tuning.STEPS_BESIDE_GAP + 1])
    if not len(steps):
        return 0.0
    if np.median(steps) < tuning.EVEN_STEPS * steps.min():
        limit = tuning.GAP_IN_LATTICE_STEPS
    else:
        limit = tuning.GAP_IN_RANDOM_STEPS
    return nearest if nearest > limit * steps.mean() else 0.0


def gap_at_cutoff(sample: Sample, least: float) -> float:
    """Return the longer of the two sides' gaps, or zero where neither exceeds ``least``."""
    return max(_gap(sample.x[side], least) for side in sample.sides)


def close_gap(sample: Sample, bandwidth: float) -> tuple[Sample, float]:
    """Move each side up to the cutoff, and return that sample with the longer of the two moves."""
    below, above = sample.sides
    left = _gap(sample.x[below], tuning.WIDE_GAP * bandwidth)
    right = _gap(sample.x[above], tuning.WIDE_GAP * bandwidth)
    if not (left or right):
        return sample, 0.0
    x = np.concatenate([sample.x[below] + left, sample.x[above] - right])
    return replace(sample, x=x), max(left, right)
