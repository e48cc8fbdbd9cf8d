"""Variance estimators: how rows are scored, and how their influences add up to a covariance."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rdwald._base.aliases import Array
from rdwald._core.clusters import Clusters, degrees_of_freedom, jackknife_weights
from rdwald._core.influence import Influence
from rdwald._core.weights import LocalWald

_BLOCK = 2**17  # entries in one block of cluster scores
_LEAST_SPARE = 1e-6  # of one less the leverage, for a row that alone determines a coefficient


@dataclass(frozen=True)
class Variance(ABC):
    name: str  # as the summary prints it
    covariate_leverage: bool  # whether the scores allow for it

    def scores(self, local: LocalWald) -> Array:
        """Times a row's residual, its influence on the window's contrast."""
        scores = self._scores(local)
        if self.covariate_leverage and local.adjustment.count:
            return scores / (1 - local.adjustment.mean_leverage(local.unadjusted))
        return scores

    def degrees_of_freedom(self, local: LocalWald) -> float:
        return np.inf

    def covariance(self, influences: Sequence[Influence]) -> Array:
        """The joint covariance of the contrasts of several windows, which share no row."""
        ends = np.cumsum([influence.size for influence in influences])
        blocks = [slice(end - each.size, end) for end, each in zip(ends, influences, strict=True)]
        total = self._total(influences, blocks)
        varies = np.diag(total) > np.concatenate([each.rounding() for each in influences])
        return np.asarray((total + total.T) * np.outer(varies, varies / 2))

    @abstractmethod
    def _scores(self, local: LocalWald) -> Array: ...

    @abstractmethod
    def _total(self, influences: Sequence[Influence], blocks: Sequence[slice]) -> Array: ...


class Independent(Variance):
    """HC0 to HC3."""

    def _scores(self, local: LocalWald) -> Array:
        w = local.unadjusted
        if self.name == "HC0":
            return w
        scores = np.empty_like(w)
        for side, fit in zip(local.sample.sides, local.fits, strict=True):
            if self.name == "HC1":
                n = len(fit.kernel)
                spare_rows = max(n - fit.degree - 1 - local.adjustment.count, 1)
                scores[side] = w[side] * np.sqrt(n / spare_rows)
            else:
                spare = np.maximum(1 - fit.leverage(), _LEAST_SPARE)
                scores[side] = w[side] / (spare if self.name == "HC3" else np.sqrt(spare))
        return scores

    def _total(self, influences: Sequence[Influence], blocks: Sequence[slice]) -> Array:
        total = np.zeros((blocks[-1].stop, blocks[-1].stop))
        for block, influence in zip(blocks, influences, strict=True):
            total[block, block] = influence.independent_covariance()
        return total


def _clusters(local: LocalWald) -> Clusters:
    assert local.clusters is not None
    return local.clusters


class Clustered(Variance):
    """CR0 and CR1. Clusters that span windows tie them together."""

    def _scores(self, local: LocalWald) -> Array:
        w = local.unadjusted
        if self.name == "CR0":
            return w
        n, count = len(w), _clusters(local).count
        spare = max(n - 2 * (local.smoother.order + 1) - local.adjustment.count, 1)
        return np.asarray(w * np.sqrt(count / (count - 1) * (n - 1) / spare))

    def _total(self, influences: Sequence[Influence], blocks: Sequence[slice]) -> Array:
        size = blocks[-1].stop
        scorers = [each.cluster_scores(_clusters(each.local)) for each in influences]
        codes = [_clusters(each.local).codes for each in influences]
        everyone = codes[0] if len(codes) == 1 else np.unique(np.concatenate(codes))
        total, step = np.zeros((size, size)), max(_BLOCK // size, 256)
        for start in range(0, len(everyone), step):
            chunk = everyone[start : start + step]
            if len(codes) == 1:
                scores = scorers[0](start, start + len(chunk))
            else:
                scores = np.zeros((len(chunk), size))
                for own, scorer, block in zip(codes, scorers, blocks, strict=True):
                    first, last = np.searchsorted(own, [chunk[0], chunk[-1] + 1])
                    scores[np.searchsorted(chunk, own[first:last]), block] = scorer(first, last)
            total += scores.T @ scores
        return total


class Jackknife(Clustered):
    """CR3, with Satterthwaite's degrees of freedom."""

    def _scores(self, local: LocalWald) -> Array:
        scores = np.empty_like(local.unadjusted)
        for side, fit in zip(local.sample.sides, local.fits, strict=True):
            scores[side] = jackknife_weights(local.unadjusted[side], fit, _clusters(local), side)
        return scores

    def degrees_of_freedom(self, local: LocalWald) -> float:
        return degrees_of_freedom(local.unadjusted, _clusters(local), local.sample.sides)


VARIANCES: dict[str, type[Independent | Clustered]] = {
    "HC0": Independent,
    "HC1": Independent,
    "HC2": Independent,
    "HC3": Independent,
    "CR0": Clustered,
    "CR1": Clustered,
    "CR3": Jackknife,
}


def variance_named(name: str, covariate_leverage: bool) -> Variance:
    return VARIANCES[name](name, covariate_leverage)
