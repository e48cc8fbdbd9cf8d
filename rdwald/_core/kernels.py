"""Kernel weights, up to a constant factor that no estimate depends on."""

import numpy as np

from rdwald._base.aliases import Array

# Silverman's normal-reference constant for each kernel's support.
RULE_OF_THUMB = {
    "epanechnikov": 2.34,
    "triangular": 2.576,
    "uniform": 1.843,
    "biweight": 2.78,
    "triweight": 3.15,
}

# These kernels are (1 - u^2) to a power.
_POWERS = {"epanechnikov": 1, "biweight": 2, "triweight": 3}

# A distance within this relative error of a limit is at the limit. Without it a change of
# unit would move observations of a discrete running variable in or out of the window.
EDGE = 1e-9


def reach(kernel: str, bandwidth: float) -> float:
    """Return the greatest distance from the cutoff that has positive weight."""
    if kernel == "uniform":
        return bandwidth * (1 + EDGE)
    return bandwidth * (1 - EDGE)


def kernel_weights(kernel: str, x: Array, bandwidth: float, weights: Array | None = None) -> Array:
    """Return the kernel at ``x / bandwidth``, times the sampling weights."""
    k: Array = np.abs(x)
    inside = k <= reach(kernel, bandwidth)
    np.minimum(k, bandwidth, out=k)
    k /= bandwidth
    if kernel == "uniform":
        k.fill(1.0)
    elif kernel == "triangular":
        np.subtract(1.0, k, out=k)
    else:
        k *= k
        np.subtract(1.0, k, out=k)
        if _POWERS[kernel] > 1:
            k **= _POWERS[kernel]
    k *= inside
    if weights is not None:
        k *= weights
    return k
