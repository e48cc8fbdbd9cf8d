"""Whether the count of rows jumps at the cutoff, far beyond chance.

This is an alarm for gross sorting, not a test. It compares lines through the roots of binned
counts, and takes their noise from the bins themselves, so that clusters and heaps seldom set it
off.
"""

from collections.abc import Sequence

import numpy as np

from rdwald._base.aliases import Array
from rdwald._core.sample import Sample

_MOST_ROWS = 2**16  # that are looked at
_BINS, _FITTED_BINS, _FEWEST_BINS = 24, 8, 5
_LATTICE_VALUES = 20 * _BINS  # with fewer values, a bin holds a whole number of steps
_POISSON = 0.25  # the variance of a count's root
_LEAST_T, _LEAST_RATIO = 5.0, 1.5


def _side(samples: Sequence[Sample], index: int, stride: int) -> tuple[Array, Array]:
    """Distances from the cutoff, and their weights."""
    distances, weights = [], []
    for sample in samples:
        side = sample.sides[index]
        distances.append(np.abs(sample.x[side][::stride]))
        own = (
            np.ones(len(distances[-1]))
            if sample.weights is None
            else sample.weights[side][::stride]
        )
        weights.append(own)
    return np.concatenate(distances), np.concatenate(weights)


def _bin_width(distances: Sequence[Array]) -> tuple[float, float]:
    """And the lattice's step, or zero."""
    reach = min(min(2 * np.median(own - own.min()), np.ptp(own)) for own in distances)
    values = [np.unique(own[own <= own.min() + reach]) for own in distances]
    if reach == 0 or min(map(len, values)) < 2:
        return 0.0, 0.0
    if max(map(len, values)) > _LATTICE_VALUES:
        return reach / _BINS, 0.0
    step = float(np.median(np.concatenate([np.diff(own) for own in values])))
    return step * max(round(reach / _BINS / step), 1), step


def count_ratio(samples: Sequence[Sample]) -> float | None:
    """The density just above the cutoff over that just below, if they differ grossly."""
    stride = sum(map(len, samples)) // _MOST_ROWS + 1
    sides = [_side(samples, index, stride) for index in (0, 1)]
    width, step = _bin_width([distances for distances, _ in sides])
    if width == 0:
        return None
    unit = np.concatenate([weights for _, weights in sides]).mean()
    heights, spread, wiggles = [], 0.0, []
    for distances, weights in sides:
        start = distances.min() - step / 2
        count = int(min((distances.max() + step / 2 - start) / width + 0.01, _BINS))
        if count < _FEWEST_BINS or start > _FITTED_BINS * width / 2:
            return None
        bins = np.minimum((distances - start) / width, count).astype(int)
        roots = np.sqrt(np.bincount(bins, weights / unit, count + 1)[:count] + 3 / 8)
        centres = start / width + 0.5 + np.arange(min(count, _FITTED_BINS))
        at_cutoff = np.linalg.pinv(np.vander(centres, 2))[-1]
        heights.append(max(at_cutoff @ roots[: len(centres)], np.sqrt(3 / 8)))
        spread += at_cutoff @ at_cutoff
        wiggles.append(np.diff(roots, 2) ** 2 / 6)
    noise = max(np.concatenate(wiggles).mean(), _POISSON)
    ratio = float(heights[1] / heights[0]) ** 2
    clear = abs(heights[1] - heights[0]) > _LEAST_T * np.sqrt(noise * spread)
    return ratio if clear and max(ratio, 1 / ratio) > _LEAST_RATIO else None
