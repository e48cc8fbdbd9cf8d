"""Distances from the cutoff where each observation has its own."""

from typing import Any

import numpy as np
import pandas as pd

from rdwald._base.aliases import Array
from rdwald._exceptions import RDError
from rdwald._inputs import columns
from rdwald._inputs.clock import DAY, Clock, clock_of, is_date_text
from rdwald._inputs.design import Design
from rdwald._inputs.rounding import NEAR, equal_in_single_precision
from rdwald._inputs.source import Source


def per_row(cutoff: Any, source: Source) -> Any:
    """Return ``cutoff`` if it is a column or a column's name, and otherwise None."""
    if isinstance(cutoff, str):
        names_column = cutoff in source.names or cutoff.isidentifier()
        return cutoff if names_column and not is_date_text(cutoff) else None
    if not isinstance(cutoff, list | tuple) and not np.ndim(cutoff):
        return None
    if not isinstance(cutoff, pd.Series) and len(cutoff) != source.length:
        raise RDError(
            f"cutoff has {len(cutoff):,} values, but the data have {source.length:,} rows. Give "
            "one cutoff, or a column with the cutoff that applies to each row."
        )
    return cutoff


def _numbers(values: Array, cutoffs: Array, design: Design) -> Array:
    """Return values less cutoffs, with rounding error judged as in a fit of each cutoff alone."""
    x = values - cutoffs
    is_at_cutoff = equal_in_single_precision(values, cutoffs)
    if np.any(design.is_below(x[is_at_cutoff]) != design.is_below(np.zeros(1))):
        x[is_at_cutoff] = 0.0
    reach = NEAR * max(np.abs(values).max(), np.abs(cutoffs).max())
    near = np.zeros(len(x), dtype=bool)
    for point in design.edges:
        near |= (x != point) & (np.abs(x - point) <= reach)
    rows = np.flatnonzero(np.isin(cutoffs, cutoffs[near]))
    for cutoff, own in pd.Series(rows).groupby(cutoffs[rows]).indices.items():
        x[rows[own]] = design.settled(x[rows[own]], cutoff)
    return np.asarray(x)


def _periods(running: pd.Series, cutoffs: pd.Series, name: str) -> Array:
    if isinstance(cutoffs.dtype, pd.PeriodDtype):
        starts = cutoffs.dt.start_time
    elif columns.is_dates(cutoffs):
        starts = columns.as_dates(cutoffs, name).dt.tz_localize(None)
    else:
        raise RDError(f"The running variable holds periods, so {name} must hold periods or dates.")
    own = starts.dt.to_period(running.array.freq)
    return np.asarray((running.array.asi8 - own.array.asi8) / running.array.freq.n)


def _dates(running: pd.Series, cutoffs: pd.Series, clock: Clock, name: str) -> Array:
    values = pd.DatetimeIndex(running)
    starts = pd.DatetimeIndex(columns.as_dates(cutoffs, name))
    if starts.tz is not None and values.tz is None:
        raise RDError(f"{name} has a time zone, but the running variable has none.")
    if starts.tz is not None:
        starts = starts.tz_convert(values.tz)
    if clock.wall:
        values = values.tz_localize(None)
        starts = starts.tz_localize(None)
    elif starts.tz is None:
        starts = starts.tz_localize(values.tz, ambiguous="NaT", nonexistent="NaT")
        if starts.hasnans:
            raise RDError(
                f"{name} holds times that are skipped or repeated when the clocks change in "
                f"{clock.zone}. Give the column a time zone."
            )
    return np.asarray((values - starts) / DAY, dtype=float)


def _kind(series: pd.Series) -> str:
    if columns.is_dates(series):
        return "dates"
    return "time spans" if series.dtype.kind == "m" else "numbers"


def distances(
    running: pd.Series, cutoffs: pd.Series, design: Design, running_name: str, cutoff_name: str
) -> Array:
    """Return each observation's distance from its own cutoff."""
    clock = clock_of(running, running_name)
    if clock.period is not None:
        return _periods(running, cutoffs, cutoff_name)
    kind = _kind(running)
    if _kind(cutoffs) != kind:
        raise RDError(f"{running_name} holds {kind}, so {cutoff_name} must hold {kind} too.")
    if kind == "dates":
        return _dates(columns.as_dates(running, running_name), cutoffs, clock, cutoff_name)
    if clock.spans:
        running = running / DAY
        cutoffs = cutoffs / DAY
    values = columns.as_numbers(running, running_name, None)
    return _numbers(values, columns.as_numbers(cutoffs, cutoff_name, None), design)
