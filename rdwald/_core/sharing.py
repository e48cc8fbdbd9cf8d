"""Covariances between windows that share units: clusters, or observations of several outcomes.

Each window has increasing codes for its units. They are taken a block at a time.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import accumulate, combinations_with_replacement, pairwise
from typing import NamedTuple

import numpy as np

from rdwald._base.aliases import Array
from rdwald._core.influence import Influence

_BLOCK_ENTRIES = 2**17  # of units by contrasts
_LEAST_UNITS = 2048  # in a block
_MOST_INTERVALS = 3000  # of step functions, for which a table of all pairs is kept
_BLOCK_ROWS = 16_000  # a power of two would make a block's rows collide in the processor's cache


class _Share(NamedTuple):
    """One window's units in a block."""

    span: slice  # among the window's own units
    places: Array  # within the block


def _blocks(codes: Sequence[Array], step: int) -> Iterator[tuple[int, list[_Share]]]:
    """Yield each block's number of units, and each window's share of them."""
    present = np.zeros(max(own[-1] for own in codes) + 1, dtype=bool)
    for own in codes:
        present[own] = True
    ranks = np.cumsum(present) - 1
    count = int(ranks[-1]) + 1
    for start in range(0, count, step):
        ends = ranks.searchsorted([start, start + step])
        spans = [slice(*own.searchsorted(ends)) for own in codes]
        places = [ranks.take(own[span]) - start for own, span in zip(codes, spans, strict=True)]
        yield min(step, count - start), list(map(_Share, spans, places))


def consecutive_slices(sizes: Sequence[int]) -> list[slice]:
    return [slice(start, stop) for start, stop in pairwise(accumulate(sizes, initial=0))]


