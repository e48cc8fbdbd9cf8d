"""Weighted least squares on the dummies of one or two factors, without forming them.

The levels are the nodes of a graph, and a row is an edge from its first level to its second. Its
fitted value is the first's effect less the second's, so the normal equations are the graph's
Laplacian. Nodes that are only ever first are eliminated exactly, which is demeaning, and that
leaves a system in the others. With one factor, every row has the same second node.

Libraries such as pyhdfe return residuals alone. A local fit also needs the effects, for the rows
beyond its main bandwidth, and the leverage.
"""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import cg, splu

from rdwald._base.aliases import Array
from rdwald._base.limits import MAX_COLUMNS

_TOLERANCE, _MOST_ITERATIONS = 1e-12, 400
_PROBES = 32


def incidence(first: Array, second: Array, size: int) -> Any:
    """Rows by nodes: 1 at a row's first node and -1 at its second, unless they are the same.

    A second node that every row shares has no effect of its own, and needs no entries.
    """
    differ, shape = first != second, (len(first), size)
    if np.ptp(second) == 0:
        starts, nodes = np.append(0, np.cumsum(differ)), first[differ]
        return sparse.csr_array((np.ones(len(nodes)), nodes, starts), shape=shape)
    if differ.all():
        starts = np.arange(0, 2 * len(first) + 1, 2)
    else:
        starts, first, second = np.append(0, 2 * np.cumsum(differ)), first[differ], second[differ]
    nodes = np.column_stack([first, second]).ravel()
    signs = np.tile([1.0, -1.0], len(nodes) // 2)
    return sparse.csr_array((signs, nodes, starts), shape=shape)


def _diagonal(values: Array) -> Any:
    return sparse.dia_array((values[None], [0]), shape=(len(values), len(values))).tocsr()


def _laplacian(links: Any) -> Any:
    """Its diagonal is a sum of links, so that nothing cancels where some are very weak."""
    links = links - _diagonal(links.diagonal())
    return _diagonal(links.sum(axis=1)) - links


class Levels:
    """One node of each connected part has no effect of its own."""

    def __init__(self, first: Array, second: Array, size: int, weights: Array) -> None:
        self._edges = np.flatnonzero(first != second)
        self._ends, self._size = (first[self._edges], second[self._edges]), size
        links = self._links(weights)
        count, self.parts = connected_components(links, directed=False)
        self.rank = size - int(count)
        is_second = np.bincount(self._ends[1], minlength=size) > 0
        degree, seconds = links.sum(axis=1), np.flatnonzero(is_second)
        self._scale = np.divide(1.0, degree, out=np.zeros(size), where=~is_second & (degree > 0))
        towards = links[:, seconds]
        shares = _diagonal(self._scale) @ towards
        free = np.delete(
            np.arange(len(seconds)), np.unique(self.parts[seconds], return_index=True)[1]
        )
        self._system = _laplacian(towards.T @ shares + towards[seconds])[free][:, free].tocsr()
        # Given the free nodes' effects, those of all the nodes.
        self._extension = (shares + _diagonal(np.ones(size))[:, seconds])[:, free].tocsr()
        self._factors: Any = None

    def _links(self, weights: Array) -> Any:
        shape = self._size, self._size
        links = sparse.coo_array((weights[self._edges], self._ends), shape=shape).tocsr()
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
        """Iteration suits a well-linked graph. A chain of levels defeats it, but factors well."""
        if self._factors is None:
            jacobi = _diagonal(1 / self._system.diagonal())
            found, failed = cg(
                self._system, sums, rtol=_TOLERANCE, maxiter=_MOST_ITERATIONS, M=jacobi
            )
            if not failed:
                return np.asarray(found)
            self._factors = splu(self._system.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0.0)
        return np.asarray(self._factors.solve(sums))

    def _solve_free(self, sums: Array) -> Array:
        if self._is_small:
            return np.asarray(self._inverse @ sums)
        return np.asarray(np.apply_along_axis(self._solve_large, 0, sums))

    def solve(self, sums: Array) -> Array:
        """The nodes' effects, from their weighted sums of one outcome or of several."""
        effects = (sums.T * self._scale).T
        if self._system.shape[0]:
            effects += self._extension @ self._solve_free(self._extension.T @ sums)
        return np.asarray(effects)

    def leverage(self, weights: Array) -> float:
        """The sum over rows of ``weights`` times the row's leverage over its own weight."""
        links = self._links(weights)
        total = float(self._scale @ links.sum(axis=1))
        outer = self._extension.T @ _laplacian(links) @ self._extension
        if self._is_small:
            return total + float(outer.multiply(self._inverse).sum())
        # The system's diagonal gives most of the trace, and random probes estimate the rest.
        rows, diagonal = incidence(*self._ends, self._size), self._system.diagonal()
        total += float(outer.diagonal() @ (1 / diagonal))
        roots, stream = np.sqrt(weights[self._edges]), np.random.RandomState(np.random.PCG64(0))
        for _ in range(_PROBES):
            probe = self._extension.T @ (rows.T @ (roots * stream.choice([-1.0, 1.0], len(roots))))
            total += float(probe @ (self._solve_large(probe) - probe / diagonal)) / _PROBES
        return total
