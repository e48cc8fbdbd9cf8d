"""The user's table, and arguments that name its columns or line up with its rows."""

from collections.abc import Mapping
from copy import copy
from typing import Any

import numpy as np
import pandas as pd

from rdwald._base.aliases import Array
from rdwald._base.arguments import suggestion
from rdwald._exceptions import RDError
from rdwald._inputs.columns import WHOLE_FLOATS

_MOST_LISTED = 5  # a longer list is taken for a column's values


def _copies_on_write() -> bool:
    return int(pd.__version__.partition(".")[0]) >= 3 or pd.options.mode.copy_on_write is True


def _is_polars(value: object) -> bool:
    return type(value).__module__.partition(".")[0] == "polars"


def _from_polars(values: Any) -> pd.Series:
    name, kind = values.name or None, str(values.dtype)
    if values.dtype.is_integer() and values.null_count():  # NumPy would make floats of them
        data = pd.arrays.IntegerArray(values.fill_null(0).to_numpy(), values.is_null().to_numpy())
        return pd.Series(data, name=name)
    dtype = "category" if kind.startswith("Categorical") else None
    if kind.startswith("Enum"):
        dtype = pd.CategoricalDtype(values.dtype.categories.to_list())
    series = pd.Series(values.to_numpy(), name=name, dtype=dtype)
    zone = getattr(values.dtype, "time_zone", None)  # NumPy holds such times in UTC
    return series if zone is None else series.dt.tz_localize("UTC").dt.tz_convert(zone)


def _from_sequence(values: Any) -> pd.Series:
    series = pd.Series(values)
    if series.dtype.kind == "f" and isinstance(values, list | tuple):
        merged = (series.abs() >= WHOLE_FLOATS).any()  # integers beside a None, perhaps
        return pd.Series(values, dtype=object) if merged else series
    return series


def _numpy_times(series: pd.Series) -> pd.Series:
    """Arrow's dates and durations lack much of pandas' arithmetic."""
    if not (isinstance(series.dtype, pd.ArrowDtype) and series.dtype.kind in "mM"):
        return series
    converted = series.array.__arrow_array__().to_pandas(date_as_object=False)
    if (zone := getattr(series.dtype.pyarrow_dtype, "tz", None)) and converted.dt.tz is None:
        converted = converted.dt.tz_localize("UTC").dt.tz_convert(zone)
    return converted.set_axis(series.index).rename(series.name)


def as_series(values: Any, name: str) -> pd.Series:
    """One column of anything array-like."""
    if isinstance(values, pd.DataFrame) and values.shape[1] == 1:
        values = values.iloc[:, 0]
    if isinstance(values, pd.Series):
        return _numpy_times(values)
    if isinstance(values, np.ma.MaskedArray) and values.ndim == 1:
        if values.dtype.kind in "iu":
            return pd.Series(pd.arrays.IntegerArray(values.data, np.ma.getmaskarray(values)))
        return pd.Series(values.data).mask(np.ma.getmaskarray(values))
    if isinstance(values, pd.api.extensions.ExtensionArray | pd.Index | list | tuple):
        nested = isinstance(values, pd.MultiIndex) or (len(values) > 0 and np.ndim(values[0]) > 0)
        if not nested:
            return _numpy_times(_from_sequence(values))
    elif _is_polars(values) and hasattr(values, "dtype"):
        return _from_polars(values)
    elif (array := np.asarray(values)).ndim == 1 or array.shape[1:] == (1,):
        return pd.Series(array.ravel(), copy=False)
    raise RDError(f"{name} must be a single column of values, not {type(values).__name__}.")


def as_frame(table: Any) -> pd.DataFrame:
    if _is_polars(table):
        return pd.DataFrame({name: _from_polars(table[name]) for name in table.columns})
    return pd.DataFrame(table)


def table_columns(value: Any) -> dict[Any, Any]:
    """The columns of a frame or matrix that has several, by name or number; otherwise none."""
    shape: Any = getattr(value, "shape", ())
    if len(shape) != 2 or not 1 < shape[1] < shape[0]:
        return {}
    if hasattr(value, "columns"):
        table = Source.from_table(value)
        return {name: table.raw(name) for name in table.names}
    return {number: value[:, number] for number in range(shape[1])}


def is_labelled(values: object) -> bool:
    return isinstance(values, pd.Series | pd.DataFrame)


