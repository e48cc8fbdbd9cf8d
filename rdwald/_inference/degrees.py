"""The degrees of freedom of each outcome and group's estimates, and of sums over them."""

from dataclasses import dataclass

import numpy as np

from rdwald._base.aliases import Array
from rdwald._inference.draws import Draws
from rdwald._inference.index import Index, LinearMap
from rdwald._inference.joint import Joint


@dataclass(frozen=True)
class Degrees:
    """The degrees of freedom of each outcome and group. ``draws`` has the least of them."""

    draws: Draws
    of_cells: Array | None = None  # None where all take the least
    dependent_sets: Array | None = None  # labels; different sets share no observation or cluster

    def of(self, index: Index) -> Draws:
        """Return the draws for estimates that each belong to one outcome and group."""
        if self.of_cells is None:
            return self.draws
        return self.draws.with_own_df(self.of_cells[index.cells])

    def of_sums(self, terms: Joint, sums: LinearMap) -> Draws:
        """Return the draws for sums, by Satterthwaite's (1946) approximation.

        Where the terms have the variances v and degrees of freedom f, a sum has
        sum(v)^2 / sum(v^2 / f). The variances of dependent terms are taken to err together, so
        their v / sqrt(f) are added before they are squared.
        """
        if self.of_cells is None or self.dependent_sets is None:
            return self.draws
        cells = terms.index.cells
        variances = sums.matrix**2 * np.maximum(terms.effect_cov.diagonal(), 0)
        totals = variances.sum(axis=1, keepdims=True)
        shares = np.divide(variances, totals, out=np.zeros(variances.shape), where=totals > 0)
        members = self.dependent_sets[cells, None] == np.unique(self.dependent_sets)
        spreads = np.square(shares / np.sqrt(self.of_cells[cells]) @ members).sum(axis=1)
        own = np.divide(1.0, spreads, out=np.full(len(spreads), np.inf), where=spreads > 0)
        return self.draws.with_own_df(np.where(totals[:, 0] > 0, own, self.draws.df))
