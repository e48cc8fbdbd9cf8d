"""Weighted least squares on the dummies of one or two factors, without forming them.

The categories are the nodes of a graph, and an observation is an edge from its first category to
its second. Its fitted value is the first's effect less the second's, so the normal equations are
the graph's Laplacian. Nodes that are only ever first are eliminated exactly, which is demeaning,
and that leaves a system in the others. With one factor, all observations share their second node.

Libraries such as pyhdfe return residuals alone. A local fit also needs the effects, for the
observations beyond its main bandwidth, and the leverage.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import cg, splu

from rdwald._base import tuning
from rdwald._base.aliases import Array, Sparse
from rdwald._base.limits import MAX_COLUMNS

_TOLERANCE = 1e-12
_MOST_ITERATIONS = 400


@dataclass(frozen=True)
class Edges:
    """Each observation's two categories, as nodes of the graph."""

    first: Array
    second: Array
    nodes: int

    def take(self, rows: Array) -> "Edges":
        return Edges(self.first[rows], self.second[rows], self.nodes)

    def between(self, parts: Array) -> "Edges":
        """Return the same observations as edges between the connected sets of their nodes."""
        return Edges(parts[self.first], parts[self.second], parts.max() + 1)

    def incidence(self) -> Sparse:
        """Return the dummies: 1 at an edge's first node and -1 at its second, if they differ.

        A second node that all edges share has no effect of its own, and needs no entries.
        """
        differ = self.first != self.second
        starts = np.append(0, np.cumsum(differ))
        if np.ptp(self.second) == 0:
            nodes = self.first[differ]
            signs = np.ones(len(nodes))
        else:
            starts *= 2
            nodes = np.column_stack([self.first[differ], self.second[differ]]).ravel()
            signs = np.tile([1.0, -1.0], len(nodes) // 2)
        return sparse.csr_array((signs, nodes, starts), shape=(len(differ), self.nodes))


def _diagonal(values: Array) -> Sparse:
    return sparse.dia_array((values[None], [0]), shape=(len(values), len(values))).tocsr()


def _laplacian(links: Sparse) -> Sparse:
    """Return the Laplacian. Its diagonal is a sum of links, so that weak ones do not cancel."""
    links = links - _diagonal(links.diagonal())
    return _diagonal(links.sum(axis=1)) - links


class Levels:
    """The normal equations of the fixed effects. One effect in each connected set is zero."""

    def __init__(self, edges: Edges, weights: Array) -> None:
        self._linking_rows = np.flatnonzero(edges.first != edges.second)
        self._edges = edges.take(self._linking_rows)
        links = self._links(weights)
        part_count, self.parts = connected_components(links, directed=False)
        self.rank = edges.nodes - int(part_count)

        is_second = np.bincount(self._edges.second, minlength=edges.nodes) > 0
        seconds = np.flatnonzero(is_second)
        degree = links.sum(axis=1)
        is_eliminated = ~is_second & (degree > 0)
        self._scale = np.divide(1.0, degree, out=np.zeros(edges.nodes), where=is_eliminated)
        to_seconds = links[:, seconds]
        shares = _diagonal(self._scale) @ to_seconds
        _, anchors = np.unique(self.parts[seconds], return_index=True)
        free = np.delete(np.arange(len(seconds)), anchors)
        reduced = _laplacian(to_seconds.T @ shares + to_seconds[seconds])
        self._system = reduced[free][:, free].tocsr()
        # This maps the free nodes' effects to those of all the nodes.
        identity = _diagonal(np.ones(edges.nodes))
        self._extension = (shares + identity[:, seconds])[:, free].tocsr()
        self._factors: Any = None

    def _links(self, weights: Array) -> Sparse:
        """Return the total weight of the observations between each two nodes."""
        edges = self._edges
        entries = weights[self._linking_rows], (edges.first, edges.second)
        links = sparse.coo_array(entries, shape=(edges.nodes, edges.nodes)).tocsr()
        return (links + links.T).tocsr()

    @property
    def _is_small(self) -> bool:
        return bool(self._system.shape[0] <= MAX_COLUMNS)

    @cached_property
    def _inverse(self) -> Array:
        root = np.sqrt(self._system.diagonal())
        scale = np.outer(root, root)
        return np.asarray(np.linalg.inv(self._system.toarray() / scale) / scale)

    def _solve_large(self, sums: Array) -> Array:
        """Solve by conjugate gradients, or by sparse LU where the graph is too weakly linked."""
        if self._factors is None:
            jacobi = _diagonal(1 / self._system.diagonal())
            solution, failed = cg(
                self._system, sums, rtol=_TOLERANCE, maxiter=_MOST_ITERATIONS, M=jacobi
            )
            if not failed:
                return np.asarray(solution)
            self._factors = splu(self._system.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0.0)
        return np.asarray(self._factors.solve(sums))

    def _solve_free(self, sums: Array) -> Array:
        if self._is_small:
            return np.asarray(self._inverse @ sums)
        return np.asarray(np.apply_along_axis(self._solve_large, 0, sums))

    def solve(self, sums: Array) -> Array:
        """Return the nodes' effects, from their weighted sums of one outcome or of several."""
        effects = (sums.T * self._scale).T
        if self._system.shape[0]:
            effects += self._extension @ self._solve_free(self._extension.T @ sums)
        return np.asarray(effects)

    def leverage(self, weights: Array) -> float:
        """Return sum(weights h / k), for each observation's leverage h and weight k in the fit.

        That is tr(L^-1 M), for the Laplacians L of the fit's weights and M of these.
        """
        links = self._links(weights)
        total = float(self._scale @ links.sum(axis=1))
        reduced = self._extension.T @ _laplacian(links) @ self._extension
        if self._is_small:
            return total + float(reduced.multiply(self._inverse).sum())
        root = _diagonal(np.sqrt(weights[self._linking_rows])) @ self._edges.incidence()
        return total + self._probed_trace(reduced, root, root)

    def trace(self, left: Sparse, right: Sparse) -> float:
        """Return tr(left L^-1 right'), for two matrices that have a column for each node."""
        total = float(self._scale @ left.multiply(right).sum(axis=0))
        reduced = (left @ self._extension).T @ (right @ self._extension)
        if self._is_small:
            return total + float(reduced.multiply(self._inverse).sum())
        return total + self._probed_trace(reduced, left, right)

    def _probed_trace(self, reduced: Sparse, left: Sparse, right: Sparse) -> float:
        """Estimate tr(S^-1 reduced) from the system S's diagonal, plus Hutchinson's probes."""
        diagonal = self._system.diagonal()
        total = float(reduced.diagonal() @ (1 / diagonal))
        stream = np.random.RandomState(np.random.PCG64(0))
        for _ in range(tuning.LEVERAGE_PROBES):
            signs = stream.choice([-1.0, 1.0], left.shape[0])
            first = self._extension.T @ (left.T @ signs)
            second = self._extension.T @ (right.T @ signs)
            remainder = self._solve_large(second) - second / diagonal
            total += float(first @ remainder) / tuning.LEVERAGE_PROBES
        return total