class Source:
    """Columns of equal length. ``index`` is None where the rows have no labels."""

    def __init__(self, table: Any, names: list[Any], length: int, index: pd.Index | None) -> None:
        self._table, self.names, self.length, self.index = table, names, length, index

    @classmethod
    def from_table(cls, data: Any) -> "Source":
        """Columns can be named after the model is built, so later edits must not reach them."""
        if isinstance(data, pd.DataFrame):
            return cls(
                data.copy(deep=not _copies_on_write()), list(data.columns), len(data), data.index
            )
        if _is_polars(data) and hasattr(data, "height"):
            return cls(data.clone(), list(data.columns), data.height, None)
        if isinstance(data, Mapping):
            return cls({name: copy(values) for name, values in data.items()}, list(data), -1, None)
        raise RDError(
            "data must be a pandas or Polars DataFrame, or a dict of arrays, not "
            f"{type(data).__name__}."
        )

    def anchor(self, columns: Mapping[str, Any]) -> None:
        """Take the rows of the first of some loose columns as the table's rows."""
        name, first = next(iter(columns.items()))
        self.length = len(as_series(first, name))
        labelled = [values.index for values in columns.values() if is_labelled(values)]
        if is_labelled(first):
            self.index = first.index
        elif labelled and labelled[0].is_monotonic_increasing and len(labelled[0]) == self.length:
            self.index = labelled[0]
        if len(labelled) < len(columns) and not all(i.equals(labelled[0]) for i in labelled):
            raise RDError(
                "Series with different indexes are mixed with plain arrays, so the order of the "
                "rows is ambiguous. Pass all of them as Series, or all as arrays."
            )

    @property
    def labels(self) -> pd.Index:
        """The index, or the rows' positions where there is none."""
        return pd.RangeIndex(self.length) if self.index is None else self.index

    def _hint(self, name: Any) -> str:
        if self.index is not None and name in self.index.names:
            return " It is a level of the index: call reset_index() first."
        if not self.names:
            return " This model keeps no table: pass the values themselves."
        listed = ", ".join(repr(str(each)[:40]) for each in self.names[:6])
        if len(self.names) == 1:
            return f" They have one column, {listed}: check read_csv's sep= and skiprows=."
        more = " and others" if len(self.names) > 6 else ""
        return suggestion(name, self.names) or f" The columns are {listed}{more}."

    def raw(self, name: Any) -> Any:
        if name not in self.names:
            raise RDError(f"There is no column {name!r} in the data.{self._hint(name)}")
        if self.names.count(name) > 1:
            raise RDError(f"The data have more than one column {name!r}. Rename or drop one.")
        return self._table[name]

    def column(self, name: Any) -> pd.Series:
        return self.align(self.raw(name), f"column {name!r}")

    def _is_short_list(self, value: Any) -> bool:
        return (
            isinstance(value, list | tuple)
            and len(value) <= _MOST_LISTED
            and len(value) != self.length
        )

    def resolve_several(self, value: Any, argument: str) -> list[tuple[pd.Series, str]]:
        """One column, or those of a list or a table."""
        parts = list(table_columns(value).values()) or [value]
        if self._is_short_list(value) and all(isinstance(v, str) or np.ndim(v) for v in value):
            parts = list(value) or parts
        names = [part for part in parts if isinstance(part, str)]
        if len(set(names)) < len(names):
            raise RDError(f"{argument} names a column twice: {value!r}.")
        return [self.resolve(part, argument) for part in parts]

    def resolve(self, value: Any, argument: str) -> tuple[pd.Series, str]:
        """A column given by name or by its values, and what to call it."""
        if self._is_short_list(value):
            raise RDError(f"{argument} takes one column name or one value per row, not {value!r}.")
        if isinstance(value, str):
            try:
                return self.column(value), value
            except RDError as error:
                raise RDError(f"{argument}: {error}") from None
        series = self.align(value, argument)
        return series, argument if series.name is None else str(series.name)

    def align(self, values: Any, name: str) -> pd.Series:
        """Series are matched by label, and anything else by position."""
        series = as_series(values, name)
        if is_labelled(values) and self.index is not None:
            return self._by_label(series, name)
        if len(series) != self.length:
            raise RDError(f"{name} has {len(series):,} rows, but the data have {self.length:,}.")
        if is_labelled(values) and not series.index.is_monotonic_increasing:
            raise RDError(
                f"{name} is a Series with an unsorted index, but the other data have no index to "
                "align it on. Pass Series throughout, or .to_numpy() to pair rows by position."
            )
        return series

    def _by_label(self, series: pd.Series, name: str) -> pd.Series:
        assert self.index is not None
        if series.index.equals(self.index):
            return series
        problem = "an index has duplicate labels"
        if series.index.nlevels != self.index.nlevels:
            problem = "the indexes have different levels"
        elif series.index.is_unique and self.index.is_unique:
            positions = series.index.get_indexer(self.index)
            if (positions >= 0).all():
                return series.take(positions)
            problem = f"its index lacks {(positions < 0).sum():,} of the data's labels"
        raise RDError(
            f"{name} cannot be aligned with the data: {problem}. Give both the same index, or "
            "pass .to_numpy() to pair rows by position."
        )

    def subset_mask(self, subset: Any) -> Array:
        """The rows that a boolean mask, a boolean column or a list of index labels selects."""
        values = self.raw(subset) if isinstance(subset, str) else subset
        series = as_series(values, "subset")
        if pd.api.types.infer_dtype(series, skipna=True) == "boolean":
            aligned = self.align(values, "subset").astype("boolean")
            return np.asarray(aligned.to_numpy(dtype=bool, na_value=False))
        if not (series.is_unique and series.isin(self.labels).all()):
            raise RDError(
                "subset must be True or False for each row, or distinct labels of the data's "
                "index. For a 0/1 column, pass a comparison such as data['keep'] == 1."
            )
        return np.asarray(self.labels.isin(series))
