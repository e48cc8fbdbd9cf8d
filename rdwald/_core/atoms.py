"""Whether an outcome has point masses large enough to matter."""

import numpy as np

from rdwald._base.aliases import Array, Pair

# An atom matters once its mass exceeds this over the root of the effective rows on its side:
# it is then about as large as the standard error of the distribution function.
ATOM_LIMIT = 1.0
_MARGIN = 0.05  # how far outside the fitted quantiles an atom still counts


def atom_size(x: Array, y: Array, kernel: Array, span: Pair) -> tuple[float, float]:
    """The largest atom's mass among the quantiles in ``span``, and that mass times root n.

    Rows repeated whole, as by frequency weights, share ``x`` too and make no atom.
    """
    rows = np.flatnonzero(kernel)
    y, kernel = y.take(rows), kernel.take(rows)
    ordered = np.sort(y)
    starts = np.flatnonzero(np.append(True, ordered[1:] != ordered[:-1]))
    if len(starts) == len(y):
        return 0.0, 0.0
    order = np.argsort(y)
    x = x.take(rows.take(order))
    mass = np.add.reduceat(kernel.take(order), starts) / kernel.sum()
    top = np.cumsum(mass)
    counts = (
        (np.maximum.reduceat(x, starts) > np.minimum.reduceat(x, starts))
        & (np.diff(starts, append=len(y)) > 2)
        & (top > span[0] - _MARGIN)
        & (top - mass < span[1] + _MARGIN)
    )
    largest = float(mass[counts].max(initial=0.0))
    return largest, largest * float(kernel.sum() / np.sqrt(kernel @ kernel))
