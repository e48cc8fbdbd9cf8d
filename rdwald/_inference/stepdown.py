"""Romano and Wolf's (2005, 2016) step-down p-values."""

from collections.abc import Iterable

import numpy as np
from scipy.special import ndtri

from rdwald._base.aliases import Array
from rdwald._inference.base import Inference
from rdwald._inference.draws import upper_tail


def _exceedances(blocks: Iterable[Array], rising: Array, limits: Array) -> Array:
    """Count the draws in which an effect, or one with a smaller radius, passes that one's limit."""
    counts = np.zeros(len(rising))
    for block in blocks:
        largest = np.maximum.accumulate(block[rising], axis=0)
        counts += np.count_nonzero(largest >= limits[:, None], axis=1)
    return counts


def adjusted_pvalues(inference: Inference) -> Array:
    """Compare each effect with the maximum over those that are no further from zero.

    A band whose radii have no draws of their own gets one step, which is valid and more cautious.
    """
    radii = np.abs(inference.radii)
    if len(radii) == 1:
        return inference.pvalues
    sets = inference.radius_draws()
    if not sets:
        return np.array([inference.reference(0).pvalue(radius) for radius in radii])
    draws = inference.draws
    rising = radii.argsort(kind="stable")
    tails = upper_tail(radii[rising], draws.df)
    counts = np.max([_exceedances(each, rising, -ndtri(tails)) for each in sets], axis=0)
    simulated = (1 + counts) / (1 + draws.count)
    simulated[0] = 0.0  # the last step has one ratio, whose distribution is exact
    steps = np.maximum(simulated, 2 * tails)
    pvalues = np.empty(len(radii))
    pvalues[rising] = np.maximum.accumulate(steps[::-1])[::-1]
    return pvalues
