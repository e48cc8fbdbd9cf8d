"""Variance estimators: how rows are scored, and how their influences add up to a covariance."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rdwald._base.aliases import Array
from rdwald._core import bell_mccaffrey
from rdwald._core.clusters import Clusters, degrees_of_freedom, jackknife_weights, two_way
from rdwald._core.influence import Influence
from rdwald._core.sharing import outer_products, row_covariance
from rdwald._core.weights import LocalWald

_LEAST_SPARE = 1e-6  # of one less the leverage, for a row that alone determines a coefficient


@dataclass(frozen=True)
class Variance(ABC):
    name: str  # as the summary prints it
    covariate_leverage: bool  # whether the scores allow for it

    def scores(self, local: LocalWald) -> Array:
        """Times a row's residual, its influence on the window's contrast."""
        return self._with_leverage(local, self._scores(local))

    def _with_leverage(self, local: LocalWald, scores: Array) -> Array:
        if self.covariate_leverage and local.adjustment.count:
            return scores / (1 - local.covariate_leverage)
        return scores

    def residuals(self, local: LocalWald, g: Array) -> Array:
        """Of a column, net of the covariates."""
        return local.residuals(g, local.polynomial_residuals)

    def degrees_of_freedom(self, local: LocalWald) -> float:
        return np.inf

    def covariance(self, influences: Sequence[Influence]) -> Array:
        """The joint covariance of the contrasts of several windows."""
        total = self._total(influences)
        varies = np.diag(total) > np.concatenate([each.rounding() for each in influences])
        return np.asarray((total + total.T) * np.outer(varies, varies / 2))

    @abstractmethod
    def _scores(self, local: LocalWald) -> Array: ...

    @abstractmethod
    def _total(self, influences: Sequence[Influence]) -> Array: ...


class Independent(Variance):
    """HC0 to HC3. Rows that several outcomes share tie their windows together."""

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

    def _total(self, influences: Sequence[Influence]) -> Array:
        return row_covariance(influences)


class NearestNeighbours(Independent):
    """For columns alone. The neighbours come from the window of the wider bandwidth."""

    def _scores(self, local: LocalWald) -> Array:
        return local.unadjusted

    def residuals(self, local: LocalWald, g: Array) -> Array:
        return local.residuals(g, local.neighbour_residuals)


class Clustered(Variance):
    """CR0 and CR1, in one way or two. Clusters that span windows tie them together."""

    guarded = False  # whether a two-way variance is at least the average of the one-way ones

    def _scores(self, local: LocalWald) -> Array:
        return self._scores_by(local, local.clusterings[-1])

    def _scores_by(self, local: LocalWald, clusters: Clusters) -> Array:
        w = local.unadjusted
        if self.name == "CR0":
            return w
        n, count = len(w), clusters.count
        spare = max(n - 2 * (local.smoother.order + 1) - local.adjustment.count, 1)
        return np.asarray(w * np.sqrt(count / (count - 1) * (n - 1) / spare))

    def _one_way(self, influences: Sequence[Influence], way: int) -> Array:
        codes, scorers = [], []
        for each in influences:
            local, clusters, scores = each.local, each.local.clusterings[way], each.scores
            if clusters is not local.clusterings[-1]:
                scores = self._with_leverage(local, self._scores_by(local, clusters))
            codes.append(clusters.codes)
            scorers.append(each.cluster_scores(clusters, scores))
        return outer_products(codes, scorers, [each.size for each in influences])

    def _total(self, influences: Sequence[Influence]) -> Array:
        ways = [self._one_way(influences, i) for i in range(len(influences[0].local.clusterings))]
        return ways[0] if len(ways) == 1 else two_way(ways[0] + ways[1], ways[2], self.guarded)


class Jackknife(Clustered):
    """CR3, with Satterthwaite's degrees of freedom."""

    guarded = True

    def _scores_by(self, local: LocalWald, clusters: Clusters) -> Array:
        scores = np.empty_like(local.unadjusted)
        for side, fit in zip(local.sample.sides, local.fits, strict=True):
            scores[side] = jackknife_weights(local.unadjusted[side], fit, clusters, side)
        return scores

    def degrees_of_freedom(self, local: LocalWald) -> float:
        sides = local.sample.sides
        return min(degrees_of_freedom(local.unadjusted, c, sides) for c in local.clusterings[:2])


class BellMcCaffrey(Clustered):
    """CR2, with its authors' degrees of freedom."""

    guarded = True

    def _scores_by(self, local: LocalWald, clusters: Clusters) -> Array:
        return bell_mccaffrey.scores(local, clusters)

    def degrees_of_freedom(self, local: LocalWald) -> float:
        return min(bell_mccaffrey.degrees_of_freedom(local, c) for c in local.clusterings[:2])


VARIANCES: dict[str, type[Independent | Clustered]] = {
    "HC0": Independent,
    "HC1": Independent,
    "HC2": Independent,
    "HC3": Independent,
    "NN": NearestNeighbours,
    "CR0": Clustered,
    "CR1": Clustered,
    "CR2": BellMcCaffrey,
    "CR3": Jackknife,
}


def variance_named(name: str, covariate_leverage: bool) -> Variance:
    return VARIANCES[name](name, covariate_leverage)
