"""What Woodruff's band needs of the rows: each arm's quantile function, and its levels' errors."""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtr, ndtri

from rdwald._base.aliases import Array
from rdwald._core.distribution import Arm, arm_steps, normal_density, sorted_ranks
from rdwald._core.influence import Influence, Steps
from rdwald._estimands.window import Window
from rdwald._inference.draws import standard_errors
from rdwald._inference.woodruff import SHIFTS, ShiftedQuantiles

_LEAST_STEP = 1e-12  # of the distribution function across an atom
# Where one arm's steep quantile function sets the limits, nothing else absorbs smoothing bias.
_MARGIN = 1.03
# A noisy distribution function overshoots 0 and 1, where a probit cannot follow it. So a level
# moves by at least this share of its shift on the linear scale.
_LINEAR_SHARE = 0.4


class _Crossing:
    """Where one arm's rearranged distribution function crosses each level."""

    def __init__(self, arm: Arm, cdf: Array, levels: Array) -> None:
        self.arm, self.cdf = arm, cdf
        self.ranks = sorted_ranks(cdf, levels)
        self.tied = arm.rows_through(self.ranks) - arm.rows_through(self.ranks - 1) > 1
        before = np.where(self.ranks > 0, cdf[self.ranks - 1], 0.0)
        share = (levels - before) / np.maximum(cdf[self.ranks] - before, _LEAST_STEP)
        self.share = np.where(self.tied, share.clip(0, 1), 1.0)  # of the atom, below the level
        self.previous = np.where(self.tied, self.ranks - 1, self.ranks)

    def order_covariance(self, scores: Array) -> Array:
        """What putting an atom's rows in random order would add to the indicators' covariance."""
        squares = np.zeros(len(self.ranks))
        for rank in np.unique(self.ranks[self.tied]):
            start, stop = self.arm.rows_through(np.array([rank - 1, rank]))
            own = scores.take(self.arm.rows[start:stop])
            squares[self.ranks == rank] = own @ own
        bridge = np.minimum.outer(self.share, self.share) - np.outer(self.share, self.share)
        return np.asarray(bridge * np.equal.outer(self.ranks, self.ranks) * squares)


def _influence(window: Window, crossings: Sequence[_Crossing], levels: Array) -> Influence:
    """Of each arm's moment at each level, with the indicator part of the way through an atom."""
    ranks = [np.concatenate([each.previous, each.ranks]) for each in crossings]
    steps = arm_steps(window.arms, ranks, np.tile(levels, 2))
    table = steps.table.reshape(len(steps.table), 2, 2, len(levels))
    shares = np.array([each.share for each in crossings])
    table = (1 - shares) * table[:, :, 0] + shares * table[:, :, 1]
    steps = Steps(steps.cells, table.reshape(len(table), -1))
    return Influence(window.local, window.scores, steps, ())


def _allowance(windows: Sequence[Window], levels: Array, variance: Array) -> Array:
    """A factor for each standard error, which noncompliers can make too small at the estimate.

    Where the variance is below what it would be if they were like the compliers, it is raised
    towards that by their share.
    """
    alike = np.outer([w.arm_squares(w.scores) for w in windows], levels * (1 - levels)).ravel()
    share = np.repeat([max(1 - abs(w.first_stage), 0.0) for w in windows], 2 * len(levels))
    ratio = np.divide(alike, variance, out=np.ones(len(alike)), where=variance > 0)
    return np.asarray(np.sqrt(1 + share * np.maximum(ratio - 1, 0)))


def _moved(levels: Array, shifts: Array) -> Array:
    """Levels after shifts on the probit scale."""
    probit = ndtr(ndtri(levels) + shifts)
    linear = levels + _LINEAR_SHARE * normal_density(levels) * shifts
    further = np.where(shifts < 0, np.minimum(probit, linear), np.maximum(probit, linear))
    return np.asarray(further)


def shifted_quantiles(windows: Sequence[Window], levels: Array) -> ShiftedQuantiles:
    groups = [
        [_Crossing(arm, cdf, levels) for arm, cdf in zip(w.arms, w.arm_cdfs, strict=True)]
        for w in windows
    ]
    pairs = list(zip(windows, groups, strict=True))
    cov = windows[0].variance.covariance([_influence(*pair, levels) for pair in pairs])
    crossings = [(window, each) for window, group in pairs for each in group]
    blocks = np.arange(len(cov)).reshape(len(crossings), -1)
    for (window, each), block in zip(crossings, blocks, strict=True):
        if each.tied.any():
            cov[np.ix_(block, block)] += each.order_covariance(window.scores)
    density = np.tile(normal_density(levels), len(crossings))
    scale = np.repeat([window.arm_changes for window in windows], len(levels))
    cov /= np.outer(scale, scale)
    scale = _MARGIN * _allowance(windows, levels, np.diag(cov)) / density
    cov *= np.outer(scale, scale)
    values = []
    for (_, each), se in zip(crossings, standard_errors(cov)[blocks], strict=True):
        moved = _moved(levels[:, None], se[:, None] * SHIFTS)
        values.append(each.arm.values[sorted_ranks(each.cdf, moved)])
    return ShiftedQuantiles(levels, np.reshape(values, (len(windows), 2, len(levels), -1)), cov)
