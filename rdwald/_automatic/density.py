"""Signs that a smooth pilot density is wrong for the compliers' quantile functions.

They compare spacings between quantiles with their sampling noise, and their limits were set so
that smooth outcomes seldom pass them.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rdwald._base import tuning
from rdwald._base.aliases import Array
from rdwald._core.distribution import normal_density
from rdwald._estimands.level_errors import LevelErrors
from rdwald._estimands.local_wald import complier_sparsities
from rdwald._estimands.small_samples import arm_noise
from rdwald._estimands.window import Window

_FLANKS = np.array(tuning.VALLEY_FLANKS)
_BAND_SHIFTS = tuning.MISFIT_REACH * np.arange(-1, 2)
_LUMP_SHIFTS = tuning.LUMP_WIDTH * (np.arange(tuning.LUMP_SPACINGS + 1) - tuning.LUMP_SPACINGS / 2)
_LEAST_RATIO = 1e-3  # of a spacing to the pilot's, so that its log is finite
_LARGEST_LOG = 10.0  # of a limit, so that it cannot overflow


class _Spacings(NamedTuple):
    """The spacings between one window's quantiles, by potential outcome and quantile level."""

    window: Window
    lengths: Array  # in the outcome's units, with an axis for the spacings
    width: Array  # of each, in quantile levels
    noise: Array  # the relative variance of each, for independent observations


def _spacings(errors: LevelErrors, quantiles: Array, step: float) -> list[_Spacings]:
    """Return each window's spacings between ``quantiles``, ``step`` standard errors apart."""
    density = normal_density(errors.levels)
    spacings = []
    for window, own, se in zip(errors.windows, quantiles, errors.se, strict=True):
        if se.all():
            width = step * se * density
            noise = arm_noise(window)[:, None] / width
            spacings.append(_Spacings(window, own[..., 1:] - own[..., :-1], width, noise))
    return spacings


def _has_valley(window: Window, levels: Array) -> bool:
    """Say whether a potential outcome's density at a quantile is far below that to both sides."""
    sparsities = complier_sparsities(window, levels)
    flanks = sparsities.at_flanks[:, None]
    least_below = np.where(levels[:, None] > _FLANKS, flanks, np.inf).min(axis=-1)
    least_above = np.where(levels[:, None] < _FLANKS, flanks, np.inf).min(axis=-1)
    by_chance = np.exp(np.minimum(tuning.VALLEY_ERRORS * np.sqrt(arm_noise(window)), _LARGEST_LOG))
    depth = np.maximum(tuning.VALLEY_DEPTH, by_chance)[:, None]
    return bool((sparsities.at_levels > depth * np.maximum(least_below, least_above)).any())


def _misfit(spacings: _Spacings, levels: Array) -> float:
    """Return the mean of log(spacing / the pilot's spacing)^2 over its variance."""
    expected = (spacings.width * complier_sparsities(spacings.window, levels).at_levels)[..., None]
    ratios = np.ones(spacings.lengths.shape)
    np.divide(spacings.lengths, expected, out=ratios, where=expected > 0)
    # With clusters, the noise is larger than for independent observations.
    of_level = spacings.width / (tuning.MISFIT_REACH**2 * levels * (1 - levels))
    noise = np.maximum(spacings.noise, of_level)[..., None]
    return float((np.log(np.maximum(ratios, _LEAST_RATIO)) ** 2 / noise).mean())


def _pilot_fails(all_spacings: Sequence[_Spacings], levels: Array) -> bool:
    """Say whether a quantile lies between modes, or the spacings there are not the pilot's."""
    if any(_has_valley(spacings.window, levels) for spacings in all_spacings):
        return True
    misfit = sum(_misfit(spacings, levels) for spacings in all_spacings) / len(all_spacings)
    limit = tuning.MAX_MISFIT**2 * max(1.0, np.sqrt(tuning.MISFIT_LEVELS / len(levels)))
    return bool(misfit > limit)


def _roughness(spacings: _Spacings) -> float:
    """Return the mean of ((b - a) / (b + a))^2 over its variance, for neighbouring a and b."""
    earlier = spacings.lengths[..., :-1]
    later = spacings.lengths[..., 1:]
    total = earlier + later
    contrast = np.divide(later - earlier, total, out=np.ones(total.shape), where=total > 0)
    smoothing = tuning.LUMP_SMOOTHING_FACTOR * spacings.noise**tuning.LUMP_SMOOTHING_POWER
    expected = spacings.noise / 2 / (1 + smoothing)
    return float((contrast**2 / expected[..., None]).mean())


def _is_lumpy(all_spacings: Sequence[_Spacings], levels: Array) -> bool:
    """Say whether neighbouring spacings, finer than a band, differ by more than chance."""
    pairs = tuning.LUMP_SPACINGS - 1
    distinct_pairs = 0.0  # those of nearby levels overlap
    for spacings in all_spacings:
        along_grid = (levels[-1] - levels[0]) / spacings.width.mean(axis=1) + pairs
        distinct_pairs += np.minimum(along_grid, len(levels) * pairs).sum()
    # This is the standard error of one group, so that many groups do not add up to a finding.
    error = np.sqrt(2 * len(all_spacings) / distinct_pairs)
    roughness = sum(map(_roughness, all_spacings)) / len(all_spacings)
    return bool(roughness > tuning.USUAL_ROUGHNESS + tuning.ROUGHNESS_ERRORS * error)


def is_uneven(errors: LevelErrors) -> bool:
    """Say whether one outcome's density is too uneven for the delta method."""
    quantiles = errors.quantiles_at(np.concatenate([_BAND_SHIFTS, _LUMP_SHIFTS]))
    wide = _spacings(errors, quantiles[..., : len(_BAND_SHIFTS)], tuning.MISFIT_REACH)
    if not wide:
        return False
    if _pilot_fails(wide, errors.levels):
        return True
    for window in errors.windows:
        if window.local.clusterings or window.local.effective_rows < tuning.MIN_ROWS_FOR_LUMPS:
            return False
    fine = _spacings(errors, quantiles[..., len(_BAND_SHIFTS) :], tuning.LUMP_WIDTH)
    return _is_lumpy(fine, errors.levels)
