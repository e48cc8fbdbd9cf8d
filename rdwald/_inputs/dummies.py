"""The matrix of covariates, with patsy's coding of categories and interactions."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import prod
from typing import Any

import numpy as np
import pandas as pd
import patsy

from rdwald._base.aliases import Array
from rdwald._base.limits import MAX_COLUMNS
from rdwald._exceptions import RDError
from rdwald._inputs import columns
from rdwald._inputs.formula import Categories
from rdwald._inputs.source import as_series


@dataclass(frozen=True)
class _Coded:
    codes: Array
    labels: list[Any]
    contrast: Any


def _coded(value: Categories, name: str) -> _Coded:
    series = as_series(value.data, name)
    codes, labels = columns.as_groups(series, name)
    if (codes < 0).any():
        raise RDError(f"{name} leaves {(codes < 0).sum():,} rows without a category.")
    if value.levels is not None:
        levels = [level for level in value.levels if level in labels]
        if len(levels) != len(labels):
            raise RDError(f"{name}: levels must list each of the column's values once.")
        codes, labels = np.array([levels.index(label) for label in labels])[codes], levels
    return _Coded(codes, labels, value.contrast)


def _convert(value: Any, name: str, notes: list[str], *, interacted: bool) -> _Coded | Array:
    if isinstance(value, Categories):
        return _coded(value, name)
    if np.ndim(value) == 2:  # a spline basis, say
        parts = pd.DataFrame(np.asarray(value)).items()
        return np.column_stack([columns.as_numbers(part, name, notes) for _, part in parts])
    series = as_series(value, name)
    flags = interacted and pd.api.types.infer_dtype(series) == "boolean"  # categories, to patsy
    if flags or isinstance(series.dtype, pd.PeriodDtype) or columns.is_text(series, name):
        return _coded(Categories(series), name)
    if columns.is_dates(series):
        dates = columns.as_dates(series, name)
        series = dates - dates.min()
    if series.dtype.kind == "m":
        series = series / pd.Timedelta(days=1)
    return columns.as_numbers(series, name, notes)[:, None]


class CovariateMatrix:
    """Checks the size at once, and builds rows only on request."""

    def __init__(
        self, terms: Sequence[Sequence[str]], values: Mapping[str, Any], notes: list[str]
    ) -> None:
        interacted = {code for term in terms if len(term) > 1 for code in term}
        self._values = {
            code: _convert(v, f"covariate {code!r}", notes, interacted=code in interacted)
            for code, v in values.items()
        }
        widths = {
            code: len(value.labels) if isinstance(value, _Coded) else value.shape[1]
            for code, value in self._values.items()
        }
        sizes = {":".join(term): prod(widths[code] for code in term) for term in terms}
        if sum(sizes.values()) > MAX_COLUMNS:
            raise RDError(
                f"The covariates would make about {sum(sizes.values()):,} columns, most from "
                f"{max(sizes, key=sizes.__getitem__)!r}; the limit is {MAX_COLUMNS:,}. Merge rare "
                "categories or leave the term out."
            )
        self.lengths = {len(v.codes if isinstance(v, _Coded) else v) for v in self._values.values()}
        self._info = self._design_info(terms)
        self.names: list[str] = self._info.column_names[1:]

    def _design_info(self, terms: Sequence[Sequence[str]]) -> patsy.DesignInfo:
        """Let patsy choose the coding from one row, so that it never loops over the data."""
        row = {
            code: patsy.builtins.C(np.array(v.labels[:1], dtype=object), v.contrast, v.labels)
            if isinstance(v, _Coded)
            else v[:1]
            for code, v in self._values.items()
        }
        described = [patsy.Term([patsy.LookupFactor(code) for code in term]) for term in terms]
        try:
            builders = patsy.design_matrix_builders(
                [[patsy.INTERCEPT, *described]], lambda: iter([row]), patsy.EvalEnvironment([])
            )
        except Exception as error:  # a user's contrast can raise anything
            reason = getattr(error, "message", error)
            raise RDError(f"The covariates cannot be coded: {reason}.") from None
        return builders[0]

    def _piece(self, subterm: Any, factor: Any, rows: Array) -> Array:
        value = self._values[factor.name()]
        if isinstance(value, _Coded):
            coding = subterm.contrast_matrices[factor].matrix
            return np.asarray(coding.take(value.codes.take(rows), axis=0))
        return value.take(rows, axis=0)

    def take(self, rows: Array) -> Array:
        blocks = []
        for subterm in (each for term in self._info.term_codings.values() for each in term):
            if subterm.factors:
                block = self._piece(subterm, subterm.factors[0], rows)
                for factor in subterm.factors[1:]:
                    piece = self._piece(subterm, factor, rows)
                    block = (piece[:, :, None] * block[:, None, :]).reshape(len(rows), -1)
                blocks.append(block)
        return blocks[0] if len(blocks) == 1 else np.hstack(blocks)
