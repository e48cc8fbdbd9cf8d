"""Which rows of a frame go in which panel of a figure."""

from typing import Any, NamedTuple

import pandas as pd

from rdwald._inference.index import GROUP, MEASURE, OUTCOME


def parts(frame: pd.DataFrame, column: str) -> list[tuple[Any, pd.DataFrame]]:
    """Return each value of a column with its rows; without the column, None with them all."""
    if column not in frame:
        return [(None, frame)]
    return [(level, frame[frame[column] == level]) for level in frame[column].dropna().unique()]


class Panel(NamedTuple):
    outcome: int  # its number
    scale: tuple[int, Any]  # the outcome and any measure, whose panels share a vertical axis
    scale_rows: pd.DataFrame  # of all those panels
    group: Any  # None where the panel has them all
    rows: pd.DataFrame


def panels_of(frame: pd.DataFrame, *, by_group: bool) -> list[Panel]:
    panels = []
    for outcome, (_, outcome_rows) in enumerate(parts(frame, OUTCOME)):
        for measure, scale_rows in parts(outcome_rows, MEASURE):
            groups = parts(scale_rows, GROUP) if by_group else [(None, scale_rows)]
            for group, rows in groups:
                panels.append(Panel(outcome, (outcome, measure), scale_rows, group, rows))
    return panels
