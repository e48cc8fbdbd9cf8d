"""How an effect changes the variance of an outcome that lies between a floor and a ceiling.

With the mean m, a binary outcome has the variance (m - low) (high - m). That of a count or of a
short scale is taken to be proportional to it.
"""

import numpy as np

from rdwald._base.aliases import Array, Pair
from rdwald._estimands.base import Estimand
from rdwald._estimands.small_samples import rare_events
from rdwald._estimands.window import Window


def _slope(values: Array, weights: Array) -> float:
    """Return d log(variance) / dm = 1 / (m - low) - 1 / (high - m), at the weighted mean m."""
    mean = weights @ values / weights.sum()
    below, above = mean - values.min(), values.max() - mean
    least = np.ptp(values) * weights.max() / weights.sum()  # as if one observation differed
    return float(1 / max(below, least) - 1 / max(above, least)) if least else 0.0


def variance_slopes(estimand: Estimand, window: Window, points: Array) -> Pair | None:
    """Return the least and the greatest slope for a unit of effect, at any of the points."""
    if estimand.of_indicators:
        columns = [1.0 * (window.y <= point) for point in (points.min(), points.max())]
    elif rare_events(window) is not None:  # many observations share one value
        columns = [window.local.sample.y]
    else:
        return None
    weights = window.local.kernel
    if window.local.sample.has_two_arms and weights @ ~window.treated:
        weights = weights * ~window.treated
    slopes = [abs(window.first_stage) * _slope(column, weights) for column in columns]
    return min(slopes), max(slopes)
