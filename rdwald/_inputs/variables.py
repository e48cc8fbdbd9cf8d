"""From a formula or loose arrays to named columns on the rows that have every value."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias, get_args

import numpy as np
import pandas as pd
import patsy

from rdwald._base.aliases import Array
from rdwald._base.arguments import check_choice
from rdwald._base.choices import Missing
from rdwald._base.limits import MAX_COLUMNS
from rdwald._exceptions import RDError
from rdwald._inputs import columns
from rdwald._inputs.cutoffs import per_row
from rdwald._inputs.dummies import CovariateMatrix
from rdwald._inputs.formula import (
    Categories,
    Factor,
    covariate_terms,
    outcome_factors,
    single_factor,
    split_formula,
)
from rdwald._inputs.source import Source, as_series, is_labelled, table_columns
from rdwald._inputs.terms import Term

_FEW_NAMES = 12  # a list of more words could be a column of them
_ROLES = ("running variable", "treatment")
Column: TypeAlias = pd.Series | Term


@dataclass(frozen=True)
class RowOptions:
    """The arguments that choose, group and weight rows, as the user gave them."""

    by: Any = None
    weights: Any = None
    subset: Any = None
    missing: Any = "drop"
    cutoff: Any = 0


@dataclass
class Variables:
    """The columns by role, cut to the complete rows of the subset."""

    source: Source
    missing: str
    rows: Array | None = None  # positions in the source; None for all of them
    series: dict[str, pd.Series] = field(default_factory=dict)
    names: dict[str, str] = field(default_factory=dict)
    covariates: CovariateMatrix | None = None
    dropped: dict[str, int] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    cautions: list[tuple[str, str]] = field(default_factory=list)  # a role, and a warning
    all_groups: list[Any] = field(default_factory=list)
    # Each outcome, and where it is present among the rows; None for everywhere.
    outcomes: dict[str, tuple[pd.Series, Array | None]] = field(default_factory=dict)

    def _options(self, given: RowOptions) -> dict[str, pd.Series]:
        """The columns that keyword arguments name."""
        extra = {}
        if given.by is not None:
            series, names = zip(*self.source.resolve_several(given.by, "by"), strict=True)
            extra["by"] = series[0] if len(series) == 1 else columns.crossed(series, "by")
            self.names["by"] = columns.crossed_label(names)
            found = (columns.rounded_labels(each, "by") for each in series)
            self.cautions += [("by", caution) for caution in found if caution]
        cutoffs = per_row(given.cutoff, self.source)
        for role, value in (("weights", given.weights), ("cutoff", cutoffs)):
            if value is not None:
                extra[role], self.names[role] = self.source.resolve(value, role)
        return extra

    def _drop_incomplete(
        self, used: Sequence[tuple[str, Column]], in_subset: Array, keep: Array
    ) -> list[str]:
        """Narrow ``keep``, and name what was missing. Expressions come after plain columns."""
        gaps: list[tuple[str, Array]] = []
        for name, each in used:
            if not isinstance(each, Term):
                gaps.append((name, columns.is_missing(each, repr(name))))
            elif each.factor.column is not None:
                gaps += each.column_gaps.items()
        incomplete = [name for name, absent in gaps if self.drop_missing(absent, name, keep)]
        for _, term in used:
            if isinstance(term, Term) and term.factor.column is None:
                gaps = list(term.missing(in_subset, keep.copy()).items())
                incomplete += [k for k, absent in gaps if self.drop_missing(absent, k, keep)]
        return incomplete

    def select(
        self,
        used: Sequence[tuple[str, Column]],
        given: RowOptions,
        outcomes: Mapping[str, Column] | None = None,
    ) -> None:
        """Keep the rows that have every column in use, and at least one of the outcomes."""
        extra, outcomes = self._options(given), outcomes or {}
        keep = np.ones(self.source.length, dtype=bool)
        if given.subset is not None:
            keep = self.source.subset_mask(given.subset).copy()
        size, in_subset = np.count_nonzero(keep), keep.copy()
        if "by" in extra:
            present = keep & ~columns.is_missing(extra["by"], "by")
            self.all_groups = columns.as_groups(extra["by"][present], "by")[1]
        apart = len(outcomes) > 1
        used = [*([] if apart else outcomes.items()), *used]
        used += [(self.names[role], series) for role, series in extra.items()]
        incomplete = self._drop_incomplete(used, in_subset, keep)
        if not keep.any():
            cause = f"each lacks one of {incomplete}" if size else "the data or subset are empty"
            raise RDError(f"No rows are left: {cause}.")
        masks = dict.fromkeys(outcomes, keep)
        if apart:
            masks = {k: self._own_rows(k, v, in_subset, keep) for k, v in outcomes.items()}
            keep = np.any(list(masks.values()), axis=0)
        count = np.count_nonzero(keep)
        self.dropped = {"subset": int(len(keep) - size), "missing": int(size - count)}
        self.rows = None if count == len(keep) else np.flatnonzero(keep)
        self.series = {role: self.cut(series) for role, series in extra.items()}
        for name, mask in masks.items():
            whole = np.count_nonzero(mask) == count
            rows = self.rows if whole else np.flatnonzero(mask)
            series = self.column(outcomes[name], f"The outcome {name!r}", rows)
            self.outcomes[name] = series, None if whole else mask[keep]

    def _own_rows(self, name: str, outcome: Column, in_subset: Array, keep: Array) -> Array:
        own = keep.copy()
        self._drop_incomplete([(name, outcome)], in_subset, own)
        if not own.any():
            raise RDError(
                f"The outcome {name!r} is missing in every row that has the other values."
            )
        return own

    def drop_missing(self, absent: Array, name: str, keep: Array) -> bool:
        absent = absent & keep
        if not absent.any():
            return False
        if self.missing == "raise":
            raise RDError(
                f"{name!r} is missing in {absent.sum():,} rows and missing='raise'. Fill them, or "
                "use missing='drop'."
            )
        keep &= ~absent
        return True

    def cut(self, series: pd.Series) -> pd.Series:
        return series if self.rows is None else series.take(self.rows)

    def value(self, term: Term) -> Any:
        value = term.value(self.rows)
        self.notes += term.notes
        return value

    def column(self, column: Column, name: str, rows: Array | None) -> pd.Series:
        """One value for each of some rows; None stands for all of them."""
        if not isinstance(column, Term):
            return column if rows is None else column.take(rows)
        value = column.value(rows)
        self.notes += column.notes
        series = as_series(value.data if isinstance(value, Categories) else value, name)
        self._check_length(len(series), name, rows)
        return series

    def _check_length(self, length: int, name: str, rows: Array | None) -> None:
        if length != (self.source.length if rows is None else len(rows)):
            raise RDError(f"{name} must give one value for each row, not {length} in all.")

    def set_covariates(
        self, terms: list[list[str]], values: Mapping[str, Any], *, absorb: bool = True
    ) -> None:
        if terms:
            self.covariates = CovariateMatrix(terms, values, self.notes, absorb=absorb)
            for length in self.covariates.lengths:
                self._check_length(length, "Each covariate", self.rows)


def _start(source: Source, given: RowOptions) -> Variables:
    return Variables(source, check_choice("missing", given.missing, get_args(Missing)))


def from_formula(
    formula: str, data: Any, scope: patsy.EvalEnvironment, given: RowOptions
) -> Variables:
    left, *codes, covariates = split_formula(formula)
    source = Source.from_table(data)
    outcomes = outcome_factors(left, source, scope)
    main = {
        role: single_factor(code, role, source, scope)
        for role, code in zip(_ROLES, codes, strict=True)
        if code
    }
    terms = covariate_terms(covariates)
    others = {code: Factor(code, source, scope) for term in terms for code in term}
    inputs = {
        k: v for f in (*outcomes, *main.values(), *others.values()) for k, v in f.inputs.items()
    }
    if source.length < 0:
        source.anchor(inputs)
    used = {name: source.align(values, repr(name)) for name, values in inputs.items()}
    variables = _start(source, given)
    variables.names["formula"] = formula
    roles = {role: Term(factor, used, source.labels) for role, factor in main.items()}
    parts = {code: Term(factor, used, source.labels) for code, factor in others.items()}
    targets = {factor.name: Term(factor, used, source.labels) for factor in outcomes}
    variables.select([*roles.items(), *parts.items()], given, targets)
    for role, factor in main.items():
        name = f"The {role} {factor.name!r}"
        variables.series[role] = variables.column(roles[role], name, variables.rows)
        variables.names[role] = factor.name
    variables.set_covariates(terms, {code: variables.value(term) for code, term in parts.items()})
    return variables


def other_covariates(
    covariates: Any, source: Source, scope: patsy.EvalEnvironment, in_use: Array
) -> Variables:
    """Covariates given after the model was built: a formula part, column names or a table."""
    variables = Variables(source, "drop")
    given = RowOptions(subset=in_use)
    if isinstance(covariates, str):
        terms = covariate_terms(covariates) if covariates not in source.names else [[covariates]]
        factors = {code: Factor(code, source, scope) for term in terms for code in term}
        used = {k: source.align(v, repr(k)) for f in factors.values() for k, v in f.inputs.items()}
        parts = {code: Term(factor, used, source.labels) for code, factor in factors.items()}
        variables.select(list(parts.items()), given)
        values = {code: variables.value(term) for code, term in parts.items()}
    else:
        if isinstance(covariates, list | tuple) and all(isinstance(c, str) for c in covariates):
            covariates = {name: source.raw(name) for name in covariates}
        used = {k: source.align(v, repr(k)) for k, v in _covariate_columns(covariates).items()}
        variables.select(list(used.items()), given)
        terms, values = [[name] for name in used], {k: variables.cut(v) for k, v in used.items()}
    variables.set_covariates(terms, values, absorb=False)
    return variables


def _are_rows(series: Sequence[pd.Series]) -> bool:
    return len(series) > len(series[0])


def _covariate_columns(covariates: Any) -> dict[str, Any]:
    if covariates is None:
        return {}
    if isinstance(covariates, list | tuple) and covariates:
        if all(isinstance(each, pd.Series) for each in covariates) and not _are_rows(covariates):
            own = [f"z{j + 1}" if z.name is None else str(z.name) for j, z in enumerate(covariates)]
            if len(set(own)) < len(own):
                raise RDError("covariates has two Series of the same name. Rename one.")
            return dict(zip(own, covariates, strict=True))
        if all(isinstance(each, str) for each in covariates) and len(covariates) <= _FEW_NAMES:
            raise RDError(
                "RDModel() has no table, so covariates takes columns, not their names. Pass "
                f"data[{list(covariates)!r}], or use RDModel.from_formula."
            )
    if isinstance(covariates, Mapping) or hasattr(covariates, "columns"):
        table = Source.from_table(covariates)
        names = table.names
    else:
        try:
            matrix = covariates if is_labelled(covariates) else np.asanyarray(covariates)
        except ValueError:
            raise RDError("covariates must be a table with one row for each observation.") from None
        if matrix.ndim != 2:
            return {str(getattr(covariates, "name", None) or "z"): covariates}
        table, names = None, list(range(matrix.shape[1]))
    if len(names) > MAX_COLUMNS:
        raise RDError(f"covariates has {len(names):,} columns; the limit is {MAX_COLUMNS:,}.")
    if table is None:
        return {f"z{j + 1}": matrix[:, j] for j in names}
    return {str(name): table.raw(name) for name in names}


def from_arrays(arrays: tuple[Any, Any, Any], covariates: Any, given: RowOptions) -> Variables:
    if any(isinstance(value, str) for value in (*arrays, covariates)):
        raise RDError(
            "RDModel() takes arrays, not a formula or column names. Use "
            "RDModel.from_formula('y ~ x | d', data)."
        )
    if arrays[1] is None:
        raise RDError("RDModel() needs the running variable as its second argument.")
    several = table_columns(arrays[0])
    names = [str(name) if hasattr(arrays[0], "columns") else f"y{name + 1}" for name in several]
    targets = {f"outcome {name}": v for name, v in zip(names, several.values(), strict=True)}
    targets = targets or {"outcome": arrays[0]}
    main = {
        role: values for role, values in zip(_ROLES, arrays[1:], strict=True) if values is not None
    }
    others = _covariate_columns(covariates)
    loose = targets | main | {f"covariate {name}": values for name, values in others.items()}
    source = Source({}, [], -1, None)
    source.anchor(loose)
    used = {name: source.align(values, name) for name, values in loose.items()}
    variables = _start(source, given)
    names = names or ["y" if used["outcome"].name is None else str(used["outcome"].name)]
    outcomes = {name: used.pop(key) for name, key in zip(names, targets, strict=True)}
    variables.select(list(used.items()), given, outcomes)
    for role, default in zip(main, "xd", strict=False):
        variables.series[role] = variables.cut(used[role])
        variables.names[role] = default if used[role].name is None else str(used[role].name)
    values = {name: variables.cut(used[f"covariate {name}"]) for name in others}
    variables.set_covariates([[name] for name in others], values)
    return variables
