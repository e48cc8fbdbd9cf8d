"""Facts about the rows inside the main bandwidth: of each cell, and of a whole fit."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from rdwald._base.aliases import Array
from rdwald._fitting import overlap
from rdwald._inference.index import GROUP, OUTCOME
from rdwald._inputs.description import Description

Warnings: TypeAlias = tuple[tuple[str, str], ...]  # each one's class name and message


@dataclass(frozen=True)
class CellFindings:
    nobs: int
    rows: tuple[int, int]  # below the cutoff and above it
    clusters: tuple[int, ...]  # in each way
    df: float | None  # None for normal critical values
    indicator_df: float  # for contrasts of indicators, whose variance is poorly estimated
    atom: float  # the largest atom's mass, or zero where none matters
    smeared: bool  # whether detrending would have done harm, and was left out
    values: int | None  # how many the outcome has, where they are few
    reason_against_density: str | None
    warnings: Warnings
    weight: float | None  # the sum of the sampling weights, if there are any
    singletons: int  # rows that their own fixed effect explains, and that so tell nothing
    covariate_error: bool  # whether the errors allow for that of the covariates' coefficients
    lags: int | None  # of serial correlation, where the errors allow for it
    rests_on_no_bend: bool  # whether it reaches across a wide gap, and allows for no bias there
    spread: overlap.Spread | None = None  # along the covariate, where groups overlap
    dependent_set: int = 0  # cells with different numbers share no row or cluster
    # The t ratio of an untreated mean that effects are a percentage of, where it is low.
    low_base: float | None = None
    # The least and the greatest change in the log of the outcome's variance for a unit of effect.
    variance_slopes: tuple[float, float] | None = None


def spreads_of(cells: Sequence[CellFindings], numbers: Array) -> list[overlap.Spread]:
    return [own for number in numbers if (own := cells[number].spread) is not None]


def rows_by_outcome(cells: Sequence[CellFindings], description: Description) -> Array:
    """Add up each outcome's rows over its groups, below the cutoff and above it."""
    if description.along is not None:
        by_outcome = [spreads_of(cells, own) for _, own in description.cell_index.split(OUTCOME)]
        sides = ("below", "above")
        return np.array([[overlap.count(own, side) for side in sides] for own in by_outcome])
    rows = np.array([cell.rows for cell in cells])
    return description.cell_index.along([GROUP]).reduce(np.add, rows)


@dataclass(frozen=True)
class Findings:
    rows: tuple[int, int]  # with several outcomes, the most that one has
    clusters: tuple[int, ...]  # empty also where they were not counted
    df: float | None
    indicator_df: float
    atom: float
    smeared: bool
    warnings: Warnings
    cells: tuple[CellFindings, ...]

    @classmethod
    def of(
        cls,
        cells: Sequence[CellFindings],
        description: Description,
        clusters: tuple[int, ...],
        warnings: Warnings,
    ) -> "Findings":
        below, above = rows_by_outcome(cells, description).max(axis=0).tolist()
        return cls(
            rows=(below, above),
            clusters=cells[0].clusters if len(cells) == 1 else clusters,
            df=min((cell.df for cell in cells if cell.df is not None), default=None),
            indicator_df=min(cell.indicator_df for cell in cells),
            atom=max(cell.atom for cell in cells),
            smeared=any(cell.smeared for cell in cells),
            warnings=warnings,
            cells=tuple(cells),
        )
