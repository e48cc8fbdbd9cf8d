"""The validated arrays that every estimator works on."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rdwald._base.aliases import Array, Pair

SIDES = ("below", "above")
SIGNS = (-1, 1)  # with which the two sides enter a change at the cutoff


def pick(values: Array | None, rows: Array | slice) -> Array | None:
    """Take some rows of an array that may be absent."""
    if values is None:
        return None
    if isinstance(rows, slice):
        return values[rows]
    return values.take(rows, axis=0)


@dataclass(frozen=True)
class Sample:
    """The observations of one outcome and group. Those below the cutoff, x = 0, come first.

    Pickled models hold its fields by name.
    """

    x: Array
    y: Array
    n_left: int
    d: Array | None = None  # bool when the treatment is binary
    z: Array | None = None  # observations by covariates
    weights: Array | None = None
    # Non-negative codes, shared by the groups. In two ways: a column for each, then their crossing.
    clusters: Array | None = None
    rows: Array | None = None  # positions in the user's data
    factors: Array | None = None  # observations by the one or two fixed effects that are absorbed
    units: Array | None = None  # numbers of observations that outcomes share; rising on each side
    along: Array | None = None  # the covariate of groups that overlap, and so have ``units`` too
    sites: Array | None = None  # where cutoffs are pooled, the code of each observation's
    statuses: Array | None = None  # in the full sample, whether each outcome was used, or why not

    @classmethod
    def joined(cls, samples: Sequence["Sample"], runs: Sequence[Sequence[slice]]) -> "Sample":
        """Stack two slices of each sample: all those below the cutoff, then all those above."""
        below, above = (list(zip(samples, side, strict=True)) for side in zip(*runs, strict=True))
        columns = {}
        for name, column in vars(samples[0]).items():
            if isinstance(column, np.ndarray):
                parts = [getattr(sample, name)[run] for sample, run in below + above]
                columns[name] = np.concatenate(parts)
        return cls(n_left=int(sum(run.stop - run.start for _, run in below)), **columns)

    def __len__(self) -> int:
        return len(self.x)

    @property
    def sides(self) -> tuple[slice, slice]:
        return slice(0, self.n_left), slice(self.n_left, len(self.x))

    @property
    def is_above(self) -> Array:
        return np.arange(len(self)) >= self.n_left

    @property
    def has_covariates(self) -> bool:
        return self.z is not None or self.factors is not None

    @property
    def ways(self) -> list[Array]:
        """The clusters' codes in each way of clustering, and then in their crossing."""
        if self.clusters is None:
            return []
        return list(np.ascontiguousarray(self.clusters.reshape(len(self), -1).T))

    @property
    def binary_treatment(self) -> Array | None:
        """The treatment, if there is one and it is 0 or 1."""
        if self.d is not None and self.d.dtype == bool:
            return self.d
        return None

    @property
    def has_two_arms(self) -> bool:
        """Whether the treatment is binary, as opposed to a dose."""
        return self.d is None or self.binary_treatment is not None

    def weights_or_ones(self) -> Array:
        if self.weights is None:
            return np.ones(len(self))
        return self.weights

    def take(self, rows: Array, *, keep_rows: bool = True) -> "Sample":
        """Return the observations at ``rows``, which must list those below the cutoff first."""
        return Sample(
            x=self.x.take(rows),
            y=self.y.take(rows, axis=0),
            n_left=int(np.searchsorted(rows, self.n_left)),
            d=pick(self.d, rows),
            z=pick(self.z, rows),
            weights=pick(self.weights, rows),
            clusters=pick(self.clusters, rows),
            rows=pick(self.rows, rows) if keep_rows else None,
            factors=pick(self.factors, rows),
            units=pick(self.units, rows),
            along=pick(self.along, rows),
            sites=pick(self.sites, rows),
            statuses=pick(self.statuses, rows),
        )

    def within(self, distance: Pair) -> "Sample":
        """Return the observations that lie no further than ``distance`` from the cutoff."""
        left, right = distance
        inside = (self.x >= -left) & (self.x <= right)
        if inside.all():
            return self
        return self.take(np.flatnonzero(inside), keep_rows=False)
