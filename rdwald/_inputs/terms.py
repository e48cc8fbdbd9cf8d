"""The value of a formula's term, and the rows in which it is missing.

Missingness is that of the evaluated term, as in patsy, with two exceptions that would otherwise
give a wrong number in silence. A comparison with a missing value is missing, not false. And a value
that arithmetic leaves undefined is an error.
"""

import ast
from collections.abc import Iterable, Mapping
from itertools import combinations, permutations
from typing import Any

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
_FEW_COLUMNS = 5  # with gaps, whose every subset can be tried
_CAN_BE_UNDEFINED = ast.Div, ast.FloorDiv, ast.Mod, ast.Pow


def _words(series: pd.Series, name: str) -> bool:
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
    """Names that are true or false by themselves in ``np.where``, which takes NaN for true."""
    calls = [
        n for n in nodes if isinstance(n, ast.Call) and ast.unparse(n.func).endswith("np.where")
    ]
    parts = [list(ast.walk(call.args[0])) for call in calls if call.args]
    bare = [part for part in parts if not any(isinstance(n, ast.Compare) for n in part)]
    return {n.id for part in bare for n in part if isinstance(n, ast.Name)}


class Term:
    """A factor with its columns, aligned on ``index``. Rows are positions in the source."""

    def __init__(self, factor: Factor, used: Mapping[str, pd.Series], index: pd.Index) -> None:
        self.factor, self.index, self.notes = factor, index, list[str]()
        self.inputs = {name: used[name] for name in factor.inputs}
        nodes = list(ast.walk(factor.tree))
        self._kinds = {type(node) for node in nodes}
        self._names = {getattr(node, "attr", None) or getattr(node, "id", None) for node in nodes}
        self._conditions = _bare_conditions(nodes)
        self._known: tuple[Array, Any] | None = None  # rows, and the value on them
        self._of_kept_rows = False  # its means and knots, if any, are to come from the rows in use

    @property
    def column_gaps(self) -> dict[str, Array]:
        return {k: columns.is_missing(series, repr(k)) for k, series in self.inputs.items()}

    def missing(self, in_subset: Array, complete: Array) -> dict[str, Array]:
        """A mask over all the rows for each column, or for the term, that is to blame.

        ``complete`` marks the rows that are still in use. Others may hold anything.
        """
        gaps = {k: mask & in_subset for k, mask in self.column_gaps.items()}
        gaps = {name: mask for name, mask in gaps.items() if mask.any()}
        found = self._widest_probe(in_subset, gaps)
        if found is None and gaps and not np.array_equal(complete, in_subset):
            gaps = {name: mask & complete for name, mask in gaps.items()}
            found = self._widest_probe(complete, gaps)
        if found is None:
            return gaps
        rows, value, absent = found
        self._known = rows, value
        if np.array_equal(absent, self._any(gaps.values())) and not self._names & _READS_NEIGHBOURS:
            self._of_kept_rows = True
            return gaps
        return {self.factor.code: absent}

    def _any(self, masks: Iterable[Array]) -> Array:
        return np.asarray(np.any([np.zeros(len(self.index), dtype=bool), *masks], axis=0))

    def _widest_probe(
        self, rows: Array, gaps: Mapping[str, Array]
    ) -> tuple[Array, Any, Array] | None:
        """With as many of the gaps left in as the term can bear; center(z) can bear none in z."""
        hidden = set(gaps) if self._names & _HIDES_MISSING else self._conditions.intersection(gaps)
        hidden = set() if self._names & _HANDLES_MISSING else hidden
        if (found := self._probe(rows, gaps, hidden)) is not None or len(gaps) > _FEW_COLUMNS:
            return found
        some = (hidden.union(c) for size in range(1, len(gaps)) for c in combinations(gaps, size))
        tried = (each for strict in some if (each := self._probe(rows, gaps, strict)))
        return max(tried, key=lambda each: len(each[0]), default=None)

    def _probe(
        self, in_subset: Array, gaps: Mapping[str, Array], strict: set[str]
    ) -> tuple[Array, Any, Array] | None:
        """Evaluate wherever the ``strict`` columns are there: those rows, the value, the gaps."""
        absent = self._any(gaps[name] for name in strict)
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
            lacking = lacking & self._any(gaps.values())[rows]
        absent[rows] = lacking
        return rows, value, absent

    def value(self, rows: Array | None) -> Any:
        """On the rows that are kept; None for all of them."""
        if self.factor.column is not None:
            series = self.inputs[self.factor.column]
            return series if rows is None else series.take(rows)
        rows = np.arange(len(self.index)) if rows is None else rows
        if self._known is not None:
            known, value = self._known
            if len(known) == len(rows):
                return value
            if not self._of_kept_rows:
                return _take(value, np.searchsorted(known, rows))
        return self._evaluate(rows, unknowns=False)[0]

    def _clean(self, name: str, series: pd.Series) -> pd.Series:
        """A column without missing values, as the user's code should see it."""
        if columns.is_dates(series):
            return columns.as_dates(series, repr(name))
        if series.dtype.kind == "b":
            return series.astype(bool)
        as_is = name in self.factor.as_labels or series.dtype.kind == "m"
        if as_is or isinstance(series.dtype, pd.PeriodDtype) or _words(series, name):
            return series
        values = columns.as_numbers(series, repr(name), self.notes)
        if series.dtype.kind in "iu" and np.abs(values).max(initial=0) > columns.WHOLE_FLOATS:
            return series  # identifiers, which floats would merge
        return pd.Series(snapped(values, self.factor.numbers) if len(values) else values)

    def _evaluate(self, rows: Array, *, unknowns: bool) -> tuple[Any, bool]:
        """With ``unknowns``, gaps are pandas' NA, which a comparison passes on."""
        clean, positions = {}, pd.RangeIndex(len(rows))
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
            clean[own] = clean[own].mask(
                clean[own] == single(clean[other].to_numpy()), clean[other]
            )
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
