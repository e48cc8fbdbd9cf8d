"""Signs that a smooth pilot density is wrong for the compliers' quantile functions.

They compare spacings between quantiles with their sampling noise, and their limits were set so
that smooth outcomes seldom pass them.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from rdwald._base.aliases import Array
from rdwald._core.distribution import normal_density
from rdwald._estimands.compliers import sparsities
from rdwald._estimands.window import Window
from rdwald._inference.draws import standard_errors
from rdwald._inference.woodruff import SHIFTS, ShiftedQuantiles

_REACH = 2.8  # standard errors: about that of a band
_LEAST_RATIO = 1e-3
_MOST_MISFIT = 2.1  # root mean square, in units of the noise
_FLANKS = np.array([0.15, 0.25, 0.35, 0.65, 0.75, 0.85])  # levels at which modes are sought
_LEAST_VALLEY, _VALLEY_ERRORS = 1.5, 3.0
_CELL, _CELLS = 0.48, 12  # the width of a cell in standard errors, and the cells about a level
_USUAL_ROUGHNESS, _ROUGHNESS_ERRORS = 1.12, 3.2
_FEWEST_ROWS = 100  # effective rows, below which fine spacings are all noise


def _spacings(
    windows: Sequence[Window], shifted: ShiftedQuantiles, shifts: Array
) -> Iterator[tuple[Window, Array, Array, Array]]:
    """For each window, by arm and level: spacings, their width in level, and their noise.

    The noise is a spacing's relative variance, where rows are independent.
    """
    positions = np.abs(SHIFTS - shifts[:, None]).argmin(axis=1)
    errors = standard_errors(shifted.cov).reshape(shifted.values.shape[:3])
    for window, values, se in zip(windows, shifted.values, errors, strict=True):
        if se.all():
            width = (shifts[1] - shifts[0]) * se * normal_density(shifted.levels)
            noise = window.arm_noise[:, None] / width
            yield window, np.diff(values[..., positions]), width, noise


def _has_valley(sparsity: Array, levels: Array, noise: Array) -> bool:
    """Whether some arm's density at a level is far below that to both sides of it."""
    fitted, flanks = sparsity[:, : len(levels), None], sparsity[:, None, len(levels) :]
    left, right = (
        np.where(side, flanks, np.inf).min(axis=-1, keepdims=True)
        for side in (np.greater.outer(levels, _FLANKS), np.less.outer(levels, _FLANKS))
    )
    limit = np.maximum(_LEAST_VALLEY, np.exp(np.minimum(_VALLEY_ERRORS * np.sqrt(noise), 10)))
    return bool(np.any(fitted > limit[:, None, None] * np.maximum(left, right)))


def pilot_fails(windows: Sequence[Window], shifted: ShiftedQuantiles) -> bool:
    """Whether a quantile lies between modes, or the spacings beside it are far from the pilot's."""
    levels, squares = shifted.levels, []
    for window, spacings, width, noise in _spacings(windows, shifted, _REACH * np.arange(-1, 2)):
        sparsity = np.array(sparsities(window, np.append(levels, _FLANKS)))
        if _has_valley(sparsity, levels, window.arm_noise):
            return True
        expected = (width * sparsity[:, : len(levels)])[..., None]
        ratios = np.divide(spacings, expected, out=np.ones(spacings.shape), where=expected > 0)
        noise = np.maximum(noise, width / (_REACH**2 * levels * (1 - levels)))  # as with clusters
        squares.append(np.mean(np.log(np.maximum(ratios, _LEAST_RATIO)) ** 2 / noise[..., None]))
    # A few levels average out less of the noise.
    limit = _MOST_MISFIT**2 * max(1.0, np.sqrt(3 / len(levels)))
    return bool(squares) and bool(np.mean(squares) > limit)


def is_lumpy(windows: Sequence[Window], shifted: ShiftedQuantiles) -> bool:
    """Whether neighbouring spacings, finer than a band, differ by more than chance."""
    fits = [window.local for window in windows]
    if fits[0].clusterings or min(f.effective_rows for f in fits) < _FEWEST_ROWS:
        return False
    levels, roughness, cells = shifted.levels, [], 0.0
    edges = _CELL * (np.arange(_CELLS + 1) - _CELLS / 2)
    for _, spacings, width, noise in _spacings(windows, shifted, edges):
        total = spacings[..., 1:] + spacings[..., :-1]
        contrast = np.divide(np.diff(spacings), total, out=np.ones(total.shape), where=total > 0)
        # Rearranging smooths noisy spacings; the factor was fitted on normal outcomes.
        expected = noise / 2 / (1 + 1.2 * noise**0.55)
        roughness.append(np.mean(contrast**2 / expected[..., None]))
        distinct = np.ptp(levels) / width.mean(axis=1) + _CELLS - 1
        cells += np.minimum(distinct, len(levels) * (_CELLS - 1)).sum()
    if not roughness:
        return False
    error = np.sqrt(2 * len(roughness) / cells)  # of one group, so that many do not add up
    return bool(np.mean(roughness) > _USUAL_ROUGHNESS + _ROUGHNESS_ERRORS * error)
