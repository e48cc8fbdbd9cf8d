"""Whether removing the outcome's trend helps.

Detrending supposes that the running variable shifts the whole distribution. Removing a true shift
tightens a side's distribution. Removing a false one smears it, most of all beside a floor.
"""

import numpy as np

from rdwald._base.aliases import Array
from rdwald._core.distribution import weighted_quantiles
from rdwald._core.weights import distinct_up_to
from rdwald._estimands.grids import Grid
from rdwald._estimands.window import Window

_LEVELS = np.array([0.02, 0.15, 0.3, 0.5, 0.7, 0.85, 0.98])
# Limits on the log ratio of detrended to raw spacings between those levels. The first two are
# over the root of the effective rows, which regular outcomes pass in about 1 sample of 100.
_WIDER_ON_AVERAGE, _WIDER_SOMEWHERE, _MUCH_TIGHTER = 0.65, 7.0, -0.2
_AMPLE_ROWS = 1600  # effective rows beyond which a widening that shows is too small to matter
_MOST_ROWS = 2**15  # of a side that are looked at
_OUTSIDE = 0.5  # likewise, on the share of a side that is pushed beyond the outcome's range
_STRAY_ROWS = 7  # effective rows that noise in the trend can push there
_SKEW, _WIDER_AT_EDGE = 3.0, 0.1  # the ratio of the end spacings, and the narrower one's widening
_FLOOR_ROWS = 3
_FLOOR_MASS, _FLOOR_OF_TAIL = 0.01, 0.2  # a floor matters if it holds either


def floor_mass(window: Window, grid: Grid | None, points: Array | None) -> float:
    """The share of a side that lies at the outcome's least or greatest value, if that matters."""
    sample, kernel, mass = window.local.sample, window.local.kernel, 0.0
    for side in sample.sides:
        y, weights = sample.y[side], kernel[side]
        for end in (y.min(), y.max()):
            at = np.flatnonzero(y == end)
            if distinct_up_to(sample.x[side][at], weights[at], _FLOOR_ROWS) >= _FLOOR_ROWS:
                mass = max(mass, float(weights[at].sum() / weights.sum()))
    limit = _FLOOR_MASS
    if mass and grid is not None and points is not None:
        tail = grid.rows_beyond(window, points)[0].min() / sum(window.rows)
        limit = min(limit, _FLOOR_OF_TAIL * tail)
    return mass if mass > limit else 0.0


def _changes(raw: Window, flat: Window, side: slice) -> tuple[Array, float]:
    """How much each spacing widens, and the share of rows pushed past a skewed outcome's edge."""
    rows = side.start + np.flatnonzero(raw.local.kernel[side])
    rows = rows[:: len(rows) // _MOST_ROWS + 1]
    weights, y, moved = raw.local.kernel[rows], raw.y[rows], flat.y[rows]
    before, after = (np.diff(weighted_quantiles(each, _LEVELS, weights)) for each in (y, moved))
    known = (before > 0) & (after > 0)
    widening = np.log(np.divide(after, before, out=np.ones(len(known)), where=known))
    # A true shift moves rows past an edge too, but leaves the spacing beside it no wider.
    dense, sparse = (0, -1) if before[0] < before[-1] else (-1, 0)
    if _SKEW * before[dense] > before[sparse] or widening[dense] < _WIDER_AT_EDGE:
        return widening, 0.0
    beyond = moved < y.min() if dense == 0 else moved > y.max()
    return widening, float(np.average(beyond, weights=weights))


def smears(raw: Window, flat: Window, floor: float) -> bool:
    """Whether detrending, which made ``flat`` of ``raw``, does more harm than good."""
    widening, outside = zip(*(_changes(raw, flat, s) for s in raw.local.sample.sides), strict=True)
    by_side = np.mean(widening, axis=1)
    if by_side.min() < _MUCH_TIGHTER:
        return False
    root = np.sqrt(min(raw.local.effective_rows, _AMPLE_ROWS))
    return bool(
        floor
        or by_side.max() * root > _WIDER_ON_AVERAGE
        or np.max(widening) * root > _WIDER_SOMEWHERE
        or max(outside) > max(_OUTSIDE / root, _STRAY_ROWS / root**2)
    )
