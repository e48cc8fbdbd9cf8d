"""Named axes that say what each estimate is, and linear maps from one index to another."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from rdwald._base.aliases import Array

OUTCOME, GROUP, ARM = "outcome", "group", "arm"


@dataclass(frozen=True)
class Axis:
    levels: list[Any]
    codes: Array  # for each estimate, its position among the levels


@dataclass(frozen=True)
class Partition:
    """Estimates in parts, numbered from zero by ``codes``."""

    codes: Array

    @cached_property
    def _layout(self) -> tuple[Array, Array]:
        order = np.argsort(self.codes, kind="stable")
        return order, np.flatnonzero(np.diff(self.codes[order], prepend=-1))

    def reduce(self, operation: np.ufunc, values: Array) -> Array:
        """One row for each part."""
        order, starts = self._layout
        return np.asarray(operation.reduceat(values[order], starts))

    def means(self, columns: Array) -> Array:
        return np.asarray(self.reduce(np.add, columns) / np.bincount(self.codes)[:, None])


@dataclass(frozen=True)
class Index:
    """Where each estimate lies on each axis. Not every combination of levels need be there."""

    size: int
    axes: dict[str, Axis]

    def crossed(self, name: str, levels: Sequence[Any]) -> "Index":
        """Each estimate repeated for every level of a new, innermost axis."""
        count = len(levels)
        axes = {key: Axis(a.levels, np.repeat(a.codes, count)) for key, a in self.axes.items()}
        axes[name] = Axis(list(levels), np.tile(np.arange(count), self.size))
        return Index(self.size * count, axes)

    def levels(self, name: str) -> list[Any]:
        """Empty where there is no such axis."""
        return self.axes[name].levels if name in self.axes else []

    def split(self, name: str) -> list[tuple[Any, Array]]:
        """Each level with the positions of its estimates; without the axis, None with them all."""
        if name not in self.axes:
            return [(None, np.arange(self.size))]
        axis = self.axes[name]
        return [(level, np.flatnonzero(axis.codes == i)) for i, level in enumerate(axis.levels)]

    @cached_property
    def cells(self) -> Array:
        """Each estimate's cell: its outcome and group, numbered in that order."""
        return self.along([name for name in self.axes if name not in (OUTCOME, GROUP)]).codes

    def points(self, name: str, cell: int) -> Array:
        """The levels that one cell has on an axis."""
        axis = self.axes[name]
        return np.array([axis.levels[code] for code in np.unique(axis.codes[self.cells == cell])])

    def take(self, rows: Array, without: Collection[str] = ()) -> "Index":
        """Some of the estimates, with only the levels that they have."""
        axes = {}
        for name, axis in self.axes.items():
            if name not in without:
                used, codes = np.unique(axis.codes[rows], return_inverse=True)
                axes[name] = Axis([axis.levels[code] for code in used], codes)
        return Index(len(rows), axes)

    def at_points(self, name: str, points: Sequence[Array]) -> "Index":
        """Each estimate repeated for its cell's own points, on a new innermost axis."""
        own = [points[cell] for cell in self.cells]
        repeated = self.take(np.repeat(np.arange(self.size), [len(each) for each in own]))
        levels, codes = np.unique(np.concatenate(own), return_inverse=True)
        return Index(repeated.size, repeated.axes | {name: Axis(levels.tolist(), codes)})

    def along(self, names: Collection[str]) -> Partition:
        """Parts within which estimates differ on the named axes alone."""
        key = np.zeros(self.size, dtype=np.int64)
        for name, axis in self.axes.items():
            if name not in names:
                key = key * len(axis.levels) + axis.codes
        return Partition(np.unique(key, return_inverse=True)[1])


def cell_index(outcomes: Sequence[Any], groups: Sequence[Any]) -> Index:
    """One estimate for each cell. There is no axis for what is empty."""
    index = Index(1, {})
    for name, levels in ((OUTCOME, outcomes), (GROUP, groups)):
        index = index.crossed(name, levels) if levels else index
    return index


@dataclass(frozen=True)
class LinearMap:
    """New estimates, over ``index``, that are ``matrix`` times the old."""

    matrix: Array
    index: Index


def over_groups(index: Index, weights: Array) -> LinearMap:
    """Sums over the groups, with a weight for each cell."""
    parts = index.along([GROUP]).codes
    matrix = np.zeros((parts.max() + 1, index.size))
    matrix[parts, np.arange(index.size)] = weights[index.cells]
    return LinearMap(matrix, index.take(np.unique(parts, return_index=True)[1], [GROUP]))
