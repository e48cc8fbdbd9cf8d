"""Bell and McCaffrey's (2002) correction, CR2, of the regression that gives the residuals.

With an orthonormal basis Q for that regression, (I - Q_g Q_g')^(-1/2) is I + Q_g f(Q_g'Q_g) Q_g',
where f(l) = 1 / (r (1 + r)) and r = sqrt(1 - l). So a cluster of any size costs one small
eigendecomposition.
"""

import numpy as np

from rdwald._base.aliases import Array
from rdwald._core.clusters import Clusters
from rdwald._core.residuals import ResidualFit
from rdwald._core.sums import sums_by_code

_WHOLE_LEVERAGE = 1 - 1e-9  # the cluster alone determines a coefficient, and has no residual there


def scores(errors: ResidualFit, clusters: Clusters) -> Array:
    """Return the contrast's weights, times each cluster's (I - H_gg)^(-1/2)."""
    corrected = errors.weights.copy()
    for side, fit in errors.side_fits:
        basis = fit.basis.T @ fit.root
        index = clusters.index[side]
        grams = [sums_by_code(index, clusters.count, fit.kernel * q, basis) for q in basis.T]
        leverage, vectors = np.linalg.eigh(np.stack(grams, axis=1))
        root = np.sqrt(1 - np.minimum(leverage, _WHOLE_LEVERAGE))
        factor = np.where(leverage < _WHOLE_LEVERAGE, 1 / (root * (1 + root)), -1.0)
        sums = sums_by_code(index, clusters.count, corrected[side], basis)
        rotated = factor * np.einsum("gij,gi->gj", vectors, sums)
        coefficients = np.einsum("gij,gj->gi", vectors, rotated)
        corrected[side] += fit.kernel * np.einsum("ij,ij->i", basis, coefficients[index])
    return corrected


def degrees_of_freedom(errors: ResidualFit, clusters: Clusters) -> float:
    """Return Satterthwaite's tr(S)^2 / tr(S^2), for independent, homoskedastic errors.

    S is the covariance of the clusters' summed scores. It has the form diag(own) - A B' - B A',
    where A and B have few columns, so it is never formed.
    """
    corrected = scores(errors, clusters)
    a_parts = []
    b_parts = []
    for side, fit in errors.side_fits:
        basis = fit.basis.T @ fit.root
        weighted = basis * fit.kernel[:, None]
        index = clusters.index[side]
        a = sums_by_code(index, clusters.count, corrected[side], basis)
        sums = sums_by_code(index, clusters.count, corrected[side], weighted)
        a_parts.append(a)
        b_parts.append(sums - a @ (weighted.T @ weighted) / 2)
    left = np.hstack(a_parts + b_parts)
    right = np.hstack(b_parts + a_parts)
    own = clusters.sums(corrected**2)
    diagonal = np.einsum("ij,ij->i", left, right)
    inner = right.T @ left
    trace_of_square = own @ own - 2 * own @ diagonal + np.sum(inner * inner.T)
    if trace_of_square <= 0:
        return 1.0
    return max(float((own - diagonal).sum() ** 2 / trace_of_square), 1.0)
