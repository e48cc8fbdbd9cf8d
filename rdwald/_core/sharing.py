"""Covariances between windows that share units: clusters, or the rows of several outcomes.

Each window has increasing codes for its units. They are taken a block at a time.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import combinations_with_replacement

import numpy as np

from rdwald._base.aliases import Array
from rdwald._core.influence import Influence

_BLOCK, _LEAST_UNITS = 2**17, 2048  # entries in one block of scores
_MOST_CELLS = 3000  # of step functions, for which a table of all pairs is kept
_ROWS = 16_000  # a power of two would make a block's rows collide in the processor's cache


def _blocks(codes: Sequence[Array], step: int) -> Iterator[tuple[int, list[tuple[slice, Array]]]]:
    """Each block's size, and for each window the range of its units there and their places."""
    present = np.zeros(max(own[-1] for own in codes) + 1, dtype=bool)
    for own in codes:
        present[own] = True
    ranks = np.cumsum(present) - 1
    places, count = [ranks.take(own) for own in codes], int(ranks[-1]) + 1
    for start in range(0, count, step):
        spans = [slice(*np.searchsorted(own, [start, start + step])) for own in places]
        parts = [(span, own[span] - start) for span, own in zip(spans, places, strict=True)]
        yield min(step, count - start), parts


def _slices(sizes: Sequence[int]) -> list[slice]:
    return [slice(end - size, end) for end, size in zip(np.cumsum(sizes), sizes, strict=True)]


def outer_products(
    codes: Sequence[Array], scorers: Sequence[Callable[[slice], Array]], sizes: Sequence[int]
) -> Array:
    """The sum over units. A scorer gives the influence of a range of its window's units."""
    total, columns = np.zeros((sum(sizes), sum(sizes))), _slices(sizes)
    for count, parts in _blocks(codes, max(_BLOCK // len(total), _LEAST_UNITS)):
        if len(codes) == 1:
            scores = scorers[0](parts[0][0])
        else:
            scores = np.zeros((count, len(total)))
            for (span, places), scorer, own in zip(parts, scorers, columns, strict=True):
                scores[places, own] = scorer(span)
        total += scores.T @ scores
    return total


def _by_cells(influences: Sequence[Influence], codes: Sequence[Array], side: int) -> Array:
    """The same for rows of step functions, at a cost that does not grow with their number."""
    from scipy.linalg import block_diag
    from scipy.sparse import csc_array

    tables = [each.table for each in influences]
    loadings = [each.side_loadings(side) for each in influences]
    cells, terms = (_slices([len(each) for each in part]) for part in (tables, loadings))
    pairs, mixed = np.zeros((cells[-1].stop,) * 2), np.zeros((cells[-1].stop, terms[-1].stop))
    products = np.zeros((terms[-1].stop,) * 2)
    for count, parts in _blocks(codes, _ROWS):
        index, scores = np.zeros((len(parts), count), dtype=np.intp), np.zeros((len(parts), count))
        dense = np.zeros((len(products), count))
        for i, (span, places) in enumerate(parts):
            index[i, places], scores[i, places], regressors = influences[i].side_terms(side, span)
            for row, values in zip(dense[terms[i]], regressors, strict=True):
                row[places] = values
            dense[terms[i]] *= scores[i]
        products += dense @ dense.T
        dense, starts = np.ascontiguousarray(dense.T), np.arange(count + 1)
        for i, table in enumerate(tables):
            mixed[cells[i]] += csc_array((scores[i], index[i], starts), (len(table), count)) @ dense
        for i, j in combinations_with_replacement(range(len(parts)), 2):
            block = pairs[cells[i], cells[j]]
            both = index[i] * block.shape[1] + index[j]
            block += np.bincount(both, scores[i] * scores[j], block.size).reshape(block.shape)
    table, loading = block_diag(*tables), block_diag(*loadings)
    cross = table.T @ mixed @ loading
    own = table.T @ (pairs + np.triu(pairs, 1).T) @ table + loading.T @ products @ loading
    return np.asarray(own + cross + cross.T)


def _sharing_rows(influences: Sequence[Influence]) -> Array:
    sizes = [each.size for each in influences]
    total = np.zeros((sum(sizes), sum(sizes)))
    plain = all(each.steps is not None and each.members is None for each in influences)
    for side in (0, 1):
        codes = [_units(each)[each.local.sample.sides[side]] for each in influences]
        if plain and sum(len(each.table) for each in influences) <= _MOST_CELLS:
            total += _by_cells(influences, codes, side)
        else:
            total += outer_products(codes, [partial(e.row_scores, side) for e in influences], sizes)
    return total


def _units(influence: Influence) -> Array:
    assert influence.local.sample.units is not None
    return influence.local.sample.units


def _tied(influences: Sequence[Influence]) -> list[list[int]]:
    """The windows in sets that share no row. Each group's rows have a range of units."""
    if influences[0].local.sample.units is None:
        return [[i] for i in range(len(influences))]
    sets: list[list[int]] = []
    last = -1
    for first, i in sorted((_units(each).min(), i) for i, each in enumerate(influences)):
        if first > last:
            sets.append([])
        sets[-1].append(i)
        last = max(last, _units(influences[i]).max())
    return sets


def row_covariance(influences: Sequence[Influence]) -> Array:
    """Where the rows are independent."""
    columns = _slices([each.size for each in influences])
    total = np.zeros((columns[-1].stop,) * 2)
    for numbers in _tied(influences):
        own, where = [influences[i] for i in numbers], np.r_[tuple(columns[i] for i in numbers)]
        found = own[0].independent_covariance() if len(own) == 1 else _sharing_rows(own)
        total[np.ix_(where, where)] = found
    return total
