"""The value of a formula's term, and the rows in which it is missing.

A term is missing where its evaluated value is, as in patsy, with two exceptions that would
otherwise give a wrong number silently. A comparison with a missing value is missing, not false.
And a value that arithmetic leaves undefined is an error.
"""

import ast
from collections.abc import Iterable, Mapping
from itertools import combinations, permutations
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rdwald._base.aliases import Array
from rdwald._exceptions import RDError
from rdwald._inputs import columns
from rdwald._inputs.formula import Categories, Factor
from rdwald._inputs.rounding import single, snapped
from rdwald._inputs.source import is_labelled

_HANDLES_MISSING = {
    "fillna",
    "isna",
    "isnull",
    "notna",
    "notnull",
    "isnan",
    "isfinite",
    "nan_to_num",
}
_COMPARES = {"between", "eq", "ne", "gt", "ge", "lt", "le"}
_HIDES_MISSING = {
    "isin",
    "digitize",
    "searchsorted",
    "astype",
    "contains",
    "startswith",
    "endswith",
}
_READS_NEIGHBOURS = {
    "shift",
    "diff",
    "pct_change",
    "cumsum",
    "rolling",
    "ffill",
    "bfill",
    "interpolate",
}
_FEW_COLUMNS = 5  # with missing values; up to this many, every subset of them is tried
_CAN_BE_UNDEFINED = ast.Div, ast.FloorDiv, ast.Mod, ast.Pow


def _holds_words(series: pd.Series, name: str) -> bool:
    if isinstance(series.dtype, pd.CategoricalDtype):
        series = series.astype(object)
    return columns.is_text(series, repr(name))


def _result_missing(value: Any) -> Array:
    value = value.data if isinstance(value, Categories) else value
    if np.ndim(value) == 2:
        return np.asarray(pd.DataFrame(value).isna().any(axis=1))
    return columns.is_missing(pd.Series(value), "A term")


def _take(value: Any, rows: Array) -> Any:
    if isinstance(value, Categories):
        return Categories(_take(value.data, rows), value.contrast, value.levels)
    return value.take(rows, axis=0) if hasattr(value, "take") else pd.Series(value).take(rows)


def _bare_conditions(nodes: list[ast.AST]) -> set[str]:
    """Find the names that are conditions by themselves in ``np.where``, where NaN is true."""
    names = set()
    for node in nodes:
        if isinstance(node, ast.Call) and node.args and ast.unparse(node.func).endswith("np.where"):
            condition = list(ast.walk(node.args[0]))
            if not any(isinstance(part, ast.Compare) for part in condition):
                names |= {part.id for part in condition if isinstance(part, ast.Name)}
    return names


class _Probe(NamedTuple):
    """A term's value in a trial evaluation on some rows."""

    rows: Array
    value: Any
    absent: Array  # over all the rows, where the term is missing


