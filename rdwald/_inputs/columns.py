"""From a column of any dtype to numbers, dates or labels."""

import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types
from pandas.io.stata import StataMissingValue

from rdwald._base.aliases import Array
from rdwald._exceptions import RDError

_LIKE_A_DATE = r"^\d{1,4}([/. -])(\d{1,2}|[A-Za-z]{3,9})\1\d{1,4}\b"
LARGEST = 1e30  # beyond this, products of variances overflow
WHOLE_FLOATS = 2**53  # beyond this, floats skip integers
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?|[+-]?inf(inity)?", re.I | re.A)
_NUMBER_LIKE = re.compile(r"[\s$€£+\-\u2212(<>]*[.,]?\d[\d\s.,'\u2019_]*([eE][+-]?\d+)?[\s%)€]*")
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d([T ].+)?")
_NEGATIVE = re.compile(
    r"(\d+\W+)?(non|un|false|control|compar|never|none|0|(no|nein|nee|nej|não)\b|.*(\bnot|n't)\b)",
    re.I,
)


def _is_plain(series: pd.Series) -> bool:
    return bool(types.is_numeric_dtype(series.dtype) or series.dtype.kind in "mM")


def _distinct(series: pd.Series, name: str) -> tuple[Array, list[Any]]:
    try:
        codes, uniques = pd.factorize(series)
    except TypeError:
        coded = series.map(lambda value: isinstance(value, StataMissingValue))
        if coded.any():
            return _distinct(series.mask(coded), name)
        raise RDError(f"{name} holds lists or other objects, not single values.") from None
    return codes, list(uniques)


def is_missing(series: pd.Series, name: str) -> Array:
    """Missing values of any kind. Blank text is how Stata and spreadsheets write one."""
    if _is_plain(series):
        missing = np.asarray(series.isna())
        if series.dtype.kind == "f" and not isinstance(series.dtype, np.dtype):
            return np.asarray(np.isnan(series.to_numpy(dtype=float, na_value=np.nan)))
        return missing
    codes, uniques = _distinct(series, name)
    blank = [isinstance(value, str) and not value.strip() for value in uniques]
    return np.array([*blank, True])[codes]


def _parse(value: Any) -> float:
    if isinstance(value, str):
        text = value.strip()
        flag = {"true": 1.0, "false": 0.0}.get(text.lower(), np.nan)
        return float(text) if _NUMBER.fullmatch(text) else flag
    try:
        return float(value)
    except (TypeError, ValueError, OverflowError):
        return np.nan


def _examples(values: list[Any]) -> str:
    return ", ".join(repr(str(value)[:30]) for value in values[:4])


def is_text(series: pd.Series, name: str) -> bool:
    """Whether a column holds labels alone, with nothing that looks like a number or a date."""
    if _is_plain(series) or is_dates(series):
        return False
    if isinstance(series.dtype, pd.CategoricalDtype):
        return True
    values = _distinct(series, name)[1]
    return all(np.isnan(_parse(v)) and not _NUMBER_LIKE.fullmatch(str(v)) for v in values)


def _two_labels(series: pd.Series, name: str, notes: list[str]) -> Array | None:
    """A labelled dummy from Stata, whose ordered categories follow its codes."""
    dtype = series.dtype
    if not (isinstance(dtype, pd.CategoricalDtype) and dtype.ordered):
        return None
    series = series.cat.remove_unused_categories()
    labels = list(series.cat.categories)
    if len(labels) != 2 or not all(np.isnan(_parse(label)) for label in labels):
        return None
    if _NEGATIVE.match(str(labels[1])) and not _NEGATIVE.match(str(labels[0])):
        return None  # as where 1 is yes and 2 is no
    where = name[0].lower() + name[1:]
    notes.append(f"In {where}, {labels[0]!r} is read as 0 and {labels[1]!r} as 1.")
    return np.asarray(series.cat.codes, dtype=float)


def as_numbers(series: pd.Series, name: str, notes: list[str] | None) -> Array:
    """Finite floats from a column without missing values. Two labels need ``notes`` to be read."""
    if series.dtype.kind in "mMc":
        raise RDError(f"{name} has dtype {series.dtype}. Convert it to real numbers first.")
    if _is_plain(series):
        return check_finite(series.to_numpy(dtype=float, na_value=np.nan), name)
    codes, uniques = _distinct(series, name)
    parsed = np.array([*(_parse(value) for value in uniques), np.nan])
    if bad := [value for value, number in zip(uniques, parsed, strict=False) if np.isnan(number)]:
        if notes is not None and (dummy := _two_labels(series, name, notes)) is not None:
            return dummy
        way_out = (
            "Use read_stata(convert_categoricals=False), or a comparison such as "
            f"I(column == {bad[0]!r})."
            if isinstance(series.dtype, pd.CategoricalDtype)
            else "Clean it first, as with read_csv's decimal=, thousands= or na_values=. "
            "A covariate that is meant as categories goes in C()."
        )
        if (
            len(uniques) == 2
            and not isinstance(series.dtype, pd.CategoricalDtype)
            and len(bad) == 2
        ):
            example = f"I({series.name or 'column'} == {max(bad, key=str)!r})"
            way_out = f"Say which value is 1, as in {example}."
        elif re.search(_LIKE_A_DATE, str(bad[0])):
            way_out = "If these are dates, convert them with pandas.to_datetime and its format=."
        raise RDError(f"{name} must be numeric, but holds text such as {_examples(bad)}. {way_out}")
    return check_finite(parsed[codes], name)


