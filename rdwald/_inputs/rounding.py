"""Data that differ from a typed number only by rounding are at that number.

Stata stores 2.3 as 2.29999995, and 0.1 + 0.2 is not 0.3. Only values that meet a typed number are
moved, so that everything else is computed from the data as they are.
"""

from collections.abc import Iterable

import numpy as np

from rdwald._base.aliases import Array

_DOUBLE = 8 * np.finfo(float).eps  # relative error after a few operations
NEAR = 1e-5  # of the largest value: single precision, after a larger number was subtracted
_ISOLATION = 300  # the next value lies at least this many times further off
_WHOLE_SINGLES = 2**24  # beyond this, single precision skips integers
_EVEN = 0.99  # least ratio of the steps to the two neighbours on a lattice


def single(values: Array | float) -> Array:
    """As single precision would store them."""
    with np.errstate(over="ignore"):
        return np.asarray(values, dtype=np.float32).astype(float)


def _is_short(value: float, digits: int) -> bool:
    return bool(abs(float(f"{value:.{digits}g}") - value) <= _DOUBLE * abs(value))


def _on_lattice(gaps: Array, error: float) -> bool:
    """Whether the values beyond ``error`` start one clear, even step away on each side."""
    below, above = -gaps[gaps < -error].max(initial=-np.inf), gaps[gaps > error].min(initial=np.inf)
    step = min(below, above)
    return bool(_ISOLATION * error < step < np.inf and step > _EVEN * max(below, above))


def _same(values: Array, near: Array, point: float, origin: float, scale: float) -> Array:
    """Which of the rows ``near`` are at ``point``. Both are measured from ``origin``."""
    gaps, noise = np.abs(values[near] - point), _DOUBLE * scale
    stored, typed = values[near] + origin, point + origin
    same = np.zeros(len(near), dtype=bool)
    if abs(typed) < _WHOLE_SINGLES:
        exact = _DOUBLE * max(abs(typed), abs(origin))
        if not _is_short(float(single(typed)), 7):  # or the data might be exact as they are
            same |= np.abs(stored - single(typed)) <= exact
        if single(typed) == typed:  # the number was itself read from single precision
            same |= np.abs(stored - float(str(np.float32(typed)))) <= exact
    if not np.any((gaps > noise) & (gaps < _ISOLATION * noise)):
        same |= gaps <= noise
    # A round value beside a long number, as with cutoff=0.5 + 1e-9, is meant to differ.
    if not same.all() and _is_short(typed, 6) and not _is_short(stored[gaps.argmax()], 7):
        same |= np.ptp(stored) <= gaps.max() / 2 and _on_lattice(values - point, gaps.max())
    return np.asarray(near[same])


def snapped(values: Array, points: Iterable[float], origin: float = 0.0) -> Array:
    """``values``, or a copy in which those at one of ``points`` but for rounding equal it.

    Both have had ``origin`` subtracted.
    """
    result = values
    scale = max(np.nanmax(values), -np.nanmin(values), abs(origin))
    for point in points:
        reach = NEAR * scale
        near = np.flatnonzero((values >= point - reach) & (values <= point + reach))
        if np.any(values[near] != point):
            rows = _same(values, near, point, origin, scale)
            if np.any(values[rows] != point):
                result = values.copy() if result is values else result
                result[rows] = point
    return result
