"""The mass points of an outcome: values that many observations share."""

import numpy as np

from rdwald._base import tuning
from rdwald._base.aliases import Array, Pair


def largest_atom(x: Array, y: Array, kernel: Array, span: Pair, limit: float) -> float:
    """Return the share of the largest mass point among the quantiles in ``span``, or zero.

    It counts where that share times the root of the effective sample size exceeds ``limit``. It
    needs three observations and two running values, so that duplicates alone make none.
    """
    rows = np.flatnonzero(kernel > 0)
    y = y.take(rows)
    ordered = np.sort(y)
    is_new_value = ordered[1:] != ordered[:-1]
    if is_new_value.all():
        return 0.0
    starts = np.flatnonzero(np.append(True, is_new_value))
    order = np.argsort(y)
    x = x.take(rows.take(order))
    kernel = kernel.take(rows)
    masses = np.add.reduceat(kernel.take(order), starts) / kernel.sum()
    cdf = np.cumsum(masses)
    low, high = span
    has_several_x = np.maximum.reduceat(x, starts) > np.minimum.reduceat(x, starts)
    has_several_rows = np.diff(starts, append=len(y)) > 2
    in_span = (cdf > low - tuning.ATOM_REACH) & (cdf - masses < high + tuning.ATOM_REACH)
    mass = float(masses[has_several_x & has_several_rows & in_span].max(initial=0.0))
    return mass if mass * float(kernel.sum() / np.sqrt(kernel @ kernel)) > limit else 0.0