def check_finite(values: Array, name: str) -> Array:
    if values.size and not max(-values.min(), values.max()) < LARGEST:
        for kind, bad, cause in (
            ("undefined (NaN)", np.isnan(values), "the log of a negative number"),
            ("infinite", np.isinf(values), "the log of zero"),
            (f"above {LARGEST:g} in size", np.abs(values) >= LARGEST, "a code for a missing value"),
        ):
            if bad.any():
                raise RDError(
                    f"{name} is {kind} in {bad.sum():,} rows, as from {cause}. Recode those "
                    "values, or leave the rows out with subset=."
                )
    return values


def is_dates(series: pd.Series) -> bool:
    if _is_plain(series) or not len(series):
        return bool(series.dtype.kind == "M")
    if isinstance(series.dtype, pd.PeriodDtype):
        return False
    first = series.iloc[0]
    if isinstance(first, str):
        return bool(_ISO_DATE.fullmatch(first.strip()))
    return hasattr(first, "toordinal") or isinstance(first, np.datetime64)


def as_dates(series: pd.Series, name: str) -> pd.Series:
    if series.dtype.kind == "M":
        return series
    try:
        return pd.to_datetime(series.astype(str).str.strip(), format="ISO8601")
    except (TypeError, ValueError) as error:
        raise RDError(
            f"{name} holds dates, but not all can be read ({str(error).splitlines()[0]}). "
            "Convert it with pandas.to_datetime first."
        ) from None


def _trimmed(series: pd.Series, name: str) -> pd.Series:
    """Spaces around a label do not make it another label."""
    if _is_plain(series):
        return series
    codes, labels = _distinct(series, name)
    trimmed = [label.strip() if isinstance(label, str) else label for label in labels]
    return series if trimmed == labels else pd.Series([*trimmed, None], dtype=object).take(codes)


def _are_small_integers(series: pd.Series) -> bool:
    if not (isinstance(series.dtype, np.dtype) and series.dtype.kind in "iu" and len(series)):
        return False
    values = series.to_numpy()
    return bool(values.min() >= 0 and values.max() <= 4 * len(values))


def as_codes(series: pd.Series, name: str) -> Array:
    """Non-negative integers that are equal where the labels are."""
    if _are_small_integers(series):
        return np.asarray(series.to_numpy(), dtype=np.intp)
    return _distinct(_trimmed(series, name), name)[0]


def rounded_labels(series: pd.Series, name: str) -> str | None:
    """A caution, where labels are floats too large to tell neighbouring integers apart."""
    if series.dtype.kind != "f":
        return None
    limit = 2**24 if series.dtype.itemsize == 4 else WHOLE_FLOATS
    if not (series.abs().between(limit, np.inf, inclusive="neither")).any():
        return None
    return (
        f"{name} holds floats too large to keep every integer, so distinct labels may have been "
        "merged. Read the column as text, or with dtype 'Int64'."
    )


def as_groups(series: pd.Series, name: str) -> tuple[Array, list[Any]]:
    """Codes, and labels that JSON can hold, in the labels' own order."""
    if _are_small_integers(series):
        present = np.bincount(series.to_numpy(dtype=np.intp)) > 0
        return (np.cumsum(present) - 1)[series.to_numpy()], np.flatnonzero(present).tolist()
    series = _trimmed(series, name)
    try:
        codes, uniques = pd.factorize(series, sort=True)
    except TypeError:
        codes, uniques = pd.factorize(series.astype(str), sort=True)
    if uniques.dtype.kind in "iu":
        return codes, uniques.tolist()
    labels = [simple_label(label) for label in uniques]
    if len({str(label) for label in labels}) < len(labels):
        raise RDError(f"{name} mixes text and numbers that print alike. Give it one dtype.")
    return codes, labels


def crossed_label(parts: Iterable[Any]) -> str:
    return ", ".join(map(str, parts))


def crossed(columns: Sequence[pd.Series], name: str) -> pd.Series:
    """A category for each combination that occurs, missing wherever one of the columns is."""
    present = ~np.any([is_missing(series, name) for series in columns], axis=0)
    codes, labels = zip(*(as_groups(series[present], name) for series in columns), strict=True)
    own, found = pd.MultiIndex.from_arrays(codes).factorize(sort=True)
    texts = [crossed_label(each[i] for each, i in zip(labels, row, strict=True)) for row in found]
    if len(set(texts)) < len(texts):
        raise RDError(
            f"{name}: two combinations print alike, since labels hold commas. Recode them."
        )
    everyone = np.full(len(present), -1)
    everyone[present] = own
    return pd.Series(pd.Categorical.from_codes(everyone, texts))


def simple_label(label: Any) -> Any:
    label = label.item() if isinstance(label, np.number | np.bool_) else label
    if isinstance(label, float) and np.isfinite(label):
        return int(label) if label.is_integer() else label
    return label if isinstance(label, int) else str(label)
