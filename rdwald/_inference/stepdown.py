"""Romano and Wolf's (2005, 2016) step-down p-values."""

from collections.abc import Iterable

import numpy as np
from scipy.special import ndtri

from rdwald._base.aliases import Array
from rdwald._inference.base import Inference
from rdwald._inference.draws import upper_tail


def _exceedances(blocks: Iterable[Array], rising: Array, limits: Array) -> Array:
    """Count the draws in which an effect, or a less significant one, passes its threshold."""
    counts = np.zeros(len(rising))
    for block in blocks:
        largest = np.maximum.accumulate(block[rising], axis=0)
        counts += np.count_nonzero(largest >= limits[:, None], axis=1)
    return counts


def adjusted_pvalues(inference: Inference) -> Array:
    """Return step-down p-values: each |t| against the largest among those that are no greater.

    A band whose t statistics cannot be drawn gets one step, which is valid and more conservative.
    """
    sizes = np.abs(inference.t_statistics)
    if len(sizes) == 1:
        return inference.pvalues
    sets = inference.t_statistic_draws()
    if not sets:
        return np.array([inference.reference(0).pvalue(size) for size in sizes])
    draws = inference.draws
    rising = sizes.argsort(kind="stable")
    tails = upper_tail(sizes[rising], draws.df)
    counts = np.max([_exceedances(each, rising, -ndtri(tails)) for each in sets], axis=0)
    simulated = (1 + counts) / (1 + draws.count)
    simulated[0] = 0.0  # the last step has one ratio, whose distribution is exact
    steps = np.maximum(simulated, 2 * tails)
    pvalues = np.empty(len(sizes))
    pvalues[rising] = np.maximum.accumulate(steps[::-1])[::-1]
    return pvalues
