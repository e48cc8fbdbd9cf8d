"""The change at the cutoff in the share of each category of a factor."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from rdwald._base.aliases import Array


def level_tvalues(weights: Array, codes: Array, ways: Sequence[Array]) -> Array | None:
    """Return the t statistic of each category's jump in share, or None if each is in one cluster.

    A category's jump is the sum of its observations' weights. Its variance is the sum of their
    squares, after they are added up within clusters. Of two ways, the larger variance stands.
    """
    jumps = np.bincount(codes, weights)
    variances = np.bincount(codes, weights**2)
    for way, clusters in enumerate(ways):
        pairs, values = pd.factorize(clusters.astype(np.int64) * len(jumps) + codes)
        if len(values) == len(np.unique(codes)):
            return None
        own = np.bincount(values % len(jumps), np.bincount(pairs, weights) ** 2)
        variances = np.maximum(variances, own) if way else own
    return np.asarray(jumps / np.sqrt(np.where(variances > 0, variances, np.nan)))
