"""Bell and McCaffrey's correction (CR2) of the weighted regression that gives the residuals.

With an orthonormal basis ``Q`` for that regression, ``(I - Q_g Q_g')^(-1/2)`` is
``I + Q_g f(Q_g'Q_g) Q_g'``, so a cluster of any size costs one small eigendecomposition.
"""

import numpy as np

from rdwald._base.aliases import Array
from rdwald._core.cells import cell_sums
from rdwald._core.clusters import Clusters
from rdwald._core.weights import LocalWald

_WHOLE_LEVERAGE = 1 - 1e-9  # the cluster alone determines a coefficient, and has no residual there


def scores(local: LocalWald, clusters: Clusters) -> Array:
    found = local.unadjusted.copy()
    for side, fit in zip(local.sample.sides, local.fits, strict=True):
        basis, index = fit.basis.T @ fit.root, clusters.index[side]
        grams = [cell_sums(index, clusters.count, fit.kernel * column, basis) for column in basis.T]
        leverage, vectors = np.linalg.eigh(np.stack(grams, axis=1))
        root = np.sqrt(1 - np.minimum(leverage, _WHOLE_LEVERAGE))
        factor = np.where(leverage < _WHOLE_LEVERAGE, 1 / (root * (1 + root)), -1.0)
        sums = cell_sums(index, clusters.count, found[side], basis)
        extra = np.einsum("gij,gj->gi", vectors, factor * np.einsum("gij,gi->gj", vectors, sums))
        found[side] += fit.kernel * np.einsum("ij,ij->i", basis, extra[index])
    return found


def degrees_of_freedom(local: LocalWald, clusters: Clusters) -> float:
    """Satterthwaite's, for independent errors of one variance.

    The clusters' summed scores then have the covariance ``diag(own) - a b' - b a'``.
    """
    adjusted, a, b = scores(local, clusters), [], []
    for side, fit in zip(local.sample.sides, local.fits, strict=True):
        basis, index = fit.basis.T @ fit.root, clusters.index[side]
        weighted = basis * fit.kernel[:, None]
        a.append(cell_sums(index, clusters.count, adjusted[side], basis))
        sums = cell_sums(index, clusters.count, adjusted[side], weighted)
        b.append(sums - a[-1] @ (weighted.T @ weighted) / 2)
    left, right, own = np.hstack(a + b), np.hstack(b + a), clusters.sums(adjusted**2)
    diagonal, inner = np.einsum("ij,ij->i", left, right), right.T @ left
    squares = own @ own - 2 * own @ diagonal + np.sum(inner * inner.T)
    return max(float((own - diagonal).sum() ** 2 / squares), 1.0) if squares > 0 else 1.0
