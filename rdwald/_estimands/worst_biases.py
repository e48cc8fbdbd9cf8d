"""The worst bias of estimates under a bound on curvature (Armstrong and Kolesár 2020)."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from rdwald._base.aliases import Array, Pair
from rdwald._core.worst_bias import bias_per_curvature
from rdwald._estimands.window import Window, once_per_window
from rdwald._inference.joint import Joint


@once_per_window
def worst_biases(window: Window) -> Pair:
    """Return the worst bias of the change in the outcome, and that of the first stage."""
    if window.bound is None:
        return 0.0, 0.0
    factor = bias_per_curvature(window.local.sample, window.local.weights, window.bound.step)
    return window.bound.outcome * factor, window.bound.treatment * factor


def with_bias(joint: Joint, windows: Sequence[Window], of_values: Iterable[Array]) -> Joint:
    """Add the worst biases, if any window has a bound. ``of_values`` has those of each window."""
    if all(window.bound is None for window in windows):
        return joint
    of_first_stages = [worst_biases(window)[1] for window in windows]
    return replace(joint, bias=np.concatenate([*of_values, of_first_stages]))
