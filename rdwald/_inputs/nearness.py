"""Groups that overlap: each weights the rows by their nearness to one value of a covariate.

The ends of all the groups cut the covariate into *pieces*. On each side of the cutoff, rows are
kept in the order of their pieces. So a group is a run of rows on each side, and counts by piece
tell what the groups share.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from rdwald._base.aliases import Array
from rdwald._base.numbers import format_short
from rdwald._core.sample import Sample

_INSIDE = 1 - 1e-9  # of the width, so that a row at that distance is out whatever the rounding


@dataclass(frozen=True)
class Nearness:
    """Kernel weights in a moderator, which define groups that overlap.

    Pickled models hold its fields by name.
    """

    name: str
    values: tuple[float, ...]  # one for each group, in rising order; dates are days since 1970
    width: float
    dated: bool
    edges: tuple[float, ...]  # of the pieces; some of the groups keep those of them all

    @classmethod
    def of(cls, name: str, values: Array, width: float, dated: bool) -> "Nearness":
        edges = np.unique(values + _INSIDE * width * np.array([[-1], [1]]))
        return cls(name, tuple(values.tolist()), width, dated, tuple(edges.tolist()))

    @property
    def width_text(self) -> str:
        return format_short(self.width) + " days" * self.dated

    @property
    def exact_ends(self) -> list[float]:
        """The points at which a group's weight reaches zero, as they would be typed."""
        ends = np.add.outer(self.values, [-self.width, self.width])
        return [float(f"{end:.15g}") for end in np.unique(ends)]

    def take(self, groups: Sequence[int]) -> "Nearness":
        return replace(self, values=tuple(self.values[group] for group in groups))

    def ends(self, group: int) -> Array:
        return np.asarray(self.values[group] + _INSIDE * self.width * np.array([-1, 1]))

    def weights(self, group: int, covariate: Array) -> Array:
        return np.asarray(np.maximum(1 - np.abs(covariate - self.values[group]) / self.width, 0))

    @property
    def weights_of_pieces(self) -> Array:
        """Each group's weight at the middle of each piece."""
        middles = np.convolve(self.edges, [0.5, 0.5], "valid")
        own = np.array([self.weights(group, middles) for group in range(len(self.values))])
        return np.asarray(own * (own > 1 - _INSIDE))

    def pieces(self, covariate: Array) -> Array:
        """Return each row's piece, or -1 where no group holds it."""
        pieces = np.searchsorted(self.edges, covariate, side="right").astype(np.int8) - 1
        is_held = np.append(self.weights_of_pieces.any(axis=0), False)
        return np.where(is_held[pieces], pieces, np.int8(-1))

    def counts_by_piece(self, sample: Sample) -> Array:
        assert sample.along is not None
        reached = [sample.along[side].searchsorted(self.edges) for side in sample.sides]
        return np.asarray(np.diff(reached).sum(axis=0))

    def sums_by_piece(self, sample: Sample, amounts: Array) -> Array:
        """Add up an amount of each row, as sides by pieces."""
        assert sample.along is not None
        sums = []
        for side in sample.sides:
            running = np.append(0, amounts[side].cumsum())
            sums.append(np.diff(running[sample.along[side].searchsorted(self.edges)]))
        return np.array(sums)

    def groups(self, whole: Sample) -> list[Sample]:
        """Return each group's rows, of some that are in the order of their pieces."""
        whole = replace(whole, units=np.arange(len(whole)))
        groups = []
        for group in range(len(self.values)):
            sample = Sample.joined([whole], [_runs(whole, self.ends(group))])
            assert sample.along is not None
            weights = self.weights(group, sample.along)
            if sample.weights is not None:
                weights *= sample.weights
            groups.append(replace(sample, weights=weights))
        return groups

    def each_row_once(self, groups: Sequence[Sample], *, weighted: bool) -> Sample:
        """Undo ``groups()``. Rows keep their sampling weights, if they are ``weighted``."""
        runs = []
        reached = -np.inf
        for group, sample in enumerate(groups):
            runs.append(_runs(sample, np.array([reached, np.inf])))
            reached = self.ends(group)[1]
        bare = [self._without_nearness(group, own, weighted) for group, own in enumerate(groups)]
        return replace(Sample.joined(bare, runs), along=None)

    def _without_nearness(self, group: int, sample: Sample, weighted: bool) -> Sample:
        assert sample.along is not None
        if not weighted:
            return replace(sample, weights=None)
        weights = sample.weights_or_ones() / self.weights(group, sample.along)
        return replace(sample, weights=weights)


def _runs(sample: Sample, ends: Array) -> list[slice]:
    """Return, for each side, the rows that lie between two edges."""
    assert sample.along is not None
    return [slice(*side.start + sample.along[side].searchsorted(ends)) for side in sample.sides]
