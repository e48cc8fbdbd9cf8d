"""The covariates: a matrix in patsy's coding, and the codes of fixed effects with many levels."""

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
from rdwald._inputs.description import Absorbed
from rdwald._inputs.formula import Categories
from rdwald._inputs.source import as_series

_MANY_LEVELS = 50  # a factor with so many is absorbed
_SEVERAL_LEVELS = 10  # and beside it, a second with so many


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
        own = {label: code for code, label in enumerate(labels)}
        levels = [level for level in value.levels if level in own]
        if len(levels) != len(labels) or len(set(levels)) < len(levels):
            raise RDError(f"{name}: levels must list each of the column's values once.")
        codes, labels = np.argsort([own[level] for level in levels])[codes], levels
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
        self,
        terms: Sequence[Sequence[str]],
        values: Mapping[str, Any],
        notes: list[str],
        *,
        absorb: bool,
    ) -> None:
        interacted = {code for term in terms if len(term) > 1 for code in term}
        self._values = {
            code: _convert(v, f"covariate {code!r}", notes, interacted=code in interacted)
            for code, v in values.items()
        }
        self._coded = {code: v for code, v in self._values.items() if isinstance(v, _Coded)}
        self.lengths = {len(v.codes if isinstance(v, _Coded) else v) for v in self._values.values()}
        fits = sum(map(self._width, terms)) <= MAX_COLUMNS
        effects = self._fixed_effects(terms, interacted if fits else set()) if absorb else []
        dense = [term for term in terms if not any(set(term) <= set(each) for each in effects)]
        if (size := sum(map(self._width, dense))) > MAX_COLUMNS:
            raise RDError(
                f"The covariates would make about {size:,} columns, most from "
                f"{':'.join(max(dense, key=self._width))!r}; the limit is {MAX_COLUMNS:,}. Merge "
                "rare categories or leave the term out."
                + (" Two terms of categories alone, in C(), can have any size." if absorb else "")
            )
        self._info = self._design_info(dense)
        self.names: list[str] = self._info.column_names[1:]
        codes = [self._crossed(term) for term in effects] if len(self.lengths) == 1 else []
        self.factors = np.column_stack(codes).astype(np.int32) if codes else None
        self.absorbed = tuple(
            self._describe(term, int(own.max()) + 1, terms, fits)
            for term, own in zip(effects, codes, strict=False)
        )

    def _width(self, term: Sequence[str]) -> int:
        values = (self._values[code] for code in term)
        return prod(len(v.labels) if isinstance(v, _Coded) else v.shape[1] for v in values)

    def _fixed_effects(
        self, terms: Sequence[Sequence[str]], spared: set[str]
    ) -> list[Sequence[str]]:
        """The largest two terms of categories alone, in their order. ``spared`` stay dummies."""
        plain = {code for code, value in self._coded.items() if value.contrast is None} - spared
        found = [term for term in terms if set(term) <= plain]
        found = [term for term in found if not any(set(term) < set(other) for other in found)]
        largest = sorted(found, key=self._width, reverse=True)[:2]
        if not largest or self._width(largest[0]) < _MANY_LEVELS:
            return []
        return [term for term in found if term in largest and self._width(term) >= _SEVERAL_LEVELS]

    def _crossed(self, term: Sequence[str]) -> Array:
        codes = self._coded[term[0]].codes
        for other in (self._coded[code] for code in term[1:]):
            codes = pd.factorize(codes * len(other.labels) + other.codes)[0]
        return codes

    def _describe(
        self, term: Sequence[str], levels: int, terms: Sequence[Sequence[str]], fits: bool
    ) -> Absorbed:
        """patsy puts terms of one factor first, in their order, and leaves out the first level."""
        name, slices = ":".join(term), self._info.term_name_slices
        dummies = [f"{name}[T.{label}]" for label in self._coded[name].labels[1:]] if fits else []
        earlier = [t[0] for t in terms[: terms.index(term)] if len(t) == 1 and t[0] in self._coded]
        position = sum(slices[code].stop - slices[code].start for code in earlier if code in slices)
        return Absorbed(name, levels, dummies, position)

    def _design_info(self, terms: Sequence[Sequence[str]]) -> patsy.DesignInfo:
        """Let patsy choose the coding from one row, so that it never loops over the data."""
        row = {
            code: patsy.builtins.C(np.array(v.labels[:1], dtype=object), v.contrast, v.labels)
            if isinstance(v, _Coded)
            else v[:1]
            for code, v in self._values.items()
            if any(code in term for term in terms)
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

    def take(self, rows: Array) -> Array | None:
        if not self.names:
            return None
        blocks = []
        for subterm in (each for term in self._info.term_codings.values() for each in term):
            if subterm.factors:
                block = self._piece(subterm, subterm.factors[0], rows)
                for factor in subterm.factors[1:]:
                    piece = self._piece(subterm, factor, rows)
                    block = (piece[:, :, None] * block[:, None, :]).reshape(len(rows), -1)
                blocks.append(block)
        return blocks[0] if len(blocks) == 1 else np.hstack(blocks)
