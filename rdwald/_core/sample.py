"""The validated arrays that every estimator works on."""

from dataclasses import dataclass

import numpy as np

from rdwald._base.aliases import Array, Pair

SIDES = ("below", "above")


def pick(values: Array | None, index: Array | slice) -> Array | None:
    """Index an array that may be absent."""
    if values is None:
        return None
    return values[index] if isinstance(index, slice) else values.take(index, axis=0)


@dataclass(frozen=True)
class Sample:
    """One outcome's rows in one group. Those below the cutoff, where ``x`` is zero, come first."""

    x: Array
    y: Array
    n_left: int
    d: Array | None = None  # bool when the treatment is binary
    z: Array | None = None  # rows by covariates
    weights: Array | None = None
    # Non-negative codes, shared by the groups. In two ways: a column for each, then their crossing.
    clusters: Array | None = None
    rows: Array | None = None  # positions in the user's data
    factors: Array | None = None  # rows by the one or two fixed effects that are absorbed
    units: Array | None = None  # where outcomes share rows, their numbers: rising on each side

    def __len__(self) -> int:
        return len(self.x)

    @property
    def sides(self) -> tuple[slice, slice]:
        return slice(0, self.n_left), slice(self.n_left, len(self))

    @property
    def has_covariates(self) -> bool:
        return self.z is not None or self.factors is not None

    @property
    def ways(self) -> list[Array]:
        """The clusters' codes, in each way of clustering."""
        if self.clusters is None:
            return []
        return list(np.ascontiguousarray(self.clusters.reshape(len(self), -1).T))

    @property
    def binary_treatment(self) -> Array | None:
        return self.d if self.d is not None and self.d.dtype == bool else None

    def take(self, index: Array, *, keep_rows: bool = True) -> "Sample":
        """The rows at the positions ``index``, which keeps those below the cutoff first."""
        return Sample(
            self.x.take(index),
            self.y.take(index, axis=0),
            int(np.searchsorted(index, self.n_left)),
            pick(self.d, index),
            pick(self.z, index),
            pick(self.weights, index),
            pick(self.clusters, index),
            pick(self.rows, index) if keep_rows else None,
            pick(self.factors, index),
            pick(self.units, index),
        )

    def within(self, distance: Pair) -> "Sample":
        """The rows no further than ``distance`` from the cutoff."""
        inside = (self.x >= -distance[0]) & (self.x <= distance[1])
        return self if inside.all() else self.take(np.flatnonzero(inside), keep_rows=False)
