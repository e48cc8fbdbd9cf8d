"""Counts and weights over groups that overlap, in which each row counts once."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rdwald._base.aliases import Array
from rdwald._core.sample import Sample
from rdwald._core.weights import LocalContrast
from rdwald._exceptions import RDError
from rdwald._inputs.nearness import Nearness

_SAME_CENTRES = 1e-9  # of the width


@dataclass(frozen=True)
class Spread:
    """How one cell's rows lie along the covariate. Each tuple has an entry for every piece."""

    nobs: tuple[int, ...]
    below: tuple[int, ...]  # the rows within the main bandwidth
    above: tuple[int, ...]
    weight: tuple[float, ...]  # their sampling weights, without their nearness
    centre: float  # the covariate's mean, at the cutoff, under all the weights

    @classmethod
    def of(cls, sample: Sample, local: LocalContrast, nearness: Nearness, group: int) -> "Spread":
        near = local.sample
        assert near.along is not None
        is_inside = local.kernel > 0
        weights = is_inside * near.weights_or_ones() / nearness.weights(group, near.along)
        below, above = nearness.sums_by_piece(near, is_inside).tolist()
        return cls(
            nobs=tuple(nearness.counts_by_piece(sample).tolist()),
            below=tuple(below),
            above=tuple(above),
            weight=tuple(nearness.sums_by_piece(near, weights).sum(axis=0).tolist()),
            centre=float(
                np.mean([fit.weights(0) @ near.along[side] for side, fit in local.side_fits])
            ),
        )


def count(spreads: Sequence[Spread], name: str) -> int:
    """Count the rows of some cells. In each piece, the widest bandwidth holds the others' rows."""
    return int(np.max([getattr(each, name) for each in spreads], axis=0).sum())


def shares(spreads: Sequence[Spread], nearness: Nearness) -> Array:
    """Return the groups' shares of the rows. A piece is divided among those that hold it."""
    claims = nearness.weights_of_pieces
    totals = claims.sum(axis=0)
    parts = np.divide(claims, totals, out=np.zeros(claims.shape), where=totals > 0)
    sizes = (parts * [each.weight for each in spreads]).sum(axis=1)
    return np.asarray(sizes / sizes.sum())


def slope_weights(spreads: Sequence[Spread], nearness: Nearness) -> Array:
    """Return the weights of the least-squares slope on the groups' centres, at their shares."""
    own = shares(spreads, nearness)
    centres = np.array([each.centre for each in spreads])
    if np.ptp(centres) <= _SAME_CENTRES * nearness.width:
        raise RDError(f"slope() needs groups that differ in their mean of {nearness.name!r}.")
    centres -= own @ centres
    return np.asarray(own * centres / (own @ centres**2))
