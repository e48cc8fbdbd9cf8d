"""Scores of the outcome's rank, whose means do not jump if the effect is a given constant.

If the effect is c at every quantile, the aligned outcome Y - cD has the same distribution on both
sides of the cutoff. So no function of it has a jump in its mean, whatever the first stage. The
functions here are Legendre polynomials of its rank u among the compliers, as in Neyman's (1937)
smooth test. Ranks beyond the fit's outer quantiles count as tied, so their order does not matter.

Each potential outcome is cut into a few dozen intervals, and an observation has its interval's mean
score. So a mass point has one score, and the cost of a new c does not grow with the sample.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from rdwald._base import tuning
from rdwald._base.aliases import Array, Pair
from rdwald._core.distribution import Arm, arm_steps
from rdwald._estimands.local_wald import pilot_cdfs
from rdwald._estimands.window import Window

COMPONENTS = ("location", "spread", "skew")  # what the polynomials of degrees 1 to 3 measure
_SAME_OUTCOME = 1e-9  # outcomes that differ by this share of their size are tied
_LEAST_WIDTH = 1e-6  # of a range of ranks


def _legendre_integrals(ranks: Array, degrees: int) -> Array:
    """Integrate the Legendre polynomials from 0 to each rank, along a new last axis."""
    t = 2 * ranks - 1
    bowl = (t * t - 1) / 4
    integrals = [bowl, t * bowl, (5 * t * t - 1) / 4 * bowl]
    return np.stack(integrals[:degrees], axis=-1)


def _score_integrals(ranks: Array, span: Pair, degrees: int) -> Array:
    """Integrate the scores from 0 to each rank. Beyond each end of the span, they are constant."""
    low, high = np.clip(span, _LEAST_WIDTH, 1 - _LEAST_WIDTH)
    shrinkage = np.minimum(ranks / low, 1) * np.minimum((1 - ranks) / (1 - high), 1)
    return np.asarray(shrinkage[..., None] * _legendre_integrals(ranks.clip(low, high), degrees))


class _Intervals(NamedTuple):
    """The intervals of one potential outcome. A mass point is an interval of its own."""

    ends: Array  # each one's least and greatest outcome, as 2 by intervals
    cdf: Array  # the compliers' pilot distribution function before each and after it, likewise

    @property
    def masses(self) -> Array:
        return np.asarray(self.cdf[1] - self.cdf[0])


def _intervals_of(arm: Arm, ranks: Array, pilot_cdf: Array) -> _Intervals:
    ends = arm.values[np.array([ranks[:-1] + 1, ranks[1:]])]
    cdf = np.concatenate([[0.0], pilot_cdf[ranks[1:-1]].clip(0, 1), [1.0]])
    return _Intervals(ends, np.array([cdf[:-1], cdf[1:]]))


class RankScores:
    """One window's scores, as tables over the intervals of the untreated, then of the treated."""

    def __init__(self, window: Window, levels: Array) -> None:
        self.window = window
        self.span = float(levels[0]), float(levels[-1])
        self.level_count = len(levels)
        self.cuts = cuts = [arm.spread_ranks(tuning.RANK_INTERVALS) for arm in window.arms]
        self.steps = arm_steps(window.arms, [ranks[1:-1] for ranks in cuts])
        self._arms = [
            _intervals_of(arm, ranks, pilot.cdf)
            for arm, ranks, pilot in zip(window.arms, cuts, pilot_cdfs(window), strict=True)
        ]
        typical = np.concatenate([arm.ends[:, arm.masses > 0].ravel() for arm in self._arms])
        self._tolerance = _SAME_OUTCOME * (np.quantile(np.abs(typical), 0.75) or np.ptp(typical))
        self.degrees = min(len(COMPONENTS), len(levels), max(self._distinct_values() - 1, 1))

    def _distinct_values(self) -> int:
        """Count the values that the scores tell apart, in the potential outcome that has more."""
        low, high = self.span
        least = tuning.COUNTED_MASS * (high - low)
        counts = []
        for arm in self._arms:
            before, after = arm.cdf.clip(low, high)
            counts.append(np.count_nonzero(after - before > least))
        return int(max(counts))

    def _cdf(self, arm: _Intervals, outcomes: Array) -> Array:
        knots = arm.ends + self._tolerance * np.array([[-1.0], [1.0]])
        rising = np.maximum.accumulate(knots.T.ravel())
        return np.asarray(np.interp(outcomes, rising, arm.cdf.T.ravel()))

    def ranks(self, effects: Array) -> Array:
        """Return each interval's least and greatest rank, as 2 by effects by intervals."""
        untreated, treated = self._arms
        outward = 2 * self._tolerance * np.array([-1.0, 1.0])[:, None, None]
        shift = effects[:, None]
        of_untreated = untreated.cdf[:, None] + self._cdf(
            treated, untreated.ends[:, None] + outward + shift
        )
        of_treated = treated.cdf[:, None] + self._cdf(
            untreated, treated.ends[:, None] + outward - shift
        )
        return np.asarray(np.concatenate([of_untreated, of_treated], axis=-1) / 2)

    def tables(self, effects: Array, span: Pair | None = None, degrees: int | None = None) -> Array:
        """Return the average scores under constant effects, as effects by intervals by degrees.

        They have the first stage's sign, so that their jumps are the treatment's doing.
        """
        ranks = self.ranks(effects) + _LEAST_WIDTH * np.array([-1.0, 1.0])[:, None, None]
        before, after = _score_integrals(ranks, span or self.span, degrees or self.degrees)
        widths = (ranks[1] - ranks[0])[..., None]
        return np.asarray(np.sign(self.window.first_stage) * (after - before) / widths)

    @cached_property
    def changes(self) -> Array:
        """The jump in each interval's share of the observations."""
        weights = self.window.local.weights
        return np.bincount(self.steps.intervals, weights, len(self.steps.table))

    def aligning_effects(self, count: int) -> Array:
        """Return the quantiles of the difference between a treated and an untreated outcome.

        Among them is every effect that would align large mass points of the two potential outcomes.
        """
        untreated, treated = self._arms
        differences = (treated.ends.mean(axis=0)[:, None] - untreated.ends.mean(axis=0)).ravel()
        order = differences.argsort()
        cdf = np.outer(treated.masses, untreated.masses).ravel()[order].cumsum()
        levels = np.linspace(0, 1, count).clip(1e-3, 1 - 1e-3)
        effects = differences[order[cdf.searchsorted(levels * cdf[-1])]]
        return np.asarray(effects[np.append(True, np.diff(effects) > 4 * self._tolerance)])
