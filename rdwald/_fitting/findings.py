"""Facts about the rows inside the main bandwidth: of each cell, and of a whole fit."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

Warnings: TypeAlias = tuple[tuple[str, str], ...]  # class name and message


@dataclass(frozen=True)
class CellFindings:
    nobs: int
    rows: tuple[int, int]
    clusters: tuple[int, ...]  # in each way
    df: float | None  # None for normal critical values
    indicator_df: float  # for contrasts of indicators, whose variance is poorly estimated
    atom: float  # the largest atom's mass, or zero where none matters
    smeared: bool  # detrending would have done harm, and was left out
    values: int | None  # how many the outcome has, where they are few
    doubt: str | None  # what speaks against a smooth density for the outcome
    warnings: Warnings


@dataclass(frozen=True)
class Findings:
    rows: tuple[int, int]  # with several outcomes, the most that one has
    clusters: tuple[int, ...]  # empty also where they were not counted
    df: float | None
    indicator_df: float
    atom: float
    smeared: bool = False
    reason: str | None = None  # why "auto" is not the studentized band, where that was recorded
    warnings: Warnings = ()
    cells: tuple[CellFindings, ...] = ()  # release 0.1.0 did not record them

    @classmethod
    def of(
        cls, cells: Sequence[CellFindings], groups: int, clusters: tuple[int, ...]
    ) -> "Findings":
        rows = np.reshape([cell.rows for cell in cells], (-1, groups, 2)).sum(axis=1).max(axis=0)
        return cls(
            (int(rows[0]), int(rows[1])),
            clusters,
            min((cell.df for cell in cells if cell.df is not None), default=None),
            min(cell.indicator_df for cell in cells),
            max(cell.atom for cell in cells),
            any(cell.smeared for cell in cells),
            cells=tuple(cells),
        )
