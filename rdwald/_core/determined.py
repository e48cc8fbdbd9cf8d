"""Covariates that are functions of the running variable, such as its log, its rank or the season.

Such a covariate cannot show sorting, and its jump has no sampling error to be judged by. It is told
by von Neumann's (1941) ratio: the variance between neighbours along the running variable, over the
variance about a trend. That is near one for a covariate with any noise of its own.

Tied observations have no order, so the ratio is its expectation over all their orders.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from rdwald._base import tuning
from rdwald._base.aliases import Array
from rdwald._core.sums import sums_by_code
from rdwald._core.variance import Variance
from rdwald._core.weights import LocalContrast

_LEAST_SHARE = 1e-4  # of the variance that counts as left by the trend, if that fits exactly
_TREND_TERMS = 3


class _Side(NamedTuple):
    """One side's observations within the bandwidth."""

    rows: Array
    weights: Array  # with which observations that share a running value and a cluster count once
    x: Array  # the distinct running values, in rising order
    places: Array  # of each observation among those
    sizes: Array  # the weight at each of those

    def means(self, columns: Array) -> Array:
        sums = sums_by_code(self.places, len(self.x), self.weights, columns)
        return np.asarray(sums / self.sizes[:, None])

    @property
    def neighbours(self) -> Array:
        """How many neighbours each running value has."""
        positions = np.arange(len(self.x))
        return 1 * (positions > 0) + (positions < len(self.x) - 1)


def _sides(local: LocalContrast, variance: Variance) -> Iterator[_Side]:
    sample = local.sample
    units = sample.ways[:2]
    if variance.ties_groups and not units:  # serial errors take each running value as one unit
        units = [np.zeros(len(sample), dtype=int)]
    for side in sample.sides:
        rows = side.start + np.flatnonzero(local.kernel[side])
        x, places = np.unique(sample.x[rows], return_inverse=True)
        weights = np.ones(len(rows))
        for codes in units:
            pairs = codes[rows].astype(np.int64) * len(x) + places
            _, own, counts = np.unique(pairs, return_inverse=True, return_counts=True)
            weights = np.minimum(weights, 1 / counts[own])
        yield _Side(rows, weights, x, places, np.bincount(places, weights))


def _sums_of_squares(side: _Side, columns: Array) -> Array:
    """Return the numerator and the denominator of von Neumann's ratio, for each column."""
    values = columns[side.rows] - columns[side.rows].min(axis=0)
    is_dummy = ((values == 0) | (values == values.max(axis=0))).all(axis=0)
    values = values - np.average(values, axis=0, weights=side.weights)
    basis = np.vander((side.x - side.x[0]) / (np.ptp(side.x) or 1), _TREND_TERMS)
    roots = np.sqrt(side.sizes)[:, None]
    means = side.means(values)
    spreads = side.means(np.square(values - means[side.places]))
    residuals = means - basis @ np.linalg.lstsq(basis * roots, means * roots, None)[0] * ~is_dummy
    between = (side.sizes + side.neighbours / 2) @ spreads
    between += np.square(np.diff(residuals, axis=0)).sum(axis=0) / 2
    least = _LEAST_SHARE * side.weights @ np.square(values)
    about_trend = np.maximum(side.sizes @ (spreads + np.square(residuals)), least)
    return np.array([between, about_trend * (side.sizes.sum() > _TREND_TERMS)])


def _squared_steps(sides: Sequence[_Side], columns: Array) -> Array:
    """Return each column's squared step at the cutoff, and its largest over as long a stretch."""
    below, above = means = [side.means(columns[side.rows]) for side in sides]
    gap = sides[1].x[0] - sides[0].x[-1]
    steps = []
    for side, own in zip(sides, means, strict=True):
        ends = np.maximum(side.x.searchsorted(side.x + gap), np.arange(len(own)) + 1)
        steps.append(np.square(own[ends[ends < len(own)]] - own[ends < len(own)]))
    at_cutoff = np.square(above[0] - below[-1])
    elsewhere = np.concatenate(steps)
    return np.array([at_cutoff, elsewhere.max(axis=0) if len(elsewhere) else at_cutoff])


def variations(local: LocalContrast, variance: Variance, columns: Array) -> Array:
    """Return each column's four inputs to ``is_determined``. They add over columns and groups."""
    sides = list(_sides(local, variance))
    sums = np.sum([_sums_of_squares(side, columns) for side in sides], axis=0)
    return np.vstack([sums, _squared_steps(sides, columns)])


def variations_of_levels(local: LocalContrast, variance: Variance, codes: Array) -> Array:
    """Return the four inputs to ``is_determined``, summed over a factor's dummies."""
    from scipy.sparse import csr_array

    sums = np.zeros(4)
    for side in _sides(local, variance):
        own = codes[side.rows]
        shares = csr_array((side.weights / side.sizes[side.places], (side.places, own)))
        sums[0] += side.sizes @ (1 - (shares * shares).sum(axis=1))
        sums[0] += len(side.x) - 1 - (shares[1:] * shares[:-1]).sum()
        counts = np.bincount(own, side.weights)
        sums[1] += counts.sum() - counts @ counts / counts.sum()
    return sums


def is_determined(sums: Array) -> Array:
    """Mark the covariates with a small von Neumann ratio and no outsized step at the cutoff."""
    between, about_trend, step_at_cutoff, step_elsewhere = sums
    is_smooth = between < tuning.LEAST_NEIGHBOUR_RATIO * about_trend
    jumps = step_at_cutoff > tuning.MAX_STEP_AT_CUTOFF**2 * step_elsewhere
    return np.asarray(is_smooth & ~jumps)


def interacts_with(term: str, others: Sequence[str]) -> bool:
    return any(other != term and f":{other}:" in f":{term}:" for other in others)


def determined_terms(sums: Array, terms: list[str]) -> Array:
    """Mark the columns of each term that the running variable determines, or its interactions."""
    names, codes = np.unique(terms, return_inverse=True)
    marks = is_determined(np.array([np.bincount(codes, each) for each in sums]))
    return np.array([interacts_with(name, list(names[marks])) for name in names] | marks)[codes]
