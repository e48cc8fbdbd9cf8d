"""The jump or kink in the outcome's mean."""

import numpy as np

from rdwald._estimands.window import Estimate, Window
from rdwald._typing import Array


def mean_effect(window: Window, grid: Array) -> Estimate:
    return window.estimate(np.array([window.local.contrast(window.y)]), window.y, ratio=True)
