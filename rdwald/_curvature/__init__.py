"""Bounds on curvature: the argument, the rule of thumb, the bandwidth and the fallback.

The layers above this package know only a window's worst bias, and widen their bands by it.
"""
