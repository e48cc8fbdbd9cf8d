"""The worst bias of a contrast, under a bound on the second derivative.

The formulas are those of Armstrong and Kolesár (2018, 2020) and Kolesár and Rothe (2018).
"""

from typing import NamedTuple

import numpy as np

from rdwald._base.aliases import Array
from rdwald._core.sample import Sample


class Bound(NamedTuple):
    """The bounds on the absolute second derivatives, for one outcome and group."""

    outcome: float
    treatment: float
    step: float = 0.0  # to which the running variable was rounded, if it was


def bias_of_side(distance: Array, weights: Array) -> Array:
    """Integrate |sum_i w_i (u_i - t)+| over t > 0, for rising distances u on the last axis.

    The sum is linear between the distances, so the integral is exact.
    """
    knots = np.append(0.0, distance)
    beyond = weights[..., ::-1].cumsum(axis=-1)[..., ::-1]
    moment = (weights * distance)[..., ::-1].cumsum(axis=-1)[..., ::-1]
    start = moment - knots[:-1] * beyond
    end = moment - knots[1:] * beyond
    heights = np.abs(start) + np.abs(end)
    np.divide(start**2 + end**2, heights, out=heights, where=start * end < 0)
    return np.asarray(heights @ np.diff(knots) / 2)


def bias_per_curvature(sample: Sample, weights: Array, step: float) -> float:
    """Return the worst bias of weights that reproduce a line on each side, if |f''| <= 1.

    Where x is rounded, a step's mean differs from f at its midpoint by at most step^2 / 24.
    """
    bias = step**2 / 24 * float(np.abs(weights).sum()) if step else 0.0
    for side in sample.sides:
        distance = np.abs(sample.x[side])
        order = distance.argsort()
        bias += float(bias_of_side(distance[order], weights[side][order]))
    return bias
