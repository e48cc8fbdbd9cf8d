"""From a formula or loose arrays to named columns on the rows that have every value."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, get_args

import numpy as np
import pandas as pd
import patsy

from rdwald._base.aliases import Array
from rdwald._base.arguments import check_choice
from rdwald._base.choices import Missing
from rdwald._base.limits import MAX_COLUMNS
from rdwald._exceptions import RDError
from rdwald._inputs import columns
from rdwald._inputs.dummies import CovariateMatrix
from rdwald._inputs.formula import (
    Categories,
    Factor,
    covariate_terms,
    single_factor,
    split_formula,
)
from rdwald._inputs.source import Source, as_series, is_labelled
from rdwald._inputs.terms import Term

_FEW_NAMES = 12  # a list of more words could be a column of them
_ROLES = ("outcome", "running variable", "treatment")


@dataclass(frozen=True)
class RowOptions:
    """The arguments that choose, group and weight rows, as the user gave them."""

    by: Any = None
    weights: Any = None
    subset: Any = None
    missing: Any = "drop"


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

    def select(
        self, used: Mapping[str, pd.Series], given: RowOptions, terms: Collection[Term] = ()
    ) -> None:
        """Make the one mask, over the columns and terms in use, ``by`` and ``weights``."""
        extra = {}
        for role, value in (("by", given.by), ("weights", given.weights)):
            if value is not None:
                extra[role], self.names[role] = self.source.resolve(value, role)
        keep = np.ones(self.source.length, dtype=bool)
        if given.subset is not None:
            keep = self.source.subset_mask(given.subset).copy()
        size = np.count_nonzero(keep)
        if "by" in extra:
            present = keep & ~columns.is_missing(extra["by"], "by")
            self.all_groups = columns.as_groups(extra["by"][present], "by")[1]
        named = [*used.items(), *((self.names[role], extra[role]) for role in extra)]
        in_subset, plain = keep.copy(), [term for term in terms if term.factor.column is not None]
        gaps = [gap for term in plain for gap in term.column_gaps.items()]
        gaps += [(name, columns.is_missing(series, repr(name))) for name, series in named]
        incomplete = [name for name, absent in gaps if self.drop_missing(absent, name, keep)]
        for term in terms:
            if term.factor.column is None:
                gaps = list(term.missing(in_subset, keep.copy()).items())
                incomplete += [k for k, absent in gaps if self.drop_missing(absent, k, keep)]
        count = np.count_nonzero(keep)
        if not count:
            cause = f"each lacks one of {incomplete}" if size else "the data or subset are empty"
            raise RDError(f"No rows are left: {cause}.")
        self.dropped = {"subset": int(len(keep) - size), "missing": int(size - count)}
        self.rows = None if count == len(keep) else np.flatnonzero(keep)
        self.series = {role: self.cut(series) for role, series in extra.items()}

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

    def check_length(self, length: int, name: str) -> None:
        expected = self.source.length if self.rows is None else len(self.rows)
        if length != expected:
            raise RDError(f"{name} must give one value for each row, not {length} in all.")

    def set_covariates(self, terms: list[list[str]], values: Mapping[str, Any]) -> None:
        if terms:
            self.covariates = CovariateMatrix(terms, values, self.notes)
            for length in self.covariates.lengths:
                self.check_length(length, "Each covariate")


def _start(source: Source, given: RowOptions) -> Variables:
    return Variables(source, check_choice("missing", given.missing, get_args(Missing)))


def from_formula(
    formula: str, data: Any, scope: patsy.EvalEnvironment, given: RowOptions
) -> Variables:
    *codes, covariates = split_formula(formula)
    source = Source.from_table(data)
    main = {
        role: single_factor(code, role, source, scope)
        for role, code in zip(_ROLES, codes, strict=True)
        if code
    }
    terms = covariate_terms(covariates)
    others = {code: Factor(code, source, scope) for term in terms for code in term}
    inputs = {k: v for f in (*main.values(), *others.values()) for k, v in f.inputs.items()}
    if source.length < 0:
        source.anchor(inputs)
    used = {name: source.align(values, repr(name)) for name, values in inputs.items()}
    variables = _start(source, given)
    variables.names["formula"] = formula
    roles = {role: Term(factor, used, source.labels) for role, factor in main.items()}
    parts = {code: Term(factor, used, source.labels) for code, factor in others.items()}
    variables.select({}, given, [*roles.values(), *parts.values()])
    for role, factor in main.items():
        value = variables.value(roles[role])
        value = value.data if isinstance(value, Categories) else value
        variables.series[role] = as_series(value, f"The {role} {factor.name!r}")
        variables.check_length(len(variables.series[role]), f"The {role} {factor.name!r}")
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
        variables.select({}, given, parts.values())
        values = {code: variables.value(term) for code, term in parts.items()}
    else:
        if isinstance(covariates, list | tuple) and all(isinstance(c, str) for c in covariates):
            covariates = {name: source.raw(name) for name in covariates}
        used = {k: source.align(v, repr(k)) for k, v in _covariate_columns(covariates).items()}
        variables.select(used, given)
        terms, values = [[name] for name in used], {k: variables.cut(v) for k, v in used.items()}
    variables.set_covariates(terms, values)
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
    main = dict(zip(_ROLES, arrays[: 2 if arrays[2] is None else 3], strict=False))
    others = _covariate_columns(covariates)
    loose = main | {f"covariate {name}": values for name, values in others.items()}
    source = Source({}, [], -1, None)
    source.anchor(loose)
    used = {name: source.align(values, name) for name, values in loose.items()}
    variables = _start(source, given)
    variables.select(used, given)
    for role, default in zip(main, "yxd", strict=False):
        variables.series[role] = variables.cut(used[role])
        variables.names[role] = default if used[role].name is None else str(used[role].name)
    values = {name: variables.cut(used[f"covariate {name}"]) for name in others}
    variables.set_covariates([[name] for name in others], values)
    return variables