class Term:
    """A factor with its columns, aligned on ``index``. Rows are positions in the source.

    ``gaps`` maps each column's name to the mask of its missing values.
    """

    def __init__(self, factor: Factor, used: Mapping[str, pd.Series], index: pd.Index) -> None:
        self.factor = factor
        self.index = index
        self.notes: list[str] = []
        self.inputs = {name: used[name] for name in factor.inputs}
        nodes = [] if factor.column else list(ast.walk(factor.tree))
        self._kinds = {type(node) for node in nodes}
        self._names = {getattr(node, "attr", None) or getattr(node, "id", None) for node in nodes}
        self._conditions = _bare_conditions(nodes)
        self._probed: _Probe | None = None
        self._of_kept_rows = False  # whether any means and knots are to come from the rows in use

    @property
    def column_gaps(self) -> dict[str, Array]:
        return {k: columns.is_missing(series, repr(k)) for k, series in self.inputs.items()}

    def missing(self, in_subset: Array, complete: Array) -> dict[str, Array]:
        """Return masks of the term's missing values, by the column or term that causes them.

        ``complete`` marks the rows that are still in use. Others may hold anything.
        """
        gaps = {name: gap & in_subset for name, gap in self.column_gaps.items()}
        gaps = {name: gap for name, gap in gaps.items() if gap.any()}
        probe = self._widest_probe(in_subset, gaps)
        if probe is None and gaps and not np.array_equal(complete, in_subset):
            gaps = {name: gap & complete for name, gap in gaps.items()}
            probe = self._widest_probe(complete, gaps)
        if probe is None:
            return gaps
        self._probed = probe
        follows_columns = np.array_equal(probe.absent, self._union(gaps.values()))
        if follows_columns and not self._names & _READS_NEIGHBOURS:
            self._of_kept_rows = True
            return gaps
        return {self.factor.code: probe.absent}

    def _union(self, gaps: Iterable[Array]) -> Array:
        union = np.zeros(len(self.index), dtype=bool)
        for gap in gaps:
            union |= gap
        return union

    def _hidden_gaps(self, gaps: Mapping[str, Array]) -> set[str]:
        """Name the columns whose missing values the term would turn into ordinary ones."""
        if self._names & _HANDLES_MISSING:
            return set()
        if self._names & _HIDES_MISSING:
            return set(gaps)
        return self._conditions.intersection(gaps)

    def _widest_probe(self, rows: Array, gaps: Mapping[str, Array]) -> _Probe | None:
        """Evaluate the term on as many rows as it allows; center(z) allows no missing z."""
        hidden = self._hidden_gaps(gaps)
        probe = self._probe(rows, gaps, hidden)
        if probe is not None or len(gaps) > _FEW_COLUMNS:
            return probe
        probes = []
        for size in range(1, len(gaps)):
            for names in combinations(gaps, size):
                if (probe := self._probe(rows, gaps, hidden.union(names))) is not None:
                    probes.append(probe)
        return max(probes, key=lambda each: len(each.rows), default=None)

    def _probe(
        self, in_subset: Array, gaps: Mapping[str, Array], required: set[str]
    ) -> _Probe | None:
        """Evaluate the term wherever the ``required`` columns are present, if it can be."""
        absent = self._union(gaps[name] for name in required)
        rows = np.flatnonzero(in_subset & ~absent)
        compares = ast.Compare in self._kinds or bool(self._names & _COMPARES)
        unknowns = compares and not self._names & _HANDLES_MISSING
        try:
            value, invalid = self._evaluate(rows, unknowns=unknowns)
            lacking = _result_missing(value)
        except (RDError, ValueError, TypeError):
            return None
        if len(lacking) != len(rows) or lacking.all():
            return None
        if invalid or self._kinds.intersection(_CAN_BE_UNDEFINED):
            lacking = lacking & self._union(gaps.values())[rows]
        absent[rows] = lacking
        return _Probe(rows, value, absent)

    def value(self, rows: Array | None) -> Any:
        """Return the term's value on some rows. None stands for all of them."""
        if self.factor.column is not None:
            series = self.inputs[self.factor.column]
            return series if rows is None else series.take(rows)
        if rows is None:
            rows = np.arange(len(self.index))
        if self._probed is not None:
            if len(self._probed.rows) == len(rows):
                return self._probed.value
            if not self._of_kept_rows:
                return _take(self._probed.value, np.searchsorted(self._probed.rows, rows))
        value, _ = self._evaluate(rows, unknowns=False)
        return value

    def _clean(self, name: str, series: pd.Series) -> pd.Series:
        """Return a column without missing values as the user's code should see it."""
        if columns.is_dates(series):
            return columns.as_dates(series, repr(name))
        if series.dtype.kind == "b":
            return series.astype(bool)
        as_is = name in self.factor.as_labels or series.dtype.kind == "m"
        if as_is or isinstance(series.dtype, pd.PeriodDtype) or _holds_words(series, name):
            return series
        values = columns.as_numbers(series, repr(name), self.notes)
        if series.dtype.kind in "iu" and np.abs(values).max(initial=0) > columns.WHOLE_FLOATS:
            return series  # identifiers, which floats would merge
        return pd.Series(snapped(values, self.factor.numbers) if len(values) else values)

    def _evaluate(self, rows: Array, *, unknowns: bool) -> tuple[Any, bool]:
        """Evaluate the factor. With ``unknowns``, a comparison with a missing value is NA."""
        clean = {}
        positions = pd.RangeIndex(len(rows))
        for name, whole in self.inputs.items():
            series = whole if len(rows) == len(whole) else whole.take(rows)
            present = np.flatnonzero(~columns.is_missing(series, repr(name)))
            if len(present) == len(rows):
                clean[name] = self._clean(name, series).set_axis(positions).copy()
            else:
                series = self._clean(name, series.take(present)).set_axis(present)
                clean[name] = _with_gaps(series, positions, unknowns)
        numbers = [name for name, series in clean.items() if series.dtype == float]
        for own, other in permutations(numbers, 2):  # a float32 score beside its float64 cutoff
            is_rounded_copy = clean[own] == single(clean[other].to_numpy())
            clean[own] = clean[own].mask(is_rounded_copy, clean[other])
        index = self.index if len(rows) == len(self.index) else self.index.take(rows)
        value, invalid = self.factor.evaluate({k: v.set_axis(index) for k, v in clean.items()})
        result = value.data if isinstance(value, Categories) else value
        if is_labelled(result) and not result.index.equals(index):
            raise RDError(
                f"The formula's term {self.factor.code!r} returns rows with another index than "
                "the data's, so their order is ambiguous. Compute it as a column first."
            )
        return value, invalid


def _with_gaps(series: pd.Series, positions: pd.Index, unknowns: bool) -> pd.Series:
    if unknowns and isinstance(series.dtype, pd.CategoricalDtype):
        series = series.astype(object)
    if unknowns and series.dtype.kind in "mM":
        raise TypeError("a missing date compares as false")
    if unknowns and series.dtype == float:
        series = series.astype("Float64")
    elif unknowns or series.dtype.kind in "biu":
        series = series.convert_dtypes()
    return series.reindex(positions)