def outer_products(
    codes: Sequence[Array], scorers: Sequence[Callable[[slice], Array]], sizes: Sequence[int]
) -> Array:
    """Sum the outer products of the units' influences, which a scorer gives for a range."""
    width = sum(sizes)
    total = np.zeros((width, width))
    columns = consecutive_slices(sizes)
    for count, shares in _blocks(codes, max(_BLOCK_ENTRIES // width, _LEAST_UNITS)):
        if len(codes) == 1:
            influence = scorers[0](shares[0].span)
        else:
            influence = np.zeros((count, width))
            for share, scorer, own in zip(shares, scorers, columns, strict=True):
                influence[_as_slice(share.places), own] = scorer(share.span)
        total += influence.T @ influence
    return total


def _as_slice(places: Array) -> Array | slice:
    """Return rising positions as a slice where they have no gap, which is far faster to use."""
    if len(places) and places[-1] - places[0] == len(places) - 1:
        return slice(places[0], places[-1] + 1)
    return places


def _overlap(first: Array, second: Array) -> slice:
    return slice(max(first[0], second[0]), min(first[-1], second[-1]) + 1)


def _through(matrices: Sequence[Array], sums: Array) -> Array:
    """Multiply each window's rows of ``sums`` by the transpose of its own matrix."""
    rows = consecutive_slices([len(each) for each in matrices])
    return np.vstack([own.T @ sums[block] for own, block in zip(matrices, rows, strict=True)])


def _by_intervals(influences: Sequence[Influence], codes: Sequence[Array], side: int) -> Array:
    """Sum the outer products for step functions, at a cost that does not grow with their number."""
    from scipy.sparse import csc_array

    tables = [each.table for each in influences]
    loadings = [each.side_loadings(side) for each in influences]
    intervals = consecutive_slices([len(each) for each in tables])
    regressors = consecutive_slices([len(each) for each in loadings])
    interval_pairs = np.zeros((intervals[-1].stop, intervals[-1].stop))
    mixed_pairs = np.zeros((intervals[-1].stop, regressors[-1].stop))
    regressor_pairs = np.zeros((regressors[-1].stop, regressors[-1].stop))
    for count, shares in _blocks(codes, _BLOCK_ROWS):
        present = [i for i, share in enumerate(shares) if len(share.places)]
        columns = slice(regressors[present[0]].start, regressors[present[-1]].stop)
        index = {i: np.zeros(count, dtype=np.intp) for i in present}
        scores = {i: np.zeros(count) for i in present}
        scored = np.zeros((regressors[-1].stop, count))
        for i in present:
            terms = influences[i].side_terms(side, shares[i].span)
            places = _as_slice(shares[i].places)
            index[i][places] = terms.intervals
            scores[i][places] = terms.scores
            for row, values in zip(scored[regressors[i]], terms.regressors, strict=True):
                row[places] = values * terms.scores
        regressor_pairs[columns, columns] += scored[columns] @ scored[columns].T
        scored = np.ascontiguousarray(scored[columns].T)
        starts = np.arange(count + 1)
        for i in present:
            members = csc_array((scores[i], index[i], starts), (len(tables[i]), count))
            mixed_pairs[intervals[i], columns] += members @ scored
        for i, j in combinations_with_replacement(present, 2):
            block = interval_pairs[intervals[i], intervals[j]]
            both = _overlap(shares[i].places, shares[j].places)
            pair = index[i][both] * block.shape[1] + index[j][both]
            products = scores[i][both] * scores[j][both]
            block += np.bincount(pair, products, block.size).reshape(block.shape)
    interval_pairs += np.triu(interval_pairs, 1).T
    cross = _through(loadings, _through(tables, mixed_pairs).T)
    squares = _through(tables, _through(tables, interval_pairs).T)
    squares += _through(loadings, _through(loadings, regressor_pairs).T)
    return np.asarray(squares + cross + cross.T)


def _units(influence: Influence) -> Array:
    assert influence.errors.sample.units is not None
    return influence.errors.sample.units


def _suits_intervals(influences: Sequence[Influence]) -> bool:
    if any(each.steps is None or each.members is not None for each in influences):
        return False
    return sum(len(each.table) for each in influences) <= _MOST_INTERVALS


def _covariance_of_shared_rows(influences: Sequence[Influence]) -> Array:
    sizes = [each.size for each in influences]
    total = np.zeros((sum(sizes), sum(sizes)))
    for side in (0, 1):
        codes = [_units(each)[each.errors.sample.sides[side]] for each in influences]
        if _suits_intervals(influences):
            total += _by_intervals(influences, codes, side)
        else:
            scorers = [partial(each.by_row, side) for each in influences]
            total += outer_products(codes, scorers, sizes)
    return total


def sets_sharing_rows(influences: Sequence[Influence]) -> list[list[int]]:
    """Split the windows into sets that share no observation. Each group has a range of units."""
    if influences[0].errors.sample.units is None:
        return [[number] for number in range(len(influences))]
    starts = sorted((_units(each).min(), number) for number, each in enumerate(influences))
    sets: list[list[int]] = []
    last_unit = -1
    for first_unit, number in starts:
        if first_unit > last_unit:
            sets.append([])
        sets[-1].append(number)
        last_unit = max(last_unit, _units(influences[number]).max())
    return sets


def row_covariance(influences: Sequence[Influence]) -> Array:
    """Return the joint covariance of several windows' contrasts, for independent observations."""
    if len(influences) == 1:
        return influences[0].independent_covariance()
    columns = consecutive_slices([each.size for each in influences])
    total = np.zeros((columns[-1].stop, columns[-1].stop))
    for numbers in sets_sharing_rows(influences):
        tied = [influences[number] for number in numbers]
        where = np.r_[tuple(columns[number] for number in numbers)]
        if len(tied) == 1:
            total[np.ix_(where, where)] = tied[0].independent_covariance()
        else:
            total[np.ix_(where, where)] = _covariance_of_shared_rows(tied)
    return total


def sets_sharing_codes(codes: Sequence[Sequence[Array]]) -> list[Array]:
    """Split the windows into sets that share no code. Each has an array of codes of each kind."""
    from scipy.sparse import coo_array  # it is slow to import
    from scipy.sparse.csgraph import connected_components

    count = len(codes)
    links = [np.tile(np.arange(count), (2, 1))]
    for of_kind in zip(*codes, strict=True):
        last_window = np.full(max(int(own.max()) for own in of_kind) + 1, -1)
        for window, own in enumerate(of_kind):
            earlier = np.unique(last_window[own])
            links.append(np.array([earlier, np.full(len(earlier), window)])[:, earlier >= 0])
            last_window[own] = window
    first, second = np.hstack(links)
    graph = coo_array((np.ones(len(first)), (first, second)), shape=(count, count))
    parts, labels = connected_components(graph, directed=False)
    return [np.flatnonzero(labels == part) for part in range(parts)]
